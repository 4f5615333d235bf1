"""Write a report or a figure in the form that its file's name asks for."""

import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from ..._files import write_whole
from ...errors import DataError, listed
from ..style import rendered
from . import FIGURE_FORMATS
from .blocks import Notice, Section
from .opaque import opaque

# What journals ask of figures that mix lines, text and tints.
_TIFF_DPI = 600


def write_page(
    path: str | PathLike[str],
    title: str,
    sections: Sequence[Section],
    subtitle: str = "",
    banner: Notice | None = None,
) -> None:
    """``banner`` comes before all else. A failure leaves any old file whole."""
    shown = [section for section in sections if section.blocks]
    if Path(path).suffix.lower() == ".docx":
        from .word import as_document

        write_whole(path, as_document(title, shown, subtitle, banner))
    else:
        from .html import as_page

        write_whole(path, as_page(title, shown, subtitle, banner))


def write_figure(figure: Figure, path: str | PathLike[str]) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind in ("tif", "tiff"):
        content = _tiff(figure)
    elif kind == "eps":
        with opaque(figure):
            content = rendered(figure, kind)
    elif kind in FIGURE_FORMATS:
        content = rendered(figure, kind)
    else:
        endings = listed(f".{each}" for each in FIGURE_FORMATS)
        raise DataError(f"Cannot tell how to write a figure to {path}. End it in {endings}.")
    write_whole(path, content)


def _tiff(figure: Figure) -> bytes:
    """RGB and compressed. Matplotlib's own has an alpha channel, which journals refuse."""
    from PIL import Image

    image, buffer = Image.open(io.BytesIO(rendered(figure, "tiff", _TIFF_DPI))), io.BytesIO()
    paper = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    paper.save(buffer, "tiff", compression="tiff_lzw", dpi=(_TIFF_DPI, _TIFF_DPI))
    return buffer.getvalue()
