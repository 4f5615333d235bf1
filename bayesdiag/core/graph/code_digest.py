"""A digest of an author's functions, which changes whenever what they would compute does.

It describes the functions in memory and all that they can reach, and not their files: a file may
have been edited since it was imported, and a helper may live in any other.
"""

import dis
import hashlib
import sys
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._sources import source_digest

# Their versions are in every key.
LIBRARIES = ("pymc", "pytensor", "numba", "numpy", "scipy")
_PACKAGE = __name__.partition(".")[0]
_PLAIN = (str, bytes, int, float, complex, slice, type(None), type(...), np.generic, np.ufunc)


class _UnknownError(Exception):
    """Something that no description would settle, such as an object of any class."""


def code_digest(thing: Any) -> str | None:
    """None if it reaches something unknown, and then its machine code must not be kept."""
    try:
        description = _described(thing, [], [])
    except (_UnknownError, ImportError, ValueError):
        return None
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _described(thing: Any, names: list[str], path: list[int]) -> Any:
    """Plain data. ``names`` are those that the code on the way here uses, and ``path`` that way."""
    if isinstance(thing, _PLAIN):
        return repr(thing)
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.dtype.str, thing.shape, thing.tobytes()
    if id(thing) in path:
        return path.index(id(thing))
    if known := _by_name(thing):
        return known
    if isinstance(thing, FunctionType):
        names = sorted({*names, *(n for code in _codes(thing.__code__) for n in code.co_names)})
    parts = [_described(part, names, [*path, id(thing)]) for part in _parts(thing, names)]
    return type(thing).__name__, parts


def _by_name(thing: Any) -> str | None:
    """A library's module, class or function needs only its name; the package's, its source too."""
    if isinstance(thing, ModuleType):
        module = name = thing.__name__
    elif callable(thing) and hasattr(thing, "__qualname__") and not _is_wrapped(thing):
        module, name = str(thing.__module__), f"{thing.__module__}.{thing.__qualname__}"
    else:
        return None
    if module.partition(".")[0] == _PACKAGE:
        if (sources := source_digest(module)) is None:
            raise _UnknownError
        return f"{name} {sources}"
    return name if _is_library(module) else None


def _is_wrapped(thing: Any) -> bool:
    """Whether it carries values that its name does not show, as a closure or a method does."""
    owner = getattr(thing, "__self__", None)
    return "<locals>" in thing.__qualname__ or not isinstance(owner, ModuleType | type | None)


def _is_library(module: str) -> bool:
    top = module.partition(".")[0]
    return top in LIBRARIES or top in sys.stdlib_module_names


def _parts(thing: Any, names: list[str]) -> list[Any]:
    match thing:
        case tuple() | list():
            return list(thing)
        case set() | frozenset():
            return sorted(thing, key=repr)
        case dict():
            return list(thing.items())
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case CodeType():
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
        case FunctionType():
            return _function_parts(thing)
        case ModuleType():
            return [(name, vars(thing)[name]) for name in names if name in vars(thing)]
        case type():
            members = vars(thing).items()
            own = [(n, v) for n, v in members if callable(v) or not n.startswith(("__", "_abc"))]
            return [thing.__bases__, own]
        case _ if is_dataclass(thing) and hasattr(thing, "__dict__"):
            return [type(thing), vars(thing)]
    raise _UnknownError


def _function_parts(function: FunctionType) -> list[Any]:
    """Its code and defaults, and what it reads: from its module, a closure, or its own imports."""
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    parts += [cell.cell_contents for cell in function.__closure__ or ()]
    scope = function.__globals__
    for code in _codes(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for i, step in enumerate(steps):
            if step.opname == "LOAD_GLOBAL":
                parts.append(scope.get(step.argval))
            elif step.opname == "IMPORT_NAME":
                # An import's level and the names that it takes come just before it.
                level, taken = steps[i - 2].argval, steps[i - 1].argval or ()
                name = resolve_name("." * level + step.argval, scope.get("__package__"))
                if not _is_library(name):
                    parts.append(module := import_module(name))
                    for each in set(taken) - set(vars(module)):
                        import_module(f"{name}.{each}")
    return parts


def _codes(code: CodeType) -> list[CodeType]:
    """With that of its inner functions and comprehensions."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [code, *(each for one in inner for each in _codes(one))]
