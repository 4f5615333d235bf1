"""The likelihood of pairs of readings under Prentice's (1988) bivariate Bernoulli distribution.

A site's result has the sign s = +1 or -1, the probability p = F(s (eta + shift)), and the log-odds
o = log(p / (1 - p)). For the two sites a and b::

    P(both results) = p_a p_b (1 + s_a s_b rho exp(-(o_a + o_b) / 2))
    eta = x'beta,    shift = (reader's loading) t + (pathology's loading) u

A subject's pairs are independent given its standard normal effects t and u (de Leon et al. 2007).

The argument is beta, the readers' loadings, the pathologies' loadings, each rho's position
within its bounds, and then the subjects' effects t and u if those are sampled. The slots are::

    0    the link; the numbers of terms, t loadings, u loadings and groups of rho; the number of
         subjects if they are sampled, else 0; and the largest number of readings of a subject
    1    the resolution
    2    the design, (rows, terms)
    3    the pairs, (pairs, WIDTH)
    4    what limits rho: two rows of the design and a group, (limits, 3)
    5-7  the subjects' patterns, as ``mix`` takes them; if sampled, 5 is each pair's subject
"""

import math

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.memory import floats, ints, vector
from ....numerics.compiled.slots import Slots, takes, within
from ....numerics.links import LOGIT, log_cdf
from ....numerics.quadrature.mixture import REACH, mix, normal_grid, safe_reach, step_size
from ....numerics.types import Array

# A pair's columns. ROW_B is -1 for a lone site, and GROUP is -1 where rho is 0.
ROW_A, ROW_B, SIGN_A, SIGN_B, GROUP, LOADING, PATHOLOGY, WIDTH = range(8)


@inline
def _side(link: int, x: float) -> tuple[float, float, float, float]:
    """log F(x) and its derivative, then the log-odds and its derivative."""
    value, hazard = log_cdf(link, x, 0.0)
    if link == LOGIT:
        return value, hazard, x, 1.0
    other, other_hazard = log_cdf(link, -x, 0.0)
    return value, hazard, value - other, hazard + other_hazard


@inline
def _pair(
    link: int, a: float, b: float, sign_a: int, sign_b: int, rho: float
) -> tuple[float, float, float, float]:
    """The log-probability of two results, and its derivatives in both predictors and rho."""
    log_a, d_a, odds_a, odds_slope_a = _side(link, sign_a * a)
    if sign_b == 0:
        return log_a, sign_a * d_a, 0.0, 0.0
    log_b, d_b, odds_b, odds_slope_b = _side(link, sign_b * b)
    # The correction is 1 + signed * exp(m), which is kept on the log scale for a large m.
    signed, m = sign_a * sign_b * rho, -0.5 * (odds_a + odds_b)
    small = math.exp(-min(abs(m), 600.0))
    factor = small + signed if m > 0 else 1.0 + signed * small
    if not factor > 0:
        return -np.inf, 0.0, 0.0, 0.0
    d_signed = (1.0 if m > 0 else small) / factor
    value = log_a + log_b + (max(m, 0.0) + math.log(factor) if rho != 0 else 0.0)
    d_a -= 0.5 * signed * d_signed * odds_slope_a
    d_b -= 0.5 * signed * d_signed * odds_slope_b
    return value, sign_a * d_a, sign_b * d_b, sign_a * sign_b * d_signed


@jit
def _bounds(link: int, eta: Array, limits: Array, groups: int, latent: bool) -> tuple[Array, Array]:
    """Each group's bounds on rho, and the pair of design rows that sets each.

    With the log-odds o of a positive result, no cell has a negative probability if::

        -exp(-|o_a + o_b| / 2) <= rho <= exp(-|o_a - o_b| / 2)

    With ``latent`` effects the lower bound is 0. ``bounds`` (groups, 2 ends, 3) holds the bound and
    its derivatives in the two predictors, and ``rows`` is (groups, 2 ends, 2 sites).
    """
    bounds, rows = np.zeros((groups, 2, 3)), np.zeros((groups, 2, 2), np.int64)
    for g in range(groups):
        bounds[g, 0, 0], bounds[g, 1, 0] = 0.0 if latent else -1.0, 1.0
    for i in range(0, limits.size, 3):
        a, b, g = limits[i], limits[i + 1], limits[i + 2]
        _, _, odds_a, d_a = _side(link, eta[a])
        _, _, odds_b, d_b = _side(link, eta[b])
        for end in range(2):
            sign = 2.0 * end - 1.0
            gap = odds_a - sign * odds_b
            bound = sign * math.exp(-0.5 * abs(gap))
            if abs(bound) < abs(bounds[g, end, 0]):
                slope = -0.5 * bound * math.copysign(1.0, gap)
                bounds[g, end, 0] = bound
                bounds[g, end, 1], bounds[g, end, 2] = slope * d_a, -sign * slope * d_b
                rows[g, end, 0], rows[g, end, 1] = a, b
    return bounds, rows


@jit
def _add_pair(
    link: int, pair: Array, shift: float, weight: float, state: tuple[Array, ...]
) -> tuple[float, float]:
    """Add one pair's weighted gradient. Returns its value, and the gradient in the shift."""
    eta, rho, d_eta, d_rho = state
    a, b, g = pair[ROW_A], pair[ROW_B], pair[GROUP]
    value, d_a, d_b, pair_d_rho = _pair(
        link, eta[a] + shift, eta[b] + shift, pair[SIGN_A], pair[SIGN_B], rho[g]
    )
    d_eta[a] += weight * d_a
    d_eta[b] += weight * d_b
    d_rho[g] += weight * pair_d_rho
    return value, weight * (d_a + d_b)


@jit
def _plane(
    steps: tuple[float, float], reach: float, limit: int
) -> tuple[Array, Array, Array, Array]:
    """Nodes for t and u within a disc, their log-weights, and those on its rim.

    A step of 0 means that the model has no such effect.
    """
    t, log_t = normal_grid(steps[0], reach, limit) if steps[0] > 0 else (np.zeros(1), np.zeros(1))
    u, log_u = normal_grid(steps[1], reach, limit) if steps[1] > 0 else (np.zeros(1), np.zeros(1))
    size = t.size * u.size
    ts, us = np.empty(size), np.empty(size)
    log_weights, rim = np.empty(size), np.empty(size, np.int64)
    outer = reach + max(t[-1] - t[max(t.size - 2, 0)], u[-1] - u[max(u.size - 2, 0)]) + 1e-9
    n, edges = 0, 0
    for i in range(t.size):
        for j in range(u.size):
            radius = math.hypot(t[i], u[j])
            if radius <= outer:
                ts[n], us[n], log_weights[n] = t[i], u[j], log_t[i] + log_u[j]
                if radius >= reach:
                    rim[edges] = n
                    edges += 1
                n += 1
    return ts[:n], us[:n], log_weights[:n], rim[:edges]


@jit
def _integrated(
    handle: int, pairs: Array, loadings: Array, d_loadings: Array, state: tuple[Array, ...]
) -> float:
    """The log-likelihood with t and u integrated out. Adds to ``d_loadings`` and to ``state``."""
    link, _, n_t, n_u, _, _, max_readings = ints(handle, 0)[:7]
    resolution = floats(handle, 1)[0]
    eta, rho = state[0], state[1]
    t_max, u_max = 0.0, 0.0
    for i in range(n_t):
        t_max = max(t_max, abs(loadings[i]))
    for i in range(n_u):
        u_max = max(u_max, abs(loadings[n_t + i]))
    steps = (
        step_size(link, t_max, float(max_readings), 0.0) / resolution if n_t else 0.0,
        step_size(link, u_max, float(max_readings), 0.0) / resolution if n_u else 0.0,
    )
    limit = int((80 if n_t and n_u else 1000) * resolution)
    reach = REACH
    while True:
        t, u, log_weights, rim = _plane(steps, reach, limit)
        log_p, posterior = np.empty((len(pairs), t.size)), np.zeros((len(pairs), t.size))
        for i in range(len(pairs)):
            a, b, sign_a, sign_b, g, k, v = pairs[i]
            for q in range(t.size):
                shift = loadings[k] * t[q] + loadings[v] * u[q]
                log_p[i, q] = _pair(link, eta[a] + shift, eta[b] + shift, sign_a, sign_b, rho[g])[0]
        patterns = ints(handle, 5), ints(handle, 6), floats(handle, 7)
        total, min_loglik, truncated = mix(log_p, log_weights, rim, *patterns, posterior)
        if not truncated or reach != REACH:
            break
        reach = safe_reach(min_loglik) + 1.0
    for i in range(len(pairs)):
        k, v = pairs[i, LOADING], pairs[i, PATHOLOGY]
        for q in range(t.size):
            if posterior[i, q] > 0:
                shift = loadings[k] * t[q] + loadings[v] * u[q]
                d_shift = _add_pair(link, pairs[i], shift, posterior[i, q], state)[1]
                d_loadings[k] += d_shift * t[q]
                d_loadings[v] += d_shift * u[q]
    return total


def _check(slots: Slots) -> None:
    _, p, n_t, n_u, groups, sampled, _ = slots.counts(0, 7)
    slots.argument(p + n_t + n_u + groups + sampled * (bool(n_t) + bool(n_u)))
    slots.floats(1, 1)
    rows, pairs = len(slots.floats(2, width=p)), slots.ints(3, width=WIDTH)
    within(pairs[:, [ROW_A, ROW_B]], rows, -1)
    within(pairs[:, GROUP], groups, -1)
    within(pairs[:, [LOADING, PATHOLOGY]], n_t + n_u, -1)
    limits = slots.ints(4, width=3)
    within(limits[:, :2], rows)
    within(limits[:, 2], groups)
    if sampled:
        slots.ints(5, len(pairs), below=sampled)
    else:
        slots.patterns(5, len(pairs))


@takes(_check)
def entry(handle: int, x_address: int, gradient_address: int) -> float:
    """The log-likelihood, where rho = lower + position (upper - lower)."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    link, p, n_t, n_u, groups, sampled = ints(handle, 0)[:6]
    matrix, pairs = floats(handle, 2), ints(handle, 3).reshape(-1, WIDTH)
    # Each array ends in a spare entry, at index -1, for what a pair or the model lacks.
    n_rows, first_rho = matrix.size // p, p + n_t + n_u
    eta, d_eta = np.zeros(n_rows + 1), np.zeros(n_rows + 1)
    rho, d_rho = np.zeros(groups + 1), np.zeros(groups + 1)
    loadings, d_loadings = np.zeros(n_t + n_u + 1), np.zeros(n_t + n_u + 1)
    for i in range(n_rows):
        for j in range(p):
            eta[i] += matrix[i * p + j] * x[j]
    for i in range(n_t + n_u):
        loadings[i] = x[p + i]
    bounds, rows = _bounds(link, eta, ints(handle, 4), groups, n_t + n_u > 0)
    for g in range(groups):
        rho[g] = bounds[g, 0, 0] + x[first_rho + g] * (bounds[g, 1, 0] - bounds[g, 0, 0])

    state = (eta, rho, d_eta, d_rho)
    if sampled:
        total, subjects = 0.0, ints(handle, 5)
        first_t = first_rho + groups
        first_u = first_t + (sampled if n_t else 0)
        for i in range(len(pairs)):
            k, v = pairs[i, LOADING], pairs[i, PATHOLOGY]
            t = first_t + subjects[i] if n_t else 0
            u = first_u + subjects[i] if n_u else 0
            shift = loadings[k] * x[t] + loadings[v] * x[u]
            value, d_shift = _add_pair(link, pairs[i], shift, 1.0, state)
            total += value
            d_loadings[k] += d_shift * x[t]
            d_loadings[v] += d_shift * x[u]
            gradient[t] += d_shift * loadings[k]
            gradient[u] += d_shift * loadings[v]
    else:
        total = _integrated(handle, pairs, loadings, d_loadings, state)

    for g in range(groups):
        position = x[first_rho + g]
        gradient[first_rho + g] = d_rho[g] * (bounds[g, 1, 0] - bounds[g, 0, 0])
        for end in range(2):
            d_bound = d_rho[g] * (position if end else 1.0 - position)
            d_eta[rows[g, end, 0]] += d_bound * bounds[g, end, 1]
            d_eta[rows[g, end, 1]] += d_bound * bounds[g, end, 2]
    for i in range(n_t + n_u):
        gradient[p + i] = d_loadings[i]
    for i in range(n_rows):
        for j in range(p):
            gradient[j] += d_eta[i] * matrix[i * p + j]
    return total
