"""Statistics of the readings, for predictive checks."""

from itertools import combinations
from typing import Any

import numpy as np

from ...core.statistics import correlation, spread
from ...numerics.types import Array
from .likelihood.layout import Part, by_outcome

_MOST_PAIRS = 6


def statistics(parts: list[Part], subjects: int, results: Array) -> dict[str, float]:
    found: dict[str, float] = {}
    means = {}
    for part, y in zip(parts, by_outcome(parts, results), strict=True):
        name, family, y = part.outcome.name, part.family, y / part.outcome.rows.trials
        sizes = np.bincount(part.subject, minlength=subjects)
        means[name] = mean = np.bincount(part.subject, y, subjects) / np.where(sizes, sizes, np.nan)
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
