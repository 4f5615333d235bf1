"""Draws from a model's prior, and a fit's memory of them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..errors import DataError
from ..numerics.types import Array
from .on_demand import model_of

if TYPE_CHECKING:
    from .fit import Fit

DRAWS = 1000
# A fit keeps the prior of no variable larger than this.
_MOST_ELEMENTS = 200


def _draw(model: Any, variables: list[Any], draws: int, seed: int) -> list[Array]:
    import pymc as pm

    if model.potentials:
        raise DataError("The prior cannot be drawn from, as the model has a potential.")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Compiling would take far longer than these few draws.
            return pm.draw(variables, draws, random_seed=seed, mode="FAST_COMPILE")
    except (NotImplementedError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The prior cannot be drawn from ({reason}). Use a proper one.") from None


def prior_thetas(model: Any, draws: int, seed: int) -> Array:
    """Rows of theta from a factory model's prior."""
    return _draw(model, [model.theta], draws, seed)[0]


def prior_group(model: Any, seed: int) -> dict[str, Any]:
    """For a model that a file cannot describe, what its fit keeps of the prior, if it has one."""
    try:
        if hasattr(model, "spec"):
            found = {"theta": prior_thetas(model, DRAWS, seed)}
        else:
            start = model.initial_point(seed)
            sizes = {v: start[model.rvs_to_values[v].name].size for v in model.free_RVs}
            small = [v for v, size in sizes.items() if size <= _MOST_ELEMENTS]
            found = dict(
                zip([v.name for v in small], _draw(model, small, DRAWS, seed), strict=True)
            )
    except DataError:
        return {}
    content = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(x.ndim - 1))), x[None])
        for name, x in found.items()
    }
    return {"prior": xr.Dataset(content)}


def kept_thetas(fit: "Fit", draws: int, seed: int) -> Array:
    """Rows of theta from the prior of a factory model's posterior."""
    if "prior" in fit._groups:
        return fit._groups["prior"]["theta"].to_numpy()[0, :draws]
    return prior_thetas(model_of(fit), draws, seed)


def prior_rows(fit: "Fit", keys: list[str], thetas: Array | None = None) -> dict[str, Array]:
    """Prior draws of those rows of a posterior's summary that have them."""
    if fit._record.data is not None:
        spec = fit._record.rebuilt()
        with np.errstate(all="ignore"):
            params = spec.params(kept_thetas(fit, DRAWS, 0) if thetas is None else thetas)
            rows = {row.key: row.values for row in spec.parameter_rows(spec.aligned(params))}
            if set(keys) - set(rows):
                rows |= {row.key: row.values for row in spec.measures(params)}
        return {key: rows[key] for key in keys if key in rows}
    if "prior" not in fit._groups:
        raise DataError("This fit kept no draws of its prior, which may be improper.")
    prior, places = fit._groups["prior"], fit._result.places  # type: ignore[union-attr]
    return {
        key: prior[name].to_numpy().reshape(prior.sizes["draw"], -1)[:, position]
        for key, (name, position) in ((key, places[key]) for key in keys)
        if name in prior
    }
