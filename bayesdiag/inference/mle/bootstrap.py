"""The parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.model import Params, Spec
from ...core.portable import Portable
from ...numerics.optimise import positive
from ...numerics.types import Array
from ...runner import Runner
from .objective import Peak, Surface

# For a model, the function from its results to their likelihood. It must be picklable.
Surfaces = Callable[[Spec], Callable[[Array], Surface]]


@dataclass
class _Refit:
    model: Portable
    surfaces: Surfaces
    params: Params
    start: Array
    metric: Array
    seed: int

    @cached_property
    def surface_of(self) -> Callable[[Array], Surface]:
        return self.surfaces(self.model.spec)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "surface_of"}

    def __call__(self, replicate: int) -> tuple[Array, bool]:
        # A stream for each replicate, so that none depends on the order in which they run.
        rng = np.random.default_rng([self.seed, replicate])
        surface = self.surface_of(self.model.spec.simulate(self.params, rng))
        refit = surface.climb(self.start, self.metric, tolerance=1e-5)
        if not refit.converged:
            refit = surface.climb(tolerance=1e-5)
        return surface.on_bounds(refit.w), refit.converged


def bootstrap_rows(
    spec: Spec,
    surfaces: Surfaces,
    peak: Peak,
    theta: Array,
    replicates: int,
    seed: int,
    runner: Runner,
) -> tuple[pd.DataFrame, list[str]]:
    """Every quantity, refitted to results simulated at theta, and a warning of any failures."""
    params = {name: values[0] for name, values in spec.params(theta[None]).items()}
    metric = positive(peak.curvature) + 0.1 * np.eye(len(theta))
    job = _Refit(Portable(spec), surfaces, params, peak.w, metric, seed)
    found = runner.map(job, {i: i for i in range(replicates)}, "Bootstrap", batch=10)
    thetas, converged = zip(*found.values(), strict=True)
    rows = spec.quantities(spec.aligned(spec.params(np.array(thetas))))
    warnings = []
    if failures := replicates - sum(converged):
        warnings.append(
            f"{failures} of {replicates} bootstrap fits did not converge, and count at the values "
            "where they stopped. If that is more than a few, use bd.sample."
        )
    if replicates < 200:
        warnings.append(f"{replicates} replicates make noisy bootstrap intervals. Use 1000 or so.")
    return pd.DataFrame({row.key: row.values for row in rows}), warnings
