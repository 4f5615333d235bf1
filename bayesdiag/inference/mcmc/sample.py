"""The posterior, by NUTS."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import listed
from ...fit_warnings import Kind
from ..prior_draws import prior_group
from ..record import Record
from ..result import Result
from . import diagnostics
from .dataset import dataset
from .log_density import LogDensity
from .nuts import Settings, run_posterior
from .posterior import Posterior


def sample_posterior(model: Any, settings: Settings, seed: int) -> Result:
    chains, draws = settings.chains, settings.draws
    # Threads only slow matrices this small, and would make sums depend on the number of cores.
    with threadpool_limits(1):
        target = LogDensity(model)
        run, settings = run_posterior(target, settings, seed)
        theta, variables = target.decode(run.draws)
        rows = target.quantities(variables)

    values = np.array([row.values for row in rows]).reshape(len(rows), chains, draws)
    table = diagnostics.convergence([row.key for row in rows], values)
    figures = diagnostics.sampler_figures(run.statistics)
    warnings = diagnostics.sampler_warnings(table, figures)
    warnings += target.source.warnings
    if target.model is not None:
        x = None if model.density.latents else np.hstack([theta, run.draws[:, target.size :]])
        warnings += diagnostics.posterior_warnings(target.model, model.priors, theta, x)
    if undefined := [row.key for row in rows if not np.isfinite(row.values).all()]:
        warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{listed(undefined, 4)} do not exist in some draws, where a variance is infinite or a "
            "rate is exactly 0 or 1. Leave them out of your report, or use tighter priors.",
        )
    posterior, places = dataset(target, variables, rows, chains)
    record = Record.of(model, target.source)
    prior = {} if record.describes_priors else prior_group(model, seed)
    return Result(
        record,
        "bayes",
        Posterior(posterior, places, table, {r.key: [r.lower, r.upper] for r in rows}),
        params={n: np.median(v, axis=0) for n, v in _central(target, theta, variables).items()},
        warnings=warnings,
        settings={"seed": seed, **settings.record()},
        diagnostics=figures | {"converged": not (table["r_hat"] > 1.01).any()},
        groups={"posterior": posterior, "sample_stats": run.statistics, **prior},
    ).checked_against(target.source)


def _central(target: LogDensity, theta: Any, variables: Any) -> Any:
    """Draws whose medians are ``fit.params``, unless those break a constraint between entries."""
    own = target.source.space.free_params(variables)
    if target.model is not None:
        try:
            target.model.space.theta(
                {name: np.median(values, axis=0) for name, values in own.items()}
            )
        except ValueError:
            return target.model.space.free_params(
                target.model.space.params(np.median(theta, axis=0, keepdims=True))
            )
    return own
