"""The copula models' likelihood, with each study's effects integrated out along the chain."""

import math

import numpy as np

from ....numerics.compiled.jit import jit
from ....numerics.copula.chain import integrate
from ....numerics.copula.copulas import pairs_at
from ....numerics.copula.margins import BETA, WIDTH, parameter_gradient, set_margin
from ....numerics.types import Array

_MIN_SHAPE = 1e-7


@jit
def by_study(
    theta: Array,
    kind: int,
    order: Array,
    block: Array,
    codes: Array,
    design: Array,
    y: Array,
    n: Array,
    anchor: Array,
    depth: float,
) -> tuple[Array, Array]:
    """Each study's log-likelihood, without its coefficient, and the gradient of their sum.

    ``theta`` is each variable's coefficients (d, terms), flattened, then d spreads and d - 1 taus.
    Place j of the chain holds variable ``order[j]``, whose location in study i is ``design[i]``
    times its coefficients. ``design`` is (studies, terms). ``y``, ``n`` and ``anchor`` are
    (studies, d), in the chain's order. ``numerics.copula.chain`` has the integral.
    """
    (studies, d), terms = y.shape, design.shape[1]
    values, gradient = np.empty(studies), np.zeros(theta.size)
    pairs = pairs_at(codes, theta[d * terms + d :])
    margins, grad = np.empty((d, WIDTH)), np.zeros((d, 3))
    clipped = np.zeros(d, np.bool_)
    for i in range(studies):
        for j in range(d):
            location, clipped[j] = 0.0, False
            for t in range(terms):
                location += design[i, t] * theta[order[j] * terms + t]
            spread = theta[d * terms + order[j]]
            if kind == BETA and y[i, j] == (n[i, j] if location > 0 else 0.0):
                # Under separation the location runs off. Long before the smaller beta shape
                # loses its digits, a study with an empty cell has reached its limit.
                limit = math.log((1.0 / spread - 1.0) / _MIN_SHAPE)
                location, clipped[j] = min(max(location, -limit), limit), abs(location) > limit
            set_margin(margins, j, kind, location, spread)
        values[i] = integrate(pairs, margins, y[i], n[i], block, anchor[i], depth, grad)
        for j in range(d):
            d_location, d_spread = parameter_gradient(margins, j, grad[j, 0], grad[j, 1])
            for t in range(0 if clipped[j] else terms):
                gradient[order[j] * terms + t] += design[i, t] * d_location
            gradient[d * terms + order[j]] += d_spread
            if j < d - 1:
                gradient[d * terms + d + j] += grad[j, 2]
    return values, gradient
