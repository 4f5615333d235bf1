"""One self-contained HTML page, from blocks of plain text, figures and tables.

The template escapes all text, and the page may load nothing and run nothing.
"""

import base64
from collections.abc import Sequence
from os import PathLike
from typing import Literal, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from .._files import write_whole
from .formatting import cells
from .style import rendered

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayesdiag.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters |= {"kind": lambda block: type(block).__name__, "cells": cells}


class Paragraph(NamedTuple):
    """One that is ``quoted`` is set apart, to be copied."""

    text: str
    quoted: bool = False


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Notice(NamedTuple):
    tone: Literal["good", "caution", "bad"]
    title: str
    items: Sequence[str] = ()


class Cards(NamedTuple):
    """Headline results, each as its name, its value and a line beneath."""

    items: Sequence[tuple[str, str, str]]


class Picture(NamedTuple):
    """``name`` is the file's name when a reader saves it."""

    figure: Figure
    caption: str
    name: str = "figure"

    @property
    def address(self) -> str:
        # Readers' machines may lack Matplotlib's font; the usual ones are narrower, and so fit.
        svg = rendered(self.figure, "svg")
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    @property
    def pixels(self) -> list[int]:
        return [round(96 * inches) for inches in self.figure.get_size_inches()]


class Grid(NamedTuple):
    table: pd.DataFrame
    caption: str


Block = Paragraph | Heading | Bullets | Notice | Cards | Picture | Grid


class Section(NamedTuple):
    title: str
    blocks: list[Block]


def write_page(
    path: str | PathLike[str],
    title: str,
    sections: Sequence[Section],
    subtitle: str = "",
    banner: Notice | None = None,
) -> None:
    """``banner`` comes before all else. A failure leaves any old file whole."""
    shown = [section for section in sections if section.blocks]
    page = _TEMPLATES.get_template("page.html")
    text = page.render(title=title, subtitle=subtitle, banner=banner, sections=shown)
    write_whole(path, text.encode(errors="backslashreplace"))
