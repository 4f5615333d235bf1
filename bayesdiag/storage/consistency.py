"""Whether the parts of a loaded fit agree, before any of them reaches compiled code."""

import hashlib
from typing import Any

import numpy as np

from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import Estimates
from ..inference.result import Result


def content_digest(text: bytes, tree: Any) -> str:
    """Of the JSON and the draws. It shows any edit, even one that leaves the shapes right."""
    digest = hashlib.sha256(text)
    for group in ("posterior", "observed_data"):
        variables = tree[group].data_vars if group in tree.children else {}
        for name in sorted(variables):
            if (values := variables[name].to_numpy()).dtype.kind in "fiu":
                # A NaN has many spellings, and the file keeps only one.
                digest.update(np.nan_to_num(values.astype("<f8"), nan=-0.5).tobytes())
    return digest.hexdigest()


def disagreement(result: Result) -> str | None:
    """In words. ``Record.model`` later holds the table and the options to the record."""
    if isinstance(result.inference, Posterior):
        return _of_posterior(result.inference)
    if isinstance(result.inference, Estimates):
        return _of_estimates(result.inference, result.record.size)
    return None


def _of_posterior(posterior: Posterior) -> str | None:
    draws = posterior.draws
    for name, variable in draws.data_vars.items():
        if variable.dims[:2] != ("chain", "draw") or 0 in variable.shape[:2]:
            return f"{name} has no chains and draws"
    for key, (name, position) in posterior.places.items():
        if name not in draws or not 0 <= position < draws[name][0, 0].size:
            return f"it has no draws of {key}"
    if list(posterior.convergence.index) != list(posterior.places):
        return "its diagnostics are not those of its rows"
    return None


def _of_estimates(estimates: Estimates, size: int) -> str | None:
    # Raises ValueError or TypeError, and so gets the general message.
    estimates.table.drop(columns="verdict").to_numpy(float)
    marginal = int((~estimates.table["conditional"].to_numpy(bool)).sum())
    if any(limits.shape != (marginal, 3) for limits in estimates.limits.values()):
        return "its profile limits are not those of its rows"
    if estimates.replicates is not None and estimates.replicates.shape[1] != marginal:
        return "its bootstrap replicates are not those of its rows"
    if (restart := estimates.restart) is None:
        return None
    if restart.theta.shape != (size,) or restart.theta.dtype.kind not in "fi":
        return f"its estimate is not {size} numbers, one for each parameter"
    if restart.covariance is not None and restart.covariance.shape != (size, size):
        return f"its covariance matrix is not that of {size} parameters"
    if not isinstance(restart.level, int) or restart.level < 0:
        return f"{restart.level!r} is no level of accuracy"
    return None
