"""Check a user's priors against a model's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import DataError, check_choice
from ..numerics.types import Array
from ..priors.covariance import (
    COVARIANCE_PRIORS,
    CovariancePrior,
    UniformShrinkage,
    as_covariance_prior,
)
from ..priors.elements import described, gathered
from ..priors.prior import Prior, as_prior, short
from .model import Model
from .parameters import Parameter

# The family of a prior that depends on other variables.
HIERARCHICAL = "hierarchical"


def checked_priors(
    model: Model, given: Mapping[str, Any] | None, is_graph: bool
) -> tuple[dict[str, Prior], CovariancePrior | None]:
    """The priors that were given by parameter, and that of the model's matrix if it has one."""
    if not isinstance(given, Mapping | None):
        raise DataError("priors must be a dictionary, such as {'beta': pm.Normal.dist(0, 2)}.")
    joint, given = model.space.covariance, dict(given or {})
    parameters = {
        p.name: p for p in model.space.parameters if not model.space.in_covariance(p.name)
    }
    given = gathered(parameters, given)
    for name in given:
        check_choice("name in priors", name, [*parameters, *([joint.name] if joint else [])])
    joint_prior = _joint(model, given.pop(joint.name, joint.default_prior)) if joint else None
    priors = {}
    for name, value in given.items():
        p = parameters[name]
        if (shrinkage := as_covariance_prior(value)) is not None:
            priors[name] = _shrinkage(model, p, shrinkage)
            continue
        prior = _hierarchical(name, value, is_graph) or described(p, as_prior(name, value))
        shape, whole = prior.dimensions()
        if shape not in ((), p.shape) or (whole and p.reported_range):
            wanted = f"one number or {p.size}" if p.labels else "one number"
            raise DataError(f"Each argument of the prior for {name!r} must be {wanted}.")
        low, high = prior.support()
        if p.reported_range is None and (np.any(low < p.lower) or np.any(high > p.upper)):
            example = "HalfNormal" if np.all(p.upper == np.inf) else "Beta"
            example = "Uniform" if np.any(p.lower < 0) or np.any(p.upper < 1) else example
            raise DataError(
                f"The prior {prior} for {name!r} allows values outside {short(p.lower)} to "
                f"{short(p.upper)}. Use one that does not, such as a {example}."
            )
        if p.reported_range and (np.any(low > 0) or np.any(high <= 0)):
            raise DataError(
                f"The prior {prior} for {name!r} must reach down to 0 and above it, because "
                "the valid range depends on other parameters and may hold little else."
            )
        priors[name] = prior
    return priors, joint_prior


def _joint(model: Model, given: Any) -> CovariancePrior:
    assert model.space.covariance is not None
    name, joint_prior = model.space.covariance.name, as_covariance_prior(given)
    if joint_prior is None:
        raise DataError(
            f"The prior for {name!r} must be one of bd.priors: {', '.join(COVARIANCE_PRIORS)}."
        )
    if isinstance(joint_prior, UniformShrinkage) and "A" not in joint_prior.arguments:
        information = _information(model, name)
        joint_prior = UniformShrinkage(information)
        diagonal = short(np.diag(information))
        joint_prior.wording = f"UniformShrinkage, with A from the data (its diagonal is {diagonal})"
    return joint_prior.completed(model.space.covariance.typical_sd)


def _shrinkage(model: Model, p: Parameter, joint_prior: CovariancePrior) -> Prior:
    """The prior in one dimension, for each element of a standard deviation."""
    if not isinstance(joint_prior, UniformShrinkage):
        raise DataError(
            f"{type(joint_prior).__name__} is a prior for a matrix, which {p.name!r} is not. Use "
            "UniformShrinkage, or a PyMC distribution."
        )
    information = _information(model, p.name)
    full = UniformShrinkage(joint_prior.arguments.get("A", information)).completed(np.ones(p.size))
    matrix = full.arguments["A"]
    if (matrix != np.diag(np.diag(matrix))).any():
        raise DataError(f"For {p.name!r}, A must be one number, or one for each element.")
    return Prior("UniformShrinkage", {"A": np.diag(matrix).reshape(p.shape)})


def _information(model: Model, name: str) -> Array:
    if (information := model.information(name)) is None:
        raise DataError(
            f"UniformShrinkage is a prior for the spread of normal random effects, which {name!r} "
            "is not. Choose another."
        )
    return information


def _hierarchical(name: str, given: Any, is_graph: bool) -> Prior | None:
    """A prior whose arguments are random variables themselves."""
    if not hasattr(given, "owner"):
        return None
    from pymc.printing import str_for_dist

    from .graph.hyperpriors import hyperparameters

    if not hyperparameters(given):
        return None
    if not is_graph:
        raise DataError(
            f"The prior for {name!r} must be proper, with plain numbers as arguments. For one that "
            "depends on other variables, give form='graph'."
        )
    words = str_for_dist(given).split("~", 1)[-1].strip()
    return Prior(HIERARCHICAL, other=given, wording=words)
