"""Statistics of the studies, for predictive checks."""

import numpy as np

from ...core.statistics import correlation, spread
from ...numerics.types import Array
from ..accuracy.base import RATES


def statistics(cells: Array, tables: dict[str, Array]) -> dict[str, float]:
    """``cells`` is as ``MetaModel.counts``, and ``tables`` its ``two_by_two``."""
    found = {}
    informs = cells.sum(axis=2).T > 0
    for test, table in tables.items():
        # The halves keep a statistic finite. They are added to simulated and real studies alike.
        tp, fp, fn, tn = np.log(table.T + 0.5)
        logits, of = (tp - fn, tn - fp), f" of {test}" * bool(test)
        for rate, values, own in zip(RATES, logits, informs, strict=True):
            found[f"Mean logit {rate}{of}"] = float(values[own].mean())
            found[f"SD of logit {rate}{of} between studies"] = spread(values[own])
        if (both := informs.all(axis=0)).sum() > 2:
            found[f"Correlation of the logits{of}"] = correlation(logits[0][both], logits[1][both])
    for g, group in enumerate(("diseased", "non-diseased") * (len(tables) > 1)):
        own = cells[informs[g], g]
        found[f"Share of {group} on whom the tests disagree"] = float(
            np.mean(own[:, :2].sum(axis=1) / own.sum(axis=1))
        )
    return found | {"Cells with a count of 0": float((cells[informs.T] == 0).sum())}
