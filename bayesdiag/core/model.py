"""What a model tells the engines. A new model is a subclass of ``Spec`` and a factory."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from ..errors import DataError, check_choice, listed
from ..numerics.compiled.kernel import Kernel
from ..numerics.quadrature.effects import Evaluation
from ..numerics.types import Array
from ..priors.prior import Prior
from .parameters import Parameter, slices
from .statistics import Patterns, Statistics, Units, spread
from .tables import Fitted, Table
from .text import Account, Answer

# Parameters by name. Inside the package each has a leading axis of draws.
Params = dict[str, Array]
Likelihood = Callable[[Array], Evaluation]


@dataclass(frozen=True)
class Quantity:
    """One row of a summary, with a value for each draw."""

    name: str
    label: str | None
    values: Array
    lower: float = -np.inf
    upper: float = np.inf
    # Whether an estimate can lie on a bound, as a variance can and a sensitivity cannot.
    closed: bool = False
    # Whether it depends on random effects, as one reader's sensitivity does.
    conditional: bool = False
    # Its flat place in the entry of params that has its name, if the rows leave some out.
    position: int | None = None

    @property
    def key(self) -> str:
        return self.name if self.label is None else f"{self.name}[{self.label}]"


@dataclass(frozen=True)
class Effects:
    """Standard normal effects that many units share, such as readers'. Fits report them.

    Effect ``j`` is multiplied by the standard deviation at position ``scales[j]`` of theta.
    """

    name: str
    labels: list[str]
    scales: Array


@dataclass(frozen=True)
class Covariance:
    """A matrix with one joint prior. Theta holds it as the sds and partials in ``parameters``."""

    name: str
    labels: list[str]
    parameters: list[str]
    # A standard deviation of ordinary size for each effect.
    units: Array


@dataclass(frozen=True)
class Form:
    """The likelihood as NUTS gets it: of theta, the effects, then any latent variables.

    ``latents`` gives the name and size of each standard normal vector that is sampled although
    it could be integrated out. Fits do not keep these.
    """

    kernel: Kernel
    latents: dict[str, int] = field(default_factory=dict)


class Composite(Protocol):
    """A pairwise likelihood: the counts and log-probabilities of each pair's four outcomes."""

    def counts(self, results: Array) -> Array: ...

    def log_probabilities(self, theta: Array) -> Array: ...


class Recentring(Protocol):
    """A model's own change of variables for NUTS, on PyMC's unconstrained scale.

    It replaces the first ``size`` numbers, which are typical at 0, and never alters the posterior.
    """

    size: int

    def around(self, density: Kernel) -> Kernel: ...

    def back(self, draws: Array) -> Array: ...


class Parametric(ABC):
    """A likelihood and the quantities to report: all that maximising it needs.

    *Theta* is the flat vector of ``parameters``, each on a fixed range. *Params* is the
    dictionary that users see; the two differ where one parameter's range depends on others.
    """

    name: str
    title: str
    # How the table was understood, and what every fit of it should warn of.
    notes: list[str]
    warnings: list[str]
    parameters: list[Parameter]
    effects: Effects | None = None
    observed: Array
    # The number of independent units, for BIC.
    units: int
    # How many levels of accuracy ``likelihood`` offers.
    levels: int
    # Whether each parameter's ``unit`` is known, so that a small curvature means a flat likelihood.
    scaled = True
    # How far two values of the likelihood may differ through the error of its integrals alone.
    slack = 0.0

    @abstractmethod
    def likelihood(self, level: int) -> Likelihood:
        """The marginal log-likelihood of theta, with all constants."""

    @abstractmethod
    def measures(self, params: Params) -> list[Quantity]:
        """The derived quantities."""

    @property
    def size(self) -> int:
        return sum(parameter.size for parameter in self.parameters)

    def params(self, x: Array) -> Params:
        """Params from rows of theta, with the effects too if they follow it."""
        where = slices(self.parameters)
        params = {p.entry: x[:, where[p.name]].reshape(len(x), *p.shape) for p in self.parameters}
        if self.effects is not None and x.shape[1] > self.size:
            z = x[:, self.size : self.size + len(self.effects.labels)]
            params[self.effects.name] = z * x[:, self.effects.scales]
        return params

    def own(self, params: Params) -> Params:
        """The entries that ``fit.params`` holds."""
        return {p.entry: params[p.entry] for p in self.parameters}

    def aligned(self, params: Params) -> Params:
        """Settle any sign that the likelihood leaves open, in the same way for all draws."""
        return params

    def separation(self) -> tuple[Array, str] | None:
        """A direction in theta along which the likelihood never falls, and its cause in words."""
        return None

    def idle(self, theta: Array) -> dict[str, str]:
        """The rows of the summary that have no bearing on the likelihood at theta, and why."""
        return {}

    def other_starts(self, theta: Array) -> list[Array]:
        """Given a maximum, the points from which a higher one might be reached."""
        return []

    def quantities(self, params: Params) -> list[Quantity]:
        """Every row of a summary: the parameters, then the measures."""
        return self.parameter_rows(params) + self.measures(params)

    def quantity(self, params: Params, key: str) -> Array:
        """One row's values. Profiles ask often, so a model may skip its costly rows here."""
        return next(row.values for row in self.quantities(params) if row.key == key)

    def parameter_rows(self, params: Params) -> list[Quantity]:
        rows = []
        for p in self.parameters:
            values = params[p.entry].reshape(-1, p.size)
            ends = p.each(p.shown_range or (p.lower, p.upper)).T.tolist()
            labels: list[Any] = p.labels or [None]
            for i, label in enumerate(labels):
                rows.append(Quantity(p.entry, label, values[:, i], ends[i][0], ends[i][1], True))
        return rows


class Spec(Parametric):
    """A factory's model: its data, likelihood, measures and simulator."""

    # The columns in use, and the factory's arguments: together they rebuild the model.
    data: pd.DataFrame
    options: dict[str, Any]
    # Entries that params may repeat, although this model does not estimate them.
    fixed: dict[str, float]
    covariance: Covariance | None = None
    # Options that two fits must share for one to contain the other.
    unnested: tuple[str, ...] = ("link",)
    # The rows of the summary that answer the user's question.
    headlines: tuple[str, ...] = ("sensitivity", "specificity", "positive_rate")
    # A model that names its independent units also gives ``pointwise`` and ``without``.
    unit = "subject"
    unit_labels: Sequence[str] = ()

    @abstractmethod
    def form(self) -> Form:
        """The form that is quicker to sample."""

    @abstractmethod
    def conditional(self, fineness: float = 1.0) -> Kernel:
        """The log-likelihood of theta and the effects, with all else integrated out."""

    @abstractmethod
    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """New values for ``observed``, from one draw of params (with no leading axis)."""

    @abstractmethod
    def with_results(self, results: Array) -> pd.DataFrame:
        """The table with other values for ``observed``."""

    def refitted(self, results: Array) -> Self:
        """The same model of other values for ``observed``."""
        other = copy.copy(self)
        other._observe(results)
        return other

    def _observe(self, results: Array) -> None:
        """Take these results, and forget whatever was worked out from others."""
        self.observed = results
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)

    def comparators(self) -> pd.DataFrame | None:
        """Estimates by simpler methods: columns measure, method, estimate and se."""
        return None

    def recentring(self, priors: dict[str, Prior], lower: Array, upper: Array) -> Recentring | None:
        """``lower`` and ``upper`` are the ranges that these priors give theta."""
        return None

    def tables(self) -> dict[str, Table]:
        """What ``Fit.table`` offers of this model in particular."""
        return {}

    def account(self, keys: Collection[str]) -> Account:
        """The answer and the method in words. ``keys`` are the rows of the fit's summary."""
        answers = [
            Answer(key, f"The estimate of {key} is ", unit="number", title=key)
            for key in self.headlines
            if key in keys
        ]
        return Account([answers], f"The data were analysed with this model: {self.title}.")

    def statistics(self) -> Statistics:
        """What a predictive check compares between the data and simulated tables."""
        return lambda y: {
            "Mean": float(y.mean()),
            "SD": spread(y),
            "Share of zeros": float(np.mean(y == 0)),
        }

    def patterns(self) -> Patterns | None:
        """Counts of each pattern of results, to set beside those that the model expects."""
        return None

    def held_out(self) -> Units:
        """For cross-validation. This default needs ``observed`` to run unit after unit."""
        if not self.unit_labels:
            raise DataError(f"The model {self.name} does not name units that could be left out.")
        each = np.arange(self.units)
        return Units(
            list(self.unit_labels),
            np.repeat(each, len(self.observed) // self.units),
            each,
            lambda x, level: np.array([self.pointwise(theta, level) for theta in x]),
        )

    def effort(self) -> float:
        """Roughly the seconds that one working value of ``likelihood`` takes, by a cost model.

        Reports leave out what would take long. No clock decides it, so they are alike everywhere.
        """
        return 1e-4

    def unlike(self, smaller: "Spec") -> list[str]:
        """The options that keep this model from containing another."""
        return [
            name for name in self.unnested if smaller.options.get(name) != self.options.get(name)
        ]

    def misfit(self, estimates: pd.Series) -> list[str]:
        """Warnings where the summary's estimates are at odds with the data."""
        return []

    def information(self, name: str) -> Array:
        """For the uniform shrinkage prior: one unit's mean information about its own effect."""
        raise DataError(
            f"UniformShrinkage is a prior for the spread of normal random effects, which {name!r} "
            "is not. Choose another."
        )

    def agreement(
        self, fitted: Fitted, at: Any, replicates: Any, ci_kind: str | None
    ) -> pd.DataFrame:
        raise DataError(f"fit.agreement is for mglmm. For {self.name}, see fit.summary().")

    def predict(self, fitted: Fitted, data: Any) -> pd.DataFrame:
        raise DataError(f"fit.predict is for mglmm. For {self.name}, see fit.summary().")

    def pointwise(self, theta: Array, level: int) -> Array:
        """The terms of ``likelihood``, one for each unit."""
        raise NotImplementedError

    def without(self, unit: int) -> "Spec":
        """The same model and default priors, with one unit left out."""
        raise NotImplementedError

    def pairs(self) -> Composite:
        raise DataError(f"Pairwise likelihood is not offered for {self.name}. Use bd.mle.")

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        """The symbolic range of a parameter that theta holds as a position within its range."""
        raise NotImplementedError

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        """Entries of params that the PyMC model computes from its other variables."""
        return {}

    def theta(self, params: Params) -> Array:
        """Theta from one draw of checked params. Refuses values that the model cannot take."""
        return np.concatenate([np.ravel(params[p.entry]) for p in self.parameters])

    def checked(self, given: Mapping[str, Any]) -> Params:
        """A user's params in their right shapes, each within its own range."""
        if not isinstance(given, Mapping):
            raise DataError(f"params must be a dictionary like fit.params, not {given!r}.")
        names = [p.entry for p in self.parameters]
        optional = [self.effects.name] if self.effects else []
        for name, value in given.items():
            if name not in self.fixed:
                check_choice("entry of params", name, names + optional)
            elif value is not None and np.any(np.asarray(value) != self.fixed[name]):
                raise DataError(
                    f"This model fixes {name} at {self.fixed[name]:g}, but params gives {value}. "
                    "Remove the entry, or build a model that estimates it."
                )
        if missing := [name for name in names if name not in given]:
            raise DataError(
                f"params lacks {listed(missing)}. This model takes {listed(names, 20)}."
            )
        params = {p.entry: p.checked(given[p.entry]) for p in self.parameters}
        if self.effects is not None and self.effects.name in given:
            effects = Parameter(self.effects.name, labels=self.effects.labels)
            params[effects.name] = effects.checked(given[effects.name])
        return params
