"""The binormal ROC curve of one reader, and its average over a population of readers.

A latent score is N(0, 1) without disease and N(a s, sigma^2) with it, where s = sqrt(1 + sigma^2),
so that the AUC is Phi(a). If a varies between readers with variance v, the averages are::

    AUC                           Phi(a / sqrt(1 + v))
    sensitivity at specificity p  Phi((a s - Phi^-1(p)) / sqrt(sigma^2 + s^2 v))
    specificity at sensitivity p  Phi((a s - sigma Phi^-1(p)) / sqrt(1 + s^2 v))

The last two are then averaged over log sigma by Gauss-Hermite quadrature.
"""

import numpy as np
from scipy import special

from ....numerics.quadrature import rules
from ....numerics.types import Array
from .parameters import AUC, GAPS, LOG_SD, THRESHOLD

# The error is below 1e-5 while the sd of log sigma is under 0.7.
_NODES = 15
# Quasi-random readers, over whom an operating point is averaged. The error is below 0.001.
_READERS = 256
# Quantiles of each truth's scores, between which a curve is interpolated. The error is about 1e-4.
_SCORES = np.linspace(-5.5, 5.5, 111)


class Curve:
    """Draws of one curve, from its ``features`` (draws, features) and the readers' ``sds``.

    Those have the shape (draws, 4), and are left out for a single reader's curve.
    """

    def __init__(self, features: Array, categories: int, sds: Array | None = None) -> None:
        self.features, self.categories = features[:, : categories + 1], categories
        self.varies = sds is not None and bool(sds.any())
        self.sds = np.zeros((len(features), 4)) if sds is None else sds
        rule = rules.hermite(1, _NODES if self.varies else 1)
        self._weights = np.exp(rule.log_weights)
        self._sigma = np.exp(features[:, [LOG_SD]] + self.sds[:, [LOG_SD]] * rule.points[:, 0])
        # The mean of the diseased, and the variance of that mean between readers.
        self._mean = features[:, [AUC]] * np.hypot(1, self._sigma)
        self._variance = self.sds[:, [AUC]] ** 2 * (1 + self._sigma**2)

    def auc(self) -> Array:
        return special.ndtr(self.features[:, AUC] / np.hypot(1, self.sds[:, AUC]))

    def sensitivity(self, specificity: float) -> Array:
        spread = np.sqrt(self._sigma**2 + self._variance)
        return special.ndtr((self._mean - special.ndtri(specificity)) / spread) @ self._weights

    def specificity(self, sensitivity: float) -> Array:
        threshold = self._mean - self._sigma * special.ndtri(sensitivity)
        return special.ndtr(threshold / np.sqrt(1 + self._variance)) @ self._weights

    def partial_auc(self, specificity: float) -> Array:
        """The area from that specificity up to 1, which is at most 1 - specificity.

        It is P(X > threshold, Y > X), for a non-diseased score X and a diseased score Y.
        """
        spread = np.sqrt(1 + self._sigma**2 + self._variance)
        both = bivariate_cdf(-special.ndtri(specificity), self._mean / spread, -1 / spread)
        return both @ self._weights

    def operating_points(self) -> tuple[Array, Array]:
        """The false and true positive rates above each threshold: (draws, thresholds) each.

        The effects on a and on the mean threshold are normal, and integrate exactly.
        """
        z = self._readers(self.categories - 1)
        rates = np.zeros((2, len(self.features), self.categories - 1))
        of_threshold = self.sds[:, [THRESHOLD]] ** 2
        for reader in z:
            features = self.features.copy()
            features[:, LOG_SD] += self.sds[:, LOG_SD] * reader[0]
            features[:, GAPS:] += self.sds[:, [GAPS]] * reader[1:]
            t, (mean, sigma) = thresholds(features), diseased(features)
            variance = sigma**2 + of_threshold + (1 + sigma**2) * self.sds[:, [AUC]] ** 2
            rates[0] += special.ndtr(-t / np.sqrt(1 + of_threshold))
            rates[1] += special.ndtr((mean - t) / np.sqrt(variance))
        return rates[0] / len(z), rates[1] / len(z)

    def trapezoid_auc(self) -> Array:
        """The area under straight lines between one reader's operating points."""
        ends = (0, 0), (1, 1)
        x, y = (np.pad(r, ends, constant_values=(1, 0)) for r in self.operating_points())
        return (-np.diff(x) * (y[:, 1:] + y[:, :-1]) / 2).sum(axis=1)

    def mann_whitney(self, steps: Array) -> float:
        """The mean of that statistic at the first draw, for scores that rise only at ``steps``.

        The step k + p is a part p through category k, by the probability of both truths together.
        """
        z = self._readers(self.categories + 1)
        readers = self.features[0] + z * self.sds[0, np.minimum(np.arange(z.shape[1]), GAPS)]
        areas = []
        for t, mean, sigma in zip(thresholds(readers), *diseased(readers), strict=True):
            grid = np.sort(np.concatenate([t, _SCORES, mean + sigma * _SCORES]))
            x, y = special.ndtr(grid), special.ndtr((grid - mean) / sigma)
            ends = np.concatenate([[0], np.interp(t, grid, x + y), [2]])
            both = np.append(0, np.interp([*steps, self.categories], np.arange(len(ends)), ends))
            below = np.interp(both, x + y, x)
            areas.append(1 - np.trapezoid(both - below, below))
        return float(np.mean(areas))

    def _readers(self, dimension: int) -> Array:
        """Standard normal points, made exactly white, which removes most of their error."""
        if not self.varies:
            return np.zeros((1, dimension))
        z = rules.sobol(dimension, _READERS).points
        return z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T


def thresholds(features: Array) -> Array:
    """Shape (..., thresholds), from the features that an arm has."""
    sums = np.cumsum(np.exp(features[..., GAPS:]), axis=-1)
    sums = np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], axis=-1)
    return features[..., [THRESHOLD]] + sums - sums.mean(axis=-1, keepdims=True)


def diseased(features: Array) -> tuple[Array, Array]:
    """The mean and sd of the diseased's latent scores, each of shape (..., 1)."""
    sigma = np.exp(features[..., [LOG_SD]])
    return features[..., [AUC]] * np.hypot(1, sigma), sigma


def bivariate_cdf(h: Array | float, k: Array, rho: Array) -> Array:
    """P(X < h, Y < k) for standard normals of correlation rho, by Owen's T (Owen 1956)."""
    # The formula divides by both limits, and the function is continuous.
    x, y = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    root = np.sqrt(1 - rho**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = special.owens_t(x, (y / x - rho) / root) + special.owens_t(y, (x / y - rho) / root)
    return (special.ndtr(x) + special.ndtr(y)) / 2 - t - 0.5 * (x * y < 0)
