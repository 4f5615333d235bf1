"""The kernels, bound to a table, in the forms that the engines ask for."""

from typing import Any

import numpy as np
from scipy import special

from ....core.graph.marginalise import Batch, draws_of
from ....core.likelihood import Likelihood, LogLik, LooUnits, SamplingDensity
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature.effects import Evaluation
from ....numerics.quadrature.rules import hermite
from ....numerics.types import Array
from ..likelihood.meta import study_units
from ..normal_effects.space import EffectsSpace
from . import kernel
from .straightened import rough_chain, straightened
from .table import Thresholds

_NODES = (4, 5, 7, 9, 12, 17)
# Where each parameter ends in the kernels' full vector.
_ENDS = {"mu": 2, "log_scale": 4, "power": 5, "sigma_scale": 7, "sigma": 9, "rho_partial": 15}


def _rule(nodes: int) -> Array:
    rule = hermite(2, nodes)
    return np.column_stack([rule.points, rule.log_weights + 0.5 * (rule.points**2).sum(axis=1)])


class ThresholdsLikelihood(Likelihood):
    """``positives`` and ``trials``, of shape (rows, 2), are those of the chains' binomials."""

    n_levels, loglik_tolerance = len(_NODES), 1e-3

    def __init__(
        self, table: Thresholds, space: EffectsSpace, x: Array, positives: Array, trials: Array
    ) -> None:
        self.studies, self.space, study = table.studies, space, table.studies.study.codes
        self.n, places = len(self.studies.study), np.full(15, -1)
        for name, where in space.slices.items():
            places[_ENDS[name] - space[name].size : _ENDS[name]] = np.arange(space.size)[where]
        row, g = np.nonzero(self.studies.counts.any(axis=2)[table.order])
        order = np.argsort(2 * study[table.order[row]] + g, kind="stable")
        row, g = table.order[row[order]], g[order]
        starts = np.searchsorted(2 * study[row] + g, np.arange(2 * self.n + 1))
        self._positives, self._trials = positives[row, g], trials[row, g]
        below, above = self._trials - self._positives, self._positives.copy()
        follows = table.previous[row[1:], g[1:]] >= 0
        above[:-1][follows] = below[1:][follows]
        counts = np.column_stack([below, above]).astype(float)
        self._data: tuple[Any, ...] = (
            places,
            [space.size, space.dimension],
            starts,
            np.append(x[row], table.sign),
            counts,
        )
        ways = special.gammaln([trials + 1, positives + 1, trials - positives + 1]).sum(axis=2)
        self._constants = np.bincount(study, ways[0] - ways[1] - ways[2])

    def _kernel(self, entry: Any, more: int = 0, level: int = 0) -> Kernel:
        """Of theta and ``more`` numbers. Scales that do not vary need one node."""
        rules = _rule(_NODES[level] if self.space.dimension == 4 else 1), _rule(_NODES[level])
        return Kernel(entry, self.space.size + more, *self._data, *rules, np.zeros(self.n))

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """Less its constant. It starts the sampler."""
        return self._kernel(kernel.marginal)

    def marginal_loglik(self, level: int) -> LogLik:
        integral = self._kernel(kernel.marginal, level=level)

        def evaluate(theta: Array) -> Evaluation:
            value, gradient = integral(theta)
            return Evaluation(value + self._constants.sum(), gradient)

        return evaluate

    def pointwise_loglik(self, theta: Array, level: int) -> Array:
        (integral := self._kernel(kernel.marginal, level=level))(theta)
        return np.asarray(integral.data[kernel.VALUES]) + self._constants

    def loo_units(self) -> LooUnits:
        return study_units(self.studies, self.pointwise_loglik)

    def estimated_seconds(self) -> float:
        return len(self.studies.labels) * (2e-5 if self.space.dimension == 4 else 3e-6)

    def sampling_density(self) -> SamplingDensity:
        size = self.n * self.space.dimension
        return SamplingDensity(self._kernel(kernel.sampled, size), {"study_z": size})

    def _integrand(self, theta: Array) -> Any:
        """Any studies at any z. A call of the kernel takes one z for each study."""
        density = self.sampling_density().kernel

        def evaluate(chosen: Array, z: Array) -> Batch:
            order = np.argsort(chosen, kind="stable")
            turn = np.empty(len(chosen), int)
            turn[order] = np.arange(len(order)) - np.searchsorted(chosen[order], chosen[order])
            points = np.zeros((turn.max() + 1, self.n, z.shape[1]))
            points[turn, chosen], values = z, np.zeros(points.shape[:2])
            for k, point in enumerate(points):
                points[k].flat = density(np.append(theta, point))[1][len(theta) :]
                values[k] = density.data[kernel.VALUES]
            return Batch(values[turn, chosen], points[turn, chosen], np.zeros_like)

        return evaluate

    def effects_given_data(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        d = self.space.dimension
        with np.errstate(all="ignore"):
            return draws_of(self._integrand(theta), self.n, d, d - 2, size, rng)

    def standardised(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        starts, x = self._data[kernel.STARTS], self._data[kernel.X]
        slopes = np.exp(-self.space["log_scale"].start)
        chains, shares = np.zeros((2 * self.n, 5)), np.zeros(len(x) - 1)
        for chain, at in enumerate(map(slice, starts, starts[1:])):
            if at.stop > at.start:
                counts = self._positives[at], self._trials[at.start]
                chains[chain], shares[at] = rough_chain(x[-1] * x[at], *counts, slopes[chain % 2])
        more = density, [first], np.array([lower, upper], float), chains, shares
        return Kernel(straightened, density.size, *self._kernel(kernel.marginal).data, *more)
