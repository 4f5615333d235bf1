"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from .errors import DataError


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise DataError(
            f"Cannot write {path}. Name a file in a folder that exists and is writable."
        )


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a neighbouring path to write to, which takes the file's place if all goes well."""
    path = Path(path).expanduser().resolve()
    check_writable(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
