"""Curves and regions of a distribution in the plane, from draws of it."""

import numpy as np
from scipy import linalg, ndimage, special

from .types import Array

_ANGLES = np.linspace(0, 2 * np.pi, 181)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# In steps between rays, which are 2 degrees apart.
_SMOOTHING = 6


def _whitened(points: Array) -> tuple[Array, Array, Array]:
    """Points (n, 2) with mean 0 and covariance I, and what gives ``centre + white @ root`` back."""
    centre = points.mean(axis=0)
    values, vectors = linalg.eigh(np.cov(points.T))
    sd = np.sqrt(np.maximum(values, 1e-24))
    return (points - centre) @ vectors / sd, centre, (vectors * sd).T


def ellipse(points: Array, prob: float) -> Array:
    """The ellipse (181, 2), shaped by the covariance of points (n, 2), that holds ``prob``."""
    white, centre, root = _whitened(points)
    return centre + np.quantile(np.linalg.norm(white, axis=1), prob) * _CIRCLE @ root


def contour(points: Array, prob: float) -> Array:
    """The contour of the points' smoothed density that holds ``prob`` of them.

    It is traced along rays from the mode, smoothed, and then scaled to hold ``prob`` exactly.
    """
    white, centre, root = _whitened(points)
    reach, cells = 12.0, 480
    per_unit = cells / (2 * reach)
    counts = np.histogram2d(white[:, 0], white[:, 1], cells, [[-reach, reach]] * 2)[0]
    density = ndimage.gaussian_filter(counts, 1.3 * len(points) ** (-1 / 6) * per_unit)

    def height(at: Array) -> Array:
        indices = np.moveaxis((at + reach) * per_unit - 0.5, -1, 0)
        return ndimage.map_coordinates(density, indices, order=1)

    heights = height(white)
    mode, radii = white[np.argmax(heights)], np.linspace(0, reach, 1200)
    inside = height(mode + radii[:, None, None] * _CIRCLE) >= np.quantile(heights, 1 - prob)
    edge = (inside * radii[:, None]).max(axis=0) + radii[1]
    # Few points lie near the contour, and their noise would show as ripples.
    edge = np.exp(ndimage.gaussian_filter1d(np.log(edge[:-1]), _SMOOTHING, mode="wrap"))
    edge = np.append(edge, edge[0])
    x, y = (white - mode).T
    allowed = np.interp(np.arctan2(y, x) % (2 * np.pi), _ANGLES, edge)
    scale = np.quantile(np.hypot(x, y) / allowed, prob)
    return centre + (mode + scale * edge[:, None] * _CIRCLE) @ root


def conditional_quantiles(x: Array, y: Array, at: Array, probs: Array) -> tuple[Array, Array]:
    """x at the normal scores ``at``, (k,), and the quantiles of y given each, (probs, k).

    Near each point a parabola is taken out of y, so the window's width adds little spread.
    """
    order = np.argsort(x)
    x, y = x[order], y[order]
    z = special.ndtri((np.arange(len(x)) + 0.5) / len(x))
    quantiles = []
    for centre in at:
        width = 0.2 + 0.1 * abs(centre)
        near = slice(*np.searchsorted(z, [centre - width, centre + width]))
        offset = (z[near] - centre) / width
        # Dividing by the normal density makes the window symmetric.
        weights = (1 - offset**2) * np.exp(0.5 * z[near] ** 2)
        # The offsets lie within 1 of 0, so the normal equations are sound, and far quicker.
        powers = np.array([offset**2, offset, np.ones(len(offset))])
        weighted = powers * weights
        trend = np.linalg.lstsq(weighted @ powers.T, weighted @ y[near], rcond=None)[0]
        residuals = y[near] - trend @ powers
        spread = np.quantile(residuals, probs, weights=weights, method="inverted_cdf")
        quantiles.append(trend[-1] + spread)
    return np.interp(at, z, x), np.array(quantiles).T
