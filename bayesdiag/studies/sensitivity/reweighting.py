"""Summaries of weighted draws, with Monte Carlo errors that allow for weights and autocorrelation.

Every array of draws has the axes chain and draw.
"""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from ...numerics.types import Array

# Up to 0.7 weights give usable estimates, but only up to 0.5 have they the finite variance that
# Monte Carlo errors rest on.
MOST_K = 0.5
LEAST_ESS = 400
STATISTICS = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class Weights:
    """``values`` have a mean of 1."""

    values: Array
    pareto_k: float
    ess: float

    @property
    def doubt(self) -> str | None:
        if self.pareto_k > MOST_K:
            return f"Pareto k is {self.pareto_k:.2f}, above {MOST_K}"
        # A short run is warned of anyway, and a refit would be as short.
        if self.ess < min(LEAST_ESS, self.values.size / 5):
            return f"the weights leave only {self.ess:.0f} effective draws"
        return None


def smoothed(log_ratios: Array) -> Weights:
    """By Pareto-smoothed importance sampling."""
    flat, size = log_ratios.ravel(), log_ratios.size
    if not np.isfinite(flat.max()):
        return Weights(np.ones(log_ratios.shape), np.inf, 0.0)
    weights, k = np.exp(flat - flat.max()), -np.inf
    efficiency = _efficiency(weights.reshape(log_ratios.shape))
    # Ratios with a level top, as of two uniform priors, have no tail to fit.
    if np.mean(weights > 1 - 1e-9) < 0.02:
        with np.errstate(all="ignore"):
            try:
                # ArviZ takes minus the log ratios, as for leaving one out.
                logs, k = array_stats.psislw(-flat, r_eff=efficiency)
                weights, k = np.exp(logs), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))
            except ValueError:
                k = np.inf
    weights = weights.reshape(log_ratios.shape) / weights.mean()
    return Weights(weights, k, efficiency * size / np.mean(weights**2))


def _efficiency(series: Array) -> float:
    if np.ptp(series) < 1e-9:
        return 1.0
    return min(float(array_stats.ess(series, method="mean", relative=True)), 1.0)


def mcse(influence: Array) -> float:
    """Of a statistic whose error is the mean of this series."""
    size = np.abs(influence).max()
    if not 0 < size < np.inf:
        return 0.0 if size == 0 else np.nan
    return float(size * array_stats.mcse(influence / size, method="mean"))


def summarised(
    draws: Array, weights: Array, ci_prob: float, target: float | None
) -> dict[str, tuple[float, Array]]:
    """The median, the limits and the probability above any target, each with its influence."""
    order = np.argsort(draws, axis=None)
    ranked, mass = draws.ravel()[order], weights.ravel()[order] / weights.sum()
    kept = mass > 0
    ranked, levels = ranked[kept], (mass.cumsum() - mass / 2)[kept]
    found = {}
    with np.errstate(invalid="ignore", over="ignore"):
        for name, p in zip(STATISTICS, (0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2), strict=True):
            step = 0.3 * min(p, 1 - p)
            before, value, after = np.interp([p - step, p, p + step], levels, ranked)
            if np.isnan(draws).any():
                value = np.nan
            found[name] = (value, weights * (p - (draws <= value)) * (after - before) / (2 * step))
    if target is not None:
        above = float(np.mean(weights * (draws > target)))
        found["probability"] = (above, weights * ((draws > target) - above))
    return found
