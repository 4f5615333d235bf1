"""Subjects with the same results, counted once, so that no later cost grows with their number."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics.types import Array
from ..grouping import distinct

MISSING = -1


@dataclass(frozen=True)
class PatternCounts:
    """``count[i]`` subjects of ``population[i]`` had the pattern ``values[i]``.

    ``values`` has shape (patterns, sites, tests + 1): each test's result, and last the truth, as
    1, 0 or ``MISSING``. A site that a subject lacks is missing throughout.
    """

    population: Array
    values: Array
    count: Array

    @classmethod
    def unpacked(cls, flat: Array, like: Self) -> Self:
        """The reverse of ``packed``, for as many sites and tests as ``like`` has."""
        rows = flat.reshape(-1, like.values[0].size + 2)
        return cls(rows[:, 0], rows[:, 1:-1].reshape(-1, *like.values.shape[1:]), rows[:, -1])

    def packed(self) -> Array:
        """As one vector of integers, pattern after pattern."""
        columns = [self.population, self.values.reshape(len(self), -1), self.count]
        return np.column_stack(columns).astype(np.int64).ravel()

    def __len__(self) -> int:
        return len(self.count)

    @property
    def results(self) -> Array:
        return self.values[..., :-1]

    @property
    def truth(self) -> Array:
        return self.values[..., -1]

    @property
    def present(self) -> Array:
        """Which sites each pattern has: shape (patterns, sites)."""
        return (self.values != MISSING).any(axis=2)

    @property
    def verified(self) -> int:
        """The number of sites whose truth is known."""
        return int(self.count @ (self.truth != MISSING).sum(axis=1))

    def codes(self) -> tuple[Array, Array]:
        """Each row's place among the distinct patterns, in a fixed order, and a row of each."""
        return distinct(self.population, *self.values.reshape(len(self), -1).T)

    def merged(self) -> Self:
        """With each pattern once, and none that nobody had."""
        codes, first = self.codes()
        count = np.bincount(codes, self.count).astype(np.int64)
        kept = first[count > 0]
        return type(self)(self.population[kept], self.values[kept].astype(int), count[count > 0])

    def with_truth(self, truth: Array | int) -> Self:
        values = self.values.copy()
        values[..., -1] = truth
        return replace(self, values=values)

    def by_site(self) -> Self:
        """With each site as a subject of its own, in a row for each, and not yet merged."""
        subject = np.nonzero(self.present)[0]
        return type(self)(
            self.population[subject], self.values[self.present][:, None], self.count[subject]
        )

    def strata(self) -> Array:
        """Codes for the patterns of one population that have the same tests of the same sites."""
        read = (self.results != MISSING).reshape(len(self), -1)
        return distinct(self.population, *read.T.astype(int), *self.present.T.astype(int))[0]
