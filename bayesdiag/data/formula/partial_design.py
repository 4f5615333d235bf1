"""A design that keeps only the terms that its rows can estimate."""

import numpy as np
import pandas as pd

from ...numerics.types import Array
from ..grouping import distinct
from .design_matrix import Design
from .parser import Formula


class PartialDesign(Design):
    """For a table of one truth, and for one with a standalone algorithm among its readers.

    The rows marked ``standalone`` get coefficients of their own, after the others'. ``left_out``
    has the terms that are constant among the other rows, or follow there from earlier terms.
    """

    def __init__(self, formula: Formula, data: pd.DataFrame, standalone: Array) -> None:
        super().__init__(formula, data)
        self._standalone = standalone
        self._kept = [
            _independent(self.matrix[np.unique(self.row[rows])])
            for rows in (~standalone, standalone)
        ]
        others, own = ([self.terms[j] for j in kept] for kept in self._kept)
        self.left_out = [term for term in self.terms if term not in others]
        self.terms = others + [f"standalone:{term}" for term in own]
        row, example = distinct(self.row, standalone.astype(np.int64))
        self.matrix, self.row = self.for_rows(self.matrix[self.row[example]], example), row

    def for_rows(self, terms: Array, rows: Array) -> Array:
        own = self._standalone[rows, None]
        return np.hstack([terms[:, self._kept[0]] * ~own, terms[:, self._kept[1]] * own])

    def _check_rank(self) -> None:
        """The terms that cannot be estimated are left out, and not refused."""


def _independent(matrix: Array) -> list[int]:
    """The columns that do not follow from those before them."""
    scaled: Array = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    kept: list[int] = []
    for j in range(matrix.shape[1] if len(matrix) else 0):
        if np.linalg.matrix_rank(scaled[:, [*kept, j]], tol=1e-7) > len(kept):
            kept.append(j)
    return kept
