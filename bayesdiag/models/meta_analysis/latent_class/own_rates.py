"""Draws of each study's own effects, given its counts and the parameters."""

import numpy as np
from scipy import special

from ....core.space import Params
from ....numerics.types import Array
from .graph import cells

_STEP, _PROPOSALS, _TAIL = 1e-5, 256, 4.0


def study_effects(
    params: Params, counts: Array, reference: Array, draws: int, rng: np.random.Generator
) -> Array:
    """Shape (draws, studies, 3), by importance resampling from a t distribution about each mode."""
    mode, precision = study_modes(params, counts, reference)
    shape = (_PROPOSALS + 4 * draws, len(counts))
    t = rng.standard_normal((*shape, 3)) / np.sqrt(rng.chisquare(_TAIL, (*shape, 1)) / _TAIL)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    z = mode + np.einsum("sab,qsb->qsa", root, t)
    log_proposal = -(_TAIL + 3) / 2 * np.log1p((t**2).sum(axis=2) / _TAIL)
    log_weights = _log_posterior(params, counts, reference, z) - log_proposal
    edges = np.cumsum(special.softmax(log_weights, axis=0), axis=0)
    chosen = (rng.random((draws, 1, len(counts))) > edges[:-1]).sum(axis=1)
    return z[chosen, np.arange(len(counts))]


def _log_posterior(params: Params, counts: Array, reference: Array, z: Array) -> Array:
    return special.xlogy(counts, cells(params, z, reference)).sum(-1) - 0.5 * (z**2).sum(-1)


def study_modes(params: Params, counts: Array, reference: Array) -> tuple[Array, Array]:
    """By Fisher scoring. With J = dp/dz, a multinomial's information is n J' diag(1 / p) J."""
    z, moves = np.zeros((len(counts), 3)), _STEP * np.eye(3)[:, None]
    lengths = np.array([1.0, 0.3, 0.1, 0.01, 0.0])[:, None, None]
    for _ in range(40):
        p = np.maximum(cells(params, z, reference), 1e-300)
        slopes = (cells(params, z + moves, reference) - p) / _STEP
        weights = counts.sum(axis=1, keepdims=True) / p
        precision = np.eye(3) + np.einsum("asc,sc,bsc->sab", slopes, weights, slopes)
        gradient = np.einsum("asc,sc->sa", slopes, counts / p) - z
        step = np.linalg.solve(precision, gradient[..., None])[..., 0]
        if (step * gradient).sum(axis=1).max() < 0.02:
            break
        tried = z + lengths * step
        best = _log_posterior(params, counts, reference, tried).argmax(axis=0)
        z = tried[best, np.arange(len(z))]
    return z, precision
