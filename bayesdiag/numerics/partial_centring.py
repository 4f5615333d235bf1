"""A change of variables for NUTS, in which many effects follow their standard deviation.

Given hundreds of standard normal effects z, the data pin down the spread s that multiplies them, so
s moves only as fast as they all do. If an effect's log-likelihood is about g (s z) - k (s z)^2 / 2,
then its posterior given s is normal, and NUTS can move its standardised residual e in place of z::

    c = (1 + s^2 k)^(-1/2),    z = c (s g c + e),    log Jacobian = sum log c

The Jacobian is exact, so rough values of g and k cost efficiency and never change the posterior.
"""

import math

import numpy as np

from .compiled.kernel import Kernel, call
from .compiled.memory import floats, inner, ints, vector
from .transforms import constrain_one
from .types import Array

_FACTORS, _POWERS, _RANGES, _STARTS, _PLACES, _SLOPES, _CURVATURES = range(1, 8)


def _density(handle: int, x_address: int, gradient_address: int) -> float:
    e, gradient = vector(handle, x_address), vector(handle, gradient_address)
    factors, powers = ints(handle, _FACTORS), floats(handle, _POWERS)
    ranges = floats(handle, _RANGES)
    starts, places = ints(handle, _STARTS), ints(handle, _PLACES)
    g, k = floats(handle, _SLOPES), floats(handle, _CURVATURES)
    x, c = e.copy(), np.empty(places.size)
    spreads, log_slopes = np.ones(powers.size), np.zeros(factors.size)
    for f in range(factors.size):
        i = factors[f]
        if i >= 0:
            value, slope, _, _ = constrain_one(e[i], ranges[2 * i], ranges[2 * i + 1])
            spreads[f // 3] *= abs(value) ** powers[f // 3]
            log_slopes[f] = powers[f // 3] * slope / value
    log_jacobian, volume = 0.0, 1.0
    for t in range(powers.size):
        s = spreads[t]
        for j in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            c[j] = 1.0 / math.sqrt(1.0 + s * s * k[j])
        for j in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            x[np.uint64(places[j])] = c[j] * (s * g[j] * c[j] + e[np.uint64(places[j])])
            # One logarithm serves many factors.
            volume *= c[j]
            if volume < 1e-150:
                log_jacobian, volume = log_jacobian + math.log(volume), 1.0
    total = call(inner(handle, 0), x, gradient) + log_jacobian + math.log(volume)
    for t in range(powers.size):
        s, d_s = spreads[t], 0.0
        for j in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            at, shrink = np.uint64(places[j]), s * k[j] * c[j] ** 2
            mean = g[j] * c[j] ** 2
            d_s += gradient[at] * (mean - shrink * (s * mean + x[at])) - shrink
            gradient[at] *= c[j]
        for f in range(3 * t, 3 * t + 3):
            if factors[f] >= 0:
                gradient[factors[f]] += d_s * s * log_slopes[f]
    return total


def partly_centred(
    density: Kernel,
    ranges: Array,
    factors: Array,
    powers: Array,
    places: Array,
    spread: Array,
    slopes: Array,
    curvatures: Array,
) -> Kernel:
    """``density`` begins with unconstrained parameters, which have ``ranges`` (parameters, 2).

    Spread t is the product of the parameters ``factors[t]`` (three, with -1 for none), to the power
    ``powers[t]``. Each effect has its place in the argument, its spread's number, its g and its k.
    """
    order = np.lexsort((places, spread))
    starts = np.searchsorted(spread[order], np.arange(len(powers) + 1))
    effects = (each[order] for each in (places, slopes, curvatures))
    return Kernel(_density, density.size, density, factors, powers, ranges, starts, *effects)
