"""Workbooks, Parquet, and the files of SAS, SPSS and Stata."""

import datetime

import openpyxl
import pandas as pd
import pytest

import bayesdiag as bd

from ...tables_for_tests import ROOT
from ..writers import DATASETS, WORKBOOKS, dataset, rows_of, workbook, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LABELS = ["Étude 1/2", "007", "NA", "<b>x</b>", "=1+1", "$a_b$"]
ROWS = [["a", "b"], [1, 2], [3, 4]]


@pytest.mark.parametrize("suffix", [*WORKBOOKS, *DATASETS])
def test_labels_stay_as_typed_and_a_cut_file_is_refused(tmp_path, suffix):
    table = pd.DataFrame({"label": LABELS, "n": range(6), "x": [0.5, None, 1, 2, 3, 4]})
    path = write(tmp_path / f"table{suffix}", table)
    pd.testing.assert_frame_equal(
        bd.read_table(path), bd.read_table(write(tmp_path / "t.csv", table))
    )
    assert bd.read_table(path)["label"].tolist() == LABELS
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(bd.DataError, match="cut short"):
        bd.read_table(path)


def test_the_content_decides_the_kind_of_file(tmp_path):
    sheet = workbook(tmp_path / "a.xlsx", Data=ROWS).rename(tmp_path / "a.csv")
    (tmp_path / "b.xls").write_text("a\tb\n1\t2\n3\t4\n")
    pd.testing.assert_frame_equal(bd.read_table(sheet), bd.read_table(tmp_path / "b.xls"))


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_an_untidy_sheet_gives_the_clean_model_and_says_what_was_skipped(tmp_path, suffix):
    clean = bd.read_table(ROOT / "models" / "thrombosis.csv")
    totals = ["Total", None, None, *clean.iloc[:, 3:].sum().tolist()]
    rows = [["Table 2"], [], *rows_of(clean), totals, [], ["TP, true positives"]]
    path = workbook(tmp_path / f"a{suffix}", Notes=[["Read me"]], Data=[[None, *r] for r in rows])
    found = bd.read_table(path)
    pd.testing.assert_frame_equal(found, clean)
    notes = " ".join(bd.models.meta(found).definition.notes)
    for words in ("sheet 'Data'", "row 1 ('Table 2')", "totals below the data: row 36", "row 38"):
        assert words in notes


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    path = workbook(tmp_path / "a.xlsx", First=ROWS, Second=[["c", "d"], [5, 6]])
    with pytest.raises(bd.DataError, match=r"'First', 'Second'\. Choose one, as in sheet='First'"):
        bd.read_table(path)
    for sheet in ("second", 2):
        assert list(bd.read_table(path, sheet=sheet)) == ["c", "d"]
    for sheet, message in (("Secnd", "Did you mean 'Second'"), (0, "its number from 1")):
        with pytest.raises(bd.DataError, match=message):
            bd.read_table(path, sheet=sheet)


def test_merged_cells_errors_dates_and_stored_numbers(tmp_path):
    book = openpyxl.Workbook()
    day = datetime.date(2020, 2, 1)
    book.active.append(["id", "result", "seen", "x", "y", "ok"])
    book.active.append(["P1", "#REF!", day, 1.234, "0,5", True])
    book.active.append([None, 1, None, 950, 2, False])
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "a.xlsx")
    found = bd.read_table(tmp_path / "a.xlsx")
    assert found.drop(columns="seen").to_dict("list") == {
        "id": ["P1", "P1"],
        "result": ["#REF!", "1"],
        "x": [1.234, 950],
        "y": [0.5, 2],
        "ok": ["TRUE", "FALSE"],
    }
    assert found["seen"].tolist() == [pd.Timestamp(day), pd.NaT]


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_value_labels_say_what_the_codes_mean(tmp_path, suffix):
    table = pd.DataFrame({"result": [0, 1, 0], "age": [40, 99, 50]})
    labels = {"result": {0: "positive", 1: "negative"}, "age": {99: "unknown"}}
    path = dataset(tmp_path / f"a{suffix}", table, variable_value_labels=labels)
    found = bd.read_table(path)
    assert found["result"].tolist() == ["positive", "negative", "positive"]
    assert "labels 99 as 'unknown'" in found.attrs["notes"][0]
    assert bd.read_table(path, codes=True).equals(table)


def test_parquet_keeps_its_index_and_categories(tmp_path):
    arm = pd.Categorical(["old", "new"], ["old", "new"])
    table = pd.DataFrame({"id": [5, 6], "arm": arm, "centre": ["1", "2"]})
    found = bd.read_table(dataset(tmp_path / "a.parquet", table.set_index("id")))
    assert found.to_dict("list") == table.to_dict("list")
    assert list(found["arm"].cat.categories) == ["old", "new"]


@pytest.mark.parametrize(("start", "library"), [(b"PAR1\x15", "pyarrow"), (b"$FL2", "pyreadstat")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, start, library):
    monkeypatch.setattr("bayesdiag.data.io.isolated.find_spec", lambda name: None)
    (tmp_path / "a").write_bytes(start)
    with pytest.raises(bd.DataError, match=f"pip install {library}"):
        bd.read_table(tmp_path / "a")


@pytest.mark.parametrize("write", ["to_stata", "to_parquet"])
def test_single_precision_keeps_its_side_of_a_threshold(tmp_path, write):
    getattr(pd.DataFrame({"score": [0.7, 0.1]}, dtype="float32"), write)(tmp_path / "a")
    assert bd.read_table(tmp_path / "a")["score"].tolist() == [0.7, 0.1]


def test_codes_for_missing_values_are_counted_in_a_note(tmp_path):
    table = pd.DataFrame({"id": range(5), "result": [1, 9, 0, 9, None]})
    labels = {"result": {9: "unreadable"}}
    spss = dataset(
        tmp_path / "a.sav", table, missing_ranges={"result": [9]}, variable_value_labels=labels
    )
    tagged = table.assign(result=pd.Series([1, "a", 0, "a", None], dtype=object))
    stata = dataset(tmp_path / "a.dta", tagged, missing_user_values={"result": ["a"]})
    for path, code in ((spss, r"9 \('unreadable'\)"), (stata, "a")):
        with pytest.warns(UserWarning, match=rf"'result' has codes .* blanks: {code} in 2 rows\."):
            assert bd.read_table(path)["result"].isna().tolist() == [False, True, False, True, True]


def test_a_portable_file_with_an_encoding_is_not_called_damaged(tmp_path):
    path = dataset(tmp_path / "a.por", pd.DataFrame({"A": [1.0, 2.0], "B": [3.0, 4.0]}))
    assert bd.read_table(path)["B"].tolist() == [3, 4]
    with pytest.raises(bd.DataError, match=r"takes no encoding\. Leave it out"):
        bd.read_table(path, encoding="latin-1")
