"""Maximum likelihood by data cloning (Lele et al. 2007, 2010)."""

from collections import Counter
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.likelihood import TOLERABLE
from ...core.model import Model
from ...core.space import Params
from ...core.with_priors import ModelWithPriors
from ...errors import DataError, check_count, listed
from ...fit_warnings import Kind, Warnings, kind_of
from ..mcmc import diagnostics
from ..mcmc.dataset import dataset
from ..mcmc.log_density import LogDensity
from ..mcmc.nuts import Run, Settings, run_nuts
from ..mcmc.whitening import Whitening
from ..mle.estimates import (
    BOUNDARY,
    ESTIMABLE,
    NOT_ESTIMABLE,
    UNDECIDED,
    Estimates,
    Restart,
    rows_table,
)
from ..mle.maximise import complete, estimated_params, find_ridge, restarted_profile
from ..mle.objective import Objective
from ..mle.wald import Assessment, near_boundary
from ..record import Record
from ..result import Result
from .estimability import MOST_R_HAT, Evidence, Stage

_SCHEDULE = (1, 4, 16, 64, 256, 1024, 4096)
# The automatic schedule stops short of this many latent variables, over all clones.
_MOST_LATENT = 40_000
CAPTIONS = {
    "cloning": "By the number of clones",
    "combinations": "Combinations of the parameters that are not estimable",
}


def clone_data(
    model: Any,
    latent: Any,
    schedule: list[int] | None,
    settings: Settings,
    seed: int,
    default_draws: bool,
) -> Result:
    """With ``default_draws``, a model that has nothing latent to clone gets more draws."""
    names, warnings = _checked_latent(model, latent)
    with threadpool_limits(1):
        target = LogDensity(model, names, keep_latents=True)
        if default_draws and len(target.start) == target.size:
            settings = replace(settings, draws=2500)
        chains = settings.chains
        source = target.source
        objective = Objective.at_level(source, 0)
        marginal = _has_likelihood(model, target)
        evidence, variables, run = _stages(target, objective, schedule, settings, seed, marginal)
        rows = target.quantities(variables)
        found = _assessment(evidence, rows, chains)
        tables = {"cloning": evidence.by_clones(), "scaled_variances": evidence.scaled_variances()}
        tables["estimates_by_clones"] = evidence.estimates()
        if (evidence.verdicts[evidence.keys] == NOT_ESTIMABLE).any():
            # A factory's estimable functions are its measures.
            tables["combinations"] = evidence.combinations(sums_too=target.model is None)
        found.warnings = _warnings(evidence, tables.get("combinations"), objective)
        found.warnings += warnings
        estimates, figures = Estimates(found.table, "wald"), dict(evidence.last.figures)
        figures["converged"] = not any(
            kind_of(w) in (Kind.CLONES, Kind.R_HAT) for w in found.warnings
        )
        loglik = None
        if separated := source.identification.separation():
            found.warnings.add(
                Kind.SEPARATION,
                f"Separation: {separated[1]}. No finite estimate exists for those readings, and "
                "more clones only push it further. Use bd.sample for a finite answer.",
            )
        if marginal:
            level, loglik, figures["loglik_error"] = source.likelihood.refine(
                found.theta, TOLERABLE
            )
            estimates.restart = restart = Restart(
                found.theta, min(level, 1), found.theta_covariance
            )
            estimates.profile = cache(lambda: restarted_profile(source, restart))
            affordable = source.likelihood.n_levels not in (2, 3)
            if (
                affordable
                and "combinations" not in tables
                and near_boundary(objective, found.theta, found.theta_covariance)
            ):
                estimates.kind = "profile"
        complete(estimates, found, objective)

    own = source.space.free_params(variables) if target.graph is not None else {}
    means = {name: draws.mean(axis=0) for name, draws in own.items()}
    return Result(
        Record.of(model, source),
        "clone",
        estimates,
        params=means if target.model is None else estimated_params(source, found.theta),
        loglik=loglik,
        warnings=found.warnings + source.warnings,
        settings={
            "seed": seed,
            "k": [s.clones for s in evidence.stages],
            "latent": names,
            **settings.record(),
        },
        diagnostics=figures,
        tables={"covariance": found.covariance, **tables},
        captions={name: text for name, text in CAPTIONS.items() if name in tables},
        groups={
            "cloned_posterior": dataset(target, variables, rows, chains)[0],
            "sample_stats": run.statistics,
        },
    ).checked_against(source)


def _has_likelihood(model: Any, target: LogDensity) -> bool:
    """Whether the marginal likelihood is at hand: not with a user's latent variables or terms."""
    if target.model is None:
        return len(target.start) == target.size
    return target.size == target.model.space.size and model.likelihood_unchanged


def _stages(
    target: LogDensity,
    objective: Objective,
    schedule: list[int] | None,
    settings: Settings,
    seed: int,
    marginal: bool,
) -> tuple[Evidence, Params, Run]:
    """Sample at each K, starting from the last. Returns the evidence and the final draws."""
    hidden = len(target.start) - target.size
    counts = schedule or [
        n for n in _SCHEDULE if n <= 16 or ((n <= 256 or not hidden) and n * hidden <= _MOST_LATENT)
    ]
    whitening, stages, ridge = Whitening.at_mode(target), [], None
    for clones, following in zip(counts, [*counts[1:], counts[-1]], strict=True):
        run = run_nuts(target, whitening, settings, seed * 10_007 + clones, clones)
        theta, variables = target.decode(run.draws, effects=False)
        stages.append(Stage.of(clones, theta, target.quantities(variables), run.statistics))
        evidence = Evidence(stages, objective)
        if ridge is None and marginal and target.model is not None and evidence.lags():
            ridge = find_ridge(target.model, theta.mean(axis=0))
        if ridge is not None:
            evidence.confirm(*ridge)
        if schedule is None and _enough(evidence, bool(hidden)):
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


def _checked_latent(model: Any, latent: Any) -> tuple[list[str], list[str]]:
    ours = isinstance(model, ModelWithPriors)
    if ours and latent:
        raise DataError("A factory's model knows its own random effects. Leave latent out.")
    if ours and model.likelihood_unchanged:
        return [], []
    from ...core.latents import checked_latent, potentials_warning

    names, warnings = ([], []) if ours else checked_latent(model, latent)
    if not model.observed_RVs and not model.potentials:
        raise DataError("The model has no data to clone. Give a variable observed=.")
    return names, warnings + potentials_warning(model)


def _enough(evidence: Evidence, costly: bool) -> bool:
    """Where clones cost nothing, go on until the prior's pull is far below what can be seen."""
    verdicts = evidence.verdicts[evidence.keys]
    if evidence.last.clones < (16 if costly else 256):
        return False
    if (verdicts == NOT_ESTIMABLE).any():
        return evidence.confirmed > 0 or evidence.flat_twice()
    return not evidence.doubts() and (costly or (verdicts == ESTIMABLE).all())


def _assessment(evidence: Evidence, rows: list[Any], chains: int) -> Assessment:
    from arviz_stats.base import array_stats

    last, root = evidence.last, np.sqrt(evidence.last.clones)
    with np.errstate(invalid="ignore", divide="ignore"):
        table = rows_table(rows, last.values.mean().to_numpy(), root * last.values.std().to_numpy())
        draws = last.values.to_numpy().T.reshape(len(rows), chains, -1)
        table["mcse"] = array_stats.mcse(draws, method="mean")
        table["mcse_se"] = root * array_stats.mcse(draws, method="sd")
    table["verdict"] = evidence.verdicts.tolist()
    lost = table["verdict"] == NOT_ESTIMABLE
    table.loc[lost, ["estimate", "mcse"]] = np.nan
    table.loc[lost | (table["verdict"] == BOUNDARY), ["se", "mcse_se"]] = np.nan
    covariance = last.clones * last.values[evidence.keys].cov()
    unsure = table.index[table["se"].isna()].intersection(evidence.keys)
    covariance.loc[unsure, :] = covariance.loc[:, unsure] = np.nan
    theta_covariance = last.clones * np.atleast_2d(np.cov(last.theta.T))
    irregular = bool((table["verdict"] == BOUNDARY).any())
    return Assessment(
        table, last.theta.mean(axis=0), theta_covariance, covariance, irregular=irregular
    )


def _warnings(
    evidence: Evidence, combinations: pd.DataFrame | None, objective: Objective
) -> Warnings:
    verdicts, last, warnings = evidence.verdicts, evidence.last, Warnings()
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
        many = Counter(key.split("[")[0] for key in lost).most_common(1)[0]
        if many[1] >= 5 and not isinstance(objective.source, Model):
            blame = f" If {many[0]!r} holds random effects, name it in latent=."
        warnings.add(
            Kind.NOT_ESTIMABLE,
            f"Not estimable: {listed(lost, 8)}, whose variances do not fall as K rises to "
            f"{last.clones}.{blame} Fix or remove a parameter, or report only what is estimable.",
        )
    for key, owner in zip(objective.keys, objective.owners, strict=True):
        if verdicts.get(key) == BOUNDARY:
            end = int(evidence.end[key] > 0)
            reason = f": {owner.bound_reasons[end]}" * bool(owner.bound_reasons[end])
            warnings.add(
                Kind.BOUNDARY,
                f"{key} is on its {('lower', 'upper')[end]} bound, or too near the boundary for "
                f"{last.clones} clones to "
                f"tell{reason}. "
                "Cloning only approaches a bound, so the estimate shown is a little inside it, and "
                "Wald intervals do not hold for it. Use bd.mle where the model allows it.",
            )
    doubts = evidence.doubts() if combinations is None else []
    undecided = verdicts.index[verdicts == UNDECIDED]
    if doubts or len(undecided):
        open_rows = f" The verdict on {listed(undecided, 4)} is open." * bool(len(undecided))
        warnings.add(
            Kind.CLONES,
            f"{last.clones} clones may be too "
            f"few{': ' * bool(doubts)}{', and '.join(doubts)}.{open_rows} "
            f"Go on to more, as with k=({last.clones // 4 or 1}, {4 * last.clones}, "
            f"{16 * last.clones}).",
        )
    # A ridge mixes badly by nature, so judge the sampler by the rest.
    table = last.convergence[verdicts != NOT_ESTIMABLE]
    warnings += diagnostics.sampler_warnings(table, last.figures, MOST_R_HAT, 200)
    return warnings
