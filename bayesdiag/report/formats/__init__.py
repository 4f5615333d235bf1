"""A report's content as blocks, and the kinds of file that they are written to."""

from os import PathLike
from pathlib import Path

from ..._files import check_writable, user_path
from ...errors import DataError

FIGURE_FORMATS = ("svg", "pdf", "png", "tiff", "eps")


def check_report(path: str | PathLike[str]) -> None:
    # A slip of the keyboard must not put a report in place of a fit or a table.
    if Path(path).suffix.lower() not in (".html", ".htm", ".docx"):
        raise DataError(
            f"A report's name must end in .html, or in .docx for Word, which {path} does not."
        )
    check_writable(user_path(path).resolve())
