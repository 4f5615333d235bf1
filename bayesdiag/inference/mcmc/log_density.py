"""The density that NUTS samples, and the way back from its draws to params.

A factory's model, as it was made and with priors that compiled code knows, needs no PyTensor
compilation. Any other model is compiled from its graph. Both give the same density.
"""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...core.graph.python_kernel import PythonKernel
from ...core.likelihood import Recentring
from ...core.model import Model, ParametricModel
from ...core.parameters import Parameter
from ...core.space import Params, Quantity
from ...core.with_priors import ModelWithPriors
from ...numerics.compiled.kernel import Kernel
from ...numerics.compiled.slots import takes
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ...priors.compiled import posterior_kernel, supports
from ...priors.confined import confined
from ...priors.joint import joint_kernel

if TYPE_CHECKING:
    from ...core.from_pymc import PyMCModel


@takes(lambda slots: None)
def _flat(handle: int, x_address: int, gradient_address: int) -> float:
    return 0.0


def _compilable(model: ModelWithPriors, p: Parameter) -> bool:
    return model.priors[p.name].other is None and not model.is_truncated(p)


def needs_graph(model: ModelWithPriors) -> bool:
    """Whether sampling must first compile the model's PyTensor graph."""
    parameters = model.definition.space.parameters
    return not (model.unchanged and all(_compilable(model, p) for p in parameters))


def compiled_graph(model: ModelWithPriors) -> tuple["PyMCModel", Kernel]:
    from ...core.from_pymc import PyMCModel
    from ...core.to_pymc import in_pymc

    definition, variables = model.definition, in_pymc(model)
    shared = definition.space.effects
    effects = [f"{name}_z" for name in shared.labels] if shared else []
    kept = definition.space.size + definition.space.n_effects
    latent = [*effects, *model.density.latents]
    graph = PyMCModel(variables, latent, {"_input": variables.kernel_input[:kept]})
    return graph, graph.likelihood.kernel()


class LogDensity:
    """The kernel takes ``size`` parameters, ``n_latent`` latent variables, and two weights.

    The parameters are on PyMC's unconstrained scale, and the weights multiply the log-prior and the
    log-likelihood. ``start`` has no weights. ``factory_model`` is ``model`` if a factory made it.

    Draws keep the first ``n_kept`` latent variables. Of a factory's those are only the effects,
    unless the density is for ``cloning`` and the rest are few enough to hold.
    """

    model: ParametricModel

    def __init__(self, given: Any, latent: Sequence[str] = (), cloning: bool = False) -> None:
        self.cloning = cloning
        self.factory_model: Model | None = None
        self.graph: PyMCModel | None = None
        self.recentring: Recentring | None = None
        self.thin = 1
        self.target_accepts: tuple[float, ...] = ()
        if isinstance(given, ModelWithPriors):
            self._of_factory(given)
        else:
            from ...core import from_pymc

            self.model = self.graph = graph = from_pymc.PyMCModel(given, latent)
            self.kernel, self.size = graph.likelihood.kernel(), graph.space.size
            self.start: Array = graph.space.initial_point
            self.lower, self.upper = graph.space.lower, graph.space.upper
        self.n_latent = len(self.start) - self.size
        keep_all = self.factory_model is None or (cloning and len(self.start) < 2000)
        self.n_kept = self.n_latent if keep_all else self.model.space.n_effects

    def _of_factory(self, given: ModelWithPriors) -> None:
        self.model = self.factory_model = model = given.definition
        space, p, self.thin = model.space, model.space.size, given.density.thin
        self.target_accepts = given.density.target_accepts
        # Cloning averages theta itself, so its labels must never switch.
        priors = None if self.cloning else given.priors
        self.constraints = model.identification.label_constraints(priors)
        # Priors on positions stand in for those that the compiled density cannot take.
        self.priors: list[tuple[Any, int]] = [
            (given.priors[q.name] if _compilable(given, q) else q.prior, q.size)
            for q in space.parameters
        ]
        self.lower, self.upper = supports(self.priors)
        self.size, self.joint = p, None
        if space.covariance is not None and given.covariance_prior is not None:
            first = space.slices[space.covariance.parameters[0]].start
            self.joint = joint_kernel(given.covariance_prior, first, p)
        if needs_graph(given):
            graph, self.kernel = given.lent_graph or compiled_graph(given)
            self.graph, self.size = graph, graph.space.size
            self.start = graph.space.initial_point.copy()
            # Positions and a matrix's parts keep their own ranges, as PyMC transforms them alike.
            same = [bool(q.reported_range) or space.in_covariance(q.name) for q in space.parameters]
            mask = np.repeat(same, [q.size for q in space.parameters])
            self.lower = np.where(mask, self.lower, graph.space.lower[:p])
            self.upper = np.where(mask, self.upper, graph.space.upper[:p])
            self.kernel = self._labelled(self.kernel)
        else:
            self.kernel = self._with_priors(given.density.kernel)
            self.start = np.zeros(self.kernel.size - 2)
        if (start := model.identification.sampling_start()) is None:
            start = space.start
        inside = (start > self.lower) & (start < self.upper)
        self.start[:p] = np.where(inside, unconstrain(start, self.lower, self.upper), 0.0)
        self.kernel = model.likelihood.standardised(self.kernel, self.size, self.lower, self.upper)
        self.recentring = model.likelihood.recentring(given.priors, self.lower, self.upper)
        if self.recentring is not None:
            self.kernel = self.recentring.around(self.kernel)
            self.start[: self.recentring.size] = 0.0

    def _with_priors(self, loglik: Kernel) -> Kernel:
        kernel = posterior_kernel(loglik, self.priors, self.lower, self.upper, self.joint)
        return self._labelled(kernel)

    def _labelled(self, density: Kernel) -> Kernel:
        rows = self.constraints
        return density if rows is None else confined(density, rows, self.lower, self.upper)

    def _with_priors_in_python(self, loglik: PythonKernel) -> Kernel:
        """As ``_with_priors``, at weights of 1, for a likelihood that compiled code cannot call."""
        priors, p = self._with_priors(Kernel(_flat, loglik.size)), len(self.lower)

        def log_posterior(x: Array) -> tuple[float, Array]:
            theta, (log_prior, gradient) = constrain(x[:p], self.lower, self.upper), priors(x)
            value, grad = loglik(np.append(theta, x[p:-2]))
            grad[:p] *= constrain_slope(theta, self.lower, self.upper)
            return log_prior + value, gradient + np.append(grad, [0.0, 0.0])

        return PythonKernel(log_posterior, priors.size)

    def integrated_kernel(self) -> Kernel:
        """A factory model's density with subjects integrated out, to find its mode and shape."""
        assert self.factory_model is not None
        loglik = self.factory_model.likelihood.rough_loglik()
        if isinstance(loglik, PythonKernel):
            return self._with_priors_in_python(loglik)
        return self.integrated(loglik).kernel

    def integrated(self, loglik: Kernel) -> Self:
        """The same posterior, from a log L(theta, z) with the subjects integrated out."""
        other, kernel = copy.copy(self), self._with_priors(loglik)
        other.kernel = self.recentring.around(kernel) if self.recentring else kernel
        other.start = self.start[: loglik.size]
        other.n_latent = other.n_kept = self.model.space.n_effects
        return other

    def prior_kernel(self) -> Kernel:
        """A factory model's density of theta and the effects, were there no data."""
        space = self.model.space
        return self.integrated(Kernel(_flat, space.size + space.n_effects)).kernel

    def decode(self, draws: Array, effects: bool = True) -> tuple[Array, Params]:
        """Theta, and every named variable, for rows of parameters and kept latent variables."""
        draws = self.recentring.backward(draws) if self.recentring else draws
        x, variables = draws.copy(), {}
        ranges = self.graph.space if self.graph else self
        x[:, : self.size] = constrain(draws[:, : self.size], ranges.lower, ranges.upper)
        if self.graph is not None:
            variables = self.graph.space.params(x)
        if self.factory_model is None:
            return x[:, : self.size], variables
        model, x = self.factory_model, variables.pop("_input", x)
        x = x[:, : model.space.size + (model.space.n_effects if effects else 0)]
        if self.graph is None:
            # The model's free variables, so that PyMC's own functions can use the draws.
            for p, where in zip(model.space.parameters, model.space.slices.values(), strict=True):
                if p.reported_range:
                    variables[f"{p.name}_position"] = x[:, where].reshape(len(x), *p.shape)
        if model.space.effects is not None and effects:
            by_name = model.space.effects.split(x[:, model.space.size :])
            variables |= {f"{name}_z": z for name, z in by_name.items()}
        return x[:, : model.space.size], variables | model.params_at(x)

    def quantities(self, variables: Params) -> list[Quantity]:
        """The summary's rows, then those of any variables that the user added."""
        rows = self.model.quantities(variables)
        if self.factory_model is None or self.graph is None:
            return rows
        built = set(self.graph.space.model.built) - set(self.graph.space.model.hyperparameters)
        return rows + [q for q in self.graph.quantities(variables) if q.name not in built]
