"""From an author's distribution to the PyTensor function that ``machine_code`` takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.raise_op import Assert
from pytensor.tensor.subtensor import AdvancedSubtensor

from ..space import ParameterSpace
from .definition import Observations, RandomEffect
from .packing import Layout


def inputs() -> list[Any]:
    return [pt.vector(name, dtype="float64") for name in ("x", "z", "rows", "weights", "constants")]


def differentiated(terms: Any, arguments: list[Any]) -> Any:
    """Compile the terms, and the gradient of their weighted sum. ``arguments`` are ``inputs()``."""
    x, z, _, weights, _ = arguments
    # Stable forms, such as softplus for log(1 + exp(x)), must be in place before the gradient.
    terms = rewrite_graph(terms, include=("canonicalize", "stabilize"))
    gradient = pt.grad(None, [x, z], known_grads={terms: weights}, disconnected_inputs="ignore")
    return compile_graph(arguments, [terms, *gradient], mode="NUMBA", on_unused_input="ignore")


def params_graph(space: ParameterSpace, x: Any, constants: dict[str, Any]) -> dict[str, Any]:
    """Each parameter by name, from theta and the shared effects, with the space's constants."""
    params = dict(constants)
    for p in space.parameters:
        where = space.slices[p.name]
        value = pt.specify_shape(x[where], p.size) if p.labels else x[where.start]
        if p.reported_range is not None:
            lower, upper = space.bounds_graph(p.name, params)
            value = lower + (upper - lower) * value
        params[p.name] = value
    if space.effects is not None:
        params[space.effects.name] = x[space.size :] * x[params.pop("_scales")]
    return params | space.derived_graph(params)


def _columns(flat: Any, layout: Layout) -> dict[str, Any]:
    """The reverse of ``packing.as_rows``."""
    widths = [int(np.prod(shape)) for _, shape, _ in layout]
    matrix, start, arrays = flat.reshape((-1, sum(widths))), 0, {}
    for (name, shape, whole), width in zip(layout, widths, strict=True):
        column = matrix[:, start : start + width] if shape else matrix[:, start]
        if len(shape) > 1:
            column = column.reshape((-1, *shape))
        arrays[name], start = _typed(column, shape, whole), start + width
    return arrays


def _pieces(flat: Any, layout: Layout) -> dict[str, Any]:
    """The reverse of ``packing.end_to_end``."""
    start, arrays = len(layout), {}
    for i, (name, shape, whole) in enumerate(layout):
        stop = start + flat[i].astype("int64")
        arrays[name], start = _typed(flat[start:stop].reshape((-1, *shape)), shape, whole), stop
    return arrays


def _typed(array: Any, shape: tuple[int, ...], whole: bool) -> Any:
    array = pt.specify_shape(array, (None, *shape)) if shape else array
    return array.astype("int64") if whole else array


def log_probability(
    observations: Observations,
    effects: Sequence[RandomEffect],
    space: ParameterSpace,
    layouts: tuple[Layout, Layout],
) -> Any:
    """Compile each observation's log-probability. ``layouts`` are of the rows and the constants."""
    arguments = inputs()
    x, z, rows, _, constants = arguments
    data = _columns(rows, layouts[0])
    observed = data.pop("_observed")
    shapes = tuple((e.name, (e.size,) if e.components else (), False) for e in effects)
    params = params_graph(space, x, _pieces(constants, layouts[1]))
    with pm.Model(model=None):
        given = observations.distribution(
            params, _columns(z, shapes) if effects else {}, data, **observations.structure
        )
    terms = pm.logp(given, observed)
    terms = terms.sum(axis=tuple(range(1, terms.ndim)))
    return differentiated(_with_checked_indices(terms), arguments)


def _with_checked_indices(output: Any) -> Any:
    """Compiled code reads past an array's end in silence, so make each index check its range."""
    fgraph = FunctionGraph(outputs=[output], clone=False)
    for node in fgraph.toposort():
        if isinstance(node.op, AdvancedSubtensor):
            array, *indices = node.inputs
            # PyTensor 3 lists each axis's input in the Op, and PyTensor 2 has one for each axis.
            for axis, i in enumerate(getattr(node.op, "idx_list", range(len(indices)))):
                if isinstance(i, int) and getattr(indices[i], "dtype", "").startswith("int"):
                    inside = pt.all(
                        (indices[i] >= -array.shape[axis]) & (indices[i] < array.shape[axis])
                    )
                    fgraph.change_node_input(node, 1 + i, Assert("index")(indices[i], inside))
    return fgraph.outputs[0]
