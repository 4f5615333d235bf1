"""The mean cell probabilities of a multinomial whose three logits lie on a chain of scores.

A function of the next score is averaged at its conditional quantiles, and read off a fixed grid
by interpolation. Unlike a sum over the copula's density, that holds however tight the copula is.

On ``GRID``, of G nodes, E[f(z_j+1) | z_j] is T f for a (G, G) matrix T. With the normal weights w::

    E f(z_1, z_2, z_3) = sum_ijk w[i] T_1[i, j] T_2[j, k] f[i, j, k]
"""

import math

import numpy as np
from scipy import special

from ..compiled.jit import jit
from ..quadrature import rules
from ..types import Array
from .copulas import conditional_score

GRID = np.linspace(-4.8, 4.8, 25)
_WEIGHTS = np.exp(-0.5 * GRID**2) / np.exp(-0.5 * GRID**2).sum()
_STENCIL = 6
_DIVISORS = np.array(
    [math.prod(a - b for b in range(_STENCIL) if b != a) for a in range(_STENCIL)], dtype=float
)


@jit
def _spread(targets: Array, weights: Array) -> Array:
    """Share each target's weight among the nodes around it, as Lagrange's interpolation does.

    ``targets`` is (draws, G, nodes), ``weights`` (nodes,), and the result (draws, G, G).
    """
    matrices, step = np.zeros((len(targets), GRID.size, GRID.size)), GRID[1] - GRID[0]
    for draw in range(len(targets)):
        for i in range(GRID.size):
            for q in range(weights.size):
                at = min(max((targets[draw, i, q] - GRID[0]) / step, 0.0), GRID.size - 1.0)
                first = min(max(int(at) - _STENCIL // 2 + 1, 0), GRID.size - _STENCIL)
                for a in range(_STENCIL):
                    share = weights[q] / _DIVISORS[a]
                    for b in range(_STENCIL):
                        share *= 1.0 if b == a else at - first - b
                    matrices[draw, i, first + a] += share
    return matrices


def transitions(copula: str, tau: Array) -> Array:
    """T, (draws, G, G), for ``tau`` (draws,)."""
    rule = rules.hermite(1, 12)
    given, e = (x.ravel() for x in np.meshgrid(GRID, rule.points, indexing="ij"))
    targets = conditional_score(copula, tau, given, e).reshape(len(tau), GRID.size, -1)
    return _spread(targets, np.exp(rule.log_weights))


@jit
def _softmax_means(start: Array, first: Array, second: Array, odds: Array) -> Array:
    """E[odds_j / (1 + sum(odds))], (draws, 3), for ``odds`` (draws, 3, G)."""
    means = np.zeros((len(odds), 3))
    for draw in range(len(odds)):
        for i in range(GRID.size):
            for j in range(GRID.size):
                weight = start[i] * first[draw, i, j]
                if abs(weight) < 1e-10:
                    continue
                base, plain, last = 1.0 + odds[draw, 0, i] + odds[draw, 1, j], 0.0, 0.0
                for k in range(GRID.size):
                    term = second[draw, j, k] / (base + odds[draw, 2, k])
                    plain, last = plain + term, last + term * odds[draw, 2, k]
                means[draw, 0] += weight * plain * odds[draw, 0, i]
                means[draw, 1] += weight * plain * odds[draw, 1, j]
                means[draw, 2] += weight * last
    return means


def cell_means(first: Array, second: Array, logits: Array, ranks: Array | None) -> Array:
    """The means (draws, 3) of three cells, whose ``logits`` (draws, 3, G) are in the chain's order.

    ``first`` and ``second`` are T_1 and T_2. ``ranks`` is each cell's place in the order of
    stick-breaking, or None if the logits are against a reference cell.
    """
    if ranks is None:
        return _softmax_means(_WEIGHTS, first, second, np.exp(np.minimum(logits, 300.0)))
    taken, means = special.expit(logits), []
    for rank in ranks:
        turn = ranks[:, None]
        factors = np.where(turn == rank, taken, np.where(turn < rank, 1 - taken, 1.0))[..., None]
        onward = first @ (factors[:, 1] * (second @ factors[:, 2]))
        means.append((factors[:, 0] * onward)[..., 0] @ _WEIGHTS)
    return np.column_stack(means)


def compile_ahead() -> None:
    step = transitions("normal", np.zeros(1))
    cell_means(step, step, np.zeros((1, 3, GRID.size)), None)
