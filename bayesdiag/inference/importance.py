"""Pareto-smoothed importance weights (Vehtari et al. 2024), for any draws whatever."""

import numpy as np

from ..numerics.types import Array


def smoothed_weights(log_ratios: Array, efficiency: float = 1.0) -> tuple[Array, float]:
    """The log weights, to a constant, and the shape k of their tail.

    Ratios with a level top, as of two uniform priors, are bounded: k is -inf. Where there are too
    few draws to fit a tail, nothing shows that the weights are safe: k is inf.
    """
    from arviz_stats.base import array_stats

    raw = log_ratios - log_ratios.max()
    level = np.count_nonzero(raw > -1e-9)
    # In a short run, a few draws that NUTS repeated are no level top.
    if level >= max(0.02 * raw.size, 10):
        return raw, -np.inf
    with np.errstate(all="ignore"):
        try:
            # ArviZ takes minus the log ratios, as for leaving one out.
            logs, k = array_stats.psislw(-log_ratios, r_eff=efficiency)
        except ValueError:
            return raw, np.inf
    if not np.isfinite(logs).any():
        return raw, np.inf
    return logs, float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))
