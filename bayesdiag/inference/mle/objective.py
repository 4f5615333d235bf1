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
    w: Array
    value: float
    gradient: Array
    # Minus the Hessian, or an estimate of it.
    curvature: Array
    converged: bool


class Objective:
    """The search coordinates w: coefficients in units, variances, and the inverse of nu.

    A likelihood has no slope in a standard deviation at 0, so an optimiser could neither tell
    that a maximum lies there nor leave. In the variance it can do both.
    """

    def __init__(self, source: ParametricModel, likelihood: LogLik) -> None:
        self.source, self.likelihood = source, likelihood
        parameters = source.space.parameters
        self.basis = linalg.block_diag(
            *(p.scale if np.ndim(p.scale) == 2 else p.scale * np.eye(p.size) for p in parameters)
        )
        self.owners = [p for p in parameters for _ in range(p.size)]
        self.keys = [key for p in parameters for key in p.keys]
        self.warps = warps = np.concatenate(
            [np.broadcast_to(p.search_transform, p.size) for p in parameters]
        )
        self._variance, self._inverse = warps == "variance", warps == "inverse"
        self._warps = [(warp, warps == name) for name, warp in TRANSFORMS.items() if name in warps]
        self._kinked = np.concatenate([np.zeros(p.size, bool) | p.kinked for p in parameters])
        self.search_bounds = source.space.search_bounds
        self.ranges = np.hstack([p.by_element((p.lower, p.upper)) for p in parameters])
        ends = self._warped(self.search_bounds / np.abs(np.diag(self.basis)))
        self.lower, self.upper = ends.min(axis=0), ends.max(axis=0)
        self.start = self.w(source.space.start)
        self.slack = source.likelihood.loglik_tolerance

    @classmethod
    def at_level(cls, source: ParametricModel, level: int) -> Self:
        """The marginal likelihood, at one level of accuracy."""
        return cls(source, source.likelihood.marginal_loglik(level))

    def _warped(self, scaled: Array) -> Array:
        w = np.array(scaled, dtype=float)
        with np.errstate(divide="ignore"):
            for warp, own in self._warps:
                w[..., own] = warp.forward(w[..., own])
        return w

    def w(self, theta: Array) -> Array:
        return np.clip(self._warped(np.linalg.solve(self.basis, theta)), self.lower, self.upper)

    def theta(self, w: Array) -> Array:
        """Theta, for one point or for rows of points."""
        scaled = np.array(w, dtype=float)
        for warp, own in self._warps:
            scaled[..., own] = warp.backward(scaled[..., own])
        return scaled @ self.basis.T

    def jacobian(self, w: Array) -> Array:
        """The derivative of theta in w."""
        slopes = np.ones(len(w))
        for warp, own in self._warps:
            slopes[own] = warp.slope(w[own])
        return self.basis * slopes

    def __call__(self, w: Array) -> tuple[float, Array]:
        found = self.likelihood(self.theta(w))
        return found.value, found.gradient @ self.jacobian(w)

    def ends(self, w: Array) -> Array:
        """-1 where theta is at the lower end of its search, 1 at the upper, and otherwise 0."""
        side = (w >= self.upper - 1e-10).astype(int) - (w <= self.lower + 1e-10)
        return np.where(self._inverse, -side, side)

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
        snaps = (close < 1e-6) | (self._variance & (close < 2e-3 * np.abs(np.diag(self.basis))))
        for side, end in enumerate((-1, 1)):
            theta = np.where((ends == end) & snaps[side], self.ranges[side], theta)
        return np.where(self.corners(w), 0.0, theta)

    @cached_property
    def parameter_keys(self) -> list[str]:
        """The parameters' rows in a summary, which for a simplex are not the elements of theta."""
        params = self.source.space.params(self.theta(self.start)[None])
        return [row.key for row in self.source.space.rows(params)]

    def quantities(self, theta: Array) -> list[Quantity]:
        return self.source.quantities(self.source.params_at(theta))

    def values(self, theta: Array, key: str | None = None) -> Array:
        """The quantities as an array, with a row for each, or for the one that is named."""
        if key is not None:
            params = self.source.params_at(theta)
            return self.source.quantity(params, key)[None]
        return np.array([row.values for row in self.quantities(theta)])

    def slopes(self, w: Array, steps: Array, key: str | None = None) -> tuple[Array, Array]:
        """The quantities at w, and their derivatives in it."""
        high, low = (
            np.minimum(w + np.diag(steps), self.upper),
            np.maximum(w - np.diag(steps), self.lower),
        )
        values = self.values(self.theta(np.vstack([w, high, low])), key)
        with np.errstate(invalid="ignore"):
            return values[:, 0], (values[:, 1 : len(w) + 1] - values[:, len(w) + 1 :]) / np.diag(
                high - low
            )

    def maximise(
        self,
        start: Array | None = None,
        metric: Array | None = None,
        tolerance: float = 1e-9,
        held: dict[int, float] | None = None,
    ) -> Optimum:
        """The maximum, with any coordinates in ``held`` fixed."""
        start = self.start if start is None else start
        for _ in range(1 + 2 * self._kinked.sum()):
            box = self._piece(start)
            for i, value in (held or {}).items():
                box[:, i] = value
            found = optimise.maximise(self, start, box[0], box[1], metric, tolerance, self.slack)
            # Go on past each corner beyond which the likelihood rises.
            start = np.where(self.corners(found.x), -found.x, found.x)
            if not self.corners(start).any():
                break
            rising = self.corners(start) & (self(start)[1] * np.sign(start) > 1e-4)
            if not rising.any():
                break
            start, metric = np.where(rising, start, found.x), found.metric
        return Optimum(found.x, found.value, found.gradient, found.metric, found.converged)

    def steps(self, optimum: Optimum) -> Array:
        """Steps for differences: small beside each standard error, and beside 1 if it has units."""
        steps = 1e-3 / np.sqrt(np.maximum(np.abs(np.diag(optimum.curvature)), 1e-12))
        return (
            np.clip(10 * steps, 1e-5, 1e-3)
            if self.source.space.scaled
            else np.minimum(steps, 1e-4 * (1 + np.abs(optimum.w)))
        )

    def measured(self, optimum: Optimum) -> Optimum:
        """The optimum with its curvature computed, and not merely estimated on the way up."""
        steps, box, inside = self.steps(optimum), self._piece(optimum.w), self.ends(optimum.w) == 0
        curvature = optimise.curvature(self, optimum.w, steps, *box)
        pressed = any(
            p.dependent_bounds and not free for p, free in zip(self.owners, inside, strict=True)
        )
        if pressed and inside.any() and np.isfinite(curvature).all():
            # A bound that moves with other parameters has corners, and a maximum may lie on one.
            # Differences across it can show a saddle, so they are taken on one side of it.
            own = np.ix_(inside, inside)
            if linalg.eigvalsh(curvature[own])[0] < -_FLAT:
                aside = optimum.w + 5 * steps * inside * np.sqrt(np.arange(2, len(steps) + 2))
                curvature = optimise.curvature(self, np.clip(aside, *box), steps, *box)
        return replace(optimum, curvature=curvature)

    def covariance(self, optimum: Optimum) -> tuple[Array, Array]:
        """The covariance of w given any bounds that hold it, and the flat directions as columns."""
        size = len(optimum.w)
        covariance, flat = np.zeros((size, size)), np.zeros((size, 0))
        interior = (self.ends(optimum.w) == 0) & ~self.corners(optimum.w)
        # A ridge may end at a bound, where nothing then pushes against that bound.
        for free in (interior | (np.abs(optimum.gradient) < 1e-3), interior):
            if not free.any():
                continue
            matrix = optimum.curvature[np.ix_(free, free)]
            scale = (
                np.ones(len(matrix))
                if self.source.space.scaled
                else np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
            )
            values, vectors = linalg.eigh(matrix / np.outer(scale, scale))
            vectors /= scale[:, None]
            # The likelihood may bend upwards at a bound, and that is no ridge.
            if (free & ~interior).any() and self.source.space.scaled and values[0] < -10 * _FLAT:
                continue
            level = values < (_FLAT if self.source.space.scaled else 1e-7)
            covariance[:] = 0.0
            covariance[np.ix_(free, free)] = (vectors[:, ~level] / values[~level]) @ vectors[
                :, ~level
            ].T
            if level.any():
                flat = np.zeros((size, level.sum()))
                flat[free] = vectors[:, level]
                break
        return covariance, flat
