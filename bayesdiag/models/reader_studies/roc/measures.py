"""The rows of an ROC summary, for the population of readers, for these readers, and for each."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ....core.space import Params, Quantity
from ....errors import DataError
from ....numerics.types import Array
from .binormal import Curve
from .layout import Layout, joined
from .parameters import RocSpace
from .scales import Scales

THESE = "these readers"
# Values with a row for each arm or cell, and a column for each draw.
Values = Sequence[Array] | Array


def checked_rates(name: str, given: Any) -> list[float]:
    values = np.ravel(given)
    if values.dtype.kind != "f" or not len(values) or not ((values > 0) & (values < 1)).all():
        raise DataError(f"{name} must lie between 0 and 1, such as 0.8, not {given!r}.")
    return list(dict.fromkeys(values.tolist()))


def by_arm(
    layout: Layout, name: str, values: Values, at: str = "", upper: float = 1.0, who: str = ""
) -> list[Quantity]:
    """The readers' mean over modalities, each arm, and all differences.

    ``at`` says where on the curve. ``who`` is given where the values are of these readers only.
    ``values`` may stop before the algorithm's.
    """
    rows = []

    def add(label: str, value: Array, minus: Array | None = None) -> None:
        label, own = joined(at, who, label), bool(who)
        if minus is None:
            rows.append(Quantity(name, label or None, value, 0.0, upper, conditional=own))
        else:
            difference = f"{name}_difference", label, value - minus
            rows.append(Quantity(*difference, -upper, upper, conditional=own))

    def side(arms: list[int], whose: str) -> Array:
        add(whose, mean := np.mean([values[i] for i in arms], axis=0))
        for i in arms if len(arms) > 1 else []:
            add(layout.arms[i].label, values[i])
        for i, j in combinations(arms, 2):
            add(f"{layout.arms[j].label} - {layout.arms[i].modality}", values[j], values[i])
        return mean

    readers = side(layout.modalities, "")
    if layout.algorithm and len(values) == len(layout.arms):
        algorithm: Array
        if who:
            algorithm = np.mean([values[i] for i in layout.algorithm], axis=0)
        else:
            algorithm = side(layout.algorithm, "standalone")
        add("standalone - readers", algorithm, readers)
        its: dict[str, Array] = {layout.arms[i].modality: values[i] for i in layout.algorithm}
        for i in layout.modalities if len(layout.modalities) > 1 else []:
            arm = layout.arms[i]
            add(f"standalone - readers, {arm.label}", its.get(arm.modality, algorithm), values[i])
    return rows


def population_keys(layout: Layout) -> list[str]:
    """The rows of AUCs and their differences that are of no named readers."""
    return [row.key for row in by_arm(layout, "auc", np.zeros((len(layout.arms), 1)))]


def by_reader(layout: Layout, aucs: Values) -> list[Quantity]:
    """From the cells' AUCs: each reader's mean over modalities, cells, and differences."""
    means, cells, differences = [], [], []

    def row(label: str, value: Array, name: str = "auc", lower: float = 0.0) -> Quantity:
        return Quantity(name, label, value, lower, 1.0, conditional=True)

    for j in range(len(layout.readers)):
        own = np.flatnonzero(layout.cell_reader == j).tolist()
        means.append(row(layout.reader_label(j), np.mean([aucs[c] for c in own], axis=0)))
        if len(layout.modalities) > 1:
            cells += [row(layout.cell_label(c), aucs[c]) for c in own]
        for first, second in combinations(own, 2):
            label = f"{layout.cell_label(second)} - {layout.arms[layout.cell_arm[first]].modality}"
            differences.append(row(label, aucs[second] - aucs[first], "auc_difference", -1.0))
    return means + cells + differences


class Curves:
    """The curves at some draws: each arm's for the ``population``, and those of the ``cells``.

    Those are None if params lacks the readers' effects.
    """

    def __init__(self, space: RocSpace, scales: Scales, params: Params) -> None:
        self.layout, features = space.layout, space.arm_features(params)
        self.population = [
            Curve(features[:, i], size, space.reader_sds(params, i))
            for i, size in enumerate(scales.sizes)
        ]
        self.cells: list[Curve] | None = None
        if (own := space.cell_features(params)) is not None:
            sizes = scales.sizes[self.layout.cell_arm]
            self.cells = [Curve(own[:, cell], size) for cell, size in enumerate(sizes)]

    def these(self, values: Values) -> list[Array]:
        """Each arm's mean of its cells' values."""
        return [np.mean([values[c] for c in arm.cells], axis=0) for arm in self.layout.arms]


def rows_of(
    curves: Curves, scales: Scales, specificities: list[float], sensitivities: list[float]
) -> list[Quantity]:
    layout, cells = curves.layout, curves.cells
    of_these = cells if layout.several else None

    def measure(name: str, method: str, *point: float, at: str = "", upper: float = 1.0) -> Any:
        values = [getattr(curve, method)(*point) for curve in curves.population]
        rows = by_arm(layout, name, values, at, upper)
        if of_these:
            values = curves.these([getattr(curve, method)(*point) for curve in of_these])
            rows += by_arm(layout, name, values, at, upper, THESE)
        return rows

    rows = measure("auc", "auc")
    if cells:
        trapezoids = curves.these([curve.trapezoid_auc() for curve in cells])
        rows += by_arm(layout, "trapezoid_auc", trapezoids, who=THESE if of_these else "")
    for p in specificities:
        rows += measure("partial_auc", "partial_auc", p, at=f"specificity>={p:g}", upper=1 - p)
        rows += measure("sensitivity", "sensitivity", p, at=f"specificity={p:g}")
    for p in sensitivities:
        rows += measure("specificity", "specificity", p, at=f"sensitivity={p:g}")
    if of_these:
        rows += by_reader(layout, [curve.auc() for curve in of_these])
    if scales.ordinal:
        points = np.array([curves.population[i].operating_points() for i in layout.modalities])
        for k, rating in enumerate(scales.rating_names(0)):
            rows += rating_rows(layout, rating, points[..., k])
    return rows


def rating_rows(layout: Layout, rating: str, rates: Array) -> list[Quantity]:
    """From the readers' positive rates at one rating, of shape (modalities, truths, draws)."""
    at = f"rating>={rating}"
    rows = by_arm(layout, "sensitivity", rates[:, 1], at)
    return rows + by_arm(layout, "specificity", 1 - rates[:, 0], at)
