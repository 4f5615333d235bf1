"""An approximation to the posterior of a large table, from which Metropolis draws its proposals.

A point x holds theta, on PyMC's unconstrained scale, and then the readers' standardised effects z.
Many subjects make the likelihood nearly normal in

    w = (the parameters but the readers' sds, and the effects sd z) - their values at the mode

But a few readers leave their sds s as skewed as ever. So only the rest is taken to be normal::

    log p(w, s) ~= b'w - w'Hw / 2 + log prior(s) + log N(effects; 0, sd^2)

Given s this is normal, and integrating over w gives the distribution of s, which is tabulated. A
proposal draws the sds from that table, and then the rest. Both steps have a heavy-tailed share.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special, stats

from ...numerics import optimise
from ...numerics.transforms import constrain
from ...numerics.types import Array
from .log_density import LogDensity
from .whitening import Whitening

# The share of draws from a t distribution in place of the normal, and its degrees of freedom.
_HEAVY, _NU = 0.1, 4
# The most cells in the table of the sds, and the share of draws that are Cauchy in its place.
_CELLS, _BEYOND = 8000, 0.02


@dataclass(frozen=True)
class Proposal:
    """``slope`` and ``curvature`` are b and H, and ``mode`` is the point x at which w = 0.

    ``scales`` has the place in x of each effect's sd. With no effects, this is just a normal
    distribution with heavy tails.
    """

    density: LogDensity
    scales: Array
    mode: Array
    slope: Array
    curvature: Array

    @classmethod
    def at_mode(cls, density: LogDensity) -> Self:
        """``density`` has no latent variables but the effects."""
        whitening, p = Whitening.at_mode(density), density.size
        none = np.zeros(0)
        draft = cls(density, whitening.scales, whitening.centre.copy(), none, none)
        units, rest = draft._units(draft.mode[None])[0], draft._rest
        draft.mode[rest] /= units

        def in_w(w: Array) -> tuple[float, Array]:
            x = draft.mode.copy()
            x[rest] += w / units
            value, gradient = density.kernel(np.append(x, [1.0, 1.0]))
            gradient[p:-2] += x[p:]
            return value + x[p:] @ x[p:] / 2, gradient[rest] / units

        spreads = np.append(np.linalg.norm(whitening.root, axis=1), np.full(len(draft.scales), 0.1))
        zero, far = np.zeros(len(rest)), np.full(len(rest), np.inf)
        curvature = optimise.curvature(in_w, zero, 0.01 * spreads[rest], -far, far)
        return replace(draft, slope=in_w(zero)[1], curvature=optimise.positive_definite(curvature))

    @cached_property
    def _sds(self) -> Array:
        return np.unique(self.scales)

    @cached_property
    def _rest(self) -> Array:
        return np.setdiff1d(np.arange(len(self.mode)), self._sds)

    def _units(self, x: Array) -> Array:
        """What multiplies the rest of x to give w: 1 for a parameter, and its sd for an effect."""
        lower, upper = self.density.lower[self.scales], self.density.upper[self.scales]
        ones = np.ones((len(x), len(self._rest) - len(self.scales)))
        # Far out in the Cauchy tails an sd would overflow.
        return np.hstack([ones, constrain(np.clip(x[:, self.scales], -200, 10), lower, upper)])

    def deviations(self, x: Array) -> Array:
        """Rows of w."""
        at_mode = self._units(self.mode[None]) * self.mode[self._rest]
        return self._units(x) * x[:, self._rest] - at_mode

    def _given_sds(self, x: Array) -> tuple[Array, Array]:
        """For the rest of x given its sds, the root L of its precision L L', and L' times its mean.

        With U the diagonal matrix of units, the precision is U H U, plus 1 for each effect.
        """
        units, is_effect = self._units(x), self._rest >= self.density.size
        precision = units[:, :, None] * self.curvature * units[:, None] + np.diag(1.0 * is_effect)
        at_zero = self.slope - self.curvature @ self.deviations(0 * self.mode[None])[0]
        root = np.linalg.cholesky(precision)
        return root, np.linalg.solve(root, (units * at_zero)[..., None])[..., 0]

    @cached_property
    def _edges(self) -> Array:
        """Of the table's bins for any sd, about its value at the mode, where they are narrowest."""
        bins = min(int(_CELLS ** (1 / max(len(self._sds), 1))), 48)
        return 0.8 * np.sinh(np.linspace(-3.1, 2.4, bins + 1))

    @cached_property
    def _table(self) -> Array:
        """The probability of each cell of the sds, with an axis for each; flattened a little."""
        widths, prior = np.diff(self._edges), self.density.prior_kernel()
        shape = (len(widths),) * len(self._sds)
        cells = np.indices(shape).reshape(len(shape), -1).T
        points, log_p = np.tile(self.mode, (len(cells), 1)), []
        points[:, self._sds] += self._edges[cells] + widths[cells] / 2
        for x in np.array_split(points, 16):
            root, mean = self._given_sds(x)
            integral = (mean**2 / 2 - np.log(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
            log_p.append(prior.rows(np.hstack([x, np.ones((len(x), 2))]))[0] + integral)
        volumes = np.log(widths[cells]).sum(axis=1)
        return special.softmax(0.9 * np.concatenate(log_p) + volumes).reshape(shape)

    def _draw_sds(self, count: int, rng: np.random.Generator, beyond: float) -> Array:
        chosen = rng.choice(self._table.size, count, p=self._table.ravel())
        cells = np.transpose(np.unravel_index(chosen, self._table.shape))
        inside = rng.uniform(self._edges[cells], self._edges[cells + 1])
        anywhere = rng.standard_cauchy(cells.shape)
        return self.mode[self._sds] + np.where(rng.random((count, 1)) < beyond, anywhere, inside)

    def _sds_log_density(self, sds: Array) -> Array:
        offsets, widths = sds - self.mode[self._sds], np.diff(self._edges)
        inside = ((offsets > self._edges[0]) & (offsets < self._edges[-1])).all(axis=1)
        cells = np.clip(np.searchsorted(self._edges, offsets) - 1, 0, len(widths) - 1)
        tabulated = inside * self._table[tuple(cells.T)] / widths[cells].prod(axis=1)
        return np.log((1 - _BEYOND) * tabulated + _BEYOND * stats.cauchy.pdf(offsets).prod(axis=1))

    def _completed(self, x: Array, noise: Array) -> Array:
        """The points with the sds of x, whose rest are ``noise`` standard deviations out."""
        root, mean = self._given_sds(x)
        x[:, self._rest] = np.linalg.solve(root.swapaxes(1, 2), (mean + noise)[..., None])[..., 0]
        return x

    def axes(self) -> Array:
        """Points one standard deviation along each axis of w, and then their mirror images."""
        steps = np.vstack([np.eye(len(self._rest)), -np.eye(len(self._rest))])
        return self._completed(np.tile(self.mode, (len(steps), 1)), steps)

    def draw(self, count: int, rng: np.random.Generator, tails: bool = True) -> Array:
        x, noise = np.zeros((count, len(self.mode))), rng.standard_normal((count, len(self._rest)))
        if self._sds.size:
            x[:, self._sds] = self._draw_sds(count, rng, _BEYOND if tails else 0.0)
        heavy = rng.random(count) < (_HEAVY if tails else 0.0)
        noise[heavy] *= np.sqrt(_NU / rng.chisquare(_NU, (heavy.sum(), 1)))
        return self._completed(x, noise)

    def log_density(self, x: Array) -> Array:
        root, mean = self._given_sds(x)
        noise = np.einsum("nji,nj->ni", root, x[:, self._rest]) - mean
        normal = np.log1p(-_HEAVY) + stats.norm.logpdf(noise).sum(axis=1)
        student = stats.multivariate_t(np.zeros(len(self._rest)), df=_NU).logpdf(noise)
        total = np.logaddexp(normal, np.log(_HEAVY) + student)
        if self._sds.size:
            total += self._sds_log_density(x[:, self._sds])
        return total + np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)

    def corrected(self, x: Array, log_p: Array) -> Self:
        """With b moved by the regression on w of the approximation's errors at the points x.

        That allows for the posterior's skewness, which sets its mean apart from its mode.
        """
        w, prior = self.deviations(x), self.density.prior_kernel()
        # The priors of the other parameters are in b and H.
        held = np.where(np.isin(np.arange(len(self.mode)), self._sds), x, self.mode)
        held[:, self.density.size :] = x[:, self.density.size :]
        errors = log_p - prior.rows(np.hstack([held, np.ones((len(x), 2))]))[0]
        errors -= w @ self.slope - ((w @ self.curvature) * w).sum(axis=1) / 2
        if not np.isfinite(errors).all():
            return self
        change = np.linalg.lstsq(w - w.mean(axis=0), errors - errors.mean(), rcond=None)[0]
        return replace(self, slope=self.slope + change)
