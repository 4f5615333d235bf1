"""The crude and GEE estimates: the same formula, fitted as if all readings were independent.

The crude standard error takes that independence at its word. GEE's is the sandwich, clustered
by subject (Liang and Zeger 1986). With F and f the link's CDF and density at a reading's
predictor x'beta, and g the gradient in beta of a rate that is averaged over rows of the design::

    I         = sum_readings x x' f^2 / (F (1 - F))
    influence = g' I^-1 x f (y - F) / (F (1 - F))
    crude se  = sqrt(g' I^-1 g)
    GEE se    = sqrt(sum_subjects (sum_readings influence)^2)
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ....data.readings import Readings
from ....numerics import links
from ....numerics.optimise import maximise
from ....numerics.quadrature.averages import inverse_link
from ....numerics.types import Array
from ...accuracy.measures import accuracy
from ..strata import Rows


def _density(link: int, eta: Array) -> Array:
    if link == links.PROBIT:
        return np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
    return special.expit(eta) * special.expit(-eta)


class Linearised(NamedTuple):
    """A rate by the fit under independence, with its crude standard error.

    ``if_negative`` and ``if_positive``, of shape (readings,), are the influence of each result on
    the rate of positive results.
    """

    estimate: float
    se: float
    if_negative: Array
    if_positive: Array

    def influence(self, y: Array) -> Array:
        return np.where(y == 1, self.if_positive, self.if_negative)


def crude_and_gee(
    readings: Readings, link: int, scale: Array, strata: dict[str | None, list[Rows]]
) -> pd.DataFrame:
    """Accuracy in each stratum by both methods. ``scale`` makes the design's columns comparable."""
    records = []
    for key, rate in linearised(readings, readings.y, link, scale, strata).items():
        clustered = np.linalg.norm(np.bincount(readings.subject.codes, rate.influence(readings.y)))
        # With no errors at all, both formulas give 0, which is no standard error.
        usable = 1.0 if 1e-9 < rate.estimate < 1 - 1e-9 else np.nan
        for method, se in (("crude", rate.se), ("gee", clustered)):
            records.append((key, method, rate.estimate, usable * se))
    return pd.DataFrame(records, columns=["measure", "method", "estimate", "se"])


def linearised(
    readings: Readings, y: Array, link: int, scale: Array, strata: dict[str | None, list[Rows]]
) -> dict[str, Linearised]:
    """``y`` may hold expected results in place of observed ones."""
    design = readings.design
    matrix = design.matrix @ scale
    trials, positives = np.bincount(design.row), np.bincount(design.row, y)
    log_cdf = special.log_ndtr if link == links.PROBIT else special.log_expit

    def hazards(eta: Array) -> tuple[Array, Array]:
        """f / F and f / (1 - F)."""
        if link == links.LOGIT:
            return special.expit(-eta), special.expit(eta)
        log_density = -0.5 * eta**2 - 0.5 * np.log(2 * np.pi)
        return np.exp(log_density - log_cdf(eta)), np.exp(log_density - log_cdf(-eta))

    def loglik(beta: Array) -> tuple[float, Array]:
        eta = matrix @ beta
        up, down = hazards(eta)
        value = positives @ log_cdf(eta) + (trials - positives) @ log_cdf(-eta)
        return value, (positives * up - (trials - positives) * down) @ matrix

    everywhere = np.full(len(scale), np.inf)
    beta = maximise(loglik, np.zeros(len(scale)), -everywhere, everywhere, tolerance=1e-13).x
    up, down = hazards(matrix @ beta)
    covariance = np.linalg.pinv(matrix.T @ ((trials * up * down)[:, None] * matrix), 1e-15)
    by_key = {}
    for label, classes in strata.items():
        rates, parts = [], []
        for rows in classes:
            eta = rows.matrix @ scale @ beta
            slope = (rows.weights * _density(link, eta)) @ rows.matrix @ scale
            leverage = matrix @ covariance @ slope
            rates.append(rows.weights @ inverse_link(link, eta))
            se = np.sqrt(slope @ covariance @ slope)
            parts.append((se, -(down * leverage)[design.row], (up * leverage)[design.row]))
        # Sensitivity comes first, and belongs to the last class.
        for row, each in zip(accuracy(rates, label), parts[::-1], strict=True):
            by_key[row.key] = Linearised(float(row.values), *each)
    return by_key
