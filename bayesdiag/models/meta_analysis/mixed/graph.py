"""The model of ``effects.py`` in PyMC, from which ``form="graph"`` derives everything."""

from functools import partial
from typing import Any

import numpy as np

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....core.space import row_key
from ....numerics.correlations import factor_of
from ....numerics.types import Array
from ...accuracy.base import RATES
from .parameters import MixedSpace


def _result(
    params: Any,
    effects: Any,
    data: Any,
    varying: tuple[bool, ...],
    by_level: str,
    levels: int,
    shared: str,
) -> Any:
    """TP and TN are binomial. ``varying`` marks the rates with effects, and ``shared`` names u."""
    import pymc as pm
    import pytensor.tensor as pt

    logits, v = data["x"] @ params["mu"].reshape((len(varying), -1)).T, sum(varying)
    if not v:
        return pm.Binomial.dist(data["n"], logit_p=logits)

    def of_rows(name: str, width: int, family: str) -> Any:
        values = pt.atleast_1d(params[name])
        return data["level"] @ values.reshape((-1, width)) if by_level == family else values[None]

    z = effects[shared]
    if "rho_partial" in params:
        every = z @ _unstructured(params, levels * v).T
        u = (every.reshape((z.shape[0], -1, v)) * data["level"][:, :, None]).sum(axis=1)
    else:
        if "tau" in params:
            angle = np.pi / 2 * of_rows("tau", 1, "sigma")[:, 0]
            z = pt.stack([z[:, 0], pt.sin(angle) * z[:, 0] + pt.cos(angle) * z[:, 1]], axis=1)
        u = of_rows("sigma", v, "sigma") * z
    if "sigma_within" in params:
        u += of_rows("sigma_within", v, "sigma_within") * effects["row"]
    if v < len(varying):
        u = u @ np.eye(len(varying))[list(varying)]
    return pm.Binomial.dist(data["n"], logit_p=logits + u)


def _unstructured(params: Any, size: int) -> Any:
    """The Cholesky factor of the covariance of all the levels' effects."""
    import pytensor.tensor as pt

    return params["sigma"][:, None] * factor_of(params["rho_partial"], size, pt)[0]


def _rough_scale(params: Any, size: int) -> Any:
    """The sds of the first level's effects, which is near enough to speed up NUTS."""
    return params["sigma"][:size]


def _measures(points: dict[str, Array], rates: list[int], params: dict[str, Any]) -> dict[str, Any]:
    import pytensor.tensor as pt

    mu = params["mu"].reshape((len(rates), -1))
    return {
        row_key(RATES[j], label): pt.sigmoid(mu[i] @ point)
        for label, point in points.items()
        for i, j in enumerate(rates)
    }


def graph_of(counts: Array, space: MixedSpace, points: dict[str, Array]) -> Graph:
    """``points`` are the rows of the design whose rates are the graph's measures."""
    studies, layout, counts = space.studies, space.layout, counts[:, space.rates]
    names, effects, shared = [RATES[j] for j in layout.varying], [], "study"
    if layout.within == "unstructured":
        every = layout.labels("sigma")
        effects.append(RandomEffect("study", every, scale=partial(_unstructured, size=len(every))))
    elif layout.linked or len(studies.study) == len(counts):
        effects.append(RandomEffect("study", names, scale=partial(_rough_scale, size=len(names))))
    else:
        shared = "row"
    if layout.within == "anova" or shared == "row":
        effects.append(RandomEffect("row", names, nested=True))
    level = np.eye(len(layout.levels))[layout.level]
    varying = tuple(j in layout.varying for j in layout.rates)
    structure = {"varying": varying, "by_level": layout.by_level}
    result = Observations(
        "result",
        _result,
        counts[..., 0],
        studies.study.codes,
        {"x": studies.matrix, "n": counts.sum(axis=2), "level": level},
        structure | {"levels": len(layout.levels), "shared": shared},
        np.arange(len(counts)),
        [("TP", "TN")[j] for j in layout.rates],
    )
    measures = partial(_measures, points, layout.rates)
    # The graph observes two of a row's four counts, at most.
    owners = np.repeat(studies.study.codes, 4)
    effects = effects if names else []
    return Graph(studies.study.names, [result], effects, measures, studies.labels, owners)
