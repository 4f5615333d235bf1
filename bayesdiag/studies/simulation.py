"""Simulation studies: how methods perform on tables drawn from a known model."""

import numbers
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from ..errors import DataError, check_count, check_probability
from ..runner import Runner
from . import checkpoints
from .methods import methods_of
from .recipe import mapping
from .replicates import Replicates, arms_of
from .scenarios import cells_of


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
) -> "SimulationStudy":
    check_count("replicates", replicates, 2)
    check_probability("ci_prob", ci_prob)
    runner, targets = Runner(cores, scheduler, progressbar), checked_targets(targets)
    journal, seed = checkpoints.opened(checkpoint, "simulation", seed)
    cells = cells_of("bd.simulation_study", model, params, design, options, scenarios)
    methods = methods_of(fits, priors)
    arms = arms_of(cells, methods, quantities, targets, seed)
    keys = [arm.key(ci_prob) for arm in arms]
    counts = [arm.method.replicates or replicates for arm in arms]
    tasks = {
        f"{key}/{r}": (i, r) for r in range(max(counts)) for i, key in enumerate(keys) if r < counts[i]
    }
    found = runner.map(Replicates(arms, seed, ci_prob), tasks, "Fits", journal, len(methods))
    return arms, keys, found


def checked_targets(given: Any) -> dict[str, float]:
    targets = mapping("targets", given)
    for name, value in targets.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(value):
            raise DataError(f"The target for {name} must be a number, such as 0.8, not {value!r}.")
    return {str(name): float(value) for name, value in targets.items()}
