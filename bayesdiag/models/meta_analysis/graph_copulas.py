"""The pair copulas' conditional quantiles in PyTensor, on the scale of normal scores.

With u = Phi(s) for the score before, and w = Phi(z) for the independent effect, the next score is
Phi^-1(v), where v solves dC(u, v) / du = w (Joe 2014, chapter 4)::

    Clayton  v = (1 + u^-theta (w^(-theta / (1 + theta)) - 1))^(-1 / theta)
    Frank    v = log(1 + w (1 - e^-theta) / (w e^-theta + (1 - w) e^(-theta u))) / theta

Rotations and negative dependence are reflections of the scores.
"""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...numerics.copula.copulas import CLAYTON, COPULAS, pairs_at
from ...numerics.types import Array

# The formulas divide by theta. This much dependence changes no printed digit.
_MIN_THETA = 1e-8
# Frank's theta is interpolated for taus within this distance of this centre.
_REACH, _CENTRE = 0.5, 0.47


def next_score(copula: str, tau: Any, s: Any, z: Any) -> Any:
    """For any copula but the normal."""
    family, positive, negative = COPULAS[copula]
    if positive and negative:
        sign = pt.switch(tau < 0, -1.0, 1.0)
        first = pt.switch(tau < 0, float(negative), float(positive))
    else:
        sign, first = (1.0, float(positive)) if positive else (-1.0, float(negative))
    quantile, second = _clayton if family == CLAYTON else _frank, sign * first
    return second * quantile(sign * tau, first * s, second * z)


def _clayton(tau: Any, s: Any, z: Any) -> Any:
    """With theta = 2 tau / (1 - tau)."""
    theta = 2 * tau / (1 - tau) + _MIN_THETA
    log_u, log_w = (pm.logcdf(pm.Normal.dist(), x) for x in (s, z))
    log_v = -pt.softplus(pt.log(pt.expm1(-theta / (1 + theta) * log_w)) - theta * log_u) / theta
    return _score(pt.exp(log_v), -pt.expm1(log_v))


def _frank(tau: Any, s: Any, z: Any) -> Any:
    """With the theta at which tau = 1 - 4 / theta + 4 / theta^2 int_0^theta t / (e^t - 1) dt."""
    series = _frank_series()
    polynomials = pt.cos(np.arange(len(series)) * pt.arccos((tau - _CENTRE) / _REACH))
    theta = tau / (1 - tau) * (series * polynomials).sum() + _MIN_THETA

    def v(s: Any, z: Any) -> Any:
        u, w, rest = (pt.erfc(x / np.sqrt(2.0)) / 2 for x in (-s, -z, z))
        ratio = -w * pt.expm1(-theta) / (w * pt.exp(-theta) + rest * pt.exp(-theta * u))
        return pt.log1p(ratio) / theta

    # The copula is its own reflection.
    return _score(v(s, z), v(-s, -z))


@cache
def _frank_series() -> Array:
    """Chebyshev coefficients of theta (1 - tau) / tau, which falls smoothly from 9 to 4."""

    def ratio(x: Array) -> Array:
        tau = _CENTRE + _REACH * x
        return pairs_at(np.tile(COPULAS["frank"], len(tau)), tau)[:, 1] * (1 - tau) / np.abs(tau)

    return np.polynomial.chebyshev.chebinterpolate(ratio, 40)


def _score(below: Any, above: Any) -> Any:
    """Phi^-1 of a probability and its complement, from the smaller, which has more digits."""
    lower = below < above
    tail = pt.maximum(pt.switch(lower, below, above), 1e-300)
    return pt.switch(lower, -np.sqrt(2.0), np.sqrt(2.0)) * pt.erfcinv(2 * tail)
