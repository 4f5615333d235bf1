"""The workbooks of JAFROC and RJafroc: a sheet of cases, and a sheet of ratings for each truth."""

import numpy as np
import pandas as pd

from ....errors import DataError, listed
from ... import columns, limits, names
from ..grid import Grid
from ..layout import extract_table

# What each sheet may be called: the cases, the ratings without disease, and those with it.
SHEETS = (("truth",), ("fp", "nl"), ("tp", "ll"))
_COLUMNS = {
    "ReaderID": "reader(id)?",
    "ModalityID": "(modality|treatment)(id)?",
    "CaseID": "case(id)?",
    "LesionID": "lesion(id)?",
    "Rating": "(fp|tp|nl|ll)?ratings?",
}
_KEYS = ["reader", "case", "modality"]


def readings(
    source: str, sheets: dict[str, Grid], header_row: int | None, decimal: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each rating, indexed by its sheet and row, and notes."""
    grids = dict(sheets)
    cases = grids.pop(next(iter(sheets)))
    paradigm = _paradigm(cases)
    if paradigm in ("FROC", "LROC"):
        raise _located(f"{cases.source} gives the paradigm {paradigm}")
    truths = _truths(cases, header_row)
    parts = [
        _ratings(name, grid, truth, truths, header_row, decimal)
        for truth, (name, grid) in enumerate(grids.items())
    ]
    limits.check_shape(source, sum(map(len, parts)), parts[0].shape[1])
    table = pd.concat(parts)
    codes = pd.DataFrame({key: columns.factorize(table[key]).codes for key in _KEYS})
    if (repeated := codes.duplicated(keep=False)).any():
        same = (codes == codes[repeated].iloc[0]).all(axis=1).to_numpy()
        raise _located(f"{source} has several marks on one case, in {columns.rows(table, same)}")
    # In a free-response study, a case with no mark was read and found normal: it is not missing.
    absent = codes["reader"].nunique() * codes["modality"].nunique() * len(truths) - len(table)
    if absent and paradigm != "ROC":
        raise DataError(
            f"{source} lacks {absent:,} of the ratings of every case by every reader in every "
            "modality. If those cases were not read, add a column Paradigm to the sheet of truths, "
            "with ROC in its first row. If they were read and not marked, as in a free-response "
            "(FROC) study, add a row for each with a rating below all others."
        )
    notes = [
        f"Read as a JAFROC workbook: the ratings on the sheets {listed(grids)}, with the truth of "
        f"{len(truths):,} cases."
    ]
    notes += [f"On sheet {name!r}: {note}" for name, grid in sheets.items() for note in grid.notes]
    read = set(columns.factorize(table["case"]).names)
    if unread := [case for case in truths if case not in read]:
        notes.append(f"Cases with a truth and no readings, left out: {listed(unread)}.")
    return table.iloc[codes.sort_values(_KEYS).index], notes


def _located(problem: str) -> DataError:
    return DataError(
        f"{problem}. Marks at locations, as in a free-response (FROC) study, are not analysed. "
        "Make a table with one rating of each case by each reader in each modality, such as its "
        "highest mark, and a rating below all others where it has no mark."
    )


def _paradigm(cases: Grid) -> str | None:
    """Newer workbooks state it, in the first cell of the column Paradigm."""
    for row, below in zip(cases.rows[:50], cases.rows[1:], strict=False):
        for cell, value in zip(row, below, strict=False):
            if names.plain(cell) == "paradigm":
                return str(value).upper()
    return None


def _column(table: pd.DataFrame, wanted: str, grid: Grid) -> pd.Series:
    matches = names.matching(table.columns, _COLUMNS[wanted])
    if len(matches) != 1:
        raise DataError(
            f"{grid.source} needs one column {wanted}, as JAFROC has it, but its columns are "
            f"{listed(table.columns, 20)}. Rename one, or read a single sheet with sheet=."
        )
    values = table[matches[0]]
    if wanted != "Rating" and (blank := values.isna()).any():
        raise DataError(
            f"Column {values.name!r} of {grid.source} is blank in {columns.rows(values, blank)}. "
            "Fill it in, or remove those rows."
        )
    return values


def _truths(grid: Grid, header_row: int | None) -> dict[str, int]:
    """A case has a row for each lesion, or one row with the lesion 0."""
    # The sheet lists readers and modalities as 0,1, which says nothing of its decimal mark.
    table = extract_table(grid, header_row, None, ".")
    case, lesion = (_column(table, name, grid) for name in ("CaseID", "LesionID"))
    number = pd.to_numeric(lesion, errors="coerce")
    if (bad := ~(number >= 0)).any():
        raise DataError(
            f"Column {lesion.name!r} of {grid.source} holds {str(lesion[bad].iloc[0])!r} in "
            f"{columns.rows(lesion, bad)}. Write 0 for a case with no lesion, and else its number."
        )
    labels = case.map(columns.text)
    if (twice := labels.duplicated()).any():
        first = labels[twice].iloc[0]
        where = columns.rows(labels, labels == first)
        raise _located(f"{grid.source} lists case {first!r} more than once, in {where}")
    return dict(zip(labels, (number > 0).astype(int), strict=True))


def _ratings(
    name: str,
    grid: Grid,
    truth: int,
    truths: dict[str, int],
    header_row: int | None,
    decimal: str | None,
) -> pd.DataFrame:
    """From the sheet that is meant for the cases of one ``truth``."""
    table = extract_table(grid, header_row, None, decimal)
    wanted = ("ReaderID", "CaseID", "ModalityID", "Rating")
    reader, case, modality, rating = (_column(table, each, grid) for each in wanted)
    labels = case.map(columns.text)
    stated = labels.map(truths).to_numpy(float)
    if (unknown := np.isnan(stated)).any():
        raise DataError(
            f"The cases {listed(labels[unknown].unique())}, in {columns.rows(table, unknown)} of "
            f"{grid.source}, are not on the sheet of truths. Add them, or correct their labels."
        )
    if (other := stated != truth).any():
        where = f"case {labels[other].iloc[0]!r} in row {table.index[other][0]}"
        if truth == 0:
            raise _located(f"{grid.source} has a false mark on the diseased {where}")
        raise DataError(
            f"{grid.source} rates a lesion of {where}, but the sheet of truths gives that case no "
            "lesion. Correct one of them."
        )
    ratings = {"reader": reader, "case": case, "modality": modality, "truth": truth}
    return pd.DataFrame(ratings | {"rating": rating}).rename(index=lambda row: f"{name}!{row}")
