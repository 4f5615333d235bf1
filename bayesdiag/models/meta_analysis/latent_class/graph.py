"""Each study's 2 × 2 table of the index test against its reference, with the class summed out.

With prevalence pi, the index test's rates Se and Sp, and the reference's R and Q::

    TP  pi (Se R + c1)              + (1 - pi) ((1 - Sp) (1 - Q) + c0)
    FN  pi ((1 - Se) R - c1)        + (1 - pi) (Sp (1 - Q) - c0)
    TN  pi ((1 - Se) (1 - R) + c1)  + (1 - pi) (Sp Q + c0)
    FP  pi (Se (1 - R) - c1)        + (1 - pi) ((1 - Sp) Q - c0)

The covariances are c1 = k1 (min(Se, R) - Se R) and c0 = k0 (min(Sp, Q) - Sp Q), or else 0. Three
standard normal effects z give a study's pi, and the logits of Se and Sp, which are correlated.

``xp`` is NumPy or PyTensor, so that the graph, the simulator and the tables share these formulas.
"""

from typing import Any

import numpy as np
from scipy import special

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....data.study_counts import ONE_TEST
from ....numerics.types import Array

EFFECTS = ("sensitivity", "specificity", "prevalence")


def study_rates(params: Any, z: Any, xp: Any = np) -> list[tuple[Any, Any]]:
    """Se, Sp and pi, each with its complement, from effects on the last axis of z."""
    expit, erfc = (special.expit, special.erfc) if xp is np else (xp.sigmoid, xp.erfc)
    mu, sigma, rho = params["mu"], params["sigma"], params["correlation"]
    first, second, third = z[..., 0], z[..., 1], z[..., 2]
    logits = [
        mu[0] + sigma[0] * first,
        mu[1] + sigma[1] * (rho * first + xp.sqrt(1 - rho**2) * second),
    ]
    if "mu_prevalence" in params:
        logits.append(params["mu_prevalence"] + params["sigma_prevalence"] * third)
    rates = [(expit(x), expit(-x)) for x in logits]
    if len(rates) == 2:
        # Phi(z) is uniform.
        rates.append((erfc(-third / np.sqrt(2.0)) / 2, erfc(third / np.sqrt(2.0)) / 2))
    return rates


def cells(params: Any, z: Any, reference: Any, xp: Any = np) -> Any:
    """The probabilities of TP, FN, TN and FP, on a last axis. ``reference`` is each study's."""
    *index, shares = study_rates(params, z, xp)
    by_class = []
    for d, name in enumerate(("reference_sensitivity", "reference_specificity")):
        (right, wrong), theirs = index[d], xp.atleast_1d(params[name])[reference]
        # Both right; the reference alone; neither; the index test alone.
        joint = [right * theirs, wrong * theirs, wrong * (1 - theirs), right * (1 - theirs)]
        if "covariance_share" in params:
            # The limit min(a, b) - a b is the smaller discordant cell, which so stays positive.
            c = params["covariance_share"][d] * xp.minimum(joint[1], joint[3])
            joint = [joint[0] + c, joint[1] - c, joint[2] + c, joint[3] - c]
        by_class.append([shares[d] * p for p in joint])
    diseased, healthy = by_class
    return xp.stack([diseased[i] + healthy[(i + 2) % 4] for i in range(4)], axis=-1)


def counted(params: Any, effects: Any, data: Any) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    return pm.Multinomial.dist(data["n"], p=cells(params, effects["study"], data["reference"], pt))


def _scale(params: Any) -> Any:
    """The matrix that takes z to the logits, and to the prevalence's logit or probit."""
    import pytensor.tensor as pt

    sigma, rho = params["sigma"], params["correlation"]
    rows = [sigma[0], 0.0, 0.0, sigma[1] * rho, sigma[1] * pt.sqrt(1 - rho**2), 0.0, 0.0, 0.0]
    return pt.stack([*rows, params.get("sigma_prevalence", 1.0)]).reshape((3, 3))


def _measures(params: dict[str, Any]) -> dict[str, Any]:
    import pytensor.tensor as pt

    return {"sensitivity": pt.sigmoid(params["mu"][0]), "specificity": pt.sigmoid(params["mu"][1])}


def graph_of(counts: Array, reference: Array, labels: list[str]) -> Graph:
    rows, data = np.arange(len(counts)), {"n": counts.sum(axis=1), "reference": reference}
    result = Observations("result", counted, counts, rows, data, columns=ONE_TEST)
    return Graph(labels, [result], [RandomEffect("study", EFFECTS, scale=_scale)], _measures)
