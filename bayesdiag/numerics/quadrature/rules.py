"""Points and weights for expectations under a standard normal distribution."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from ..types import Array

REPLICATES = 4


@dataclass(frozen=True)
class Rule:
    """E f(z) ~= sum_q exp(log_weights[q]) f(points[q]), for ``points`` (nodes, dimension).

    A randomised rule comes in independent, equal ``parts``, whose spread gives its error.
    """

    points: Array
    log_weights: Array
    parts: int = 1


@cache
def hermite(dimension: int, nodes: int) -> Rule:
    """The Gauss-Hermite product rule, without its corners of negligible weight."""
    x, w = special.roots_hermitenorm(nodes)
    index = np.indices((nodes,) * dimension).reshape(dimension, -1).T
    log_weights = np.log(w / w.sum())[index].sum(axis=1)
    keep = log_weights > -12.0 - nodes
    return Rule(x[index[keep]], log_weights[keep])


@cache
def axes(dimension: int) -> Rule:
    """Two points on each axis: the smallest rule that is exact for cubics."""
    points = np.sqrt(dimension) * np.vstack([np.eye(dimension), -np.eye(dimension)])
    return Rule(points, np.full(2 * dimension, -np.log(2 * dimension)))


@cache
def sobol(dimension: int, size: int, stream: int = 0) -> Rule:
    """Scrambled Sobol points in antithetic pairs. Fixed seeds keep a likelihood a function."""
    from scipy.stats import qmc

    parts = []
    for part in range(REPLICATES):
        rng = np.random.default_rng([stream, part, size])
        half = qmc.Sobol(dimension, rng=rng).random(size // (2 * REPLICATES))
        scores = special.ndtri(half + 2.0**-31)
        parts += [scores, -scores]
    return Rule(np.vstack(parts), np.full(size, -np.log(size)), REPLICATES)


@lru_cache(32)
def uniform(dimension: int, size: int) -> Array:
    """Scrambled Sobol points in the unit cube, (size, dimension), for a power of two ``size``."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=np.random.default_rng(size)).random(size)
