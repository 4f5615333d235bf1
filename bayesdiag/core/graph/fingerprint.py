"""A key for the machine code of any PyTensor graph, whose data are first taken out of it."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant, clone_replace, graph_inputs
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarType

from ...numerics.types import Array

# A smaller constant may be a shape or an axis, which an operation needs to know.
_MAX_KEPT = 8


class _UnknownError(Exception):
    """The graph holds something whose behaviour its description would not settle."""


def without_data(output: Any, constants: Any) -> tuple[Any, Array]:
    """The graph with its arrays read from the vector ``constants``, and that vector's values.

    So the code serves any data of the same shapes, and the cache holds nobody's data.
    """
    replace, values, start = {}, [np.zeros(0)], 0
    for each in graph_inputs([output]):
        if isinstance(each, pt.TensorConstant) and each.data.size > _MAX_KEPT:
            piece = constants[start : (start := start + each.data.size)].reshape(each.data.shape)
            replace[each] = pt.specify_shape(piece.astype(each.dtype), each.data.shape)
            values.append(each.data.ravel().astype(float))
    return clone_replace(output, replace), np.concatenate(values)


def fingerprint(outputs: list[Any], inputs: list[Any]) -> str | None:
    """Equal only for graphs that compute the same. None if it has a user's own operation."""
    try:
        return _graph(outputs, inputs)
    except _UnknownError:
        return None


def _graph(outputs: list[Any], inputs: list[Any]) -> str:
    names = {each: f"input {i} {each.type!r}" for i, each in enumerate(inputs)}

    def name(variable: Any) -> str:
        if isinstance(variable, Constant):
            return f"{variable.type} {_described(variable.data)}"
        if variable not in names:
            raise _UnknownError
        return names[variable]

    lines = []
    for i, node in enumerate(toposort(outputs)):
        types = [str(each.type) for each in node.outputs]
        lines.append(f"{_described(node.op)} {[name(each) for each in node.inputs]} {types}")
        names |= {each: f"{i}.{j}" for j, each in enumerate(node.outputs)}
    return "\n".join([*lines, *map(name, outputs)])


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype} {value.tolist()!r}"
    # PyTensor 2 lists a ScalarType for each integer index.
    if isinstance(value, str | int | float | slice | np.dtype | ScalarType | None):
        return repr(value)
    if isinstance(value, tuple | list):
        return str([_described(item) for item in value])
    if hasattr(value, "items"):
        return _described(list(value.items()))
    kind = value if isinstance(value, type) else type(value)
    if kind.__module__.partition(".")[0] not in ("pytensor", "pymc", "builtins"):
        raise _UnknownError
    if isinstance(value, type):
        return kind.__qualname__
    settings = [_described(getattr(value, name)) for name in getattr(value, "__props__", ())]
    if isinstance(value, HasInnerGraph):
        # These may have a gradient, or a loop's settings, that the inner graph does not show.
        if kind.__name__ in ("OpFromGraph", "Scan", "ScalarLoop"):
            raise _UnknownError
        settings.append(_graph(value.inner_outputs, value.inner_inputs))
    elif not isinstance(value, Op) or not (hasattr(value, "__props__") or hasattr(value, "impl")):
        raise _UnknownError
    return f"{kind.__module__}.{kind.__qualname__} {value} {settings}"
