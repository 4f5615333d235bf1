"""One self-contained HTML page, from blocks of plain text, figures and tables.

The template escapes all text, and the page may load nothing and run nothing.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from os import PathLike
from typing import Any, Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from .._files import replacing
from .formatting import cells
from .style import rendered


@dataclass(frozen=True)
class Paragraph:
    text: str
    # Set apart, to be copied.
    quoted: bool = False


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    numbered: bool = False


@dataclass(frozen=True)
class Notice:
    tone: Literal["good", "caution", "bad"]
    title: str
    items: Sequence[str] = ()


@dataclass(frozen=True)
class Cards:
    """Headline results, each as its name, its value and a line beneath."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Picture:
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
    def pixels(self) -> tuple[int, int]:
        width, height = self.figure.get_size_inches()
        return round(96 * width), round(96 * height)


@dataclass(frozen=True)
class Grid:
    table: pd.DataFrame
    caption: str

    @property
    def cells(self) -> tuple[list[str], list[list[str]], list[bool], int]:
        return cells(self.table)


Block = Paragraph | Heading | Bullets | Notice | Cards | Picture | Grid


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def write_page(
    path: str | PathLike[str],
    title: str,
    sections: Sequence[Section],
    subtitle: str = "",
    banner: Notice | None = None,
) -> None:
    """``banner`` comes before all else. A failure leaves any old file whole."""
    shown = [section for section in sections if section.blocks]
    text = _template().render(title=title, subtitle=subtitle, banner=banner, sections=shown)
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


@cache
def _template() -> Any:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesdiag.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")
