"""The one owner of machine code on disk.

An *entry* is a file that holds one function, compiled for one signature. Its name is a digest of
all that the code depends on, so no name is ever used for other code, and there is no index to fall
out of step. It starts with a digest of its own content, so a damaged one is never run. Whatever
fails here is a miss, and costs only time.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ..._files import write_whole
from ..._folders import VARIABLE, cache_folder
from .linking import Library, assembled_once

# It gives words that differ whenever the function does, or None if nothing may be kept.
Key = Callable[[], str | None]
# Entries go when they have not been used for this long, and the least used go to fit this size.
MAX_DAYS, MAX_BYTES = 60, 10**9
# The folder may be one that holds other things too.
_OURS = re.compile(r"[0-9a-f]{32}\.bin|\.bayesdiag-[0-9a-f]{8}\.part")
_DAY, _DIGEST = 86_400, hashlib.sha256().digest_size
# Workers inherit this, and so stay quiet once their parent has spoken.
_SAID = "_BAYESDIAG_SAID_NO_CACHE"


class Cache(NullCache):
    """What Numba asks for a function's machine code. A ``callee`` has only intermediate code."""

    def __init__(self, key: Key, callee: bool = False) -> None:
        self.key, self.callee = key, callee

    def _name(self, signature: Any, codegen: Any) -> str | None:
        if (key := self.key()) is None:
            return None
        versions = [each.__version__ for each in (numba, llvmlite, np, scipy)]
        settings = [numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.USING_SVML]
        processor = codegen.magic_tuple()
        whole = repr(
            (key, self.callee, repr(signature), processor, versions, settings, sys.version)
        )
        return f"{hashlib.sha256(whole.encode()).hexdigest()[:32]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig, target_context.codegen())
        if name is not None and (content := read(name)) is not None:
            with suppress(Exception), assembled_once():
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if isinstance(cres.library, Library):
            cres.library.callee = self.callee
            if not self.callee:
                cres.library.assemble()
        # Such code holds addresses in this process.
        if cres.library.has_dynamic_globals or cres.lifted:
            return
        if (name := self._name(sig, cres.codegen)) is not None:
            with suppress(Exception):
                write(name, serialize.dumps(cres._reduce()))


def keep(dispatcher: Any, key: Key, callee: bool = False) -> Any:
    """Keep a Numba function's code here. Numba's own cache reuses a file's name for other code."""
    dispatcher._cache = Cache(key, callee)
    dispatcher.compile = assembled_once()(dispatcher.compile)
    return dispatcher


def read(name: str) -> bytes | None:
    """An entry's content, if it is whole. A folder that cannot be written is still read."""
    if (folder := cache_folder()) is None:
        return None
    try:
        raw = (folder / name).read_bytes()
    except OSError:
        return None
    if raw[:_DIGEST] != _digest(name, raw[_DIGEST:]):
        return None
    with suppress(OSError):
        os.utime(folder / name)
    return raw[_DIGEST:]


def write(name: str, content: bytes) -> None:
    if (folder := cache_folder()) is None:
        _say_once("This account has no home folder")
        return
    try:
        _prepare(folder)
        write_whole(folder / name, _digest(name, content) + content)
    except (OSError, ValueError) as error:
        _say_once(f"Cannot write in {folder} ({getattr(error, 'strerror', None) or 'no access'})")


def size(folder: Path) -> int:
    """The bytes that its entries take."""
    total = 0
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            with suppress(OSError):
                total += path.stat().st_size
    return total


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _prepare(folder: Path) -> None:
    # Whoever can write here can run code as this user.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _clear_once(folder)


@cache
def _clear_once(folder: Path) -> None:
    with suppress(OSError):
        clear_old(folder)


def clear_old(folder: Path) -> None:
    entries = []
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            # Another process may be clearing too.
            with suppress(OSError):
                entries.append(((status := path.stat()).st_mtime, status.st_size, path))
    total = 0
    for used, size, path in sorted(entries, reverse=True):
        total += size
        days = 1 if path.suffix == ".part" else MAX_DAYS
        if total > MAX_BYTES or time.time() - used > days * _DAY:
            with suppress(OSError):
                path.unlink()


def _say_once(problem: str) -> None:
    if _SAID not in os.environ:
        os.environ[_SAID] = "1"
        logging.getLogger("bayesdiag").warning(
            f"{problem}, so compiled code is not kept, and each run compiles it again. No result "
            f"is affected. Set the environment variable {VARIABLE} to a folder of your own."
        )
