"""Normal orthant probabilities under any correlation matrix, by sequential conditioning.

This is the simulator of Geweke, Hajivassiliou and Keane (Train 2009, section 5.6.3). For e = L u,
with a Cholesky factor L and signs s, each u_k is drawn inside its half-line given those before,
from a standard normal score w_k::

    limit_k = s_k (a_k + sum_{j < k} L[k, j] u_j) / L[k, k]
    u_k = -s_k Phi^-1(Phi(w_k) Phi(limit_k))
    P(s * (a + e) > 0) = E_w prod_k Phi(limit_k)

NUTS samples the scores, and ``orthant`` integrates them out. ``a``, ``signs`` and ``d_a`` are
(size,), ``factor`` is L, and ``d_factor`` is flattened. The last variable needs no score.
"""

import math

import numpy as np

from ..compiled.jit import jit
from ..links import log_ndtr, ndtri_exp
from ..types import Array


@jit
def path_weight(a: Array, signs: Array, factor: Array, scores: Array, work: Array) -> float:
    """sum_k log Phi(limit_k), for one path of ``scores``. A sign of 0 leaves a variable free.

    ``work`` (6, size) keeps what ``path_gradient`` needs. Its rows 0 to 4 are u, the limit, the
    limit's hazard, the derivative of u in log(Phi(w) Phi(limit)), and the score's hazard.
    """
    total, size = 0.0, a.size
    for k in range(size):
        score = scores[k] if k < size - 1 else 0.0
        if signs[k] == 0:
            work[0, k] = score
            continue
        centre = a[k]
        for j in range(k):
            centre += factor[k, j] * work[0, j]
        limit = signs[k] * centre / factor[k, k]
        log_p, hazard = log_ndtr(limit)
        total += log_p
        work[1, k], work[2, k], work[3, k], work[4, k] = limit, hazard, 0.0, 0.0
        if k < size - 1:
            log_u, work[4, k] = log_ndtr(score)
            drawn = ndtri_exp(log_u + log_p)
            work[0, k] = -signs[k] * drawn
            work[3, k] = -signs[k] / log_ndtr(drawn)[1]
    return total


@jit
def path_gradient(
    signs: Array, factor: Array, work: Array, weight: float, d_a: Array, d_factor: Array
) -> None:
    """Add ``weight`` times the last path's gradient. ``work[5]`` receives that in the scores."""
    size = signs.size
    for k in range(size):
        work[5, k] = 0.0
    for k in range(size - 1, -1, -1):
        if signs[k] == 0:
            continue
        d_log = work[5, k] * work[3, k]
        work[5, k] = d_log * work[4, k]
        d_limit = (weight + d_log) * work[2, k] / factor[k, k]
        d_centre = d_limit * signs[k]
        d_a[k] += d_centre
        d_factor[k * size + k] -= d_limit * work[1, k]
        for j in range(k):
            d_factor[k * size + j] += d_centre * work[0, j]
            work[5, j] += d_centre * factor[k, j]


@jit
def orthant(
    a: Array, signs: Array, factor: Array, rule: Array, work: Array, d_a: Array, d_factor: Array
) -> float:
    """The orthant's log-probability. Writes its derivatives to ``d_a`` and ``d_factor``.

    ``rule`` is (nodes, size), flattened: in each row the scores, then the log-weight.
    """
    size = a.size
    base, mass = -np.inf, 0.0
    d_a[:] = 0.0
    d_factor[:] = 0.0
    for start in range(0, rule.size, size):
        scores = rule[start : start + size]
        value = path_weight(a, signs, factor, scores, work) + rule[start + size - 1]
        if value > base + 200.0:
            rescale = math.exp(base - value)
            base, mass = value, mass * rescale
            _scale(d_a, rescale)
            _scale(d_factor, rescale)
        weight = math.exp(value - base)
        mass += weight
        path_gradient(signs, factor, work, weight, d_a, d_factor)
    _scale(d_a, 1.0 / mass)
    _scale(d_factor, 1.0 / mass)
    return base + math.log(mass)


@jit
def _scale(values: Array, by: float) -> None:
    for i in range(values.size):
        values[i] *= by
