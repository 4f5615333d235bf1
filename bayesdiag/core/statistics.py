"""What predictive checks ask of a model, and statistics that models build them from."""

from collections.abc import Callable

import numpy as np

from ..numerics.types import Array

# From values for ``observed`` to numbers that sum them up, by name.
Statistics = Callable[[Array], dict[str, float]]
# The same for counts of each pattern of results, by group and pattern.
Patterns = Callable[[Array], dict[tuple[str, str], float]]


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
