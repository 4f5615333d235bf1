"""Rutter and Gatsonis's model. For a row with covariates x, in study i::

logit Se = (alpha / 2 + theta) exp(-beta / 2)      alpha = x'accuracy + a_i
logit Sp = (alpha / 2 - theta) exp(beta / 2)       theta = x'threshold + t_i,  beta = x'shape
"""

from typing import Any

PARTS = ("accuracy", "threshold", "shape")


def predictor(name: str, params: Any, data: Any) -> Any:
    return (params[name] * data[name]).sum(axis=-1) if name in params else 0.0


def rate_logits(varying: tuple[str, ...], params: Any, b: Any, data: Any, xp: Any) -> Any:
    alpha, theta, beta = (predictor(name, params, data) for name in PARTS)
    if "accuracy" in varying:
        alpha = alpha + b[..., 0]
    if "threshold" in varying:
        theta = theta + b[..., -1]
    stretch = xp.exp(beta / 2) if "shape" in params else 1.0
    return xp.stack([(alpha / 2 + theta) / stretch, (alpha / 2 - theta) * stretch], axis=-1)
