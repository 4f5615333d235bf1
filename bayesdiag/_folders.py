"""Where compiled code is kept, and where the libraries write on a machine with no writable home."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

VARIABLE = "BAYESDIAG_CACHE_DIR"


def _default_folder() -> Path:
    import platformdirs

    # With neither the author nor "Cache" in it, a path on Windows stays well under its limit.
    return Path(platformdirs.user_cache_dir("bayesdiag", appauthor=False, opinion=False))


def cache_folder() -> Path | None:
    """None for an account that has no home at all."""
    if given := os.environ.get(VARIABLE):
        return Path(os.path.expanduser(given)).absolute()  # noqa: PTH111
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(given).absolute() / "bayesdiag"
    try:
        folder = _default_folder()
    except (RuntimeError, KeyError, OSError):
        return None
    return folder if folder.is_absolute() else None


def _may_write(path: Path) -> bool:
    """Whether the folder could be made and written in, without making it."""
    nearest = next((p for p in (path, *path.parents) if os.path.exists(p)), path)  # noqa: PTH110
    return path.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def stand_in_for_home() -> None:
    """PyTensor and ArviZ fail to import, and Matplotlib complains, if they cannot write there.

    Each is given a temporary folder, unless the user has given it one. Workers inherit these.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    if os.name == "nt" or all(_may_write(home / name) for name in (".pytensor", ".cache")):
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    needed = {"XDG_CACHE_HOME", "MPLCONFIGDIR"} - set(os.environ)
    if "compiledir" in flags and not needed:
        return
    try:
        spare = Path(tempfile.mkdtemp(prefix="bayesdiag-"))
    except OSError:
        return
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        # A forked child must not remove what its parent still uses.
        if os.getpid() == owner:
            shutil.rmtree(spare, ignore_errors=True)

    if "XDG_CACHE_HOME" in needed and not _may_write(home / ".cache"):
        # Our own cache must not follow it there, and be lost each time with no word said.
        os.environ.setdefault(VARIABLE, str(cache_folder() or Path(os.devnull)))
        os.environ["XDG_CACHE_HOME"] = str(spare)
    if "MPLCONFIGDIR" in needed and not _may_write(home / ".config"):
        os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")
    if "compiledir" not in flags and not _may_write(home / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={spare / 'pytensor'}".lstrip(",")
