"""The patterns of results in pairs of sites."""

import numpy as np

from ....core.statistics import Patterns
from ....data.readings import Readings
from ....numerics.types import Array
from .pairs import Pairs

_SAME = ("both −", "one +", "one +", "both +")
_MIXED = ("both −", "healthy +", "diseased +", "both +")


def pair_patterns(readings: Readings, pairs: Pairs) -> Patterns:
    truth = readings.truth
    first, second, status = (x[pairs.whole] for x in (pairs.first, pairs.second, pairs.status))
    diseased = np.where(truth[first] >= truth[second], first, second)
    other = first + second - diseased
    groups = ["Neither site diseased", "One site diseased", "Both sites diseased"]
    groups = ["Pairs of sites"] if readings.truth_name is None else groups

    def compute(y: Array) -> dict[tuple[str, str], float]:
        counts = np.bincount(4 * status + 2 * y[diseased] + y[other], minlength=12).reshape(3, 4)
        totals: dict[tuple[str, str], float] = {}
        for k in np.unique(status)[::-1]:
            for name, count in zip(_MIXED if k == 1 else _SAME, counts[k], strict=True):
                totals[groups[k], name] = totals.get((groups[k], name), 0.0) + count
        return totals

    return compute
