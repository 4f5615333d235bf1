"""The observations' log-probabilities, as compiled code bound to one table."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ...numerics.compiled.kernel import Kernel
from ...numerics.compiled.memory import inner, ints, run
from ...numerics.types import Array
from ..space import ParameterSpace
from . import machine_code
from .definition import Graph, Observations
from .marginalise import Batch
from .packing import as_rows, end_to_end, layout_of


def _sum(handle: int, x_address: int, gradient_address: int) -> float:
    """Of kernels that have one argument, and each add to the gradient."""
    total = 0.0
    for slot in range(1, 1 + ints(handle, 0)[0]):
        total += run(inner(handle, slot), x_address, gradient_address)
    return total


def _source(thing: Any) -> str | None:
    """Its name, and a digest of its folder. None if no file shows all that it reads."""
    file = inspect.getsourcefile(thing) if inspect.isfunction(thing) else None
    if file is None or not Path(file).is_file() or "<" in thing.__qualname__:
        return None
    return f"{Path(file).name} {thing.__qualname__} {machine_code.sources(Path(file).parent)}"


class Block:
    """One observed variable: its rows of data (n, width), and the code for them."""

    def __init__(self, observations: Observations, graph: Graph, space: ParameterSpace) -> None:
        self.observations, self.effects, self.space = observations, graph.effects, space
        arrays = {"_observed": observations.observed, **observations.data}
        constants = dict(space.constants)
        if space.effects is not None:
            constants["_scales"] = space.effects.scales
        self.rows, self.constants = as_rows(arrays), np.append(end_to_end(constants), 0.0)
        self.layouts = layout_of(arrays), layout_of(constants)
        self.entry = machine_code.compiled(self._key(), self._build)
        self.log_constants = self._log_constants()

    def _log_constants(self) -> Array:
        """The part of each log-probability that the machine code leaves out unless it is asked."""
        n, x = len(self.rows), np.append(self.space.start, np.zeros(self.space.n_effects))
        z, asking = (
            np.zeros((n, sum(e.size for e in self.effects))),
            np.append(self.constants[:-1], 1.0),
        )
        values = machine_code.evaluate(self.entry, x, z, self.rows, np.ones(n), asking, 2 * n)[0]
        if np.isnan(values).any() or np.isinf(values[n:]).any():
            raise DataError(
                f"The distribution of {self.observations.name!r} fails at the parameters' starts. "
                "Check that its indices count from 0, and that it allows the values observed."
            )
        return values[n:]

    def _key(self) -> str | None:
        """All that the machine code depends on, which the table's size and values are not."""
        space, kind = self.space, type(self.space)
        functions = (self.observations.distribution, kind.bounds_graph, kind.derived_graph)
        code = [_source(function) for function in functions]
        parameters = [(p.name, p.shape, p.reported_range) for p in space.parameters]
        settings = {n: v for n, v in vars(space).items() if isinstance(v, bool | int | str)}
        effects = [(e.name, len(e.components)) for e in self.effects]
        shared = space.effects and space.effects.name
        structure = {
            n: np.array(v, object).tolist() for n, v in self.observations.structure.items()
        }
        parts = (code, parameters, settings, effects, shared, structure, self.layouts)
        return None if None in code else repr(parts)

    def _build(self) -> Any:
        from .symbolic import log_probability

        return log_probability(self.observations, self.effects, self.space, self.layouts)


class Terms:
    """The observations of all blocks, numbered one block after another."""

    def __init__(self, graph: Graph, space: ParameterSpace) -> None:
        self.graph, self.size = graph, space.size + space.n_effects
        self.blocks = [Block(each, graph, space) for each in graph.observations]
        self.starts = np.cumsum([0, *(len(block.rows) for block in self.blocks)])
        self.log_constants = np.concatenate([block.log_constants for block in self.blocks])

    def at(self, x: Array) -> Callable[[Array, Array], Batch]:
        """The log-probabilities of chosen terms, each with its own row of effects."""

        def evaluate(terms: Array, z: Array, weights: Array) -> tuple[Array, Array, Array]:
            values, d_x, d_z = np.zeros(len(terms)), np.zeros(len(x)), np.zeros(z.shape)
            for block, start, stop in zip(self.blocks, self.starts, self.starts[1:], strict=False):
                # A term of no weight may have no gradient either.
                own = np.flatnonzero((terms >= start) & (terms < stop) & (weights != 0))
                if len(own):
                    rows = block.rows.take(terms[own] - start, axis=0)
                    values[own], part, d_z[own] = machine_code.evaluate(
                        block.entry,
                        x,
                        z.take(own, axis=0),
                        rows,
                        weights[own],
                        block.constants,
                        len(own),
                    )
                    d_x += part
            return values, d_x, d_z

        def batch(terms: Array, z: Array) -> Batch:
            values, _, d_z = evaluate(terms, z, np.ones(len(terms)))
            values += self.log_constants[terms]
            return Batch(values, d_z, lambda weights: evaluate(terms, z, weights)[1])

        return batch

    def kernel(self, weights: Array) -> Kernel:
        """The weighted sum of the terms, in theta, the shared effects, and then each other effect.

        An effect's elements run level by level, and within a level component by component.
        Constants are left out.
        """
        graph, kernels = self.graph, []
        sizes = [len(graph.levels(effect)) * effect.size for effect in graph.effects]
        firsts = self.size + np.cumsum([0, *sizes])
        for block, own in zip(self.blocks, np.split(weights, self.starts[1:-1]), strict=True):
            each, places = block.observations, [np.zeros((len(own), 0), int)]
            for effect, first in zip(graph.effects, firsts, strict=False):
                level = np.asarray(each.group if effect.nested else each.unit, np.int64)
                places.append(first + level[:, None] * effect.size + np.arange(effect.size))
            used = own > 0
            data = (np.hstack(places)[used], block.rows[used], own[used], block.constants)
            kernels.append(machine_code.bind(block.entry, (self.size, firsts[-1]), *data))
        if len(kernels) == 1:
            return kernels[0]
        return Kernel(_sum, firsts[-1], [len(kernels)], *kernels)
