"""Simulation studies: how methods perform on tables drawn from a known model."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from ...errors import check_count, check_probability
from ...priors.prior import short
from ...runner import Runner
from .. import checkpoints
from ..methods import methods_of
from ..result import Study, brief, with_error
from ..targets import checked_targets
from .plan import Condition, arms_of
from .replicates import Replicates
from .sample_size import sample_sizes
from .scenarios import cells_of
from .tabulation import findings_of, tables_of, warnings_of


class SimulationStudy(Study):
    """The result of ``simulation_study``.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        "summary" has a row for each design, fit and quantity, and each figure's Monte Carlo error
        in a column that ends in ``_mcse``. "risks" has squared-error risks, "failures" the reason
        for each failed fit, and "replicates" every estimate and interval.
    findings, warnings : list of str
        What was found, and reasons for doubt.
    settings : dict
        The arguments that the numbers depend on, with the seed.
    """

    def sample_size(
        self, *, width: float | None = None, power: float | None = None, along: str | None = None
    ) -> pd.DataFrame:
        """The size that gives intervals of a mean ``width``, or ``power`` against the targets.

        The size is interpolated between those that were simulated, and ``at_least`` and
        ``at_most`` are its 95% Monte Carlo limits. ``simulated`` is the smallest size on the grid
        that suffices, and the figures after it are of that size.

        Parameters
        ----------
        width, power : float
            Give one of them.
        along : str, optional
            The count to find, such as "readers". The default is subjects or studies.
        """
        return sample_sizes(self.tables["summary"], width, power, along)

    def _shown(self) -> dict[str, pd.DataFrame]:
        summary, shown = self.tables["summary"], {}
        figures = [
            "bias",
            "rmse",
            "se_ratio",
            "coverage",
            "width",
            *["power"] * ("power" in summary),
        ]
        text = summary[["truth"]].map(brief, digits=4)
        text = text.assign(**{n: with_error(summary[n], summary[f"{n}_mcse"]) for n in figures})
        text = text.assign(failures=summary["failures"])
        levels = list(summary.index.names[:-1])
        for labels, own in text.groupby(level=levels, sort=False):
            caption = ", ".join(f"{n} {value}" for n, value in zip(levels, labels, strict=True))
            shown[caption[0].upper() + caption[1:]] = own.droplevel(levels).rename_axis(None)
        return shown


def simulation_study(
    model: Any,
    params: Mapping[str, Any] | None = None,
    *,
    design: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    fits: str | Sequence[str] | Mapping[str, Any] = "bayes",
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    quantities: Sequence[str] | None = None,
    targets: Mapping[str, float] | None = None,
    replicates: int = 200,
    ci_prob: float = 0.95,
    seed: int | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progressbar: bool = True,
) -> SimulationStudy:
    """Simulate tables from a known model, fit each, and measure how the fits perform.

    Parameters
    ----------
    model : str or pymc.Model
        A factory's name. Or a model from one, such as a pilot study's, whose table is the design.
    params : dict
        The true values, as ``fit.params`` gives them.
    design : dict, optional
        The numbers of subjects, readers or studies, and so on. Lists of numbers are crossed.
    options : dict, optional
        The factory's arguments for the true model.
    scenarios : dict, optional
        By name, changes to ``params``, ``design`` and ``options``.
    fits : str, list or dict
        Among bayes, mle, clone, pairwise, gee and crude; or by name, each fit's ``method``, its
        engine's settings, and any ``model`` and ``options`` that differ from the true ones.
    priors : dict, optional
        By name, sets of priors. Each posterior is fitted under each.
    quantities : list of str, optional
        Rows of a summary, such as "beta" or "beta[truth]". The default is the parameters and the
        headline measures.
    targets : dict, optional
        By row, a value that its interval should exclude. The share that does is the power.
    replicates : int
        Tables for each design. All fits see the same ones.
    ci_prob : float
        The intervals' probability.
    seed : int, optional
        The same seed gives the same numbers, wherever the fits run. The result records it.
    cores : int, optional
        Local processes. By default a long study uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster, or its scheduler's address.
    checkpoint : str or path, optional
        A file that keeps each result as it finishes. Fits that it holds are not run again.
    progressbar : bool
        Show progress.
    """
    check_count("replicates", replicates, 2)
    check_probability("ci_prob", ci_prob)
    runner, targets = Runner(cores, scheduler, progressbar), checked_targets(targets)
    journal, seed = checkpoints.opened(checkpoint, "simulation", seed)
    cells = cells_of("bd.simulation_study", model, params, design, options, scenarios)
    methods = methods_of(fits, priors)
    arms = arms_of(cells, methods, quantities, targets, seed)
    if progressbar and (slow := [arm.method.name for arm in arms if arm.compiles]):
        warn(
            f"The fit {slow[0]!r} needs ten seconds or more of compilation for every table, as one "
            "of its priors needs PyTensor and another changes with the table. Give every prior "
            "fixed numbers, or use only the families that can be written as data.",
            stacklevel=2,
        )
    keys = [arm.key(ci_prob) for arm in arms]
    counts = [arm.method.replicates or replicates for arm in arms]
    tasks = {
        f"{key}/{r}": (i, r)
        for r in range(max(counts))
        for i, key in enumerate(keys)
        if r < counts[i]
    }
    found = runner.map(Replicates(arms, seed, ci_prob), tasks, "Fits", journal, len(methods))
    results = [[found[f"{key}/{r}"] for r in range(n)] for key, n in zip(keys, counts, strict=True)]
    tables = tables_of(arms, results, targets)
    notes, warnings = checkpoints.remarks(journal, len(tasks))
    head = (
        f"Seed {seed}; {100 * ci_prob:g}% intervals. Monte Carlo standard errors are in brackets. "
        "Coverage and power are shares of all replicates, whether their fits failed or not."
    )
    return SimulationStudy(
        f"Simulation study of {cells[0].recipe.name}",
        findings_of(tables["summary"], ci_prob),
        [*described(arms, replicates), head, *notes],
        warnings_of(tables) + warnings,
        {"seed": seed, "replicates": replicates, "ci_prob": ci_prob, "targets": targets},
        tables,
        list(dict.fromkeys(key for arm in arms for key in arm.headlines)),
    )


def described(arms: list[Condition], replicates: int) -> list[str]:
    """The true models and the fits, in words."""
    lines = []
    for arm in arms:
        cell = arm.cell
        fixed = {name: value for name, value in cell.design.items() if name not in cell.labels}
        design = ["the given model's table"] * bool(cell.pilot) + _pairs(fixed)
        scenario = f"Scenario {cell.labels['scenario']}" if "scenario" in cell.labels else "Truth"
        true = _pairs(cell.recipe.identity()["options"] | cell.params)
        lines.append(f"{scenario}: {', '.join(true)}. Design: {', '.join(design)}.")
    for arm in arms:
        method = arm.method
        settings = _pairs(
            {"method": method.engine} | method.settings | {"model": method.model} | method.options
        )
        priors = "; ".join(f"{name} ~ {words}" for name, words in arm.priors.items())
        count = method.replicates or replicates
        line = f"Fit {method.name}: {count:,} replicates, {', '.join(settings)}."
        if not any(each.startswith(line) for each in lines):
            lines.append(line + f" Priors, for the first table: {priors}." * bool(priors))
    if any(
        a.recipe.name != a.cell.recipe.name or a.recipe.options != a.cell.recipe.options
        for a in arms
    ):
        lines.append(
            "A fitted model differs from the true one. Rows are matched by name, although a "
            "parameter may mean something else under another link or margin."
        )
    return list(dict.fromkeys(lines))


def _pairs(values: dict[str, Any]) -> list[str]:
    """Settings in words, less those that are empty."""
    words = []
    for name, value in values.items():
        if isinstance(value, Mapping | str | bool) or value is None:
            words += [f"{name} = {value}"] * bool(value)
        elif np.size(value):
            numeric = np.asarray(value).dtype.kind in "iuf"
            words.append(f"{name} = {short(value) if numeric else value}")
    return words
