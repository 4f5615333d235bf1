"""Find equal rows and equal sets, so that a likelihood computes each once."""

from dataclasses import dataclass

import numpy as np

from ..numerics.types import Array


def distinct(*columns: Array) -> tuple[Array, Array]:
    """Code the rows of integer columns, in sorted order. Returns the codes and a row of each.

    A row is read as a number of mixed radix, ``code = code * width + (value - min)`` column by
    column, and these numbers are then ranked. The shapes are (rows,) and (distinct rows,).
    """
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    span = 1
    for column in columns:
        if len(column) == 0:
            return codes, codes
        low = int(column.min())
        width = int(column.max()) - low + 1
        if span * width > 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
            span = len(codes)
        codes, span = codes * width + (column - low), span * width
    if span <= 4 * len(codes):
        # Counting is several times faster than sorting.
        example = np.full(span, -1)
        example[codes] = np.arange(len(codes))
        return (np.cumsum(example >= 0) - 1)[codes], example[example >= 0]
    _, example, codes = np.unique(codes, return_index=True, return_inverse=True)
    return codes, example


def varies_within(groups: Array, values: Array) -> Array:
    """Mark the rows of each group that holds more than one value."""
    example = distinct(groups, values)[1]
    return np.bincount(groups[example])[groups] > 1


@dataclass(frozen=True)
class Sets:
    """Distinct multisets: set ``i`` is ``items[starts[i]:starts[i + 1]]``.

    Owner ``k`` has the set ``of_owner[k]``, and ``counts[i]`` owners have set ``i``.
    """

    of_owner: Array
    starts: Array
    items: Array

    @property
    def counts(self) -> Array:
        return np.bincount(self.of_owner).astype(float)

    def __len__(self) -> int:
        return len(self.starts) - 1


def distinct_sets(owners: Array, items: Array) -> Sets:
    """Group items by owner (coded 0, 1, ... with none skipped) and merge equal groups."""
    width = int(items.max()) + 1
    items = np.sort(owners * width + items) % width
    sizes = np.bincount(owners)
    first = np.cumsum(sizes) - sizes
    codes, used = np.zeros(len(sizes), dtype=np.int64), 1
    active = np.arange(len(sizes))
    for rank in range(sizes.max()):
        active = active[sizes[active] > rank]
        longer, example = distinct(codes[active], items[first[active] + rank])
        codes[active], used = used + longer, used + len(example)
    codes, example = distinct(codes)
    starts = np.concatenate([[0], np.cumsum(sizes[example])])
    taken = np.repeat(first[example] - starts[:-1], sizes[example]) + np.arange(starts[-1])
    return Sets(codes, starts, items[taken])
