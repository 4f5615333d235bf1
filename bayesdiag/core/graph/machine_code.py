"""Compile a PyTensor function into a kernel's entry, and keep the machine code on disk.

Every such function has one signature, of flat vectors::

    (x, z, rows, weights, constants) -> (terms, d_x, d_z)

The kernel's value is ``weights @ terms``, and d_x and d_z are its gradient. The entry finds the
function in a global, at which Numba does not look when the cache has the entry. So a warm run
builds no graph, and imports neither PyMC nor PyTensor.
"""

import copyreg
import hashlib
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
from numba.core import dispatcher
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.extending import register_jitable

from ..._sources import source_digest
from ..._turns import in_turn
from ...numerics.compiled.cache import Cache
from ...numerics.compiled.jit import BOUNDS_CHECK
from ...numerics.compiled.kernel import Kernel, compile_entry
from ...numerics.compiled.linking import assembled_once
from ...numerics.compiled.memory import attempt, floats, ints, vector
from ...numerics.compiled.slots import Slots, require, takes
from ...numerics.types import Array
from .code_digest import LIBRARIES

# The first slot has the size of x, and the address of the graph's own entry.
_SIZE, _PLACES, _ROWS, _WEIGHTS, _CONSTANTS, _TERMS = range(6)
_function: Any = None
_entries: dict[str, int] = {}
_MEMORY_ERROR = tuple(b"MemoryError")


def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    size, places = ints(handle, _SIZE)[0], ints(handle, _PLACES)
    weights, kept = floats(handle, _WEIGHTS), floats(handle, _TERMS)
    z = np.empty(places.size)
    for i in range(places.size):
        z[i] = x[places[i]]
    terms, d_x, d_z = _function(
        x[:size], z, floats(handle, _ROWS), weights, floats(handle, _CONSTANTS)
    )
    if terms.size < max(weights.size, kept.size) or d_x.size != size or d_z.size != z.size:
        return np.nan
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * terms[i]
    for i in range(kept.size):
        kept[i] = terms[i]
    for i in range(size):
        gradient[i] += d_x[i]
    for i in range(places.size):
        gradient[places[i]] += d_z[i]
    return total


def _check(slots: Slots) -> None:
    size = slots.counts(_SIZE, 2)[0]
    require(size <= slots.size, "the parameters are within the argument")
    slots.ints(_PLACES, below=slots.size)
    for slot in (_ROWS, _WEIGHTS, _CONSTANTS, _TERMS):
        slots.floats(slot)


@takes(_check)
def _any_graph(handle: int, x_address: int, gradient_address: int) -> float:
    """PyTensor raises where a density is 0, as for a matrix that has no Cholesky factor.

    A lack of memory says nothing about the density, and must stop the fit.
    """
    raised, value, said = attempt(ints(handle, _SIZE)[1], handle, x_address, gradient_address)
    matched = 0
    for letter in said:
        matched = matched + 1 if letter == _MEMORY_ERROR[matched] else 0
        if matched == len(_MEMORY_ERROR):
            raise MemoryError("Compiled code could not allocate an array.")
    return -np.inf if raised else value


def bind(
    entry: int, sizes: tuple[int, int], places: Array, rows: Array, weights: Array, constants: Array
) -> Kernel:
    """A kernel of ``sizes[1]`` numbers, of which x is the first ``sizes[0]``, and z ``places``."""
    data = [np.asarray(each, float) for each in (rows, weights, constants)]
    return Kernel(_any_graph, sizes[1], [sizes[0], entry], np.asarray(places, int), *data, [])


def evaluate(
    entry: int, x: Array, z: Array, rows: Array, weights: Array, constants: Array, count: int
) -> tuple[Array, Array, Array]:
    """The function's three results. It gives ``count`` terms, which are NaN if it raised."""
    whole, terms = np.append(x, z), np.full(count, np.nan)
    places = np.arange(len(x), len(whole))
    kernel = Kernel(
        _any_graph, len(whole), [len(x), entry], places, rows, weights, constants, terms
    )
    gradient = kernel(whole)[1]
    return np.asarray(kernel.data[_TERMS]), gradient[: len(x)], gradient[len(x) :].reshape(z.shape)


@in_turn()
def compiled(key: str | None, build: Callable[[], Any]) -> int:
    """The address of the entry of the function that ``build`` compiles for Numba.

    ``key`` must differ whenever that function does. With None, nothing is kept.
    """
    if key is None or (environment := _environment()) is None:
        return _compile(None, build)
    name = hashlib.sha256(f"{key} {environment}".encode()).hexdigest()[:24]
    if name not in _entries:
        try:
            _entries[name] = _compile(name, None)
        except numba.TypingError:
            _entries[name] = _compile(name, build)
    return _entries[name]


def _compile(name: str | None, build: Callable[[], Any] | None) -> int:
    """Without ``build`` only the cache can give the entry, as it has no function to call."""
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning), assembled_once():
        function = None
        if build is not None:
            with _pieces_in_our_cache():
                function = build().vm.jit_fn
            # Only the entry calls it, so it needs no machine code of its own.
            function.targetoptions |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            # Apart from the entry, so that the pieces are saved with their own modules.
            with _plain_shape_errors():
                function.get_call_template((numba.float64[::1],) * 5, {})
        entry = types.FunctionType(_entry.__code__, globals() | {"_function": function})
        entry.__name__ = entry.__qualname__ = f"graph_{name}"
        with _saved_without_pytensor():
            return compile_entry(entry, lambda: name, boundscheck=BOUNDS_CHECK)


@contextmanager
def _pieces_in_our_cache() -> Iterator[None]:
    """PyTensor compiles each operation apart, and asks Numba to keep it under a key of its own.

    Graphs share many pieces, so they are worth keeping, but not in a cache that can fail.
    """
    from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

    usual = dispatcher.FunctionCache

    def ours(piece: Any) -> Any:
        if piece not in CACHED_SRC_FUNCTIONS:
            return usual(piece)
        key = f"{CACHED_SRC_FUNCTIONS[piece]} {_libraries()}"
        return Cache(lambda: key, callee=True)

    dispatcher.FunctionCache = ours
    try:
        yield
    finally:
        dispatcher.FunctionCache = usual


@register_jitable
def _raise_shape_error(given: Any, wanted: Any) -> None:
    raise ValueError("cannot assign slice from input of different size")


@contextmanager
def _plain_shape_errors() -> Iterator[None]:
    """To put two shapes into a message that nobody sees, Numba would compile for two seconds."""
    from numba.np import arrayobj

    usual = getattr(arrayobj, "raise_with_shape_context", None)
    arrayobj.raise_with_shape_context = _raise_shape_error
    try:
        yield
    finally:
        arrayobj.raise_with_shape_context = usual


@contextmanager
def _saved_without_pytensor() -> Iterator[None]:
    """Numba saves the module of each function that the entry calls, and imports it on loading.

    Machine code never reads a module's globals, so another name will do, and saves half a second.
    """

    def reduced(environment: Any) -> tuple[Any, ...]:
        rebuild, (module, *rest) = environment.__reduce__()
        return rebuild, ("builtins" if module.startswith("pytensor") else module, *rest)

    with global_compiler_lock:
        copyreg.pickle(Environment, reduced)
        try:
            yield
        finally:
            del copyreg.dispatch_table[Environment]


@cache
def _libraries() -> list[str]:
    return [version(name) for name in LIBRARIES]


def _environment() -> str | None:
    """What every graph's code depends on: the libraries, and the way that it is derived."""
    sources = [source_digest(name) for name in (__name__, f"{__package__}.symbolic")]
    return None if None in sources else f"{_libraries()} {sources} {BOUNDS_CHECK}"
