"""The priors that a referee might ask for, made from each model's defaults."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.model import Covariance, Spec
from ...core.parameters import Parameter
from ..model_config import Recipe


def alternatives(spec: Spec, recipe: Recipe) -> dict[str, Recipe]:
    """Each changes one kind of parameter, and keeps the model's own priors for the rest."""
    sets: dict[str, dict[str, Any]] = {}
    matrix = spec.covariance
    for p in spec.parameters:
        if matrix is None or p.name not in matrix.parameters:
            for name, prior in _variants(p).items():
                sets.setdefault(name, {})[p.name] = prior
    if matrix is not None:
        sets |= {name: {matrix.name: law} for name, law in _laws(matrix).items()}
    found = {"defaults": replace(recipe, priors={})} if recipe.priors else {}
    return found | {name: recipe.varied(priors=priors) for name, priors in sets.items()}


def _prior(family: str, **arguments: Any) -> dict[str, Any]:
    return {"distribution": family, **arguments}


def _variants(p: Parameter) -> dict[str, dict[str, Any]]:
    assert p.prior is not None
    usual = p.prior.record()

    def scaled(factor: float) -> dict[str, Any]:
        name, power = ("cov", 2) if "cov" in usual else ("sigma", 1)
        return usual | {name: factor**power * np.asarray(usual[name])}

    if p.shown_range:
        return {"weaker correlations": _prior("Normal", sigma=0.25)}
    match p.name, p.prior.family:
        case _, "HalfNormal":
            return {
                "narrower spreads": scaled(0.5),
                "wider spreads": scaled(2.0),
                "heavy-tailed spreads": _prior("HalfStudentT", nu=3, sigma=usual["sigma"]),
                "uniform shrinkage": _prior("UniformShrinkage"),
            }
        case "loading_pathology", _:
            return {"narrower spreads": scaled(0.5), "wider spreads": scaled(2.0)}
        case "gamma", _:
            # A quarter of a variance is half a standard deviation.
            return {
                "narrower spreads": usual | {"beta": 4 * usual["beta"]},
                "wider spreads": usual | {"beta": usual["beta"] / 4},
                "uniform gamma": _prior("Uniform"),
            }
        case "tau", _:
            uniform = _prior("Uniform", lower=usual["lower"], upper=usual["upper"])
            return {"weaker correlations": scaled(0.5), "uniform tau": uniform}
        case "rho", _:
            return {
                "weaker correlations": _prior("Beta", alpha=1, beta=3),
                "stronger correlations": _prior("Beta", alpha=3, beta=1.5),
            }
        case "nu", _:
            return {"smaller nu": scaled(0.3)}
    return {f"wider {p.entry}": scaled(2.0)} if {"cov", "sigma"} & set(usual) else {}


def _laws(matrix: Covariance) -> dict[str, dict[str, Any]]:
    d = len(matrix.labels)
    return {
        "uniform shrinkage": _prior("UniformShrinkage"),
        f"inverse Wishart({d + 1}, I)": _prior("InverseWishart"),
        # Chen's (2013) choice.
        f"inverse Wishart({d}, {d}I)": _prior("InverseWishart", nu=d, scale=d),
        "inverse Wishart in the effects' units": _prior("InverseWishart", scale=matrix.units**2),
        "LKJ": _prior("LKJ"),
        "Huang-Wand": _prior("HuangWand"),
    }
