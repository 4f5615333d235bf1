import csv
import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdiag as bd
from bayesdiag.report.formatting import number, percent, share

from .pages import LABELS, assert_prints

NAMES = [*LABELS, "[1] 50% & a|b \\ ^ ~ #", "@x", "#N/A"]
TABLE = pd.DataFrame(
    {"=SUM(A1)": [-1 / 3, np.inf, np.nan, *range(6)]}, pd.Index(NAMES, name="study")
)


def test_a_workbook_holds_labels_as_text_and_numbers_in_full(tmp_path):
    bd.export({"a/b": TABLE, "a:b": TABLE}, tmp_path / "t.xlsx")
    first, _ = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [(c.value, c.data_type) for c in first["A"][1:]] == [(name, "s") for name in NAMES]
    assert first["B1"].data_type == "s"
    assert [c.value for c in first["B"][:4]] == [
        "=SUM(A1)",
        pytest.approx(-1 / 3, 1e-15),
        "inf",
        None,
    ]


def test_csv_marks_what_a_spreadsheet_would_run_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="apostrophe"):
        bd.export(TABLE, tmp_path / "t.csv")
    head, *rows = csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert head == ["study", "'=SUM(A1)"]
    assert [row[0] for row in rows] == ["'" * (name[0] in "=@") + name for name in NAMES]
    assert float(rows[0][1]) == -1 / 3


def test_markdown_renders_as_the_labels(tmp_path):
    from markdown_it import MarkdownIt

    bd.export(TABLE, tmp_path / "t.md")
    page = MarkdownIt().enable("table").render((tmp_path / "t.md").read_text("utf-8"))
    cells = re.findall(r"<td[^>]*>(.*?)</td>", page)
    assert [html.unescape(cell) for cell in cells[::2]] == NAMES
    assert "<b>" not in page


def test_latex_escapes_every_special_character(tmp_path):
    bd.export(TABLE, tmp_path / "t.tex")
    lines = (tmp_path / "t.tex").read_text("utf-8").splitlines()
    assert r"Étude 1/2 & $-$0.333 \\" in lines
    assert r"\$a\_b\$ & 2.000 \\" in lines
    assert r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} & 0.000 \\" in lines
    escaped = r"{[}1] 50\% \& a\textbar{}b \textbackslash{} \textasciicircum{} \textasciitilde{} \#"
    assert escaped + r" & 3.000 \\" in lines


def test_what_cannot_be_written_is_refused(tmp_path):
    for tables, name, words in [
        (TABLE, "t.doc", "End it in"),
        ({"a": TABLE, "b": TABLE}, "t.csv", "one table"),
        ([1], "t.md", "takes a fit"),
    ]:
        with pytest.raises(bd.DataError, match=words):
            bd.export(tables, tmp_path / name)
    assert not list(tmp_path.iterdir())


@settings(derandomize=True, database=None, max_examples=200)
@given(st.floats(1e-4, 1e6), st.floats(1e-6, 1 - 1e-6))
def test_numbers_round_rightly_and_never_to_none_or_all(value, rate):
    assert_prints(number(-value), [-value])
    assert_prints(percent(rate), [rate], 100)
    assert 0 < float(share(rate)) < 1
    assert 0 < float(percent(rate)[:-1]) < 100


def test_latex_splits_a_wide_table_and_warns_of_letters_that_it_may_lack(tmp_path):
    columns = [f"a rather long heading {i}" for i in range(6)]
    wide = pd.DataFrame(1.0, pd.Index(["β-hCG", "Nguyễn"], name="study"), columns)
    with pytest.warns(UserWarning, match="pdfLaTeX may lack 'ễ'"):
        bd.export({"Wide": wide}, tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text("utf-8")
    assert [text.count(heading) for heading in columns] == [1] * 6
    assert text.count(r"$\beta$") == text.count(r"\toprule") == text.count("continued") + 1 > 1
