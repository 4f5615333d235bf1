"""Find a direction in which regression coefficients can grow for ever (Konis 2007)."""

import numpy as np

from .types import Array


def separating(rows: Array) -> tuple[Array, Array]:
    """A direction that lowers no row's product with it, and which rows it raises."""
    direction, freed = np.zeros(rows.shape[1]), np.zeros(len(rows), dtype=bool)
    if len(np.unique(np.vstack([rows, -rows]) + 0.0, axis=0)) == len(np.unique(rows + 0.0, axis=0)):
        # Every row has its opposite.
        return direction, freed
    from scipy.optimize import linprog

    # Each round frees more rows, until no direction raises one without lowering another.
    while not freed.all():
        best = linprog(-rows[~freed].sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
        if not best.success or not (rows[~freed] @ best.x > 1e-5).any():
            break
        direction += best.x
        freed |= rows @ best.x > 1e-5
    return direction, freed
