"""The summary ROC curve of one test, its area, and Rutter and Gatsonis's parameters.

The curve pairs each quantile of sensitivity with the opposite quantile of specificity. With normal
margins that is the HSROC line, whatever the copula.
"""

import numpy as np
from scipy import special

from ...core.space import Quantity
from ...numerics.copula.margins import BETA, scores
from ...numerics.types import Array
from .vine import Vine

# A rate that is uniform on (0, 1) has a logistic logit.
LOGITS = np.linspace(-12, 12, 41)
_WEIGHTS = 1 / np.cosh(LOGITS / 2) ** 2


def line(vine: Vine, location: Array, spread: Array, logits: Array) -> tuple[Array, Array]:
    """For each row, which rate varies more, and the other's logits where that one has ``logits``.

    With F and G the margins of the wider logit x and of the other y, the curve is
    y = G^-1(1 - F(x)). Taken this way round, it is never steep. ``location`` and ``spread`` have
    shape (rows, 2), and the results (rows,) and (rows, len(logits)).
    """
    width, location = spread, vine.within_reach(location)
    if vine.kind == BETA:
        width = spread / (special.expit(location) * special.expit(-location))
    rows, wider = np.arange(len(width)), np.argmax(width, axis=1)
    given = np.tile(logits, (len(rows), 1))
    z = scores(vine.kind, location[rows, wider], spread[rows, wider], given)
    other = vine.quantiles(location[rows, 1 - wider], spread[rows, 1 - wider], -z)
    # Without any variation there is a point, and no curve.
    return wider, np.where(width.any(axis=1, keepdims=True), other, np.nan)


def area(vine: Vine, location: Array, spread: Array) -> Array:
    """The area under ``line``, for each row: the mean of one rate when the other is uniform::

    AUC = Integral expit(y(x)) expit(x) expit(-x) dx
    """
    return special.expit(line(vine, location, spread, LOGITS)[1]) @ _WEIGHTS / _WEIGHTS.sum()


def area_under_line(intercept: Array, slope: Array) -> Array:
    """The same for the curves logit Se = intercept - slope logit Sp, each of shape (draws,)."""
    # Mirrored in the antidiagonal, a steep curve is a gentle one with the same area.
    steep = np.maximum(slope, 1.0)
    logits = (intercept / steep)[:, None] - (slope / steep**2)[:, None] * LOGITS
    return special.expit(logits) @ _WEIGHTS / _WEIGHTS.sum()


def parameters(
    locations: dict[str | None, Array], sd: Array, rho: Array, of: str | None = None
) -> list[Quantity]:
    """The bivariate normal model in the HSROC's terms (Harbord et al. 2007).

    With means mu, standard deviations sd (each of shape (draws, 2)) and correlation rho of logit
    sensitivity (0) and logit specificity (1), and ratio = sqrt(sd_1 / sd_0)::

        lambda = mu_0 ratio + mu_1 / ratio          var_accuracy  = 2 sd_0 sd_1 (1 + rho)
        theta  = (mu_0 ratio - mu_1 / ratio) / 2    var_threshold = sd_0 sd_1 (1 - rho) / 2
        beta   = log(sd_1 / sd_0)

    ``of`` labels the last three, which all the locations share.
    """
    product = sd.prod(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(product > 0, np.sqrt(sd[:, 1] / sd[:, 0]), np.nan)
    rows = []
    for label, mu in locations.items():
        first, second = mu[:, 0] * ratio, mu[:, 1] / ratio
        rows.append(Quantity("hsroc_lambda", label, first + second))
        rows.append(Quantity("hsroc_theta", label, (first - second) / 2))
    return [
        *rows,
        Quantity("hsroc_beta", of, 2 * np.log(ratio)),
        Quantity("hsroc_var_accuracy", of, 2 * product * (1 + rho), 0.0, closed=True),
        Quantity("hsroc_var_threshold", of, product * (1 - rho) / 2, 0.0, closed=True),
    ]
