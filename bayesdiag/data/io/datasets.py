"""Files whose columns have names and types: Parquet, SAS, SPSS and Stata."""

import datetime
import decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from .. import limits
from ..columns import text
from . import cells
from .grid import Trimmed
from .isolated import require, unpack, unreadable

# pyreadstat's name for each format, and ours.
STATISTICAL = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}


def read_parquet(path: Path, notes: list[str]) -> pd.DataFrame:
    require("pyarrow", path)
    import pyarrow as pa
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(path)
        limits.check_shape(path, metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_unpacked(path, sum(group.total_byte_size for group in groups))
        schema = metadata.schema.to_arrow_schema()
        # As a dictionary, a long text that is repeated takes its room once.
        words = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        with parquet.ParquetFile(path, read_dictionary=words) as file:
            data = file.read(use_threads=False).to_pandas(use_threads=False)
        data = data.reset_index(drop=not any(data.index.names))
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise unreadable(path, "Parquet", str(error)) from None
    columns = [(name, v.astype(object) if name in words else v) for name, v in data.items()]
    return _frame(path, columns, notes)


def read_statistical(
    path: Path, kind: str, encoding: str | None, codes: bool, notes: list[str]
) -> pd.DataFrame:
    require("pyreadstat", path)
    what = f"a {STATISTICAL[kind]} file"
    if kind == "por" and encoding is not None:
        raise DataError(f"{path} is an SPSS portable file, which takes no encoding. Leave it out.")
    content = unpack("statistical", path, what, kind, encoding, limits.ROWS, limits.CELLS)
    limits.check_shape(path, *content["shape"])
    columns, named = [], []
    for name, stored in content["columns"].items():
        values, labels = pd.Series(stored), {} if codes else content["labels"].get(name, {})
        seen = [value for value in values.dropna().unique() if value != ""]
        pairs = [f"{text(value)} as {labels[value]!r}" for value in seen if value in labels]
        # Codes with one label between them must not merge.
        if pairs and len({labels[value] for value in seen if value in labels}) == len(seen):
            values = values.map(labels).astype(object)
            named.append(name)
        elif pairs:
            notes.append(
                f"Column {name!r} keeps its codes as values, although the file labels "
                f"{listed(pairs, 4, quote=False)}. Blank any that means missing."
            )
        if missing := content["missing"].get(name):
            notes.append(_missing_note(name, missing))
        single = name in content["single"] and name not in named
        columns.append((name, values.astype(np.float32) if single else values))
    if named:
        notes.append(f"Read the value labels of {listed(named)}. For their codes, give codes=True.")
    return _frame(path, columns, notes)


def _missing_note(name: str, missing: list[tuple[Any, str | None, int]]) -> str:
    words = []
    for code, label, count in missing:
        meaning = f" ({label!r})" if label else ""
        words.append(f"{text(code)}{meaning} in {count} row{'' if count == 1 else 's'}")
    return (
        f"Column {name!r} has codes that the file declares as missing, and they are read as "
        f"blanks: {listed(words, 6, quote=False)}."
    )


def _frame(path: Path, columns: list[tuple[Any, pd.Series]], notes: list[str]) -> pd.DataFrame:
    """As the same table would be read from text, except that text never becomes numbers."""
    table, trimmed = {}, Trimmed()
    for stored, values in columns:
        name = trimmed[str(stored)]
        if name in table:
            raise DataError(f"{path} has two columns named {name!r}. Rename one.")
        table[name] = _column(name, values.reset_index(drop=True), trimmed, notes)
    data = pd.DataFrame(table)
    if data.empty:
        raise DataError(f"{path} has no rows of data. Check the file.")
    data = data.set_axis(range(1, len(data) + 1))
    return data[data.notna().any(axis=1)]


def _column(name: str, values: pd.Series, trimmed: Trimmed, notes: list[str]) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "mMb":
        return values
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        # Widened as it is, 0.7 would become 0.69999999 and fall below a threshold of 0.7.
        values = pd.Series(values.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float))
    if values.dtype.kind in "iu" and values.notna().all():
        return values.astype(np.int64) if values.max() < 2**63 else values
    kinds = set() if values.dtype.kind in "iuf" else set(map(type, values.dropna()))
    if all(issubclass(kind, float | int | decimal.Decimal) and kind is not bool for kind in kinds):
        return pd.Series(cells.whole_if_possible(values.to_numpy(float, na_value=np.nan)))
    if all(issubclass(kind, datetime.date) for kind in kinds):
        return pd.to_datetime(values, errors="coerce")
    if kinds != {str}:
        values = values.map(str, na_action="ignore")
    codes, distinct = pd.factorize(values.astype(object).fillna(""))
    words = cells.as_text(name, [trimmed[word] for word in distinct], codes, notes)
    return pd.Series(words[codes], dtype=object)
