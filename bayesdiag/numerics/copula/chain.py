"""Integrate a study's counts over a Markov chain of scores, by the forward algorithm.

With scores z_j, logits x_j(z_j) from the margins, and pair copulas c_j between neighbours (a D-vine
truncated after its first tree; Nikoloulopoulos 2020), the likelihood is::

    L = int p(y | x(z)) prod_j phi(z_j) prod_j c_j(z_j, z_j+1) dz

Binomials give one factor g_j = p(y_j | x_j) phi(z_j) for each score. On a grid, where C_j is the
matrix of c_j, the integral is then a product of matrices::

    m_1 = g_1,    m_j+1 = (m_j C_j) * g_j+1,    L = sum(m_d) prod_j step_j

A multinomial factorises given a log-rate s, as a mixture of independent Poisson counts::

    (1 + sum_j e^x_j)^-n = int exp(n s - e^s (1 + sum_j e^x_j)) ds / Gamma(n)

So the messages m have a row for each value of the rates that are open. Every factor is divided by
its value and its slope at the mode, which keeps the product in range when the data contradict a
tight copula.
"""

import math

import numpy as np

from ..compiled.jit import INDICES, LOG_ROOT_2PI, MATRIX, REAL, VECTOR, compile_callee, jit
from ..types import Array
from .chain_grid import SLOPE, P, X, Z, find_mode, is_grouped, plan_axes
from .copulas import FRANK, density, features, log_density, row
from .margins import quantile, score, softplus

# The rows of a grid: scores less the mode's, logits, and their derivatives in the two shapes.
_OFFSET, _LOGIT, _D_A, _D_B = range(4)
_NEGLIGIBLE = -150.0
_MAX_NODES = 5000.0


@jit
def _offsets(axes: Array, j: int) -> Array:
    """The nodes of axis j, as distances from the mode."""
    below, above = int(axes[j, 1] / axes[j, 0] + 0.999), int(axes[j, 2] / axes[j, 0] + 0.999)
    offsets = np.empty(below + above + 1)
    for k in range(offsets.size):
        offsets[k] = (k - below) * axes[j, 0]
    return offsets


@jit
def _grid(margins: Array, j: int, point: Array, offsets: Array, gap: float, room: float) -> Array:
    """The nodes of score j, less those over ``room`` in the logit from every multiple of ``gap``.

    A huge count ties its logit to the log-rate, so only the nodes near a rate's node count.

    Returns (4, nodes), and overwrites ``offsets``.
    """
    kept = 0
    for k in range(offsets.size):
        shift = offsets[k] * point[SLOPE, j] / gap
        if abs(shift - math.floor(shift + 0.5)) * gap <= room:
            offsets[kept] = offsets[k]
            kept += 1
    grid = np.empty((4, kept))
    at, x, slope, bend = 0.0, point[X, j], point[SLOPE, j], 0.0
    for k in range(kept):
        move = offsets[k] - at
        at, near = offsets[k], x + move * (slope + 0.5 * move * bend)
        x, slope, grid[_D_A, k], grid[_D_B, k], bend = quantile(margins, j, point[Z, j] + at, near)
        grid[_OFFSET, k], grid[_LOGIT, k] = at, x
    return grid


@jit
def _transition(
    pairs: Array, j: int, point: Array, left: Array, right: Array, tilts: Array
) -> tuple[Array, Array]:
    """The matrix C_j, (left, right), and its derivative in tau.

    ``left`` and ``right`` are the two grids' offsets. The slopes of log c at the mode are divided
    out, and added to ``tilts`` (d,) for ``_counts`` to put back.
    """
    pair, first, second = row(pairs, j), point[Z, j], point[Z, j + 1]
    base, _, tilt_left, tilt_right = log_density(pair, first, second)
    # Frank's density is bounded, and needs no exponential if it is not tilted.
    untilted, scale = pair[0] == FRANK, math.exp(-base)
    if not untilted:
        tilts[j] += tilt_left
        tilts[j + 1] += tilt_right
    columns = np.empty((5, right.size))
    for k in range(right.size):
        parts = features(pair, pair[4], second + right[k])
        for i in range(5):
            columns[i, k] = parts[i]
    matrix, change = np.empty((left.size, right.size)), np.empty((left.size, right.size))
    for i in range(left.size):
        f, shift = features(pair, pair[3], first + left[i]), base + tilt_left * left[i]
        for k in range(right.size):
            g = (columns[0, k], 0.0, columns[2, k], columns[3, k], columns[4, k])
            exponent, value, d_tau, _, _ = density(pair, f, g)
            if untilted:
                value *= scale
            else:
                exponent -= shift + tilt_right * right[k]
                value = math.exp(exponent) if exponent > _NEGLIGIBLE else 0.0
            matrix[i, k], change[i, k] = value, value * d_tau
    return matrix, change


@jit
def _counts(
    y: float, n: float, point: Array, j: int, grid: Array, tilt: float, rates: Array, other: float
) -> tuple[Array, Array]:
    """g_j relative to the mode, and the count's log-likelihood's slope in x: both (rates, nodes).

    ``rates`` is empty for a binomial, which has one row. ``other`` is the reference cell's mean,
    if this factor carries that cell too.
    """
    size, centre, mean = grid.shape[1], point[X, j], n * point[P, j]
    table, slopes = np.empty((max(rates.size, 1), size)), np.empty((max(rates.size, 1), size))
    log_node, growth, base = np.empty(size), np.empty(size), softplus(centre)[0]
    for k in range(size):
        offset, shift = grid[_OFFSET, k], grid[_LOGIT, k] - centre
        log_node[k] = offset * (tilt - point[Z, j] - 0.5 * offset) + y * shift
        if rates.size:
            growth[k] = math.exp(min(shift, 600.0))
        else:
            total, p = softplus(grid[_LOGIT, k])
            table[0, k], slopes[0, k] = math.exp(log_node[k] - n * (total - base)), y - n * p
    for t in range(rates.size):
        rate = mean * math.exp(rates[t])
        shared = mean * (1.0 + rates[t]) - other * (math.expm1(rates[t]) - rates[t])
        for k in range(size):
            exponent = log_node[k] + shared - rate * growth[k]
            table[t, k] = math.exp(exponent) if exponent > 2.0 * _NEGLIGIBLE else 0.0
            slopes[t, k] = y - rate * growth[k]
    return table, slopes


@jit
def _rows(sizes: Array, j: int, a: int, b: int) -> int:
    """The row, in the message that enters node j, of the two rates' nodes a and b."""
    return min(a, sizes[j, 0] - 1) * sizes[j, 1] + min(b, sizes[j, 1] - 1)


@jit
def _sweep(
    pairs: Array,
    margins: Array,
    y: Array,
    n: Array,
    block: Array,
    point: Array,
    axes: Array,
    depth: float,
    grad: Array,
    edges: Array,
) -> float:
    """The log of the grid's sum, relative to the mode, by a forward and a backward pass.

    The backward pass gives each node's posterior weight. From those it writes ``grad``, and to
    ``edges`` (d + 2, 2) the mass at both ends of each axis.
    """
    d, tilts = y.size, np.zeros(y.size)
    grouped = is_grouped(block)
    rates = [_offsets(axes, d + b) for b in range(2)]
    # A rate is open from the first of its logits to the last.
    sizes, group = np.ones((d + 1, 2), np.int64), np.zeros(d, np.int64)
    leads, references = np.ones(d, np.int64), np.zeros(d)
    for j in range(d if grouped else 0):
        group[j], references[j] = block[j], n[j]
        for i in range(d):
            if block[i] == block[j]:
                references[j] -= n[j] * point[P, i]
                for between in range(i + 1, j + 1):
                    leads[j], sizes[between, block[j]] = 0, rates[block[j]].size
    grids = []
    for j in range(d):
        room = math.sqrt((2.0 * depth + 20.0) / (n[j] * point[P, j])) if grouped else np.inf
        grids.append(_grid(margins, j, point, _offsets(axes, j), axes[d + group[j], 0], room))
        if grids[j].shape[1] > _MAX_NODES:
            return np.nan
    steps = [
        _transition(pairs, j, point, grids[j][_OFFSET], grids[j + 1][_OFFSET], tilts)
        for j in range(d - 1)
    ]
    tables, entering, leaving = [], [np.ones((1, grids[0].shape[1]))], []
    for j in range(d):
        log_rates = rates[group[j]][: rates[group[j]].size * grouped]
        other = references[j] * leads[j]
        tables.append(_counts(y[j], n[j], point, j, grids[j], tilts[j], log_rates, other))
        table, arrived = tables[j][0], entering[j]
        message = np.zeros((sizes[j + 1, 0] * sizes[j + 1, 1], table.shape[1]))
        for a in range(max(sizes[j, 0], sizes[j + 1, 0])):
            for b in range(max(sizes[j, 1], sizes[j + 1, 1])):
                source, target = _rows(sizes, j, a, b), _rows(sizes, j + 1, a, b)
                t = b if group[j] else a
                for k in range(table.shape[1]):
                    message[target, k] += arrived[source, k] * table[t, k]
        leaving.append(message)
        if j < d - 1:
            entering.append(np.dot(message, steps[j][0]))
    total = leaving[d - 1].sum()
    future = np.full(leaving[d - 1].shape, 1.0 / total)
    for j in range(d - 1, -1, -1):
        (table, slopes), arrived, grid = tables[j], entering[j], grids[j]
        size = table.shape[1]
        message, weights = np.zeros(arrived.shape), np.zeros(table.shape)
        for a in range(max(sizes[j, 0], sizes[j + 1, 0])):
            for b in range(max(sizes[j, 1], sizes[j + 1, 1])):
                source, target = _rows(sizes, j, a, b), _rows(sizes, j + 1, a, b)
                t = b if group[j] else a
                for k in range(size):
                    onward = table[t, k] * future[target, k]
                    message[source, k] += onward
                    weights[t, k] += onward * arrived[source, k]
        d_a, d_b, edges[j, 0], edges[j, 1] = 0.0, 0.0, 0.0, 0.0
        for t in range(table.shape[0]):
            edges[j, 0] += weights[t, 0]
            edges[j, 1] += weights[t, size - 1]
            for k in range(size):
                d_a += weights[t, k] * slopes[t, k] * grid[_D_A, k]
                d_b += weights[t, k] * slopes[t, k] * grid[_D_B, k]
        grad[j, 0], grad[j, 1] = d_a, d_b
        if table.shape[0] > 1:
            edges[d + group[j], 0], edges[d + group[j], 1] = weights[0].sum(), weights[-1].sum()
        if j:
            moved, d_tau = np.dot(leaving[j - 1], steps[j - 1][1]), 0.0
            for t in range(moved.shape[0]):
                for k in range(size):
                    d_tau += moved[t, k] * message[t, k]
            grad[j - 1, 2] = d_tau
            future = np.dot(message, steps[j - 1][0].T)
    value = math.log(total) - d * LOG_ROOT_2PI
    for j in range(d):
        value += math.log(axes[j, 0])
        if grouped and leads[j] and n[j] > 0:
            value += n[j] * (math.log(n[j]) - 1.0) - math.lgamma(n[j])
            value += math.log(axes[d + group[j], 0])
    return value


@jit
def integrate(
    pairs: Array,
    margins: Array,
    y: Array,
    n: Array,
    block: Array,
    anchor: Array,
    depth: float,
    grad: Array,
) -> float:
    """One study's log L without its coefficient, to an error near ``exp(-depth)``.

    Parameters
    ----------
    pairs : (d - 1, 7)
        The copulas, from ``copulas.pairs_at``.
    margins : (d, WIDTH)
        From ``margins.set_margin``.
    y, n, block : (d,)
        The counts, as in ``multinomial``.
    anchor : (d,)
        Rough logits, where the search for the mode starts.
    grad : (d, 3)
        Row j receives the derivatives in margin j's two shapes and in tau j.

    Returns
    -------
    float
        NaN where no grid of a workable size would do.
    """
    at_mode, point, covariance = find_mode(pairs, margins, y, n, block, anchor)
    if not math.isfinite(at_mode):
        return np.nan
    # With an empty cell the mode can lie far beyond the likelihood's cliff, which is at the anchor.
    steepest = np.zeros(y.size)
    for j in range(y.size):
        if n[j] > 0:
            steepest[j] = np.inf if 0 < y[j] < n[j] else 2.0 * score(margins, j, anchor[j])[1]
    axes = plan_axes(pairs, y, n, block, point, covariance, steepest, depth)
    edges = np.zeros((y.size + 2, 2))
    # A multinomial's axes are thinned afterwards.
    max_nodes = 1e6 if is_grouped(block) else _MAX_NODES
    for _ in range(12):
        for j in range(y.size + 2):
            if not axes[j, 1] + axes[j, 2] < (max_nodes if j < y.size else 40 * depth) * axes[j, 0]:
                return np.nan
        value = _sweep(pairs, margins, y, n, block, point, axes, depth, grad, edges)
        if not math.isfinite(value):
            return np.nan
        # Tails can be longer than the mode suggests, so the grid must prove that it holds them.
        enough = True
        for j in range(y.size + 2):
            for side in range(2):
                beyond = edges[j, side] * (1.0 + axes[j, 1 + side] / (2.0 * depth * axes[j, 0]))
                if beyond > 3.0 * math.exp(-depth):
                    shortfall = depth / max(-math.log(beyond), 0.4 * depth)
                    axes[j, 1 + side] *= 1.1 * shortfall
                    enough = False
        if enough:
            return at_mode + value
    return np.nan


def compile_ahead() -> None:
    """Half of ``integrate``, and the half that is reached last."""
    study = MATRIX, MATRIX, VECTOR, VECTOR, INDICES
    compile_callee(_sweep, *study, MATRIX, MATRIX, REAL, MATRIX, MATRIX)
