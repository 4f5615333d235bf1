"""Simulation-based calibration: whether a posterior is computed rightly."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ...core.factory import Portable
from ...errors import DataError, check_choice, check_count, listed
from ...inference.mcmc.nuts import Settings
from ...inference.prior_draws import rightly_labelled
from ...numerics.types import Array
from ...runner import Runner
from .. import checkpoints
from ..model_config import ModelConfig, as_given, mapping, structure_of
from ..result import Study, brief
from ..simulation.scenarios import config_of, scenario_grid
from ..task_keys import digest
from . import uniformity
from .ranks import LEVELS, Ranks

# The chance that a right posterior fails, over all quantities together.
ALPHA = 0.01
_NUTS: dict[str, Any] = {"draws": 500, "tune": 300, "chains": 2, "target_accept": None}


class Calibration(Study):
    """The result of ``calibration_study``.

    Attributes
    ----------
    uniform : bool
        Whether the ranks of every quantity pass.
    findings, warnings : list of str
        What was found, and reasons for doubt.
    tables : dict of pandas.DataFrame
        "summary" has a row for each quantity, "ranks" one for each table, and "failures" one for
        each reason that a fit failed.
    settings : dict
        The arguments that the numbers depend on, with the seed.
    """

    @property
    def uniform(self) -> bool:
        verdicts = self.tables["summary"]["uniform"]
        return bool(len(verdicts) and verdicts.all())

    def _layout(self) -> Any:
        from . import figures

        return figures

    def _text_tables(self) -> dict[str, pd.DataFrame]:
        table = self.tables["summary"]
        shown = table.drop(columns=["ranks", "uniform"]).map(brief)
        verdicts = np.where(table["uniform"], "yes", "NO")
        return {"Ranks of the true values": shown.assign(ranks=table["ranks"], uniform=verdicts)}


def calibration_study(
    model: Any,
    *,
    design: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    fit: Mapping[str, Any] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> Calibration:
    """Check a posterior by simulation-based calibration (Talts et al. 2018).

    Each replicate draws parameters from the prior, simulates results, and ranks the true value of
    every quantity among the posterior's draws. If the posterior is right, the ranks are uniform.
    All priors are fixed before any result is simulated, even those that usually look at results.

    Parameters
    ----------
    model : str or pymc.Model
        A factory's name, or a model from one, whose table is then the design.
    design, options : dict, optional
        As for ``simulation_study``, with one value for each entry.
    priors : dict, optional
        As the factory takes them.
    fit : dict, optional
        ``draws``, ``tune``, ``chains`` and ``target_accept``; and ``options`` or ``priors`` in
        which the fitted model differs from the true one.
    replicates : int
        The number of simulated tables.
    seed, cores, scheduler, checkpoint, progressbar
        As for ``simulation_study``.

    Returns
    -------
    Calibration
        ``uniform`` is the verdict, and ``summary()`` has each quantity's test.

    References
    ----------
    Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis
    2021;16:667-718. (The check that each posterior has mixed.)

    Examples
    --------
    >>> study = bd.calibration_study(
    ...     "paired", design={"subjects": 30}, fit={"draws": 100, "tune": 100}, replicates=20,
    ...     seed=1, cores=1, progressbar=False,
    ... )
    >>> len(study.table("ranks")), "log_likelihood" in study.summary().index
    (20, True)
    """
    check_count("replicates", replicates, 20)
    runner, fit = Runner(cores, scheduler, progressbar), mapping("fit", fit)
    for name in fit:
        check_choice("entry of fit", name, [*_NUTS, "options", "priors"])
    nuts: dict[str, Any] = {name: fit.get(name, default) for name, default in _NUTS.items()}
    settings = Settings(**nuts, cores=1, progressbar=False)
    check_count("draws times chains", settings.draws * settings.chains, 2 * LEVELS)
    journal, seed = checkpoints.open_journal(checkpoint, "calibration", seed)
    what, options = "bd.calibration_study", mapping("options", options)
    former = checkpoints.former_options(journal, config_of(model, what), options)
    scenario, *others = scenario_grid(what, model, None, design, former | options, None)
    if others:
        raise DataError("A calibration has one design. Give one value for each of its entries.")
    table = scenario.lay_out(scenario.stream(seed, 0))
    config = scenario.config.updated(priors=priors)
    true = config.build(table)
    fitted = _fitted_config(config, true, table, fit)
    points = _prior_draws(true, replicates, seed)
    structure = structure_of(fitted.build(table))
    checkpoints.record_structures(journal, [structure])
    config, fitted = config.updated(structure_of(true)), fitted.updated(structure)
    key = digest(scenario.key, config.identity(), fitted.identity(), nuts)
    tasks = {f"{key}/{i}": (i, x) for i, x in enumerate(points)}
    job = Ranks(Portable(true), fitted, settings, seed)
    results = list(runner.map(job, tasks, "Fits", journal).values())

    ranks = pd.DataFrame([each.get("ranks", {}) for each in results]).rename_axis("replicate")
    failures = Counter(each["failure"] for each in results if "failure" in each)
    reasons = pd.DataFrame(failures.most_common(), columns=["reason", "fits"])
    summary = _summary(ranks)
    resumed, version_warnings = checkpoints.remarks(journal, len(tasks))
    words = "; ".join(f"{name} ~ {prior}" for name, prior in true.prior_lines().items())
    notes = [
        f"{replicates} simulated tables with {scenario}, seed {seed}. Each true value is ranked "
        f"among {LEVELS - 1} of {settings.chains * settings.draws} draws.",
        f"Priors, fixed before any result was simulated: {words}.",
    ]
    changed = [name for name in ("options", "priors") if fit.get(name)]
    notes += [f"The fitted model has other {name}: {fit[name]}." for name in changed]
    notes += checkpoints.former_notes(former)
    title = f"Simulation-based calibration. {true.definition.title}"
    warnings = _warnings(summary, results, failures) + version_warnings
    arguments = {"seed": seed, "replicates": replicates, **nuts}
    tables = {"summary": summary, "ranks": ranks.astype("Int64"), "failures": reasons}
    return Calibration(title, _findings(summary), notes + resumed, warnings, arguments, tables)


def _fitted_config(config: ModelConfig, true: Any, table: pd.DataFrame, fit: dict) -> ModelConfig:
    """The model to fit, with the true model's priors spelled out, so that none sees results."""
    fitted = replace(config, priors={}).updated(fit.get("options"))
    fitted_keys = {p.name: p.keys for p in fitted.build(table).definition.space.parameters}
    priors, matrix = {}, true.definition.space.covariance
    for p in true.definition.space.parameters:
        if fitted_keys.get(p.name) != p.keys:
            continue
        if matrix is not None and p.name in matrix.parameters:
            if p.name == matrix.parameters[0]:
                priors[matrix.name] = true.covariance_prior.record()
        # The default prior of a position within a range is not one that can be given.
        elif p.reported_range is None or p.name in true.given_priors:
            priors[p.name] = as_given(true.priors[p.name])
    return fitted.updated(priors=priors | mapping("priors", fit.get("priors")))


def _prior_draws(model: Any, replicates: int, seed: int) -> Array:
    """By PyMC, which shares no code with the compiled priors that the sampler uses."""
    import pymc as pm

    from ...core.to_pymc import in_pymc

    if model.covariance_prior is not None and model.covariance_prior.warning:
        raise DataError("Calibration draws from the prior, which must be proper. Use another.")
    space = model.definition.space
    x = in_pymc(model).kernel_input[: space.size + space.n_effects]
    draw = partial(pm.draw, x, random_seed=seed, mode="FAST_COMPILE")
    return rightly_labelled(model, draw, replicates)


def _summary(ranks: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for key in ranks:
        values = ranks[key].dropna().to_numpy(int)
        off_centre = np.abs((values + 0.5) / LEVELS - 0.5)
        coverages = np.mean(off_centre < 0.25), np.mean(off_centre < 0.45)
        mean_rank = (values.mean() + 0.5) / LEVELS
        rows[key] = [len(values), mean_rank, *coverages, uniformity.p_value(values, LEVELS)]
    columns = ["ranks", "mean_rank", "coverage_50", "coverage_90", "p_value"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("quantity")
    adjusted = uniformity.holm(table["p_value"].to_numpy(float))
    return table.assign(p_adjusted=adjusted, uniform=adjusted > ALPHA)


def _findings(summary: pd.DataFrame) -> list[str]:
    if summary.empty:
        return ["No fit succeeded, so nothing was checked."]
    test = (
        f"The least p-value, adjusted by Holm's method for {len(summary)} quantities, is "
        f"{summary['p_adjusted'].min():.2g}; the check fails below {ALPHA}."
    )
    if summary["uniform"].all():
        return [f"The ranks are consistent with uniform for every quantity. {test}"]
    worst = summary[~summary["uniform"]].sort_values("p_value", kind="stable").index
    return [f"The ranks are not uniform for {listed(worst, 8)}. {test}"]


def _warnings(summary: pd.DataFrame, results: list[dict], failures: Counter[str]) -> list[str]:
    warnings = []
    if not summary["uniform"].all():
        warnings.append(
            "The calibration fails, so this posterior is not that of the model behind the data. "
            "Unless the fitted model is meant to differ, raise draws; if it still fails, do not "
            "use the posterior."
        )
    if failures:
        warnings.append(
            f"{failures.total()} of {len(results)} tables could not be fitted, and have no ranks. "
            f"The commonest reason: {failures.most_common(1)[0][0]} See the table 'failures'."
        )
    if unmixed := sum(not each.get("converged", True) for each in results):
        warnings.append(
            f"{unmixed} of {len(results)} posteriors mixed poorly, and their ranks are counted all "
            "the same. If the check fails, raise draws and target_accept before blaming the model."
        )
    return warnings
