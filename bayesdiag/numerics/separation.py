"""Find a direction in which regression coefficients can grow for ever (Konis 2007)."""

import numpy as np

from .types import Array


def separating(rows: Array) -> tuple[Array, Array]:
    """A direction b, (p,), with ``rows @ b >= 0``, and a mask (n,) of the rows where that is > 0.

    ``rows`` (n, p) is the design, negated where the response is 0. Each linear programme maximises
    the sum of x'b over the rows x not yet raised, subject to ``rows @ b >= 0`` and |b_j| <= 1.
    """
    direction, raised = np.zeros(rows.shape[1]), np.zeros(len(rows), dtype=bool)
    if len(np.unique(np.vstack([rows, -rows]) + 0.0, axis=0)) == len(np.unique(rows + 0.0, axis=0)):
        # Every row has its opposite.
        return direction, raised
    from scipy.optimize import linprog

    # Each round raises more rows, until no direction raises one without lowering another.
    while not raised.all():
        best = linprog(-rows[~raised].sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
        if not best.success or not (rows[~raised] @ best.x > 1e-5).any():
            break
        direction += best.x
        raised |= rows @ best.x > 1e-5
    return direction, raised
