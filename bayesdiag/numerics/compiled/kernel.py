"""Compiled log-densities behind one C signature, so that they compose without recompiling.

A kernel's *entry* is a plain function ``(handle, x, gradient) -> value`` of three addresses. It
reads its data through ``memory``, so one cached compilation serves every data set.
"""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import types

from ..types import Array
from .jit import OPTIONS, jit, stamped
from .memory import run

Entry = Callable[[int, int, int], float]
SIGNATURE = types.float64(types.int64, types.int64, types.int64)


def sized(make: Callable[[int], Entry]) -> Callable[[int], Entry]:
    """For an entry that is compiled once for each order of its matrices, so that loops unroll."""

    @cache
    def named(order: int) -> Entry:
        entry = make(order)
        # Cached functions of one name would take each other's place.
        entry.__name__ += str(order)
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


@cache
def compiled_entry(entry: Entry) -> Any:
    return numba.cfunc(SIGNATURE, cache=True, **OPTIONS)(stamped(entry))


class Kernel:
    """A compiled function of ``size`` numbers, with its gradient, bound to its data.

    Each item of ``data`` is an array (integer or real) or another kernel.
    """

    def __init__(self, entry: Any, size: int, *data: Any) -> None:
        self.entry, self.size = entry, int(size)
        self.data = tuple(item if isinstance(item, Kernel) else _packed(item) for item in data)
        self._header: Array | None = None

    @property
    def handle(self) -> int:
        """The address that compiled code calls this kernel by. Compiles on first use."""
        if self._header is None:
            function = self.entry if hasattr(self.entry, "address") else compiled_entry(self.entry)
            header = [function.address, self.size]
            for item in self.data:
                header += [item.handle if isinstance(item, Kernel) else item.ctypes.data, item.size]
            self._header = np.array(header, dtype=np.int64)
        return self._header.ctypes.data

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
        # Addresses mean nothing in another process, and Numba caches only what it finds in a file.
        origin = getattr(self.entry, "origin", (self.entry.__name__, None))
        return _restored, (self.entry.__module__, *origin, self.size, *self.data)


def _restored(module: str, name: str, order: int | None, size: int, *data: Any) -> Kernel:
    entry = getattr(import_module(module), name)
    return Kernel(entry if order is None else entry(order), size, *data)


def _packed(item: Any) -> Array:
    array = np.asarray(item)
    return np.array(array, dtype=np.float64 if array.dtype.kind == "f" else np.int64, order="C")
