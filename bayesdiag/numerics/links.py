"""Probit, logit and Student-t links on the log scale, accurate far into both tails.

A link is the CDF F of a residual: standard normal, standard logistic, or t with unit scale and
``nu`` degrees of freedom. With its density f, the *hazard* is (log F)'(x) = f(x) / F(x), which by
symmetry is the residual's hazard at -x.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from .compiled.jit import LOG_ROOT_2PI, inline, jit
from .types import Array

PROBIT, LOGIT, STUDENT = 0, 1, 2
CODES = {"probit": PROBIT, "logit": LOGIT, "t": STUDENT}

_EDGE, _PIECES_PER_UNIT, _DEGREE = 38.0, 8, 6


def _pieces(function: Callable[[Array], Array]) -> Array:
    """Fit one polynomial to each short piece of the line, at its Chebyshev points."""
    points = 0.5 - 0.5 * np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    left = np.arange(-_EDGE * _PIECES_PER_UNIT, _EDGE * _PIECES_PER_UNIT + 1)
    values = function((left + points[:, None]) / _PIECES_PER_UNIT)
    return np.linalg.solve(np.vander(points), values).T


# Quadrature spends its time in log-CDFs. These pieces are within 1e-12 of SciPy's functions, and
# give the derivative with the value, several times faster than erfc, exp and log do.
_TABLE = np.ascontiguousarray([_pieces(special.log_ndtr), _pieces(special.log_expit)])


@inline
def _tabulated(link: int, x: float) -> tuple[float, float]:
    """log F(x) and the hazard, by Horner's scheme on the piece that holds x."""
    position = (x + _EDGE) * _PIECES_PER_UNIT
    piece = np.uint64(position)
    offset = position - piece
    value, slope = _TABLE[link, piece, 0], 0.0
    for power in range(1, _DEGREE + 1):
        slope = slope * offset + value
        value = value * offset + _TABLE[link, piece, power]
    return value, slope * _PIECES_PER_UNIT


@jit
def _normal_tail(x: float) -> tuple[float, float]:
    """log Phi(x) and the hazard far below 0, by the asymptotic series of Mills's ratio.

    Phi(x) = phi(x) / |x| (1 - 1/x^2 + 3/x^4 - 15/x^6 + ...); Abramowitz and Stegun 26.2.12.
    """
    r = 1.0 / (x * x)
    series = 1.0 - r * (1.0 - 3.0 * r * (1.0 - 5.0 * r * (1.0 - 7.0 * r * (1.0 - 9.0 * r))))
    return -0.5 * x * x - LOG_ROOT_2PI + math.log(-series / x), -x / series


@inline
def log_ndtr(x: float) -> tuple[float, float]:
    """The normal log-CDF and its derivative."""
    if abs(x) < _EDGE:
        return _tabulated(PROBIT, x)
    return (0.0, 0.0) if x > 0 else _normal_tail(x)


@jit
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The incomplete beta function's continued fraction (DLMF 8.17.22), by Lentz's method."""
    c, d = 1.0, 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    result = d
    for m in range(1, 2000):
        even = m * (b - m) * x / ((a + 2 * m - 1.0) * (a + 2 * m))
        d, c = 1.0 / (1.0 + even * d), 1.0 + even / c
        result *= d * c
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1.0))
        d, c = 1.0 / (1.0 + odd * d), 1.0 + odd / c
        result *= d * c
        if not abs(d * c - 1.0) > 1e-14:
            break
    return result


@jit
def _log_stdtr(x: float, nu: float) -> tuple[float, float]:
    """The t log-CDF and hazard, from the regularised incomplete beta function I.

    With s = x^2 / (nu + x^2), in whichever form converges faster::

        F(x) = 1/2 + sign(x) I_s(1/2, nu/2) / 2        F(-|x|) = I_(1 - s)(nu/2, 1/2) / 2
    """
    log_kernel = -math.log1p(x * x / nu)
    log_density = math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu * math.pi)
    log_density += 0.5 * (nu + 1.0) * log_kernel
    share = x * x / (nu + x * x)
    if share < 3.0 / (nu + 5.0):
        front = x * math.exp(log_density)
        value = math.log(0.5 + front * _beta_fraction(0.5, 0.5 * nu, share))
    else:
        fraction = _beta_fraction(0.5 * nu, 0.5, nu / (nu + x * x))
        value = log_density + math.log(abs(x) * fraction / nu)
        if x > 0:
            value = math.log1p(-math.exp(value))
    return value, math.exp(log_density - value)


@inline
def log_cdf(link: int, x: float, nu: float) -> tuple[float, float]:
    """A link's log-CDF and its derivative. Only the t link reads ``nu``."""
    if link == STUDENT:
        return _log_stdtr(x, nu)
    if abs(x) < _EDGE:
        return _tabulated(link, x)
    if x > 0:
        return 0.0, 0.0
    return (x, 1.0) if link == LOGIT else _normal_tail(x)


@jit
def nu_slope(link: int, x: float, nu: float) -> float:
    """The log-CDF's derivative in ``nu``, which has no closed form."""
    if link != STUDENT:
        return 0.0
    step = 1e-4 * nu
    return (_log_stdtr(x, nu + step)[0] - _log_stdtr(x, nu - step)[0]) / (2.0 * step)


@inline
def density_slope(link: int, x: float, hazard: float, nu: float) -> float:
    """The derivative of the log-density, given the log-CDF's derivative at the same point."""
    if link == PROBIT:
        return -x
    return 2.0 * hazard - 1.0 if link == LOGIT else -(nu + 1.0) * x / (nu + x * x)


@jit
def ndtri_exp(log_p: float) -> float:
    """The normal quantile of a log-probability."""
    upper = log_p > -math.log(2.0)
    tail = math.log(max(-math.expm1(log_p), 1e-300)) if upper else log_p
    # Abramowitz and Stegun 26.2.23 is within 5e-4, and each Newton step squares that.
    t = math.sqrt(-2.0 * tail)
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    for _ in range(2):
        value, slope = log_ndtr(x)
        x -= (value - tail) / slope
    return -x if upper else x


@jit
def normal_score(link: int, x: float, nu: float, free_nu: bool) -> tuple[float, float, float]:
    """The normal score Phi^-1(F(x)), and its derivatives in x and (if ``free_nu``) in nu."""
    if link == PROBIT:
        return x, 1.0, 0.0
    # Every link is symmetric, and the lower tail keeps its precision.
    value, slope = log_cdf(link, -abs(x), nu)
    score = ndtri_exp(value)
    hazard = log_ndtr(score)[1]
    d_nu = nu_slope(link, -abs(x), nu) / hazard if free_nu else 0.0
    sign = -1.0 if x > 0 else 1.0
    return sign * score, slope / hazard, sign * d_nu


def quantile_of_score(link: int, score: Array, nu: Array | float) -> Array:
    """F^-1(Phi(score)): turn standard normal scores into a link's residuals."""
    if link == PROBIT:
        return score
    if link == LOGIT:
        return special.log_ndtr(score) - special.log_ndtr(-score)
    return -np.sign(score) * special.stdtrit(nu, special.ndtr(-np.abs(score)))


def residual_variance(link: int, nu: Array) -> Array:
    """The variance of a link's residual: NaN for a t with ``nu`` of 2 or less."""
    if link == STUDENT:
        return nu / np.where(nu > 2, nu - 2, np.nan)
    return np.full_like(nu, 1.0 if link == PROBIT else np.pi**2 / 3)
