"""Further starts for the maximum, and the spreads and correlations that it cannot estimate."""

from itertools import compress

import numpy as np

from ....core.space import row_key
from ....numerics.types import Array
from ..identification import EXTREME, NEEDS_VARIATION, MetaIdentification, pairs_with
from .parameters import MixedSpace


class MixedIdentification(MetaIdentification):
    space: MixedSpace

    def other_starts(self, theta: Array) -> list[Array]:
        """Away from any sd of 0, with the correlations on each side of 0."""
        space, start = self.space, theta.copy()
        for p in space.parameters:
            if p.role == "scale":
                start[space.slices[p.name]] = np.maximum(theta[space.slices[p.name]], 0.5 * p.start)
        if "rho_partial" in space.slices:
            start[space.slices["rho_partial"]] = 0.5
        if "tau" not in space.slices:
            return [start]
        starts, tau = np.array([start, start]), theta[space.slices["tau"]]
        moves = np.array([np.full(len(tau), -0.6), np.where(np.abs(tau) < 0.85, 0.9, 0.4)])
        starts[:, space.slices["tau"]] = np.copysign(1, tau) * moves
        return list(starts)

    def unidentified(self, theta: Array) -> dict[str, str]:
        space, layout, certain = self.space, self.space.layout, {}
        reasons: dict[str, str] = {}
        for name in (name for name in ("sigma", "sigma_within") if name in space.slices):
            level = layout.level_for(name)
            totals = [self.counts[level == k].sum(axis=0) for k in range(level.max() + 1)]
            certain[name] = (np.array(totals)[:, layout.varying] == 0).any(axis=2).ravel()
            reasons |= dict.fromkeys(compress(space[name].keys, certain[name]), EXTREME)
        if "sigma" not in space.slices:
            return reasons
        constant, lost = certain["sigma"] | (theta[space.slices["sigma"]] == 0), []
        if "rho_partial" in space.slices:
            lost = list(compress(space["rho_partial"].keys, pairs_with(constant)))
        elif "tau" in space.slices:
            for label in compress(space["tau"].labels or [""], constant.reshape(-1, 2).any(axis=1)):
                lost += [row_key("tau", label), row_key("correlation", label)]
        return reasons | dict.fromkeys(lost, NEEDS_VARIATION)
