"""Separation, correlations that mean nothing, and further starts."""

from itertools import compress
from typing import Any, Self

import numpy as np
from scipy import linalg

from ....core.identification import Identification
from ....numerics.types import Array
from ..identification import NEEDS_VARIATION, few_studies_caution, pairs_with, separation_of
from .space import EffectsSpace


class EffectsIdentification(Identification):
    def __init__(self, model: Any) -> None:
        super().__init__(model.options)
        self.space: EffectsSpace = model.space
        self.contrasts, self.empty = (
            np.unique(model.separation_contrasts(), axis=0),
            model.empty_cells(),
        )
        self.studies = len(model.studies.study)
        # Nearly singular correlation matrices leave their later partial correlations almost free.
        self.curved_ridges = self.space.dimension > 2 and "rho_partial" in self.space.slices

    def cautions(self, theta: Array) -> list[str]:
        return few_studies_caution(self.studies)

    def separation(self) -> tuple[Array, str] | None:
        size, parameters = self.contrasts.shape[1], self.space.parameters
        scales = [p.scale if np.ndim(p.scale) else np.eye(p.size) for p in parameters]
        basis = linalg.block_diag(*scales)[:size, :size]
        return separation_of(self.space, self.contrasts, basis, self.empty)

    def unidentified(self, theta: Array) -> dict[str, str]:
        space = self.space
        if "rho_partial" not in space.slices:
            return {}
        constant = np.concatenate([theta[space.slices[name]] for name in space.sds]) == 0
        return dict.fromkeys(
            compress(space["rho_partial"].keys, pairs_with(constant)), NEEDS_VARIATION
        )

    def other_starts(self, theta: Array) -> list[Array]:
        """A variance at 0, or a partial correlation at 1 or -1, strands the later partials."""
        space, starts = self.space, np.tile(theta, (3, 1))
        if "rho_partial" not in space.slices:
            return []
        for name in space.sds:
            floor = 0.5 * np.asarray(space[name].start)
            starts[:, space.slices[name]] = np.maximum(theta[space.slices[name]], floor)
        # With no correlation; and near this maximum, with each sign of the last partial.
        partials = starts[:, space.slices["rho_partial"]]
        partials[0], partials[1:] = 0.5, 0.5 + 0.8 * (partials[1:] - 0.5)
        partials[1:, -1] = 0.1, 0.9
        return list(starts)

    def obstacles_to_nesting(self, smaller: Self) -> list[str]:
        obstacles = []
        if not set(smaller.space.components) <= set(self.space.components):
            obstacles.append("structure")
        if self.options.get("direction") != smaller.options.get("direction"):
            obstacles.append("direction")
        return obstacles
