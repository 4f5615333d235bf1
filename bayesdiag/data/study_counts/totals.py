"""Rows that repeat other rows' subjects: totals, subtotals and copies."""

import re

import numpy as np
import pandas as pd

from ...errors import DataError
from ...numerics.types import Array
from .. import columns
from ..names import plain

_TOTAL = re.compile(r"(sub-?|grand )?totals?\s*($|[(:])", re.IGNORECASE)
_SUMMARY = re.compile(r"((sub-?|grand )?totals?|sum|all|overall|pooled|combined)\b", re.IGNORECASE)
_POOLED = ("sum", "overall", "pooled", "combined", "allstudies")


def check_totals(located: pd.DataFrame, names: list[str], counts: Array, sure: bool) -> list[str]:
    """Refuse totals, and warn of rows that may be. Names that are not ``sure`` refuse nothing."""
    total = (2 * counts == counts.sum(axis=0)).all(axis=1) & (len(counts) > 2)
    said = np.array([plain(name) in ("total", "sum", "all", "overall") for name in names])
    if (total & ((said & sure) | (len(counts) > 3))).any():
        raise DataError(
            f"The counts in {columns.rows(located, total)} are the totals of all other rows, "
            "so every subject would count twice. Remove that row."
        )
    if (named := np.array([bool(_TOTAL.match(name)) for name in names])).any() and sure:
        raise DataError(
            f"The counts in {columns.rows(located, named)} are named as totals, so their "
            "subjects would count twice. Remove that row, or rename it if it is a study."
        )
    # A row that is the sum of a run of rows just above it is a subtotal, or a stale total.
    running = np.cumsum(np.vstack([0 * counts[0], counts]), axis=0)
    places = {row.tobytes(): i for i, row in enumerate(running)}
    starts = [places.get(row.tobytes(), len(counts)) for row in running[:-1] - counts]
    summed = np.array(starts) <= np.arange(len(counts)) - 2
    worded = np.array([bool(_SUMMARY.match(name)) for name in names])
    if (summed & worded).any() and sure:
        raise DataError(
            f"The counts in {columns.rows(located, summed & worded)} are the sums of rows "
            "above, so their subjects would count twice. Remove every row of totals."
        )
    doubtful = summed | named | (total & said) | np.array([plain(n) in _POOLED for n in names])
    if not doubtful.any():
        return []
    return [
        f"The counts in {columns.rows(located, doubtful)} look like totals of other rows, "
        "but are fitted as studies. If they are totals, remove them."
    ]


def copies(located: pd.DataFrame, key: Array) -> list[str]:
    """Warn of rows with one ``key``, which codes their names, tests and counts."""
    twice = np.bincount(key)[key] > 1
    if not twice.any():
        return []
    return [
        f"The same name and counts are in {columns.rows(located, twice)}, and each is "
        "counted. If a study was entered twice, remove the copy."
    ]
