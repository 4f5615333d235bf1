"""The compiled likelihoods of ``mglmm``. A subject's effects are b = L u, for standard normal u.

Slots: 0 sizes, 1 outcomes, 2 where each subject's readings start, 3 each reading's outcome,
4 the table of readings, 5 tallies for the dispersions, 6 the constant, and 7 a rule or an
approximation.
"""

import math

import numpy as np

from ...numerics.covariance import root_back
from ...numerics.families import steady, varying
from ...numerics.jit import inline, jit
from ...numerics.kernel import floats, ints, vector
from ...numerics.small import inverse_root, multiply
from ...numerics.types import Array

# Columns of the outcomes: the family, its coefficients, its effects, and its dispersion or -1.
KIND, BETA, TERMS, EFFECT, EFFECTS, PHI = range(6)
# Columns of the table. The fixed terms start at X, and the random ones follow them.
Y, TRIALS, OFFSET, X = range(4)


@jit
def _start(x: Array, gradient: Array, outcomes: Array, tallies: Array) -> tuple[Array, float]:
    """Each outcome's dispersion, and the log-likelihood's part that depends on that alone."""
    phi, total = np.ones(len(outcomes)), 0.0
    for o in range(len(outcomes)):
        if outcomes[o, PHI] >= 0:
            phi[o] = x[outcomes[o, PHI]]
    for k in range(0, tallies.size, 3):
        o = int(tallies[k])
        value, slope = steady(outcomes[o, KIND], tallies[k + 1], phi[o])
        total += tallies[k + 2] * value
        if outcomes[o, PHI] >= 0:
            gradient[outcomes[o, PHI]] += tallies[k + 2] * slope
    return phi, total


@inline
def _fixed(x: Array, outcomes: Array, o: int, table: Array, j: int) -> float:
    eta = table[j, OFFSET]
    for a in range(outcomes[o, TERMS]):
        eta += table[j, X + a] * x[outcomes[o, BETA] + a]
    return eta


@inline
def _apply(matrix: Array, v: Array, out: Array, flip: bool) -> None:
    """A lower triangle, or its transpose, times a vector."""
    for i in range(v.size):
        total = 0.0
        for k in range(i if flip else 0, v.size if flip else i + 1):
            total += (matrix[k, i] if flip else matrix[i, k]) * v[k]
        out[i] = total


@jit
def _mode(readings: Array, loads: Array, n: int, u: Array, inverse: Array, weights: Array) -> float:
    """Newton's method for a subject's mode. Leaves the inverse root of the curvature there.

    A row of ``readings`` holds the family, reading, trials, fixed predictor and dispersion.
    """
    d = u.size
    precision, pull, half, step = np.zeros((d, d)), np.zeros(d), np.zeros(d), np.zeros(d)
    best, gain = -np.inf, 1.0
    u[:] = 0.0
    for _ in range(500):
        value = 0.0
        for a in range(d):
            value, pull[a] = value - 0.5 * u[a] * u[a], -u[a]
            for b in range(a + 1):
                precision[a, b] = a == b
        for j in range(n):
            eta = readings[j, 3]
            for a in range(d):
                eta += loads[j, a] * u[a]
            term, slope, weights[j], _ = varying(
                int(readings[j, 0]), readings[j, 1], readings[j, 2], eta, readings[j, 4]
            )
            value += term
            for a in range(d):
                pull[a] += slope * loads[j, a]
                for b in range(a + 1):
                    precision[a, b] += weights[j] * loads[j, a] * loads[j, b]
        if not (value > best - 1e-10 * (1 + abs(value)) and inverse_root(precision, inverse)):
            if best == -np.inf:
                return -np.inf
            for a in range(d):
                step[a] *= 0.5
                u[a] -= step[a]
            continue
        if gain < 1e-9:
            return value
        _apply(inverse, pull, half, False)
        _apply(inverse, half, step, True)
        best, gain = value, 0.0
        for a in range(d):
            gain += half[a] * half[a]
            u[a] += step[a]
    return -np.inf


@jit
def integrate(handle: int, x: Array, gradient: Array, parts: Array, kept: Array) -> float:
    """The marginal log-likelihood, by a rule centred on each subject's mode.

    ``parts`` receives the departure from it under each equal part of the rule. ``kept``, unless
    empty, receives each subject's mean and covariance of b, then each reading's mean slope,
    curvature and predictor.
    """
    p, d, z, width, most, streams = ints(handle, 0)
    outcomes, starts, codes = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table, rule = floats(handle, 4).reshape(-1, width), floats(handle, 7).reshape(-1, d + 1)
    phi, total = _start(x, gradient, outcomes, floats(handle, 5))
    nodes, subjects = len(rule) // streams, starts.size - 1
    square = np.zeros((9, d, d))
    inverse, covariance, lift, in_root = square[0], square[1], square[2], square[3]
    s_u, u_u, work, more = square[4], square[5], square[6], square[7]
    root = root_back(x, p, d, square[8], np.zeros(x.size))
    row = np.zeros((7, d))
    centre, u, s, mean_s, mean_u, shift, point = (
        row[0],
        row[1],
        row[2],
        row[3],
        row[4],
        row[5],
        row[6],
    )
    readings, loads, each = np.zeros((most, 5)), np.zeros((most, d)), np.zeros((7, most))
    weights, shares = np.zeros(most), np.zeros(parts.size)
    for i in range(subjects):
        first, n = starts[i], starts[i + 1] - starts[i]
        for j in range(n):
            o = codes[first + j]
            readings[j, 0], readings[j, 4] = outcomes[o, KIND], phi[o]
            readings[j, 1], readings[j, 2] = table[first + j, Y], table[first + j, TRIALS]
            readings[j, 3] = _fixed(x, outcomes, o, table, first + j)
            for a in range(d):
                loads[j, a] = 0.0
                for b in range(outcomes[o, EFFECTS]):
                    loads[j, a] += table[first + j, z + b] * root[outcomes[o, EFFECT] + b, a]
        peak = _mode(readings, loads, n, centre, inverse, weights)
        if peak == -np.inf:
            return peak
        # Rows 0 to 2 of each: the slope, curvature and slope in phi at a node; 3 to 5: their sums.
        for j in range(n):
            each[3, j] = each[4, j] = each[5, j] = 0.0
        s_u[:] = u_u[:] = 0.0
        mean_s[:] = mean_u[:] = shares[:] = 0.0
        mass = 0.0
        for q in range(i % streams * nodes, (i % streams + 1) * nodes):
            value = rule[q, d] - peak
            for a in range(d):
                point[a] = rule[q, a]
            _apply(inverse, point, u, True)
            for a in range(d):
                u[a], s[a] = u[a] + centre[a], 0.0
                value += 0.5 * (point[a] * point[a] - u[a] * u[a])
            for j in range(n):
                eta, o = readings[j, 3], codes[first + j]
                for a in range(outcomes[o, EFFECT] + outcomes[o, EFFECTS]):
                    eta += loads[j, a] * u[a]
                term, each[0, j], each[1, j], each[2, j] = varying(
                    outcomes[o, KIND], readings[j, 1], readings[j, 2], eta, phi[o]
                )
                value += term
            if not value > -40.0:
                continue
            weight = math.exp(value)
            mass += weight
            shares[q % nodes * parts.size // nodes] += weight
            for j in range(n):
                o = codes[first + j]
                for k in range(3):
                    each[3 + k, j] += weight * each[k, j]
                for b in range(outcomes[o, EFFECTS]):
                    s[outcomes[o, EFFECT] + b] += each[0, j] * table[first + j, z + b]
            for a in range(d):
                mean_s[a], mean_u[a] = mean_s[a] + weight * s[a], mean_u[a] + weight * u[a]
                for b in range(d):
                    s_u[a, b] += weight * s[a] * u[b]
                    u_u[a, b] += weight * u[a] * u[b]
        total += peak + math.log(mass)
        for k in range(parts.size):
            parts[k] += shares[k] * parts.size / mass - 1.0

        # Fisher's identity gives the gradient. Terms of mean 0 (Stein's identity) cancel its
        # linear and quadratic parts, which otherwise grow with the subject's information.
        multiply(inverse, inverse, covariance, True, False)
        _apply(root, mean_s, s, True)
        for a in range(d):
            total += math.log(inverse[a, a])
            s[a], mean_u[a] = (s[a] - mean_u[a]) / mass, mean_u[a] / mass
        lift[:] = 0.0
        for j in range(n):
            o, slope, spread = codes[first + j], each[3, j] / mass, 0.0
            for a in range(d):
                shift[a] = 0.0
                for b in range(d):
                    shift[a] += weights[j] * loads[j, b] * covariance[b, a]
                slope, spread = slope - shift[a] * s[a], spread + shift[a] * loads[j, a]
                for b in range(outcomes[o, EFFECTS]):
                    lift[outcomes[o, EFFECT] + b, a] += table[first + j, z + b] * shift[a]
            for a in range(outcomes[o, TERMS]):
                gradient[outcomes[o, BETA] + a] += slope * table[first + j, X + a]
            if outcomes[o, PHI] >= 0:
                # One node is exact for normal outcomes, once the spread about it is added.
                gradient[outcomes[o, PHI]] += each[5, j] / mass + (nodes == 1) * spread / phi[o]
            if kept.size:
                at, eta = subjects * d * (d + 1) + 3 * (first + j), readings[j, 3]
                for a in range(d):
                    eta += loads[j, a] * mean_u[a]
                kept[at], kept[at + 1], kept[at + 2] = slope, each[4, j] / mass, eta
        for a in range(d):
            for b in range(d):
                s_u[a, b] = s_u[a, b] / mass - (nodes == 1) * lift[a, b]
                u_u[a, b] = u_u[a, b] / mass + (nodes == 1) * covariance[a, b]
        multiply(root, s_u, work, True, False)
        for a in range(d):
            for b in range(d):
                work[a, b] += (a == b) - u_u[a, b]
                u_u[a, b] -= mean_u[a] * mean_u[b]
        multiply(lift, work, more, False, False)
        for a in range(d):
            for b in range(d):
                in_root[a, b] += s_u[a, b] - more[a, b]
        if kept.size:
            _apply(root, mean_u, u, False)
            multiply(root, u_u, work, False, False)
            multiply(work, root, more, False, True)
            for a in range(d):
                kept[(i * d + a) * (d + 1)] = u[a]
                for b in range(d):
                    kept[(i * d + a) * (d + 1) + 1 + b] = more[a, b]
    root_back(x, p, d, in_root, gradient)
    return total + floats(handle, 6)[0]


def integrated(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    return integrate(handle, x, gradient, np.zeros(1), np.zeros(0))


def sampled(handle: int, x_address: int, gradient_address: int) -> float:
    """The likelihood of theta and standardised effects, as a ratio to their standard normal law.

    A fixed quadratic approximation to each reading's log-density gives the mean and spread of u
    *given theta*. Standardising by those suits subjects with much information and with little
    alike. The Jacobian is exact, so the approximation changes efficiency and never the posterior.
    """
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    p, d, z, width, most, _ = ints(handle, 0)
    outcomes, starts, codes = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table, quadratic = floats(handle, 4).reshape(-1, width), floats(handle, 7).reshape(-1, 2)
    phi, total = _start(x, gradient, outcomes, floats(handle, 5))
    subjects, square, row = starts.size - 1, np.zeros((7, d, d)), np.zeros((9, d))
    information, lifted, inverse, in_root = square[0], square[1], square[2], square[3]
    work, more = square[4], square[5]
    root = root_back(x, p, d, square[6], np.zeros(x.size))
    r, mean, u, b, s, v, t, spare, xi = (
        row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8]
    )  # fmt: skip
    fixed, slopes = np.zeros(most), np.zeros(most)
    for i in range(subjects):
        first, n, at = starts[i], starts[i + 1] - starts[i], x.size - (subjects - i) * d
        for a in range(d):
            r[a], s[a], xi[a] = 0.0, 0.0, x[at + a]
            for c in range(d):
                information[a, c] = 0.0
        for j in range(first, first + n):
            o = codes[j]
            e, fixed[j - first] = outcomes[o, EFFECT], _fixed(x, outcomes, o, table, j)
            for a in range(outcomes[o, EFFECTS]):
                r[e + a] += table[j, z + a] * (quadratic[j, 1] - quadratic[j, 0] * fixed[j - first])
                for c in range(outcomes[o, EFFECTS]):
                    information[e + a, e + c] += quadratic[j, 0] * table[j, z + a] * table[j, z + c]
        multiply(information, root, lifted, False, False)
        multiply(root, lifted, work, True, False)
        for a in range(d):
            work[a, a] += 1.0
        if not inverse_root(work, inverse):
            return -np.inf
        _apply(root, r, spare, True)
        _apply(inverse, spare, mean, False)
        for a in range(d):
            spare[a] = mean[a] + xi[a]
        _apply(inverse, spare, u, True)
        _apply(root, u, b, False)
        for j in range(first, first + n):
            o, eta = codes[j], fixed[j - first]
            for a in range(outcomes[o, EFFECTS]):
                eta += table[j, z + a] * b[outcomes[o, EFFECT] + a]
            term, slopes[j - first], _, in_phi = varying(
                outcomes[o, KIND], table[j, Y], table[j, TRIALS], eta, phi[o]
            )
            total += term
            for a in range(outcomes[o, EFFECTS]):
                s[outcomes[o, EFFECT] + a] += slopes[j - first] * table[j, z + a]
            if outcomes[o, PHI] >= 0:
                gradient[outcomes[o, PHI]] += in_phi
        _apply(root, s, spare, True)
        jacobian = 1.0
        for a in range(d):
            total += 0.5 * (xi[a] * xi[a] - u[a] * u[a])
            jacobian *= inverse[a, a]
            spare[a] -= u[a]
        total += math.log(jacobian)

        # Back through the mean, the Cholesky factor and the Jacobian.
        _apply(inverse, spare, v, False)
        _apply(inverse, v, t, True)
        _apply(root, t, spare, False)
        for j in range(first, first + n):
            o, slope = codes[j], slopes[j - first]
            for a in range(outcomes[o, EFFECTS]):
                slope -= quadratic[j, 0] * table[j, z + a] * spare[outcomes[o, EFFECT] + a]
            for a in range(outcomes[o, TERMS]):
                gradient[outcomes[o, BETA] + a] += slope * table[j, X + a]
        for a in range(d):
            gradient[at + a] = v[a] + xi[a]
            for c in range(a + 1):
                work[a, c] = work[c, a] = xi[a] * v[c] + v[a] * mean[c] + v[c] * mean[a] + (a == c)
        multiply(work, inverse, more, False, False)
        multiply(inverse, more, work, True, False)
        multiply(lifted, work, more, False, False)
        for a in range(d):
            for c in range(a + 1):
                in_root[a, c] += s[a] * u[c] + r[a] * t[c] - more[a, c]
    root_back(x, p, d, in_root, gradient)
    return total + floats(handle, 6)[0]
