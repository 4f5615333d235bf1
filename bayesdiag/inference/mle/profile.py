"""Profile likelihood for any quantity: its extremes over the region that the data support.

With drop(w) = max log L - log L(w) and z = Phi^-1((1 + prob) / 2), for a quantity g::

    limits       min and max of g(w)  subject to  drop(w) <= z^2 / 2
    deviance(t)  2 min drop(w)        subject to  g(w) = t

So g need not be a parameter. Newton's method finds most limits, and SLSQP does the rest.
"""

import itertools
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ...core.space import Quantity
from ...numerics.optimise import Function, positive_definite
from ...numerics.transforms import constrain_slope, unconstrain
from ...numerics.types import Array
from ..progress import tracked
from .endpoint import Point, newton_endpoint, step_from
from .objective import Objective, Optimum, recession_direction

# A row and a side; and where each such search ended, with whether it settled.
Search = tuple[str, int]
Ends = dict[Search, tuple[Array, bool]]
# This many standard errors out is as good as infinity.
_FAR = 1e4
# A search ends a little outside the region as often as inside it.
_OVERSHOOT = 2e-3
# Two searches are alike if their first guesses are this near, as a squared distance over the drop.
_ALIKE = 0.5
# With a curvature above this in some direction of y, SLSQP may stop short and report success.
_STIFF = 300


class _Solved(NamedTuple):
    """A search by Newton's method: where a quadratic likelihood would end it, and its end."""

    guess: Array
    y: Array
    point: Point


class Profile:
    """Searches run in coordinates y that make the likelihood round, and keep its box a box::

        w = origin + map @ y

    A bounded coordinate is only divided by its standard error. The others follow their regression
    on the bounded ones, with whitened residuals.

    ``_visited`` holds y, the drop and all the quantities at each point that a search has tried.
    Quantities are computed many points at a time, so the latest are in ``_waiting`` without them.
    """

    def __init__(
        self, objective: Objective, optimum: Optimum, coarser: Objective | None = None
    ) -> None:
        """``coarser`` is the same likelihood by cheaper integrals, which may serve for limits."""
        self.coarser = coarser
        self.objective, self.optimum, self.origin = objective, optimum, optimum.w
        self.rows = {row.key: row for row in objective.quantities(objective.on_bounds(optimum.w))}
        self.position = {key: i for i, key in enumerate(self.rows)}
        curvature, slope = optimum.curvature, optimum.gradient
        if (recession := recession_direction(objective, optimum)) is not None:
            # The maximum is at infinity, where all is flat, so work from where the fall begins.
            self.origin = self._retreat(recession)
            at_origin = Optimum(self.origin, 0.0, slope, np.eye(len(slope)), True)
            curvature = objective.with_hessian(at_origin).curvature
        width = objective.upper - objective.lower
        # Along a ridge only this sets the scale, and a dispersion's box is millions of units wide.
        floor = np.maximum(4 / width**2, 0.1 if objective.scaled else 0.0)
        precision = positive_definite(curvature) + np.diag(floor + slope**2)
        covariance = linalg.inv(widened := self._widen_at_cusps(precision))
        boxed, sd = objective.bounded, np.sqrt(np.diag(covariance))
        self.map = np.diag(sd)
        if (~boxed).any():
            cross = covariance[np.ix_(~boxed, boxed)]
            follow = np.linalg.solve(covariance[np.ix_(boxed, boxed)], cross.T).T
            rest = covariance[np.ix_(~boxed, ~boxed)] - follow @ cross.T
            self.map[np.ix_(~boxed, ~boxed)] = linalg.cholesky(positive_definite(rest), lower=True)
            self.map[np.ix_(~boxed, boxed)] = follow * sd[boxed]
        # Bounded coordinates are not whitened, so the region may still be a thin, slanting slab.
        stiffness, axes = linalg.eigh(self.map.T @ widened @ self.map)
        thin = stiffness[-1] > _STIFF
        self._rounding = axes / np.sqrt(np.maximum(stiffness, 1.0)) if thin else None
        self.box = np.clip(([objective.lower, objective.upper] - self.origin) / sd, -_FAR, _FAR)
        self._fall = self._working = self._fall_of(objective, optimum.value)
        self._steps, zero = 1e-4 * sd, np.zeros(len(sd))
        self._at_origin = objective.slopes(self._w(zero), self._steps)
        self._slopes = lru_cache(4096)(self._slopes_of)
        # Newton's method needs a maximum that is finite, and on no ridge or cusp.
        self._top: Point | None = None
        smooth = np.array_equal(widened, precision) and not objective.covariance(optimum)[1].size
        if recession is None and smooth:
            metric = self.map.T @ positive_definite(curvature) @ self.map
            self._top = Point(zero, 0.0, -slope @ self.map, metric + 1e-3 * np.eye(len(sd)))
        self._visited: tuple[Array, ...] = tuple(
            np.zeros((0, *shape)) for shape in ([len(sd)], [], [len(self.rows)])
        )
        self._waiting: list[tuple[Array, float]] = []
        self._quantity = cache(self._scaled)

    def _widen_at_cusps(self, precision: Array) -> Array:
        """Widen any coordinate on a bound that can move much further than its curvature says.

        At a variance of 0 a covariance has a cusp, whose curvature would pin the searches there.
        """
        objective, widened = self.objective, np.ones(len(precision))
        inwards = (self.origin <= objective.lower + 1e-10) & objective.is_variance
        floor = objective(self.origin)[0] - 0.5 if inwards.any() else 0.0
        for i in np.flatnonzero(inwards):
            step = np.where(np.arange(len(widened)) == i, 8 * precision[i, i] ** -0.5, 0.0)
            while step[i] < 1 and objective(self.origin + step)[0] > floor:
                widened[i], step = 8 * widened[i], 8 * step
        return precision / np.outer(widened, widened)

    def _slopes_of(self, y: tuple[float, ...], key: str) -> tuple[float, Array]:
        """The quantity, and its gradient in w."""
        if any(y):
            (values, slopes), i = self.objective.slopes(self._w(y), self._steps, key), 0
        else:
            (values, slopes), i = self._at_origin, self.position[key]
        return values[i], slopes[i]

    def _w(self, y: Array | tuple[float, ...]) -> Array:
        return np.clip(self.origin + self.map @ y, self.objective.lower, self.objective.upper)

    def _retreat(self, recession: Array) -> Array:
        """The point back along the direction of recession at which the drop is 0.5."""

        def excess(t: float) -> float:
            return self.optimum.value - self.objective(self.optimum.w - t * recession)[0] - 0.5

        far = 1.0
        while excess(far) < 0 and far < 1e6:
            far *= 2
        return self.optimum.w - optimize.brentq(excess, 0.0, far, xtol=1e-2) * recession

    def _fall_of(self, objective: Objective, peak: float) -> Callable[..., tuple[float, Array]]:
        @lru_cache(4)
        def fall(y: tuple[float, ...]) -> tuple[float, Array]:
            value, gradient = objective(self._w(y))
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e6, np.array(y)
            return peak - value, -gradient @ self.map

        return fall

    def _drop(self, y: Array) -> tuple[float, Array]:
        """How far the log-likelihood is below its maximum."""
        drop, slope = self._fall(tuple(y))
        return drop, slope.copy()

    def _scaled(self, key: str) -> tuple[Function, Callable[[float], float]]:
        """The quantity on a scale that is about linear in y with slope 1, and the map to it."""
        objective, row = self.objective, self.rows[key]
        ends = (-np.inf, np.inf) if row.closed else (row.lower, row.upper)
        i = objective.keys.index(key) if key in objective.keys else None

        def link(value: float) -> tuple[float, float]:
            if i is not None and objective.is_variance[i]:
                unit = objective.basis[i, i]
                return np.log1p((value / unit) ** 2), 2 * value / (unit**2 + value**2)
            if i is not None and objective.transform_names[i] == "sine":
                return np.sin(np.pi / 2 * value), np.pi / 2 * np.cos(np.pi / 2 * value)
            value = np.clip(value, ends[0] + 1e-300, min(ends[1] - 1e-16, 1e300))
            return float(unconstrain(value, *ends)), 1 / float(constrain_slope(value, *ends))

        def linked(y: Array) -> tuple[float, Array]:
            raw, slopes = self._slopes(tuple(y), key)
            value, slope = link(raw)
            slopes = slope * slopes
            return value, np.where(np.isfinite(slopes), slopes, 0.0) @ self.map

        centre, slope = linked(np.zeros(len(self.origin)))
        size = max(float(np.linalg.norm(slope)), 1e-3 if row.closed and objective.scaled else 1e-12)

        def scaled(y: Array) -> tuple[float, Array]:
            value, slope = linked(y)
            return (value - centre) / size, slope / size

        return scaled, lambda value: (link(value)[0] - centre) / size

    def limits(self, keys: list[str], prob: float, progressbar: bool = False) -> Array:
        """For each quantity, its two limits and whether both searches converged: shape (keys, 3).

        There are two passes, as the region need not be convex, and one row's search may pass beyond
        another's limit.
        """
        max_drop = special.ndtri((1 + prob) / 2) ** 2 / 2
        searches = [
            (key, side)
            for key, side in itertools.product(keys, (-1, 1))
            if not np.isnan(at := self.rows[key].values[0]) and at != _end(self.rows[key], side)
        ]
        solved: list[_Solved] = []
        try:
            extremes = self._try_coarser(searches, max_drop, solved)
            for search in tracked(searches, "Profile intervals", progressbar):
                if search not in extremes:
                    extremes[search] = self._search(*search, max_drop, solved)
            reached = self._values_at([extremes[search][0] for search in searches])
            for (key, side), values in zip(searches, reached, strict=True):
                quantity, scale = self._quantity(key)
                start, furthest = self._furthest(key, side, max_drop)
                if side * (scale(furthest) - scale(values[self.position[key]])) >= 2e-3:
                    extremes[key, side] = self._extreme(quantity, side, start, max_drop)
        finally:
            self._fall = self._working
        return self._table(keys, extremes)

    def _try_coarser(self, searches: list[Search], max_drop: float, solved: list[_Solved]) -> Ends:
        """Go over to the coarser integrals if they are right at both limits of every parameter.

        Those points span the region. They are returned, unless one of them shows an error.
        """
        spanning = [search for search in searches if search[0] in self.objective.keys]
        if self.coarser is None or not set(self.objective.keys) <= {key for key, _ in searches}:
            return {}
        before, extremes = (self._visited, list(self._waiting)), {}
        self._fall = self._fall_of(self.coarser, self.coarser(self.optimum.w)[0])
        # The standard deviations' upper limits come first, as the integrals are hardest there.
        hard = np.array(self.objective.keys)[self.objective.is_variance].tolist()
        for search in sorted(spanning, key=lambda s: s[0] not in hard or s[1] < 0):
            y, _ = extremes[search] = self._search(*search, max_drop, solved)
            if not abs(self._working(tuple(y))[0] - self._drop(y)[0]) < _OVERSHOOT / 2:
                self._fall, (self._visited, self._waiting) = self._working, before
                solved.clear()
                return {}
        return extremes

    def _search(
        self, key: str, side: int, max_drop: float, solved: list[_Solved]
    ) -> tuple[Array, bool]:
        if (y := self._by_newton(key, side, max_drop, solved)) is not None:
            return y, True
        quantity = self._quantity(key)[0]
        start = self._start(quantity, side, self._furthest(key, side, max_drop)[0], max_drop)
        return self._extreme(quantity, side, start, max_drop)

    def _values_at(self, points: list[Array]) -> Array:
        """All the quantities, with a row for each point."""
        if not points:
            return np.zeros((0, len(self.rows)))
        return self.objective.values(self.objective.theta(np.array(list(map(self._w, points))))).T

    def _by_newton(
        self, key: str, side: int, max_drop: float, solved: list[_Solved]
    ) -> Array | None:
        """The extreme, from that of a like row if one is ``solved``, to which this one is added.

        A row that is a monotone function of another thus costs no value of the likelihood.
        """
        if self._top is None:
            return None
        quantity = self._quantity(key)[0]

        def gain(y: Array) -> tuple[float, Array]:
            value, slope = quantity(y)
            return side * value, side * slope

        def drop(y: Array) -> tuple[float, Array]:
            self._waiting.append((y, self._drop(y)[0]))
            return self._drop(y)

        point, aim = self._top, None
        if (first := step_from(point, gain(point.y)[1], max_drop, self.box)) is None:
            return None
        guess = first[0]
        if solved:
            guesses = np.array([each.guess for each in solved])
            same, opposite = (
                (((d := guesses - s * guess) @ point.metric) * d).sum(axis=1) for s in (1, -1)
            )
            if same.min() < _ALIKE * max_drop:
                point = solved[same.argmin()].point
            elif opposite.min() < _ALIKE * max_drop:
                # To second order, skewness moves both ends of an interval the same way.
                other = solved[opposite.argmin()]
                aim = np.clip(guess + other.y - other.guess, *self.box)
        if (solution := newton_endpoint(drop, gain, point, max_drop, self.box, aim)) is None:
            return None
        end, last_point = solution
        solved.append(_Solved(guess, end, last_point))
        self._waiting.append((end, max_drop))
        return end

    def _table(self, keys: list[str], extremes: Ends) -> Array:
        objective = self.objective
        table = np.array([[self.rows[key].values[0]] * 2 + [1.0] for key in keys])
        if not extremes:
            return table
        points = reached = np.array([self._w(y) for y, _ in extremes.values()])
        # A search may stop a rounding error short of the box.
        for end in (objective.lower, objective.upper):
            points = np.where(np.abs(points - end) < 1e-7, end, points)
        values = self._values_on_bounds(points, reached)
        for i, ((key, side), (y, converged)) in enumerate(extremes.items()):
            value, row = float(values[self.position[key], i]), keys.index(key)
            table[row, 1 if side > 0 else 0] = self._limit_at(key, side, y, points[i], value)
            table[row, 2] *= converged
        return table

    def _values_on_bounds(self, points: Array, reached: Array) -> Array:
        """The quantities, (rows, points), with each parameter put on any bound that it has reached.

        But the last 1e-6 of a correlation can be much of the variance of two close readings'
        difference. A row that it moves, and not to an end of its range, stays as ``reached``.
        """
        objective, rows = self.objective, self.rows.values()
        theta = objective.on_bounds(points)
        values = objective.values(theta)
        correlations = [owner.role == "correlation" for owner in objective.owners]
        searched = np.where(correlations, objective.theta(reached), theta)
        if np.array_equal(searched, theta):
            return values
        as_reached = objective.values(searched)
        estimate, *ends = np.array([[r.values[0], r.lower, r.upper] for r in rows]).T[..., None]
        with np.errstate(invalid="ignore"):
            moved = np.abs(values - as_reached) > 1e-3 * np.abs(as_reached - estimate)
        return np.where(moved & ~np.isclose(values, ends, 0, 1e-9).any(axis=0), as_reached, values)

    def _limit_at(self, key: str, side: int, y: Array, w: Array, value: float) -> float:
        """The quantity's value, or the end of its range if only the search's ends stopped it."""
        objective, row = self.objective, self.rows[key]
        theta, ends, quantity = objective.on_bounds(w), objective.ends(w), self._quantity(key)[0]
        # A quantity that ceases to exist on a bound, as a ratio of variances does, has no limit.
        runs_on = np.isnan(value) or side * quantity(np.zeros(len(y)))[1] @ y > _FAR / 2
        for i in np.flatnonzero((theta != objective.ranges).all(axis=0) & (ends != 0)).tolist():
            if objective.keys[i] == key:
                runs_on |= ends[i] == side
            elif objective.is_variance[i] and row.closed:
                if np.isfinite(row.upper):
                    # A correlation, which that variance takes to its bound.
                    step = np.where(np.arange(len(w)) == i, 0.1, 0.0)
                    less = objective.values(objective.on_bounds(w - step))[self.position[key], 0]
                    runs_on |= key not in objective.keys and side * (value - less) > 1e-9
                else:
                    runs_on |= side * value > 0 and self._rises_with(quantity, y, i, side)
        return _end(row, side) if runs_on else value

    def _rises_with(self, quantity: Function, y: Array, i: int, side: int) -> bool:
        """Whether the limit would go further if coordinate i could."""
        gain, cost = side * quantity(y)[1], self._drop(y)[1]
        inside = (y > self.box[0] + 1e-8) & (y < self.box[1] - 1e-8)
        multiplier = gain[inside] @ cost[inside] / max(cost[inside] @ cost[inside], 1e-12)
        return bool(gain[i] - multiplier * cost[i] > 0.01)

    def _furthest(self, key: str, side: int, max_drop: float) -> tuple[Array, float]:
        """Of the points visited within the region, the one furthest to that side, and its value."""
        if inside := [(y, drop) for y, drop in self._waiting if drop < max_drop + _OVERSHOOT]:
            points, drops = map(list, zip(*inside, strict=True))
            more = np.array(points), np.array(drops), self._values_at(points)
            self._visited = tuple(map(np.concatenate, zip(self._visited, more, strict=True)))
        self._waiting = []
        ys, falls, values = self._visited
        reach = side * values[:, self.position[key]]
        if not (usable := np.flatnonzero((falls < max_drop + _OVERSHOOT) & (reach > -np.inf))).size:
            return np.zeros(len(self.origin)), self.rows[key].values[0]
        best = usable[reach[usable].argmax()]
        return ys[best], side * reach[best]

    def _start(self, quantity: Function, side: int, known: Array, max_drop: float) -> Array:
        """Where a quadratic likelihood would put the limit, unless a known point does better."""
        direction = side * quantity(np.zeros(len(known)))[1]
        start = np.clip(np.sqrt(2 * max_drop) * direction, *self.box)
        while self._drop(start)[0] > 4 * max_drop:
            start = start / 2
        share = min(1.0, np.sqrt(max_drop / max(self._drop(start)[0], 1e-12)))
        return known if side * (quantity(known)[0] - quantity(share * start)[0]) > 0 else start

    def _extreme(
        self, quantity: Function, side: int, start: Array, max_drop: float
    ) -> tuple[Array, bool]:
        """The y in the region that takes the quantity furthest, and whether the search settled.

        Far from the data the integrals are slow, so each round stays within reach of its start.
        """
        radius = np.sqrt(2 * max_drop)
        best_value, best_y = 0.0, np.zeros(len(start))

        def to_minimise(y: Array) -> tuple[float, Array]:
            nonlocal best_value, best_y
            value, slope = quantity(y)
            if np.isnan(value):
                return 1e6, np.zeros(len(y))
            self._waiting.append((y.copy(), self._drop(y)[0]))
            if side * value > best_value and self._drop(y)[0] < max_drop + _OVERSHOOT:
                best_value, best_y = side * value, y.copy()
            return -side * radius * value, -side * radius * slope

        def spare(y: Array) -> tuple[float, Array]:
            drop, slope = self._drop(y)
            return max_drop - drop, -slope

        reach = 2 * radius
        for attempt in range(12):
            before = best_value
            near = np.maximum(self.box[0], start - reach), np.minimum(self.box[1], start + reach)
            solution = _slsqp(to_minimise, start, near, "ineq", spare)
            to_minimise(solution.x)
            if self._rounding is not None:
                solution = _rounded_slsqp(to_minimise, best_y, near, spare, self._rounding)
                to_minimise(solution.x)
            held = np.abs(best_y - start).max() > 0.99 * reach
            ended = solution.success and not held and -solution.fun / radius > best_value - 1e-2
            # A fresh start that gets no further also shows that this is the extreme.
            if ended or (attempt > 0 and best_value < before + 2e-3):
                return best_y, True
            start, reach = best_y, reach * (6 if held else 1)
        return best_y, False

    def deviance(self, key: str, target: float) -> float:
        """Twice the fall in the log-likelihood when the quantity is held at ``target``."""
        objective, row = self.objective, self.rows[key]
        i = objective.keys.index(key) if key in objective.keys else None
        if i is not None and target == row.lower and objective.owners[i].reported_range is None:
            held = objective.maximise(self.optimum.w, held={i: objective.lower[i]})
            return max(2 * (self.optimum.value - held.value), 0.0)
        quantity, scale = self._quantity(key)
        goal = scale(target)

        def gap(y: Array) -> tuple[float, Array]:
            value, slope = quantity(y)
            return value - goal, slope

        start = np.clip(np.clip(goal, -3, 3) * quantity(np.zeros(len(self.origin)))[1], *self.box)
        solution = _slsqp(self._drop, start, self.box, "eq", gap)
        solution = _slsqp(self._drop, solution.x, self.box, "eq", gap)
        return max(2 * solution.fun, 0.0) if abs(gap(solution.x)[0]) < 1e-2 else np.nan


def _end(row: Quantity, side: int) -> float:
    return row.upper if side > 0 else row.lower


def _slsqp(f: Function, start: Array, box: Any, kind: str, g: Function) -> Any:
    """Minimise f within the box, subject to g = 0 (``kind`` "eq") or g >= 0 ("ineq")."""
    constraint = {"type": kind, "fun": lambda y: g(y)[0], "jac": lambda y: g(y)[1]}
    bounds, options = optimize.Bounds(*box), {"ftol": 5e-4, "maxiter": 25}
    return optimize.minimize(
        f, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraint, options=options
    )


def _rounded_slsqp(f: Function, start: Array, box: Any, g: Function, rounding: Array) -> Any:
    """Minimise f subject to g >= 0, over u in y = start + rounding @ u. The box then slants."""
    size = max(float(np.linalg.norm(f(start)[1] @ rounding)) / 2, 1e-6)

    def in_u(function: Function, unit: float, u: Array) -> tuple[float, Array]:
        value, slope = function(np.clip(start + rounding @ u, *box))
        return value / unit, slope @ rounding / unit

    constraints = [
        {"type": "ineq", "fun": lambda u: in_u(g, 1, u)[0], "jac": lambda u: in_u(g, 1, u)[1]},
        optimize.LinearConstraint(rounding, box[0] - start, box[1] - start),
    ]
    solution = optimize.minimize(
        partial(in_u, f, size),
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        constraints=constraints,
        # A thin region bends, so progress along it can be slow.
        options={"ftol": 2e-5, "maxiter": 50},
    )
    solution.x, solution.fun = np.clip(start + rounding @ solution.x, *box), size * solution.fun
    return solution
