"""The likelihood with each study's effects sampled, as standardised residuals.

A large study pins its effects down and a small one leaves them near their prior, so neither the
centred form nor the non-centred one suits a review that holds both. Here a fixed normal
approximation to each study's likelihood, joined to a normal copula, gives the mean and covariance
of its scores *given* theta, and NUTS samples the residuals. The Jacobian is exact and so is the
copula, so the approximation changes efficiency and never the posterior.
"""

import math

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.kernel import Entry, sized
from ....numerics.compiled.memory import floats, ints, scratch, shaped, vector
from ....numerics.compiled.small import inverse_root
from ....numerics.copula.copulas import NORMAL, links_at, log_density, row
from ....numerics.copula.margins import WIDTH, in_parameters, quantile, score, set_margin
from ....numerics.correlations import factor_back
from ....numerics.multinomial import log_kernel
from ....numerics.types import Array

_SIZES, _ORDER, _BLOCK, _CODES, _DESIGN, _STUDIES = range(6)
# The rows of a study's data. Its information matrix follows them.
_Y, _N, _ANCHOR, _PULL, _INFORMATION = range(5)
# The rows of the work array. The first seven are the anchor's ``Score``.
_K, _C, _CENTRE, _U, _Z, _X, _P, _DX, _DA, _DB, _IN_Z, _IN_U, _V, _W, _MEAN = 1, *range(7, 21)


@inline
def _standardise(
    d: int, study: Array, margins: Array, factor: Array, work: Array, matrices: Array
) -> float:
    """Approximate the law of ``u``, where the scores are ``factor @ u``. Gives the log-Jacobian.

    ``matrices`` gets the information times dx/du, the precision, and its inverse root.
    """
    for j in range(d):
        found = score(margins, j, study[_ANCHOR, j])
        for m in range(6):
            work[m, j] = found[m]
    for i in range(d):
        work[_C, i] = study[_PULL, i]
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
    links: Array,
    margins: Array,
    factor: Array,
    root: Array,
    e: Array,
    work: Array,
    in_tau: Array,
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
        work[_Z, i], work[_IN_Z, i] = z, 0.0
        value += 0.5 * (e[i] * e[i] - u * u)
    # Rows of links come in pairs: the true copula, and the normal one that stands in for it.
    for m in range(links.shape[0]):
        j, sign = m // 2, 1.0 - 2.0 * (m % 2)
        if links[2 * j, 0] != NORMAL:
            found = log_density(row(links, m), work[_Z, j], work[_Z, j + 1])
            value += sign * found[0]
            in_tau[j] += sign * found[1]
            work[_IN_Z, j] += sign * found[2]
            work[_IN_Z, j + 1] += sign * found[3]
    return value + log_kernel(study[_Y], study[_N], block, work[_X], work[_P])


@jit
def _paired_links(codes: Array, tau: Array) -> Array:
    """No rows, if every copula is normal."""
    plain = True
    for j in range(0, codes.size, 3):
        plain &= codes[j] == NORMAL
    if plain:
        return np.empty((0, 7))
    true = links_at(codes, tau[: codes.size // 3])
    codes = codes.copy()
    for j in range(true.shape[0]):
        codes[3 * j], codes[3 * j + 1], codes[3 * j + 2] = NORMAL, 1, -1
    normal, links = links_at(codes, tau[: codes.size // 3]), np.empty((2 * true.shape[0], 7))
    for j in range(true.shape[0]):
        for i in range(7):
            links[2 * j, i], links[2 * j + 1, i] = true[j, i], normal[j, i]
    return links


@inline
def _set_margins(
    margins: Array, kind: int, order: Array, design: Array, i: int, terms: int, theta: Array
) -> None:
    d, changed = order.size, i == 0
    for t in range(terms if i else 0):
        changed |= design[i * terms + t] != design[(i - 1) * terms + t]
    for j in range(d if changed else 0):
        location = 0.0
        for t in range(terms):
            location += design[i * terms + t] * theta[order[j] * terms + t]
        set_margin(margins, j, kind, location, theta[d * terms + order[j]])


@sized
def density(d: int) -> Entry:
    """Of theta and the residuals. Of theta alone, it is Laplace's approximation."""

    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        sizes, order, block = ints(handle, _SIZES), ints(handle, _ORDER), ints(handle, _BLOCK)
        kind, count, terms, p = sizes[0], sizes[1], sizes[2], sizes[3]
        design, constant = floats(handle, _DESIGN), floats(handle, _STUDIES + 1)[0]
        studies = shaped(handle, _STUDIES, (count, _INFORMATION + d, d))
        dependence, in_dependence = x[d * terms + d : p], gradient[d * terms + d : p]
        links, in_factor = _paired_links(ints(handle, _CODES), dependence), np.zeros((d, d))
        found_factor, factor = factor_back(dependence, d, in_factor, in_dependence), scratch((d, d))
        for a in range(d):
            for b in range(a + 1):
                factor[a, b] = found_factor[a, b]
        margins, work, matrices = np.empty((d, WIDTH)), scratch((21, d)), scratch((4, d, d))
        root, in_precision, half, e = matrices[2], matrices[1], matrices[3], scratch((d,))
        value, sampled = constant, x.size > p
        for i in range(count):
            study = studies[i]
            _set_margins(margins, kind, order, design, i, terms, x)
            for j in range(d if sampled else 0):
                e[j] = x[p + i * d + j]
            value += _standardise(d, study, margins, factor, work, matrices)
            value += _weight(d, study, block, links, margins, factor, root, e, work, in_dependence)
            if not math.isfinite(value):
                return -np.inf
            for j in range(d):
                work[_P, j] = study[_Y, j] - study[_N, j] * work[_P, j]
                work[_IN_Z, j] += work[_P, j] * work[_DX, j]
            for j in range(d):
                work[_IN_U, j], work[_V, j] = -work[_U, j], 0.0
                for m in range(j, d):
                    work[_IN_U, j] += factor[m, j] * work[_IN_Z, m]
                for m in range(j + 1):
                    work[_V, j] += root[j, m] * work[_IN_U, m]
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
                    in_precision[a, b], in_precision[b, a] = -total, -total
            for a in range(d):
                total = 0.0
                for b in range(a + 1):
                    total += factor[a, b] * work[_W, b]
                work[_V, a] = work[_K, a] * total
            for a in range(d):
                k, in_k, in_offset = work[_K, a], 0.0, 0.0
                for b in range(a + 1):
                    total = work[_C, a] * work[_W, b]
                    for m in range(d):
                        total += matrices[0, a, m] * in_precision[m, b]
                    in_factor[a, b] += k * total + work[_IN_Z, a] * work[_U, b]
                    in_k += total * factor[a, b]
                for b in range(d):
                    in_offset += study[_INFORMATION + a, b] * work[_V, b]
                in_log_k, in_score = k * (in_k + in_offset * work[0, a]), k * in_offset
                in_a = work[_P, a] * work[_DA, a] + in_score * work[2, a] + in_log_k * work[4, a]
                in_b = work[_P, a] * work[_DB, a] + in_score * work[3, a] + in_log_k * work[5, a]
                in_location, in_spread = in_parameters(margins, a, in_a, in_b)
                for t in range(terms):
                    gradient[order[a] * terms + t] += design[i * terms + t] * in_location
                gradient[d * terms + order[a]] += in_spread
        factor_back(dependence, d, in_factor, in_dependence)
        return value

    return entry


@jit
def draw_logits(handle: int, thetas: Array, sweeps: int, rng: np.random.Generator) -> Array:
    """Each study's logits given its counts, once for each row of ``thetas``, in chain order.

    Elliptical slice sampling (Murray et al. 2010) suits residuals that are near standard normal.
    Their law hardly depends on theta, so each row carries on from the one before.
    """
    sizes, order, block = ints(handle, _SIZES), ints(handle, _ORDER), ints(handle, _BLOCK)
    kind, count, terms, d = sizes[0], sizes[1], sizes[2], order.size
    studies = shaped(handle, _STUDIES, (count, _INFORMATION + d, d))
    margins, work, matrices = np.empty((d, WIDTH)), np.empty((21, d)), np.empty((4, d, d))
    state, logits = np.zeros((count, d)), np.empty((len(thetas), count, d))
    e, other, unused = np.empty(d), np.empty(d), np.zeros(d * d)
    for draw in range(len(thetas)):
        dependence = thetas[draw, d * terms + d :]
        links = _paired_links(ints(handle, _CODES), dependence)
        factor = factor_back(dependence, d, np.zeros((d, d)), unused)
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
                        d, studies[i], block, links, margins, factor, matrices[2], e, work, unused
                    )
                    if value > level:
                        break
                    low, high = (angle, high) if angle < 0 else (low, angle)
                    angle = low + (high - low) * rng.random()
                for j in range(d):
                    state[i, j], logits[draw, i, j] = e[j], work[_X, j]
    return logits
