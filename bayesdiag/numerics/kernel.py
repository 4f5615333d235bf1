"""Compiled log-densities behind one C signature, so that they compose without recompiling.

A kernel's *entry* is a plain function ``(handle, x, gradient) -> value`` of three addresses. It
reads its data through ``ints`` and ``floats``, so one cached compilation serves every data set.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import OPTIONS, jit, stamped
from .types import Array

Entry = Callable[[int, int, int], float]
SIGNATURE = types.float64(types.int64, types.int64, types.int64)


@intrinsic
def pointer(_context: Any, address: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), build


@intrinsic
def _jump(_context: Any, function: Any, handle: Any, x: Any, gradient: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.float64(types.int64, types.int64, types.int64, types.int64), build


@intrinsic
def scratch(_context: Any, shape: Any) -> Any:
    """Zeros on the stack, for a few small arrays: never make them in a loop, or return them."""
    kind = types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        lengths, strides = cgutils.unpack_tuple(builder, args[0]), [ir.IntType(64)(8)]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.alloca(ir.DoubleType(), builder.sdiv(strides[0], strides[-1]))
        cgutils.memset(builder, data, strides[0], 0)
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=lengths, strides=strides[1:], itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(shape), build


def sized(make: Callable[[int], Entry]) -> Callable[[int], Entry]:
    """For an entry that is compiled once for each order of its matrices, so that loops unroll."""

    @cache
    def named(order: int) -> Entry:
        entry = make(order)
        # Cached functions of one name would take each other's place.
        entry.__name__ += str(order)
        return entry

    return named


@jit
def _header(handle: int, position: int) -> int:
    return numba.carray(pointer(handle), position + 1, np.int64)[position]


@jit
def view(address: int, size: int) -> Array:
    """View real numbers in memory."""
    return numba.carray(pointer(address), size, np.float64)


@jit
def vector(handle: int, address: int) -> Array:
    """View the kernel's argument, or its gradient."""
    return view(address, _header(handle, 1))


@jit
def ints(handle: int, slot: int) -> Array:
    """View one of the kernel's integer arrays, flattened."""
    address, size = _header(handle, 2 + 2 * slot), _header(handle, 3 + 2 * slot)
    return numba.carray(pointer(address), size, np.int64)


@jit
def floats(handle: int, slot: int) -> Array:
    """View one of the kernel's real arrays, flattened."""
    return view(_header(handle, 2 + 2 * slot), _header(handle, 3 + 2 * slot))


@jit
def shaped(handle: int, slot: int, shape: tuple[int, ...]) -> Array:
    """View one of the kernel's real arrays in its own shape."""
    return numba.carray(pointer(_header(handle, 2 + 2 * slot)), shape, np.float64)


@jit
def inner(handle: int, slot: int) -> int:
    """The handle of a kernel that this one holds."""
    return _header(handle, 2 + 2 * slot)


@jit
def run(handle: int, x_address: int, out_address: int) -> float:
    """Enter a kernel with no checks."""
    return _jump(_header(handle, 0), handle, x_address, out_address)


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
def _compiled(entry: Entry) -> Any:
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
            function = self.entry if hasattr(self.entry, "address") else _compiled(self.entry)
            header = [function.address, self.size]
            for item in self.data:
                header += [item.handle if isinstance(item, Kernel) else item.ctypes.data, item.size]
            self._header = np.array(header, dtype=np.int64)
        return self._header.ctypes.data

    def __call__(self, x: Array) -> tuple[float, Array]:
        values, gradients = self.rows(np.asarray(x)[None])
        return float(values[0]), gradients[0]

    def rows(self, points: Array) -> tuple[Array, Array]:
        """Values and gradients at each row of ``points``."""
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
        return Kernel, (self.entry, self.size, *self.data)


def _packed(item: Any) -> Array:
    array = np.asarray(item)
    return np.array(array, dtype=np.float64 if array.dtype.kind == "f" else np.int64, order="C")
