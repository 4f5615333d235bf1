"""For NUTS, the coefficients over the standard errors that the spreads imply.

With few studies, a difference between tests is known well if ``sigma_within`` is small and poorly
if it is large. The posterior is then a funnel, in whose neck NUTS diverges. A weighted mean of the
rough logits has the same funnel, as its variance is linear in the variances sd_v^2. In a basis B
that parts what is compared within studies from what is compared between them::

    mu = centre + B (s * e),    s_k^2 = V_k0 + sum_v V_kv sd_v^2

The Jacobian is exact, so this changes efficiency and never the posterior.
"""

import math

import numpy as np
from scipy import linalg

from ....numerics.compiled.kernel import Kernel, call
from ....numerics.compiled.memory import floats, inner, ints, shaped, vector
from ....numerics.compiled.slots import Slots, require, takes
from ....numerics.transforms import constrain, constrain_one
from ....numerics.types import Array

_DENSITY, _PLACES, _RANGES, _CENTRE, _MATRICES, _VARIANCES = range(6)


def _check(slots: Slots) -> None:
    slots.kernel(_DENSITY, slots.size)
    q, n = slots.floats(_CENTRE).size, slots.ints(_PLACES, below=slots.size).size
    require(q + 2 <= slots.size, "the coefficients and two weights are within the argument")
    slots.floats(_RANGES, 2 * n)
    slots.floats(_MATRICES, 2 * q * q)
    slots.floats(_VARIANCES, q * (n + 1))


@takes(_check)
def _recentred(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    places, ranges, centre = ints(handle, _PLACES), floats(handle, _RANGES), floats(handle, _CENTRE)
    q, n = centre.size, places.size
    matrices, V = shaped(handle, _MATRICES, (2, q, q)), shaped(handle, _VARIANCES, (q, n + 1))
    moved, sds, work = x.copy(), np.zeros((2, n)), np.zeros((3, q))
    e, s, d_e = work[0], work[1], work[2]
    for v in range(n):
        sds[0, v], sds[1, v], _, _ = constrain_one(x[places[v]], ranges[v], ranges[n + v])
    log_jacobian = 0.0
    for k in range(q):
        moved[k], variance = centre[k], V[k, n]
        for v in range(n):
            variance += V[k, v] * sds[0, v] ** 2
        for a in range(q):
            e[k] += matrices[1, k, a] * x[a]
        s[k] = math.sqrt(variance)
        log_jacobian += math.log(s[k])
    for a in range(q):
        for k in range(q):
            moved[a] += matrices[0, a, k] * s[k] * e[k]
    # The Jacobian has the weight of the prior, which cloning shares out among its copies.
    weight = x[x.size - 2]
    total = call(inner(handle, _DENSITY), moved, gradient) + weight * log_jacobian
    for k in range(q):
        for a in range(q):
            d_e[k] += matrices[0, a, k] * gradient[a] * s[k]
        for v in range(n):
            slope = V[k, v] * sds[0, v] * sds[1, v] / s[k] ** 2
            gradient[places[v]] += (d_e[k] * e[k] + weight) * slope
    for a in range(q):
        gradient[a] = 0.0
        for k in range(q):
            gradient[a] += matrices[1, k, a] * d_e[k]
    return total


class Recentred:
    """NUTS moves ``unit @ e``, since it takes the coefficients to have their own scale, ``unit``.

    Parameters
    ----------
    design, logits, noise
        For each cell: its coefficients' row, its rough logit, and that logit's variance.
    shared, own
        By the place of an sd in theta: which pairs of cells have an effect with it in common.
    start, ranges
        Theta's.
    """

    def __init__(
        self,
        design: Array,
        logits: Array,
        noise: Array,
        shared: dict[int, Array],
        own: dict[int, Array],
        unit: Array,
        start: Array,
        ranges: Array,
    ) -> None:
        self.size, patterns, inverse = len(unit), shared | own, np.linalg.inv(unit)
        self.places = np.array(list(patterns))
        self.ranges = ranges[:, self.places]
        covariance = np.diag(noise) + sum(start[v] ** 2 * same for v, same in patterns.items())
        # A prior like the default keeps the estimate finite under separation.
        weighted = np.linalg.solve(covariance, design).T
        total = np.linalg.inv(weighted @ design + inverse.T @ inverse / 9)
        estimator = total @ weighted
        parts = {v: estimator @ same @ estimator.T for v, same in patterns.items()}
        # Each sd has its own weight, so that no direction mixes two rates by a tie.
        dual = linalg.eigh(sum((1 + v) * start[v] ** 2 * parts[v] for v in shared), total)[1]
        V = np.array([np.diag(dual.T @ part @ dual) for part in parts.values()]).T
        self.variances = np.c_[V, np.maximum(1 - V @ start[self.places] ** 2, 1e-6)]
        self.centre, self.matrices = estimator @ logits, np.array([total @ dual, inverse])

    def around(self, density: Kernel) -> Kernel:
        data = self.places, self.ranges, self.centre, self.matrices, self.variances
        return Kernel(_recentred, density.size, density, *data)

    def backward(self, draws: Array) -> Array:
        squares = constrain(draws[:, self.places], *self.ranges) ** 2
        s = np.sqrt(squares @ self.variances[:, :-1].T + self.variances[:, -1])
        mu = self.centre + (s * (draws[:, : self.size] @ self.matrices[1].T)) @ self.matrices[0].T
        return np.hstack([mu, draws[:, self.size :]])
