"""The probability of several binary readings that share one normal effect."""

import math

import numpy as np

from ..compiled.jit import LOG_ROOT_2PI, jit
from ..links import PROBIT, STUDENT, density_slope, log_cdf, log_ndtr, nu_slope
from ..types import Array
from .mixture import NEGLIGIBLE, step_size

_MAX_STEPS = 20_000


@jit
def _probit_mode(n: int, a: Array, signs: Array, variance: float) -> float:
    """Roughly where the integrand peaks: log Phi(x) is near -x^2 / 2 below 0, and 0 above."""
    shift = 0.0
    for _ in range(3):
        total, active = 0.0, 0.0
        for k in range(n):
            if signs[k] * (a[k] + shift) < 0.5:
                total += a[k] - 0.5 * signs[k]
                active += 1.0
        if active > 0:
            shift = -total * variance / (1.0 + active * variance)
    return shift


@jit
def one_factor(
    n: int,
    a: Array,
    signs: Array,
    links: Array,
    variance: float,
    nu: float,
    free_nu: bool,
    resolution: float,
    slopes: Array,
    hazards: Array,
) -> tuple[float, float, float]:
    """log E f(t), and its derivatives in the variance and ``nu``, for t = sd w ~ N(0, variance).

    Over the first ``n`` entries of the vectors ``a``, ``signs`` and ``links``::

        f(t) = prod_k F_k(sign_k (a_k + t))
        d E f / d variance = E f''(t) / 2                    (Stein's lemma)
        E f = int sd |f'(sd w)| Phi(-sign w) dw              (by parts, if all signs agree)

    ``slopes`` receives the derivatives in ``a``; ``hazards`` is work space. The trapezoid rule
    walks out both ways from the mode until the terms vanish, so it follows the mass however far
    into a tail that is. ``resolution`` divides its step.
    """
    sd = math.sqrt(variance)
    step, probit, heavy, agree, weakest = 1.0e9, True, False, True, np.inf
    for k in range(n):
        if k == 0 or links[k] != links[k - 1]:
            step = min(step, step_size(links[k], sd, float(n), nu) / resolution)
        probit &= links[k] == PROBIT
        heavy |= links[k] == STUDENT
        agree &= signs[k] == signs[0]
        weakest = min(weakest, signs[k] * a[k])
        slopes[k] = 0.0
    # Readings that agree leave a long plateau when the effect dominates. Integrating by parts
    # removes it, so that the cost does not grow as a copula's correlation nears 1.
    by_parts = probit and agree and variance > 1.0
    centre = _probit_mode(n, a, signs, variance) / sd if probit and sd > 0 else 0.0
    if by_parts and weakest > 0:
        if weakest * weakest > 80.0 * (1.0 + variance):
            return 0.0, 0.0, 0.0
        # The mass then lies about the weakest reading's threshold.
        centre = -signs[0] * weakest / sd

    top, base = -np.inf, -np.inf
    mass, d_variance, d_nu = 0.0, 0.0, 0.0
    for direction in (1.0, -1.0):
        w = centre if direction > 0 else centre - step
        for _ in range(_MAX_STEPS):
            log_f, first, second, node_d_nu = 0.0, 0.0, 0.0, 0.0
            for k in range(n):
                x = signs[k] * (a[k] + sd * w)
                value, hazard = log_cdf(links[k], x, nu)
                log_f += value
                hazards[k] = signs[k] * hazard
                first += hazards[k]
                second += hazard * (density_slope(links[k], x, hazard, nu) - hazard)
                if free_nu:
                    node_d_nu += nu_slope(links[k], x, nu)
            log_term = log_f - 0.5 * w * w
            size, ratio = log_term, 1.0
            if by_parts:
                log_tail, mills = log_ndtr(-signs[0] * w)
                ratio = sd * abs(first) / mills
                size = log_f + log_tail + LOG_ROOT_2PI + math.log(sd * abs(first) + 1e-300)
            # Under a t link a second mode may follow, until the normal density rules it out.
            if not (-0.5 * w * w if heavy else size) > top - NEGLIGIBLE:
                break
            top = max(top, size)
            if top > base + 200.0:
                rescale = math.exp(base - top)
                mass, d_variance, d_nu = mass * rescale, d_variance * rescale, d_nu * rescale
                for k in range(n):
                    slopes[k] *= rescale
                base = top
            term = math.exp(log_term - base)
            mass += term * ratio
            # By Stein's lemma, which stays exact at a variance of 0.
            d_variance += 0.5 * term * (first * first + second)
            d_nu += term * node_d_nu
            for k in range(n):
                slopes[k] += term * hazards[k]
            w += direction * step
    for k in range(n):
        slopes[k] /= mass
    return base + math.log(mass * step) - LOG_ROOT_2PI, d_variance / mass, d_nu / mass
