"""Sensitivity, specificity and what follows from them, as rows of a summary.

Throughout, ``rates`` lists the probability of a positive result in the non-diseased and then in
the diseased, each of shape (draws,). Without a reference standard it has one entry.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ...core.space import Quantity
from ...errors import DataError
from ...numerics.types import Array
from .base import prevalence_label

# With more levels, differences are from the first only.
_MAX_PAIRED = 4


def checked_prevalence(prevalence: Any, truth: str | None) -> list[float]:
    """The prevalences for predictive values, as a list."""
    if prevalence is None:
        return []
    if truth is None:
        raise DataError("prevalence= needs a reference standard. Name its column with truth=.")
    values = np.ravel(prevalence)
    if values.dtype.kind != "f" or not ((values > 0) & (values < 1)).all():
        raise DataError(f"prevalence must lie between 0 and 1, such as 0.05, not {prevalence!r}.")
    return list(dict.fromkeys(values.tolist()))


def accuracy(rates: list[Array], label: str | None, conditional: bool = False) -> list[Quantity]:
    """Sensitivity and specificity from the positive rates; the rate itself without a truth."""
    named = {"positive_rate": rates[0]}
    if len(rates) == 2:
        named = {"sensitivity": rates[1], "specificity": 1 - rates[0]}
    return [Quantity(n, label, v, 0.0, 1.0, conditional=conditional) for n, v in named.items()]


def ratios(rates: list[Array], label: str | None, prevalences: list[float]) -> list[Quantity]:
    """Likelihood ratios, the diagnostic odds ratio, and predictive values.

    With the false and true positive rates, and odds = prevalence / (1 - prevalence)::

        LR+ = true / false                  ppv = 1 / (1 + 1 / (odds LR+))
        LR- = (1 - true) / (1 - false)      npv = 1 / (1 + odds LR-)
        dor = LR+ / LR-
    """
    if len(rates) == 1:
        return []
    false, true = rates
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        positive, negative = true / false, (1 - true) / (1 - false)
        named = {"lr_positive": positive, "lr_negative": negative, "dor": positive / negative}
        rows = [Quantity(name, label, values, 0.0) for name, values in named.items()]
        for prevalence in prevalences:
            odds = prevalence / (1 - prevalence)
            at = prevalence_label(label, prevalence, prevalences) or None
            rows.append(Quantity("ppv", at, 1 / (1 + 1 / (odds * positive)), 0.0, 1.0))
            rows.append(Quantity("npv", at, 1 / (1 + odds * negative), 0.0, 1.0))
    return rows


def level_pairs(levels: Iterable[str]) -> list[tuple[str, str]]:
    """The levels to contrast: all pairs, or of many levels the first with each other."""
    first, *others = levels
    if 1 + len(others) <= _MAX_PAIRED:
        return list(combinations([first, *others], 2))
    return [(first, other) for other in others]


def difference(rate: Quantity, baseline: Quantity, label: str) -> Quantity:
    values = rate.values - baseline.values
    return replace(rate, name=f"{rate.name}_difference", label=label, values=values, lower=-1.0)


def by_level(
    factor: str, rates: dict[str, list[Array]], prevalences: list[float] | None
) -> list[Quantity]:
    """Accuracy at each level, and the differences between levels.

    ``prevalences`` is None for the levels of a random effect, which get no ratios.
    """
    conditional = prevalences is None
    at_level = {level: accuracy(r, f"{factor}={level}", conditional) for level, r in rates.items()}
    by_rate = [dict(zip(rates, same, strict=True)) for same in zip(*at_level.values(), strict=True)]
    rows = [row for same in by_rate for row in same.values()]
    for same in by_rate:
        for first, second in level_pairs(rates):
            rows.append(difference(same[second], same[first], f"{factor}={second} - {first}"))
    if prevalences is not None:
        for level, level_rates in rates.items():
            rows += ratios(level_rates, f"{factor}={level}", prevalences)
    return rows


def standalone_lead(algorithm: list[Array], readers: list[Array], where: str) -> list[Quantity]:
    """An algorithm's accuracy less the readers'. ``where`` ends the rows' label."""
    pairs = zip(accuracy(algorithm, None), accuracy(readers, None), strict=True)
    return [difference(its, theirs, f"standalone - readers{where}") for its, theirs in pairs]


def of_sole_truth(rows: list[Quantity], truth: int | None) -> list[Quantity]:
    """Where every site has one truth, the positive rate is the sensitivity or 1 - specificity."""
    renamed = []
    for row in rows:
        if truth is not None and row.name.startswith("positive_rate"):
            name = row.name.replace("positive_rate", "sensitivity" if truth else "specificity")
            mirrored = row.lower + row.upper - row.values
            row = replace(row, name=name, values=row.values if truth else mirrored)
        renamed.append(row)
    return renamed


def correlation(name: str, label: str | None, values: Array, lower: float = -1.0) -> Quantity:
    return Quantity(name, label, values, lower, 1.0, closed=True)


def per_thousand(rates: list[Array], label: str | None, prevalences: list[float]) -> list[Quantity]:
    """The expected 2 × 2 table of 1,000 people, from the false and true positive rates."""
    (false, true), rows = rates, []
    for prevalence in prevalences:
        at, diseased = prevalence_label(label, prevalence, prevalences) or None, 1000 * prevalence
        for cell, share in {"tp": true, "fn": 1 - true, "fp": false, "tn": 1 - false}.items():
            size = diseased if cell in ("tp", "fn") else 1000 - diseased
            rows.append(Quantity(f"{cell}_per_1000", at, share * size, 0.0, size))
    return rows
