"""Sensitivity, specificity and their consequences in plain words."""

from collections.abc import Collection
from itertools import combinations

from ...core.space import row_key
from ...core.text import ResultSentence, present
from ...data.columns import Labels
from .base import RATES, prevalence_label

# With more levels, their rates and then their differences are left to the figures and tables.
MAX_LEVELS, _MAX_COMPARED = 4, 12


def accuracy_answers(label: str = "", title: str | None = "") -> list[ResultSentence]:
    """Sensitivity and specificity in plain words. ``title`` ends the cards' names."""
    answers = []
    for rate, who, result in zip(RATES, ("with", "without"), ("positive", "negative"), strict=True):
        before, after = f"Of those {who} the condition, ", f" test {result}: this is the {rate}."
        card = None if title is None else f"{rate.capitalize()}{title}"
        answers.append(ResultSentence(row_key(rate, label), before, after, title=card))
    return answers


def consequence_answers(
    keys: Collection[str], label: str, prevalences: list[float]
) -> list[ResultSentence]:
    """What one result means: the likelihood ratios, and any predictive values."""
    lead = "A positive result multiplies the odds of the condition by "
    answers = [
        ResultSentence(row_key("lr_positive", label), lead, ",", "number"),
        ResultSentence(row_key("lr_negative", label), "and a negative result by ", ".", "number"),
    ]
    for prevalence in prevalences:
        at = prevalence_label(label, prevalence, prevalences)
        where = f"Where {100 * prevalence:g}% have the condition, "
        answers.append(ResultSentence(row_key("ppv", at), where, " of positive results are right,"))
        answers.append(ResultSentence(row_key("npv", at), "and ", " of negative ones."))
    return [answer for answer in answers if answer.key in keys]


def level_answers(
    keys: Collection[str],
    factors: dict[str, Labels],
    every_pair: bool = False,
    leading: Collection[str] = (),
) -> list[list[ResultSentence | str]]:
    """Accuracy at each level of each factor, and how two levels, or ``every_pair``, differ.

    The rates of a ``leading`` factor have been given already.
    """
    paragraphs = []
    for name, levels in factors.items():
        answers = []
        if len(levels) <= MAX_LEVELS and name not in leading:
            for level in levels.names:
                at, where = f"{name}={level}", f"Where {name} is {level}, "
                positive = f"positive_rate[{at}]"
                answers.append(ResultSentence(positive, where, " of results are positive."))
                answers += rate_answers(keys, at, where)
        if len(levels) == 2 or (every_pair and len(levels) <= _MAX_COMPARED):
            for first, second in combinations(levels.names, 2):
                label = f"{name}={second} - {first}"
                answers += difference_answers(label, f"{name} {second}", f"{name} {first}", keys)
        paragraphs.append(present(keys, answers))
    return paragraphs


def rate_answers(keys: Collection[str], label: str, lead: str) -> list[ResultSentence]:
    """One sentence, with both rates or with the only one that a table of one truth has."""
    rates = [rate for rate in RATES if row_key(rate, label) in keys]
    if len(rates) < 2:
        return [ResultSentence(row_key(rate, label), f"{lead}the {rate} is ") for rate in rates]
    return [
        ResultSentence(row_key("sensitivity", label), f"{lead}the sensitivity is ", ""),
        ResultSentence(row_key("specificity", label), "and the specificity "),
    ]


def difference_answers(
    label: str, first: str, second: str, keys: Collection[str] | None = None
) -> list[ResultSentence]:
    """One sentence, with the differences in both rates, or in those that ``keys`` has."""
    rows = {rate: f"{rate}_difference[{label}]" for rate in RATES}
    rates = [rate for rate in RATES if keys is None or rows[rate] in keys]
    answers: list[ResultSentence] = []
    for rate in rates:
        before = "and " if answers else f"For {first} minus {second}, the difference is "
        after = f" in {rate}{'.' if rate == rates[-1] else ','}"
        compares = rate, first, second
        answers.append(ResultSentence(rows[rate], before, after, "points", compares=compares))
    return answers
