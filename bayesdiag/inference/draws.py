"""A factory model's estimate and posterior draws, as theta."""

from typing import Any

import numpy as np

from ..errors import DataError
from ..numerics.types import Array
from .record import edited
from .result import Result


def estimated_theta(result: Result) -> Array:
    model = result.record.model
    return model.space.theta(model.space.checked(result.params))


def posterior_thetas(result: Result) -> Array:
    """Rows of theta, chain after chain: shape (chains * draws, size)."""
    space, posterior = result.record.model.space, result.groups["posterior"]
    sizes = {f"{p.name}_position" if p.reported_range else p.name: p.size for p in space.parameters}
    if all(name in posterior for name in sizes):
        return np.hstack([_draws_of(posterior, name, n) for name, n in sizes.items()])
    draws = {
        p.entry: _draws_of(posterior, p.entry, p.size).reshape(-1, *p.shape)
        for p in space.parameters
    }
    rows = zip(*draws.values(), strict=True)
    return np.array([space.theta(dict(zip(draws, row, strict=True))) for row in rows])


def posterior_rows(result: Result) -> Array:
    """Rows of theta, then the effects that units share."""
    model, thetas = result.record.model, posterior_thetas(result)
    if model.space.effects is None:
        return thetas
    posterior, labels = result.groups["posterior"], model.space.effects.labels
    z = [_draws_of(posterior, f"{name}_z", len(each)) for name, each in labels.items()]
    return np.hstack([thetas, *z])


def _draws_of(posterior: Any, name: str, size: int) -> Array:
    """Shape (chains * draws, size)."""
    if name not in posterior or posterior[name][0, 0].size != size:
        raise edited(f"it lacks draws of the {size} numbers of {name}")
    return posterior[name].to_numpy().reshape(-1, size)


def check_finite(result: Result, what: str) -> None:
    if result.method != "bayes" and (separated := result.record.model.identification.separation()):
        raise DataError(f"{what} needs finite estimates, but {separated[1]}. Use bd.sample.")
