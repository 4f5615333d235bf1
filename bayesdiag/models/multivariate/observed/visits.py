"""How closely two outcomes move together from visit to visit, in the sample and in the model.

One sd_visit fixes how far a visit moves each outcome. If it moves them in other proportions, this
correlation shows it long before ``total_cc`` does, whose error is mostly that between subjects.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ....core.space import Params, row_key
from ....numerics.types import Array
from ..moments import covariance, noise
from .coefficients import within_subjects
from .sample import Sample

WITHIN = "within_cc"


def in_sample(sample: Sample, readings: list[Array]) -> dict[str, Array]:
    """The correlation of readings at one visit, each less its subject's mean."""
    rows = {}
    for a, b in sample.pairs:
        first, second = sample.series[a].part, sample.series[b].part
        visits = np.asarray(first.visit), np.asarray(second.visit)
        _, x, y = within_subjects(first.subject, *visits, readings[a], readings[b])
        sizes = np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0)
        rows[row_key(WITHIN, first.name, second.name)] = (x * y).sum(axis=0) / sizes
    return rows


def in_model(model: Any, params: Params) -> dict[str, float]:
    """The same for typical readings: their covariance at one visit, less that at two."""
    if model.visits.visit is None:
        return {}
    draws = {name: np.asarray(value)[None] for name, value in params.items()}
    matrices, rows = draws["D"], {}
    readings = {stratum.part.name: stratum.typical(draws) for stratum in model.strata[""]}

    def within(a: str, b: str) -> Array:
        x, y = readings[a], readings[b]
        shared = covariance(x, y, matrices, True) - covariance(x, y, matrices)
        return shared + noise(x, matrices) if a == b else shared

    with np.errstate(all="ignore"):
        for a, b in combinations(readings, 2):
            rho = within(a, b) / np.sqrt(within(a, a) * within(b, b))
            rows[row_key(WITHIN, a, b)] = float(rho[0])
    return rows
