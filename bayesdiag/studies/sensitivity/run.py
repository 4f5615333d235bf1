"""How much a posterior owes to its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._turns import computing
from ...api.engines import sample
from ...core.space import Quantity
from ...errors import DataError, check_choice, check_count, check_probability
from ...fit import result_of
from ...inference.draws import posterior_rows, posterior_thetas
from ...inference.mcmc.nuts import Settings
from ...runner import Runner
from .. import checkpoints
from ..failures import guarded
from ..methods import named_priors
from ..model_config import ModelConfig, structure_of
from ..result import Study, brief
from ..targets import check_ranges, checked_targets, headlines_of, summary_rows
from ..task_keys import digest
from . import conclusions, log_priors, power_scaling
from .alternative_priors import alternatives
from .comparison import compare, draws_of, fit_task, summarise_all
from .conclusions import BASE, MOVED, SAME
from .reweighting import smooth_weights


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

    def _layout(self) -> Any:
        from . import figures

        return figures

    def _text_tables(self) -> dict[str, pd.DataFrame]:
        worst, priors = self.tables["quantities"], self.tables["priors"]
        flagged = worst["verdict"].isin(MOVED) | (worst["diagnosis"] != power_scaling.ROBUST)
        main = worst.index.isin([*self._headlines, *self._parameters]) | flagged
        worst = worst[main]
        shown = worst[["estimate", "lowest", "highest"]].map(brief)
        for name in ("shift", "limit_shift", "prior", "likelihood"):
            shown[name] = worst[name].map(lambda value: "-" if pd.isna(value) else f"{value:.2f}")
        shown["verdict"] = worst["verdict"].replace(SAME, "no change")
        how = priors[["method"]].assign(pareto_k=priors["pareto_k"].map(lambda k: brief(k, 2)))
        caption = "Medians across the priors, their largest shifts in posterior sds, and "
        caption += "power-scaling sensitivities"
        if not main.all():
            caption += f". Table 'quantities' has {(~main).sum()} more, none of which moves"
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

    Returns
    -------
    PriorSensitivity
        ``summary()`` has each quantity under each prior, and ``findings`` says what moves.

    References
    ----------
    Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis
    2021;16:667-718. (Effective sample sizes, on which the Monte Carlo errors rest.)

    Examples
    --------
    >>> counts = {"TP": [18, 40, 25, 31], "FN": [3, 9, 2, 8], "FP": [6, 4, 9, 5], "TN": [50] * 4}
    >>> study = bd.prior_sensitivity(
    ...     bd.models.meta(pd.DataFrame(counts)),
    ...     priors={"wide": {"sigma": pm.HalfNormal.dist(2)}},
    ...     draws=200, tune=200, chains=2, seed=1, cores=1, progressbar=False,
    ... )
    >>> list(study.table("priors").index)
    ['as given', 'wide']
    """
    config = ModelConfig.of(model, "bd.prior_sensitivity")
    runner = Runner(cores, scheduler, progressbar)
    check_probability("ci_prob", ci_prob)
    check_choice("refit", refit, [False, True])
    nuts = Settings(draws, tune, chains, cores, target_accept, progressbar).record()
    check_count("draws times chains", draws * chains, 200)
    journal, seed = checkpoints.open_journal(checkpoint, "sensitivity", seed)
    if former := checkpoints.former_options(journal, config):
        model = config.updated(former).build(model.definition.data)
    config = config.updated(structure_of(model))
    checkpoints.record_structures(journal, [structure_of(model)])
    definition, given_targets = model.definition, checked_targets(targets)
    rows = summary_rows(definition)
    check_ranges(rows, given_targets)
    targets = _with_null_targets(rows, given_targets)
    others = _other_priors(model, config, priors)

    fit = result_of(sample(model, seed=seed, **nuts, cores=cores, progressbar=progressbar))
    values, thetas = draws_of(fit), posterior_thetas(fit)
    with computing():
        terms = {n: log_priors.term(model, n, thetas) for n in log_priors.identities(model)}
        x = thetas if definition.likelihood.integrable else posterior_rows(fit)
        loglik = power_scaling.log_likelihoods(model, x, runner)
        densities = {name: each.log_density.reshape(chains, -1) for name, each in terms.items()}
        scaling = power_scaling.diagnosis(rows, values, densities, loglik)
        log_prior = np.sum(list(densities.values()), axis=0)
        powers = power_scaling.summaries_by_power(values, log_prior, ci_prob)
        base = summarise_all(values, ci_prob, targets)
        # Set against itself, the base changes by nothing, with no error.
        unchanged = {key: {n: [*v, 0.0] for n, v in each.items()} for key, each in base.items()}
        results: dict[str, Any] = {BASE: {"figures": unchanged}}
        how, tasks, keys = {BASE: _describe(model, list(terms), "sampled")}, {}, {}
        for name, (varied, other, changed) in others.items():
            how[name] = _describe(other, changed, "reweighted")
            if not (reason := log_priors.obstacle(model, other, changed, thetas)):
                ratios = log_priors.log_ratios(other, changed, terms, thetas)
                weights = smooth_weights(ratios.reshape(chains, -1))
                how[name] |= {"pareto_k": weights.pareto_k, "ess": weights.ess}
                reason = weights.doubt
            if not reason and not refit:
                results[name] = {"figures": summarise_all(values, ci_prob, targets, weights.values)}
                continue
            how[name] |= {"method": "refitted", "reason": reason or "it was asked for"}
            keys[name] = digest(definition.data, varied.identity(), nuts, ci_prob, targets)
            # A separate stream, since the error of a change takes the two runs as independent.
            tasks[keys[name]] = (varied, int(digest(seed, varied.identity())[:7], 16))
    # Here the chains of one refit share the cores, which costs no new process.
    refit_settings = nuts | {"cores": cores if scheduler is None else 1}
    job = partial(guarded, fit_task, definition.data, refit_settings, ci_prob, targets)
    refits = Runner(1, scheduler, progressbar).map(job, tasks, "Refits", journal)
    results |= {name: refits[key] for name, key in keys.items()}

    parts, warnings = {}, list(fit.warnings)
    for name in how:
        if (failure := results[name].get("failure")) is not None:
            how[name] |= {"method": "failed", "reason": failure}
            warnings.append(f"The refit under {name!r} failed, and has no rows. {failure}")
            continue
        parts[name] = compare(base, results[name]["figures"], ci_prob, targets)
        new = [each for each in results[name].get("warnings", []) if each not in fit.warnings]
        warnings += [f"Under {name!r}: {each}" for each in new]
    summary = pd.concat(parts, names=["prior", "quantity"])
    summary.loc[summary.index.get_level_values("prior") == BASE, "verdict"] = ""
    table = pd.DataFrame(list(how.values()), pd.Index(list(how), name="prior"))
    tables = {
        "summary": summary.dropna(axis="columns", how="all"),
        "quantities": conclusions.worst_cases(summary, scaling),
        "priors": table.replace(-np.inf, np.nan),
        "power_scaling": scaling,
        "powers": powers,
    }
    resumed, version_warnings = checkpoints.remarks(journal, len(tasks))
    run = f"{chains} chains of {draws} draws, seed {seed}"
    notes = [*definition.notes[:1], f"{run}; {100 * ci_prob:g}% equal-tailed intervals."]
    if not definition.likelihood.integrable and (effects := definition.space.effects):
        notes.append(f"The likelihood that is power-scaled is given the {effects.owners}' effects.")
    headlines = headlines_of(definition, rows, given_targets)
    return PriorSensitivity(
        f"Prior sensitivity. {definition.title}",
        conclusions.findings(tables, headlines),
        notes + checkpoints.former_notes(former) + resumed,
        warnings + conclusions.short_run_warnings(summary) + version_warnings,
        {"seed": seed, **nuts, "ci_prob": ci_prob, "targets": targets},
        tables,
        headlines,
        [row.key for row in rows if row.name in {p.entry for p in definition.space.parameters}],
    )


def _with_null_targets(rows: list[Quantity], targets: dict[str, float]) -> dict[str, float]:
    for key in targets:
        check_choice("row in targets:", key, [row.key for row in rows])
    nulls = {"difference": 0.0, "ratio": 1.0}
    kinds = {row.key: row.name.rpartition("_")[2] for row in rows if not row.conditional}
    return {key: nulls[kind] for key, kind in kinds.items() if kind in nulls} | targets


def _other_priors(model: Any, config: ModelConfig, given: Any) -> dict[str, tuple]:
    """Each other set of priors: its config, its model, and the priors in which it differs."""
    if given is None:
        configs = alternatives(model.definition, config)
    else:
        configs = {name: config.updated(priors=each) for name, each in named_priors(given).items()}
    if BASE in configs:
        raise DataError(f"{BASE!r} names the model's own priors. Give that set another name.")
    base, others = log_priors.identities(model), {}
    seen = [base]
    for name, varied in configs.items():
        other = varied.build(model.definition.data)
        identities = log_priors.identities(other)
        if given is not None or identities not in seen:
            others[name] = (varied, other, [key for key in base if base[key] != identities[key]])
        seen.append(identities)
    return others


def _describe(model: Any, names: list[str], method: str) -> dict[str, Any]:
    """A row of the table "priors", for the priors with these names."""
    lines = model.prior_lines()
    words = "; ".join(f"{name} ~ {lines[name]}" for name in names) or "as the model's own"
    return {"priors": words, "method": method, "pareto_k": np.nan, "ess": np.nan, "reason": ""}
