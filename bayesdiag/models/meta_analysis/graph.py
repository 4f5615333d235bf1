"""The meta-analyses in PyMC: the definitions from which ``form="graph"`` derives everything.

Study i has independent standard normal effects z_i. The vine turns them into dependent normal
scores s_i, and each logit is x_i' mu_j + sigma_j s_ij.
"""

from functools import partial
from typing import Any

import numpy as np

from ...core.graph.definition import Graph, Observations, RandomEffect
from ...errors import DataError
from ...numerics.copula.margins import BETA
from ...numerics.correlations import factor_of
from ...numerics.types import Array
from .parameters import MetaSpace


def one_test(params: Any, effects: Any, data: Any, **vine: Any) -> Any:
    """TP ~ Binomial(TP + FN, sensitivity), and TN ~ Binomial(TN + FP, specificity)."""
    import pymc as pm

    mu = params["mu"].reshape((2, -1))
    logits = data["x"] @ mu.T + params["sigma"] * _scores(params, effects, **vine)
    return pm.Binomial.dist(data["n"], logit_p=logits)


def two_tests(params: Any, effects: Any, data: Any, **vine: Any) -> Any:
    """The cells 10, 01, 11 and 00 are multinomial among the diseased, and among the others.

    Each of the six logits is log(p_cell / p_00) in its group (Nikoloulopoulos 2020).
    """
    import pymc as pm

    logits = params["pi_logit"] + params["sigma"] * _scores(params, effects, **vine)
    return pm.Multinomial.dist(data["n"], p=_cells(logits))


def _cells(logits: Any) -> Any:
    """Probabilities (studies, 2, 4), from logits (studies, 6)."""
    import pytensor.tensor as pt

    x = logits.reshape((-1, 2, 3))
    return pt.special.softmax(pt.concatenate([x, pt.zeros_like(x[..., :1])], axis=2), axis=2)


def _scores(params: Any, effects: Any, copulas: tuple[str, ...], order: tuple[int, ...]) -> Any:
    """Along the chain, s_j is its copula's quantile at Phi(z_j), given s_(j-1).

    For the normal copula, s_j = rho s_(j-1) + sqrt(1 - rho^2) z_j, where rho = sin(pi tau / 2).
    With no chain, s = L z, where L L' is the unstructured correlation matrix.
    """
    import pytensor.tensor as pt

    from .graph_copulas import next_score

    (z,) = effects.values()
    if not copulas:
        return z @ factor_of(params["rho_partial"], len(order), pt)[0].T
    tau, angle = pt.atleast_1d(params["tau"]), pt.atleast_1d(np.pi / 2 * params["tau"])
    scores = [z[:, 0]]
    for j, copula in enumerate(copulas):
        if copula == "normal":
            scores.append(pt.sin(angle[j]) * scores[j] + pt.cos(angle[j]) * z[:, j + 1])
        else:
            scores.append(next_score(copula, tau[j], scores[j], z[:, j + 1]))
    return pt.stack([scores[j] for j in np.argsort(order)], axis=1)


def _scale(params: Any, copulas: tuple[str, ...], order: tuple[int, ...]) -> Any:
    """The matrix that takes z to the logits, were every copula normal."""
    import pytensor.tensor as pt

    d, sigma = len(order), params["sigma"]
    if not copulas:
        return sigma[:, None] * factor_of(params["rho_partial"], d, pt)[0]
    # Number by number, which compiles to far quicker code than such small arrays do.
    tau, rows = params["tau"], [[1.0]]
    for j in range(d - 1):
        angle = np.pi / 2 * (tau[j] if tau.ndim else tau)
        rows.append([*(pt.sin(angle) * x for x in rows[j]), pt.cos(angle)])
    rows = [rows[j] + [0.0] * (d - 1 - j) for j in np.argsort(order)]
    return pt.stack([sigma[i] * x for i in range(d) for x in rows[i]]).reshape((d, d))


def _one_test_measures(point: Array, params: dict[str, Any]) -> dict[str, Any]:
    """Of a study at this row of the design, whose scores are 0."""
    import pytensor.tensor as pt

    rates = pt.sigmoid(params["mu"].reshape((2, -1)) @ point)
    return {"sensitivity": rates[0], "specificity": rates[1]}


def _two_tests_measures(params: dict[str, Any]) -> dict[str, Any]:
    """Test A is positive in the cells 10 and 11, and test B in 01 and 11."""
    d10, d01, d11, n10, n01, n11 = (params["pi"][j] for j in range(6))
    return {
        "sensitivity[A]": d10 + d11,
        "specificity[A]": 1 - n10 - n11,
        "sensitivity[B]": d01 + d11,
        "specificity[B]": 1 - n01 - n11,
    }


def graph_of(counts: Array, space: MetaSpace) -> Graph:
    """``counts`` has shape (studies, 2, cells): the diseased, then the others."""
    studies, vine = space.studies, space.vine
    if vine.kind == BETA:
        raise DataError(
            "margins='beta' has no graph form, as PyTensor cannot differentiate the beta "
            "distribution's quantile in its shapes. Leave form out."
        )
    structure = {"copulas": tuple(vine.copulas), "order": tuple(vine.order.tolist())}
    each, rows, n = studies.study.codes, np.arange(len(counts)), counts.sum(axis=2)
    # Where a study has several rows, each has effects of its own.
    nested = len(studies.study) < len(counts)
    name, units = "row" if nested else "study", studies.study.names
    effects = [RandomEffect(name, vine.names, nested, partial(_scale, **structure))]
    if not vine.one_test:
        cells = ["10", "01", "11", "00"]
        result = Observations("result", two_tests, counts, each, {"n": n}, structure, rows, cells)
        return Graph(units, [result], effects, _two_tests_measures, studies.labels)
    data = {"x": studies.matrix, "n": n}
    result = Observations(
        "result", one_test, counts[..., 0], each, data, structure, rows, ["TP", "TN"]
    )
    measures = partial(_one_test_measures, studies.matrix.mean(axis=0))
    return Graph(units, [result], effects, measures, studies.labels)
