"""A model without its data, which can be built on any table and sent to any process."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..core.entry import ModelEntry
from ..core.factory import without_pymc
from ..core.given_priors import HIERARCHICAL
from ..core.with_priors import ModelWithPriors
from ..errors import DataError, check_choice
from ..models.registry import ENTRIES
from ..priors.covariance import CovariancePrior, as_covariance_prior
from ..priors.prior import Prior, as_prior
from .task_keys import plain


@dataclass(frozen=True)
class ModelConfig:
    """``options`` is every option of the factory."""

    entry: ModelEntry
    options: dict[str, Any]
    priors: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.entry.name

    @classmethod
    def named(cls, model: str) -> "ModelConfig":
        """A factory with its defaults."""
        model = model.replace("-", "_") if isinstance(model, str) else model
        check_choice("model", model, ENTRIES)
        return cls(ENTRIES[model], ENTRIES[model].default_options)

    @classmethod
    def of(cls, model: Any, what: str) -> "ModelConfig":
        """How a factory's model was asked for, so that "auto" is resolved anew for each table."""
        if not isinstance(model, ModelWithPriors) or not model.unchanged:
            given = "a changed one" if isinstance(model, ModelWithPriors) else type(model).__name__
            raise DataError(
                f"{what} needs a model as a factory in bd.models made it, with nothing added, not "
                f"{given}."
            )
        if above := [name for name, prior in model.priors.items() if prior.family == HIERARCHICAL]:
            raise DataError(
                f"{what} cannot take a prior that depends on other variables, as that of "
                f"{above[0]!r} does. Give it plain numbers as arguments."
            )
        priors = {name: as_given(prior) for name, prior in model.given_priors.items()}
        # A prior that was worked out from the data must be worked out again from new data.
        matrix, joint = model.definition.space.covariance, model.covariance_prior
        if matrix is not None and joint is not None and not joint.wording:
            priors[matrix.name] = joint.record()
        return cls(model.entry, model.definition.options | dict(model.definition.asked), priors)

    def updated(self, options: Any = None, priors: Any = None) -> "ModelConfig":
        options, priors = mapping("options", options), mapping("priors", priors)
        for name in options:
            check_choice(f"option of {self.name}:", name, self.options)
        priors = {name: _portable(name, prior) for name, prior in priors.items()}
        return replace(self, options=self.options | options, priors=self.priors | priors)

    def build(self, table: pd.DataFrame) -> Any:
        with without_pymc():
            return self.entry.factory(table, **self.options, priors=self.priors)

    def options_unlike(self, defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {n: v for n, v in self.options.items() if plain(v) != plain(defaults.get(n))}

    def identity(self) -> dict[str, Any]:
        """What seeds and checkpoint keys are digests of, so its form must never change.

        Defaults are left out, so that a new option leaves old checkpoints valid. Where a default
        has changed, the former one is left out: that model keeps its keys, and the new has others.
        """
        options = self.options_unlike(self.entry.default_options | dict(self.entry.former_defaults))
        # Keys sort a dictionary, but the order of the outcomes is that of the params.
        names = list(outcomes) if isinstance(outcomes := options.get("outcomes"), Mapping) else []
        if names != sorted(names, key=str):
            options["outcome order"] = names
        return {"model": self.name, "options": options, "priors": self.priors}


def structure_of(model: ModelWithPriors) -> dict[str, Any]:
    """What the options whose defaults have changed came to, for the model's table."""
    return {name: model.definition.options[name] for name in model.entry.former_defaults}


def mapping(name: str, given: Any) -> dict[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise DataError(f"{name} must be a dictionary (in a file, a table), not {given!r}.")
    return dict(given or {})


def as_given(prior: Prior | CovariancePrior) -> Any:
    """A checked prior, in a form that a factory takes."""
    return prior.other if isinstance(prior, Prior) and prior.other is not None else prior.record()


def _portable(name: str, given: Any) -> Any:
    """As data where it can be, which is quick to send and tells one prior from another."""
    if isinstance(given, Mapping):
        return dict(given)
    if (joint := as_covariance_prior(given)) is None:
        return as_given(as_prior(name, given))
    parts = {k: _portable(k, v) if hasattr(v, "owner") else v for k, v in joint.arguments.items()}
    parts = {k: v.record() if isinstance(v, Prior) else v for k, v in parts.items()}
    return {"distribution": type(joint).__name__, **parts}
