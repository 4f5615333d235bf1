"""A ``Model`` with its priors: all that an engine needs, and nothing of PyMC."""

import html
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ..errors import DataError
from ..fit_warnings import FitWarning, Kind
from ..priors.prior import Prior
from .entry import ModelEntry
from .given_priors import checked_priors
from .graph.likelihood import DerivedLikelihood
from .likelihood import SamplingDensity
from .model import Model
from .parameters import Parameter


class ModelWithPriors:
    """``FactoryModel`` adds the PyMC variables, to which a user may add more."""

    # A study may lend the compiled graph of a like model, with this one's data behind it.
    lent_graph: Any = None

    def __init__(self, entry: ModelEntry, model: Model, given: Mapping[str, Any] | None) -> None:
        self.entry, self.definition, self.priors_argument = entry, model, given
        self.is_graph = isinstance(model.likelihood, DerivedLikelihood)
        self.given_priors, self.covariance_prior = checked_priors(model, given, self.is_graph)
        self.priors: dict[str, Prior] = {
            p.name: self.given_priors.get(p.name) or p.prior  # type: ignore[misc]
            for p in model.space.parameters
        }
        if model.space.covariance is not None and (joint := self.covariance_prior) is not None:
            sd = model.space.covariance.parameters[0]
            self.priors[sd] = joint.arguments.get("sd", self.priors[sd])
            if joint.warning and joint.warning not in model.warnings:
                model.warnings.append(FitWarning(joint.warning, Kind.PRIOR))

    def __getstate__(self) -> dict[str, Any]:
        # A graph's machine code stays behind, and is found again in the cache.
        return {n: v for n, v in vars(self).items() if n != "density" or not self.is_graph}

    @cached_property
    def density(self) -> SamplingDensity:
        return self.definition.likelihood.sampling_density()

    @property
    def unchanged(self) -> bool:
        """Whether the user has added nothing to the model."""
        return True

    @property
    def likelihood_unchanged(self) -> bool:
        """Whether the user has added no observed variable and no potential."""
        return True

    def is_truncated(self, p: Parameter) -> bool:
        """Whether a given prior is cut to a range within which theta holds only a position."""
        return p.reported_range is not None and p.name in self.given_priors

    def prior_lines(self) -> dict[str, str]:
        """Each prior in words."""
        lines, space = {}, self.definition.space
        for name, prior in self.priors.items():
            if space.covariance is not None and space.in_covariance(name):
                lines[space.covariance.name] = repr(self.covariance_prior)
            elif self.is_truncated(space[name]):
                lines[name] = f"{prior}, truncated to its valid range"
            else:
                lines[name] = str(prior)
        return lines

    def __repr__(self) -> str:
        priors = [f"  {name} ~ {words}" for name, words in self.prior_lines().items()]
        return "\n".join([self.definition.title, *self.definition.notes, "Priors:", *priors])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f"<pre style='white-space:pre-wrap'>{html.escape(repr(self))}</pre>"


def definition_of(model: Any, what: str) -> Model:
    """The ``Model`` behind a factory's model, provided that it still has the same likelihood."""
    if not isinstance(model, ModelWithPriors):
        raise DataError(f"{what} needs a model from bd.models, not {type(model).__name__}.")
    if not model.likelihood_unchanged:
        raise DataError(
            f"{what} cannot take account of observed variables or potentials that were added to "
            "the model. Use bd.sample or bd.clone, or a model as its factory made it."
        )
    return model.definition
