"""How the main results change when each independent unit, such as a study, is left out."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from ..core.model import Model
from ..errors import DataError
from ..inference.draws import estimated_theta, posterior_thetas
from ..inference.importance import smoothed_weights
from ..inference.mcmc.diagnostics import MAX_R_HAT
from ..inference.mcmc.posterior import Posterior
from ..inference.mle.maximise import best_of_starts
from ..inference.mle.objective import Objective
from ..inference.mle.wald import wald_summary
from ..inference.result import Result
from ..numerics.optimise import positive_definite
from .idata import to_idata
from .loo import max_pareto_k

# The estimates without one unit, and what to say of how they were found.
Omission = tuple[pd.Series, dict[str, Any]]


def influence(result: Result, draws: int | None = None) -> pd.DataFrame:
    """For a quick look, ``draws`` thins a posterior and asks for no refits."""
    model, summary = result.record.model, result.summary()
    keys = list(model.headlines)
    # Where levels lead, the table keeps the rates without a label too.
    bare = [key.partition("[")[0] for key in keys if "=" in key]
    keys = list(dict.fromkeys([*keys, *(key for key in bare if key in summary.index)]))
    if isinstance(result.inference, Posterior):
        whole = summary.loc[keys, "estimate"]
        omissions = _by_psis(result, result.inference, model, keys, draws)
    else:
        whole, omissions = _by_mle(result, model, keys)
    se, parts = summary.loc[keys, "se"], {}
    for label, (without, how) in zip(model.unit_labels, omissions, strict=True):
        change = without - whole
        columns = {"estimate": without, "change": change, "change_in_se": change / se}
        parts[label] = pd.DataFrame(columns | how)
    return pd.concat(parts, names=[f"{model.unit}_left_out", "measure"])


def _by_mle(result: Result, model: Model, keys: list[str]) -> tuple[pd.Series, list[Omission]]:
    objective = Objective.at_level(model, 1)
    # Cloning stops a little short of the maximum, which must not pass for influence.
    optimum = objective.with_hessian(objective.maximise(objective.w(estimated_theta(result))))
    metric, omissions = positive_definite(optimum.curvature) + 0.1 * np.eye(model.space.size), []
    for unit in range(model.n_units):
        other = Objective.at_level(model.drop_unit(unit), 1)
        refit = best_of_starts(other, other.maximise(optimum.w, metric, 1e-7))
        without = wald_summary(other, other.with_hessian(refit)).table.loc[keys, "estimate"]
        omissions.append((without, {"method": "refit" if refit.converged else "unreliable"}))
    return wald_summary(objective, optimum).table.loc[keys, "estimate"], omissions


def _by_psis(
    result: Result, posterior: Posterior, model: Model, keys: list[str], draws: int | None
) -> list[Omission]:
    """Medians under the smoothed weights 1 / L of each unit, or by a refit if Pareto k is high."""
    values = np.array([posterior.values(key) for key in keys])
    if draws is None:
        pointwise = to_idata(result)["log_likelihood"]["result"].to_numpy()
        pointwise, shift = pointwise.reshape(values.shape[1], -1), 0.0
        # An older file may hold a term for each of a study's rows.
        if pointwise.shape[1] != model.n_units:
            thetas = posterior_thetas(result)
            pointwise = np.array([model.likelihood.pointwise_loglik(x, 1) for x in thetas])
    else:
        chosen = np.unique(np.linspace(0, values.shape[1] - 1, draws).astype(int))
        thetas = posterior_thetas(result)[chosen]
        pointwise = np.array([model.likelihood.pointwise_loglik(x, 0) for x in thetas])
        # Most of the thinned draws' error is the same with and without the unit, and so cancels.
        shift = np.median(values, axis=1) - np.median(values[:, chosen], axis=1)
        values = values[:, chosen]
    omissions = []
    for unit, loglik in enumerate(pointwise.T):
        log_weights, k = smoothed_weights(-loglik)
        weights, method = np.exp(log_weights - log_weights.max()), "importance sampling"
        medians = shift + np.quantile(values, 0.5, axis=1, weights=weights, method="inverted_cdf")
        if not k <= max_pareto_k(len(loglik)):
            method = "unreliable"
            with contextlib.suppress(DataError):
                if draws is None:
                    refit = _sample_again(result, model.drop_unit(unit)).summary().loc[keys]
                    medians = refit["estimate"].to_numpy()
                    method = "refit" if refit["r_hat"].max() <= MAX_R_HAT else method
        omissions.append((pd.Series(medians, keys), {"method": method, "pareto_k": float(k)}))
    return omissions


def _sample_again(result: Result, model: Model) -> Result:
    from ..inference.mcmc.nuts import Settings
    from ..inference.mcmc.sample import sample_posterior

    settings = dict(result.settings)
    seed = settings.pop("seed")
    nuts = Settings(**settings, cores=None, progressbar=False)
    return sample_posterior(result.record.with_priors(model), nuts, seed)
