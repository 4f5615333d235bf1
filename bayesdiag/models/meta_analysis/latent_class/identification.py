"""What a review can say of an imperfect reference standard, which is little without priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....core.space import Params
from ....errors import listed
from ....fit_warnings import FitWarning, Kind
from ....inference.mle.objective import Objective
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.latent.identification import Maximum, TwoClasses, vague_elements
from .parameters import REFERENCE_RATES

# The references' sensitivity and specificity at each start.
_STARTS = ((0.98, 0.98), (0.7, 0.98), (0.98, 0.8), (0.7, 0.85))
_WHY = "each study's table has three free numbers, and the study has three rates of its own"


class ReviewIdentification(TwoClasses):
    rates = REFERENCE_RATES
    namers = "a reference's Youden index"

    def mirrored(self, params: Params) -> Params:
        swapped = {"mu": -params["mu"][:, ::-1], "sigma": params["sigma"][:, ::-1]}
        swapped |= {a: 1 - params[b] for a, b in (self.rates, self.rates[::-1])}
        if "mu_prevalence" in params:
            swapped["mu_prevalence"] = -params["mu_prevalence"]
        if "covariance_share" in params:
            swapped["covariance_share"] = params["covariance_share"][:, ::-1]
        return swapped

    def label_constraints(self, priors: Mapping[str, Prior] | None) -> Array:
        """Every reference is better than chance."""
        return self.youden_constraints(np.eye(self.space[self.rates[0]].size))

    def obstacles_to_nesting(self, smaller: Any) -> list[str]:
        return [name for name in super().obstacles_to_nesting(smaller) if name != "dependence"]

    def starts(self) -> list[Array]:
        thetas = np.tile(self.space.start, (len(_STARTS), 1))
        for name, values in zip(self.rates, np.transpose(_STARTS), strict=True):
            thetas[:, self.space.slices[name]] = values[:, None]
        return list(thetas)

    def local_maximum(self, theta: Array) -> Maximum:
        objective = Objective.at_level(self.model, 0)
        theta = objective.theta(objective.maximise(objective.w(theta), tolerance=1e-3).w)
        return Maximum(self.model.likelihood.marginal_loglik(2)(theta).value, theta)

    def refusal(self) -> str | None:
        if "covariance_share" in self.space.slices:
            return (
                "Maximum likelihood cannot tell a covariance from the reference's own errors, "
                f"since {_WHY}. Use bd.sample, with priors for the reference's rates."
            )
        numbers, size = 3 * self.model.n_units, self.space.size
        if numbers > size:
            return None
        return (
            f"Maximum likelihood is not identified: {self.model.n_units} studies give {numbers} "
            f"numbers for {size} parameters. Use bd.sample, with priors for the reference's rates."
        )

    def cautions(self, theta: Array) -> list[str]:
        warning = (
            f"With no priors, the correction rests on the assumed shape of the variation between "
            f"studies, since {_WHY}. Prefer bd.sample, with priors for the reference's rates."
        )
        own = Maximum(self.model.likelihood.marginal_loglik(2)(theta).value, theta)
        return [warning, *self.rival_warnings(own)]

    def prior_warnings(self, priors: Mapping[str, Prior]) -> list[str]:
        references = [self.space[name] for name in self.rates]
        if vague := [key for p in references for key in vague_elements(p, priors[p.name])]:
            warning = (
                f"The data say little of a reference's accuracy, since {_WHY}. So the correction "
                f"rests on vague or default priors, those of {listed(vague)}. Give what is known "
                "of them, as in bd.priors.beta(range=[0.6, 0.9]), before you report it."
            )
            return [FitWarning(warning, Kind.NOT_IDENTIFIED)]
        warning = (
            f"The correction rests on your priors for {listed(self.rates)}, since {_WHY}. Report "
            "those priors with their sources. The table 'dependence' also tries weaker ones."
        )
        return [FitWarning(warning, Kind.PRIOR)]
