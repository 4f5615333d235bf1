"""The cells of a text file or a sheet, before it is known which of them are the table."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from ...errors import listed

# Text, or a number or date as a workbook stores it. An empty cell is "".
Row = tuple[Any, ...]
# A number or sign, as East Asian keyboards type it.
_FULL_WIDTH = re.compile(r"[\uff0b-\uff19]+")


@dataclass
class Grid:
    """The rows that hold anything, and the number of each in the file.

    A workbook has no ``separator``. ``notes`` says what was skipped or guessed.
    """

    source: str
    numbers: list[int]
    rows: list[Row]
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    is_imrmc: bool = False

    @property
    def unit(self) -> str:
        return "row" if self.separator is None else "line"

    def place(self, i: int) -> str:
        return f"{self.unit} {self.numbers[i]}"

    def skip(self, what: str, chosen: range | list[int], remedy: str = "") -> None:
        if chosen:
            first = ", ".join(str(cell) for cell in self.rows[chosen[0]] if cell != "")
            where = listed((self.numbers[i] for i in chosen), quote=False)
            unit = f"{self.unit}s" if len(chosen) > 1 else self.unit
            note = f"Skipped {what}: {unit} {where} ({shortened(first)!r})."
            self.notes.append(f"{note} {remedy}" if remedy else note)


class Trimmed(dict[Any, Any]):
    """Maps a cell to itself without the spaces around it, and keeps one copy of each."""

    def __missing__(self, cell: Any) -> Any:
        trimmed = cell
        if isinstance(cell, str):
            trimmed = cell.strip()
            if not trimmed.isascii():
                # macOS stores an accent apart from its letter, which looks the same.
                trimmed = unicodedata.normalize("NFC", trimmed.strip("\ufeff\u200b").strip())
                if _FULL_WIDTH.fullmatch(trimmed):
                    trimmed = unicodedata.normalize("NFKC", trimmed)
        if len(self) < 100_000:
            self[cell] = trimmed
        return trimmed


def filled(row: Row) -> int:
    return len(row) - row.count("")


def cell_at(row: Row, position: int) -> Any:
    return row[position] if position < len(row) else ""


def shortened(text: str) -> str:
    return text if len(text) <= 50 else f"{text[:47]}..."
