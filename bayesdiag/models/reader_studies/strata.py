"""The rows of the design that a measure of accuracy averages over.

With covariates, sensitivity is the average over the diseased readings in the table. At one
level of a factor it is the average over those same readings, with the factor set to that level,
so that differences between levels are adjusted for the other covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...data.columns import Labels
from ...data.grouping import distinct, varies_within
from ...data.readings import Readings
from ...numerics.types import Array

CLASSES = ["non-diseased", "diseased"]


@dataclass(frozen=True)
class Rows:
    """Weighted rows of the design, all of one truth. ``kind`` is the model's own code.

    ``matrix`` has shape (rows, terms). ``kind`` and ``weights``, which sum to 1, have (rows,).
    """

    matrix: Array
    kind: Array
    weights: Array
    truth: int

    def average(self, beta: Array, rate: Callable[[Array, int], Array]) -> Array:
        """sum_r weights_r rate(x_r'beta, kind_r), of shape (draws,).

        ``beta`` has shape (draws, terms); ``rate`` takes and returns (draws, rows).
        """
        total = np.zeros(len(beta))
        for kind in np.unique(self.kind):
            chosen = np.flatnonzero(self.kind == kind)
            # In pieces, to bound the memory that a continuous covariate takes.
            for part in np.array_split(chosen, 1 + len(chosen) * len(beta) // 8_000_000):
                total += rate(beta @ self.matrix[part].T, int(kind)) @ self.weights[part]
        return total


class Strata:
    """The rows that each measure averages over: overall, and at each level of each factor."""

    def __init__(
        self,
        readings: Readings,
        kinds: list[Array],
        factors: dict[str, Labels],
        standalone: bool = False,
    ) -> None:
        """A reading's kind is the sum of ``kinds``, each of which a factor may determine.

        The readings are the readers', or else the ``standalone`` algorithm's.
        """
        self._readings, self._kinds, kind = readings, kinds, np.sum(kinds, axis=0)
        levels, among = readings.design.levels, np.flatnonzero(readings.standalone == standalone)
        columns = (readings.truth, kind, *(f.codes for f in levels.values()))
        codes, example = distinct(*(column[among] for column in columns))
        self._example, self._counts = among[example], np.bincount(codes)
        self.classes = [0] if readings.truth_name is None else [0, 1]
        self.overall = [self._rows(truth, set(), [False] * len(kinds), 0) for truth in self.classes]
        self.levels: dict[str, dict[str, list[Rows]]] = {}
        for name, factor in factors.items():
            # Setting a factor also sets whatever it determines, such as a reader's experience.
            own = factor.codes[among]
            follows = {n for n in levels if not varies_within(own, levels[n].codes[among]).any()}
            follows -= {readings.truth_name}
            sets_kind = [not varies_within(own, part[among]).any() for part in kinds]
            self.levels[name] = {
                label: [self._rows(truth, follows, sets_kind, source) for truth in self.classes]
                for label, source in zip(factor.names, among[distinct(own)[1]], strict=True)
            }

    def _rows(self, truth: int, follows: set[str], sets_kind: list[bool], source: int) -> Rows:
        """The readings of one truth, with some columns and kinds set to reading ``source``'s."""
        design = self._readings.design
        chosen = self._readings.truth[self._example] == truth
        kept, counts = self._example[chosen], self._counts[chosen]
        fixed = np.full(len(kept), source)
        matrix = design.matrix[design.row[kept]]
        if follows:
            taken_from = {name: fixed if name in follows else kept for name in design.levels}
            matrix = design.for_rows(design.at(taken_from, len(kept)), kept)
        parts = zip(self._kinds, sets_kind, strict=True)
        kind = np.sum([part[fixed if is_set else kept] for part, is_set in parts], axis=0)
        merged, codes = np.unique(np.column_stack([matrix, kind]), axis=0, return_inverse=True)
        weights = np.bincount(codes.ravel(), counts) / counts.sum()
        return Rows(merged[:, :-1], merged[:, -1].astype(int), weights, truth)


def factors_of(readings: Readings, standalone: bool = False) -> dict[str, Labels]:
    """The formula's factors other than the reference standard, and the pathology.

    They have the levels of the readers' readings, or else of the ``standalone`` algorithm's.
    """
    factors = readings.design.factors()
    if name := readings.roles.get("pathology"):
        factors[name] = readings.pathology
    among = readings.standalone == standalone
    seen = {name: seen_in(labels, among) for name, labels in factors.items()}
    return {
        name: each for name, each in seen.items() if name != readings.truth_name and len(each) > 1
    }


def seen_in(labels: Labels, among: Array) -> Labels:
    """The levels that some readings have. Any other level's code is -1."""
    seen = np.bincount(labels.codes[among], minlength=len(labels)) > 0
    codes = np.where(seen, np.cumsum(seen) - 1, -1)[labels.codes]
    return Labels(codes, list(compress(labels.names, seen)))


def mean_row(readings: Readings, chosen: Array) -> Array:
    """The mean of the design over some readings, at which correlations are reported."""
    design = readings.design
    counts = np.bincount(design.row[chosen], minlength=len(design.matrix))
    return counts @ design.matrix / counts.sum()
