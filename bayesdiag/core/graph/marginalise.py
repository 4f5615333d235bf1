"""Integrate standard normal effects out of many small problems at once.

An *integrand* gives the log-likelihoods of m chosen problems, each at its own row of k effects.
``summed`` and ``integrated`` each make a new integrand from one, so they nest to any depth.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...data.grouping import Sets
from ...numerics.quadrature import rules
from ...numerics.types import Array

# Gauss-Hermite nodes on each axis, by dimension and level of accuracy. More dimensions are sampled.
_NODES = {
    1: (9, 15, 31, 61, 121),
    2: (7, 11, 21, 41, 81),
    3: (5, 7, 11, 17, 27),
    4: (3, 5, 7, 11, 15),
}
LEVELS = 5
_STEP = 1e-5


class Batch(NamedTuple):
    """Log-likelihoods (m,), their gradients in the effects (m, k), and sampling errors.

    ``d_x`` takes weights (m,), and gives the gradient of the weighted sum in the parameters.
    ``errors`` (m, parts) is how far each independent part of a sample is from the whole.
    """

    values: Array
    d_z: Array
    d_x: Callable[[Array], Array]
    errors: Array | None = None


Integrand = Callable[[Array, Array], Batch]


@cache
def rule_for(dimension: int, level: int) -> rules.Rule:
    """Nodes u_q for a standard normal u, with weights that have been divided by phi(u_q)."""
    if dimension in _NODES:
        rule = rules.hermite(dimension, _NODES[dimension][level])
        points, log_weights = rule.points, rule.log_weights
    else:
        # A likelihood's tails are heavier than its normal approximation's, so stretch the sample's.
        rule = rules.sobol(dimension, 512 * 4**level)
        points = 4 * np.sinh(rule.points / 4)
        log_weights = rule.log_weights + np.log(np.cosh(rule.points / 4)).sum(axis=1)
    return rules.Rule(points, log_weights + 0.5 * (rule.points**2).sum(axis=1), rule.parts)


def summed(integrand: Integrand, sets: Sets) -> Integrand:
    """Each set's problems are independent given their effects, which they have in common."""

    def evaluate(chosen: Array, z: Array) -> Batch:
        sizes = np.diff(sets.starts)[chosen]
        owner, firsts = np.repeat(np.arange(len(chosen)), sizes), np.cumsum(sizes) - sizes
        items = sets.items[np.arange(len(owner)) + (sets.starts[chosen] - firsts)[owner]]
        parts = integrand(items, z.take(owner, axis=0))
        values, d_z = np.add.reduceat(parts.values, firsts), np.add.reduceat(parts.d_z, firsts)
        errors = None if parts.errors is None else np.add.reduceat(parts.errors, firsts)
        return Batch(values, d_z, lambda weights: parts.d_x(weights[owner]), errors)

    return evaluate


def integrated(integrand: Integrand, dimension: int, level: int, outer: int = 0) -> Integrand:
    """Integrate out the last ``dimension`` effects v, by adaptive quadrature.

    With the mode m of p(y | v) phi(v), minus its log's Hessian H, and nodes u_q of weight w_q::

        v_q = m + H^(-1/2) u_q
        L ~= |H|^(-1/2) sum_q w_q p(y | v_q) phi(v_q) / phi(u_q)

    A gradient of log L is the posterior mean of that of log p(y | v), which is Fisher's identity.
    With ``outer`` effects, the nodes bend as in ``_nodes``.
    """
    if not dimension:
        return integrand
    rule = rule_for(dimension, level)
    nodes = len(rule.points)

    def evaluate(chosen: Array, z: Array) -> Batch:
        m, k = z.shape

        joint = partial(_joint, integrand, chosen, z)
        v, root, log_det = _nodes(integrand, chosen, z, rule.points, outer)
        batch, terms, d_v = joint(np.arange(m), v)
        terms += rule.log_weights + log_det
        top = np.fmax(terms.max(axis=1, keepdims=True), -1e300)
        weights = np.exp(terms - top)
        total = weights.sum(axis=1, keepdims=True)
        weights = np.where(weights > 1e-15 * total, weights / total, 0.0)
        errors = batch.errors
        if errors is not None:
            errors = np.einsum("mq,mqp->mp", weights, _finite(errors).reshape(m, nodes, -1))
        if rule.parts > 1:
            own = rule.parts * weights.reshape(m, rule.parts, -1).sum(axis=2) - 1
            errors = own if errors is None else errors + own
            weights = _calibrated(weights, rule.points, _finite(d_v) @ root)
        d_z = np.einsum("mq,mqk->mk", weights, _finite(batch.d_z[:, :k]).reshape(m, nodes, k))
        values = (top + np.log(total))[:, 0]
        return Batch(values, d_z, lambda w: batch.d_x((w[:, None] * weights).ravel()), errors)

    return evaluate


def modes_of(integrand: Integrand, m: int, dimension: int) -> Array:
    """The posterior modes of all m problems' effects: shape (m, dimension)."""
    return _modes(partial(_joint, integrand, np.arange(m), np.zeros((m, 0))), m, dimension)[0]


def draws_of(
    integrand: Integrand, m: int, dimension: int, outer: int, size: int, rng: np.random.Generator
) -> Array:
    """Draws of all m problems' effects given their data: shape (size, m, dimension).

    They are resampled by importance from random nodes, whose t distribution has the heavier tails.
    """
    rows, none = np.arange(m), np.zeros((m, 0))
    points = rng.standard_t(6, (4 * size, dimension))
    # Each value of the outer effects costs a search, so several nodes share one.
    points[:, :outer] = points[np.arange(len(points)) // 8, :outer]
    v, _, log_det = _nodes(integrand, rows, none, points, outer)
    log_weights = _joint(integrand, rows, none, rows, v)[1] + log_det
    log_weights += 3.5 * np.log1p(points**2 / 6).sum(axis=1)
    # The largest of log weights plus Gumbel noise is a draw in proportion to the weights.
    return v[rows, np.argmax(log_weights + rng.gumbel(size=(size, *log_weights.shape)), axis=2)]


def _nodes(
    integrand: Integrand, chosen: Array, z: Array, points: Array, outer: int
) -> tuple[Array, Array, Array]:
    """Where standard ``points`` go, (m, nodes, dimension), H^(-1/2), and the log Jacobians.

    Nodes on straight axes fall off a posterior that is a curved ridge. So the first ``outer``
    effects o take theirs from the normal approximation's margin, and the others are centred and
    scaled anew at each of those::

        o_q = m_o + chol((H^-1)_oo) u_q,o        v_q = m(o_q) + H(o_q)^(-1/2) u_q,v
    """
    m, dimension = len(chosen), points.shape[1]
    mode, root, log_det = _modes(partial(_joint, integrand, chosen, z), m, dimension)
    if not outer:
        return mode[:, None] + points @ root, root, log_det[:, None]
    firsts, place = np.unique(points[:, :outer], axis=0, return_inverse=True)
    factor = np.linalg.cholesky(root @ root + 1e-12 * np.eye(dimension))[:, :, :outer]
    straight = (mode[:, None] + firsts @ factor.swapaxes(1, 2)).reshape(-1, dimension)
    rows = np.repeat(np.arange(m), len(firsts))
    given = partial(_joint, integrand, chosen[rows], np.hstack([z[rows], straight[:, :outer]]))
    centre, own, own_log_det = _modes(given, len(rows), dimension - outer, straight[:, outer:])
    at = np.arange(m)[:, None] * len(firsts) + place.ravel()
    inner = centre[at] + np.einsum("qa,mqab->mqb", points[:, outer:], own[at])
    log_det = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return np.dstack([straight[at, :outer], inner]), root, log_det + own_log_det[at]


def _joint(
    integrand: Integrand, chosen: Array, z: Array, rows: Array, v: Array
) -> tuple[Batch, Array, Array]:
    """At v (rows, points, dimension): the batch, log p(y | v) phi(v), and its gradient."""
    rows = np.repeat(rows, v.shape[1])
    batch = integrand(chosen[rows], np.hstack([z[rows], v.reshape(len(rows), -1)]))
    log_p = batch.values.reshape(v.shape[:2]) - 0.5 * np.einsum("mqd,mqd->mq", v, v)
    return batch, np.fmax(log_p, -np.inf), batch.d_z[:, z.shape[1] :].reshape(v.shape) - v


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _modes(
    joint: Callable[..., tuple[Batch, Array, Array]],
    m: int,
    dimension: int,
    start: Array | float = 0,
) -> tuple[Array, Array, Array]:
    """Each problem's mode, H^(-1/2) and the log of its determinant, by Newton's method."""
    offsets = np.vstack([np.zeros(dimension), _STEP * np.eye(dimension)])
    mode, step, gradient = np.zeros((3, m, dimension))
    mode += start
    height, log_det = np.full(m, -np.inf), np.zeros(m)
    root, rows = np.tile(np.eye(dimension), (m, 1, 1)), np.arange(m)
    for _ in range(200):
        _, log_p, slopes = joint(rows, (mode + step)[rows, None] + offsets)
        rose = np.isfinite(slopes).all(axis=(1, 2)) & (log_p[:, 0] >= height[rows])
        step[rows[~rose]] /= 4
        rows, slopes = rows[rose], slopes[rose]
        mode[rows] += step[rows]
        height[rows], gradient[rows] = log_p[rose, 0], slopes[:, 0]
        hessian = (slopes[:, :1] - slopes[:, 1:]) / _STEP
        values, vectors = np.linalg.eigh(hessian + hessian.swapaxes(1, 2))
        # Away from the mode, or in a mixture, the curvature need not be positive.
        sd = np.maximum(values / 2, 0.25) ** -0.5
        # The symmetric root, unlike the eigenvectors, moves smoothly with the parameters.
        root[rows] = own = (vectors * sd[:, None]) @ vectors.swapaxes(1, 2)
        log_det[rows] = np.log(sd).sum(axis=1)
        newton = (own @ own @ slopes[:, 0, :, None])[..., 0]
        step[rows] = newton / np.maximum(np.abs(newton).max(axis=1, keepdims=True) / 4, 1.0)
        rows = np.flatnonzero((step * gradient).sum(axis=1) > 1e-5)
        if not len(rows):
            break
    return mode + step, root, log_det


def _calibrated(weights: Array, u: Array, d_u: Array) -> Array:
    """Sampling weights (m, nodes), moved the least that makes two of Stein's identities hold.

    Under the posterior, E[d_u] = 0 and E[u d_u'] = -I, where d_u is its log's gradient. These
    control variates remove the linear and quadratic parts of the noise in a gradient.
    """
    a, b = np.triu_indices(u.shape[1])
    controls = np.concatenate(
        [d_u, u[:, a] * d_u[..., b] + u[:, b] * d_u[..., a] + 2 * (a == b)], 2
    )
    mean = weights[:, None] @ controls
    centred = controls - mean
    covariance = (centred * weights[..., None]).swapaxes(1, 2) @ centred
    shift = np.linalg.solve(covariance + 1e-9 * np.eye(mean.shape[2]), mean.swapaxes(1, 2))
    return weights * (1 - (centred @ shift)[..., 0])
