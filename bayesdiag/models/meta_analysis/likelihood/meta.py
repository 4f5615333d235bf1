"""A meta-analysis's likelihood, in the forms that the engines ask for."""

from collections.abc import Callable

import numpy as np

from ....core.likelihood import Likelihood, LogLik, LooUnits, Recentring, SamplingDensity
from ....data.study_counts import Studies
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature.effects import Evaluation
from ....numerics.types import Array
from ....priors.prior import Prior
from ..parameters import MetaSpace
from .standardised import Standardised, funnel_depth
from .studies import LEVELS, StudyLikelihood


def study_units(studies: Studies, pointwise: Callable[[Array, int], Array]) -> LooUnits:
    """Cross-validation leaves out all of a study's rows at once."""

    def log_likelihood(x: Array, level: int) -> Array:
        return np.array([pointwise(theta, level) for theta in x])

    owner = np.repeat(studies.study.codes, studies.counts[0].size)
    return LooUnits(studies.study.names, owner, np.arange(len(studies.study)), log_likelihood)


class MetaLikelihood(Likelihood):
    """The adaptive grids change with theta, so the likelihood is smooth only to their error."""

    n_levels = LEVELS
    loglik_tolerance = 1e-3

    def __init__(self, counts: Array, space: MetaSpace) -> None:
        self.space, self.studies = space, space.studies
        self.by_study = StudyLikelihood(space.vine, counts, space.studies.matrix)

    def marginal_loglik(self, level: int) -> LogLik:
        def evaluate(theta: Array) -> Evaluation:
            values, gradient = self.by_study(theta, level)
            return Evaluation(float(values.sum()), gradient)

        return evaluate

    def pointwise_loglik(self, theta: Array, level: int) -> Array:
        return np.bincount(self.studies.study.codes, self.by_study(theta, level)[0])

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """Laplace's approximation only, which serves to show the sampler where to start."""
        return self.by_study.kernel(self.space.size, False)

    def sampling_density(self) -> SamplingDensity:
        kernel = self.by_study.kernel(self.space.size, True)
        return SamplingDensity(kernel, {"study_z": self.by_study.y.size})

    def loo_units(self) -> LooUnits:
        return study_units(self.studies, self.pointwise_loglik)

    def recentring(self, priors: dict[str, Prior], lower: Array, upper: Array) -> Recentring | None:
        location = self.space.location
        given = priors[location.name].arguments
        if np.isfinite([lower[: location.size], upper[: location.size]]).any() or "mu" not in given:
            return None
        # It can double the cost of a step, and in simulations such reviews never needed it.
        spare = len(self.studies.labels) - self.studies.matrix.shape[1]
        if spare >= 10 and funnel_depth(self.by_study) < 2.5:
            return None
        ones = np.ones(location.size)
        covariance = given["cov"] if "cov" in given else np.diag(ones * given["sigma"] ** 2)
        unit = location.scale if np.ndim(location.scale) else np.diag(ones)
        prior, size = (given["mu"] * ones, covariance), self.space.size
        return Standardised(self.by_study, unit, prior, lower[:size], upper[:size])

    def estimated_seconds(self) -> float:
        each = 1e-5 if self.space.vine.one_test else 2e-4
        return len(self.studies.labels) * each * (1 if self.space.vine.gaussian else 4)
