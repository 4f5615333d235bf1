"""Each subject's likelihood, and statistics of the readings for predictive checks."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.statistics import Units, correlation, spread
from ...data.visits import Rows
from ...numerics.types import Array
from .likelihood.layout import Layout, by_outcome

if TYPE_CHECKING:
    from .model import MglmmSpec

_MOST_PAIRS = 6


def statistics(spec: "MglmmSpec", results: Array) -> dict[str, float]:
    found: dict[str, float] = {}
    means = {}
    for part, y in zip(spec.parts, by_outcome(spec.parts, results), strict=True):
        name, family, y = part.outcome.name, part.family, y / part.outcome.rows.trials
        sizes = np.bincount(part.subject, minlength=spec.units)
        means[name] = mean = np.bincount(part.subject, y, spec.units) / np.where(
            sizes, sizes, np.nan
        )
        own: dict[str, Any] = {"mean": y.mean(), "SD of subjects' means": spread(mean[sizes > 0])}
        if sizes.max() > 1:
            within = y - mean[part.subject]
            own["SD within subjects"] = np.sqrt(within @ within / (len(y) - (sizes > 0).sum()))
        if family.counts or family.name == "binomial":
            own["share of zeros"] = np.mean(y == 0)
        if not family.bounded:
            own["skewness"] = np.mean((y - y.mean()) ** 3) / max(y.std() ** 3, 1e-300)
        found |= {f"{name}: {what}": float(value) for what, value in own.items()}
    for a, b in list(combinations(means, 2))[:_MOST_PAIRS]:
        if (both := np.isfinite(means[a]) & np.isfinite(means[b])).sum() > 2:
            found[f"{a} and {b}: correlation of subjects' means"] = correlation(
                means[a][both], means[b][both]
            )
    return found


@dataclass(frozen=True)
class _Some:
    """As much of an outcome as a ``Layout`` reads."""

    rows: Rows


def held_out(spec: "MglmmSpec") -> Units:
    places = [
        np.split(
            np.argsort(p.subject, kind="stable"),
            np.cumsum(np.bincount(p.subject, minlength=spec.units))[:-1],
        )
        for p in spec.parts
    ]

    def layout(subject: int) -> Layout:
        parts, readings = [], []
        for part, y, place in zip(spec.parts, spec.readings, places, strict=True):
            own = place[subject]
            some: Any = _Some(Rows(*(values[own] for values in vars(part.outcome.rows).values())))
            parts.append(replace(part, outcome=some, subject=0 * own))
            readings.append(y[own])
        return Layout(parts, readings)

    def log_likelihood(x: Array, level: int) -> Array:
        return np.column_stack(
            [layout(i).integrated(level)[0].rows(x)[0] for i in range(spec.units)]
        )

    kinds = [
        "a count" if p.family.counts or p.family.bounded else "a measurement" for p in spec.parts
    ]
    return Units(
        spec.subjects,
        np.concatenate([part.subject for part in spec.parts]),
        np.arange(spec.units),
        log_likelihood,
        np.repeat(kinds, [len(y) for y in spec.readings]),
    )
