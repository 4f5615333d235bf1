"""Write a table in each supported way."""

import csv

import pandas as pd
import pytest


def rows_of(table):
    cells = table.astype(object).where(table.notna(), None)
    return [list(table), *cells.to_numpy().tolist()]


def workbook(path, **sheets):
    """An XLSX, XLS or ODS file, from each sheet's rows."""
    if path.suffix == ".xls":
        book = pytest.importorskip("xlwt").Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell)
        book.save(path)
        return path
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            width = max(map(len, rows))
            frame = pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)
            frame.to_excel(writer, sheet_name=name, header=False, index=False)
    return path


def text(path, rows, separator=",", decimal=".", encoding="utf-8", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator, **dialect).writerows(
            [str(c).replace(".", decimal) if isinstance(c, float) else c for c in row]
            for row in rows
        )
    return path


def dataset(path, table, **options):
    if path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet(path)
    else:
        kind = {".xpt": "xport"}.get(path.suffix, path.suffix[1:])
        getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")(table, str(path), **options)
    return path


WORKBOOKS = (".xlsx", ".xls", ".ods")
DATASETS = (".parquet", ".sav", ".dta", ".xpt")


def write(path, table):
    if path.suffix in DATASETS:
        return dataset(path, table)
    rows = rows_of(table)
    return workbook(path, Data=rows) if path.suffix in WORKBOOKS else text(path, rows)
