"""A prior's density near a posterior, as a smooth curve from a few hundred draws."""

from itertools import product

import numpy as np

from ...numerics.types import Array

_BINS, _ENOUGH_DRAWS, _MAX_DEGREE = 150, 200, 4


def density_curve(
    draws: Array, window: tuple[float, float], bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Points across the ``window``, and the density there of draws that lie within ``bounds``.

    A kernel estimate would smear heavy tails and sag at a bound. This is Lindsey's method instead:
    the draws' counts in narrow bins are Poisson, and BIC chooses among the terms of ::

        log f(x) = polynomial(x) + a log(x - lower) + b log(upper - x)

    which holds the normal, gamma, beta and uniform densities exactly.
    """
    finite, x = draws[np.isfinite(draws)], np.linspace(*window, _BINS + 1)
    x = (x[1:] + x[:-1]) / 2
    if len(finite) < 2:
        return x, np.zeros(_BINS)
    # A vague prior has few draws in the window, so those nearest to it help.
    nearest = finite[np.argsort(abs(finite - x.mean()))[:_ENOUGH_DRAWS]]
    low, high = min(window[0], nearest.min()), max(window[1], nearest.max())
    counts, edges = np.histogram(finite, _BINS, (low, high))
    centres = (edges[1:] + edges[:-1]) / 2
    near = [bound for bound in bounds if low - (high - low) <= bound <= high + (high - low)]

    def terms(at: Array, degree: int, ends: list[float]) -> Array:
        powers = np.polynomial.legendre.legvander(2 * (at - low) / (high - low) - 1, degree)
        # The bins tell nothing of what happens within half a bin of a bound.
        gaps = [np.maximum(abs(at - end) / (high - low), 0.5 / _BINS) for end in ends]
        return np.column_stack([powers, *map(np.log, gaps)])

    fits = []
    for degree, *used in product(range(_MAX_DEGREE + 1), *[(False, True)] * len(near)):
        ends = [end for end, is_used in zip(near, used, strict=True) if is_used]
        weights, loglik = _poisson(terms(centres, degree, ends), counts)
        fits.append((len(weights) * np.log(counts.sum()) - 2 * loglik, weights, degree, ends))
    _, weights, degree, ends = min(fits, key=lambda fit: fit[0])
    return x, np.exp(terms(x, degree, ends) @ weights) / len(draws) / (edges[1] - edges[0])


def _poisson(design: Array, counts: Array) -> tuple[Array, float]:
    """A log-linear regression's coefficients and log-likelihood, by reweighted least squares."""
    eta, loglik = np.log(counts + 0.5), -np.inf
    for _ in range(25):
        root = np.exp(eta / 2)
        working = eta + counts / root**2 - 1
        weights = np.linalg.lstsq(design * root[:, None], working * root, rcond=None)[0]
        eta = np.clip(design @ weights, -30, 30)
        before, loglik = loglik, float(counts @ eta - np.exp(eta).sum())
        if abs(loglik - before) < 0.01:
            break
    return weights, loglik
