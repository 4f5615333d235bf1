"""The answer of a reader study in words."""

from collections.abc import Collection

from ...core.text import ResultSentence, present
from ..accuracy.text import accuracy_answers, consequence_answers, level_answers
from .base import ReadingsModel
from .strata import factors_of


def reading_answers(
    model: ReadingsModel, keys: Collection[str], lead: str
) -> list[list[ResultSentence | str]]:
    rate = ResultSentence(
        "positive_rate", "Overall, ", " of results are positive.", title="Positive rate"
    )
    return [
        [lead, *present(keys, [rate, *accuracy_answers()])],
        [*consequence_answers(keys, "", model.prevalences)],
        *level_answers(keys, factors_of(model.readings)),
    ]
