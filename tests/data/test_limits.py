"""Input past each stated limit. benchmarks/files.py measures how quickly it is refused."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.data import limits

from ..models.meta_analysis.tables import BASE, table
from ..tables_for_tests import design
from .writers import dataset, write


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        (limits.ROWS + 1, 2, "rows, but the limit is 2,000,000"),
        (2, limits.COLUMNS + 1, "columns, but the limit is 16,384"),
        (20_001, 1000, "cells, but the limit is 20,000,000"),
    ],
)
def test_text(tmp_path, rows, columns, message):
    (tmp_path / "a.csv").write_text(("1" + "," * (columns - 1) + "\n") * rows)
    with pytest.raises(bd.DataError, match=message):
        bd.read_table(tmp_path / "a.csv")


def test_the_size_of_a_file(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bd.DataError, match="limit of 100 MB"):
        bd.read_table(tmp_path / "a.csv")


def test_the_unpacked_size_of_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.MEGABYTE)
    path = write(tmp_path / "a.xlsx", table(*BASE))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", bytes(2 * limits.MEGABYTE))
    with pytest.raises(bd.DataError, match="unpacks to 2 MB, but the limit is 1 MB"):
        bd.read_table(path)


def test_a_stray_cell_in_the_far_corner_does_not_end_the_session(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(bd.DataError, match="stray cell"):
        bd.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("suffix", [".parquet", ".sav", ".xpt"])
def test_a_long_dataset_is_refused_and_never_cut_short(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "ROWS", 10)
    with pytest.raises(bd.DataError, match="limit is 10"):
        bd.read_table(dataset(tmp_path / f"a{suffix}", pd.DataFrame({"x": np.arange(30.0)})))


def test_the_models():
    with pytest.raises(bd.DataError, match="at most 10 readings of a site"):
        bd.models.readers(design(4, 1, 11), copula="unstructured")
    with pytest.raises(bd.DataError, match="from 0 to 100,000,000"):
        bd.models.meta(table(*BASE, (10**8 + 1, 1, 1, 1)))
    counts = pd.DataFrame({"truth": [0, 1], "result": [0, 1], "n": [5, 10**8]})
    with pytest.raises(bd.DataError, match="rows, but the limit is 2,000,000"):
        bd.models.readers(counts, reader=None)
    visits = pd.DataFrame(np.random.default_rng(1).random((12, 13))).add_prefix("y")
    visits["id"] = np.arange(12) // 3
    with pytest.raises(bd.DataError, match="13 random effects in all, but the limit is 12"):
        bd.models.mglmm(visits, {f"y{i}": f"y{i} ~ (1 | id)" for i in range(13)})
    with pytest.raises(bd.DataError, match="from 0 to 100,000,000"):
        bd.models.mglmm(visits.assign(y=10**9 * visits["id"]), "y ~ (1 | id)", "poisson")
