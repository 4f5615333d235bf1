"""Maximum likelihood by direct optimisation."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.likelihood import TOLERABLE, TOLERANCE
from ...core.model import Model, ParametricModel
from ...core.with_priors import ModelWithPriors, definition_of
from ...errors import DataError, check_choice, check_count, listed
from ...fit_warnings import Kind
from ...numerics.optimise import positive
from ...numerics.types import Array
from ...runner import Runner
from ..provenance import checked_seed
from ..record import Record
from ..result import Result
from .bootstrap import bootstrap_rows
from .estimates import BOUNDARY, ESTIMABLE, KINDS, NOT_ESTIMABLE, UNDECIDED, Estimates, Restart
from .objective import Objective, Optimum
from .profile import Profile
from .wald import Assessment, assess, effect_rows, escape_direction, width_as_se

# Curvatures and profiles need the likelihood only to this error.
_WORKING_TOLERANCE = 0.02


def maximum_likelihood(
    model: Any,
    ci_kind: str | None,
    bootstrap: int,
    seed: int | None,
    runner: Runner,
    wanted: Collection[str] | None = None,
) -> Result:
    """Profile intervals take most of the time, so only ``wanted`` rows get them."""
    check_choice("ci_kind", ci_kind, [None, *KINDS])
    check_count("bootstrap", bootstrap, 0)
    bootstrap = bootstrap or 1000 * (ci_kind == "bootstrap")
    source = _source(model)
    settings: dict[str, Any] = {"ci_kind": ci_kind}
    with threadpool_limits(1):
        level, objective, optimum = working_optimum(source)
        final, figures = _polished(source, level, optimum)
        found = assess(objective, final)
        if figures["loglik_error"] > 10 * TOLERABLE or figures["estimate_error"] > 0.2:
            found.warnings.add(
                Kind.INTEGRATION,
                f"The integrals are accurate only to {figures['loglik_error']:.2g} in the "
                f"log-likelihood, and {figures['estimate_error']:.2g} standard errors in the "
                "estimates. Check them with bd.clone, which does not use these integrals.",
            )
        if bootstrap and source.identification.separation():
            bootstrap, ci_kind = 0, "profile" if ci_kind == "bootstrap" else ci_kind
            found.warnings.add(
                Kind.BOOTSTRAP, "The bootstrap fails under separation, so it was left out."
            )
        kind = "profile" if found.irregular or found.near_boundary else "wald"
        estimates = Estimates(found.table, ci_kind or ("bootstrap" if bootstrap else kind))
        estimates.progressbar, estimates.wanted = runner.progressbar, wanted
        estimates.restart = Restart(objective.theta(optimum.w), level, found.theta_covariance)
        estimates.profile = cache(
            lambda: Profile(objective, optimum, escape_direction(objective, optimum))
        )
        if bootstrap:
            settings |= {"bootstrap": bootstrap, "seed": checked_seed(seed)}
            definition_of(model, "The bootstrap")
            estimates.replicates, failures = bootstrap_rows(
                model,
                partial(_objectives, level),
                final,
                found.theta,
                bootstrap,
                settings["seed"],
                runner,
            )
            found.warnings += failures
        complete(estimates, found, objective)
    return Result(
        Record.of(model, source),
        "mle",
        estimates,
        params=estimated_params(source, found.theta),
        loglik=final.value,
        warnings=found.warnings + source.warnings,
        settings=settings,
        diagnostics=figures | {"converged": bool(final.converged)},
        tables={"covariance": found.covariance},
    ).checked_against(source)


def _objectives(level: int, model: Model) -> Callable[[Array], Objective]:
    return lambda results: Objective.at_level(model.with_observed(results), level)


def _source(model: Any) -> ParametricModel:
    if isinstance(model, ModelWithPriors):
        return definition_of(model, "bd.mle")
    from ...core.from_pymc import PyMCModel
    from ...core.latents import likely_latent, potentials_warning

    if suspects := likely_latent(model):
        raise DataError(
            f"{listed(suspects)} seem to be random effects, which bd.mle cannot integrate out of "
            f"your own model. Use bd.clone(model, latent={suspects!r}), or latent=[] if they are "
            "parameters."
        )
    graph = PyMCModel(model)
    graph.warnings += potentials_warning(model)
    return graph


def working_optimum(
    source: ParametricModel, start: Array | None = None
) -> tuple[int, Objective, Optimum]:
    """The maximum, at the cheapest level of accuracy that serves for curvatures and profiles."""
    objective = Objective.at_level(source, 0)
    optimum = objective.maximise(
        None if start is None else objective.w(start),
        tolerance=1e-4 if source.likelihood.n_levels > 2 else 1e-9,
    )
    if not np.isfinite(optimum.value):
        raise DataError("The data are impossible at the model's starting values. Check the model.")
    level, optimum = 0, highest(objective, optimum)
    if source.likelihood.n_levels > 2:
        level = max(
            source.likelihood.refine(objective.theta(optimum.w), _WORKING_TOLERANCE)[0] - 1, 1
        )
        objective = Objective.at_level(source, level)
        optimum = objective.maximise(optimum.w, optimum.curvature)
    # The measured curvature may show that the search stopped early.
    optimum = objective.measured(optimum)
    again = objective.maximise(optimum.w, positive(optimum.curvature))
    if again.value > optimum.value + 1e-6:
        return level, objective, objective.measured(again)
    # On a ridge that search may slide far for no gain, away from where the curvature holds.
    return level, objective, replace(optimum, converged=optimum.converged or again.converged)


def highest(objective: Objective, optimum: Optimum) -> Optimum:
    """Climb from the model's other starts too, and again from those of any higher maximum."""
    while True:
        starts = objective.source.identification.other_starts(objective.theta(optimum.w))
        metric = positive(optimum.curvature) + np.eye(len(optimum.w)) if starts else None
        found = [objective.maximise(objective.w(start), metric, 1e-4) for start in starts]
        best = max(found, key=lambda other: other.value, default=optimum)
        if not best.value > optimum.value + 1e-3:
            return optimum
        optimum = best


def _polished(
    source: ParametricModel, level: int, optimum: Optimum
) -> tuple[Optimum, dict[str, Any]]:
    """The maximum at the finest level that is needed, and the errors that remain."""
    objective = Objective.at_level(source, level)
    last, _, error = source.likelihood.refine(objective.theta(optimum.w), TOLERANCE, level)
    objective, metric = Objective.at_level(source, last), positive(optimum.curvature)
    final = objective.maximise(optimum.w, metric, tolerance=1e-6)
    # Measured from the coarser level's maximum, so this overstates the error.
    shift = float(np.sqrt((final.w - optimum.w) @ metric @ (final.w - optimum.w)))
    value = final.value
    if objective.ends(final.w).any():
        exact = objective.likelihood(objective.on_bounds(final.w)).value
        value = exact if np.isfinite(exact) else value
    polished = Optimum(final.w, value, final.gradient, optimum.curvature, optimum.converged)
    if (objective.ends(final.w) != objective.ends(optimum.w)).any():
        # The finer integrals moved the maximum off a bound or onto one, where it curves otherwise.
        polished = objective.measured(polished)
    return polished, {"loglik_error": error, "estimate_error": shift}


def complete(estimates: Estimates, found: Assessment, objective: Objective) -> None:
    """Compute the default intervals, and add the rows that depend on random effects."""
    table, source = estimates.table, objective.source
    shown = estimates.summary(0.95, None)
    if estimates.kind == "profile" and not (settled := estimates.limits[0.95][:, 2] > 0).all():
        found.warnings.add(
            Kind.PROFILE,
            f"The search for profile limits did not settle for {listed(table.index[~settled], 4)}, "
            "so those intervals may be too narrow. Check them with bootstrap= or bd.sample.",
        )
    if found.irregular and estimates.kind != "wald":
        width = width_as_se(shown["lower"].to_numpy(), shown["upper"].to_numpy())
        table["se"] = np.where(table["verdict"] == NOT_ESTIMABLE, np.nan, width)
        table[table.columns.intersection(["mcse_se"])] = np.nan
    if isinstance(source, Model) and source.space.effects is not None:
        upper = shown["upper"].reindex(objective.keys).to_numpy(copy=True)
        # Wald intervals have no upper limit for an sd of 0.
        lacking = [
            i
            for i in np.unique(source.space.effects.scales)
            if np.isnan(upper[i]) and found.theta[i] == 0
        ]
        if lacking and estimates.profile is not None:
            upper[lacking] = estimates.profile().limits([objective.keys[i] for i in lacking], 0.95)[
                :, 1
            ]
        upper = np.fmin(np.fmax(upper, found.theta), objective.search_bounds[1])
        extra = effect_rows(source, found.theta, found.theta_covariance, upper)
        # These inherit any doubt about the measure that they belong to.
        parents = [key.split("[")[0].removesuffix("_difference") for key in extra.index]
        extra["verdict"] = table["verdict"].reindex(parents).fillna(ESTIMABLE).to_numpy()
        extra["verdict"] = extra["verdict"].replace(BOUNDARY, ESTIMABLE)
        extra.loc[
            ~extra["verdict"].isin([ESTIMABLE, UNDECIDED]),
            ["estimate", "se", "other_estimate", "other_se"],
        ] = np.nan
        if len(extra):
            estimates.table = pd.concat([table, extra])


def find_ridge(source: ParametricModel, start: Array) -> tuple[int, list[str]]:
    """The dimension of any ridge through the maximum, and the quantities that move along it."""
    _, objective, optimum = working_optimum(source, start)
    verdicts = assess(objective, optimum).table["verdict"]
    return objective.covariance(optimum)[1].shape[1], list(
        verdicts.index[verdicts == NOT_ESTIMABLE]
    )


def estimated_params(source: ParametricModel, theta: Array) -> dict[str, Any]:
    params = source.space.free_params(source.params_at(theta))
    return {name: values[0] for name, values in params.items()}


def restarted_profile(source: ParametricModel, restart: Restart) -> Profile:
    """The profile of a fit that was saved, or made by another engine."""
    objective = Objective.at_level(source, min(restart.level, source.likelihood.n_levels - 1))
    optimum = objective.measured(objective.maximise(objective.w(restart.theta)))
    return Profile(objective, optimum, escape_direction(objective, optimum))
