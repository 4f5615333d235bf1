"""Each row's logits given its study's counts, and each row's weight."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ....core.space import Params
from ....numerics.types import Array
from .parameters import MixedSpace

_CHAINS, _STEPS = 8, 16


def _clusters(space: MixedSpace, params: Params) -> Iterator[tuple[Array, Array, Array]]:
    """Each cluster's rows, and m and B such that their logits are m + B v for standard normal v.

    The shapes are (draws, cells) and (draws, cells, size of v), with two cells for each row.
    """
    layout, (shared, own), mu = space.layout, space.loadings(params), space.coefficients(params)
    for cluster in range(layout.cluster.max() + 1):
        rows = np.flatnonzero(layout.cluster == cluster)
        mean = (space.studies.matrix[rows] @ mu.mT).reshape(len(mu), -1)
        root = shared[:, layout.level[rows]].reshape(*mean.shape, -1)
        if "sigma_within" in space.slices:
            diagonal = own[:, layout.level[rows]].reshape(*mean.shape, 1) * np.eye(2 * len(rows))
            root = np.concatenate([root, diagonal], axis=2)
        yield rows, mean, root


def shrunken_logits(
    space: MixedSpace, counts: Array, thetas: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Some rows at a time, with about as many draws of their logits as there are ``thetas``."""
    for rows, mean, root in _clusters(space, space.params(thetas[::_CHAINS])):
        y, n = counts[rows, :, 0].ravel(), counts[rows].sum(axis=2).ravel()
        yield rows, _draw(y, n, mean, root, rng).reshape(-1, len(rows), 2)


def _draw(y: Array, n: Array, mean: Array, root: Array, rng: np.random.Generator) -> Array:
    """Metropolis chains whose proposals preserve Laplace's approximation (Cotter et al. 2013)."""
    logits = np.log((y + 0.5) / (n - y + 0.5)) + 0 * mean
    for _ in range(100):
        p = special.expit(logits)
        w = n * p * (1 - p)
        precision = np.eye(root.shape[2]) + root.mT @ (w[..., None] * root)
        mode = np.linalg.solve(precision, root.mT @ (y - n * p + w * (logits - mean))[..., None])
        move = mean + (root @ mode)[..., 0] - logits
        logits += move.clip(-1, 1)
        if np.abs(move).max() < 0.01:
            break
    scale = np.linalg.inv(np.linalg.cholesky(precision))

    def at(r: Array) -> tuple[Array, Array]:
        """The logits, and the log of the posterior over the approximation."""
        v = mode.mT + r @ scale
        eta = mean[:, None] + v @ root.mT
        return eta, eta @ y - np.logaddexp(0, eta) @ n + 0.5 * (r * r - v * v).sum(axis=2)

    r = rng.standard_normal((len(mean), _CHAINS, root.shape[2]))
    height = at(r)[1]
    for kept in np.resize([0.0, 0.8], _STEPS):
        proposal = kept * r + np.sqrt(1 - kept**2) * rng.standard_normal(r.shape)
        new = at(proposal)[1]
        taken = -rng.standard_exponential(new.shape) < new - height
        r[taken], height[taken] = proposal[taken], new[taken]
    return at(r)[0]


def weights(space: MixedSpace, information: Array, theta: Array, point: Array) -> Array:
    """The variance that each row brings to the two summary logits at a point: shape (2, rows).

    As ``summaries.weights``, with a cluster's whole covariance in S. ``information`` is the
    diagonal of W, by row and rate. A cluster's rows divide its share in proportion to that.
    """
    parts, rates = [], np.eye(2)[:, space.rates]
    for rows, _, root in _clusters(space, space.params(theta[None])):
        within = np.diag(information[rows].ravel())
        design = np.vstack([np.kron(rates, x) for x in space.studies.matrix[rows]])
        precision = np.linalg.solve(np.eye(len(within)) + within @ root[0] @ root[0].T, within)
        parts.append(design.T @ precision @ design)
    influence = np.linalg.solve(sum(parts), np.kron(rates, point).T)
    shares = np.einsum("ar,sab,br->rs", influence, np.array(parts), influence)
    cluster = space.layout.cluster
    totals = np.array([np.bincount(cluster, column)[cluster] for column in information.T])
    return shares[:, cluster] * information.T / np.maximum(totals, 1e-300)
