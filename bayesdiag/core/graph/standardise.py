"""Standardise each unit's effects given the parameters, so that NUTS takes few steps.

A large study pins down its scaled effects b = L(theta) z, so z must move whenever theta does. A
small one leaves z near its prior. To suit both, a unit's log-likelihood is taken to be quadratic
in b, as h'b - b'Wb / 2, with W fixed and h linear in theta. NUTS then moves e, where::

    I + L'WL = (R'R)^-1, with R lower triangular
    u = R L'h,   z = R'(u + e),   log Jacobian = sum_k log R_kk

The Jacobian is exact, so the approximation changes efficiency and never the posterior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...numerics.compiled.jit import inline
from ...numerics.compiled.kernel import Entry, Kernel, call, compiled_entry, sized
from ...numerics.compiled.memory import floats, inner, ints, scratch, shaped, vector
from ...numerics.compiled.slots import Slots, require, takes
from ...numerics.transforms import constrain_one
from ...numerics.types import Array

_DENSITY, _SCALE, _SIZES, _RANGES, _PLACES, _INFORMATION, _SHIFT = range(7)
_STEP = 1e-6


@inline
def _product(d: int, a: Array, b: Array, out: Array, columns: int, flip_a: bool) -> None:
    """Write the first columns of a @ b, or of a' @ b, for each unit."""
    n = out.shape[2]
    for i in range(d):
        for j in range(columns):
            for unit in range(n):
                total = 0.0
                for k in range(d):
                    total += (a[k, i, unit] if flip_a else a[i, k, unit]) * b[k, j, unit]
                out[i, j, unit] = total


@inline
def _inverse_root(d: int, A: Array, R: Array) -> None:
    """Write each unit's R, where I + A = (R'R)^-1. This inverts the Cholesky factor row by row."""
    n = R.shape[2]
    for i in range(d):
        for j in range(i + 1):
            for unit in range(n):
                total = A[i, j, unit]
                for k in range(j):
                    total -= R[i, k, unit] * R[j, k, unit]
                R[i, j, unit] = total * R[j, j, unit] if j < i else 1.0 / math.sqrt(1.0 + total)
    for i in range(d):
        for j in range(i):
            for unit in range(n):
                total = 0.0
                for k in range(j, i):
                    total -= R[i, k, unit] * R[k, j, unit]
                R[i, j, unit] = total * R[i, i, unit]


@inline
def _forward(handle: int, d: int, theta: Array, L: Array, x: Array, work: Array) -> float:
    """Turn each e in ``x`` into z, and return the log Jacobian.

    ``work`` is (9, d, d, n): matrices, or vectors in a first column. Units are on the last axis,
    so that the processor takes several at once.
    """
    n, (p, first), places = work.shape[3], ints(handle, _SIZES)[:2], ints(handle, _PLACES)
    shift, W = shaped(handle, _SHIFT, (d, p + 1, n)), shaped(handle, _INFORMATION, (d, d, n))
    each_L, WL, R, h, u, v, A = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for a in range(d):
        for b in range(d):
            for unit in range(n):
                each_L[a, b, unit] = L[a * d + b]
        for b in range(p + 1):
            factor = theta[b] if b < p else 1.0
            for unit in range(n):
                h[a, 0, unit] += shift[a, b, unit] * factor
    _product(d, W, each_L, WL, d, False)
    _product(d, each_L, WL, A, d, True)
    _inverse_root(d, A, R)
    _product(d, each_L, h, A, 1, True)
    _product(d, R, A, u, 1, False)
    for a in range(d):
        for unit in range(n):
            v[a, 0, unit] = u[a, 0, unit] + x[first + places[a * n + unit]]
    _product(d, R, v, A, 1, True)
    total, volume = 0.0, 1.0
    for a in range(d):
        for unit in range(n):
            x[first + places[a * n + unit]] = A[a, 0, unit]
            # One logarithm serves many factors.
            volume *= R[a, a, unit]
            if volume < 1e-100:
                total, volume = total + math.log(volume), 1.0
    return total + math.log(volume)


@inline
def _backward(
    handle: int, d: int, work: Array, gradient: Array, d_theta: Array, d_L: Array
) -> None:
    """Turn each gradient g in z into that in e, and add to those in theta (through h) and in L.

    That in e is s = R g, that in L'h is t = R's, and that in h is L t. That in L is
    h t' - WL R'AR, where A is symmetric and has the lower triangle of (u + e) s' + s u' + I.
    """
    n, (p, first), places = work.shape[3], ints(handle, _SIZES)[:2], ints(handle, _PLACES)
    shift = shaped(handle, _SHIFT, (d, p + 1, n))
    each_L, WL, R, h, u, v, A = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    B, t = work[7], work[8]
    for a in range(d):
        for unit in range(n):
            A[a, 0, unit] = gradient[first + places[a * n + unit]]
    s = B
    _product(d, R, A, s, 1, False)
    _product(d, R, s, t, 1, True)
    _product(d, each_L, t, A, 1, False)
    for a in range(d):
        for unit in range(n):
            gradient[first + places[a * n + unit]] = s[a, 0, unit]
        for b in range(p):
            total = 0.0
            for unit in range(n):
                total += shift[a, b, unit] * A[a, 0, unit]
            d_theta[b] += total
    for a in range(d):
        for b in range(d):
            i, j = max(a, b), min(a, b)
            for unit in range(n):
                A[a, b, unit] = (
                    v[i, 0, unit] * s[j, 0, unit] + s[i, 0, unit] * u[j, 0, unit] + (a == b)
                )
    _product(d, A, R, B, d, False)
    _product(d, R, B, A, d, True)
    _product(d, WL, A, B, d, False)
    for a in range(d):
        for b in range(d):
            total = 0.0
            for unit in range(n):
                total += h[a, 0, unit] * t[b, 0, unit] - B[a, b, unit]
            d_L[a * d + b] = total


def _check(d: int, slots: Slots) -> None:
    p, first = slots.counts(_SIZES, 2)
    require(p <= first <= slots.size, "the parameters come before the effects")
    slots.kernel(_DENSITY, slots.size)
    slots.kernel(_SCALE, p + d * d)
    slots.floats(_RANGES, 2 * p)
    n = len(slots.ints(_PLACES, width=d, below=slots.size - first))
    slots.floats(_INFORMATION, d * d * n)
    slots.floats(_SHIFT, d * (p + 1) * n)


@sized
def standardised(d: int) -> Entry:
    @takes(partial(_check, d))
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        p, ranges = ints(handle, _SIZES)[0], floats(handle, _RANGES)
        # The scale's argument, which is theta and the gradient in L; and its own gradient.
        given, by_scale = scratch((p + d * d,)), scratch((p + d * d,))
        slope, d_theta = scratch((p,)), scratch((p,))
        for a in range(p):
            given[a], slope[a], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
        if not math.isfinite(call(inner(handle, _SCALE), given, by_scale)):
            return -np.inf
        moved, work = x.copy(), np.zeros((9, d, d, ints(handle, _PLACES).size // d))
        total = _forward(handle, d, given, by_scale[p:], moved, work)
        total += call(inner(handle, _DENSITY), moved, gradient)
        _backward(handle, d, work, gradient, d_theta, given[p:])
        call(inner(handle, _SCALE), given, by_scale)
        for a in range(p):
            gradient[a] += slope[a] * (d_theta[a] + by_scale[a])
        return total

    return entry


@dataclass(frozen=True)
class Standardisation:
    """For n units, of which m are distinct, each with d effects, and p parameters.

    Attributes
    ----------
    scale : Kernel
        sum(A * L(theta)), of theta and a flat matrix A. Its gradient in A is L itself.
    places : (n, d)
        Where each unit's effects are among the latent variables.
    column : (n,)
        Each unit's place among the distinct ones.
    information, shift : (m, d, d), (m, d, p + 1)
        W, and the matrix that gives h from theta and a final 1.
    """

    scale: Kernel
    places: Array
    column: Array
    information: Array
    shift: Array

    def around(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        """``density`` starts with theta, unconstrained, and has latent variables from ``first``."""
        by_unit = [np.moveaxis(x[self.column], 0, -1) for x in (self.information, self.shift)]
        data = ([len(lower), first], np.array([lower, upper], float), self.places.T, *by_unit)
        return Kernel(standardised(self.places.shape[1]), density.size, density, self.scale, *data)


def quadratic_approximation(
    score: Callable[[Array, Array], Array], scale: Kernel, theta: Array, modes: Array
) -> tuple[Array, Array]:
    """``information`` and ``shift``, by differences about ``theta`` and the effects' modes (m, d).

    ``score(theta, z)`` is the gradient in z of each distinct unit's log-likelihood.
    """
    d = modes.shape[1]

    def factor(theta: Array) -> Array:
        return scale(np.append(theta, np.zeros(d * d)))[1][len(theta) :].reshape(d, d)

    def in_b(theta: Array, b: Array) -> Array:
        inverse = np.linalg.pinv(factor(theta))
        return score(theta, b @ inverse.T) @ inverse

    L = factor(theta)
    b, inverse = modes @ L.T, np.linalg.pinv(L)
    centre = in_b(theta, b)
    falls = np.stack([centre - in_b(theta, b + _STEP * move) for move in L.T], axis=2)
    falls = np.nan_to_num(falls @ inverse / _STEP, posinf=0.0, neginf=0.0)
    values, vectors = np.linalg.eigh((falls + falls.swapaxes(1, 2)) / 2)
    information = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2)
    moves = _STEP * np.eye(len(theta))
    slopes = np.stack([in_b(theta + move, b) - centre for move in moves], axis=2) / _STEP
    constant = centre + np.einsum("mab,mb->ma", information, b) - slopes @ theta
    return information, np.nan_to_num(np.dstack([slopes, constant]), posinf=0.0, neginf=0.0)


def compile_ahead() -> None:
    """For two effects, as most reviews have."""
    compiled_entry(standardised(2))
