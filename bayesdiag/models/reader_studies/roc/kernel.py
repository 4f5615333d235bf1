"""The ROC likelihood in the form that NUTS samples quickly, with its gradient.

Given the readers' effects, a site's latent scores W are multivariate normal, and its ratings put W
in a box. Sampling the site's own effects mixes slowly, as they are tied to every threshold. So the
box's probability is written by sequential conditioning (Geweke, Hajivassiliou and Keane). With
W = L e for a Cholesky factor L, reading i has limits A_i < W_i < B_i, and a standard normal u_i::

    m_i = sum_{j < i} L_ij e_j,    lo = (A_i - m_i) / L_ii,    hi = (B_i - m_i) / L_ii
    p_i = Phi(hi) - Phi(lo),       e_i = Phi^-1(Phi(lo) + Phi(u_i) p_i)
    P(box) = E_u prod_i p_i

NUTS samples u, which the data say little about, and the parameters' posterior is the graph's.
Effects that several sites share are sampled as they are, and add to m.

Boxes with one correlation matrix form a *pattern*. A pattern's arrays are (readings, boxes), so
that the processor works on several boxes at once.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ....numerics.compiled.jit import LOG_ROOT_2PI, inline, jit
from ....numerics.compiled.memory import floats, ints, vector
from ....numerics.compiled.slots import Slots, require, takes, within
from ....numerics.types import Array

# The kernel's data, which likelihood.py describes.
_SIZES, _OF_ARM, _OF_CELL, _SCALES, _CATEGORIES, _STICKS = range(6)
_PATTERNS, _MEMBERS, _LIMITS, _SCORES, _SAMPLED, LOG_WEIGHTS = range(6, 12)
# Stands for an infinite limit.
_FAR = 1e6
_EDGE, _PER_UNIT, _DEGREE = 8.0, 16, 6


def _pieces(function: Callable[[Array], Array], start: float, stop: float) -> Array:
    """A polynomial through the Chebyshev points of each short piece: (pieces, coefficients)."""
    points = 0.5 - 0.5 * np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    left = np.arange(start * _PER_UNIT, stop * _PER_UNIT + 1)
    values = function((left + points[:, None]) / _PER_UNIT)
    return np.ascontiguousarray(np.linalg.solve(np.vander(points), values).T)


# Each is within 1e-9 of SciPy's, relatively, and gives the derivative with the value.
_CDF = _pieces(special.ndtr, -_EDGE, _EDGE)
_QUANTILE = _pieces(lambda t: special.ndtri_exp(-t * t / 2), 1.0, 38.0)


@inline
def _horner(table: Array, distance: float) -> tuple[float, float]:
    position = distance * _PER_UNIT
    piece = np.uint64(position)
    offset, value, slope = position - piece, table[piece, 0], 0.0
    for power in range(1, _DEGREE + 1):
        slope = slope * offset + value
        value = value * offset + table[piece, power]
    return value, slope * _PER_UNIT


@inline
def _cdf(x: float) -> tuple[float, float]:
    """Phi(x) and phi(x)."""
    if abs(x) < _EDGE:
        return _horner(_CDF, x + _EDGE)
    if -38.0 < x < 0.0:
        return 0.5 * math.erfc(-x / math.sqrt(2.0)), math.exp(-0.5 * x * x - LOG_ROOT_2PI)
    return (1.0 if x > 0.0 else 0.0), 0.0


@inline
def _quantile(below: float, above: float) -> tuple[float, float]:
    """The x with these two tails, and 1 / phi(x). It is smooth in t = sqrt(-2 log tail)."""
    tail = min(below, above, 0.5)
    tail = tail if tail > 1e-300 else 1e-300
    t = math.sqrt(-2.0 * math.log(tail))
    x, slope = _horner(_QUANTILE, t - 1.0)
    return (x if below < above else -x), -slope / (t * tail)


@jit
def _features(handle: int, x: Array) -> Array:
    """Each cell's, flat: its arm's value plus sd z for each of its effects."""
    of_arm, of_cell, scales = ints(handle, _OF_ARM), ints(handle, _OF_CELL), ints(handle, _SCALES)
    first, features = ints(handle, _SIZES)[0], np.zeros(of_arm.size)
    for f in range(of_arm.size):
        if of_arm[f] >= 0:
            features[f] = x[of_arm[f]]
        for term in range(2):
            j = of_cell[2 * f + term]
            if j >= 0:
                features[f] += x[scales[j]] * x[first + j]
    return features


@jit
def _limits(features: Array, categories: Array, width: int) -> Array:
    """The limits of W, flat from (cells, truths, width): -far, the thresholds, and far."""
    limits = np.full(2 * features.size, _FAR)
    for cell in range(categories.size):
        own, at, count = features[cell * width :], 2 * cell * width, categories[cell] - 1
        sigma, total, mean_total = math.exp(own[1]), 0.0, 0.0
        for k in range(count):
            total += math.exp(own[2 + k]) if k else 0.0
            limits[at + 1 + k], mean_total = total, mean_total + total / count
        mean = own[0] * math.sqrt(1.0 + sigma * sigma)
        limits[at], limits[at + width] = -_FAR, -_FAR
        for k in range(1, count + 1):
            limits[at + k] += own[2] - mean_total
            limits[at + width + k] = (limits[at + k] - mean) / sigma
    return limits


@jit
def _limits_gradient(
    handle: int, x: Array, features: Array, limits: Array, d_limits: Array, gradient: Array
) -> None:
    """Back through ``_limits`` and ``_features``."""
    of_arm, of_cell, scales = ints(handle, _OF_ARM), ints(handle, _OF_CELL), ints(handle, _SCALES)
    first, width = ints(handle, _SIZES)[:2]
    categories, d_features = ints(handle, _CATEGORIES), np.zeros(features.size)
    for cell in range(categories.size):
        own, d_own = features[cell * width :], d_features[cell * width :]
        at, count, sigma = 2 * cell * width, categories[cell] - 1, math.exp(own[1])
        root, above = math.sqrt(1.0 + sigma * sigma), 0.0
        for k in range(1, count + 1):
            d_limit = d_limits[at + width + k]
            d_own[0] -= d_limit * root / sigma
            d_own[1] -= d_limit * (limits[at + width + k] + own[0] * sigma / root)
            d_limits[at + k] += d_limit / sigma
            d_own[2] += d_limits[at + k]
        for k in range(count - 1, 0, -1):
            above += d_limits[at + 1 + k]
            d_own[2 + k] = math.exp(own[2 + k]) * (above - d_own[2] * (count - k) / count)
    for f in range(of_arm.size):
        if of_arm[f] >= 0:
            gradient[of_arm[f]] += d_features[f]
        for term in range(2):
            j = of_cell[2 * f + term]
            if j >= 0:
                gradient[scales[j]] += d_features[f] * x[first + j]
                gradient[first + j] += d_features[f] * x[scales[j]]


@jit
def _factor(members: Array, n: int, loadings: Array, sources: int, sampled: int) -> Array:
    """The Cholesky factor of a pattern's covariance given the first ``sampled`` sources.

    Row i of ``members`` has reading i's kind, and its group in each source.
    """
    factor, step = np.zeros((n, n)), 1 + sources
    for i in range(n):
        own = members[i * step] * sources
        for j in range(i + 1):
            total, other = 0.0, members[j * step] * sources
            if j == i:
                total = 1.0
                for s in range(sampled):
                    total -= loadings[own + s] ** 2
            else:
                for s in range(sampled, sources):
                    if members[i * step + 1 + s] == members[j * step + 1 + s]:
                        total += loadings[own + s] * loadings[other + s]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(total)
    return factor


@jit
def _factor_gradient(
    members: Array, factor: Array, d_factor: Array, loadings: Array, d_loadings: Array, sizes: Array
) -> None:
    """``_factor``'s steps in reverse."""
    sources, sampled = sizes[2], sizes[3]
    step = 1 + sources
    for i in range(len(factor) - 1, -1, -1):
        own = members[i * step] * sources
        for j in range(i, -1, -1):
            d_total, other = d_factor[i, j] / factor[j, j], members[j * step] * sources
            if j == i:
                d_total /= 2.0
                for s in range(sampled):
                    d_loadings[own + s] -= 2.0 * d_total * loadings[own + s]
            else:
                d_factor[j, j] -= d_total * factor[i, j]
                for s in range(sampled, sources):
                    if members[i * step + 1 + s] == members[j * step + 1 + s]:
                        d_loadings[own + s] += d_total * loadings[other + s]
                        d_loadings[other + s] += d_total * loadings[own + s]
            for k in range(j):
                d_factor[i, k] -= d_total * factor[j, k]
                d_factor[j, k] -= d_total * factor[i, k]


@jit
def _forward(
    x: Array, limits: Array, places: Array, scores: Array, factor: Array, tape: Array, out: Array
) -> None:
    """Write each box's log prod p_i to ``out``.

    ``tape`` (9, readings, boxes) comes with m in its first row, and leaves with e, lo, hi, the
    slopes of log p in lo and hi, and those of e in lo, hi and u.
    """
    n, count = tape.shape[1:]
    product = np.ones(count)
    for i in range(n):
        m, scale = tape[0, i], 1.0 / factor[i, i]
        for j in range(i):
            e, weight = tape[1, j], factor[i, j]
            for b in range(count):
                m[b] += weight * e[b]
        for b in range(count):
            # Unsigned indices spare Numba's check for negative ones.
            at = np.uint64(places[i * count + b])
            lo, hi = (limits[at] - m[b]) * scale, (limits[at + np.uint64(1)] - m[b]) * scale
            # In whichever tail is nearer, so that a small p keeps its digits.
            sign = -1.0 if lo + hi > 0.0 else 1.0
            (cdf_lo, pdf_lo), (cdf_hi, pdf_hi) = _cdf(sign * lo), _cdf(sign * hi)
            p = sign * (cdf_hi - cdf_lo)
            tape[2, i, b], tape[3, i, b] = lo, hi
            tape[4, i, b], tape[5, i, b] = -pdf_lo / p, pdf_hi / p
            # One logarithm serves many factors.
            if product[b] < 1e-20:
                out[b], product[b] = out[b] + math.log(product[b]), 1.0
            product[b] *= p
            if i < n - 1:
                v, pdf_u = _cdf(x[np.uint64(scores[i * count + b])])
                below = cdf_lo * (1.0 - v) + cdf_hi * v
                drawn, slope = _quantile(below, 1.0 - below)
                tape[1, i, b], tape[8, i, b] = sign * drawn, slope * pdf_u * p
                tape[6, i, b], tape[7, i, b] = slope * (1.0 - v) * pdf_lo, slope * v * pdf_hi
    for b in range(count):
        out[b] += math.log(product[b])


@jit
def _backward(
    places: Array, scores: Array, factor: Array, tape: Array, d_limits: Array, gradient: Array
) -> Array:
    """The gradient in the factor. That in m takes the first row of ``tape``."""
    n, count = tape.shape[1:]
    d_factor, d_e = np.zeros((n, n)), np.zeros((n, count))
    for i in range(n - 1, -1, -1):
        d_m, scale, d_diagonal = tape[0, i], 1.0 / factor[i, i], 0.0
        for b in range(count):
            d_lo = (tape[4, i, b] + d_e[i, b] * tape[6, i, b]) * scale
            d_hi = (tape[5, i, b] + d_e[i, b] * tape[7, i, b]) * scale
            at = np.uint64(places[i * count + b])
            d_limits[at] += d_lo
            d_limits[at + np.uint64(1)] += d_hi
            d_m[b] = -(d_lo + d_hi)
            d_diagonal -= d_lo * tape[2, i, b] + d_hi * tape[3, i, b]
            if i < n - 1:
                gradient[np.uint64(scores[i * count + b])] += d_e[i, b] * tape[8, i, b]
        d_factor[i, i] = d_diagonal
        for j in range(i):
            e, earlier, weight, total = tape[1, j], d_e[j], factor[i, j], 0.0
            for b in range(count):
                total += d_m[b] * e[b]
            for b in range(count):
                earlier[b] += weight * d_m[b]
            d_factor[i, j] = total
    return d_factor


def _check(slots: Slots) -> None:
    first, width, sources, sampled = slots.counts(_SIZES, 4)
    require(width >= 3 and sampled <= sources, "a curve has three features or more")
    effects = slots.ints(_SCALES, below=first).size
    require(first + effects <= slots.size, "the argument holds theta and the effects")
    cells = slots.ints(_CATEGORIES, below=width, lowest=2).size
    slots.ints(_OF_ARM, cells * width, below=first, lowest=-1)
    slots.ints(_OF_CELL, 2 * cells * width, below=effects, lowest=-1)
    sticks = slots.ints(_STICKS, width=sources or None, below=first, lowest=-1)
    lengths, boxes = slots.ints(_PATTERNS, width=2, below=2**31, lowest=1).T
    members = slots.ints(_MEMBERS, lengths.sum() * (1 + sources), 1 + sources)
    require(sources or not sticks.size, "only a source has a share")
    within(members[:, 0], len(sticks) if sources else 2, what="a reading's kind")
    readings = slots.ints(_LIMITS, lengths @ boxes, below=2 * cells * width - 1).size
    slots.ints(_SCORES, readings, below=slots.size)
    slots.ints(_SAMPLED, readings * sampled, below=slots.size)
    require(slots.floats(LOG_WEIGHTS).size in (0, boxes.sum()), "each box has a weight, or none")


@takes(_check)
def log_weight(handle: int, x_address: int, gradient_address: int) -> float:
    """The sum of log prod p_i over all boxes. Each box's own is kept if there is room for it."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    sizes, sticks, kept = ints(handle, _SIZES), ints(handle, _STICKS), floats(handle, LOG_WEIGHTS)
    width, sources, sampled = sizes[1], sizes[2], sizes[3]
    features = _features(handle, x)
    limits = _limits(features, ints(handle, _CATEGORIES), width)
    d_limits = np.zeros(limits.size)
    loadings, d_loadings, left = np.zeros(sticks.size), np.zeros(sticks.size), 1.0
    for s in range(sticks.size):
        left = left if s % sources else 1.0
        if sticks[s] >= 0:
            loadings[s], left = math.sqrt(left * x[sticks[s]]), left * (1.0 - x[sticks[s]])

    patterns, total, member, reading, box = ints(handle, _PATTERNS), 0.0, 0, 0, 0
    for pattern in range(patterns.size // 2):
        n, count = patterns[2 * pattern], patterns[2 * pattern + 1]
        members = ints(handle, _MEMBERS)[member * (1 + sources) :]
        places, scores = ints(handle, _LIMITS)[reading:], ints(handle, _SCORES)[reading:]
        effects = ints(handle, _SAMPLED)[reading * sampled :]
        factor = _factor(members, n, loadings, sources, sampled)
        tape, out = np.empty((9, n, count)), np.zeros(count)
        for b in range(count):
            tape[6, n - 1, b], tape[7, n - 1, b] = 0.0, 0.0
        for i in range(n):
            own = members[i * (1 + sources)] * sources
            for b in range(count):
                tape[0, i, b] = 0.0
                for s in range(sampled):
                    tape[0, i, b] += loadings[own + s] * x[effects[(i * count + b) * sampled + s]]
        _forward(x, limits, places, scores, factor, tape, out)
        for b in range(count):
            total += out[b]
        if kept.size:
            for b in range(count):
                kept[box + b] = out[b]
        else:
            d_factor = _backward(places, scores, factor, tape, d_limits, gradient)
            _factor_gradient(members, factor, d_factor, loadings, d_loadings, sizes)
            for i in range(n if sampled else 0):
                own = members[i * (1 + sources)] * sources
                for b in range(count):
                    for s in range(sampled):
                        at = effects[(i * count + b) * sampled + s]
                        gradient[at] += tape[0, i, b] * loadings[own + s]
                        d_loadings[own + s] += tape[0, i, b] * x[at]
        member, reading, box = member + n, reading + n * count, box + count

    _limits_gradient(handle, x, features, limits, d_limits, gradient)
    later = 0.0
    for s in range(sticks.size - 1, -1, -1):
        later = later if (s + 1) % sources else 0.0
        if sticks[s] >= 0:
            d_log_share = d_loadings[s] * loadings[s] / 2.0
            gradient[sticks[s]] += d_log_share / x[sticks[s]] - later / (1.0 - x[sticks[s]])
            later += d_log_share
    return total if math.isfinite(total) else -np.inf
