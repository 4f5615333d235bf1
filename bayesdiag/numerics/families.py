"""Log-densities of one reading y given its linear predictor eta, in two parts for speed.

Only the first part is needed at each node of an integral. With mu = exp(eta), dispersion phi and
the link's CDF F, and leaving out terms in y alone::

                       eta_part                               dispersion_part
    NORMAL             -(y - eta)^2 / (2 phi^2)               -log phi
    NORMAL_LOG         -(y - mu)^2 / (2 phi^2)                -log phi
    BINOMIAL_*         y log F(eta) + (n - y) log F(-eta)     0
    POISSON            y eta - mu                             0
    NEGATIVE_BINOMIAL  y eta - (y + phi) log(1 + mu / phi)    log(Gamma(y + phi) / Gamma(phi))
                                                                  - y log phi
    GAMMA              -phi (eta + y / mu)                    phi log(phi y) - log Gamma(phi)
    INVERSE_GAUSSIAN   -phi (y / mu - 1)^2 / (2 y)            log(phi) / 2
"""

import math

from .compiled.jit import inline, jit
from .copula.margins import digamma
from .links import LOGIT, PROBIT, log_cdf

NORMAL, NORMAL_LOG, BINOMIAL_LOGIT, BINOMIAL_PROBIT, POISSON, NEGATIVE_BINOMIAL = range(6)
GAMMA, INVERSE_GAUSSIAN = 6, 7


@inline
def eta_part(
    kind: int, y: float, trials: float, eta: float, phi: float
) -> tuple[float, float, float, float]:
    """The part l that depends on eta: l, dl/deta, max(-d2l/deta2, 0) and dl/dphi."""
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
        mean = (y + phi) * share
        return (
            y * eta - (y + phi) * excess,
            y - mean,
            mean * (1.0 - share),
            mean / phi - excess,
        )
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
def dispersion_part(kind: int, value: float, phi: float) -> tuple[float, float]:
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
