"""What a fit remembers of its model: enough to describe it, and to build it again."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.entry import ModelEntry
from ..core.factory import rebuild
from ..core.model import Model, ParametricModel
from ..core.with_priors import ModelWithPriors
from ..data.reshape.frequencies import number_rows
from ..errors import DataError, listed
from ..numerics.types import Array

# The name of every model that no factory made.
USER_MODEL = "pymc"


@dataclass
class Record:
    """A fit's description of its model.

    Attributes
    ----------
    name
        The factory's name.
    parameters
        For each, its number of elements and whether a model without it is on a bound.
    entry
        None for a user's own model, and for a file whose factory is not registered.
    priors
        Each prior in words, and as data where it can be.
    pointwise, unchanged
        Whether the model labels its units, and whether the user added nothing to it.
    analysis
        For a fit that a command made, the content of an analysis file that makes it again.
    """

    name: str
    title: str
    notes: list[str]
    n_units: int
    observed: Array
    parameters: dict[str, tuple[int, bool]]
    headlines: Sequence[str]
    entry: ModelEntry | None = None
    data: pd.DataFrame | None = None
    options: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)
    pointwise: bool = False
    unchanged: bool = True
    analysis: dict[str, Any] | None = None

    @classmethod
    def of(cls, given: Any, model: ParametricModel) -> "Record":
        """``given`` is what the engine was given, and ``model`` what it read from that."""
        parameters = _parameters(model)
        notes, observed, headlines = list(model.notes), model.observed, list(model.headlines)
        record = cls(USER_MODEL, model.title, notes, model.n_units, observed, parameters, headlines)
        if isinstance(model, Model):
            record.name, record.entry, record.model = given.entry.name, given.entry, model
            record.options, record.data = dict(model.options), model.data
            record.pointwise, record.unchanged = bool(model.unit_labels), given.unchanged
            record.priors = _priors(given)
        return record

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.parameters.values())

    @property
    def from_factory(self) -> bool:
        return self.data is not None

    @cached_property
    def model(self) -> Model:
        """The factory's model, built again if the fit was loaded from a file."""
        if self.entry is None:
            raise DataError("This needs the model, which a file cannot hold. Fit the model again.")
        known = list(inspect.signature(self.entry.factory).parameters)[1:]
        if unknown := [name for name in self.options if name not in known]:
            raise DataError(
                f"The fit was made with the options {listed(unknown)}, which this bayesdiag "
                "does not have. Upgrade bayesdiag."
            )
        try:
            model = rebuild(self.entry, self.data, self.options)
        except DataError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise edited("its options are not those of any model") from error
        # What was saved is about to reach compiled code, which trusts these sizes.
        size = sum(size for size, _ in _parameters(model).values())
        # An empirical analysis has no parameters.
        if self.parameters and size != self.size:
            raise edited(f"its table and options give {size} parameters, but it has {self.size}")
        if not np.array_equal(np.ravel(model.observed), np.ravel(self.observed), equal_nan=True):
            raise edited("its table is not the one that was fitted")
        return model

    def sorted_model(self) -> Model:
        """The model of the sorted table, whose seeded simulations ignore the order of rows."""
        assert self.entry is not None
        assert self.data is not None
        return rebuild(self.entry, self.data.iloc[np.argsort(number_rows(self.data))], self.options)

    @property
    def given_priors(self) -> dict[str, Any]:
        """The user's own, as a factory takes them; None for one that a fit cannot hold."""
        return {name: p["prior"] for name, p in self.priors.items() if not p["default"]}

    @property
    def describes_priors(self) -> bool:
        """Whether this is enough to build the model again, with its priors."""
        return self.from_factory and self.unchanged and None not in self.given_priors.values()

    def with_priors(self, model: Model) -> ModelWithPriors:
        """The fit's priors, on its own model or on a like one."""
        if self.entry is None or not self.describes_priors:
            raise DataError(
                "This fit's model has additions or priors that a fit cannot hold. Give the model "
                "itself."
            )
        return ModelWithPriors(self.entry, model, self.given_priors)


def edited(problem: str) -> DataError:
    return DataError(f"The saved fit was edited or damaged: {problem}. Fit the model again.")


def _parameters(model: ParametricModel) -> dict[str, tuple[int, bool]]:
    parameters: dict[str, tuple[int, bool]] = {}
    for p in model.space.parameters:
        if p.null_on_bound is None:
            bounded = np.all(p.lower == 0) and not p.reported_range and p.role != "shape"
            parameters[p.entry] = (p.size, bool(bounded))
        else:
            parameters |= {k: (1, b) for k, b in zip(p.keys, p.null_on_bound, strict=True)}
    return parameters


def _priors(model: ModelWithPriors) -> dict[str, dict[str, Any]]:
    as_data: dict[str, Any] | None
    priors, joint = {}, model.covariance_prior
    for name, words in model.prior_lines().items():
        if joint is not None and name not in model.priors:
            default, as_data = bool(joint.wording), joint.record()
        else:
            given = model.given_priors.get(name)
            default = given is None
            as_data = given.record() if given and given.other is None else None
        priors[name] = {"words": words, "default": default, "prior": as_data}
    return priors
