"""A fit as ArviZ takes it."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..inference.draws import posterior_thetas
from ..inference.result import Result


def to_idata(result: Result) -> Any:
    """The fit's one tree, with a log-likelihood for each unit where the model labels its units."""
    if result.idata is None:
        wanted = result.method == "bayes" and result.record.pointwise
        if wanted and "log_likelihood" not in result.groups:
            result.groups["log_likelihood"] = _log_likelihood_group(result)
        result.idata = result.tree()
    return result.idata


def _log_likelihood_group(result: Result) -> Any:
    """Each unit's log-likelihood at each draw, with its own effects integrated out."""
    import xarray as xr

    model, posterior = result.record.model, result.groups["posterior"]
    with threadpool_limits(1):
        values = [model.likelihood.pointwise_loglik(x, 0) for x in posterior_thetas(result)]
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], model.unit: model.unit_labels}
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({"result": (tuple(coords), np.reshape(values, shape))}, coords)
