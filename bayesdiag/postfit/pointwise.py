"""Each unit's log-likelihood at each draw, as an array that is computed when it is first read."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from .._turns import computing
from ..core.likelihood import LooUnits
from ..inference.draws import posterior_rows
from ..inference.result import Result
from ..numerics.types import Array
from .loo import choose_level


def log_likelihood_group(result: Result, units: LooUnits) -> Any:
    """A unit's own effects are integrated out, and those that units share are as drawn."""
    posterior = result.groups["posterior"]
    coords = {name: posterior[name] for name in ("chain", "draw")}
    coords[result.record.model.unit] = units.labels
    values = _OnRequest(result, units, tuple(len(labels) for labels in coords.values()))
    variable = xr.Variable(tuple(coords), indexing.LazilyIndexedArray(values))
    return xr.Dataset({"result": variable}, coords)


class _OnRequest(BackendArray):
    """Of shape (chains, draws, units). It holds one column for all units with equal data."""

    def __init__(self, result: Result, units: LooUnits, shape: tuple[int, ...]) -> None:
        self.result, self.units, self.shape, self.dtype = result, units, shape, np.dtype(float)

    @cached_property
    def columns(self) -> Array:
        rows = posterior_rows(self.result)
        with computing():
            level = choose_level(self.units, rows, self.result.record.model.likelihood.n_levels)[0]
            return self.units.log_likelihood(rows, level).reshape(*self.shape[:2], -1)

    def __getitem__(self, key: Any) -> Array:
        def read(key: tuple[Any, ...]) -> Array:
            return self.columns[key[:2]][..., self.units.column[key[2]]]

        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, read
        )

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self.columns[..., self.units.column],)
