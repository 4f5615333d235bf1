"""The priors that a referee might ask for, from each parameter's role and default prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.model import Model
from ...core.parameters import Parameter
from ...core.space import Covariance
from ...priors.prior import Prior
from ..model_config import ModelConfig

# Priors as data, by the name of the set that each belongs to.
Variants = dict[str, dict[str, Any]]
# The argument that stretches each family, and the power of the factor that it takes.
_STRETCH = {
    **dict.fromkeys(["Normal", "HalfNormal", "TruncatedNormal"], ("sigma", 1)),
    **dict.fromkeys(["StudentT", "HalfStudentT", "LogNormal"], ("sigma", 1)),
    **dict.fromkeys(["Cauchy", "HalfCauchy", "InverseGamma"], ("beta", 1)),
    "MvNormal": ("cov", 2),
    "Exponential": ("lam", -1),
    "Gamma": ("beta", -1),
    "UniformShrinkage": ("A", -2),
}


def alternatives(model: Model, config: ModelConfig) -> dict[str, ModelConfig]:
    """Each changes one kind of parameter, and keeps the model's priors for the rest."""
    sets: dict[str, dict[str, Any]] = {}
    for p in model.space.parameters:
        if not model.space.in_covariance(p.name):
            for name, prior in (_variants(model, p) | _of_rate(p, config)).items():
                sets.setdefault(name, {})[p.name] = prior
    if (matrix := model.space.covariance) is not None:
        sets |= {name: {matrix.name: prior} for name, prior in _of_matrix(matrix).items()}
    configs = {"defaults": replace(config, priors={})} if config.priors else {}
    return configs | {name: config.updated(priors=priors) for name, priors in sets.items()}


def _prior(family: str, **arguments: Any) -> dict[str, Any]:
    return {"distribution": family, **arguments}


def _stretched(prior: Prior, factors: dict[str, float]) -> Variants:
    """The prior with its spread multiplied by each factor, if its family has a spread."""
    if prior.family not in _STRETCH:
        return {}
    (argument, power), default = _STRETCH[prior.family], prior.record()
    value = np.asarray(default[argument])
    return {name: default | {argument: factor**power * value} for name, factor in factors.items()}


def _variants(model: Model, p: Parameter) -> Variants:
    assert p.prior is not None
    if p.role == "scale":
        return _of_scale(model, p, p.prior)
    if p.role == "correlation":
        return _of_correlation(p, p.prior)
    if p.role == "shape" and p.prior.family == "TruncatedNormal":
        # It falls away from a floor, and large values all give much the same model.
        return _stretched(p.prior, {f"smaller {p.entry}": 0.3})
    return _stretched(p.prior, {f"wider {p.entry}": 2.0})


def _of_rate(p: Parameter, config: ModelConfig) -> Variants:
    """The Beta prior in force, as if from half and from twice as many subjects."""
    assert p.prior is not None
    prior = config.priors.get(p.name, p.prior.record())
    if p.role != "location" or not isinstance(prior, dict) or prior["distribution"] != "Beta":
        return {}
    return {
        name: prior | {shape: factor * np.asarray(prior[shape]) for shape in ("alpha", "beta")}
        for name, factor in {"weaker priors on rates": 0.5, "stronger priors on rates": 2.0}.items()
    }


def _of_scale(model: Model, p: Parameter, prior: Prior) -> Variants:
    default = prior.record()
    if prior.family == "Beta":
        # A share of a variance, of which a quarter is half a standard deviation.
        beta = np.asarray(default["beta"])
        return {
            "narrower spreads": default | {"beta": (4 * beta).tolist()},
            "wider spreads": default | {"beta": (beta / 4).tolist()},
            f"uniform {p.entry}": _prior("Uniform"),
        }
    variants = _stretched(prior, {"narrower spreads": 0.5, "wider spreads": 2.0})
    if prior.family == "HalfNormal":
        variants["heavy-tailed spreads"] = _prior("HalfStudentT", nu=3, sigma=default["sigma"])
    if prior.family != "UniformShrinkage" and model.information(p.name) is not None:
        variants["uniform shrinkage"] = _prior("UniformShrinkage")
    return variants


def _of_correlation(p: Parameter, prior: Prior) -> Variants:
    if p.reported_range:
        return {"weaker correlations": _prior("Normal", sigma=0.25)}
    lower, upper = (np.asarray(end).tolist() for end in prior.support())
    ends = {"lower": lower, "upper": upper}
    if prior.family == "TruncatedNormal":
        variants = _stretched(prior, {"weaker correlations": 0.5})
        return variants | {f"uniform {p.entry}": _prior("Uniform", **ends)}
    if (lower, upper) == (0, 1):
        weaker, stronger = _prior("Beta", alpha=1, beta=3), _prior("Beta", alpha=3, beta=1.5)
        return {"weaker correlations": weaker, "stronger correlations": stronger}
    return {"weaker correlations": _prior("TruncatedNormal", sigma=0.25, **ends)}


def _of_matrix(matrix: Covariance) -> Variants:
    d, variances = len(matrix.labels), matrix.typical_sd**2
    return {
        "uniform shrinkage": _prior("UniformShrinkage"),
        f"inverse Wishart({d + 1}, I)": _prior("InverseWishart"),
        # Chen's (2013) choice.
        f"inverse Wishart({d}, {d}I)": _prior("InverseWishart", nu=d, scale=d),
        "inverse Wishart in the effects' units": _prior("InverseWishart", scale=variances),
        "LKJ": _prior("LKJ"),
        "Huang-Wand": _prior("HuangWand"),
    }
