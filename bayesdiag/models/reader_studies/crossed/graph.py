"""The ``readers`` model in PyMC: the definition from which ``form="graph"`` derives everything.

With standard normal effects z_i of the subject and v_ij of its site, reader k's reading has::

    eta_ijk = x'beta + sd_subject z_i + reader_effect_k + sd_site v_ij
    y_ijk ~ Bernoulli(F(eta_ijk))

A Gaussian copula takes the place of sd_site. The normal score of each residual is then a part
c_ijk that the site's effects give it, plus an independent normal part of variance d, so that::

    y_ijk ~ Bernoulli(Phi((Phi^-1(F(eta_ijk)) + c_ijk) / sqrt(d)))
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....data.grouping import distinct
from ....data.readings import Readings
from ....numerics.link_graphs import log_odds, normal_score, positive_rate
from ....numerics.links import PROBIT, STUDENT
from ....numerics.types import Array
from ..graphs import headlines
from ..strata import Rows
from .kernel import EFFECT, EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED
from .structure import Structure


def reading(
    params: Any, effects: Any, data: Any, links: tuple[int, ...], join: int, members: int
) -> Any:
    """Whether each reading is positive. ``members`` is the size of an unstructured copula."""
    import pymc as pm
    import pytensor.tensor as pt

    sd_subject = params["sd_subject"][data["truth"]] if "truth" in data else params["sd_subject"]
    eta = data["x"] @ params["beta"] + sd_subject * effects["subject"]
    if "reader_effect" in params:
        eta += params["reader_effect"][data["effect"]]
    if join == SITE_EFFECT:
        eta += params["sd_site"] * effects["site"]

    def by_link(function: Callable[..., Any]) -> Any:
        nu = params.get("nu", data.get("nu"))
        value = function(links[0], eta, nu)
        for link in links[1:]:
            value = pt.switch(pt.eq(data["link"], link), function(link, eta, nu), value)
        return value

    if join == EXCHANGEABLE:
        common, variance = pt.sqrt(params["rho"]) * effects["site"], 1 - params["rho"]
    elif join == UNSTRUCTURED:
        loadings, variance = _factors(params["rho"], members)
        common = (loadings[data["member"]] * effects["site"]).sum(axis=1)
    else:
        return pm.Bernoulli.dist(logit_p=by_link(log_odds))
    score = (by_link(normal_score) + common) / pt.sqrt(variance)
    return pm.Bernoulli.dist(logit_p=log_odds(PROBIT, score))


def _factors(rho: Any, size: int) -> tuple[Any, Any]:
    """Loadings A and a variance d, such that the copula's matrix is R = A A' + d I.

    Any d below R's least eigenvalue will do, and 1 / trace(R^-1) is one that is smooth in rho.
    """
    import pytensor.tensor as pt

    place = np.zeros((size, size), np.int64)
    place[np.triu_indices(size, 1)] = 1 + np.arange(size * (size - 1) // 2)
    matrix = pt.concatenate([np.ones(1), rho])[place + place.T]
    variance = 1 / (pt.linalg.inv(matrix) * np.eye(size)).sum()
    return pt.linalg.cholesky(matrix - variance * np.eye(size)), variance


def measures(structure: Structure, overall: list[Rows], params: dict[str, Any]) -> dict[str, Any]:
    """P(positive) = E F(x'beta + sd z), where sd^2 = sd_subject^2 + sd_reader^2 + sd_site^2."""
    present = [name for name in ("sd_subject", "sd_reader", "sd_site") if name in params]
    variance: Any = sum(params[name] ** 2 for name in present)
    nu = params.get("nu", np.float64(structure.nu))

    def rate(eta: Any, link: int, truth: int) -> Any:
        return positive_rate(link, eta, variance[truth] if structure.classes == 2 else variance, nu)

    return headlines(overall, params["beta"], rate)


def graph_of(readings: Readings, y: Array, structure: Structure, overall: list[Rows]) -> Graph:
    links, join = tuple(np.unique(structure.links).tolist()), structure.join
    data = {"x": readings.design.matrix[readings.design.row]}
    if structure.classes == 2:
        data["truth"] = structure.group
    if structure.readers:
        data["effect"] = structure.cells[structure.cell, EFFECT]
    if len(links) > 1:
        data["link"] = structure.links[readings.reader.codes]
    if STUDENT in links and not structure.free_nu:
        data["nu"] = np.full(len(y), structure.nu)
    members = structure.members if join == UNSTRUCTURED else []
    if members:
        data["member"] = structure.member

    effects, sites = [RandomEffect("subject")], []
    if join != INDEPENDENT:
        effects.append(RandomEffect("site", tuple(members), nested=True))
        owners = (readings.subject, readings.site)
        for first in distinct(readings.organ)[1]:
            sites.append(", ".join(filter(None, (o.names[o.codes[first]] for o in owners))))
    form = {"links": links, "join": join, "members": len(members)}
    results = Observations("result", reading, y, readings.subject.codes, data, form, readings.organ)
    headline = partial(measures, structure, overall)
    return Graph(readings.subject.names, [results], effects, headline, sites)
