"""The density that NUTS samples, and the way back from its draws to params.

A factory's model, as it was made and with priors that compiled code knows, needs no PyTensor
compilation. Any other model is compiled from its graph. Both give the same density.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.likelihood import Recentring
from ...core.model import Model, ParametricModel
from ...core.space import Params, Quantity
from ...core.with_priors import ModelWithPriors
from ...numerics.compiled.kernel import Kernel
from ...numerics.transforms import constrain, unconstrain
from ...numerics.types import Array
from ...priors.compiled import posterior_kernel, supports
from ...priors.joint import joint_kernel
from ...priors.prior import Prior

if TYPE_CHECKING:
    from ...core.from_pymc import PyMCModel


def _usable(model: ModelWithPriors) -> dict[str, bool]:
    return {
        p.name: model.priors[p.name].other is None and not model.is_truncated(p)
        for p in model.definition.space.parameters
    }


def needs_graph(model: ModelWithPriors) -> bool:
    """Whether sampling must first compile the model's PyTensor graph."""
    return not (model.unchanged and all(_usable(model).values()))


def compiled_graph(model: ModelWithPriors) -> tuple["PyMCModel", Kernel]:
    from ...core.from_pymc import PyMCModel
    from ...core.to_pymc import in_pymc

    definition, variables = model.definition, in_pymc(model)
    effects = [f"{definition.space.effects.name}_z"] if definition.space.effects else []
    kept = definition.space.size + definition.space.n_effects
    latent = [*effects, *model.density.latents]
    graph = PyMCModel(variables, latent, {"_input": variables.kernel_input[:kept]})
    return graph, graph.likelihood.kernel()


class LogDensity:
    """The kernel's argument is ``size`` parameters, latent variables, and two weights.

    Draws keep the first ``kept`` latent variables: of a factory's, only the effects unless
    ``keep_latents`` asks for the rest and they are few enough to hold.
    """

    size: int
    start: Array

    def __init__(self, model: Any, latent: Sequence[str] = (), keep_latents: bool = False) -> None:
        self.model: Model | None = None
        self.graph: PyMCModel | None = None
        self.recentring: Recentring | None = None
        if isinstance(model, ModelWithPriors):
            self._of_factory(model)
            if keep_latents and len(self.start) < 2000:
                self.kept = len(self.start) - self.size
            return
        from ...core import from_pymc

        self.graph = graph = from_pymc.PyMCModel(model, latent)
        self.source: ParametricModel = graph
        self.kernel, self.size, self.start = (
            graph.likelihood.kernel(),
            graph.space.size,
            graph.space.initial_point,
        )
        self.lower, self.upper = graph.space.lower, graph.space.upper
        self.kept = len(self.start) - self.size

    def _of_factory(self, model: ModelWithPriors) -> None:
        self.source = self.model = definition = model.definition
        self.kept = self.n_effects = definition.space.n_effects
        # Priors on positions stand in for those that the compiled density cannot take.
        usable = _usable(model)
        self.priors: list[tuple[Prior, int]] = [
            (model.priors[p.name] if usable[p.name] else p.prior, p.size)  # type: ignore[misc]
            for p in definition.space.parameters
        ]
        self.lower, self.upper = supports(self.priors)
        self.size, self.joint, matrix = definition.space.size, None, definition.space.covariance
        if matrix is not None and model.covariance_prior is not None:
            first = definition.space.slices[matrix.parameters[0]].start
            self.joint = joint_kernel(model.covariance_prior, first, definition.space.size)
        if not needs_graph(model):
            self.kernel = posterior_kernel(
                model.density.kernel, self.priors, self.lower, self.upper, self.joint
            )
            self.start = np.zeros(self.kernel.size - 2)
        else:
            graph, self.kernel = model.lent_graph or compiled_graph(model)
            self.graph, self.size, self.start = (
                graph,
                graph.space.size,
                graph.space.initial_point.copy(),
            )
            # Positions and a matrix's parts keep their own ranges, as PyMC transforms them alike.
            own = [
                p.reported_range or definition.space.in_covariance(p.name)
                for p in definition.space.parameters
            ]
            kept = np.repeat(
                [bool(each) for each in own], [p.size for p in definition.space.parameters]
            )
            self.lower = np.where(kept, self.lower, graph.space.lower[: definition.space.size])
            self.upper = np.where(kept, self.upper, graph.space.upper[: definition.space.size])
        theta = definition.space.start
        inside = (theta > self.lower) & (theta < self.upper)
        self.start[: definition.space.size] = np.where(
            inside, unconstrain(theta, self.lower, self.upper), 0.0
        )
        self.recentring = definition.likelihood.recentring(model.priors, self.lower, self.upper)
        if self.recentring is not None:
            self.kernel = self.recentring.around(self.kernel)
            self.start[: self.recentring.size] = 0.0

    def guide(self) -> Kernel:
        """A factory model's density with subjects integrated out, to find its mode and shape."""
        assert self.model is not None
        density = posterior_kernel(
            self.model.likelihood.conditional_loglik(),
            self.priors,
            self.lower,
            self.upper,
            self.joint,
        )
        return self.recentring.around(density) if self.recentring else density

    def decode(self, draws: Array, effects: bool = True) -> tuple[Array, Params]:
        """Theta, and every named variable, for rows of parameters and kept latent variables."""
        draws = self.recentring.back(draws) if self.recentring else draws
        x, variables = draws.copy(), {}
        ranges = self.graph.space if self.graph else self
        x[:, : self.size] = constrain(draws[:, : self.size], ranges.lower, ranges.upper)
        if self.graph is not None:
            variables = self.graph.space.params(x)
        if self.model is None:
            return x[:, : self.size], variables
        model, x = self.model, variables.pop("_input", x)
        x = x[:, : model.space.size + effects * self.n_effects]
        if self.graph is None:
            # The model's free variables, so that PyMC's own functions can use the draws.
            for p, where in zip(model.space.parameters, model.space.slices.values(), strict=True):
                if p.reported_range:
                    variables[f"{p.name}_position"] = x[:, where].reshape(len(x), *p.shape)
        if model.space.effects is not None and effects:
            variables[f"{model.space.effects.name}_z"] = x[:, model.space.size :]
        return x[:, : model.space.size], variables | model.params_at(x)

    def quantities(self, variables: Params) -> list[Quantity]:
        """The summary's rows, then those of any variables that the user added."""
        rows = self.source.quantities(variables)
        if self.model is None or self.graph is None:
            return rows
        built = self.graph.space.model.built
        return rows + [q for q in self.graph.quantities(variables) if q.name not in built]
