"""The posterior, by NUTS."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...core.evaluate import checked_seed
from ...errors import listed
from ...fit import Fit
from ...postfit.tables import describes_priors
from ..prior_draws import prior_group
from ..record import Record
from . import diagnostics
from .log_density import Target, checked_model
from .nuts import Settings, run_posterior
from .posterior import Posterior, dataset


def sample(
    model: Any,
    *,
    seed: int | None = None,
    draws: int = 2000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    progressbar: bool = True,
) -> Fit:
    """Draw from the posterior of any PyMC model with nutpie's NUTS, and check the draws.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own.
    seed : int, optional
        The same seed gives the same draws on any number of cores. The fit records it.
    draws : int
        Draws to keep from each chain.
    tune : int
        Warm-up draws of each chain.
    chains : int
        The number of chains.
    cores : int, optional
        Chains to run at once. The default is all cores.
    target_accept : float, optional
        Nearer 1 takes smaller steps, which removes divergences. The default is 0.9 (0.8 with
        over 50 variables), and a second run at 0.97 if any transition diverges. The fit records
        the value that made its draws.
    progressbar : bool
        Show progress in a terminal or notebook.
    """
    checked_model(model, "bd.sample")
    settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
    seed = checked_seed(seed)
    # Threads only slow matrices this small, and would make sums depend on the number of cores.
    with threadpool_limits(1):
        target = Target(model)
        run, settings = run_posterior(target, settings, seed)
        theta, variables = target.decode(run.draws)
        rows = target.quantities(variables)

    values = np.array([row.values for row in rows]).reshape(len(rows), chains, draws)
    table = diagnostics.convergence([row.key for row in rows], values)
    figures = diagnostics.sampler_figures(run.statistics)
    warnings = diagnostics.sampler_warnings(table, figures) + target.source.warnings
    if target.spec is not None:
        x = None if model.form.latents else np.hstack([theta, run.draws[:, target.size :]])
        warnings += diagnostics.posterior_warnings(target.spec, model.priors, theta, x)
    if undefined := [row.key for row in rows if not np.isfinite(row.values).all()]:
        warnings.append(
            f"{listed(undefined, 4)} do not exist in some draws, where a variance is infinite or a "
            "rate is exactly 0 or 1. Leave them out of your report, or use tighter priors."
        )
    posterior, places = dataset(target, variables, rows, chains)
    record = Record.of(model, target.source)
    prior = {} if describes_priors(record) else prior_group(model, seed)
    return Fit(
        record,
        "bayes",
        Posterior(posterior, places, table, {r.key: [r.lower, r.upper] for r in rows}),
        params={n: np.median(v, axis=0) for n, v in _central(target, theta, variables).items()},
        warnings=warnings,
        settings={"seed": seed, **settings.record()},
        diagnostics=figures,
        groups={"posterior": posterior, "sample_stats": run.statistics, **prior},
    )


def _central(target: Target, theta: Any, variables: Any) -> Any:
    """Draws whose medians are ``fit.params``, unless those break a constraint between entries."""
    own = target.source.own(variables)
    if target.spec is not None:
        try:
            target.spec.theta({name: np.median(values, axis=0) for name, values in own.items()})
        except ValueError:
            return target.spec.own(target.spec.params(np.median(theta, axis=0, keepdims=True)))
    return own
