"""The sheets of an Excel or OpenDocument workbook."""

from pathlib import Path
from typing import Any

from ...errors import DataError, listed, suggestion
from .. import limits
from .grid import Grid, Trimmed, filled
from .isolated import require, unpack
from .programs import jafroc


def read_sheets(path: Path, sheet: str | int | None, spare: str | int | None) -> dict[str, Grid]:
    """By name, the sheet that is meant, or JAFROC's three.

    ``spare`` names a sheet that is known to hold something else.
    """
    require("python_calamine", path)
    book = unpack("workbook", path, "a workbook", sheet, spare, jafroc.SHEETS, limits.CELLS)
    names, meant = book["names"], book["meant"]
    if len(meant) > 1 and not book["sheets"]:
        raise DataError(
            f"{path} has tables on the sheets {listed(meant, 20)}. Choose one, as in "
            f"sheet={meant[0]!r}."
        )
    if not meant and sheet is not None:
        raise DataError(
            f"{path} has no sheet {sheet!r}.{suggestion(sheet, names)} Give one of "
            f"{listed(names, 20)}, or its number from 1."
        )
    if not meant:
        raise DataError(f"{path} has no rows of data on a visible sheet. Name one with sheet=.")
    grids = {name: _grid(f"{path} (sheet {name!r})", book["sheets"][name]) for name in meant}
    if len(meant) == 1 and len(names) > 1 and sheet is None:
        grids[meant[0]].notes.insert(0, f"Read the sheet {meant[0]!r}. For another, give sheet=.")
    return grids


def _grid(source: str, sheet: dict[str, Any]) -> Grid:
    grid = Grid(source, [], [])
    height, width = sheet["shape"]
    if "rows" not in sheet:
        raise DataError(
            f"{grid.source} spans {height:,} rows and {width:,} columns, but the limit is "
            f"{limits.CELLS:,} cells in all. Clear any stray cell far from the table."
        )
    if merged := sorted(set(sheet["merged_numbers"])):
        grid.notes.append(
            f"A number that is merged down from row {listed(merged, quote=False)} is repeated in "
            "each row that it spans. If it is a count, those subjects count more than once."
        )
    trimmed = Trimmed().__getitem__
    for number, cells in enumerate(sheet["rows"], 1):
        if filled(row := tuple(map(trimmed, cells))):
            grid.numbers.append(number)
            grid.rows.append(row)
    return grid
