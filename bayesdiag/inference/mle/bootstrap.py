"""The parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.factory import Portable
from ...core.model import Model
from ...core.space import Params
from ...core.with_priors import ModelWithPriors
from ...fit_warnings import Kind, Warnings
from ...numerics.optimise import positive
from ...numerics.types import Array
from ...runner import Runner
from .objective import Objective, Optimum

# For a model, the function from its results to their likelihood. It must be picklable.
Objectives = Callable[[Model], Callable[[Array], Objective]]


@dataclass
class _Refit:
    portable: Portable
    objectives: Objectives
    params: Params
    start: Array
    metric: Array
    seed: int

    @cached_property
    def objective_of(self) -> Callable[[Array], Objective]:
        return self.objectives(self.portable.model)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "objective_of"}

    def __call__(self, replicate: int) -> tuple[Array, bool]:
        # A stream for each replicate, so that none depends on the order in which they run.
        rng = np.random.default_rng([self.seed, replicate])
        objective = self.objective_of(self.portable.model.simulate(self.params, rng))
        refit = objective.maximise(self.start, self.metric, tolerance=1e-5)
        if not refit.converged:
            refit = objective.maximise(tolerance=1e-5)
        return objective.on_bounds(refit.w), refit.converged


def bootstrap_rows(
    with_priors: ModelWithPriors,
    objectives: Objectives,
    optimum: Optimum,
    theta: Array,
    replicates: int,
    seed: int,
    runner: Runner,
) -> tuple[pd.DataFrame, list[str]]:
    """Every quantity, refitted to results simulated at theta, and a warning of any failures."""
    model = with_priors.definition
    (params,) = model.space.each_draw(theta[None])
    metric = positive(optimum.curvature) + 0.1 * np.eye(len(theta))
    job = _Refit(Portable(with_priors), objectives, params, optimum.w, metric, seed)
    found = runner.map(job, {i: i for i in range(replicates)}, "Bootstrap", batch=10)
    thetas, converged = zip(*found.values(), strict=True)
    rows = model.quantities(model.params_at(np.array(thetas)))
    warnings = Warnings()
    if failures := replicates - sum(converged):
        warnings.add(
            Kind.BOOTSTRAP,
            f"{failures} of {replicates} bootstrap fits did not converge, and count at the values "
            "where they stopped. If that is more than a few, use bd.sample.",
        )
    if replicates < 200:
        warnings.add(
            Kind.BOOTSTRAP,
            f"{replicates} replicates make noisy bootstrap intervals. Use 1000 or so.",
        )
    return pd.DataFrame({row.key: row.values for row in rows}), warnings
