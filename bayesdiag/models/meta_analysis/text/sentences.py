"""Sentences that several reviews share."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ....core.text import ResultSentence
from ....inference.mle.estimates import BOUNDARY
from ....report.formatting import percent
from ....report.row_words import row_in_words
from ....report.view import View
from .row_words import REVIEW_ROWS

WITHIN_STUDY = {
    "anova": (
        "A study's rows shared its effects, and each had independent effects of its own, as in "
        "the ANOVA model (Nyaga et al. 2018). Tests that a study lacked were taken to be missing "
        "at random."
    ),
    "shared": "A study's rows shared its effects, and had none of their own.",
    "unstructured": "The effects of a study's tests had an unstructured covariance.",
}
NO_CORRECTION = " The counts were fitted as they stand, with no continuity correction."


def as_cards(answers: list[ResultSentence]) -> list[ResultSentence]:
    """With a title, a result also gets a card at the top of the report."""
    return [replace(answer, title=row_in_words(answer.key, REVIEW_ROWS)) for answer in answers]


def with_caution(compared: list[ResultSentence | str], within: bool) -> list[ResultSentence | str]:
    """``within`` says that some studies have more than one of the levels."""
    caution = "This compares different studies, which may differ in other ways too."
    return [*compared, caution] if compared and not within else compared


def in_words(label: str) -> str:
    """From "kit=P, age=40" to "kit is P and age is 40"."""
    return re.sub(r"(^|, )([^=,]+)=", lambda m: f"{' and ' if m[1] else ''}{m[2]} is ", label)


def expected_rates(table: pd.DataFrame, keys: Sequence[str], names: Sequence[str]) -> str:
    limits = [
        f"{name} from {percent(table.at[key, 'lower'])} to {percent(table.at[key, 'upper'])}"
        for key, name in zip(keys, names, strict=True)
    ]
    return " and ".join(filter(None, [", ".join(limits[:-1]), limits[-1]]))


def prediction_paragraph(view: View, expected: str) -> str:
    text = (
        f"Accuracy can differ from one setting to another. {expected} ({view.level} prediction "
        "intervals)."
    )
    if "verdict" in view.summary and (view.summary["verdict"] == BOUNDARY).any():
        text += " These take an estimate on a boundary as certain, and so may be too narrow."
    return text
