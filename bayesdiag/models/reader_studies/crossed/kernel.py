"""The likelihood of crossed readings, given the readers' effects (Jaman 2019).

With standard normal effects v_k of its reader and z of its subject, a reading is positive when::

    eta + spread z + e > 0,    eta = x'beta + sum_k sd_k v_k

The *spread* is sd_subject, times any ratio for the diseased and any loading for an algorithm.

The residual e has the link's CDF F. Give a reading the sign s = +1 or -1 of its result, and put
m = eta + spread z and a = Phi^-1(F(m)). Given z, a site's readings have the probability::

    INDEPENDENT   prod F(s m)
    SITE_EFFECT   E_w prod F(s (m + sd_site w))
    EXCHANGEABLE  E_w prod Phi(s (a + sqrt(rho) w) / sqrt(1 - rho))
    UNSTRUCTURED  P(s (a + r) > 0 for every reading),  r ~ N(0, the copula's correlation matrix)

where w is standard normal. A subject's likelihood is E_z of the product over its sites.

The argument is theta, then the readers' standard normal effects. ``integrated`` takes no more.
``sampled`` also takes each subject's effects and each site's latent scores. There a reading may
have several *terms* spread z, one for the subject and one for each of its interactions.

A *cell* is a distinct combination of covariates, class, link, copula member and reader effects. An
*entry* is a reading, coded as 2 cell + result. Set u of readings is
``entries[starts[u]:starts[u + 1]]``. ``Tables`` holds, at each node of z: ``log_p`` (sets, nodes);
its ``slopes`` in each entry's m (entries, nodes); and ``extra`` (sets, nodes, width), its
derivatives in nu and then in what joins the readings.
"""

import math
from functools import partial

import numpy as np

from ....numerics.compiled.jit import jit
from ....numerics.compiled.kernel import Entry, compiled_entry, sized
from ....numerics.compiled.memory import floats, ints, vector
from ....numerics.compiled.slots import Slots, require, takes, within
from ....numerics.correlations import cholesky_of_partials, partials_adjoint
from ....numerics.links import PROBIT, STUDENT, log_cdf, log_ndtr, normal_score, nu_slope
from ....numerics.quadrature.factor import one_factor
from ....numerics.quadrature.mixture import REACH, mix, normal_grid, safe_reach, step_size
from ....numerics.quadrature.orthant import orthant, path_gradient, path_weight
from ....numerics.types import Array

# What joins the readings of a site.
INDEPENDENT, EXCHANGEABLE, UNSTRUCTURED, SITE_EFFECT = range(4)
# The integer settings, in slot 0. Most are positions in the argument; NU is -1 if it is fixed.
JOIN, BETAS, SHARED, NU, EFFECTS, WIDTH, TERMS, MEMBERS, SITES, PER_SITE = range(10)
# A cell's columns. Those from EFFECT on are its reader's effects, with -1 for none.
ROW, CLASS, LINK, MEMBER, EFFECT = range(5)
# The other slots: resolution and a fixed nu; the design; cells; the position of each reader
# effect's sd; the positions of each spread's three factors; then the sets of readings.
REALS, MATRIX, CELLS, SCALES, SPREADS, STARTS, ENTRIES, OTHERS = range(1, 9)
Tables = tuple[Array, Array, Array]


@jit
def _predictors(handle: int, x: Array) -> tuple[Array, Array, float]:
    """The cells (cells, WIDTH), each one's eta (cells,), and nu."""
    at, matrix, scales = ints(handle, 0), floats(handle, MATRIX), ints(handle, SCALES)
    cells, p, effects = ints(handle, CELLS).reshape(-1, at[WIDTH]), at[BETAS], at[EFFECTS]
    # Many cells share a row of the design.
    fixed, eta = np.zeros(matrix.size // p), np.empty(len(cells))
    for row in range(fixed.size):
        for j in range(p):
            fixed[row] += matrix[row * p + j] * x[j]
    for c in range(len(cells)):
        eta[c] = fixed[cells[c, ROW]]
        for k in range(EFFECT, cells.shape[1]):
            if cells[c, k] >= 0:
                eta[c] += x[scales[cells[c, k]]] * x[effects + cells[c, k]]
    return cells, eta, x[at[NU]] if at[NU] >= 0 else floats(handle, REALS)[1]


@jit
def _predictors_adjoint(handle: int, x: Array, cells: Array, d_eta: Array, gradient: Array) -> None:
    """Add the derivatives in beta, the readers' effects and their sds, from those in eta."""
    at, matrix, scales = ints(handle, 0), floats(handle, MATRIX), ints(handle, SCALES)
    p, effects = at[BETAS], at[EFFECTS]
    d_fixed = np.zeros(matrix.size // p)
    for c in range(len(cells)):
        d_fixed[cells[c, ROW]] += d_eta[c]
        for k in range(EFFECT, cells.shape[1]):
            if cells[c, k] >= 0:
                sd, z = scales[cells[c, k]], effects + cells[c, k]
                gradient[sd] += d_eta[c] * x[z]
                gradient[z] += d_eta[c] * x[sd]
    for row in range(d_fixed.size):
        for j in range(p):
            gradient[j] += d_fixed[row] * matrix[row * p + j]


@jit
def _spreads(handle: int, x: Array) -> Array:
    """By class and then term, the product of up to three parameters."""
    places = ints(handle, SPREADS)
    spreads = np.ones(places.size // 3)
    for i in range(places.size):
        if places[i] >= 0:
            spreads[i // 3] *= x[places[i]]
    return spreads


@jit
def _spreads_adjoint(handle: int, x: Array, d_spreads: Array, gradient: Array) -> None:
    places = ints(handle, SPREADS)
    for i in range(places.size):
        if places[i] >= 0:
            slope = d_spreads[i // 3]
            for j in range(i - i % 3, i - i % 3 + 3):
                if j != i and places[j] >= 0:
                    slope *= x[places[j]]
            gradient[places[i]] += slope


@jit
def _factor(at: Array, x: Array) -> tuple[Array, Array]:
    """An unstructured copula's partial correlations and Cholesky factor; empty for the others."""
    size = at[MEMBERS] if at[JOIN] == UNSTRUCTURED else 0
    partials = np.empty(size * (size - 1) // 2)
    for i in range(partials.size):
        partials[i] = 2.0 * x[at[SHARED] + i] - 1.0
    return partials, cholesky_of_partials(partials, size)


@jit
def _factor_adjoint(
    at: Array, partials: Array, factor: Array, d_factor: Array, gradient: Array
) -> None:
    """Add the derivatives in the partials' positions, from those in the factor (flattened)."""
    d_partials = np.empty(partials.size)
    partials_adjoint(partials, factor, d_factor, d_partials)
    for i in range(partials.size):
        gradient[at[SHARED] + i] += 2.0 * d_partials[i]


@jit
def _subject_step(
    at: Array, x: Array, cells: Array, factor: Array, sd: float, nu: float
) -> tuple[float, bool]:
    """The grid's step for the subject's effect, and whether any link has heavy tails."""
    # What one site tells about the subject, as a number of independent readings.
    worth = float(at[PER_SITE])
    if at[JOIN] == EXCHANGEABLE:
        worth = 1.2 * worth / (1.0 + (worth - 1.0) * x[at[SHARED]])
    elif at[JOIN] == UNSTRUCTURED:
        solved, worth = np.ones(len(factor)), 0.0
        for k in range(len(factor)):
            for j in range(k):
                solved[k] -= factor[k, j] * solved[j]
            solved[k] /= factor[k, k]
            worth += 1.2 * solved[k] ** 2
    seen, step = 0, np.inf
    for c in range(len(cells)):
        if not seen & (1 << cells[c, LINK]):
            seen |= 1 << cells[c, LINK]
            step = min(step, step_size(cells[c, LINK], sd, worth * at[SITES], nu))
    return step, bool(seen & (1 << STUDENT))


@jit
def _lone_readings(handle: int, cells: Array, shifted: Array, nu: float, out: Tables) -> None:
    """Fill the tables where each set is one reading. ``shifted`` is m, (cells, nodes)."""
    log_p, slopes, extra = out
    entries, free_nu = ints(handle, ENTRIES), ints(handle, 0)[NU] >= 0
    for e in range(entries.size):
        c, sign = entries[e] >> 1, 2.0 * (entries[e] & 1) - 1.0
        link = cells[c, LINK]
        for q in range(shifted.shape[1]):
            log_p[e, q], hazard = log_cdf(link, sign * shifted[c, q], nu)
            slopes[e, q] = sign * hazard
        if free_nu:
            for q in range(shifted.shape[1]):
                extra[e, q, 0] = nu_slope(link, sign * shifted[c, q], nu)


@jit
def _joined_readings(
    handle: int, x: Array, cells: Array, shifted: Array, factor: Array, nu: float, out: Tables
) -> None:
    """Fill the tables where each set is a site. ``shifted`` is m, (cells, nodes)."""
    log_p, slopes, extra = out
    at, starts, entries = ints(handle, 0), ints(handle, STARTS), ints(handle, ENTRIES)
    resolution, rule = floats(handle, REALS)[0], floats(handle, OTHERS + 3)
    free_nu, nodes, size = at[NU] >= 0, shifted.shape[1], max(at[PER_SITE], len(factor))
    copula = at[JOIN] != SITE_EFFECT
    link_nu = free_nu and not copula
    # A copula works on normal scores: these, and their derivatives in the predictor and nu.
    scores = np.empty((len(cells), nodes, 3))
    for c in range(len(cells)):
        for q in range(nodes):
            score = normal_score(cells[c, LINK] if copula else PROBIT, shifted[c, q], nu, free_nu)
            scores[c, q, 0], scores[c, q, 1], scores[c, q, 2] = score
    a, d_a, hazards, work = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros((6, size))
    signs, links = np.zeros(size, np.int64), np.zeros(size, np.int64)
    flips, d_factor = np.ones(size), np.zeros(size * size)

    general = len(factor) > 2
    rho = factor[1, 0] if len(factor) == 2 else x[at[SHARED]]
    spread = 1.0 / math.sqrt(1.0 - abs(rho)) if copula else 1.0
    variance = abs(rho) * spread**2 if copula else rho**2
    for u in range(starts.size - 1):
        first, n = starts[u], starts[u + 1] - starts[u]
        for k in range(size):
            signs[k] = 0
        for k in range(n):
            c = entries[first + k] >> 1
            # Two readings with a negative rho are a one-factor model with one sign turned.
            flips[k] = -1.0 if rho < 0 and k == 1 and not general else 1.0
            sign = 2 * (entries[first + k] & 1) - 1
            signs[cells[c, MEMBER] if general else k] = int(flips[k]) * sign
            links[k] = PROBIT if copula else cells[c, LINK]
        for q in range(nodes):
            for k in range(n):
                c = entries[first + k] >> 1
                if general:
                    a[cells[c, MEMBER]] = scores[c, q, 0]
                else:
                    a[k] = flips[k] * spread * scores[c, q, 0]
            d_nu, d_variance, d_spread = 0.0, 0.0, 0.0
            if general:
                log_p[u, q] = orthant(a, signs, factor, rule, work, d_a, d_factor)
                for i in range(d_factor.size):
                    extra[u, q, 1 + i] = d_factor[i]
            else:
                log_p[u, q], d_variance, d_nu = one_factor(
                    n, a, signs, links, variance, nu, link_nu, resolution, d_a, hazards
                )
            for k in range(n):
                c = entries[first + k] >> 1
                d_score = d_a[cells[c, MEMBER]] if general else d_a[k] * flips[k] * spread
                slopes[first + k, q] = d_score * scores[c, q, 1]
                d_nu += d_score * scores[c, q, 2]
                d_spread += d_score * scores[c, q, 0]
            extra[u, q, 0] = d_nu
            if not copula:
                extra[u, q, 1] = 2.0 * rho * d_variance
            elif not general:
                d_rho = spread**2 * (spread**2 * d_variance + 0.5 * d_spread)
                extra[u, q, 1] = -d_rho if rho < 0 else d_rho


def _check_readings(slots: Slots) -> tuple[list[int], Array, int]:
    """What all the entries read. Returns the settings, the sets' starts and the spreads' number."""
    at, size = slots.ints(0, PER_SITE + 1).tolist(), slots.size
    members = at[MEMBERS] if at[JOIN] == UNSTRUCTURED else 0
    shared = members * (members - 1) // 2 if members else int(at[JOIN] != INDEPENDENT)
    within(np.array([at[BETAS], at[SHARED], at[SHARED] + shared, at[EFFECTS]]), size + 1)
    require(-1 <= at[NU] < size and at[TERMS] > 0 and at[WIDTH] >= EFFECT, "the settings are sound")
    slots.floats(REALS, 2)
    cells = slots.ints(CELLS, width=at[WIDTH])
    spreads = len(slots.ints(SPREADS, width=3, below=size, lowest=-1))
    effects = min(slots.ints(SCALES, below=size).size, size - at[EFFECTS])
    within(cells[:, ROW], len(slots.floats(MATRIX, width=at[BETAS])))
    within(cells[:, CLASS], spreads // at[TERMS])
    within(cells[:, EFFECT:], effects, -1)
    starts = slots.starts(STARTS, slots.ints(ENTRIES, below=2 * len(cells)).size)
    if at[JOIN] == UNSTRUCTURED:
        within(cells[:, MEMBER], members)
    if at[JOIN] != INDEPENDENT:
        within(np.diff(starts), max(at[PER_SITE], members) + 1)
    return at, starts, spreads


def _check_integrated(joined: int, slots: Slots) -> None:
    at, starts, _ = _check_readings(slots)
    require(joined == (at[JOIN] != INDEPENDENT), "the code suits what joins the readings")
    require(at[JOIN] != INDEPENDENT or (np.diff(starts) == 1).all(), "each reading stands alone")
    slots.patterns(OTHERS, starts.size - 1)
    slots.floats(OTHERS + 3, width=at[MEMBERS] if at[JOIN] == UNSTRUCTURED else None)


def _check_sampled(slots: Slots) -> None:
    at, starts, spreads = _check_readings(slots)
    require(starts[-1] > 0, "there are readings")
    slots.ints(OTHERS, at[TERMS] * starts[-1], below=slots.size)
    slots.ints(OTHERS + 1, starts[-1], below=spreads - at[TERMS] + 1)
    each = max(at[MEMBERS] - 1, 1) if at[JOIN] == UNSTRUCTURED else int(at[JOIN] != INDEPENDENT)
    require((starts.size - 1) * each <= slots.size, "each site has its latent variables")


@sized
def integrated(joined: int) -> Entry:
    """The log-likelihood with z and w integrated out.

    From slot OTHERS, three hold the subjects' patterns, and one an unstructured copula's rule.
    Only the first term, the subject's own, counts. ``joined`` is 1 if anything joins a site's
    readings: the code for that takes as long to compile as the rest, and most tables have no sites.
    """

    @takes(partial(_check_integrated, joined))
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        at, starts, entries = ints(handle, 0), ints(handle, STARTS), ints(handle, ENTRIES)
        cells, eta, nu = _predictors(handle, x)
        partials, factor = _factor(at, x)
        spreads, sd = _spreads(handle, x), 0.0
        for c in range(len(cells)):
            sd = max(sd, spreads[cells[c, CLASS] * at[TERMS]])
        step, heavy = _subject_step(at, x, cells, factor, sd, nu)
        resolution, units = floats(handle, REALS)[0], starts.size - 1
        width = 1 + (factor.size if len(factor) > 2 else int(at[JOIN] != INDEPENDENT))
        reach, widened = REACH + 2.0 * heavy, False
        while True:
            z, log_weights = normal_grid(step / resolution, reach, int(600 * resolution))
            shifted = np.empty((len(cells), z.size))
            for c in range(len(cells)):
                for q in range(z.size):
                    shifted[c, q] = eta[c] + spreads[cells[c, CLASS] * at[TERMS]] * z[q]
            log_p, slopes = np.empty((units, z.size)), np.empty((entries.size, z.size))
            extra, posterior = np.zeros((units, z.size, width)), np.zeros((units, z.size))
            if joined:
                _joined_readings(handle, x, cells, shifted, factor, nu, (log_p, slopes, extra))
            else:
                _lone_readings(handle, cells, shifted, nu, (log_p, slopes, extra))
            rim = np.zeros(2, np.int64)
            rim[1] = z.size - 1
            patterns = ints(handle, OTHERS), ints(handle, OTHERS + 1), floats(handle, OTHERS + 2)
            total, min_loglik, truncated = mix(log_p, log_weights, rim, *patterns, posterior)
            # Under a t link, mass may lie beyond a rim that has none.
            if widened or not (truncated or (heavy and safe_reach(min_loglik) > reach)):
                break
            reach, widened = safe_reach(min_loglik), True

        d_eta, d_spreads, d_extra = np.zeros(len(cells)), np.zeros(spreads.size), np.zeros(width)
        for u in range(units):
            for e in range(starts[u], starts[u + 1]):
                c, d_shifted, d_sd = entries[e] >> 1, 0.0, 0.0
                for q in range(z.size):
                    d_shifted += posterior[u, q] * slopes[e, q]
                    d_sd += posterior[u, q] * slopes[e, q] * z[q]
                d_eta[c] += d_shifted
                d_spreads[cells[c, CLASS] * at[TERMS]] += d_sd
            for i in range(0 if at[NU] >= 0 else 1, width):
                for q in range(z.size):
                    d_extra[i] += posterior[u, q] * extra[u, q, i]
        _predictors_adjoint(handle, x, cells, d_eta, gradient)
        _spreads_adjoint(handle, x, d_spreads, gradient)
        if at[NU] >= 0:
            gradient[at[NU]] += d_extra[0]
        if len(factor) > 2:
            _factor_adjoint(at, partials, factor, d_extra[1:], gradient)
        elif at[JOIN] != INDEPENDENT:
            gradient[at[SHARED]] += d_extra[1] * (2.0 if len(factor) else 1.0)
        return total

    return entry


@jit
def _shifted(handle: int, x: Array, eta: Array, spreads: Array) -> Array:
    """Each reading's m. Slot OTHERS has the positions of the z's, term after term."""
    entries, places, terms = ints(handle, ENTRIES), ints(handle, OTHERS), ints(handle, 0)[TERMS]
    classes, shifted = ints(handle, OTHERS + 1), np.empty(entries.size)
    # Unsigned indices spare Numba's check for negative ones.
    for e in range(entries.size):
        shifted[e] = eta[np.uint64(entries[e] >> 1)]
    for t in range(terms):
        own, by_class = places[t * entries.size :], spreads[t:]
        for e in range(entries.size):
            shifted[e] += by_class[np.uint64(classes[e])] * x[np.uint64(own[e])]
    return shifted


@jit
def _shifted_adjoint(
    handle: int, x: Array, cells: Array, spreads: Array, d_shifted: Array, gradient: Array
) -> None:
    """Add the derivatives in all that m depends on.

    A run of readings has one class, so its sums need not go through memory.
    """
    entries, places, terms = ints(handle, ENTRIES), ints(handle, OTHERS), ints(handle, 0)[TERMS]
    classes = ints(handle, OTHERS + 1)
    d_eta, d_spreads = np.zeros(len(cells)), np.zeros(spreads.size)
    for e in range(entries.size):
        d_eta[np.uint64(entries[e] >> 1)] += d_shifted[e]
    for t in range(terms):
        own, run, total = places[t * entries.size :], classes[0], 0.0
        spread = spreads[run + t]
        for e in range(entries.size):
            if classes[e] != run:
                d_spreads[run + t] += total
                run, total, spread = classes[e], 0.0, spreads[classes[e] + t]
            z = np.uint64(own[e])
            total += d_shifted[e] * x[z]
            gradient[z] += d_shifted[e] * spread
        d_spreads[run + t] += total
    _predictors_adjoint(handle, x, cells, d_eta, gradient)
    _spreads_adjoint(handle, x, d_spreads, gradient)


@takes(_check_sampled)
def sampled_alone(handle: int, x_address: int, gradient_address: int) -> float:
    """As ``sampled``, where nothing joins a site's readings and nu is fixed."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    entries, spreads = ints(handle, ENTRIES), _spreads(handle, x)
    cells, eta, nu = _predictors(handle, x)
    shifted, total = _shifted(handle, x, eta, spreads), 0.0
    for e in range(entries.size):
        c, sign = np.uint64(entries[e] >> 1), 2.0 * (entries[e] & 1) - 1.0
        value, hazard = log_cdf(cells[c, LINK], sign * shifted[e], nu)
        # Each m gives way to the derivative in it.
        total, shifted[e] = total + value, sign * hazard
    _shifted_adjoint(handle, x, cells, spreads, shifted, gradient)
    return total


@takes(_check_sampled)
def sampled(handle: int, x_address: int, gradient_address: int) -> float:
    """The log-likelihood given z and w, or given the scores of ``orthant.path_weight``.

    The sets of readings are the sites themselves, whose latent variables end the argument. Slot
    OTHERS + 1 has where each reading's class begins among the spreads.
    """
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    at, starts, entries = ints(handle, 0), ints(handle, STARTS), ints(handle, ENTRIES)
    join, free_nu, spreads = at[JOIN], at[NU] >= 0, _spreads(handle, x)
    cells, eta, nu = _predictors(handle, x)
    shifted, d_shifted = _shifted(handle, x, eta, spreads), np.empty(entries.size)
    partials, factor = _factor(at, x)
    size = len(factor)
    a, d_a = np.zeros(size), np.zeros(size)
    work, d_factor = np.zeros((6, size)), np.zeros(size * size)
    signs, chain = np.zeros(size, np.int64), np.zeros((size, 2))
    shared = x[at[SHARED]] if join in (EXCHANGEABLE, SITE_EFFECT) else 0.0
    loading = math.sqrt(shared) if join == EXCHANGEABLE else shared
    spread = 1.0 / math.sqrt(1.0 - shared) if join == EXCHANGEABLE else 1.0
    total, d_nu, d_shared = 0.0, 0.0, 0.0
    for u in range(starts.size - 1):
        site = x.size - (starts.size - 1 - u) * max(size - 1, 1)
        w = x[site] if join != INDEPENDENT else 0.0
        if join == UNSTRUCTURED:
            for k in range(size):
                signs[k], d_a[k] = 0, 0.0
            for e in range(starts[u], starts[u + 1]):
                k, link = cells[entries[e] >> 1, MEMBER], cells[entries[e] >> 1, LINK]
                a[k], chain[k, 0], chain[k, 1] = normal_score(link, shifted[e], nu, free_nu)
                signs[k] = 2 * (entries[e] & 1) - 1
            total += path_weight(a, signs, factor, x[site : site + size - 1], work)
            path_gradient(signs, factor, work, 1.0, d_a, d_factor)
            for k in range(size - 1):
                gradient[site + k] = work[5, k]
        for e in range(starts[u], starts[u + 1]):
            c, sign = entries[e] >> 1, 2.0 * (entries[e] & 1) - 1.0
            link = cells[c, LINK]
            if join == UNSTRUCTURED:
                d_shifted[e] = d_a[cells[c, MEMBER]] * chain[cells[c, MEMBER], 0]
                d_nu += d_a[cells[c, MEMBER]] * chain[cells[c, MEMBER], 1]
            elif join == EXCHANGEABLE:
                score, slope, score_d_nu = shifted[e], 1.0, 0.0
                if link != PROBIT:
                    score, slope, score_d_nu = normal_score(link, shifted[e], nu, free_nu)
                value, hazard = log_ndtr(sign * spread * (score + loading * w))
                total += value
                hazard *= sign * spread
                d_shifted[e] = hazard * slope
                d_nu += hazard * score_d_nu
                gradient[site] += hazard * loading
                d_shared += 0.5 * hazard * (w / loading + (score + loading * w) * spread**2)
            else:
                value, hazard = log_cdf(link, sign * (shifted[e] + loading * w), nu)
                total += value
                d_shifted[e] = sign * hazard
                if free_nu:
                    d_nu += nu_slope(link, sign * (shifted[e] + loading * w), nu)
                if join == SITE_EFFECT:
                    gradient[site] += d_shifted[e] * loading
                    d_shared += d_shifted[e] * w
    _shifted_adjoint(handle, x, cells, spreads, d_shifted, gradient)
    if free_nu:
        gradient[at[NU]] += d_nu
    if join == UNSTRUCTURED:
        _factor_adjoint(at, partials, factor, d_factor, gradient)
    elif join != INDEPENDENT:
        gradient[at[SHARED]] += d_shared
    return total


def compile_ahead() -> None:
    """Its callees serve ``integrated`` too."""
    compiled_entry(sampled_alone)
