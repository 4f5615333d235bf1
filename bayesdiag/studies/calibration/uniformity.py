"""Whether ranks are uniform, by the test of Säilynoja, Bürkner and Vehtari (2022).

Its statistic is the least tail probability of the ranks' distribution function, over all points.
"""

from functools import lru_cache

import numpy as np
from scipy import stats

from ...numerics.types import Array

_SIMULATIONS = 50_000


def _tails(n: int, levels: int) -> Array:
    """For each point, the two-sided tail probability of each count of ranks up to it."""
    law, counts = stats.binom(n, np.arange(1, levels)[:, None] / levels), np.arange(n + 1)
    return 2 * np.minimum(law.cdf(counts), law.sf(counts - 1))


def _statistic(tails: Array, counts: Array) -> Array:
    return tails[np.arange(len(tails)), counts.cumsum(axis=-1)[..., :-1]].min(axis=-1)


@lru_cache(8)
def _null(n: int, levels: int) -> tuple[Array, Array]:
    counts = np.random.default_rng(0).multinomial(n, np.full(levels, 1 / levels), _SIMULATIONS)
    tails = _tails(n, levels)
    return tails, np.sort(_statistic(tails, counts))


def p_value(ranks: Array, levels: int) -> float:
    """For ranks from 0 to ``levels`` - 1."""
    tails, null = _null(len(ranks), levels)
    found = _statistic(tails, np.bincount(ranks, minlength=levels))
    simulated = (1 + np.searchsorted(null, found, side="right")) / (1 + len(null))
    # Bonferroni's bound goes on where the simulations end.
    return float(min(simulated, (levels - 1) * found))


def band(n: int, levels: int, alpha: float) -> Array:
    """Limits that the whole distribution function of uniform ranks leaves with chance alpha."""
    tails, null = _null(n, levels)
    inside = tails >= null[int(alpha * len(null))]
    return np.array([inside.argmax(axis=1), n - inside[:, ::-1].argmax(axis=1)]) / n


def holm(p_values: Array) -> Array:
    """Adjusted for their number, whatever their dependence."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
