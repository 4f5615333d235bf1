"""Draws from a model's prior, and a fit's memory of them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._turns import in_turn
from ..core.with_priors import ModelWithPriors
from ..errors import DataError
from ..numerics.covariance import positions_of
from ..numerics.types import Array
from ..priors.prior import FAMILIES, Prior
from .result import Result

DRAWS = 1000
# A fit keeps the prior of no variable larger than this.
_MAX_ELEMENTS = 200


def _draw(variables: list[Any], draws: int, seed: int) -> list[Array]:
    import pymc as pm

    try:
        with in_turn(), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Compiling would take far longer than these few draws.
            return pm.draw(variables, draws, random_seed=seed, mode="FAST_COMPILE")
    except (NotImplementedError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The prior cannot be drawn from ({reason}). Use a proper one.") from None


def _truncated_normal(rng: Any, size: Any, mu: Any, sigma: Any, lower: Any, upper: Any) -> Array:
    from scipy import stats

    ends = (lower - mu) / sigma, (upper - mu) / sigma
    return stats.truncnorm.rvs(*ends, mu, sigma, size=size, random_state=rng)


def _multinormal(rng: Any, size: Any, mu: Any, cov: Any) -> Array:
    return mu + rng.normal(size=(size[0], len(cov))) @ np.linalg.cholesky(cov).T


# The families of the default priors. Importing PyMC for these would add a second to a report.
_SAMPLERS: dict[str, Callable[..., Array]] = {
    "Normal": lambda rng, size, mu, sigma: rng.normal(mu, sigma, size),
    "HalfNormal": lambda rng, size, sigma: sigma * np.abs(rng.standard_normal(size)),
    "LogNormal": lambda rng, size, mu, sigma: rng.lognormal(mu, sigma, size),
    "Uniform": lambda rng, size, lower, upper: rng.uniform(lower, upper, size),
    "Beta": lambda rng, size, alpha, beta: rng.beta(alpha, beta, size),
    "TruncatedNormal": _truncated_normal,
    "MvNormal": _multinormal,
}


def _independent(priors: list[Prior], shapes: list[Any], draws: int, seed: int) -> list[Array]:
    """Draws of each prior, of shape (draws, *shape). Either way, a seed gives the same ones."""
    if all(prior.family in _SAMPLERS for prior in priors):
        # PyMC gives each variable a stream of its own in this way, from the last to the first.
        streams = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(len(priors))[::-1])
        samples = []
        for prior, shape, rng in zip(priors, shapes, streams, strict=True):
            given = FAMILIES[prior.family] | prior.arguments
            arguments = {name: np.asarray(value, float) for name, value in given.items()}
            samples.append(_SAMPLERS[prior.family](rng, (draws, *shape), **arguments))
        return samples
    from pymc.distributions.shape_utils import change_dist_size

    sized = []
    for prior, shape in zip(priors, shapes, strict=True):
        distribution = prior.distribution()
        size = (draws,) if distribution.owner.op.ndim_supp else (draws, *shape)
        sized.append(change_dist_size(distribution, size))
    return _draw(sized, 1, seed)


def rightly_labelled(model: Any, draw: Callable[[int], Array], draws: int) -> Array:
    """That many rows from ``draw(count)`` that meet any constraints on the classes' labels."""
    if (rows := model.definition.identification.label_constraints(model.priors)) is None:
        return draw(draws)
    for count in (3 * draws, 100 * draws):
        x = draw(count)
        kept = x[(x[:, : rows.shape[1] - 1] @ rows[:, :-1].T + rows[:, -1] > 0).all(axis=1)]
        if len(kept) >= draws:
            return kept[:draws]
    raise DataError("The priors make the tests no better than chance. Check them.")


def prior_thetas(model: Any, draws: int, seed: int) -> Array:
    """Rows of theta from a factory model's prior: shape (draws, size)."""
    return rightly_labelled(model, lambda count: _unconfined_thetas(model, count, seed), draws)


def _unconfined_thetas(model: Any, draws: int, seed: int) -> Array:
    """Where the parameters are independent, each is drawn at one go, which is ten times as fast."""
    if getattr(model, "potentials", None):
        raise DataError("The prior cannot be drawn from, as the model has a potential.")
    space, joint = model.definition.space, model.definition.space.covariance
    nested = any(prior.other is not None for prior in model.priors.values())
    if nested or any(map(model.is_truncated, space.parameters)):
        from ..core.to_pymc import in_pymc

        return _draw([in_pymc(model).theta], draws, seed)[0]
    apart = [p for p in space.parameters if not space.in_covariance(p.name)]
    priors = [model.priors[p.name] for p in apart]
    values = _independent(priors, [p.shape for p in apart], draws, seed)
    samples = dict(zip([p.name for p in apart], values, strict=True))
    if joint is not None:
        rng = np.random.default_rng(seed)
        matrices = np.array([model.covariance_prior.draw(rng) for _ in range(draws)])
        sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        positions = [positions_of(r) for r in matrices / sd[:, :, None] / sd[:, None, :]]
        samples |= zip(joint.parameters, (sd, np.array(positions)), strict=False)
    return np.hstack([samples[p.name].reshape(draws, -1) for p in space.parameters])


def prior_group(model: Any, seed: int) -> dict[str, Any]:
    """For a model that a file cannot describe, what its fit keeps of the prior, if it has one."""
    import xarray as xr

    if getattr(model, "potentials", None):
        return {}
    try:
        if isinstance(model, ModelWithPriors):
            samples = {"theta": prior_thetas(model, DRAWS, seed)}
        else:
            start = model.initial_point(seed)
            sizes = {v: start[model.rvs_to_values[v].name].size for v in model.free_RVs}
            small = [v for v, size in sizes.items() if size <= _MAX_ELEMENTS]
            samples = dict(zip([v.name for v in small], _draw(small, DRAWS, seed), strict=True))
    except DataError:
        return {}
    content = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(x.ndim - 1))), x[None])
        for name, x in samples.items()
    }
    return {"prior": xr.Dataset(content)}


def kept_thetas(result: Result, draws: int, seed: int) -> Array:
    """Rows of theta from the prior of a factory model's posterior."""
    if "prior" in result.groups:
        return result.groups["prior"]["theta"].to_numpy()[0, :draws]
    return prior_thetas(result.record.with_priors(result.record.model), draws, seed)


def prior_rows(result: Result, keys: list[str], thetas: Array | None = None) -> dict[str, Array]:
    """Prior draws of those rows of a posterior's summary that have them."""
    if result.record.from_factory:
        model = result.record.model
        with np.errstate(all="ignore"):
            params = model.space.params(kept_thetas(result, DRAWS, 0) if thetas is None else thetas)
            signed = model.identification.fix_signs(params)
            rows = {row.key: row.values for row in model.space.rows(signed)}
            if set(keys) - set(rows):
                rows |= {row.key: row.values for row in model.measures(params)}
        return {key: rows[key] for key in keys if key in rows}
    if "prior" not in result.groups:
        raise DataError("This fit kept no draws of its prior, which may be improper.")
    prior, places = result.groups["prior"], result.inference.places  # type: ignore[union-attr]
    flat = {name: x.to_numpy().reshape(prior.sizes["draw"], -1) for name, x in prior.items()}
    return {key: flat[places[key][0]][:, places[key][1]] for key in keys if places[key][0] in flat}
