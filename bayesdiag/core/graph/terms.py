"""The observations' log-probabilities, as compiled code bound to one table."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import DataError
from ...numerics.compiled.kernel import Kernel
from ...numerics.compiled.memory import inner, ints, run
from ...numerics.compiled.slots import Slots, takes
from ...numerics.types import Array
from ..space import ParameterSpace
from . import machine_code
from .code_digest import code_digest
from .definition import Graph, Observations, RandomEffect
from .marginalise import Batch
from .packing import as_rows, end_to_end, layout_of


def _check_sum(slots: Slots) -> None:
    for slot in range(1, 1 + slots.counts(0, 1)[0]):
        slots.kernel(slot, slots.size)


@takes(_check_sum)
def _sum(handle: int, x_address: int, gradient_address: int) -> float:
    """Of kernels that have one argument, and each add to the gradient."""
    total = 0.0
    for slot in range(1, 1 + ints(handle, 0)[0]):
        total += run(inner(handle, slot), x_address, gradient_address)
    return total


def _key(
    functions: list[Any], effects: Sequence[RandomEffect], space: ParameterSpace, *more: Any
) -> str | None:
    """All that machine code depends on, which the table's size and values are not."""
    code = code_digest([*functions, type(space)])
    parameters = [(p.name, p.shape, p.reported_range) for p in space.parameters]
    settings = {n: v for n, v in vars(space).items() if isinstance(v, bool | int | str)}
    if space.any_size:
        parameters = [(name, (), ends) for name, _, ends in parameters]
        del settings["size"]
    sizes = [(effect.name, len(effect.components)) for effect in effects]
    shared = space.effects and space.effects.name
    return None if code is None else repr((code, parameters, settings, sizes, shared, more))


def _constants(space: ParameterSpace) -> dict[str, Array]:
    constants = dict(space.constants)
    if space.any_size:
        constants["_ends"] = np.cumsum([0, *(p.size for p in space.parameters)])
    return constants


class Block:
    """One observed variable: its rows of data (n, width), and the code for them."""

    def __init__(self, observations: Observations, graph: Graph, space: ParameterSpace) -> None:
        self.observations, self.effects, self.space = observations, graph.effects, space
        arrays = {"_observed": observations.observed, **observations.data}
        constants = _constants(space)
        if space.effects is not None:
            constants["_scales"] = space.effects.scales
        self.rows, self.constants = as_rows(arrays), np.append(end_to_end(constants), 0.0)
        self.layouts = layout_of(arrays), layout_of(constants)
        written = [observations.distribution, dict(observations.structure)]
        key = _key(written, graph.effects, space, self.layouts)
        self.entry = machine_code.compiled(key, self._build)
        self.log_constants = self._log_constants()
        self._check_row_by_row()

    def _values(self, x: Array, z: Array, rows: Array) -> Array:
        """Shape (2, n): each log-probability less its constant, and that constant."""
        n, asking = len(rows), np.append(self.constants[:-1], 1.0)
        values = machine_code.evaluate(self.entry, x, z, rows, np.ones(n), asking, 2 * n)[0]
        return values.reshape(2, n)

    def _log_constants(self) -> Array:
        """The part of each log-probability that the machine code leaves out unless it is asked."""
        values = self._values(*self._start(), self.rows)
        if np.isnan(values).any() or np.isinf(values[1]).any():
            raise DataError(
                f"The distribution of {self.observations.name!r} fails at the parameters' starts. "
                "Check that its indices count from 0, and that it allows the values observed."
            )
        return values[1]

    def _start(self) -> tuple[Array, Array]:
        z = np.zeros((len(self.rows), sum(effect.size for effect in self.effects)))
        return np.append(self.space.start, np.zeros(self.space.n_effects)), z

    def _check_row_by_row(self) -> None:
        """Integration takes rows out of their order, and would give a wrong value in silence."""
        (x, z), n = self._start(), len(self.rows)
        # Away from 0, where a coefficient or an effect would hide what it multiplies.
        x, z = x + 1e-3, np.random.default_rng(0).normal(0, 0.1, z.shape)
        whole = self._values(x, z, self.rows)
        for some in (np.array([0, 0]), np.arange(n // 2, n)[::-1]):
            part = self._values(x, z[some], self.rows[some])
            if not np.allclose(part, whole[:, some], rtol=1e-7, atol=1e-7, equal_nan=True):
                raise DataError(
                    f"The distribution of {self.observations.name!r} gives an observation a "
                    "probability that depends on the others. Compute such things as means "
                    "beforehand, as data, and do not index the effects: each row has its own."
                )

    def _build(self) -> Any:
        from .symbolic import log_probability

        return log_probability(self.observations, self.effects, self.space, self.layouts)


class Terms:
    """The observations of all blocks, numbered one block after another."""

    def __init__(self, graph: Graph, space: ParameterSpace) -> None:
        self.graph, self.space, self.size = graph, space, space.size + space.n_effects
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

    def places(self, units: Array, groups: Array | None = None) -> Array:
        """Where the effects of these units and groups are among the latent variables: (n, k).

        An effect's elements run level by level, and within a level component by component.
        """
        first, places = 0, [np.zeros((len(units), 0), int)]
        for effect in self.graph.effects:
            level = np.asarray(groups if effect.nested else units, np.int64)
            places.append(first + level[:, None] * effect.size + np.arange(effect.size))
            first += len(self.graph.levels(effect)) * effect.size
        return np.hstack(places)

    def scale(self) -> Kernel:
        """sum(A * L(theta)), of theta and a flat A, where L scales all of a unit's effects."""
        effects, constants = self.graph.effects, _constants(self.space)
        layout, squares = layout_of(constants), self.graph.dimension(nested=False) ** 2

        def build() -> Any:
            from .symbolic import weighted_scale

            return weighted_scale(effects, self.space, layout)

        key = _key([effect.scale for effect in effects], effects, self.space, layout)
        data = (self.size + np.arange(squares), np.zeros(0), np.ones(1), end_to_end(constants))
        entry = machine_code.compiled(key, build)
        return machine_code.bind(entry, (self.size, self.size + squares), *data)

    def kernel(self, weights: Array) -> Kernel:
        """The terms' weighted sum, less constants, in theta, the shared effects and the latents."""
        graph, kernels = self.graph, []
        size = self.size + sum(len(graph.levels(effect)) * effect.size for effect in graph.effects)
        for block, own in zip(self.blocks, np.split(weights, self.starts[1:-1]), strict=True):
            each, used = block.observations, own > 0
            places = self.size + self.places(each.unit, each.group)
            data = (places[used], block.rows[used], own[used], block.constants)
            kernels.append(machine_code.bind(block.entry, (self.size, size), *data))
        if len(kernels) == 1:
            return kernels[0]
        return Kernel(_sum, size, [len(kernels)], *kernels)
