"""Simulation studies: how methods perform on tables drawn from a known model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from ...errors import check_count, check_probability
from ...priors.prior import short
from ...runner import Journal, Runner
from .. import checkpoints
from ..methods import Method, methods_of
from ..model_config import ModelConfig, mapping
from ..result import Study
from ..targets import checked_targets
from .plan import Condition, plan_conditions
from .replicates import Replicates
from .sample_size import sample_sizes
from .scenarios import config_of, scenario_grid
from .tabulation import findings_of, tables_of, text_tables, warnings_of


class SimulationStudy(Study):
    """The result of ``simulation_study``.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        "summary" has a row for each design, fit and quantity, and each measure's Monte Carlo
        error in a column that ends in ``_mcse``. "risks" has squared-error risks, "failures" the
        reason for each failed fit, and "replicates" every estimate and interval.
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
        that suffices, and the columns after it are of that size.

        Parameters
        ----------
        width, power : float
            Give one of them.
        along : str, optional
            The count to find, such as "readers". The default is subjects or studies.

        Returns
        -------
        pandas.DataFrame
            A row for each fit and quantity, and for whatever else the design varies. A size is
            missing if it lies beyond the grid, and ``remark`` then says so.

        Examples
        --------
        >>> study = bd.simulation_study(
        ...     "paired", {"beta": [-1, 2], "rho": 0}, design={"subjects": [50, 400]},
        ...     fits="crude", replicates=5, seed=1, cores=1, progressbar=False,
        ... )
        >>> int(study.sample_size(width=0.2).loc[("crude", "sensitivity"), "simulated"])
        400
        """
        return sample_sizes(self.tables["summary"], width, power, along)

    def _layout(self) -> Any:
        from . import figures

        return figures

    def _text_tables(self) -> dict[str, pd.DataFrame]:
        return text_tables(self.tables["summary"])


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
        Among bayes, mle, clone, pairwise, empirical, gee and crude; or by name, each fit's
        ``method``, its engine's settings, and any ``model`` and ``options`` that differ from the
        true ones.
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

    Returns
    -------
    SimulationStudy
        ``summary()`` has bias, RMSE, coverage, width and power, with Monte Carlo errors.
        ``sample_size()`` interpolates between the sizes that were simulated.

    References
    ----------
    Chen (2013). Inference for clustered mixed outcomes from a multivariate generalized linear
    mixed model. Doctoral dissertation, Texas A&M University. (The risks, in section 4.5.)

    Examples
    --------
    >>> study = bd.simulation_study(
    ...     "paired", {"beta": [-1, 2], "rho": 0}, design={"subjects": 50}, fits="crude",
    ...     replicates=5, seed=1, cores=1, progressbar=False,
    ... )
    >>> round(float(study.summary().loc[(50, "crude", "sensitivity"), "truth"]), 3)
    0.731
    """
    check_count("replicates", replicates, 2)
    check_probability("ci_prob", ci_prob)
    runner, targets = Runner(cores, scheduler, progressbar), checked_targets(targets)
    journal, seed = checkpoints.open_journal(checkpoint, "simulation", seed)
    config, options = config_of(model, "bd.simulation_study"), mapping("options", options)
    former = checkpoints.former_options(journal, config, options)
    grid = scenario_grid("bd.simulation_study", model, params, design, former | options, scenarios)
    methods, formerly_fitted = _as_begun(methods_of(fits, priors), config.name, journal)
    conditions = plan_conditions(grid, methods, quantities, targets, seed)
    checkpoints.record_structures(journal, (condition.structure for condition in conditions))
    if progressbar and (slow := [c.method.name for c in conditions if c.compiles]):
        warn(
            f"The fit {slow[0]!r} needs ten seconds or more of compilation for every table, as one "
            "of its priors needs PyTensor and another changes with the table. Give every prior "
            "fixed numbers, or use only the families that can be written as data.",
            stacklevel=2,
        )
    keys = [condition.key(ci_prob) for condition in conditions]
    counts = [condition.method.replicates or replicates for condition in conditions]
    tasks: dict[str, tuple[int, int]] = {}
    for r in range(max(counts)):
        tasks |= {f"{key}/{r}": (i, r) for i, key in enumerate(keys) if r < counts[i]}
    done = runner.map(Replicates(conditions, seed, ci_prob), tasks, "Fits", journal, len(methods))
    results = [[done[f"{key}/{r}"] for r in range(n)] for key, n in zip(keys, counts, strict=True)]
    tables = tables_of(conditions, results, targets)
    resumed, version_warnings = checkpoints.remarks(journal, len(tasks))
    resumed = checkpoints.former_notes(former | formerly_fitted) + resumed
    of_methods = list(dict.fromkeys(c.warning for c in conditions if c.warning))
    head = (
        f"Seed {seed}; {100 * ci_prob:g}% intervals. Monte Carlo standard errors are in brackets. "
        "Coverage and power are shares of all replicates, whether their fits failed or not."
    )
    return SimulationStudy(
        f"Simulation study of {grid[0].config.name}",
        findings_of(tables["summary"], ci_prob),
        [*_describe(conditions, replicates), head, *resumed],
        of_methods + warnings_of(tables) + version_warnings,
        {"seed": seed, "replicates": replicates, "ci_prob": ci_prob, "targets": targets},
        tables,
        list(dict.fromkeys(key for condition in conditions for key in condition.headlines)),
    )


def _as_begun(
    methods: list[Method], true: str, journal: Journal | None
) -> tuple[list[Method], dict[str, Any]]:
    """A fit of another factory than the ``true`` one has former defaults of its own."""
    resumed = []
    former: dict[str, Any] = {}
    for method in methods:
        config = ModelConfig.named(method.model or true)
        own = {}
        if config.name != true:
            own = checkpoints.former_options(journal, config, method.options)
        resumed.append(replace(method, options=own | method.options))
        former |= own
    return resumed, former


def _describe(conditions: list[Condition], replicates: int) -> list[str]:
    """The true models and the fits, in words."""
    truths, fits, misspecified = [], {}, False
    for condition in conditions:
        scenario, method, fitted = condition.scenario, condition.method, condition.config
        labels, true = scenario.labels, scenario.config
        design = ["the given model's table"] if scenario.pilot else []
        design += _pairs({name: v for name, v in scenario.design.items() if name not in labels})
        name = f"Scenario {labels['scenario']}" if "scenario" in labels else "Truth"
        values = _pairs(true.options_unlike(true.entry.default_options) | scenario.params)
        truths.append(f"{name}: {', '.join(values)}. Design: {', '.join(design)}.")

        settings = {"method": method.engine, **method.settings, "model": method.model}
        words = ", ".join(_pairs(settings | condition.structure | method.options))
        line = f"Fit {method.name}: {method.replicates or replicates:,} replicates, {words}."
        priors = "; ".join(f"{name} ~ {prior}" for name, prior in condition.priors.items())
        if line not in fits:
            fits[line] = f"{line} Priors, for the first table: {priors}." if priors else line
        misspecified = misspecified or fitted.name != true.name or fitted.options != true.options
    lines = [*dict.fromkeys(truths), *fits.values()]
    if misspecified:
        lines.append(
            "A fitted model differs from the true one. Rows are matched by name, although a "
            "parameter may mean something else under another link or margin."
        )
    return lines


def _pairs(values: dict[str, Any]) -> list[str]:
    """Settings in words, less those that are empty."""
    words = []
    for name, value in values.items():
        if isinstance(value, Mapping | str | bool) or value is None:
            if value or value is False:
                words.append(f"{name} = {value}")
        elif np.size(value):
            numeric = np.asarray(value).dtype.kind in "iuf"
            words.append(f"{name} = {short(value) if numeric else value}")
    return words
