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

Objective = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Maximum:
    x: Array
    value: float
    gradient: Array
    # An estimate of minus the Hessian, good enough to start another search.
    metric: Array
    converged: bool


def curvature(f: Objective, x: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """Minus the Hessian, by central differences of the gradient; one-sided at the box."""
    rows = []
    for i, move in enumerate(np.diag(steps)):
        high, low = np.minimum(x + move, upper), np.maximum(x - move, lower)
        rows.append((f(low)[1] - f(high)[1]) / (high[i] - low[i]))
    matrix = np.nan_to_num(np.array(rows), posinf=0.0, neginf=0.0)
    return (matrix + matrix.T) / 2


def positive(matrix: Array, floor: float = 1e-8) -> Array:
    """The matrix with its eigenvalues made positive, whatever the scales of its coordinates."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-12))
    values, vectors = linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T * np.outer(scale, scale)


def _rough_metric(f: Objective, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    steps, free = np.where(x + 1e-4 > upper, -1e-4, 1e-4), lower < upper
    rows = np.eye(len(x))
    for i in np.flatnonzero(free):
        rows[i] = (gradient - f(x + steps[i] * rows[i])[1]) * free / steps[i]
    rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    return positive((rows + rows.T) / 2)


def newton_step(metric: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The quadratic model's maximum within the box."""
    free, step = lower < upper, np.zeros(len(gradient))
    if not free.any():
        return step
    metric = metric[np.ix_(free, free)]
    scale = np.sqrt(np.diag(metric))
    root = linalg.cholesky(positive(metric / np.outer(scale, scale), 1e-12))
    target = linalg.solve_triangular(root, gradient[free] / scale, trans="T")
    found = linalg.solve_triangular(root, target)
    low, high = lower[free] * scale, upper[free] * scale
    if ((found < low) | (found > high)).any():
        from scipy.optimize import lsq_linear

        found = lsq_linear(root, target, bounds=(low, high), method="bvls", tol=1e-13).x
    step[free] = found / scale
    return step


def maximise(
    f: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    metric: Array | None = None,
    tolerance: float = 1e-9,
    slack: float = 0.0,
    radius: float = 1.0,
) -> Maximum:
    """Climb until the predicted gain is below ``tolerance``.

    ``slack`` is the error in the values, and ``radius`` the longest step to try at first.
    """
    x = np.clip(start, lower, upper)
    value, gradient = f(x)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return Maximum(x, -np.inf, gradient, np.eye(len(x)), False)
    slack += 1e-9 * (1 + abs(value))
    fresh, restarts = metric is None, 0
    metric = _rough_metric(f, x, gradient, lower, upper) if metric is None else metric
    for _ in range(300):
        step = newton_step(metric, gradient, lower - x, upper - x)
        gain = gradient @ step - 0.5 * step @ metric @ step
        if gain < tolerance:
            return Maximum(x, value, gradient, metric, True)
        step *= min(1.0, radius / np.abs(step).max())
        for attempt in range(25):
            # Rounding must not leave a coordinate a hair inside the box.
            moved = np.where(
                x + step < lower + 1e-13, lower, np.where(x + step > upper - 1e-13, upper, x + step)
            )
            new_value, new_gradient = f(moved)
            by_gradient = new_value > value - slack and (gradient + new_gradient) @ step > 0
            if np.isfinite(new_gradient).all() and (by_gradient or new_value > value + slack):
                radius = max(radius, 2 * np.abs(step).max()) if attempt == 0 else radius
                break
            step /= 3
        else:
            if fresh or restarts > 3:
                break
            metric, fresh, restarts = (
                _rough_metric(f, x, gradient, lower, upper),
                True,
                restarts + 1,
            )
            continue
        # Powell's damped BFGS update keeps the metric positive.
        change, pushed = gradient - new_gradient, metric @ step
        expected, seen = step @ pushed, step @ change
        if seen < 0.2 * expected:
            share = 0.8 * expected / (expected - seen)
            change = share * change + (1 - share) * pushed
        metric = (
            metric
            + np.outer(change, change) / (step @ change)
            - np.outer(pushed, pushed) / expected
        )
        if not (np.diag(metric) > 0).all():
            # Rounding, along a direction that is quite flat.
            metric = positive(metric)
        x, value, gradient, fresh = moved, new_value, new_gradient, False
    return Maximum(x, value, gradient, metric, bool(gain < 1e-4))
