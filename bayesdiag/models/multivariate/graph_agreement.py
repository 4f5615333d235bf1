"""The overall coefficients of ``agreement``, with the formulas of ``moments``, in PyTensor.

Under a binary link the mean is sum_k w_k Phi(eta / s_k): one term for the probit, and a mixture for
the logit. So every moment is a sum of normal probabilities in one or two dimensions.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...core.space import row_key
from .agreement import Stratum, replicated
from .moments import logistic_as_normals

_LINKS = ("identity", "log", "logit", "probit")


def _probits(link: str, eta: Any, variance: Any) -> tuple[Any, Any, Any]:
    """Along a new last axis: eta / sd, sd = sqrt(s_k^2 + v), and the weights."""
    scales, weights = logistic_as_normals() if link == "logit" else (np.ones(1), np.ones(1))
    sd = pt.sqrt(scales**2 + variance[..., None])
    return eta[..., None] / sd, sd, weights


def _mean(link: str, eta: Any, variance: Any) -> Any:
    """The expected inverse link of a predictor that is N(eta, v)."""
    if link in ("identity", "log"):
        return eta if link == "identity" else pt.exp(eta + variance / 2)
    h, _, weights = _probits(link, eta, variance)
    return (weights * pt.erfc(-h / np.sqrt(2.0))).sum(axis=-1) / 2


def _slope(link: str, eta: Any, variance: Any) -> Any:
    """The derivative of ``_mean`` in eta."""
    if link in ("identity", "log"):
        return 1.0 if link == "identity" else _mean(link, eta, variance)
    h, sd, weights = _probits(link, eta, variance)
    return (weights * pt.exp(-(h**2) / 2) / sd).sum(axis=-1) / np.sqrt(2 * np.pi)


def _predictor(link: str, mean: Any, variance: Any) -> Any:
    """The inverse of ``_mean``. For the logit, Newton's method on the logit of the mean."""
    if link in ("identity", "log"):
        return mean if link == "identity" else pt.log(mean) - variance / 2
    mean = pt.clip(mean, 1e-14, 1 - 1e-14)
    if link == "probit":
        return pt.erfinv(2 * mean - 1) * pt.sqrt(2 + 2 * variance)
    goal = pt.log(mean / (1 - mean))
    # The mean is symmetric, and has more digits in its lower tail.
    lower = -abs(goal)
    eta = lower * pt.sqrt(1 + variance / 2.9)
    for _ in range(5):
        p = _mean(link, eta, variance)
        eta += (lower - pt.log(p / (1 - p))) * p * (1 - p) / _slope(link, eta, variance)
    return -pt.sign(goal) * eta


class _Typical:
    """A reading with an outcome's overall mean, at the mean of its random terms."""

    def __init__(self, stratum: Stratum, params: dict[str, Any], matrix: Any) -> None:
        part, rows, weights = stratum.part, stratum.rows, stratum.weights
        self.family, self.link, self.matrix = part.family, part.family.link, matrix
        self.phi = params["dispersion"][part.phi] if part.phi >= 0 else 1.0
        self.trials = 1 / (weights @ (1 / rows.trials))
        self.effects, self.w = part.effects, weights @ rows.random
        eta = pt.dot(rows.fixed, params["beta"][part.beta]) + rows.offset
        variances = (pt.dot(rows.random, matrix[part.effects, part.effects]) * rows.random).sum(1)
        self.mean, self.variance = (_mean(self.link, eta, variances) * weights).sum(), self.c(self)
        self.eta = _predictor(self.link, self.mean, self.variance)

    def c(self, other: "_Typical") -> Any:
        """The covariance of the two predictors."""
        return (self.matrix[self.effects, other.effects] * np.outer(self.w, other.w)).sum()

    def noise(self, signal: Any) -> Any:
        """E Var(y | b), from the variance of the mean."""
        if self.family.name == "normal":
            return self.phi**2
        powers = [self.mean, self.mean**2 + signal, _mean("log", 3 * self.eta, 9 * self.variance)]
        return self.family.variance(powers, self.phi, self.trials)


def _covariance(a: _Typical, b: _Typical) -> Any:
    """Of two readings' means. Two binary links take Plackett's (1954) integral::

    Phi_2(h, k; rho) - Phi(h) Phi(k)
        = Integral_0^asin(rho) exp(-(h^2 + k^2 - 2 h k sin t) / (2 cos^2 t)) dt / (2 pi)
    """
    a, b = sorted((a, b), key=lambda reading: _LINKS.index(reading.link))
    c = a.c(b)
    if a.link == "identity":
        return c * _slope(b.link, b.eta, b.variance)
    if b.link == "log":
        return a.mean * b.mean * pt.expm1(c)
    if a.link == "log":
        return a.mean * (_mean(b.link, b.eta + c, b.variance) - b.mean)
    (h, sd_a, w_a), (k, sd_b, w_b) = (_probits(x.link, x.eta, x.variance) for x in (a, b))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    h, end = h[:, None], pt.arcsin(c / (sd_a[:, None] * sd_b))
    t = end * (nodes[:, None, None] + 1) / 2
    density = pt.exp(-(h**2 + k**2 - 2 * h * k * pt.sin(t)) / (2 * pt.cos(t) ** 2))
    return (density * end * weights[:, None, None] * np.outer(w_a, w_b)).sum() / (4 * np.pi)


def overall(strata: list[Stratum], params: dict[str, Any], matrix: Any) -> dict[str, Any]:
    """The intra, inter, total and extended coefficients by their keys. ``matrix`` is D."""
    readings = [_Typical(stratum, params, matrix) for stratum in strata]
    names, known = [s.part.name for s in strata], [replicated(s.part) for s in strata]
    rows, single, means = {}, [], []
    for i, reading in enumerate(readings):
        noise = reading.noise(signal := _covariance(reading, reading))
        single.append(signal + noise)
        means.append(signal + noise / strata[i].replicates)
        if known[i]:
            rows[row_key("intra_cc", names[i])] = signal / single[i]
    pairs = list(combinations(range(len(strata)), 2))
    shared = {(a, b): _covariance(readings[a], readings[b]) for a, b in pairs}
    inter = {(a, b): pt.sqrt(means[a] * means[b]) for a, b in pairs if known[a] or known[b]}
    total = {(a, b): pt.sqrt(single[a] * single[b]) for a, b in pairs}
    for name, spreads in (("inter_cc", inter), ("total_cc", total)):
        for (a, b), spread in spreads.items():
            rows[row_key(name, f"{names[a]}, {names[b]}")] = shared[a, b] / spread
        if len(names) > 2 and len(spreads) == len(pairs):
            rows[f"extended_{name}"] = sum(shared.values()) / sum(spreads.values())
    return rows
