"""The likelihood of pairs of readings under Prentice's (1988) bivariate Bernoulli law.

The argument is beta, the readers' loadings, the pathologies' loadings, each rho's position
within its bounds, and then the subjects' effects t and u if those are sampled.
"""

import math

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.memory import floats, ints, vector
from ....numerics.links import LOGIT, log_cdf
from ....numerics.quadrature.mixture import REACH, mix, normal_grid, safe_reach, step_size
from ....numerics.types import Array

# A pair's columns. ROW_B is -1 for a lone site, and GROUP is -1 where rho is 0.
ROW_A, ROW_B, SIGN_A, SIGN_B, GROUP, LOADING, PATHOLOGY, WIDTH = range(8)


@inline
def _side(link: int, x: float) -> tuple[float, float, float, float]:
    """The log-probability and log-odds of a result, and their derivatives."""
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
    log_a, in_a, odds_a, odds_in_a = _side(link, sign_a * a)
    if sign_b == 0:
        return log_a, sign_a * in_a, 0.0, 0.0
    log_b, in_b, odds_b, odds_in_b = _side(link, sign_b * b)
    # The correction is 1 + signed * exp(m), which is kept on the log scale for a large m.
    signed, m = sign_a * sign_b * rho, -0.5 * (odds_a + odds_b)
    small = math.exp(-min(abs(m), 600.0))
    factor = small + signed if m > 0 else 1.0 + signed * small
    if not factor > 0:
        return -np.inf, 0.0, 0.0, 0.0
    in_signed = (1.0 if m > 0 else small) / factor
    value = log_a + log_b + (max(m, 0.0) + math.log(factor) if rho != 0 else 0.0)
    in_a -= 0.5 * signed * in_signed * odds_in_a
    in_b -= 0.5 * signed * in_signed * odds_in_b
    return value, sign_a * in_a, sign_b * in_b, sign_a * sign_b * in_signed


@jit
def _bounds(link: int, eta: Array, limits: Array, groups: int, latent: bool) -> tuple[Array, Array]:
    """Each group's bounds, and the pair of design rows that sets each.

    The last axis of the first array holds the bound and its derivatives in the two predictors.
    """
    bounds, rows = np.zeros((groups, 2, 3)), np.zeros((groups, 2, 2), np.int64)
    for g in range(groups):
        bounds[g, 0, 0], bounds[g, 1, 0] = 0.0 if latent else -1.0, 1.0
    for i in range(0, limits.size, 3):
        a, b, g = limits[i], limits[i + 1], limits[i + 2]
        _, _, odds_a, in_a = _side(link, eta[a])
        _, _, odds_b, in_b = _side(link, eta[b])
        for end in range(2):
            sign = 2.0 * end - 1.0
            gap = odds_a - sign * odds_b
            bound = sign * math.exp(-0.5 * abs(gap))
            if abs(bound) < abs(bounds[g, end, 0]):
                slope = -0.5 * bound * math.copysign(1.0, gap)
                bounds[g, end, 0] = bound
                bounds[g, end, 1], bounds[g, end, 2] = slope * in_a, -sign * slope * in_b
                rows[g, end, 0], rows[g, end, 1] = a, b
    return bounds, rows


@jit
def _add(
    link: int, pair: Array, shift: float, weight: float, state: tuple[Array, ...]
) -> tuple[float, float]:
    """Add one pair's weighted gradient. Returns its value, and the gradient in the shift."""
    eta, rho, in_eta, in_rho = state
    a, b, g = pair[ROW_A], pair[ROW_B], pair[GROUP]
    value, in_a, in_b, by_rho = _pair(
        link, eta[a] + shift, eta[b] + shift, pair[SIGN_A], pair[SIGN_B], rho[g]
    )
    in_eta[a] += weight * in_a
    in_eta[b] += weight * in_b
    in_rho[g] += weight * by_rho
    return value, weight * (in_a + in_b)


@jit
def _plane(
    steps: tuple[float, float], reach: float, most: int
) -> tuple[Array, Array, Array, Array]:
    """Nodes for t and u within a disc, their log-weights, and those on its rim.

    A step of 0 means that the model has no such effect.
    """
    t, log_t = normal_grid(steps[0], reach, most) if steps[0] > 0 else (np.zeros(1), np.zeros(1))
    u, log_u = normal_grid(steps[1], reach, most) if steps[1] > 0 else (np.zeros(1), np.zeros(1))
    size = t.size * u.size
    ts, us, log_weights, rim = (
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size, np.int64),
    )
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
    handle: int, pairs: Array, loadings: Array, in_loadings: Array, state: tuple[Array, ...]
) -> float:
    link, _, n_t, n_u, _, _, most_readings = ints(handle, 0)[:7]
    fineness = floats(handle, 1)[0]
    eta, rho = state[0], state[1]
    t_max, u_max = 0.0, 0.0
    for i in range(n_t):
        t_max = max(t_max, abs(loadings[i]))
    for i in range(n_u):
        u_max = max(u_max, abs(loadings[n_t + i]))
    steps = (
        step_size(link, t_max, float(most_readings), 0.0) / fineness if n_t else 0.0,
        step_size(link, u_max, float(most_readings), 0.0) / fineness if n_u else 0.0,
    )
    most = int((80 if n_t and n_u else 1000) * fineness)
    reach = REACH
    while True:
        t, u, log_weights, rim = _plane(steps, reach, most)
        log_p, posterior = np.empty((len(pairs), t.size)), np.zeros((len(pairs), t.size))
        for i in range(len(pairs)):
            a, b, sign_a, sign_b, g, k, v = pairs[i]
            for q in range(t.size):
                shift = loadings[k] * t[q] + loadings[v] * u[q]
                log_p[i, q] = _pair(link, eta[a] + shift, eta[b] + shift, sign_a, sign_b, rho[g])[0]
        patterns = ints(handle, 5), ints(handle, 6), floats(handle, 7)
        total, least, short = mix(log_p, log_weights, rim, *patterns, posterior)
        if not short or reach != REACH:
            break
        reach = safe_reach(least) + 1.0
    for i in range(len(pairs)):
        k, v = pairs[i, LOADING], pairs[i, PATHOLOGY]
        for q in range(t.size):
            if posterior[i, q] > 0:
                shift = loadings[k] * t[q] + loadings[v] * u[q]
                pull = _add(link, pairs[i], shift, posterior[i, q], state)[1]
                in_loadings[k] += pull * t[q]
                in_loadings[v] += pull * u[q]
    return total


def entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    link, p, n_t, n_u, groups, sampled = ints(handle, 0)[:6]
    matrix, pairs = floats(handle, 2), ints(handle, 3).reshape(-1, WIDTH)
    # Each array ends in a spare entry, at index -1, for what a pair or the model lacks.
    n_rows, first_rho = matrix.size // p, p + n_t + n_u
    eta, in_eta = np.zeros(n_rows + 1), np.zeros(n_rows + 1)
    rho, in_rho = np.zeros(groups + 1), np.zeros(groups + 1)
    loadings, in_loadings = np.zeros(n_t + n_u + 1), np.zeros(n_t + n_u + 1)
    for i in range(n_rows):
        for j in range(p):
            eta[i] += matrix[i * p + j] * x[j]
    for i in range(n_t + n_u):
        loadings[i] = x[p + i]
    bounds, rows = _bounds(link, eta, ints(handle, 4), groups, n_t + n_u > 0)
    for g in range(groups):
        rho[g] = bounds[g, 0, 0] + x[first_rho + g] * (bounds[g, 1, 0] - bounds[g, 0, 0])

    state = (eta, rho, in_eta, in_rho)
    if sampled:
        total, subjects = 0.0, ints(handle, 5)
        first_t = first_rho + groups
        first_u = first_t + (sampled if n_t else 0)
        for i in range(len(pairs)):
            k, v = pairs[i, LOADING], pairs[i, PATHOLOGY]
            t = first_t + subjects[i] if n_t else 0
            u = first_u + subjects[i] if n_u else 0
            value, pull = _add(link, pairs[i], loadings[k] * x[t] + loadings[v] * x[u], 1.0, state)
            total += value
            in_loadings[k] += pull * x[t]
            in_loadings[v] += pull * x[u]
            gradient[t] += pull * loadings[k]
            gradient[u] += pull * loadings[v]
    else:
        total = _integrated(handle, pairs, loadings, in_loadings, state)

    for g in range(groups):
        position = x[first_rho + g]
        gradient[first_rho + g] = in_rho[g] * (bounds[g, 1, 0] - bounds[g, 0, 0])
        for end in range(2):
            pull = in_rho[g] * (position if end else 1.0 - position)
            in_eta[rows[g, end, 0]] += pull * bounds[g, end, 1]
            in_eta[rows[g, end, 1]] += pull * bounds[g, end, 2]
    for i in range(n_t + n_u):
        gradient[p + i] = in_loadings[i]
    for i in range(n_rows):
        for j in range(p):
            gradient[j] += in_eta[i] * matrix[i * p + j]
    return total
