"""Pair copulas on the scale of normal scores, each given by Kendall's tau.

For scores p and q, with u = Phi(p) and v = Phi(q), the densities are (Joe 2014, chapter 4)::

    normal   log c = -log(1 - theta^2) / 2 - theta (theta (p^2 + q^2) - 2 p q) / (2 (1 - theta^2))
             theta = sin(pi tau / 2)
    Frank    c = theta (1 - e^-theta) e^(-theta (u + v)) / s^2
             s = e^(-theta u) (1 - e^(-theta v)) + e^(-theta v) - e^-theta
    Clayton  c = (1 + theta) (u v)^(-1 - theta) (u^-theta + v^-theta - 1)^(-2 - 1 / theta)
             theta = 2 tau / (1 - tau)

A ``Pair`` is a copula at one tau. Rotations and negative dependence are reflections of the scores,
so the formulas need only the positive, unrotated case.
"""

import math

import numpy as np
from scipy import special

from ..compiled.jit import LOG_ROOT_2PI, inline, jit
from ..links import log_ndtr
from ..types import Array

NORMAL, FRANK, CLAYTON = 0, 1, 2
# The family, then the sign of the first score when tau is positive and when it is negative.
# 0 marks a sign of tau that the copula cannot take.
COPULAS = {
    "normal": (NORMAL, 1, -1),
    "frank": (FRANK, 1, -1),
    "clayton": (CLAYTON, 1, 0),
    "clayton90": (CLAYTON, 0, -1),
    "clayton180": (CLAYTON, -1, 0),
    "clayton270": (CLAYTON, 0, 1),
    "clayton0/90": (CLAYTON, 1, -1),
    "clayton0/270": (CLAYTON, 1, 1),
    "clayton180/90": (CLAYTON, -1, -1),
    "clayton180/270": (CLAYTON, -1, 1),
}
# The family, theta, its derivative in tau, the two signs, and the density's constants c0 and c1.
Pair = tuple[float, float, float, float, float, float, float]
# What a density needs of one score: a transform of it, that one's slope, and three exponentials.
Features = tuple[float, float, float, float, float]

_ORDERS = np.arange(2, 26, 2)
_FRANK_SERIES = 4 * special.bernoulli(24)[_ORDERS] / special.factorial(_ORDERS + 1)
# The formulas divide by theta. This much dependence changes no printed digit.
_MIN_THETA = 1e-8


@jit
def _frank_tau(theta: float) -> tuple[float, float]:
    """Tau and its derivative, through the Debye function's two series (Genest 1987).

    tau = 1 - 4 / theta + 4 / theta^2 int_0^theta t / (e^t - 1) dt.
    """
    if theta < 1.5:
        tau, slope, power = 0.0, 0.0, 1.0
        for k in range(_FRANK_SERIES.size):
            tau += _FRANK_SERIES[k] * power * theta
            slope += _FRANK_SERIES[k] * power * (2 * k + 1)
            power *= theta * theta
        return tau, slope
    integral, decay, power = math.pi**2 / 6, math.exp(-theta), 1.0
    for k in range(1, 26):
        power *= decay
        integral -= power * (theta + 1.0 / k) / k
    slope = 4.0 + 4.0 * theta / math.expm1(theta) - 8.0 * integral / theta
    return 1.0 - 4.0 / theta + 4.0 * integral / (theta * theta), slope / (theta * theta)


@jit
def pair_at(family: int, positive: int, negative: int, tau: float) -> Pair:
    """The ``Pair`` of a row of ``COPULAS`` at tau."""
    down = positive == 0 or (tau < 0 and negative != 0)
    first = float(negative if down else positive)
    size = abs(tau)
    if family == NORMAL:
        theta, root = math.sin(0.5 * math.pi * size), math.cos(0.5 * math.pi * size)
        slope, c0, c1 = 0.5 * math.pi * root, -math.log(root), 1.0 / (root * root)
    elif family == FRANK:
        theta, slope = 9.0 * size, 9.0
        # Tau is concave in theta, so Newton's steps rise to the root without passing it.
        for _ in range(40):
            current, rate = _frank_tau(theta)
            theta, slope = theta + (size - current) / rate, 1.0 / rate
            if size - current < 1e-14:
                break
        theta = max(theta, _MIN_THETA)
        c0, c1 = -theta * math.expm1(-theta), 1.0 / theta + 1.0 / math.expm1(theta)
    else:
        theta, slope = max(2.0 * size / (1.0 - size), _MIN_THETA), 2.0 / (1.0 - size) ** 2
        c0, c1 = math.log1p(theta), 1.0 / theta
    sign = -1.0 if down else 1.0
    return float(family), theta, sign * slope, first, sign * first, c0, c1


@jit
def pairs_at(codes: Array, tau: Array) -> Array:
    """A ``Pair`` in each row, (k, 7), from k flattened rows of ``COPULAS`` and ``tau`` (k,)."""
    pairs = np.empty((tau.size, 7))
    for j in range(tau.size):
        pair = pair_at(codes[3 * j], codes[3 * j + 1], codes[3 * j + 2], tau[j])
        for i in range(7):
            pairs[j, i] = pair[i]
    return pairs


@inline
def row(pairs: Array, j: int) -> Pair:
    return pairs[j, 0], pairs[j, 1], pairs[j, 2], pairs[j, 3], pairs[j, 4], pairs[j, 5], pairs[j, 6]


@jit
def features(pair: Pair, sign: float, z: float) -> Features:
    """What the density needs of the score z alone, once it is reflected by ``sign``.

    The transform is the score (normal), log u (Clayton) or u (Frank). Clayton's copula adds
    1 - u^theta. Frank's adds e^(-theta u), 1 - e^(-theta u) and e^(-theta u) - e^-theta.
    """
    if pair[0] == NORMAL:
        return sign * z, sign, 0.0, 0.0, 0.0
    theta = pair[1]
    log_u, hazard = log_ndtr(sign * z)
    if pair[0] == CLAYTON:
        return log_u, sign * hazard, -math.expm1(theta * log_u), 0.0, 0.0
    u = math.exp(log_u)
    decay = math.exp(-theta * u)
    tail = -decay * math.expm1(theta * math.expm1(log_u))
    return u, sign * math.exp(-0.5 * z * z - LOG_ROOT_2PI), decay, -math.expm1(-theta * u), tail


@inline
def density(pair: Pair, f: Features, g: Features) -> tuple[float, float, float, float, float]:
    """c as ``exponent, factor``, then the derivatives of log c in tau and in the two scores.

    c = exp(exponent) * factor. ``f`` and ``g`` are the scores' ``features``.
    """
    theta, c0, c1, p, q = pair[1], pair[5], pair[6], f[0], g[0]
    if pair[0] == NORMAL:
        squares = p * p + q * q
        exponent, factor = c0 - 0.5 * c1 * theta * (theta * squares - 2.0 * p * q), 1.0
        d_theta = c1 * (theta + c1 * (p * q * (1.0 + theta * theta) - theta * squares))
        d_p, d_q = c1 * theta * (q - theta * p), c1 * theta * (p - theta * q)
    elif pair[0] == FRANK:
        # The denominator as a sum of positive terms, which holds its digits at any theta.
        inverse = 1.0 / (f[2] * g[3] + g[4])
        exponent, factor = 0.0, c0 * f[2] * g[2] * inverse * inverse
        change = g[2] - g[4] - p * f[2] * g[3] - q * g[2] * f[3]
        d_theta = c1 - p - q - 2.0 * change * inverse
        d_p = theta * (2.0 * f[2] * g[3] * inverse - 1.0)
        d_q = theta * (2.0 * g[2] * f[3] * inverse - 1.0)
    else:
        gap, ratio, total, lead = theta * abs(p - q), 0.0, -theta * min(p, q), 1.0
        if gap < 36.0:
            ratio = math.exp(-gap)
            extra = ratio * (g[2] if p < q else f[2])
            total, lead = total + math.log1p(extra), 1.0 / (1.0 + extra)
        w_p, w_q = (lead, ratio * lead) if p < q else (ratio * lead, lead)
        exponent, factor = c0 - (1.0 + theta) * (p + q) - (2.0 + c1) * total, 1.0
        d_theta = 1.0 / (1.0 + theta) - p - q + total * c1 * c1 + (2.0 + c1) * (p * w_p + q * w_q)
        d_p = (2.0 * theta + 1.0) * w_p - 1.0 - theta
        d_q = (2.0 * theta + 1.0) * w_q - 1.0 - theta
    return exponent, factor, d_theta * pair[2], d_p * f[1], d_q * g[1]


@jit
def log_density(pair: Pair, first: float, second: float) -> tuple[float, float, float, float]:
    """The log-density at two scores, and its derivatives in tau and in each of them."""
    terms = density(pair, features(pair, pair[3], first), features(pair, pair[4], second))
    return terms[0] + math.log(terms[1]), terms[2], terms[3], terms[4]


def conditional_score(name: str, tau: Array, given: Array, e: Array, first: bool = False) -> Array:
    """The second score (or the first) at its quantile Phi(e), given the other.

    This inverts the conditional CDF dC(u, v)/du in v; a standard normal ``e`` gives a random draw.
    ``tau`` is (rows,), and ``given`` and ``e`` broadcast to the result's shape (rows, k).
    """
    pairs = pairs_at(np.tile(COPULAS[name], len(tau)), np.array(tau, dtype=float))
    theta, sign, given_sign = (pairs[:, [i]] for i in ((1, 3, 4) if first else (1, 4, 3)))
    given, e = given_sign * given, sign * e
    if COPULAS[name][0] == NORMAL:
        return sign * (theta * given + np.sqrt(1 - theta**2) * e)
    if COPULAS[name][0] == CLAYTON:
        excess = np.log(np.expm1(-theta / (1 + theta) * special.log_ndtr(e)))
        log_v = -np.logaddexp(0, excess - theta * special.log_ndtr(given)) / theta
        return sign * special.ndtri_exp(log_v)

    def lower_tail(given: Array, e: Array) -> Array:
        w, rest = special.ndtr(e), special.ndtr(-e) * np.exp(-theta * special.ndtr(given))
        return np.log1p(-w * np.expm1(-theta) / (w * np.exp(-theta) + rest)) / theta

    # Frank's copula is its own reflection, so the smaller tail can always be the one computed.
    below, above = lower_tail(given, e), lower_tail(-given, -e)
    return sign * np.sign(above - below) * special.ndtri(np.minimum(below, above))
