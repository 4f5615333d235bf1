"""JSON that can hold tables, arrays and dates."""

import datetime
from typing import Any

import numpy as np
import pandas as pd


def encode(value: Any) -> Any:
    """What JSON cannot hold as it is."""
    if isinstance(value, pd.DataFrame):
        levels = [value.index.get_level_values(i) for i in range(value.index.nlevels)]
        return {
            "__table__": [_column(value[name]) for name in value],
            "index": [_column(x) for x in levels],
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.date):
        return str(value)
    return list(value) if isinstance(value, set | range) else str(value)


def _column(values: Any) -> dict[str, Any]:
    saved = {"name": values.name, "dtype": str(values.dtype), "values": values.tolist()}
    if isinstance(values.dtype, pd.CategoricalDtype):
        saved |= {"categories": values.dtype.categories.tolist(), "ordered": values.dtype.ordered}
    return saved


def decode(saved: dict[str, Any]) -> Any:
    if not isinstance(saved.get("__table__"), list):
        return saved
    levels = [_series(column) for column in saved["index"]]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return pd.DataFrame(
        {c["name"]: _series(c).set_axis(range(len(index))) for c in saved["__table__"]}
    ).set_axis(index)


def _series(column: dict[str, Any]) -> pd.Series:
    dtype = column["dtype"]
    if "categories" in column:
        dtype = pd.CategoricalDtype(column["categories"], column["ordered"])
    elif dtype == "str":
        # Before pandas 3 this name would turn a blank into the text "nan".
        dtype = None
    try:
        return pd.Series(column["values"], dtype=dtype, name=column["name"])
    except (TypeError, ValueError):
        return pd.Series(column["values"], dtype=object, name=column["name"])
