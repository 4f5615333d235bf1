"""Whether the parts of a loaded fit agree, before any of them reaches compiled code."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import Estimates
from ..inference.result import Result

_SEAL = b"bayesdiag-sha256"
_ESTIMATES = ["estimate", "se", "min", "max", "conditional", "other_estimate", "other_se"]


def sealed(content: bytes | memoryview) -> bytes:
    """With a digest at the end, where HDF5 does not look, and which it drops in any edit."""
    return b"".join([content, _SEAL, hashlib.sha256(content).digest()])


def seal_is_broken(path: Path) -> bool:
    """Asked before HDF5 reads a byte, since some damage sends it round a loop for ever."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        left = file.seek(max(path.stat().st_size - len(_SEAL) - digest.digest_size, 0))
        if file.read(len(_SEAL)) != _SEAL:
            return False
        expected = file.read()
        file.seek(0)
        while piece := file.read(min(left, 2**24)):
            digest.update(piece)
            left -= len(piece)
    return digest.digest() != expected


def content_digest(text: bytes, tree: Any) -> str:
    """Of the JSON and the draws. It shows any edit, even one that leaves the shapes right."""
    digest = hashlib.sha256(text)
    for group in ("posterior", "cloned_posterior", "sample_stats", "observed_data"):
        variables = tree[group].variables if group in tree.children else {}
        for name in sorted(variables):
            values = variables[name].to_numpy()
            digest.update(f"{group}/{name}".encode())
            if values.dtype.kind in "fiub":
                # A NaN has many spellings, and the file keeps only one.
                digest.update(np.nan_to_num(values.astype("<f8"), nan=-0.5).tobytes())
            elif all(isinstance(label, str) for label in values.flat):
                digest.update("\0".join(values.flat).encode(errors="replace"))
    return digest.hexdigest()


def disagreement(result: Result) -> str | None:
    """In words. ``Record.model`` later holds the table and the options to the record."""
    counts = [result.record.n_units, *(size for size, _ in result.record.parameters.values())]
    if not all(isinstance(count, int) and count >= 0 for count in counts):
        return "its numbers of units and parameters are not counts"
    if isinstance(result.inference, Posterior):
        return _of_posterior(result.inference)
    if isinstance(result.inference, Estimates):
        return _of_estimates(result.inference, result.record.size)
    return None


def _holds_numbers(table: pd.DataFrame, columns: list[str]) -> bool:
    return all(name in table and table[name].dtype.kind in "fib" for name in columns)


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
    if not _holds_numbers(posterior.convergence, ["r_hat", "ess_bulk", "ess_tail"]):
        return "its table of diagnostics is not whole"
    return None


def _of_estimates(estimates: Estimates, size: int) -> str | None:
    if not _holds_numbers(estimates.table, _ESTIMATES) or "verdict" not in estimates.table:
        return "its table of estimates is not whole"
    marginal = int((~estimates.table["conditional"].to_numpy(bool)).sum())
    if any(limits.shape != (marginal, 3) for limits in estimates.limits.values()):
        return "its profile limits are not those of its rows"
    replicates = estimates.replicates
    if replicates is not None and replicates.select_dtypes("number").shape[1] != marginal:
        return "its bootstrap replicates are not those of its rows"
    if (restart := estimates.restart) is None:
        return None
    if restart.theta.shape != (size,):
        return f"its estimate is not {size} numbers, one for each parameter"
    if restart.covariance is not None and restart.covariance.shape != (size, size):
        return f"its covariance matrix is not that of {size} parameters"
    if not isinstance(restart.level, int) or restart.level < 0:
        return f"{restart.level!r} is no level of accuracy"
    return None
