"""The answer of a reader study in words."""

from collections.abc import Collection

from ...core.text import ResultSentence, present
from ..accuracy.text import accuracy_answers, consequence_answers, level_answers
from .base import ReadingsModel
from .strata import factors_of


def reading_answers(
    model: ReadingsModel, keys: Collection[str], lead: str, alike: list[ResultSentence]
) -> list[list[ResultSentence | str]]:
    """The answer's paragraphs, from the sentence ``lead`` to the correlations in ``alike``."""
    after = " of results are positive."
    rate = ResultSentence("positive_rate", "Overall, ", after, title="Positive rate")
    return [
        [lead, *present(keys, [rate, *accuracy_answers()])],
        [*consequence_answers(keys, "", model.prevalences)],
        *level_answers(keys, factors_of(model.readings)),
        present(keys, alike),
    ]
