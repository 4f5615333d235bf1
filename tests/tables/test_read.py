import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdiag as bd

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
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " ; "),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "\n" + CLEAN.replace("\n", ",\n") + ",,,,\n\n",
    ],
)
def test_other_ways_of_saving_give_the_same_table(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), read(tmp_path, CLEAN))


def test_a_code_page_must_be_named(tmp_path):
    with pytest.raises(bd.DataError, match=r"Line 2 .* encoding='cp1252'"):
        read(tmp_path, CLEAN.encode("cp1252"))
    assert read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252").equals(read(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of data"),
        ("a,b\n1,2\n3\n", "Line 3 .* has 1 cells"),
        ("a,b\n1,2,3\n", "Line 2 .* has 3 cells"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,\n1,2\n", "Column 2 .* has no name"),
        ('a,b\n1,2\n3,"x\n5,6\n', "never closed"),
        ("TP\n18\n1.000\n", "'1.000' on line 3, which may mean thousands"),
        (b"PK\x03\x04", "not a text file"),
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
