"""The model's formulas. ``xp`` is NumPy or PyTensor.

With c the threshold and c0 the centre, x is log(c / c0) or c - c0. Then h(c) = x, or under Box-Cox
(exp(power x) - 1) / power; it changes sign if low values are positive. For study i::

    logit Se = (mu_1 + u_i1 - h / s_1) exp(-v_i1)       s = exp(log_scale)
    logit Sp = (mu_0 + u_i0 + h / s_0) exp(-v_i0)       (v_i1, v_i0, u_i1, u_i0) ~ N(0, Sigma)

So the study's marker is logistic on the scale of h, with the scale s exp(v) and a normal location.
The effects v come first, since quadrature must take u given v.
"""

from typing import Any

import numpy as np

# A stricter threshold lowers sensitivity, and raises specificity.
SIGNS = np.array([1.0, -1.0])


def transformed(params: Any, x: Any, xp: Any) -> Any:
    if "power" not in params:
        return x
    t = params["power"][..., None] * x
    near = abs(t) < 1e-4
    safe = xp.where(near, 1.0, t)
    return x * xp.where(near, 1 + t / 2 + t * t / 6, xp.expm1(safe) / safe)


def _parts(params: Any, b: Any, data: Any, xp: Any) -> tuple[Any, Any]:
    """The logits of a positive result in each group, and how fast they fall with h."""
    h = data["sign"] * transformed(params, data["x"], xp)
    shrink = xp.exp(-b[..., :2]) if "sigma_scale" in params else 1.0
    slope = xp.exp(-params["log_scale"]) * shrink
    return SIGNS * (params["mu"] + b[..., -2:]) * shrink - h * slope, slope


def rate_logits(params: Any, b: Any, data: Any, xp: Any) -> Any:
    return SIGNS * _parts(params, b, data, xp)[0]


def chain_logits(params: Any, b: Any, data: Any, xp: Any) -> Any:
    """Of being positive at this threshold, for those who were at the one before.

    These binomials multiply to the multinomial. With a the logit of a positive result here, and
    a + gap that at the threshold before, the odds are (exp(a) + exp(-gap)) / (1 - exp(-gap)). In
    logs, that holds however small the probabilities or the gap.
    """
    a, slope = _parts(params, b, data, xp)
    step = transformed(params, data["x"], xp) - transformed(params, data["x_before"], xp)
    gap = data["sign"] * step * slope
    return xp.where(data["first"], a, a + xp.softplus(-a - gap) - xp.log1mexp(-gap))
