"""Lay a table's readings out for the kernels, and integrate over the readers.

Given the readers' effects z, subjects are independent; given also its subject's effect b, so is
each site j. The kernel computes the first integral, and ``marginal_loglik`` the second::

    L(theta, z) = prod_i Integral prod_j P(y_ij | theta, z, b) phi(b) db
    L(theta)    = prod_blocks Integral L_block(theta, z) phi(z) dz
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....core.likelihood import IntegratedForms, Likelihood, LogLik, LooUnits, SamplingDensity
from ....data.grouping import Sets, distinct, distinct_sets
from ....data.readings import Readings
from ....errors import listed
from ....numerics import links
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature import effects, rules
from ....numerics.quadrature.effects import Evaluation
from ....numerics.types import Array
from ..base import INTEGRATION_ADVANTAGE
from . import kernel
from .kernel import EFFECT, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED
from .pairwise import CrossedPairwise
from .parameters import CrossedSpace

# Levels of accuracy that would take more nanoseconds than this, by our cost model, are not
# offered. A model and not a clock, so that results do not depend on the machine.
_BUDGET = 2e10
# Gauss-Hermite nodes on each axis of an unstructured copula's rule, by dimension and level.
_HERMITE_NODES = {2: (5, 8, 12, 20, 32), 3: (4, 6, 9, 13, 20), 4: (3, 5, 7, 9, 12)}


class Block(NamedTuple):
    """Subjects and the reader effects that they share, with equal patterns merged."""

    effects: Array
    cells: Array
    sites: Sets
    subjects: Sets


class CrossedLikelihood(Likelihood):
    def __init__(
        self, readings: Readings, observed: Array, space: CrossedSpace, main_effects: CrossedSpace
    ) -> None:
        """``main_effects`` is the space of the same model with no interactions."""
        self.readings, self.observed, self.space = readings, observed, space
        self.main_effects = main_effects
        self.structure, self.n_effects = space.structure, space.n_effects
        # An integral over crossed effects is smooth only to its error.
        self.loglik_tolerance = 0.02 if space.effects or space.structure.added.own else 0.0

    def refine(self, theta: Array, tolerance: float, level: int = 0) -> tuple[int, float, float]:
        """Where the interactions add nothing, the integrals without them are smaller and finer."""
        reduced, neutral = self.main_effects, self.space.neutral
        if neutral and all((theta[self.space.slices[n]] == x).all() for n, x in neutral.items()):
            simpler = CrossedLikelihood(self.readings, self.observed, reduced, reduced)
            return self.n_levels - 1, *simpler.refine(theta[: reduced.size], tolerance)[1:]
        return self._refined(theta, tolerance, level)

    def _refined(self, theta: Array, tolerance: float, level: int) -> tuple[int, float, float]:
        return super().refine(theta, tolerance, level)

    @cached_property
    def whole(self) -> Block:
        return self._block(np.arange(len(self.observed)), np.arange(self.n_effects))

    @cached_property
    def blocks(self) -> list[Block]:
        """The design's independent parts: groups of readers that have no subject in common."""
        if not self.n_effects:
            return [self.whole]
        subject = self.readings.subject.codes
        # An algorithm has no effect, and may as well join the first reader's part.
        every = np.maximum(self.structure.cells[self.structure.cell, EFFECT:], 0)
        effect = every[:, 0]
        anchor = effect[distinct(subject)[1]][subject].repeat(every.shape[1])
        edges = distinct(anchor, every.ravel())[1]
        entries = np.ones(len(edges)), (anchor[edges], every.ravel()[edges])
        graph = sparse.coo_array(entries, shape=(self.n_effects, self.n_effects))
        count, part = connected_components(graph, directed=False)
        if count == 1:
            return [self.whole]
        return [
            self._block(np.flatnonzero(part[effect] == k), np.flatnonzero(part == k))
            for k in np.unique(part[effect])
        ]

    def _block(self, chosen: Array, block_effects: Array) -> Block:
        readings, structure = self.readings, self.structure
        cell, example = distinct(structure.cell[chosen])
        cells = structure.cells[structure.cell[chosen][example]]
        own = cells[:, EFFECT:]
        own[own >= 0] = np.searchsorted(block_effects, own[own >= 0])
        # Without a copula each reading stands alone, which leaves more of them equal.
        alone = structure.join == INDEPENDENT
        site, example = distinct(chosen if alone else readings.organ[chosen])
        sites = distinct_sets(site, 2 * cell + self.observed[chosen])
        subject = distinct(readings.subject.codes[chosen][example])[0]
        return Block(block_effects, cells, sites, distinct_sets(subject, sites.of_owner))

    def _common_slots(self, cells: Array, chosen: Array, resolution: float) -> tuple[object, ...]:
        """What every kernel's data begins with, in the order that kernel.py names."""
        structure, space = self.structure, self.space
        betas = space["beta"].size
        shared = betas + structure.classes * (2 if structure.readers else 1)
        nu = space.slices["nu"].start if structure.free_nu else -1
        settings = [structure.join, betas, shared, nu, space.size, cells.shape[1]]
        settings += [
            space.spreads.shape[1],
            len(structure.members),
            structure.sites,
            structure.per_site,
        ]
        scales = space.effects.scales[chosen] if space.effects else chosen
        reals = [resolution, structure.nu]
        return settings, reals, self.readings.design.matrix, cells, scales, space.spreads

    def _copula_rule(self, level: int) -> Array:
        """Rows of a node and its log-weight, for an unstructured copula of over two members."""
        dimension = len(self.structure.members) - 1
        if self.structure.join != UNSTRUCTURED or dimension < 2:
            return np.zeros(0)
        if dimension in _HERMITE_NODES:
            rule = rules.hermite(dimension, _HERMITE_NODES[dimension][level])
        else:
            rule = rules.sobol(dimension, 64 * 4**level)
        return np.column_stack([rule.points, rule.log_weights])

    def integrated(self, block: Block, resolution: float, level: int) -> Kernel:
        """log L(theta, z) for a block, with the effects of subjects and sites integrated out."""
        sites, subjects = block.sites, block.subjects
        data = self._common_slots(block.cells, block.effects, resolution)
        data += (sites.starts, sites.items, subjects.starts, subjects.items, subjects.counts)
        size = self.space.size + len(block.effects)
        entry = kernel.integrated(int(self.structure.join != INDEPENDENT))
        return Kernel(entry, size, *data, self._copula_rule(level))

    def sampled(self) -> SamplingDensity:
        """The likelihood given the effects of subjects and sites too, which NUTS then samples."""
        structure, readings, site = self.structure, self.readings, self.readings.organ
        order = np.lexsort((structure.cell, site))
        starts = np.concatenate([[0], np.cumsum(np.bincount(site))])
        groups = {"subject_z": readings.subject.codes}
        for effect in structure.added.own:
            groups[f"{effect.name.removeprefix('sd_')}_z"] = effect.groups(readings)
        latents = {name: int(codes.max()) + 1 for name, codes in groups.items()}
        firsts = np.cumsum([self.space.size + self.n_effects, *latents.values()])
        places = np.array(list(groups.values()))[:, order] + firsts[:-1, None]
        if structure.join != INDEPENDENT:
            each = len(structure.members) - 1 if structure.join == UNSTRUCTURED else 1
            latents["site_z"] = (len(starts) - 1) * each
        entries, classes = 2 * structure.cell + self.observed, len(groups) * structure.kinds
        data = self._common_slots(structure.cells, np.arange(self.n_effects), 1.0)
        data += (starts, entries[order], places, classes[order])
        plain = structure.join == INDEPENDENT and not structure.free_nu
        entry = kernel.sampled_alone if plain else kernel.sampled
        return SamplingDensity(Kernel(entry, firsts[0] + sum(latents.values()), *data), latents)

    def _link_cost(self) -> float:
        """Nanoseconds for one log-CDF."""
        student = 450 if self.structure.free_nu else 150
        return student if links.STUDENT in self.structure.links else 6

    def cost(self, block: Block, level: int) -> float:
        """Roughly the nanoseconds that a gradient of the integrated form takes."""
        structure, entries = self.structure, len(block.sites.items)
        if structure.join == INDEPENDENT:
            sites = entries * self._link_cost()
        elif structure.join == SITE_EFFECT:
            sites = 20 * (entries * self._link_cost() + 12 * len(block.sites))
        else:
            sites = len(block.cells) * (self._link_cost() + 50)
            if points := self._copula_rule(level).size:
                sites += 70 * points * len(block.sites)
            else:
                sites += 20 * (6 * entries + 12 * len(block.sites))
        nodes = 13 * np.sqrt(1 + 0.7 * structure.sites * structure.per_site)
        return float(nodes * (sites + 6 * len(block.subjects) + 0.5 * len(block.subjects.items)))

    def _sampled_cost(self, sampled: SamplingDensity) -> float:
        """Roughly the nanoseconds that a gradient of the sampled form takes."""
        copula = 50 if self.structure.join not in (INDEPENDENT, SITE_EFFECT) else 0
        latents = sum(sampled.latents.values())
        return len(self.observed) * (self._link_cost() + copula) + 20 * latents

    def integrated_forms(self) -> IntegratedForms | None:
        if self.structure.added.own or self._copula_rule(0).size:
            return None
        resolutions, cost = (0.4, 0.7, 1.0, 1.5), self.cost(self.whole, 0)
        density = self.sampling_density()
        return IntegratedForms(
            lambda: [self.conditional_loglik(each) for each in resolutions],
            # Where no two subjects are alike, finding their modes triples the cost.
            [3e-9 * cost * each for each in resolutions],
            1e-9 * (self._sampled_cost(density) if density.latents else cost),
        )

    def sampling_density(self) -> SamplingDensity:
        sampled = self.sampled()
        cost = self._sampled_cost(sampled)
        # Rules over three or more correlated residuals are too coarse to sample under.
        coarse = self._copula_rule(0).size > 0
        if coarse or self.cost(self.whole, 0) > INTEGRATION_ADVANTAGE * max(cost, 3_000):
            return sampled
        return SamplingDensity(self.integrated(self.whole, 1.0, 0))

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        return self.integrated(self.whole, resolution, 0)

    def pairwise(self) -> CrossedPairwise:
        """Only for a model with no interactions, as in Jaman (2019)."""
        return CrossedPairwise(self.readings, self.space)

    def pairwise_instead(self) -> tuple[dict[str, Any], str] | None:
        if not (names := self.structure.added.names):
            return None
        return {"interactions": False}, (
            "Pairwise likelihood does not take the interactions, so this is Jaman's (2019) model, "
            f"without {listed(names, 10)}. Its intervals may be far too narrow, above all for "
            "differences. Use bd.sample or bd.mle, or say interactions=False if you mean this."
        )

    def estimated_seconds(self) -> float:
        return 1e-9 * self.marginal_cost(1)

    def marginal_cost(self, level: int) -> float:
        return sum(
            self.cost(b, level) * len(effects.rule_for(max(len(b.effects), 1), level).points)
            for b in self.blocks
        )

    @cached_property
    def n_levels(self) -> int:
        costly = (n for n in range(2, effects.LEVELS) if self.marginal_cost(n) > _BUDGET)
        return next(costly, effects.LEVELS)

    def loo_units(self) -> LooUnits:
        """A subject's readings given the readers' effects: a new subject, for the same readers."""
        subject, column = self.readings.subject, self.whole.subjects.of_owner
        order = np.argsort(subject.codes, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(subject.codes)))
        every = np.arange(self.n_effects)

        @cache
        def blocks() -> list[Block]:
            return [
                self._block(order[starts[i] : starts[i + 1]], every) for i in distinct(column)[1]
            ]

        def log_likelihood(x: Array, level: int) -> Array:
            return np.column_stack([each.rows(x)[0] for each in self._kernels(blocks(), level)])

        return LooUnits(subject.names, subject.codes, column, log_likelihood)

    def _kernels(self, blocks: list[Block], level: int) -> Iterator[Kernel]:
        return (self.integrated(block, 1.0 + 0.15 * level, level) for block in blocks)

    def marginal_loglik(self, level: int) -> LogLik:
        kernels, readers = list(self._kernels(self.blocks, level)), self.space.effects
        if readers is None:
            return lambda theta: Evaluation(*kernels[0](theta))

        def evaluate(theta: Array) -> Evaluation:
            parts = []
            for stream, (block, given_z) in enumerate(zip(self.blocks, kernels, strict=True)):
                rule = effects.rule_for(len(block.effects), level, stream)
                parts.append(effects.integrate(given_z, theta, readers.scales[block.effects], rule))
            values, gradients, variances = zip(*parts, strict=True)
            return Evaluation(sum(values), np.sum(gradients, axis=0), sum(variances))

        return evaluate
