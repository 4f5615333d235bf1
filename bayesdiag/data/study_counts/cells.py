"""Find the counts of a review's table, and read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from ...numerics.types import Array
from .. import columns
from ..names import CELLS, Table, plain
from . import incomplete
from .headers import ONE_TEST


@dataclass
class Read:
    table: pd.DataFrame
    columns: list[object]
    counts: Array
    reported: Array
    sources: list[object] = field(default_factory=list)
    rates: list[object] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Cells:
    def __init__(
        self, table: Table, cells: tuple[str, ...], given: Mapping[str, str] | None
    ) -> None:
        self.cells, self.test = cells, None

    def read(self, table: pd.DataFrame, index: pd.Index, skip: bool) -> Read:
        import re

        found, notes, warnings = [], [], []
        for cell in self.cells:
            names = [c for c in table.columns if re.fullmatch(CELLS[cell.lower()], plain(c))]
            if len(names) > 1:
                raise DataError(
                    f"The columns {listed(names)} could each hold the count {cell}. Rename all but one."
                )
            if not names:
                meaning = "D for diseased and N for not, then test A's result and test B's"
                if self.cells == ONE_TEST:
                    meaning = "true and false positives and negatives"
                raise DataError(
                    f"The table has no column for the count {cell}. Its columns are "
                    f"{listed(table.columns, 20)}. Name the counts {', '.join(sorted(self.cells))} ({meaning})."
                )
            if "%" in str(names[0]):
                warnings.append(
                    f"Column {names[0]!r} is read as the count {cell}. If it holds percentages, the "
                    "intervals are wrong: give the numbers of subjects."
                )
            found.append(names[0])
        located = table.set_axis(index)
        read = np.column_stack([_counts(located[name], skip) for name in found])
        read = read.reshape(len(table), 2, len(found) // 2)
        reported = ~np.isnan(read).any(axis=2)
        counts = np.where(reported[..., None], read, 0).astype(np.int64)
        pairs = zip(self.cells, found, strict=True)
        if renamed := [f"{cell} is {c!r}" for cell, c in pairs if plain(c) != cell.lower()]:
            notes.append(f"Of the columns, {listed(renamed, 8, quote=False)}.")
        return Read(table, found, counts, reported, notes=notes, warnings=warnings)


def _counts(values: pd.Series, skip: bool) -> Array:
    missing, counts = incomplete.no_number(values), np.full(len(values), np.nan)
    counts[~missing] = columns.counts(values[~missing], "study")
    if missing.any() and not skip:
        try:
            columns.counts(values, "study")
        except DataError as error:
            raise DataError(f"{error} {incomplete.REMEDY}") from None
    return counts
