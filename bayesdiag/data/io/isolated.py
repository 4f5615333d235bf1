"""Run the readers of binary files in a process of their own.

They are compiled code. A damaged file, or one stray cell in a sheet's far corner, can make them
take all the memory and abort, which would end the user's session.
"""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...errors import DataError
from .grid import shortened


def require(library: str, path: Path) -> None:
    if find_spec(library) is None:
        package = library.replace("_", "-")
        raise DataError(f"Reading {path} needs {package}. Run: pip install {package}")


def unreadable(path: Path, what: str, reason: str) -> DataError:
    return DataError(
        f"Cannot read {path} as {what} ({shortened(reason)}). It may be damaged, cut short or "
        "locked with a password. Open it, and save it again or as CSV."
    )


def unpack(task: str, path: Path, what: str, *arguments: Any) -> dict[str, Any]:
    """What a function of ``_unpack.py`` returns."""
    done = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("_unpack.py"))],
        input=pickle.dumps((list(map(str, sys.path)), task, (str(path), *arguments))),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
    )
    if done.returncode == 0:
        # This comes from our own script, and holds only text, numbers and dates.
        return pickle.loads(done.stdout)
    said = done.stderr.decode(errors="replace").strip()
    if any(words in said for words in ("MemoryError", "memory allocation", "Cell limit")):
        raise DataError(
            f"{path} spans more cells than the limit allows, or is damaged. Clear any stray cell "
            "far from the table, or save the table alone as CSV."
        )
    raise unreadable(path, what, said.rpartition("\n")[2].split(": ", 1)[-1] or "the reader failed")
