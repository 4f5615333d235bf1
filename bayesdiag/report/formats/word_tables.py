"""Tables in a Word document: ruled as journals rule them, and no wider than the page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from docx.shared import Inches, Pt

from ...numerics.types import Array
from ..style import inches
from .blocks import Cell
from .word_text import add_text, element, printable

# Text is measured in Matplotlib's font, whose figures are 14% wider than Arial's at 8 points.
_SIZE = 7.4
# In inches: a cell's two margins, the longest word kept whole, and what a long text needs to read.
_MARGINS, _LONGEST_WORD, _NARROWEST_TEXT = 0.12, 1.3, 1.7
# A table with no more rows stays on one page.
_SHORT = 15


def add_table(
    document: Any,
    headings: list[str],
    rows: list[list[Cell]],
    numeric: list[bool],
    labels: int,
    room: float,
) -> None:
    """One that is wider than ``room`` comes in parts, each with the ``labels`` first columns."""
    if not headings:
        return
    columns = [[row[j] for row in rows] for j in range(len(headings))]
    least, most = np.transpose([_widths(*each) for each in zip(headings, columns, strict=True)])
    # An estimate over its interval is set as a number is.
    right = [
        n or any("\n(" in c.text for c in each) for n, each in zip(numeric, columns, strict=True)
    ]
    lines = [list(map(Cell, headings)), *rows]
    for part, kept in enumerate(_parts(least, labels, room)):
        if part:
            document.add_paragraph(
                "Continued.", "Table Text"
            ).paragraph_format.keep_with_next = True
        shown = [[line[j] for j in kept] for line in lines]
        _add_part(document, shown, [right[j] for j in kept], _shared(least[kept], most[kept], room))
        # Word joins two tables that no paragraph parts.
        document.add_paragraph(style="Table Text").paragraph_format.space_after = Pt(0)


def _widths(heading: str, cells: Sequence[Cell]) -> tuple[float, float]:
    """The least width of a column in which no number or word breaks, and that of no break at all."""
    texts = [printable(text) for cell in cells for text in cell]
    whole, heading = inches(texts, _SIZE), printable(heading)
    word = max(inches(heading.split(), _SIZE, bold=True), inches(" ".join(texts).split(), _SIZE))
    least = max(min(word, _LONGEST_WORD), min(whole, _NARROWEST_TEXT))
    return least + _MARGINS, max(least, whole, inches([heading], _SIZE, bold=True)) + _MARGINS


def _parts(least: Array, labels: int, room: float) -> list[list[int]]:
    """The fewest groups of columns that fit, and as even as they can be."""
    others = np.arange(labels, len(least))
    for count in range(1, max(len(others), 1) + 1):
        parts = [[*range(labels), *each] for each in np.array_split(others, count)]
        if all(least[part].sum() <= room for part in parts):
            break
    return parts


def _shared(least: Array, most: Array, room: float) -> Array:
    """Each column has its least width, and the same share of what more it could use."""
    if most.sum() <= room:
        return most * min(1.2, room / most.sum())
    if least.sum() >= room:
        return least * room / least.sum()
    return least + (most - least) * (room - least.sum()) / (most - least).sum()


def _add_part(document: Any, lines: list[list[Cell]], right: list[bool], widths: Array) -> None:
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)
    margins = element("tblCellMar")
    margins.extend(element(side, w="70", type="dxa") for side in ("left", "right"))
    # The format fixes the order of a table's properties.
    (layout,) = table._tbl.xpath("w:tblPr/w:tblLayout")
    layout.addprevious(_rules("tblBorders", top=8, bottom=8))
    layout.addnext(margins)
    for i, line in enumerate(lines):
        row = table.add_row()
        marks = row._tr.get_or_add_trPr()
        marks.extend(map(element, ["cantSplit"] if i else ["cantSplit", "tblHeader"]))
        for cell, (text, key), is_number in zip(row.cells, line, right, strict=True):
            (paragraph,) = cell.paragraphs
            paragraph._p.style = "TableNumber" if is_number else "TableText"
            add_text(paragraph, text, None if i else "Strong")
            if key:
                add_text(paragraph, f"\n{key}", "RowKey")
            if not i or i + 1 < len(lines) <= _SHORT:
                paragraph.paragraph_format.keep_with_next = True
            if not i:
                foot = element("vAlign", val="bottom")
                cell._tc.get_or_add_tcPr().extend([_rules("tcBorders", bottom=4), foot])


def _rules(tag: str, **eighths: int) -> Any:
    """Lines on those sides, each so many eighths of a point thick."""
    rules = element(tag)
    for side, size in eighths.items():
        rules.append(element(side, val="single", sz=str(size), space="0", color="222222"))
    return rules
