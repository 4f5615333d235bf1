"""How the posterior answers when its priors, or its likelihood, are raised to a power.

The method is that of Kallioinen et al. (2024), as ArviZ computes it. Random effects are integrated
out of the likelihood, and their laws are not scaled: those are the model, and not its priors.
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
from .reweighting import STATISTICS, smoothed, summarised

# ArviZ's powers and threshold.
_POWERS, THRESHOLD = (0.99, 1.01), 0.05
CONFLICT, WEAK, ROBUST = "possible conflict", "strong prior, weak data", "-"
# An integrated likelihood takes milliseconds, and this many draws suffice for a diagnosis.
_LIKELIHOOD_DRAWS = 1000
_PATH = (0.5, 0.8, 1.0, 1.25, 2.0)


def _log_likelihoods(portable: Portable, level: int, thetas: Array) -> list[float]:
    likelihood = portable.model.likelihood.marginal_loglik(level)
    return [likelihood(theta).value for theta in thetas]


def log_likelihoods(model: ModelWithPriors, thetas: Array, runner: Runner) -> Array:
    """At evenly spaced draws, and NaN at the others."""
    level = max(model.definition.likelihood.refine(np.median(thetas, axis=0), 0.1)[0] - 1, 0)
    chosen = np.arange(0, len(thetas), max(len(thetas) // _LIKELIHOOD_DRAWS, 1))
    parts = dict(enumerate(np.array_split(thetas[chosen], -(-len(chosen) // 25))))
    found = runner.map(partial(_log_likelihoods, Portable(model), level), parts, "Likelihoods")
    values = np.full(len(thetas), np.nan)
    values[chosen] = np.concatenate(list(found.values()))
    return values


def _sensitivities(draws: dict[str, Array], log_density: Array) -> list[float]:
    usable = np.isfinite(log_density.ravel())
    component = log_density.ravel()[usable][None]
    # A flat prior is the same at every power.
    if np.ptp(component) < 1e-9:
        return [0.0] * len(draws)
    weights = [np.exp(array_stats.power_scale_lw(component, a, axis=(0, 1))) for a in _POWERS]
    found = []
    for values in draws.values():
        own = values.ravel()[usable][None]
        moves = np.isfinite(own).all() and np.ptp(own) > 0
        found.append(
            float(array_stats.power_scale_sense(own, *weights, *_POWERS)) if moves else np.nan
        )
    return found


def diagnosis(
    rows: list[Quantity], draws: dict[str, Array], priors: dict[str, Array], loglik: Array
) -> pd.DataFrame:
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


def path(draws: dict[str, Array], log_prior: Array, ci_prob: float) -> pd.DataFrame:
    """The summary with all priors halved or doubled in strength. Unreliable weights give blanks."""
    rows = []
    for power in _PATH:
        weights = smoothed((power - 1) * log_prior)
        reliable = power == 1 or weights.doubt is None
        for key, values in draws.items():
            found = summarised(values, weights.values, ci_prob, None) if reliable else {}
            figures = {name: found[name][0] if reliable else np.nan for name in STATISTICS}
            checks = {"pareto_k": weights.pareto_k if np.isfinite(weights.pareto_k) else np.nan}
            rows.append(
                {"power": power, "quantity": key} | figures | checks | {"reliable": reliable}
            )
    return pd.DataFrame(rows).set_index(["power", "quantity"])
