"""Normal orthant probabilities under any correlation matrix, by sequential conditioning.

This is the construction of Geweke, Hajivassiliou and Keane. Each variable is drawn inside its
half-line given those before, from a standard normal score. NUTS samples the scores, and
``orthant`` integrates them out.
"""

import math

import numpy as np

from ..compiled.jit import jit
from ..links import log_ndtr, ndtri_exp
from ..types import Array


@jit
def cholesky_of_partials(partials: Array, size: int) -> Array:
    """The Cholesky factor with these canonical partial correlations, in upper-triangle order."""
    factor = np.zeros((size, size))
    for k in range(size):
        factor[k, k] = 1.0
    i = 0
    for j in range(size):
        for k in range(j + 1, size):
            factor[k, j] = partials[i] * factor[k, k]
            factor[k, k] *= math.sqrt(1.0 - partials[i] ** 2)
            i += 1
    return factor


@jit
def pull_back_partials(partials: Array, factor: Array, in_factor: Array, out: Array) -> None:
    """Turn derivatives in the factor (flattened) into derivatives in the partial correlations."""
    size = factor.shape[0]
    i = 0
    for j in range(size):
        for k in range(j + 1, size):
            remaining, later = 0.0, 0.0
            for m in range(j, k + 1):
                remaining += factor[k, m] ** 2
                if m > j:
                    later += in_factor[k * size + m] * factor[k, m]
            own = in_factor[k * size + j] * math.sqrt(remaining)
            out[i] = own - later * partials[i] / (1.0 - partials[i] ** 2)
            i += 1


def partials_of(correlation: Array) -> Array:
    """The canonical partial correlations of a positive-definite correlation matrix."""
    factor = np.linalg.cholesky(correlation)
    remaining = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
    columns, rows = np.triu_indices(len(factor), 1)
    return factor[rows, columns] / remaining[rows, columns]


@jit
def path(a: Array, signs: Array, factor: Array, scores: Array, work: Array) -> float:
    """The log-weight of one path into the orthant ``signs * (a + e) > 0``.

    A sign of 0 leaves a variable free. ``work`` (6 rows) keeps what ``path_gradient`` needs.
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
    signs: Array, factor: Array, work: Array, weight: float, in_a: Array, in_factor: Array
) -> None:
    """Add ``weight`` times the last path's gradient. ``work[5]`` receives that in the scores."""
    size = signs.size
    for k in range(size):
        work[5, k] = 0.0
    for k in range(size - 1, -1, -1):
        if signs[k] == 0:
            continue
        in_log = work[5, k] * work[3, k]
        work[5, k] = in_log * work[4, k]
        in_limit = (weight + in_log) * work[2, k] / factor[k, k]
        in_centre = in_limit * signs[k]
        in_a[k] += in_centre
        in_factor[k * size + k] -= in_limit * work[1, k]
        for j in range(k):
            in_factor[k * size + j] += in_centre * work[0, j]
            work[5, j] += in_centre * factor[k, j]


@jit
def orthant(
    a: Array, signs: Array, factor: Array, rule: Array, work: Array, in_a: Array, in_factor: Array
) -> float:
    """The orthant's log-probability and gradient. A row of ``rule`` is scores, then log-weight."""
    size = a.size
    base, mass = -np.inf, 0.0
    in_a[:] = 0.0
    in_factor[:] = 0.0
    for start in range(0, rule.size, size):
        value = path(a, signs, factor, rule[start : start + size], work) + rule[start + size - 1]
        if value > base + 200.0:
            rescale = math.exp(base - value)
            base, mass = value, mass * rescale
            _scale(in_a, rescale)
            _scale(in_factor, rescale)
        weight = math.exp(value - base)
        mass += weight
        path_gradient(signs, factor, work, weight, in_a, in_factor)
    _scale(in_a, 1.0 / mass)
    _scale(in_factor, 1.0 / mass)
    return base + math.log(mass)


@jit
def _scale(values: Array, by: float) -> None:
    for i in range(values.size):
        values[i] *= by
