"""What predictive checks and cross-validation ask of a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.types import Array

# From values for ``observed`` to numbers that sum them up, by name.
Statistics = Callable[[Array], dict[str, float]]
# The same for counts of each pattern of results, by group and pattern.
Patterns = Callable[[Array], dict[tuple[str, str], float]]


@dataclass(frozen=True)
class Units:
    """The units that cross-validation leaves out, such as subjects or studies."""

    labels: list[str]
    # The unit of each element of ``observed``.
    owner: Array
    # Units with equal data share a column of ``log_likelihood``; this is each one's.
    column: Array
    # Of rows of theta and the shared effects, at a level of accuracy. A unit's own effects are
    # integrated out.
    log_likelihood: Callable[[Array, int], Array]
    # What each element of ``observed`` is. A density and a probability cannot be compared.
    kind: Array | str = "a count"


def group_means(values: Array, groups: Array) -> Array:
    """The mean in each group that has any values."""
    sizes = np.bincount(groups)
    return np.bincount(groups, values)[sizes > 0] / sizes[sizes > 0]


def spread(values: Array) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def correlation(first: Array, second: Array) -> float:
    """Pearson's, or 0 where either does not vary."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale > 1e-12 else 0.0
