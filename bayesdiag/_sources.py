"""A digest of all the package's source that one of its modules can reach through imports."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent
# Quicker than parsing each file, and a test holds it to a real parser.
_IMPORT = re.compile(rb"(?m)^[ \t]*from (\.+)([\w.]*) import (\([^)]*\)|.*)")


def _stamp(path: str | Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _stamps(folder: str) -> dict[str, tuple[int, int] | None]:
    stamps: dict[str, tuple[int, int] | None] = {}
    for place, inner, names in os.walk(folder):
        inner[:] = [name for name in inner if name not in ("__pycache__", "_examples")]
        paths = [f"{place}{os.sep}{name}" for name in names if name.endswith(".py")]
        stamps |= {path: _stamp(path) for path in paths}
    return stamps


# Taken before any other module is imported.
_AT_IMPORT = _stamps(str(_ROOT))


def source_digest(module: str) -> str | None:
    """None for a module that is not the package's, or whose files changed since its import.

    After an upgrade under a running program, the files no longer describe the code in memory.
    """
    package, *parts = module.split(".")
    if package != __package__ or (start := _file(_ROOT.joinpath(*parts))) is None:
        return None
    try:
        paths = reached(start)
    except OSError:
        return None
    if any(_stamp(path) != _AT_IMPORT[str(path)] for path in paths):
        return None
    return hashlib.sha256(b"".join(_read(path)[0] for path in paths)).hexdigest()


@cache
def reached(start: Path) -> list[Path]:
    """The file and all that it imports, however indirectly, and in functions too."""
    paths = [start]
    for path in paths:
        paths += [other for other in _read(path)[1] if other not in paths]
    return paths


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """The file's own digest, and the files that it imports."""
    text, imported = path.read_bytes(), []
    for dots, module, names in _IMPORT.findall(text):
        source = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        # A name is a module of that package, or else something in the module itself.
        words = re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names.decode()))
        imported += [_file(source / word) or _file(source) for word in words]
    return hashlib.sha256(text).digest(), list(dict.fromkeys(filter(None, imported)))


def _file(module: Path) -> Path | None:
    candidates = module / "__init__.py", module.with_name(f"{module.name}.py")
    return next((path for path in candidates if str(path) in _AT_IMPORT), None)
