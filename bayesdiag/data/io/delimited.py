"""Read a text file into a grid: decode its bytes, and split its lines into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import replace

from ...errors import DataError
from .. import limits
from . import imrmc
from .grid import Grid, Trimmed, shortened
from .number_formats import is_number

# Byte order marks. Those of UTF-32 come first, since one begins like UTF-16's.
_MARKS = {
    "utf-8": (codecs.BOM_UTF8,),
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_ACCENTED = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ"
_SIGNS = "\xa0\u2018\u2019“”«»–—…°±×µ²€§†‡®"
# What other code pages look like when they are read as Western European.
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f{_ACCENTED}{_SIGNS}]|[^\0-\x7f\xa0]{{3}}"
    rf"|(?<![A-Za-z])[{_ACCENTED}]{{2}}(?![A-Za-z])|[{_SIGNS[1:]}]{{2}}"
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_REMEDY = (
    "Save it as CSV (UTF-8), or give its encoding, such as encoding='cp1252' (Western European), "
    "'cp1250' (Central European), 'cp1251' (Cyrillic), 'gbk' (Chinese) or 'cp932' (Japanese)."
)
_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^,;\t|\n ])"(?:[^"]|"")*+"')


def read_text(raw: bytes, source: str, encoding: str | None, separator: str | None) -> Grid:
    text, notes = _decode(raw, source, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if begin := imrmc.BEGIN.search(text, 0, 100_000):
        text = "\n" * text.count("\n", 0, begin.end()) + text[begin.end() :]
    return replace(_split(text, source, separator), notes=notes, is_imrmc=begin is not None)


def _decode(raw: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding was guessed."""
    marked = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), None)
    # A mark is certain, and one encoding may have been named for two files.
    chosen = marked or encoding or _unmarked_utf16(raw) or "utf-8"
    notes = []
    try:
        text = raw.decode(chosen)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", "replace")
        known = marked or encoding or chosen != "utf-8"
        if known or "\0" in text or _UTF8_LETTER.search(raw) or _NOT_WESTERN.search(text):
            raise DataError(f"Line {line} of {source} is not {chosen} text. {_REMEDY}") from None
        before = re.split(r"[\r\n,;\t]", text[max(0, error.start - 20) : error.start])[-1]
        after = re.split(r"[\r\n,;\t]", text[error.start : error.start + 20])[0]
        notes.append(
            "The file is not UTF-8, and was read as Western European (cp1252). If line "
            f"{line} does not say {shortened(before + after)!r}, give encoding=."
        )
    except (LookupError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"Line {line} of {source} holds a NUL character, so it is damaged or is not {chosen} "
            "text. Save it as CSV (UTF-8), or give encoding=."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of digits and separators is 0."""
    even, odd = (raw[start:2000:2] for start in (0, 1))
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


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
