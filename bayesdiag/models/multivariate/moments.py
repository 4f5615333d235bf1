"""Moments of readings over the random effects, for each draw of the parameters.

A reading's predictor is eta + z'b with b ~ N(0, D), plus any effect of its visit, whose sd is
lambda. So its variance is v = z'Dz + lambda^2. ``matrices`` holds D, with shape (draws, d, d); z
has shape (d,), and ``eta``, ``phi``, lambda and each moment (draws,).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ...numerics.links import CODES
from ...numerics.quadrature import averages
from ...numerics.types import Array
from .families import Family

# The formula for a covariance takes its two readings in this order of their links.
LINK_ORDER = ("identity", "log", "logit", "probit")


@dataclass(frozen=True)
class Reading:
    """A reading whose predictor is normal about ``eta``; ``z`` weights all the effects."""

    family: Family
    eta: Array
    z: Array
    phi: Array
    trials: float
    visit_sd: Array

    def mean(self, matrices: Array) -> Array:
        return mean_of(self.family.link, self.eta, predictor_covariance(self, self, matrices, True))


def mean_of(link: str, eta: Array, variance: Array) -> Array:
    """The expected inverse link of a predictor that is N(eta, v)::

        identity   eta                 probit   Phi(eta / sqrt(1 + v))
        log        exp(eta + v / 2)    logit    sum_k w_k Phi(eta / sqrt(s_k^2 + v))

    with the scales s and weights w of a normal mixture that approximates the logistic distribution.
    """
    if link == "identity":
        return eta
    if link == "log":
        with np.errstate(over="ignore"):
            return np.exp(eta + variance / 2)
    scales, weights = logistic_as_normals() if link == "logit" else ([1.0], [1.0])
    mean = np.zeros(np.shape(eta))
    for s, w in zip(scales, weights, strict=True):
        mean = mean + w * special.ndtr(eta / np.sqrt(s * s + variance))
    return mean


@cache
def logistic_as_normals() -> tuple[Array, Array]:
    """A logistic variable is a scale mixture of normals. These few are within 1e-7 of its CDF."""
    from scipy.optimize import nnls

    x, scales = -np.linspace(0, 22, 400), np.geomspace(0.7, 5.0, 12)
    emphasis = special.expit(x) ** -0.5
    normals = special.ndtr(x[:, None] / scales)
    weights = nnls(normals * emphasis[:, None], special.expit(x) * emphasis)[0]
    return scales[weights > 0], weights[weights > 0] / weights.sum()


def predictor_of(link: str, mean: Array, variance: Array) -> Array:
    """The centre at which a normal predictor gives this mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if link != "logit":
            if link == "probit":
                return special.ndtri(mean) * np.sqrt(1 + variance)
            return mean if link == "identity" else np.log(mean) - variance / 2
        goal = special.ndtri(np.clip(mean, 1e-14, 1 - 1e-14))
        eta = goal * np.sqrt(2.9 + variance)
        for _ in range(6):
            here, beyond = (special.ndtri(mean_of(link, eta + h, variance)) for h in (0, 1e-2))
            eta = eta + np.nan_to_num((goal - here) * 1e-2 / (beyond - here), posinf=0, neginf=0)
        return eta


def predictor_covariance(a: Reading, b: Reading, matrices: Array, together: bool) -> Array:
    """z_a'D z_b, plus lambda_a lambda_b for readings that are taken ``together``, at one visit."""
    shared = matrices @ b.z @ a.z
    return shared + a.visit_sd * b.visit_sd if together else shared


def covariance(a: Reading, b: Reading, matrices: Array, together: bool = False) -> Array:
    """The covariance of two readings' means, which is that of the readings if they are two.

    With c the predictors' covariance, and m(eta) as ``mean_of`` gives it, by the two links::

        identity, any    c m_b'(eta_b)                      by Stein's lemma
        log, log         m_a m_b (exp(c) - 1)
        log, binary      m_a (m_b(eta_b + c) - m_b(eta_b))  as weighting by mu_a shifts eta_b
        binary, binary   E(mu_a mu_b) - m_a m_b             by quadrature
    """
    a, b = sorted((a, b), key=lambda reading: LINK_ORDER.index(reading.family.link))
    first, second = a.family.link, b.family.link
    var_a, var_b = (predictor_covariance(x, x, matrices, True) for x in (a, b))
    shared = predictor_covariance(a, b, matrices, together)
    mean_a, mean_b = mean_of(first, a.eta, var_a), mean_of(second, b.eta, var_b)
    with np.errstate(over="ignore", invalid="ignore"):
        if first == "identity":
            if b.family.bounded:
                rise = mean_of(second, b.eta + 1e-4, var_b) - mean_of(second, b.eta - 1e-4, var_b)
                return shared * rise / 2e-4
            return shared * (mean_b if second == "log" else 1.0)
        if second == "log":
            return mean_a * mean_b * np.expm1(shared)
        if first == "log":
            return mean_a * (mean_of(second, b.eta + shared, var_b) - mean_b)
    sd = np.sqrt(np.maximum(var_a, 1e-300))
    rest = np.sqrt(np.maximum(var_b - (shared / sd) ** 2, 0.0))
    links = (CODES[first], CODES[second])
    both = averages.both_positive(links, (a.eta, b.eta), (sd, shared / sd), (0.0, rest))
    return both - mean_a * mean_b


def noise(reading: Reading, matrices: Array) -> Array:
    """E Var(y | effects), the expected variance of a reading about its own mean."""
    variance, link = predictor_covariance(reading, reading, matrices, True), reading.family.link
    first = mean_of(link, reading.eta, variance)
    with np.errstate(over="ignore", invalid="ignore"):
        second = first**2 + covariance(reading, reading, matrices, True)
        # Only the inverse Gaussian needs the third power, and its link is the log.
        third = mean_of("log", 3 * reading.eta, 9 * variance)
        return reading.family.variance([first, second, third], reading.phi, reading.trials)
