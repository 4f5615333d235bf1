"""Turn a ``Model`` into a PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import change_dist_size

from ..numerics.compiled.op import KernelOp
from ..numerics.types import Array
from ..priors.matrices import register_variable, sds_and_partials
from ..priors.prior import Prior
from .entry import ModelEntry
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
        whole = definition.observed.dtype.kind != "f"
        compact = np.min_scalar_type(definition.observed.max()) if whole else float
        with self:
            self.kernel_input = self._variables()
            pm.CustomDist(
                "result",
                self.kernel_input,
                pt.as_tensor(definition.observed.astype(compact)),
                logp=self._log_likelihood,
                random=self._draw,
                signature="(p),(n)->(n)",
                dtype="int64" if whole else "float64",
                observed=definition.observed,
            )
        self.built = tuple(self.named_vars)

    @property
    def unchanged(self) -> bool:
        return tuple(self.named_vars) == self.built

    @property
    def likelihood_unchanged(self) -> bool:
        return len(self.observed_RVs + self.potentials) == 1

    def _variables(self) -> Any:
        space, pieces = self.definition.space, []
        variables: dict[str, Any] = {}
        for p in space.parameters:
            if space.covariance is not None and space.in_covariance(p.name):
                pieces += self._matrix(space.covariance)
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
                    p.name, prior.distribution(), **ends, shape=p.shape, dims=dims
                )
                position = (variables[p.name] - lower) / (upper - lower)
            else:
                position = self._register(f"{p.name}_position", p, self.priors[p.name], dims)
                value = lower + (upper - lower) * position
                variables[p.name] = pm.Deterministic(p.name, value, dims=dims)
            pieces.append(position)
        for name, value in space.derived_graph(variables).items():
            pm.Deterministic(name, value, dims=(f"{name}_dim",))
        self.theta = _joined(pieces)
        if space.effects is not None:
            name, dims = space.effects.name, self._dims(space.effects.name, space.effects.labels)
            z = pm.Normal(f"{name}_z", dims=dims)
            pm.Deterministic(name, z * self.theta[space.effects.scales], dims=dims)
            pieces.append(z)
        pieces += [pm.Normal(name, shape=size) for name, size in self.density.latents.items()]
        return _joined(pieces)

    def _matrix(self, joint: Covariance) -> list[Any]:
        """Register the matrix once, and give its pieces of theta."""
        if joint.name in self.named_vars:
            return []
        assert self.covariance_prior is not None
        dims = (f"{joint.name}_row", f"{joint.name}_column")
        self.add_coords(dict.fromkeys(dims, joint.labels))
        matrix = register_variable(joint.name, self.covariance_prior, warn=False, dims=dims)
        sd, partials = sds_and_partials(matrix, len(joint.labels))
        return [sd, (partials + 1) / 2][: len(joint.parameters)]

    def _dims(self, name: str, labels: list[str] | None) -> tuple[str] | None:
        if labels is None:
            return None
        self.add_coord(f"{name}_dim", labels)
        return (f"{name}_dim",)

    def _register(self, name: str, p: Parameter, prior: Prior, dims: tuple[str] | None) -> Any:
        distribution = prior.distribution()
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


def _joined(pieces: list[Any]) -> Any:
    return pt.concatenate([pt.atleast_1d(piece) for piece in pieces])


def in_pymc(model: ModelWithPriors) -> FactoryModel:
    """The model with its PyMC variables, which are made now if it has none."""
    if isinstance(model, FactoryModel):
        return model
    return FactoryModel(model.entry, model.definition, model.priors_argument)
