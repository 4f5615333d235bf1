"""From a block of cells to rows of a summary, each with the parts of its variance."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...core.space import Quantity
from ...core.statistics import Block
from ...numerics.types import Array
from .orh import Jackknife, Parts

RATE, DIFFERENCE, RATIO = "rate", "difference", "ratio"
_STEP = 2.0**-26


@dataclass(frozen=True)
class Row:
    """``parts`` is None if there is no variance. The counts are the least of any of its means."""

    quantity: Quantity
    estimate: float
    shape: str
    parts: Parts | None = None
    subjects: int = 0
    readers: int = 0
    weights: Array | None = None


def rows_of(block: Block, jackknife: Jackknife, keys: Collection[str] | None = None) -> list[Row]:
    """All of a block's rows, or those with ``keys``.

    A row's weights are its slopes in the means. That is exact for rates and differences, and the
    delta method for ratios.
    """
    means, rows = jackknife.estimates, []
    # The first "draw" is the estimate, and each of the others moves one mean.
    moved = means[:, None] + _STEP * np.eye(len(means), len(means) + 1, 1)
    for quantity in block.measures(moved):
        if keys is not None and quantity.key not in keys:
            continue
        estimate = float(quantity.values[0])
        shape = DIFFERENCE if quantity.lower < 0 else RATE
        shape = RATIO if quantity.name in block.ratios else shape
        if not np.isfinite(estimate):
            rows.append(Row(quantity, estimate, shape))
            continue
        weights = (quantity.values[1:] - estimate) / _STEP
        weights = weights if shape == RATIO else weights.round(6)
        used = np.flatnonzero(weights)
        # The delta method would take a rate of 0 or 1 to be known for certain.
        if not len(used) or (shape == RATIO and np.isin(means[used], [0, 1]).any()):
            rows.append(Row(quantity, estimate, shape))
            continue
        subjects = min(block.means[m].subjects for m in used)
        sampled = [len(block.means[m].cells) for m in used if block.means[m].sampled]
        parts = jackknife.parts(weights)
        rows.append(
            Row(quantity, estimate, shape, parts, subjects, min(sampled, default=0), weights)
        )
    return rows
