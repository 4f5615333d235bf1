"""Named arrays as the flat real vectors that machine code takes, and their layout as a key."""

from collections.abc import Mapping

import numpy as np

from ...numerics.types import Array

# For each array: its name, its shape but for the first axis, and whether it holds integers.
Layout = tuple[tuple[str, tuple[int, ...], bool], ...]


def layout_of(arrays: Mapping[str, Array]) -> Layout:
    return tuple((name, x.shape[1:], x.dtype.kind != "f") for name, x in arrays.items())


def as_rows(arrays: Mapping[str, Array]) -> Array:
    """Arrays of one length, side by side: shape (n, width)."""
    return np.hstack([x.reshape(len(x), -1) for x in arrays.values()]).astype(float)


def end_to_end(arrays: Mapping[str, Array]) -> Array:
    """Arrays of any lengths: their sizes, and then their elements."""
    sizes = [x.size for x in arrays.values()]
    return np.concatenate([sizes, *(x.ravel() for x in arrays.values())]).astype(float)
