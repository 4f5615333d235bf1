"""Numba settings shared by all compiled code."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.types import unliteral
from numba.extending import register_jitable

from ..._sources import source_digest
from .cache import keep

F = TypeVar("F", bound=Callable[..., Any])

# Slower, and for tests: an index or a view beyond an array's end raises IndexError.
BOUNDS_CHECK = os.environ.get("BAYESDIAG_BOUNDS_CHECK", "0") not in ("", "0")
# Infinities and NaN must survive, so not the whole of fastmath.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "boundscheck": BOUNDS_CHECK,
}
LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
# The types of arguments, for ``compile_callee``.
REAL, VECTOR, MATRIX = numba.float64, numba.float64[::1], numba.float64[:, ::1]
INDICES = numba.int64[::1]


def key_of(function: Any) -> str | None:
    """The function's name and any values that it closes over, and all the source it can reach."""
    # An entry's own file need not import this one, whose options it is compiled with.
    sources = [source_digest(function.__module__), source_digest(f"{__package__}.kernel")]
    if None in sources:
        return None
    closed = [cell.cell_contents for cell in function.__closure__ or ()]
    return repr((function.__module__, function.__qualname__, closed, sources, BOUNDS_CHECK))


def jit(function: F) -> F:
    """Compile on first use, and keep the machine code on disk.

    Compiled callers get a twin with no wrapper for Python, which often takes longer to compile
    than the function does.
    """
    dispatcher = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function)

    @cache
    def twin() -> Any:
        callee = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)
        return keep(callee, lambda: key_of(function), callee=True)

    def resolve(args: Any, kws: Any) -> Any:
        # Numba would compile the function again for each constant that a caller gives it.
        return twin().get_call_template(tuple(map(unliteral, args)), kws)

    dispatcher.get_call_template = resolve
    dispatcher.get_overload = lambda signature: twin().get_overload(signature)
    return cast(F, keep(dispatcher, lambda: key_of(function)))


def compile_callee(function: Any, *types: Any) -> None:
    """Put a ``jit`` function in the cache, as compiled code will call it with those types.

    A second process can so take on a part of a long compilation. Wrong types cost only time.
    """
    function.get_call_template(types, {})


def inline(function: F) -> F:
    """For a function that only compiled code calls, in inner loops. It may not make an array.

    In return Numba counts no references in it, which would cost more than the arithmetic. It is
    compiled for each constant that it is given, and is cached within its callers.
    """
    return cast(F, register_jitable(forceinline=True, _nrt=False, **OPTIONS)(function))
