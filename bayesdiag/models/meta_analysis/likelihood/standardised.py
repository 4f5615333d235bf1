"""For NUTS, the coefficients as standardised residuals *given* the spreads and the dependence.

When the studies agree, a huge one pins the coefficients down, and when they differ it counts as
one among several. The posterior is then a funnel, in whose neck NUTS diverges. A linear mixed model
of the studies' rough logits has the same funnel in closed form, and so can take it out. The
Jacobian is exact, so the approximation changes efficiency and never the posterior.
"""

import math

import numpy as np
from scipy import special

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.kernel import Entry, Kernel, call, sized
from ....numerics.compiled.memory import floats, inner, ints, scratch, shaped, vector
from ....numerics.compiled.small import inverse_root, multiply
from ....numerics.copula.margins import BETA
from ....numerics.correlations import factor_back
from ....numerics.transforms import constrain_one
from ....numerics.types import Array
from .studies import StudyLikelihood

_SIZES, _ORDER, _RANGES, _SCALES, _DESIGN, _STUDIES, _PRIOR, _UNIT, _INNER = range(9)


@inline
def _add_study(
    d: int, terms: int, study: Array, row: Array, weight: Array, precision: Array, pull: Array
) -> None:
    """``study`` is the covariance of its logits' errors, then the logits."""
    for t in range(terms):
        for j in range(d):
            total = 0.0
            for m in range(d):
                total += weight[j, m] * study[d, m]
            pull[t * d + j] += row[t] * total
        for u in range(t + 1):
            both = row[t] * row[u]
            for j in range(d):
                for m in range(d):
                    precision[t * d + j, u * d + m] += both * weight[j, m]


@inline
def _in_weight(
    d: int, terms: int, study: Array, row: Array, turned: Array, in_pull: Array, out: Array
) -> None:
    """Minus twice the derivative in a study's weight."""
    for j in range(d):
        for m in range(d):
            out[j, m] = 0.0
    for t in range(terms):
        for j in range(d):
            for m in range(d):
                own = in_pull[t * d + j] * study[d, m] + in_pull[t * d + m] * study[d, j]
                out[j, m] -= row[t] * own
        for u in range(terms):
            both = row[t] * row[u]
            for j in range(d):
                for m in range(d):
                    out[j, m] += both * turned[t * d + j, u * d + m]


@jit
def _coefficients(x: Array, unit: Array, whole: Array, pull: Array, moved: Array) -> Array:
    """Write them to ``moved``. Returns two rows: the residuals and their mean, both as beta."""
    q = len(whole)
    found = np.zeros((2, q))
    for a in range(q):
        half = 0.0
        for b in range(q):
            found[0, a] += unit[1, a, b] * x[b]
            half += whole[a, b] * pull[b]
        for b in range(q):
            found[1, b] += whole[a, b] * half
        moved[a] = 0.0
    for a in range(q):
        beta = found[1, a]
        for b in range(q):
            beta += whole[b, a] * found[0, b]
        for b in range(q):
            moved[b] += unit[0, b, a] * beta
    return found


@jit
def _coefficients_back(
    unit: Array, whole: Array, found: Array, prior_weight: float, gradient: Array, in_pull: Array
) -> Array:
    """Through the mean, and through the precision's Cholesky factor (Murray 2016).

    Returns minus twice the derivative in the precision.
    """
    q = len(whole)
    in_e, middle = np.zeros(q), np.empty((q, q))
    for a in range(q):
        in_beta = 0.0
        for b in range(q):
            in_beta += unit[0, b, a] * gradient[b]
        for b in range(q):
            in_e[b] += whole[b, a] * in_beta
    for a in range(q):
        gradient[a], in_pull[a] = 0.0, 0.0
        for b in range(q):
            gradient[a] += unit[1, b, a] * in_e[b]
            in_pull[a] += whole[b, a] * in_e[b]
            middle[a, b] = found[0, max(a, b)] * in_e[min(a, b)] + prior_weight * (a == b)
    half, turned = np.zeros((q, q)), np.zeros((q, q))
    for a in range(q):
        for b in range(a + 1):
            for c in range(q):
                half[b, c] += whole[a, b] * middle[a, c]
    for a in range(q):
        for b in range(a + 1):
            for c in range(q):
                turned[b, c] += whole[a, b] * half[c, a]
    for a in range(q):
        for b in range(q):
            turned[a, b] += in_pull[a] * found[1, b] + in_pull[b] * found[1, a]
    return turned


@sized
def _density(d: int) -> Entry:
    """The inner density in the new variables. With none, writes the coefficients as its gradient.

    In the linear model a study's logits are normal about ``design @ beta``, where beta runs term
    after term, and within each in the chain's order. ``unit`` leads from beta to the model's own
    coefficients, and back.
    """

    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        order, ranges = ints(handle, _ORDER), floats(handle, _RANGES)
        scales, prior = floats(handle, _SCALES), floats(handle, _PRIOR)
        # Two tests take no covariates, and knowing so lets their loops unroll.
        count, terms = ints(handle, _SIZES)[0], ints(handle, _SIZES)[1] if d == 2 else 1
        p, q = ranges.size // 2, d * terms
        studies = shaped(handle, _STUDIES, (count, d + 1, d))
        design, unit = shaped(handle, _DESIGN, (count, terms)), shaped(handle, _UNIT, (2, q, q))
        theta, slopes, in_theta = scratch((p - q,)), scratch((p - q,)), scratch((p - q,))
        for a in range(q, p):
            theta[a - q], slopes[a - q], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
        sd, in_spread = scratch((d,)), scratch((d,))
        for j in range(d):
            sd[j], in_spread[j] = theta[order[j]], 1.0
            if scales[j] > 0:
                sd[j] = scales[j] * math.sqrt(theta[order[j]])
                in_spread[j] = 0.5 * sd[j] / theta[order[j]]
        in_factor, correlation = scratch((d, d)), scratch((d, d))
        factor = factor_back(theta[d:], d, np.zeros((d, d)), in_theta[d:])
        multiply(factor, factor, correlation, False, True)

        matrix, root, weight = scratch((d, d)), scratch((d, d)), scratch((d, d))
        precision, pull, weights = np.empty((q, q)), np.empty(q), np.empty((count, d, d))
        for a in range(q):
            pull[a] = prior[q * q + a]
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
            _add_study(d, terms, studies[i], design[i], weight, precision, pull)
        whole, moved = np.zeros((q, q)), x.copy()
        if not inverse_root(precision, whole):
            return -np.inf
        found = _coefficients(x, unit, whole, pull, moved)
        if x.size == p:
            for a in range(p):
                gradient[a] = moved[a]
            return 0.0
        prior_weight, value = x[x.size - 2], call(inner(handle, _INNER), moved, gradient)
        for a in range(q):
            value += prior_weight * math.log(whole[a, a])

        turned = _coefficients_back(unit, whole, found, prior_weight, gradient, pull)
        twice = scratch((d, d))
        for i in range(count):
            _in_weight(d, terms, studies[i], design[i], turned, pull, matrix)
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
                in_theta[order[j]] += pair * correlation[j, m] * in_spread[j]
        multiply(matrix, factor, in_factor, False, False)
        factor_back(theta[d:], d, in_factor, in_theta[d:])
        for a in range(q, p):
            gradient[a] += in_theta[a - q] * slopes[a - q]
        return value

    return entry


def _linearised(studies: StudyLikelihood) -> tuple[Array, Array]:
    """Each study's logits in the linear model, and the covariance of their errors."""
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
        return Kernel(self._entry, density.size, *self._data, density)

    def back(self, draws: Array) -> Array:
        own, others = np.split(draws, [self._parameters], axis=1)
        return np.hstack([Kernel(self._entry, self._parameters, *self._data).rows(own)[1], others])
