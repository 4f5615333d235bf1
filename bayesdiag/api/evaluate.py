"""A factory's model at given parameter values: its likelihood, measures and simulator."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.likelihood import TOLERABLE, TOLERANCE
from ..core.with_priors import definition_of
from ..errors import DataError
from ..inference.provenance import checked_seed


def log_likelihood(model: Any, params: Mapping[str, Any]) -> float:
    """The marginal log-likelihood, with every random effect integrated out and all constants.

    The integration is refined until it changes by less than 1e-4 (0.005 where more than five
    reader effects are linked), and warns if the error stays above 0.01.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``.
    params : dict
        As ``fit.params``.

    Returns
    -------
    float

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> params = {"beta": [-2.8452, 4.4729], "rho": 0.1059}
    >>> round(bd.log_likelihood(model, params), 3)
    -63.547
    """
    definition = definition_of(model, "bd.log_likelihood")
    _, value, error = definition.likelihood.refine(
        definition.space.theta(definition.space.checked(params)), TOLERANCE
    )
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

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``.
    params : dict
        As ``fit.params``.

    Returns
    -------
    dict of float

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> params = {"beta": [-2.8452, 4.4729], "rho": 0.1059}
    >>> round(bd.measures(model, params)["sensitivity"], 4)
    0.8359
    """
    definition = definition_of(model, "bd.measures")
    checked = definition.space.checked(params)
    try:
        definition.space.theta(checked)
    except DataError as error:
        warnings.warn(f"{error} The measures are evaluated all the same.", stacklevel=2)
    rows = definition.measures({name: value[None] for name, value in checked.items()})
    return {quantity.key: float(quantity.values[0]) for quantity in rows}


def simulate(model: Any, params: Mapping[str, Any], *, seed: int | None = None) -> pd.DataFrame:
    """A new table of the same design, with results simulated at ``params``.

    Subject and reader effects are drawn afresh, unless ``params`` holds ``reader_effect``.
    Results keep the table's coding, and missing readings stay missing.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``.
    params : dict
        As ``fit.params``.
    seed : int, optional
        The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        The model's table, with simulated results.

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> params = {"beta": [-2.8452, 4.4729], "rho": 0.1059}
    >>> len(bd.simulate(model, params, seed=1))
    184
    """
    definition = definition_of(model, "bd.simulate")
    checked = definition.space.checked(params)
    definition.space.theta(checked)
    return definition.with_results(
        definition.simulate(checked, np.random.default_rng(checked_seed(seed)))
    )
