"""Maximum likelihood by direct optimisation."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..._turns import computing
from ...core.likelihood import TOLERABLE, TOLERANCE
from ...core.model import Model, ParametricModel
from ...core.with_priors import ModelWithPriors, definition_of
from ...errors import DataError, check_choice, check_count, listed
from ...fit_warnings import Kind
from ...numerics.optimise import positive_definite
from ...numerics.types import Array
from ...runner import Runner
from ..intervals import INTERVALS
from ..provenance import checked_seed
from ..result import Result
from .assemble import assemble_result
from .bootstrap import bootstrap_rows
from .estimates import NOT_ESTIMABLE, Estimates, Restart
from .objective import Objective, Optimum
from .profile import Profile
from .wald import WaldSummary, wald_summary

# Larger errors of the integrals earn a warning: in the log-likelihood, and in standard errors.
MAX_LOGLIK_ERROR, MAX_ESTIMATE_ERROR = 10 * TOLERABLE, 0.2
# Curvatures and profiles need the likelihood only to this error.
_WORKING_TOLERANCE = 0.02
# Seconds for a value, by the cost model, above which profiles try a coarser level.
_COSTLY = 2e-3


def maximum_likelihood(
    given: Any,
    ci_kind: str | None,
    bootstrap: int,
    seed: int | None,
    runner: Runner,
    wanted: Collection[str] | None = None,
) -> Result:
    """Profile intervals take most of the time, so only ``wanted`` rows get them."""
    check_choice("ci_kind", ci_kind, [None, *INTERVALS["mle"]])
    check_count("bootstrap", bootstrap, 0)
    if ci_kind == "bootstrap" and not bootstrap:
        bootstrap = 1000
    model = _parametric_model(given)
    settings: dict[str, Any] = {"ci_kind": ci_kind}
    with computing():
        if refusal := model.identification.refusal():
            raise DataError(refusal)
        level, objective, optimum = working_optimum(model)
        final, loglik_error, shift = _refine_optimum(objective, level, optimum)
        wald = wald_summary(objective, final)
        if loglik_error > MAX_LOGLIK_ERROR or shift > MAX_ESTIMATE_ERROR:
            wald.warnings.add(
                Kind.INTEGRATION,
                f"The integrals are accurate only to {loglik_error:.2g} in the log-likelihood, and "
                f"{shift:.2g} standard errors in the estimates. Check them with bd.clone, which "
                "does not use these integrals.",
            )
        if not model.space.scaled and not (wald.table["verdict"] == NOT_ESTIMABLE).any():
            _warn_of_equal_maximum(wald, final)
        if bootstrap and model.identification.separation():
            bootstrap, ci_kind = 0, "profile" if ci_kind == "bootstrap" else ci_kind
            warning = "The bootstrap fails under separation, so it was left out."
            wald.warnings.add(Kind.BOOTSTRAP, warning)
        kind = "profile" if wald.irregular or wald.near_boundary else "wald"
        estimates = Estimates(wald.table, ci_kind or ("bootstrap" if bootstrap else kind))
        estimates.progressbar, estimates.wanted = runner.progressbar, wanted
        estimates.restart = Restart(objective.theta(optimum.w), level, wald.theta_covariance)
        estimates.profile = cache(lambda: _profile(objective, optimum, level))
        if bootstrap:
            seed, refit = checked_seed(seed), partial(_objectives, level)
            settings |= {"bootstrap": bootstrap, "seed": seed}
            estimates.replicates = bootstrap_rows(
                given, refit, wald, final, bootstrap, seed, runner
            )
        errors = {"loglik_error": loglik_error, "estimate_error": shift}
        diagnostics = errors | {"converged": bool(final.converged)}
        fields = {"loglik": final.value, "settings": settings, "diagnostics": diagnostics}
        return assemble_result(given, "mle", wald, estimates, **fields)


def _warn_of_equal_maximum(wald: WaldSummary, optimum: Optimum) -> None:
    """For a user's model, whose symmetries nobody has declared."""
    objective = wald.objective
    for other in objective.other_optima:
        # With a valley between them, they are two maxima and not one that is flat.
        equal = abs(other.value - optimum.value) < 1e-2
        if equal and objective((other.w + optimum.w) / 2)[0] < optimum.value - 0.05:
            moved = np.abs(other.w - optimum.w) ** 2 * np.abs(np.diag(optimum.curvature)) > 0.01
            pairs = zip(objective.keys, objective.theta(other.w), moved, strict=True)
            values = [f"{key} = {value:.4g}" for key, value, differs in pairs if differs]
            wald.warnings.add(
                Kind.SEVERAL_MAXIMA,
                "The likelihood has two equal maxima, if not more: the one shown, and one with "
                f"{listed(values, quote=False)}. The data cannot choose between them, and the "
                "intervals are of one alone. If these are a mixture's components, put them in "
                "order by a constraint.",
            )
            return


def _objectives(level: int, model: Model) -> Callable[[Array], Objective]:
    return lambda results: Objective.at_level(model.with_observed(results), level)


def _parametric_model(given: Any) -> ParametricModel:
    if isinstance(given, ModelWithPriors):
        return definition_of(given, "bd.mle")
    from ...core.from_pymc import PyMCModel
    from ..latents import likely_latent, potentials_warning

    if suspects := likely_latent(given):
        raise DataError(
            f"{listed(suspects)} seem to be random effects, which bd.mle cannot integrate out of "
            f"your own model. Use bd.clone(model, latent={suspects!r}), or latent=[] if they are "
            "parameters."
        )
    graph = PyMCModel(given)
    graph.warnings += potentials_warning(given)
    return graph


def working_optimum(
    model: ParametricModel, start: Array | None = None
) -> tuple[int, Objective, Optimum]:
    """The maximum, at the cheapest level of accuracy that serves for curvatures and profiles."""
    objective = Objective.at_level(model, 0)
    refinable = model.likelihood.n_levels > 2
    w = None if start is None else objective.w(start)
    optimum = objective.maximise(w, tolerance=1e-4 if refinable else 1e-9)
    if not np.isfinite(optimum.value):
        raise DataError("The data are impossible at the model's starting values. Check the model.")
    level, optimum = 0, best_of_starts(objective, optimum)
    if refinable:
        settled = model.likelihood.refine(objective.theta(optimum.w), _WORKING_TOLERANCE)[0]
        level = max(settled - 1, 1)
        objective = Objective.at_level(model, level)
        optimum = objective.maximise(optimum.w, optimum.curvature)
    # The Hessian may show that the search stopped early.
    optimum = objective.with_hessian(optimum)
    again = objective.maximise(optimum.w, positive_definite(optimum.curvature))
    if again.value > optimum.value + 1e-6:
        return level, objective, objective.with_hessian(again)
    # On a ridge that search may slide far for no gain, away from where the curvature holds.
    return level, objective, replace(optimum, converged=optimum.converged or again.converged)


def best_of_starts(objective: Objective, optimum: Optimum) -> Optimum:
    """Search from the model's other starts too, and again from those of any higher maximum."""
    while True:
        starts = objective.model.identification.other_starts(objective.theta(optimum.w))
        metric = None
        # A user's model may have stopped at a saddle, whose curvature would lead back to it.
        if starts and objective.scaled:
            metric = positive_definite(optimum.curvature) + np.eye(len(optimum.w))
        optima = [objective.maximise(objective.w(start), metric, 1e-4) for start in starts]
        objective.other_optima = optima
        best = max(optima, key=lambda other: other.value, default=optimum)
        if not best.value > optimum.value + 1e-3:
            break
        optimum = best
    theta = objective.theta(optimum.w)
    relabelled = objective.model.identification.relabelled(theta)
    return optimum if relabelled is theta else objective.maximise(objective.w(relabelled))


def _refine_optimum(
    working: Objective, level: int, optimum: Optimum
) -> tuple[Optimum, float, float]:
    """The maximum at the finest level that is needed, and the errors that remain.

    They are the error in the log-likelihood, and that in the estimates in standard errors:
    sqrt(d' H d), for the move d from the working maximum, whose curvature is H. That move is the
    coarser level's error, so it overstates what remains.
    """
    model = working.model
    last, before, error = model.likelihood.refine(working.theta(optimum.w), TOLERANCE, level)
    objective, metric = Objective.at_level(model, last), positive_definite(optimum.curvature)
    final = objective.maximise(optimum.w, metric, tolerance=1e-6)
    shift = float(np.sqrt((final.w - optimum.w) @ metric @ (final.w - optimum.w)))
    if shift > MAX_ESTIMATE_ERROR and model.identification.curved_ridges:
        # There the rise in log L measures the move. Elsewhere a small rise after a long move means
        # that the coarser level had the curvature wrong, and so the standard errors.
        shift = min(shift, float(np.sqrt(2 * (abs(final.value - before) + error))))
    value = final.value
    if objective.ends(final.w).any():
        exact = objective.loglik(objective.on_bounds(final.w)).value
        value = exact if np.isfinite(exact) else value
    refined = Optimum(final.w, value, final.gradient, optimum.curvature, optimum.converged)
    if (objective.ends(final.w) != objective.ends(optimum.w)).any():
        # The finer integrals moved the maximum off a bound or onto one, where it curves otherwise.
        refined = objective.with_hessian(refined)
    return refined, error, shift


def find_ridge(model: ParametricModel, start: Array) -> tuple[int, list[str]]:
    """The dimension of any ridge through the maximum, and the quantities that move along it."""
    _, objective, optimum = working_optimum(model, start)
    verdicts = wald_summary(objective, optimum).table["verdict"]
    flat = objective.covariance(optimum)[1]
    return flat.shape[1], list(verdicts.index[verdicts == NOT_ESTIMABLE])


def restarted_profile(model: ParametricModel, restart: Restart) -> Profile:
    """The profile of a fit that was saved, or made by another engine."""
    level = min(restart.level, model.likelihood.n_levels - 1)
    objective = Objective.at_level(model, level)
    optimum = objective.with_hessian(objective.maximise(objective.w(restart.theta)))
    return _profile(objective, optimum, level)


def _profile(objective: Objective, optimum: Optimum, level: int) -> Profile:
    model = objective.model
    costly = isinstance(model, Model) and model.likelihood.estimated_seconds() > _COSTLY
    coarser = Objective.at_level(model, level - 1) if costly and level else None
    return Profile(objective, optimum, coarser)
