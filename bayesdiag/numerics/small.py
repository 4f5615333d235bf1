"""Linear algebra for matrices so small that calling LAPACK would take longer than the work."""

import math

import numpy as np

from .jit import inline, jit
from .types import Array


@inline
def inverse_root(matrix: Array, out: Array) -> bool:
    """Write the inverse of the lower Cholesky factor, if the matrix is positive definite.

    Only the lower triangles are read and written.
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


@jit
def product(a: Array, b: Array, flip_a: int, flip_b: int) -> Array:
    """``a @ b`` for square matrices, each transposed first if its flag is 1."""
    d = a.shape[0]
    out = np.zeros((d, d))
    for i in range(d):
        for k in range(d):
            left = a[k, i] if flip_a else a[i, k]
            for j in range(d):
                out[i, j] += left * (b[j, k] if flip_b else b[k, j])
    return out
