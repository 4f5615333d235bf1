"""The script that ``isolated`` runs. It imports nothing of bayesdiag, so that it starts at once."""

import contextlib
import datetime
import io
import pickle
import re
import sys
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

Content = dict[str, Any]
_MEMORY = 1_500_000_000
# In a sheet's XML: an error, or a formula that was saved without its value.
_UNREADABLE = re.compile(rb"""\st=["']e["']|</(\w+:)?f>\s*(<(\w+:)?v\s*/>|<v></v>|</(\w+:)?c>)""")


def workbook(
    path: str, sheet: str | int | None, spare: str | int | None, together: Any, cells: int
) -> Content:
    """The names of the sheets, and the cells of those that are meant, if that is clear.

    ``together`` has the possible names of each of some sheets that make one table.
    """
    import python_calamine as calamine

    # From a stream, the library goes by the content and not by the file's name.
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(Path(path).read_bytes()))
    known = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [s.name for s in known]
    if sheet is None:
        hidden = [s.name for s in known if s.visible != calamine.SheetVisibleEnum.Visible]
        meant = [name for name in names if name not in hidden + _named(spare, names)]
    else:
        meant = _named(sheet, names)
    parts = [[name for name in meant if name.strip().casefold() in each] for each in together]
    joined = all(len(part) == 1 for part in parts)
    if joined:
        meant = [part[0] for part in parts]
    sheets = {name: book.get_sheet_by_name(name) for name in meant}
    if len(sheets) > 1 and not joined:
        used = {name: each for name, each in sheets.items() if each.height}
        sheets = {n: each for n, each in used.items() if min(each.height, each.width) > 1} or used
    content: Content = {"names": names, "meant": list(sheets), "sheets": {}}
    if len(sheets) == 1 or joined:
        # The limit is on all the sheets together.
        for name, chosen in sheets.items():
            content["sheets"][name] = each = _sheet(path, name, chosen, cells)
            cells -= each["shape"][0] * each["shape"][1]
    return content


def _sheet(path: str, name: str, chosen: Any, cells: int) -> Content:
    height, width = (last + 1 for last in chosen.end or (-1, -1))
    content: Content = {"shape": (height, width)}
    if height * width > cells:
        return content
    rows: list[list[Any]] = chosen.to_python(skip_empty_area=False)
    _restore_errors(path, name, rows, cells)
    # A label that is merged down several rows belongs to each of them.
    content["merged_numbers"] = []
    for (top, left), (bottom, _) in chosen.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if left < width else ():
            if any(cell != "" for cell in row):
                row[left] = rows[top][left]
                if isinstance(row[left], int | float):
                    content["merged_numbers"].append(top + 1)
    content["rows"] = [tuple(map(_plain, row)) for row in rows]
    return content


def _named(sheet: str | int | None, names: list[str]) -> list[str]:
    """By its name, or else by its number from 1."""
    if sheet is None:
        return []
    numbered = [name for i, name in enumerate(names, 1) if str(i) == str(sheet)]
    word = str(sheet).strip().casefold()
    alike = [name for name in names if name.strip().casefold() == word]
    return (numbered or alike) if isinstance(sheet, int) else (alike or numbered)


def _plain(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.time | datetime.timedelta) or cell != cell:
        return str(cell)
    return cell


def _restore_errors(path: str, name: str, rows: list[list[Any]], cells: int) -> None:
    """calamine gives #REF!, and a formula with no value, as an empty cell."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = [p for p in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", p)]
        if not any(_UNREADABLE.search(archive.read(part)) for part in parts):
            return
    import openpyxl

    sheets = []
    for values in (True, False):
        stream = io.BytesIO(Path(path).read_bytes())
        sheet = openpyxl.load_workbook(stream, read_only=True, data_only=values)[name]
        sheet.reset_dimensions()
        sheets.append(sheet.iter_rows())
    width = len(rows[0]) if rows else 0
    for i, pair in enumerate(zip(*sheets, strict=True)):
        for j, (value, formula) in enumerate(zip(*pair, strict=True)):
            unsaved = formula.data_type == "f" and value.value is None and value.data_type == "n"
            if value.data_type == "e" or unsaved:
                width = max(width, j + 1)
                if (i + 1) * width > cells:
                    raise MemoryError
                rows += [[] for _ in range(i + 1 - len(rows))]
                rows[i] += [""] * (width - len(rows[i]))
                rows[i][j] = str(formula.value if unsaved else value.value)
    for row in rows:
        row += [""] * (width - len(row))


def statistical(path: str, kind: str, encoding: str | None, rows: int, cells: int) -> Content:
    """The columns and value labels of a SAS, SPSS or Stata file."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"output_format": "dict"} | ({"encoding": encoding} if encoding else {})
    metadata = read(path, metadataonly=True, **options)[1]
    height, width = metadata.number_rows or 0, metadata.number_columns
    max_rows = min(rows, cells // max(width, 1))
    if height > max_rows:
        return {"shape": (height, width)}
    # Some of these formats do not state their length.
    columns, metadata = read(path, **options, **({} if height else {"row_limit": max_rows + 1}))
    columns = {name: list(values) for name, values in columns.items()}
    height = max(map(len, columns.values()), default=0)
    single = [name for name, kind in metadata.readstat_variable_types.items() if kind == "float"]
    labels = metadata.variable_value_labels
    missing = {}
    blanks = {n: [i for i, x in enumerate(xs) if x is None or x != x] for n, xs in columns.items()}
    if kind in ("sav", "dta", "sas7bdat") and any(blanks.values()):
        # Read again, since only then does a code that stands for "missing" differ from a blank.
        coded, metadata = read(path, **options, user_missing=True)
        for name, blank in blanks.items():
            codes = [coded[name][i] for i in blank]
            meanings = metadata.variable_value_labels.get(name, {})
            counts = Counter(code for code in codes if code is not None and code == code)
            missing[name] = [(code, meanings.get(code), n) for code, n in counts.items()]
    content = {"shape": (height, width), "columns": columns, "labels": labels, "single": single}
    return content | {"missing": missing}


if __name__ == "__main__":
    search_path, task, arguments = pickle.load(sys.stdin.buffer)
    sys.path[:] = search_path
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    with contextlib.redirect_stdout(sys.stderr):
        result = workbook(*arguments) if task == "workbook" else statistical(*arguments)
    pickle.dump(result, sys.stdout.buffer)
