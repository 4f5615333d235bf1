"""The links in PyTensor, for models' graphs.

Each link's CDF F is symmetric, so all is computed from the lower tail, which keeps its precision.
PyMC's normal log-CDF is not used, as it needs erfcx, which JAX lacks before 0.11.
"""

from typing import Any

import numpy as np

from .links import LOGIT, PROBIT

# Beyond this the normal tail is near to underflow, and three terms of its series are within 3e-10.
_FAR = 30.0
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# The trapezoidal rule for a standard normal. Unlike Gauss-Hermite's, it suits a steep link too.
_NODES = np.linspace(-7.0, 7.0, 141)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


def log_odds(link: int, x: Any, nu: Any = None) -> Any:
    """log(F(x) / F(-x)). Only the t link reads ``nu``."""
    import pytensor.tensor as pt

    if link == LOGIT:
        return x
    sign = pt.switch(x < 0, -1.0, 1.0)
    tail = _log_tail(link, sign * x, nu)
    return sign * (pt.log1p(-pt.exp(tail)) - tail)


def normal_score(link: int, x: Any, nu: Any = None) -> Any:
    """Phi^-1(F(x)), by two Newton steps from Abramowitz and Stegun's 26.2.23."""
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    if link == PROBIT:
        return x
    sign = pt.switch(x < 0, -1.0, 1.0)
    target = _log_tail(link, sign * x, nu)
    t = pt.sqrt(-2 * target)
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    score = t - above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    for _ in range(2):
        # At the root, the last step alone has the whole derivative.
        score = disconnected_grad(score)
        tail = _log_tail(PROBIT, score, None)
        score = score + (tail - target) * pt.exp(tail + score**2 / 2 + _LOG_ROOT_2PI)
    return sign * score


def _log_tail(link: int, a: Any, nu: Any) -> Any:
    """log F(-a), for an a that is not far below 0. With I the incomplete beta function::

    probit  F(-a) = erfc(a / sqrt 2) / 2 ~= phi(a) / a (1 - 1/a^2 + 3/a^4 - 15/a^6)
    t       F(-a) = I_s(nu / 2, nu / 2),    s = nu / (2 r (r + a)),    r^2 = nu + a^2
    """
    import pytensor.tensor as pt

    if link == LOGIT:
        return -pt.softplus(a)
    if link == PROBIT:
        near, far = pt.switch(a < _FAR, a, _FAR), pt.switch(a < _FAR, _FAR, a)
        r = 1 / far**2
        series = pt.log((1 - r * (1 - 3 * r * (1 - 5 * r))) / far) - far**2 / 2 - _LOG_ROOT_2PI
        return pt.switch(a < _FAR, pt.log(pt.erfc(near / np.sqrt(2.0)) / 2), series)
    r = pt.sqrt(nu + a**2)
    return pt.log(pt.maximum(pt.betainc(nu / 2, nu / 2, nu / (2 * r * (r + a))), 1e-300))


def positive_rate(link: int, eta: Any, variance: Any, nu: Any = None) -> Any:
    """E F(eta + sd z) for a vector eta. The probit's is Phi(eta / sqrt(1 + sd^2))."""
    import pytensor.tensor as pt

    if link == PROBIT:
        return pt.erfc(-eta / pt.sqrt(2 * (1 + variance))) / 2
    return pt.sigmoid(log_odds(link, eta[:, None] + pt.sqrt(variance) * _NODES, nu)) @ _WEIGHTS
