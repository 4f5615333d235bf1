"""Leave one subject or study out, by Pareto-smoothed importance sampling (Vehtari et al. 2017).

With L_s a unit's likelihood at draw s, its own effects integrated out, and w_s the ratios 1 / L_s
after their largest have been smoothed by a generalised Pareto distribution of shape k::

    elpd  = log(sum_s w_s L_s / sum_s w_s)
    p_loo = log(mean_s L_s) - elpd
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from .._turns import computing
from ..core.likelihood import LooUnits
from ..errors import DataError
from ..inference.draws import posterior_rows
from ..inference.importance import smoothed_weights
from ..inference.progress import tracked
from ..inference.record import Record
from ..inference.result import Result
from ..numerics.types import Array

# The error allowed in the sum of the units' log-likelihoods.
ELPD_TOLERANCE = 0.1
_DRAWS = 4000


def max_pareto_k(draws: int) -> float:
    """Above this, importance sampling cannot be trusted (Vehtari et al. 2024)."""
    return min(0.7, 1 - 1 / np.log10(draws))


def loo_units(record: Record) -> LooUnits:
    if (units := record.model.likelihood.loo_units()) is None:
        raise DataError(f"The model {record.name} does not name units that could be left out.")
    return units


def loo(result: Result, progressbar: bool = False) -> pd.DataFrame:
    """Each unit's ``elpd``, effective parameters, Pareto k, and whether that k is low enough."""
    if result.method != "bayes":
        raise DataError("Cross-validation needs a posterior. Use bd.sample, or fit.aic.")
    chains, draws = (result.groups["posterior"].sizes[name] for name in ("chain", "draw"))
    if not result.record.from_factory:
        values, error = _user_log_likelihood(result).reshape(chains, draws, -1), 0.0
        index, column = pd.RangeIndex(values.shape[2], name="observation"), slice(None)
    else:
        model = result.record.model
        units, rows = loo_units(result.record), posterior_rows(result).reshape(chains, draws, -1)
        rows = rows[:, :: math.ceil(chains * draws / _DRAWS)]
        with computing():
            level, error = choose_level(units, rows[0], model.likelihood.n_levels)
            by_chain = tracked(list(rows), "Leaving out", progressbar)
            values = np.array([units.log_likelihood(x, level) for x in by_chain])
        index, column = pd.Index(units.labels, name=model.unit), units.column  # type: ignore[assignment]
    table = _psis(values).iloc[column].set_axis(index)
    table.attrs["loglik_error"] = error
    return table


def _user_log_likelihood(result: Result) -> Array:
    group = result.tree().children.get("log_likelihood")
    if group is None:
        raise DataError(
            "A posterior of your own model has no pointwise log-likelihood yet. Add it with "
            "pm.compute_log_likelihood(fit.idata, model=model)."
        )
    arrays = [x.transpose("chain", "draw", ...).to_numpy() for x in group.data_vars.values()]
    return np.concatenate([x.reshape(*x.shape[:2], -1) for x in arrays], axis=2)


def choose_level(units: LooUnits, rows: Array, levels: int) -> tuple[int, float]:
    """The coarsest level of accuracy that a finer one confirms at a few draws, and its error."""
    x = rows[np.linspace(0, len(rows) - 1, 4).astype(int)]
    values, error, finest = units.log_likelihood(x, 0), 0.0, min(levels, 4) - 1
    for level in range(finest):
        finer = units.log_likelihood(x, level + 1)
        change, values = (finer - values)[:, units.column], finer
        error = float(np.maximum(np.abs(change.sum(axis=1)), np.linalg.norm(change, axis=1)).mean())
        if error < ELPD_TOLERANCE:
            return level, error
    return finest, error


def _psis(values: Array) -> pd.DataFrame:
    """``values`` has the axes chain, draw and unit."""
    from arviz_stats.base import array_stats

    rows, size = [], values.shape[0] * values.shape[1]
    for by_chain in np.moveaxis(values, 2, 0):
        loglik = by_chain.ravel()
        lpd = special.logsumexp(loglik) - np.log(size)
        if np.ptp(loglik) < 1e-9:
            rows.append((lpd, 0.0, 0.0))
            continue
        ess = array_stats.ess(np.exp(by_chain - loglik.max()), method="mean", relative=True)
        log_weights, k = smoothed_weights(-loglik, float(ess))
        elpd = special.logsumexp(log_weights + loglik) - special.logsumexp(log_weights)
        rows.append((elpd, lpd - elpd, float(k)))
    table = pd.DataFrame(rows, columns=["elpd", "p_loo", "pareto_k"])
    return table.assign(reliable=table["pareto_k"] <= max_pareto_k(size))
