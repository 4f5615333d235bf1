"""The parameters and measures of ``meta_thresholds``. Its formulas are in ``logits.py``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.parameters import Parameter
from ....core.space import Params, Quantity, row_key
from ....data.study_counts import GROUPS
from ....errors import DataError, check_choice, check_probability, listed
from ....fit_warnings import FitWarning, Kind
from ....inference.mle.objective import Objective
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.base import RATES
from ..base import as_counts
from ..hsroc import area_under_line
from ..normal_effects.graph import Data, Logits
from ..normal_effects.model import (
    NormalEffectsModel,
    binomial_contrasts,
    checked_numbers,
    empirical_logits,
)
from ..normal_effects.space import EffectsSpace, means, spreads
from ..parameters import LOCATION_SD
from .likelihood import ThresholdsLikelihood
from .logits import SIGNS, chain_logits, rate_logits
from .table import Thresholds

OPTIMAL = "optimal threshold"


class ThresholdsModel(NormalEffectsModel):
    outcome = "the numbers of subjects between thresholds"
    caveat = " A study has a row, and a point, for each of its thresholds."

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        check_choice("structure", options["structure"], ["full", "independent", "location"])
        check_choice("transform", options["transform"], ["log", "boxcox", "identity"])
        check_choice("direction", options["direction"], ["high", "low"])
        check_probability("weight", options["weight"])
        self.table = table = Thresholds(data, options)
        super().__init__(table.studies, options, linked=True)
        self.title = (
            f"Meta-analysis of many thresholds: {options['structure']} structure, "
            f"{options['transform']} transform"
        )
        self.observed, self.logits = table.counts.ravel(), rate_logits
        self.data = table.studies.table[list(dict.fromkeys([*self.data, table.name]))]
        self.range = float(table.values.min()), float(table.values.max())
        self._settle_points()
        self.row_data = self.data_at(table.values)
        # A chain's first row has none before it, and any laxer threshold will stand in.
        x, sign, first = self.row_data["x"], self.row_data["sign"], table.previous < 0
        before = np.where(first, x - sign * x.std(), x[table.previous, 0])
        self.row_data |= {"x_before": before, "first": first.astype(np.int64)}
        self.point_data = {f"threshold={c:.10g}": self.data_at([c]) for c in options["at"]}
        self.leads = list(self.point_data)
        self.headlines = (
            *(row_key(r, at) for at in self.leads for r in RATES),
            "optimal_threshold",
        )
        self.space = self._space()
        self.outer = self.space.dimension - 2
        self._describe()

    def _settle_points(self) -> None:
        """Each study has one vote on the centre, and one at each of its thresholds on ``at``."""
        options, values = self.options, self.table.values
        votes = 1 / np.bincount(self.cluster)[self.cluster]
        # Sorted, so that neither a tie nor the rounding of a sum is settled by the order of rows.
        order = np.lexsort((votes, values))
        values, votes = values[order], votes[order]
        median = np.quantile(values, 0.5, weights=votes, method="inverted_cdf")
        nearest = np.argsort(np.abs(values - median), kind="stable")
        usual = values[nearest[np.argmax((values[nearest, None] == values).sum(axis=1))]]
        lowest = -np.inf if options["transform"] == "identity" else 0.0
        options["at"] = checked_numbers("at", options["at"], lowest) or [float(usual)]
        centres = checked_numbers("centre", options["centre"], lowest) or [float(median)]
        if len(centres) > 1:
            raise DataError(f"centre must be one threshold, not {options['centre']!r}.")
        options["centre"] = centres[0]

    def data_at(self, thresholds: Any) -> Data:
        """Thresholds of any shape, as the formulas take them."""
        c, centre = np.asarray(thresholds, float)[..., None], self.options["centre"]
        x = c - centre if self.options["transform"] == "identity" else np.log(c / centre)
        return {"x": x, "sign": np.full(x.shape, self.table.sign)}

    def _space(self) -> EffectsSpace:
        """The prior of the scales follows the thresholds' spread, and so their units."""
        h, sizes = (self.row_data["sign"] * self.row_data["x"])[:, 0], self.counts.sum(axis=2)
        log_sd, logits = float(np.log(h.std())), empirical_logits(self.counts[..., 0], sizes)
        slope, mu = np.array([np.polyfit(h, logits[:, g], 1, w=sizes[:, g] > 0) for g in (0, 1)]).T
        start = -np.log(np.maximum(-SIGNS * slope, 0.3 / h.std()))
        scale = means("log_scale", GROUPS, start, 1.5, log_sd)
        steps = (
            "the counts jump from all positive to none",
            "the rate hardly moves with the threshold",
        )
        scale = replace(scale, search_bounds=(log_sd - 7, log_sd + 7), bound_reasons=steps)
        others = [means("mu", RATES, mu, LOCATION_SD), scale]
        if self.options["transform"] == "boxcox":
            prior = Prior("Normal", {"mu": 0.0, "sigma": 1.0})
            others.append(Parameter("power", prior=prior, role="shape", search_bounds=(-6.0, 6.0)))
        sds, structure = [spreads("sigma", RATES, 2.0, 0.7)], self.options["structure"]
        if structure != "location":
            sds.insert(0, spreads("sigma_scale", GROUPS, 0.5, 0.2))
        simpler = {"full": "structure='location'", "location": "meta, at one threshold,"}
        return EffectsSpace(others, sds, simpler.get(structure))

    def _describe(self) -> None:
        table, options, (low, high) = self.table, self.options, self.range
        side = "above" if options["direction"] == "high" else "below"
        self.notes = [note for note in self.notes if note != self.studies.recurring_note]
        self.notes += [
            *table.notes,
            f"Thresholds in column {table.name!r} run from {low:g} to {high:g}, and results at or "
            f"{side} one are positive. mu is for {options['centre']:g}. The optimal threshold "
            f"gives sensitivity a weight of {options['weight']:g}.",
        ]
        if (table.values == table.values.round()).all() and high - low <= 30:
            self.notes.append(
                "If the marker is a whole number, check that all studies mean that: > 9 is ≥ 10."
            )
        self.warnings += table.warnings
        if far := [f"{c:g}" for c in options["at"] if not low <= c <= high]:
            self.warnings.append(
                f"The studies have thresholds from {low:g} to {high:g}, so results at "
                f"{listed(far, quote=False)} rest on the model alone. Choose at= within that."
            )
        if (several := int((np.bincount(self.cluster) > 1).sum())) < 4:
            self.warnings.append(
                f"{several or 'None'} of the studies {'has' if several < 2 else 'have'} several "
                "thresholds, so the effect of the threshold rests mainly on differences between "
                "studies, which may have other causes. Do not choose a threshold by this fit alone."
            )

    def row_names(self) -> list[str]:
        return self.studies.labels

    def summary_points(self, label: str) -> dict[str, str]:
        return {lead: f"At {lead.partition('=')[2]}" for lead in self.leads}

    def binomials(self) -> tuple[Logits, Array, Array, tuple[str, ...]]:
        positives, previous = self.counts[:, [0, 1], [0, 1]], self.table.previous
        trials = np.where(previous < 0, self.counts.sum(axis=2), positives[previous, [0, 1]])
        return chain_logits, positives, trials, ("TP", "FP")

    @cached_property
    def kernel_likelihood(self) -> ThresholdsLikelihood:
        x = self.row_data["x"][:, 0]
        return ThresholdsLikelihood(self.table, self.space, x, *self.binomials()[1:3])

    def separation_contrasts(self) -> Array:
        return binomial_contrasts(np.eye(2), self.counts[..., 0], self.counts.sum(axis=2))

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """Those who are positive at a threshold are drawn from those who were at the one before."""
        log_p = special.log_expit(SIGNS * self.simulated_logits(params, rng))
        sizes = self.counts.sum(axis=2)
        positives = sizes.copy()
        for row in self.table.order:
            for g, before in enumerate(self.table.previous[row]):
                if before < 0:
                    n, log_chance = sizes[row, g], log_p[row, g]
                else:
                    n, log_chance = positives[before, g], log_p[row, g] - log_p[before, g]
                positives[row, g] = rng.binomial(n, np.exp(log_chance))
        correct = np.where([True, False], positives, sizes - positives)
        return as_counts(correct, sizes)

    def summary_line(self, params: Params, label: str) -> tuple[Array, Array]:
        """Eliminating the threshold, logit Se = mu_1 - (s_0 / s_1) (logit Sp - mu_0)."""
        slope = np.exp(params["log_scale"] @ -SIGNS)
        return params["mu"][:, 0] + slope * params["mu"][:, 1], slope

    def grid(self, size: int) -> Array:
        """Thresholds across those of the studies, evenly spaced in x."""
        space = np.linspace if self.options["transform"] == "identity" else np.geomspace
        return space(*self.range, size)

    def optimum(self, params: Params) -> tuple[Array, Array]:
        """For each draw, the best of the thresholds within the studies' range, and its rates.

        The criterion may have two peaks, so a grid finds the higher, and finer grids close in. A
        parabola ends the search, so that the result is smooth enough to differentiate.
        """
        weights = np.array([self.options["weight"], 1 - self.options["weight"]])
        rows = np.arange(len(params["mu"]))
        finer = np.tile(self.grid(49), (len(rows), 1))
        for _ in range(5):
            c = finer
            errors = special.expit(-self.logits_at(params, self.data_at(c))) @ weights
            best = np.argmin(errors, axis=1)
            near = np.clip([best - 1, best, best + 1], 0, c.shape[1] - 1)
            finer = np.linspace(c[rows, near[0]], c[rows, near[2]], 9, axis=1)
        left, middle, right = errors[rows, near]
        offset = (left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-300)
        inside = (best > 0) & (best < c.shape[1] - 1)
        chosen = c[rows, best] + np.where(inside, offset, 0.0) * (c[:, 1] - c[:, 0])
        return chosen, special.expit(self.logits_at(params, self.data_at(chosen[:, None]))[:, 0])

    def each_measure(self, params: Params) -> Iterator[Quantity]:
        for label in self.leads:
            yield from self.accuracy_rows(params, label)
        yield Quantity("auc", None, area_under_line(*self.summary_line(params, "")), 0.0, 1.0)
        threshold, rates = self.optimum(params)
        yield Quantity("optimal_threshold", None, threshold, *self.range, closed=True)
        for rate, values in zip(RATES, rates.T, strict=True):
            yield Quantity(rate, OPTIMAL, values, 0.0, 1.0)

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        warnings: list[str] = []
        if (best := estimates["optimal_threshold"]) in self.range:
            text = (
                f"The optimal threshold is {best:g}, at the end of those that the studies report, "
                "and a better one may lie beyond it. Report it as the best of those studied."
            )
            warnings.append(FitWarning(text, Kind.BOUNDARY))
        if estimates["auc"] < 0.5:
            warnings.append(
                "The area under the curve is below a half, so the test does worse than chance. "
                "Check the names of the counts, and direction=."
            )
        return warnings + self._transform_warnings()

    def _transform_warnings(self) -> list[str]:
        """A likelihood-ratio test of the transform: the log has the power 0, and the identity 1."""
        transform, lowest = self.options["transform"], min(self.range[0], self.options["centre"])
        if transform == "boxcox" or lowest <= 0:
            return []
        options = self.options | {"transform": "boxcox", "at": None, "form": None}
        objective = Objective.at_level(ThresholdsModel(self.data, options), 0)
        i = objective.keys.index("power")
        held = objective.maximise(tolerance=0.01, held={i: float(transform == "identity")})
        free = objective.maximise(held.w, tolerance=0.01)
        if not (p_value := special.chdtrc(1, max(2 * (free.value - held.value), 0))) < 0.01:
            return []
        return [
            f"transform={transform!r} does not suit these counts: a Box-Cox power of "
            f"{free.w[i]:.2f} fits better (p = {p_value:.1g}). The rates and the optimal threshold "
            "may be biased, most of all at extreme thresholds. Use transform='boxcox'."
        ]
