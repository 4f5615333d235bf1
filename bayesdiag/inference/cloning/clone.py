"""Maximum likelihood by data cloning (Lele et al. 2007, 2010)."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...core.evaluate import TOLERABLE, checked_seed, refine
from ...core.model import Params, Spec
from ...errors import DataError, check_count, check_probability, listed
from ...fit import Fit
from ..mcmc import diagnostics
from ..mcmc.log_density import Target, checked_model
from ..mcmc.nuts import Run, Settings, run_nuts
from ..mcmc.posterior import dataset
from ..mcmc.whitening import Whitening
from ..mle.estimates import BOUNDARY, ESTIMABLE, NOT_ESTIMABLE, UNDECIDED, Estimates, rows_table
from ..mle.maximise import complete, find_ridge, params_at, restarted_profile
from ..mle.objective import Surface
from ..mle.wald import Assessment, near_boundary
from ..record import Record
from .estimability import MOST_R_HAT, Evidence, Stage

_SCHEDULE = (1, 4, 16, 64, 256, 1024, 4096)
# The automatic schedule stops short of this many latent variables, over all clones.
_MOST_LATENT = 40_000


def clone(
    model: Any,
    latent: Sequence[str] | None = None,
    k: Sequence[int] | str = "auto",
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 300,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.85,
    progressbar: bool = True,
) -> Fit:
    """Estimate by maximum likelihood from the posterior given K copies of the data.

    That posterior tends to a normal law about the estimate, with K times less than its
    variance, whatever the prior. The summary gives each row's Monte Carlo error and a verdict:
    estimable, on a boundary, not estimable, or undecided at this K.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own.
    latent : list of str, optional
        For your own model, the random effects, of which each clone gets its own. Every other
        free variable is a parameter. Give [] to insist that there are none.
    k : list of int, or auto
        The numbers of clones, rising. With auto, K is multiplied by 4 until the checks pass.
    seed : int, optional
        The same seed gives the same result on any number of cores. The fit records it.
    draws : int, optional
        Draws to keep from each chain: 750, or 2500 where there is nothing latent to clone.
    tune : int
        Warm-up draws of each chain, at each K.
    chains : int
        The number of chains.
    cores : int, optional
        Chains to run at once. The default is all cores.
    target_accept : float
        Nearer 1 takes smaller steps, which removes divergences.
    progressbar : bool
        Show progress in a terminal or notebook.
    """
    checked_model(model, "bd.clone")
    check_probability("target_accept", target_accept)
    schedule, seed = checked_schedule(k), checked_seed(seed)
    names, warnings = _checked_latent(model, latent)
    Settings(10 if draws is None else draws, tune, chains, cores, target_accept, progressbar)
    with threadpool_limits(1):
        target = Target(model, names, keep_latents=True)
        hidden = len(target.start) - target.size
        draws = draws or (750 if hidden else 2500)
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        source = target.source
        surface = Surface(source, source.likelihood(0))
        marginal = _has_likelihood(model, target)
        evidence, variables, run = _stages(target, surface, schedule, settings, seed, marginal)
        rows = target.quantities(variables)
        found = _assessment(evidence, rows, chains)
        tables = {"cloning": evidence.by_clones(), "scaled_variances": evidence.scaled_variances()}
        tables["estimates_by_clones"] = evidence.estimates()
        if (evidence.verdicts[evidence.keys] == NOT_ESTIMABLE).any():
            # A factory's estimable functions are its measures.
            tables["combinations"] = evidence.combinations(sums_too=target.spec is None)
        found.warnings = _warnings(evidence, tables.get("combinations"), surface) + warnings
        estimates, figures = Estimates(found.table, "wald"), dict(evidence.last.figures)
        loglik = None
        if separated := source.separation():
            found.warnings.append(
                f"Separation: {separated[1]}. No finite estimate exists for those readings, and "
                "more clones only push it further. Use bd.sample for a finite answer."
            )
        if marginal:
            level, loglik, figures["loglik_error"] = refine(source, found.theta, TOLERABLE)
            estimates.restart = restart = {"theta": found.theta.tolist(), "level": min(level, 1)}
            restart["covariance"] = found.theta_covariance.tolist()
            estimates.profile = cache(lambda: restarted_profile(source, restart))
            affordable = source.levels not in (2, 3)
            if (
                affordable
                and "combinations" not in tables
                and near_boundary(surface, found.theta, found.theta_covariance)
            ):
                estimates.kind = "profile"
        complete(estimates, found, surface)

    own = source.own(variables) if target.graph is not None else {}
    means = {name: draws.mean(axis=0) for name, draws in own.items()}
    return Fit(
        Record.of(model, source),
        "clone",
        estimates,
        params=means if target.spec is None else params_at(source, found.theta),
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
        groups={
            "cloned_posterior": dataset(target, variables, rows, chains)[0],
            "sample_stats": run.statistics,
        },
    )


def _has_likelihood(model: Any, target: Target) -> bool:
    """Whether the marginal likelihood is at hand: not with a user's latent variables or terms."""
    if target.spec is None:
        return len(target.start) == target.size
    return target.size == target.spec.size and model.own_likelihood


def _stages(
    target: Target,
    surface: Surface,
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
        evidence = Evidence(stages, surface)
        if ridge is None and marginal and target.spec is not None and evidence.lags():
            ridge = find_ridge(target.spec, theta.mean(axis=0))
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
    ours = hasattr(model, "spec")
    if ours and latent:
        raise DataError("A factory's model knows its own random effects. Leave latent out.")
    if ours and model.own_likelihood:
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


def _warnings(evidence: Evidence, combinations: pd.DataFrame | None, surface: Surface) -> list[str]:
    verdicts, last, warnings = evidence.verdicts, evidence.last, []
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
        if many[1] >= 5 and not isinstance(surface.source, Spec):
            blame = f" If {many[0]!r} holds random effects, name it in latent=."
        warnings.append(
            f"Not estimable: {listed(lost, 8)}, whose variances do not fall as K rises to "
            f"{last.clones}.{blame} Fix or remove a parameter, or report only what is estimable."
        )
    for key, owner in zip(surface.keys, surface.owners, strict=True):
        if verdicts.get(key) == BOUNDARY:
            end = int(evidence.end[key] > 0)
            reason = f": {owner.at_ends[end]}" * bool(owner.at_ends[end])
            warnings.append(
                f"{key} is on its {('lower', 'upper')[end]} bound, or too near the boundary for "
                f"{last.clones} clones to "
                f"tell{reason}. "
                "Cloning only approaches a bound, so the estimate shown is a little inside it, and "
                "Wald intervals do not hold for it. Use bd.mle where the model allows it."
            )
    doubts = evidence.doubts() if combinations is None else []
    undecided = verdicts.index[verdicts == UNDECIDED]
    if doubts or len(undecided):
        open_rows = f" The verdict on {listed(undecided, 4)} is open." * bool(len(undecided))
        warnings.append(
            f"{last.clones} clones may be too "
            f"few{': ' * bool(doubts)}{', and '.join(doubts)}.{open_rows} "
            f"Go on to more, as with k=({last.clones // 4 or 1}, {4 * last.clones}, "
            f"{16 * last.clones})."
        )
    # A ridge mixes badly by nature, so judge the sampler by the rest.
    table = last.convergence[verdicts != NOT_ESTIMABLE]
    return warnings + diagnostics.sampler_warnings(table, last.figures, MOST_R_HAT, 200)
