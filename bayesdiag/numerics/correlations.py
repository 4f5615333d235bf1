"""Correlation matrices from canonical partial correlations (Lewandowski et al. 2009), and back.

Both are listed in the order of the upper triangle, row by row.
"""

import math
from typing import Any

import numpy as np

from .compiled.jit import inline, jit
from .types import Array


def factor_of(partials: Any, size: int, xp: Any = np) -> Any:
    """The Cholesky factor for each row of partials, under NumPy or PyTensor."""
    first, second = np.triu_indices(size, 1)
    # Put each partial at [second, first] of a matrix, by a product that both libraries have.
    place = np.zeros((len(first), size * size))
    place[np.arange(len(first)), second * size + first] = 1.0
    lower = (partials @ place).reshape((-1, size, size))
    log_rest = xp.log(xp.maximum(1 - lower**2, np.finfo(float).tiny))
    return (lower + np.eye(size)) * xp.exp(0.5 * log_rest @ np.triu(np.ones((size, size)), 1))


def correlations_of(partials: Any, size: int, xp: Any = np) -> Any:
    first, second = np.triu_indices(size, 1)
    factor = factor_of(partials, size, xp)
    rho = (factor[:, first] * factor[:, second]).sum(axis=-1)
    return rho if partials.ndim == 2 else rho[0]


def matrix_of(rho: Array, size: int) -> Array:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = rho
    return upper + upper.T + np.eye(size)


def partials_of_singular(matrix: Array) -> Array:
    """Partials strictly inside (-1, 1), of a matrix that may be singular or a rounding past it."""
    values, vectors = np.linalg.eigh(matrix)
    factor = np.linalg.cholesky((vectors * np.maximum(values, 1e-11)) @ vectors.T)
    remaining = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
    first, second = np.triu_indices(len(matrix), 1)
    return factor[second, first] / remaining[second, first]


@inline
def _chain_back(tau: Array, factor: Array, in_factor: Array, gradient: Array) -> None:
    for i in range(1, len(factor)):
        angle = 0.5 * math.pi * tau[i - 1]
        rho, factor[i, i] = math.sin(angle), math.cos(angle)
        for j in range(i):
            factor[i, j] = rho * factor[i - 1, j]
    for i in range(len(factor) - 1, 0, -1):
        rho, in_rho = math.sin(0.5 * math.pi * tau[i - 1]), 0.0
        for j in range(i):
            in_rho += in_factor[i, j] * factor[i - 1, j]
            in_factor[i - 1, j] += in_factor[i, j] * rho
        gradient[i - 1] += 0.5 * math.pi * (in_rho * factor[i, i] - in_factor[i, i] * rho)


@jit
def factor_back(dependence: Array, d: int, in_factor: Array, gradient: Array) -> Array:
    """The Cholesky factor of the scores' correlation. Passes ``in_factor`` back to ``gradient``.

    ``dependence`` is a chain's taus, or else canonical partial correlations moved to (0, 1).
    """
    factor = np.zeros((d, d))
    factor[0, 0] = 1.0
    if dependence.size == d - 1:
        _chain_back(dependence, factor, in_factor, gradient)
        return factor
    for i in range(1, d):
        remaining = 1.0
        for j in range(i):
            partial = 2.0 * dependence[j * (2 * d - j - 3) // 2 + i - 1] - 1.0
            factor[i, j] = partial * remaining
            remaining *= math.sqrt(1.0 - partial * partial)
        factor[i, i] = remaining
        later, squares = in_factor[i, i] * remaining, remaining**2
        for j in range(i - 1, -1, -1):
            at = j * (2 * d - j - 3) // 2 + i - 1
            partial, squares = 2.0 * dependence[at] - 1.0, squares + factor[i, j] ** 2
            own = in_factor[i, j] * math.sqrt(squares)
            gradient[at] += 2.0 * (own - later * partial / (1.0 - partial * partial))
            later += in_factor[i, j] * factor[i, j]
    return factor
