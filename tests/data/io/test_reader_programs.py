"""The layouts of iMRMC's R package and of JAFROC."""

import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.data import limits

from ...tables_for_tests import ROOT, shared
from ..writers import workbook

FRAME = ROOT / "tests" / "cases" / "readers" / "imrmc-frame.csv"


def long_frame():
    rows = pd.read_csv(FRAME)
    truths = rows[rows["readerID"] == "truth"].set_index("caseID")["score"].astype(int)
    rows = rows[rows["readerID"] != "truth"]
    return rows.assign(truth=rows["caseID"].map(truths)).reset_index(drop=True)


def test_an_imrmc_frame_is_read_as_the_long_table():
    with pytest.warns(UserWarning, match="20 rows give the truth"):
        found = bd.read_table(FRAME)
    assert found.to_dict("list") == long_frame().to_dict("list")


@pytest.mark.parametrize("label", ["truth", "-1"])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "score ~ truth * modality"},
        {"formula": "score ~ truth * modalityID", "subject": "caseID", "reader": "readerID"},
        {"formula": "score ~ modality", "truth": None},
    ],
)
def test_a_factory_takes_an_imrmc_frame(options, label):
    frame = pd.read_csv(FRAME).replace({"readerID": {"truth": label}})
    found = bd.models.readers(frame, **options, threshold=0.75).definition
    expected = bd.models.readers(long_frame(), **options, threshold=0.75).definition
    assert found.readings.reader.names == ["doc0", "doc1", "doc2"]
    assert found.data.to_dict("list") == expected.data.to_dict("list")
    assert any("table of iMRMC" in note for note in found.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(index=3), "no truth for the cases 'k3'"),
        (lambda t: t.assign(score=t["score"].mask(t.index == 3, 2)), "the truth '2' in row 3"),
        (lambda t: t.assign(caseID=t["caseID"].mask(t.index == 3, "k0")), "'k0', in rows 0, 3"),
        (lambda t: t.assign(Truth=1), "both in column 'Truth'"),
        (lambda t: t.head(20), "none is a reading"),
    ],
)
def test_a_faulty_imrmc_frame(change, message):
    with pytest.raises(bd.DataError, match=message):
        bd.models.readers(change(pd.read_csv(FRAME)), threshold=0.75)


def test_a_reader_called_truth_in_another_layout_is_warned_of():
    frame = pd.read_csv(FRAME).set_axis(["reader", "case", "scan", "score"], axis=1)
    model = bd.models.readers(frame, "score ~ scan", truth=None, threshold=0.75).definition
    assert any("'truth' may be the reference standard" in each for each in model.warnings)


def jafroc(tmp_path, truth=(), fp=(), tp=(), paradigm=None, names=("Truth", "FP", "TP")):
    """Two readers of two cases, and any further rows."""
    cases = [["CaseID", "LesionID", "Weight"], ["a", 0, 0], ["b", 1, 1], *truth]
    if paradigm:
        cases[0], cases[1] = [*cases[0], "Paradigm"], [*cases[1], paradigm]
    head = ["ReaderID", "ModalityID", "CaseID"]
    normal = [[*head, "FP_Rating"], ["R1", "CT", "a", 1], ["R2", "CT", "a", 2.5], *fp]
    ill = [[*head, "LesionID", "TP_Rating"], ["R1", "CT", "b", 1, 5], ["R2", "CT", "b", 1, 4], *tp]
    return workbook(tmp_path / "study.xlsx", **dict(zip(names, (cases, normal, ill), strict=True)))


def test_a_jafroc_workbook_with_an_unread_case(tmp_path):
    path = jafroc(tmp_path, truth=[["c", 0, 0]], paradigm="ROC", names=("TRUTH", "NL", "LL"))
    with pytest.warns(UserWarning, match="JAFROC workbook.*no readings, left out: 'c'"):
        found = bd.read_table(path)
    assert found.to_dict("list") == {
        "reader": ["R1", "R1", "R2", "R2"],
        "case": ["a", "b", "a", "b"],
        "modality": ["CT"] * 4,
        "truth": [0, 1, 0, 1],
        "rating": [1, 5, 2.5, 4],
    }
    assert list(bd.read_table(path, sheet="NL"))[-1] == "FP_Rating"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paradigm": "FROC"}, "the paradigm FROC.*highest mark"),
        ({"fp": [["R1", "CT", "a", 3]]}, "several marks on one case, in rows FP!2, FP!4"),
        ({"fp": [["R1", "CT", "b", 3]]}, "false mark on the diseased case 'b' in row 4"),
        ({"truth": [["b", 2, 1]]}, "lists case 'b' more than once"),
        ({"truth": [["c", 0, 0]]}, "lacks 2 of the ratings.*read and not marked"),
        ({"tp": [["R1", "CT", "a", 1, 3]]}, "gives that case no lesion"),
        ({"tp": [["R1", "CT", "z", 1, 3]]}, "'z', in row 4 .* not on the sheet of truths"),
    ],
)
def test_free_response_and_faulty_workbooks_are_refused(tmp_path, changes, message):
    with pytest.raises(bd.DataError, match=message):
        bd.read_table(jafroc(tmp_path, **changes))


def test_the_limit_on_cells_is_for_the_three_sheets_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 9 + 12 + 14)
    with pytest.raises(bd.DataError, match=r"sheet 'TP'.* limit is 35 cells in all"):
        bd.read_table(jafroc(tmp_path))


def test_van_dykes_workbook_is_its_table():
    with pytest.warns(UserWarning, match="114 cases"):
        found = bd.read_table(shared("jafroc_vandyke.xlsx"))
    # The workbook counts its readers and modalities from 0.
    found[["reader", "modality"]] += 1
    pd.testing.assert_frame_equal(found, bd.read_table(shared("vandyke.csv")))


@pytest.mark.slow
def test_the_command_line_reads_a_jafroc_workbook(capsys):
    flags = ["--formula", "rating ~ truth * modality", "--threshold", "3", "--method", "pairwise"]
    flags += ["--interactions", "false", "--quiet"]
    assert main(["fit", "readers", str(shared("jafroc_vandyke.xlsx")), *flags]) == 0
    assert "1,140 readings of 114 subjects by 5 readers" in capsys.readouterr().out
