"""The compiled likelihoods of ``mglmm`` with an effect of each visit.

Reading j, at visit t, gains the term lambda_j v_t, where the v_t are standard normal::

    eta_j = offset_j + x_j'beta + z_j'L u + lambda_j v_t
    likelihood = int phi(u) prod_t [int phi(v_t) prod_j p(y_j | eta_j) dv_t] du

The argument is that of ``kernel``, and then sd_visit. The loading lambda is sd_visit, times the
dispersion for an outcome that is marked as relative.

The slots are those of ``kernel``, then 8 each reading's visit, 9 the marks, and 10 the rule for
v_t. A subject's readings run visit after visit.
"""

import math

import numpy as np

from ....numerics.compiled.jit import jit
from ....numerics.compiled.memory import floats, ints, shaped, vector
from ....numerics.compiled.slots import Slots, require, takes
from ....numerics.compiled.small import inverse_root, multiply
from ....numerics.covariance import root_and_adjoint
from ....numerics.families import eta_part
from ....numerics.types import Array
from .kernel import (
    BETA,
    EFFECT,
    EFFECTS,
    KIND,
    OFFSET,
    PHI,
    TERMS,
    TRIALS,
    X,
    Y,
    check_given_effects,
    check_integrated,
    dispersions,
    fixed_predictor,
    keep_moments,
    result_slots,
    triangular,
)

_SLOTS = 11
# Columns of a subject's readings. The first two are the table's Y and TRIALS.
_FAMILY, _FIXED, _PHI, _LOADING, _WEIGHT = range(2, 7)
# Columns of its visits: the mode of v_t, its precision h_t, and the steps that a search takes.
_MODE, _PRECISION, _OWN_STEP, _STEP = range(4)


@jit
def _joint_mode(
    readings: Array, loads: Array, edges: Array, u: Array, visits: Array, c: Array, inverse: Array
) -> bool:
    """Newton's method for a subject's u and v_t together. False if it fails.

    Visit t has the readings from ``edges[t]``, and a row of ``loads`` is l_j = z_j'L. With each
    reading's curvature w_j, the v_t are eliminated one at a time::

        h_t = 1 + sum_j w_j lambda_j^2          c_t = sum_j w_j lambda_j l_j / h_t
        S = I + sum_j w_j l_j l_j' - sum_t h_t c_t c_t'

    So u has the precision S, whose inverse root goes to ``inverse``, and the mode of v_t falls by
    c_t for each unit of u.
    """
    d, count = u.size, edges.size - 1
    precision, grad, half, step = np.zeros((d, d)), np.zeros(d), np.zeros(d), np.zeros(d)
    best = -np.inf
    for a in range(d):
        u[a] = 0.0
    for t in range(count):
        visits[t, _MODE] = 0.0
    for _ in range(500):
        value, gain = 0.0, 0.0
        for a in range(d):
            value, grad[a] = value - 0.5 * u[a] * u[a], -u[a]
            for b in range(a + 1):
                precision[a, b] = a == b
        for t in range(count):
            v = visits[t, _MODE]
            value, h, g = value - 0.5 * v * v, 1.0, -v
            for a in range(d):
                c[t, a] = 0.0
            for j in range(edges[t], edges[t + 1]):
                loading, kind = readings[j, _LOADING], int(readings[j, _FAMILY])
                eta = readings[j, _FIXED] + loading * v
                for a in range(d):
                    eta += loads[j, a] * u[a]
                term, slope, w, _ = eta_part(
                    kind, readings[j, Y], readings[j, TRIALS], eta, readings[j, _PHI]
                )
                value, g, h = value + term, g + slope * loading, h + w * loading * loading
                readings[j, _WEIGHT] = w
                for a in range(d):
                    grad[a] += slope * loads[j, a]
                    c[t, a] += w * loading * loads[j, a]
                    for b in range(a + 1):
                        precision[a, b] += w * loads[j, a] * loads[j, b]
            for a in range(d):
                c[t, a] /= h
                grad[a] -= c[t, a] * g
                for b in range(a + 1):
                    precision[a, b] -= h * c[t, a] * c[t, b]
            visits[t, _PRECISION], visits[t, _OWN_STEP], gain = h, g / h, gain + g * g / h
        shrink = 1.0
        if value > best - 1e-10 * (1 + abs(value)) and inverse_root(precision, inverse):
            triangular(inverse, grad, half, False)
            triangular(inverse, half, step, True)
            for a in range(d):
                gain += half[a] * half[a]
            if gain < 1e-14 * (1 + abs(value)):
                return True
            best = value
            for t in range(count):
                visits[t, _STEP] = visits[t, _OWN_STEP]
                for a in range(d):
                    visits[t, _STEP] -= c[t, a] * step[a]
        elif best == -np.inf:
            return False
        else:
            shrink = 0.5
        # A step that went too far is halved, by going half of the way back.
        sign = 1.0 if shrink == 1.0 else -1.0
        for a in range(d):
            step[a] *= shrink
            u[a] += sign * step[a]
        for t in range(count):
            visits[t, _STEP] *= shrink
            visits[t, _MODE] += sign * visits[t, _STEP]
    return False


@jit
def _over_visit(
    readings: Array, eta: Array, mode: float, sd: float, rule: Array, work: Array, out: Array
) -> float:
    """The log of one visit's integral, given u, by the ``rule`` about that ``mode`` and ``sd``.

    For each reading ``out`` receives the means, over v_t, of five things: the slope, the
    curvature, the slope in the dispersion, the slope times v_t, and v_t.
    """
    n, top = len(readings), -np.inf
    for k in range(len(rule)):
        v = mode + sd * rule[k, 0]
        value = rule[k, 1] + 0.5 * (rule[k, 0] * rule[k, 0] - v * v)
        for j in range(n):
            kind, at = int(readings[j, _FAMILY]), eta[j] + readings[j, _LOADING] * v
            term, work[k, j, 0], work[k, j, 1], work[k, j, 2] = eta_part(
                kind, readings[j, Y], readings[j, TRIALS], at, readings[j, _PHI]
            )
            value += term
        work[k, 0, 3] = value
        if value > top:
            top = value
    mass = 0.0
    for j in range(n):
        for m in range(5):
            out[j, m] = 0.0
    for k in range(len(rule)):
        if work[k, 0, 3] - top > -40.0:
            weight, v = math.exp(work[k, 0, 3] - top), mode + sd * rule[k, 0]
            mass += weight
            for j in range(n):
                for m in range(3):
                    out[j, m] += weight * work[k, j, m]
                out[j, 3] += weight * work[k, j, 0] * v
                out[j, 4] += weight * v
    for j in range(n):
        for m in range(5):
            out[j, m] /= mass
    return top + math.log(mass * sd)


@jit
def _integrate(handle: int, x: Array, gradient: Array, parts: Array, kept: Array) -> float:
    """As ``kernel._integrate``, with an integral over each v_t at each node for u.

    The gradient is the posterior mean of that given the effects (Fisher's identity). The score g
    of u has E g = 0 and E g u' = -I (Stein's identity), and a reading's slope is nearly linear in
    it, with the coefficients k_j = w_j S^-1 (l_j - lambda_j c_t). So subtracting k_j' times a
    rule's errors in those two means removes most of its error in the gradient.

    The mode alone is exact for normal outcomes, once the spread about it is added.
    """
    sizes = ints(handle, 0)
    p, d, z, width, max_n, streams = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
    outcomes, starts, codes = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table, rule = floats(handle, 4).reshape(-1, width), floats(handle, 7).reshape(-1, d + 1)
    visit, relative, own_rule = ints(handle, 8), ints(handle, 9), floats(handle, 10).reshape(-1, 2)
    phi, total = dispersions(x, gradient, outcomes, floats(handle, 5))
    nodes, subjects, last = len(rule) // streams, starts.size - 1, x.size - 1
    inverse, covariance, d_root = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    u_u, g_u, more = np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d))
    root = root_and_adjoint(x, p, d, d_root, np.zeros(x.size))
    centre, point, move, mean_u, g = np.zeros(d), np.zeros(d), np.zeros(d), np.zeros(d), np.zeros(d)
    readings, loads, eta = np.zeros((max_n, 7)), np.zeros((max_n, d)), np.zeros(max_n)
    visits, c, edges = np.zeros((max_n, 4)), np.zeros((max_n, d)), np.zeros(max_n + 1, np.int64)
    work, values = np.zeros((len(own_rule), max_n, 4)), np.zeros(nodes)
    # The five means of _over_visit at one node; then their means over u, and the slope's times u.
    given, means, shares = np.zeros((max_n, 5)), np.zeros((max_n, 5 + d)), np.zeros(parts.size)
    for i in range(subjects):
        first, n, count = starts[i], starts[i + 1] - starts[i], 0
        for j in range(n):
            o, at = codes[first + j], first + j
            readings[j, Y], readings[j, TRIALS] = table[at, Y], table[at, TRIALS]
            readings[j, _FAMILY], readings[j, _PHI] = outcomes[o, KIND], phi[o]
            readings[j, _FIXED] = fixed_predictor(x, outcomes, o, table, at)
            readings[j, _LOADING] = x[last] * (phi[o] if relative[o] else 1.0)
            for a in range(d):
                loads[j, a] = 0.0
                for b in range(outcomes[o, EFFECTS]):
                    loads[j, a] += table[at, z + b] * root[outcomes[o, EFFECT] + b, a]
            if j == 0 or visit[at] != visit[at - 1]:
                edges[count], count = j, count + 1
        edges[count] = n
        if not _joint_mode(readings, loads, edges[: count + 1], centre, visits, c, inverse):
            return -np.inf

        # Sums are kept relative to the highest node so far, so that none overflows.
        top, mass = -np.inf, 0.0
        for q in range(nodes):
            value = rule[i % streams * nodes + q, d]
            for a in range(d):
                point[a] = rule[i % streams * nodes + q, a]
            triangular(inverse, point, move, True)
            for a in range(d):
                value += 0.5 * (point[a] * point[a] - (centre[a] + move[a]) ** 2)
                point[a] = centre[a] + move[a]
            for t in range(count):
                mode, sd = visits[t, _MODE], 1.0 / math.sqrt(visits[t, _PRECISION])
                for a in range(d):
                    mode -= c[t, a] * move[a]
                low, high = edges[t], edges[t + 1]
                for j in range(low, high):
                    eta[j] = readings[j, _FIXED]
                    for a in range(d):
                        eta[j] += loads[j, a] * point[a]
                value += _over_visit(
                    readings[low:high], eta[low:high], mode, sd, own_rule, work, given[low:high]
                )
            values[q] = value
            if not value - top > -40.0:
                continue
            keep, weight = math.exp(min(top - value, 0.0)), math.exp(min(value - top, 0.0))
            top, mass = max(top, value), keep * mass + weight
            for j in range(n):
                for m in range(5):
                    means[j, m] = keep * means[j, m] + weight * given[j, m]
                for a in range(d):
                    means[j, 5 + a] = keep * means[j, 5 + a] + weight * given[j, 0] * point[a]
            for a in range(d):
                mean_u[a] = keep * mean_u[a] + weight * point[a]
                for b in range(d):
                    u_u[a, b] = keep * u_u[a, b] + weight * point[a] * point[b]
        if mass == 0.0:
            return -np.inf
        total += top + math.log(mass)
        for q in range(nodes):
            if values[q] - top > -40.0:
                shares[q * parts.size // nodes] += math.exp(values[q] - top)
        for k in range(parts.size):
            parts[k], shares[k] = parts[k] + shares[k] * parts.size / mass - 1.0, 0.0

        for a in range(d):
            total += math.log(inverse[a, a])
            mean_u[a] /= mass
            g[a] = -mean_u[a]
            for b in range(d):
                u_u[a, b] /= mass
                g_u[a, b] = (a == b) - u_u[a, b]
        for j in range(n):
            for m in range(5 + d):
                means[j, m] /= mass
            for a in range(d):
                g[a] += loads[j, a] * means[j, 0]
                for b in range(d):
                    g_u[a, b] += loads[j, a] * means[j, 5 + b]
        multiply(inverse, inverse, covariance, True, False)
        for t in range(count):
            for j in range(edges[t], edges[t + 1]):
                o, at, loading = codes[first + j], first + j, readings[j, _LOADING]
                slope, d_phi, d_loading = means[j, 0], means[j, 2], means[j, 3]
                # This becomes w_j times the variance of the reading's predictor.
                spread = readings[j, _WEIGHT] * loading / visits[t, _PRECISION]
                d_loading, spread = d_loading - (nodes == 1) * spread, spread * loading
                for a in range(d):
                    move[a] = means[j, 5 + a]
                for a in range(d):
                    gain = 0.0
                    for b in range(d):
                        gain += covariance[a, b] * (loads[j, b] - loading * c[t, b])
                    gain *= readings[j, _WEIGHT]
                    spread += gain * (loads[j, a] - loading * c[t, a])
                    slope, d_loading = (
                        slope - gain * g[a],
                        d_loading - gain * g[a] * visits[t, _MODE],
                    )
                    for b in range(d):
                        move[b] -= gain * g_u[a, b]
                        d_loading += gain * (g_u[a, b] - g[a] * centre[b]) * c[t, b]
                for a in range(outcomes[o, TERMS]):
                    gradient[outcomes[o, BETA] + a] += slope * table[at, X + a]
                for b in range(outcomes[o, EFFECTS]):
                    for a in range(d):
                        d_root[outcomes[o, EFFECT] + b, a] += table[at, z + b] * move[a]
                gradient[last] += d_loading * (phi[o] if relative[o] else 1.0)
                if outcomes[o, PHI] >= 0:
                    d_phi += (nodes == 1) * spread / phi[o]
                    gradient[outcomes[o, PHI]] += d_phi + relative[o] * d_loading * x[last]
                if kept.size:
                    place = subjects * d * (d + 1) + 3 * at
                    kept[place], kept[place + 1] = slope, means[j, 1]
                    kept[place + 2] = readings[j, _FIXED] + loading * means[j, 4]
                    for a in range(d):
                        kept[place + 2] += loads[j, a] * mean_u[a]
        if kept.size:
            for a in range(d):
                for b in range(d):
                    u_u[a, b] += (nodes == 1) * covariance[a, b] - mean_u[a] * mean_u[b]
            keep_moments(root, mean_u, u_u, covariance, more, kept[i * d * (d + 1) :])
    root_and_adjoint(x, p, d, d_root, gradient)
    return total + floats(handle, 6)[0]


def _check_integrated(slots: Slots) -> None:
    check_integrated(slots, _SLOTS)
    slots.ints(8, slots.ints(3).size)
    slots.ints(9, len(slots.ints(1, width=6)), below=2)
    require(slots.floats(10, width=2).size, "the visits' rule has nodes")


@takes(_check_integrated)
def integrated(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    parts, kept = result_slots(handle, _SLOTS)
    return _integrate(handle, x, gradient, parts, kept)


def _check_given_effects(slots: Slots) -> None:
    n, (_, _, _, subjects, d) = slots.ints(3).size, slots.counts(0, 5)
    check_given_effects(slots)
    visits = slots.counts(7, 1)[0]
    require(visits + subjects * d < slots.size, "the visits' effects follow theta")
    slots.ints(8, n, below=visits)
    slots.ints(9, len(slots.ints(1, width=6)), below=2)
    slots.floats(10, 2 * n)


@takes(_check_given_effects)
def given_effects(handle: int, x_address: int, gradient_address: int) -> float:
    """As ``kernel.given_effects``, with standardised visit effects e_t between theta and b.

    Slot 7 counts the visits. Slot 10 has each reading's w_j and r_j, of a fixed approximation
    r_j eta - w_j eta^2 / 2 to its log-density. With m_j the predictor but for the visit::

        h_t = 1 + sum_j w_j lambda_j^2          g_t = sum_j lambda_j (r_j - w_j m_j)
        v_t = g_t / h_t + e_t / sqrt(h_t)

    Each visit adds the log of its Jacobian and of a ratio of densities, (e^2 - v^2 - log h) / 2.
    """
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    sizes, count = ints(handle, 0), ints(handle, 7)[0]
    z, width, subjects, d = sizes[1], sizes[2], sizes[3], sizes[4]
    outcomes, starts, subject = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table, visit, relative = (
        shaped(handle, 4, (width, subject.size)),
        ints(handle, 8),
        ints(handle, 9),
    )
    approximation = shaped(handle, 10, (2, subject.size))
    first_b = x.size - subjects * d
    first_e = first_b - count
    phi, total = dispersions(x, gradient, outcomes, floats(handle, 5))
    m, slopes = np.zeros(subject.size), np.zeros(subject.size)
    h, g, v, d_v = np.ones(count), np.zeros(count), np.zeros(count), np.zeros(count)
    loadings = np.ones(len(outcomes))
    for o in range(len(outcomes)):
        loading = loadings[o] = x[first_e - 1] * (phi[o] if relative[o] else 1.0)
        for j in range(starts[o], starts[o + 1]):
            eta, w = table[OFFSET, j], approximation[0, j]
            for a in range(outcomes[o, TERMS]):
                eta += table[X + a, j] * x[outcomes[o, BETA] + a]
            for a in range(outcomes[o, EFFECTS]):
                eta += (
                    table[z + a, j] * x[first_b + (outcomes[o, EFFECT] + a) * subjects + subject[j]]
                )
            m[j] = eta
            h[visit[j]] += w * loading * loading
            g[visit[j]] += loading * (approximation[1, j] - w * eta)
    for t in range(count):
        e = x[first_e + t]
        v[t] = g[t] / h[t] + e / math.sqrt(h[t])
        total, d_v[t] = total + 0.5 * (e * e - v[t] * v[t] - math.log(h[t])), -v[t]
    for o in range(len(outcomes)):
        for j in range(starts[o], starts[o + 1]):
            eta = m[j] + loadings[o] * v[visit[j]]
            term, slopes[j], _, d_phi = eta_part(
                outcomes[o, KIND], table[Y, j], table[TRIALS, j], eta, phi[o]
            )
            total += term
            d_v[visit[j]] += slopes[j] * loadings[o]
            if outcomes[o, PHI] >= 0:
                gradient[outcomes[o, PHI]] += d_phi

    # Back through v_t. The derivatives in g_t and h_t take their places.
    for t in range(count):
        e, sd = x[first_e + t], 1.0 / math.sqrt(h[t])
        gradient[first_e + t] = e + d_v[t] * sd
        g[t], h[t] = d_v[t] / h[t], -(d_v[t] * (v[t] - 0.5 * e * sd) + 0.5) / h[t]
    for o in range(len(outcomes)):
        loading, d_loading = loadings[o], 0.0
        for j in range(starts[o], starts[o + 1]):
            t, w = visit[j], approximation[0, j]
            d_m = slopes[j] - g[t] * loading * w
            d_loading += slopes[j] * v[t] + g[t] * (approximation[1, j] - w * m[j])
            d_loading += 2 * h[t] * w * loading
            for a in range(outcomes[o, TERMS]):
                gradient[outcomes[o, BETA] + a] += d_m * table[X + a, j]
            for a in range(outcomes[o, EFFECTS]):
                place = first_b + (outcomes[o, EFFECT] + a) * subjects + subject[j]
                gradient[place] += d_m * table[z + a, j]
        gradient[first_e - 1] += d_loading * (phi[o] if relative[o] else 1.0)
        if outcomes[o, PHI] >= 0:
            gradient[outcomes[o, PHI]] += relative[o] * d_loading * x[first_e - 1]
    return total + floats(handle, 6)[0]
