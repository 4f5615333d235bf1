"""A report as a Word document, in Word's own styles, so that a manuscript can take its parts.

Users' text goes only into text runs, and never into a field's code.
"""

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor

from ..style import rendered
from . import blocks
from .word_tables import SIZES, add_table
from .word_text import add_field, add_text, element, printable

# In inches: what the margins leave of A4, which also fits US letter. A figure leaves room below.
_WIDTH, _TALLEST_FIGURE = 6.69, 8.2
_FONT = "Arial"
_INK, _GREY, _BLUE = "222222", "555555", "005A8E"
# For each style of paragraph: its size, the space before and after it, in points, and its colour.
_STYLES: dict[str, tuple[float, int, int, str]] = {
    "Normal": (10, 0, 6, _INK),
    "Title": (20, 0, 4, _INK),
    "Subtitle": (10, 0, 8, _GREY),
    "Heading 1": (14, 16, 6, _BLUE),
    "Heading 2": (11, 12, 4, _INK),
    "Caption": (9, 10, 4, _INK),
    "Figure": (10, 10, 0, _INK),
    **{f"Table Text {name}": (size, 1, 1, _INK) for name, size in SIZES.items()},
    **{f"Table Number {name}": (size, 1, 1, _INK) for name, size in SIZES.items()},
    "Listing": (8.5, 0, 6, _INK),
    "Footer": (8, 0, 0, _GREY),
}
# The colours of a box's rule and of its ground.
_BOXES = {
    "Notice Good": ("009E73", "EBF8F4"),
    "Notice Caution": ("E69F00", "FDF6E6"),
    "Notice Bad": ("B34700", "FCECE0"),
    "Quoted": ("CCCCCC", "F5F5F5"),
    "Listing": ("CCCCCC", "F5F5F5"),
}


def as_document(
    title: str, sections: Sequence[blocks.Section], subtitle: str, banner: blocks.Notice | None
) -> bytes:
    writer = _Writer(title)
    for text, style in ((title, "Title"), (subtitle, "Subtitle")):
        if text:
            writer.paragraph(text, style)
    if banner:
        writer.add(banner)
    for section in sections:
        if section.title:
            writer.paragraph(section.title, "Heading 1")
        for block in section.blocks:
            writer.add(block)
    buffer = io.BytesIO()
    writer.document.save(buffer)
    return buffer.getvalue()


class _Writer:
    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self.counts = {"Figure": 0, "Table": 0}
        _set_styles(self.document.styles)
        page = self.document.sections[0]
        page.page_width, page.page_height = Mm(210), Mm(297)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
        page.footer.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
        add_field(page.footer.paragraphs[0], "PAGE", "1")
        about = self.document.core_properties
        about.title, about.author, about.comments = printable(title)[:255], "", ""
        about.created = about.modified = datetime.now(UTC)
        # The library's template is of Word 2010, and would open in "compatibility mode".
        for mode in self.document.settings.element.xpath("//*[@w:name='compatibilityMode']"):
            mode.set(qn("w:val"), "15")

    def paragraph(self, text: str, style: str = "Normal", bold: bool = False) -> Any:
        paragraph = self.document.add_paragraph(style=style)
        add_text(paragraph, text, "Strong" if bold else None)
        return paragraph

    def add(self, block: blocks.Block) -> None:
        match block:
            case blocks.Paragraph(text, quoted):
                self.paragraph(text, "Quoted" if quoted else "Normal")
            case blocks.Heading(text):
                self.paragraph(text, "Heading 2")
            case blocks.Bullets(items):
                for item in items:
                    self.paragraph(item, "List Bullet")
            case blocks.Listing(text):
                self.paragraph(text, "Listing").paragraph_format.keep_together = True
            case blocks.Notice(tone, title, items):
                self.paragraph(title, f"Notice {tone.capitalize()}", bold=True)
                for item in items:
                    self.paragraph(item, f"Notice {tone.capitalize()}")
            case blocks.Cards(items):
                self._cards(items)
            case blocks.Picture():
                self._picture(block)
            case blocks.Folded(title, pictures):
                self.paragraph(title, "Heading 2")
                for picture in pictures:
                    self._picture(picture)
            case blocks.Grid():
                self._caption("Table", block.caption).paragraph_format.keep_with_next = True
                add_table(self.document, *block.as_text(), _WIDTH)

    def _caption(self, kind: str, text: str) -> Any:
        """Numbered by a field, so that Word can refer to it, and renumber it in a manuscript."""
        self.counts[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "Caption", bold=True)
        add_field(paragraph, rf"SEQ {kind} \* ARABIC", str(self.counts[kind]), "Strong")
        add_text(paragraph, ".", "Strong")
        add_text(paragraph, f" {text}")
        return paragraph

    def _cards(self, cards: Sequence[blocks.Card]) -> None:
        count = 4 if any(card.finding for card in cards) else 3
        rows = [[blocks.Cell(text) for text in card[:count]] for card in cards]
        headings = ["Result", "Estimate", "Interval", "Finding"][:count]
        numeric = [heading == "Estimate" for heading in headings]
        add_table(self.document, headings, rows, numeric, 1, _WIDTH, "Large")

    def _picture(self, picture: blocks.Picture) -> None:
        width, height = picture.figure.get_size_inches()
        width *= min(1, _WIDTH / width, _TALLEST_FIGURE / height)
        image = io.BytesIO(rendered(picture.figure, "png"))
        run = self.paragraph("", "Figure").add_run()
        run.add_picture(image, Inches(width))
        # python-docx has no name for alternative text.
        (about,) = run.element.xpath(".//wp:docPr")
        about.set("descr", printable(picture.caption))
        self._caption("Figure", picture.caption).paragraph_format.space_before = Pt(2)


def _set_styles(styles: Any) -> None:
    for name in [*_STYLES, *_BOXES]:
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    # First, as the format wants borders and shading ahead of spacing.
    for name, (rule, ground) in _BOXES.items():
        border = element("pBdr")
        border.append(element("left", val="single", sz="24", space="6", color=rule))
        shading = element("shd", val="clear", color="auto", fill=ground)
        styles[name].element.get_or_add_pPr().extend([border, shading])
        styles[name].paragraph_format.left_indent = Pt(9)
    for name, (size, before, after, colour) in _STYLES.items():
        style = styles[name]
        # The template's theme would override the font.
        style.element.get_or_add_rPr().clear()
        style.font.name = "Courier New" if name == "Listing" else _FONT
        style.font.size, style.font.color.rgb = Pt(size), RGBColor.from_string(colour)
        style.font.bold = name.startswith(("Title", "Heading")) or None
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing = 1.1 if name == "Normal" else 1.0
    styles["Figure"].paragraph_format.keep_with_next = True
    styles["Caption"].paragraph_format.keep_together = True
    for name in SIZES:
        styles[f"Table Number {name}"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    key = styles.add_style("Row Key", WD_STYLE_TYPE.CHARACTER).font
    key.size, key.color.rgb = Pt(7), RGBColor.from_string(_GREY)
