"""Read a file of a bounded size, and write one whole or not at all."""

import errno
import os
import secrets
import stat
import time
from contextlib import suppress
from os import PathLike
from pathlib import Path

from .errors import DataError, suggestion

_unfinished: set[Path] = set()
# Seconds after each try at replacing a file.
_PAUSES = (0.05, 0.2, 0.5, 0.0)


class InUseError(PermissionError):
    """The file could not be replaced, and the message says what to do."""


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


def user_path(path: str | PathLike[str]) -> Path:
    """With ~ as the home folder. A name such as ~draft.nc, which is nobody's home, stays."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def check_writable(path: Path) -> None:
    with suppress(OSError):
        # Only a plain file may be replaced: not a folder, a device or a pipe.
        usable = path.is_file() or not path.exists()
        usable &= path.parent.is_dir() and os.access(path.parent, os.W_OK)
        if usable and "\0" not in str(path):
            return
    raise DataError(f"Cannot write {path}. Name a file in a folder that exists and is writable.")


def write_whole(path: str | PathLike[str], content: bytes | memoryview) -> None:
    """Write beside the file, and then take its place and its mode. An ``OSError`` names ``path``.

    The content comes whole, as libraries that write for themselves can crash on a full disk.
    """
    path = user_path(path).resolve()
    check_writable(path)
    partial = path.with_name(f".bayesdiag-{secrets.token_hex(4)}.part")
    _unfinished.add(partial)
    try:
        old = path.stat() if path.exists() else None
        # Nobody may read it meanwhile who could not read the old one.
        partial.touch(0o600 if old else 0o666, exist_ok=False)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _take_over(partial, old)
        _replace(partial, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            # Windows will not remove a read-only file.
            partial.chmod(0o600)
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def _take_over(partial: Path, old: os.stat_result) -> None:
    """The old file's group and mode, where the file system has such things."""
    with suppress(OSError, AttributeError):
        os.chown(partial, -1, old.st_gid)
    mode = stat.S_IMODE(old.st_mode)
    # What one group was allowed must not pass to another.
    if partial.stat().st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG
    with suppress(OSError):
        partial.chmod(mode)


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    raise InUseError(
        errno.EACCES,
        "it is read-only, or open in another program such as Excel. Close it there, and try again",
    )


def remove_unfinished() -> None:
    """For a process that must end without unwinding."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()
