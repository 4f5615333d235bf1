"""Sensitivity, specificity and their consequences in plain words."""

from collections.abc import Collection

from ...core.text import ResultSentence, present
from ...data.columns import Labels

# More levels than this are left to the figures and tables.
_MOST_LEVELS = 4


def accuracy_answers(label: str = "", title: str | None = "") -> list[ResultSentence]:
    """Sensitivity and specificity in plain words. ``title`` ends the cards' names."""
    at = f"[{label}]" * bool(label)
    return [
        ResultSentence(
            f"{rate}{at}",
            f"Of those {who} the condition, ",
            f" test {result}: this is the {rate}.",
            title=None if title is None else f"{rate.capitalize()}{title}",
        )
        for rate, who, result in (
            ("sensitivity", "with", "positive"),
            ("specificity", "without", "negative"),
        )
    ]


def consequence_answers(
    keys: Collection[str], label: str, prevalences: list[float]
) -> list[ResultSentence]:
    """What one result means: the likelihood ratios, and any predictive values."""
    at = f"[{label}]" * bool(label)
    found = [
        ResultSentence(f"lr_{result}{at}", before, after, "number")
        for result, before, after in (
            ("positive", "A positive result multiplies the odds of the condition by ", ","),
            ("negative", "and a negative result by ", "."),
        )
    ]
    for prevalence in prevalences:
        parts = ", ".join(
            filter(None, [label, f"prevalence={prevalence:g}" * (len(prevalences) > 1)])
        )
        at, where = f"[{parts}]" * bool(parts), f"Where {100 * prevalence:g}% have the condition, "
        found.append(ResultSentence(f"ppv{at}", where, " of positive results are right,"))
        found.append(ResultSentence(f"npv{at}", "and ", " of negative ones."))
    return [answer for answer in found if answer.key in keys]


def level_answers(
    keys: Collection[str], factors: dict[str, Labels]
) -> list[list[ResultSentence | str]]:
    """Accuracy at each level of each factor, and how the levels differ."""
    paragraphs = []
    for name, levels in factors.items():
        found = []
        for level in levels.names:
            at, where = f"[{name}={level}]", f"Where {name} is {level}, "
            found += [
                ResultSentence(f"positive_rate{at}", where, " of results are positive."),
                ResultSentence(f"sensitivity{at}", f"{where}the sensitivity is ", ""),
                ResultSentence(f"specificity{at}", "and the specificity "),
            ]
        if len(levels) == 2:
            first, second = levels.names
            found += difference_answers(f"{name}={second} - {first}", f"{name} {second}", first)
        if len(levels) <= _MOST_LEVELS:
            paragraphs.append(present(keys, found))
    return paragraphs


def difference_answers(label: str, first: str, second: str) -> list[ResultSentence]:
    lead = f"For {first} minus {second}, the difference is "
    return [
        ResultSentence(f"sensitivity_difference[{label}]", lead, " in sensitivity,", "points"),
        ResultSentence(f"specificity_difference[{label}]", "and ", " in specificity.", "points"),
    ]
