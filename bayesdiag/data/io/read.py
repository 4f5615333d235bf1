"""Read a table from a file of any supported kind, without changing what was typed."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..._files import read_bytes, user_path
from ...errors import DataError, check_choice, check_count
from .. import limits
from ..names import NOTES
from ..reshape.truth_rows import with_truth_column
from . import datasets
from .delimited import read_text
from .grid import Grid
from .layout import extract_table
from .programs import data_package, imrmc, jafroc, revman
from .workbooks import read_sheets

# How a file of each kind begins. Its name is a poor guide: many an .xls file is text.
_BEGINNINGS = {
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "a compressed file, or one of R's": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|RD[AX]\d\n",
    "an HDF5 or netCDF file, such as a saved fit": rb"\x89HDF|CDF[\x01\x02]",
    "a PDF file": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b",
}
_WORKBOOKS = ("zip", "xls")


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    last_row: int | None = None,
    codes: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, ODS, Parquet, SAS, SPSS, Stata, iMRMC, JAFROC or RevMan file.

    Titles above the header, and totals and notes below the data, are skipped. Only an empty cell
    is missing. A column becomes numeric when all its cells are numbers; labels such as ``007`` and
    ``NA`` stay as typed, less any spaces around them. What was skipped or guessed is given as a
    warning and kept in ``attrs["notes"]``, and every model of the table repeats it. The options
    are needed only where a message asks for one, or a guess is wrong.

    Parameters
    ----------
    path : str or path
        The file.
    sheet : str or int, optional
        The workbook's sheet, by name or by number from 1.
    encoding : str, optional
        The text's encoding, such as cp1250, if it is not UTF-8 or UTF-16.
    separator : str, optional
        What separates the cells, such as ; or tab or space.
    decimal : str, optional
        The decimal mark, a point or a comma. The other then separates thousands.
    header_row : int, optional
        The number of the row that names the columns, from 1.
    last_row : int, optional
        The number of the last row of data.
    codes : bool
        Read the codes of an SPSS or Stata file, and not their value labels.

    Returns
    -------
    pandas.DataFrame
        A row for each row of data, indexed from 0.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> studies = bd.read_table("models/thrombosis.csv")
    >>> list(studies.columns)
    ['author', 'year', 'patients', 'TP', 'FN', 'FP', 'TN']
    >>> len(studies)
    32
    """
    table = read_numbered(**locals()).reset_index(drop=True)
    if table.attrs:
        warnings.warn(f"{path}: {' '.join(table.attrs[NOTES])}", stacklevel=2)
    return table


def read_numbered(
    path: str | PathLike[str],
    encoding: str | None = None,
    *,
    spare_sheet: str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """As ``read_table``, indexed by the rows' numbers so that messages point into the file."""
    if not isinstance(path, str | PathLike):
        raise DataError(f"Give the path of a file, not a {type(path).__name__}.")
    path = user_path(path)
    raw = read_bytes(path, limits.FILE_BYTES)
    kind = next((k for k, start in _BEGINNINGS.items() if re.match(start, raw, re.DOTALL)), "text")
    kind = "rm5" if kind not in _WORKBOOKS and revman.is_review(raw) else kind
    packed = data_package.counts_file(raw, path) if kind == "zip" else None
    _check_options(path, "text" if packed else kind, options | {"encoding": encoding})
    notes: list[str] = []
    if kind == "parquet":
        table = datasets.read_parquet(path, notes)
    elif kind in datasets.STATISTICAL:
        table = datasets.read_statistical(path, kind, encoding, options.get("codes", False), notes)
    elif kind == "rm5":
        table = revman.read_review(raw, str(path), encoding, notes)
    elif packed:
        content, name, said = packed
        grid = read_text(content, f"{name} in {path}", encoding, options.get("separator"))
        table, notes = _from_grids(path, {"": grid}, options)
        table, notes = data_package.with_usual_names(table), said + notes
    elif kind == "text":
        grid = read_text(raw, str(path), encoding, options.get("separator"))
        table, notes = _from_grids(path, {"": grid}, options)
    else:
        sheets = read_sheets(path, options.get("sheet"), spare_sheet)
        table, notes = _from_grids(path, sheets, options)
    try:
        table, more = with_truth_column(table)
    except DataError as error:
        raise DataError(f"In {path}: {error}") from None
    table.attrs = {NOTES: notes + more} if notes or more else {}
    return table


def _from_grids(
    path: Path, grids: dict[str, Grid], options: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the notes on it."""
    header_row, last_row, decimal = map(options.get, ("header_row", "last_row", "decimal"))
    if len(grids) > 1:
        if last_row is not None:
            raise DataError(
                f"{path} is a JAFROC workbook, whose sheets end on different rows. Leave last_row "
                "out, and delete whatever is below the data."
            )
        return jafroc.readings(str(path), grids, header_row, decimal)
    (grid,) = grids.values()
    if grid.is_imrmc:
        return imrmc.readings(grid, decimal), grid.notes
    return extract_table(grid, header_row, last_row, decimal), grid.notes


def _check_options(path: Path, kind: str, options: dict[str, Any]) -> None:
    if " " in kind:
        raise DataError(f"{path} is {kind}, which is not read. Save the table as CSV or XLSX.")
    if kind not in ("text", "rm5") and not path.is_file():
        raise DataError(f"Only text can be read from a pipe such as {path}. Save it as a file.")
    given = {name: value for name, value in options.items() if value is not None}
    check_choice("decimal", given.get("decimal"), [None, ".", ","])
    check_choice("codes", given.get("codes", False), [False, True])
    for name, value in given.items():
        if name.endswith("_row"):
            check_count(name, value, 1)
        elif name != "codes" and not isinstance(value, str | int if name == "sheet" else str):
            raise DataError(f"{name} must be text, not {value!r}.")
        if name == "sheet" and kind not in _WORKBOOKS:
            raise DataError(f"{path} is not a workbook, so it has no sheets. Leave sheet out.")
        needs_grid = name in ("decimal", "header_row", "last_row") and kind not in _WORKBOOKS
        if kind != "text" and (name == "separator" or needs_grid):
            raise DataError(f"{name} does not apply to a file like {path}. Leave it out.")
