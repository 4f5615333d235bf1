"""Read a text file into a grid, by splitting its lines into cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace

from ...errors import DataError
from .. import limits
from .encodings import decode
from .grid import Grid, Trimmed
from .number_formats import is_number
from .programs import imrmc

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^,;\t|\n ])"(?:[^"]|"")*+"')


def read_text(raw: bytes, source: str, encoding: str | None, separator: str | None) -> Grid:
    text, notes = decode(raw, source, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if begin := imrmc.BEGIN.search(text, 0, 100_000):
        text = "\n" * text.count("\n", 0, begin.end()) + text[begin.end() :]
    return replace(_split(text, source, separator), notes=notes, is_imrmc=begin is not None)


def _split(text: str, source: str, separator: str | None) -> Grid:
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
    encoded = io.BytesIO(text.encode(errors="surrogatepass"))
    stream = io.TextIOWrapper(encoded, "utf-8", "surrogatepass", newline="\n")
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
    gaps, separator = len(cells) - 1, str(grid.separator)
    holds_rows = any(cell.count(separator) == gaps * cell.count("\n") > 0 for cell in cells)
    if unclosed or (gaps > 1 and holds_rows):
        raise DataError(
            f"A quote on line {line} of {grid.source} is never closed on that line, and takes in "
            "the rows after it. Close or remove it."
        )
