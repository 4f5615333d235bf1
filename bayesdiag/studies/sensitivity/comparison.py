"""The posterior under other priors, by weights or by a refit, set against the model's own."""

from typing import Any

import numpy as np
import pandas as pd

from ...api.engines import sample
from ...fit import result_of
from ...inference.mcmc.posterior import Posterior
from ...inference.result import Result
from .conclusions import judge
from .reweighting import STATISTICS, Draws, mcse, summarise

# By quantity and statistic: its value, its Monte Carlo error, and that of its change if the
# model's draws were used again. Checkpoints hold these under the key "figures".
Summaries = dict[str, dict[str, list[float]]]


def draws_of(fit: Result) -> Draws:
    """Each row of the summary, by chain and draw."""
    result = fit.inference
    assert isinstance(result, Posterior)
    return {key: result.values(key).reshape(fit.settings["chains"], -1) for key in result.places}


def summarise_all(draws: Draws, ci_prob: float, targets: dict, weights: Any = None) -> Summaries:
    """With weights, a change's error is that of the difference between two influence series."""
    summaries: Summaries = {}
    for key, values in draws.items():
        base = summarise(values, np.ones(values.shape), ci_prob, targets.get(key))
        other = base if weights is None else summarise(values, weights, ci_prob, targets.get(key))
        summaries[key] = {name: [float(v), mcse(series)] for name, (v, series) in other.items()}
        if weights is not None:
            for name, (_, series) in other.items():
                summaries[key][name].append(mcse(series - base[name][1]))
    return summaries


def fit_task(table: pd.DataFrame, settings: dict, ci_prob: float, targets: dict, task: Any) -> dict:
    """A task is a config with other priors, and a seed."""
    config, seed = task
    fit = sample(config.build(table), seed=seed, **settings, progressbar=False)
    summaries = summarise_all(draws_of(result_of(fit)), ci_prob, targets)
    return {"figures": summaries, "warnings": fit.warnings}


def compare(base: Summaries, other: Summaries, ci_prob: float, targets: dict) -> pd.DataFrame:
    """A row for each quantity. A refit is independent, so the two runs' variances add."""
    rows = {}
    for key, before in base.items():
        row: dict[str, Any] = {}
        for name, (value, error, *paired) in other[key].items():
            prefix = "" if name == "estimate" else f"{name}_"
            row |= {name: value, f"{prefix}mcse": error}
            if name in STATISTICS:
                error = paired[0] if paired else np.hypot(error, before[name][1])
                row |= {f"{prefix}change": value - before[name][0], f"{prefix}change_mcse": error}
        rows[key] = row | judge(row, before, ci_prob, targets.get(key))
    table = pd.DataFrame.from_dict(rows, "index")
    first = [*STATISTICS, "change", "change_mcse", "shift", "limit_shift", "z", "verdict"]
    return table[first + [name for name in table if name not in first]]
