"""Turn a ``Model`` into a PyMC model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import change_dist_size

from ..errors import DataError
from ..numerics.compiled.op import KernelOp
from ..numerics.types import Array
from ..priors.matrices import register_variable, sds_and_partials
from ..priors.prior import Prior
from .entry import ModelEntry
from .given_priors import HIERARCHICAL
from .graph.definition import Graph
from .graph.hyperpriors import with_hyperparameters
from .graph.likelihood import DerivedLikelihood
from .model import Model
from .parameters import Parameter
from .space import Covariance
from .with_priors import ModelWithPriors


class FactoryModel(ModelWithPriors, pm.Model):
    """A PyMC model that remembers its definition, and prints its data and priors."""

    def __init__(
        self, entry: ModelEntry, definition: Model, given: Mapping[str, Any] | None
    ) -> None:
        pm.Model.__init__(self, model=None)
        ModelWithPriors.__init__(self, entry, definition, given)
        # What the user's priors brought, and the measures that only PyMC's own functions read.
        self.hyperparameters: list[str] = []
        self.graph_measures: list[str] = []
        with self:
            params, shared = self._parameters()
            likelihood = definition.likelihood
            if isinstance(likelihood, DerivedLikelihood):
                self.kernel_input = shared
                self._graph_form(likelihood.graph, params)
            else:
                self._kernel_form(shared)
        self.built, self._n_observed = tuple(self.named_vars), len(self.observed_RVs)

    @property
    def unchanged(self) -> bool:
        return tuple(self.named_vars) == self.built

    @property
    def likelihood_unchanged(self) -> bool:
        return len(self.observed_RVs + self.potentials) == self._n_observed

    def _parameters(self) -> tuple[dict[str, Any], Any]:
        """Register them. Returns them by name, and theta with the shared effects."""
        space, pieces = self.definition.space, []
        variables = {name: pt.as_tensor(_widened(x)) for name, x in space.constants.items()}
        for p in space.parameters:
            if space.covariance is not None and space.in_covariance(p.name):
                pieces += self._matrix(space.covariance, variables)
                continue
            dims = self._dims(p.entry, p.labels)
            if p.reported_range is None:
                variables[p.name] = self._register(p.name, p, self.priors[p.name], dims)
                pieces.append(variables[p.name])
                continue
            lower, upper = space.bounds_graph(p.name, variables)
            if p.name in self.given_priors:
                prior = self.priors[p.name]
                low, high = prior.support()
                if prior.family in ("Normal", "TruncatedNormal") and prior.other is None:
                    # PyMC's gradient is NaN for a limit more than 37 sds out.
                    mu, reach = prior.arguments["mu"], 30 * prior.arguments["sigma"]
                    low, high = np.maximum(low, mu - reach), np.minimum(high, mu + reach)
                ends = {"lower": pt.maximum(lower, low), "upper": pt.minimum(upper, high)}
                variables[p.name] = pm.Truncated(
                    p.name, self._distribution(p, prior), **ends, shape=p.shape, dims=dims
                )
                position = (variables[p.name] - lower) / (upper - lower)
            else:
                position = self._register(f"{p.name}_position", p, self.priors[p.name], dims)
                value = lower + (upper - lower) * position
                variables[p.name] = pm.Deterministic(p.name, value, dims=dims)
            pieces.append(position)
        for name, value in space.derived_graph(variables).items():
            variables[name] = pm.Deterministic(name, value, dims=(f"{name}_dim",))
        self.theta = _joined(pieces)
        if space.effects is not None:
            scaled = []
            for name, scales in space.effects.split(space.effects.scales).items():
                dims = self._dims(name, space.effects.labels[name])
                pieces.append(z := pm.Normal(f"{name}_z", dims=dims))
                scaled.append(pm.Deterministic(name, z * self._at(scales, variables), dims=dims))
            variables[space.effects.name] = _joined(scaled)
        return variables, _joined(pieces)

    def _at(self, positions: Array, variables: dict[str, Any]) -> Any:
        """Elements of theta, from their own parameters alone, so that the model's graph is true."""
        space = self.definition.space
        places = {name: np.arange(space.size)[at] for name, at in space.slices.items()}
        own = {name: at for name, at in places.items() if np.isin(at, positions).any()}
        index = np.searchsorted(np.concatenate(list(own.values())), positions)
        return _joined([variables[name] for name in own])[index]

    def _kernel_form(self, shared: Any) -> None:
        """One observed variable, whose log-probability is the compiled kernel."""
        observed = self.definition.observed
        latents = [pm.Normal(name, shape=size) for name, size in self.density.latents.items()]
        self.kernel_input = _joined([shared, *latents])
        whole = observed.dtype.kind != "f"
        pm.CustomDist(
            "result",
            self.kernel_input,
            pt.as_tensor(observed.astype(np.min_scalar_type(observed.max()) if whole else float)),
            logp=self._log_likelihood,
            random=self._draw,
            signature="(p),(n)->(n)",
            dtype="int64" if whole else "float64",
            observed=observed,
        )

    def _graph_form(self, graph: Graph, params: dict[str, Any]) -> None:
        """The random effects, the observed variables and the measures, as the author wrote them."""
        unit, effects = self.definition.unit, {}
        self.add_coord(unit, list(graph.units))
        for effect in graph.effects:
            name = f"{effect.name}_z"
            level = effect.name if effect.nested else unit
            self.add_coord(level, list(graph.levels(effect)))
            components = self._dims(name, list(effect.components) or None) or ()
            effects[effect] = pm.Normal(name, dims=(level, *components))
        for each in graph.observations:
            # PyTensor would walk a NumPy index element by element.
            own = {
                e.name: z[pt.as_tensor(each.group if e.nested else each.unit)]
                for e, z in effects.items()
            }
            data = {name: pt.as_tensor(_widened(values)) for name, values in each.data.items()}
            given = each.distribution(params, own, data, **each.structure)
            if given.ndim < each.observed.ndim:
                given = change_dist_size(given, len(each.observed), expand=True)
            rows = unit
            if not np.array_equal(each.unit, np.arange(len(graph.units))):
                self.add_coord(rows := f"{each.name}_row", range(len(each.observed)))
            axes: dict[str, Any] = {
                f"{each.name}_axis_{k}": range(n) for k, n in enumerate(each.observed.shape) if k
            }
            if each.columns:
                axes.popitem()
                axes[f"{each.name}_column"] = list(each.columns)
            self.add_coords(axes)
            self.register_rv(given, each.name, observed=each.observed, dims=(rows, *axes))
        for key, value in (graph.measures(params) if graph.measures else {}).items():
            self.graph_measures.append(pm.Deterministic(key, value).name)

    def _matrix(self, joint: Covariance, variables: dict[str, Any]) -> list[Any]:
        """Register the matrix once, and give its pieces of theta."""
        if joint.name in self.named_vars:
            return []
        assert self.covariance_prior is not None
        dims = (f"{joint.name}_row", f"{joint.name}_column")
        self.add_coords(dict.fromkeys(dims, joint.labels))
        matrix = register_variable(joint.name, self.covariance_prior, warn=False, dims=dims)
        sd, partials = sds_and_partials(matrix, len(joint.labels))
        variables |= zip(joint.parameters, (sd, partials), strict=False)
        return [sd, (partials + 1) / 2][: len(joint.parameters)]

    def _dims(self, name: str, labels: list[str] | None) -> tuple[str] | None:
        if labels is None:
            return None
        self.add_coord(f"{name}_dim", labels)
        return (f"{name}_dim",)

    @cached_property
    def _row_names(self) -> list[str]:
        model = self.definition
        return [row.name for row in model.quantities(model.params_at(model.space.start))]

    def _distribution(self, p: Parameter, prior: Prior) -> Any:
        if prior.family != HIERARCHICAL:
            return prior.distribution()
        later = [name for name in self.definition.space.slices if name not in self.named_vars]
        known = len(self.free_RVs)
        distribution = with_hyperparameters(self, p.name, prior.other, later)
        self.hyperparameters += [variable.name for variable in self.free_RVs[known:]]
        if taken := [name for name in self._row_names if name in self.hyperparameters]:
            raise DataError(f"The summary already has {taken[0]!r}. Rename that hyperparameter.")
        return distribution

    def _register(self, name: str, p: Parameter, prior: Prior, dims: tuple[str] | None) -> Any:
        distribution = self._distribution(p, prior)
        size = p.shape if distribution.owner.op.ndim_supp == 0 else ()
        # PyMC does not know the range of a distribution that is not its own.
        scale = {"default_transform": transforms.log} if prior.family == "UniformShrinkage" else {}
        return self.register_rv(change_dist_size(distribution, size), name, dims=dims, **scale)

    def _log_likelihood(self, value: Any, x: Any, observed: Any) -> Any:
        # The kernel holds the data, so other values (from pm.observe, say) would be ignored.
        same = pt.all(pt.eq(value, observed))
        message = "the results are those that the model was built from"
        total = KernelOp(self.density.kernel)(x)[0]
        return check_parameters(total, same, msg=message, can_be_replaced_by_ninf=False)

    def _draw(self, x: Array, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        """New subjects, read by the same readers."""
        batch = x.shape[:-1] if size is None else tuple(size)
        points = np.broadcast_to(x, (*batch, x.shape[-1])).reshape(-1, x.shape[-1])
        model = self.definition
        draws = [model.simulate(params, rng) for params in model.space.each_draw(points)]
        return np.reshape(draws, (*batch, -1))


def _widened(values: Array) -> Array:
    """The types that the derived route gives to data."""
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64)


def _joined(pieces: list[Any]) -> Any:
    return pt.concatenate([pt.atleast_1d(piece) for piece in pieces])


def in_pymc(model: ModelWithPriors) -> FactoryModel:
    """The model with its PyMC variables, which are made now if it has none."""
    if isinstance(model, FactoryModel):
        return model
    return FactoryModel(model.entry, model.definition, model.priors_argument)
