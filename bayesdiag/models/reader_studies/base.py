"""What the two models of binary readings share."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.parameters import Parameter, coefficients
from ...core.space import Params
from ...core.statistics import Statistics, Tabulation
from ...data.grouping import distinct
from ...data.readings import Readings
from ...numerics import links
from ...numerics.optimise import maximise
from ...numerics.types import Array
from ..accuracy.base import AccuracyModel
from ..accuracy.measures import checked_prevalence
from . import predictive
from .tabulation import Tabulator, compared_factors

# Sampling a subject's effects takes several times the steps, and mixes worse, so integrating
# them out wins until one gradient costs this many times more.
INTEGRATION_ADVANTAGE = 8


def mean_by(weights: Array, group: Array, owner: Array) -> Array:
    """In each group, the readings' total weight over its number of subjects, readers or sites."""
    return np.bincount(group, weights) / np.bincount(group[distinct(group, owner)[1]])


class ReadingsModel(AccuracyModel):
    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        self.readings, self.options = readings, options
        self.data = readings.table[readings.used]
        self.notes, self.warnings = list(readings.notes), list(readings.warnings)
        self.observed, self.n_units = readings.y, len(readings.subject)
        self.prevalences = checked_prevalence(options["prevalence"], options["truth"])
        self.tested = "sites" if options["site"] else "people"
        sizes = np.abs(readings.design.matrix).sum(axis=1)
        if pinned := int((sizes[readings.design.row] == 0).sum()):
            self.warnings.append(
                f"The formula has no term for {pinned:,} readings, which holds their rate of "
                "positive results at one half. Keep the intercept, or write 0 + C(truth)."
            )

    def beta(self, residual_sd: float, conditional: bool) -> Parameter:
        """The coefficients. Those conditional on random effects are larger, so get more room.

        They start at the weighted least-squares fit to the empirical probits of the design's rows.
        """
        design = self.readings.design
        trials = np.bincount(design.row)
        share = (np.bincount(design.row, self.observed) + 0.5) / (trials + 1)
        weights = np.sqrt(trials)
        probits = residual_sd * special.ndtri(share) * weights
        start = np.linalg.lstsq(design.matrix * weights[:, None], probits, rcond=None)[0]
        prior_sd = (2.5 if conditional else 1.5) * residual_sd
        return coefficients("beta", design.terms, design.matrix, prior_sd, start)

    @abstractmethod
    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        """For each kind of reading, the latent variance that each source gives it."""

    def sample_prevalence(self) -> float | None:
        if self.readings.truth_name is None:
            return None
        # A site counts once, however many of its readings are blank.
        return float(self.readings.truth[distinct(self.readings.organ)[1]].mean())

    def statistics(self) -> Statistics:
        return predictive.statistics(self.readings)

    def tabulation(self) -> Tabulation:
        return Tabulator(self.readings, self.prevalences, self._remedies()).tabulation()

    def _remedies(self) -> dict[str, str]:
        """What may mend a model that is at odds with the table: overall, and by factor."""
        readings, remedies = self.readings, {"": "Look for a term that the formula lacks."}
        # The options hold what "auto" came to, and not what was asked.
        asked = (self.options | dict(self.asked)).get("interactions", "auto")
        if asked != "auto" and readings.truth_name is not None:
            remedies[""] = "To allow for all that the design shows, use interactions='auto'."
        for name in compared_factors(readings):
            if name not in readings.design.levels:
                remedies[name] = (
                    f"To give each {name} its own accuracy, multiply the formula's terms by {name}."
                )
        reader = readings.roles["reader"]
        if self.space.effects is None and reader not in (None, *readings.design.levels):
            remedies[reader] = (
                f"To give each reader their own accuracy, multiply the formula's terms by {reader}."
            )
        return remedies

    def pooled_information(self, link: Array, nu: float = 1.0) -> Array:
        """Each reading's information about its predictor, at the rates of a fit with no effects.

        With p the rate by logistic regression, and F and f the CDF and density of the reading's
        ``link``, this is f(F^-1(p))^2 / (p (1 - p)). Shape (readings,).
        """
        design, scale = self.readings.design, self.space["beta"].scale
        x, trials = design.matrix @ scale, np.bincount(design.row)
        hits, infinite = np.bincount(design.row, self.observed), np.full(len(scale), np.inf)

        # A slight ridge keeps the fit finite under separation.
        def objective(w: Array) -> tuple[float, Array]:
            value = hits @ (x @ w) - trials @ np.logaddexp(0, x @ w) - 0.005 * w @ w
            return value, (hits - trials * special.expit(x @ w)) @ x - 0.01 * w

        rate = special.expit(x @ maximise(objective, np.zeros(len(scale)), -infinite, infinite).x)
        rate = np.clip(rate, 1e-12, 1 - 1e-12)
        density = np.zeros(len(design.row))
        for code in np.unique(link):
            eta = links.quantile_of_score(code, special.ndtri(rate), nu)
            hazards = np.array([links.log_cdf(code, each, nu)[1] for each in eta])
            density = np.where(link == code, (rate * hazards)[design.row], density)
        return density**2 / (rate * (1 - rate))[design.row]

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.readings.with_results(results)
