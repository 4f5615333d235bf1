"""Read a delimited text file without changing what was typed."""

import codecs
import csv
import io
import re
from os import PathLike
from pathlib import Path

import pandas as pd

from ..errors import DataError, listed
from .columns import NUMBER

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_ZERO_PADDED = re.compile(r"[+-]?0\d")


def read_table(path: str | PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a CSV file, with one header line, into a DataFrame.

    Commas, semicolons, tabs and bars may separate the cells. Only an empty cell is missing.
    A column becomes numeric when all its cells are plain numbers; labels such as ``007`` and
    ``NA`` stay as typed, less any spaces around them.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str, optional
        Needed only for a file that is not UTF-8 and has no byte-order mark, such as "cp1252".
    """
    return read_numbered(path, encoding).reset_index(drop=True)


def read_numbered(path: str | PathLike[str], encoding: str | None = None) -> pd.DataFrame:
    """As ``read_table``, indexed by line number so that messages point into the file."""
    path = Path(path)
    lines, rows = _split(_decode(path, encoding), path)
    if len(rows) < 2:
        raise DataError(f"{path} has no rows of data. It needs a header line and rows below it.")
    header = rows[0]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < len(header) or any(row[len(header) :]):
            raise DataError(
                f"Line {line} of {path} has {len(row)} cells, but the header on line {lines[0]} "
                f"has {len(header)}. Remove any titles or notes, give every row all its cells, "
                "and put quotes around text that holds the separator."
            )
    columns = {}
    for position, name in enumerate(header):
        cells = [row[position] for row in rows[1:]]
        if not name and not any(cells):
            continue
        # R and pandas write their row names under an empty header.
        if not name and position > 0:
            raise DataError(
                f"Column {position + 1} of {path} has no name on line {lines[0]}. "
                "Name it, or remove any title above the header."
            )
        if name in columns:
            raise DataError(f"{path} has two columns named {name!r}. Rename one.")
        columns[name] = _typed(pd.Series(cells, index=lines[1:], dtype=object, name=name))
    return pd.DataFrame(columns)


def _decode(path: Path, encoding: str | None) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x89HDF", b"\x1f\x8b")):
        raise DataError(f"{path} is not a text file. Save the table as CSV (UTF-8).")
    chosen = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    remedy = "Save it as CSV (UTF-8), or give its encoding, such as encoding='cp1252'."
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} of {path} is not {chosen} text. {remedy}") from None
    if "\0" in text:
        raise DataError(f"{path} is not {chosen} text. {remedy}")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str, path: Path) -> tuple[list[int], list[list[str]]]:
    """The rows that hold anything, and the line on which each ends."""
    stream = io.StringIO(text, newline=None)
    first = next((line for line in stream if line.strip()), "")
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*\n?', first)
    unquoted = re.sub(r'"[^"]*"', "", first)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=unquoted.count)
    stream.seek(0)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    lines, rows = [], []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        raise DataError(
            f"Cannot read line {reader.line_num} of {path} ({error}). Check its quotes."
        ) from None
    if rows and text.count('"') % 2 and "\n" in "".join(rows[-1]):
        start = listed(lines[-2:-1] or [1], quote=False)
        raise DataError(
            f"A quote after line {start} of {path} is never closed. Close or remove it."
        )
    return (lines[1:], rows[1:]) if declared else (lines, rows)


def _typed(cells: pd.Series) -> pd.Series:
    cells = cells.where(cells != "", None)
    spellings = cells.dropna().unique()
    if not all(NUMBER.fullmatch(s) and not _ZERO_PADDED.match(s) for s in spellings):
        return cells
    odd = [s for s in spellings if not s.isdigit()]
    if 0 < len(odd) < len(spellings) and all(re.fullmatch(r"[1-9]\d{0,2}\.000", s) for s in odd):
        raise DataError(
            f"Column {cells.name!r} holds whole numbers, and {odd[0]!r} on line "
            f"{cells.index[cells == odd[0]][0]}, which may mean thousands. Write it without the "
            "point."
        )
    whole = all(s.lstrip("+-").isdigit() and len(s) < 16 for s in spellings)
    numbers = {s: int(s) if whole else float(s) for s in spellings}
    # Labels 1.1 and 1.10, or two long identifiers, must not merge.
    if len(set(numbers.values())) < len(numbers):
        return cells
    return cells.map(numbers).astype("int64" if whole and cells.notna().all() else "float64")
