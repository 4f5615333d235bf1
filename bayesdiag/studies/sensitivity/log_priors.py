"""The top-level priors of a factory's model, at each posterior draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.model import Model
from ...core.parameters import Parameter
from ...numerics.types import Array
from ..model_config import as_given
from ..task_keys import digest


@dataclass(frozen=True)
class Term:
    """The density of the PyMC model's own variable, and the Jacobian from theta to that."""

    log_density: Array
    log_jacobian: Array | float = 0.0


def identities(model: Any) -> dict[str, str]:
    """For each prior, a text that differs if the prior does."""
    matrix = model.definition.space.covariance
    found = {
        name: digest(
            as_given(prior),
            name in model.given_priors and _named(model.definition, name).reported_range,
        )
        for name, prior in model.priors.items()
        if matrix is None or name not in matrix.parameters
    }
    return found | ({matrix.name: digest(model.covariance_prior.record())} if matrix else {})


def _named(model: Model, name: str) -> Parameter:
    return next(p for p in model.space.parameters if p.name == name)


def _evaluated(graph: Any) -> Array:
    with np.errstate(all="ignore"):
        values = graph.eval(mode="FAST_COMPILE")
    return values.reshape(len(values), -1)


def term(model: Any, name: str, thetas: Array) -> Term:
    import pymc as pm

    from ...priors.matrices import unnamed

    definition = model.definition
    if definition.space.covariance is not None and name == definition.space.covariance.name:
        return Term(
            _evaluated(
                pm.logp(unnamed(model.covariance_prior), definition.space.params(thetas)[name])
            )[:, 0]
        )
    p, law = _named(definition, name), model.priors[name].distribution()
    values = thetas[:, definition.space.slices[name]]
    if p.reported_range is None or name not in model.given_priors:
        return Term(_evaluated(pm.logp(law, values)).sum(axis=1))
    # Theta holds a position within a range, to which the prior is truncated.
    lower, upper = (_end(definition, p, thetas, side) for side in (0, 1))
    below, up_to = (np.exp(_evaluated(pm.logcdf(law, end))) for end in (lower, upper))
    density = _evaluated(pm.logp(law, lower + values * (upper - lower))) - np.log(up_to - below)
    return Term(density.sum(axis=1), np.log(upper - lower).sum(axis=1))


def _end(model: Model, p: Parameter, thetas: Array, side: int) -> Array:
    assert p.reported_range is not None
    if not p.dependent_bounds:
        return np.full((len(thetas), p.size), p.reported_range[side])
    moved = thetas.copy()
    moved[:, model.space.slices[p.name]] = side
    return model.space.params(moved)[p.entry].reshape(len(thetas), -1)


def obstacle(base: Any, other: Any, names: list[str], thetas: Array) -> str | None:
    """Why no weights could turn one model's draws into the other's, whatever Pareto k says."""
    model = base.definition
    params = model.space.params(thetas[:1])
    for p in model.space.parameters:
        if p.name not in names:
            continue
        (low, high), (other_low, other_high) = _support(base, p), _support(other, p)
        if np.any(other_low < low) or np.any(other_high > high):
            return f"it allows values of {p.entry} that the model's own prior does not"
        flipped = params | {p.entry: -params[p.entry]}
        if np.array_equal(
            model.identification.fix_signs(flipped)[p.entry],
            model.identification.fix_signs(params)[p.entry],
        ):
            return f"the draws of {p.entry} do not keep their sign"
    return None


def _support(model: Any, p: Parameter) -> tuple[Any, Any]:
    low, high = model.priors[p.name].support()
    if p.reported_range is None:
        return low, high
    if p.name not in model.given_priors:
        return p.reported_range
    return np.maximum(low, p.reported_range[0]), np.minimum(high, p.reported_range[1])
