"""Numba settings shared by all compiled code."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Infinities and NaN must survive, so not the whole of fastmath.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))


@cache
def _digest() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(s for s in sources if b"@jit" in s)).hexdigest()[:8]


def stamped(function: F) -> F:
    """Put this package's digest in the cache key, as Numba watches only a function's own file.

    It follows that compiled code elsewhere may call only its own file and ``numerics``.
    """
    function.__qualname__ = f"{function.__name__}_{_digest()}"
    return function


def jit(function: F) -> F:
    """Compile on first use, and keep the machine code on disk."""
    return cast(F, numba.njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)(stamped(function)))


def inline(function: F) -> F:
    """As ``jit``, for a function that inner loops call. It may not make or return an array.

    In return Numba counts no references in it, which would cost more than the arithmetic.
    """
    options = OPTIONS | {"forceinline": True, "_nrt": False}
    return cast(F, numba.njit(cache=True, no_cfunc_wrapper=True, **options)(stamped(function)))
