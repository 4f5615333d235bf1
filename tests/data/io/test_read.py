import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdiag as bd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = "subject,reader,dose,result\n007,Étude 1/2,0.5,1\n8,NA,2,\n"


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return bd.read_table(path, **options)


def test_cells_stay_as_typed(tmp_path):
    table = read(tmp_path, CLEAN)
    assert table["subject"].tolist() == ["007", "8"]
    assert table["reader"].tolist() == ["Étude 1/2", "NA"]
    assert table["dose"].tolist() == [0.5, 2.0]
    assert table["result"].isna().tolist() == [False, True]
    assert read(tmp_path, "id\n1.1\n1.10\n")["id"].tolist() == ["1.1", "1.10"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("É", "E\u0301"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("0.5", '"0,5"'),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " ; "),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "\n" + CLEAN.replace("\n", ",\n") + ",,,,\n\n",
    ],
)
def test_other_ways_of_saving_give_the_same_table(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), read(tmp_path, CLEAN))


def test_a_western_code_page_is_guessed_aloud_and_others_are_asked_for(tmp_path):
    with pytest.warns(UserWarning, match="cp1252.*line 2 does not say 'Étude 1/2', give encoding="):
        assert read(tmp_path, CLEAN.encode("cp1252")).equals(read(tmp_path, CLEAN))
    for word, page in (("Иванов", "cp1251"), ("Wałęsa", "cp1250"), ("田中", "cp932")):
        content = CLEAN.replace("Étude 1/2", word).encode(page)
        with pytest.raises(bd.DataError, match=r"Line 2 .* encoding='cp1252'"):
            read(tmp_path, content)
        assert read(tmp_path, content, encoding=page)["reader"][0] == word
    with pytest.raises(bd.DataError, match="Line 4"):
        read(tmp_path, CLEAN.encode() + "9,Zoë,1,1".encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of data"),
        ("a,b\n1,2\n3\n", "Line 3 .* has 1 cells"),
        ("a,b\n1,2,3\n", "Line 2 .* has 3 cells"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,\n1,2\n", "Column 2 .* has no name"),
        ('a,b\n1,2\n3,"x\n5,6\n', "never closed"),
        ("TP\n18\n1.000\n", "'1.000' on line 3 .* may mean thousands"),
        (b"PK\x03\x04", "as a workbook .* cut short"),
        (b"<html><table>", "is a web page"),
        ('a,b,c\n1,"x,2\n3,y",4\n5,z,6\n', "quote on line 2 .* never closed"),
        ("id,site,truth,result\nP1,left,1,1\nP1,right,0,1\nP2,le", "Line 4 .* has 2 cells"),
        ("study,TP,FN\nA,1,2\nB,3,4\nTotal,5,7\n", "last_row=3 to leave it out or last_row=4"),
        ("study;TP\nA;18,000\nB;25,000\n", "give decimal='.'; if not, decimal=','"),
        ("study;TP\nA;18.000\nB;25.000\n", "give decimal=','; if not, decimal='.'"),
        ("id;platelets\n1;950\n2;1.234\n", "'1.234' on line 3 .* may mean thousands"),
    ],
)
def test_nothing_is_dropped_in_silence(tmp_path, content, message):
    with pytest.raises(bd.DataError, match=message):
        read(tmp_path, content)


@given(
    st.lists(st.text('abé ,;"\n<=$01', min_size=1).map(lambda s: f"x{s}x"), min_size=1, max_size=5)
)
def test_any_text_survives(tmp_path_factory, labels):
    table = pd.DataFrame({"label": labels, "n": range(len(labels))})
    found = read(tmp_path_factory.getbasetemp(), table.to_csv(index=False))
    assert found.to_dict("list") == table.to_dict("list")


STUDIES = "study,year,TP,FN\nAmes,2001,1200,4\nde Bose,2002,25,9\nCruz,2003,12,2\n"


@pytest.mark.parametrize(
    ("above", "below", "said"),
    [
        ("Table 2\n\n", "", "above the header: line 1 ('Table 2')"),
        ("Table 2,,,\n,,,\nAll studies,,,\n", "", "lines 1, 3"),
        ("Accuracy, by study, in full\n", "", "above the header"),
        ("Exported,2020,by,me\n\n", "", "above the header"),
        ("Details,,Diseased,\n", "", "above the header"),
        ("Details,Details,Diseased,Diseased\n", "", "above the header"),
        ("# Source: a\n# Rows: 3\n```csv\n", "```\n", "notes below the data: line 8"),
        ("", "Total,,1237,15\n", "totals below the data: line 5 ('Total, 1237, 15')"),
        ("", 'TOTAL (n=3),,"1,237",15\n', "totals"),
        ("", "All studies,,1237,15\n", "totals"),
        ("", ",,1237,15\n", "totals"),
        ("", ",Total,1237,15\n", "totals"),
        ("", "Total,,1237,15\n\nNote: TP, true positive; FN, false negative\n", "line 7"),
        ("", "* From the abstract,,,\nTP = true positive,,,\n", "notes below the data: lines 5, 6"),
        ("", ",,,\nChecked,,,\n", "notes below"),
        ("", "study,year,TP,FN\n", "repeats of the header: line 5"),
    ],
)
def test_what_surrounds_the_table_is_skipped_and_said(tmp_path, above, below, said):
    clean = read(tmp_path, STUDIES)
    with pytest.warns(UserWarning, match=re.escape(said)):
        found = read(tmp_path, above + STUDIES + below)
    pd.testing.assert_frame_equal(found, clean)
    assert said in " ".join(found.attrs["notes"])
    assert clean.attrs == {}


@pytest.mark.parametrize(
    "last", ["Sum,2004,7,1", "Overall,,7,1", "Diaz,,,", "\nDiaz,2004,,", "*Diaz,2004,7,1", ",,7,1"]
)
def test_a_last_row_that_may_be_data_stays(tmp_path, last):
    assert len(read(tmp_path, STUDIES + last)) == 4


def test_a_row_of_means_is_no_subject(tmp_path):
    assert len(read(tmp_path, "id,y\nP1,2\nP2,3\nMean,2.5\nSD,0.7\n")) == 2
    with pytest.raises(bd.DataError, match="labelled 'Mean'"):
        read(tmp_path, "id,y\nAnn,2\nMax,3\nMean,2.5\n")


def test_a_first_row_of_words_is_no_header(tmp_path):
    for content in ("a,b\nx,y,\nz,w,\n", "a,b,\nx,y\nz,w\n", "a,b\n\nx,y\nz,w\n"):
        assert read(tmp_path, content).to_dict("list") == {"a": ["x", "z"], "b": ["y", "w"]}


def test_options_settle_where_the_table_is(tmp_path):
    content = "a,b,c,d\n" + STUDIES + "Total,,5,7\n"
    assert read(tmp_path, content, header_row=2, last_row=5).equals(read(tmp_path, STUDIES))
    assert len(read(tmp_path, content, header_row=2, last_row=6)) == 4
    assert read(tmp_path, "a b\n1  2\n", separator="space").to_dict("list") == {"a": [1], "b": [2]}


def test_groups_above_the_header_complete_its_names(tmp_path):
    found = read(tmp_path, "Patient,Left,,Right,\n,truth,result,truth,result\n1,0,1,1,1\n")
    assert list(found) == ["Patient", "Left truth", "Left result", "Right truth", "Right result"]


def test_remarks_beside_the_table_are_skipped_and_said(tmp_path):
    found = read(tmp_path, "a,b,\n1,2,\n3,4,ask Jo\n5,6,\n")
    assert list(found) == ["a", "b"]
    assert "'ask Jo'" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('TN,x\n"1,234",1\n85,1', {}, [1234, 85]),
        ('TN,x\n"18,000",1\n"25,000",1', {}, [18000, 25000]),
        ("TN;x\n1.234;1\n85;1", {}, [1234, 85]),
        ("TN;TP\n1.000;1\n2.500;1", {}, [1000, 2500]),
        ("TN\tx\n1,234\t1\n85\t1", {}, [1234, 85]),
        ("TN;x\n1\xa0234;1\n1'234'567;1", {}, [1234, 1234567]),
        ("TN,x\n18.000,1\n25.000,1", {}, [18, 25]),
        ("TN;x\n18.000;1\n25.000;1", {"decimal": ","}, [18000, 25000]),
        ("y;x\n1.234,5;1\n−0,25;1", {}, [1234.5, -0.25]),
        ("y;x\n1,234;0,5\n2,000;1", {}, [1.234, 2]),
        ("y;x\n1.234;0,5\n950;1", {}, [1234, 950]),
        ("y,x\n1.234,1\n950,1", {}, [1.234, 950]),
        ("y,x\n\uff11\uff12,1\n3,1", {}, [12, 3]),
        ("y;x\n1,5;1\nNA;1", {}, ["1.5", "NA"]),
        ("y;x\n1,234;1\n2,345;1", {}, ["1,234", "2,345"]),
        ("y;x\n1,234;1\n2,345;1", {"decimal": "."}, [1234, 2345]),
        ('y,x\n"1,2",0.5\n"2,3",1', {}, ["1,2", "2,3"]),
        ("subject;x\n1 234;1\n1,5;1", {}, ["1 234", "1,5"]),
        ("subject,x\n1e5,1\n1.10,1", {}, ["1e5", "1.10"]),
    ],
)
def test_decimal_commas_and_thousands(tmp_path, content, options, expected):
    assert read(tmp_path, content, **options).iloc[:, 0].tolist() == expected


def test_a_number_left_in_doubt_names_the_option_when_it_is_used(tmp_path):
    rows = "".join(f"{i};5;6;7;8;{i + 1},23{i}\n" for i in range(5))
    with pytest.raises(bd.DataError, match=r"decimal='\.' if 1,230 means thousands"):
        bd.models.meta(read(tmp_path, "study;TP;FN;FP;TN;dose\n" + rows), "~ dose")


def test_letter_case_of_a_word_is_evened_out_and_said(tmp_path):
    found = read(tmp_path, "eye,arm,gene\nL,Drug,AA\nl,drug ,Aa\nL,DRUG,aa\nR,Drug,aa\n")
    assert found.to_dict("list") == {
        "eye": list("LLLR"),
        "arm": ["Drug"] * 4,
        "gene": ["AA", "Aa", "aa", "aa"],
    }
    assert "read 'DRUG' as 'Drug', 'drug' as 'Drug'" in found.attrs["notes"][1]


IMRMC = "My study, 2020\nN0: 1\nN1: 1\nBEGIN DATA:\n{}\nR1,007,CT,4\nR1,8,CT,1.5\nR2,007,MR,3\n"


@pytest.mark.parametrize(
    "truths", ["truth,007,truth,1\ntruth,8,truth,0", "-1,007,0,1\n-1, 8, 0, 0"]
)
def test_an_imrmc_file(tmp_path, truths):
    found = read(tmp_path, IMRMC.format(truths).replace("\n", "\r\n"))
    assert found.to_dict("list") == {
        "reader": ["R1", "R1", "R2"],
        "subject": ["007", "8", "007"],
        "modality": ["CT", "CT", "MR"],
        "score": [4, 1.5, 3],
        "truth": [1, 0, 1],
    }
    assert bd.models.readers(found, threshold=3.5).definition.observed.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("truths", "message"),
    [
        ("-1,007,0,1", "no truth for the cases '8'"),
        ("-1,007,0,1\n-1,007,0,0", "Line 6 .* and line 5 give two truths"),
        ("-1,007,0,2", "Write 0 or 1"),
        ("-1,007,0", "Line 5 .* must be reader, case"),
    ],
)
def test_a_faulty_imrmc_file(tmp_path, truths, message):
    with pytest.raises(bd.DataError, match=message):
        read(tmp_path, IMRMC.format(truths))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "has no sheets"),
        ({"decimal": ";"}, "Unknown decimal"),
        ({"separator": ";;"}, "one character"),
        ({"header_row": 0}, "at least 1"),
        ({"header_row": 9}, "Line 9 .* is empty"),
        ({"encoding": "hex"}, "Unknown encoding"),
        ({"encoding": 8}, "must be text"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(bd.DataError, match=message):
        read(tmp_path, CLEAN, **options)
