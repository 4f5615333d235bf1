"""The distribution of a study's logit x, as a map to and from its normal score z.

With the regularised incomplete beta function I, the two kinds are::

    normal  z = (x - a) / b                  a = location, b = spread
    beta    z = Phi^-1(I_expit(x)(a, b))     a / (a + b) = expit(location), 1 / (a + b + 1) = spread

``margins`` is (d, WIDTH), a row for each logit. Its columns are::

    0     the kind
    1, 2  the shapes a and b
    3-5   for a beta margin: log B(a, b), and its derivatives in a and b
    6, 7  the derivatives of a and b in the location
    8, 9  and in the spread
"""

import math

import numpy as np

from ..compiled.jit import LOG_ROOT_2PI, inline, jit
from ..links import log_ndtr
from ..types import Array

NORMAL, BETA = 0, 1
MARGINS = {"normal": NORMAL, "beta": BETA}
WIDTH = 10
# Below this dispersion a beta distribution is normal to more digits than its formulas keep.
_MIN_GAMMA = 1e-8
# z, k = dx/dz, dz/da, dz/db, and the derivatives of log k in a, b and x.
Score = tuple[float, float, float, float, float, float, float]


@inline
def softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its derivative."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1.0 + small)


@jit
def digamma(x: float) -> float:
    """By psi(x) = psi(x + 1) - 1 / x, then the asymptotic series (DLMF 5.11.2)."""
    total = 0.0
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = 1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132))))
    return total + math.log(x) - 0.5 / x - r * series


@jit
def set_margin(margins: Array, j: int, kind: int, location: float, spread: float) -> None:
    """Fill row j of ``margins``."""
    a, b, a_location, b_location, a_spread, b_spread = location, spread, 1.0, 0.0, 0.0, 1.0
    if kind == BETA:
        p, q = softplus(location)[1], softplus(-location)[1]
        if spread < _MIN_GAMMA:
            kind, b = NORMAL, math.sqrt(max(spread, 1e-40) / (p * q))
            b_location, b_spread = 0.5 * b * (p - q), 0.5 / (b * p * q)
        else:
            size = 1.0 / spread - 1.0
            a, b, a_location, b_location = p * size, q * size, p * q * size, -p * q * size
            a_spread, b_spread = -p / (spread * spread), -q / (spread * spread)
            margins[j, 3] = math.lgamma(a) + math.lgamma(b) - math.lgamma(size)
            both = digamma(size)
            margins[j, 4], margins[j, 5] = digamma(a) - both, digamma(b) - both
    margins[j, 0], margins[j, 1], margins[j, 2] = kind, a, max(b, 1e-20)
    margins[j, 6], margins[j, 7] = a_location, b_location
    margins[j, 8], margins[j, 9] = a_spread, b_spread


@inline
def parameter_gradient(margins: Array, j: int, d_a: float, d_b: float) -> tuple[float, float]:
    """Derivatives in the location and the spread, from those in the shapes."""
    return d_a * margins[j, 6] + d_b * margins[j, 7], d_a * margins[j, 8] + d_b * margins[j, 9]


@jit
def _log_fraction(a: float, b: float, p: float) -> tuple[float, float, float]:
    """The log of the continued fraction K in DLMF 8.17.22, and its derivatives in a and b.

    I_p(a, b) = p^a (1 - p)^b K / (a B(a, b)). The convergents are top / bottom, and each step
    rescales them so that the bottom is 1. A suffix _a or _b marks a derivative.
    """
    top, top_a, top_b, bottom_a, bottom_b = 1.0, 0.0, 0.0, 0.0, 0.0
    old_top, old_top_a, old_top_b = 0.0, 0.0, 0.0
    old_bottom, old_bottom_a, old_bottom_b = 1.0, 0.0, 0.0
    log_a, log_b = 0.0, 0.0
    for n in range(1, 100_000):
        m = n // 2
        scale = 1.0 / ((a + n - 1.0) * (a + n))
        if n % 2:
            d, d_b = -(a + m) * (a + b + m) * p * scale, -(a + m) * p * scale
            d_a = -(2.0 * a + b + 2 * m) * p * scale
        else:
            d, d_a, d_b = m * (b - m) * p * scale, 0.0, m * p * scale
        d_a -= d * (2.0 * (a + n) - 1.0) * scale
        r = 1.0 / (1.0 + d * old_bottom)
        new_top = (top + d * old_top) * r
        top_a, old_top_a = (top_a + d * old_top_a + d_a * old_top) * r, top_a * r
        top_b, old_top_b = (top_b + d * old_top_b + d_b * old_top) * r, top_b * r
        bottom_a, old_bottom_a = (bottom_a + d * old_bottom_a + d_a * old_bottom) * r, bottom_a * r
        bottom_b, old_bottom_b = (bottom_b + d * old_bottom_b + d_b * old_bottom) * r, bottom_b * r
        change = abs(new_top - top)
        top, old_top, old_bottom = new_top, top * r, r
        if n % 2 and not change > 1e-12 * top:
            # At a whole b the value settles at once, and the derivatives do not.
            new_a, new_b = top_a / top - bottom_a, top_b / top - bottom_b
            moved = abs(new_a - log_a) + abs(new_b - log_b)
            log_a, log_b = new_a, new_b
            if not moved > 1e-11 * (abs(log_a) + abs(log_b)):
                break
    return math.log(top), log_a, log_b


@jit
def _score_of_log(log_p: float) -> tuple[float, float]:
    """The normal score of a log-probability, and its derivative."""
    upper = log_p > -math.log(2.0)
    target = math.log(-math.expm1(min(log_p, -1e-300))) if upper else log_p
    # Abramowitz and Stegun 26.2.22 is within 0.003, and Newton's steps square the error.
    t = math.sqrt(-2.0 * target)
    z, slope = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t, 1.0
    for _ in range(3):
        value, slope = log_ndtr(z)
        z += (target - value) / slope
    return (-z, math.exp(log_p - target) / slope) if upper else (z, 1.0 / slope)


@jit
def _beta_score(a: float, b: float, log_beta: float, psi_a: float, psi_b: float, x: float) -> Score:
    """``score`` for a beta margin: k = phi(z) / f, for the density f = p^a q^b / B(a, b)."""
    minus_log_q, p = softplus(x)
    log_p, log_q = min(x, 0.0) - math.log1p(math.exp(-abs(x))), -minus_log_q
    log_f, f_a, f_b = a * log_p + b * log_q - log_beta, log_p - psi_a, log_q - psi_b
    if p < (a + 1.0) / (a + b + 2.0):
        fraction, d_a, d_b = _log_fraction(a, b, p)
        z, slope = _score_of_log(log_f - math.log(a) + fraction)
        d_a -= 1.0 / a
    else:
        fraction, d_b, d_a = _log_fraction(b, a, math.exp(log_q))
        z, slope = _score_of_log(log_f - math.log(b) + fraction)
        z, slope, d_b = -z, -slope, d_b - 1.0 / b
    z_a, z_b = slope * (f_a + d_a), slope * (f_b + d_b)
    k = math.exp(-0.5 * z * z - LOG_ROOT_2PI - log_f)
    return z, k, z_a, z_b, -z * z_a - f_a, -z * z_b - f_b, (a + b) * p - a - z / k


@inline
def score(margins: Array, j: int, x: float) -> Score:
    """The normal score of a logit, with its derivatives."""
    a, b = margins[j, 1], margins[j, 2]
    if margins[j, 0] == BETA:
        return _beta_score(a, b, margins[j, 3], margins[j, 4], margins[j, 5], x)
    z = (x - a) / b
    return z, b, -1.0 / b, -z / b, 0.0, 1.0 / b, 0.0


@jit
def _beta_quantile(
    a: float, b: float, log_beta: float, psi_a: float, psi_b: float, z: float, x: float
) -> tuple[float, float, float, float, float]:
    """Solve ``_beta_score`` = z, starting from x. NaN if that fails."""
    low, high = -np.inf, np.inf
    for _ in range(200):
        current, k, z_a, z_b, _, _, bend = _beta_score(a, b, log_beta, psi_a, psi_b, x)
        miss = z - current
        if not abs(miss) > 1e-6:
            return x + k * miss, k, -k * z_a, -k * z_b, k * k * bend
        low, high = (x, high) if miss > 0 else (low, x)
        # Chebyshev's third-order step, kept within a factor of Newton's and within the bracket.
        x += k * miss * min(max(1.0 + 0.5 * k * miss * bend, 0.3), 2.0)
        if not low < x < high:
            x = 0.5 * (low + high)
    return np.nan, np.nan, np.nan, np.nan, np.nan


@inline
def quantile(
    margins: Array, j: int, z: float, near: float
) -> tuple[float, float, float, float, float]:
    """The logit x at the score z, then dx/dz, dx/da, dx/db and d2x/dz2. ``near`` is a guess."""
    a, b = margins[j, 1], margins[j, 2]
    if margins[j, 0] == BETA:
        return _beta_quantile(a, b, margins[j, 3], margins[j, 4], margins[j, 5], z, near)
    return a + b * z, b, 1.0, z, 0.0


@jit
def quantiles(kind: int, location: Array, spread: Array, scores: Array) -> Array:
    """The logits at ``scores`` (rows, k), with a ``location`` and ``spread`` (rows,) for each."""
    margins, logits = np.empty((1, WIDTH)), np.empty(scores.shape)
    for i in range(scores.shape[0]):
        set_margin(margins, 0, kind, location[i], spread[i])
        middle, slope = quantile(margins, 0, 0.0, location[i])[:2]
        for k in range(scores.shape[1]):
            logits[i, k] = quantile(margins, 0, scores[i, k], middle + slope * scores[i, k])[0]
    return logits


@jit
def scores(kind: int, location: Array, spread: Array, logits: Array) -> Array:
    """The inverse of ``quantiles``."""
    margins, normal = np.empty((1, WIDTH)), np.empty(logits.shape)
    for i in range(logits.shape[0]):
        set_margin(margins, 0, kind, location[i], spread[i])
        for k in range(logits.shape[1]):
            normal[i, k] = score(margins, 0, logits[i, k])[0]
    return normal


def compile_ahead() -> None:
    """The beta margin's functions, which these two call, serve the likelihoods too."""
    for function in (scores, quantiles):
        function(NORMAL, np.zeros(1), np.ones(1), np.zeros((1, 1)))
