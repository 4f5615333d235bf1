"""A prior as data, so that it can be printed, saved, and evaluated by compiled code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import DataError, check_choice, listed
from .stated import STATEMENTS, beta_shapes

_REQUIRED = object()
# PyMC's name, then its arguments with their defaults.
FAMILIES: dict[str, dict[str, Any]] = {
    "Normal": {"mu": 0.0, "sigma": _REQUIRED},
    "HalfNormal": {"sigma": _REQUIRED},
    "TruncatedNormal": {"mu": 0.0, "sigma": _REQUIRED, "lower": -np.inf, "upper": np.inf},
    "MvNormal": {"mu": 0.0, "cov": _REQUIRED},
    "StudentT": {"nu": _REQUIRED, "mu": 0.0, "sigma": _REQUIRED},
    "HalfStudentT": {"nu": _REQUIRED, "sigma": _REQUIRED},
    "Cauchy": {"alpha": 0.0, "beta": _REQUIRED},
    "HalfCauchy": {"beta": _REQUIRED},
    "LogNormal": {"mu": 0.0, "sigma": _REQUIRED},
    "Exponential": {"lam": _REQUIRED},
    "Gamma": {"alpha": _REQUIRED, "beta": _REQUIRED},
    "InverseGamma": {"alpha": _REQUIRED, "beta": _REQUIRED},
    "Beta": {"alpha": _REQUIRED, "beta": _REQUIRED},
    "Uniform": {"lower": 0.0, "upper": 1.0},
}
_POSITIVE = {"HalfNormal", "HalfStudentT", "HalfCauchy", "LogNormal", "Exponential", "Gamma"}


@dataclass(frozen=True)
class Prior:
    """One of ``FAMILIES`` with its arguments, or any other PyMC distribution, kept whole."""

    family: str
    arguments: dict[str, Any] = field(default_factory=dict)
    other: Any = None
    # For a default, whose numbers alone would say little.
    wording: str = ""

    def __str__(self) -> str:
        if self.wording:
            return self.wording
        shown = (f"{name}={short(value)}" for name, value in self.arguments.items())
        return f"{self.family}({', '.join(shown)})"

    def distribution(self) -> Any:
        """An unnamed PyMC distribution."""
        import pymc as pm

        if self.other is not None:
            return self.other
        arguments = {name: np.asarray(value, float) for name, value in self.arguments.items()}
        if self.family == "UniformShrinkage":
            # For a standard deviation, whose logarithm is then logistic.
            def log_logistic(centre: Any, size: Any) -> Any:
                return pm.math.exp(pm.Logistic.dist(centre, 0.5, size=size))

            return pm.CustomDist.dist(-0.5 * np.log(arguments["A"]), dist=log_logistic)
        if self.family == "TruncatedNormal":
            # PyMC picks the transform by which bounds are given.
            arguments = {name: x for name, x in arguments.items() if np.isfinite(x).all()}
        if self.family == "MvNormal":
            arguments["mu"] = arguments["mu"] + np.zeros(len(arguments["cov"]))
        return getattr(pm, self.family).dist(**arguments)

    def dimensions(self) -> tuple[tuple[int, ...] | None, bool]:
        """The shape of a draw (None if the arguments disagree), and whether it is multivariate."""
        try:
            if self.other is not None:
                shape = tuple(self.other.shape.eval(mode="FAST_COMPILE"))
                return shape, self.other.owner.op.ndim_supp > 0
            shapes = [np.shape(x)[: -1 if n == "cov" else None] for n, x in self.arguments.items()]
            return np.broadcast_shapes(*shapes), self.family == "MvNormal"
        except ValueError:
            return None, False

    def support(self) -> tuple[Any, Any]:
        """The lowest and highest values."""
        if self.other is not None:
            from pymc.distributions.transforms import _default_transform

            return support_under(_default_transform(self.other.owner.op, self.other), self.other)
        if self.family == "Beta":
            return 0.0, 1.0
        lowest = 0.0 if self.family in {*_POSITIVE, "InverseGamma", "UniformShrinkage"} else -np.inf
        return self.arguments.get("lower", lowest), self.arguments.get("upper", np.inf)

    def record(self) -> dict[str, Any]:
        """As plain data, in the form that analysis files use."""
        values = {name: np.asarray(value).tolist() for name, value in self.arguments.items()}
        return {"distribution": self.family, **values}


def as_prior(name: str, given: Any) -> Prior:
    """Read a PyMC distribution, or a mapping such as {"distribution": "HalfNormal", "sigma": 1}."""
    if isinstance(given, Mapping):
        return _from_mapping(name, dict(given))
    op = getattr(getattr(given, "owner", None), "op", None)
    if op is None or not hasattr(op, "dist_params"):
        raise DataError(
            f"The prior for {name!r} must be a PyMC distribution such as pm.HalfNormal.dist(1), "
            f"or a table such as {{distribution = 'HalfNormal', sigma = 1}}, not {given!r}."
        )
    return _from_distribution(name, given)


def _from_mapping(name: str, given: dict[str, Any]) -> Prior:
    family = given.pop("distribution", None)
    check_choice(f"distribution for {name!r}:", family, FAMILIES)
    stated = STATEMENTS if family == "Beta" else ()
    for key in given:
        check_choice(f"argument of {family} for {name!r}:", key, [*FAMILIES[family], *stated])
    if set(given) & set(stated):
        given = beta_shapes(given, f"the prior for {name!r}")
    arguments = FAMILIES[family] | given
    if missing := [key for key, value in arguments.items() if value is _REQUIRED]:
        raise DataError(f"The {family} prior for {name!r} needs {listed(missing)}.")
    try:
        arguments = {key: np.asarray(value, dtype=float) for key, value in arguments.items()}
    except (TypeError, ValueError, OverflowError):
        arguments = {}
    if not arguments or not all(value.size for value in arguments.values()):
        raise DataError(f"The arguments of the prior for {name!r} must be numbers.")
    try:
        np.broadcast(*arguments.values())
    except ValueError:
        raise DataError(
            f"In the prior for {name!r}, give each argument one number, or as many as the others."
        ) from None
    return _checked(name, Prior(family, arguments))


def _from_distribution(name: str, given: Any) -> Prior:
    from pymc.pytensorf import rvs_in_graph

    op = given.owner.op
    family = type(op).__name__.removesuffix("RV").replace("InvGamma", "InverseGamma")
    inputs = op.dist_params(given.owner)
    if family in FAMILIES or family == "Flat" or family == "HalfFlat":
        if "Flat" in family or rvs_in_graph(list(inputs)):
            raise DataError(
                f"The prior for {name!r} must be proper, with plain numbers as arguments. "
                "For a vague one, use a wide normal."
            )
        values = [np.asarray(value.eval(mode="FAST_COMPILE"), dtype=float) for value in inputs]
        # PyTensor keeps a location for the half-normal, and scales where PyMC takes rates.
        values = values[1:] if family == "HalfNormal" else values
        if family in ("Exponential", "Gamma"):
            values[-1] = 1 / values[-1]
        return _checked(name, Prior(family, dict(zip(FAMILIES[family], values, strict=True))))
    if not given.dtype.startswith("float"):
        raise DataError(f"The prior for {name!r} must be continuous, but {family} is discrete.")
    if rvs_in_graph(list(inputs)):
        from pymc.printing import str_for_dist

        return Prior(family, other=given, wording=str_for_dist(given).split("~")[-1].strip())
    shown = ", ".join(short(value.eval(mode="FAST_COMPILE")) for value in inputs)
    return Prior(family, other=given, wording=f"{family}({shown})")


def _checked(name: str, prior: Prior) -> Prior:
    """The prior itself, unless an argument is out of its range."""
    arguments = prior.arguments
    for key, value in arguments.items():
        cauchy_centre = prior.family == "Cauchy" and key == "alpha"
        location = key in ("mu", "cov", "lower", "upper") or cauchy_centre
        open_ended = key in ("lower", "upper") and prior.family == "TruncatedNormal"
        usable = ~np.isnan(value) if open_ended else np.isfinite(value)
        if not np.all(usable & (location | (value > 0))):
            raise DataError(
                f"In the prior for {name!r}, {key} must be {'finite' if location else 'positive'}, "
                f"not {short(value)}."
            )
    if np.any(np.greater_equal(*prior.support())):
        raise DataError(f"In the prior for {name!r}, lower must be below upper.")
    if prior.family == "MvNormal":
        cov = arguments["cov"]
        square = cov.ndim == 2 and len(cov) == cov.shape[1] and np.allclose(cov, cov.T)
        if not square or np.linalg.eigvalsh(cov).min() <= 0:
            raise DataError(f"In the prior for {name!r}, cov must be a positive-definite matrix.")
    return prior


def support_under(transform: Any, variable: Any) -> tuple[Any, Any]:
    """The range that a PyMC transform maps onto, where it has one that is fixed."""
    import pytensor.tensor as pt
    from pymc.logprob import transforms
    from pymc.pytensorf import rvs_in_graph

    kinds = (transforms.LogTransform, transforms.LogOddsTransform, transforms.IntervalTransform)
    if not isinstance(transform, kinds):
        return -np.inf, np.inf
    far = (pt.constant(x, dtype="float64") for x in (-1e3, 1e3))
    ends = [transform.backward(x, *variable.owner.inputs) for x in far]
    if rvs_in_graph(ends):
        return -np.inf, np.inf
    with np.errstate(all="ignore"):
        low, high = (np.asarray(end.eval(mode="FAST_COMPILE"), dtype=float) for end in ends)
    return np.minimum(low, high), np.maximum(low, high)


def short(value: Any) -> str:
    """A number to four significant digits, or a nested list of them."""
    if np.size(value) == 1:
        return f"{float(np.ravel(value)[0]):.4g}"
    return f"[{', '.join(short(item) for item in value)}]"
