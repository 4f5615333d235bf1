"""Read a file of a bounded size, and write one whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from .errors import DataError, suggestion

_unfinished: set[Path] = set()


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe does not know its size.
            size = os.fstat(file.fileno()).st_size
            raw = b"" if size > max_bytes else file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {path}: {reason}.{near(path)} Check the path.") from None
    if max(size, len(raw)) > max_bytes:
        raise DataError(
            f"{path} is larger than the limit of {max_bytes // 10**6} MB. Check that it is the "
            "right file, and keep only what the analysis needs."
        )
    return raw


def near(path: Path) -> str:
    """For a file that does not exist, offer one with a similar name."""
    with suppress(OSError, ValueError):
        if not path.exists():
            return suggestion(path.name, (other.name for other in path.parent.iterdir()))
    return ""


def check_writable(path: Path) -> None:
    with suppress(OSError):
        usable = not path.is_dir() and path.parent.is_dir() and os.access(path.parent, os.W_OK)
        if usable and "\0" not in str(path):
            return
    raise DataError(f"Cannot write {path}. Name a file in a folder that exists and is writable.")


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a neighbouring path to write to, which takes the file's place if all goes well."""
    path = Path(path).expanduser().resolve()
    check_writable(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    _unfinished.add(partial)
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
        _unfinished.discard(partial)


def remove_unfinished() -> None:
    """For a process that must end without unwinding."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()


def check_page(path: str | PathLike[str]) -> None:
    # A slip of the keyboard must not put a page in place of a fit or a table.
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"A report's name must end in .html, which {path} does not.")
    check_writable(Path(path).expanduser().resolve())
