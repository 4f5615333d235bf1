"""The parameters of ``mglmm``. Theta holds D as sds, and partial correlations moved to (0, 1)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ...core.space import Covariance, ParameterSpace, Params
from ...errors import DataError, check_choice, listed
from ...numerics.correlations import matrix_of
from ...numerics.covariance import correlation_matrices, positions_of
from ...numerics.types import Array
from ...priors.covariance import LKJ, CovariancePrior, UniformShrinkage
from ...priors.prior import Prior, short
from .agreement import replicated
from .families import Submodel, correlated
from .initial_fit import effect_units, parameters_of
from .likelihood.multivariate import MultivariateLikelihood


def _priors_of_methods(
    parts: list[Submodel], units: Array, residual_sds: Array
) -> tuple[CovariancePrior, Prior]:
    """For D and the residual sds, where the outcomes are normal readings of one quantity.

    Subjects then differ far more than methods do. The usual defaults would shrink the first and
    inflate the second, and with 30 subjects the concordance's interval would cover 90%.
    """
    joint = LKJ(eta=0.5, sd={"distribution": "HalfStudentT", "nu": 3.0, "sigma": 5 * units})
    joint.wording = (
        "LKJ(eta=0.5) for the correlations, and for each sd a half-t with 3 degrees of freedom "
        f"and the scale {short(5 * units)}"
    )
    pooled = float(np.sqrt(np.mean(residual_sds**2)))
    if any(map(replicated, parts)):
        return joint, Prior("LogNormal", {"mu": np.log(pooled), "sigma": 1.0})
    # The data show only D plus the residual variances. Keeping those well below the initial fit's
    # leaves that sum to D, and spares the sampler a ridge.
    return joint, Prior("LogNormal", {"mu": np.log(0.2 * pooled), "sigma": 0.4})


class MultivariateSpace(ParameterSpace):
    """A subject has ``d`` random effects, which ``labels`` names.

    ``free`` marks the pairs in D's upper triangle that may be correlated. Unless all may, D has no
    joint prior, and its sds and correlations have their own.
    """

    def __init__(self, likelihood: MultivariateLikelihood, normal_methods: bool) -> None:
        parameters, units = parameters_of(likelihood), effect_units(likelihood.parts)
        prior: CovariancePrior = UniformShrinkage()
        if normal_methods:
            start = next(p.start for p in parameters if p.name == "dispersion")
            prior, noise = _priors_of_methods(likelihood.parts, units, start)
            parameters = [
                replace(p, prior=noise) if p.name == "dispersion" else p for p in parameters
            ]
        super().__init__(parameters)
        self.d, self.labels = likelihood.d, self["sd"].labels or []
        self.free = correlated(likelihood.parts)
        self.pairs = tuple(index[self.free] for index in np.triu_indices(self.d, 1))
        self.derived_axes = {"D": {"D_row": self.labels, "D_column": self.labels}}
        self._entries = ["beta", "D", "dispersion"]
        if "sd_visit" in self.slices:
            self._entries.append("sd_visit")
        if self.free.all():
            names: list[str] = [name for name in ("sd", "corr_partial") if name in self.slices]
            self.covariance = Covariance("D", self.labels, names, units, prior)

    def params(self, x: Array) -> Params:
        params = super().params(x)
        positions = np.full((len(x), len(self.free)), 0.5)
        positions[:, self.free] = params.get("corr", x[:, :0])
        matrices = correlation_matrices(positions, self.d)
        if self.free.any():
            rows, columns = self.pairs
            params["corr"] = matrices[:, rows, columns]
        params["D"] = matrices * params["sd"][:, :, None] * params["sd"][:, None, :]
        return {"dispersion": x[:, :0]} | params

    def free_params(self, params: Params) -> Params:
        return {name: params[name] for name in self._entries}

    def checked(self, given: Mapping[str, Any]) -> Params:
        if not isinstance(given, Mapping):
            raise DataError(f"params must be a dictionary like fit.params, not {given!r}.")
        needed = ["beta", "D", "dispersion"] if "dispersion" in self.slices else ["beta", "D"]
        for name in given:
            check_choice("entry of params", name, self._entries)
        if missing := [name for name in needed if name not in given]:
            raise DataError(f"params lacks {listed(missing)}. This model takes {listed(needed)}.")
        params = {"beta": self["beta"].checked(given["beta"]), "dispersion": np.zeros(0)}
        phi = given.get("dispersion")
        if "dispersion" in needed:
            outcomes = self["dispersion"].labels or []
            if isinstance(phi, Mapping) and set(phi) == set(outcomes):
                phi = [phi[name] for name in outcomes]
            params["dispersion"] = self["dispersion"].checked(phi)
            if not params["dispersion"].all():
                raise DataError("params['dispersion'] must be above 0.")
        elif phi is not None and np.size(phi):
            raise DataError("No family in this model has a dispersion. Remove it from params.")
        if "sd_visit" in self.slices:
            params["sd_visit"] = self["sd_visit"].checked(given.get("sd_visit", 0.0))
        params["D"] = self._checked_matrix(given["D"])
        if params["D"][np.triu_indices(self.d, 1)][~self.free].any():
            raise DataError("Under ||, params['D'] must be 0 between effects of different terms.")
        return params

    def _checked_matrix(self, given: Any) -> Array:
        try:
            matrix = np.array(given, dtype=float).reshape(self.d, self.d)
            sd = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
            scaled = matrix / np.outer(sd, sd)
            # Values copied from a printed table may pass singularity by their rounding.
            if np.allclose(scaled, scaled.T) and linalg.eigvalsh(scaled)[0] > -1e-4:
                return matrix
        except (TypeError, ValueError):
            pass
        raise DataError(
            f"params['D'] must be a symmetric, positive semi-definite {self.d} × {self.d} matrix, "
            f"for {listed(self.labels, 12)}."
        )

    def theta(self, params: Params) -> Array:
        if "D" in params:
            matrix = self._checked_matrix(params["D"])
            sd = np.sqrt(np.diag(matrix))
            correlation = matrix / np.maximum(np.outer(sd, sd), 1e-300)
            np.fill_diagonal(correlation, 1.0)
        else:
            upper = np.zeros(len(self.free))
            upper[self.free] = params.get("corr", [])
            sd, correlation = params["sd"], matrix_of(upper, self.d)
        positions = positions_of(correlation)[self.free]
        rest = [np.ravel(params.get(name, [])) for name in self._entries[2:]]
        return np.concatenate([params["beta"], sd, positions, *rest])
