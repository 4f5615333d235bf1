"""The parametric bootstrap."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..models.spec import Spec
from ..numerics.optimise import positive
from ..numerics.types import Array
from .progress import tracked
from .surface import Peak, Surface


def bootstrap_rows(
    spec: Spec,
    surface_of: Callable[[Array], Surface],
    peak: Peak,
    theta: Array,
    replicates: int,
    seed: int,
    progressbar: bool,
) -> tuple[pd.DataFrame, list[str]]:
    """Every quantity, refitted to results simulated at theta, and a warning of any failures."""
    params = {name: values[0] for name, values in spec.params(theta[None]).items()}
    metric, found, failures = positive(peak.curvature) + 0.1 * np.eye(len(theta)), [], 0
    for i in tracked(range(replicates), "Bootstrap", progressbar):
        # A stream for each replicate, so that none depends on the order in which they run.
        surface = surface_of(spec.simulate(params, np.random.default_rng([seed, i])))
        refit = surface.climb(peak.w, metric, tolerance=1e-5)
        if not refit.converged:
            refit = surface.climb(tolerance=1e-5)
        failures += not refit.converged
        found.append(surface.on_bounds(refit.w))
    rows = surface.quantities(np.array(found))
    warnings = []
    if failures:
        warnings.append(
            f"{failures} of {replicates} bootstrap fits did not converge, and count at the values "
            "where they stopped. If that is more than a few, use bd.sample."
        )
    if replicates < 200:
        warnings.append(f"{replicates} replicates make noisy bootstrap intervals. Use 1000 or so.")
    return pd.DataFrame({row.key: row.values for row in rows}), warnings
