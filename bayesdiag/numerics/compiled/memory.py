"""How compiled code reaches a kernel's data.

A *handle* is the address of a row of integers: the kernel's entry, its size and its number of
slots, then an address and a size for each slot. These are written as instructions, since as
functions each would be compiled again for every slot.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import BOUNDS_CHECK

SIGNATURE = types.float64(types.int64, types.int64, types.int64)
_WORD = ir.IntType(64)


def _word(builder: Any, handle: Any, position: Any) -> Any:
    return builder.load(builder.gep(builder.inttoptr(handle, _WORD.as_pointer()), [position]))


def _guard(context: Any, builder: Any, index: Any, relation: str, limit: Any, what: str) -> None:
    if BOUNDS_CHECK:
        with cgutils.if_unlikely(
            builder, builder.not_(builder.icmp_unsigned(relation, index, limit))
        ):
            context.call_conv.return_user_exc(builder, IndexError, (what,))


def _slot(context: Any, builder: Any, handle: Any, slot: Any) -> list[Any]:
    """The address and size of one item of a kernel's data."""
    _guard(context, builder, slot, "<", _word(builder, handle, _WORD(2)), "no such slot")
    twice = builder.mul(slot, _WORD(2))
    return [_word(builder, handle, builder.add(twice, _WORD(offset))) for offset in (3, 4)]


def _array(
    context: Any, builder: Any, kind: Any, address: Any, lengths: list[Any], itemsize: int = 8
) -> Any:
    strides = [_WORD(itemsize)]
    for length in reversed(lengths[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, array.data.type) if address.type == _WORD else address
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=_WORD(itemsize), meminfo=None
    )
    return array._getvalue()


def _flat(element: Any, locate: Callable[..., list[Any]]) -> Any:
    kind = types.Array(element, 1, "C")

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address, size = locate(context, builder, *args)
        return _array(context, builder, kind, address, [size])

    return kind(types.int64, types.int64), build


@intrinsic
def view(_context: Any, address: Any, size: Any) -> Any:
    """View real numbers in memory."""
    return _flat(types.float64, lambda _, __, *args: list(args))


@intrinsic
def words(_context: Any, address: Any, size: Any) -> Any:
    """View integers in memory."""
    return _flat(types.int64, lambda _, __, *args: list(args))


@intrinsic
def vector(_context: Any, handle: Any, address: Any) -> Any:
    """View the kernel's argument, or its gradient."""
    return _flat(types.float64, lambda _, builder, head, at: [at, _word(builder, head, _WORD(1))])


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
        address, size = _slot(context, builder, args[0], args[1])
        lengths = cgutils.unpack_tuple(builder, args[2])
        _guard(context, builder, reduce(builder.mul, lengths), "<=", size, "a view past a slot")
        return _array(context, builder, kind, address, lengths)

    return kind(types.int64, types.int64, shape), build


@intrinsic
def inner(_context: Any, handle: Any, slot: Any) -> Any:
    """The handle of a kernel that this one holds."""

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _slot(context, builder, *args)[0]

    return types.int64(types.int64, types.int64), build


def _enter(context: Any, builder: Any, address: Any, args: Any) -> tuple[Any, Any]:
    """Call the entry at that address, for its status and its value."""
    convention, result = context.call_conv, SIGNATURE.return_type
    kind = convention.get_function_type(result, SIGNATURE.args).as_pointer()
    entry = builder.inttoptr(address, kind)
    return convention.call_function(builder, entry, result, SIGNATURE.args, args)


@intrinsic
def run(_context: Any, handle: Any, x_address: Any, out_address: Any) -> Any:
    """Enter a kernel with no checks, and pass on any exception."""

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        status, value = _enter(context, builder, _word(builder, args[0], _WORD(0)), args)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return SIGNATURE, build


@intrinsic
def attempt(_context: Any, entry: Any, handle: Any, x_address: Any, out_address: Any) -> Any:
    """Call an entry by its address: whether it raised, its value, and the exception as bytes.

    Numba's ``except`` cannot tell one class of exception from another, but these bytes name it.
    They are empty unless the exception was a constant, as that of a failed allocation is.
    """
    text = types.Array(types.uint8, 1, "C")
    result = types.Tuple([types.boolean, types.float64, text])

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        status, value = _enter(context, builder, args[0], args[1:])
        address, size = (cgutils.alloca_once(builder, _WORD) for _ in range(2))
        builder.store(_WORD(0), address)
        builder.store(_WORD(0), size)
        with builder.if_then(status.is_user_exc):
            raised = builder.load(status.excinfoptr)
            pickled, length, *_, allocated = cgutils.unpack_tuple(builder, raised, 5)
            with builder.if_then(cgutils.is_null(builder, allocated)):
                builder.store(builder.ptrtoint(pickled, _WORD), address)
                builder.store(builder.sext(length, _WORD), size)
        said = _array(context, builder, text, builder.load(address), [builder.load(size)], 1)
        return context.make_tuple(builder, result, [status.is_error, value, said])

    return result(types.int64, *SIGNATURE.args), build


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
