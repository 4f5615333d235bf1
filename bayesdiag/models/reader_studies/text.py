"""The answer of a reader study in words."""

from collections.abc import Collection
from dataclasses import replace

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
from .summaries import leading_levels

_POSITIVE = " of results are positive."
ROE_AND_METZ = (
    "Roe CA, Metz CE. Variance-component modeling in the analysis of receiver operating "
    "characteristic index estimates. Academic Radiology 1997;4:587-600."
)


def reading_answers(
    model: ReadingsModel, keys: Collection[str], lead: str, alike: list[ResultSentence]
) -> list[list[ResultSentence | str]]:
    """The answer's paragraphs, from the sentence ``lead`` to the correlations in ``alike``."""
    readings, scope = model.readings, [lead]
    if readings.standalone.any():
        scope.append("They are of the human readers, without the standalone algorithm.")
    if (truth := readings.sole_truth) is not None:
        every, lost = ("Every", "specificity") if truth else ("No", "sensitivity")
        scope.append(f"{every} site has the condition, so the study says nothing of {lost}.")
    results: list[list[ResultSentence | str]]
    if levels := leading_levels(readings):
        results = [[*scope], *(_at_level(model, keys, *each) for each in levels)]
    else:
        results = _overall(model, keys, scope)
    leading = {name for name, _ in levels}
    return [
        *results,
        *level_answers(keys, factors_of(readings), every_pair=True, leading=leading),
        [*_standalone_answers(model, keys)],
        present(keys, alike),
    ]


def _overall(
    model: ReadingsModel, keys: Collection[str], scope: list[str]
) -> list[list[ResultSentence | str]]:
    rate = ResultSentence("positive_rate", "Overall, ", _POSITIVE, title="Positive rate")
    # Beneath a difference between levels, a bare "Sensitivity" would not say whose it is.
    rates = accuracy_answers(title=", overall" if factors_of(model.readings) else "")
    return [
        [*scope, *present(keys, [rate, *rates])],
        [*consequence_answers(keys, "", model.prevalences)],
    ]


def _at_level(
    model: ReadingsModel, keys: Collection[str], name: str, level: str
) -> list[ResultSentence | str]:
    at, where = f"{name}={level}", f"Where {name} is {level}, "
    rates = [ResultSentence(f"positive_rate[{at}]", where, _POSITIVE)]
    rates += rate_answers(keys, at, where)
    for i, sentence in enumerate(rates):
        measure = sentence.key.partition("[")[0].replace("_", " ").capitalize()
        rates[i] = replace(sentence, title=f"{measure}: {name} {level}")
    return present(keys, [*rates, *consequence_answers(keys, at, model.prevalences)])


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
