"""Compiled log-densities behind one signature, so that they compose without recompiling.

A kernel's *entry* is a plain function ``(handle, x, gradient) -> value`` of three addresses. It
reads its data through ``memory``, so one cached compilation serves every data set, and says with
``slots.takes`` what those data must be.

Entries call each other by Numba's own convention, so an exception reaches whoever began the call.
A C callback would swallow it, and give a log-density of 0.
"""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from ..types import Array
from .cache import Key, keep
from .jit import OPTIONS, jit, key_of
from .memory import SIGNATURE, run
from .slots import Slots

Entry = Callable[[int, int, int], float]
# An address does not keep alive the objects that its code may use.
_dispatchers: list[Any] = []


def sized(make: Callable[[int], Entry]) -> Callable[[int], Entry]:
    """For an entry that is compiled once for each order of its matrices, so that loops unroll."""

    @cache
    def named(order: int) -> Entry:
        entry = make(order)
        # Machine code of one name would be linked in each other's place.
        entry.__name__ = entry.__qualname__ = f"{make.__name__}_{order}"
        entry.origin = (make.__name__, order)  # type: ignore[attr-defined]
        return entry

    return named


@jit
def call(handle: int, x: Array, gradient: Array) -> float:
    """Evaluate a kernel. It is handed finite numbers only, and a gradient of zeros to add to."""
    finite = True
    for i in range(x.size):
        gradient[i] = 0.0
        finite &= math.isfinite(x[i])
    if not finite:
        return -np.inf
    return run(handle, np.int64(x.ctypes.data), np.int64(gradient.ctypes.data))  # type: ignore[arg-type]


@jit
def _call_rows(handle: int, points: Array, values: Array, gradients: Array) -> None:
    for i in range(points.shape[0]):
        values[i] = call(handle, points[i], gradients[i])


@global_compiler_lock
def compile_entry(entry: Entry, key: Key, **options: Any) -> int:
    """The address of the entry's machine code, which lasts as long as the process does."""
    only_compiled_callers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = keep(numba.njit(**only_compiled_callers, **options)(entry), key)
    dispatcher.compile(SIGNATURE)
    _dispatchers.append(dispatcher)
    compiled = dispatcher.overloads[SIGNATURE.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@cache
def compiled_entry(entry: Entry) -> int:
    """As ``compile_entry``, for one that is written in the package."""
    return compile_entry(entry, lambda: key_of(entry), **OPTIONS)


class Kernel:
    """A compiled function of ``size`` numbers, with its gradient, bound to its data.

    Each item of ``data`` is an array (integer or real), which is copied, or another kernel.
    """

    def __init__(self, entry: Any, size: int, *data: Any) -> None:
        self.entry, self.size = entry, int(size)
        self.data = tuple(item if isinstance(item, Kernel) else _packed(item) for item in data)
        if not hasattr(entry, "check"):
            raise TypeError(f"Say what data {entry.__name__} reads, with slots.takes.")
        entry.check(Slots(self.size, self.data))

    @property
    def handle(self) -> int:
        """The address that compiled code calls this kernel by. Compiles on first use."""
        if "header" not in vars(self):
            header = [compiled_entry(self.entry), self.size, len(self.data)]
            for item in self.data:
                header += [item.handle if isinstance(item, Kernel) else item.ctypes.data, item.size]
            # The first thread's header stays, as compiled code may already be reading it.
            vars(self).setdefault("header", np.array(header, dtype=np.int64))
        return vars(self)["header"].ctypes.data

    def __call__(self, x: Array) -> tuple[float, Array]:
        values, gradients = self.rows(np.asarray(x)[None])
        return float(values[0]), gradients[0]

    def rows(self, points: Array) -> tuple[Array, Array]:
        """Values (n,) and gradients (n, size) at ``points`` (n, size)."""
        points = np.array(points, dtype=np.float64, order="C")
        if points.ndim != 2 or points.shape[1] != self.size:
            raise ValueError(f"Expected rows of {self.size} numbers, not shape {points.shape}.")
        values, gradients = np.empty(len(points)), np.empty_like(points)
        # In pieces, because compiled code cannot hear Ctrl-C.
        for start in range(0, len(points), 64):
            part = slice(start, start + 64)
            _call_rows(self.handle, points[part], values[part], gradients[part])
        return values, gradients

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process.
        origin = getattr(self.entry, "origin", (self.entry.__name__, None))
        return _restored, (self.entry.__module__, *origin, self.size, *self.data)


def _restored(module: str, name: str, order: int | None, size: int, *data: Any) -> Kernel:
    entry = getattr(import_module(module), name)
    return Kernel(entry if order is None else entry(order), size, *data)


def _packed(item: Any) -> Array:
    array = np.asarray(item)
    return np.array(array, dtype=np.float64 if array.dtype.kind == "f" else np.int64, order="C")
