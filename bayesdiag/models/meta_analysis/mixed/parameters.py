"""Theta is ``mu``, then whichever of ``sigma``, ``tau`` and ``sigma_within`` the effects need."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ....core.parameters import Parameter
from ....core.space import ParameterSpace, Params
from ....data.study_counts import Studies
from ....numerics.correlations import factor_of
from ....numerics.types import Array
from ...accuracy.base import RATES
from ..parameters import OneTestSpace, partial_correlations
from ..vine import Vine
from .effects import Effects

_NO_INTERACTION = "a study's rows differ from the usual pattern no more than chance would make them"


class MixedSpace(OneTestSpace):
    """The bivariate model's parameters and priors, repeated for levels or left out.

    ``layout`` says which random effects the studies have.
    """

    def __init__(self, studies: Studies, effects: Effects) -> None:
        self.layout, self.rates = effects, effects.rates
        super().__init__(studies, Vine(RATES, "normal", "normal"))
        parameters, fixed = [self.location], {}
        if effects.varying:
            parameters.append(self._sd("sigma"))
        if effects.within == "unstructured":
            pairs = [f"{a}; {b}" for a, b in combinations(effects.labels("sigma"), 2)]
            self.dimension = len(effects.labels("sigma"))
            parameters.append(partial_correlations(pairs, self.dimension, "within_study='anova'"))
        elif effects.correlated:
            labels = effects.levels if effects.by_level == "sigma" else None
            parameters.append(replace(self.dependence, labels=labels))
        else:
            fixed["tau"] = 0.0
        if effects.within == "anova":
            within = self._sd("sigma_within")
            reasons = _NO_INTERACTION, within.bound_reasons[1]
            parameters.append(replace(within, start=0.6 * within.start, bound_reasons=reasons))
        ParameterSpace.__init__(self, parameters, fixed)
        # From a row of the design to the share of each level among the rows that it stands for.
        indicators = np.eye(len(effects.levels))[effects.level]
        self._shares = np.linalg.lstsq(studies.matrix, indicators, rcond=None)[0]

    def _sd(self, name: str) -> Parameter:
        labels = self.layout.labels(name)
        start = np.resize(self.spread.start[self.layout.varying], len(labels))
        return replace(self.spread, name=name, labels=labels, start=start)

    def loadings(self, params: Params) -> tuple[Array, Array]:
        """A and t, such that a row at level k has the logits mean + A[k] z + t[k] e.

        z is its cluster's, and e its own; both are standard normal. The shapes are
        (draws, levels, 2, size of z) and (draws, levels, 2).
        """
        effects, n = self.layout, len(params["mu"])
        sd, own = np.zeros((2, n, len(effects.levels), 2))
        for name, values in {"sigma": sd, "sigma_within": own}.items():
            if name in self.slices:
                values[..., effects.varying] = params[name].reshape(n, -1, len(effects.varying))
        if effects.within == "unstructured":
            d = self.dimension
            factor = np.zeros((*sd.shape, d))
            whole = factor_of(params["rho_partial"], d)
            factor[:, :, effects.varying] = whole.reshape(n, len(effects.levels), -1, d)
        else:
            angle = 0.5 * np.pi * params.get("tau", np.zeros(n)).reshape(n, -1)
            factor = np.stack([1 + 0 * angle, 0 * angle, np.sin(angle), np.cos(angle)], axis=-1)
            factor = factor.reshape(n, -1, 2, 2)
        return sd[..., None] * factor, own

    def between(self, params: Params, point: Array) -> tuple[Array, Array]:
        shares = np.maximum(point @ self._shares, 0.0) + 1e-300
        return self._averaged(params, shares / shares.sum())

    def at_level(self, params: Params, level: int) -> tuple[Array, Array]:
        return self._averaged(params, np.eye(len(self.layout.levels))[level])

    def _averaged(self, params: Params, shares: Array) -> tuple[Array, Array]:
        """A single row's covariance is A A' + diag(t^2). This averages it over the levels."""
        shared, own = self.loadings(params)
        sd = np.sqrt(np.einsum("nkj,k->nj", (shared**2).sum(axis=3) + own**2, shares))
        covariance = (shared[:, :, 0] * shared[:, :, 1]).sum(axis=2) @ shares
        return sd, np.clip(covariance / np.maximum(sd.prod(axis=1), 1e-300), -1.0, 1.0)

    def parts(self, theta: Array, point: Array) -> tuple[Array, Array, Array]:
        params = self.params(theta)
        sd, rho = self.between(params, point)
        return self.coefficients(params) @ point, sd, 2 / np.pi * np.arcsin(rho)[:, None]
