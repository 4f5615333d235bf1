"""The posterior, by NUTS or, for a large table, by Metropolis."""

from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np

from ..._turns import computing
from ...errors import DataError, listed
from ...fit_warnings import Kind
from ..prior_draws import prior_group
from ..record import Record
from ..result import Result
from .dataset import dataset
from .diagnostics import (
    MAX_R_HAT,
    convergence,
    posterior_warnings,
    sampler_diagnostics,
    sampler_warnings,
)
from .log_density import LogDensity
from .metropolis import run_metropolis
from .nuts import Run, Settings, run_posterior
from .posterior import Posterior

_MANY_EFFECTS = 30_000


def sample_posterior(given: Any, settings: Settings, seed: int, open_ended: bool = False) -> Result:
    """An ``open_ended`` run of Metropolis may stop early, once it is precise enough."""
    with computing():
        density = LogDensity(given)
        if result := _by_metropolis(given, density, settings, seed, open_ended):
            return result
        if settings.progressbar and density.factory_model and density.n_latent > _MANY_EFFECTS:
            warn(
                f"The posterior has {density.n_latent:,} random effects to sample, which may take "
                "hours. bd.mle integrates them out, and with this much data gives much the same.",
                stacklevel=4,
            )
        run, settings = run_posterior(density, replace(settings, sampler="nuts"), seed)
        return _result(given, density, run, settings, sampler_diagnostics(run.statistics), seed)


def _by_metropolis(
    given: Any, density: LogDensity, settings: Settings, seed: int, open_ended: bool
) -> Result | None:
    """None if the model, the cost or the diagnostics call for NUTS."""
    forced, model = settings.sampler == "metropolis", density.factory_model
    if settings.sampler == "nuts" or settings.target_accept is not None:
        return None
    forms = model.likelihood.integrated_forms() if model and density.graph is None else None
    if forms is None:
        if forced:
            raise DataError(
                'sampler="metropolis" needs a model whose subjects can be integrated out: mglmm, '
                "or readers without interactions of the subjects, in its default form, with "
                "nothing added and no prior that only PyMC knows. Leave sampler out."
            )
        return None
    if (sampled := run_metropolis(density, forms, settings, seed, open_ended)) is None:
        return None
    run, settings, diagnostics = sampled
    result = _result(given, density, run, settings, diagnostics, seed)
    doubts = [Kind.PROPOSAL]
    # A short run that was asked for has few effective draws under any sampler.
    if open_ended:
        doubts += [Kind.R_HAT, Kind.ESS]
    return result if forced or not any(map(result.warns_of, doubts)) else None


def _result(
    given: Any,
    density: LogDensity,
    run: Run,
    settings: Settings,
    diagnostics: dict[str, Any],
    seed: int,
) -> Result:
    theta, variables = density.decode(run.draws)
    rows = density.quantities(variables)
    values = np.array([row.values for row in rows]).reshape(len(rows), settings.chains, -1)
    table = convergence([row.key for row in rows], values)
    warnings = sampler_warnings(table, diagnostics, target_accept=settings.target_accept)
    warnings += density.model.warnings
    if density.factory_model is not None:
        # Metropolis has checked its own integrals.
        integrated = settings.sampler == "nuts" and not given.density.latents
        x = np.hstack([theta, run.draws[:, density.size :]]) if integrated else None
        warnings += posterior_warnings(density.factory_model, given.priors, theta, x)
    if undefined := [row.key for row in rows if not np.isfinite(row.values).all()]:
        warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{listed(undefined, 4)} do not exist in some draws, where a variance is infinite or a "
            "rate is exactly 0 or 1. Leave them out of your report, or use tighter priors.",
        )
    posterior, places = dataset(density, variables, rows, settings.chains)
    record = Record.of(given, density.model)
    prior = {} if record.describes_priors else prior_group(given, seed)
    return Result(
        record,
        "bayes",
        Posterior(posterior, places, table, {r.key: [r.lower, r.upper] for r in rows}),
        params=_median_params(density, theta, variables),
        warnings=warnings,
        settings={"seed": seed, "sampler": settings.sampler, **settings.record()},
        diagnostics=diagnostics | {"converged": not (table["r_hat"] > MAX_R_HAT).any()},
        groups={"posterior": posterior, "sample_stats": run.statistics, **prior},
    ).checked_against(density.model)


def _median_params(density: LogDensity, theta: Any, variables: Any) -> dict[str, Any]:
    """The medians of params; or params at the median theta, if those break a constraint."""
    space = density.model.space
    medians = {name: np.median(x, axis=0) for name, x in space.free_params(variables).items()}
    if density.factory_model is not None:
        try:
            space.theta(medians)
        except ValueError:
            return space.free_params(next(space.each_draw(np.median(theta, axis=0)[None])))
    return medians
