"""Probabilities of one reading, or two, averaged over normal effects."""

import math
from functools import cache

import numpy as np
from scipy import special

from ..compiled.jit import jit
from ..links import LOGIT, PROBIT, STUDENT, log_cdf, log_ndtr, normal_score, quantile_of_score
from ..links import residual_variance as variance_of
from ..types import Array
from .factor import one_factor
from .mixture import REACH, normal_grid, step_size

_MAX_NODES = 400
_FEW_NODES, _FEW_WEIGHTS = special.roots_hermitenorm(7)
_FEW_WEIGHTS /= _FEW_WEIGHTS.sum()


@jit
def _average(
    link: int, eta: float, sd: float, nu: float, z: Array, w: Array
) -> tuple[float, float]:
    """E F(eta + sd z) and its derivative in eta, on nodes ``z`` with weights ``w``.

    The probit needs no nodes, as its average is Phi(eta / sqrt(1 + sd^2)).
    """
    if link == PROBIT:
        spread = math.sqrt(1.0 + sd * sd)
        value, hazard = log_ndtr(eta / spread)
        return math.exp(value), math.exp(value) * hazard / spread
    total, slope = 0.0, 0.0
    for q in range(z.size):
        value, hazard = log_cdf(link, eta + sd * z[q], nu)
        term = w[q] * math.exp(value)
        total, slope = total + term, slope + term * hazard
    return total, slope


@jit
def grid(link: int, sd: float, readings: float, nu: float) -> tuple[Array, Array]:
    """Nodes and weights, summing to 1, for an effect that some readings share."""
    if sd == 0:
        return np.zeros(1), np.ones(1)
    step = step_size(link, sd, readings, nu)
    if step > 0.95:
        # The effect is so small that a few Gauss-Hermite nodes do as well.
        return _FEW_NODES.copy(), _FEW_WEIGHTS.copy()
    z, w = normal_grid(step, REACH, _MAX_NODES)
    total = 0.0
    for q in range(z.size):
        w[q] = math.exp(w[q])
        total += w[q]
    for q in range(z.size):
        w[q] /= total
    return z, w


@jit
def _positive_rates(link: int, eta: Array, sd: Array, nu: Array, out: Array) -> None:
    spacing = 0.05
    for i in range(eta.shape[0]):
        z, w = grid(link, sd[i], 1.0, nu[i])
        low, high = np.inf, -np.inf
        for j in range(eta.shape[1]):
            low, high = min(low, eta[i, j]), max(high, eta[i, j])
        if link == PROBIT or not (high - low) / spacing + 2 < 0.5 * eta.shape[1]:
            for j in range(eta.shape[1]):
                out[i, j] = _average(link, eta[i, j], sd[i], nu[i], z, w)[0]
            continue
        # Many close predictors, from a continuous covariate: cubic interpolation is within 1e-7.
        table = np.empty((int((high - low) / spacing) + 2, 2))
        for k in range(table.shape[0]):
            table[k, 0], table[k, 1] = _average(link, low + k * spacing, sd[i], nu[i], z, w)
        for j in range(eta.shape[1]):
            k = int((eta[i, j] - low) / spacing)
            t = (eta[i, j] - low) / spacing - k
            rise = table[k + 1, 0] - table[k, 0]
            bend = (1 - t) * (spacing * table[k, 1] - rise) - t * (spacing * table[k + 1, 1] - rise)
            out[i, j] = table[k, 0] + t * rise + t * (1 - t) * bend


def positive_rate(link: int, eta: Array, sd: Array | float, nu: Array | float = 0.0) -> Array:
    """E F(eta + sd z) for ``eta`` of shape (draws, rows), with an ``sd`` and ``nu`` a draw."""
    eta = np.array(eta, dtype=float, order="C")
    out = np.empty_like(eta)
    _positive_rates(link, eta, np.zeros(len(eta)) + sd, np.zeros(len(eta)) + nu, out)
    return out


@jit
def _both_probits(rows: Array, out: Array) -> None:
    """As ``_both_positive``, for two probits, which are one bivariate normal orthant."""
    signs, probits = np.ones(2, np.int64), np.zeros(2, np.int64)
    a, slopes, work = np.empty(2), np.empty(2), np.empty(2)
    for i in range(rows.shape[0]):
        row = rows[i]
        rho, nu = row[6], row[7]
        first = math.sqrt(1.0 + row[2] ** 2 + row[4] ** 2)
        second = math.sqrt(1.0 + row[3] ** 2 + row[5] ** 2)
        r = (row[2] * row[3] + rho) / (first * second)
        signs[1] = -1 if r < 0 else 1
        a[0] = row[0] / first / math.sqrt(1.0 - abs(r))
        a[1] = signs[1] * row[1] / second / math.sqrt(1.0 - abs(r))
        variance = abs(r) / (1.0 - abs(r))
        log_p = one_factor(2, a, signs, probits, variance, nu, False, 1.3, slopes, work)[0]
        out[i] = math.exp(log_p)


@jit
def _both_positive(links: Array, rows: Array, out: Array) -> None:
    """``both_positive`` for ``rows`` (n, 8): two each of eta, shared and unique, then rho and nu.

    The copula is written with a common normal factor t, given which and z the readings are
    independent. For rho >= 0::

        a_k = Phi^-1(F_k(eta_k + shared_k z + unique_k z_k))
        P = E_(z, t) prod_k E_(z_k) Phi((a_k + sqrt(rho) t) / sqrt(1 - rho))

    A negative rho enters as |rho|, with the sign of t turned for the second reading.
    """
    for i in range(rows.shape[0]):
        row = rows[i]
        rho, nu = row[6], row[7]
        link = max(links[0], links[1])
        sharp = 2.0 / (1.0 + min(rho, 0.0))
        z, w = grid(link, max(abs(row[2]), abs(row[3])), sharp, nu)
        unique, unique_w = grid(link, max(row[4], row[5]), 1.0 / (1.0 - abs(rho)), nu)
        common, common_w = grid(PROBIT, math.sqrt(abs(rho) / (1.0 - abs(rho))), 2.0, nu)
        given = np.empty((2, common.size))
        total = 0.0
        for q in range(z.size):
            for k in range(2):
                eta = row[k] + row[2 + k] * z[q]
                if rho == 0:
                    given[k, 0] = _average(links[k], eta, row[4 + k], nu, unique, unique_w)[0]
                    continue
                loading = math.sqrt(abs(rho)) * (-1.0 if k == 1 and rho < 0 else 1.0)
                spread = 1.0 / math.sqrt(1.0 - abs(rho))
                given[k, :] = 0.0
                for j in range(unique.size):
                    if unique_w[j] * w[q] < 1e-12:
                        continue
                    score = normal_score(links[k], eta + row[4 + k] * unique[j], nu, False)[0]
                    for m in range(common.size):
                        log_p = log_ndtr((score + loading * common[m]) * spread)[0]
                        given[k, m] += unique_w[j] * math.exp(log_p)
            for m in range(common.size):
                total += w[q] * common_w[m] * given[0, m] * given[1, m]
        out[i] = total


Two = tuple[Array | float, Array | float]


def both_positive(
    links: tuple[int, int],
    eta: Two,
    shared: Two,
    unique: Two,
    rho: Array | float = 0.0,
    nu: Array | float = 0.0,
) -> Array:
    """The probability that two readings are both positive. Arguments broadcast.

    Reading k is positive when eta[k] + shared[k] z + unique[k] z_k + e_k > 0, with standard normal
    z, z_0 and z_1, and residuals joined by a Gaussian copula of correlation ``rho``.
    """
    columns = np.broadcast_arrays(*eta, *shared, *unique, rho, nu)
    rows = np.stack([column.ravel() for column in columns], axis=1).astype(float)
    out = np.empty(len(rows))
    if links[0] == links[1] == PROBIT:
        _both_probits(rows, out)
    else:
        _both_positive(np.array(links, dtype=np.int64), rows, out)
    return out.reshape(columns[0].shape)


def phi_coefficient(both: Array, first: Array, second: Array) -> Array:
    """The Pearson correlation of two binary readings, from P(both), P(first) and P(second)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return (both - first * second) / np.sqrt(first * (1 - first) * second * (1 - second))


@cache
def _hermite_basis() -> tuple[Array, Array]:
    """A grid, and the weighted orthonormal Hermite polynomials of odd degree on it."""
    z = np.arange(-30, 30.01, 0.1)
    basis = [0.1 * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)]
    basis.append(z * basis[0])
    for n in range(1, 199):
        basis.append((z * basis[n] - np.sqrt(n) * basis[n - 1]) / np.sqrt(n + 1))
    return z, np.array(basis[1::2])


def residual_covariance(links: tuple[int, int], rho: Array, nu: Array) -> Array:
    """The covariance of two links' residuals under a Gaussian copula, by Mehler's formula.

    With the orthonormal Hermite polynomials h_n and a standard normal z::

        cov = sum_n a_n b_n rho^n,    a_n = E[F_0^-1(Phi(z)) h_n(z)],    b_n likewise for F_1

    Even n give 0, by symmetry. ``rho``, ``nu`` and the result are (draws,). It is NaN where a
    variance does not exist.
    """
    z, basis = _hermite_basis()

    def coefficients(link: int) -> Array:
        if link != STUDENT:
            return basis @ quantile_of_score(link, z, 0.0)
        inverse = 1 / np.maximum(nu, 2.0)
        if np.ptp(inverse) == 0:
            return basis @ quantile_of_score(link, z, 1 / inverse[0])
        # They are smooth in 1 / nu, and t quantiles are too slow to take for every draw.
        knots = np.polynomial.chebyshev.chebpts1(14) * np.ptp(inverse) / 2
        middle = (inverse.min() + inverse.max()) / 2
        table = quantile_of_score(link, z, 1 / (middle + knots[:, None])) @ basis.T
        scale = np.abs(knots).max()
        fitted = np.polynomial.chebyshev.chebfit(knots / scale, table, 13)
        return np.polynomial.chebyshev.chebval((inverse - middle) / scale, fitted).T

    powers = rho[:, None] ** np.arange(1, 2 * len(basis), 2)
    covariance = (coefficients(links[0]) * coefficients(links[1]) * powers).sum(axis=1)
    exists = np.isfinite(variance_of(links[0], nu) + variance_of(links[1], nu))
    return np.where(exists, covariance, np.nan)


def inverse_link(link: int, eta: Array) -> Array:
    """The probit or logit CDF."""
    return special.ndtr(eta) if link == PROBIT else special.expit(eta)


def compile_ahead() -> None:
    positive_rate(LOGIT, np.zeros((1, 1)), 1.0)
    for link in (PROBIT, LOGIT):
        both_positive((link, link), (0.0, 0.0), (1.0, 1.0), (1.0, 1.0))
