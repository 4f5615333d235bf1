"""A covariance matrix as d standard deviations, then its partial correlations' positions.

The matrix is diag(sd) L L' diag(sd), with L as in ``correlations``. A partial correlation c has
the *position* (c + 1) / 2, in (0, 1).
"""

import numpy as np

from .compiled.jit import jit
from .correlations import factor_and_adjoint, factor_of, partials_of_singular
from .types import Array


@jit
def root_and_adjoint(x: Array, first: int, d: int, d_root: Array, gradient: Array) -> Array:
    """Return the root diag(sd) L, (d, d), of the matrix whose parameters start at ``x[first]``.

    ``d_root`` (d, d) is a function's derivatives in the root. Those in the parameters are added to
    ``gradient``, which has the shape of ``x``.
    """
    pairs = d * (d - 1) // 2
    # One spare element, so that a single partial correlation is not taken for a chain's tau.
    positions, d_positions = np.zeros(pairs + 1), np.zeros(pairs + 1)
    d_factor = np.zeros((d, d))
    for k in range(pairs):
        positions[k] = x[first + d + k]
    for i in range(d):
        for j in range(i + 1):
            d_factor[i, j] = d_root[i, j] * x[first + i]
    root = factor_and_adjoint(positions, d, d_factor, d_positions)
    for k in range(pairs):
        gradient[first + d + k] += d_positions[k]
    for i in range(d):
        for j in range(i + 1):
            gradient[first + i] += d_root[i, j] * root[i, j]
            root[i, j] *= x[first + i]
    return root


def correlation_matrices(positions: Array, d: int) -> Array:
    """L L', (rows, d, d), from positions (rows, d (d - 1) / 2)."""
    factor = factor_of(2 * positions - 1, d) if d > 1 else np.ones((len(positions), 1, 1))
    return factor @ factor.transpose(0, 2, 1)


def positions_of(correlation: Array) -> Array:
    """The positions of one correlation matrix, which may be singular."""
    return (partials_of_singular(correlation) + 1) / 2
