"""Compile a model's PyTensor graph once in a process, and swap the data behind it.

Most models need no graph, as their kernels serve any table. This is for the rest: those with a
prior that compiled code does not know.
"""

import copy
from typing import Any

import numpy as np

from ...core.likelihood import SamplingDensity
from ...inference.mcmc.log_density import compiled_graph, needs_graph
from ...numerics.compiled.kernel import Kernel
from ...numerics.compiled.memory import ints, run
from ...numerics.compiled.slots import takes
from ..model_config import ModelConfig
from ..sensitivity.log_priors import identities
from ..task_keys import digest

_MAX_GRAPHS = 8


@takes(lambda slots: slots.ints(0, 1))
def _forward(handle: int, x_address: int, gradient_address: int) -> float:
    return run(ints(handle, 0)[0], x_address, gradient_address)


def signature(model: Any) -> str | None:
    """Equal for two models whose graphs differ only in the likelihood; None if none is needed.

    A graph form holds its data itself, so cannot be lent. The cache on disk serves it instead.
    """
    if model.is_graph or not needs_graph(model):
        return None
    space, density = model.definition.space, model.density
    # A range that moves with other parameters does so by way of the design.
    probes = space.params(np.random.default_rng(0).uniform(0.1, 0.9, (4, space.size)))
    shapes = [p.keys for p in space.parameters], density.latents, density.kernel.size
    return digest(model.entry.name, identities(model), shapes, probes)


class GraphCache:
    """A job's compiled graphs. A model may use the one that it was lent until the next loan."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Kernel, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphCache, ()

    def lend(self, model: Any) -> None:
        if (key := signature(model)) is None:
            return
        if key not in self._kept:
            from ...core.to_pymc import FactoryModel

            priors = ModelConfig.of(model, "A study").priors
            twin = FactoryModel(model.entry, copy.copy(model.definition), priors)
            relay = Kernel(_forward, model.density.kernel.size, [model.density.kernel.handle])
            twin.density = SamplingDensity(relay, model.density.latents)
            self._kept = dict([*self._kept.items()][1 - _MAX_GRAPHS :])
            self._kept[key] = relay, compiled_graph(twin)
        relay, model.lent_graph = self._kept[key]
        slot: Any = relay.data[0]
        slot[0] = model.density.kernel.handle
