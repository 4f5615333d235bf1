"""RevMan's files and Cochrane's data packages. All of them here are invented."""

import io
import zipfile

import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.data import limits
from bayesdiag.data.io.read import read_numbered

from ..study_counts.sheets import CASES, case, studies

REVIEW = (CASES / "mini.rm5").read_text("latin-1")
PACKAGE = (CASES / "data-package.zip").read_bytes()
COUNTS = "CD1-study-test-data.csv"
CSV = (CASES / "paired-tests.csv").read_text("utf-8")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "review"
        path.write_bytes(content if isinstance(content, bytes) else content.encode("latin-1"))
        return read_numbered(path, **options)

    return read


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def rows(table):
    return sorted(table[["study", "test", "TP", "FP", "FN", "TN"]].to_numpy().tolist())


def with_part(xml):
    return REVIEW.replace("</COCHRANE_REVIEW>", f"{xml}</COCHRANE_REVIEW>")


def item(name, results, attributes=""):
    entries = (f'<QUALITY_ITEM_DATA_ENTRY STUDY_ID="STD-S{i}" RESULT={r}/>' for i, r in results)
    data = f"<QUALITY_ITEM_DATA>{''.join(entries)}</QUALITY_ITEM_DATA>"
    return f"<QUALITY_ITEM {attributes}><NAME>{name}</NAME>{data}</QUALITY_ITEM>"


@pytest.mark.parametrize("name", ["mini.rm5", "data-package.zip"])
def test_both_are_the_long_table(name):
    assert rows(case(name)) == rows(case("paired-tests.csv"))
    read = studies(name, "~ test", linked=True)
    assert (read.people(), read.recurring, read.warnings) == ((6, 600, 1200), ["test"], [])


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
def test_names_stay_as_typed_however_the_review_was_saved(read, encoding):
    text = REVIEW.replace('NAME="S1"', 'NAME="Müller &amp; &#321;o"').replace(">old<", ">007<")
    text = text.replace(">new<", ">\n T<SUB>2</SUB> MRI<").replace("\n", "\r\n")
    table = read(text.encode(encoding))
    assert (table["study"][1], table["test"].unique().tolist()) == (
        "Müller & Ło",
        ["007", "T2 MRI"],
    )


def test_studies_and_tests_of_one_name_stay_apart(read):
    table = read(REVIEW.replace('NAME="S2"', 'NAME="S1"').replace(">new<", ">old<"))
    assert (table["study"].nunique(), table["test"].nunique()) == (6, 2)


def test_quality_items_become_columns_and_what_is_not_read_is_said(read):
    results = enumerate(['"YES"', '"NO"', '"UNKNOWN"', '"ODD"'], 1)
    quality = f"<QUALITY_ITEMS>{item('Blinded?', results)}</QUALITY_ITEMS>"
    covariates = "<COVARIATES><COVARIATE><NAME>Age</NAME></COVARIATE></COVARIATES>"
    table = read(with_part(quality + covariates))
    assert (
        table["rob_Blinded?"].fillna("").tolist() == ["low", "high", "unclear", "ODD", "", ""] * 2
    )
    assert "covariates ('Age') are not read" in table.attrs["notes"][1]
    assert len(read(with_part("<COVARIATES/>")).attrs["notes"]) == 1


def test_quadas_2_gives_its_judgements_and_not_its_signalling_questions(read):
    domain, groups = 'DOMAIN_NAME="Index"', [(1, '"NO" GROUP_ID="a"'), (1, '"YES" GROUP_ID="b"')]
    items = item("Was a threshold pre-specified?", [(1, '"YES"')], domain)
    items += item("Could the test have introduced bias?", groups, domain)
    items += item("Are there concerns that it differs?", [(1, '"UNKNOWN"')], domain)
    table = read(with_part(f"<QUALITY_ITEMS>{items}</QUALITY_ITEMS>"))
    expected = {"rob_Index (a)": "high", "rob_Index (b)": "low", "ac_Index": "unclear"}
    assert table.iloc[0, 7:].to_dict() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (REVIEW[:900], "damaged or cut short"),
        (REVIEW.replace('STUDY ID="STD-S3"', 'STUDY ID="x"'), "'STD-S3', which are not among"),
        ('<COCHRANE_REVIEW TYPE="INTERVENTION"/>', "of the type 'INTERVENTION'"),
        (REVIEW.replace("<COCH", '<!DOCTYPE a [<!ENTITY e "x">]><COCH'), "DOCTYPE"),
        (REVIEW.replace(">old<", ">&e;<"), "undefined entity"),
        (with_part("<P>" * 300 + "</P>" * 300), "nested 200 deep"),
        ("<?xml version='1.0'?><table/>", "a web page or XML"),
        (zipped({"a.csv": CSV}), "zip archive of 'a.csv'.*Unpack it"),
        (zipped({COUNTS: CSV, f"b/{COUNTS}": CSV}), "has one file whose name"),
        (zipped({COUNTS: CSV}, zipfile.ZIP_BZIP2), "unusual way"),
        (zipped({COUNTS: CSV + "S7,old,1\n" + CSV[-21:]}), f"Line 14 of {COUNTS} in"),
        (PACKAGE[:200], "as a data package"),
    ],
    ids=range(12),
)
def test_a_bad_file_gets_one_message(read, content, message):
    with pytest.raises(bd.DataError, match=message):
        read(content)


def test_a_package_as_a_mac_packs_it_again(read):
    files = {f"d/{COUNTS}": CSV.replace(",", ";"), f"__MACOSX/d/._{COUNTS}": "\0", "d/x.ris": ""}
    table = read(zipped(files))
    assert rows(table) == rows(case("paired-tests.csv"))
    assert table.attrs["notes"][0].endswith("not read: 'x.ris'.")


def test_the_limits_hold(read, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MEGABYTE)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2 * limits.MEGABYTE)
    with pytest.raises(bd.DataError, match="unpacks to 3 MB, but the limit is 2 MB"):
        read(zipped({COUNTS: CSV, "other": bytes(3 * limits.MEGABYTE)}))
    with pytest.raises(bd.DataError, match="over the limit of 1 MB"):
        read(zipped({COUNTS: CSV + "\n" * limits.MEGABYTE}))
    monkeypatch.setattr(limits, "ROWS", 20)
    with pytest.raises(bd.DataError, match="limits are 20 elements"):
        read(REVIEW)


@pytest.mark.parametrize("content", [REVIEW.encode(), PACKAGE], ids=["review", "package"])
def test_a_damaged_file_gives_a_table_or_a_message(read, content):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(200):
        raw, at = bytearray(content), rng.integers(4, len(content))
        raw[at : at + rng.integers(3)] = rng.bytes(rng.integers(3))
        try:
            table = read(bytes(raw))
        except bd.DataError:
            refused += 1
        else:
            # A zip has a checksum, so what is read from it is right.
            assert content != PACKAGE or rows(table) == rows(case("paired-tests.csv"))
    assert 0 < refused < 200


@pytest.mark.parametrize(
    ("name", "ending"), [("Müller", "\n"), ("Pérez", "\r\n"), ("Sjögren", "\r")]
)
def test_mac_roman_is_read_and_said(read, name, ending):
    text = f"study,TP{ending}Ames,1{ending}{name},2{ending}"
    table = read(text.encode("mac_roman"))
    assert table["study"].tolist() == ["Ames", name]
    assert f"(mac_roman). If line 3 does not say '{name}'" in table.attrs["notes"][0]
    assert read(text.encode("cp1252"))["study"].tolist() == ["Ames", name]


def test_text_that_may_be_either_is_read_as_windows_and_names_the_other(read):
    table = read("study,TP\nO\u2019Neil,1\n".encode("cp1252"))
    assert table["study"].tolist() == ["O\u2019Neil"]
    assert "encoding='mac_roman'" in table.attrs["notes"][0]
