"""Linear algebra for matrices so small that calling LAPACK would take longer than the work."""

import math

import numpy as np

from ..types import Array
from .jit import inline, jit


@inline
def inverse_root(matrix: Array, out: Array) -> bool:
    """Write R = L^-1 to ``out``, where ``matrix`` = L L'. False if it is not positive definite.

    Then matrix^-1 = R'R, and log|matrix| = -2 sum_i log R[i, i]. Both are (d, d), and only their
    lower triangles are read and written.
    """
    d = matrix.shape[0]
    for i in range(d):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            if j < i:
                out[i, j] = total * out[j, j]
            elif total > 0:
                out[i, i] = 1.0 / math.sqrt(total)
            else:
                return False
    for i in range(d):
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]
    return True


@inline
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(out: Array, a: Array, scale: float) -> None:
    for i in range(a.size):
        out[i] += scale * a[i]


@inline
def multiply(a: Array, b: Array, out: Array, flip_a: bool, flip_b: bool) -> None:
    """Write ``a @ b`` for square matrices, each transposed first if its flag is set."""
    d = out.shape[0]
    for i in range(d):
        for j in range(d):
            total = 0.0
            for k in range(d):
                total += (a[k, i] if flip_a else a[i, k]) * (b[j, k] if flip_b else b[k, j])
            out[i, j] = total


@jit
def product(a: Array, b: Array, flip_a: int, flip_b: int) -> Array:
    """As ``multiply``, into a new matrix."""
    out = np.empty(a.shape)
    multiply(a, b, out, flip_a == 1, flip_b == 1)
    return out
