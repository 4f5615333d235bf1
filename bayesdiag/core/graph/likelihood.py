"""A model's likelihood in every form, derived from its graph."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.grouping import Sets, distinct, distinct_sets
from ...numerics.compiled.kernel import Kernel
from ...numerics.quadrature import effects
from ...numerics.quadrature.effects import Evaluation
from ...numerics.quadrature.rules import REPLICATES
from ...numerics.types import Array
from ..likelihood import Likelihood, LogLik, LooUnits, PairwiseLikelihood, SamplingDensity
from ..space import ParameterSpace
from .definition import Graph
from .marginalise import LEVELS, Batch, draws_of, integrated, modes_of, rule_for, summed
from .python_kernel import PythonKernel
from .standardise import Standardisation, quadratic_approximation
from .terms import Terms

# Evaluations of one observation: at a time, for memory's sake; and in all, at a level on offer.
_CHUNK, _BUDGET = 200_000, 3e8


class DerivedLikelihood(Likelihood):
    """``kernel`` is the model's hand-written likelihood, if it has one, which lends its pairs.

    The unit ``left_out`` counts for nothing. Nothing is compiled until a value is asked for.
    """

    def __init__(
        self, graph: Graph, space: ParameterSpace, kernel: Likelihood | None, left_out: int | None
    ) -> None:
        self.graph, self.space, self.kernel, self.left_out = graph, space, kernel, left_out
        self.dimensions = graph.dimension(nested=False), graph.dimension(nested=True)
        self.outer = graph.effects[0].outer if self.dimensions[0] else 0
        self.unit = np.concatenate([each.unit for each in graph.observations]).astype(np.int64)
        if space.effects or any(rule_for(d, 0).parts > 1 for d in self.dimensions if d):
            self.loglik_tolerance = 0.02
        elif graph.effects:
            self.loglik_tolerance = 1e-3

    def __reduce__(self) -> tuple[object, ...]:
        # Machine code stays behind, and is found again in the cache.
        return type(self), (self.graph, self.space, self.kernel, self.left_out)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.graph, self.space)

    @cached_property
    def _representative(self) -> Array:
        """For each term, one of those that have its data, and always the same one."""
        firsts = []
        for block, start in zip(self.terms.blocks, self.terms.starts, strict=False):
            codes, first = distinct(*(np.unique(x, return_inverse=True)[1] for x in block.rows.T))
            firsts.append(start + first[codes])
        return np.concatenate(firsts)

    @cached_property
    def _sets(self) -> tuple[Sets | None, Sets, Array]:
        """The distinct groups and units, and each unit's place among those (-1 with no term)."""
        groups, items, unit = None, self._representative, self.unit
        if self.dimensions[1]:
            group = np.concatenate([np.asarray(each.group) for each in self.graph.observations])
            codes, first = distinct(group)
            if (unit != unit[first][codes]).any():
                raise ValueError("Each group must lie within one unit.")
            groups = distinct_sets(codes, items)
            items, unit = groups.of_owner, unit[first]
        present, codes = np.unique(unit, return_inverse=True)
        units, column = distinct_sets(codes, items), np.full(len(self.graph.units), -1)
        column[present] = units.of_owner
        if self.left_out is not None:
            column[self.left_out] = -1
        return groups, units, column

    def _costs(self, level: int) -> Array:
        """How many observations are evaluated at the nodes of each distinct unit."""
        groups, units, _ = self._sets
        nodes = np.prod([len(rule_for(d, level).points) for d in self.dimensions if d])
        sizes = np.ones(len(units.items)) if groups is None else np.diff(groups.starts)[units.items]
        return nodes * np.add.reduceat(sizes, units.starts[:-1])

    def _cost(self, level: int) -> float:
        shared = effects.rule_for(self.space.n_effects, level).points if self.space.effects else [0]
        return float(self._costs(level).sum()) * len(shared)

    @cached_property
    def n_levels(self) -> int:  # type: ignore[override]
        if not self.graph.effects and not self.space.effects:
            return 1
        return next((level for level in range(2, LEVELS) if self._cost(level) > _BUDGET), LEVELS)

    def estimated_seconds(self) -> float:
        calls = len(effects.rule_for(self.space.n_effects, 1).points) if self.space.effects else 1
        overhead = 1e-4 * 10 ** np.count_nonzero(self.dimensions)
        return calls * overhead + 2e-7 * self._cost(min(1, self.n_levels - 1))

    def _batches(self, x: Array, level: int) -> Iterator[tuple[Array, Batch]]:
        """The distinct units' log-likelihoods given the shared effects, some at a time."""
        groups, units, _ = self._sets
        integrand = self.terms.at(x)
        if groups is not None:
            integrand = integrated(summed(integrand, groups), self.dimensions[1], level)
        integrand = integrated(summed(integrand, units), self.dimensions[0], level, self.outer)
        chunk = np.cumsum(self._costs(level)) // _CHUNK
        for chosen in np.split(np.arange(len(chunk)), 1 + np.flatnonzero(np.diff(chunk))):
            with np.errstate(all="ignore"):
                batch = integrand(chosen, np.zeros((len(chosen), 0)))
            yield chosen, batch

    def _conditional(self, x: Array, level: int) -> Evaluation:
        _, units, column = self._sets
        counts = np.bincount(column + 1, minlength=len(units) + 1)[1:].astype(float)
        value, gradient, errors = 0.0, np.zeros(len(x)), np.zeros(REPLICATES)
        for chosen, batch in self._batches(x, level):
            value += float(counts[chosen] @ np.where(counts[chosen] > 0, batch.values, 0.0))
            gradient += batch.d_x(counts[chosen])
            if batch.errors is not None:
                errors += counts[chosen] @ batch.errors
        if not np.isfinite(value):
            return Evaluation(-np.inf, np.zeros(len(x)))
        return Evaluation(value, gradient, float(errors.var(ddof=1)) / REPLICATES)

    def _conditional_kernel(self, level: int) -> Kernel:
        return PythonKernel(lambda x: self._conditional(x, level)[:2], self.terms.size)

    def _by_unit(self, x: Array, level: int) -> Array:
        """The distinct units' log-likelihoods, and last a 0 for any unit with no observation."""
        return np.concatenate([*(batch.values for _, batch in self._batches(x, level)), [0.0]])

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        return self._conditional_kernel(0 if resolution <= 1 else min(2, self.n_levels - 1))

    def marginal_loglik(self, level: int) -> LogLik:
        if (shared := self.space.effects) is None:
            return lambda theta: self._conditional(theta, level)
        given, rule = self._conditional_kernel(level), effects.rule_for(len(shared.scales), level)
        return lambda theta: effects.integrate(given, theta, shared.scales, rule)

    def pointwise_loglik(self, theta: Array, level: int) -> Array:
        return self._by_unit(theta, level)[self._sets[2]]

    def effects_given_data(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        """Draws (size, units, effects), where every unit has data and no effect is nested."""
        _, units, column = self._sets
        integrand = summed(self.terms.at(theta), units)
        with np.errstate(all="ignore"):
            draws = draws_of(integrand, len(units), self.dimensions[0], self.outer, size, rng)
        return draws[:, column]

    def loo_units(self) -> LooUnits:
        def log_likelihood(x: Array, level: int) -> Array:
            return np.array([self._by_unit(row, level) for row in x])

        _, units, column = self._sets
        column = column % (len(units) + 1)
        if self.kernel and (described := self.kernel.loo_units()):
            return replace(described, column=column, log_likelihood=log_likelihood)
        owners = [np.repeat(each.unit, each.observed[0].size) for each in self.graph.observations]
        owners = owners if self.graph.owners is None else [self.graph.owners]
        whole = all(each.observed.dtype.kind != "f" for each in self.graph.observations)
        kind = "a count" if whole else "a measurement"
        return LooUnits(
            list(self.graph.units), np.concatenate(owners), column, log_likelihood, kind
        )

    def sampling_density(self) -> SamplingDensity:
        weights = (self.unit != self.left_out).astype(float)
        if not self.graph.effects:
            # With no effects of their own, equal observations are one term.
            weights = np.bincount(self._representative, weights, len(weights))
        sizes = {f"{e.name}_z": len(self.graph.levels(e)) * e.size for e in self.graph.effects}
        return SamplingDensity(self.terms.kernel(weights), sizes)

    def standardised(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        scaled = any(effect.scale for effect in self.graph.effects)
        if not scaled or self.dimensions[1] or self.space.effects:
            return density
        return self._standardisation.around(density, first, lower, upper)

    @cached_property
    def _standardisation(self) -> Standardisation:
        (_, units, column), scale = self._sets, self.terms.scale()

        def score(theta: Array, z: Array) -> Array:
            return summed(self.terms.at(theta), units)(np.arange(len(units)), z).d_z

        with np.errstate(all="ignore"):
            theta = self.space.start
            modes = modes_of(summed(self.terms.at(theta), units), len(units), self.dimensions[0])
            information, shift = quadratic_approximation(score, scale, theta, modes)
        # A unit with no observation, or one left out, keeps its effects as they are.
        used = np.flatnonzero(column >= 0)
        return Standardisation(scale, self.terms.places(used), column[used], information, shift)

    def pairwise(self) -> PairwiseLikelihood | None:
        return self.kernel.pairwise() if self.kernel else None

    def pairwise_instead(self) -> tuple[dict[str, Any], str] | None:
        return self.kernel.pairwise_instead() if self.kernel else None
