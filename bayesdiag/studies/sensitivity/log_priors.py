"""The top-level priors of a factory's model, at each posterior draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.parameters import Parameter
from ...core.space import ParameterSpace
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
    space, digests = model.definition.space, {}
    for name, prior in model.priors.items():
        if not space.in_covariance(name):
            truncation = name in model.given_priors and space[name].reported_range
            digests[name] = digest(as_given(prior), truncation)
    if space.covariance is not None:
        digests[space.covariance.name] = digest(model.covariance_prior.record())
    return digests


def _evaluate(graph: Any) -> Array:
    with np.errstate(all="ignore"):
        values = graph.eval(mode="FAST_COMPILE")
    return values.reshape(len(values), -1)


def term(model: Any, name: str, thetas: Array) -> Term:
    """One prior's log density at each row of ``thetas``.

    Where theta holds a position u within a range (a, b), and the prior f with distribution
    function F is truncated to that range, the density is f(a + u (b - a)) / (F(b) - F(a)) and
    the Jacobian is b - a.
    """
    import pymc as pm

    from ...priors.matrices import unnamed_variable

    space = model.definition.space
    if space.covariance is not None and name == space.covariance.name:
        matrices = space.params(thetas)[name]
        return Term(_evaluate(pm.logp(unnamed_variable(model.covariance_prior), matrices))[:, 0])
    p, prior = space[name], model.priors[name].distribution()
    values = thetas[:, space.slices[name]]
    if not model.is_truncated(p):
        return Term(_evaluate(pm.logp(prior, values)).sum(axis=1))
    # Theta holds a position within a range, to which the prior is truncated.
    lower, upper = (_end(space, p, thetas, side) for side in (0, 1))
    below, up_to = (np.exp(_evaluate(pm.logcdf(prior, end))) for end in (lower, upper))
    density = _evaluate(pm.logp(prior, lower + values * (upper - lower))) - np.log(up_to - below)
    return Term(density.sum(axis=1), np.log(upper - lower).sum(axis=1))


def _end(space: ParameterSpace, p: Parameter, thetas: Array, side: int) -> Array:
    assert p.reported_range is not None
    if not p.dependent_bounds:
        return np.full((len(thetas), p.size), p.reported_range[side])
    moved = thetas.copy()
    moved[:, space.slices[p.name]] = side
    return space.params(moved)[p.entry].reshape(len(thetas), -1)


def log_ratios(other: Any, names: list[str], terms: dict[str, Term], thetas: Array) -> Array:
    """log p_other(theta) - log p(theta), where ``names`` differ and ``terms`` are those of p."""
    ratios = np.zeros(len(thetas))
    for name in names:
        new, old = term(other, name, thetas), terms[name]
        ratios += new.log_density + new.log_jacobian - old.log_density - old.log_jacobian
    return ratios


def obstacle(base: Any, other: Any, names: list[str], thetas: Array) -> str | None:
    """Why no weights could turn one model's draws into the other's, whatever Pareto k says."""
    space, fix_signs = base.definition.space, base.definition.identification.fix_signs
    params = space.params(thetas[:1])
    for p in (p for p in space.parameters if p.name in names):
        (low, high), (other_low, other_high) = _support(base, p), _support(other, p)
        if np.any(other_low < low) or np.any(other_high > high):
            return f"it allows values of {p.entry} that the model's own prior does not"
        flipped = params | {p.entry: -params[p.entry]}
        if np.array_equal(fix_signs(flipped)[p.entry], fix_signs(params)[p.entry]):
            return f"the draws of {p.entry} do not keep their sign"
    joint = other.covariance_prior
    if joint is not None and joint.warning and space.covariance.name in names:
        return "it is improper"
    return None


def _support(model: Any, p: Parameter) -> tuple[Any, Any]:
    low, high = model.priors[p.name].support()
    if p.reported_range is None:
        return low, high
    if p.name not in model.given_priors:
        return p.reported_range
    return np.maximum(low, p.reported_range[0]), np.minimum(high, p.reported_range[1])
