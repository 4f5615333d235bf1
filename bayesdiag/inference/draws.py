"""A factory model's estimate and posterior draws, as theta."""

import numpy as np

from ..errors import DataError
from ..numerics.types import Array
from .result import Result


def estimated_theta(result: Result) -> Array:
    model = result.record.model
    return model.space.theta(model.space.checked(result.params))


def posterior_thetas(result: Result) -> Array:
    """Rows of theta, chain after chain: shape (chains * draws, size)."""
    space, posterior = result.record.model.space, result.groups["posterior"]
    sizes = {f"{p.name}_position" if p.reported_range else p.name: p.size for p in space.parameters}
    if all(name in posterior for name in sizes):
        return np.hstack([posterior[name].to_numpy().reshape(-1, n) for name, n in sizes.items()])
    draws = {p.entry: posterior[p.entry].to_numpy().reshape(-1, *p.shape) for p in space.parameters}
    rows = zip(*draws.values(), strict=True)
    return np.array([space.theta(dict(zip(draws, row, strict=True))) for row in rows])


def posterior_rows(result: Result) -> Array:
    """Rows of theta, then the effects that units share."""
    model, thetas = result.record.model, posterior_thetas(result)
    if model.space.effects is None:
        return thetas
    z = [result.groups["posterior"][f"{name}_z"].to_numpy() for name in model.space.effects.labels]
    return np.hstack([thetas, *(each.reshape(len(thetas), -1) for each in z)])


def check_finite(result: Result, what: str) -> None:
    if result.method != "bayes" and (separated := result.record.model.identification.separation()):
        raise DataError(f"{what} needs finite estimates, but {separated[1]}. Use bd.sample.")
