"""A log-likelihood on the scale that optimisers search, and its maximum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from ...core.likelihood import LogLik
from ...core.model import ParametricModel
from ...core.space import Quantity
from ...numerics import optimise
from ...numerics.types import Array
from .search_transforms import TRANSFORMS

# A search stops this far short of a corner, where the slope is still that of its own side.
_CORNER = 1e-9
# In units, this curvature means a standard error wider than any plausible range.
_FLAT = 0.02


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. ``curvature`` is minus the Hessian in w, or an estimate of it."""

    w: Array
    value: float
    gradient: Array
    curvature: Array
    converged: bool


class Objective:
    """The log-likelihood in the search coordinates w, of shape (p,), as is theta::

        theta = basis @ backward(w)

    ``basis`` holds the parameters' scales, and ``backward`` applies each element's transform from
    ``TRANSFORMS``. A likelihood has no slope in a standard deviation at 0, so an optimiser could
    neither tell that a maximum lies there nor leave. In the variance it can do both.

    ``lower`` and ``upper`` bound w. ``search_bounds`` and ``ranges``, of shape (2, p), bound theta:
    the first is the part of the second that is searched.
    """

    def __init__(self, model: ParametricModel, loglik: LogLik) -> None:
        # Where the searches from the model's other starts ended.
        self.other_optima: list[Optimum] = []
        self.model, self.loglik, self.scaled = model, loglik, model.space.scaled
        parameters = model.space.parameters
        blocks = [
            p.scale if np.ndim(p.scale) == 2 else p.scale * np.eye(p.size) for p in parameters
        ]
        self.basis = linalg.block_diag(*blocks)
        self.owners = [p for p in parameters for _ in range(p.size)]
        self.keys = [key for p in parameters for key in p.keys]
        names = np.concatenate([np.broadcast_to(p.search_transform, p.size) for p in parameters])
        self.is_variance, self.transform_names = names == "variance", names
        self._transforms = [(t, names == name) for name, t in TRANSFORMS.items() if name in names]
        self._kinked = np.concatenate([np.zeros(p.size, bool) | p.kinked for p in parameters])
        self.search_bounds = model.space.search_bounds
        self.ranges = np.hstack([p.by_element((p.lower, p.upper)) for p in parameters])
        ends = self._forward(self.search_bounds / np.abs(np.diag(self.basis)))
        self.lower, self.upper = ends.min(axis=0), ends.max(axis=0)
        self.start = self.w(model.space.start)
        self.bounded = np.isfinite(self.lower) | np.isfinite(self.upper)

    @classmethod
    def at_level(cls, model: ParametricModel, level: int) -> Self:
        """The marginal likelihood, at one level of accuracy."""
        return cls(model, model.likelihood.marginal_loglik(level))

    def _forward(self, scaled: Array) -> Array:
        w = np.array(scaled, dtype=float)
        with np.errstate(divide="ignore"):
            for transform, where in self._transforms:
                w[..., where] = transform.forward(w[..., where])
        return w

    def w(self, theta: Array) -> Array:
        """The inverse of ``theta``, moved inside the search bounds."""
        return np.clip(self._forward(np.linalg.solve(self.basis, theta)), self.lower, self.upper)

    def theta(self, w: Array) -> Array:
        """Theta, for one point or for rows of points."""
        scaled = np.array(w, dtype=float)
        for transform, where in self._transforms:
            scaled[..., where] = transform.backward(scaled[..., where])
        return scaled @ self.basis.T

    def jacobian(self, w: Array) -> Array:
        """The derivative of theta in w."""
        slopes = np.ones(len(w))
        for transform, where in self._transforms:
            slopes[where] = transform.slope(w[where])
        return self.basis * slopes

    def __call__(self, w: Array) -> tuple[float, Array]:
        evaluation = self.loglik(self.theta(w))
        return evaluation.value, evaluation.gradient @ self.jacobian(w)

    def ends(self, w: Array) -> Array:
        """-1 where theta is at the lower end of its search, 1 at the upper, and otherwise 0."""
        side = (w >= self.upper - 1e-10).astype(int) - (w <= self.lower + 1e-10)
        return np.where(self.transform_names == "inverse", -side, side)

    def describe_bound(self, i: int | np.integer, end: int) -> tuple[str, str]:
        """For a warning: the name of that end of element i, and a clause on what it means."""
        reason = self.owners[i].bound_reasons[int(end > 0)]
        return "upper" if end > 0 else "lower", f": {reason}" if reason else ""

    def corners(self, w: Array) -> Array:
        """Where theta is at a corner of the likelihood."""
        return self._kinked & (np.abs(w) < 2 * _CORNER)

    def _piece(self, w: Array) -> Array:
        """The box around w in which the likelihood is smooth."""
        lower = np.where(self._kinked & (w >= 0), _CORNER, self.lower)
        return np.array([lower, np.where(self._kinked & (w < 0), -_CORNER, self.upper)])

    def on_bounds(self, w: Array) -> Array:
        """Theta, moved onto its range's bound wherever the search stops just short of that."""
        theta, ends = self.theta(w), self.ends(w)
        close = np.abs(self.search_bounds - np.where(np.isfinite(self.ranges), self.ranges, np.nan))
        snaps = (close < 1e-6) | (self.is_variance & (close < 2e-3 * np.abs(np.diag(self.basis))))
        for side, end in enumerate((-1, 1)):
            theta = np.where((ends == end) & snaps[side], self.ranges[side], theta)
        return np.where(self.corners(w), 0.0, theta)

    @cached_property
    def parameter_keys(self) -> list[str]:
        """The parameters' rows in a summary, which for a simplex are not the elements of theta."""
        params = self.model.space.params(self.theta(self.start)[None])
        return [row.key for row in self.model.space.rows(params)]

    def quantities(self, theta: Array) -> list[Quantity]:
        return self.model.quantities(self.model.params_at(theta))

    def values(self, theta: Array, key: str | None = None) -> Array:
        """The quantities as an array, with a row for each, or for the one that is named."""
        if key is not None:
            return self.model.quantity(self.model.params_at(theta), key)[None]
        return np.array([row.values for row in self.quantities(theta)])

    def slopes(self, w: Array, steps: Array, key: str | None = None) -> tuple[Array, Array]:
        """The quantities at w, shape (rows,), and central differences of them, (rows, p)."""
        high = np.minimum(w + np.diag(steps), self.upper)
        low = np.maximum(w - np.diag(steps), self.lower)
        values = self.values(self.theta(np.vstack([w, high, low])), key)
        above, below = np.hsplit(values[:, 1:], 2)
        with np.errstate(invalid="ignore"):
            return values[:, 0], (above - below) / np.diag(high - low)

    def maximise(
        self,
        start: Array | None = None,
        metric: Array | None = None,
        tolerance: float = 1e-9,
        held: dict[int, float] | None = None,
    ) -> Optimum:
        """The maximum, with the coordinates in ``held`` fixed. ``metric`` guesses its curvature."""
        start = self.start if start is None else start
        error = self.model.likelihood.loglik_tolerance
        for _ in range(1 + 2 * self._kinked.sum()):
            box = self._piece(start)
            for i, value in (held or {}).items():
                box[:, i] = value
            best = optimise.maximise(self, start, box[0], box[1], metric, tolerance, error)
            # Go on past each corner beyond which the likelihood rises.
            start = np.where(self.corners(best.x), -best.x, best.x)
            if not self.corners(start).any():
                break
            rising = self.corners(start) & (self(start)[1] * np.sign(start) > 1e-4)
            if not rising.any():
                break
            start, metric = np.where(rising, start, best.x), best.metric
        return Optimum(best.x, best.value, best.gradient, best.metric, best.converged)

    def steps(self, optimum: Optimum) -> Array:
        """Steps for differences: small beside each standard error, and beside 1 if it has units."""
        steps = 1e-3 / np.sqrt(np.maximum(np.abs(np.diag(optimum.curvature)), 1e-12))
        if self.scaled:
            return np.clip(10 * steps, 1e-5, 1e-3)
        return np.minimum(steps, 1e-4 * (1 + np.abs(optimum.w)))

    def with_hessian(self, optimum: Optimum) -> Optimum:
        """The optimum with its curvature computed, and not merely estimated on the way up.

        A bound that moves with other parameters has corners, and a maximum may lie on one.
        Differences across it can show a saddle, so they are then taken on one side of it.
        """
        steps, box, inside = self.steps(optimum), self._piece(optimum.w), self.ends(optimum.w) == 0
        curvature = optimise.curvature(self, optimum.w, steps, *box)
        pressed = any(self.owners[i].dependent_bounds for i in np.flatnonzero(~inside))
        suspect = pressed and inside.any() and np.isfinite(curvature).all()
        if suspect and linalg.eigvalsh(curvature[np.ix_(inside, inside)])[0] < -_FLAT:
            aside = optimum.w + 5 * steps * inside * np.sqrt(np.arange(2, len(steps) + 2))
            curvature = optimise.curvature(self, np.clip(aside, *box), steps, *box)
        return replace(optimum, curvature=curvature)

    def covariance(self, optimum: Optimum) -> tuple[Array, Array]:
        """The covariance of w given its active bounds, (p, p), and the flat directions, (p, k).

        With eigenvalues d_i and vectors v_i of the free coordinates' curvature, the covariance is
        the sum of v_i v_i' / d_i over those that are not flat.
        """
        size = len(optimum.w)
        covariance, flat = np.zeros((size, size)), np.zeros((size, 0))
        interior = (self.ends(optimum.w) == 0) & ~self.corners(optimum.w)
        # A ridge may end at a bound, where nothing then pushes against that bound.
        for free in (interior | (np.abs(optimum.gradient) < 1e-3), interior):
            if not free.any():
                continue
            matrix = optimum.curvature[np.ix_(free, free)]
            scale = 1.0 if self.scaled else np.maximum(np.abs(np.diag(matrix)), 1e-300)
            scale = np.sqrt(np.broadcast_to(scale, len(matrix)))
            values, vectors = linalg.eigh(matrix / np.outer(scale, scale))
            vectors /= scale[:, None]
            # The likelihood may bend upwards at a bound, and that is no ridge.
            if (free & ~interior).any() and self.scaled and values[0] < -10 * _FLAT:
                continue
            is_flat = values < (_FLAT if self.scaled else 1e-7)
            curved = vectors[:, ~is_flat]
            covariance[:] = 0.0
            covariance[np.ix_(free, free)] = (curved / values[~is_flat]) @ curved.T
            if is_flat.any():
                flat = np.zeros((size, is_flat.sum()))
                flat[free] = vectors[:, is_flat]
                break
        return covariance, flat


def recession_direction(objective: Objective, optimum: Optimum) -> Array | None:
    """A direction in w along which the maximum runs off to infinity, with largest element 1.

    A user's model cannot tell of separation, so there we try going on the way that the search
    came: all the coordinates together, each alone, and their flattest combination.
    """
    model, w = objective.model, optimum.w
    if separated := model.identification.separation():
        direction = np.linalg.solve(objective.basis, separated[0])
        direction /= np.abs(direction).max()
        floor = optimum.value - 1e-3 - model.likelihood.loglik_tolerance
        return direction if objective(w + 3 * direction)[0] > floor else None
    if objective.scaled:
        return None
    came = np.where(objective.bounded, 0.0, w - objective.start)
    flattest = linalg.eigh(optimum.curvature)[1][:, 0] * (came != 0)
    for move in (came, *np.diag(came), flattest * (flattest @ came)):
        if np.abs(move).max() > 3:
            onward, back = (objective(w + side * move)[0] for side in (1, -1))
            if onward > optimum.value - 1e-4 and back < optimum.value - 0.1:
                return move / np.abs(move).max()
    return None
