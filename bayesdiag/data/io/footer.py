"""Find where the data end, above any totals and notes. A row in doubt stays in the table."""

import math
import re
from typing import Any

from ...errors import DataError
from .grid import Grid, Row, cell_at, filled
from .number_formats import is_number, possible_values

_MAX_NOTES = 100
_SAMPLE = 1000
_TOTAL = re.compile(
    r"(grand |column )?(totals?|totale|totaal|gesamt|summe|итого|合计|合計)\b\W*(\(.*\))?"
)
_SUMMARY = re.compile(r"(sum|all|overall|pooled|(all|total|sum)( of)?( all)? \w+|sd|min|max|n)\W*")
_AVERAGE = re.compile(r"(mean|average|median)\b\W*(\(.*\))?")
_NOTE = re.compile(r"(notes?|sources?|abbreviations?|legend|key|comments?|n\.?b\.?)\s*(:|$)")
_MARK = re.compile(r"[#*†‡§¹²³`]|//")


def end_of_data(grid: Grid, start: int, last_row: int | None) -> int:
    """The place after the last row of data, which begin at ``start``."""
    end = len(grid.rows)
    if last_row is not None:
        end = max(start, sum(number <= last_row for number in grid.numbers))
        grid.skip("what is below last_row", range(end, len(grid.rows)))
        return end
    usual = max(map(filled, grid.rows[start : start + 5]), default=0)
    kinds: dict[str, list[int]] = {"totals": [], "notes": []}
    while usual > 1 and end - 1 > max(start, len(grid.rows) - _MAX_NOTES):
        last = _LastRow(grid, start, end - 1, usual)
        is_total = last.is_summary()
        if not is_total and not last.is_note():
            break
        end -= 1
        kinds["totals" if is_total else "notes"].insert(0, end)
    for kind, chosen in kinds.items():
        grid.skip(f"{kind} below the data", chosen, "If the data end elsewhere, give last_row=.")
    return end


def _shape(cell: Any) -> str:
    """P01 and P102 have one shape."""
    return re.sub(r"\d+", "0", str(cell)).casefold()


class _LastRow:
    def __init__(self, grid: Grid, start: int, i: int, usual: int) -> None:
        self.grid, self.start, self.i, self.usual = grid, start, i, usual
        self.row = grid.rows[i]
        self.first = next(j for j, cell in enumerate(self.row) if cell != "")
        self.label = str(self.row[self.first]).casefold()
        self.full = [k for k in range(max(start, i - _SAMPLE), i) if self._is_full(grid.rows[k])]
        self.cells_above = self._above(self.first)
        self.shapes = set(map(_shape, self.cells_above))
        is_word = isinstance(self.row[self.first], str) and not is_number(self.label)
        self.unlike_data = is_word and _shape(self.label) not in self.shapes

    def _is_full(self, row: Row) -> bool:
        return 2 * filled(row) > self.usual

    def _above(self, j: int) -> list[Any]:
        return [cell for k in self.full if (cell := cell_at(self.grid.rows[k], j)) != ""]

    def _numeric(self, j: int) -> bool:
        cells = self._above(j)
        return 2 * sum(map(is_number, cells)) > len(cells)

    def _sums(self) -> list[bool]:
        """For each number below a column of numbers, whether it is their sum."""
        rows = [row for row in self.grid.rows[self.start : self.i] if self._is_full(row)]
        is_sum = []
        for j, cell in enumerate(self.row):
            if is_number(cell) and self._numeric(j):
                values = [v for row in rows if (v := possible_values(cell_at(row, j)))]
                # Which mark is the decimal one is not known yet, so both are tried.
                sums = (sum(each[k] for each in values) for k in (0, -1))
                totals = possible_values(cell)
                is_sum.append(any(math.isclose(a, b, rel_tol=1e-4) for a in sums for b in totals))
        return is_sum

    def is_summary(self) -> bool:
        labels = (_TOTAL, _AVERAGE, _SUMMARY)
        total, average, summary = (pattern.fullmatch(self.label) for pattern in labels)
        # The label may stand beside the numbers, or be left out.
        indented = self.first > 0 and len(self._above(self.first - 1)) == len(self.full) > 2
        if indented and is_number(self.label):
            summed = sum(self._sums()) == filled(self.row) > 1
            return summed and self.row not in self.grid.rows[: self.i]
        if not (self.unlike_data and (total or average or summary)):
            return False
        sums = self._sums()
        shapes = {s for s in self.shapes if not any(pattern.fullmatch(s) for pattern in labels)}
        numbered = self._numeric(self.first) or (len(shapes) == 1 and "0" in shapes.pop())
        if numbered or 2 * sum(sums) > len(sums) or (total and (indented or any(sums) or not sums)):
            return True
        if total or average:
            number = self.grid.numbers[self.i]
            raise DataError(
                f"{self.grid.place(self.i).capitalize()} of {self.grid.source} is labelled "
                f"{self.row[self.first]!r}, but does not hold the sums of the rows above. Give "
                f"last_row={number - 1} to leave it out or last_row={number} to keep it."
            )
        return False

    def is_note(self) -> bool:
        if not self.unlike_data or not self.full:
            return False
        others = [j for j, cell in enumerate(self.row) if cell != "" and j > self.first]
        measured = any(
            self._numeric(j) if is_number(self.row[j]) else self.row[j] in self._above(j)
            for j in others
        )
        numbers = self.grid.numbers
        apart = numbers[self.i] - numbers[self.full[-1]] > self.i - self.full[-1]
        words = len(self.label.split())
        max_words = max([2, *(len(str(cell).split()) for cell in self.cells_above)])
        prose = words > max_words or (words > 1 and self._numeric(self.first))
        prose |= ": " in self.label or " = " in self.label
        like_note = bool(apart or prose or _MARK.match(self.label))
        if self._is_full(self.row):
            # A sentence, which its commas have cut into cells.
            cut = len(self.row) != len(self.grid.rows[self.full[0]])
            return bool(_NOTE.match(self.label) or (cut and like_note)) and not measured
        if measured:
            return apart and self._numeric(self.first)
        return like_note or bool(_NOTE.match(self.label))
