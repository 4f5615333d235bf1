"""A meta-analysis's parameters: the coefficients, then the spreads, then the vine's dependence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, special

from ...core.parameters import Parameter, coefficients
from ...core.space import ParameterSpace, Params, Quantity
from ...data.study_counts import Studies
from ...errors import DataError
from ...numerics.copula.margins import BETA
from ...numerics.correlations import correlations_of, matrix_of, partials_of_singular
from ...numerics.types import Array
from ...priors.prior import Prior
from ..accuracy.base import RATES
from .vine import CELLS, Vine

# Of the default prior on a logit.
LOCATION_SD = 3.0
# Why a spread, or the two logits' correlation, is at its lower bound and at its upper.
NO_VARIATION = "the studies differ no more than chance would make them, so this variance is 0"
SPREAD_REASONS = (NO_VARIATION, "each study's subjects almost all have one result")
CORRELATION_REASONS = (
    "the correlation between the two logits is -1, as is common in small reviews",
    "the correlation between the two logits is 1, as is common in small reviews",
)


def partial_correlations(pairs: list[str], size: int, simpler: str) -> Parameter:
    """A full correlation matrix, as partials moved to (0, 1). Their betas make up the LKJ prior."""
    shape = 1.5 + (size - 2 - np.triu_indices(size, 1)[0]) / 2
    singular = f"the correlation matrix is singular; {simpler} has fewer parameters"
    return Parameter(
        "rho_partial",
        pairs,
        lower=0.0,
        upper=1.0,
        start=0.5,
        prior=Prior("Beta", {"alpha": shape, "beta": shape}, wording="LKJ(eta=1.5) on rho"),
        search_bounds=(9e-7, 1 - 9e-7),
        search_transform="angle",
        reported_range=(-1.0, 1.0),
        reported_as="rho",
        role="correlation",
        bound_reasons=(singular, singular),
    )


def _checked_partials(rho: Array, size: int) -> Array:
    if np.linalg.eigvalsh(matrix := matrix_of(rho, size))[0] < -1e-3:
        raise DataError(
            f"params['rho'] = {rho.tolist()} is no correlation matrix, as it is not "
            "positive semi-definite. Bring its entries closer to 0."
        )
    return partials_of_singular(matrix)


class ReviewSpace(ParameterSpace):
    """A review's parameters, which may include ``partial_correlations`` and ``sigma_within``.

    Theta holds each partial correlation r as (r + 1) / 2. Params have those as ``rho_partial``, and
    the correlations themselves as ``rho``.
    """

    # The order of that correlation matrix.
    dimension: int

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
                partials = _checked_partials(params["rho"], self.dimension)
            params = params | {"rho": (partials + 1) / 2}
        return super().theta(params)


class MetaSpace(ReviewSpace):
    def __init__(self, studies: Studies, vine: Vine) -> None:
        self.studies, self.vine, self.dimension = studies, vine, vine.size
        rough = vine.rough_logits(studies.counts)
        start = np.linalg.lstsq(studies.matrix, rough, rcond=None)[0].T
        residuals = rough - studies.matrix @ start.T
        self.location, self.dependence = self._location(start.ravel()), self._dependence()
        self.spread = self._spread(start @ studies.matrix.mean(axis=0), residuals.std(axis=0))
        super().__init__([self.location, self.spread, self.dependence])

    def _location(self, start: Array) -> Parameter:
        raise NotImplementedError

    def _spread(self, location: Array, sd: Array) -> Parameter:
        """A beta margin starts where gamma / (1 - gamma) = sd^2 p (1 - p), by the delta method.

        As gamma is like a variance, a prior alpha of 1/2 is the counterpart of the half-normal.
        """
        sd, reasons = np.clip(0.8 * sd, 0.3, 2.0), SPREAD_REASONS
        spread = Parameter("sigma", list(self.vine.names), 0.0, role="scale", bound_reasons=reasons)
        if self.vine.kind != BETA:
            spread = replace(spread, start=sd, prior=Prior("HalfNormal", {"sigma": 2.0}))
            return replace(spread, search_bounds=(1e-3, 15.0), search_transform="variance")
        ratio = sd**2 * special.expit(location) * special.expit(-location)
        spread = replace(spread, name="gamma", upper=1.0, start=ratio / (1 + ratio), scale=0.1)
        prior = Prior("Beta", {"alpha": 0.5, "beta": 4.0})
        return replace(spread, prior=prior, search_bounds=(9e-7, 0.9))

    def _dependence(self) -> Parameter:
        vine, (lower, upper) = self.vine, self.vine.tau_range()
        uncapped = upper[0] == 1
        signed = lower == -upper
        kinked = signed & np.array([name.startswith("clayton") for name in vine.copulas])
        start = 0.2 * (lower + upper)
        if np.ptp(lower) == np.ptp(upper) == 0:
            lower, upper = lower[0], upper[0]
        reason = "tau is capped at 0.95 in size"
        if not signed.all():
            reason += ", and a single Clayton copula takes one sign of it only"
        margin = 9e-7 if uncapped else 0.0
        return Parameter(
            "tau",
            None if vine.one_test else vine.pairs,
            lower,
            upper,
            start,
            # Close to a uniform prior on a normal copula's correlation.
            Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.5, "lower": lower, "upper": upper}),
            search_bounds=(lower + margin, upper - margin),
            search_transform="sine" if uncapped else "linear",
            kinked=kinked,
            role="correlation",
            bound_reasons=CORRELATION_REASONS if uncapped else (reason, reason),
        )

    def parts(self, theta: Array, point: Array) -> tuple[Array, Array, Array]:
        """Locations at one row of the design, spreads and dependence, for rows of theta."""
        d, first = self.vine.size, self.location.size
        location = theta[:, :first].reshape(len(theta), d, -1) @ point
        return location, theta[:, first : first + d], theta[:, first + d :]

    def theta(self, params: Params) -> Array:
        if "gamma" in params and np.max(params["gamma"]) > 0.99:
            raise DataError(f"params['gamma'] must be at most 0.99, not {params['gamma']}.")
        return super().theta(params)


class OneTestSpace(MetaSpace):
    # The rates that have coefficients: 0 is sensitivity.
    rates: Sequence[int] = (0, 1)

    def _location(self, start: Array) -> Parameter:
        design, start = self.studies.design, start.reshape(2, -1)[list(self.rates)].ravel()
        one = coefficients("mu", design.terms, design.matrix, LOCATION_SD, start)
        assert one.prior is not None
        covariance = linalg.block_diag(*[one.prior.arguments["cov"]] * len(self.rates))
        prior = Prior("MvNormal", {"mu": 0 * start, "cov": covariance}, None, one.prior.wording)
        labels = [f"{RATES[j]}, {term}" for j in self.rates for term in design.terms]
        scale = linalg.block_diag(*[one.scale] * len(self.rates))
        return replace(one, labels=labels, prior=prior, scale=scale)

    def free_params(self, params: Params) -> Params:
        return super().free_params(params) | {"mu": self.coefficients(params)[:, list(self.rates)]}

    def coefficients(self, params: Params) -> Array:
        """``mu`` by draw, rate and term. A rate that the table lacks has zeros."""
        mu = np.zeros((len(params["mu"]), 2, len(self.studies.design.terms)))
        mu[:, list(self.rates)] = params["mu"].reshape(len(mu), len(self.rates), -1)
        return mu

    def between(self, params: Params, point: Array) -> tuple[Array, Array]:
        """The spreads of a new study at a row of the design, and a normal copula's correlation."""
        return self.at_level(params, 0)

    def at_level(self, params: Params, level: int) -> tuple[Array, Array]:
        """The same at one level of ``variance_by``."""
        return params[self.spread.name], np.sin(0.5 * np.pi * params["tau"])

    def checked(self, given: Mapping[str, Any]) -> Params:
        params, terms = super().checked(given), len(self.studies.design.terms)
        shape = np.shape(given["mu"])
        if terms > 1 and len(self.rates) == 2 and len(shape) > 1 and shape != (2, terms):
            raise DataError(
                f"params['mu'] must have a row for sensitivity and one for specificity, each of "
                f"{terms} terms, but has the shape {np.shape(given['mu'])}."
            )
        return params


class TwoTestsSpace(MetaSpace):
    """Theta holds pi's logits, and any full matrix as partial correlations moved to (0, 1)."""

    def _location(self, start: Array) -> Parameter:
        prior = Prior("Normal", {"mu": 0.0, "sigma": LOCATION_SD})
        return Parameter(
            "pi_logit", list(CELLS), start=start, prior=prior, reported_as="pi", role="location"
        )

    def _dependence(self) -> Parameter:
        if not self.vine.unstructured:
            return super()._dependence()
        pairs = [f"{a}, {b}" for a, b in combinations(CELLS, 2)]
        return partial_correlations(pairs, 6, "copula='normal'")

    def params(self, x: Array) -> Params:
        params = super().params(x)
        params["pi_logit"] = params["pi"]
        params["pi"] = self.vine.probabilities(params["pi"])[..., :3].reshape(-1, 6)
        return params

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        x, ranks = variables["pi_logit"].reshape((2, 3)), self.vine.ranks
        if self.vine.kind == BETA:
            log_pi = -pt.softplus(-x) - pt.softplus(x) @ (1.0 * (ranks[:, None] < ranks))
        else:
            log_pi = x - pt.log1p(pt.exp(x).sum(axis=1, keepdims=True))
        return {"pi": pt.exp(log_pi).ravel()} | super().derived_graph(variables)

    def checked(self, given: Mapping[str, Any]) -> Params:
        if self.vine.unstructured and isinstance(given, Mapping):
            rho = np.asarray(given.get("rho"), dtype=object)
            if rho.shape == (6, 6) and (rho == rho.T).all():
                given = {**given, "rho": rho[np.triu_indices(6, 1)].tolist()}
        params = super().checked(given)
        pi = params["pi"].reshape(2, 3)
        if (pi <= 0).any() or (pi.sum(axis=1) >= 1).any():
            raise DataError(
                f"params['pi'] must be positive, and its first three entries and its last three "
                f"must each sum to less than 1, but it is {pi.ravel().tolist()}."
            )
        return params

    def theta(self, params: Params) -> Array:
        return super().theta(params | {"pi": self._logits(params)})

    def _logits(self, params: Params) -> Array:
        """Those of pi, with a row for each draw. A user's params have pi alone."""
        if "pi_logit" in params:
            return params["pi_logit"]
        pi = params["pi"].reshape(-1, 2, 3)
        cells = np.concatenate([pi, 1 - pi.sum(axis=2, keepdims=True)], axis=2)
        return np.log(pi / self.vine.baselines(cells)).reshape(-1, 6)

    def vine_parameters(self, params: Params) -> tuple[Array, Array, Array]:
        location, spread = self._logits(params), params[self.spread.name]
        if not self.vine.unstructured:
            return location, spread, params["tau"]
        partials = params.get("rho_partial")
        if partials is None:
            partials = np.array([partials_of_singular(matrix_of(r, 6)) for r in params["rho"]])
        return location, spread, (partials + 1) / 2

    def rows(self, params: Params) -> list[Quantity]:
        """Theta holds pi's logits, whose range is not that of pi."""
        rows = super().rows(params)
        return [Quantity("pi", row.label, row.values, 0.0, 1.0) for row in rows[:6]] + rows[6:]
