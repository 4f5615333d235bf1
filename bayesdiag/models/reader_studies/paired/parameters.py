"""The parameters of the ``paired`` model, and Prentice's bounds on its correlations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ....core.parameters import RESIDUAL_SD, Parameter, standard_deviation
from ....core.space import ParameterSpace, Params
from ....data.grouping import distinct
from ....data.readings import Readings
from ....errors import DataError
from ....numerics import links
from ....numerics.types import Array
from ....priors.prior import Prior
from ..identification import ReadingsIdentification
from .pairs import match


class PairedSpace(ParameterSpace):
    """Theta holds each rho as its position, from 0 to 1, between bounds that depend on beta."""

    def __init__(
        self, readings: Readings, options: dict[str, Any], beta: Callable[[float, bool], Parameter]
    ) -> None:
        """``beta`` makes the coefficients, given the link's scale and whether there are effects."""
        self.readings = readings
        self.link = links.CODES[options["link"]]
        by_reader = options["loading_by"] == "reader"
        if by_reader and len(readings.reader) < 2:
            raise DataError(
                "loading_by='reader' needs two or more readers. Name them with reader=."
            )
        repeated = len(readings.reader) > 1 or len(readings.occasion) > 1
        # The numbers of loadings on the subject's two effects, t and u.
        self.n_t = len(readings.reader) if by_reader else int(repeated)
        self.n_u = len(readings.pathology) if len(readings.pathology) > 1 else 0
        self.latent = self.n_t + self.n_u > 0
        self.loading_of = readings.reader.codes * by_reader
        self.matched = match(readings, options["link"], options["rho_by"], self.latent)

        pairs, row = self.matched, readings.design.row
        limits = np.column_stack([row[pairs.first], row[pairs.second], pairs.group])[
            pairs.group >= 0
        ]
        self.limits = limits[distinct(*limits.T)[1]]
        unit = RESIDUAL_SD[options["link"]]
        super().__init__(
            self._parameters(beta(unit, self.latent), unit, by_reader, options["rho_by"])
        )
        self.fixed = {name: 0.0 for name in ("loading", "rho") if name not in self.slices}

    def _parameters(
        self, beta: Parameter, unit: float, by_reader: bool, rho_by: str | None
    ) -> list[Parameter]:
        parameters = [beta]
        if self.n_t:
            labels = self.readings.reader.names if by_reader else None
            parameters.append(standard_deviation("loading", labels, 1.5 * unit, unit))
        if self.n_u:
            agree = "readings of this pathology in one subject almost always agree"
            parameters.append(
                Parameter(
                    "loading_pathology",
                    self.readings.pathology.names,
                    start=unit * np.linspace(0.8, 0.2, self.n_u),
                    prior=Prior("Normal", {"mu": 0.0, "sigma": unit}),
                    search_bounds=(-10 * unit, 10 * unit),
                    scale=unit,
                    role="scale",
                    bound_reasons=(agree, agree),
                )
            )
        if self.matched.labels:
            one = rho_by is None and not self.n_u
            remedy = "; rho_by='truth' gives it more room" * (
                rho_by is None
                and bool((self.matched.status[self.matched.whole] == 1).any())
                and not self.latent
            )
            parameters.append(
                Parameter(
                    "rho",
                    None if one else self.matched.labels,
                    lower=0.0,
                    upper=1.0,
                    start=0.2 if self.latent else 0.6,
                    prior=Prior(
                        "Uniform",
                        {"lower": 0.0, "upper": 1.0},
                        wording="uniform within Prentice's bounds",
                    ),
                    search_bounds=(1e-9, 1 - 1e-9),
                    reported_range=(-1.0, 1.0),
                    dependent_bounds=True,
                    role="correlation",
                    bound_reasons=(
                        "Prentice's bounds allow no smaller correlation",
                        f"Prentice's bounds allow no larger correlation{remedy}",
                    ),
                )
            )
        return parameters

    def bounds(self, beta: Array) -> tuple[Array, Array]:
        """Prentice's bounds on each rho, for each draw of beta."""
        shape = (len(beta), len(self.matched.labels))
        widest = np.zeros((2, *shape))
        for part in np.array_split(self.limits, 1 + len(self.limits) * len(beta) // 4_000_000):
            odds = [beta @ self.readings.design.matrix[part[:, side]].T for side in (0, 1)]
            if self.link == links.PROBIT:
                odds = [special.log_ndtr(eta) - special.log_ndtr(-eta) for eta in odds]
            gaps = np.abs([odds[0] + odds[1], odds[0] - odds[1]])
            for g in np.unique(part[:, 2]):
                widest[:, :, g] = np.maximum(
                    widest[:, :, g], gaps[:, :, part[:, 2] == g].max(axis=2)
                )
        return np.zeros(shape) if self.latent else -np.exp(-widest[0] / 2), np.exp(-widest[1] / 2)

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        matrix = self.readings.design.matrix
        odds = [pt.dot(matrix[self.limits[:, side]], variables["beta"]) for side in (0, 1)]
        if self.link == links.PROBIT:
            normal = pm.Normal.dist()
            odds = [pm.logcdf(normal, eta) - pm.logcdf(normal, -eta) for eta in odds]
        member = (self.limits[:, 2] == np.arange(len(self.matched.labels))[:, None]).astype(float)
        shape = self.parameters[-1].shape
        lower, upper = (
            pt.exp(-pt.max(member * pt.abs(gap), axis=1) / 2).reshape(shape)
            for gap in (odds[0] + odds[1], odds[0] - odds[1])
        )
        return pt.zeros(shape) if self.latent else -lower, upper

    def params(self, x: Array) -> Params:
        params = super().params(x)
        if "rho" in params:
            lower, upper = (end.reshape(params["rho"].shape) for end in self.bounds(params["beta"]))
            params["rho"] = lower + params["rho"] * (upper - lower)
        return params

    def theta(self, params: Params) -> Array:
        if "rho" not in params:
            return super().theta(params)
        lower, upper = (end[0] for end in self.bounds(params["beta"][None]))
        rho = np.ravel(params["rho"])
        # Values copied from a printed table may pass a bound by their rounding.
        outside = (rho < lower - 1e-4) | (rho > upper + 1e-4)
        if outside.any():
            g = int(np.argmax(outside))
            raise DataError(
                f"{self.parameters[-1].keys[g]} = {rho[g]:g} is outside Prentice's bounds, which "
                f"for these values are {lower[g]:.4g} to {upper[g]:.4g}, so some pair of results "
                "would have a negative probability."
            )
        position = np.clip((rho - lower) / np.maximum(upper - lower, 1e-300), 0.0, 1.0)
        return super().theta(params | {"rho": position})


class PairedIdentification(ReadingsIdentification):
    def fix_signs(self, params: Params) -> Params:
        if "loading_pathology" not in params:
            return params
        # u and -u are the same model: make the pathology that loads most on it positive.
        loadings = params["loading_pathology"]
        anchor = loadings[:, np.argmax(np.abs(loadings).mean(axis=0))]
        return params | {"loading_pathology": loadings * np.where(anchor < 0, -1, 1)[:, None]}
