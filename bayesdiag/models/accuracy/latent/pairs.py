"""How far two tests agree."""

import numpy as np

from ....numerics.types import Array


def phi(tables: Array) -> Array:
    """The correlation of two results, from 2 × 2 tables on the last axes::

    phi = (n_00 n_11 - n_01 n_10) / sqrt(the product of the four margins)
    """
    cross = tables[..., 0, 0] * tables[..., 1, 1] - tables[..., 0, 1] * tables[..., 1, 0]
    margins = tables.sum(axis=-1).prod(axis=-1) * tables.sum(axis=-2).prod(axis=-1)
    return cross / np.sqrt(np.where(margins > 0, margins, np.nan))
