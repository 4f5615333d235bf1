"""The table laid out for the kernels, and the likelihood in the forms that the engines ask for."""

from functools import cached_property

import numpy as np
from scipy import special

from ....core.likelihood import Likelihood, LogLik, LooUnits, Recentring, SamplingDensity
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature import rules
from ....numerics.quadrature.effects import Evaluation
from ....numerics.types import Array
from ....priors.prior import Prior
from ..likelihood.meta import study_units
from . import kernels
from .parameters import MixedSpace
from .recentring import Recentred

# For each level of accuracy: the nodes on an axis, and minus the log of the interpolation's error.
_NODES, _DEPTHS = (7, 11, 21, 41, 81), (6.0, 8.0, 12.0, 16.0, 20.0)
# Larger reviews have no funnel to speak of.
_FEW_CELLS = 160


class MixedLikelihood(Likelihood):
    """The nodes move with theta, so the likelihood is smooth only to their error."""

    n_levels = len(_NODES)
    loglik_tolerance = 1e-3

    def __init__(self, counts: Array, space: MixedSpace) -> None:
        self.space, self.studies, effects = space, space.studies, space.layout
        n = counts.sum(axis=2).astype(float)
        row, rate = np.nonzero(n)
        order = np.lexsort((rate, effects.cluster[row]))
        self.row, self.rate = row, rate = row[order], rate[order]
        self.y, self.n = y, n = counts[row, rate, 0].astype(float), n[row, rate]
        self.firsts = np.unique(effects.cluster, return_index=True)[1]
        self.block = 2 * effects.cluster[row] + rate
        self.first_term = np.searchsorted(effects.rates, rate) * self.studies.matrix.shape[1]
        self.sd, self.own = self._places("sigma"), self._places("sigma_within")[row, rate]
        constants = special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)
        self.constants = np.bincount(
            self.studies.study.codes[row], constants, len(self.studies.study)
        )
        self._kernels: dict[tuple[int, int], Kernel] = {}

    def _places(self, name: str) -> Array:
        """Theta's index of that sd, for each row and rate; -1 where it is 0."""
        effects = self.space.layout
        places = np.full((len(effects.level), 2), -1)
        if name in self.space.slices:
            first = self.space.slices[name].start + np.arange(len(effects.varying))
            level = effects.level_for(name)
            places[:, effects.varying] = first + len(effects.varying) * level[:, None]
        return places

    @cached_property
    def _design(self) -> Array:
        """Each cell's row of all the coefficients."""
        rates = np.equal.outer(self.rate, self.space.layout.rates)
        design = rates[:, :, None] * self.studies.matrix[self.row, None]
        return design.reshape(len(self.row), self.space.location.size)

    @cached_property
    def _quadratic(self) -> tuple[Array, Array]:
        """Each cell's w and k + w m, about its logit shrunken to the others.

        The halves only start the search, and no count in the likelihood is changed.
        """
        y, n = self.y, self.n
        at = np.log((y + 0.5) / (n - y + 0.5))
        mean = self._design @ np.linalg.lstsq(self._design, at, rcond=None)[0]
        precision = np.clip(self.space.spread.start[self.rate] / 0.8, 0.5, 2.0) ** -2
        for _ in range(5):
            p = special.expit(at)
            w, slope, anchor = n * p * (1 - p), y - n * p, at
            at = at + ((slope - precision * (at - mean)) / (w + precision)).clip(-1, 1)
        return w, slope + w * anchor

    @cached_property
    def _data(self) -> tuple[Array, ...]:
        space, effects = self.space, self.space.layout
        tau = np.full(len(self.firsts), -1)
        if "tau" in space.slices:
            tau = space.slices["tau"].start + effects.level_for("sigma")[self.firsts]
        return (
            np.array([space.size, self.studies.matrix.shape[1]]),
            np.searchsorted(self.block, np.arange(2 * len(self.firsts) + 1)),
            np.c_[self.sd[self.firsts], tau],
            np.c_[self.row, self.first_term, self.own],
            np.column_stack([self.y, self.n, *self._quadratic]),
            self.studies.matrix,
        )

    def _integrated(self, level: int, room: int = 0) -> Kernel:
        if (level, room) not in self._kernels:
            inner, outer = (
                np.c_[rule.points, rule.log_weights + 0.5 * (rule.points**2).sum(axis=1)]
                for rule in (rules.hermite(d, _NODES[level]) for d in (1, 2))
            )
            depth = [_DEPTHS[level], np.linalg.norm(outer[:, :2], axis=1).max()]
            data = (*self._data, inner, outer.T, depth)
            self._kernels[level, room] = Kernel(kernels.integrated, self.space.size + room, *data)
        return self._kernels[level, room]

    def marginal_loglik(self, level: int) -> LogLik:
        kernel, constant = self._integrated(level), float(self.constants.sum())

        def evaluate(theta: Array) -> Evaluation:
            value, gradient = kernel(theta)
            return Evaluation(value + constant, gradient)

        return evaluate

    def pointwise_loglik(self, theta: Array, level: int) -> Array:
        room = np.zeros(len(self.firsts))
        values = self._integrated(level, len(room))(np.append(theta, room))[1][len(theta) :]
        return np.bincount(self.studies.study.codes[self.firsts], values) + self.constants

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """Less constants. It serves to show the sampler where to start."""
        return self._integrated(0 if resolution <= 1 else 2)

    def sampling_density(self) -> SamplingDensity:
        latents = {"study_z": 2 * len(self.firsts)}
        if "sigma_within" in self.space.slices:
            latents["row_z"] = len(self.y)
        size = self.space.size + sum(latents.values())
        return SamplingDensity(Kernel(kernels.sampled, size, *self._data), latents)

    def loo_units(self) -> LooUnits:
        return study_units(self.studies, self.pointwise_loglik)

    def recentring(self, priors: dict[str, Prior], lower: Array, upper: Array) -> Recentring | None:
        space, q = self.space, self.space.location.size
        free = not np.isfinite([lower[:q], upper[:q]]).any()
        if not (free and space.layout.varying and len(self.y) <= _FEW_CELLS):
            return None
        (w, linear), sd = self._quadratic, self.sd[self.row, self.rate]
        together = np.equal.outer(self.block, self.block)
        shared = {int(v): 1.0 * together * (sd == v) for v in np.unique(sd[sd >= 0])}
        own = {int(v): np.diag(1.0 * (self.own == v)) for v in np.unique(self.own[self.own >= 0])}
        theta = space.start, np.array([lower, upper], float)
        return Recentred(self._design, linear / w, 1 / w, shared, own, space.location.scale, *theta)

    def estimated_seconds(self) -> float:
        return 5e-6 * (len(self.y) + 2 * len(self.firsts))
