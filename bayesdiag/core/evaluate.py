"""A factory's model at given parameter values: its likelihood, measures and simulator."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, check_count
from ..numerics.types import Array
from .model import Parametric, Spec

# The error that a reported log-likelihood aims for, and the error that earns a warning.
TOLERANCE, TOLERABLE = 1e-4, 0.01


def spec_of(model: Any, what: str) -> Spec:
    """The model's ``Spec``, provided that it still describes the model's likelihood."""
    spec = getattr(model, "spec", None)
    if not isinstance(spec, Spec):
        raise DataError(f"{what} needs a model from bd.models, not {type(model).__name__}.")
    if not model.own_likelihood:
        raise DataError(
            f"{what} cannot take account of observed variables or potentials that were added to "
            "the model. Use bd.sample or bd.clone, or a model as its factory made it."
        )
    return spec


def refine(
    spec: Parametric, theta: Array, tolerance: float, level: int = 0
) -> tuple[int, float, float]:
    """Raise the level of accuracy until the log-likelihood settles.

    Returns the last level, its value, and a bound on its error: three Monte Carlo standard
    errors for importance sampling, and otherwise the change from the level before.
    """
    level = max(min(level, spec.levels - 2), 0)
    value, error = spec.likelihood(level)(theta).value, 0.0
    while level < spec.levels - 1 and np.isfinite(value):
        finer = spec.likelihood(level + 1)(theta)
        if np.isnan(finer.value):
            # That level asks for more nodes than can be held.
            return level, value, float(error or np.inf)
        level += 1
        change = abs(finer.value - value)
        value, error = finer.value, change
        if finer.variance > 0:
            error = max(3 * np.sqrt(finer.variance), change / 4)
            # Sampling gains a digit only at ten or more times the cost.
            tolerance = max(tolerance, TOLERABLE / 2)
        if error < tolerance:
            break
    return level, value, float(error)


def log_likelihood(model: Any, params: Mapping[str, Any]) -> float:
    """The marginal log-likelihood, with every random effect integrated out and all constants.

    The integration is refined until it changes by less than 1e-4 (0.005 where more than five
    reader effects are linked), and warns if the error stays above 0.01.
    """
    spec = spec_of(model, "bd.log_likelihood")
    _, value, error = refine(spec, spec.theta(spec.checked(params)), TOLERANCE)
    if np.isnan(value):
        raise DataError(
            "The likelihood cannot be computed at these params, which are too far from the data. "
            "Check them against fit.params."
        )
    if error > TOLERABLE:
        warnings.warn(f"This log-likelihood is accurate only to about {error:.2g}.", stacklevel=2)
    return value


def measures(model: Any, params: Mapping[str, Any]) -> dict[str, float]:
    """The derived quantities by name, as in the rows of ``fit.summary()``.

    Each reader's own accuracy is included when ``params`` holds ``reader_effect``. Values that
    no probability model can take together are evaluated with a warning.
    """
    spec = spec_of(model, "bd.measures")
    checked = spec.checked(params)
    try:
        spec.theta(checked)
    except DataError as error:
        warnings.warn(f"{error} The measures are evaluated all the same.", stacklevel=2)
    found = spec.measures({name: value[None] for name, value in checked.items()})
    return {quantity.key: float(quantity.values[0]) for quantity in found}


def simulate(model: Any, params: Mapping[str, Any], *, seed: int | None = None) -> pd.DataFrame:
    """A new table of the same design, with results simulated at ``params``.

    Subject and reader effects are drawn afresh, unless ``params`` holds ``reader_effect``.
    Results keep the table's coding, and missing readings stay missing.
    """
    spec = spec_of(model, "bd.simulate")
    checked = spec.checked(params)
    spec.theta(checked)
    return spec.with_results(spec.simulate(checked, np.random.default_rng(checked_seed(seed))))


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the fit can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, 0)
    return int(seed)
