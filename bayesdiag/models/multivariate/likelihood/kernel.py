"""The compiled likelihoods of ``mglmm`` (Chen 2013).

A subject's d effects are b = L u, for standard normal u and the Cholesky factor L (``root``) of D.
Given them its readings are independent, with densities from ``numerics.families``::

    eta_j = offset_j + x_j'beta + z_j'L u
    likelihood = int prod_j p(y_j | eta_j) phi(u) du

The argument is p coefficients, then D as in ``numerics.covariance``, then the dispersions.

Slots: 0 sizes, 1 outcomes (outcomes, 6), 2 where each subject's readings start, 3 each reading's
outcome, 4 the table (readings, width), 5 tallies for the dispersions (rows of an outcome, a value
and a count), 6 the constant, and 7 a rule. For ``given_effects`` the readings run outcome after
outcome, so that 2 is where each outcome's start and 3 is their subjects, and the table is
transposed.
"""

import math
from functools import partial

import numpy as np

from ....numerics.compiled.jit import inline, jit
from ....numerics.compiled.kernel import Entry, call, compiled_entry, sized
from ....numerics.compiled.memory import floats, inner, ints, run, scratch, shaped, vector, words
from ....numerics.compiled.slots import Slots, require, takes, within
from ....numerics.compiled.small import add_scaled, dot, inverse_root, multiply
from ....numerics.covariance import root_and_adjoint
from ....numerics.families import dispersion_part, eta_part
from ....numerics.types import Array

# Columns of the outcomes: the family, its coefficients, its effects, and its dispersion or -1.
KIND, BETA, TERMS, EFFECT, EFFECTS, PHI = range(6)
# Columns of the table. The fixed terms start at X, and the random ones follow them.
Y, TRIALS, OFFSET, X = range(4)
_SLOTS = 8


@jit
def dispersions(x: Array, gradient: Array, outcomes: Array, tallies: Array) -> tuple[Array, float]:
    """Each outcome's dispersion, and the log-likelihood's part that depends on that alone."""
    phi, total = np.ones(len(outcomes)), 0.0
    for o in range(len(outcomes)):
        if outcomes[o, PHI] >= 0:
            phi[o] = x[outcomes[o, PHI]]
    for k in range(0, tallies.size, 3):
        o = int(tallies[k])
        value, slope = dispersion_part(outcomes[o, KIND], tallies[k + 1], phi[o])
        total += tallies[k + 2] * value
        if outcomes[o, PHI] >= 0:
            gradient[outcomes[o, PHI]] += tallies[k + 2] * slope
    return phi, total


@inline
def fixed_predictor(x: Array, outcomes: Array, o: int, table: Array, j: int) -> float:
    eta = table[j, OFFSET]
    for a in range(outcomes[o, TERMS]):
        eta += table[j, X + a] * x[outcomes[o, BETA] + a]
    return eta


@inline
def triangular(matrix: Array, v: Array, out: Array, flip: bool) -> None:
    """A lower triangle, or its transpose, times a vector."""
    for i in range(v.size):
        total = 0.0
        for k in range(i if flip else 0, v.size if flip else i + 1):
            total += (matrix[k, i] if flip else matrix[i, k]) * v[k]
        out[i] = total


@inline
def keep_moments(
    root: Array, mean: Array, covariance: Array, work: Array, more: Array, out: Array
) -> None:
    """From the moments of u, write those of b = L u to ``out``: flattened from (d, 1 + d).

    Row a has element a of L mean, and then row a of L covariance L'. ``work`` and ``more`` are
    overwritten.
    """
    d = mean.size
    triangular(root, mean, work[0], False)
    for a in range(d):
        out[a * (d + 1)] = work[0, a]
    multiply(root, covariance, work, False, False)
    multiply(work, root, more, False, True)
    for a in range(d):
        for b in range(d):
            out[a * (d + 1) + 1 + b] = more[a, b]


@jit
def result_slots(handle: int, count: int) -> tuple[Array, Array]:
    """``parts`` and ``kept``, which ``integrate`` puts after a kernel's own ``count`` slots.

    A call by another kernel or by a sampler has no such slots, and gets arrays to discard.
    """
    if words(handle, 3)[2] > count:
        return floats(handle, count), floats(handle, count + 1)
    return np.zeros(1), np.zeros(0)


@jit
def _mode(readings: Array, loads: Array, n: int, u: Array, inverse: Array, weights: Array) -> float:
    """Newton's method for a subject's mode ``u`` (d,). Returns the log-integrand there.

    A row of ``readings`` holds the family, reading, trials, fixed predictor and dispersion, and a
    row of ``loads`` is z_j'L; the first ``n`` count. Writes each reading's curvature W_j to
    ``weights``, and to ``inverse`` the inverse root R of the precision I + L'Z'WZ L.
    """
    d = u.size
    precision, grad, half, step = np.zeros((d, d)), np.zeros(d), np.zeros(d), np.zeros(d)
    best, gain = -np.inf, 1.0
    u[:] = 0.0
    for _ in range(500):
        value = 0.0
        for a in range(d):
            value, grad[a] = value - 0.5 * u[a] * u[a], -u[a]
            for b in range(a + 1):
                precision[a, b] = a == b
        for j in range(n):
            eta = readings[j, 3]
            for a in range(d):
                eta += loads[j, a] * u[a]
            term, slope, weights[j], _ = eta_part(
                int(readings[j, 0]), readings[j, 1], readings[j, 2], eta, readings[j, 4]
            )
            value += term
            for a in range(d):
                grad[a] += slope * loads[j, a]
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
        triangular(inverse, grad, half, False)
        triangular(inverse, half, step, True)
        best, gain = value, 0.0
        for a in range(d):
            gain += half[a] * half[a]
            u[a] += step[a]
    return -np.inf


@jit
def _integrate(handle: int, x: Array, gradient: Array, parts: Array, kept: Array) -> float:
    """The marginal log-likelihood, by adaptive quadrature about each subject's mode.

    With the mode m and inverse root R from ``_mode``, and the rule's points v_q and weights w_q::

        u_q = m + R'v_q
        likelihood ~= |R| sum_q w_q p(y | u_q) phi(u_q) / phi(v_q)

    With s = dlog p(y | b)/db, the derivative in L is the posterior mean of s u' (``s_u``).

    ``parts`` receives the departure from the value under each equal part of the rule. ``kept``,
    unless empty, receives each subject's mean and covariance of b, (subjects, d, 1 + d), then each
    reading's mean slope, curvature and predictor, (readings, 3), both flattened.
    """
    p, d, z, width, max_n, streams = ints(handle, 0)
    outcomes, starts, codes = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table, rule = floats(handle, 4).reshape(-1, width), floats(handle, 7).reshape(-1, d + 1)
    phi, total = dispersions(x, gradient, outcomes, floats(handle, 5))
    nodes, subjects = len(rule) // streams, starts.size - 1
    square = np.zeros((9, d, d))
    inverse, covariance, lift, d_root = square[0], square[1], square[2], square[3]
    s_u, u_u, work, more = square[4], square[5], square[6], square[7]
    root = root_and_adjoint(x, p, d, square[8], np.zeros(x.size))
    row = np.zeros((7, d))
    centre, u, s, mean_s = row[0], row[1], row[2], row[3]
    mean_u, shift, point = row[4], row[5], row[6]
    readings, loads, each = np.zeros((max_n, 5)), np.zeros((max_n, d)), np.zeros((7, max_n))
    weights, shares = np.zeros(max_n), np.zeros(parts.size)
    for i in range(subjects):
        first, n = starts[i], starts[i + 1] - starts[i]
        for j in range(n):
            o = codes[first + j]
            readings[j, 0], readings[j, 4] = outcomes[o, KIND], phi[o]
            readings[j, 1], readings[j, 2] = table[first + j, Y], table[first + j, TRIALS]
            readings[j, 3] = fixed_predictor(x, outcomes, o, table, first + j)
            for a in range(d):
                loads[j, a] = 0.0
                for b in range(outcomes[o, EFFECTS]):
                    loads[j, a] += table[first + j, z + b] * root[outcomes[o, EFFECT] + b, a]
        at_mode = _mode(readings, loads, n, centre, inverse, weights)
        if at_mode == -np.inf:
            return at_mode
        # Rows 0 to 2 of each: the slope, curvature and slope in phi at a node; 3 to 5: their sums.
        for j in range(n):
            each[3, j] = each[4, j] = each[5, j] = 0.0
        s_u[:] = u_u[:] = 0.0
        mean_s[:] = mean_u[:] = shares[:] = 0.0
        mass = 0.0
        for q in range(i % streams * nodes, (i % streams + 1) * nodes):
            value = rule[q, d] - at_mode
            for a in range(d):
                point[a] = rule[q, a]
            triangular(inverse, point, u, True)
            for a in range(d):
                u[a], s[a] = u[a] + centre[a], 0.0
                value += 0.5 * (point[a] * point[a] - u[a] * u[a])
            for j in range(n):
                eta, o = readings[j, 3], codes[first + j]
                for a in range(outcomes[o, EFFECT] + outcomes[o, EFFECTS]):
                    eta += loads[j, a] * u[a]
                term, each[0, j], each[1, j], each[2, j] = eta_part(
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
        total += at_mode + math.log(mass)
        for k in range(parts.size):
            parts[k] += shares[k] * parts.size / mass - 1.0

        # Fisher's identity gives the gradient. Terms of mean 0 (Stein's identity) cancel its
        # linear and quadratic parts, which otherwise grow with the subject's information.
        multiply(inverse, inverse, covariance, True, False)
        triangular(root, mean_s, s, True)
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
                d_root[a, b] += s_u[a, b] - more[a, b]
        if kept.size:
            keep_moments(root, mean_u, u_u, work, more, kept[i * d * (d + 1) :])
    root_and_adjoint(x, p, d, d_root, gradient)
    return total + floats(handle, 6)[0]


def _check_outcomes(slots: Slots, p: int, d: int, z: int, width: int, size: int) -> int:
    """Theta has ``size`` numbers. Returns the number of outcomes."""
    outcomes = slots.ints(1, width=6)
    require(d > 0 and p + d * (d + 1) // 2 <= size and z >= X, "theta has the coefficients and D")
    within(outcomes[:, [BETA, TERMS, EFFECT, EFFECTS]], size + 1)
    within(outcomes[:, BETA] + outcomes[:, TERMS], p + 1)
    within(outcomes[:, EFFECT] + outcomes[:, EFFECTS], d + 1)
    within(X + outcomes[:, TERMS], z + 1)
    within(z + outcomes[:, EFFECTS], width + 1)
    within(outcomes[:, PHI], size, -1)
    within(slots.floats(5, width=3)[:, 0], len(outcomes))
    slots.floats(6, 1)
    return len(outcomes)


def check_integrated(slots: Slots, count: int = _SLOTS) -> None:
    p, d, z, width, max_n, streams = slots.counts(0, 6)
    n = slots.ints(3, below=_check_outcomes(slots, p, d, z, width, slots.size)).size
    within(np.diff(slots.starts(2, n)), max_n + 1)
    slots.floats(4, n * width)
    require(len(slots.data) == count, "no slot is taken for a result")
    require(slots.floats(7, width=(d + 1) * streams).size, "the rule has nodes")


def check_given_effects(slots: Slots) -> None:
    p, z, width, subjects, d = slots.counts(0, 5)
    outcomes = _check_outcomes(slots, p, d, z, width, slots.size - subjects * d)
    n = slots.ints(3, below=subjects).size
    slots.starts(2, n, outcomes + 1)
    slots.floats(4, n * width)


def _check_sampled(d: int, slots: Slots) -> None:
    p, subjects = slots.counts(0, 2)
    require(p + d * (d + 1) // 2 + subjects * d <= slots.kernel(1, slots.size), "b follows theta")
    slots.floats(2, subjects * d * (d + 1 + p))


@takes(check_integrated)
def integrated(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    parts, kept = result_slots(handle, _SLOTS)
    return _integrate(handle, x, gradient, parts, kept)


@jit
def integrate(handle: int, x: Array, gradient: Array, parts: Array, kept: Array) -> float:
    """As ``_integrate``, which would take seconds to compile a second time for Python to call.

    So this enters an ``integrated`` kernel by a copy of its handle that has two more slots.
    """
    count = words(handle, 3)[2]
    end = 3 + 2 * count
    header, longer = words(handle, end), np.empty(end + 4, np.int64)
    for i in range(end):
        longer[i] = header[i]
    longer[2] = count + 2
    longer[end], longer[end + 1] = parts.ctypes.data, parts.size
    longer[end + 2], longer[end + 3] = kept.ctypes.data, kept.size
    return _enter(longer, x, gradient)


@jit
def _enter(header: Array, x: Array, gradient: Array) -> float:
    """A function of its own, as Numba would free an array once only its address was in use."""
    return run(header.ctypes.data, x.ctypes.data, gradient.ctypes.data)  # type: ignore[arg-type]


@takes(check_given_effects)
def given_effects(handle: int, x_address: int, gradient_address: int) -> float:
    """The log-likelihood given the effects b, of shape (d, subjects), which end the argument.

    Outcome after outcome and column by column, the loops are long.
    """
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    sizes = ints(handle, 0)
    z, width, count, d = sizes[1], sizes[2], sizes[3], sizes[4]
    first_b = x.size - count * d
    outcomes, starts, subject = ints(handle, 1).reshape(-1, 6), ints(handle, 2), ints(handle, 3)
    table = shaped(handle, 4, (width, subject.size))
    phi, total = dispersions(x, gradient, outcomes, floats(handle, 5))
    for o in range(len(outcomes)):
        first, last, outcome = starts[o], starts[o + 1], outcomes[o]
        kind, subjects, eta = outcome[KIND], subject[first:last], table[OFFSET, first:last].copy()
        for a in range(outcome[TERMS]):
            add_scaled(eta, table[X + a, first:last], x[outcome[BETA] + a])
        for a in range(outcome[EFFECTS]):
            column, effect = table[z + a, first:last], x[first_b + (outcome[EFFECT] + a) * count :]
            for j in range(eta.size):
                eta[j] += column[j] * effect[np.uint64(subjects[j])]
        y, trials, d_phi, dispersion = table[Y, first:last], table[TRIALS, first:last], 0.0, phi[o]
        # Each slope takes its predictor's place.
        for j in range(eta.size):
            term, eta[j], _, slope = eta_part(kind, y[j], trials[j], eta[j], dispersion)
            total, d_phi = total + term, d_phi + slope
        if outcome[PHI] >= 0:
            gradient[outcome[PHI]] += d_phi
        for a in range(outcome[TERMS]):
            gradient[outcome[BETA] + a] += dot(eta, table[X + a, first:last])
        for a in range(outcome[EFFECTS]):
            column, effect = (
                table[z + a, first:last],
                gradient[first_b + (outcome[EFFECT] + a) * count :],
            )
            for j in range(eta.size):
                effect[np.uint64(subjects[j])] += column[j] * eta[j]
    return total + floats(handle, 6)[0]


@sized
def sampled(d: int) -> Entry:
    """The likelihood of theta and standardised effects e, as a ratio to their normal density.

    A fixed quadratic approximation r'b - b'H b / 2 to a subject's log-likelihood gives the mean and
    spread of u *given theta*. With R'R = (I + L'H L)^-1, where R is ``inverse``::

        u = R'(R L'r + e)
        value = sum over subjects of log p(y | L u) + (e'e - u'u) / 2 + log|R|

    This suits subjects with much information and with little alike. The Jacobian is exact, so the
    approximation changes efficiency and never the posterior.

    The slots are 0 p and the number of subjects, 1 the likelihood given b, and 2 the approximation,
    (subjects, d, d + 1 + p): the columns of H, then r at beta = 0, then how each coefficient
    lowers r.
    """

    @takes(partial(_check_sampled, d))
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        p, subjects = ints(handle, 0)[0], ints(handle, 0)[1]
        quadratic, first = shaped(handle, 2, (subjects, d, d + 1 + p)), x.size - subjects * d
        on_heap = root_and_adjoint(x, p, d, np.zeros((d, d)), np.zeros(x.size))
        root = scratch((d, d))
        for a in range(d):
            for c in range(d):
                root[a, c] = on_heap[a, c]
        lifted, inverse, d_root = scratch((d, d)), scratch((d, d)), scratch((d, d))
        work, more, r, mean = scratch((d, d)), scratch((d, d)), scratch((d,)), scratch((d,))
        u, v, t, spare = scratch((d,)), scratch((d,)), scratch((d,)), scratch((d,))
        tape, given, s = np.empty((subjects, d, 2 * d + 3)), x.copy(), np.empty(x.size)
        total, volume = 0.0, 1.0
        for i in range(subjects):
            for a in range(d):
                r[a] = quadratic[i, a, d]
                for c in range(p):
                    r[a] -= quadratic[i, a, d + 1 + c] * x[c]
                for c in range(d):
                    work[a, c] = quadratic[i, a, c]
            multiply(work, root, lifted, False, False)
            multiply(root, lifted, work, True, False)
            for a in range(d):
                work[a, a] += 1.0
            if not inverse_root(work, inverse):
                return -np.inf
            triangular(root, r, spare, True)
            triangular(inverse, spare, mean, False)
            for a in range(d):
                spare[a] = mean[a] + x[first + i * d + a]
            triangular(inverse, spare, u, True)
            triangular(root, u, spare, False)
            for a in range(d):
                total += 0.5 * (x[first + i * d + a] ** 2 - u[a] * u[a])
                given[first + a * subjects + i], volume = spare[a], volume * inverse[a, a]
                tape[i, a, 0], tape[i, a, 1], tape[i, a, 2] = r[a], mean[a], u[a]
                for c in range(d):
                    tape[i, a, 3 + c], tape[i, a, 3 + d + c] = inverse[a, c], lifted[a, c]
            # One logarithm serves many factors.
            if volume < 1e-100 or i == subjects - 1:
                total, volume = total + math.log(volume), 1.0
        total += call(inner(handle, 1), given, s)
        for k in range(first):
            gradient[k] = s[k]

        # Back through the mean, the Cholesky factor and the Jacobian.
        for i in range(subjects):
            for a in range(d):
                t[a], mean[a], u[a] = s[first + a * subjects + i], tape[i, a, 1], tape[i, a, 2]
                for c in range(d):
                    inverse[a, c], lifted[a, c] = tape[i, a, 3 + c], tape[i, a, 3 + d + c]
            triangular(root, t, spare, True)
            for a in range(d):
                spare[a] -= u[a]
            triangular(inverse, spare, v, False)
            triangular(inverse, v, t, True)
            triangular(root, t, spare, False)
            for a in range(d):
                for c in range(p):
                    gradient[c] -= quadratic[i, a, d + 1 + c] * spare[a]
                xi = x[first + i * d + a]
                gradient[first + i * d + a] = v[a] + xi
                for c in range(a + 1):
                    work[a, c] = work[c, a] = (xi + mean[a]) * v[c] + v[a] * mean[c] + (a == c)
            multiply(work, inverse, more, False, False)
            multiply(inverse, more, work, True, False)
            multiply(lifted, work, more, False, False)
            for a in range(d):
                for c in range(a + 1):
                    slope = s[first + a * subjects + i]
                    d_root[a, c] += slope * u[c] + tape[i, a, 0] * t[c] - more[a, c]
        for a in range(d):
            for c in range(d):
                on_heap[a, c] = d_root[a, c]
        root_and_adjoint(x, p, d, on_heap, gradient)
        return total

    return entry


def compile_ahead() -> None:
    compiled_entry(given_effects)
