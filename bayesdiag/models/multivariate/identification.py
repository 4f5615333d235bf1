"""Nesting, local maxima, unidentified parameters and separation in ``mglmm``."""

from functools import cached_property
from typing import Self

import numpy as np

from ...core.identification import Identification
from ...errors import listed
from ...numerics.families import NORMAL
from ...numerics.separation import separating
from ...numerics.types import Array
from . import agreement
from .families import Family, Submodel
from .parameters import MultivariateSpace


class MultivariateIdentification(Identification):
    def __init__(
        self,
        parts: list[Submodel],
        readings: list[Array],
        space: MultivariateSpace,
        visit: str | None,
    ) -> None:
        super().__init__()
        self.parts, self.readings, self.space, self.visit = parts, readings, space, visit

    def obstacles_to_nesting(self, smaller: Self) -> list[str]:
        wider = {"exponential": "gamma", "poisson": "negative_binomial"}
        nested = len(self.parts) == len(smaller.parts) and all(
            ours.family in (theirs.family, Family(wider.get(theirs.family.name, ""), "log"))
            for ours, theirs in zip(self.parts, smaller.parts, strict=True)
        )
        obstacles = [] if nested else ["families"]
        if smaller.parts[0].visit is not None and self.parts[0].visit is not None:
            scales = [[part.relative for part in each.parts] for each in (self, smaller)]
            if smaller.visit != self.visit or scales[0] != scales[1]:
                obstacles.append("visit")
        return obstacles

    def other_starts(self, theta: Array) -> list[Array]:
        """An sd that reaches 0 hides the gain that the other sign of its correlations may give."""
        small = theta[self.space.slices["sd"]] < 0.01 * self.space["sd"].start
        if not self.space.free.any() or not small.any():
            return []
        params, starts = next(self.space.each_draw(theta[None])), []
        del params["D"]
        params["sd"] = np.where(small, 0.3 * self.space["sd"].start, params["sd"])
        for sign in (1.0, -1.0):
            flips = np.outer(*[np.where(small, sign, 1.0)] * 2)[self.space.pairs]
            starts.append(self.space.theta(params | {"corr": 0.9 * flips * params["corr"]}))
        return starts

    def unidentified(self, theta: Array) -> dict[str, str]:
        labels, constant = self.space.labels, theta[self.space.slices["sd"]] == 0
        indices = zip(*self.space.pairs, strict=True)
        pairs = {(a, b): f"corr[{labels[a]}, {labels[b]}]" for a, b in indices}
        keys = [key for (a, b), key in pairs.items() if constant[a] or constant[b]]
        reasons = dict.fromkeys(keys, "a correlation needs two effects that both vary")
        lone = [p for p in self.parts if p.family.kind == NORMAL and not agreement.replicated(p)]
        reason = f"there are no replicates of {listed(part.name for part in lone)}"
        for part in lone:
            # One reading shows only the sum of the two variances, wherever the search ended.
            label = labels[part.effects.start]
            keys = [f"sd[{label}]", f"D[{label}, {label}]", f"dispersion[{part.name}]"]
            keys += [key for pair, key in pairs.items() if part.effects.start in pair]
            reasons |= dict.fromkeys(keys, reason)
        return reasons

    def separation(self) -> tuple[Array, str] | None:
        return self._separation

    @cached_property
    def _separation(self) -> tuple[Array, str] | None:
        direction, causes, beta = np.zeros(self.space.size), [], self.space["beta"]
        for part, y in zip(self.parts, self.readings, strict=True):
            if not (part.family.bounded or part.family.counts):
                continue
            unit, rows = beta.scale[part.beta, part.beta], part.rows
            x, rises, falls = rows.fixed @ unit, y > 0, (y < rows.trials) | part.family.counts
            # Rows that can neither rise nor fall may already hold every coefficient.
            if (rises & falls).any() and np.linalg.matrix_rank(x[rises & falls]) == len(unit):
                continue
            step, freed = separating(np.unique(np.vstack([x[rises], -x[falls]]), axis=0))
            if freed.any():
                step = unit @ step
                step[np.abs(step) < 1e-7 * np.linalg.norm(unit, axis=1)] = 0.0
                direction[part.beta] = step
                terms = listed(np.array(part.outcome.fixed.terms)[step != 0])
                causes.append(f"the terms {terms} predict some readings of {part.name!r} perfectly")
        return (direction, ", and ".join(causes)) if causes else None
