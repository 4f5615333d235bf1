"""Tables that give each pattern of readings once, with the number of subjects who had it."""

import numpy as np
import pandas as pd

from ...errors import DataError
from .. import columns, limits
from ..grouping import distinct, varies_within


def number_rows(data: pd.DataFrame) -> np.ndarray:
    """A number from 1 for each row, which the order of the rows and columns does not affect."""
    parts = sorted(data.items(), key=lambda item: str(item[0]))
    codes = [columns.factorize(values.astype(str)).codes for _, values in parts]
    return np.argsort(np.argsort(distinct(*codes)[0], kind="stable")) + 1


def expand(data: pd.DataFrame, count: str, subject: str) -> pd.DataFrame:
    """Each of the table's subjects stands for ``count`` subjects, who get numbers of their own."""
    times = columns.counts(columns.column(data, count, "count="), "row")
    pattern = columns.labels(columns.column(data, subject, "subject=")).codes
    if (clash := varies_within(pattern, times)).any():
        where = columns.rows(data, pattern == pattern[np.argmax(clash)])
        raise DataError(
            f"Column {count!r} differs within one pattern of column {subject!r}, in {where}. Give "
            "all the rows of a pattern its number of subjects."
        )
    if not times.any():
        raise DataError(f"Column {count!r} is 0 in every row. Check the table.")
    limits.check_shape("With a row for each reading, the table", int(times.sum()), data.shape[1])
    sizes = times[distinct(pattern)[1]]
    source = np.repeat(np.arange(len(data)), times)
    copy = np.arange(len(source)) - (np.cumsum(times) - times)[source]
    long = data.drop(columns=count).iloc[source].copy()
    long[subject] = (np.cumsum(sizes) - sizes)[pattern[source]] + copy + 1
    return long
