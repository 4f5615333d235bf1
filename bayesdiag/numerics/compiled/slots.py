"""Check a kernel's data in Python, once, since compiled code reads them as raw memory.

Each entry states what it takes, beside the code that reads it::

    def _check(slots):
        x = slots.floats(0)
        slots.ints(1, size=x.size, below=slots.size)

    @takes(_check)
    def entry(handle, x_address, gradient_address): ...
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...errors import DataError
from ..types import Array

F = TypeVar("F")


def require(holds: Any, what: str) -> None:
    """``what`` is a statement about the data that compiled code relies on."""
    if not holds:
        raise DataError(
            f"The model's arrays do not agree with one another (this check failed: {what}). If "
            "they come from a saved fit, it was edited or damaged, so fit the model again."
        )


def within(indices: Array, below: int, lowest: int = 0, what: str = "an array") -> None:
    if indices.size and not (lowest <= indices.min() and indices.max() < below):
        require(False, f"{what} holds only {lowest} to {below - 1}")


class Slots:
    """The data of a kernel of ``size`` numbers. Each method checks one slot, and returns it."""

    def __init__(self, size: int, data: tuple[Any, ...]) -> None:
        self.size, self.data = size, data

    def _item(self, slot: int, size: int | None) -> Any:
        if slot >= len(self.data):
            require(False, f"there is a slot {slot}")
        if size is not None and self.data[slot].size != size:
            require(False, f"slot {slot} has {size} numbers")
        return self.data[slot]

    def _array(self, slot: int, kind: str, size: int | None, width: int | None) -> Array:
        item = self._item(slot, size)
        # An empty list has no kind of its own.
        if not isinstance(item, np.ndarray) or (item.size and item.dtype.kind != kind):
            require(False, f"slot {slot} holds {'integers' if kind == 'i' else 'real numbers'}")
        if width is None:
            return item.ravel()
        require(width > 0 and item.size % width == 0, f"slot {slot} has rows of {width}")
        return item.reshape(-1, width)

    def floats(self, slot: int, size: int | None = None, width: int | None = None) -> Array:
        """Flat, or in rows of that ``width``."""
        return self._array(slot, "f", size, width)

    def ints(
        self,
        slot: int,
        size: int | None = None,
        width: int | None = None,
        below: int | None = None,
        lowest: int = 0,
    ) -> Array:
        """With ``below``, they are indices. A ``lowest`` of -1 allows that to stand for none."""
        values = self._array(slot, "i", size, width)
        if below is not None:
            within(values, below, lowest, f"slot {slot}")
        return values

    def counts(self, slot: int, size: int) -> list[int]:
        """Sizes and codes, none of them negative."""
        return self.ints(slot, size, below=2**62).tolist()

    def starts(self, slot: int, total: int, size: int | None = None) -> Array:
        """Where each run of ``total`` items starts, and then where the last one ends."""
        starts = self.ints(slot, size)
        ordered = starts.size and starts[0] == 0 and (np.diff(starts) >= 0).all()
        require(ordered and starts[-1] == total, f"slot {slot} rises from 0 to {total}")
        return starts

    def kernel(self, slot: int, size: int | None = None) -> int:
        """The size of a kernel that this one calls."""
        item = self._item(slot, size)
        require(not isinstance(item, np.ndarray), f"slot {slot} holds a kernel")
        return item.size

    def patterns(self, slot: int, below: int) -> None:
        """Three slots: the starts, items and counts that ``mixture.mix`` takes."""
        items, counts = self.ints(slot + 1, below=below), self.floats(slot + 2)
        self.starts(slot, items.size, counts.size + 1)

    def argument(self, *sizes: int) -> None:
        """The argument has one of these sizes."""
        require(self.size in sizes, f"the argument has {' or '.join(map(str, sizes))} numbers")


def takes(check: Callable[[Slots], object]) -> Callable[[F], F]:
    """Give an entry its check, without which no kernel can be made of it."""

    def marked(entry: F) -> F:
        entry.check = check  # type: ignore[attr-defined]
        return entry

    return marked
