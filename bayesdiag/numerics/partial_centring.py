"""A change of variables for NUTS, for models with hundreds of standard normal effects z.

Given all the z, the data pin down the spread s that multiplies them, so s moves only as fast as
they do. But if an effect's log-likelihood is about g (s z) - k (s z)^2 / 2, then its posterior
given s is normal, and NUTS can move its standardised residual e in place of z::

    c = (1 + s^2 k)^(-1/2),    z = c (s g c + e),    log Jacobian = sum log c

An effect makes up for those that it is nested in, its *parents*, so g is linear in their s z.
Binary readings say less as the spread outgrows the residual's, so s levels off at a ``limit``::

    s = spread / sqrt(1 + (spread / limit)^2)

The Jacobian is exact, so rough constants cost efficiency, and never change the posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiled.kernel import Kernel, call, compiled_entry
from .compiled.memory import floats, inner, ints, vector
from .compiled.slots import Slots, takes
from .transforms import constrain_one
from .types import Array

_FACTORS, _POWERS, _RANGES, _STARTS, _PLACES, _G, _K, _PARENTS, _PULLS, _LIMIT = range(1, 11)


class Latents(NamedTuple):
    """For each effect: its place in the argument, its spread's number, g and k.

    ``parents`` (effects, width) numbers effects whose spreads come earlier, and g gains ``pulls``
    times each one's s z.
    """

    places: Array
    spread: Array
    g: Array
    k: Array
    parents: Array
    pulls: Array


def _check(slots: Slots) -> None:
    slots.kernel(0, slots.size)
    spreads, p = slots.floats(_POWERS).size, len(slots.floats(_RANGES, width=2))
    slots.ints(_FACTORS, 3 * spreads, below=min(p, slots.size), lowest=-1)
    n = slots.ints(_PLACES, below=slots.size).size
    slots.starts(_STARTS, n, spreads + 1)
    slots.floats(_G, n)
    slots.floats(_K, n)
    slots.floats(_PULLS, slots.ints(_PARENTS, width=n, below=n).size)
    slots.floats(_LIMIT, 1)


@takes(_check)
def _centred(handle: int, x_address: int, gradient_address: int) -> float:
    e, gradient = vector(handle, x_address), vector(handle, gradient_address)
    factors, powers = ints(handle, _FACTORS), floats(handle, _POWERS)
    ranges, starts, places = floats(handle, _RANGES), ints(handle, _STARTS), ints(handle, _PLACES)
    k, parents, pulls = floats(handle, _K), ints(handle, _PARENTS), floats(handle, _PULLS)
    x, g, n = e.copy(), floats(handle, _G).copy(), places.size
    spreads, log_slopes = np.ones(powers.size), np.zeros(factors.size)
    for f in range(factors.size):
        i = factors[f]
        if i >= 0:
            value, slope, _, _ = constrain_one(e[i], ranges[2 * i], ranges[2 * i + 1])
            spreads[f // 3] *= abs(value) ** powers[f // 3]
            log_slopes[f] = powers[f // 3] * slope / value
    for t in range(powers.size):
        stretch = 1.0 + (spreads[t] / floats(handle, _LIMIT)[0]) ** 2
        spreads[t] /= math.sqrt(stretch)
        for f in range(3 * t, 3 * t + 3):
            log_slopes[f] /= stretch
    c, effects, log_jacobian, volume = np.empty(n), np.zeros(n), 0.0, 1.0
    for t in range(powers.size):
        # Unsigned indices spare Numba's check for negative ones.
        s, first, last = spreads[t], np.uint64(starts[t]), np.uint64(starts[t + 1])
        for offset in range(0, parents.size, n):
            parent, pull = parents[offset:], pulls[offset:]
            for j in range(first, last):
                g[j] += pull[j] * effects[np.uint64(parent[j])]
        for j in range(first, last):
            c[j] = 1.0 / math.sqrt(1.0 + s * s * k[j])
        for j in range(first, last):
            z = c[j] * (s * g[j] * c[j] + e[np.uint64(places[j])])
            x[np.uint64(places[j])], effects[j] = z, s * z
            # One logarithm serves many factors.
            volume *= c[j]
            if volume < 1e-150:
                log_jacobian, volume = log_jacobian + math.log(volume), 1.0
    total = call(inner(handle, 0), x, gradient) + log_jacobian + math.log(volume)
    d_effects = np.zeros(n)
    for t in range(powers.size - 1, -1, -1):
        s, first, last, d_s = spreads[t], np.uint64(starts[t]), np.uint64(starts[t + 1]), 0.0
        for j in range(first, last):
            at, shrink, mean = np.uint64(places[j]), s * k[j] * c[j] ** 2, g[j] * c[j] ** 2
            d_z = gradient[at] + s * d_effects[j]
            d_s += d_effects[j] * x[at] + d_z * (mean - shrink * (s * mean + x[at])) - shrink
            # Each g gives way to the derivative in it.
            gradient[at], g[j] = d_z * c[j], d_z * s * c[j] ** 2
        for offset in range(0, parents.size, n):
            parent, pull = parents[offset:], pulls[offset:]
            for j in range(first, last):
                d_effects[np.uint64(parent[j])] += pull[j] * g[j]
        for f in range(3 * t, 3 * t + 3):
            if factors[f] >= 0:
                gradient[factors[f]] += d_s * s * log_slopes[f]
    return total


def partly_centred(
    density: Kernel, ranges: Array, factors: Array, powers: Array, limit: float, latents: Latents
) -> Kernel:
    """``density`` begins with unconstrained parameters, which have ``ranges`` (parameters, 2).

    Spread t is the product of the parameters ``factors[t]`` (three, with -1 for none), to the power
    ``powers[t]``.
    """
    order = np.argsort(latents.spread, kind="stable")
    places, spread, g, k, parents, pulls = (each[order] for each in latents)
    starts = np.searchsorted(spread, np.arange(len(powers) + 1))
    parents = np.argsort(order)[parents]
    data = factors, powers, ranges, starts, places, g, k, parents.T, pulls.T, [limit]
    return Kernel(_centred, density.size, density, *data)


def compile_ahead() -> None:
    compiled_entry(_centred)
