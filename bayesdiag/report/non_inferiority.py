"""In words, whether each side of each difference is worse than the other by less than a margin."""

import numpy as np

from .formatting import level, share
from .view import View


def conclusions(view: View, margin: float) -> list[str]:
    """The rule, and then a verdict in both directions: only the user knows which side is new."""
    compared = {a.key: a.compares for a in view.comparisons if a.compares and a.unit != "ratio"}
    if not compared:
        return [
            "This fit has no difference between tests to set against the margin. Put what tells "
            "the tests apart in the formula, or test any other row with fit.test."
        ]
    tail = round((1 - view.ci_prob) / 2, 10)
    rule = f"a one-sided test at the {level(tail)} level"
    if view.posterior:
        rule = f"a one-sided posterior probability of {level(1 - tail)}"
        rule = f"roughly {rule}" if view.ci_kind == "hdi" else rule
    sentences = [
        f"With a margin of {100 * margin:g} percentage points, one test is "
        f"non-inferior to another if the {view.interval} rules out its being lower by the margin "
        f"or more. That is {rule}, for each comparison alone. The margin and the direction must be "
        "chosen before the data are seen."
    ]
    for key, (measure, first, second) in compared.items():
        _, lower, upper = view.row(key)
        if np.isnan([lower, upper]).any():
            sentences.append(f"In {measure}, {first} and {second} have no interval to judge by.")
        else:
            both = _verdict(first, second, lower, margin), _verdict(second, first, -upper, margin)
            sentences.append(f"In {measure}, {both[0]}. Conversely, {both[1]}.")
    return sentences


def _verdict(new: str, standard: str, lower: float, margin: float) -> str:
    finding = "is non-inferior" if lower > -margin else "is not shown to be non-inferior"
    # Enough digits to show on which side of the margin the limit lies.
    digits = 3 if abs(lower + margin) < 0.001 else 1
    return f"{new} {finding} to {standard} (lower limit {share(lower, digits, 100.0)} points)"
