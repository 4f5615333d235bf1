"""The likelihood with each study's effects sampled, as standardised residuals.

A large study pins its effects down and a small one leaves them near their prior, so neither the
centred form nor the non-centred one suits a review that holds both. Here a fixed normal
approximation to each study's likelihood, joined to a normal copula, gives the mean and covariance
of its scores *given* theta, and NUTS samples the residuals. The Jacobian is exact and so is the
copula, so the approximation changes efficiency and never the posterior.

The scores are z = F u, where F (``factor``) is the Cholesky factor of the normal copula's matrix.
At a study's anchor, let z0 be the scores, K = diag(dx/dz), and g and H the log-likelihood's slope
and information in the logits x. Then the residuals e give::

    R'R = (I + F'K H K F)^-1,    c = g + H K z0
    u = R'(R F'K c + e)
    value = log p(y | x(z)) + (e'e - u'u) / 2 + log|R| + sum_j log(copula_j / normal copula_j)

Theta is as in ``integrated.by_study``, and the residuals (studies, d) follow it. ``work`` is
(21, d). Its rows _K and _C are K and c, _CENTRE is R F'K c, and _DX, _DA and _DB are the
derivatives of x in z and in its margin's two shapes.
"""

import math
from functools import partial

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.kernel import Entry, sized
from ....numerics.compiled.memory import floats, ints, scratch, shaped, vector
from ....numerics.compiled.slots import Slots, require, takes, within
from ....numerics.compiled.small import inverse_root
from ....numerics.copula.copulas import NORMAL, log_density, pairs_at, row
from ....numerics.copula.margins import WIDTH, parameter_gradient, quantile, score, set_margin
from ....numerics.correlations import factor_and_adjoint
from ....numerics.multinomial import log_kernel
from ....numerics.types import Array

_SIZES, _ORDER, _BLOCK, _CODES, _DESIGN, _STUDIES = range(6)
# The rows of a study's data. Its information matrix follows them.
_Y, _N, _ANCHOR, _SLOPE, _INFORMATION = range(5)
# The rows of the work array. The first seven are the anchor's ``Score``.
_K, _C, _CENTRE, _U, _Z, _X, _P, _DX, _DA, _DB, _D_Z, _D_U, _V, _W, _MEAN = 1, *range(7, 21)


@inline
def _standardise(
    d: int, study: Array, margins: Array, factor: Array, work: Array, matrices: Array
) -> float:
    """Approximate the distribution of u in one study. Returns the log-Jacobian, log|R|.

    ``study`` is (4 + d, d). The first three of ``matrices`` (4, d, d) receive H K F, the
    precision I + F'K H K F, and its inverse root R.
    """
    for j in range(d):
        at_anchor = score(margins, j, study[_ANCHOR, j])
        for m in range(6):
            work[m, j] = at_anchor[m]
    for i in range(d):
        work[_C, i] = study[_SLOPE, i]
        for j in range(d):
            work[_C, i] += study[_INFORMATION + i, j] * work[_K, j] * work[0, j]
            total = 0.0
            for m in range(j, d):
                total += study[_INFORMATION + i, m] * work[_K, m] * factor[m, j]
            matrices[0, i, j] = total
    for i in range(d):
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for m in range(i, d):
                total += work[_K, m] * factor[m, i] * matrices[0, m, j]
            matrices[1, i, j] = total
        work[_V, i] = 0.0
        for m in range(i, d):
            work[_V, i] += work[_K, m] * factor[m, i] * work[_C, m]
    if not inverse_root(matrices[1], matrices[2]):
        return -np.inf
    jacobian = 1.0
    for i in range(d):
        jacobian *= matrices[2, i, i]
        work[_CENTRE, i] = 0.0
        for j in range(i + 1):
            work[_CENTRE, i] += matrices[2, i, j] * work[_V, j]
    return math.log(jacobian)


@inline
def _weight(
    d: int,
    study: Array,
    block: Array,
    pairs: Array,
    margins: Array,
    factor: Array,
    root: Array,
    e: Array,
    work: Array,
    d_tau: Array,
) -> float:
    """The log-density of residuals ``e`` over the standard normal one, without the Jacobian."""
    value = 0.0
    for i in range(d):
        u, z = 0.0, 0.0
        for j in range(i, d):
            u += root[j, i] * (work[_CENTRE, j] + e[j])
        work[_U, i] = u
        for j in range(i + 1):
            z += factor[i, j] * work[_U, j]
        near = study[_ANCHOR, i] + work[_K, i] * (z - work[0, i])
        work[_X, i], work[_DX, i], work[_DA, i], work[_DB, i], _ = quantile(margins, i, z, near)
        work[_Z, i], work[_D_Z, i] = z, 0.0
        value += 0.5 * (e[i] * e[i] - u * u)
    # Rows come in twos: the true copula, and the normal one that stands in for it.
    for m in range(pairs.shape[0]):
        j, sign = m // 2, 1.0 - 2.0 * (m % 2)
        if pairs[2 * j, 0] != NORMAL:
            terms = log_density(row(pairs, m), work[_Z, j], work[_Z, j + 1])
            value += sign * terms[0]
            d_tau[j] += sign * terms[1]
            work[_D_Z, j] += sign * terms[2]
            work[_D_Z, j + 1] += sign * terms[3]
    return value + log_kernel(study[_Y], study[_N], block, work[_X], work[_P])


@jit
def _true_and_normal(codes: Array, tau: Array) -> Array:
    """Each copula, then the normal one at its tau: (2 (d - 1), 7). No rows, if all are normal."""
    plain = True
    for j in range(0, codes.size, 3):
        plain &= codes[j] == NORMAL
    if plain:
        return np.empty((0, 7))
    true = pairs_at(codes, tau[: codes.size // 3])
    codes = codes.copy()
    for j in range(true.shape[0]):
        codes[3 * j], codes[3 * j + 1], codes[3 * j + 2] = NORMAL, 1, -1
    normal, pairs = pairs_at(codes, tau[: codes.size // 3]), np.empty((2 * true.shape[0], 7))
    for j in range(true.shape[0]):
        for i in range(7):
            pairs[2 * j, i], pairs[2 * j + 1, i] = true[j, i], normal[j, i]
    return pairs


@inline
def _set_margins(
    margins: Array, kind: int, order: Array, design: Array, i: int, terms: int, theta: Array
) -> None:
    """Set the margins for study i, unless its covariates are those of the study before."""
    d, changed = order.size, i == 0
    for t in range(terms if i else 0):
        changed |= design[i * terms + t] != design[(i - 1) * terms + t]
    for j in range(d if changed else 0):
        location = 0.0
        for t in range(terms):
            location += design[i * terms + t] * theta[order[j] * terms + t]
        set_margin(margins, j, kind, location, theta[d * terms + order[j]])


def check_chain(d: int, terms: int, p: int, order: Array) -> None:
    """Theta has d variables' coefficients and spreads, then a chain's taus or every partial."""
    within(order, d)
    require(p - d * (terms + 1) in (d - 1, d * (d - 1) // 2), "theta suits the studies' design")


def _check(d: int, slots: Slots) -> None:
    _, count, terms, p = slots.counts(_SIZES, 4)
    check_chain(d, terms, p, slots.ints(_ORDER, d))
    slots.argument(p, p + count * d)
    slots.ints(_BLOCK, d, below=d)
    codes = slots.ints(_CODES, width=3)
    require(len(codes) == d - 1 or (codes[:, 0] == NORMAL).all(), "each link has one copula")
    slots.floats(_DESIGN, count * terms)
    slots.floats(_STUDIES, count * (_INFORMATION + d) * d)
    slots.floats(_STUDIES + 1, 1)


@sized
def density(d: int) -> Entry:
    """Of theta and the residuals. Of theta alone, it is Laplace's approximation."""

    @takes(partial(_check, d))
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        sizes, order, block = ints(handle, _SIZES), ints(handle, _ORDER), ints(handle, _BLOCK)
        kind, count, terms, p = sizes[0], sizes[1], sizes[2], sizes[3]
        design, constant = floats(handle, _DESIGN), floats(handle, _STUDIES + 1)[0]
        studies = shaped(handle, _STUDIES, (count, _INFORMATION + d, d))
        dependence, d_dependence = x[d * terms + d : p], gradient[d * terms + d : p]
        pairs, d_factor = _true_and_normal(ints(handle, _CODES), dependence), np.zeros((d, d))
        on_heap = factor_and_adjoint(dependence, d, d_factor, d_dependence)
        factor = scratch((d, d))
        for a in range(d):
            for b in range(a + 1):
                factor[a, b] = on_heap[a, b]
        margins, work, matrices = np.empty((d, WIDTH)), scratch((21, d)), scratch((4, d, d))
        root, d_precision, half, e = matrices[2], matrices[1], matrices[3], scratch((d,))
        value, sampled = constant, x.size > p
        for i in range(count):
            study = studies[i]
            _set_margins(margins, kind, order, design, i, terms, x)
            for j in range(d if sampled else 0):
                e[j] = x[p + i * d + j]
            value += _standardise(d, study, margins, factor, work, matrices)
            value += _weight(d, study, block, pairs, margins, factor, root, e, work, d_dependence)
            if not math.isfinite(value):
                return -np.inf
            for j in range(d):
                work[_P, j] = study[_Y, j] - study[_N, j] * work[_P, j]
                work[_D_Z, j] += work[_P, j] * work[_DX, j]
            for j in range(d):
                work[_D_U, j], work[_V, j] = -work[_U, j], 0.0
                for m in range(j, d):
                    work[_D_U, j] += factor[m, j] * work[_D_Z, m]
                for m in range(j + 1):
                    work[_V, j] += root[j, m] * work[_D_U, m]
                if sampled:
                    gradient[p + i * d + j] = work[_V, j] + e[j]
            # Back through the Cholesky factor of the precision (Murray 2016), and through the mean.
            for a in range(d):
                work[_W, a], work[_MEAN, a] = 0.0, 0.0
                for m in range(a, d):
                    work[_W, a] += root[m, a] * work[_V, m]
                    work[_MEAN, a] += root[m, a] * work[_CENTRE, m]
                for b in range(d):
                    total = root[a, b] if a >= b else 0.0
                    for m in range(b, d):
                        total += e[max(a, m)] * work[_V, min(a, m)] * root[m, b]
                    half[a, b] = total
            for a in range(d):
                for b in range(a + 1):
                    total = work[_W, a] * work[_MEAN, b] + work[_W, b] * work[_MEAN, a]
                    for m in range(a, d):
                        total += root[m, a] * half[m, b]
                    d_precision[a, b], d_precision[b, a] = -total, -total
            for a in range(d):
                total = 0.0
                for b in range(a + 1):
                    total += factor[a, b] * work[_W, b]
                work[_V, a] = work[_K, a] * total
            for a in range(d):
                k, d_k, d_offset = work[_K, a], 0.0, 0.0
                for b in range(a + 1):
                    total = work[_C, a] * work[_W, b]
                    for m in range(d):
                        total += matrices[0, a, m] * d_precision[m, b]
                    d_factor[a, b] += k * total + work[_D_Z, a] * work[_U, b]
                    d_k += total * factor[a, b]
                for b in range(d):
                    d_offset += study[_INFORMATION + a, b] * work[_V, b]
                d_log_k, d_score = k * (d_k + d_offset * work[0, a]), k * d_offset
                d_a = work[_P, a] * work[_DA, a] + d_score * work[2, a] + d_log_k * work[4, a]
                d_b = work[_P, a] * work[_DB, a] + d_score * work[3, a] + d_log_k * work[5, a]
                d_location, d_spread = parameter_gradient(margins, a, d_a, d_b)
                for t in range(terms):
                    gradient[order[a] * terms + t] += design[i * terms + t] * d_location
                gradient[d * terms + order[a]] += d_spread
        factor_and_adjoint(dependence, d, d_factor, d_dependence)
        return value

    return entry


@jit
def draw_logits(handle: int, thetas: Array, sweeps: int, rng: np.random.Generator) -> Array:
    """Each study's logits given its counts, (draws, studies, d), for ``thetas`` (draws, p).

    They are in the chain's order. Elliptical slice sampling (Murray et al. 2010) suits residuals
    that are near standard normal. Their distribution hardly depends on theta, so each draw carries
    on from the one before.
    """
    sizes, order, block = ints(handle, _SIZES), ints(handle, _ORDER), ints(handle, _BLOCK)
    kind, count, terms, d = sizes[0], sizes[1], sizes[2], order.size
    studies = shaped(handle, _STUDIES, (count, _INFORMATION + d, d))
    margins, work, matrices = np.empty((d, WIDTH)), np.empty((21, d)), np.empty((4, d, d))
    state, logits = np.zeros((count, d)), np.empty((len(thetas), count, d))
    e, other, unused = np.empty(d), np.empty(d), np.zeros(d * d)
    for draw in range(len(thetas)):
        dependence = thetas[draw, d * terms + d :]
        pairs = _true_and_normal(ints(handle, _CODES), dependence)
        factor = factor_and_adjoint(dependence, d, np.zeros((d, d)), unused)
        for i in range(count):
            _set_margins(margins, kind, order, floats(handle, _DESIGN), i, terms, thetas[draw])
            _standardise(d, studies[i], margins, factor, work, matrices)
            # The first pass, at an angle of 0, only finds the current state's weight.
            value = -np.inf
            for sweep in range(sweeps + 1):
                level = value + math.log(rng.random())
                angle = 2.0 * math.pi * rng.random() * (sweep > 0)
                low, high = angle - 2.0 * math.pi, angle
                for j in range(d):
                    other[j] = rng.standard_normal()
                for _ in range(100):
                    for j in range(d):
                        e[j] = state[i, j] * math.cos(angle) + other[j] * math.sin(angle)
                    value = _weight(
                        d, studies[i], block, pairs, margins, factor, matrices[2], e, work, unused
                    )
                    if value > level:
                        break
                    low, high = (angle, high) if angle < 0 else (low, angle)
                    angle = low + (high - low) * rng.random()
                for j in range(d):
                    state[i, j], logits[draw, i, j] = e[j], work[_X, j]
    return logits
