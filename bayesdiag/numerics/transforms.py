"""Maps between a range and the whole real line: the same ones that PyMC uses.

A real x stands for the value::

    x                                    with no bound
    lower + exp(x), or upper - exp(x)    with one
    lower + (upper - lower) expit(x)     with two
"""

import math

import numpy as np
from scipy import special

from .compiled.jit import inline
from .types import Array


@inline
def constrain_one(x: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """The value v in its range, dv/dx, the log-Jacobian log|dv/dx|, and its derivative in x."""
    if lower == -np.inf and upper == np.inf:
        return x, 1.0, 0.0, 0.0
    if upper == np.inf:
        return lower + math.exp(x), math.exp(x), x, 1.0
    if lower == -np.inf:
        return upper - math.exp(x), -math.exp(x), x, 1.0
    small = math.exp(-abs(x))
    share = (1.0 if x > 0 else small) / (1.0 + small)
    log_slope = math.log(upper - lower) - abs(x) - 2.0 * math.log1p(small)
    return lower + (upper - lower) * share, math.exp(log_slope), log_slope, 1.0 - 2.0 * share


def constrain(x: Array, lower: Array | float, upper: Array | float) -> Array:
    """Map real numbers into their ranges."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore", over="ignore"):
        between = lower + np.subtract(upper, lower) * special.expit(x)
        one_sided = np.where(below, lower + np.exp(x), upper - np.exp(x))
    return np.where(below & above, between, np.where(below | above, one_sided, x))


def unconstrain(value: Array | float, lower: Array | float, upper: Array | float) -> Array:
    """The inverse of ``constrain``; infinite at a bound."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore", divide="ignore"):
        rise, room = np.log(np.maximum(value - lower, 0)), np.log(np.maximum(upper - value, 0))
        bounded = np.where(below & above, rise - room, np.where(below, rise, room))
    return np.where(below | above, bounded, value)


def constrain_slope(value: Array | float, lower: Array | float, upper: Array | float) -> Array:
    """The derivative of ``constrain``, at the point that it maps to ``value``."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        between = (value - lower) * (upper - value) / np.subtract(upper, lower)
        one_sided = np.where(below, value - lower, value - upper)
    return np.where(below & above, between, np.where(below | above, one_sided, 1.0))
