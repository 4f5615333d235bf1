"""Sensitivity, specificity and their consequences in plain words."""

from collections.abc import Collection

from ...core.space import row_key
from ...core.text import ResultSentence, present
from ...data.columns import Labels
from .base import RATES, prevalence_label

# More levels than this are left to the figures and tables.
_MAX_LEVELS = 4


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
    keys: Collection[str], factors: dict[str, Labels]
) -> list[list[ResultSentence | str]]:
    """Accuracy at each level of each factor, and how the levels differ."""
    paragraphs = []
    for name, levels in factors.items():
        answers = []
        for level in levels.names:
            at, where = f"[{name}={level}]", f"Where {name} is {level}, "
            answers += [
                ResultSentence(f"positive_rate{at}", where, " of results are positive."),
                ResultSentence(f"sensitivity{at}", f"{where}the sensitivity is ", ""),
                ResultSentence(f"specificity{at}", "and the specificity "),
            ]
        if len(levels) == 2:
            first, second = levels.names
            answers += difference_answers(f"{name}={second} - {first}", f"{name} {second}", first)
        if len(levels) <= _MAX_LEVELS:
            paragraphs.append(present(keys, answers))
    return paragraphs


def difference_answers(label: str, first: str, second: str) -> list[ResultSentence]:
    lead = f"For {first} minus {second}, the difference is "
    return [
        ResultSentence(f"sensitivity_difference[{label}]", lead, " in sensitivity,", "points"),
        ResultSentence(f"specificity_difference[{label}]", "and ", " in specificity.", "points"),
    ]
