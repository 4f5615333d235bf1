"""Maximum likelihood by direct optimisation."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.evaluate import TOLERABLE, TOLERANCE, checked_seed, refine, spec_of
from ...core.model import Parametric, Spec
from ...errors import DataError, check_choice, check_count, listed
from ...fit import Fit
from ...numerics.optimise import positive
from ...numerics.types import Array
from ...runner import Runner
from ..record import Record
from .bootstrap import bootstrap_rows
from .estimates import BOUNDARY, ESTIMABLE, KINDS, NOT_ESTIMABLE, UNDECIDED, Estimates
from .objective import Peak, Surface
from .profile import Profile
from .wald import Assessment, assess, effect_rows, escape_direction, width_as_se

# Curvatures and profiles need the likelihood only to this error.
_WORKING_TOLERANCE = 0.02


def mle(
    model: Any,
    *,
    ci_kind: str | None = None,
    bootstrap: int = 0,
    seed: int | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    progressbar: bool = True,
) -> Fit:
    """Maximise the marginal likelihood, and check the accuracy of its integrals.

    Priors play no part. ``fit.diagnostics`` gives the error that remains in the log-likelihood,
    and in the estimates as a share of their standard errors.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own if it has no random effects (else use ``clone``).
    ci_kind : str, optional
        wald, profile or bootstrap. The default is profile likelihood on or near a boundary,
        and otherwise Wald on a scale that respects each range.
    bootstrap : int
        Parametric-bootstrap replicates. If given, they make the default intervals.
    seed : int, optional
        For the bootstrap; nothing else is random.
    cores : int, optional
        Processes for the bootstrap. By default a long one uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster for the bootstrap, or its scheduler's address.
    progressbar : bool
        Show the progress of profiles and of the bootstrap.
    """
    return maximised(model, ci_kind, bootstrap, seed, Runner(cores, scheduler, progressbar))


def maximised(
    model: Any,
    ci_kind: str | None,
    bootstrap: int,
    seed: int | None,
    runner: Runner,
    wanted: Collection[str] | None = None,
) -> Fit:
    """As ``mle``. Profile intervals take most of the time, so only ``wanted`` rows get them."""
    check_choice("ci_kind", ci_kind, [None, *KINDS])
    check_count("bootstrap", bootstrap, 0)
    bootstrap = bootstrap or 1000 * (ci_kind == "bootstrap")
    source = _source(model)
    settings: dict[str, Any] = {"ci_kind": ci_kind}
    with threadpool_limits(1):
        level, surface, peak = working_peak(source)
        final, figures = _polished(source, level, peak)
        found = assess(surface, final)
        if figures["loglik_error"] > 10 * TOLERABLE or figures["estimate_error"] > 0.2:
            found.warnings.append(
                f"The integrals are accurate only to {figures['loglik_error']:.2g} in the "
                f"log-likelihood, and {figures['estimate_error']:.2g} standard errors in the "
                "estimates. Check them with bd.clone, which does not use these integrals."
            )
        if bootstrap and source.separation():
            bootstrap, ci_kind = 0, "profile" if ci_kind == "bootstrap" else ci_kind
            found.warnings.append("The bootstrap fails under separation, so it was left out.")
        kind = "profile" if found.irregular or found.near_boundary else "wald"
        estimates = Estimates(found.table, ci_kind or ("bootstrap" if bootstrap else kind))
        estimates.progressbar, estimates.wanted = runner.progressbar, wanted
        estimates.restart = {"theta": surface.theta(peak.w).tolist(), "level": level}
        estimates.restart["covariance"] = found.theta_covariance.tolist()
        estimates.profile = cache(lambda: Profile(surface, peak, escape_direction(surface, peak)))
        if bootstrap:
            settings |= {"bootstrap": bootstrap, "seed": checked_seed(seed)}
            spec = spec_of(model, "The bootstrap")
            estimates.replicates, failures = bootstrap_rows(
                spec,
                partial(_surfaces, level),
                final,
                found.theta,
                bootstrap,
                settings["seed"],
                runner,
            )
            found.warnings += failures
        complete(estimates, found, surface)
    return Fit(
        Record.of(model, source),
        "mle",
        estimates,
        params=params_at(source, found.theta),
        loglik=final.value,
        warnings=found.warnings + source.warnings,
        settings=settings,
        diagnostics=figures,
        tables={"covariance": found.covariance},
    )


def _surfaces(level: int, spec: Spec) -> Callable[[Array], Surface]:
    return lambda results: Surface(spec, spec.refitted(results).likelihood(level))


def _source(model: Any) -> Parametric:
    if hasattr(model, "spec"):
        return spec_of(model, "bd.mle")
    from ...core.from_pymc import Graph
    from ...core.latents import likely_latent, potentials_warning
    from ..mcmc.log_density import checked_model

    checked_model(model, "bd.mle")
    if suspects := likely_latent(model):
        raise DataError(
            f"{listed(suspects)} seem to be random effects, which bd.mle cannot integrate out of "
            f"your own model. Use bd.clone(model, latent={suspects!r}), or latent=[] if they are "
            "parameters."
        )
    graph = Graph(model)
    graph.warnings += potentials_warning(model)
    return graph


def working_peak(source: Parametric, start: Array | None = None) -> tuple[int, Surface, Peak]:
    """The maximum, at the cheapest level of accuracy that serves for curvatures and profiles."""
    surface = Surface(source, source.likelihood(0))
    peak = surface.climb(
        None if start is None else surface.w(start), tolerance=1e-4 if source.levels > 2 else 1e-9
    )
    if not np.isfinite(peak.value):
        raise DataError("The data are impossible at the model's starting values. Check the model.")
    level, peak = 0, highest(surface, peak)
    if source.levels > 2:
        level = max(refine(source, surface.theta(peak.w), _WORKING_TOLERANCE)[0] - 1, 1)
        surface = Surface(source, source.likelihood(level))
        peak = surface.climb(peak.w, peak.curvature)
    # The measured curvature may show that the search stopped early.
    peak = surface.measured(peak)
    again = surface.climb(peak.w, positive(peak.curvature))
    if again.value > peak.value + 1e-6:
        return level, surface, surface.measured(again)
    # On a ridge that search may slide far for no gain, away from where the curvature holds.
    return level, surface, replace(peak, converged=peak.converged or again.converged)


def highest(surface: Surface, peak: Peak) -> Peak:
    """Climb from the model's other starts too, and again from those of any higher maximum."""
    while True:
        starts = surface.source.other_starts(surface.theta(peak.w))
        metric = positive(peak.curvature) + np.eye(len(peak.w)) if starts else None
        found = [surface.climb(surface.w(start), metric, 1e-4) for start in starts]
        best = max(found, key=lambda other: other.value, default=peak)
        if not best.value > peak.value + 1e-3:
            return peak
        peak = best


def _polished(source: Parametric, level: int, peak: Peak) -> tuple[Peak, dict[str, Any]]:
    """The maximum at the finest level that is needed, and the errors that remain."""
    surface = Surface(source, source.likelihood(level))
    last, _, error = refine(source, surface.theta(peak.w), TOLERANCE, level)
    surface, metric = Surface(source, source.likelihood(last)), positive(peak.curvature)
    final = surface.climb(peak.w, metric, tolerance=1e-6)
    # Measured from the coarser level's maximum, so this overstates the error.
    shift = float(np.sqrt((final.w - peak.w) @ metric @ (final.w - peak.w)))
    value = final.value
    if surface.ends(final.w).any():
        exact = surface.likelihood(surface.on_bounds(final.w)).value
        value = exact if np.isfinite(exact) else value
    polished = Peak(final.w, value, final.gradient, peak.curvature, peak.converged)
    if (surface.ends(final.w) != surface.ends(peak.w)).any():
        # The finer integrals moved the maximum off a bound or onto one, where it curves otherwise.
        polished = surface.measured(polished)
    return polished, {"loglik_error": error, "estimate_error": shift}


def complete(estimates: Estimates, found: Assessment, surface: Surface) -> None:
    """Compute the default intervals, and add the rows that depend on random effects."""
    table, source = estimates.table, surface.source
    shown = estimates.summary(0.95, None)
    if estimates.kind == "profile" and not (settled := estimates.limits[0.95][:, 2] > 0).all():
        found.warnings.append(
            f"The search for profile limits did not settle for {listed(table.index[~settled], 4)}, "
            "so those intervals may be too narrow. Check them with bootstrap= or bd.sample."
        )
    if found.irregular and estimates.kind != "wald":
        width = width_as_se(shown["lower"].to_numpy(), shown["upper"].to_numpy())
        table["se"] = np.where(table["verdict"] == NOT_ESTIMABLE, np.nan, width)
        table[table.columns.intersection(["mcse_se"])] = np.nan
    if isinstance(source, Spec) and source.effects is not None:
        upper = shown["upper"].reindex(surface.keys).to_numpy(copy=True)
        # Wald intervals have no upper limit for an sd of 0.
        lacking = [
            i
            for i in np.unique(source.effects.scales)
            if np.isnan(upper[i]) and found.theta[i] == 0
        ]
        if lacking and estimates.profile is not None:
            upper[lacking] = estimates.profile().limits([surface.keys[i] for i in lacking], 0.95)[
                :, 1
            ]
        upper = np.fmin(np.fmax(upper, found.theta), surface.search[1])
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


def find_ridge(source: Parametric, start: Array) -> tuple[int, list[str]]:
    """The dimension of any ridge through the maximum, and the quantities that move along it."""
    _, surface, peak = working_peak(source, start)
    verdicts = assess(surface, peak).table["verdict"]
    return surface.covariance(peak)[1].shape[1], list(verdicts.index[verdicts == NOT_ESTIMABLE])


def params_at(source: Parametric, theta: Array) -> dict[str, Any]:
    params = source.own(source.aligned(source.params(theta[None])))
    return {name: values[0] for name, values in params.items()}


def restarted_profile(source: Parametric, restart: dict[str, Any]) -> Profile:
    """The profile of a fit that was saved, or made by another engine."""
    surface = Surface(source, source.likelihood(min(restart["level"], source.levels - 1)))
    peak = surface.measured(surface.climb(surface.w(np.array(restart["theta"]))))
    return Profile(surface, peak, escape_direction(surface, peak))
