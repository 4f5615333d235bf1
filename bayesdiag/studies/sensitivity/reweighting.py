"""Summaries of weighted draws, with Monte Carlo errors that allow for weights and autocorrelation.

Every array of draws has the axes chain and draw.
"""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from ...inference.importance import smoothed_weights
from ...numerics.types import Array

# Up to 0.7 weights give usable estimates, but only up to 0.5 have they the finite variance that
# Monte Carlo errors rest on.
MAX_PARETO_K = 0.5
MIN_ESS = 400
STATISTICS = ("estimate", "lower", "upper")
Draws = dict[str, Array]


@dataclass(frozen=True)
class Weights:
    """``values`` have a mean of 1."""

    values: Array
    pareto_k: float
    ess: float

    @property
    def doubt(self) -> str | None:
        if self.pareto_k > MAX_PARETO_K:
            return f"Pareto k is {self.pareto_k:.2f}, above {MAX_PARETO_K}"
        # A short run is warned of anyway, and a refit would be as short.
        if self.ess < min(MIN_ESS, self.values.size / 5):
            return f"the weights leave only {self.ess:.0f} effective draws"
        return None


def smooth_weights(log_ratios: Array) -> Weights:
    """Weights by Pareto-smoothed importance sampling, from log p_new(theta) - log p_old(theta).

    The largest of the S ratios are replaced by quantiles of a generalised Pareto distribution,
    whose shape is k. With weights w of mean 1, and the raw ratios' relative efficiency r_eff::

        ess = r_eff S / mean(w^2)
    """
    flat, size = log_ratios.ravel(), log_ratios.size
    if not np.isfinite(flat.max()):
        return Weights(np.ones(log_ratios.shape), np.inf, 0.0)
    efficiency = _efficiency(np.exp(log_ratios - flat.max()))
    logs, k = smoothed_weights(flat, efficiency)
    weights = np.exp(logs)
    weights = weights.reshape(log_ratios.shape) / weights.mean()
    return Weights(weights, k, efficiency * size / np.mean(weights**2))


def _efficiency(series: Array) -> float:
    if np.ptp(series) < 1e-9:
        return 1.0
    return min(float(array_stats.ess(series, method="mean", relative=True)), 1.0)


def mcse(influence: Array) -> float:
    """The Monte Carlo error of a statistic: that of the mean of its influence series."""
    size = np.abs(influence).max()
    if not 0 < size < np.inf:
        return 0.0 if size == 0 else np.nan
    return float(size * array_stats.mcse(influence / size, method="mean"))


def summarise(
    draws: Array, weights: Array, ci_prob: float, target: float | None
) -> dict[str, tuple[float, Array]]:
    """The median, the limits and the probability above any target, each with its influence.

    For draws x_s with weights w_s of mean 1, the quantile q_p interpolates the weighted
    distribution function at the midpoints of its steps. To first order, a statistic's error is
    the mean of its influence over the draws::

        q_p:            w_s (p - [x_s <= q_p]) (q_(p+h) - q_(p-h)) / (2 h),  h = 0.3 min(p, 1 - p)
        P = P(x > t):   w_s ([x_s > t] - P)

    The difference quotient stands for one over the density at q_p.
    """
    order = np.argsort(draws, axis=None)
    ranked, mass = draws.ravel()[order], weights.ravel()[order] / weights.sum()
    kept = mass > 0
    ranked, levels = ranked[kept], (mass.cumsum() - mass / 2)[kept]
    statistics = {}
    with np.errstate(invalid="ignore", over="ignore"):
        for name, p in zip(STATISTICS, (0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2), strict=True):
            step = 0.3 * min(p, 1 - p)
            before, value, after = np.interp([p - step, p, p + step], levels, ranked)
            if np.isnan(draws).any():
                value = np.nan
            influence = weights * (p - (draws <= value)) * (after - before) / (2 * step)
            statistics[name] = (value, influence)
    if target is not None:
        above = float(np.mean(weights * (draws > target)))
        statistics["probability"] = (above, weights * ((draws > target) - above))
    return statistics
