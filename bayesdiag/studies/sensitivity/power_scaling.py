"""How the posterior changes when its priors, or its likelihood, are raised to a power.

The method is that of Kallioinen et al. (2024), as ArviZ computes it. Raising a component c(theta)
to the power a gives draw s the weight w_s = c(theta_s)^(a - 1). With d(a) the cumulative
Jensen-Shannon distance between a quantity's weighted and unweighted draws::

    sensitivity = mean over a in (0.99, 1.01) of d(a) / |log2 a|

Random effects are integrated out of the likelihood, and their distributions are not scaled: those
are the model, and not its priors.
"""

from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from ...core.factory import Portable
from ...core.space import Quantity
from ...core.with_priors import ModelWithPriors
from ...numerics.types import Array
from ...runner import Runner
from .reweighting import STATISTICS, Draws, smooth_weights, summarise

# ArviZ's powers and threshold.
_POWERS, THRESHOLD = (0.99, 1.01), 0.05
CONFLICT, WEAK, ROBUST = "possible conflict", "strong prior, weak data", "-"
# An integrated likelihood takes milliseconds, and this many draws suffice for a diagnosis.
_LIKELIHOOD_DRAWS = 1000
_PATH = (0.5, 0.8, 1.0, 1.25, 2.0)


def _log_likelihoods(portable: Portable, level: int, thetas: Array) -> list[float]:
    if not portable.model.likelihood.integrable:
        return portable.model.likelihood.conditional_loglik().rows(thetas)[0].tolist()
    likelihood = portable.model.likelihood.marginal_loglik(level)
    return [likelihood(theta).value for theta in thetas]


def log_likelihoods(model: ModelWithPriors, thetas: Array, runner: Runner) -> Array:
    """At evenly spaced draws, and NaN at the others.

    If the likelihood is not integrable, it is that given the shared effects, which follow theta.
    """
    likelihood, level = model.definition.likelihood, 0
    if likelihood.integrable:
        level = max(likelihood.refine(np.median(thetas, axis=0), 0.1)[0] - 1, 0)
    chosen = np.arange(0, len(thetas), max(len(thetas) // _LIKELIHOOD_DRAWS, 1))
    parts = dict(enumerate(np.array_split(thetas[chosen], -(-len(chosen) // 25))))
    results = runner.map(partial(_log_likelihoods, Portable(model), level), parts, "Likelihoods")
    values = np.full(len(thetas), np.nan)
    values[chosen] = np.concatenate(list(results.values()))
    return values


def _sensitivities(draws: Draws, log_density: Array) -> list[float]:
    usable = np.isfinite(log_density.ravel())
    component = log_density.ravel()[usable][None]
    # A flat prior is the same at every power.
    if np.ptp(component) < 1e-9:
        return [0.0] * len(draws)
    weights = [np.exp(array_stats.power_scale_lw(component, a, axis=(0, 1))) for a in _POWERS]
    sensitivities = np.full(len(draws), np.nan)
    for i, values in enumerate(draws.values()):
        kept = values.ravel()[usable][None]
        if np.isfinite(kept).all() and np.ptp(kept) > 0:
            sensitivities[i] = float(array_stats.power_scale_sense(kept, *weights, *_POWERS))
    return sensitivities.tolist()


def diagnosis(rows: list[Quantity], draws: Draws, priors: Draws, loglik: Array) -> pd.DataFrame:
    """Each quantity's sensitivity to all priors, to the likelihood, and to each prior alone."""
    # On its own scale a ratio's long tail would show a conflict where there is none.
    ratios = {r.key for r in rows if (r.lower, r.upper) == (0, np.inf) and not r.closed}
    with np.errstate(divide="ignore"):
        draws = {key: np.log(each) if key in ratios else each for key, each in draws.items()}
    whole = {"prior": np.sum(list(priors.values()), axis=0), "likelihood": loglik}
    parts = whole | {f"prior[{name}]": each for name, each in priors.items()}
    columns = {name: _sensitivities(draws, each) for name, each in parts.items()}
    table = pd.DataFrame(columns, pd.Index(list(draws), name="quantity"))
    sensitive, informed = (table[name] >= THRESHOLD for name in whole)
    table.insert(2, "diagnosis", np.where(sensitive, np.where(informed, CONFLICT, WEAK), ROBUST))
    return table


def summaries_by_power(draws: Draws, log_prior: Array, ci_prob: float) -> pd.DataFrame:
    """The summary with all priors halved or doubled in strength. Unreliable weights give blanks."""
    rows = []
    for power in _PATH:
        weights = smooth_weights((power - 1) * log_prior)
        reliable = power == 1 or weights.doubt is None
        k = weights.pareto_k if np.isfinite(weights.pareto_k) else np.nan
        for key, values in draws.items():
            summary = summarise(values, weights.values, ci_prob, None) if reliable else {}
            row = {name: summary[name][0] if reliable else np.nan for name in STATISTICS}
            rows.append(dict(power=power, quantity=key, **row, pareto_k=k, reliable=reliable))
    return pd.DataFrame(rows).set_index(["power", "quantity"])
