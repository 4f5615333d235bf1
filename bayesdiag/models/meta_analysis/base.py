"""What the meta-analyses of one test and of two share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.identification import Identification
from ...core.space import Params
from ...core.statistics import Statistics
from ...errors import check_choice
from ...numerics.types import Array
from ..accuracy.base import AccuracyModel
from ..accuracy.measures import checked_prevalence
from . import predictive
from .identification import MetaIdentification
from .likelihood.meta import MetaLikelihood
from .parameters import MetaSpace
from .vine import Vine


class MetaModel(AccuracyModel):
    unit = "study"
    space: MetaSpace
    # The rules of ``planes`` that are single tests.
    tests: tuple[str, ...]

    def __init__(self, space: MetaSpace, options: dict[str, Any]) -> None:
        self.studies = studies = space.studies
        self.space, self.vine, self.options = space, space.vine, options
        self.data, self.observed = studies.table[studies.used], studies.counts.ravel()
        self.notes, self.warnings = list(studies.notes), list(studies.warnings)
        self.n_units, self.unit_labels = len(studies.labels), studies.labels
        self.prevalences = checked_prevalence(options["prevalence"], "counts")

    @property
    def counts(self) -> Array:
        """Shape (studies, 2, cells): the diseased, then the others."""
        return self.observed.reshape(self.studies.counts.shape)

    @cached_property
    def likelihood(self) -> MetaLikelihood:
        return MetaLikelihood(self.counts, self.space)

    @cached_property
    def identification(self) -> Identification:
        return MetaIdentification(self.counts, self.space, self.options)

    def sample_prevalence(self) -> float:
        return float(self.counts[:, 0].sum() / self.counts.sum())

    def chosen_test(self, test: str | None) -> str:
        check_choice("test", test or self.tests[0], self.tests)
        return test or self.tests[0]

    @abstractmethod
    def points(self) -> dict[str, Array]:
        """The rows of the design at which results are given, by label; "" is the overall one."""

    @abstractmethod
    def planes(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        """Each rule's probabilities of a positive and of a negative result, by group.

        The rule of a single test has the label "".
        """

    @abstractmethod
    def exact_plane(self) -> tuple[str, int, int] | None:
        """A rule whose two rates are neighbours on the vine, and their variables."""

    def members(self, point: str) -> Array:
        """Which studies one of ``points`` stands for."""
        for name, factor in self.studies.design.factors().items():
            for code, level in enumerate(factor.names):
                if point == f"{name}={level}":
                    return factor.codes == code
        return np.ones(self.n_units, dtype=bool)

    def rates(self, cells: Array, point: str = "") -> dict[str, Array]:
        """What is reported of one study, from its cell probabilities."""
        found = {}
        for rule, (positive, negative) in self.planes(cells).items():
            label = f"[{rule}{point}]" * bool(rule + point)
            found[f"sensitivity{label}"] = positive[..., 0]
            found[f"specificity{label}"] = negative[..., 1]
        return found

    def two_by_two(self, counts: Array) -> dict[str, Array]:
        """Each test's rows of TP, FP, FN and TN. A single test has the name ""."""
        planes = self.planes(counts)
        return {test: np.hstack(planes[test]).astype(np.int64) for test in self.tests}

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        theta = self.space.theta(params)
        location = (
            self.studies.matrix
            @ theta[: self.space.parameters[0].size].reshape(self.vine.size, -1).T
        )
        _, spread, dependence = self.space.parts(
            np.tile(theta, (self.n_units, 1)), self.points()[""]
        )
        logits = self.vine.logits(location, spread, dependence, rng.standard_normal(location.shape))
        return rng.multinomial(self.counts.sum(axis=2), self.vine.probabilities(logits)).ravel()

    def information(self, name: str) -> Array | None:
        if name != "sigma":
            return None
        totals = self.counts.sum(axis=0)
        # A half keeps the rate of a cell that is always empty above 0.
        pooled = np.maximum(totals, 0.5) / np.maximum(totals, 0.5).sum(axis=1, keepdims=True)
        return (totals.sum(axis=1, keepdims=True) * pooled * (1 - pooled))[
            :, :-1
        ].ravel() / self.n_units

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.studies.with_counts(results)

    def varied(self, margins: str, copula: Any, order: Any) -> Self:
        """The same studies under another vine."""
        sticks = self.options.get("sticks") if margins == "beta" else None
        changed = {"margins": margins, "copula": copula, "order": order, "sticks": sticks}
        options = {name: changed.get(name, value) for name, value in self.options.items()}
        vine = Vine(self.vine.names, margins, copula, order, sticks)
        return type(self)(type(self.space)(self.studies, vine), options)

    def drop_unit(self, unit: int) -> Self:
        # A study with no subjects says nothing, and leaves the design and the priors as they were.
        return self.with_observed(
            (self.counts * (np.arange(self.n_units) != unit)[:, None, None]).ravel()
        )

    def statistics(self) -> Statistics:
        def compute(observed: Array) -> dict[str, float]:
            cells = observed.reshape(self.counts.shape)
            return predictive.statistics(cells, self.two_by_two(cells))

        return compute
