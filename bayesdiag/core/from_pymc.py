"""Any PyMC model, read from its graph: for users' own models, and for changed factory models."""

import contextlib
import itertools
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors, clone_replace, graph_inputs, rewrite_graph

from ..errors import DataError, listed
from ..numerics.compiled.kernel import SIGNATURE, Kernel
from ..numerics.compiled.memory import vector
from ..numerics.quadrature.effects import Evaluation
from ..numerics.transforms import constrain, constrain_slope, unconstrain
from ..numerics.types import Array
from ..priors.prior import support_under
from .identification import Identification
from .likelihood import LogLik, MarginalLikelihood
from .model import ParametricModel
from .parameters import Parameter, Role
from .space import ParameterSpace, Params, Quantity


class PyMCSpace(ParameterSpace):
    """A model's free variables, split into parameters and ``latent`` ones.

    Theta holds a parameter on its own scale where PyMC gives it a fixed range, and otherwise
    on PyMC's unconstrained scale. ``extra`` names further tensors to evaluate with the params.
    """

    scaled = False

    def __init__(self, model: Any, latent: Sequence[str], extra: dict[str, Any]) -> None:
        self.model, self.extra = model, extra
        self.latent = [model[name] for name in latent]
        self.free = [rv for rv in model.free_RVs if rv.name not in latent]
        point = _initial_points(model, "support_point", 1)[0]
        starts = [point[model.rvs_to_values[rv].name] for rv in self.free + self.latent]
        self.shapes = [start.shape for start in starts]
        # Of the parameters and the latent variables, on PyMC's unconstrained scale.
        self.initial_point = np.concatenate([start.ravel() for start in starts]).astype(float)
        pairs = zip(self.free, starts, strict=False)
        super().__init__([p for rv, start in pairs for p in self._elements(rv, start)])
        self.lower = np.array([p.lower for p in self.parameters])
        self.upper = np.array([p.upper for p in self.parameters])
        # What depends on one clone's latent variables is no function of the parameters.
        latents = set(self.latent)
        derived = [each for each in model.deterministics if latents.isdisjoint(ancestors([each]))]
        self.reported = self.free + derived

    def _elements(self, rv: Any, start: Array) -> list[Parameter]:
        """A scalar parameter for each element, named as its row in a summary."""
        transform = self.model.rvs_to_transforms.get(rv)
        ends = support_under(transform, rv)
        lower, upper = (np.broadcast_to(end, start.shape).ravel() for end in ends)
        values = constrain(start.ravel(), lower, upper)
        # Under any other transform, such as a simplex's, theta holds no element of the variable.
        itself = transform is None or np.isfinite([lower, upper]).any(axis=0).all()
        name = rv.name if itself else self.model.rvs_to_values[rv].name
        # PyMC calls degrees of freedom nu. A smaller model fixes those inside their range.
        role: Role = "shape" if name == "nu" else "location"
        labels = self._labels(name, start.shape)
        keys = [name if label is None else f"{name}[{label}]" for label in labels]
        return [
            Parameter(key, None, a, b, value, role=role, search_bounds=(a + 1e-8, b - 1e-8))
            for key, a, b, value in zip(keys, lower, upper, values, strict=True)
        ]

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, list[Any]]:
        """The dimensions of a variable, with the model's coordinates where it has them."""
        dims = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
        axes = {}
        for i, (dim, size) in enumerate(zip(dims, shape, strict=False)):
            labels = self.model.coords.get(dim)
            known = labels is not None and len(labels) == size
            key = dim if dim is not None and dim not in axes else f"{name}_dim_{i}"
            axes[key] = list(labels) if known else list(range(size))
        return axes

    def _labels(self, name: str, shape: tuple[int, ...]) -> list[str | None]:
        if not shape:
            return [None]
        elements = itertools.product(*self.axes(name, shape).values())
        return [", ".join(map(str, each)) for each in elements]

    def of_vector(self, outputs: list[Any], size: int) -> tuple[Any, list[Any]]:
        """The outputs as functions of one flat vector, with data frozen at their present values."""
        x = pt.vector("x", shape=(size,), dtype="float64")
        replace, start = {}, 0
        for rv, shape in zip(self.free + self.latent, self.shapes, strict=True):
            value = self.model.rvs_to_values[rv]
            part = x[start : (start := start + int(np.prod(shape)))]
            replace[value] = value.type.filter_variable(part.reshape(shape).astype(value.dtype))
        for variable in graph_inputs(outputs):
            if isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType):
                replace[variable] = variable.type.filter_variable(pt.constant(variable.get_value()))
        return x, clone_replace(outputs, replace)

    @cached_property
    def _reporter(self) -> Any:
        outputs = self.model.replace_rvs_by_values(self.reported + list(self.extra.values()))
        x, outputs = self.of_vector(outputs, len(self.initial_point))
        return compile_graph([x], outputs, mode="FAST_COMPILE", on_unused_input="ignore")

    def params(self, x: Array) -> Params:
        """Every reported variable. Latent variables that ``x`` lacks are taken as 0."""
        full = np.zeros((len(x), len(self.initial_point)))
        full[:, : x.shape[1]] = x
        # Far enough out that a value on a bound comes back exactly.
        full[:, : self.size] = np.nan_to_num(
            unconstrain(x[:, : self.size], self.lower, self.upper), True, np.nan, 800.0, -800.0
        )
        with np.errstate(all="ignore"):
            columns = zip(*(self._reporter(row) for row in full), strict=True)
        names = [variable.name for variable in self.reported] + list(self.extra)
        return {name: np.array(draws, float) for name, draws in zip(names, columns, strict=True)}

    def rows_of(self, params: Params, variables: list[Any]) -> list[Quantity]:
        ranges = {p.name: (p.lower, p.upper) for p in self.parameters}
        rows = []
        for variable in variables:
            values = params[variable.name]
            simplex = getattr(self.model.rvs_to_transforms.get(variable), "name", "") == "simplex"
            widest = (0.0, 1.0) if simplex else (-np.inf, np.inf)
            labels = self._labels(variable.name, values.shape[1:])
            for label, column in zip(labels, values.reshape(len(values), -1).T, strict=True):
                ends = ranges.get(Quantity(variable.name, label, column).key, widest)
                rows.append(Quantity(variable.name, label, column, *ends, closed=True))
        return rows

    def rows(self, params: Params) -> list[Quantity]:
        return self.rows_of(params, self.free)

    def free_params(self, params: Params) -> Params:
        return {rv.name: params[rv.name] for rv in self.free}


class PyMCLikelihood(MarginalLikelihood):
    def __init__(self, space: PyMCSpace) -> None:
        self.space = space

    def _compiled_density(self, mode: str) -> Any:
        model, size = self.space.model, len(self.space.initial_point)
        rest = self.space.latent + model.observed_RVs + model.potentials
        parts = [model.logp(self.space.free), model.logp(rest) if rest else pt.constant(0.0)]
        x, (prior, likelihood) = self.space.of_vector(parts, size + 2)
        # A weight of 0 leaves the prior out, even where it is 0 itself.
        total = pt.switch(x[size] > 0, x[size] * prior, 0.0) + x[size + 1] * likelihood
        total = rewrite_graph(total, include=("canonicalize", "stabilize"))
        return compile_graph([x], [total, pt.grad(total, x)], mode=mode)

    def kernel(self) -> Kernel:
        """The log-density, with the same argument as ``priors.compiled.posterior_kernel``."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            density = self._compiled_density("NUMBA").vm.jit_fn

            @numba.cfunc(SIGNATURE)
            def entry(handle: int, x_address: int, gradient_address: int) -> float:
                x, gradient = vector(handle, x_address), vector(handle, gradient_address)
                try:
                    value, grad = density(x)
                except Exception:
                    return -np.inf
                for i in range(gradient.size):
                    gradient[i] = grad[i]
                return value.item()

        return Kernel(entry, len(self.space.initial_point) + 2)

    @cached_property
    def _interpreted(self) -> Any:
        # A few hundred evaluations take less time than compiling would.
        return self._compiled_density("FAST_COMPILE")

    def marginal_loglik(self, level: int) -> LogLik:
        ends = self.space.lower, self.space.upper

        def evaluate(theta: Array) -> Evaluation:
            with np.errstate(all="ignore"):
                # On PyMC's scale, with a value on a bound moved just inside it.
                x = np.nan_to_num(unconstrain(theta, *ends), nan=np.nan, neginf=-700.0, posinf=30.0)
                value, gradient = self._interpreted(np.append(x, [0.0, 1.0]))
                slope = constrain_slope(constrain(x, *ends), *ends)
                return Evaluation(float(value), gradient[:-2] / slope)

        return evaluate


class PyMCIdentification(Identification):
    def __init__(self, space: PyMCSpace) -> None:
        super().__init__()
        self.space = space

    def other_starts(self, theta: Array) -> list[Array]:
        """PyMC's own start is often a saddle, as where a mixture's components are all alike."""
        points = list(
            self.space.initial_point + np.random.default_rng(0).uniform(-1, 1, (2, self.space.size))
        )
        # Priors know the parameters' scales, but an improper one has no draws.
        with contextlib.suppress(NotImplementedError, ValueError):
            for point in _initial_points(self.space.model, "prior", 4):
                values = (point[self.space.model.rvs_to_values[rv].name] for rv in self.space.free)
                points.append(np.concatenate([np.ravel(value) for value in values]))
        return [constrain(point, self.space.lower, self.space.upper) for point in points]


class PyMCModel(ParametricModel):
    """Any PyMC model, as the engines read it."""

    title = "A PyMC model"
    space: PyMCSpace

    def __init__(
        self, model: Any, latent: Sequence[str] = (), extra: dict[str, Any] | None = None
    ) -> None:
        if not model.free_RVs:
            raise DataError("The model has no free variables. Give each parameter a prior.")
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise DataError(
                f"{listed(discrete)} must be continuous, as the engines use gradients. "
                "Sum discrete variables out, for example with pm.Mixture."
            )
        self.space = PyMCSpace(model, latent, extra or {})
        self.notes, self.warnings = [], []
        values = [
            np.ravel(model.rvs_to_values[rv].eval(mode="FAST_COMPILE")) for rv in model.observed_RVs
        ]
        self.observed = np.concatenate(values) if values else np.zeros(0)
        self.n_units = len(self.observed)

    @cached_property
    def likelihood(self) -> PyMCLikelihood:
        return PyMCLikelihood(self.space)

    @cached_property
    def identification(self) -> Identification:
        return PyMCIdentification(self.space)

    def measures(self, params: Params) -> list[Quantity]:
        """The deterministic variables."""
        return self.space.rows_of(params, self.space.reported[len(self.space.free) :])


def _initial_points(model: Any, strategy: str, count: int) -> list[dict[str, Array]]:
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        make = make_initial_point_fn(
            model=model, default_strategy=strategy, return_transformed=True
        )
        return [make(seed) for seed in range(count)]
