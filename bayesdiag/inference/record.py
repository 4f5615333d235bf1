"""What a fit remembers of its model: enough to describe it, and to build it again."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..core.model import Parametric, Spec
from ..core.with_priors import without_pymc
from ..errors import DataError, listed
from ..numerics.types import Array


@dataclass
class Record:
    model: str
    title: str
    notes: list[str]
    units: int
    observed: Array
    # For each parameter, its number of elements and whether 0 is a bound of its range.
    parameters: dict[str, tuple[int, bool]]
    options: dict[str, Any] = field(default_factory=dict)
    # Each prior in words, and as data where it can be.
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)
    data: pd.DataFrame | None = None
    comparators: pd.DataFrame | None = None
    headlines: Sequence[str] = Spec.headlines
    # Of the model's own tables that are printed.
    captions: dict[str, str] = field(default_factory=dict)
    # Whether the model names its units, and whether the user added nothing to it.
    pointwise: bool = False
    unchanged: bool = True

    def __post_init__(self) -> None:
        # No file holds this, so it is no field.
        self.spec: Spec | None = None

    @classmethod
    def of(cls, model: Any, source: Parametric) -> "Record":
        parameters: dict[str, tuple[int, bool]] = {}
        for p in source.parameters:
            bounded = bool(np.all(p.lower == 0) and not p.shown_range and p.name != "nu")
            if p.separable is None:
                parameters[p.entry] = (p.size, bounded)
            else:
                parameters |= {k: (1, bool(b)) for k, b in zip(p.keys, p.separable, strict=True)}
        record = cls(
            source.name, source.title, list(source.notes), source.units, source.observed, parameters
        )
        if isinstance(source, Spec):
            record.options, record.data = dict(source.options), source.data
            record.comparators = source.comparators()
            record.spec, record.headlines = source, list(source.headlines)
            record.captions = {n: t.caption for n, t in source.tables().items() if t.caption}
            record.pointwise, record.unchanged = bool(source.unit_labels), model.unchanged
            for name, words in model.prior_lines().items():
                given = model.given_priors.get(name)
                as_data = given.record() if given and given.other is None else None
                if source.covariance is not None and name == source.covariance.name:
                    given, as_data = None if model.law.wording else model.law, model.law.record()
                record.priors[name] = {"words": words, "default": given is None, "prior": as_data}
        return record

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.parameters.values())

    def rebuilt(self) -> Spec:
        """The model's likelihood, built again if the fit was loaded from a file."""
        from ..models.registry import FACTORIES

        if self.model not in FACTORIES:
            raise DataError("This needs the model, which a file cannot hold. Fit the model again.")
        if self.spec is None:
            factory = FACTORIES[self.model]
            known = list(inspect.signature(factory).parameters)[1:]
            if unknown := [name for name in self.options if name not in known]:
                raise DataError(
                    f"The fit was made with the options {listed(unknown)}, which this bayesdiag "
                    "does not have. Upgrade bayesdiag."
                )
            with without_pymc():
                self.spec = factory(self.data, **self.options).spec
        return self.spec
