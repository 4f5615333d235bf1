"""Tables in a Word document: ruled as journals rule them, and no wider than the page."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from docx.shared import Inches

from ...numerics.types import Array
from ..style import inches
from .blocks import Cell
from .word_text import add_text, element, printable

# Type sizes in points, by the word that ends their styles' names.
SIZES = {"Large": 9.5, "Medium": 8.0, "Small": 7.0}
# Text is measured in Matplotlib's font, which is wider than Arial.
_ARIAL = 0.91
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
    size: str = "Medium",
) -> None:
    """One that is wider than ``room`` is set small.

    If that is not enough it comes in parts, each with the ``labels`` first columns.
    """
    if not headings:
        return
    # A space lets these long headings of short numbers take two lines.
    headings = [re.sub(r"_(lower|upper)$", r" \1", heading) for heading in headings]
    headings = [re.sub(r"^([a-z_]+)\[(?=.{12})", r"\1 [", heading) for heading in headings]
    columns = [[row[j] for row in rows] for j in range(len(headings))]
    needs = np.transpose([_widths(*each) for each in zip(headings, columns, strict=True)])
    if (needs[0] * SIZES[size] / SIZES["Medium"] + _MARGINS).sum() > room:
        size = "Small"
    least, most = needs * SIZES[size] / SIZES["Medium"] + _MARGINS
    styles = []
    for is_number, cells in zip(numeric, columns, strict=True):
        # An estimate over its interval is set as a number is.
        right = is_number or any("\n(" in cell.text for cell in cells)
        styles.append(f"Table{'Number' if right else 'Text'}{size}")
    lines = [list(map(Cell, headings)), *rows]
    for part, kept in enumerate(_parts(least, labels, room)):
        if part:
            note = document.add_paragraph("Continued.", "Table Text Medium")
            note.paragraph_format.keep_with_next = True
        widths = _shared(least[kept], most[kept], room)
        shown = [[line[j] for j in kept] for line in lines]
        _add_part(document, shown, [styles[j] for j in kept], widths)
        # Word joins two tables that no paragraph parts.
        document.add_paragraph(style="Table Text Small")


def _widths(heading: str, cells: Sequence[Cell]) -> tuple[float, float]:
    """In medium type, the least width at which no number or word breaks, and no line either."""
    size, heading = _ARIAL * SIZES["Medium"], printable(heading)
    texts = [printable(text) for cell in cells for text in cell]
    whole = inches(texts, size)
    word = max(inches(heading.split(), size, bold=True), inches(" ".join(texts).split(), size))
    least = max(min(word, _LONGEST_WORD), min(whole, _NARROWEST_TEXT))
    return least, max(least, whole, inches([heading], size, bold=True))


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


def _add_part(document: Any, lines: list[list[Cell]], styles: list[str], widths: Array) -> None:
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
        for cell, (text, key), style in zip(row.cells, line, styles, strict=True):
            (paragraph,) = cell.paragraphs
            paragraph._p.style = style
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
