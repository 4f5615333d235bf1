"""The answer of a reader study in words."""

from collections.abc import Collection

from ...core.text import ResultSentence, present
from ..accuracy.text import (
    accuracy_answers,
    consequence_answers,
    difference_answers,
    level_answers,
    rate_answers,
)
from .base import ReadingsModel
from .strata import factors_of

ROE_AND_METZ = (
    "Roe CA, Metz CE. Variance-component modeling in the analysis of receiver operating "
    "characteristic index estimates. Academic Radiology 1997;4:587-600."
)


def reading_answers(
    model: ReadingsModel, keys: Collection[str], lead: str, alike: list[ResultSentence]
) -> list[list[ResultSentence | str]]:
    """The answer's paragraphs, from the sentence ``lead`` to the correlations in ``alike``."""
    after = " of results are positive."
    rate = ResultSentence("positive_rate", "Overall, ", after, title="Positive rate")
    # Beneath a difference between levels, a bare "Sensitivity" would not say whose it is.
    rates = accuracy_answers(title=", overall" if factors_of(model.readings) else "")
    overall = [lead, *present(keys, [rate, *rates])]
    if model.readings.standalone.any():
        overall.insert(1, "They are of the human readers, without the standalone algorithm.")
    if (truth := model.readings.sole_truth) is not None:
        every, lost = ("Every", "specificity") if truth else ("No", "sensitivity")
        overall.append(f"{every} site has the condition, so the study says nothing of {lost}.")
    return [
        overall,
        [*consequence_answers(keys, "", model.prevalences)],
        *level_answers(keys, factors_of(model.readings), every_pair=True),
        [*_standalone_answers(model, keys)],
        present(keys, alike),
    ]


def _standalone_answers(model: ReadingsModel, keys: Collection[str]) -> list[ResultSentence]:
    own, theirs = "the algorithm", "the average reader"
    answers = rate_answers(keys, "standalone", "For the standalone algorithm, ")
    answers += difference_answers("standalone - readers", own, theirs, keys)
    for name, levels in factors_of(model.readings).items():
        for level in levels.names:
            at, where = f"{name}={level}", f"here {name} is {level}"
            answers += rate_answers(keys, f"standalone, {at}", f"W{where}, for the algorithm ")
            label = f"standalone - readers, {at}"
            answers += difference_answers(label, own, f"{theirs} w{where}", keys)
    return answers
