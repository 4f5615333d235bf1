"""The overall coefficients of ``agreement`` and ``concordance``, by ``moments``, in PyTensor.

Under a binary link the mean is sum_k w_k Phi(eta / s_k): one term for the probit, and a mixture for
the logit. So every moment is a sum of normal probabilities in one or two dimensions.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...core.space import row_key
from .agreement import Stratum, replicated
from .concordance import limits_of_agreement
from .moments import LINK_ORDER, logistic_as_normals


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
        self.visit_sd = 0.0
        if part.visit is not None:
            self.visit_sd = part.loading(params["sd_visit"], params.get("dispersion"))
        eta = pt.dot(rows.fixed, params["beta"][part.beta]) + rows.offset
        variances = (pt.dot(rows.random, matrix[part.effects, part.effects]) * rows.random).sum(1)
        self.mean = (_mean(self.link, eta, variances + self.visit_sd**2) * weights).sum()
        self.variance = self.predictor_covariance(self, True)
        self.eta = _predictor(self.link, self.mean, self.variance)

    def predictor_covariance(self, other: "_Typical", together: bool) -> Any:
        """The covariance of the two predictors, at one visit or at two."""
        shared = (self.matrix[self.effects, other.effects] * np.outer(self.w, other.w)).sum()
        return shared + self.visit_sd * other.visit_sd if together else shared

    def noise(self, signal: Any) -> Any:
        """E Var(y | effects), from the variance of the mean."""
        if self.family.name == "normal":
            return self.phi**2
        powers = [self.mean, self.mean**2 + signal, _mean("log", 3 * self.eta, 9 * self.variance)]
        return self.family.variance(powers, self.phi, self.trials)


def _covariance(a: _Typical, b: _Typical, together: bool) -> Any:
    """Of two readings' means. Two binary links take Plackett's (1954) integral::

    Phi_2(h, k; rho) - Phi(h) Phi(k)
        = Integral_0^asin(rho) exp(-(h^2 + k^2 - 2 h k sin t) / (2 cos^2 t)) dt / (2 pi)
    """
    a, b = sorted((a, b), key=lambda reading: LINK_ORDER.index(reading.link))
    c = a.predictor_covariance(b, together)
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

    def covariances(a: int, b: int) -> tuple[Any, Any, Any]:
        """At two visits, at one, and between a subject's means."""
        apart = _covariance(readings[a], readings[b], False)
        if strata[a].part.visit is None:
            return apart, apart, apart
        together = _covariance(readings[a], readings[b], True)
        return apart, together, apart + strata[a].overlap(strata[b]) * (together - apart)

    rows, single, means = {}, [], []
    for i, reading in enumerate(readings):
        signal, together, of_means = covariances(i, i)
        noise = reading.noise(together)
        single.append(together + noise)
        means.append(of_means + noise / strata[i].replicates)
        if known[i]:
            rows[row_key("intra_cc", names[i])] = signal / single[i]
    pairs, inter, total = list(combinations(range(len(strata)), 2)), {}, {}
    for a, b in pairs:
        _, together, of_means = covariances(a, b)
        total[a, b] = together, pt.sqrt(single[a] * single[b])
        if known[a] or known[b]:
            inter[a, b] = of_means, pt.sqrt(means[a] * means[b])
    for name, ratios in (("inter_cc", inter), ("total_cc", total)):
        for (a, b), (top, bottom) in ratios.items():
            rows[row_key(name, f"{names[a]}, {names[b]}")] = top / bottom
        if len(names) > 2 and len(ratios) == len(pairs):
            tops, bottoms = zip(*ratios.values(), strict=True)
            rows[f"extended_{name}"] = sum(tops) / sum(bottoms)
    return rows


def comparison(methods: list[Stratum], params: dict[str, Any], matrix: Any) -> dict[str, Any]:
    """The concordance, the bias and any limits of agreement, for each pair of methods."""
    readings, rows = {s.part.name: _Typical(s, params, matrix) for s in methods}, {}
    for (a, x), (b, y) in combinations(readings.items(), 2):
        signals, shared = (
            [_covariance(each, each, True) for each in (x, y)],
            _covariance(x, y, True),
        )
        variances, bias = sum(signals) + x.noise(signals[0]) + y.noise(signals[1]), x.mean - y.mean
        rows[f"ccc[{a}, {b}]"], rows[f"bias[{a} - {b}]"] = 2 * shared / (variances + bias**2), bias
        if x.link == "identity":
            lower, upper, _ = limits_of_agreement(bias, variances, shared)
            rows[f"loa_lower[{a} - {b}]"], rows[f"loa_upper[{a} - {b}]"] = lower, upper
    return rows
