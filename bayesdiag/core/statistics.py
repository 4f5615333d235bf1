"""What a model says of its table without being fitted: statistics, and design-based estimates."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.types import Array
from .space import Quantity

# From values for ``observed`` to numbers that sum them up, by name.
Statistics = Callable[[Array], dict[str, float]]
# The same for counts of each pattern of results, by group and pattern.
Patterns = Callable[[Array], dict[tuple[str, str], float]]


@dataclass(frozen=True)
class Cells:
    """Estimates that each belong to one reader, such as a sensitivity in one modality.

    Attributes
    ----------
    estimates, reader, stratum
        Of shape (cells,).
    changes
        A sparse array of (subjects, cells): an estimate without that subject, less with it.
    deleted
        Of shape (subjects, strata): the subjects that the jackknife of a stratum's cells counts.
    """

    estimates: Array
    reader: Array
    changes: Any
    stratum: Array
    deleted: Array


@dataclass(frozen=True)
class Mean:
    """The mean of some ``cells``, one for each reader. A named reader is not ``sampled``."""

    cells: Array
    sampled: bool
    subjects: int


@dataclass(frozen=True)
class Block:
    """Rows of a summary that are functions of the same means.

    Attributes
    ----------
    cells
        From values for ``observed``.
    measures
        From the means, of shape (means, draws), to the rows. A ``conditional`` one is of named
        readers. Each is a rate or a difference, unless its name is among ``ratios``.
    tests
        By name, the means that an F test compares.
    remedy
        What to try if a fitted model is at odds with these rows.
    """

    cells: Callable[[Array], Cells]
    means: list[Mean]
    measures: Callable[[Array], list[Quantity]]
    ratios: Collection[str]
    tests: dict[str, list[int]]
    remedy: str


@dataclass(frozen=True)
class Tabulation:
    """A table's own estimates. The words are for a fit that is made of them alone."""

    title: str
    notes: list[str]
    warnings: list[str]
    blocks: list[Block]
    several_readers: bool


def group_means(values: Array, groups: Array) -> Array:
    """The mean in each group that has any values."""
    sizes = np.bincount(groups)
    return np.bincount(groups, values)[sizes > 0] / sizes[sizes > 0]


def spread(values: Array) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def correlation(first: Array, second: Array) -> float:
    """Pearson's, or 0 where either does not vary."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale > 1e-12 else 0.0
