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

import numpy as np

from ...numerics.compiled.jit import inline
from ...numerics.compiled.kernel import Entry, Kernel, call, sized
from ...numerics.compiled.memory import floats, inner, ints, scratch, shaped, vector
from ...numerics.compiled.small import add_scaled, apply, dot, inverse_root, multiply
from ...numerics.transforms import constrain_one
from ...numerics.types import Array

_DENSITY, _SCALE, _SIZES, _RANGES, _PLACES, _COLUMN, _INFORMATION, _SHIFT = range(8)
_STEP = 1e-6


@inline
def _forward(handle: int, theta: Array, L: Array, x: Array, tape: Array) -> float:
    """Turn each e in ``x`` into z, and return the log Jacobian.

    For each unit, the ``tape`` (n, 5, d, d) gets WL and R, and h, u and u + e as first rows.
    """
    d, (p, m, first) = len(L), ints(handle, _SIZES)[:3]
    places, column = ints(handle, _PLACES), ints(handle, _COLUMN)
    information = shaped(handle, _INFORMATION, (m, d, d))
    shift = shaped(handle, _SHIFT, (m, d, p + 1))
    A, s, total, volume = scratch((d, d)), scratch((d,)), 0.0, 1.0
    for i in range(column.size):
        WL, R, h, u, v = tape[i, 0], tape[i, 1], tape[i, 2, 0], tape[i, 3, 0], tape[i, 4, 0]
        multiply(information[column[i]], L, WL, False, False)
        multiply(L, WL, A, True, False)
        for a in range(d):
            A[a, a] += 1.0
            h[a] = shift[column[i], a, p] + dot(theta, shift[column[i], a])
        if not inverse_root(A, R):
            return -np.inf
        apply(L, h, s, True)
        apply(R, s, u, False)
        for a in range(d):
            v[a] = u[a] + x[first + places[i * d + a]]
            volume *= R[a, a]
        apply(R, v, s, True)
        for a in range(d):
            x[first + places[i * d + a]] = s[a]
        # One logarithm serves many factors.
        if volume < 1e-100:
            total, volume = total + math.log(volume), 1.0
    return total + math.log(volume)


@inline
def _backward(handle: int, L: Array, tape: Array, grad: Array, d_theta: Array, d_L: Array) -> None:
    """Turn each gradient g in z into that in e, and add to those in theta (through h) and in L.

    That in e is s = R g, and that in L'h is t = R's. That in L is h t' - WL R'AR, where A is
    symmetric and has the lower triangle of (u + e) s' + s u' + I.
    """
    d, (p, m, first) = len(L), ints(handle, _SIZES)[:3]
    places, column = ints(handle, _PLACES), ints(handle, _COLUMN)
    shift = shaped(handle, _SHIFT, (m, d, p + 1))
    A, B, g, s, t = scratch((d, d)), scratch((d, d)), scratch((d,)), scratch((d,)), scratch((d,))
    for i in range(column.size):
        WL, R, h, u, v = tape[i, 0], tape[i, 1], tape[i, 2, 0], tape[i, 3, 0], tape[i, 4, 0]
        for a in range(d):
            g[a] = grad[first + places[i * d + a]]
        apply(R, g, s, False)
        apply(R, s, t, True)
        for a in range(d):
            grad[first + places[i * d + a]] = s[a]
            add_scaled(d_theta, shift[column[i], a, :p], dot(L[a], t))
            for b in range(a + 1):
                A[a, b] = A[b, a] = v[a] * s[b] + s[a] * u[b] + (a == b)
        multiply(A, R, B, False, False)
        multiply(R, B, A, True, False)
        multiply(WL, A, B, False, False)
        for a in range(d):
            for b in range(d):
                d_L[a * d + b] += h[a] * t[b] - B[a, b]


@sized
def standardised(d: int) -> Entry:
    def entry(handle: int, x_address: int, gradient_address: int) -> float:
        x, gradient = vector(handle, x_address), vector(handle, gradient_address)
        p, ranges = ints(handle, _SIZES)[0], floats(handle, _RANGES)
        # The scale's argument, which is theta and the gradient in L; and its own gradient.
        given, by_scale = scratch((p + d * d,)), scratch((p + d * d,))
        L, slope, d_theta = scratch((d, d)), scratch((p,)), scratch((p,))
        for a in range(p):
            given[a], slope[a], _, _ = constrain_one(x[a], ranges[a], ranges[p + a])
        if not math.isfinite(call(inner(handle, _SCALE), given, by_scale)):
            return -np.inf
        for a in range(d * d):
            L[a // d, a % d] = by_scale[p + a]
        moved, tape = x.copy(), np.zeros((ints(handle, _COLUMN).size, 5, d, d))
        total = _forward(handle, given[:p], L, moved, tape)
        total += call(inner(handle, _DENSITY), moved, gradient)
        _backward(handle, L, tape, gradient, d_theta, given[p:])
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
        sizes, ranges = [len(lower), len(self.shift), first], np.array([lower, upper], float)
        data = (sizes, ranges, self.places, self.column, self.information, self.shift)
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
