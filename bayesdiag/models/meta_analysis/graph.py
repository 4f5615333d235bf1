"""The meta-analyses in PyMC: the definitions from which ``form="graph"`` derives everything.

Study i has independent standard normal effects z_i. The vine turns them into dependent normal
scores s_i, and each logit is x_i' mu_j + sigma_j s_ij.
"""

from typing import Any

import numpy as np

from ...core.graph.definition import Graph, Observations, RandomEffect
from ...errors import DataError
from ...numerics.types import Array
from .parameters import MetaSpace


def one_test(params: Any, effects: Any, data: Any, **vine: Any) -> Any:
    """TP ~ Binomial(TP + FN, sensitivity), and TN ~ Binomial(TN + FP, specificity)."""
    import pymc as pm

    mu = params["mu"].reshape((2, -1))
    logits = data["x"] @ mu.T + params["sigma"] * _scores(params, effects["study"], **vine)
    return pm.Binomial.dist(data["n"], logit_p=logits)


def _scores(params: Any, z: Any, copulas: tuple[str, ...], order: tuple[int, ...]) -> Any:
    """Along the chain, s_j = rho s_(j-1) + sqrt(1 - rho^2) z_j, where rho = sin(pi tau / 2)."""
    import pytensor.tensor as pt

    angle, scores = pt.atleast_1d(np.pi / 2 * params["tau"]), [z[:, 0]]
    for j in range(len(copulas)):
        scores.append(pt.sin(angle[j]) * scores[j] + pt.cos(angle[j]) * z[:, j + 1])
    return pt.stack([scores[j] for j in np.argsort(order)], axis=1)


def graph_of(counts: Array, space: MetaSpace) -> Graph:
    studies, vine = space.studies, space.vine
    if not vine.gaussian:
        raise DataError("No graph form.")
    structure = {"copulas": tuple(vine.copulas), "order": tuple(vine.order.tolist())}
    data = {"x": studies.matrix, "n": counts.sum(axis=2)}
    each = np.arange(len(counts))
    correct = Observations(
        "result", one_test, counts[..., 0], each, data, structure, columns=["TP", "TN"]
    )

    def measures(params: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        rates = pt.sigmoid(params["mu"].reshape((2, -1)) @ studies.matrix.mean(axis=0))
        return {"sensitivity": rates[0], "specificity": rates[1]}

    return Graph(studies.labels, [correct], [RandomEffect("study", vine.names)], measures)
