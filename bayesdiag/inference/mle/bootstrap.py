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
from ...core.with_priors import definition_of
from ...fit_warnings import Kind
from ...numerics.optimise import positive_definite
from ...numerics.types import Array
from ...runner import Runner
from .objective import Objective, Optimum
from .wald import WaldSummary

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
    given: Any,
    objectives: Objectives,
    wald: WaldSummary,
    optimum: Optimum,
    n: int,
    seed: int,
    runner: Runner,
) -> pd.DataFrame:
    """Every quantity, refitted to ``n`` sets of results simulated at the estimate: (n, rows).

    Each refit starts from ``optimum``. Any warning is added to ``wald``.
    """
    model = definition_of(given, "The bootstrap")
    (params,) = model.space.each_draw(wald.theta[None])
    metric = positive_definite(optimum.curvature) + 0.1 * np.eye(len(wald.theta))
    job = _Refit(Portable(given), objectives, params, optimum.w, metric, seed)
    refits = runner.map(job, {i: i for i in range(n)}, "Bootstrap", batch=10)
    thetas, converged = zip(*refits.values(), strict=True)
    rows = model.quantities(model.params_at(np.array(thetas)))
    if failures := n - sum(converged):
        wald.warnings.add(
            Kind.BOOTSTRAP,
            f"{failures} of {n} bootstrap fits did not converge, and count at the values "
            "where they stopped. If that is more than a few, use bd.sample.",
        )
    if n < 200:
        warning = f"{n} replicates make noisy bootstrap intervals. Use 1000 or so."
        wald.warnings.add(Kind.BOOTSTRAP, warning)
    return pd.DataFrame({row.key: row.values for row in rows})
