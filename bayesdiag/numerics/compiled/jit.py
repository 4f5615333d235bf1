"""Numba settings shared by all compiled code."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Infinities and NaN must survive, so not the whole of fastmath.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))


@cache
def _digest() -> str:
    """A hash of the files with compiled code, in ``numerics`` and all its subfolders."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    marker = re.compile(rb"(?m)^(@jit|@inline|@intrinsic|OPTIONS)")
    compiled = [text for text in sources if marker.search(text)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]


def stamped(function: F) -> F:
    """Put this package's digest in the cache key, as Numba watches only a function's own file.

    It follows that compiled code elsewhere may call only its own file and ``numerics``.
    """
    function.__qualname__ = f"{function.__name__}_{_digest()}"
    return function


def jit(function: F) -> F:
    """Compile on first use, and keep the machine code on disk."""
    dispatcher = numba.njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)(stamped(function))
    resolve = dispatcher.get_call_template
    # Numba would compile the function again for each constant that a caller gives it.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """For a function that only compiled code calls, in inner loops. It may not make an array.

    In return Numba counts no references in it, which would cost more than the arithmetic. It is
    compiled for each constant that it is given, and is cached within its callers.
    """
    return cast(F, register_jitable(forceinline=True, _nrt=False, **OPTIONS)(stamped(function)))
