"""Compile a PyTensor function into a kernel's entry, and keep the machine code on disk.

Every such function has one signature, of flat vectors::

    (x, z, rows, weights, constants) -> (terms, d_x, d_z)

The kernel's value is ``weights @ terms``, and d_x and d_z are its gradient. The entry finds the
function in a global, at which Numba does not look when its cache has the entry. So a warm run
builds no graph, and imports neither PyMC nor PyTensor.
"""

import copyreg
import hashlib
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment

from ...numerics.compiled.jit import stamped
from ...numerics.compiled.kernel import SIGNATURE, Kernel
from ...numerics.compiled.memory import floats, ints, vector
from ...numerics.types import Array
from .code_digest import LIBRARIES, sources

_SIZE, _PLACES, _ROWS, _WEIGHTS, _CONSTANTS, _TERMS = range(6)
_function: Any = None
_entries: dict[Any, Any] = {}


def _entry(handle: int, x_address: int, gradient_address: int) -> float:
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    size, places = ints(handle, _SIZE)[0], ints(handle, _PLACES)
    weights, kept = floats(handle, _WEIGHTS), floats(handle, _TERMS)
    z = np.empty(places.size)
    for i in range(places.size):
        z[i] = x[places[i]]
    try:
        terms, d_x, d_z = _function(
            x[:size], z, floats(handle, _ROWS), weights, floats(handle, _CONSTANTS)
        )
    except Exception:
        return -np.inf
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


def bind(
    entry: Any, sizes: tuple[int, int], places: Array, rows: Array, weights: Array, constants: Array
) -> Kernel:
    """A kernel of ``sizes[1]`` numbers, of which x is the first ``sizes[0]``, and z ``places``."""
    data = [np.asarray(each, float) for each in (rows, weights, constants)]
    return Kernel(entry, sizes[1], [sizes[0]], np.asarray(places, int), *data, np.zeros(0))


def evaluate(
    entry: Any, x: Array, z: Array, rows: Array, weights: Array, constants: Array, count: int
) -> tuple[Array, Array, Array]:
    """The function's three results. It gives ``count`` terms, which are NaN if it raised."""
    whole, terms = np.append(x, z), np.full(count, np.nan)
    places = np.arange(len(x), len(whole))
    kernel = Kernel(entry, len(whole), [len(x)], places, rows, weights, constants, terms)
    gradient = kernel(whole)[1]
    return np.asarray(kernel.data[_TERMS]), gradient[: len(x)], gradient[len(x) :].reshape(z.shape)


def compiled(key: str | None, build: Callable[[], Any]) -> Any:
    """The entry of the function that ``build`` compiles for Numba.

    ``key`` must differ whenever that function does. With None, nothing is kept.
    """
    if key is None:
        return _compile("", build)
    name = hashlib.sha256(f"{key} {_environment()}".encode()).hexdigest()[:24]
    if name not in _entries:
        try:
            _entries[name] = _compile(name, None)
        except numba.TypingError:
            _entries[name] = _compile(name, build)
    return _entries[name]


def _compile(name: str, build: Callable[[], Any] | None) -> Any:
    """Without ``build`` only the cache can give the entry, as it has no function to call."""
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
        function = None
        if build is not None:
            function = build().vm.jit_fn
            # Apart from the entry, so that PyTensor caches its own pieces as it always does.
            function.get_call_template((numba.float64[::1],) * 5, {})
        entry = types.FunctionType(
            _entry.__code__, globals() | {"_function": function}, f"graph_{name}"
        )
        with _saved_without_pytensor():
            return numba.cfunc(SIGNATURE, cache=bool(name))(stamped(entry))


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
def _environment() -> str:
    libraries = [version(name) for name in LIBRARIES]
    here = Path(__file__).parent
    return f"{libraries} {sys.version} {sources(here)} {sources(here.parents[1] / 'numerics')}"
