"""Local maxima, unidentified correlations and separation, which are common in small reviews."""

from collections.abc import Mapping
from itertools import compress, permutations
from typing import Any, Self

import numpy as np

from ...core.identification import Identification
from ...core.space import ParameterSpace
from ...data.study_counts import GROUPS
from ...numerics.copula.margins import BETA
from ...numerics.separation import separating
from ...numerics.types import Array
from .mixed.effects import Effects
from .parameters import MetaSpace

EXTREME = "every study gives the same extreme rate"
NEEDS_VARIATION = "a correlation needs two rates that both vary"
# With fewer, maximum likelihood's 95% intervals covered 81 to 93% of the time in simulations.
_ENOUGH_STUDIES = 15


class MetaIdentification(Identification):
    """``effects`` are those of one test."""

    def __init__(
        self,
        counts: Array,
        space: MetaSpace,
        options: Mapping[str, Any],
        effects: Effects | None = None,
    ) -> None:
        super().__init__({n: options.get(n) for n in ("margins", "copula", "order", "sticks")})
        self.counts, self.space, self.studies, self.vine = counts, space, space.studies, space.vine
        self.effects = effects

    def cautions(self, theta: Array) -> list[str]:
        if self.effects is not None and not self.effects.varying:
            return []
        return few_studies_caution(len(self.studies.study))

    def options_for_null(self, smaller: Self) -> dict[str, Any]:
        ours, theirs, options = self.effects, smaller.effects, {}
        if ours is None or theirs is None or not smaller.vine.gaussian:
            return {}
        dropped = set(self.studies.design.levels) - set(smaller.studies.design.levels)
        if ours.linked and not theirs.linked and dropped.intersection(self.studies.recurring):
            options["within_study"] = ours.within
        if theirs.by is None and ours.by in dropped:
            options["variance_by"] = ours.by
        return options

    def obstacles_to_nesting(self, smaller: Self) -> list[str]:
        obstacles = super().obstacles_to_nesting(smaller)
        if (ours := self.effects) is None or (theirs := smaller.effects) is None:
            return obstacles
        # With no effects at all, it does not matter how they would be shared.
        within = (theirs.within, ours.within)
        if theirs.varying and theirs.within != ours.within and within != ("shared", "anova"):
            obstacles.append("within_study")
        if theirs.by not in (None, ours.by):
            obstacles.append("variance_by")
        if not set(theirs.varying) <= set(ours.varying) or theirs.correlated > ours.correlated:
            obstacles.append("structure")
        return obstacles

    def other_starts(self, theta: Array) -> list[Array]:
        """Few studies often leave maxima at both signs of a tau, at its cap, or at no spread."""
        spread, dependence = self.space.spread, self.space.dependence
        beta, spreads, tau = np.split(theta, [self.space.location.size, -dependence.size])
        head = np.append(beta, np.maximum(spreads, 0.5 * spread.start))
        if self.vine.unstructured:
            return [np.append(head, np.full(tau.size, dependence.start))]
        starts = []
        for j, (lower, upper) in enumerate(dependence.by_element(dependence.search_bounds).T):
            # On a scale from -1 to 1: to the other side, and along this one.
            middle, half = (upper + lower) / 2, (upper - lower) / 2
            at = (tau[j] - middle) / half
            for moved in np.copysign(1, at) * np.array([-0.6, 0.9 if abs(at) < 0.85 else 0.4]):
                starts.append(np.append(head, tau))
                starts[-1][head.size + j] = middle + half * moved
        return starts

    def unidentified(self, theta: Array) -> dict[str, str]:
        """A variable that does not vary, or is never in doubt, has no correlation with another."""
        vine, spread = self.vine, self.space.spread
        hits, misses = self.counts[..., :-1], vine.baselines(self.counts)
        binomial = vine.kind == BETA or vine.one_test
        certain = (~hits.any(axis=0) | (~misses.any(axis=0) & binomial)).ravel()
        constant = certain | (theta[self.space.slices[spread.name]] == 0)
        if vine.unstructured:
            lost = pairs_with(constant)
        else:
            # A link still matters if it passes dependence on from one side of it to the other.
            varying = np.cumsum(~constant[vine.order])
            lost = (varying[:-1] == 0) | (varying[:-1] == varying[-1])
        keys = list(compress(self.space.dependence.keys, lost))
        if keys and vine.gaussian and vine.one_test:
            keys.append("correlation")
        reasons = dict.fromkeys(compress(spread.keys, certain), EXTREME)
        return reasons | dict.fromkeys(keys, NEEDS_VARIATION)

    def separation(self) -> tuple[Array, str] | None:
        """Where a cell is empty in every study of some kind, a logit runs off to infinity.

        With normal margins each seen cell must keep up with every other cell; with beta margins
        each logit is a binomial's. Either way, that gives contrasts that must not fall.
        """
        vine, matrix, scale = self.vine, self.studies.matrix, self.space.location.scale
        contrasts = []
        for g, axes in enumerate(np.eye(vine.size).reshape(2, vine.per_group, -1)):
            if vine.kind == BETA:
                contrasts += list(zip(axes, self.counts[:, g, :-1].T, strict=True))
                contrasts += list(zip(-axes, vine.baselines(self.counts)[:, g].T, strict=True))
            else:
                cells = np.vstack([axes, np.zeros(vine.size)])
                pairs = permutations(range(len(cells)), 2)
                contrasts += [(cells[a] - cells[b], self.counts[:, g, a]) for a, b in pairs]
        rows = np.vstack([np.kron(c, np.unique(matrix[y > 0], axis=0)) for c, y in contrasts])
        # A table of one group has no coefficients for the other.
        has_group = np.array([group in self.studies.groups for group in GROUPS])
        rows = rows[:, np.repeat(has_group, rows.shape[1] // 2)]
        basis = scale if np.ndim(scale) else np.eye(rows.shape[1])
        unseen = (self.counts.sum(axis=0) == 0) & has_group[:, None]
        empty = list(compress(self.studies.cells, unseen.ravel()))
        return separation_of(self.space, rows, basis, empty)


def few_studies_caution(studies: int) -> list[str]:
    if studies >= _ENOUGH_STUDIES:
        return []
    return [
        f"With {studies} studies, maximum likelihood tends to put the variation between them too "
        "low, and its intervals may cover too seldom. Prefer bd.sample."
    ]


def separation_of(
    space: ParameterSpace, contrasts: Array, basis: Array, empty: list[str]
) -> tuple[Array, str] | None:
    """A direction of theta along which the likelihood rises for ever, and its cause in words.

    ``contrasts`` are rows c over the coefficients, with which theta starts: no count grows less
    likely along d if every c'd >= 0. ``basis`` scales the coefficients, and ``empty`` names the
    cells that are 0 in every study.
    """
    scaled, raised = separating(contrasts @ basis)
    if not raised.any():
        return None
    direction = basis @ scaled
    direction[np.abs(direction) < 1e-7 * np.linalg.norm(basis, axis=1)] = 0.0
    if empty:
        cause = f"every study has a count of 0 for {' and '.join(empty)}"
    else:
        keys = compress((key for p in space.parameters for key in p.keys), direction != 0)
        cause = f"the studies that decide {' and '.join(keys)} all have a count of 0 in one cell"
    return np.append(direction, np.zeros(space.size - len(direction))), cause


def pairs_with(constant: Array) -> Array:
    """For each correlation of a full matrix, whether either of its variables is ``constant``."""
    return np.logical_or.outer(constant, constant)[np.triu_indices(len(constant), 1)]
