"""The ROC likelihood: the graph's, with a kernel where that would be slow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ....core.graph.definition import Graph
from ....core.graph.likelihood import DerivedLikelihood
from ....core.graph.python_kernel import PythonKernel
from ....core.likelihood import Likelihood, LogLik, LooUnits, SamplingDensity
from ....data.grouping import varies_within
from ....errors import DataError
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature import rules
from ....numerics.types import Array
from .kernel import LOG_WEIGHTS, log_weight
from .layout import slots
from .parameters import RocSpace
from .scales import Scales

# Beyond this many effects of one subject, the graph's integral is no longer by quadrature.
_MAX_DIMENSION = 4
# Quasi-random paths through a subject's box, at each level of accuracy.
_PATHS = (128, 512)
# Subjects take turns at this many sets of paths, so that their errors cancel.
_SETS = 64


class RocLikelihood(DerivedLikelihood):
    """Only a single reader's is ``integrable``: many have dozens of effects, tied to every case."""

    def __init__(self, graph: Graph, space: RocSpace, scales: Scales) -> None:
        super().__init__(graph, space, None, None)
        self.roc_space, self.scales, self.layout = space, scales, space.layout
        self.integrable = space.effects is None and self.dimensions[0] <= _MAX_DIMENSION
        ratings, width = self.layout.ratings, space.of_arm.shape[1]
        # Where each reading's lower limit is among the kernel's.
        self._limit = (2 * self.layout.cell + ratings.truth) * width
        self._limit += graph.observations[0].observed

    def __reduce__(self) -> tuple[object, ...]:
        return RocLikelihood, (self.graph, self.space, self.scales)

    @cached_property
    def n_levels(self) -> int:  # type: ignore[override]
        if not self.graph.effects:
            return 1
        return super().n_levels if self.integrable else len(_PATHS)

    def estimated_seconds(self) -> float:
        if self.integrable and self.graph.effects:
            return super().estimated_seconds()
        return 1e-4 + 5e-8 * len(self.unit) * (_PATHS[0] if self.graph.effects else 1)

    def marginal_loglik(self, level: int) -> LogLik:
        if not self.integrable:
            effects = f"{self.space.n_effects} effects of the readers"
            if self.space.effects is None:
                effects = f"{self.dimensions[0]} effects of each subject"
            raise DataError(
                f"The likelihood of this ROC model cannot be integrated to a stated error, as it "
                f"has {effects}. For maximum likelihood use bd.clone, which needs no integral."
            )
        if self.graph.effects:
            return super().marginal_loglik(level)
        return Likelihood.marginal_loglik(self, level)

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """Unless it is ``integrable`` or needs no integral, this has no gradient."""
        if not self.graph.effects:
            return self._sampled
        if self.integrable:
            return super().conditional_loglik(resolution)
        by_subject, size = self._integrated(0), self.space.size + self.space.n_effects
        return PythonKernel(lambda x: (by_subject(x).sum(), np.full(size, np.nan)), size)

    def rough_loglik(self) -> Kernel:
        """Along the middle path through each box."""
        kernel, size = self._sampled, self.space.size + self.space.n_effects

        def middle(x: Array) -> tuple[float, Array]:
            value, gradient = kernel(np.pad(x, (0, kernel.size - size)))
            return value, gradient[:size]

        return PythonKernel(middle, size)

    def sampling_density(self) -> SamplingDensity:
        """The latents are named for a model that is compiled from its graph, not the kernel's."""
        sizes = {f"{e.name}_z": len(self.graph.units) * e.size for e in self.graph.effects}
        # The readers' sds mix ten times as slowly as the AUCs, and more so with many readers.
        thin = 1 + (self.space.n_effects > 0) + (self.space.n_effects > 300)
        return SamplingDensity(self._sampled, sizes, thin)

    def loo_units(self) -> LooUnits:
        def log_likelihood(x: Array, level: int) -> Array:
            by_subject = self._integrated(min(level, len(_PATHS) - 1))
            return np.array([by_subject(row) for row in x])

        # Ratings that were binned otherwise are other data.
        kind = f"a category between {[cuts.tolist() for cuts in self.scales.cuts]}"
        labels = list(self.graph.units)
        return LooUnits(labels, self.unit, np.arange(len(labels)), log_likelihood, kind)

    @cached_property
    def _sampled(self) -> Kernel:
        """A box is a site. After theta and the effects come the shared sources' z, and then u."""
        layout, site = self.layout, self.layout.ratings.organ
        size, effects = self.space.size + self.space.n_effects, []
        # Those of a whole subject come first among the sources.
        spanning = [varies_within(groups, site).any() for groups in layout.groups.values()]
        for groups in list(layout.groups.values())[: max(np.flatnonzero(spanning), default=-1) + 1]:
            effects.append(size + groups)
            size += groups.max() + 1
        patterns, members = self._patterns(site, len(effects), np.lexsort((layout.cell, site)))
        scores = []
        for rows in patterns:
            # The last reading of a box needs no u.
            scores.append(np.minimum(size + np.arange(rows.size), size + rows[:-1].size - 1))
            size += rows[:-1].size
        return self._kernel(size, patterns, members, scores, effects, 0)

    def _integrated(self, level: int) -> Callable[[Array], Array]:
        """Each subject's log-likelihood given theta and the effects. A box is a whole subject."""
        paths = _PATHS[level] if self.graph.effects else 1
        # The least likely ratings first, which makes the paths' weights vary least (Genz 1992).
        stratum = self._limit // self.roc_space.of_arm.shape[1]
        share = np.bincount(self._limit)[self._limit] / np.bincount(stratum)[stratum]
        patterns, members = self._patterns(
            self.unit, 0, np.lexsort((self._limit, share, self.unit))
        )
        first, longest = self.space.size + self.space.n_effects, max(map(len, patterns))
        # A digital shift makes another set of Sobol points that is just as even.
        shifts = np.random.default_rng(0).integers(2**30, size=(_SETS, 1, longest))
        points = (rules.uniform(longest, paths) * 2**30).astype(np.int64) ^ shifts
        u = special.ndtri((points + 0.5) / 2**30)
        places = first + np.arange(u.size).reshape(u.shape)
        owners = [self.unit[rows[0]] for rows in patterns]
        scores = [
            places[own % _SETS, :, : len(rows)].transpose(2, 0, 1)
            for own, rows in zip(owners, patterns, strict=True)
        ]
        copies = [np.repeat(rows, paths, axis=1) for rows in patterns]
        boxes, order = paths * len(self.graph.units), np.argsort(np.concatenate(owners))
        kernel = self._kernel(first + u.size, copies, members, scores, [], boxes)

        def by_subject(x: Array) -> Array:
            kernel(np.append(x, u))
            weights = np.reshape(kernel.data[LOG_WEIGHTS], (-1, paths))  # type: ignore[arg-type]
            return (special.logsumexp(weights, axis=1) - np.log(paths))[order]

        return by_subject

    def _patterns(self, box: Array, sampled: int, order: Array) -> tuple[list[Array], list[Array]]:
        """For each pattern, its readings (readings, boxes), and their kinds and groups.

        ``order`` has all readings, box after box.
        """
        layout = self.layout
        groups = [slots(each, box) for each in layout.groups.values()]
        groups[:sampled] = [np.zeros_like(box)] * sampled
        described = np.column_stack([layout.kind, *groups])
        alike: dict[bytes, list[Array]] = {}
        for rows in np.split(order, np.cumsum(np.bincount(box))[:-1]):
            alike.setdefault(described[rows].tobytes(), []).append(rows)
        patterns = [np.column_stack(boxes) for boxes in alike.values()]
        return patterns, [described[rows[:, 0]] for rows in patterns]

    def _kernel(
        self,
        size: int,
        patterns: list[Array],
        members: list[Array],
        scores: list[Array],
        effects: list[Array],
        kept: int,
    ) -> Kernel:
        """``scores`` and ``effects`` say where in the argument each reading's u and z are.

        If the weights of all boxes are ``kept``, the gradient is not computed.
        """
        space, layout = self.roc_space, self.layout
        rows = np.concatenate([each.ravel() for each in patterns])
        return Kernel(
            log_weight,
            size,
            [space.size, space.of_arm.shape[1], len(layout.groups), len(effects)],
            space.of_arm[layout.cell_arm],
            space.of_cell,
            space.effects.scales if space.effects else np.zeros(0, int),
            self.scales.sizes[layout.cell_arm],
            space.sticks,
            [each.shape for each in patterns],
            np.vstack(members),
            self._limit[rows],
            np.concatenate([each.ravel() for each in scores]),
            np.array(effects, int).reshape(len(effects), len(self.unit)).T[rows],
            np.zeros(kept),
        )
