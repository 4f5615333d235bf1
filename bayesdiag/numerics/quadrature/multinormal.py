"""Integrate two multinomials over jointly normal logits, for all studies at once.

For x ~ N(mean, cov), let m = mean + cov a be the mode given y, and H the information there::

    log L = log p(y | m) - a' cov a / 2 - log|I + H cov| / 2 + log E[r_1(x) r_2(x)]

The first three terms are Laplace's approximation. The *remainder* r_k is multinomial k's likelihood
over its normal approximation at m, and the expectation is under N(m, cov (I + H cov)^-1).

In canonical coordinates the two sets of logits are joined in independent pairs. For a pair (u, v)
of correlation rho, and orthonormal Hermite polynomials h_k, Mehler's expansion is a small matrix::

    E[f(u) g(v)] = sum_k rho^k E[f h_k] E[g h_k]

So three logits a side take 2 nodes^3 evaluations and not nodes^6, and a singular covariance (a
correlation of 1, a variance of 0) needs no special case.

``y``, ``n``, ``mean`` and the rough logits ``anchor`` are (studies, d). ``cov`` is (d, d), and so
is ``same``, which is 1 where two logits belong to one multinomial.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..types import Array


class Integral(NamedTuple):
    """log L without its coefficient, (studies,), and its derivatives in the mean and in cov.

    Their shapes are (studies, d) and (studies, d, d).
    """

    values: Array
    d_mean: Array
    d_covariance: Array


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def log_kernel(y: Array, n: Array, same: Array, x: Array) -> tuple[Array, Array]:
    """log p(y | x) without its coefficient, (studies,), and the cell probabilities (studies, d)."""
    grown = np.exp(np.minimum(x, 600.0))
    total = 1 + grown @ same
    return (y * np.minimum(x, 600.0) - n * np.log(total) / same.sum(0)).sum(-1), grown / total


def information(n: Array, same: Array, p: Array) -> Array:
    """H, (studies, d, d): n (diag(p) - p p') within each multinomial, and 0 between them."""
    return (n * p)[..., None] * (np.eye(len(same)) - same * p[..., None, :])


def find_modes(y: Array, n: Array, same: Array, mean: Array, cov: Array, anchor: Array) -> Array:
    """``a``, (studies, d), by Newton's method. Solving for it spares inverting ``cov``."""

    def newton(x: Array, p: Array) -> Array:
        h = information(n, same, p)
        target = y - n * p + _apply(h, x - mean)
        return np.linalg.solve(np.eye(len(cov)) + h @ cov, target[..., None])[..., 0]

    def log_joint(a: Array) -> tuple[Array, Array]:
        value, p = log_kernel(y, n, same, mean + a @ cov)
        return value - 0.5 * (a * (a @ cov)).sum(-1), p

    a = newton(anchor, log_kernel(y, n, same, anchor)[1])
    value, p = log_joint(a)
    for _ in range(100):
        step = newton(mean + a @ cov, p) - a
        if np.abs(step @ cov).max() < 1e-5:
            return a + step
        for _ in range(30):
            new_value, p = log_joint(a + step)
            worse = new_value < value - 1e-12 * np.abs(value) - 1e-9
            if not worse.any():
                break
            step[worse] /= 3
        a, value = a + step, new_value
    return a


@cache
def _rule(side: int, nodes: int) -> tuple[Array, Array]:
    """The product grid (side, nodes^side), and h_k times the weights (degree k, node)."""
    x, w = special.roots_hermitenorm(nodes)
    basis = np.ones((nodes, nodes)) * w / w.sum()
    basis[1] *= x
    for k in range(2, nodes):
        basis[k] = (x * basis[k - 1] - np.sqrt(k - 1) * basis[k - 2]) / np.sqrt(k)
    return x[np.indices((nodes,) * side).reshape(side, -1)], basis


def _canonical(posterior: Array, side: int) -> tuple[Array, Array]:
    """Each side's loadings on its canonical variables, and the canonical correlations.

    The shapes are (studies, 2, side, side) and (studies, side), for ``posterior`` (studies, d, d).
    """
    blocks = np.stack([posterior[:, :side, :side], posterior[:, side:, side:]], axis=1)
    values, vectors = np.linalg.eigh(blocks)
    sd = np.sqrt(np.maximum(values, 1e-13 * values[..., -1:] + 1e-200))[..., None, :]
    white = vectors / sd
    left, joint, right = np.linalg.svd(white[:, 0].mT @ posterior[:, :side, side:] @ white[:, 1])
    return (vectors * sd) @ np.stack([left, right.mT], axis=1), np.minimum(joint, 1.0)


def _through(pairs: Array, values: Array) -> Array:
    """Multiply values on the product grid, along each of its axes, by that pair's matrix."""
    studies, side, nodes = pairs.shape[:3]
    for axis in range(side):
        shaped = values.reshape(studies, -1, nodes, nodes ** (side - 1)).mT
        values = (shaped @ pairs[:, axis, None]).reshape(values.shape)
    return values


def integrate(y: Array, n: Array, mean: Array, cov: Array, anchor: Array, nodes: int) -> Integral:
    """The first half of the logits is one multinomial, and the second half the other."""
    size = max(1, 300_000 // nodes ** max(len(cov) // 2, 2))
    parts = [
        _integrate(y[at], n[at], mean[at], cov, anchor[at], nodes)
        for at in (slice(start, start + size) for start in range(0, len(y), size))
    ]
    return Integral(*map(np.concatenate, zip(*parts, strict=True)))


def _integrate(y: Array, n: Array, mean: Array, cov: Array, anchor: Array, nodes: int) -> Integral:
    studies, d = y.shape
    side = d // 2
    same = np.kron(np.eye(2), np.ones((side, side)))
    a = find_modes(y, n, same, mean, cov, anchor)
    at_mode, p = log_kernel(y, n, same, mean + a @ cov)
    h = information(n, same, p)
    widened = np.eye(d) + h @ cov
    shrink = np.linalg.inv(widened)
    laplace = at_mode - 0.5 * (a * (a @ cov)).sum(-1) - 0.5 * np.linalg.slogdet(widened)[1]

    points, basis = _rule(side, nodes)
    loadings, joint = _canonical(cov @ shrink, side)
    pairs = (basis.T * (joint[..., None] ** np.arange(nodes))[..., None, :]) @ basis
    # Axes from here on: study, side, logit, node. Differences from the mode keep their digits.
    shift = np.minimum(loadings @ points, 300.0)
    share, total = p.reshape(studies, 2, side, 1), n.reshape(studies, 2, side, 1)[:, :, :1]
    growth, grown = np.expm1(shift), share * np.exp(shift)
    rise, drift = ((share * v).sum(2, keepdims=True) for v in (growth, shift))
    # The same as 1 + rise, which loses its digits where a cell that held everything shrinks.
    odds = np.exp(np.minimum(mean + a @ cov, 600.0)).reshape(share.shape).sum(2, keepdims=True)
    ratio, near = 1 / (1 + odds) + grown.sum(2, keepdims=True), rise > -0.5
    log_ratio = np.where(near, np.log1p(np.maximum(rise, -0.5)), np.log(ratio))
    pushed, moved = total * share * (shift - drift), grown / ratio
    log_remainder = (0.5 * shift * pushed).sum(2, keepdims=True) + total * (drift - log_ratio)
    remainder = np.exp(np.minimum(log_remainder, 300.0))
    slope = pushed - total * np.where(near, share * (growth - rise) / ratio, moved - share)

    weighted = remainder * np.concatenate([np.ones_like(rise), slope], axis=2)
    from_second = _through(pairs, weighted[:, 1])
    weights = remainder * np.stack([from_second[:, :1], _through(pairs, remainder[:, 0])], axis=1)
    mass = weights[:, 0, 0].sum(-1)
    weights /= mass[:, None, None, None]
    # Price's theorem gives the derivatives from moments of the remainder's slope and curvature.
    first = (weights * slope).sum(-1).reshape(studies, d)
    within = (weights * slope) @ slope.mT + total * (weights * moved) @ moved.mT
    within -= total * np.eye(side) * (weights * moved).sum(-1, keepdims=True)
    across = weighted[:, 0, 1:] @ from_second[:, 1:].mT / mass[:, None, None]
    second = h + np.block([[within[:, 0], across], [across.mT, within[:, 1]]])
    d_mean = a + _apply(shrink, first)
    spread = shrink @ (second - first[:, :, None] * first[:, None]) @ shrink.mT - shrink @ h
    d_covariance = 0.5 * (spread + d_mean[:, :, None] * d_mean[:, None])
    return Integral(laplace + np.log(mass), d_mean, d_covariance)
