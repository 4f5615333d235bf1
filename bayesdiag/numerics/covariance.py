"""A covariance matrix as standard deviations, then partial correlations moved to (0, 1)."""

import numpy as np

from .compiled.jit import jit
from .correlations import factor_back, factor_of, partials_of_singular
from .types import Array


@jit
def root_back(x: Array, first: int, d: int, in_root: Array, gradient: Array) -> Array:
    """The Cholesky factor of the matrix at ``x[first:]``. Adds ``in_root`` back to ``gradient``."""
    pairs = d * (d - 1) // 2
    # One spare element, so that a single partial correlation is not taken for a chain's tau.
    positions, in_positions = np.zeros(pairs + 1), np.zeros(pairs + 1)
    in_factor = np.zeros((d, d))
    for k in range(pairs):
        positions[k] = x[first + d + k]
    for i in range(d):
        for j in range(i + 1):
            in_factor[i, j] = in_root[i, j] * x[first + i]
    root = factor_back(positions, d, in_factor, in_positions)
    for k in range(pairs):
        gradient[first + d + k] += in_positions[k]
    for i in range(d):
        for j in range(i + 1):
            gradient[first + i] += in_root[i, j] * root[i, j]
            root[i, j] *= x[first + i]
    return root


def correlation_matrices(positions: Array, d: int) -> Array:
    """One matrix for each row of positions."""
    factor = factor_of(2 * positions - 1, d) if d > 1 else np.ones((len(positions), 1, 1))
    return factor @ factor.transpose(0, 2, 1)


def positions_of(correlation: Array) -> Array:
    return (partials_of_singular(correlation) + 1) / 2
