"""Any PyMC model, read from its graph: for users' own models, and for changed factory models."""

import contextlib
import datetime
import itertools
import numbers
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors, clone_replace, graph_inputs
from pytensor.graph.traversal import toposort

from ..data.columns import numbered
from ..errors import DataError, listed
from ..numerics.compiled.kernel import Kernel
from ..numerics.compiled.op import KernelOp
from ..numerics.quadrature.effects import Evaluation
from ..numerics.transforms import constrain, constrain_slope, unconstrain
from ..numerics.types import Array
from ..priors.prior import support_under
from .graph import machine_code, symbolic
from .graph.fingerprint import fingerprint, without_data
from .identification import Identification
from .likelihood import LogLik, MarginalLikelihood
from .model import ParametricModel
from .parameters import Parameter, Role
from .space import ParameterSpace, Params, Quantity
from .to_pymc import FactoryModel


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
        deterministics = model.deterministics
        if isinstance(model, FactoryModel):
            # The factory's parameters come first, and it computes its measures itself.
            self.free.sort(key=lambda rv: rv.name in model.hyperparameters)
            deterministics = [x for x in deterministics if x.name not in model.graph_measures]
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
        derived = [each for each in deterministics if latents.isdisjoint(ancestors([each]))]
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
            # ArviZ's tree takes a slash for a path.
            axes[key.replace("/", "_")] = _storable(labels) if known else list(range(size))
        return axes

    def _labels(self, name: str, shape: tuple[int, ...]) -> list[str | None]:
        if not shape:
            return [None]
        elements = itertools.product(*self.axes(name, shape).values())
        return [", ".join(map(str, each)) for each in elements]

    def of_vector(self, outputs: list[Any], x: Any) -> list[Any]:
        """The outputs as functions of one flat vector, with data frozen at their present values."""
        replace, start = {}, 0
        for rv, shape in zip(self.free + self.latent, self.shapes, strict=True):
            value = self.model.rvs_to_values[rv]
            part = x[start : (start := start + int(np.prod(shape)))]
            replace[value] = value.type.filter_variable(part.reshape(shape).astype(value.dtype))
        for variable in graph_inputs(outputs):
            if isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType):
                replace[variable] = variable.type.filter_variable(pt.constant(variable.get_value()))
        return clone_replace(outputs, replace)

    def interpret(self, outputs: list[Any]) -> Any:
        """The outputs as a function of the flat vector, without compiling."""
        x = pt.vector(shape=self.initial_point.shape, dtype="float64")
        outputs = self.of_vector(outputs, x)
        return compile_graph([x], outputs, mode="FAST_COMPILE", on_unused_input="ignore")

    @cached_property
    def _reporter(self) -> Any:
        outputs = self.model.replace_rvs_by_values(self.reported + list(self.extra.values()))
        return self.interpret(outputs)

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

    def _density(self, x: Any) -> Any:
        """Of the unconstrained variables, then the weights of the prior and of the rest."""
        model, size = self.space.model, len(self.space.initial_point)
        rest = self.space.latent + model.observed_RVs + model.potentials
        parts = [model.logp(self.space.free), model.logp(rest) if rest else pt.constant(0.0)]
        prior, likelihood = self.space.of_vector(parts, x)
        # A weight of 0 leaves the prior out, even where it is 0 itself.
        return pt.switch(x[size] > 0, x[size] * prior, 0.0) + x[size + 1] * likelihood

    def kernel(self) -> Kernel:
        """The log-density, with the same argument as ``priors.compiled.posterior_kernel``."""
        arguments, size = symbolic.inputs(), len(self.space.initial_point) + 2
        total = symbolic.stabilised(self._density(pt.specify_shape(arguments[0], size)))
        total, constants = without_data(total, arguments[-1])
        build = partial(symbolic.differentiated, total[None], arguments)
        entry = machine_code.compiled(fingerprint([total], arguments), build)
        none = np.zeros(0)
        return machine_code.bind(entry, (size, size), none, none, np.ones(1), constants)

    @cached_property
    def _interpreted(self) -> Any:
        # A few hundred evaluations take less time than compiling would.
        x = pt.vector(shape=(len(self.space.initial_point) + 2,), dtype="float64")
        total = symbolic.stabilised(self._density(x))
        return compile_graph([x], [total, pt.grad(total, x)], mode="FAST_COMPILE")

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
        # With each vector reversed, a mixture's components change places.
        starts = np.cumsum([np.prod(shape, dtype=int) for shape in self.space.shapes])[:-1]
        mirrored = np.concatenate([part[::-1] for part in np.split(theta, starts)])
        return [*(constrain(x, self.space.lower, self.space.upper) for x in points), mirrored]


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
        if not isinstance(model, FactoryModel):
            self._check(model.logp())

    def _check(self, logp: Any) -> None:
        if any(isinstance(node.op, KernelOp) for node in toposort([logp])):
            self.warnings.append(
                "This model was made from a factory's, as by pm.do, and has lost its measures, "
                "such as sensitivity. To keep the main ones, give the factory form='graph'."
            )
        try:
            # Compiled code would read past the array's end, and give a wrong answer in silence.
            with np.errstate(all="ignore"):
                self.space.interpret([logp])(self.space.initial_point)
        except IndexError as error:
            raise DataError(
                f"The model indexes past the end of an array: {str(error).splitlines()[0]}. Python "
                "counts from 0, so code groups from 0, as pd.factorize does."
            ) from None

    @cached_property
    def likelihood(self) -> PyMCLikelihood:
        return PyMCLikelihood(self.space)

    @cached_property
    def identification(self) -> Identification:
        return PyMCIdentification(self.space)

    def measures(self, params: Params) -> list[Quantity]:
        """The deterministic variables."""
        return self.space.rows_of(params, self.space.reported[len(self.space.free) :])


def _storable(labels: Sequence[Any]) -> list[Any]:
    """Labels as they are if netCDF can hold them, and otherwise as text. No two are alike."""
    texts = [str(label) for label in labels]
    if len(set(texts)) < len(texts):
        return numbered(texts)
    for kinds in (str, numbers.Real | np.bool_, datetime.datetime | np.datetime64):
        if all(isinstance(x, kinds) and getattr(x, "tzinfo", None) is None for x in labels):
            return list(labels)
    return texts


def _initial_points(model: Any, strategy: str, count: int) -> list[dict[str, Array]]:
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        make = make_initial_point_fn(
            model=model, default_strategy=strategy, return_transformed=True
        )
        return [make(seed) for seed in range(count)]
