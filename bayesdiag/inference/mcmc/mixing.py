"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), as ArviZ gives them.

ArviZ ranks each row three times, which for hundreds of rows takes longer than sampling did. Here
one sort serves all three figures. A test holds them to ArviZ's.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from ...numerics.types import Array


def mixing(draws: Array) -> tuple[float, float, float]:
    """R-hat, and the bulk and tail effective sample sizes, of draws by chain and draw."""
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    order = np.argsort(halves, axis=None)
    ascending = halves.ravel()[order]
    scores = _normal_scores(ascending, order).reshape(halves.shape)
    # The distances from the median fall and then rise, which a stable sort just merges.
    distances = np.abs(ascending - ascending[len(order) // 2 - 1 : len(order) // 2 + 1].mean())
    outwards = np.argsort(distances, kind="stable")
    folded = _normal_scores(distances[outwards], order[outwards]).reshape(halves.shape)
    every = ascending if halves.size == draws.size else np.sort(draws, axis=None)
    places = np.array([0.05, 0.95]) * (every.size - 1)
    tails = [halves <= quantile for quantile in every[places.astype(int)]]
    bulk, *of_tails = _effective_sizes(np.array([scores, *tails], float))
    return max(_r_hat(scores), _r_hat(folded)), bulk, min(of_tails)


@lru_cache(4)
def _score_table(size: int) -> Array:
    """Blom's normal scores of the ranks 1, 1.5, 2, ..., size."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(ascending: Array, order: Array) -> Array:
    """Of sorted values, put back in their first order. Ties share their mean rank."""
    edges = np.flatnonzero(np.concatenate([[True], ascending[1:] != ascending[:-1], [True]]))
    scores = np.empty(len(order))
    scores[order] = _score_table(len(order))[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores


def _r_hat(chains: Array) -> float:
    """sqrt(((n - 1) W / n + B) / W), for variances W within chains and B of their means."""
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within))


def _effective_sizes(series: Array) -> list[float]:
    """For each of some series, by chain and draw: the draws over 1 + 2 sum_t rho_t.

    Autocorrelations are added in pairs while those are positive, and no pair may exceed the one
    before it (Geyer 1992).
    """
    _, chains, n = series.shape
    means, length = series.mean(axis=2), fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(series - means[..., None], length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    sizes = []
    for covariances, between in zip(
        fft.irfft(power, length) / n, means.var(axis=1, ddof=1), strict=True
    ):
        if (total := covariances[0] + between) == 0:
            sizes.append(float(chains * n))
            continue
        rho = 1 - (covariances[0] * n / (n - 1) - covariances[:n]) / total
        rho[0] = 1.0
        pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
        last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
        # The next even lag, alone, steadies the estimate for antithetic chains.
        even = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0.0)
        time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + even
        sizes.append(float(chains * n / max(time, 1 / np.log10(chains * n))))
    return sizes
