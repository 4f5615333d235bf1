"""Whether ranks are uniform, by the test of Säilynoja, Bürkner and Vehtari (2022).

Of n ranks uniform on 0, ..., L - 1, the number c_i below i is B_i ~ Binomial(n, i / L). The
statistic is the smallest two-sided tail probability over the points i = 1, ..., L - 1::

    gamma = min_i 2 min(P(B_i <= c_i), P(B_i >= c_i))

Its null distribution comes from M simulated sets of uniform ranks, and::

    p = min((1 + #{gamma_m <= gamma}) / (1 + M), (L - 1) gamma)
"""

from functools import lru_cache

import numpy as np
from scipy import stats

from ...numerics.types import Array

_SIMULATIONS = 50_000


def _tails(n: int, levels: int) -> Array:
    """Shape (levels - 1, n + 1): the two-sided tail probability of each count at each point."""
    binomial, counts = stats.binom(n, np.arange(1, levels)[:, None] / levels), np.arange(n + 1)
    return 2 * np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))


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
    gamma = _statistic(tails, np.bincount(ranks, minlength=levels))
    simulated = (1 + np.searchsorted(null, gamma, side="right")) / (1 + len(null))
    # Bonferroni's bound goes on where the simulations end.
    return float(min(simulated, (levels - 1) * gamma))


def band(n: int, levels: int, alpha: float) -> Array:
    """Limits that the whole distribution function of uniform ranks leaves with chance alpha."""
    tails, null = _null(n, levels)
    inside = tails >= null[int(alpha * len(null))]
    return np.array([inside.argmax(axis=1), n - inside[:, ::-1].argmax(axis=1)]) / n


def holm(p_values: Array) -> Array:
    """Holm's adjustment of m ordered p-values: min(1, max over j <= i of (m - j + 1) p_j)."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
