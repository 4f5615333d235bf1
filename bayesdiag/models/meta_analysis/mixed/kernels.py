"""The compiled likelihood, with the effects integrated out and with them sampled.

A *cell* is one rate of one row: y of n. A *cluster* is the rows that share the effects z, and the
cell c of its rate j has the logit::

    eta_c = m_c + u_j + t_c e_c,    u_0 = a z_0,    u_1 = b z_0 + c z_1

Both kernels lean on a quadratic in each cell, k (eta - m) - w (eta - m)^2 / 2, under which the
effects are normal given the data. With s = 1 / (1 + w t^2), and W_j and K_j the sums of w s and
k s over a rate's cells, their means and precisions are, in turn::

    z_0         (a K_0 + b K_1 / p_1) / p_0       p_0 = 1 + a^2 W_0 + b^2 W_1 / p_1
    z_1 | z_0   c (K_1 - b W_1 z_0) / p_1         p_1 = 1 + c^2 W_1
    e_c | z     t s (k - w u_j)                   1 / s

The quadratic only places the nodes, or standardises what NUTS moves. It biases neither.
"""

import math

import numpy as np

from ....numerics.compiled.jit import inline
from ....numerics.compiled.memory import floats, ints, shaped, vector
from ....numerics.compiled.slots import Slots, takes, within
from ....numerics.links import LOGIT, log_cdf
from ....numerics.types import Array

# SIZES is theta's and the number of terms. STARTS bounds each cluster's cells, rate by rate.
# PLACES has theta's index of each cluster's two sds and tau, and INDICES each cell's row, first
# coefficient and t; -1 stands for a value of 0. CELLS has y, n, and the quadratic's w and k + w m.
_SIZES, _STARTS, _PLACES, _INDICES, _CELLS, _DESIGN, _INNER, _OUTER, _DEPTH = range(9)
# The rows of a work array, which has a column for each cell.
_M, _T, _W, _K, _E, _D_M, _D_T = range(7)


@inline
def _binomial(y: float, n: float, eta: float) -> tuple[float, float, float]:
    """The log-likelihood without its coefficient, its slope, and minus its curvature."""
    log_p, q = log_cdf(LOGIT, eta, 0.0)
    return n * log_p - (n - y) * eta, n * q - (n - y), n * q * (1.0 - q)


@inline
def _prepare(handle: int, theta: Array, work: Array) -> None:
    terms, indices = ints(handle, _SIZES)[1], ints(handle, _INDICES)
    cells, design = floats(handle, _CELLS), floats(handle, _DESIGN)
    for i in range(work.shape[1]):
        row, first, place, mean = indices[3 * i], indices[3 * i + 1], indices[3 * i + 2], 0.0
        for term in range(terms):
            mean += design[row * terms + term] * theta[first + term]
        work[_M, i], work[_T, i] = mean, theta[place] if place >= 0 else 0.0
        work[_W, i], work[_K, i] = cells[4 * i + 2], cells[4 * i + 3] - cells[4 * i + 2] * mean


@inline
def _collect(handle: int, work: Array, gradient: Array) -> None:
    """Carry the derivatives in each cell's m and t to theta."""
    terms, indices, design = (
        ints(handle, _SIZES)[1],
        ints(handle, _INDICES),
        floats(handle, _DESIGN),
    )
    for i in range(work.shape[1]):
        row, first, place = indices[3 * i], indices[3 * i + 1], indices[3 * i + 2]
        for term in range(terms):
            gradient[first + term] += design[row * terms + term] * work[_D_M, i]
        if place >= 0:
            gradient[place] += work[_D_T, i]


@inline
def _polar(handle: int, theta: Array, cluster: int) -> tuple[float, float, float, float]:
    """The cluster's two sds, and the sine and cosine of pi tau / 2."""
    places = ints(handle, _PLACES)
    i, j, k = places[3 * cluster], places[3 * cluster + 1], places[3 * cluster + 2]
    angle = 0.5 * math.pi * theta[k] if k >= 0 else 0.0
    return (
        theta[i] if i >= 0 else 0.0,
        theta[j] if j >= 0 else 0.0,
        math.sin(angle),
        math.cos(angle),
    )


@inline
def _add_factor(
    handle: int, theta: Array, cluster: int, d_a: float, d_b: float, d_c: float, gradient: Array
) -> None:
    places = ints(handle, _PLACES)
    _, sd, sine, cosine = _polar(handle, theta, cluster)
    slopes = d_a, d_b * sine + d_c * cosine, 0.5 * math.pi * sd * (d_b * cosine - d_c * sine)
    for k in range(3):
        if places[3 * cluster + k] >= 0:
            gradient[places[3 * cluster + k]] += slopes[k]


@inline
def _sums(work: Array, start: int, stop: int) -> tuple[float, float]:
    """W and K, of one rate's cells."""
    W, K = 0.0, 0.0
    for i in range(start, stop):
        s = 1.0 / (1.0 + work[_W, i] * work[_T, i] ** 2)
        W, K = W + s * work[_W, i], K + s * work[_K, i]
    return W, K


@inline
def _own_mean(work: Array, i: int, u: float) -> float:
    t, w = work[_T, i], work[_W, i]
    return t * (work[_K, i] - w * u) / (1.0 + w * t * t)


@inline
def _mode(
    cells: Array, work: Array, start: int, middle: int, stop: int, a: float, b: float, c: float
) -> tuple[float, float, float, float, float]:
    """The joint mode's z_0 and z_1, and p_0, p_1 and the slope of z_1 on z_0 there.

    Newton's method cannot overshoot a logistic likelihood while no logit moves by more than 1.5.
    """
    z0, z1, p0, p1, W1 = 0.0, 0.0, 1.0, 1.0, 0.0
    for iteration in range(200):
        (W0, K0), (W1, K1) = _sums(work, start, middle), _sums(work, middle, stop)
        p1 = 1.0 + c * c * W1
        p0 = 1.0 + a * a * W0 + b * b * W1 / p1
        new0 = (a * K0 + b * K1 / p1) / p0
        new1 = c * (K1 - b * W1 * new0) / p1
        largest = 0.0
        for i in range(start, stop):
            new, old = (a * new0, a * z0) if i < middle else (b * new0 + c * new1, b * z0 + c * z1)
            move = new - old + work[_T, i] * (_own_mean(work, i, new) - work[_E, i])
            largest = max(largest, abs(move))
        step = 1.5 / largest if iteration and largest > 1.5 else 1.0
        z0, z1 = z0 + step * (new0 - z0), z1 + step * (new1 - z1)
        for i in range(start, stop):
            new, u = (a * new0, a * z0) if i < middle else (b * new0 + c * new1, b * z0 + c * z1)
            work[_E, i] += step * (_own_mean(work, i, new) - work[_E, i])
            offset = u + work[_T, i] * work[_E, i]
            _, slope, w = _binomial(cells[4 * i], cells[4 * i + 1], work[_M, i] + offset)
            work[_W, i], work[_K, i] = w, slope + w * offset
        if iteration and largest < 1e-5:
            break
    return z0, z1, p0, p1, -b * c * W1 / p1


@inline
def _cell(
    y: float, n: float, m: float, t: float, e: float, rule: Array
) -> tuple[float, float, float]:
    """log Integral Bin(y | m + t e) phi(e) de, and its derivatives in m and t.

    ``e`` is near the mode. ``rule`` has each node and its log weight over phi.
    """
    value, slope, w = _binomial(y, n, m + t * e)
    if t == 0.0:
        return value, slope, 0.0
    for _ in range(200):
        step = (t * slope - e) / (1.0 + t * t * w)
        if step * step * (1.0 + t * t * w) < 1e-6:
            break
        e += step / max(1.0, abs(t * step) / 1.5)
        value, slope, w = _binomial(y, n, m + t * e)
    top, sd = value - 0.5 * e * e, 1.0 / math.sqrt(1.0 + t * t * w)
    total, d_m, d_t = 0.0, 0.0, 0.0
    for q in range(rule.size // 2):
        at = e + sd * rule[2 * q]
        value, slope, _ = _binomial(y, n, m + t * at)
        term = math.exp(value - 0.5 * at * at - top + rule[2 * q + 1])
        total, d_m, d_t = total + term, d_m + term * slope, d_t + term * slope * at
    return top + math.log(total * sd), d_m / total, d_t / total


@inline
def _barycentric(x: float, points: Array, out: Array) -> None:
    """Write the Lagrange polynomials of Chebyshev's points at x (Berrut and Trefethen 2004)."""
    total, last = 0.0, points.size - 1
    for k in range(points.size):
        gap = x - points[k]
        out[k] = (1 - 2 * (k % 2)) * (1.0 if 0 < k < last else 0.5) / (gap if gap else 1e-100)
        total += out[k]
    for k in range(points.size):
        out[k] *= 1.0 / total


def _check_table(slots: Slots) -> tuple[int, int, int]:
    """Returns the numbers of parameters, clusters and cells."""
    p, terms = slots.counts(_SIZES, 2)
    cells, rows = len(slots.floats(_CELLS, width=4)), len(slots.floats(_DESIGN, width=terms))
    clusters = len(slots.ints(_PLACES, width=3, below=p, lowest=-1))
    slots.starts(_STARTS, cells, 2 * clusters + 1)
    row, first, place = slots.ints(_INDICES, 3 * cells, width=3).T
    within(row, rows)
    within(first, p - terms + 1)
    within(place, p, -1)
    return p, clusters, cells


def _check_integrated(slots: Slots) -> None:
    p, clusters, _ = _check_table(slots)
    slots.argument(p, p + clusters)
    slots.floats(_INNER, width=2)
    slots.floats(_OUTER, width=3)
    slots.floats(_DEPTH, 2)


def _check_sampled(slots: Slots) -> None:
    p, clusters, cells = _check_table(slots)
    slots.argument(p + 2 * clusters, p + 2 * clusters + cells)


@takes(_check_integrated)
def integrated(handle: int, x_address: int, gradient_address: int) -> float:
    """log L(theta) less constants. Any room past theta's gradient gets each cluster's own term.

        L_i = Integral exp(G_0(u_0) + G_1(u_1)) phi(z) dz,    G_j(u) = sum_c log L_c(m_c + u)

    Each integral is adaptive Gauss-Hermite, and a gradient is a posterior mean (Fisher's identity).
    G_j is analytic in one variable, so it is found at a few Chebyshev points and interpolated to
    the many nodes of z. That takes about nodes^2 evaluations of a cell, and not nodes^3.
    """
    theta, gradient = vector(handle, x_address), vector(handle, gradient_address)
    starts, cells, rule = ints(handle, _STARTS), floats(handle, _CELLS), floats(handle, _INNER)
    nodes = floats(handle, _OUTER).size // 3
    outer, (depth, radius) = shaped(handle, _OUTER, (3, nodes)), floats(handle, _DEPTH)
    work, z, terms = np.zeros((7, cells.size // 4)), np.empty((2, nodes)), np.empty(nodes)
    _prepare(handle, theta, work)
    total, p = 0.0, ints(handle, _SIZES)[0]
    for cluster in range(starts.size // 2):
        start, middle, stop = starts[2 * cluster], starts[2 * cluster + 1], starts[2 * cluster + 2]
        a, sd, sine, cosine = _polar(handle, theta, cluster)
        b, c = sd * sine, sd * cosine
        z0, z1, p0, p1, follow = _mode(cells, work, start, middle, stop, a, b, c)
        sd0, sd1, subjects = p0**-0.5, p1**-0.5, 1.0
        for q in range(nodes):
            z[0, q] = z0 + sd0 * outer[0, q]
            z[1, q] = z1 + follow * sd0 * outer[0, q] + sd1 * outer[1, q]
            terms[q] = outer[2, q] - 0.5 * (z[0, q] ** 2 + z[1, q] ** 2)
        for i in range(start, stop):
            subjects += cells[4 * i + 1]
        loadings, centres = ((a, 0.0), (b, c)), (a * z0, b * z0 + c * z1)
        widest = math.sqrt(((b + c * follow) * sd0) ** 2 + (c * sd1) ** 2)
        reaches = radius * abs(a) * sd0 + 1e-9, radius * widest + 1e-9
        # The error falls geometrically, at a rate that the logistic's poles at +-i pi set.
        decay = math.asinh(2.5 / max(reaches[0], reaches[1]))
        size = int(min(3.0 + (depth + 0.5 * math.log(subjects)) / decay, 400.0))
        points, values = np.empty(size), np.zeros((3, 2, size))
        basis, slopes = np.empty((2, nodes, size)), np.empty((2, stop - start, size))
        for k in range(size):
            points[k] = math.cos(math.pi * k / (size - 1))
        for j in range(2):
            for i in range(starts[2 * cluster + j], starts[2 * cluster + j + 1]):
                for k in range(size):
                    u = centres[j] + reaches[j] * points[k]
                    mean, near = work[_M, i] + u, _own_mean(work, i, u)
                    value, d_m, d_t = _cell(
                        cells[4 * i], cells[4 * i + 1], mean, work[_T, i], near, rule
                    )
                    slopes[0, i - start, k], slopes[1, i - start, k] = d_m, d_t
                    values[0, j, k] += value
                    values[1, j, k] += d_m
            for q in range(nodes):
                u = loadings[j][0] * z[0, q] + loadings[j][1] * z[1, q]
                _barycentric((u - centres[j]) / reaches[j], points, basis[j, q])
                for k in range(size):
                    terms[q] += basis[j, q, k] * values[0, j, k]
        top, mass = -np.inf, 0.0
        for q in range(nodes):
            top = max(top, terms[q])
        for q in range(nodes):
            terms[q] = math.exp(terms[q] - top)
            mass += terms[q]
        d_a, d_b, d_c = 0.0, 0.0, 0.0
        for q in range(nodes):
            weight, first, second = terms[q] / mass, 0.0, 0.0
            for k in range(size):
                first += basis[0, q, k] * values[1, 0, k]
                second += basis[1, q, k] * values[1, 1, k]
                # The posterior's weight, handed back to the Chebyshev points.
                values[2, 0, k] += weight * basis[0, q, k]
                values[2, 1, k] += weight * basis[1, q, k]
            d_a += weight * first * z[0, q]
            d_b, d_c = d_b + weight * second * z[0, q], d_c + weight * second * z[1, q]
        for i in range(start, stop):
            for k in range(size):
                weight = values[2, 0 if i < middle else 1, k]
                work[_D_M, i] += weight * slopes[0, i - start, k]
                work[_D_T, i] += weight * slopes[1, i - start, k]
        _add_factor(handle, theta, cluster, d_a, d_b, d_c, gradient)
        value = top + math.log(mass * sd0 * sd1)
        total += value
        if gradient.size > p:
            gradient[p + cluster] = value
    _collect(handle, work, gradient)
    return total


@takes(_check_sampled)
def sampled(handle: int, x_address: int, gradient_address: int) -> float:
    """Of theta, then two standard normal residuals r for each cluster, and any for each cell.

    Each effect is its mean under the quadratics plus r / sqrt(precision). The value is
    log [p(y | effects) phi(effects) Jacobian / phi(r)], whose exponential has the mean L(theta).
    """
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    starts, cells, p = ints(handle, _STARTS), floats(handle, _CELLS), ints(handle, _SIZES)[0]
    work, own = np.zeros((7, cells.size // 4)), p + starts.size - 1
    _prepare(handle, x, work)
    total = 0.0
    for cluster in range(starts.size // 2):
        start, middle, stop = starts[2 * cluster], starts[2 * cluster + 1], starts[2 * cluster + 2]
        a, sd, sine, cosine = _polar(handle, x, cluster)
        b, c, r0, r1 = sd * sine, sd * cosine, x[p + 2 * cluster], x[p + 2 * cluster + 1]
        (W0, K0), (W1, K1) = _sums(work, start, middle), _sums(work, middle, stop)
        p1 = 1.0 + c * c * W1
        p0 = 1.0 + a * a * W0 + b * b * W1 / p1
        mean0, sd0, sd1 = (a * K0 + b * K1 / p1) / p0, 1.0 / math.sqrt(p0), 1.0 / math.sqrt(p1)
        z0 = mean0 + sd0 * r0
        mean1 = c * (K1 - b * W1 * z0) / p1
        z1 = mean1 + sd1 * r1
        total += 0.5 * (r0 * r0 + r1 * r1 - z0 * z0 - z1 * z1) + math.log(sd0 * sd1)
        d_u0, d_u1 = 0.0, 0.0
        for i in range(start, stop):
            u, t, w = a * z0 if i < middle else b * z0 + c * z1, work[_T, i], work[_W, i]
            r, s = x[own + i] if x.size > own else 0.0, 1.0 / (1.0 + w * t * t)
            root, excess = math.sqrt(s), work[_K, i] - w * u
            e = t * s * excess + root * r
            value, slope, _ = _binomial(cells[4 * i], cells[4 * i + 1], work[_M, i] + u + t * e)
            d_e = t * slope - e
            total += value
            # The logit and e move with m just as they do with u.
            work[_D_M, i] = d_u = slope - d_e * t * s * w
            d_u0, d_u1 = (d_u0 + d_u, d_u1) if i < middle else (d_u0, d_u1 + d_u)
            if x.size > own:
                total += 0.5 * (r * r - e * e) + math.log(root)
                gradient[own + i] = d_e * root + r
                d_log_s = d_e * (e - 0.5 * root * r) + 0.5
                work[_D_T, i] = slope * e + d_e * s * excess - 2.0 * w * t * s * d_log_s
        # Back through z_1, and then z_0.
        d_z1 = c * d_u1 - z1
        d_z0 = a * d_u0 + b * d_u1 - z0 - d_z1 * c * b * W1 / p1
        gradient[p + 2 * cluster], gradient[p + 2 * cluster + 1] = d_z0 * sd0 + r0, d_z1 * sd1 + r1
        d_p0, d_top = -(d_z0 * (mean0 + 0.5 * sd0 * r0) + 0.5) / p0, d_z0 / p0
        d_p1 = -(d_z1 * (mean1 + 0.5 * sd1 * r1) + 0.5) / p1
        d_p1 -= (d_top * b * K1 + d_p0 * b * b * W1) / (p1 * p1)
        d_a = d_u0 * z0 + d_top * K0 + 2.0 * d_p0 * a * W0
        d_b = d_u1 * z0 + (d_top * K1 + 2.0 * d_p0 * b * W1 - d_z1 * c * W1 * z0) / p1
        d_c = d_u1 * z1 + d_z1 * (K1 - b * W1 * z0) / p1 + 2.0 * d_p1 * c * W1
        _add_factor(handle, x, cluster, d_a, d_b, d_c, gradient)
        by_W = d_p0 * a * a, (d_p0 * b * b - d_z1 * c * b * z0) / p1 + d_p1 * c * c
        by_K = d_top * a, (d_top * b + d_z1 * c) / p1
        for i in range(start, stop):
            j, t, w = 0 if i < middle else 1, work[_T, i], work[_W, i]
            s = 1.0 / (1.0 + w * t * t)
            work[_D_M, i] -= by_K[j] * w * s
            work[_D_T, i] -= 2.0 * w * t * s * s * (by_W[j] * w + by_K[j] * work[_K, i])
    _collect(handle, work, gradient)
    return total
