"""Newton's method for one end of a profile interval (after Venzon and Moolgavkar 1988).

The end maximises a quantity q(y) subject to drop(y) <= c, within a box. There the drop is c, and
its gradient g is a multiple mu of the quantity's, a. With B the Hessian of drop - mu q, a step is::

    d = B^-1 (mu a - g),    for the mu > 0 at which drop + g'd + d'Bd / 2 = c

That is exact for a quadratic drop and a linear quantity. B starts as the Hessian at the maximum,
and learns the rest by BFGS. This takes two or three values of the likelihood where the region is
anything like an ellipse. Elsewhere it gives up, and leaves the search to a slower method.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.optimise import Function, bfgs_update
from ...numerics.types import Array

# A step this short, in standard errors, leaves an error of the order of its square.
_SETTLED = 0.055
_MAX_STEPS = 10


class Point(NamedTuple):
    """A point at which the likelihood is known: its drop, that drop's gradient, and B."""

    y: Array
    drop: float
    slope: Array
    metric: Array


def step_from(point: Point, gain: Array, max_drop: float, box: Array) -> tuple[Array, float] | None:
    """The step d and mu, for the quantity's gradient ``gain``. None if only the box would stop it.

    Coordinates that would leave the box are held at its sides, until they no longer press on them.
    """
    _, drop, slope, metric = point
    lower, upper = box - point.y
    held = (upper < 1e-9).astype(int) - (lower > -1e-9)
    for _ in range(2 * len(gain) + 2):
        free, step = held == 0, np.where(held > 0, upper, np.where(held < 0, lower, 0.0))
        moved_slope = slope + metric @ step
        pair = np.array([gain[free], moved_slope[free]])
        solved = np.linalg.solve(metric[free][:, free], pair.T)
        (reach, _), (_, fall) = pair @ solved
        spare = 2 * (max_drop - drop) - (slope + moved_slope) @ step + fall
        if reach < 1e-8:
            # The quantity rests on held coordinates alone, which may have to come back inside.
            loose = (held * gain < 0) | ((spare < 0) & (held * gain > 0))
            if not loose.any():
                return None
            held[loose] = 0
            continue
        mu = float(np.sqrt(max(spare, 0.0) / reach))
        step[free] = mu * solved[:, 0] - solved[:, 1]
        beyond, pressure = np.maximum(step - upper, lower - step), mu * gain - slope - metric @ step
        if beyond[i := beyond.argmax()] > 1e-12:
            held[i] = 1 if step[i] > upper[i] else -1
        elif (held * pressure)[i := (held * pressure).argmin()] < -1e-9:
            held[i] = 0
        else:
            return step, mu
    return None


def newton_endpoint(
    drop: Function, gain: Function, point: Point, max_drop: float, box: Array, aim: Array | None
) -> tuple[Array, Point] | None:
    """The end, and the last point on the way; or None. ``aim`` is a guess that is tried first."""
    slope = gain(point.y)[1]
    for _ in range(_MAX_STEPS):
        if (proposal := step_from(point, slope, max_drop, box)) is None:
            return None
        step, mu = proposal
        settled = step @ point.metric @ step < _SETTLED**2 and np.abs(step).max() < 3 * _SETTLED
        if settled and mu > 0:
            return np.clip(point.y + step, *box), point
        step, aim = step if aim is None else aim - point.y, None
        # Far from the data the integrals are slow, and the quadratic means little.
        step = step * min(1.0, 3 * np.sqrt(2 * max_drop) / max(np.abs(step).max(), 1e-12))
        for _ in range(4):
            y = np.clip(point.y + step, *box)
            fall, fall_slope = drop(y)
            if fall < max(4 * max_drop, point.drop):
                break
            step = step / 2
        else:
            return None
        value, new_slope = gain(y)
        if not np.isfinite(value):
            return None
        change = fall_slope - point.slope - mu * (new_slope - slope)
        step, metric = y - point.y, point.metric
        if step @ metric @ step >= 1e-12:
            metric = bfgs_update(metric, step, change)
        point, slope = Point(y, fall, fall_slope, metric), new_slope
    return None
