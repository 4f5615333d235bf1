"""Variables in which NUTS sees no curved ridge, however large a study is.

A chain's counts roughly measure two things, whatever theta is: the logit a at its own mean
threshold, and the log of the logit's slope. So the effects b = L z have normal likelihoods::

    scale      v ~ T = -log_scale - log slope               precision: that of the log slope
    location   u ~ T = +-(a exp(v) + mean h / s) - mu       precision: that of a, over exp(2 v)

A first pass takes T as linear in v, and draws the scales' z from the normal margin that results. A
second draws the locations' z given the true v. NUTS moves the standard normal numbers e of both
draws. The Jacobian is exact, so the approximation changes efficiency and never the posterior.
"""

import math

import numpy as np
from scipy import special

from ....numerics.compiled.jit import inline
from ....numerics.compiled.kernel import call
from ....numerics.compiled.memory import floats, inner, ints, scratch, vector
from ....numerics.compiled.slots import Slots, require, takes
from ....numerics.transforms import constrain_one
from ....numerics.types import Array
from .kernel import SIZES, STARTS, VALUES, X, check_table, expanded, to_theta

_DENSITY, _FIRST, _RANGES, _CHAINS, _SHARES = range(VALUES + 1, VALUES + 6)


def rough_chain(h: Array, positives: Array, n: int, usual_slope: float) -> tuple[Array, Array]:
    """(log slope, its precision, a, its precision, mean h), and each threshold's share of that."""
    p = (positives + 0.5) / (n + 1)
    shares = p * (1 - p) / (p @ (1 - p))
    logit, apart = shares @ special.logit(p), h - shares @ h
    # Where the thresholds are few or close, the slope stays near the usual one.
    weights = n * (p @ (1 - p)) / len(p) * shares * apart * usual_slope**2
    slope = max((usual_slope - weights @ special.logit(p)) / (1 + weights @ apart), usual_slope / 5)
    p = special.expit(logit - slope * apart)
    cells = np.maximum(-np.diff(p, prepend=1, append=0), 1e-12)
    of_slope, of_logit = (
        n * np.sum(np.diff(p * (1 - p) * move, prepend=0, append=0) ** 2 / cells)
        for move in (slope * apart, 1)
    )
    return np.array([np.log(slope), of_slope, logit, of_logit, shares @ h]), shares


def _check(slots: Slots) -> None:
    p, size, n = check_table(slots)
    first = slots.counts(_FIRST, 1)[0]
    require(p <= first <= slots.size - size * n, "the effects follow the parameters")
    slots.kernel(_DENSITY, slots.size)
    slots.floats(_RANGES, 2 * p)
    slots.floats(_CHAINS, 10 * n)
    slots.floats(_SHARES, slots.floats(X).size - 1)


@inline
def _observe(
    handle: int, i: int, full: Array, L: Array, h: Array, z: Array, second: int, R: Array
) -> None:
    """Write a row for each effect: T, z's coefficients (4), precision, and T's slopes (3).

    Those slopes are in v, the log scale and the power. ``z`` starts with a constant -1.
    """
    chains, shares, starts = floats(handle, _CHAINS), floats(handle, _SHARES), ints(handle, STARTS)
    for g in range(2):
        at, sign, v, u = 5 * (2 * i + g), 1 - 2 * g, R[g], R[2 + g]
        v[7], v[8] = -1.0, floats(handle, X)[-1] * chains[at + 4]
        v[0], v[5] = full[4] * v[8] - full[2 + g] - chains[at], chains[at + 1] * (1 - second)
        stretch = math.exp(L[g, 0] * z[1] + L[g, 1] * z[2]) if second else 1.0
        rate = sign * math.exp(-full[2 + g])
        for k in range(starts[2 * i + g], starts[2 * i + g + 1]):
            u[7] -= rate * shares[k] * h[k, 0]
            u[8] += rate * shares[k] * h[k, 1]
        u[6] = sign * chains[at + 2] * stretch
        u[0], u[5] = u[6] - u[7] - full[g], chains[at + 3] / stretch**2
        for k in range(4):
            v[1 + k], u[1 + k] = L[g, k], L[2 + g, k] - (1 - second) * u[6] * L[g, k]


@inline
def _eliminate(R: Array, E: Array) -> None:
    """Write the lower triangle of I + R'WR, and then make row j that of z_j given those before."""
    for a in range(1, 5):
        for b in range(a + 1):
            E[a, b] = 1.0 * (a == b)
            for o in range(4):
                E[a, b] += R[o, 5] * R[o, a] * R[o, b]
    for j in range(4, 1, -1):
        for a in range(1, j):
            for b in range(a + 1):
                E[a, b] -= E[j, a] * E[j, b] / E[j, j]


@inline
def _eliminate_adjoint(R: Array, E: Array, d_E: Array, d_R: Array) -> None:
    for j in range(2, 5):
        for a in range(1, j):
            for b in range(a + 1):
                part = d_E[a, b] / E[j, j]
                d_E[j, a] -= part * E[j, b]
                d_E[j, b] -= part * E[j, a]
                d_E[j, j] += part * E[j, a] * E[j, b] / E[j, j]
    for a in range(1, 5):
        for b in range(a + 1):
            for o in range(4):
                d_R[o, 5] += d_E[a, b] * R[o, a] * R[o, b]
                d_R[o, a] += d_E[a, b] * R[o, 5] * R[o, b]
                d_R[o, b] += d_E[a, b] * R[o, 5] * R[o, a]


@takes(_check)
def straightened(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    (p, size), ranges, n = (
        ints(handle, SIZES)[:2],
        floats(handle, _RANGES),
        floats(handle, VALUES).size,
    )
    theta, slope, d_theta = scratch((p,)), scratch((p,)), scratch((p,))
    for a in range(p):
        theta[a], slope[a], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
    (full, L, h), moved, total = expanded(handle, theta), x.copy(), 0.0
    rows, matrices, z = np.zeros((n, 2, 4, 9)), np.zeros((n, 2, 5, 5)), np.zeros((n, 5))
    # Without effects on the scales, there is only the second pass.
    first, passes = ints(handle, _FIRST)[0] + size - 5, size // 2
    for i in range(n):
        z[i, 0] = -1.0
        for second in range(2 - passes, 2):
            R, E = rows[i, second], matrices[i, second]
            _observe(handle, i, full, L, h, z[i], second, R)
            _eliminate(R, E)
            for j in range(2 * second + 1, 2 * second + 3):
                z[i, j] = x[first + size * i + j] / math.sqrt(E[j, j])
                for k in range(j):
                    z[i, j] -= E[j, k] * z[i, k] / E[j, j]
                moved[first + size * i + j] = z[i, j]
            total -= 0.5 * math.log(E[j, j] * E[j - 1, j - 1])
    total += call(inner(handle, _DENSITY), moved, gradient)
    d_full, d_root = np.zeros(15), np.zeros((4, 4))
    d_z, d_E, d_R = scratch((5,)), scratch((5, 5)), scratch((4, 6))
    for i in range(n):
        for j in range(5 - size, 5):
            d_z[j] = gradient[first + size * i + j]
        for second in range(1, 1 - passes, -1):
            R, E, d_E[:], d_R[:] = rows[i, second], matrices[i, second], 0.0, 0.0
            for j in range(2 * second + 2, 2 * second, -1):
                at = first + size * i + j
                gradient[at] = d_z[j] / math.sqrt(E[j, j])
                d_E[j, j] = (0.5 * x[at] * gradient[at] - d_z[j] * z[i, j] - 0.5) / E[j, j]
                for k in range(j):
                    d_E[j, k] = -d_z[j] * z[i, k] / E[j, j]
                    d_z[k] -= d_z[j] * E[j, k] / E[j, j]
            _eliminate_adjoint(R, E, d_E, d_R)
            for g in range(2):
                u = 2 + g
                d_full[g] -= d_R[u, 0]
                d_full[2 + g] += d_R[g, 0] * R[g, 7] + d_R[u, 0] * R[u, 7]
                d_full[4] += d_R[g, 0] * R[g, 8] + d_R[u, 0] * R[u, 8]
                d_v = second * (d_R[u, 0] * R[u, 6] - 2 * d_R[u, 5] * R[u, 5])
                for k in range(4):
                    d_root[u, k] += d_R[u, 1 + k]
                    d_root[g, k] += d_R[g, 1 + k] - (1 - second) * R[u, 6] * d_R[u, 1 + k]
                for k in range(2):
                    d_root[g, k] += d_v * z[i, 1 + k]
                    d_z[1 + k] += d_v * L[g, k]
    to_theta(handle, full, d_full, d_root, d_theta)
    for a in range(p):
        gradient[a] += slope[a] * d_theta[a]
    return total
