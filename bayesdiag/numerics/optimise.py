"""Maximise a function within a box, by quasi-Newton steps.

SciPy's optimisers need a gradient that matches the value to many digits. An integrated
likelihood and its gradient are each right only to the integral's error, so this one lets the
gradient judge a step once the values are too close to tell.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .types import Array

# Returns the value and the gradient.
Function = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. ``metric`` estimates minus the Hessian, and can start another."""

    x: Array
    value: float
    gradient: Array
    metric: Array
    converged: bool


def curvature(f: Function, x: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """Minus the Hessian, by central differences of the gradient; one-sided at the box."""
    rows = []
    for i, move in enumerate(np.diag(steps)):
        high, low = np.minimum(x + move, upper), np.maximum(x - move, lower)
        rows.append((f(low)[1] - f(high)[1]) / (high[i] - low[i]))
    matrix = np.nan_to_num(np.array(rows), posinf=0.0, neginf=0.0)
    return (matrix + matrix.T) / 2


def positive_definite(matrix: Array, floor: float = 1e-8) -> Array:
    """The matrix with its eigenvalues made positive, whatever the scales of its coordinates.

    It is scaled to a diagonal of size 1, each eigenvalue v becomes max(|v|, floor), and it is
    scaled back.
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    values, vectors = linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(scale, scale)


def _rough_metric(f: Function, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Minus the Hessian by one-sided differences, made positive definite."""
    steps, free = np.where(x + 1e-4 > upper, -1e-4, 1e-4), lower < upper
    rows = np.eye(len(x))
    for i in np.flatnonzero(free):
        rows[i] = (gradient - f(x + steps[i] * rows[i])[1]) * free / steps[i]
    rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    return positive_definite((rows + rows.T) / 2)


def newton_step(metric: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The step s between ``lower`` and ``upper`` that maximises g's - s'Bs / 2.

    g is the gradient (p,) and B the metric (p, p). With B = R'R, this is the bounded least-squares
    problem of minimising |R s - R'^-1 g|.
    """
    free, step = lower < upper, np.zeros(len(gradient))
    if not free.any():
        return step
    metric = metric[np.ix_(free, free)]
    scale = np.sqrt(np.diag(metric))
    root = linalg.cholesky(positive_definite(metric / np.outer(scale, scale), 1e-12))
    target = linalg.solve_triangular(root, gradient[free] / scale, trans="T")
    solution = linalg.solve_triangular(root, target)
    low, high = lower[free] * scale, upper[free] * scale
    if ((solution < low) | (solution > high)).any():
        from scipy.optimize import lsq_linear

        solution = lsq_linear(root, target, bounds=(low, high), method="bvls", tol=1e-13).x
    step[free] = solution / scale
    return step


def bfgs_update(metric: Array, step: Array, change: Array) -> Array:
    """The metric B after a step s that lowers the gradient by y, which is ``change``.

    Powell's (1978) damping keeps it positive (Nocedal and Wright 2006, procedure 18.2)::

        r = t y + (1 - t) B s,  for the largest t <= 1 with s'r >= 0.2 s'Bs
        B <- B + r r' / s'r - B s s'B / s'Bs
    """
    predicted = metric @ step
    expected, observed = step @ predicted, step @ change
    if observed < 0.2 * expected:
        share = 0.8 * expected / (expected - observed)
        change = share * change + (1 - share) * predicted
    metric = metric + np.outer(change, change) / (step @ change)
    return metric - np.outer(predicted, predicted) / expected


def maximise(
    f: Function,
    start: Array,
    lower: Array,
    upper: Array,
    metric: Array | None = None,
    tolerance: float = 1e-9,
    noise: float = 0.0,
) -> Maximum:
    """Maximise ``f`` from ``start`` (p,), until the predicted gain is below ``tolerance``.

    ``noise`` is the error in the values. No coordinate moves by more than a radius, which starts
    at 1 and grows while whole steps succeed.
    """
    x = np.clip(start, lower, upper)
    value, gradient = f(x)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return Maximum(x, -np.inf, gradient, np.eye(len(x)), False)
    noise += 1e-9 * (1 + abs(value))
    fresh, restarts, radius = metric is None, 0, 1.0
    metric = _rough_metric(f, x, gradient, lower, upper) if metric is None else metric
    for _ in range(300):
        step = newton_step(metric, gradient, lower - x, upper - x)
        gain = gradient @ step - 0.5 * step @ metric @ step
        if gain < tolerance:
            return Maximum(x, value, gradient, metric, True)
        step *= min(1.0, radius / np.abs(step).max())
        for attempt in range(25):
            # Rounding must not leave a coordinate a hair inside the box.
            moved = x + step
            moved = np.select([moved < lower + 1e-13, moved > upper - 1e-13], [lower, upper], moved)
            new_value, new_gradient = f(moved)
            by_gradient = new_value > value - noise and (gradient + new_gradient) @ step > 0
            if np.isfinite(new_gradient).all() and (by_gradient or new_value > value + noise):
                radius = max(radius, 2 * np.abs(step).max()) if attempt == 0 else radius
                break
            step /= 3
        else:
            if fresh or restarts > 3:
                break
            metric = _rough_metric(f, x, gradient, lower, upper)
            fresh, restarts = True, restarts + 1
            continue
        metric = bfgs_update(metric, step, gradient - new_gradient)
        if not (np.diag(metric) > 0).all():
            # Rounding, along a direction that is quite flat.
            metric = positive_definite(metric)
        x, value, gradient, fresh = moved, new_value, new_gradient, False
    return Maximum(x, value, gradient, metric, bool(gain < 1e-4))
