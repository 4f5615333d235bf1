"""A model's likelihood, in each form that an engine or a check asks for.

With theta the parameters, z the effects that units share and b_i those of unit i::

    conditional   L(theta, z) = prod_i Integral p(y_i | theta, z, b_i) phi(b_i) db_i
    marginal      L(theta)    = Integral L(theta, z) phi(z) dz

Every log-likelihood includes its normalising constants.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..numerics.compiled.kernel import Kernel
from ..numerics.quadrature.effects import Evaluation
from ..numerics.types import Array
from ..priors.prior import Prior

LogLik = Callable[[Array], Evaluation]
# The error that a reported log-likelihood aims for, and the error that earns a warning.
TOLERANCE, TOLERABLE = 1e-4, 0.01


@dataclass(frozen=True)
class SamplingDensity:
    """The likelihood as NUTS gets it: of theta, the effects, then any latent variables.

    ``latents`` gives the name and size of each standard normal vector that is sampled although
    it could be integrated out. Fits do not keep these. ``thin`` is the number of transitions for
    each draw of a full-length run, where one would not mix well enough. ``target_accepts`` are
    tried in turn, for a posterior that is known to diverge at the usual ones.
    """

    kernel: Kernel
    latents: dict[str, int] = field(default_factory=dict)
    thin: int = 1
    target_accepts: tuple[float, ...] = ()


@dataclass(frozen=True)
class IntegratedForms:
    """log L(theta, z) by ever finer rules, for Metropolis's sampler. One form alone is exact.

    ``seconds`` has the time of a value of each, and ``gradient_seconds`` that of the
    ``SamplingDensity``, both by a cost model.
    """

    kernels: Callable[[], list[Kernel]]
    seconds: list[float]
    gradient_seconds: float


class PairwiseLikelihood(Protocol):
    """A pairwise likelihood: the counts and log-probabilities of each pair's four outcomes."""

    def counts(self, results: Array) -> Array: ...

    def log_probabilities(self, theta: Array) -> Array: ...


class Recentring(Protocol):
    """A model's own change of variables for NUTS, on PyMC's unconstrained scale.

    It replaces the first ``size`` numbers, which are typical at 0, and never alters the posterior.
    """

    size: int

    def around(self, density: Kernel) -> Kernel: ...

    def backward(self, draws: Array) -> Array: ...


@dataclass(frozen=True)
class LooUnits:
    """The units that cross-validation leaves out, such as subjects or studies.

    Attributes
    ----------
    owner, kind
        For each element of ``observed``, its unit and what it is: a density and a probability
        cannot be compared.
    column
        Units with equal data share a column of ``log_likelihood``; this is each one's.
    log_likelihood
        From rows of theta and the shared effects, and a level of accuracy, to (rows, columns).
        A unit's own effects are integrated out.
    """

    labels: list[str]
    owner: Array
    column: Array
    log_likelihood: Callable[[Array, int], Array]
    kind: Array | str = "a count"


class MarginalLikelihood(ABC):
    """All that maximising a likelihood needs."""

    # How far two values may differ through the error of the integrals alone.
    loglik_tolerance = 0.0
    # If not, ``marginal_loglik`` says why, and cloning does without it.
    integrable = True

    @property
    def n_levels(self) -> int:
        """How many levels of accuracy the integrals have."""
        return 1

    @abstractmethod
    def marginal_loglik(self, level: int) -> LogLik:
        """log L(theta) and its gradient."""

    def refine(self, theta: Array, tolerance: float, level: int = 0) -> tuple[int, float, float]:
        """Raise the level of accuracy until the log-likelihood settles.

        Returns the last level, its value, and a bound on its error: three Monte Carlo standard
        errors for importance sampling, and otherwise the change from the level before.
        """
        level = max(min(level, self.n_levels - 2), 0)
        value, error = self.marginal_loglik(level)(theta).value, 0.0
        while level < self.n_levels - 1 and np.isfinite(value):
            finer = self.marginal_loglik(level + 1)(theta)
            if np.isnan(finer.value):
                # That level asks for more nodes than can be held.
                return level, value, float(error or np.inf)
            level += 1
            change = abs(finer.value - value)
            value, error = finer.value, change
            if finer.variance > 0:
                error = max(3 * np.sqrt(finer.variance), change / 4)
                # Sampling gains a digit only at ten or more times the cost.
                tolerance = max(tolerance, TOLERABLE / 2)
            if error < tolerance:
                break
        return level, value, float(error)


class Likelihood(MarginalLikelihood):
    """A factory's likelihood. The defaults serve a model with no integral to refine."""

    @abstractmethod
    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """log L(theta, z), by rules with ``resolution`` times the usual nodes."""

    def marginal_loglik(self, level: int) -> LogLik:
        kernel = self.conditional_loglik(1.0 + 0.3 * level)
        return lambda theta: Evaluation(*kernel(theta))

    def rough_loglik(self) -> Kernel:
        """Like ``conditional_loglik``. It only starts and scales NUTS, so need not be exact."""
        return self.conditional_loglik()

    def sampling_density(self) -> SamplingDensity:
        """The form that is quicker to sample."""
        return SamplingDensity(self.conditional_loglik())

    def integrated_forms(self) -> IntegratedForms | None:
        """For a model whose tables may have thousands of distinct units."""
        return None

    def pointwise_loglik(self, theta: Array, level: int) -> Array:
        """The terms of log L(theta), for a model with ``unit_labels``: shape (n_units,)."""
        raise NotImplementedError

    def loo_units(self) -> LooUnits | None:
        return None

    def pairwise(self) -> PairwiseLikelihood | None:
        return None

    def pairwise_instead(self) -> tuple[dict[str, Any], str] | None:
        """If only a simpler model has a pairwise likelihood: its options, and a warning."""
        return None

    def recentring(self, priors: dict[str, Prior], lower: Array, upper: Array) -> Recentring | None:
        """``lower`` and ``upper`` are the ranges that these priors give theta."""
        return None

    def standardised(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        """The posterior's ``density``, in latent variables that suit NUTS better, if there are any.

        It starts with theta, unconstrained from these ranges, and has the latents from ``first``.
        """
        return density

    def estimated_seconds(self) -> float:
        """Roughly the time that one working value of ``marginal_loglik`` takes, by a cost model.

        Reports leave out what would take long. No clock decides it, so they are alike everywhere.
        """
        return 1e-4
