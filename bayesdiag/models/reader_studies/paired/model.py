"""The ``paired`` model (Guo 2005; de Leon et al. 2007), and its simulator.

With F the CDF of the link, and t and u a subject's standard normal effects, each site has::

    p = F(x'beta + loading t + loading_pathology u),   q = 1 - p

Only models of repeated readings have t, and only those of several pathologies have u. Given these,
pairs are independent, and the results of a pair's sites a and b have (Prentice 1988)::

    P(y_a, y_b) = P(y_a) P(y_b) [1 + rho (y_a - p_a) (y_b - p_b) / sqrt(p_a q_a p_b q_b)]
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....core.graph.definition import Graph
from ....core.identification import Identification
from ....core.space import Params, Quantity
from ....core.statistics import Patterns
from ....data.readings import Readings
from ....numerics import links
from ....numerics.quadrature.averages import inverse_link
from ....numerics.types import Array
from ..base import ReadingsModel, mean_by
from ..strata import Rows
from .graph import graph_of
from .independence import crude_and_gee
from .likelihood import PairedLikelihood
from .measures import Measures
from .parameters import PairedIdentification, PairedSpace
from .predictive import pair_patterns


class PairedModel(ReadingsModel):
    space: PairedSpace

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        super().__init__(readings, options)
        self.space = PairedSpace(readings, options, self.beta)
        self.notes += self.space.matched.notes
        self.title = f"Paired sites: {options['formula']}, {options['link']} link"
        self._measures = Measures(self.space, options, self.prevalences)
        self.overall = self._measures.strata.overall
        if self.space.n_u and options["pathology"] not in readings.design.levels:
            self.notes.append(
                "The pathologies share their coefficients. To give each its own accuracy, "
                f"multiply the formula's terms by {options['pathology']}."
            )

    def graph(self) -> Graph:
        return graph_of(self.observed, self.space, self.overall)

    @cached_property
    def kernel_likelihood(self) -> PairedLikelihood:
        return PairedLikelihood(self.observed, self.space)

    @cached_property
    def identification(self) -> Identification:
        return PairedIdentification(self, ["link"])

    def measures(self, params: Params) -> list[Quantity]:
        return self._measures.compute(params)

    def information(self, name: str) -> Array | None:
        if name != "loading":
            return None
        weights = self.pooled_information(np.array(self.space.link))
        return mean_by(weights, self.space.loading_of, self.readings.subject.codes)

    def comparators(self) -> pd.DataFrame:
        strata, name = self._measures.strata, self.options["pathology"]
        rows: dict[str | None, list[Rows]] = {None: self.overall}
        if self.space.n_u:
            rows |= {f"{name}={level}": each for level, each in strata.levels[name].items()}
        return crude_and_gee(self.readings, self.space.link, self.space["beta"].scale, rows)

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        draws, sources = len(params["beta"]), {}
        names = {"loading": "subject", "loading_pathology": "subject and pathology"}
        for name, source in names.items():
            if name in params:
                sources[source] = np.mean(params[name].reshape(draws, -1) ** 2, axis=1)
        sources["residual"] = links.residual_variance(self.space.link, np.ones(draws))
        return {"all readings": sources}

    def patterns(self) -> Patterns:
        return pair_patterns(self.readings, self.space.matched)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        readings, pairs = self.readings, self.space.matched
        eta = (readings.design.matrix @ params["beta"])[readings.design.row]
        t, u = rng.standard_normal((2, self.n_units))[:, readings.subject.codes]
        if self.space.n_t:
            eta = eta + np.ravel(params["loading"])[self.space.loading_of] * t
        if self.space.n_u:
            eta = eta + params["loading_pathology"][readings.pathology.codes] * u
        p, q = inverse_link(self.space.link, eta), inverse_link(self.space.link, -eta)
        rho = np.append(params.get("rho", []), 0.0)[pairs.group][pairs.whole]
        uniform = rng.random(len(p))
        y = (uniform < p).astype(np.int64)
        a, b = pairs.first[pairs.whole], pairs.second[pairs.whole]
        # The second site given the first, without dividing by a probability that may be 0.
        covariance = (2 * y[a] - 1) * rho * np.sqrt(p[a] * q[a] * p[b] * q[b])
        chance = np.where(y[a] == 1, p[a], q[a])
        y[b] = uniform[b] * chance < chance * p[b] + covariance
        return y
