"""The parameters of the ``paired`` model, and Prentice's bounds on its correlations.

All four results of two sites have non-negative probabilities just when, with a and b the log-odds
that each site is positive (Prentice 1988)::

    -exp(-|a + b| / 2) <= rho <= exp(-|a - b| / 2)

A rho must meet this for all the pairs that share it. With a latent effect it must do so at every
value of the effect, which moves a + b without limit, so the lower bound is 0.
"""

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
from ....numerics.link_graphs import log_odds
from ....numerics.types import Array
from ....priors.prior import Prior
from ..identification import ReadingsIdentification
from .pairs import match


class PairedSpace(ParameterSpace):
    """Theta holds each rho as its position, from 0 to 1, between bounds that depend on beta.

    Attributes
    ----------
    link
        The link's code.
    n_t, n_u, latent
        The numbers of loadings on the subject's two effects, t and u, and whether there are any.
    loading_of
        Which loading on t each reading has.
    matched
        The ``Pairs``.
    limits
        What bounds the correlations: distinct rows of two rows of the design and a rho's index.
    constants
        The same for ``bounds_graph``: each limit's two rows, and an indicator of its rho.
    """

    def __init__(
        self, readings: Readings, options: dict[str, Any], beta: Callable[[float, bool], Parameter]
    ) -> None:
        """``beta`` makes the coefficients, given the link's scale and whether there are effects."""
        self.readings = readings
        self.link = links.CODES[options["link"]]
        self.as_graph = options.get("form") == "graph"
        by_reader = options["loading_by"] == "reader"
        if by_reader and len(readings.reader) < 2:
            remedy = "Name them with reader=."
            raise DataError(f"loading_by='reader' needs two or more readers. {remedy}")
        repeated = len(readings.reader) > 1 or len(readings.occasion) > 1
        self.n_t = len(readings.reader) if by_reader else int(repeated)
        self.n_u = len(readings.pathology) if len(readings.pathology) > 1 else 0
        self.latent = self.n_t + self.n_u > 0
        self.loading_of = readings.reader.codes * by_reader
        self.matched = match(readings, options["link"], options["rho_by"], self.latent)

        pairs, row = self.matched, readings.design.row
        limits = np.column_stack([row[pairs.first], row[pairs.second], pairs.group])
        limits = limits[pairs.group >= 0]
        self.limits = limits[distinct(*limits.T)[1]]
        if pairs.labels:
            a, b, group = self.limits.T
            matrix, member = readings.design.matrix, np.eye(len(pairs.labels))[group]
            self.constants = {"limit_a": matrix[a], "limit_b": matrix[b], "limit_rho": member}

        scale = RESIDUAL_SD[options["link"]]
        parameters = [beta(scale, self.latent)]
        if self.n_t:
            labels = readings.reader.names if by_reader else None
            parameters.append(standard_deviation("loading", labels, 1.5 * scale, scale))
        if self.n_u:
            parameters.append(self._pathology_loadings(scale))
        if pairs.labels:
            parameters.append(self._rho(options["rho_by"]))
        super().__init__(parameters)
        self.fixed = {name: 0.0 for name in ("loading", "rho") if name not in self.slices}

    def _pathology_loadings(self, scale: float) -> Parameter:
        agree = "readings of this pathology in one subject almost always agree"
        return Parameter(
            "loading_pathology",
            self.readings.pathology.names,
            start=scale * np.linspace(0.8, 0.2, self.n_u),
            prior=Prior("Normal", {"mu": 0.0, "sigma": scale}),
            search_bounds=(-10 * scale, 10 * scale),
            scale=scale,
            role="scale",
            bound_reasons=(agree, agree),
        )

    def _rho(self, rho_by: str | None) -> Parameter:
        pairs, wording = self.matched, "uniform within Prentice's bounds"
        at_upper = "Prentice's bounds allow no larger correlation"
        if rho_by is None and not self.latent and (pairs.status[pairs.whole] == 1).any():
            # Pairs that differ in truth hold it down for all, so the rest seem to agree too little.
            at_upper += (
                ", which can make the intervals of sensitivity and specificity too narrow; "
                "rho_by='truth' gives it more room"
            )
        return Parameter(
            "rho",
            None if rho_by is None and not self.n_u else pairs.labels,
            lower=0.0,
            upper=1.0,
            start=0.2 if self.latent else 0.6,
            prior=Prior("Uniform", {"lower": 0.0, "upper": 1.0}, wording=wording),
            search_bounds=(1e-9, 1 - 1e-9),
            reported_range=(-1.0, 1.0),
            dependent_bounds=True,
            role="correlation",
            bound_reasons=("Prentice's bounds allow no smaller correlation", at_upper),
        )

    def bounds(self, beta: Array) -> tuple[Array, Array]:
        """The lower and upper bounds, each of shape (draws, rhos), from beta of (draws, terms)."""
        shape = (len(beta), len(self.matched.labels))
        widest = np.zeros((2, *shape))
        for part in np.array_split(self.limits, 1 + len(self.limits) * len(beta) // 4_000_000):
            a, b = (beta @ self.readings.design.matrix[part[:, side]].T for side in (0, 1))
            if self.link == links.PROBIT:
                a, b = (special.log_ndtr(eta) - special.log_ndtr(-eta) for eta in (a, b))
            gaps = np.abs([a + b, a - b])
            for g in np.unique(part[:, 2]):
                largest = gaps[:, :, part[:, 2] == g].max(axis=2)
                widest[:, :, g] = np.maximum(widest[:, :, g], largest)
        return np.zeros(shape) if self.latent else -np.exp(-widest[0] / 2), np.exp(-widest[1] / 2)

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        """``bounds``, for the PyMC model's beta."""
        import pymc as pm
        import pytensor.tensor as pt

        a, b = (pt.dot(variables[rows], variables["beta"]) for rows in ("limit_a", "limit_b"))
        if self.as_graph:
            # The very log-odds that the graph's cells have, so that none of those is negative.
            a, b = log_odds(self.link, a), log_odds(self.link, b)
        elif self.link == links.PROBIT:
            normal = pm.Normal.dist()
            a, b = (pm.logcdf(normal, eta) - pm.logcdf(normal, -eta) for eta in (a, b))
        member, shape = variables["limit_rho"].T, self["rho"].shape
        widest = [pt.max(member * pt.abs(gap), axis=1) for gap in (a + b, a - b)]
        lower, upper = (pt.exp(-gap / 2).reshape(shape) for gap in widest)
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
                f"{self['rho'].keys[g]} = {rho[g]:g} is outside Prentice's bounds, which "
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
