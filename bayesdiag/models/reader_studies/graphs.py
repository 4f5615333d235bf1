"""The headline measures in PyTensor, for both models' graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .strata import Rows


def headlines(
    overall: list[Rows], beta: Any, rate: Callable[[Any, int, int], Any]
) -> dict[str, Any]:
    """Sensitivity and specificity, or else the positive rate, from ``rate(eta, kind, truth)``."""
    import pytensor.tensor as pt

    def average(rows: Rows) -> Any:
        kinds = {int(kind): rows.kind == kind for kind in np.unique(rows.kind)}
        return sum(
            pt.dot(rate(pt.dot(rows.matrix[own], beta), kind, rows.truth), rows.weights[own])
            for kind, own in kinds.items()
        )

    rates = [average(rows) for rows in overall]
    if len(rates) == 1:
        return {"positive_rate": rates[0]}
    return {"sensitivity": rates[1], "specificity": 1 - rates[0]}
