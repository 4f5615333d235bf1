"""Find the row that names the columns, below any titles."""

from collections import Counter

from ...errors import DataError
from ..columns import MISSING, text
from .grid import Grid, Row, cell_at, filled
from .number_formats import is_number

_MAX_TITLES = 50
_SAMPLE = 200


def find_header(grid: Grid, header_row: int | None) -> tuple[int, list[str]]:
    """The header's place among the grid's rows, and its names."""
    if header_row is None:
        head = _guess_header(grid)
    elif header_row in grid.numbers:
        head = grid.numbers.index(header_row)
    else:
        raise DataError(
            f"{grid.unit.title()} {header_row} of {grid.source} is empty. Give header_row= the "
            f"number of the {grid.unit} that names the columns, counting from 1."
        )
    names, titles = _names(grid, head), head
    if names != [text(cell) for cell in grid.rows[head]]:
        titles -= 1
        places = f"{grid.place(titles)} and {grid.place(head)}"
        grid.notes.append(f"The columns take their names from {places}.")
    remedy = "If the header is elsewhere, give header_row=." if header_row is None else ""
    grid.skip("what is above the header", range(titles), remedy)
    return head, names


def _guess_header(grid: Grid) -> int:
    rows = grid.rows
    last = min(_MAX_TITLES, len(rows) - 1)
    for i in range(last):
        if not _names_every_column(grid, i):
            continue
        if i and _is_data(grid, i):
            break
        following = next((j for j in range(i + 1, last) if filled(rows[j]) > 1), None)
        if following is None or not _is_wide_title(grid, i, following):
            return i
    # No row will do, so take the likeliest, whose fault the message then names.
    widest = max(map(filled, rows[:_SAMPLE]))
    return next(i for i, row in enumerate(rows) if 2 * filled(row) >= widest)


def _below(grid: Grid, i: int) -> list[Row]:
    rows = [row for row in grid.rows[i + 1 : i + _SAMPLE] if row != grid.rows[i]]
    return [row for row in rows if filled(row) > 1] or rows


def _names_every_column(grid: Grid, i: int) -> bool:
    below, names = _below(grid, i), tuple(_names(grid, i))
    if filled(names) == 1 and len(names) > 1 and i + 2 < len(grid.rows):
        return filled(grid.rows[i + 1]) == 1 == filled(below[0]) or _is_data(grid, i + 1)
    uses = Counter(j for row in below for j, cell in enumerate(row) if cell != "")
    # R and pandas write their row names under an empty header.
    return all(cell_at(names, j) for j, n in uses.items() if 2 * n > len(below) and j > 0)


def _over_numbers(grid: Grid, i: int) -> bool:
    """Whether a row has a word above a column of numbers."""
    below = _below(grid, i)
    for j, cell in enumerate(grid.rows[i]):
        if cell != "" and not is_number(cell) and text(cell).casefold() not in MISSING:
            cells = [row[j] for row in below if cell_at(row, j) != ""]
            if 2 * sum(map(is_number, cells)) > len(cells):
                return True
    return False


def _is_data(grid: Grid, i: int) -> bool:
    below = _below(grid, i)
    cells = [(j, cell) for j, cell in enumerate(grid.rows[i]) if cell != ""]
    usual = (is_number(cell) or any(cell_at(row, j) == cell for row in below) for j, cell in cells)
    return not _over_numbers(grid, i) and any(usual)


def _is_wide_title(grid: Grid, i: int, j: int) -> bool:
    """Whether a row is a title that happens to be as wide as the header in row ``j``."""
    row, other = ([cell for cell in grid.rows[k] if cell != ""] for k in (i, j))
    if any(map(is_number, other)) or _is_data(grid, j) or not _names_every_column(grid, j):
        return False
    sure = _over_numbers(grid, j)
    if sure and (len(set(row)) < len(row) or grid.numbers[j] > grid.numbers[i] + 1):
        return True
    # A sentence, which its commas have cut into too many cells.
    return len(row) > len(other) and (sure or len(grid.rows[j]) < len(row))


def _names(grid: Grid, i: int) -> list[str]:
    """Where names are missing or repeated, a row of groups above them completes them."""
    names = [text(cell) for cell in grid.rows[i]]
    times = Counter(filter(None, names))
    if i == 0 or grid.numbers[i - 1] + 1 < grid.numbers[i] or max(times.values()) == 1:
        return names
    above, group = grid.rows[i - 1], ""
    if filled(above) < 2 or any(map(is_number, times)):
        return names
    for j, name in enumerate(names):
        heading = text(cell_at(above, j))
        group = heading or group
        names[j] = f"{group} {name}".strip() if times[name] > 1 else name or heading
    return names
