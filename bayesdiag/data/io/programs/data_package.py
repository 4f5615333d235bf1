"""A Cochrane review's data package: a zip archive, with the counts in one of its CSV files."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import pandas as pd

from ....errors import DataError, listed
from ... import columns, limits
from ..isolated import unreadable

_COUNTS = "study-test-data.csv"
_DAMAGED = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)


def counts_file(raw: bytes, path: Path) -> tuple[bytes, str, list[str]] | None:
    """The content and name of the file of counts, and notes; None if this may be a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except _DAMAGED as error:
        what = "a data package" if b".csv" in raw or path.suffix == ".zip" else "a workbook"
        raise unreadable(path, what, str(error)) from None
    limits.check_unpacked(path, sum(part.file_size for part in archive.infolist()))
    names = {part: PurePosixPath(part.filename).name for part in archive.infolist()}
    # macOS adds a hidden file beside each that it packs.
    names = {p: name for p, name in names.items() if not (p.is_dir() or name.startswith("."))}
    if {"[content_types].xml", "content.xml", "workbook.xml"} & set(map(str.lower, names.values())):
        return None
    parts = [part for part, name in names.items() if name.lower().endswith(_COUNTS)]
    if len(parts) != 1:
        raise DataError(
            f"{path} is a zip archive of {listed(names.values()) or 'no files'}, but a Cochrane "
            f"data package has one file whose name ends in {_COUNTS}. Unpack it, and give the "
            "table itself."
        )
    name = names.pop(part := parts[0])
    # zipfile unpacks other methods whole, whatever size the archive states.
    usual = part.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if part.file_size > limits.FILE_BYTES or not usual:
        raise DataError(
            f"{name} in {path} is over the limit of {limits.FILE_BYTES // limits.MEGABYTE} MB, or "
            "is packed in an unusual way. Unpack it, and keep only what the analysis needs."
        )
    try:
        with archive.open(part) as file:
            content = file.read(part.file_size + 1)
    except _DAMAGED as error:
        raise unreadable(path, "a data package", str(error)) from None
    others = f" Its other files are not read: {listed(names.values(), 4)}." if names else ""
    return content, name, [f"Read {name!r} from the data package.{others}"]


def with_usual_names(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns study and test, as a RevMan file gives them. A test's name is text."""
    usual = {name: name.lower() for name in ("Study", "Test") if name.lower() not in table}
    table = table.rename(columns=usual)
    if "test" in table:
        table["test"] = table["test"].map(columns.text, na_action="ignore")
    return table
