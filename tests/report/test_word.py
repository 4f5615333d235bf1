"""Reports and tables for Word, and figures for journals."""

import io
import re
import shutil
import subprocess
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.report.formats.opaque import opaque
from bayesdiag.report.style import rendered

from ..tables_for_tests import QUIET, ROOT
from .pages import LABELS, LONG, Page, assert_prints, limits

SAVED = ROOT / "tests" / "saved"
AWKWARD = [
    *LABELS,
    "</w:t></w:r>&amp;",
    '{ INCLUDETEXT "other.docx" }',
    "מחקר שני 2019 دراسة",
    LONG * 4,
    "x" * 300,
]
SPELT_OUT = {"\x13 DATE \x14\x15": r"\x13 DATE \x14\x15", "a\x00\u202eb": r"a\x00\u202eb"}


def rows_of(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def captions_of(document):
    """With their numbers, which python-docx leaves out of a paragraph's text as they are fields."""
    captions = (p for p in document.paragraphs if p.style.name == "Caption")
    return ["".join(p._p.xpath(".//w:t/text()")) for p in captions]


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder, fit = tmp_path_factory.mktemp("word"), bd.load(SAVED / "format2-mle.nc")
    for name in ("report.docx", "report.html"):
        fit.report(folder / name, title="<b>Eyes</b> & \x01")
    return fit, docx.Document(folder / "report.docx"), Page(folder / "report.html")


def test_the_document_says_what_the_page_says(both):
    fit, document, page = both
    title, *paragraphs = document.paragraphs
    assert title.text == document.core_properties.title == r"<b>Eyes</b> & \x01"
    texts = [p.text for p in paragraphs if p.style.name != "Caption" and p.text != "Continued."]
    for text in [*texts, *captions_of(document)]:
        assert " ".join(text.split()) in page.text
    headings = [p.text for p in paragraphs if p.style.name == "Heading 1"]
    assert (headings[0], *headings[-2:]) == ("The answer", "Methods", "To repeat it")
    numbered = re.findall(r"(?:Table|Figure) \d+\.", page.text)
    assert [caption[: caption.index(".") + 1] for caption in captions_of(document)] == numbered
    summary = next(rows for rows in map(rows_of, document.tables) if "se" in rows[0])
    row = next(row for row in summary if row[0].endswith("\nlr_positive"))
    assert row[0].startswith("Likelihood ratio of a positive result")
    assert_prints(" ".join([row[1], *row[3:5]]), limits(fit, "lr_positive"))


def test_tables_and_figures_are_words_own(both):
    _, document, page = both
    section = document.sections[0]
    room = section.page_width - section.left_margin - section.right_margin
    for table in document.tables:
        assert table._tbl.xpath("w:tr[1]/w:trPr/w:tblHeader")
        assert sum(column.width for column in table.columns) <= 1.001 * room
    fields = document.element.xpath("//w:fldSimple/@w:instr")
    assert set(fields) == {r"SEQ Table \* ARABIC", r"SEQ Figure \* ARABIC"}
    assert len(document.inline_shapes) == len(page.images) > 3
    for shape in document.inline_shapes:
        assert shape._inline.docPr.get("descr") in page.text
        (link,) = shape._inline.xpath(".//a:blip/@r:embed")
        assert document.part.related_parts[link].image.px_width / shape.width.inches >= 299.5
        assert shape.width <= room


@pytest.fixture
def awkward(tmp_path):
    labels = [*AWKWARD, *SPELT_OUT]
    table = pd.DataFrame({name: np.arange(len(labels)) for name in ["n", *SPELT_OUT]}, labels)
    bd.export({AWKWARD[6]: table}, tmp_path / "labels.docx")
    return tmp_path / "labels.docx"


def test_labels_stay_text(awkward):
    document = docx.Document(awkward)
    heading, *rows = rows_of(document.tables[0])
    assert [row[0] for row in rows] == [*AWKWARD, *SPELT_OUT.values()]
    assert heading[2:] == list(SPELT_OUT.values())
    assert captions_of(document) == [f"Table 1. {AWKWARD[6]}"]
    assert document.element.xpath("//w:fldSimple/@w:instr") == [r"SEQ Table \* ARABIC"]
    assert document.element.xpath("//w:r[w:rPr/w:rtl]/w:t/text()") == ["מחקר שני", "دراسة"]
    with zipfile.ZipFile(awkward) as parts:
        assert not any(b'TargetMode="External"' in parts.read(name) for name in parts.namelist())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not on PATH")
def test_libreoffice_reads_the_labels_as_text(awkward):
    profile = f"-env:UserInstallation={(awkward.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "txt:Text (encoded):UTF8"]
    subprocess.run([*command, awkward.name], cwd=awkward.parent, check=True, timeout=200)
    text = awkward.with_suffix(".txt").read_text("utf-8")
    assert [label for label in [*AWKWARD, *SPELT_OUT.values()] if label not in text] == []


def test_a_wide_table_comes_in_parts_that_lose_no_column(tmp_path):
    table = pd.DataFrame(np.arange(80).reshape(2, 40) + 1000, ["a", "b"]).add_prefix("column")
    bd.export(table, tmp_path / "wide.docx")
    parts = list(map(rows_of, docx.Document(tmp_path / "wide.docx").tables))
    assert len(parts) > 1
    assert all([row[0] for row in part] == ["", "a", "b"] for part in parts)
    assert [int(cell) for part in parts for cell in part[2][1:]] == table.loc["b"].tolist()


@pytest.mark.slow
def test_every_command_writes_for_word(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAVED / "format2-mle.nc", "fit.nc")
    asked = ["report", "fit.nc", "--output", "r.docx", "--tables"]
    assert main([*asked, "r.docx"]) == 2
    assert "would both be r.docx" in capsys.readouterr().err
    assert main([*asked, "t.docx", "--figures", "figures", "--format", "eps"]) == 0
    assert captions_of(docx.Document("t.docx"))[0].startswith("Table 1. Every parameter")
    figures = [path.read_bytes()[:23] for path in (tmp_path / "figures").iterdir()]
    assert figures == [b"%!PS-Adobe-3.0 EPSF-3.0"] * len(docx.Document("r.docx").inline_shapes)
    here = {"fits": "crude", "replicates": 5, "seed": 1, "cores": 1, **QUIET}
    bd.simulation_study("paired", {"beta": [-1, 2], "rho": 0}, **here).report("study.docx")
    assert docx.Document("study.docx").tables


def translucent():
    figure = Figure((2, 2))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
    ax.plot([0, 1], [0.3, 0.3], color="black", lw=4, zorder=1)
    ax.plot([0, 1], [0.9, 0.9], color="green", lw=6, alpha=0.4)
    ax.fill_between([0.1, 0.6], 0.1, 0.7, color="red", alpha=0.2, lw=0, zorder=3)
    ax.axvspan(0.4, 0.8, ymax=0.8, color="blue", alpha=0.3, lw=0, zorder=3)
    ax.scatter([0.92], [0.5], 100, facecolor=(1, 0.5, 0, 0.5), edgecolor="black")
    return figure


def pixels(figure):
    return np.asarray(Image.open(io.BytesIO(rendered(figure, "png", 50))).convert("RGB"), float)


def test_without_transparency_a_figure_looks_the_same(tmp_path, caplog):
    figure = translucent()
    before = pixels(figure)
    with opaque(figure):
        flat = pixels(figure)
    # Each band, their crossing, the faint line and the mark, as (row, column).
    for place in [(50, 20), (50, 70), (50, 50), (10, 20), (50, 92)]:
        assert before[place].min() < 220
        np.testing.assert_allclose(flat[place], before[place], atol=2)
    assert flat[70, 50].max() < 10, "The bands must not hide the line beneath them."
    bd.export(figure, tmp_path / "figure.eps")
    assert "transparency" not in caplog.text
    np.testing.assert_array_equal(pixels(figure), before)


def test_a_tiff_is_what_journals_ask_for(tmp_path):
    bd.export(translucent(), tmp_path / "figure.tif")
    with Image.open(tmp_path / "figure.tif") as image:
        assert (image.mode, image.size, image.info["dpi"]) == ("RGB", (1200, 1200), (600, 600))
        assert image.info["compression"] == "tiff_lzw"
        assert image.getpixel((240, 600)) == (255, 204, 204)
    with pytest.raises(bd.DataError, match=r"End it in '\.svg'"):
        bd.export(translucent(), tmp_path / "figure.docx")
