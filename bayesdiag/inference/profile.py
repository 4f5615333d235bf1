"""Profile likelihood for any quantity: its extremes over the region that the data support."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from ..numerics.optimise import positive
from ..numerics.transforms import constrain_slope, unconstrain
from ..numerics.types import Array
from .surface import Peak, Surface

Function = Callable[[Array], tuple[float, Array]]
# This many standard errors out is as good as infinity.
_FAR = 1e4


class Profile:
    """Searches run in coordinates y that make the likelihood round, and keep its box a box."""

    def __init__(self, surface: Surface, peak: Peak, escape: Array | None = None) -> None:
        self.surface, self.peak, self.origin = surface, peak, peak.w
        self.rows = surface.quantities(surface.on_bounds(peak.w))
        self.position = {row.key: i for i, row in enumerate(self.rows)}
        curvature, slope = peak.curvature, peak.gradient
        if escape is not None:
            # The maximum is at infinity, where all is flat, so work from where the fall begins.
            self.origin = self._retreat(escape)
            curvature = surface.measured(
                Peak(self.origin, 0.0, slope, np.eye(len(slope)), True)
            ).curvature
        width = surface.upper - surface.lower
        floor = np.where(np.isfinite(width), 4 / width**2, 0.1 * surface.source.scaled)
        covariance = linalg.inv(positive(curvature) + np.diag(floor + slope**2))
        boxed = np.isfinite(surface.lower) | np.isfinite(surface.upper)
        sd = np.sqrt(np.diag(covariance))
        self.map = np.diag(sd)
        if (~boxed).any():
            cross = covariance[np.ix_(~boxed, boxed)]
            follow = np.linalg.solve(covariance[np.ix_(boxed, boxed)], cross.T).T
            rest = covariance[np.ix_(~boxed, ~boxed)] - follow @ cross.T
            self.map[np.ix_(~boxed, ~boxed)] = linalg.cholesky(positive(rest), lower=True)
            self.map[np.ix_(~boxed, boxed)] = follow * sd[boxed]
        self.box = optimize.Bounds(
            np.maximum((surface.lower - self.origin) / sd, -_FAR),
            np.minimum((surface.upper - self.origin) / sd, _FAR),
        )
        self.steps = 1e-4 * sd
        self._loglik = lru_cache(4)(lambda y: surface(self._w(np.array(y))))
        self._slopes = lru_cache(4)(lambda y: surface.slopes(self._w(np.array(y)), self.steps))
        self._found: dict[tuple[Any, ...], tuple[Array, bool]] = {}

    def _w(self, y: Array) -> Array:
        return np.clip(self.origin + self.map @ y, self.surface.lower, self.surface.upper)

    def _retreat(self, escape: Array) -> Array:
        def excess(t: float) -> float:
            return self.peak.value - self.surface(self.peak.w - t * escape)[0] - 0.5

        far = 1.0
        while excess(far) < 0 and far < 1e6:
            far *= 2
        return self.peak.w - optimize.brentq(excess, 0.0, far, xtol=1e-2) * escape

    def _drop(self, y: Array) -> tuple[float, Array]:
        """How far the log-likelihood is below its maximum."""
        value, gradient = self._loglik(tuple(y))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e6, y.copy()
        return self.peak.value - value, -gradient @ self.map

    def _quantity(self, key: str) -> tuple[Function, Callable[[float], float]]:
        """The quantity on a scale that is about linear in y with slope 1, and the map to it."""
        i = self.position[key]
        row = self.rows[i]
        ends = (-np.inf, np.inf) if row.closed else (row.lower, row.upper)
        coordinate = self.surface.keys.index(key) if key in self.surface.keys else None
        if coordinate is not None and self.surface.owners[coordinate].warp == "variance":
            unit = self.surface.owners[coordinate].unit

            def link(value: float) -> tuple[float, float]:
                return np.log1p((value / unit) ** 2), 2 * value / (unit**2 + value**2)
        else:

            def link(value: float) -> tuple[float, float]:
                value = np.clip(value, ends[0] + 1e-300, min(ends[1] - 1e-16, 1e300))
                return float(unconstrain(value, *ends)), 1 / float(constrain_slope(value, *ends))

        def linked(y: Array) -> tuple[float, Array]:
            values, slopes = self._slopes(tuple(y))
            value, slope = link(values[i])
            return value, np.nan_to_num(slope * slopes[i], posinf=0.0, neginf=0.0) @ self.map

        centre, slope = linked(np.zeros(len(self.origin)))
        size = max(
            float(np.linalg.norm(slope)),
            1e-3 if row.closed and self.surface.source.scaled else 1e-12,
        )

        def scaled(y: Array) -> tuple[float, Array]:
            value, slope = linked(y)
            return (value - centre) / size, slope / size

        return scaled, lambda value: (link(value)[0] - centre) / size

    def limit(self, key: str, side: int, prob: float) -> tuple[float, bool]:
        """The lower (side -1) or upper (1) limit, and whether the search for it converged."""
        allowed = special.ndtri((1 + prob) / 2) ** 2 / 2
        quantity, _ = self._quantity(key)
        direction = side * quantity(np.zeros(len(self.origin)))[1]
        # A rho that the measures merely repeat need not be searched twice.
        name = (
            prob,
            *np.round(direction, 7),
            round(float(self.rows[self.position[key]].values[0]), 9),
        )
        if name not in self._found:
            self._found[name] = self._extreme(quantity, side, direction, allowed)
        y, converged = self._found[name]
        w, row = self._w(y), self.rows[self.position[key]]
        value = float(self.surface.values(self.surface.on_bounds(w))[self.position[key], 0])
        # At an end of the search that is no bound of the range, the interval runs on.
        open_ended = (self.surface.on_bounds(w) != self.surface.ranges).all(axis=0) & (
            self.surface.ends(w) != 0
        )
        for i in np.flatnonzero(open_ended).tolist():
            owner, own = self.surface.owners[i], self.surface.keys[i] == key
            scales = (
                owner.warp == "variance" and row.closed and np.isinf(row.upper) and side * value > 0
            )
            if (own and self.surface.ends(w)[i] == side) or (
                scales and self._rises_with(quantity, y, i, side)
            ):
                value = row.upper if side > 0 else row.lower
        if direction @ y > _FAR / 2:
            value = row.upper if side > 0 else row.lower
        return value, converged

    def _rises_with(self, quantity: Function, y: Array, i: int, side: int) -> bool:
        """Whether the limit would go further if coordinate i could."""
        gain, cost = side * quantity(y)[1], self._drop(y)[1]
        inside = (y > self.box.lb + 1e-8) & (y < self.box.ub - 1e-8)
        price = gain[inside] @ cost[inside] / max(cost[inside] @ cost[inside], 1e-12)
        return bool(gain[i] - price * cost[i] > 0.01)

    def _extreme(
        self, quantity: Function, side: int, direction: Array, allowed: float
    ) -> tuple[Array, bool]:
        radius = np.sqrt(2 * allowed)
        best: list[Any] = [-np.inf, np.zeros(len(direction))]

        def objective(y: Array) -> tuple[float, Array]:
            value, slope = quantity(y)
            if np.isnan(value):
                return 1e6, np.zeros(len(y))
            if side * value > best[0] and self._drop(y)[0] < allowed + 2e-3:
                best[:] = side * value, y.copy()
            return -side * radius * value, -side * radius * slope

        constraint = {
            "type": "ineq",
            "fun": lambda y: allowed - self._drop(y)[0],
            "jac": lambda y: -self._drop(y)[1],
        }
        start = np.clip(radius * direction, self.box.lb, self.box.ub)
        while self._drop(start)[0] > 4 * allowed:
            start = start / 2
        for _ in range(4):
            before = best[0]
            found = _slsqp(objective, start, self.box, constraint)
            objective(found.x)
            # A fresh start that gets no further also shows that this is the extreme.
            if (found.success and -found.fun / radius > best[0] - 1e-2) or best[0] < before + 2e-3:
                return best[1], bool(np.isfinite(best[0]))
            start = best[1]
        return best[1], False

    def deviance(self, key: str, target: float) -> float:
        """Twice the fall in the log-likelihood when the quantity is held at ``target``."""
        surface, row = self.surface, self.rows[self.position[key]]
        if (
            key in surface.keys
            and target == row.lower
            and surface.owners[surface.keys.index(key)].shown_range is None
        ):
            i = surface.keys.index(key)
            held = surface.climb(self.peak.w, held={i: surface.lower[i]})
            return max(2 * (self.peak.value - held.value), 0.0)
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


def _slsqp(objective: Function, start: Array, box: Any, constraint: dict[str, Any]) -> Any:
    options = {"ftol": 1e-4, "maxiter": 60}
    return optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=box,
        constraints=constraint,
        options=options,
    )
