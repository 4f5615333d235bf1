"""Separation in a table of binary readings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.identification import Identification
from ...core.space import ParameterSpace
from ...data.grouping import distinct
from ...data.readings import Readings
from ...errors import listed
from ...numerics.separation import separating
from ...numerics.types import Array


class ReadingsIdentification(Identification):
    def __init__(
        self, readings: Readings, observed: Array, space: ParameterSpace, options: Mapping[str, Any]
    ) -> None:
        super().__init__(options)
        self.readings, self.observed, self.space = readings, observed, space

    def separation(self) -> tuple[Array, str] | None:
        design, unit = self.readings.design, self.space["beta"].scale
        cell, example = distinct(design.row, self.observed)
        if len(example) == 2 * len(design.matrix):
            return None
        signed = (
            (2 * self.observed[example] - 1)[:, None] * design.matrix[design.row[example]] @ unit
        )
        direction, freed = separating(signed)
        if not freed.any():
            return None
        beta = unit @ direction
        beta[np.abs(beta) < 1e-7 * np.linalg.norm(unit, axis=1)] = 0.0
        return np.concatenate([beta, np.zeros(self.space.size - len(beta))]), self._cause(
            freed[cell], beta
        )

    def _cause(self, freed: Array, beta: Array) -> str:
        if self.readings.truth_name is not None:
            right = self.observed == self.readings.truth
            groups = {"no false positives": 0, "no false negatives": 1}
            perfect = [k for k, v in groups.items() if right[self.readings.truth == v].all()]
            if perfect:
                return f"there are {' and '.join(perfect)}"
        terms = [t for t, b in zip(self.readings.design.terms, beta, strict=True) if b != 0]
        return f"the terms {listed(terms)} predict {freed.sum():,} readings perfectly"
