"""Confine a prior to where two latent classes have their right names.

Each constraint c @ (theta, 1) > 0 multiplies the prior by expit(STEEPNESS c @ (theta, 1)). A sheer
wall would make NUTS diverge wherever a posterior leans on it. This one takes the prior from 98% to
2% of its height within 0.026 either side of the boundary.
"""

import math

from ..numerics.compiled.kernel import Kernel, call
from ..numerics.compiled.memory import floats, inner, vector
from ..numerics.compiled.slots import Slots, require, takes
from ..numerics.transforms import constrain_one
from ..numerics.types import Array

STEEPNESS = 150.0


def _check(slots: Slots) -> None:
    slots.kernel(0, slots.size)
    p = slots.floats(2).size
    require(p + 2 <= slots.size, "the parameters and two weights are within the argument")
    slots.floats(1, width=p + 1)
    slots.floats(3, p)


@takes(_check)
def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    rows, lower, upper = floats(handle, 1), floats(handle, 2), floats(handle, 3)
    p, prior_weight = lower.size, x[x.size - 2]
    total = call(inner(handle, 0), x, gradient)
    for first in range(0, rows.size, p + 1):
        margin = rows[first + p]
        for i in range(p):
            if rows[first + i] != 0:
                margin += rows[first + i] * constrain_one(x[i], lower[i], upper[i])[0]
        if margin < 40:
            total += prior_weight * (min(margin, 0.0) - math.log1p(math.exp(-abs(margin))))
            slope = prior_weight / (1 + math.exp(margin))
            for i in range(p):
                gradient[i] += slope * rows[first + i] * constrain_one(x[i], lower[i], upper[i])[1]
    return total


def confined(density: Kernel, constraints: Array, lower: Array, upper: Array) -> Kernel:
    """``density`` is as from ``posterior_kernel``, and ``constraints`` has a row c for each."""
    return Kernel(_entry, density.size, density, STEEPNESS * constraints, lower, upper)
