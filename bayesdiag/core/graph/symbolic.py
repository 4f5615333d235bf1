"""From an author's distribution to the PyTensor function that ``machine_code`` takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rvs_in_graph
from pytensor import scalar
from pytensor.graph import Constant, FunctionGraph, ancestors, graph_replace, rewrite_graph
from pytensor.raise_op import Assert, CheckAndRaise
from pytensor.scalar.math import Sigmoid
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import AdvancedSubtensor

from ..space import ParameterSpace
from .definition import Observations, RandomEffect
from .packing import Layout


def inputs() -> list[Any]:
    return [pt.vector(name, dtype="float64") for name in ("x", "z", "rows", "weights", "constants")]


def stabilised(graph: Any) -> Any:
    """With stable forms, such as softplus for log(1 + exp(x)). They must precede the gradient."""
    return rewrite_graph(graph, include=("canonicalize", "stabilize"))


def differentiated(terms: Any, arguments: list[Any], further: Any = None) -> Any:
    """Compile the terms, and the gradient of their weighted sum. ``arguments`` are ``inputs()``.

    Any ``further`` values follow the terms, and are no part of that sum.
    """
    x, z, _, weights, _ = arguments
    gradient = pt.grad(None, [x, z], known_grads={terms: weights}, disconnected_inputs="ignore")
    values = terms if further is None else pt.concatenate([terms, further])
    return compile_graph(arguments, [values, *gradient], mode="NUMBA", on_unused_input="ignore")


def params_graph(space: ParameterSpace, x: Any, constants: dict[str, Any]) -> dict[str, Any]:
    """Each parameter by name, from theta and the shared effects, with the space's constants."""
    params = dict(constants)
    for i, p in enumerate(space.parameters):
        where = space.slices[p.name]
        if space.any_size:
            value = x[params["_ends"][i] : params["_ends"][i + 1]]
        else:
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
    """Compile each observation's log-probability less its constant, and on request the constants.

    ``layouts`` are those of the rows and of the constants.
    """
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
    if rvs_in_graph(terms):
        raise ValueError(
            f"The distribution of {observations.name!r} has a random variable within it. Declare "
            "that as a RandomEffect, and take it from effects."
        )
    terms = terms.sum(axis=tuple(range(1, terms.ndim)))
    terms = stabilised(_without_needless_checks(_with_checked_indices(terms)))
    terms, constant = _split(terms, {x, z, constants})
    # The last of the constants says how many rows want their constant part: all, or none.
    wanted = rows[: constants[-1].astype("int64") * rows.shape[0]]
    constant = pt.zeros_like(observed[(slice(None), *[0] * (observed.ndim - 1))], float) + constant
    return differentiated(terms, arguments, graph_replace(constant, {rows: wanted}))


def weighted_scale(effects: Sequence[RandomEffect], space: ParameterSpace, layout: Layout) -> Any:
    """Compile sum(A * L), where A is in z's place, and L is block diagonal in the scales."""
    arguments = inputs()
    x, z, _, _, constants = arguments
    params = params_graph(space, x, _pieces(constants, layout))
    blocks = []
    for effect in effects:
        scale = pt.as_tensor(effect.scale(params) if effect.scale else 1.0)
        blocks.append(scale if scale.ndim == 2 else scale * np.eye(effect.size))
    matrix = pt.linalg.block_diag(*blocks) if len(blocks) > 1 else blocks[0]
    squares = sum(effect.size for effect in effects) ** 2
    total = stabilised((pt.specify_shape(z, squares) * matrix.reshape((squares,))).sum())
    return differentiated(total[None], arguments)


def _split(term: Any, varying: set[Any]) -> tuple[Any, Any]:
    """A log-probability as the sum of two parts, of which the second reads the data alone.

    That part, such as a binomial coefficient, costs as much as the rest and is needed only once.
    """
    # A part that is broadcast along an axis would count once in a sum over that, so stays whole.
    if varying.isdisjoint(ancestors([term])) and not any(term.broadcastable):
        return pt.zeros_like(term), term
    if term.owner is None:
        return term, pt.zeros((1,) * term.ndim)
    op, given = term.owner.op, term.owner.inputs
    scalar_op = getattr(op, "scalar_op", None) if isinstance(op, Elemwise) else None
    if isinstance(scalar_op, scalar.Add | scalar.Sub | scalar.Neg) or isinstance(op, Sum):
        variable, constant = zip(*(_split(each, varying) for each in given), strict=True)
        return op(*variable), op(*constant)
    # PyMC guards a log-probability with checks, which leave it alone or make it minus infinity.
    guarded = isinstance(scalar_op, scalar.Switch) and _is_impossible(given[1])
    if isinstance(op, CheckAndRaise) or (guarded and given[2].type == term.type):
        place = 2 if guarded else 0
        variable, constant = _split(given[place], varying)
        return op(*given[:place], variable, *given[place + 1 :]), constant
    return term, pt.zeros((1,) * term.ndim)


def _is_impossible(value: Any) -> bool:
    return isinstance(value, Constant) and bool(np.isneginf(value.data).all())


def _without_needless_checks(output: Any) -> Any:
    """PyMC checks that expit(x) <= 1, which always holds and costs an exponential for each row."""
    always_true = {}
    for each in ancestors([output]):
        if _computes(each, scalar.LE) and _computes(each.owner.inputs[0], Sigmoid):
            limit = stabilised(each.owner.inputs[1])
            if isinstance(limit, Constant) and (limit.data >= 1).all():
                always_true[each] = pt.ones_like(each.owner.inputs[0].owner.inputs[0], "bool")
    return graph_replace(output, always_true) if always_true else output


def _computes(variable: Any, kind: type) -> bool:
    return isinstance(getattr(variable.owner and variable.owner.op, "scalar_op", None), kind)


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
