"""The density that NUTS samples, and the way back from its draws to params.

A factory's model, as it was made and with priors that compiled code knows, needs no PyTensor
compilation. Any other model is compiled from its graph. Both give the same density.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.model import Parametric, Params, Quantity, Recentring, Spec
from ...core.parameters import slices, start_of
from ...core.with_priors import Problem
from ...errors import DataError
from ...numerics.compiled.kernel import Kernel
from ...numerics.transforms import constrain, unconstrain
from ...numerics.types import Array
from ...priors.compiled import posterior_kernel, supports
from ...priors.joint import joint_kernel
from ...priors.prior import Prior

if TYPE_CHECKING:
    from ...core.from_pymc import Graph


def checked_model(model: Any, engine: str) -> None:
    if isinstance(model, Problem):
        return
    import pymc as pm

    if not isinstance(model, pm.Model):
        raise DataError(
            f"{engine} needs a PyMC model, not {type(model).__name__}. "
            "Make one with a factory, such as bd.models.readers(data)."
        )


def _usable(model: Problem) -> dict[str, bool]:
    return {
        p.name: model.priors[p.name].other is None
        and not (p.shown_range and p.name in model.given_priors)
        for p in model.spec.parameters
    }


def needs_graph(model: Problem) -> bool:
    """Whether sampling must first compile the model's PyTensor graph."""
    return not (model.unchanged and all(_usable(model).values()))


def compiled_graph(model: Problem) -> tuple["Graph", Kernel]:
    from ...core.from_pymc import Graph

    spec, variables = model.spec, model.in_pymc()
    effects = [f"{spec.effects.name}_z"] if spec.effects else []
    kept = spec.size + (len(spec.effects.labels) if spec.effects else 0)
    latent = [*effects, *model.form.latents]
    graph = Graph(variables, latent, {"_input": variables.kernel_input[:kept]})
    return graph, graph.kernel()


class Target:
    """The kernel's argument is ``size`` parameters, latent variables, and two weights.

    Draws keep the first ``kept`` latent variables: of a factory's, only the effects unless
    ``keep_latents`` asks for the rest and they are few enough to hold.
    """

    size: int
    start: Array

    def __init__(self, model: Any, latent: Sequence[str] = (), keep_latents: bool = False) -> None:
        self.spec: Spec | None = None
        self.graph: Graph | None = None
        self.recentring: Recentring | None = None
        if isinstance(model, Problem):
            self._of_factory(model)
            if keep_latents and len(self.start) < 2000:
                self.kept = len(self.start) - self.size
            return
        from ...core import from_pymc as foreign

        self.graph = graph = foreign.Graph(model, latent)
        self.source: Parametric = graph
        self.kernel, self.size, self.start = graph.kernel(), graph.size, graph.start
        self.lower, self.upper = graph.lower, graph.upper
        self.kept = len(self.start) - self.size

    def _of_factory(self, model: Problem) -> None:
        self.source = self.spec = spec = model.spec
        self.kept = self.n_effects = len(spec.effects.labels) if spec.effects else 0
        # Priors on positions stand in for those that the compiled density cannot take.
        usable = _usable(model)
        self.priors: list[tuple[Prior, int]] = [
            (model.priors[p.name] if usable[p.name] else p.prior, p.size)  # type: ignore[misc]
            for p in spec.parameters
        ]
        self.lower, self.upper = supports(self.priors)
        self.size, self.joint, matrix = spec.size, None, spec.covariance
        if matrix is not None and model.law is not None:
            first = slices(spec.parameters)[matrix.parameters[0]].start
            self.joint = joint_kernel(model.law, first, spec.size)
        if not needs_graph(model):
            self.kernel = posterior_kernel(
                model.form.kernel, self.priors, self.lower, self.upper, self.joint
            )
            self.start = np.zeros(self.kernel.size - 2)
        else:
            # A study may lend the graph of a like model, with this one's data behind it.
            graph, self.kernel = getattr(model, "lent_graph", None) or compiled_graph(model)
            self.graph, self.size, self.start = graph, graph.size, graph.start.copy()
            # Positions and a matrix's parts keep their own ranges, as PyMC transforms them alike.
            own = [
                p.shown_range or (matrix and p.name in matrix.parameters) for p in spec.parameters
            ]
            kept = np.repeat([bool(each) for each in own], [p.size for p in spec.parameters])
            self.lower = np.where(kept, self.lower, graph.lower[: spec.size])
            self.upper = np.where(kept, self.upper, graph.upper[: spec.size])
        theta = start_of(spec.parameters)
        inside = (theta > self.lower) & (theta < self.upper)
        self.start[: spec.size] = np.where(inside, unconstrain(theta, self.lower, self.upper), 0.0)
        self.recentring = spec.recentring(model.priors, self.lower, self.upper)
        if self.recentring is not None:
            self.kernel = self.recentring.around(self.kernel)
            self.start[: self.recentring.size] = 0.0

    def guide(self) -> Kernel:
        """A factory model's density with subjects integrated out, to find its mode and shape."""
        assert self.spec is not None
        density = posterior_kernel(
            self.spec.conditional(), self.priors, self.lower, self.upper, self.joint
        )
        return self.recentring.around(density) if self.recentring else density

    def decode(self, draws: Array, effects: bool = True) -> tuple[Array, Params]:
        """Theta, and every named variable, for rows of parameters and kept latent variables."""
        draws = self.recentring.back(draws) if self.recentring else draws
        x, variables = draws.copy(), {}
        ranges = self.graph or self
        x[:, : self.size] = constrain(draws[:, : self.size], ranges.lower, ranges.upper)
        if self.graph is not None:
            variables = self.graph.params(x)
        if self.spec is None:
            return x[:, : self.size], variables
        spec, x = self.spec, variables.pop("_input", x)
        x = x[:, : spec.size + effects * self.n_effects]
        if self.graph is None:
            # The model's free variables, so that PyMC's own functions can use the draws.
            for p, where in zip(spec.parameters, slices(spec.parameters).values(), strict=True):
                if p.shown_range:
                    variables[f"{p.name}_position"] = x[:, where].reshape(len(x), *p.shape)
        if spec.effects is not None and effects:
            variables[f"{spec.effects.name}_z"] = x[:, spec.size :]
        return x[:, : spec.size], variables | spec.aligned(spec.params(x))

    def quantities(self, variables: Params) -> list[Quantity]:
        """The summary's rows, then those of any variables that the user added."""
        rows = self.source.quantities(variables)
        if self.spec is None or self.graph is None:
            return rows
        built = self.graph.model.built
        return rows + [q for q in self.graph.quantities(variables) if q.name not in built]
