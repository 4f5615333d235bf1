"""Predictive checks: the data's statistics beside those of tables that the model simulates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..core.evaluate import spec_of
from ..core.model import Spec
from ..errors import DataError, check_count, check_probability
from ..fit import Fit
from ..inference.prior_draws import kept_thetas, prior_thetas
from ..numerics.types import Array
from .tables import check_finite, estimate, posterior_rows


def predictive_check(
    source: Any,
    *,
    prior: bool = False,
    draws: int | None = None,
    seed: int = 0,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Compare statistics of the data with those of simulated tables of the same design.

    Each row has the ``observed`` value, the simulated median (``expected``) and range, and the
    ``percentile`` of the observed value among the simulated ones, ties counting half. One near 0
    or 100 shows a feature that the model misses. Subjects and studies are drawn afresh.

    Parameters
    ----------
    source : Fit or pymc.Model
        A posterior gives the posterior check, with the same readers. Any other fit simulates at
        its estimates. A model from ``bayesdiag.models`` gives the prior check.
    prior : bool
        For a posterior, check its prior instead.
    draws : int, optional
        The number of simulated tables: 500, or fewer (down to 200) for a large table.
    seed : int
        The same seed gives the same tables.
    ci_prob : float
        The probability of the range.
    """
    check_probability("ci_prob", ci_prob)
    spec, rows = parameter_draws(source, prior, draws, seed)
    return compared(spec, rows, [spec.statistics()], seed, ci_prob)[0]


def default_draws(spec: Spec) -> int:
    return int(np.clip(2e6 / len(spec.observed), 200, 500))


def parameter_draws(source: Any, prior: bool, draws: int | None, seed: int) -> tuple[Spec, Array]:
    """The model, and a row of theta, with any shared effects, for each table to simulate."""
    check_count("seed", seed, 0)
    if not isinstance(source, Fit):
        spec = spec_of(source, "A predictive check")
    elif source.data is None:
        raise DataError(
            "A predictive check needs a model from bd.models. For your own, use "
            "pm.sample_posterior_predictive(fit.idata, model=model)."
        )
    else:
        spec = source._record.rebuilt()
    draws = default_draws(spec) if draws is None else draws
    check_count("draws", draws, 20)
    if not isinstance(source, Fit):
        return spec, prior_thetas(source, draws, seed)
    if source.method == "bayes":
        rows = kept_thetas(source, draws, seed) if prior else posterior_rows(source, spec)
        return spec, rows[np.linspace(0, len(rows) - 1, draws).astype(int)]
    if prior:
        raise DataError("Maximum likelihood has no prior to check. Give the model, or a posterior.")
    check_finite(source, spec, "A predictive check")
    return spec, np.tile(estimate(source, spec), (draws, 1))


def _replicates(spec: Spec, rows: Array, seed: int) -> Iterator[Array]:
    rng, params = np.random.default_rng(seed), spec.params(rows)
    for i in range(len(rows)):
        yield spec.simulate({name: values[i] for name, values in params.items()}, rng)


def compared(
    spec: Spec, rows: Array, makers: list[Callable[[Array], Any]], seed: int, ci_prob: float
) -> list[pd.DataFrame]:
    """A table for each set of statistics, all from the same simulated results."""
    # A wide prior simulates readings whose squares overflow; those count as infinitely large.
    with threadpool_limits(1), np.errstate(all="ignore"):
        found = [[list(make(y).values()) for make in makers] for y in _replicates(spec, rows, seed)]
    tables, tails = [], [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
    for make, simulated in zip(makers, zip(*found, strict=True), strict=True):
        observed = pd.Series(make(spec.observed), dtype=float)
        values = np.where(np.isnan(simulated), np.inf, simulated)
        limits = np.quantile(values, tails, axis=0, method="inverted_cdf")
        tied = np.isclose(values, observed.to_numpy(), rtol=1e-12, atol=1e-12)
        below = np.where(tied, 0.5, values < observed.to_numpy())
        columns = dict(zip(("expected", "lower", "upper"), limits, strict=True))
        table = pd.DataFrame(
            {"observed": observed, **columns, "percentile": 100 * below.mean(axis=0)}
        )
        table.attrs["draws"] = len(rows)
        tables.append(table[observed.notna()])
    return tables
