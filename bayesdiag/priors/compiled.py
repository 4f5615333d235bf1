"""Join priors and a likelihood kernel into one compiled log-density, without PyTensor.

The argument is the parameters on PyMC's unconstrained scale, then standard normal latent
variables, then two weights: of the prior, and of the rest. Constants are left out.

With the parameters v = constrain(x), the latent variables z, and the weights w0 and w1::

    w0 (log p(v) + log|dv/dx|) + w1 (log p(y | v, z) - z'z / 2)

All normal priors make one quadratic form in v. Any other adds, with its arguments a, b and c::

    _STUDENT        -(a + 1) / 2 log(1 + ((v - b) / c)^2 / a)
    _GAMMA          (a - 1) log v - b v
    _INVERSE_GAMMA  -(a + 1) log v - b / v
    _LOG_NORMAL     -log v - ((log v - a) / b)^2 / 2
    _BETA           (a - 1) log v + (b - 1) log(1 - v)
    _SHRINKAGE      log v - 2 log(1 + a v^2)
"""

import math

import numpy as np

from ..numerics.compiled.kernel import Kernel, call, compiled_entry
from ..numerics.compiled.memory import floats, inner, ints, shaped, vector
from ..numerics.compiled.slots import Slots, require, takes
from ..numerics.compiled.small import dot
from ..numerics.transforms import constrain_one
from ..numerics.types import Array
from .prior import Prior

_FLAT, _STUDENT, _GAMMA, _INVERSE_GAMMA, _LOG_NORMAL, _BETA, _SHRINKAGE = range(7)


def _check(slots: Slots) -> None:
    p = slots.ints(1).size
    require(p <= slots.kernel(0, slots.size - 2), "the likelihood takes every parameter")
    for slot, size in enumerate([3 * p, p, p, p, p * p], 2):
        slots.floats(slot, size)
    if slots.counts(7, 1)[0]:
        slots.kernel(8, p)


@takes(_check)
def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    family, arguments = ints(handle, 1), floats(handle, 2)
    lower, upper = floats(handle, 3), floats(handle, 4)
    p, size = family.size, x.size - 2
    mean, precision = floats(handle, 5), shaped(handle, 6, (p, p))
    prior_weight, weight = x[size], x[size + 1]
    values, slopes, d_rest = np.empty(size), np.empty(p), np.empty(size)
    offsets = np.empty(p)
    prior, rest = 0.0, 0.0
    for i in range(p):
        values[i], slopes[i], log_slope, d_log_slope = constrain_one(x[i], lower[i], upper[i])
        prior, offsets[i] = prior + log_slope, values[i] - mean[i]
        gradient[i] = prior_weight * d_log_slope
    for i in range(p, size):
        values[i] = x[i]
    # A loop that both stores and sums is vectorised only if its arrays lie far enough apart in
    # memory. Its rounding, and so a seed's draws, would then depend on the number of threads.
    for i in range(p, size):
        rest -= 0.5 * x[i] * x[i]
    rest += call(inner(handle, 0), values, d_rest)
    for i in range(p, size):
        gradient[i] = weight * (d_rest[i] - x[i])
    d_joint = np.zeros(p)
    if ints(handle, 7)[0]:
        prior += call(inner(handle, 8), values[:p], d_joint)
    for i in range(p):
        v, a, b, c = values[i], arguments[3 * i], arguments[3 * i + 1], arguments[3 * i + 2]
        slope = -dot(precision[i], offsets)
        prior += 0.5 * slope * offsets[i]
        if family[i] == _STUDENT:
            prior -= 0.5 * (a + 1) * math.log1p(((v - b) / c) ** 2 / a)
            slope -= (a + 1) * (v - b) / (a * c * c + (v - b) ** 2)
        elif family[i] == _GAMMA:
            prior += (a - 1) * math.log(v) - b * v
            slope += (a - 1) / v - b
        elif family[i] == _INVERSE_GAMMA:
            prior -= (a + 1) * math.log(v) + b / v
            slope += (b / v - a - 1) / v
        elif family[i] == _LOG_NORMAL:
            prior -= math.log(v) + 0.5 * ((math.log(v) - a) / b) ** 2
            slope -= (1 + (math.log(v) - a) / (b * b)) / v
        elif family[i] == _BETA:
            prior += (a - 1) * math.log(v) + (b - 1) * math.log1p(-v)
            slope += (a - 1) / v - (b - 1) / (1 - v)
        elif family[i] == _SHRINKAGE:
            prior += math.log(v) - 2 * math.log1p(a * v * v)
            slope += 1 / v - 4 * a * v / (1 + a * v * v)
        gradient[i] += (prior_weight * (slope + d_joint[i]) + weight * d_rest[i]) * slopes[i]
    return prior_weight * prior + weight * rest


def _terms(prior: Prior) -> tuple[int, tuple[Array | float, ...]]:
    """A prior's code and its arguments a, b and c. A normal or uniform prior counts as flat."""
    a = prior.arguments
    match prior.family:
        case "StudentT" | "HalfStudentT":
            return _STUDENT, (a["nu"], a.get("mu", 0.0), a["sigma"])
        case "Cauchy" | "HalfCauchy":
            return _STUDENT, (1.0, a.get("alpha", 0.0), a["beta"])
        case "UniformShrinkage":
            return _SHRINKAGE, (a["A"],)
        case "Exponential":
            return _GAMMA, (1.0, a["lam"])
        case "LogNormal":
            return _LOG_NORMAL, (a["mu"], a["sigma"])
        case "Gamma" | "InverseGamma" | "Beta":
            family = {"Gamma": _GAMMA, "InverseGamma": _INVERSE_GAMMA, "Beta": _BETA}
            return family[prior.family], (a["alpha"], a["beta"])
    return _FLAT, ()


def supports(priors: list[tuple[Prior, int]]) -> tuple[Array, Array]:
    """The range of each coordinate, given each block's prior and size."""
    ends = [[np.zeros(size) + end for end in prior.support()] for prior, size in priors]
    return np.concatenate([low for low, _ in ends]), np.concatenate([high for _, high in ends])


def posterior_kernel(
    likelihood: Kernel,
    priors: list[tuple[Prior, int]],
    lower: Array,
    upper: Array,
    joint: Kernel | None = None,
) -> Kernel:
    """The log-density, for priors from ``FAMILIES`` on the given ranges, and any joint prior."""
    p = len(lower)
    family, arguments = np.zeros(p, dtype=int), np.zeros((p, 3))
    mean, precision = np.zeros(p), np.zeros((p, p))
    start = 0
    for prior, size in priors:
        block = slice(start, start := start + size)
        family[block], terms = _terms(prior)
        for position, term in enumerate(terms):
            arguments[block, position] = term
        if prior.family in ("Normal", "HalfNormal", "TruncatedNormal", "MvNormal"):
            mean[block] = prior.arguments.get("mu", 0.0)
            if prior.family == "MvNormal":
                precision[block, block] = np.linalg.inv(prior.arguments["cov"])
            else:
                precision[block, block] = np.eye(size) / np.square(prior.arguments["sigma"])
    data = (likelihood, family, arguments, lower, upper, mean, precision)
    return Kernel(_entry, likelihood.size + 2, *data, [joint is not None], joint or [0])


def compile_ahead() -> None:
    compiled_entry(_entry)
