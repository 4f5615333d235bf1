"""The likelihood that the graph gives, with a start and a change of variables that suit NUTS.

The graph's own are made from second differences, which fail at the corner of a covariance's limit.
"""

from dataclasses import replace

import numpy as np

from ....core.graph.likelihood import DerivedLikelihood
from ....core.graph.python_kernel import PythonKernel
from ....core.graph.standardise import Standardisation
from ....core.likelihood import SamplingDensity
from ....numerics.compiled.kernel import Kernel
from ....numerics.types import Array
from .graph import cells
from .own_rates import study_modes

_STEP = 1e-6
# The reference's errors can explain all of a test's, so the likelihood of a rate levels off towards
# 1, and its curvature misleads. These variances, added to the effects' own, distrust it: partly for
# sensitivity, wholly for specificity, which is the higher as a rule, and not at all for prevalence.
_DISTRUST = np.array([0.3, 1e6, 0.0])


class ReviewLikelihood(DerivedLikelihood):
    def rough_loglik(self) -> Kernel:
        """A wide normal about the start. It only places the chains, and warm-up does the rest."""
        start = self.space.start
        sd = np.concatenate([np.full(p.size, p.scale) for p in self.space.parameters])

        def loglik(theta: Array) -> tuple[float, Array]:
            z = (theta - start) / sd
            return -0.5 * z @ z, -z / sd

        return PythonKernel(loglik, len(start))

    def sampling_density(self) -> SamplingDensity:
        # The covariances bend the posterior, and halve the effective sample size.
        thin = 2 if "covariance_share" in self.space.slices else 1
        return replace(super().sampling_density(), thin=thin, target_accepts=(0.97, 0.995))

    def standardised(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        """By Fisher's information, with the cells' probabilities p taken as linear at the start.

        With scaled effects b, J = dp/db and N = diag(n / p), a study has W = J'NJ, and its h moves
        with theta by -J'N dp/dtheta.
        """
        (studies,), theta, scale = self.graph.observations, self.space.start, self.terms.scale()
        counts, reference = studies.observed, studies.data["reference"]

        def factor(theta: Array) -> Array:
            return scale(np.append(theta, np.zeros(9)))[1][len(theta) :].reshape(3, 3)

        def at(theta: Array, b: Array) -> Array:
            params = next(self.space.each_draw(theta[None]))
            return cells(params, b @ np.linalg.inv(factor(theta)).T, reference)

        modes = study_modes(next(self.space.each_draw(theta[None])), counts, reference)[0]
        p = at(theta, b := modes @ factor(theta).T)
        by_b = np.dstack([at(theta, b + move) - p for move in _STEP * np.eye(3)]) / _STEP
        by_theta = np.dstack([at(theta + move, b) - p for move in _STEP * np.eye(len(theta))])
        weighted = (by_b * (counts.sum(axis=1, keepdims=True) / p)[..., None]).mT
        information, slopes = weighted @ by_b, -weighted @ by_theta / _STEP
        score = np.einsum("sca,sc->sa", by_b, counts / p)
        constant = score + np.einsum("sab,sb->sa", information, b) - slopes @ theta
        used = np.flatnonzero(np.arange(len(counts)) != self.left_out)
        shrink = np.linalg.inv(np.eye(3) + information * _DISTRUST)
        quadratic = shrink @ information, shrink @ np.dstack([slopes, constant])
        change = Standardisation(scale, self.terms.places(used), used, *quadratic)
        return change.around(density, first, lower, upper)
