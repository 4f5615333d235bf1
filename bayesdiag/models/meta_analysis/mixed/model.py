"""``meta`` with any effects but the bivariate model's."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ....core.graph.definition import Graph
from ....core.identification import Identification
from ....core.space import Params, Quantity, row_key
from ....errors import DataError
from ....numerics.types import Array
from ...accuracy.base import RATES
from ...accuracy.measures import correlation
from .. import hsroc
from ..base import as_counts
from ..one_test import OneTestModel
from . import shrinkage
from .graph import graph_of
from .identification import MixedIdentification
from .likelihood import MixedLikelihood
from .parameters import MixedSpace


class MixedModel(OneTestModel):
    space: MixedSpace

    def __init__(self, space: MixedSpace, options: dict[str, Any]) -> None:
        super().__init__(space, options, space.layout)
        several = (np.bincount(self.effects.cluster) > 1).sum()
        name = "Meta-analysis of one test"
        if several > 1 and self.studies.recurring:
            name = "Comparative meta-analysis"
        self.title = f"{name}: {options['formula']}, {self.effects}"
        if self.effects.within == "anova" and several < 4:
            self.notes.append(
                f"Only {several} of the studies {'has' if several == 1 else 'have'} several rows, "
                "so the split of the variation into sigma and sigma_within is poorly known. "
                "Predictions rest on their total."
            )
        used = [name for name in self.studies.table if name in (*self.data, self.effects.by)]
        self.data = self.studies.table[used]
        if self.prevalences and len(space.rates) == 1:
            raise DataError(
                f"prevalence= needs both rates, but the table has {RATES[space.rates[0]]} alone. "
                "Leave it out."
            )

    def graph(self) -> Graph:
        points = {label: self.points.rows[label] for label in ("", *self.points.leads)}
        return graph_of(self.counts, self.space, points)

    @cached_property
    def kernel_likelihood(self) -> Any:
        unstructured = self.effects.within == "unstructured"
        return None if unstructured else MixedLikelihood(self.counts, self.space)

    @cached_property
    def identification(self) -> Identification:
        return MixedIdentification(self.counts, self.space, self.options, self.effects)

    def rates(self, cells: Array, label: str = "") -> dict[str, Array]:
        return {row_key(RATES[j], label): cells[..., j, 0] for j in self.space.rates}

    def dependence_rows(self, params: Params) -> list[Quantity]:
        """The correlation of a study's effects, and the HSROC of a single row at each point."""
        rows, effects = [], self.effects
        if "tau" in self.space.slices:
            rho = np.sin(0.5 * np.pi * params["tau"]).reshape(len(params["tau"]), -1).T
            labels: list[Any] = self.space["tau"].labels or [None]
            rows = [correlation("correlation", *each) for each in zip(labels, rho, strict=True)]
        if len(effects.varying) < 2:
            return rows
        mu, at = self.space.coefficients(params), self.design_rows()
        # Points with one covariance share the HSROC's shape and variances.
        alike = [[label] for label in at] if effects.by is not None else [list(at)]
        for labels in alike:
            locations = {label or None: mu @ at[label] for label in labels}
            sd, rho = self.space.between(params, at[labels[0]])
            rows += hsroc.parameters(locations, sd, rho, labels[0] or None)
        return rows

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        params = self.space.params(self.space.theta(params)[None])
        (shared, own), effects = self.space.loadings(params), self.effects
        z = rng.standard_normal((effects.cluster.max() + 1, shared.shape[3], 1))[effects.cluster]
        logits = self.studies.matrix @ self.space.coefficients(params)[0].T
        logits += (shared[0, effects.level] @ z)[..., 0]
        logits += own[0, effects.level] * rng.standard_normal(logits.shape)
        n = self.counts.sum(axis=2)
        return as_counts(rng.binomial(n, special.expit(logits)), n)

    def shrunken_logits(
        self, thetas: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        return shrinkage.shrunken_logits(self.space, self.counts, thetas, rng)

    def information(self, name: str) -> Array | None:
        of_a_row = super().information("sigma")
        if name not in ("sigma", "sigma_within") or of_a_row is None:
            return None
        rows = len(self.counts) / (self.effects.cluster.max() + 1)
        information = np.resize(of_a_row[self.effects.varying], self.space[name].size)
        if name == "sigma" and self.effects.within != "unstructured":
            # All of a cluster's rows inform the effect that they share.
            return information * rows
        return information
