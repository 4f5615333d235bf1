"""Profile likelihood for any quantity: its extremes over the region that the data support."""

import itertools
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from ...numerics.optimise import positive
from ...numerics.transforms import constrain_slope, unconstrain
from ...numerics.types import Array
from ..progress import tracked
from .objective import Objective, Optimum

Function = Callable[[Array], tuple[float, Array]]
# This many standard errors out is as good as infinity.
_FAR = 1e4
# A search ends a little outside the region as often as inside it.
_SLACK = 2e-3


class Profile:
    """Searches run in coordinates y that make the likelihood round, and keep its box a box."""

    def __init__(self, objective: Objective, optimum: Optimum, escape: Array | None = None) -> None:
        self.objective, self.optimum, self.origin = objective, optimum, optimum.w
        self.rows = objective.quantities(objective.on_bounds(optimum.w))
        self.position = {row.key: i for i, row in enumerate(self.rows)}
        curvature, slope = optimum.curvature, optimum.gradient
        if escape is not None:
            # The maximum is at infinity, where all is flat, so work from where the fall begins.
            self.origin = self._retreat(escape)
            curvature = objective.measured(
                Optimum(self.origin, 0.0, slope, np.eye(len(slope)), True)
            ).curvature
        width = objective.upper - objective.lower
        floor = np.where(np.isfinite(width), 4 / width**2, 0.1 * objective.source.space.scaled)
        covariance = linalg.inv(self._probed(positive(curvature) + np.diag(floor + slope**2)))
        boxed = np.isfinite(objective.lower) | np.isfinite(objective.upper)
        sd = np.sqrt(np.diag(covariance))
        self.map = np.diag(sd)
        if (~boxed).any():
            cross = covariance[np.ix_(~boxed, boxed)]
            follow = np.linalg.solve(covariance[np.ix_(boxed, boxed)], cross.T).T
            rest = covariance[np.ix_(~boxed, ~boxed)] - follow @ cross.T
            self.map[np.ix_(~boxed, ~boxed)] = linalg.cholesky(positive(rest), lower=True)
            self.map[np.ix_(~boxed, boxed)] = follow * sd[boxed]
        self.box = optimize.Bounds(
            np.maximum((objective.lower - self.origin) / sd, -_FAR),
            np.minimum((objective.upper - self.origin) / sd, _FAR),
        )
        self.steps = 1e-4 * sd
        self._loglik = lru_cache(4)(lambda y: objective(self._w(np.array(y))))
        self._slopes = lru_cache(4096)(
            lambda y, key: objective.slopes(self._w(np.array(y)), self.steps, key)
        )
        # The points that searches have visited: y, its drop, and all the quantities there. Those
        # are computed many at a time, so the latest points wait for theirs.
        self._visited: list[tuple[Array, float, Array]] = []
        self._waiting: list[tuple[Array, float]] = []
        self._quantity = cache(self._scaled)

    def _probed(self, precision: Array) -> Array:
        """Widen any coordinate on a bound that can move much further than its curvature says.

        At a variance of 0 a covariance has a cusp, whose curvature would pin the searches there.
        """
        objective, widened = self.objective, np.ones(len(precision))
        inwards = (self.origin <= objective.lower + 1e-10) & (objective.warps == "variance")
        least = objective(self.origin)[0] - 0.5 if inwards.any() else 0.0
        for i in np.flatnonzero(inwards):
            step = np.where(np.arange(len(widened)) == i, precision[i, i] ** -0.5, 0.0)
            while (
                8 * widened[i] * step[i] < 1
                and objective(self.origin + 8 * widened[i] * step)[0] > least
            ):
                widened[i] *= 8
        return precision / np.outer(widened, widened)

    def _w(self, y: Array) -> Array:
        return np.clip(self.origin + self.map @ y, self.objective.lower, self.objective.upper)

    def _retreat(self, escape: Array) -> Array:
        def excess(t: float) -> float:
            return self.optimum.value - self.objective(self.optimum.w - t * escape)[0] - 0.5

        far = 1.0
        while excess(far) < 0 and far < 1e6:
            far *= 2
        return self.optimum.w - optimize.brentq(excess, 0.0, far, xtol=1e-2) * escape

    def _drop(self, y: Array) -> tuple[float, Array]:
        """How far the log-likelihood is below its maximum."""
        value, gradient = self._loglik(tuple(y))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e6, y.copy()
        return self.optimum.value - value, -gradient @ self.map

    def _scaled(self, key: str) -> tuple[Function, Callable[[float], float]]:
        """The quantity on a scale that is about linear in y with slope 1, and the map to it."""
        row = self.rows[self.position[key]]
        ends = (-np.inf, np.inf) if row.closed else (row.lower, row.upper)
        coordinate = self.objective.keys.index(key) if key in self.objective.keys else None
        if coordinate is not None and self.objective.warps[coordinate] == "variance":
            unit = self.objective.basis[coordinate, coordinate]

            def link(value: float) -> tuple[float, float]:
                return np.log1p((value / unit) ** 2), 2 * value / (unit**2 + value**2)
        elif coordinate is not None and self.objective.warps[coordinate] == "sine":

            def link(value: float) -> tuple[float, float]:
                return np.sin(np.pi / 2 * value), np.pi / 2 * np.cos(np.pi / 2 * value)
        else:

            def link(value: float) -> tuple[float, float]:
                value = np.clip(value, ends[0] + 1e-300, min(ends[1] - 1e-16, 1e300))
                return float(unconstrain(value, *ends)), 1 / float(constrain_slope(value, *ends))

        def linked(y: Array) -> tuple[float, Array]:
            values, slopes = self._slopes(tuple(y), key)
            value, slope = link(values[0])
            return value, np.nan_to_num(slope * slopes[0], posinf=0.0, neginf=0.0) @ self.map

        centre, slope = linked(np.zeros(len(self.origin)))
        size = max(
            float(np.linalg.norm(slope)),
            1e-3 if row.closed and self.objective.source.space.scaled else 1e-12,
        )

        def scaled(y: Array) -> tuple[float, Array]:
            value, slope = linked(y)
            return (value - centre) / size, slope / size

        return scaled, lambda value: (link(value)[0] - centre) / size

    def limits(self, keys: list[str], prob: float, progressbar: bool = False) -> Array:
        """For each quantity, its lower and upper limits, and whether both searches converged."""
        allowed = special.ndtri((1 + prob) / 2) ** 2 / 2
        found: dict[tuple[str, int], tuple[Array, bool]] = {}
        # The region need not be convex, and one row's search may pass beyond another's limit.
        searches = list(itertools.product(keys, (-1, 1)))
        for shown in (progressbar, False):
            for key, side in tracked(searches, "Profile intervals", shown):
                row = self.rows[self.position[key]]
                if np.isnan(row.values[0]) or row.values[0] == (row.lower, row.upper)[side > 0]:
                    continue
                quantity, _ = self._quantity(key)
                start = self._furthest(key, side, allowed)
                if (key, side) not in found:
                    start = self._start(quantity, side, start, allowed)
                elif side * (quantity(start)[0] - quantity(found[key, side][0])[0]) < 2e-3:
                    continue
                found[key, side] = self._extreme(quantity, side, start, allowed)
        table = np.ones((len(keys), 3))
        for (i, key), side in itertools.product(enumerate(keys), (-1, 1)):
            table[i, int(side > 0)] = self.rows[self.position[key]].values[0]
            if (key, side) in found:
                y, converged = found[key, side]
                table[i, int(side > 0)] = self._limit_at(key, side, y)
                table[i, 2] *= converged
        return table

    def _limit_at(self, key: str, side: int, y: Array) -> float:
        """The quantity at y, or the end of its range if only the search's own ends stopped it."""
        objective, w, row = self.objective, self._w(y), self.rows[self.position[key]]
        # A search may stop a rounding error short of the box.
        for end in (objective.lower, objective.upper):
            w = np.where(np.abs(w - end) < 1e-7, end, w)
        theta, ends, quantity = objective.on_bounds(w), objective.ends(w), self._quantity(key)[0]
        value = float(objective.values(theta, key)[0, 0])
        # A quantity that ceases to exist on a bound, as a ratio of variances does, has no limit.
        runs_on = np.isnan(value) or side * quantity(np.zeros(len(y)))[1] @ y > _FAR / 2
        for i in np.flatnonzero((theta != objective.ranges).all(axis=0) & (ends != 0)).tolist():
            if objective.keys[i] == key:
                runs_on |= ends[i] == side
            elif objective.warps[i] == "variance" and row.closed:
                if np.isfinite(row.upper):
                    # A correlation, which that variance takes to its bound.
                    step = np.where(np.arange(len(w)) == i, 0.1, 0.0)
                    less = objective.values(objective.on_bounds(w - step))[self.position[key], 0]
                    runs_on |= key not in objective.keys and side * (value - less) > 1e-9
                else:
                    runs_on |= side * value > 0 and self._rises_with(quantity, y, i, side)
        return (row.lower, row.upper)[side > 0] if runs_on else value

    def _rises_with(self, quantity: Function, y: Array, i: int, side: int) -> bool:
        """Whether the limit would go further if coordinate i could."""
        gain, cost = side * quantity(y)[1], self._drop(y)[1]
        inside = (y > self.box.lb + 1e-8) & (y < self.box.ub - 1e-8)
        price = gain[inside] @ cost[inside] / max(cost[inside] @ cost[inside], 1e-12)
        return bool(gain[i] - price * cost[i] > 0.01)

    def _furthest(self, key: str, side: int, allowed: float) -> Array:
        """Of the points visited so far within the region, the one furthest to that side."""
        if inside := [(y, drop) for y, drop in self._waiting if drop < allowed + _SLACK]:
            thetas = self.objective.theta(np.array([self._w(y) for y, _ in inside]))
            found = zip(inside, self.objective.values(thetas).T, strict=True)
            self._visited += [(y, drop, values) for (y, drop), values in found]
        self._waiting = []
        i, furthest, best = self.position[key], -np.inf, np.zeros(len(self.origin))
        for y, drop, values in self._visited:
            if drop < allowed + _SLACK and side * values[i] > furthest:
                furthest, best = side * values[i], y
        return best

    def _start(self, quantity: Function, side: int, known: Array, allowed: float) -> Array:
        """Where a quadratic likelihood would put the limit, unless a known point does better."""
        direction = side * quantity(np.zeros(len(known)))[1]
        start = np.clip(np.sqrt(2 * allowed) * direction, self.box.lb, self.box.ub)
        while self._drop(start)[0] > 4 * allowed:
            start = start / 2
        share = min(1.0, np.sqrt(allowed / max(self._drop(start)[0], 1e-12)))
        return known if side * (quantity(known)[0] - quantity(share * start)[0]) > 0 else start

    def _extreme(
        self, quantity: Function, side: int, start: Array, allowed: float
    ) -> tuple[Array, bool]:
        radius = np.sqrt(2 * allowed)
        best: list[Any] = [0.0, np.zeros(len(start))]

        def to_minimise(y: Array) -> tuple[float, Array]:
            value, slope = quantity(y)
            if np.isnan(value):
                return 1e6, np.zeros(len(y))
            self._waiting.append((y.copy(), self._drop(y)[0]))
            if side * value > best[0] and self._drop(y)[0] < allowed + _SLACK:
                best[:] = side * value, y.copy()
            return -side * radius * value, -side * radius * slope

        constraint = {
            "type": "ineq",
            "fun": lambda y: allowed - self._drop(y)[0],
            "jac": lambda y: -self._drop(y)[1],
        }
        # Far from the data the integrals are slow, so each round stays within reach of its start.
        reach = 2 * radius
        for attempt in range(12):
            before = best[0]
            near = optimize.Bounds(
                np.maximum(self.box.lb, start - reach), np.minimum(self.box.ub, start + reach)
            )
            found = _slsqp(to_minimise, start, near, constraint)
            to_minimise(found.x)
            held = np.abs(best[1] - start).max() > 0.99 * reach
            ended = found.success and not held and -found.fun / radius > best[0] - 1e-2
            # A fresh start that gets no further also shows that this is the extreme.
            if ended or (attempt > 0 and best[0] < before + 2e-3):
                return best[1], True
            start, reach = best[1], reach * (6 if held else 1)
        return best[1], False

    def deviance(self, key: str, target: float) -> float:
        """Twice the fall in the log-likelihood when the quantity is held at ``target``."""
        objective, row = self.objective, self.rows[self.position[key]]
        if (
            key in objective.keys
            and target == row.lower
            and objective.owners[objective.keys.index(key)].reported_range is None
        ):
            i = objective.keys.index(key)
            held = objective.maximise(self.optimum.w, held={i: objective.lower[i]})
            return max(2 * (self.optimum.value - held.value), 0.0)
        quantity, scale = self._quantity(key)
        goal = scale(target)
        constraint = {
            "type": "eq",
            "fun": lambda y: quantity(y)[0] - goal,
            "jac": lambda y: quantity(y)[1],
        }
        start = np.clip(
            np.clip(goal, -3, 3) * quantity(np.zeros(len(self.origin)))[1], self.box.lb, self.box.ub
        )
        found = _slsqp(self._drop, start, self.box, constraint)
        found = _slsqp(self._drop, found.x, self.box, constraint)
        return max(2 * found.fun, 0.0) if abs(quantity(found.x)[0] - goal) < 1e-2 else np.nan


def _slsqp(to_minimise: Function, start: Array, box: Any, constraint: dict[str, Any]) -> Any:
    options = {"ftol": 5e-4, "maxiter": 25}
    return optimize.minimize(
        to_minimise,
        start,
        jac=True,
        method="SLSQP",
        bounds=box,
        constraints=constraint,
        options=options,
    )
