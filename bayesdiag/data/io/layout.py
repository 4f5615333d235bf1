"""Take the table out of a grid of cells."""

import numpy as np
import pandas as pd

from ...errors import DataError
from ...numerics.types import Array
from .. import limits
from . import cells
from .footer import end_of_data
from .grid import Grid, filled, shortened
from .header import find_header
from .number_formats import is_number


def extract_table(
    grid: Grid, header_row: int | None, last_row: int | None, decimal: str | None
) -> pd.DataFrame:
    """The table, indexed by its rows' numbers in the file."""
    kept: list[int] = []
    if len(grid.rows) > 1:
        head, names = find_header(grid, header_row)
        body = range(head + 1, end_of_data(grid, head + 1, last_row))
        header = grid.rows[head]
        repeats = [i for i in body if grid.rows[i] == header] if filled(header) > 1 else []
        grid.skip("repeats of the header", repeats)
        kept = sorted(set(body).difference(repeats)) if repeats else list(body)
    if not kept:
        raise DataError(
            f"{grid.source} has no rows of data. It needs a header {grid.unit} and rows below it."
        )
    limits.check_shape(grid.source, len(kept), len(names))
    block = _block(grid, head, kept)
    columns = {}
    for j, name in enumerate(names):
        # R and pandas write their row names under an empty header.
        if not name and _drop_unnamed(grid, head, block[:, j], j):
            continue
        if name in columns:
            raise DataError(
                f"{grid.source} has two columns named {name!r} on {grid.place(head)}. Rename one, "
                "or give header_row= if that is not the header."
            )
        columns[name] = block[:, j]
    return cells.frame(grid, columns, [grid.numbers[i] for i in kept], decimal)


def _block(grid: Grid, head: int, kept: list[int]) -> Array:
    header = grid.rows[head]
    width, named = len(header), max(j for j, cell in enumerate(header) if cell != "") + 1
    rows = [grid.rows[i] for i in kept]
    for k, row in enumerate(rows):
        if len(row) == width:
            continue
        if len(row) < named or any(row[width:]):
            raise DataError(
                f"Line {grid.numbers[kept[k]]} of {grid.source} has {len(row)} cells, but the "
                f"header on {grid.place(head)} has {width}. Give every row all its cells, and put "
                "quotes around text that holds the separator. If the table was not found rightly, "
                "give header_row=, last_row= or separator=."
            )
        rows[k] = row[:width] + ("",) * (width - len(row))
    return np.array(rows, dtype=object)


def _drop_unnamed(grid: Grid, head: int, column: Array, j: int) -> bool:
    """Whether a column without a name can go: it is empty, or has a few remarks."""
    held = column[column != ""]
    if not len(held) or j == 0:
        return not len(held)
    if 2 * len(held) > len(column) or any(map(is_number, held)):
        raise DataError(
            f"Column {j + 1} of {grid.source} has no name on {grid.place(head)}. Name it, or give "
            "header_row= if that is not the header."
        )
    grid.notes.append(
        f"Skipped column {j + 1}, which has no name and holds remarks "
        f"({shortened(str(held[0]))!r})."
    )
    return True
