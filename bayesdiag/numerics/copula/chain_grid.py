"""Where to put the grid for one study's chain of scores: its mode, its extent and its steps.

The rule is the trapezoidal one, whose error is the integrand's Fourier transform at the frequency
2 pi / step. ``depth`` is minus the log of the error that is aimed at.

For a normal integrand of precision h that error is exp(-frequency^2 / (2 h)), which gives::

    step = 2 pi / sqrt(2 depth h)        reach = sqrt(2 depth / h)

``plan_axes`` adds allowances for the ways in which counts and copulas are not normal. A ``point``
is (5, d), with a column for each score. The other arrays are as in ``chain.integrate``.
"""

import math

import numpy as np

from ..compiled.jit import jit
from ..compiled.small import inverse_root
from ..links import log_ndtr
from ..multinomial import log_kernel
from ..types import Array
from .copulas import FRANK, NORMAL, log_density, row
from .margins import quantile, score

# The rows of a point: scores, logits, dx/dz, d2x/dz2, and cell probabilities.
Z, X, SLOPE, BEND, P = range(5)


@jit
def is_grouped(block: Array) -> bool:
    """Whether any counts share a multinomial. NumPy's ``max`` is slow to compile."""
    last = 0
    for j in range(block.size):
        last = max(last, block[j])
    return last < block.size - 1


@jit
def _log_joint(
    pairs: Array, margins: Array, y: Array, n: Array, block: Array, point: Array
) -> float:
    """log p(y | x(z)) - z'z / 2 + sum_j log c_j(z_j, z_j+1), at the point's scores z.

    Fills in the point's other rows. Its logits serve as first guesses.
    """
    value = 0.0
    for j in range(y.size):
        z = point[Z, j]
        point[X, j], point[SLOPE, j], _, _, point[BEND, j] = quantile(margins, j, z, point[X, j])
        value -= 0.5 * z * z
        if j:
            value += log_density(row(pairs, j - 1), point[Z, j - 1], z)[0]
    return value + log_kernel(y, n, block, point[X], point[P])


@jit
def find_mode(
    pairs: Array, margins: Array, y: Array, n: Array, block: Array, anchor: Array
) -> tuple[float, Array, Array]:
    """The log-integrand at its mode, the point there, and Laplace's covariance (d, d) of z.

    Newton's method, with a line search, and with damping where the curvature is not positive.
    """
    d = y.size
    point, trial = np.empty((5, d)), np.empty((5, d))
    gradient, step = np.empty(d), np.empty(d)
    curvature, root, covariance = np.empty((d, d)), np.empty((d, d)), np.zeros((d, d))
    for j in range(d):
        z, k = score(margins, j, anchor[j])[:2]
        weight = k * k * (y[j] + 0.3) * (n[j] - y[j] + 0.3) / (n[j] + 0.6)
        point[Z, j], point[X, j] = z * weight / (1.0 + weight), anchor[j]
    value = _log_joint(pairs, margins, y, n, block, point)
    for _ in range(200):
        for j in range(d):
            residual = y[j] - n[j] * point[P, j]
            gradient[j] = residual * point[SLOPE, j] - point[Z, j]
            for i in range(j + 1):
                shared = n[j] * point[P, j] * ((i == j) - point[P, i]) * (block[i] == block[j])
                curvature[j, i] = shared * point[SLOPE, i] * point[SLOPE, j]
            curvature[j, j] += 1.0 - residual * point[BEND, j]
        for j in range(d - 1):
            pair, first, second = row(pairs, j), point[Z, j], point[Z, j + 1]
            here = log_density(pair, first, second)
            along = log_density(pair, first + 1e-6, second)
            gradient[j] += here[2]
            gradient[j + 1] += here[3]
            curvature[j, j] += (here[2] - along[2]) * 1e6
            curvature[j + 1, j] += (here[3] - along[3]) * 1e6
            curvature[j + 1, j + 1] += (here[3] - log_density(pair, first, second + 1e-6)[3]) * 1e6
        damping = 0.25
        while not inverse_root(curvature, root):
            if not damping < 1e12:
                return -np.inf, point, covariance
            for j in range(d):
                curvature[j, j] += damping
            damping *= 2.0
        gain, longest = 0.0, 0.0
        for i in range(d):
            step[i] = 0.0
            for j in range(d):
                covariance[i, j] = 0.0
                for m in range(max(i, j), d):
                    covariance[i, j] += root[m, i] * root[m, j]
                step[i] += covariance[i, j] * gradient[j]
            gain += step[i] * gradient[i]
            longest = max(longest, abs(step[i]) / (2.0 + abs(point[Z, i])))
        if gain < 1e-7:
            break
        length, trial_value = min(1.0, 1.0 / longest), -np.inf
        while length > 1e-8:
            for j in range(d):
                trial[Z, j] = point[Z, j] + length * step[j]
                trial[X, j] = point[X, j] + length * step[j] * point[SLOPE, j]
            trial_value = _log_joint(pairs, margins, y, n, block, trial)
            if trial_value > value + 0.1 * length * gain:
                break
            length *= 0.4
        if not trial_value > value:
            break
        value, point, trial = trial_value, trial, point
    return value, point, covariance


@jit
def _soft_reach(precision: float, rate: float, slope: float, depth: float) -> float:
    """How far a normal factor times a Poisson one takes to fall by ``depth``, towards rate 0.

    The reach r solves ``normal r^2 / 2 + rate (exp(-slope r) - 1 + slope r) = depth``.
    """
    normal = max(precision - rate * slope * slope, min(precision, 1.0))
    rate = (precision - normal) / max(slope * slope, 1e-300)
    reach = math.sqrt(2.0 * depth / precision)
    for _ in range(4):
        shift = math.expm1(-slope * reach)
        fall = 0.5 * normal * reach * reach + rate * (shift + slope * reach)
        reach += (depth - fall) / (normal * reach - rate * slope * shift)
    return reach


@jit
def plan_axes(
    pairs: Array,
    y: Array,
    n: Array,
    block: Array,
    point: Array,
    covariance: Array,
    steepest: Array,
    depth: float,
) -> Array:
    """For each axis the step, and the reach below and above the mode: (d + 2, 3).

    The axes are the scores, then the log-rates of the two multinomials (unused for binomials).
    ``steepest`` (d,) bounds dx/dz where each count's likelihood changes.
    """
    d = y.size
    axes, stiffness = np.zeros((d + 2, 3)), np.ones(d)
    axes[d, 0], axes[d + 1, 0] = 1.0, 1.0
    # The prior's part of each squared frequency, written as a precision.
    for j in range(d - 1):
        theta = pairs[j, 1]
        for side in range(2):
            z = pairs[j, 3 + side] * point[Z, j + side]
            sd = math.sqrt(min(covariance[j + side, j + side], 1.0))
            if pairs[j, 0] == NORMAL:
                stiffness[j + side] += theta * theta * pairs[j, 6]
                continue
            # Near its ridge the density is logistic, with this inverse scale at the worst.
            if pairs[j, 0] == FRANK:
                nearest = max(abs(z) - 3.0 * sd, 0.0)
                sharp, floor = 0.4 * theta * math.exp(-0.5 * nearest * nearest), 0.1 * theta
            else:
                sharp, floor = theta * log_ndtr(z - 0.5 * math.sqrt(depth) * sd)[1], theta
            frequency = (depth + 2.0) * sharp / math.pi
            stiffness[j + side] += 0.5 * frequency**2 / depth + 0.12 * depth * min(floor, 1.0)
    # A count's likelihood has a cliff, of width 1 in the logit, however few the subjects.
    cliff, wide = 0.75 * depth, depth + 1.0
    grouped = is_grouped(block)
    for j in range(d):
        k, p = point[SLOPE, j], point[P, j]
        rate = n[j] * p * (1.0 if grouped else 1.0 - p)
        squared = 2.0 * depth * (stiffness[j] + rate * k * k) + (cliff * min(k, steepest[j])) ** 2
        precision = max(1.0 / covariance[j, j], 0.5)
        soft = _soft_reach(precision, rate, k, wide)
        hard = math.sqrt(2.0 * wide / precision)
        axes[j, 0] = 2.0 * math.pi / math.sqrt(squared)
        axes[j, 1] = soft if grouped or p < 0.7 else hard
        axes[j, 2] = soft if p > 0.3 else hard
    for b in range(2 if grouped else 0):
        size, reference, precision, variance = 0.0, 1.0, 0.0, 0.0
        for j in range(d):
            if block[j] == b:
                size, k, p = n[j], point[SLOPE, j], point[P, j]
                reference -= p
                precision += size * p / (1.0 + 0.5 * size * p * k * k / stiffness[j])
                for i in range(d):
                    shared = (block[i] == b) * p * k * covariance[i, j]
                    variance += shared * point[P, i] * point[SLOPE, i]
        if size > 0:
            precision += size * reference
            axes[d + b, 0] = 2.0 * math.pi / math.sqrt(2.0 * depth * precision + cliff * cliff)
            rate = 1.0 / (variance + 1.0 / size)
            axes[d + b, 2] = math.sqrt(2.0 * wide / rate)
            axes[d + b, 1] = axes[d + b, 2] + 0.75 * wide / rate
    return axes
