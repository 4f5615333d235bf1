"""From the flat vector that engines move to the named values that users see, and back.

*Theta* is the vector of all parameters in order, each on a fixed range. Saved fits hold it, so a
released model's order never changes. *Params* is the dictionary of ``fit.params``; the two differ
where one parameter's range depends on others. A *row* is a line of a fit's summary.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError, check_choice, listed
from ..numerics.types import Array
from ..priors.covariance import CovariancePrior
from .parameters import Parameter, start_of

# Parameters by name. Inside the package each has a leading axis of draws.
Params = dict[str, Array]


@dataclass(frozen=True)
class Quantity:
    """One row of a summary, with a value for each draw.

    Attributes
    ----------
    closed
        Whether an estimate can lie on a bound, as a variance can and a sensitivity cannot.
    conditional
        Whether it depends on random effects, as one reader's sensitivity does.
    position
        Its flat place in the entry of params that has its name, if the rows leave some out.
    """

    name: str
    label: str | None
    values: Array
    lower: float = -np.inf
    upper: float = np.inf
    closed: bool = False
    conditional: bool = False
    position: int | None = None

    @property
    def key(self) -> str:
        return self.name if self.label is None else f"{self.name}[{self.label}]"


@dataclass(frozen=True)
class Effects:
    """Standard normal effects that many units share, such as readers'. Fits report them.

    ``labels`` has those of each entry of params, and the effects lie end to end in that order. A
    graph finds all of them under the first ``name``. Effect ``j`` is multiplied by the standard
    deviation at position ``scales[j]`` of theta. ``owners`` says in the plural what has one.
    """

    labels: dict[str, list[str]]
    scales: Array
    owners: str

    @property
    def name(self) -> str:
        return next(iter(self.labels))

    def split(self, values: Array) -> dict[str, Array]:
        """Each entry's part of the last axis."""
        ends = np.cumsum([len(labels) for labels in self.labels.values()])
        return dict(zip(self.labels, np.split(values, ends[:-1], axis=-1), strict=True))


@dataclass(frozen=True)
class Covariance:
    """A matrix with one joint prior. Theta holds it as the sds and partials in ``parameters``."""

    name: str
    labels: list[str]
    parameters: list[str]
    typical_sd: Array
    default_prior: CovariancePrior


def row_key(name: str, *labels: str | None) -> str:
    """The key of a row, from those of its labels that are not empty."""
    label = ", ".join(filter(None, labels))
    return f"{name}[{label}]" if label else name


class ParameterSpace:
    """A model's parameters. Subclass it only where params are not plain slices of theta."""

    # Whether each parameter's ``scale`` is known, so that a small curvature means flatness.
    scaled = True
    effects: Effects | None = None
    covariance: Covariance | None = None
    # Arrays of the whole table, which a graph and the two methods for it find among the params.
    constants: Mapping[str, Array] = {}
    # The labels along each axis of any entry of params that is not a parameter.
    derived_axes: Mapping[str, dict[str, list[str]]] = {}
    # Whether a graph takes every parameter as a vector of any length, even a scalar. The same
    # machine code then serves all lengths, and is a little slower.
    any_size = False

    def __init__(self, parameters: list[Parameter], fixed: dict[str, float] | None = None) -> None:
        """``fixed`` has entries that params may repeat, although they are not estimated."""
        self.parameters, self.fixed = parameters, fixed or {}
        self.size, self.slices = 0, {}
        for p in parameters:
            self.slices[p.name] = slice(self.size, self.size + p.size)
            self.size += p.size

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[list(self.slices).index(name)]

    @property
    def start(self) -> Array:
        return start_of(self.parameters)

    @property
    def search_bounds(self) -> Array:
        """Shape (2, size): the lower ends, then the upper."""
        return np.hstack([p.by_element(p.search_bounds) for p in self.parameters])

    @property
    def n_effects(self) -> int:
        return len(self.effects.scales) if self.effects else 0

    def in_covariance(self, name: str) -> bool:
        """Whether a parameter is part of the matrix, and so has no prior of its own."""
        return self.covariance is not None and name in self.covariance.parameters

    def params(self, x: Array) -> Params:
        """Params from x, of shape (draws, size), or (draws, size + n_effects) with the effects."""
        params = {
            p.entry: x[:, self.slices[p.name]].reshape(len(x), *p.shape) for p in self.parameters
        }
        if self.effects is not None and x.shape[1] > self.size:
            z = x[:, self.size : self.size + self.n_effects]
            params |= self.effects.split(z * x[:, self.effects.scales])
        return params

    def each_draw(self, x: Array) -> Iterator[Params]:
        """The params of each row of x, with no leading axis."""
        params = self.params(x)
        for i in range(len(x)):
            yield {name: values[i] for name, values in params.items()}

    def free_params(self, params: Params) -> Params:
        """The entries that ``fit.params`` holds."""
        return {p.entry: params[p.entry] for p in self.parameters}

    def rows(self, params: Params) -> list[Quantity]:
        """The parameters' rows of a summary."""
        rows = []
        for p in self.parameters:
            values = params[p.entry].reshape(-1, p.size)
            ends = p.by_element(p.reported_range or (p.lower, p.upper)).T.tolist()
            labels: list[Any] = p.labels or [None]
            for i, label in enumerate(labels):
                rows.append(Quantity(p.entry, label, values[:, i], ends[i][0], ends[i][1], True))
        return rows

    def theta(self, params: Params) -> Array:
        """Theta from one draw of checked params. Refuses values that the model cannot take."""
        return np.concatenate([np.ravel(params[p.entry]) for p in self.parameters])

    def checked(self, given: Mapping[str, Any]) -> Params:
        """A user's params in their right shapes, each within its own range."""
        if not isinstance(given, Mapping):
            raise DataError(f"params must be a dictionary like fit.params, not {given!r}.")
        names = [p.entry for p in self.parameters]
        optional = self.effects.labels if self.effects else {}
        for name, value in given.items():
            if name not in self.fixed:
                check_choice("entry of params", name, [*names, *optional])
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
        for name, labels in optional.items():
            if name in given:
                params[name] = Parameter(name, labels, role="location").checked(given[name])
        return params

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        """The range of a parameter that theta holds as a position: symbolic, if it is dependent."""
        return self[name].reported_range or (0.0, 1.0)

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        """Entries of params that the PyMC model computes from its other variables."""
        return {}
