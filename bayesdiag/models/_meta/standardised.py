"""For NUTS, the coefficients as standardised residuals *given* the spreads and the dependence.

When the studies agree, a huge one pins the coefficients down, and when they differ it counts as
one among several. The posterior is then a funnel, in whose neck NUTS diverges. A linear mixed model
of the studies' rough logits has the same funnel in closed form, and so can take it out. The
Jacobian is exact, so the approximation changes efficiency and never the posterior.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ...numerics.correlations import factor_back
from ...numerics.kernel import Kernel, call, floats, inner, ints, vector
from ...numerics.margins import BETA
from ...numerics.small import inverse_root, product
from ...numerics.transforms import constrain_one
from ...numerics.types import Array
from .likelihood import StudyLikelihood

_ORDER, _RANGES, _SCALES, _DESIGN, _STUDIES, _PRIOR, _UNIT, _INNER = range(8)
# Numba would compile a function again for each plain literal.
_AS_IS: Any = np.int64(0)
_TURNED: Any = np.int64(1)


def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    """The inner density in the new variables. With none, writes the coefficients as its gradient.

    In the linear model a study's logits are normal about ``design @ beta``, and variables come in
    the chain's order. ``unit`` leads from beta to the model's own coefficients.
    """
    x, gradient, order = (
        vector(handle, x_address),
        vector(handle, gradient_address),
        ints(handle, _ORDER),
    )
    ranges, scales, design = (
        floats(handle, _RANGES),
        floats(handle, _SCALES),
        floats(handle, _DESIGN),
    )
    d, p, prior, unit = order.size, ranges.size // 2, floats(handle, _PRIOR), floats(handle, _UNIT)
    studies, q = floats(handle, _STUDIES), int(math.sqrt(unit.size // 2))
    count, terms = studies.size // (d * d + d), q // d
    theta, slopes, sd, in_spread = np.empty(p), np.empty(p), np.empty(d), np.empty(d)
    for a in range(q, p):
        theta[a], slopes[a], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
    for j in range(d):
        spread = theta[q + order[j]]
        sd[j], in_spread[j] = spread, 1.0
        if scales[j] > 0:
            sd[j] = scales[j] * math.sqrt(spread)
            in_spread[j] = 0.5 * sd[j] / spread
    in_theta, matrix, root = np.zeros(p), np.zeros((d, d)), np.zeros((d, d))
    factor = factor_back(theta[q + d :], d, matrix, in_theta[q + d :])
    correlation = product(factor, factor, _AS_IS, _TURNED)

    precision, pull, weights = np.empty((q, q)), np.empty(q), np.empty((count, d, d))
    for a in range(q):
        pull[a] = prior[q * q + a]
        for b in range(q):
            precision[a, b] = prior[a * q + b]
    for i in range(count):
        at, row = i * (d * d + d), i * terms
        for j in range(d):
            for m in range(d):
                matrix[j, m] = studies[at + j * d + m] + sd[j] * sd[m] * correlation[j, m]
        if not inverse_root(matrix, root):
            return -np.inf
        weight = product(root, root, _TURNED, _AS_IS)
        for j in range(d):
            for m in range(d):
                weights[i, j, m] = weight[j, m]
                for t in range(terms):
                    share = weight[j, m] * design[row + t]
                    pull[j * terms + t] += share * studies[at + d * d + m]
                    for u in range(terms):
                        precision[j * terms + t, m * terms + u] += share * design[row + u]
    whole = np.zeros((q, q))
    if not inverse_root(precision, whole):
        return -np.inf
    covariance = product(whole, whole, _TURNED, _AS_IS)
    e, mean, moved, log_jacobian = np.zeros(q), np.zeros(q), x.copy(), 0.0
    for a in range(q):
        moved[a] = 0.0
        log_jacobian += math.log(whole[a, a])
        for b in range(q):
            e[a] += unit[q * q + a * q + b] * x[b]
            mean[a] += covariance[a, b] * pull[b]
    for a in range(q):
        beta = mean[a]
        for b in range(q):
            beta += whole[b, a] * e[b]
        for b in range(q):
            moved[b] += unit[b * q + a] * beta
    if x.size == p:
        for a in range(p):
            gradient[a] = moved[a]
        return 0.0
    prior_weight = x[x.size - 2]
    value = call(inner(handle, _INNER), moved, gradient) + prior_weight * log_jacobian

    # Back through the mean, and through the precision's Cholesky factor (Murray 2016).
    in_beta, in_e, in_pull = np.zeros(q), np.zeros(q), np.zeros(q)
    for a in range(q):
        for b in range(q):
            in_beta[a] += unit[b * q + a] * gradient[b]
    for a in range(q):
        for b in range(q):
            in_e[a] += whole[a, b] * in_beta[b]
            in_pull[a] += covariance[a, b] * in_beta[b]
    for a in range(q):
        gradient[a] = 0.0
        for b in range(q):
            gradient[a] += unit[q * q + b * q + a] * in_e[b]
            precision[a, b] = e[max(a, b)] * in_e[min(a, b)] + prior_weight * (a == b)
    turned = product(whole, product(precision, whole, _AS_IS, _AS_IS), _TURNED, _AS_IS)
    in_correlation = np.zeros((d, d))
    for i in range(count):
        logits, row = i * (d * d + d) + d * d, i * terms
        # Minus twice the derivative in the study's weight.
        for j in range(d):
            for m in range(d):
                total = 0.0
                for t in range(terms):
                    a, b = j * terms + t, m * terms + t
                    own = in_pull[a] * studies[logits + m] + in_pull[b] * studies[logits + j]
                    total -= design[row + t] * own
                    for u in range(terms):
                        b = m * terms + u
                        own = turned[a, b] + in_pull[a] * mean[b] + in_pull[b] * mean[a]
                        total += design[row + t] * design[row + u] * own
                matrix[j, m] = total
        twice = product(weights[i], product(matrix, weights[i], _AS_IS, _AS_IS), _AS_IS, _AS_IS)
        for j in range(d):
            for m in range(d):
                in_correlation[j, m] += twice[j, m] * sd[j] * sd[m]
                in_theta[q + order[j]] += twice[j, m] * correlation[j, m] * sd[m] * in_spread[j]
    in_factor = product(in_correlation, factor, _AS_IS, _AS_IS)
    factor_back(theta[q + d :], d, in_factor, in_theta[q + d :])
    for a in range(q, p):
        gradient[a] += in_theta[a] * slopes[a]
    return value


class Standardised:
    """``unit`` scales the coefficients, and ``prior`` is their mean and covariance."""

    def __init__(
        self,
        studies: StudyLikelihood,
        unit: Array,
        prior: tuple[Array, Array],
        lower: Array,
        upper: Array,
    ) -> None:
        vine, (slope, information) = studies.vine, studies.quadratic()
        self.size, self._parameters, terms = len(unit), len(lower), studies.design.shape[1]
        design = studies.design @ unit[:terms, :terms]
        unit = unit[:, (terms * vine.order[:, None] + np.arange(terms)).ravel()]
        precision = unit.T @ np.linalg.inv(prior[1])
        # A group with no subjects has no information.
        noise = np.linalg.inv(information + 1e-3 * np.eye(vine.size))
        logits = studies.anchor + (noise @ slope[..., None])[..., 0]
        # A beta variable's logit has a variance of about gamma / (p (1 - p)).
        p = special.expit(np.median(studies.anchor, axis=0))
        self._data = (
            vine.order,
            np.concatenate([lower, upper]),
            (vine.kind == BETA) / np.sqrt(p * (1 - p)),
            design,
            np.hstack([noise.reshape(len(noise), -1), logits]),
            np.append(precision @ unit, precision @ prior[0]),
            np.array([unit, np.linalg.inv(unit)]),
        )

    def around(self, density: Kernel) -> Kernel:
        return Kernel(_entry, density.size, *self._data, density)

    def back(self, draws: Array) -> Array:
        own, others = np.split(draws, [self._parameters], axis=1)
        return np.hstack([Kernel(_entry, self._parameters, *self._data).rows(own)[1], others])
