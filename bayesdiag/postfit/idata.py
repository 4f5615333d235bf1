"""A fit as ArviZ takes it."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..inference.draws import posterior_thetas
from ..inference.result import Result


def to_idata(result: Result) -> Any:
    """The fit's one tree, with a log-likelihood for each unit where the model labels its units.

    That has shape (chains, draws, units), with each unit's own effects integrated out.
    """
    import xarray as xr

    wanted = result.idata is None and result.method == "bayes" and result.record.pointwise
    if wanted and "log_likelihood" not in result.groups:
        model, posterior = result.record.model, result.groups["posterior"]
        with threadpool_limits(1):
            values = [model.likelihood.pointwise_loglik(x, 0) for x in posterior_thetas(result)]
        coords = {dim: posterior[dim] for dim in ("chain", "draw")}
        coords[model.unit] = model.unit_labels
        loglik = np.reshape(values, [len(labels) for labels in coords.values()])
        result.groups["log_likelihood"] = xr.Dataset({"result": (tuple(coords), loglik)}, coords)
    result.idata = result.tree()
    return result.idata
