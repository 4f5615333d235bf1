"""Separation in a table of binary readings."""

import numpy as np

from ...core.identification import Identification
from ...data.grouping import distinct
from ...errors import listed
from ...numerics.separation import separating
from ...numerics.types import Array
from .base import ReadingsModel


class ReadingsIdentification(Identification):
    def __init__(self, model: ReadingsModel, options: list[str]) -> None:
        """``options`` names those that two models must share for one to contain the other."""
        super().__init__({name: model.options[name] for name in options})
        self.readings, self.observed, self.space = model.readings, model.observed, model.space

    def separation(self) -> tuple[Array, str] | None:
        """A direction b with (2 y - 1) x'b >= 0 for every reading, and > 0 for some."""
        design, scale = self.readings.design, self.space["beta"].scale
        cell, example = distinct(design.row, self.observed)
        if len(example) == 2 * len(design.matrix):
            return None
        signed = (2 * self.observed[example] - 1)[:, None] * design.matrix[design.row[example]]
        direction, separated = separating(signed @ scale)
        if not separated.any():
            return None
        beta = scale @ direction
        beta[np.abs(beta) < 1e-7 * np.linalg.norm(scale, axis=1)] = 0.0
        return np.pad(beta, (0, self.space.size - len(beta))), self._cause(separated[cell], beta)

    def _cause(self, separated: Array, beta: Array) -> str:
        if self.readings.truth_name is not None:
            right = self.observed == self.readings.truth
            groups = {"no false positives": 0, "no false negatives": 1}
            if perfect := [k for k, v in groups.items() if right[self.readings.truth == v].all()]:
                return f"there are {' and '.join(perfect)}"
        terms = [t for t, b in zip(self.readings.design.terms, beta, strict=True) if b != 0]
        return f"the terms {listed(terms)} predict {separated.sum():,} readings perfectly"
