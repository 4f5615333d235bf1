"""The ``readers`` model in PyMC: the definition from which ``form="graph"`` derives everything.

With standard normal effects z_i of the subject and v_ij of its site, reader k's reading has::

    eta_ijk = x'beta + sd_subject z_i + reader_effect_k + sd_site v_ij
    y_ijk ~ Bernoulli(F(eta_ijk))

Each interaction adds its own standard deviation times a standard normal effect. The subject's are
multiplied by sd_subject_ratio among the diseased, and by standalone_loading for an algorithm.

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
from .interactions import LOADING, RATIO
from .kernel import EFFECT, EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED
from .measures import N_LINKS
from .parameters import CrossedSpace
from .structure import Structure


def reading(
    params: Any,
    effects: Any,
    data: Any,
    links: tuple[int, ...],
    join: int,
    members: int,
    own: tuple[str, ...],
) -> Any:
    """Whether each reading is positive.

    ``members`` is the size of an unstructured copula, and ``own`` names the interactions of
    subjects and sites, each of which has a component for every level.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def sd(name: str) -> Any:
        return params[name][data["truth"]] if params[name].ndim else params[name]

    subject = sd("sd_subject") * effects["subject"]
    for name in own:
        subject += sd(f"sd_{name}") * (effects[name] * data[name]).sum(axis=1)
    for name, applies in ((RATIO, "truth"), (LOADING, "standalone")):
        if name in params:
            subject *= pt.switch(data[applies], params[name], 1.0)
    eta = data["x"] @ params["beta"] + subject
    if "reader_effect" in params:
        of_reader = params["reader_effect"][data["effects"]].sum(axis=1)
        eta += pt.switch(data["standalone"], 0.0, of_reader) if "standalone" in data else of_reader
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


def measures(
    structure: Structure, overall: list[Rows], sole_truth: int | None, params: dict[str, Any]
) -> dict[str, Any]:
    """P(positive) = E F(x'beta + sd z), where sd^2 is the sum of all the effects' variances."""
    own = ["sd_subject", *(each.name for each in structure.added.own)]
    others = ["sd_reader", "sd_site", *(each.name for each in structure.added.shared)]
    nu = params.get("nu", np.float64(structure.nu))

    def rate(eta: Any, kind: int, truth: int) -> Any:
        def variance(names: list[str]) -> Any:
            sds = (params[name] for name in names if name in params)
            return sum((sd[truth] if sd.ndim else sd) ** 2 for sd in sds)

        ratio = params.get(RATIO, 1.0) if truth else 1.0
        return positive_rate(kind % N_LINKS, eta, ratio**2 * variance(own) + variance(others), nu)

    rates = headlines(overall, params["beta"], rate)
    if sole_truth is None:
        return rates
    positive = rates["positive_rate"]
    return {"sensitivity": positive} if sole_truth else {"specificity": 1 - positive}


def graph_of(readings: Readings, y: Array, space: CrossedSpace, overall: list[Rows]) -> Graph:
    structure = space.structure
    links, join = tuple(np.unique(structure.links).tolist()), structure.join
    data = {"x": readings.design.matrix[readings.design.row]}
    if structure.classes == 2 or RATIO in space.slices:
        data["truth"] = readings.truth
    if readings.standalone.any():
        data["standalone"] = readings.standalone.astype(np.int64)
    if structure.readers:
        data["effects"] = np.maximum(structure.cells[structure.cell, EFFECT:], 0)
    if len(links) > 1:
        data["link"] = structure.links[readings.reader.codes]
    if STUDENT in links and not structure.free_nu:
        data["nu"] = np.full(len(y), structure.nu)
    members = structure.members if join == UNSTRUCTURED else []
    if members:
        data["member"] = structure.member

    effects, own, sites = [RandomEffect("subject")], [], []
    for each in structure.added.own:
        own.append(name := each.name.removeprefix("sd_"))
        effects.append(RandomEffect(name, each.level.names, nested=each.owner == "site"))
        data[name] = np.eye(len(each.level))[each.level.codes]
    if join != INDEPENDENT:
        effects.append(RandomEffect("site", tuple(members), nested=True))
    if effects[-1].nested:
        owners = (readings.subject, readings.site, readings.pathology)
        for first in distinct(readings.organ)[1]:
            sites.append(", ".join(filter(None, (o.names[o.codes[first]] for o in owners))))
    form = {"links": links, "join": join, "members": len(members), "own": tuple(own)}
    results = Observations("result", reading, y, readings.subject.codes, data, form, readings.organ)
    headline = partial(measures, structure, overall, readings.sole_truth)
    return Graph(readings.subject.names, [results], effects, headline, sites)
