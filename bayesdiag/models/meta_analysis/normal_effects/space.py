"""Parameters whose study effects are b = L z, with L = diag(sd) chol(correlations)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ....core.parameters import Parameter, standard_deviation
from ....core.space import ParameterSpace, Params
from ....numerics.correlations import correlations_of
from ....numerics.types import Array
from ....priors.prior import Prior
from ..parameters import checked_partials, partial_correlations
from .graph import root

_NO_VARIATION = "the studies differ no more than chance would make them, so this variance is 0"


def means(name: str, labels: Sequence[str], start: Array, sd: float, mu: float = 0.0) -> Parameter:
    prior = Prior("Normal", {"mu": mu, "sigma": sd})
    return Parameter(name, list(labels), start=start, prior=prior, role="location")


def spreads(name: str, labels: Sequence[str], prior_scale: Any, start: Any) -> Parameter:
    """Standard deviations between studies, with half-normal priors."""
    sd = standard_deviation(name, list(labels), prior_scale, 1.0)
    return replace(sd, start=start, bound_reasons=(_NO_VARIATION, "the studies differ hugely"))


class EffectsSpace(ParameterSpace):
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
        return z @ root(self.sds, self.dimension, params, np).mT

    def params(self, x: Array) -> Params:
        params = super().params(x)
        if "rho" in params:
            params["rho_partial"] = 2 * params["rho"] - 1
            params["rho"] = correlations_of(params["rho_partial"], self.dimension)
        return params

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        if "rho_partial" not in variables:
            return {}
        return {"rho": correlations_of(variables["rho_partial"], self.dimension, pt)}

    def checked(self, given: Mapping[str, Any]) -> Params:
        if isinstance(given, Mapping) and "sigma_within" in self.slices:
            given = {"sigma_within": 0.0, **given}
        return super().checked(given)

    def theta(self, params: Params) -> Array:
        if "rho" in params:
            partials = params.get("rho_partial")
            if partials is None:
                partials = checked_partials(params["rho"], self.dimension)
            params = params | {"rho": (partials + 1) / 2}
        return super().theta(params)
