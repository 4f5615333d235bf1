"""The mean cell probabilities of a multinomial whose three logits lie on a chain of scores.

A function of the next score is averaged at its conditional quantiles, and read off a fixed grid
by interpolation. Unlike a sum over the copula's density, that holds however tight the copula is.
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
    """Share each target's weight among the nodes around it, as Lagrange's interpolation does."""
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
    """For each tau, the matrix that averages values at the next score given this one."""
    rule = rules.hermite(1, 12)
    given, e = (x.ravel() for x in np.meshgrid(GRID, rule.points, indexing="ij"))
    targets = conditional_score(copula, tau, given, e).reshape(len(tau), GRID.size, -1)
    return _spread(targets, np.exp(rule.log_weights))


@jit
def _softmax_means(start: Array, first: Array, second: Array, odds: Array) -> Array:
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
    """The means of three cells, whose ``logits`` on ``GRID`` come in the chain's order.

    ``first`` and ``second`` lead from each to the next. ``ranks`` is each cell's turn at
    breaking the stick, or None if the logits are against a reference cell.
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
