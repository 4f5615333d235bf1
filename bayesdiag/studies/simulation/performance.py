"""How a method performed over its replicates, with Monte Carlo errors.

The errors come from each measure's influence function, so they do not assume normal estimates.
Over n replicates, let e be estimate - truth, s the standard error, d = e - mean(e), and
se(x) = sd(x) / sqrt(n) the error of a mean::

    measure          value                           Monte Carlo error
    bias             mean(e)                         se(e)
    relative_bias    bias / truth                    se(e) / |truth|
    rmse             sqrt(mean(e^2))                 se(e^2) / (2 rmse)
    sd               sqrt(mean(d^2) n / (n - 1))     se(d^2 n / (n - 1)) / (2 sd)
    se_ratio         mean(s) / sd                    se_ratio se(s / mean(s) - d^2 / (2 sd^2))
    width            mean(upper - lower)             se(upper - lower)
    coverage, power  a share p                       sqrt(p (1 - p) / n)

Each measure is of the replicates that have what it needs, but coverage and power are of all.
"""

import numpy as np
import pandas as pd

from ...numerics.types import Array

WithError = tuple[float, float]
_NONE = (np.nan, np.nan)


def mean(values: Array) -> WithError:
    if not len(values):
        return _NONE
    usable = len(values) > 1 and np.isfinite(values).all()
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values)) if usable else np.nan


def share(hits: Array) -> WithError:
    """None or all in a finite run is not certain, so half a replicate is added each way there."""
    if not len(hits):
        return _NONE
    rate = np.clip(hits.mean(), 0.5 / (len(hits) + 1), 1 - 0.5 / (len(hits) + 1))
    return hits.mean(), np.sqrt(rate * (1 - rate) / len(hits))


def _root(squared: WithError) -> WithError:
    return np.sqrt(squared[0]), squared[1] / (2 * np.sqrt(squared[0]))


def _sd(values: Array) -> WithError:
    n = len(values)
    return _root(mean((values - values.mean()) ** 2 * n / (n - 1))) if n > 1 else _NONE


def _se_ratio(se: Array, errors: Array) -> WithError:
    """The mean standard error over the estimates' actual standard deviation."""
    if len(se) < 2:
        return _NONE
    sd = errors.std(ddof=1)
    ratio, influence = se.mean() / sd, se / se.mean() - (errors - errors.mean()) ** 2 / (2 * sd**2)
    return ratio, ratio * mean(influence)[1]


def performance(replicates: pd.DataFrame, target: float | None) -> dict[str, float]:
    """From a row for each replicate. One without an interval neither covers nor rejects."""
    columns = ("truth", "estimate", "se", "lower", "upper")
    truth, estimate, se, lower, upper = (replicates[name].to_numpy(float) for name in columns)
    known, finite = np.isfinite(truth), np.isfinite(estimate)
    interval, true = ~np.isnan(lower) & ~np.isnan(upper), mean(truth[known])[0]
    # The true value of an average over covariates differs from one table to the next.
    spread = estimate - truth if known.any() else estimate
    usable, errors = np.isfinite(spread), (estimate - truth)[known & finite]
    with np.errstate(all="ignore"):
        covers, bias = (lower <= truth) & (truth <= upper), mean(errors)
        relative = (bias[0] / true, bias[1] / abs(true)) if abs(true) > 1e-12 else _NONE
        measures = {
            "mean": mean(estimate[finite]),
            "bias": bias,
            "relative_bias": relative,
            "rmse": _root(mean(errors**2)),
            "sd": _sd(spread[usable]),
            "mean_se": mean(se[usable & np.isfinite(se)]),
            "se_ratio": _se_ratio(se[usable & np.isfinite(se)], spread[usable & np.isfinite(se)]),
            "coverage": share(covers) if known.any() or not finite.any() else _NONE,
            "coverage_given_interval": share(covers[interval & known]),
            "width": mean((upper - lower)[interval]),
            "power": _NONE if target is None else share(_rejects(lower, upper, true, target)),
            "failure_rate": share(~finite),
        }
    row = {"truth": true}
    for name, (value, error) in measures.items():
        row |= {name: value, f"{name}_mcse": error}
    return row | {
        "replicates": len(replicates),
        "failures": int((~finite).sum()),
        "no_interval": int((~interval).sum()),
        "on_boundary": int(replicates["on_boundary"].sum()),
        "not_converged": int(replicates["not_converged"].sum()),
    }


def _rejects(lower: Array, upper: Array, true: float, target: float) -> Array:
    """Whether the interval excludes the target, on the truth's side if it has one."""
    side = 0 if np.isnan(true) or np.isclose(true, target, 1e-6, 1e-9) else np.sign(true - target)
    return ((lower > target) & (side >= 0)) | ((upper < target) & (side <= 0))


def risk(losses: Array) -> dict[str, float]:
    """The mean of squared errors (Chen 2013, section 4.5), over the replicates that have one."""
    value, error = mean(losses[np.isfinite(losses)])
    return {"risk": value, "risk_mcse": error, "failures": int((~np.isfinite(losses)).sum())}
