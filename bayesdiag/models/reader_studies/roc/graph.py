"""The ROC model in PyMC. With a standard normal effect z_s for each source s::

    W = sum_s sqrt(share_s) z_s + sqrt(1 - sum_s share_s) residual
    Z = W without disease, and a sqrt(1 + sigma^2) + sigma W with it

The rating is the interval between the cell's thresholds that holds Z.
"""

from functools import partial
from typing import Any

import numpy as np

from ....core.graph.definition import Graph, Observations, RandomEffect
from ....numerics.types import Array
from .layout import slots
from .parameters import AUC, FEATURES, GAPS, LOG_SD, SPREADS, THRESHOLD, RocSpace

# Stands for an infinite threshold, whose gradient would be NaN.
_FAR = 1e4


def rating(params: Any, effects: Any, data: Any, sources: tuple[tuple[str, int], ...]) -> Any:
    """Each rating's category. ``sources`` has each one's name, and its most groups in a subject."""
    import pymc as pm
    import pytensor.tensor as pt

    def taken(names: Any, places: Any) -> Any:
        """The place -1 gives 0."""
        return pt.concatenate([*(params[n] for n in names if n in params), np.zeros(1)])[places]

    features = taken(FEATURES, params["of_arm"])
    if "reader_effect" in params:
        features += taken(["reader_effect"], params["of_cell"]).sum(axis=2)
    gaps = (params["to_thresholds"] * pt.exp(features[:, None, GAPS:])).sum(axis=2)
    cell = data["cell"]
    thresholds = (features[:, THRESHOLD, None] + gaps)[cell]
    sigma = pt.exp(features[:, LOG_SD])[cell]
    mean = data["truth"] * features[:, AUC][cell] * pt.sqrt(1 + sigma**2)
    sd = pt.switch(data["truth"], sigma, 1.0)

    shared, left = pt.zeros_like(sd), pt.ones_like(sd)
    for name, size in sources:
        z = effects[name]
        if size > 1:
            z = (z * pt.eq(data[name][:, None], np.arange(size))).sum(axis=1)
        place = data[f"{name}_share"]
        shared += pt.switch(place < 0, 0.0, pt.sqrt(params["share"])[place]) * z
        left -= taken(["share"], place)
    limits = ((thresholds - mean[:, None]) / sd[:, None] - shared[:, None]) / pt.sqrt(left)[:, None]
    limits = pt.switch(pt.arange(limits.shape[1]) < data["thresholds"][:, None], limits, _FAR)
    far = pt.full_like(limits[:, :1], _FAR)
    lo, hi = pt.concatenate([-far, limits], axis=1), pt.concatenate([limits, far], axis=1)
    # Phi(hi) - Phi(lo), in whichever tail is nearer, so that a small one keeps its digits.
    sign = pt.switch(lo + hi > 0, 1.0, -1.0)
    tail_lo, tail_hi = (pt.erfc(sign * limit / np.sqrt(2.0)) / 2 for limit in (lo, hi))
    return pm.Categorical.dist(p=sign * (tail_lo - tail_hi))


def measures(space: RocSpace, params: dict[str, Any]) -> dict[str, Any]:
    """The population's AUC is Phi(a / sqrt(1 + the readers' variance of a))."""
    import pytensor.tensor as pt

    layout = space.layout
    variance = sum(params[name][AUC] ** 2 for name in SPREADS.values() if name in params)
    aucs = pt.erfc(-params["probit_auc"][layout.modalities] / pt.sqrt(2.0 + 2 * variance)) / 2
    labels = [layout.arms[i].label for i in layout.modalities]
    return {"auc": aucs.mean()} | {f"auc[{x}]": aucs[i] for i, x in enumerate(labels) if x}


def graph_of(space: RocSpace, category: Array, categories: Array) -> Graph:
    """``categories`` is the number that each arm has."""
    layout, ratings = space.layout, space.layout.ratings
    data = {"cell": layout.cell, "truth": ratings.truth, "thresholds": categories[layout.arm] - 1}
    effects, sources = [], []
    for s, (name, groups) in enumerate(layout.groups.items()):
        slot = slots(groups, ratings.subject.codes)
        sources.append((name, size := int(slot.max()) + 1))
        effects.append(RandomEffect(name, [str(i + 1) for i in range(size)] if size > 1 else []))
        places = space.sticks[:, s]
        places = np.where(places < 0, -1, places - space.slices["share_stick"].start)
        data |= {name: slot, f"{name}_share": places[layout.kind]}
    structure = {"sources": tuple(sources)}
    rated = Observations("rating", rating, category, ratings.subject.codes, data, structure)
    return Graph(ratings.subject.names, [rated], effects, partial(measures, space))
