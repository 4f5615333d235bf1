"""Log-densities of one reading given its linear predictor, split into two parts for speed."""

import math

from .compiled.jit import inline, jit
from .copula.margins import digamma
from .links import LOGIT, PROBIT, log_cdf

NORMAL, NORMAL_LOG, BINOMIAL_LOGIT, BINOMIAL_PROBIT, POISSON, NEGATIVE_BINOMIAL = range(6)
GAMMA, INVERSE_GAUSSIAN = 6, 7


@inline
def varying(
    kind: int, y: float, trials: float, eta: float, phi: float
) -> tuple[float, float, float, float]:
    """The part that depends on eta; its slope, curvature (at least 0) and slope in ``phi``."""
    if kind == NORMAL:
        weight, r = 1.0 / (phi * phi), y - eta
        return -0.5 * weight * r * r, weight * r, weight, weight * r * r / phi
    if kind in (BINOMIAL_LOGIT, BINOMIAL_PROBIT):
        value, slope, weight = 0.0, 0.0, 0.0
        for sign, count in ((1.0, y), (-1.0, trials - y)):
            if count > 0:
                logit = kind == BINOMIAL_LOGIT
                log_p, hazard = log_cdf(LOGIT if logit else PROBIT, sign * eta, 0.0)
                value, slope = value + count * log_p, slope + count * sign * hazard
                weight += count * hazard * (1.0 - hazard if logit else hazard + sign * eta)
        return value, slope, max(weight, 0.0), 0.0
    mu = math.exp(eta)
    if kind == POISSON:
        return y * eta - mu, y - mu, mu, 0.0
    if kind == NEGATIVE_BINOMIAL:
        excess, share = math.log1p(mu / phi), mu / (phi + mu)
        pull = (y + phi) * share
        return y * eta - (y + phi) * excess, y - pull, pull * (1.0 - share), pull / phi - excess
    ratio = y / mu
    if kind == GAMMA:
        return -phi * (eta + ratio), phi * (ratio - 1.0), phi * ratio, -(eta + ratio)
    if kind == INVERSE_GAUSSIAN:
        half = 0.5 * (ratio - 1.0) ** 2 / y
        return -phi * half, phi * (ratio - 1.0) / mu, max(phi * (2 * ratio - 1.0) / mu, 0.0), -half
    weight, r = 1.0 / (phi * phi), y - mu
    curvature = max(weight * mu * (mu - r), 0.0)
    return -0.5 * weight * r * r, weight * r * mu, curvature, weight * r * r / phi


@jit
def steady(kind: int, value: float, phi: float) -> tuple[float, float]:
    """The part that depends on ``phi`` but not on eta, and its slope.

    ``value`` is the count for the negative binomial, and the mean log reading for the gamma.
    """
    if kind in (NORMAL, NORMAL_LOG):
        return -math.log(phi), -1.0 / phi
    if kind == NEGATIVE_BINOMIAL:
        rising = math.lgamma(value + phi) - math.lgamma(phi) - value * math.log(phi)
        return rising, digamma(value + phi) - digamma(phi) - value / phi
    if kind == GAMMA:
        log_phi = math.log(phi)
        return phi * (log_phi + value) - math.lgamma(phi), log_phi + 1.0 + value - digamma(phi)
    if kind == INVERSE_GAUSSIAN:
        return 0.5 * math.log(phi), 0.5 / phi
    return 0.0, 0.0
