"""Correlation matrices from canonical partial correlations (Lewandowski et al. 2009), and back.

For j < i, let c[j, i] be the correlation of variables j and i given those before j. Any values in
(-1, 1) give a correlation matrix R = L L', whose lower Cholesky factor is::

    L[i, j] = c[j, i] prod_{k < j} sqrt(1 - c[k, i]^2)
    L[i, i] = prod_{k < i} sqrt(1 - c[k, i]^2)

Partial and plain correlations are both listed in the order of the upper triangle, row by row:
``pairs = size (size - 1) / 2`` numbers.
"""

import math
from typing import Any

import numpy as np

from .compiled.jit import inline, jit
from .types import Array


def factor_of(partials: Any, size: int, xp: Any = np) -> Any:
    """L, (rows, size, size), from partials (rows, pairs). ``xp`` is NumPy or PyTensor."""
    first, second = np.triu_indices(size, 1)
    # Put each partial at [second, first] of a matrix, by a product that both libraries have.
    place = np.zeros((len(first), size * size))
    place[np.arange(len(first)), second * size + first] = 1.0
    lower = (partials @ place).reshape((-1, size, size))
    log_remaining = xp.log(xp.maximum(1 - lower**2, np.finfo(float).tiny))
    return (lower + np.eye(size)) * xp.exp(0.5 * log_remaining @ np.triu(np.ones((size, size)), 1))


def correlations_of(partials: Any, size: int, xp: Any = np) -> Any:
    """The upper triangle of R, in the shape of ``partials``: (pairs,) or (rows, pairs)."""
    first, second = np.triu_indices(size, 1)
    factor = factor_of(partials, size, xp)
    rho = (factor[:, first] * factor[:, second]).sum(axis=-1)
    return rho if partials.ndim == 2 else rho[0]


def matrix_of(rho: Array, size: int) -> Array:
    """R, (size, size), from its upper triangle (pairs,)."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = rho
    return upper + upper.T + np.eye(size)


def partials_of(correlation: Array) -> Array:
    """The partials (pairs,) of a positive-definite R: c[j, i] = L[i, j] / |L[i, j:]|."""
    factor = np.linalg.cholesky(correlation)
    remaining = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
    first, second = np.triu_indices(len(factor), 1)
    return factor[second, first] / remaining[second, first]


def partials_of_singular(matrix: Array) -> Array:
    """Partials strictly inside (-1, 1), of a matrix that may be singular or a rounding past it."""
    values, vectors = np.linalg.eigh(matrix)
    return partials_of((vectors * np.maximum(values, 1e-11)) @ vectors.T)


@jit
def cholesky_of_partials(partials: Array, size: int) -> Array:
    """L, (size, size), from partials (pairs,)."""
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
def partials_adjoint(partials: Array, factor: Array, d_factor: Array, out: Array) -> None:
    """Write the derivatives in the partials to ``out`` (pairs,), from those in L (flattened)."""
    size = factor.shape[0]
    i = 0
    for j in range(size):
        for k in range(j + 1, size):
            remaining, later = 0.0, 0.0
            for m in range(j, k + 1):
                remaining += factor[k, m] ** 2
                if m > j:
                    later += d_factor[k * size + m] * factor[k, m]
            direct = d_factor[k * size + j] * math.sqrt(remaining)
            out[i] = direct - later * partials[i] / (1.0 - partials[i] ** 2)
            i += 1


@inline
def _chain_factor(tau: Array, factor: Array, d_factor: Array, gradient: Array) -> None:
    """Write L for a Markov chain, and add to ``gradient``. Overwrites ``d_factor``.

    Neighbours correlate by rho = sin(pi tau / 2), so L[i, :i] = rho L[i - 1, :i] and
    L[i, i] = sqrt(1 - rho^2).
    """
    for i in range(1, len(factor)):
        angle = 0.5 * math.pi * tau[i - 1]
        rho, factor[i, i] = math.sin(angle), math.cos(angle)
        for j in range(i):
            factor[i, j] = rho * factor[i - 1, j]
    for i in range(len(factor) - 1, 0, -1):
        rho, d_rho = math.sin(0.5 * math.pi * tau[i - 1]), 0.0
        for j in range(i):
            d_rho += d_factor[i, j] * factor[i - 1, j]
            d_factor[i - 1, j] += d_factor[i, j] * rho
        gradient[i - 1] += 0.5 * math.pi * (d_rho * factor[i, i] - d_factor[i, i] * rho)


@jit
def factor_and_adjoint(dependence: Array, d: int, d_factor: Array, gradient: Array) -> Array:
    """Return L, (d, d), and add to ``gradient`` the derivatives that ``d_factor`` implies.

    ``dependence`` is the d - 1 Kendall's taus of a Markov chain, or else the *positions*
    (c + 1) / 2 of all the partials. ``gradient`` has its shape. For L alone, give zeros as
    ``d_factor``.
    """
    factor = np.zeros((d, d))
    factor[0, 0] = 1.0
    if dependence.size == d - 1:
        _chain_factor(dependence, factor, d_factor, gradient)
        return factor
    for i in range(1, d):
        remaining = 1.0
        for j in range(i):
            partial = 2.0 * dependence[j * (2 * d - j - 3) // 2 + i - 1] - 1.0
            factor[i, j] = partial * remaining
            remaining *= math.sqrt(1.0 - partial * partial)
        factor[i, i] = remaining
        later, squares = d_factor[i, i] * remaining, remaining**2
        for j in range(i - 1, -1, -1):
            at = j * (2 * d - j - 3) // 2 + i - 1
            partial, squares = 2.0 * dependence[at] - 1.0, squares + factor[i, j] ** 2
            direct = d_factor[i, j] * math.sqrt(squares)
            gradient[at] += 2.0 * (direct - later * partial / (1.0 - partial * partial))
            later += d_factor[i, j] * factor[i, j]
    return factor
