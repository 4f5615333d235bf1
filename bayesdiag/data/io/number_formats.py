"""Decimal commas and thousands separators."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from ...errors import DataError
from .. import names
from ..columns import MISSING

# Where in the file a column first holds a cell.
Place = Callable[[str, str], str]
_SPACES = " \xa0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}
# By decimal mark. The thousands may be grouped in the Indian way.
_FORMS = {
    mark: re.compile(
        rf"[+−-]?(\d+([{mark}]\d*)?|[{mark}]\d+|[1-9]\d{{0,2}}([{other}{_SPACES}])"
        rf"(\d\d\3)*\d{{3}}(\3\d{{3}})*([{mark}]\d+)?)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + _SPACES))
    for mark, other in _OTHER.items()
}


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(form.fullmatch(cell) for form in _FORMS.values())
    return isinstance(cell, int | float)


def possible_values(cell: Any) -> list[float]:
    """The numbers that a cell may stand for."""
    if not isinstance(cell, str):
        return [float(cell)] if is_number(cell) else []
    return [float(cell.translate(_PLAIN[m])) for m, form in _FORMS.items() if form.fullmatch(cell)]


@dataclass
class _Column:
    name: str
    # The numbers that were typed with more than digits.
    marked: list[str]
    # The decimal marks under which all of them can be read.
    marks: str
    has_others: bool


def respellings(
    columns: dict[str, Collection[Any]], decimal: str | None, separator: str | None, place: Place
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """From each column's distinct cells, the plain spellings of its numbers, and notes."""
    numeric = [c for name, cells in columns.items() if (c := _numeric(name, cells))]
    shown = {column.marks for column in numeric if len(column.marks) == 1}
    of_file = shown.pop() if len(shown) == 1 else None
    plain_counts = any(c.has_others for c in numeric if names.holds_counts(c.name))
    changes, examples = {}, {}
    for column in numeric:
        mark = decimal or column.marks
        if len(mark) == 2:
            mark = _decimal_mark(column, of_file, separator, plain_counts, place)
        elif not decimal and mark == separator == "," and any(c.marks == "." for c in numeric):
            # Beside decimal points, 1,2 is a list.
            continue
        if not mark or mark not in column.marks:
            if decimal == ",":
                # Left as it is, it would be read with a decimal point.
                cell = next(cell for cell in column.marked if not _FORMS[","].fullmatch(cell))
                raise DataError(
                    f"Column {column.name!r} holds {cell!r} on {place(column.name, cell)}, which "
                    "is no number with decimal=','. Correct it, or leave decimal out."
                )
            continue
        # In one piece, which is far quicker for a column of measurements.
        typed = "\n".join(column.marked)
        if (plain := typed.translate(_PLAIN[mark])) != typed:
            pairs = zip(column.marked, plain.split("\n"), strict=True)
            changes[column.name] = {cell: new for cell, new in pairs if new != cell}
            cell, new = next(iter(changes[column.name].items()))
            examples[column.name] = f"{cell!r} as {new} in {column.name!r}"
        elif len(column.marks) == 2 and separator == ";" and typed and not (decimal or of_file):
            examples[column.name] = f"the point as a decimal mark in {column.name!r}"
    if not examples:
        return changes, []
    more = f", and likewise in {len(examples) - 4} more columns" if len(examples) > 4 else ""
    remedy = " If that is wrong, give decimal='.' or decimal=','." if decimal is None else ""
    return changes, [f"Read {', '.join(list(examples.values())[:4])}{more}.{remedy}"]


def _numeric(name: str, cells: Collection[Any]) -> _Column | None:
    if names.holds_labels(name):
        return None
    marked = [cell for cell in cells if isinstance(cell, str) and not cell.lstrip("+-").isdigit()]
    others = len(marked) < len(cells)
    marked = [cell for cell in marked if cell and cell.casefold() not in MISSING]
    marks = "".join(mark for mark, form in _FORMS.items() if all(map(form.fullmatch, marked)))
    return _Column(name, marked, marks, others) if marks else None


def _decimal_mark(
    column: _Column, of_file: str | None, separator: str | None, plain_counts: bool, place: Place
) -> str:
    """The decimal mark of a column like 1,234 or 1.234; nothing if it has to stay text."""
    doubtful = [cell for cell in column.marked if "." in cell or "," in cell]
    if not doubtful:
        return "."
    seen = {mark for cell in doubtful for mark in _OTHER if mark in cell}
    if len(seen) > 1:
        return of_file or ""
    mark, usual = seen.pop(), of_file or ("." if separator == "," else None)
    if names.holds_counts(column.name):
        # Counts are whole, and a format with three decimals would show them in every count.
        if usual == _OTHER[mark] or (usual is None and plain_counts):
            return _OTHER[mark]
        clear = not column.has_others and (usual is not None or (mark == "." and separator != ";"))
    elif mark == ",":
        return of_file or ("." if usual and column.has_others else "")
    elif of_file == ",":
        return ","
    else:
        round_thousands = all(cell.endswith(".000") for cell in doubtful)
        clear = not column.has_others or not (round_thousands or (not usual and separator == ";"))
    if not clear:
        raise DataError(
            f"Column {column.name!r} holds {doubtful[0]!r} on {place(column.name, doubtful[0])}, "
            f"which may mean thousands. If it does, give decimal={_OTHER[mark]!r}; if not, "
            f"decimal={mark!r}."
        )
    return mark
