"""Maximum likelihood by data cloning (Lele et al. 2007, 2010).

Given K copies of the data, each with its own latent variables, the posterior is proportional to
prior(theta) L(theta)^K. As K grows it tends to N(estimate, V / K), where V is the inverse of the
information. So for the draws of any quantity::

    estimate = mean,    se = sqrt(K) sd
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..._turns import computing
from ...core.likelihood import TOLERABLE
from ...core.model import Model
from ...core.space import Params
from ...core.with_priors import ModelWithPriors
from ...errors import DataError, check_count, listed
from ...fit_warnings import Kind, Warnings, kind_of
from ..mcmc.dataset import dataset
from ..mcmc.diagnostics import sampler_warnings
from ..mcmc.log_density import LogDensity
from ..mcmc.nuts import Run, Settings, run_nuts
from ..mcmc.whitening import Whitening
from ..mle.assemble import assemble_result
from ..mle.estimates import BOUNDARY, ESTIMABLE, NOT_ESTIMABLE, UNDECIDED, Estimates, Restart
from ..mle.maximise import find_ridge, restarted_profile
from ..mle.objective import Objective
from ..result import Result
from .estimability import MAX_CLONED_R_HAT, MIN_CLONED_ESS, Evidence, Stage

_SCHEDULE = (1, 4, 16, 64, 256, 1024, 4096)
# The automatic schedule stops short of this many latent variables, over all clones.
_MAX_LATENT = 40_000
CAPTIONS = {
    "cloning": "By the number of clones",
    "combinations": "Combinations of the parameters that are not estimable",
}


def clone_data(
    given: Any, latent: Any, k: list[int] | None, settings: Settings, seed: int, default_draws: bool
) -> Result:
    """With ``default_draws``, a model that has nothing latent to clone gets more draws."""
    names, latent_warnings = _checked_latent(given, latent)
    with computing():
        density = LogDensity(given, names, cloning=True)
        if default_draws and not density.n_latent:
            settings = replace(settings, draws=2500)
        model, from_factory = density.model, density.factory_model is not None
        # The marginal likelihood is not at hand with a user's latent variables or added terms.
        intact = from_factory and density.size == model.space.size and given.likelihood_unchanged
        has_loglik = not density.n_latent
        if from_factory:
            has_loglik = intact and model.likelihood.integrable
        evidence, variables, run = _run_stages(
            density, k, settings, seed, check_ridge=intact and has_loglik
        )
        rows = density.quantities(variables)
        wald, tables = evidence.wald_summary(rows), evidence.tables()
        if (evidence.verdicts[evidence.keys] == NOT_ESTIMABLE).any():
            # A factory's estimable functions are its measures.
            tables["combinations"] = evidence.combinations(sums_too=not from_factory)
        wald.warnings += _warnings(evidence, tables.get("combinations")) + latent_warnings
        converged = not any(kind_of(w) in (Kind.CLONES, Kind.R_HAT) for w in wald.warnings)
        diagnostics = evidence.last.diagnostics | {"converged": converged}
        if separated := model.identification.separation():
            # Neither more clones nor fewer parameters would help, which those warnings advise.
            moot = (Kind.CLONES, Kind.NOT_ESTIMABLE)
            wald.warnings = Warnings(w for w in wald.warnings if kind_of(w) not in moot)
            wald.warnings.add(
                Kind.SEPARATION,
                f"Separation: {separated[1]}. No finite estimate exists for those readings, and "
                "more clones only push it further. Use bd.sample for a finite answer.",
            )
        estimates, loglik = Estimates(wald.table, "wald"), None
        if has_loglik:
            level, loglik, error = model.likelihood.refine(wald.theta, TOLERABLE)
            diagnostics["loglik_error"] = error
            estimates.restart = restart = Restart(wald.theta, min(level, 1), wald.theta_covariance)
            estimates.profile = cache(lambda: restarted_profile(model, restart))
            # One level is exact. Only two or three mean that finer integrals cost too much.
            affordable = model.likelihood.n_levels not in (2, 3)
            if affordable and "combinations" not in tables and wald.near_boundary:
                estimates.kind = "profile"
        elif intact:
            # The model's tables need only the covariance.
            estimates.restart = Restart(wald.theta, 0, wald.theta_covariance)
        draws = {} if from_factory else model.space.free_params(variables)
        clones = [stage.clones for stage in evidence.stages]
        posterior = dataset(density, variables, rows, settings.chains)[0]
        fields: dict[str, Any] = {
            "params": {name: values.mean(axis=0) for name, values in draws.items()},
            "settings": {"seed": seed, "k": clones, "latent": names, **settings.record()},
            "captions": {name: text for name, text in CAPTIONS.items() if name in tables},
            "groups": {"cloned_posterior": posterior, "sample_stats": run.statistics},
        }
        fields |= {"loglik": loglik, "diagnostics": diagnostics, "tables": tables}
        return assemble_result(given, "clone", wald, estimates, **fields)


def _run_stages(
    density: LogDensity, k: list[int] | None, settings: Settings, seed: int, check_ridge: bool
) -> tuple[Evidence, Params, Run]:
    """Sample at each K, starting from the last. Returns the evidence and the final draws.

    With ``check_ridge``, a variance that falls too slowly is checked against the likelihood.
    """
    model, latent = density.model, density.n_latent
    # The stages read its ranges and keys, which need no integral.
    objective = Objective(model, lambda theta: model.likelihood.marginal_loglik(0)(theta))
    max_clones = np.clip(_MAX_LATENT // latent, 16, 256) if latent else np.inf
    counts = k or [clones for clones in _SCHEDULE if clones <= max_clones]
    whitening, stages, ridge = Whitening.at_mode(density), [], None
    for clones, following in zip(counts, [*counts[1:], counts[-1]], strict=True):
        run = run_nuts(density, whitening, settings, seed * 10_007 + clones, clones)
        theta, variables = density.decode(run.draws, effects=False)
        stages.append(Stage(clones, theta, density.quantities(variables), run.statistics))
        evidence = Evidence(stages, objective)
        if ridge is None and check_ridge and evidence.lags():
            ridge = find_ridge(model, theta.mean(axis=0))
        if ridge is not None:
            evidence.confirm(*ridge)
        if k is None and _enough(evidence, costly=latent > 0):
            break
        whitening = whitening.adapted(run.base, run.draws, clones / following)
    return evidence, variables, run


def checked_schedule(k: Any) -> list[int] | None:
    if isinstance(k, str) and k == "auto":
        return None
    counts = list(np.ravel(np.array(k, dtype=object)))
    for count in counts:
        check_count("Unless k is 'auto', each k", count, 1)
    if not counts or counts != sorted(set(counts)):
        raise DataError(f"k must rise, as in k=(1, 4, 16, 64), but is {k!r}.")
    return [int(count) for count in counts]


def _checked_latent(given: Any, latent: Any) -> tuple[list[str], list[str]]:
    from_factory = isinstance(given, ModelWithPriors)
    if from_factory and latent:
        raise DataError("A factory's model knows its own random effects. Leave latent out.")
    if from_factory and given.likelihood_unchanged:
        return [], []
    from ..latents import checked_latent, potentials_warning

    names, warnings = ([], []) if from_factory else checked_latent(given, latent)
    if not given.observed_RVs and not given.potentials:
        raise DataError("The model has no data to clone. Give a variable observed=.")
    return names, warnings + potentials_warning(given)


def _enough(evidence: Evidence, costly: bool) -> bool:
    """Where clones cost nothing, go on until the prior's bias is far below what can be seen."""
    verdicts = evidence.verdicts[evidence.keys]
    if evidence.last.clones < (16 if costly else 256):
        return False
    if (verdicts == NOT_ESTIMABLE).any():
        return evidence.confirmed > 0 or evidence.flat_twice()
    return not evidence.reasons_for_more_clones() and (costly or (verdicts == ESTIMABLE).all())


def _warnings(evidence: Evidence, combinations: pd.DataFrame | None) -> Warnings:
    verdicts, last, objective = evidence.verdicts, evidence.last, evidence.objective
    warnings = Warnings()
    if (lost := verdicts.index[verdicts == NOT_ESTIMABLE]).size:
        blame = ""
        if combinations is not None:
            kept = combinations["verdict"] == ESTIMABLE
            if (~kept).any():
                ridges = "; ".join(combinations.index[~kept])
                blame += f" To blame is the combination {ridges}, which the data leave open."
            for name, row in combinations[kept].iterrows():
                value = f"{row['estimate']:.4g} (standard error {row['se']:.3g})"
                blame += f" But {name} is estimable: {value}."
        commonest, count = Counter(key.split("[")[0] for key in lost).most_common(1)[0]
        if count >= 5 and not isinstance(objective.model, Model):
            blame = f" If {commonest!r} holds random effects, name it in latent=."
        warnings.add(
            Kind.NOT_ESTIMABLE,
            f"Not estimable: {listed(lost, 8)}, whose variances do not fall as K rises to "
            f"{last.clones}.{blame} Fix or remove a parameter, or report only what is estimable.",
        )
    for i, key in enumerate(objective.keys):
        if verdicts.get(key) == BOUNDARY:
            bound, reason = objective.describe_bound(i, evidence.nearest_end[i])
            warnings.add(
                Kind.BOUNDARY,
                f"{key} is on its {bound} bound, or too near the boundary for {last.clones} clones "
                f"to tell{reason}. Cloning only approaches a bound, so the estimate shown is a "
                "little inside it, and Wald intervals do not hold for it. Use bd.mle where the "
                "model allows it.",
            )
    reasons = evidence.reasons_for_more_clones() if combinations is None else []
    undecided = verdicts.index[verdicts == UNDECIDED]
    if reasons or len(undecided):
        why = f": {', and '.join(reasons)}" if reasons else ""
        open_rows = f" The verdict on {listed(undecided, 4)} is open." if len(undecided) else ""
        more = (last.clones // 4 or 1, 4 * last.clones, 16 * last.clones)
        warning = f"{last.clones} clones may be too few{why}.{open_rows}"
        warnings.add(Kind.CLONES, f"{warning} Go on to more, as with k={more}.")
    # A ridge mixes badly by nature, so judge the sampler by the rest.
    table = last.convergence[verdicts != NOT_ESTIMABLE]
    warnings += sampler_warnings(table, last.diagnostics, MAX_CLONED_R_HAT, MIN_CLONED_ESS)
    return warnings
