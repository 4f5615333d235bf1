"""The class that a model's author subclasses."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import DataError, check_choice
from ..numerics.types import Array
from .graph.definition import Graph
from .graph.likelihood import DerivedLikelihood
from .identification import Identification
from .likelihood import Likelihood, MarginalLikelihood
from .space import ParameterSpace, Params, Quantity
from .statistics import Patterns, Statistics, Tabulation, spread


class ParametricModel(ABC):
    """A likelihood and the quantities to report: all that maximising it needs."""

    title: str
    # How the table was understood, and what every fit of it should warn of.
    notes: list[str]
    warnings: list[str]
    space: ParameterSpace
    observed: Array
    # The number of independent units, for BIC.
    n_units: int
    # The rows of the summary that answer the user's question, where it has them.
    headlines: tuple[str, ...] = ("sensitivity", "specificity", "positive_rate")

    @property
    @abstractmethod
    def likelihood(self) -> MarginalLikelihood: ...

    @cached_property
    def identification(self) -> Identification:
        return Identification()

    @abstractmethod
    def measures(self, params: Params) -> list[Quantity]:
        """The derived quantities."""

    def quantities(self, params: Params) -> list[Quantity]:
        """Every row of a summary: the parameters, then the measures."""
        return self.space.rows(params) + self.measures(params)

    def quantity(self, params: Params, key: str) -> Array:
        """One row's values. Profiles ask often, so a model may skip its costly rows here."""
        return next(row.values for row in self.quantities(params) if row.key == key)

    def params_at(self, x: Array) -> Params:
        """Params as they are reported, from one theta or from rows of it."""
        return self.identification.fix_signs(self.space.params(np.atleast_2d(x)))

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        """Where the summary's estimates are at odds with the data."""
        return []


class Model(ParametricModel):
    """A factory's model: its data, parameters, graph, measures and simulator.

    Keep whatever depends on ``observed`` in cached properties, which ``with_observed`` clears.
    """

    # The columns in use, and the factory's arguments: together they rebuild the model.
    data: pd.DataFrame
    options: dict[str, Any]
    # Any argument, such as "auto", that was settled against the table, as it was given.
    asked: Mapping[str, Any] = {}
    # Labels give each unit's influence. With a hand kernel, that takes ``pointwise_loglik`` and
    # ``drop_unit`` too.
    unit = "subject"
    unit_labels: Sequence[str] = ()
    left_out: int | None = None
    # What the likelihood is the probability of. Fits that differ in this cannot be compared.
    outcome = "the results"

    def graph(self) -> Graph:
        """The model in PyMC. A ``DataError`` says which option has no such form, and why."""
        raise DataError(f"This model has no graph form: {self.title}. Leave form out.")

    @cached_property
    def kernel_likelihood(self) -> Likelihood | None:
        """A likelihood written by hand, where that pays. It is then the default form."""
        return None

    @cached_property
    def likelihood(self) -> Likelihood:
        check_choice("form", form := self.options.get("form"), [None, "graph"])
        if self.kernel_likelihood is not None and form is None:
            return self.kernel_likelihood
        return DerivedLikelihood(self.graph(), self.space, self.kernel_likelihood, self.left_out)

    @abstractmethod
    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """New values for ``observed``, from one draw of params (with no leading axis)."""

    @abstractmethod
    def with_results(self, results: Array) -> pd.DataFrame:
        """The table with other values for ``observed``."""

    def with_observed(self, observed: Array) -> Self:
        """The same model, with the same default priors, of other results."""
        other = copy.copy(self)
        other.observed = observed
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        return other

    def drop_unit(self, unit: int) -> Self:
        """The same model, with the same default priors, less one unit."""
        other = self.with_observed(self.observed)
        other.left_out = unit
        return other

    def information(self, name: str) -> Array | None:
        """For the uniform shrinkage prior: one unit's mean information about its own effect.

        None unless ``name`` is the spread of normal random effects.
        """
        return None

    def comparators(self) -> pd.DataFrame | None:
        """Estimates by simpler methods: columns measure, method, estimate and se."""
        return None

    def tabulation(self) -> Tabulation | None:
        """The table's own estimates of the measures: for ``bd.empirical``, and to check any fit."""
        return None

    def tabulated_truth(self, params: Params) -> dict[str, float]:
        """What ``tabulation`` estimates at one draw, where that may not be the model's value."""
        return {}

    def doubts(self, estimates: pd.Series, params: Params) -> list[str]:
        """With no ``tabulation``: warnings of a second opinion, which may simulate at params."""
        return []

    def statistics(self) -> Statistics:
        """What a predictive check compares between the data and simulated tables."""
        return lambda y: {"Mean": y.mean(), "SD": spread(y), "Share of zeros": np.mean(y == 0)}

    def patterns(self) -> Patterns | None:
        """Counts of each pattern of results, to set beside those that the model expects."""
        return None
