"""For NUTS, the coefficients as standardised residuals *given* the spreads and the dependence.

When the studies agree, a huge one pins the coefficients down, and when they differ it counts as
one among several. The posterior is then a funnel, in whose neck NUTS diverges. A linear mixed model
of the studies' rough logits has the same funnel in closed form, and so can take it out. The
Jacobian is exact, so the approximation changes efficiency and never the posterior.

Study i has logits y_i with errors of covariance S_i, and the design X_i. With the covariance Sigma
between studies, and a normal prior of mean b0 and precision P0 on the q = d terms coefficients::

    W_i = (S_i + Sigma)^-1                  weight, (d, d)
    P = P0 + sum_i X_i'W_i X_i              precision, (q, q)
    h = P0 b0 + sum_i X_i'W_i y_i           linear, (q,)
    beta = P^-1 h + R'e,  R'R = P^-1        R is ``whole``, and the log-Jacobian is log|R|

NUTS samples ``unit @ e``, and the model's coefficients are ``unit @ beta``.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.kernel import Entry, Kernel, call, sized
from ....numerics.compiled.memory import floats, inner, ints, scratch, shaped, vector
from ....numerics.compiled.slots import Slots, require, takes
from ....numerics.compiled.small import inverse_root, multiply
from ....numerics.copula.margins import BETA
from ....numerics.correlations import factor_and_adjoint
from ....numerics.transforms import constrain_one
from ....numerics.types import Array
from .sampled import check_chain
from .studies import StudyLikelihood

_SIZES, _ORDER, _RANGES, _SCALES, _DESIGN, _STUDIES, _PRIOR, _UNIT, _INNER = range(9)


@inline
def _add_study(
    d: int, terms: int, study: Array, row: Array, weight: Array, precision: Array, linear: Array
) -> None:
    """Add a study's terms to P and h. ``study`` (d + 1, d) is S_i, then y_i."""
    for t in range(terms):
        for j in range(d):
            total = 0.0
            for m in range(d):
                total += weight[j, m] * study[d, m]
            linear[t * d + j] += row[t] * total
        for u in range(t + 1):
            both = row[t] * row[u]
            for j in range(d):
                for m in range(d):
                    precision[t * d + j, u * d + m] += both * weight[j, m]


@inline
def _weight_adjoint(
    d: int, terms: int, study: Array, row: Array, d_precision: Array, d_linear: Array, out: Array
) -> None:
    """Write minus twice the derivative in W_i. ``d_precision`` is minus twice that in P."""
    for j in range(d):
        for m in range(d):
            out[j, m] = 0.0
    for t in range(terms):
        for j in range(d):
            for m in range(d):
                cross = d_linear[t * d + j] * study[d, m] + d_linear[t * d + m] * study[d, j]
                out[j, m] -= row[t] * cross
        for u in range(terms):
            both = row[t] * row[u]
            for j in range(d):
                for m in range(d):
                    out[j, m] += both * d_precision[t * d + j, u * d + m]


@jit
def _coefficients(x: Array, unit: Array, whole: Array, linear: Array, moved: Array) -> Array:
    """Write the model's coefficients to ``moved``. Returns (2, q): e, and the mean P^-1 h."""
    q = len(whole)
    parts = np.zeros((2, q))
    for a in range(q):
        half = 0.0
        for b in range(q):
            parts[0, a] += unit[1, a, b] * x[b]
            half += whole[a, b] * linear[b]
        for b in range(q):
            parts[1, b] += whole[a, b] * half
        moved[a] = 0.0
    for a in range(q):
        beta = parts[1, a]
        for b in range(q):
            beta += whole[b, a] * parts[0, b]
        for b in range(q):
            moved[b] += unit[0, b, a] * beta
    return parts


@jit
def _coefficients_adjoint(
    unit: Array, whole: Array, parts: Array, prior_weight: float, gradient: Array, d_linear: Array
) -> Array:
    """Go back through the mean, and through the precision's Cholesky factor (Murray 2016).

    Turns ``gradient[:q]`` into that in the new variables, and writes ``d_linear``. Returns minus
    twice the derivative in P.
    """
    q = len(whole)
    d_e, middle = np.zeros(q), np.empty((q, q))
    for a in range(q):
        d_beta = 0.0
        for b in range(q):
            d_beta += unit[0, b, a] * gradient[b]
        for b in range(q):
            d_e[b] += whole[b, a] * d_beta
    for a in range(q):
        gradient[a], d_linear[a] = 0.0, 0.0
        for b in range(q):
            gradient[a] += unit[1, b, a] * d_e[b]
            d_linear[a] += whole[b, a] * d_e[b]
            middle[a, b] = parts[0, max(a, b)] * d_e[min(a, b)] + prior_weight * (a == b)
    half, d_precision = np.zeros((q, q)), np.zeros((q, q))
    for a in range(q):
        for b in range(a + 1):
            for c in range(q):
                half[b, c] += whole[a, b] * middle[a, c]
    for a in range(q):
        for b in range(a + 1):
            for c in range(q):
                d_precision[b, c] += whole[a, b] * half[c, a]
    for a in range(q):
        for b in range(q):
            d_precision[a, b] += d_linear[a] * parts[1, b] + d_linear[b] * parts[1, a]
    return d_precision


def _check(d: int, slots: Slots) -> None:
    count, terms = slots.counts(_SIZES, 2)
    p, q = len(slots.floats(_RANGES, width=2)), d * terms
    require(d == 2 or terms == 1, "two tests have no covariates")
    check_chain(d, terms, p, slots.ints(_ORDER, d))
    sizes = {_SCALES: d, _DESIGN: count * terms, _STUDIES: count * (d + 1) * d}
    for slot, size in (sizes | {_PRIOR: q * q + q, _UNIT: 2 * q * q}).items():
        slots.floats(slot, size)
    if slots.size != p:
        require(p + 2 <= slots.kernel(_INNER, slots.size), "the density takes every parameter")


@sized
def _density(d: int) -> Entry:
    """The inner density in the new variables. With none, writes the coefficients as its gradient.

    In the linear model a study's logits are normal about ``design @ beta``, where beta runs term
    after term, and within each in the chain's order. ``unit`` leads from beta to the model's
    coefficients, and back.
    """

    @takes(partial(_check, d))
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        order, ranges = ints(handle, _ORDER), floats(handle, _RANGES)
        scales, prior = floats(handle, _SCALES), floats(handle, _PRIOR)
        # Two tests take no covariates, and knowing so lets their loops unroll.
        count, terms = ints(handle, _SIZES)[0], ints(handle, _SIZES)[1] if d == 2 else 1
        p, q = ranges.size // 2, d * terms
        studies = shaped(handle, _STUDIES, (count, d + 1, d))
        design, unit = shaped(handle, _DESIGN, (count, terms)), shaped(handle, _UNIT, (2, q, q))
        theta, slopes, d_theta = scratch((p - q,)), scratch((p - q,)), scratch((p - q,))
        for a in range(q, p):
            theta[a - q], slopes[a - q], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
        sd, d_spread = scratch((d,)), scratch((d,))
        for j in range(d):
            sd[j], d_spread[j] = theta[order[j]], 1.0
            if scales[j] > 0:
                sd[j] = scales[j] * math.sqrt(theta[order[j]])
                d_spread[j] = 0.5 * sd[j] / theta[order[j]]
        d_factor, correlation = scratch((d, d)), scratch((d, d))
        factor = factor_and_adjoint(theta[d:], d, np.zeros((d, d)), d_theta[d:])
        multiply(factor, factor, correlation, False, True)

        matrix, root, weight = scratch((d, d)), scratch((d, d)), scratch((d, d))
        precision, linear, weights = np.empty((q, q)), np.empty(q), np.empty((count, d, d))
        for a in range(q):
            linear[a] = prior[q * q + a]
            for b in range(q):
                precision[a, b] = prior[a * q + b]
        for i in range(count):
            for j in range(d):
                for m in range(j + 1):
                    matrix[j, m] = studies[i, j, m] + sd[j] * sd[m] * correlation[j, m]
            if not inverse_root(matrix, root):
                return -np.inf
            for j in range(d):
                for m in range(j + 1):
                    total = 0.0
                    for k in range(j, d):
                        total += root[k, j] * root[k, m]
                    weight[j, m] = weight[m, j] = weights[i, j, m] = weights[i, m, j] = total
            _add_study(d, terms, studies[i], design[i], weight, precision, linear)
        whole, moved = np.zeros((q, q)), x.copy()
        if not inverse_root(precision, whole):
            return -np.inf
        parts = _coefficients(x, unit, whole, linear, moved)
        if x.size == p:
            for a in range(p):
                gradient[a] = moved[a]
            return 0.0
        prior_weight, value = x[x.size - 2], call(inner(handle, _INNER), moved, gradient)
        for a in range(q):
            value += prior_weight * math.log(whole[a, a])

        d_precision = _coefficients_adjoint(unit, whole, parts, prior_weight, gradient, linear)
        twice = scratch((d, d))
        for i in range(count):
            _weight_adjoint(d, terms, studies[i], design[i], d_precision, linear, matrix)
            for j in range(d):
                for m in range(d):
                    weight[j, m] = weights[i, j, m]
            multiply(weight, matrix, root, False, False)
            for j in range(d):
                for m in range(j + 1):
                    for k in range(d):
                        twice[j, m] += root[j, k] * weight[m, k]
        for j in range(d):
            for m in range(d):
                pair = twice[max(j, m), min(j, m)] * sd[m]
                matrix[j, m] = pair * sd[j]
                d_theta[order[j]] += pair * correlation[j, m] * d_spread[j]
        multiply(matrix, factor, d_factor, False, False)
        factor_and_adjoint(theta[d:], d, d_factor, d_theta[d:])
        for a in range(q, p):
            gradient[a] += d_theta[a - q] * slopes[a - q]
        return value

    return entry


def _linearised(studies: StudyLikelihood) -> tuple[Array, Array]:
    """y_i (studies, d) and S_i (studies, d, d): one Newton step, and the inverse information."""
    slope, information = studies.quadratic(studies.shrunken)
    # A group with no subjects has no information.
    noise = np.linalg.inv(information + 1e-3 * np.eye(studies.vine.size))
    return studies.shrunken + (noise @ slope[..., None])[..., 0], noise


def funnel_depth(studies: StudyLikelihood) -> float:
    """How many times narrower a mean is at an unusually small spread than at the median one.

    It is the worst among the logits, and among what each adds to its neighbour in the chain, which
    narrows as their correlation nears 1. Each is taken as a meta-analysis of its own.
    """
    (logits, noise), design = _linearised(studies), studies.design
    residuals = logits - design @ np.linalg.lstsq(design, logits, rcond=None)[0]
    unit, products = np.eye(logits.shape[1]), residuals.T @ residuals
    slopes = np.diag(products, 1) / np.maximum(np.diag(products)[:-1], 1e-12)
    spreads, worst = np.geomspace(1e-3, 6, 60), 1.0
    for contrast in [*unit, *(unit[1:] - slopes[:, None] * unit[:-1])]:
        y, weights = residuals @ contrast, 1 / (contrast @ noise @ contrast + spreads[:, None] ** 2)
        total = weights.sum(axis=1)
        squares = weights @ y**2 - (weights @ y) ** 2 / total
        restricted = np.log(weights).sum(axis=1) - design.shape[1] * np.log(total) - squares
        shares = np.cumsum(special.softmax(restricted / 2 + np.log(spreads) - spreads**2 / 8))
        narrow, usual = total[np.searchsorted(shares, [1e-4, 0.5])]
        worst = max(worst, np.sqrt(narrow / usual))
    return float(worst)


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
        vine, (logits, noise) = studies.vine, _linearised(studies)
        self.size, self._parameters, terms = len(unit), len(lower), studies.design.shape[1]
        design = studies.design @ unit[:terms, :terms]
        unit = unit[:, (terms * vine.order + np.arange(terms)[:, None]).ravel()]
        precision = unit.T @ np.linalg.inv(prior[1])
        # A beta variable's logit has a variance of about gamma / (p (1 - p)).
        p = special.expit(np.median(studies.anchor, axis=0))
        self._entry = _density(vine.size)
        self._data = (
            design.shape,
            vine.order,
            np.concatenate([lower, upper]),
            (vine.kind == BETA) / np.sqrt(p * (1 - p)),
            design,
            np.hstack([noise.reshape(len(noise), -1), logits]),
            np.append(precision @ unit, precision @ prior[0]),
            np.array([unit, np.linalg.inv(unit)]),
        )

    def around(self, density: Kernel) -> Kernel:
        """The log-posterior ``density``, as a function of the new variables."""
        return Kernel(self._entry, density.size, *self._data, density)

    def backward(self, draws: Array) -> Array:
        """Turn draws (n, size) of the new variables into draws of the original ones."""
        theta, latents = np.split(draws, [self._parameters], axis=1)
        original = Kernel(self._entry, self._parameters, *self._data).rows(theta)[1]
        return np.hstack([original, latents])
