"""The copula models' likelihood, with each study's effects integrated out along the chain."""

import math

import numpy as np

from ....numerics.compiled.jit import jit
from ....numerics.copula.chain import integrate
from ....numerics.copula.copulas import links_at
from ....numerics.copula.margins import BETA, WIDTH, in_parameters, set_margin
from ....numerics.types import Array

_LEAST_SHAPE = 1e-7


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
    """Each study's log-likelihood, without its coefficient, and the gradient of their sum."""
    (studies, d), terms = y.shape, design.shape[1]
    values, gradient = np.empty(studies), np.zeros(theta.size)
    links = links_at(codes, theta[d * terms + d :])
    margins, pulls = np.empty((d, WIDTH)), np.zeros((d, 3))
    held = np.zeros(d, np.bool_)
    for i in range(studies):
        for j in range(d):
            location, held[j] = 0.0, False
            for t in range(terms):
                location += design[i, t] * theta[order[j] * terms + t]
            spread = theta[d * terms + order[j]]
            if kind == BETA and y[i, j] == (n[i, j] if location > 0 else 0.0):
                # Under separation the location runs off. Long before a beta law's smaller shape
                # loses its digits, a study with an empty cell has reached its limit.
                most = math.log((1.0 / spread - 1.0) / _LEAST_SHAPE)
                location, held[j] = min(max(location, -most), most), abs(location) > most
            set_margin(margins, j, kind, location, spread)
        values[i] = integrate(links, margins, y[i], n[i], block, anchor[i], depth, pulls)
        for j in range(d):
            in_location, in_spread = in_parameters(margins, j, pulls[j, 0], pulls[j, 1])
            for t in range(0 if held[j] else terms):
                gradient[order[j] * terms + t] += design[i, t] * in_location
            gradient[d * terms + order[j]] += in_spread
            if j < d - 1:
                gradient[d * terms + d + j] += pulls[j, 2]
    return values, gradient
