"""One binary reading's probability, averaged over a normal distribution of its predictors.

With the sign s = +1 or -1 of its result, a reading has one predictor m, or under a copula whose
link is not the probit also the copula's common part c::

    t(m)    = F(s m / sqrt(d))
    t(m, c) = Phi(s (g(m) + c) / sqrt(d)),    g = Phi^-1(F(.))

Here d is the variance that a copula leaves to the reading itself, and is 1 without one.
"""

import math

import numpy as np

from ..compiled.jit import jit
from ..links import PROBIT, density_slope, log_cdf, log_ndtr, normal_score
from ..types import Array
from .averages import grid


@jit
def _one(link: int, m: float, variance: float, nu: float) -> tuple[float, float, float]:
    """Z = E F(m + sd x), and its first two derivatives in m."""
    x, w = grid(link, math.sqrt(variance), 1.0, nu)
    z, first, second = 1e-300, 0.0, 0.0
    for q in range(x.size):
        at = m + math.sqrt(variance) * x[q]
        value, hazard = log_cdf(link, at, nu)
        term = w[q] * math.exp(value)
        z, first = z + term, first + term * hazard
        second += term * hazard * density_slope(link, at, hazard, nu)
    return z, first, second


@jit
def _two(link: int, sign: float, mean: Array, v: Array, d: float, nu: float, out: Array) -> None:
    """Z = E t(m, c), then its derivatives in m, c, (m, m), (m, c) and (c, c).

    Given m = mean[0] + sd x, c is normal about mean[1] + b x, and has a closed form.
    """
    sd = math.sqrt(v[0, 0])
    b = v[0, 1] / sd if sd > 1e-9 else 0.0
    spread = math.sqrt(d + v[1, 1] - b * b)
    x, w = grid(link, (sd + 1.7 * abs(b)) / min(spread, 1.0), 1.0, nu)
    for i in range(6):
        out[i] = 0.0 if i else 1e-300
    for q in range(x.size):
        m = mean[0] + sd * x[q]
        g, slope, _ = normal_score(link, m, nu, False)
        bend = slope * (density_slope(link, m, 1.0 / (1.0 + math.exp(m)), nu) + g * slope)
        at = sign * (g + mean[1] + b * x[q]) / spread
        value, hazard = log_ndtr(at)
        term = w[q] * math.exp(value)
        first, second = term * hazard * sign / spread, -term * hazard * at / spread**2
        out[0] += term
        out[1] += first * slope
        out[2] += first
        out[3] += second * slope**2 + first * bend
        out[4] += second * slope
        out[5] += second


@jit
def tilted(
    links: Array, signs: Array, mean: Array, covariance: Array, d: float, nu: float
) -> tuple[Array, Array, Array]:
    """log Z for Z = E t, its gradient in the mean, and minus its Hessian.

    ``mean`` has the shape (readings, k) and ``covariance`` (readings, k, k), for k predictors.
    """
    n, k = mean.shape
    log_z, slope, curvature, sums = np.empty(n), np.empty((n, k)), np.empty((n, k, k)), np.empty(6)
    for r in range(n):
        if links[r] == PROBIT:
            # The predictors count only by their sum, and Z = Phi(s sum / sqrt(d + its variance)).
            total, variance = 0.0, d
            for i in range(k):
                total += mean[r, i]
                for j in range(k):
                    variance += covariance[r, i, j]
            at = signs[r] * total / math.sqrt(variance)
            log_z[r], hazard = log_ndtr(at)
            for i in range(k):
                slope[r, i] = signs[r] * hazard / math.sqrt(variance)
                for j in range(k):
                    curvature[r, i, j] = hazard * (at + hazard) / variance
        elif not covariance[r, 0, 0] >= 0:
            log_z[r], slope[r], curvature[r] = np.nan, np.nan, np.nan
        elif k == 1:
            z, first, second = _one(links[r], signs[r] * mean[r, 0], covariance[r, 0, 0], nu)
            log_z[r], slope[r, 0] = math.log(z), signs[r] * first / z
            curvature[r, 0, 0] = (first / z) ** 2 - second / z
        else:
            _two(links[r], signs[r], mean[r], covariance[r], d, nu, sums)
            log_z[r] = math.log(sums[0])
            for i in range(2):
                slope[r, i] = sums[1 + i] / sums[0]
                for j in range(2):
                    curvature[r, i, j] = (
                        sums[1 + i] * sums[1 + j] / sums[0] - sums[3 + i + j]
                    ) / sums[0]
    return log_z, slope, curvature
