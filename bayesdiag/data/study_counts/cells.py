"""Find the counts of a review's table and read them, deriving those that it gives indirectly."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import DataError, check_choice, listed
from ...numerics.types import Array
from .. import columns
from ..names import CELLS, find, matching, plain
from . import headers, incomplete
from .headers import GROUPS, ONE_TEST, RATES
from .rates import Rates, contradictions


def holding(table: pd.DataFrame, cell: str) -> list[object]:
    """The columns that are named like a count."""
    usual = matching(table.columns, CELLS[cell.lower()])
    if usual or cell not in headers.SHORT_CELLS:
        return usual
    return matching(table.columns, headers.SHORT_CELLS[cell])


class Counts:
    """``values`` has the axes row, group and cell, and is 0 in a group that is not ``reported``.

    ``table`` has a column for each count, named in ``columns``. ``column_of`` has the column, if
    there is one, of each count, group size and rate. ``index`` names the rows for messages.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        index: pd.Index,
        cells: tuple[str, ...],
        given: Mapping[str, str] | None,
        skip: bool,
    ) -> None:
        self.table, self._located, self._cells = table, table.set_axis(index), cells
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.column_of = self._given(given)
        self.given = list(self.column_of.values())
        self._find()
        self.columns = [self.column_of.get(cell, cell) for cell in cells]
        typed = np.column_stack([self._typed(cell) for cell in cells])
        counts = typed.reshape(len(table), 2, len(cells) // 2).copy()
        if cells == ONE_TEST:
            self._derive(counts)
        flat = counts.reshape(typed.shape)
        for j, (cell, name) in enumerate(zip(cells, self.columns, strict=True)):
            if np.isnan(flat[:, j]).any() and not skip:
                self._refuse_blanks(cell, np.isnan(flat[:, j]))
            if not np.array_equal(flat[:, j], typed[:, j], equal_nan=True) or name not in table:
                table[name] = flat[:, j] if np.isnan(flat[:, j]).any() else flat[:, j].astype(int)
        self.reported = ~np.isnan(counts).any(axis=2)
        self.values = np.where(self.reported[..., None], counts, 0).astype(np.int64)

    def _given(self, given: Mapping[str, str] | None) -> dict[str, object]:
        if not isinstance(given, Mapping | None):
            raise DataError(f"columns must be like {{{self._cells[0]!r}: 'hits'}}, not {given!r}.")
        roles = [*self._cells, *(headers.INDIRECT if self._cells == ONE_TEST else ())]
        spelled = {plain(role): role for role in roles}
        column_of: dict[str, object] = {}
        for role, name in (given or {}).items():
            check_choice("key of columns", spelled.get(plain(role), role), roles)
            meant = find(name, list(self.table.columns)) or name
            if meant in column_of.values():
                raise DataError(f"columns names {name!r} twice. Give each count its own column.")
            column_of[spelled[plain(role)]] = columns.column(self.table, meant, "columns=").name
        return column_of

    def _find(self) -> None:
        free = self.table.drop(columns=self.given)
        for cell in self._cells:
            names = [] if cell in self.column_of else holding(free, cell)
            if len(names) > 1:
                raise DataError(
                    f"The columns {listed(names)} could each hold the count {cell}. Rename all "
                    "but one."
                )
            if names:
                self.column_of[cell] = names[0]
            if names and "%" in str(names[0]):
                self.warnings.append(
                    f"Column {names[0]!r} is read as the count {cell}. If it holds percentages, "
                    "the intervals are wrong: give the numbers of subjects."
                )
        read = ((cell, self.column_of[cell]) for cell in self._cells if cell in self.column_of)
        if renamed := [f"{cell} is {c!r}" for cell, c in read if plain(c) != cell.lower()]:
            self.notes.append(f"Of the columns, {listed(renamed, 8, quote=False)}.")
        if self._cells == ONE_TEST:
            for role, pattern in headers.INDIRECT.items():
                if len(names := headers.named(free, pattern)) == 1:
                    self.column_of.setdefault(role, names[0])
        for cell in self._cells:
            if cell not in self.column_of and (cell in self.table or not self._derivable(cell)):
                raise self._no_column(cell)

    def _roles(self, g: int) -> set[str]:
        return {*ONE_TEST[2 * g : 2 * g + 2], GROUPS[g], RATES[g]} & set(self.column_of)

    def _derivable(self, cell: str) -> bool:
        if self._cells != ONE_TEST:
            return False
        g = ONE_TEST.index(cell) // 2
        own, other = self._roles(g), self._roles(1 - g)
        other_sized = GROUPS[1 - g] in other or len(other - {RATES[1 - g]}) == 2
        if not own:
            # The table is of one rate alone.
            return other_sized and len(other) > 1
        sized = GROUPS[g] in own or (other_sized and "n" in self.column_of)
        return sized and bool(own - {GROUPS[g]})

    def _no_column(self, cell: str) -> DataError:
        meaning = "D for diseased and N for not, then test A's result and test B's"
        ways = f"say which they are, as in columns={{{cell!r}: 'its name'}}"
        if self._cells == ONE_TEST:
            meaning = "true and false positives and negatives"
            ways += ". They can also be derived from n_diseased and n_healthy, with TP and TN or "
            ways += "with sensitivity and specificity"
        return DataError(
            f"The table has no column for the count {cell}. Its columns are "
            f"{listed(self.table.columns, 20)}. Name the counts {', '.join(sorted(self._cells))} "
            f"({meaning}), or {ways}."
        )

    def _column(self, role: str) -> pd.Series:
        if role in self.column_of:
            return self._located[self.column_of[role]]
        return pd.Series(np.nan, self._located.index, name=role)

    def _typed(self, role: str, rows: Array | bool = True) -> Array:
        """A column's counts in some rows, and NaN elsewhere and where there is none."""
        values = self._column(role)
        rows, counts = rows & ~incomplete.no_number(values), np.full(len(values), np.nan)
        counts[rows] = columns.counts(values[rows], "study")
        return counts

    def _refuse_blanks(self, cell: str, blank: Array) -> None:
        values = self._column(cell)[blank]
        if cell not in self.column_of:
            roles = self._roles(ONE_TEST.index(cell) // 2)
            sources = sorted(str(self.column_of[role]) for role in roles)
            raise DataError(
                f"The count {cell} cannot be derived in {columns.rows(self._located, blank)}. "
                f"Fill in {listed(sources)}, or remove the study. {incomplete.REMEDY}"
            )
        try:
            columns.counts(values, "study")
        except DataError as error:
            raise DataError(f"{error} {incomplete.REMEDY}") from None

    def _derive(self, counts: Array) -> None:
        """Fill in what follows from the groups' sizes and rates, and check the rest by them."""
        rates = [Rates(self._column(rate)) for rate in RATES]
        self.warnings += contradictions(counts, rates, [self._column(g) for g in GROUPS])
        lacking = np.asarray(np.isnan(counts).any(axis=2)).T
        stated = [self._typed(GROUPS[g], lacking[g]) for g in (0, 1)]
        sizes = np.where(lacking, stated, counts.sum(axis=2).T)
        for g in (0, 1):
            if not self._roles(g):
                counts[:, g] = 0
                self._check_one_rate(g)
                continue
            size, before = sizes[g], np.isnan(counts[:, g])
            from_n = np.isnan(size) & ~np.isnan(sizes[1 - g])
            size = np.where(from_n, self._typed("n", from_n) - sizes[1 - g], size)
            from_rate = before.all(axis=1) & (size >= 0)
            hits, doubts = rates[g].counts(np.where(from_rate, size, np.nan), rates[1 - g])
            self.warnings += doubts
            counts[from_rate, g, 0] = hits[from_rate]
            rest = size[:, None] - counts[:, g, ::-1]
            counts[:, g] = np.where(np.isnan(counts[:, g]), rest, counts[:, g])
            derived = before & ~np.isnan(counts[:, g])
            rows = np.asarray(derived.any(axis=1))
            uses = {RATES[g]: from_rate, GROUPS[g]: ~from_n, "n": from_n}
            used = [role for role in uses if (uses[role] & rows).any() and role in self.column_of]
            sources = " and ".join(repr(self.column_of[role]) for role in used)
            if (negative := (counts[:, g] < 0).any(axis=1) | (size < 0)).any():
                raise DataError(
                    f"The counts in {columns.rows(self._located, negative)} are more than the "
                    f"total in {sources or repr(self.column_of['n'])} allows. Correct them."
                )
            if rows.any():
                cells = [ONE_TEST[2 * g + j] for j in (0, 1) if derived[:, j].any()]
                where = "" if rows.all() else f" in {columns.rows(self._located, rows)}"
                self.notes.append(f"Derived {' and '.join(cells)} from {sources}{where}.")

    def _check_one_rate(self, g: int) -> None:
        known = [*self.column_of.values(), *headers.named(self.table, headers.YEAR)]
        numbers = [name for name in self.table.select_dtypes("number") if name not in known]
        if len(numbers) > 1:
            self.warnings.append(
                f"The table has no columns named {' and '.join(ONE_TEST[2 * g : 2 * g + 2])}, so "
                f"{RATES[g]} is not estimated. If they are among {listed(numbers)}, rename them or "
                "give columns=; if there are none, add them with counts of 0."
            )
