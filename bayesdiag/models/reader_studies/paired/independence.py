"""The crude and GEE estimates: the same formula, fitted as if all readings were independent.

The crude standard error takes that independence at its word. GEE's is the sandwich, clustered
by subject (Liang and Zeger 1986).
"""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Linearised:
    """A rate by the fit under independence, and how each reading would move it."""

    estimate: float
    # As if the readings were independent.
    se: float
    if_negative: Array
    if_positive: Array

    def influence(self, y: Array) -> Array:
        return np.where(y == 1, self.if_positive, self.if_negative)


def crude_and_gee(
    readings: Readings, link: int, unit: Array, strata: dict[str | None, list[Rows]]
) -> pd.DataFrame:
    """Accuracy in each stratum by both methods. ``unit`` makes the design's columns comparable."""
    records = []
    for key, found in linearised(readings, readings.y, link, unit, strata).items():
        clustered = np.linalg.norm(np.bincount(readings.subject.codes, found.influence(readings.y)))
        # With no errors at all, both formulas give 0, which is no standard error.
        usable = 1.0 if 1e-9 < found.estimate < 1 - 1e-9 else np.nan
        for method, se in (("crude", found.se), ("gee", clustered)):
            records.append((key, method, found.estimate, usable * se))
    return pd.DataFrame(records, columns=["measure", "method", "estimate", "se"])


def linearised(
    readings: Readings, y: Array, link: int, unit: Array, strata: dict[str | None, list[Rows]]
) -> dict[str, Linearised]:
    """``y`` may hold expected results in place of observed ones."""
    design = readings.design
    matrix, trials, positives = (
        design.matrix @ unit,
        np.bincount(design.row),
        np.bincount(design.row, y),
    )
    log_cdf = special.log_ndtr if link == links.PROBIT else special.log_expit

    def hazards(eta: Array) -> tuple[Array, Array]:
        if link == links.LOGIT:
            return special.expit(-eta), special.expit(eta)
        log_density = -0.5 * eta**2 - 0.5 * np.log(2 * np.pi)
        return np.exp(log_density - log_cdf(eta)), np.exp(log_density - log_cdf(-eta))

    def loglik(beta: Array) -> tuple[float, Array]:
        eta = matrix @ beta
        up, down = hazards(eta)
        value = positives @ log_cdf(eta) + (trials - positives) @ log_cdf(-eta)
        return value, (positives * up - (trials - positives) * down) @ matrix

    everywhere = np.full(len(unit), np.inf)
    beta = maximise(loglik, np.zeros(len(unit)), -everywhere, everywhere, tolerance=1e-13).x
    up, down = hazards(matrix @ beta)
    covariance = np.linalg.pinv(matrix.T @ ((trials * up * down)[:, None] * matrix), 1e-15)
    found = {}
    for label, classes in strata.items():
        rates, parts = [], []
        for rows in classes:
            eta = rows.matrix @ unit @ beta
            slope = (rows.weights * _density(link, eta)) @ rows.matrix @ unit
            pull = matrix @ covariance @ slope
            rates.append(rows.weights @ inverse_link(link, eta))
            parts.append(
                (
                    np.sqrt(slope @ covariance @ slope),
                    -(down * pull)[design.row],
                    (up * pull)[design.row],
                )
            )
        # Sensitivity comes first, and belongs to the last class.
        for row, each in zip(accuracy(rates, label), parts[::-1], strict=True):
            found[row.key] = Linearised(float(row.values), *each)
    return found
