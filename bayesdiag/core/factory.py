"""What a factory returns, and how its model is built again: from a file, or in another process."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pandas as pd

from .._turns import in_turn
from .entry import ModelEntry
from .model import Model
from .with_priors import ModelWithPriors

_pymc_wanted = ContextVar("pymc_wanted", default=True)


@in_turn()
def as_model(entry: ModelEntry, model: Model, priors: Mapping[str, Any] | None) -> Any:
    """What a factory returns. It takes the turn that PyMC needs, in case the factory has none."""
    if not _pymc_wanted.get():
        return ModelWithPriors(entry, model, priors)
    from .to_pymc import FactoryModel

    return FactoryModel(entry, model, priors)


@contextmanager
def without_pymc() -> Iterator[None]:
    """Factories return a ``ModelWithPriors``, for callers that only fit it.

    PyMC takes longer to import than most fits take, and its variables are never freed.
    """
    token = _pymc_wanted.set(False)
    try:
        yield
    finally:
        _pymc_wanted.reset(token)


def rebuild(entry: ModelEntry, data: pd.DataFrame | None, options: dict[str, Any]) -> Model:
    with without_pymc():
        return entry.factory(data, **options).definition


class Portable:
    """Travels as its table and options, since a kernel's addresses mean nothing elsewhere."""

    def __init__(self, with_priors: ModelWithPriors) -> None:
        self.entry, self.model = with_priors.entry, with_priors.definition

    def __getstate__(self) -> tuple[Any, ...]:
        return self.entry, self.model.data, self.model.options

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.entry, self.model = state[0], rebuild(*state)
