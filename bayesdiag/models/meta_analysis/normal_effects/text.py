"""The sentences that these reviews share."""

from collections.abc import Collection, Sequence

from ....core.space import row_key
from ....core.text import ResultSentence
from ....report.view import View
from ...accuracy.base import RATES
from ...accuracy.text import consequence_answers, rate_answers
from ..network.points import MAX_LEADS
from ..text.sentences import (
    as_cards,
    expected_rates,
    in_words,
    prediction_paragraph,
)
from .model import NormalEffectsModel

Paragraphs = list[Sequence[ResultSentence | str]]


def _where(label: str) -> str:
    return f"Where {in_words(label)}, " if label else ""


def lead_answers(model: NormalEffectsModel, keys: Collection[str]) -> Paragraphs:
    """How many studies there are, then the rates at each lead and what they mean."""
    paragraphs: Paragraphs = [[f"These results pool {len(model.studies.study):,} studies."]]
    for label in model.leads:
        lead = f"{_where(label)}in a typical study, " if label else "In a typical study, "
        answers = rate_answers(keys, label, lead)
        if len(model.leads) <= MAX_LEADS:
            answers = as_cards(answers)
            answers += consequence_answers(keys, label, model.prevalences)
        paragraphs.append(answers)
    return paragraphs


def new_study(view: View) -> str:
    leads, table = view.require(NormalEffectsModel, "counts").leads, view.optional("prediction")
    if table is None or len(leads) > MAX_LEADS:
        return ""
    sentences = []
    for label in leads:
        rates = expected_rates(table, [row_key(rate, label) for rate in RATES], RATES)
        sentences.append(
            f"{_where(label)}{'a' if label else 'A'} new study can expect a true {rates}"
        )
    return prediction_paragraph(view, ". ".join(sentences))
