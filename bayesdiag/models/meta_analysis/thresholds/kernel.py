"""The likelihood of ``logits.py`` by hand, whose integral is some forty times the quicker.

A *chain* is one group of one study. With a_k the logit of a positive result at its k-th threshold,
p = expit(a), and y_k subjects between thresholds k - 1 and k::

    log L = sum_k [y_(k+1) log p_k + y_k log(1 - p_k)] + sum_(k>1) y_k log(1 - exp(a_k - a_(k-1)))

The second sum, of the gaps, is free of the locations. Every structure is computed as the full one,
from ``full``: mu (2), log_scale (2), power, sds (4) and the partial correlations' positions (6).
"""

import math

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.memory import floats, ints, scratch, vector
from ....numerics.compiled.slots import Slots, require, takes
from ....numerics.covariance import root_and_adjoint
from ....numerics.types import Array

# PLACES has where each of ``full`` is in theta, or -1; SIZES has those of theta and of z.
PLACES, SIZES, STARTS, X, COUNTS, OUTER, INNER, VALUES = range(8)
_STEP = 0.02


def check_table(slots: Slots) -> tuple[int, int, int]:
    (p, size), x, n = slots.counts(SIZES, 2), slots.floats(X), slots.floats(VALUES).size
    require(size in (2, 4) and p <= slots.size, "a study has two or four effects")
    slots.ints(PLACES, 15, below=p, lowest=-1)
    slots.starts(STARTS, x.size - 1, 2 * n + 1)
    slots.floats(COUNTS, 2 * (x.size - 1))
    slots.floats(OUTER, width=3)
    slots.floats(INNER, width=3)
    return p, size, n


def _check_sampled(slots: Slots) -> None:
    p, size, n = check_table(slots)
    slots.argument(p + size * n)


@jit
def expanded(handle: int, theta: Array) -> tuple[Array, Array, Array]:
    """``full``, L, and for each threshold h and its derivative in the power."""
    places, x, full = ints(handle, PLACES), floats(handle, X), np.zeros(15)
    for i in range(15):
        full[i] = theta[places[i]] if places[i] >= 0 else 0.5 * (i > 8)
    h = np.empty((x.size - 1, 2))
    for k in range(len(h)):
        t = full[4] * x[k]
        ratio, slope = 1 + t / 2 + t * t / 6, 0.5 + t / 3
        if abs(t) > 1e-4:
            ratio = math.expm1(t) / t
            slope = (1 + (t - 1) * ratio) / t
        # The last of x is the direction's sign.
        h[k, 0], h[k, 1] = x[-1] * x[k] * ratio, x[-1] * x[k] ** 2 * slope
    return full, root_and_adjoint(full, 5, 4, np.zeros((4, 4)), np.zeros(15)), h


@jit
def to_theta(handle: int, full: Array, d_full: Array, d_root: Array, gradient: Array) -> None:
    root_and_adjoint(full, 5, 4, d_root, d_full)
    for i, place in enumerate(ints(handle, PLACES)):
        if place >= 0:
            gradient[place] += d_full[i]


@inline
def _gaps(handle: int, i: int, full: Array, L: Array, h: Array, z: Array, d: Array) -> float:
    """Study i's gaps. Sets d: derivatives in b (4), log_scale (2) and power; curvatures in u."""
    starts, y, total = ints(handle, STARTS), floats(handle, COUNTS), 0.0
    for a in range(9):
        d[a] = 0.0
    for g in range(2):
        rate = math.exp(-full[2 + g] - L[g, 0] * z[0] - L[g, 1] * z[1])
        for k in range(starts[2 * i + g] + 1, starts[2 * i + g + 1]):
            if y[2 * k] > 0:
                gap = rate * (h[k, 0] - h[k - 1, 0])
                share = -math.expm1(-gap)
                total, slope = total + y[2 * k] * math.log(share), y[2 * k] * (1 - share) / share
                d[4 + g] -= slope * gap
                d[6] += slope * rate * (h[k, 1] - h[k - 1, 1])
        d[g] = d[4 + g]
    return total


@inline
def _rest(handle: int, i: int, full: Array, L: Array, h: Array, z: Array, d: Array) -> float:
    """The first sum, for study i. Adds to d."""
    starts, y, total = ints(handle, STARTS), floats(handle, COUNTS), 0.0
    for g in range(2):
        shrink = (1 - 2 * g) * math.exp(-L[g, 0] * z[0] - L[g, 1] * z[1])
        u = L[2 + g, 0] * z[0] + L[2 + g, 1] * z[1] + L[2 + g, 2] * z[2] + L[2 + g, 3] * z[3]
        centre, rate = (full[g] + u) * shrink, abs(shrink) * math.exp(-full[2 + g])
        for k in range(starts[2 * i + g], starts[2 * i + g + 1]):
            a, n = centre - rate * h[k, 0], y[2 * k] + y[2 * k + 1]
            e = math.exp(-abs(a))
            total += y[2 * k + 1] * min(a, 0.0) - y[2 * k] * max(a, 0.0) - n * math.log(1 + e)
            larger = 1 / (1 + e)
            residual = y[2 * k + 1] - n * (larger if a > 0 else e * larger)
            d[g] -= residual * a
            d[2 + g] += residual * shrink
            d[4 + g] += residual * rate * h[k, 0]
            d[6] -= residual * rate * h[k, 1]
            d[7 + g] += n * e * (larger * shrink) ** 2
    return total


@inline
def _gather(weight: float, d: Array, z: Array, d_full: Array, d_root: Array) -> None:
    for a in range(5):
        d_full[a] += weight * d[2 + a]
    for a in range(4):
        for b in range(a + 1):
            d_root[a, b] += weight * d[a] * z[b]


@inline
def _newton(
    h00: float, h01: float, h11: float, g0: float, g1: float, C: Array
) -> tuple[float, float]:
    """H^-1 g, with H kept from being flat. Writes the upper triangle of C, where C C' = H^-1."""
    C[0] = 1 / math.sqrt(max(h00, 0.25))
    C[2] = 1 / math.sqrt(max(h11 - (h01 * C[0]) ** 2, 0.25))
    C[1] = -h01 * C[0] ** 2 * C[2]
    second = C[1] * g0 + C[2] * g1
    return C[0] ** 2 * g0 + C[1] * second, C[2] * second


@jit
def _laplace(handle: int, i: int, full: Array, L: Array, h: Array, z: Array, C: Array) -> float:
    """Move z[2:] to their mode given z[:2], and return Laplace's integral over them."""
    d, height, s2, s3 = scratch((9,)), -np.inf, 0.0, 0.0
    gaps = _gaps(handle, i, full, L, h, z, d)
    for _ in range(100):
        d[2] = d[3] = d[7] = d[8] = 0.0
        value = _rest(handle, i, full, L, h, z, d) - 0.5 * (z[2] ** 2 + z[3] ** 2)
        if not value > height - 1e-8:
            s2, s3 = s2 / 2, s3 / 2
            z[2], z[3] = z[2] - s2, z[3] - s3
            continue
        g2, g3 = L[2, 2] * d[2] + L[3, 2] * d[3] - z[2], L[3, 3] * d[3] - z[3]
        h22, h33 = 1 + L[2, 2] ** 2 * d[7] + L[3, 2] ** 2 * d[8], 1 + L[3, 3] ** 2 * d[8]
        height, (s2, s3) = value, _newton(h22, L[3, 2] * L[3, 3] * d[8], h33, g2, g3, C)
        if s2 * g2 + s3 * g3 < 1e-12:
            break
        z[2], z[3] = z[2] + s2, z[3] + s3
    return gaps + height + math.log(C[0] * C[2]) - 0.5 * (z[0] ** 2 + z[1] ** 2)


@jit
def _outer_mode(handle: int, i: int, full: Array, L: Array, h: Array, z: Array, C: Array) -> float:
    """Move z to the maximum of ``_laplace``, by Newton's method on differences. Returns that."""
    near, inner, f = scratch((4,)), scratch((3,)), scratch((5,))
    height, s0, s1 = -np.inf, 0.0, 0.0
    for _ in range(100):
        value = _laplace(handle, i, full, L, h, z, inner)
        if not value > height - 1e-3:
            s0, s1 = s0 / 2, s1 / 2
            z[0], z[1] = z[0] - s0, z[1] - s1
            continue
        for j, (a, b) in enumerate(((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1))):
            near[0], near[1], near[2], near[3] = z[0] + a * _STEP, z[1] + b * _STEP, z[2], z[3]
            f[j] = (_laplace(handle, i, full, L, h, near, inner) - value) / _STEP**2
        g0, g1 = (f[0] - f[1]) * _STEP / 2, (f[2] - f[3]) * _STEP / 2
        height, (s0, s1) = value, _newton(-f[0] - f[1], f[0] + f[2] - f[4], -f[2] - f[3], g0, g1, C)
        limit = min(1.0, 2 / math.hypot(s0, s1))
        s0, s1 = limit * s0, limit * s1
        z[0], z[1] = z[0] + s0, z[1] + s1
        if not s0 * g0 + s1 * g1 > 1e-5:
            break
    return height


@takes(check_table)
def marginal(handle: int, x_address: int, gradient_address: int) -> float:
    """Quadrature over the scales' effects, and at each node over the locations' given those.

    Each rule is rows of a node (2) and its log weight over phi. The gradient is Fisher's.
    """
    full, L, h = expanded(handle, vector(handle, x_address))
    outer, inner, values = floats(handle, OUTER), floats(handle, INNER), floats(handle, VALUES)
    mode, centre, z, C, D = np.zeros(4), np.zeros(4), np.zeros(4), np.zeros(3), np.zeros(3)
    gaps, d, d_full, d_root = np.zeros(9), np.zeros(9), np.zeros(15), np.zeros((4, 4))
    own_full, own_root, total = np.zeros(5), np.zeros((4, 4)), 0.0
    for i in range(values.size):
        mode[:], own_full[:], own_root[:], integral = 0.0, 0.0, 0.0, 0.0
        top = _outer_mode(handle, i, full, L, h, mode, C)
        for p in range(0, outer.size, 3):
            z[0] = centre[0] = mode[0] + C[0] * outer[p] + C[1] * outer[p + 1]
            z[1] = centre[1] = mode[1] + C[2] * outer[p + 1]
            centre[2], centre[3] = mode[2], mode[3]
            if not _laplace(handle, i, full, L, h, centre, D) + outer[p + 2] > top - 25:
                continue
            base = (
                _gaps(handle, i, full, L, h, z, gaps) + outer[p + 2] + math.log(D[0] * D[2]) - top
            )
            for q in range(0, inner.size, 3):
                z[2] = centre[2] + D[0] * inner[q] + D[1] * inner[q + 1]
                z[3] = centre[3] + D[2] * inner[q + 1]
                for a in range(9):
                    d[a] = gaps[a]
                log_prior = -0.5 * (z[0] ** 2 + z[1] ** 2 + z[2] ** 2 + z[3] ** 2)
                weight = math.exp(
                    base + inner[q + 2] + log_prior + _rest(handle, i, full, L, h, z, d)
                )
                integral += weight
                _gather(weight, d, z, own_full, own_root)
        values[i] = term = top + math.log(integral * C[0] * C[2])
        total += term
        for a in range(5):
            d_full[a] += own_full[a] / integral
        for a in range(16):
            d_root[a // 4, a % 4] += own_root[a // 4, a % 4] / integral
    to_theta(handle, full, d_full, d_root, vector(handle, gradient_address))
    return total if math.isfinite(total) else -np.inf


@takes(_check_sampled)
def sampled(handle: int, x_address: int, gradient_address: int) -> float:
    """Of theta and every study's z. Writes each study's term to VALUES."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    (full, L, h), values, (p, size) = (
        expanded(handle, x),
        floats(handle, VALUES),
        ints(handle, SIZES)[:2],
    )
    z, d, d_full, d_root, total = scratch((4,)), scratch((9,)), np.zeros(15), np.zeros((4, 4)), 0.0
    for i in range(values.size):
        # Without effects on the scales, z has its last two elements only.
        first = p + size * (i + 1) - 4
        for b in range(4 - size, 4):
            z[b] = x[first + b]
        values[i] = term = _gaps(handle, i, full, L, h, z, d) + _rest(handle, i, full, L, h, z, d)
        total += term
        _gather(1.0, d, z, d_full, d_root)
        for b in range(4 - size, 4):
            for a in range(b, 4):
                gradient[first + b] += L[a, b] * d[a]
    to_theta(handle, full, d_full, d_root, gradient)
    return total
