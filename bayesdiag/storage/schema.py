"""The JSON of a saved fit, key by key. No key is taken from an attribute's name.

So an attribute may be renamed freely, and a key changes only with ``FORMAT_VERSION``.
"""

from typing import Any

import numpy as np

from ..core.model import Spec
from ..inference.mcmc.posterior import Posterior
from ..inference.mle.estimates import Estimates
from ..inference.record import Record
from ..numerics.types import Array

FORMAT_VERSION = 1
Json = dict[str, Any]


def record_to_json(record: Record) -> Json:
    return {
        "model": record.model,
        "title": record.title,
        "notes": record.notes,
        "units": record.units,
        "parameters": record.parameters,
        "options": record.options,
        "priors": record.priors,
        "data": record.data,
        "comparators": record.comparators,
        "headlines": record.headlines,
        "captions": record.captions,
        "pointwise": record.pointwise,
        "unchanged": record.unchanged,
    }


def record_from_json(saved: Json, observed: Array) -> Record:
    return Record(
        model=saved["model"],
        title=saved["title"],
        notes=saved["notes"],
        units=saved["units"],
        observed=observed,
        parameters=saved["parameters"],
        options=saved["options"],
        priors=saved["priors"],
        data=saved["data"],
        comparators=saved["comparators"],
        headlines=saved.get("headlines", Spec.headlines),
        captions=saved.get("captions", {}),
        pointwise=saved.get("pointwise", False),
        unchanged=saved.get("unchanged", True),
    )


def result_to_json(result: Posterior | Estimates) -> Json:
    if isinstance(result, Posterior):
        return {"places": result.places, "convergence": result.convergence, "ranges": result.ranges}
    return {
        "table": result.table,
        "kind": result.kind,
        "restart": result.restart,
        "replicates": result.replicates,
        "limits": [[prob, limits] for prob, limits in result.limits.items()],
    }


def posterior_from_json(saved: Json, draws: Any) -> Posterior:
    return Posterior(draws, saved["places"], saved["convergence"], saved.get("ranges", {}))


def estimates_from_json(saved: Json) -> Estimates:
    return Estimates(
        table=saved["table"],
        kind=saved["kind"],
        restart=saved["restart"],
        limits={prob: np.array(limits) for prob, limits in saved["limits"]},
        replicates=saved["replicates"],
    )
