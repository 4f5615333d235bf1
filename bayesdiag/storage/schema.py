"""The JSON of a saved fit, key by key. No key is taken from an attribute's name.

So an attribute may be renamed freely, and a key changes only with ``FORMAT_VERSION``. Three other
things are part of the format: the columns of each kind of estimates' ``table``, the values of a
warning's ``Kind``, and the order of each model's theta.
"""

from functools import cache
from typing import Any

import numpy as np

from ..fit_warnings import FitWarning, Kind, kind_of
from ..inference.empirical.estimates import EmpiricalEstimates
from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import Estimates, Restart
from ..inference.mle.maximise import restarted_profile
from ..inference.record import Record
from ..inference.result import Result
from ..models.registry import ENTRIES

FORMAT_VERSION = 2
Json = dict[str, Any]


def to_json(result: Result) -> Json:
    record, inference = result.record, result.inference
    return {
        "method": result.method,
        "record": {
            "model": record.name,
            "title": record.title,
            "notes": record.notes,
            "units": record.n_units,
            "parameters": record.parameters,
            "options": record.options,
            "priors": record.priors,
            "data": record.data,
            "headlines": record.headlines,
            "pointwise": record.pointwise,
            "unchanged": record.unchanged,
            "analysis": record.analysis,
        },
        "result": _inference(inference),
        "params": result.params,
        "warnings": [{"kind": kind_of(text), "text": text} for text in result.warnings],
        "settings": result.settings,
        "diagnostics": result.diagnostics,
        "loglik": result.loglik,
        "tables": result.tables,
        "captions": result.captions,
        "versions": result.versions,
    }


def _inference(inference: Posterior | Estimates | EmpiricalEstimates) -> Json:
    if isinstance(inference, EmpiricalEstimates):
        return {"table": inference.table}
    return _posterior(inference) if isinstance(inference, Posterior) else _estimates(inference)


def _posterior(posterior: Posterior) -> Json:
    return {
        "places": posterior.places,
        "convergence": posterior.convergence,
        "ranges": posterior.ranges,
    }


def _estimates(estimates: Estimates) -> Json:
    restart = estimates.restart
    return {
        "table": estimates.table,
        "kind": estimates.kind,
        "restart": restart
        and {"theta": restart.theta, "level": restart.level, "covariance": restart.covariance},
        "replicates": estimates.replicates,
        "limits": list(estimates.limits.items()),
    }


def from_json(content: Json, groups: dict[str, Any]) -> Result:
    """``groups`` are the file's other groups, as xarray Datasets."""
    saved, state = content["record"], content["result"]
    record = Record(
        name=saved["model"],
        title=saved["title"],
        notes=saved["notes"],
        n_units=saved["units"],
        observed=groups.pop("observed_data")["result"].to_numpy(),
        parameters=saved["parameters"],
        headlines=saved["headlines"],
        entry=ENTRIES.get(saved["model"]),
        data=saved["data"],
        options=saved["options"],
        priors=saved["priors"],
        pointwise=saved["pointwise"],
        unchanged=saved["unchanged"],
        # Optional, so files with and without it have one format.
        analysis=saved.get("analysis"),
    )
    inference: Posterior | Estimates | EmpiricalEstimates
    if content["method"] == "bayes":
        inference = Posterior(
            groups["posterior"], state["places"], state["convergence"], state["ranges"]
        )
    elif content["method"] == "empirical":
        inference = EmpiricalEstimates(state["table"])
    else:
        inference = _restored_estimates(state, record, content["loglik"] is not None)
    return Result(
        record,
        content["method"],
        inference,
        params=content["params"],
        warnings=[FitWarning(each["text"], Kind(each["kind"])) for each in content["warnings"]],
        settings=content["settings"],
        diagnostics=content["diagnostics"],
        loglik=content["loglik"],
        tables=content["tables"],
        captions=content["captions"],
        groups=groups,
        versions=content["versions"],
    )


def _restored_estimates(state: Json, record: Record, has_loglik: bool) -> Estimates:
    limits = {prob: np.array(each, float) for prob, each in state["limits"]}
    estimates = Estimates(state["table"], state["kind"], None, limits, state["replicates"])
    if (saved := state["restart"]) is not None:
        theta, covariance = np.array(saved["theta"], float), saved["covariance"]
        covariance = None if covariance is None else np.array(covariance, float)
        estimates.restart = restart = Restart(theta, saved["level"], covariance)
        if has_loglik:
            estimates.profile = cache(lambda: restarted_profile(record.model, restart))
    return estimates
