"""Sensitivity, specificity and what follows from them, for models of binary readings.

With covariates, sensitivity is the average over the diseased readings in the table. At one
level of a factor it is the average over those same readings, with the factor set to that level,
so that differences between levels are adjusted for the other covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ...core.model import Quantity
from ...data.columns import Labels
from ...data.grouping import distinct, varies_within
from ...data.readings import Readings
from ...errors import DataError
from ...numerics.types import Array


@dataclass(frozen=True)
class Rows:
    """Weighted rows of the design, all of one truth. ``kind`` is the model's own code."""

    matrix: Array
    kind: Array
    weights: Array
    truth: int

    def average(self, beta: Array, rate: Callable[[Array, int], Array]) -> Array:
        """Average ``rate(predictors, kind)`` over the rows, for each draw of beta."""
        total = np.zeros(len(beta))
        for kind in np.unique(self.kind):
            chosen = np.flatnonzero(self.kind == kind)
            # In pieces, to bound the memory that a continuous covariate takes.
            for part in np.array_split(chosen, 1 + len(chosen) * len(beta) // 8_000_000):
                total += rate(beta @ self.matrix[part].T, int(kind)) @ self.weights[part]
        return total


class Strata:
    """The rows that each measure averages over: overall, and at each level of each factor."""

    def __init__(self, readings: Readings, kinds: list[Array], factors: dict[str, Labels]) -> None:
        """A reading's kind is the sum of ``kinds``, each of which a factor may determine."""
        self._readings, self._kinds, kind = readings, kinds, np.sum(kinds, axis=0)
        levels = readings.design.levels
        codes, self._example = distinct(readings.truth, kind, *(f.codes for f in levels.values()))
        self._counts = np.bincount(codes)
        self.classes = [0] if readings.truth_name is None else [0, 1]
        self.overall = [self._rows(truth, set(), [False] * len(kinds), 0) for truth in self.classes]
        self.levels: dict[str, dict[str, list[Rows]]] = {}
        for name, factor in factors.items():
            # Setting a factor also sets whatever it determines, such as a reader's experience.
            follows = {n for n in levels if not varies_within(factor.codes, levels[n].codes).any()}
            follows -= {readings.truth_name}
            sets_kind = [not varies_within(factor.codes, part).any() for part in kinds]
            self.levels[name] = {
                label: [self._rows(truth, follows, sets_kind, source) for truth in self.classes]
                for label, source in zip(factor.names, distinct(factor.codes)[1], strict=True)
            }

    def _rows(self, truth: int, follows: set[str], sets_kind: list[bool], source: int) -> Rows:
        design = self._readings.design
        chosen = self._readings.truth[self._example] == truth
        own, counts = self._example[chosen], self._counts[chosen]
        fixed = np.full(len(own), source)
        matrix = design.matrix[design.row[own]]
        if follows:
            matrix = design.at({n: fixed if n in follows else own for n in design.levels}, len(own))
        parts = zip(self._kinds, sets_kind, strict=True)
        kind = np.sum([part[fixed if is_set else own] for part, is_set in parts], axis=0)
        merged, codes = np.unique(np.column_stack([matrix, kind]), axis=0, return_inverse=True)
        weights = np.bincount(codes.ravel(), counts) / counts.sum()
        return Rows(merged[:, :-1], merged[:, -1].astype(int), weights, truth)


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
    """Likelihood ratios, the diagnostic odds ratio, and predictive values."""
    if len(rates) == 1:
        return []
    false, true = rates
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        positive, negative = true / false, (1 - true) / (1 - false)
        named = {"lr_positive": positive, "lr_negative": negative, "dor": positive / negative}
        rows = [Quantity(name, label, values, 0.0) for name, values in named.items()]
        for prevalence in prevalences:
            odds = prevalence / (1 - prevalence)
            parts = [label] * (label is not None) + [f"prevalence={prevalence:g}"] * (
                len(prevalences) > 1
            )
            at = ", ".join(map(str, parts)) or None
            rows.append(Quantity("ppv", at, 1 / (1 + 1 / (odds * positive)), 0.0, 1.0))
            rows.append(Quantity("npv", at, 1 / (1 + odds * negative), 0.0, 1.0))
    return rows


def by_level(
    factor: str, rates: dict[str, list[Array]], prevalences: list[float] | None
) -> list[Quantity]:
    """Accuracy at each level, and the differences: all pairs, or from the first if over four.

    ``prevalences`` is None for the levels of a random effect, which get no ratios.
    """
    conditional = prevalences is None
    found = {level: accuracy(r, f"{factor}={level}", conditional) for level, r in rates.items()}
    rows = [row for same in zip(*found.values(), strict=True) for row in same]
    levels = list(rates)
    pairs = list(combinations(levels, 2))[: None if len(levels) <= 4 else len(levels) - 1]
    for i, example in enumerate(found[levels[0]]):
        for first, second in pairs:
            values = found[second][i].values - found[first][i].values
            name, label = f"{example.name}_difference", f"{factor}={second} - {first}"
            rows.append(Quantity(name, label, values, -1.0, 1.0, conditional=conditional))
    if prevalences is not None:
        for level, level_rates in rates.items():
            rows += ratios(level_rates, f"{factor}={level}", prevalences)
    return rows


def correlation(name: str, label: str | None, values: Array, lower: float = -1.0) -> Quantity:
    return Quantity(name, label, values, lower, 1.0, closed=True)
