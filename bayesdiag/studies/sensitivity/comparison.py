"""The posterior under other priors, by weights or by a refit, set against the model's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...api.engines import sample
from ...fit import result_of
from ...inference.mcmc.posterior import Posterior
from ...inference.result import Result
from ...numerics.types import Array
from ..model_config import ModelConfig
from ..simulation.replicates import guarded
from .reweighting import STATISTICS, mcse, summarised

# By quantity and statistic: its value, its Monte Carlo error, and that of its change if the
# model's own draws were used again.
Figures = dict[str, dict[str, list[float]]]
SAME, SLIGHT, REVERSED = "within Monte Carlo error", "slight", "conclusion changes"
LIMITS_MOVE, MOVES = "interval moves", "estimate moves"
# A change counts beyond this many Monte Carlo errors, and matters beyond these posterior sds.
BEYOND, MATTERS, MATTERS_AT_LIMITS = 3.0, 0.25, 0.5


def draws_of(fit: Result) -> dict[str, Array]:
    """Each row of the summary, by chain and draw."""
    result = fit.inference
    assert isinstance(result, Posterior)
    return {key: result.values(key).reshape(fit.settings["chains"], -1) for key in result.places}


def figures_of(
    draws: dict[str, Array], ci_prob: float, targets: dict[str, float], weights: Array | None = None
) -> Figures:
    found: Figures = {}
    for key, values in draws.items():
        own = summarised(values, np.ones(values.shape), ci_prob, targets.get(key))
        other = own if weights is None else summarised(values, weights, ci_prob, targets.get(key))
        found[key] = {
            name: [float(value), mcse(influence)]
            + ([] if weights is None else [mcse(influence - own[name][1])])
            for name, (value, influence) in other.items()
        }
    return found


@dataclass
class Refits:
    """The job. A task is a recipe with other priors, and a seed."""

    table: pd.DataFrame
    settings: dict[str, Any]
    ci_prob: float
    targets: dict[str, float]

    def __call__(self, task: tuple[ModelConfig, int]) -> dict[str, Any]:
        def work() -> dict[str, Any]:
            model = task[0].build(self.table)
            fit = sample(model, seed=task[1], **self.settings, progressbar=False)
            figures = figures_of(draws_of(result_of(fit)), self.ci_prob, self.targets)
            return {"figures": figures, "warnings": fit.warnings}

        return guarded(work)


def compared(
    base: Figures, other: Figures, ci_prob: float, targets: dict[str, float]
) -> pd.DataFrame:
    """A row for each quantity. Shifts are in posterior sds, as the interval shows them."""
    rows = {}
    for key, own in base.items():
        row: dict[str, Any] = {}
        for name, (value, error, *paired) in other[key].items():
            prefix = "" if name == "estimate" else f"{name}_"
            row |= {name: value, f"{prefix}mcse": error}
            if name in STATISTICS:
                error = paired[0] if paired else np.hypot(error, own[name][1])
                row |= {f"{prefix}change": value - own[name][0], f"{prefix}change_mcse": error}
        rows[key] = row | _judged(row, own, ci_prob, targets.get(key))
    table = pd.DataFrame.from_dict(rows, "index")
    first = [*STATISTICS, "change", "change_mcse", "shift", "limit_shift", "z", "verdict"]
    return table[first + [name for name in table if name not in first]]


def _judged(
    row: dict[str, Any], own: dict[str, list[float]], ci_prob: float, target: float | None
) -> dict[str, Any]:
    changes, errors = (
        np.array([row[f"{prefix}change{end}"] for prefix in ("", "lower_", "upper_")])
        for end in ("", "_mcse")
    )
    middle, lower, upper = (own[name][0] for name in STATISTICS)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A skewed posterior has another spread on each side.
        arms = np.array([(upper - lower) / 2, middle - lower, upper - middle])
        sd = arms / special.ndtri((1 + ci_prob) / 2)
        shifts, z = (np.where(changes == 0, 0.0, changes / by) for by in (sd, errors))
    real = np.abs(z) > BEYOND
    large = np.abs(shifts) > [MATTERS, MATTERS_AT_LIMITS, MATTERS_AT_LIMITS]
    verdict = LIMITS_MOVE if (real & large).any() else SLIGHT if real.any() else SAME
    verdict = MOVES if real[0] and large[0] else verdict
    if target is not None:
        crossed = np.array(
            [
                (lower > target) != (row["lower"] > target),
                (upper < target) != (row["upper"] < target),
            ]
        )
        verdict = REVERSED if (crossed & real[1:]).any() else verdict
    return {
        "shift": shifts[0],
        "limit_shift": shifts[1 + np.argmax(np.abs(shifts[1:]))],
        "z": z[np.argmax(np.abs(z))],
        "verdict": "undefined" if np.isnan(changes).any() else verdict,
        "target": np.nan if target is None else target,
    }
