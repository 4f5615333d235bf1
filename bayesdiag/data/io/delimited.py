"""Split text into cells."""

import csv
import io
import re
from collections import Counter

from ...errors import DataError
from .. import limits
from .grid import Grid, Trimmed
from .number_formats import is_number

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^,;\t|\n ])"(?:[^"]|"")*+"')


def split(text: str, source: str, separator: str | None) -> Grid:
    """``text`` ends its lines with a line feed alone."""
    if declared := _DECLARED.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    separator = separator or (declared[1] if declared else _separator(text))
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise DataError(f"The separator must be one character or 'tab', not {separator!r}.")
    lines = text.count("\n")
    limits.check_shape(source, lines, 0, text.count(separator) + lines)
    # Only a quote that is never closed takes in these empty lines.
    text, lines = text + "\n\n", lines + 2

    # A StringIO would take four bytes for each character.
    stream = io.TextIOWrapper(
        io.BytesIO(text.encode(errors="surrogatepass")), "utf-8", "surrogatepass", newline="\n"
    )
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    grid, trimmed, line = Grid(source, [], [], separator), Trimmed().__getitem__, 0
    try:
        for cells in reader:
            if len(cells) > limits.COLUMNS:
                limits.check_shape(source, 1, len(cells))
            start, line = line + 1, reader.line_num
            if line > start:
                _check_quotes(cells, grid, start, line == lines)
            if any(row := tuple(map(trimmed, cells))):
                grid.numbers.append(line)
                grid.rows.append(row)
    except csv.Error as error:
        raise DataError(
            f"Cannot read line {line + 1} of {source} ({error}). Check its quotes."
        ) from None
    return grid


def _separator(text: str) -> str:
    """The one that gives every line as many cells, or else the most cells that look whole."""
    sample = _QUOTED.sub("x", text[:200_000].lstrip("\n")).split("\n")
    lines = [line for line in sample[: -1 if len(text) > 200_000 else None][:300] if line.strip()]

    def merit(separator: str) -> tuple[bool, int]:
        rows = [line.split(separator) for line in lines or sample if separator in line]
        if not rows:
            return False, 0
        width, times = Counter(map(len, rows)).most_common(1)[0]
        cells = (cell.strip() for row in rows if len(row) == width for cell in row[:50])
        whole = sum(is_number(cell) or not set(cell) & set(_SEPARATORS) for cell in cells)
        return times == len(lines), whole

    return max(_SEPARATORS, key=merit)


def _check_quotes(cells: list[str], grid: Grid, line: int, unclosed: bool) -> None:
    """A stray quote would swallow the rows after it into one cell."""
    width = len(cells)
    swallowed = width > 2 and any(
        cell.count(str(grid.separator)) == (width - 1) * cell.count("\n") > 0 for cell in cells
    )
    if unclosed or swallowed:
        raise DataError(
            f"A quote on line {line} of {grid.source} is never closed on that line, and takes in "
            "the rows after it. Close or remove it."
        )
