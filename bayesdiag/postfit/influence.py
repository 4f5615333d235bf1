"""How the main results change when each independent unit, such as a study, is left out."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from ..core.model import Spec
from ..errors import DataError
from ..fit import Fit
from ..inference.mcmc.posterior import Posterior
from ..inference.mcmc.sample import sample
from ..inference.mle.maximise import highest
from ..inference.mle.objective import Surface
from ..inference.mle.wald import assess
from ..numerics.optimise import positive
from .loo import most_pareto_k
from .tables import estimate, model_of, posterior_thetas

# The estimates without one unit, and what to say of how they were found.
Omission = tuple[pd.Series, dict[str, Any]]


def influence(fit: Fit, spec: Spec, draws: int | None = None) -> pd.DataFrame:
    """For a quick look, ``draws`` thins a posterior and asks for no refits."""
    keys = list(spec.headlines)
    if isinstance(fit._result, Posterior):
        whole = fit.summary().loc[keys, "estimate"]
        found = _reweighted(fit, fit._result, spec, keys, draws)
    else:
        whole, found = _maximised(fit, spec, keys)
    se, parts = fit.summary().loc[keys, "se"], {}
    for label, (without, how) in zip(spec.unit_labels, found, strict=True):
        change = without - whole
        columns = {"estimate": without, "change": change, "change_in_se": change / se}
        parts[label] = pd.DataFrame(columns | how)
    return pd.concat(parts, names=[f"{spec.unit}_left_out", "measure"])


def _maximised(fit: Fit, spec: Spec, keys: list[str]) -> tuple[pd.Series, list[Omission]]:
    surface = Surface(spec, spec.likelihood(1))
    # Cloning stops a little short of the maximum, which must not pass for influence.
    peak = surface.measured(surface.climb(surface.w(estimate(fit, spec))))
    metric, found = positive(peak.curvature) + 0.1 * np.eye(spec.size), []
    for unit in range(spec.units):
        rest = spec.without(unit)
        other = Surface(rest, rest.likelihood(1))
        refit = highest(other, other.climb(peak.w, metric, 1e-7))
        without = assess(other, other.measured(refit)).table.loc[keys, "estimate"]
        found.append((without, {"method": "refit" if refit.converged else "unreliable"}))
    return assess(surface, peak).table.loc[keys, "estimate"], found


def _reweighted(
    fit: Fit, posterior: Posterior, spec: Spec, keys: list[str], draws: int | None
) -> list[Omission]:
    from arviz_stats.base import array_stats

    values = np.array([posterior.values(key) for key in keys])
    if draws is None:
        pointwise = fit.idata["log_likelihood"]["result"].to_numpy().reshape(-1, spec.units)
        shift = 0.0
    else:
        chosen = np.unique(np.linspace(0, values.shape[1] - 1, draws).astype(int))
        pointwise = np.array([spec.pointwise(x, 0) for x in posterior_thetas(fit, spec)[chosen]])
        # Most of the thinned draws' error is the same with and without the unit, and so cancels.
        shift = np.median(values, axis=1) - np.median(values[:, chosen], axis=1)
        values = values[:, chosen]
    found = []
    for unit, loglik in enumerate(pointwise.T):
        log_weights, k = array_stats.psislw(loglik)
        weights, method = np.exp(log_weights - log_weights.max()), "importance sampling"
        medians = shift + np.quantile(values, 0.5, axis=1, weights=weights, method="inverted_cdf")
        if not k <= most_pareto_k(len(loglik)):
            method = "unreliable"
            with contextlib.suppress(DataError):
                if draws is None:
                    model = model_of(fit, spec.without(unit))
                    refit = sample(model, **fit.settings, progressbar=False).summary().loc[keys]
                    medians = refit["estimate"].to_numpy()
                    method = "refit" if refit["r_hat"].max() <= 1.01 else method
        found.append((pd.Series(medians, keys), {"method": method, "pareto_k": float(k)}))
    return found
