"""How the main results change when each independent unit, such as a study, is left out."""

from typing import Any

import numpy as np
import pandas as pd

from ..models.graph import FactoryModel
from ..models.spec import Spec
from ..numerics.optimise import positive
from .assess import assess
from .fit import Fit
from .maximum import highest
from .on_demand import estimate
from .posterior import Posterior
from .sampling import sample
from .surface import Surface

# Above this, importance sampling cannot be trusted (Vehtari et al. 2024).
MOST_PARETO_K = 0.7
# The estimates without one unit, and what to say of how they were found.
Omission = tuple[pd.Series, dict[str, Any]]


def influence(fit: Fit, spec: Spec) -> pd.DataFrame:
    keys = list(spec.headlines)
    if isinstance(fit._result, Posterior):
        whole = fit.summary().loc[keys, "estimate"]
        found = _reweighted(fit, fit._result, spec, keys)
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


def _reweighted(fit: Fit, posterior: Posterior, spec: Spec, keys: list[str]) -> list[Omission]:
    from arviz_stats.base import array_stats

    pointwise = fit.idata["log_likelihood"]["result"].to_numpy().reshape(-1, spec.units)
    values = np.array([posterior.values(key) for key in keys])
    priors = {name: p["prior"] for name, p in fit._record.priors.items() if not p["default"]}
    repeatable = fit._record.unchanged and None not in priors.values()
    found = []
    for unit, loglik in enumerate(pointwise.T):
        log_weights, k = array_stats.psislw(loglik)
        weights, method = np.exp(log_weights - log_weights.max()), "importance sampling"
        medians = np.quantile(values, 0.5, axis=1, weights=weights, method="inverted_cdf")
        if not k <= min(MOST_PARETO_K, 1 - 1 / np.log10(len(loglik))):
            method = "unreliable"
            if repeatable:
                model = FactoryModel(spec.without(unit), priors)
                refit = sample(model, **fit.settings, progressbar=False).summary().loc[keys]
                medians = refit["estimate"].to_numpy()
                method = "refit" if refit["r_hat"].max() <= 1.01 else method
        found.append((pd.Series(medians, keys), {"method": method, "pareto_k": float(k)}))
    return found
