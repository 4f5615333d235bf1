"""One self-contained HTML page.

The template escapes all text, and the page may load nothing and run nothing.
"""

import base64
from collections.abc import Sequence

import jinja2
from matplotlib.figure import Figure

from ..style import rendered
from .blocks import Notice, Section


def _address(figure: Figure) -> str:
    # Readers' machines may lack Matplotlib's font; the usual ones are narrower, and so fit.
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("bayesdiag.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters |= {
    "kind": lambda block: type(block).__name__,
    "address": _address,
    "pixels": lambda figure: [round(96 * inches) for inches in figure.get_size_inches()],
}


def as_page(title: str, sections: Sequence[Section], subtitle: str, banner: Notice | None) -> bytes:
    page = _TEMPLATES.get_template("page.html")
    text = page.render(title=title, subtitle=subtitle, banner=banner, sections=sections)
    return text.encode(errors="backslashreplace")
