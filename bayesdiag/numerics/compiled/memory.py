"""How compiled code reaches a kernel's data.

A *handle* is the address of a row of integers: the kernel's entry and size, then an address and a
size for each slot. These are written as instructions, since as functions each would be compiled
again for every slot.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def _word(builder: Any, handle: Any, position: Any) -> Any:
    return builder.load(builder.gep(builder.inttoptr(handle, _WORD.as_pointer()), [position]))


def _slot(builder: Any, handle: Any, slot: Any) -> list[Any]:
    """The address and size of one item of a kernel's data."""
    twice = builder.mul(slot, _WORD(2))
    return [_word(builder, handle, builder.add(twice, _WORD(offset))) for offset in (2, 3)]


def _array(context: Any, builder: Any, kind: Any, address: Any, lengths: list[Any]) -> Any:
    strides = [_WORD(8)]
    for length in reversed(lengths[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, array.data.type) if address.type == _WORD else address
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=_WORD(8), meminfo=None
    )
    return array._getvalue()


def _flat(element: Any, locate: Callable[..., list[Any]]) -> Any:
    kind = types.Array(element, 1, "C")

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address, size = locate(builder, *args)
        return _array(context, builder, kind, address, [size])

    return kind(types.int64, types.int64), build


@intrinsic
def view(_context: Any, address: Any, size: Any) -> Any:
    """View real numbers in memory."""
    return _flat(types.float64, lambda _, *args: list(args))


@intrinsic
def vector(_context: Any, handle: Any, address: Any) -> Any:
    """View the kernel's argument, or its gradient."""
    return _flat(types.float64, lambda builder, head, at: [at, _word(builder, head, _WORD(1))])


@intrinsic
def ints(_context: Any, handle: Any, slot: Any) -> Any:
    """View one of the kernel's integer arrays, flattened."""
    return _flat(types.int64, _slot)


@intrinsic
def floats(_context: Any, handle: Any, slot: Any) -> Any:
    """View one of the kernel's real arrays, flattened."""
    return _flat(types.float64, _slot)


@intrinsic
def shaped(_context: Any, handle: Any, slot: Any, shape: Any) -> Any:
    """View one of the kernel's real arrays in its own shape."""
    kind = types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = _slot(builder, args[0], args[1])[0]
        return _array(context, builder, kind, address, cgutils.unpack_tuple(builder, args[2]))

    return kind(types.int64, types.int64, shape), build


@intrinsic
def inner(_context: Any, handle: Any, slot: Any) -> Any:
    """The handle of a kernel that this one holds."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, at: _slot(builder, *at)[0]


@intrinsic
def run(_context: Any, handle: Any, x_address: Any, out_address: Any) -> Any:
    """Enter a kernel with no checks."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_WORD] * 3).as_pointer()
        return builder.call(builder.inttoptr(_word(builder, args[0], _WORD(0)), kind), args)

    return types.float64(types.int64, types.int64, types.int64), build


@intrinsic
def scratch(_context: Any, shape: Any) -> Any:
    """Zeros on the stack, for a few small arrays: never make them in a loop, or return them."""
    kind = types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, args[0])
        size = reduce(builder.mul, lengths)
        data = builder.alloca(ir.DoubleType(), size)
        cgutils.memset(builder, data, builder.mul(size, _WORD(8)), 0)
        return _array(context, builder, kind, data, lengths)

    return kind(shape), build
