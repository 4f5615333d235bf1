"""The ``paired`` model in PyMC: the definition from which ``form="graph"`` derives everything.

With standard normal effects t and u of the subject, each of a pair's sites a and b has::

    p = F(x'beta + loading t + loading_pathology u),   q = 1 - p

With c = rho sqrt(p_a q_a p_b q_b), the pair's outcome 2 y_a + y_b is categorical (Prentice 1988)::

    outcome        0              1              2              3
    probability    q_a q_b + c    q_a p_b - c    p_a q_b - c    p_a p_b + c

A lone site is a, with p_b = 0, so its outcome is 0 or 2.
"""

from functools import partial
from typing import Any

import numpy as np

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....numerics.link_graphs import log_odds, positive_rate
from ....numerics.types import Array
from ..graphs import headlines
from ..strata import Rows
from .parameters import PairedSpace


def pair(params: Any, effects: Any, data: Any, link: int) -> Any:
    """Each pair's outcome. ``data["rho"]`` counts the correlations from 1, and is 0 for none."""
    import pymc as pm
    import pytensor.tensor as pt

    shift = 0.0
    if "loading" in params:
        loading = params["loading"][data["reader"]] if "reader" in data else params["loading"]
        shift += loading * effects["subject"]
    if "loading_pathology" in params:
        shift += params["loading_pathology"][data["pathology"]] * effects["subject_pathology"]
    a, b = (log_odds(link, data[x] @ params["beta"] + shift) for x in ("x_a", "x_b"))
    p_a, q_a = pt.sigmoid(a), pt.sigmoid(-a)
    p_b, q_b = pt.switch(data["lone"], 0, pt.sigmoid(b)), pt.switch(data["lone"], 1, pt.sigmoid(-b))

    c = 0.0
    if "rho" in params:
        rho = pt.concatenate([np.zeros(1), pt.atleast_1d(params["rho"])])[data["rho"]]
        # The square root is taken of logs, so that it has a gradient where p q underflows.
        c = rho * pt.exp((a + b) / 2 - pt.softplus(a) - pt.softplus(b))
    cells = [q_a * q_b + c, q_a * p_b - c, p_a * q_b - c, p_a * p_b + c]
    # On one of Prentice's bounds a cell is 0, which rounding may pass.
    return pm.Categorical.dist(p=pt.stack([pt.clip(cell, 0, 1) for cell in cells], axis=1))


def measures(space: PairedSpace, overall: list[Rows], params: dict[str, Any]) -> dict[str, Any]:
    """P(positive) = E F(x'beta + sd z), where sd^2 = loading^2 + loading_pathology^2."""
    import pytensor.tensor as pt

    t, u = (pt.atleast_1d(params.get(n, np.zeros(1))) for n in ("loading", "loading_pathology"))

    def rate(eta: Any, kind: int, truth: int) -> Any:
        if not space.latent:
            return pt.sigmoid(log_odds(space.link, eta))
        reader, pathology = divmod(kind, len(space.readings.pathology))
        return positive_rate(space.link, eta, t[reader] ** 2 + u[pathology] ** 2)

    return headlines(overall, params["beta"], rate)


def graph_of(y: Array, space: PairedSpace, overall: list[Rows]) -> Graph:
    readings, pairs = space.readings, space.matched
    a, b = pairs.first, np.where(pairs.whole, pairs.second, pairs.first)
    x, row = readings.design.matrix, readings.design.row
    data = {"x_a": x[row[a]], "x_b": x[row[b]], "lone": ~pairs.whole, "rho": pairs.group + 1}
    effects = [RandomEffect("subject")] if space.n_t else []
    if space.n_t > 1:
        data["reader"] = space.loading_of[a]
    if space.n_u:
        data["pathology"] = readings.pathology.codes[a]
        effects.append(RandomEffect("subject_pathology"))
    outcome, subject = 2 * y[a] + y[b] * pairs.whole, readings.subject
    outcomes = Observations("pair", pair, outcome, subject.codes[a], data, {"link": space.link})
    return Graph(subject.names, [outcomes], effects, partial(measures, space, overall))
