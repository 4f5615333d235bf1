"""Predictive checks: the data's statistics beside those of tables that the model simulates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._turns import computing
from ..core.model import Model
from ..core.with_priors import definition_of
from ..errors import DataError, check_count, check_probability
from ..inference.draws import check_finite, estimated_theta, posterior_rows
from ..inference.prior_draws import kept_thetas, prior_thetas
from ..inference.result import Result
from ..numerics.types import Array


def check_predictions(
    given: Any, prior: bool, draws: int | None, seed: int, ci_prob: float
) -> pd.DataFrame:
    """``given`` is a ``Result``, or a factory's model."""
    check_probability("ci_prob", ci_prob)
    model, rows = parameter_draws(given, prior, draws, seed)
    return compared(model, rows, [model.statistics()], seed, ci_prob)[0]


def default_draws(model: Model) -> int:
    return int(np.clip(2e6 / len(model.observed), 200, 500))


def parameter_draws(given: Any, prior: bool, draws: int | None, seed: int) -> tuple[Model, Array]:
    """The model, and a row of theta, with any shared effects, for each table to simulate."""
    check_count("seed", seed, 0)
    if not isinstance(given, Result):
        model = definition_of(given, "A predictive check")
    elif not given.record.from_factory:
        raise DataError(
            "A predictive check needs a model from bd.models. For your own, use "
            "pm.sample_posterior_predictive(fit.idata, model=model)."
        )
    else:
        given.require_model("A predictive check")
        model = given.record.model
    draws = default_draws(model) if draws is None else draws
    check_count("draws", draws, 20)
    if not isinstance(given, Result):
        return model, prior_thetas(given, draws, seed)
    if given.method == "bayes":
        rows = kept_thetas(given, draws, seed) if prior else posterior_rows(given)
        return model, rows[np.linspace(0, len(rows) - 1, draws).astype(int)]
    if prior:
        raise DataError("Maximum likelihood has no prior to check. Give the model, or a posterior.")
    check_finite(given, "A predictive check")
    return model, np.tile(estimated_theta(given), (draws, 1))


def compared(
    model: Model, rows: Array, statistics: list[Callable[[Array], Any]], seed: int, ci_prob: float
) -> list[pd.DataFrame]:
    """A table for each set of statistics, all from the same simulated results."""
    # A wide prior simulates readings whose squares overflow; those count as infinitely large.
    with computing(), np.errstate(all="ignore"):
        rng = np.random.default_rng(seed)
        simulations = (model.simulate(params, rng) for params in model.space.each_draw(rows))
        replicates = [
            [list(statistic(y).values()) for statistic in statistics] for y in simulations
        ]
    tables, tails = [], [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
    for statistic, simulated in zip(statistics, zip(*replicates, strict=True), strict=True):
        observed = pd.Series(statistic(model.observed), dtype=float)
        values = np.where(np.isnan(simulated), np.inf, simulated)
        limits = np.quantile(values, tails, axis=0, method="inverted_cdf")
        tied = np.isclose(values, observed.to_numpy(), rtol=1e-12, atol=1e-12)
        below = np.where(tied, 0.5, values < observed.to_numpy())
        table = pd.DataFrame({"observed": observed})
        table["expected"], table["lower"], table["upper"] = limits
        table["percentile"] = 100 * below.mean(axis=0)
        table.attrs["draws"] = len(rows)
        tables.append(table[observed.notna()])
    return tables
