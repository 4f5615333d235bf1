"""How much a posterior owes to its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...api.engines import sample
from ...core.space import Quantity
from ...errors import DataError, check_choice, check_count, check_probability
from ...fit import result_of
from ...inference.draws import posterior_thetas
from ...inference.mcmc.nuts import Settings
from ...numerics.types import Array
from ...runner import Runner
from .. import checkpoints
from ..methods import named_priors
from ..model_config import ModelConfig
from ..result import Study, brief
from ..targets import check_ranges, checked_targets, headlines_of, summary_rows
from ..task_keys import digest
from . import conclusions, log_priors, power_scaling
from .alternative_priors import alternatives
from .comparison import LIMITS_MOVE, MOVES, REVERSED, SAME, Refits, compared, draws_of, figures_of
from .conclusions import BASE
from .power_scaling import ROBUST
from .reweighting import Weights, smoothed


@dataclass(repr=False, eq=False)
class PriorSensitivity(Study):
    """The result of ``prior_sensitivity``.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        "summary" has a row for each prior and quantity, "quantities" the worst case of each
        quantity, and "priors" what each prior is and how it was computed. "power_scaling" has
        ArviZ's sensitivities, and "powers" the posterior with all priors raised to a power.
    findings, warnings : list of str
        What was found, and reasons for doubt.
    settings : dict
        The arguments that the numbers depend on, with the seed.
    """

    _parameters: Sequence[str] = ()

    def _shown(self) -> dict[str, pd.DataFrame]:
        worst, priors = self.tables["quantities"], self.tables["priors"]
        flagged = worst["verdict"].isin([LIMITS_MOVE, MOVES, REVERSED]) | (
            worst["diagnosis"] != ROBUST
        )
        main = worst.index.isin([*self._headlines, *self._parameters]) | flagged
        rest = f". Table 'quantities' has {(~main).sum()} more, none of which moves" * (
            not main.all()
        )
        worst = worst[main]
        shown = worst[["estimate", "lowest", "highest"]].map(brief)
        for name in ("shift", "limit_shift", "prior", "likelihood"):
            shown[name] = worst[name].map(lambda value: "-" if pd.isna(value) else f"{value:.2f}")
        shown["verdict"] = worst["verdict"].replace(SAME, "no change")
        how = priors[["method"]].assign(pareto_k=priors["pareto_k"].map(lambda k: brief(k, 2)))
        caption = (
            "Medians across the priors, their largest shifts in posterior sds, and power-scaling "
            f"sensitivities{rest}"
        )
        return {"Priors": how.rename_axis(None), caption: shown.rename_axis(None)}


def prior_sensitivity(
    model: Any,
    *,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    targets: Mapping[str, float] | None = None,
    refit: bool = False,
    ci_prob: float = 0.95,
    seed: int | None = None,
    draws: int = 2000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> PriorSensitivity:
    """Find which results depend on the priors, by power-scaling and by trying others.

    Another prior reweights the model's own draws where Pareto k allows, and is otherwise refitted.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``.
    priors : dict, optional
        By name, sets of priors to try, as in ``{"wide": {"sd_reader": pm.HalfNormal.dist(2)}}``.
        Each keeps the model's own priors for the rest. The default is a set for each model.
    targets : dict, optional
        By row of the summary, a value whose exclusion from the interval is a conclusion.
        Differences have the target 0 and ratios 1, unless given others.
    refit : bool
        Refit under every prior, even where weights would do.
    ci_prob : float
        The intervals' probability.
    seed, draws, tune, chains, target_accept
        As for ``sample``.
    cores, scheduler, checkpoint, progressbar
        As for ``simulation_study``. The checkpoint keeps the refits.
    """
    recipe, runner = (
        ModelConfig.of(model, "bd.prior_sensitivity"),
        Runner(cores, scheduler, progressbar),
    )
    check_probability("ci_prob", ci_prob)
    check_choice("refit", refit, [False, True])
    nuts = Settings(draws, tune, chains, cores, target_accept, progressbar).record()
    check_count("draws times chains", draws * chains, 200)
    definition, asked, rows = (
        model.definition,
        checked_targets(targets),
        summary_rows(model.definition),
    )
    check_ranges(rows, asked)
    targets = _targets(rows, asked)
    others = _others(model, recipe, priors)
    journal, seed = checkpoints.opened(checkpoint, "sensitivity", seed)

    fit = result_of(sample(model, seed=seed, **nuts, cores=cores, progressbar=progressbar))
    values, thetas = draws_of(fit), posterior_thetas(fit)
    with threadpool_limits(1):
        terms = {
            name: log_priors.term(model, name, thetas) for name in log_priors.identities(model)
        }
        loglik = power_scaling.log_likelihoods(model, thetas, runner)
        densities = {name: each.log_density.reshape(chains, -1) for name, each in terms.items()}
        scaling = power_scaling.diagnosis(rows, values, densities, loglik)
        powers = power_scaling.path(values, np.sum(list(densities.values()), axis=0), ci_prob)
        base = figures_of(values, ci_prob, targets)
        results = {
            BASE: {
                "figures": {k: {n: [*f, 0.0] for n, f in each.items()} for k, each in base.items()}
            }
        }
        how, tasks, keys = {BASE: _described(model, list(terms)) | {"method": "sampled"}}, {}, {}
        for name, (varied, other, changed) in others.items():
            weights, reason = _weights(model, other, changed, terms, thetas, chains)
            reason = reason or ("it was asked for" if refit else None)
            how[name] = _described(other, changed) | {
                "method": "refitted" if reason else "reweighted",
                "pareto_k": weights.pareto_k if weights else np.nan,
                "ess": weights.ess if weights else np.nan,
                "reason": reason or "",
            }
            if weights and not reason:
                results[name] = {"figures": figures_of(values, ci_prob, targets, weights.values)}
                continue
            keys[name] = digest(definition.data, varied.identity(), nuts, ci_prob, targets)
            # A stream of its own, since the error of a change takes the two runs as independent.
            tasks[keys[name]] = (varied, int(digest(seed, varied.identity())[:7], 16))
    # Here the chains of one refit share the cores, which costs no new process.
    job = Refits(
        definition.data, nuts | {"cores": cores if scheduler is None else 1}, ci_prob, targets
    )
    found = Runner(1, scheduler, progressbar).map(job, tasks, "Refits", journal)
    results |= {name: found[key] for name, key in keys.items()}

    parts, warnings = {}, list(fit.warnings)
    for name in how:
        result: dict[str, Any] = results[name]
        if "failure" in result:
            how[name] |= {"method": "failed", "reason": result["failure"]}
            warnings.append(
                f"The refit under {name!r} failed, and has no rows. {result['failure']}"
            )
            continue
        parts[name] = compared(base, result["figures"], ci_prob, targets)
        new = [each for each in result.get("warnings", []) if each not in fit.warnings]
        warnings += [f"Under {name!r}: {each}" for each in new]
    summary = pd.concat(parts, names=["prior", "quantity"])
    summary.loc[summary.index.get_level_values("prior") == BASE, "verdict"] = ""
    columns = ["priors", "method", "pareto_k", "ess", "reason"]
    described = [{"reason": ""} | each for each in how.values()]
    table = pd.DataFrame(described, pd.Index(list(how), name="prior"), columns)
    tables = {
        "summary": summary.dropna(axis="columns", how="all"),
        "quantities": conclusions.worst_cases(summary, scaling),
        "priors": table.replace(-np.inf, np.nan),
        "power_scaling": scaling,
        "powers": powers,
    }
    notes, doubts = checkpoints.remarks(journal, len(tasks))
    head = (
        f"{chains} chains of {draws} draws, seed {seed}; {100 * ci_prob:g}% equal-tailed intervals."
    )
    headlines = headlines_of(definition, rows, asked)
    return PriorSensitivity(
        f"Prior sensitivity. {definition.title}",
        conclusions.findings(tables, headlines),
        [*definition.notes[:1], head, *notes],
        warnings + conclusions.doubts(summary) + doubts,
        {"seed": seed, **nuts, "ci_prob": ci_prob, "targets": targets},
        tables,
        headlines,
        [row.key for row in rows if row.name in {p.entry for p in definition.space.parameters}],
    )


def _targets(rows: list[Quantity], targets: dict[str, float]) -> dict[str, float]:
    for key in targets:
        check_choice("row in targets:", key, [row.key for row in rows])
    nulls = {"difference": 0.0, "ratio": 1.0}
    kinds = {row.key: row.name.rpartition("_")[2] for row in rows if not row.conditional}
    return {key: nulls[kind] for key, kind in kinds.items() if kind in nulls} | targets


def _others(
    model: Any, recipe: ModelConfig, given: Any
) -> dict[str, tuple[ModelConfig, Any, list[str]]]:
    """Each other set of priors: its recipe, its model, and the priors in which it differs."""
    if given is None:
        recipes = alternatives(model.definition, recipe)
    else:
        recipes = {name: recipe.varied(priors=each) for name, each in named_priors(given).items()}
    if BASE in recipes:
        raise DataError(f"{BASE!r} names the model's own priors. Give that set another name.")
    own, found = log_priors.identities(model), {}
    seen = [own]
    for name, varied in recipes.items():
        other = varied.build(model.definition.data)
        theirs = log_priors.identities(other)
        if given is not None or theirs not in seen:
            found[name] = (varied, other, [key for key in own if own[key] != theirs[key]])
        seen.append(theirs)
    return found


def _weights(
    model: Any,
    other: Any,
    changed: list[str],
    terms: dict[str, log_priors.Term],
    thetas: Array,
    chains: int,
) -> tuple[Weights | None, str | None]:
    """The weights that give the other priors, and any reason not to use them."""
    if reason := log_priors.obstacle(model, other, changed, thetas):
        return None, reason
    if (
        other.covariance_prior is not None
        and other.covariance_prior.warning
        and other.definition.space.covariance.name in changed
    ):
        return None, "it is improper"
    ratios = np.zeros(len(thetas))
    for name in changed:
        new, old = log_priors.term(other, name, thetas), terms[name]
        ratios += new.log_density + new.log_jacobian - old.log_density - old.log_jacobian
    weights = smoothed(ratios.reshape(chains, -1))
    return weights, weights.doubt


def _described(model: Any, names: list[str]) -> dict[str, Any]:
    lines = model.prior_lines()
    return {
        "priors": "; ".join(f"{name} ~ {lines[name]}" for name in names) or "as the model's own"
    }
