"""Parameters whose study effects are b = L z, with L = diag(sd) chol(correlations)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ....core.parameters import Parameter, standard_deviation
from ....core.space import Params
from ....numerics.types import Array
from ....priors.prior import Prior
from ..parameters import NO_VARIATION, ReviewSpace, partial_correlations
from .graph import cholesky_factor


def means(name: str, labels: Sequence[str], start: Array, sd: float, mu: float = 0.0) -> Parameter:
    prior = Prior("Normal", {"mu": mu, "sigma": sd})
    return Parameter(name, list(labels), start=start, prior=prior, role="location")


def spreads(name: str, labels: Sequence[str], prior_scale: Any, start: Any) -> Parameter:
    """Standard deviations between studies, with half-normal priors."""
    sd = standard_deviation(name, list(labels), prior_scale, 1.0)
    return replace(sd, start=start, bound_reasons=(NO_VARIATION, "the studies differ hugely"))


class EffectsSpace(ReviewSpace):
    """Theta is the ``others``, then the sds, then any correlations or else any ``within``.

    ``simpler`` names the model to try if the correlations are singular, and is None if the effects
    are independent. ``within`` is the sds of effects that each of a study's rows has besides.
    """

    def __init__(
        self,
        others: list[Parameter],
        sds: list[Parameter],
        simpler: str | None,
        within: Parameter | None = None,
    ) -> None:
        self.sds = tuple(p.name for p in sds)
        self.components = [label for p in sds for label in p.labels or ()]
        self.dimension, parameters = len(self.components), [*others, *sds]
        if simpler is not None:
            pairs = [f"{a}; {b}" for a, b in combinations(self.components, 2)]
            parameters.append(partial_correlations(pairs, self.dimension, simpler))
        super().__init__(parameters if within is None else [*parameters, within])

    def effects_of(self, params: Params, z: Array) -> Array:
        """The effects b of standard normal z, both of shape (draws, studies, dimension)."""
        return z @ cholesky_factor(self.sds, self.dimension, params, np).mT
