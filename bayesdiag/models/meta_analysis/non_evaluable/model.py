"""The parameters and measures of ``meta_non_evaluable``. Its formulas are in ``logits.py``."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.space import Params, Quantity, row_key
from ....core.statistics import Statistics, spread
from ....data import columns
from ....data.study_counts import GROUPS
from ....errors import check_choice
from ....numerics.types import Array
from ...accuracy.base import RATES
from ..base import as_counts
from ..normal_effects.graph import Logits
from ..normal_effects.model import NormalEffectsModel, binomial_contrasts, empirical_logits
from ..normal_effects.space import EffectsSpace, means, spreads
from ..parameters import LOCATION_SD
from .logits import quadrivariate, trivariate
from .table import CELLS, MEANING, NonEvaluable

INTENTION, POOLED = "intention to diagnose", "pooled prevalence"


class NonEvaluableModel(NormalEffectsModel):
    """``observed`` is the four counts of every row, then NEP and NEN of every row."""

    leads = ("",)
    caveat = " Unless they say otherwise, rates are among the evaluable."
    # The further effects, and the successes of their binomials.
    further: tuple[str, ...]
    successes: tuple[str, ...]

    def __init__(self, table: NonEvaluable, options: dict[str, Any], logits: Logits) -> None:
        super().__init__(table.studies, options, linked=False)
        self.table, self.logits = table, logits
        self.observed = np.append(self.observed, table.counts)
        self.row_data, self.point_data = {}, {"": {}}
        self.title = f"Meta-analysis with non-evaluable results: {options['structure']}"
        names, rough = [*RATES, *self.further], self.rough_effects()
        mu = means("mu", names, rough.mean(axis=0), LOCATION_SD)
        sigma = spreads("sigma", names, 2.0, np.clip(0.8 * rough.std(axis=0), 0.3, 2.0))
        self.space = EffectsSpace([mu], [sigma], "meta, on the evaluable results,")
        self.warn_of_repeats("")
        if table.names:
            nep, nen = table.counts.sum(axis=0)
            others = f"Another {nep:,} diseased and {nen:,} other subjects were non-evaluable"
            self.notes.insert(1, f"{others}. {MEANING}.")
        if (blank := np.asarray(~table.reported.all(axis=1))).any():
            self.notes.append(
                f"For want of NEP or NEN, {columns.rows(self.studies.located, blank)} can give "
                "only the rates among the evaluable."
            )
        for cell, total in zip(("FN", "FP"), self.counts[..., 1].sum(axis=0), strict=True):
            if 0 < total < self.n_units:
                self.warnings.append(
                    f"The {self.n_units} studies have only {total} {cell} between them, so the "
                    "correlations are weakly determined. Do not interpret them, and prefer "
                    "bd.sample."
                )

    @property
    def non_evaluable(self) -> Array:
        return self.observed[self.counts.size :].reshape(-1, 2)

    @property
    def sizes(self) -> Array:
        """Of each row's two groups, with the non-evaluable; 0 where those were not reported."""
        return (self.counts.sum(axis=2) + self.non_evaluable) * self.table.reported

    @property
    def owner_rows(self) -> Array:
        return np.append(super().owner_rows, np.repeat(np.arange(len(self.counts)), 2))

    @abstractmethod
    def further_binomials(self) -> tuple[Array, Array]:
        """Their successes and trials."""

    def binomials(self) -> tuple[Logits, Array, Array, tuple[str, ...]]:
        (logits, y, n, names), (successes, trials) = super().binomials(), self.further_binomials()
        return logits, np.hstack([y, successes]), np.hstack([n, trials]), names + self.successes

    def rough_effects(self) -> Array:
        return empirical_logits(*self.binomials()[1:3])

    def with_results(self, results: Array) -> pd.DataFrame:
        lost = results[self.counts.size :].reshape(-1, 2)
        return self.table.with_counts(super().with_results(results), lost)

    def sample_prevalence(self) -> float:
        diseased, others = (self.counts.sum(axis=2) + self.non_evaluable).sum(axis=0)
        return diseased / (diseased + others)

    def simulated(
        self, sizes: Array, lost: Array, logits: Array, rng: np.random.Generator
    ) -> Array:
        """New counts in groups of these sizes, of which the share ``lost`` is non-evaluable."""
        non_evaluable = rng.binomial(sizes, lost * self.table.reported)
        evaluable = sizes - non_evaluable
        correct = rng.binomial(evaluable, special.expit(logits[:, :2]))
        return np.append(as_counts(correct, evaluable), non_evaluable)

    def statistics(self) -> Statistics:
        """A simulated table may lack a group, and then has NaN for that group's statistics."""

        def compute(observed: Array) -> dict[str, float]:
            statistics = self._statistics(observed[: self.counts.size])
            successes, trials = self.with_observed(observed).further_binomials()
            for name, y, n in zip(self.successes, successes.T, trials.T, strict=True):
                logits = empirical_logits(y, n)[n > 0]
                statistics[f"Mean logit share {name}"] = float(logits.mean()) if n.any() else np.nan
                statistics[f"SD of logit share {name} between studies"] = spread(logits)
            return statistics

        unknown = dict.fromkeys(compute(self.observed), np.nan)
        return lambda observed: {
            k: v for k, v in (unknown | compute(observed)).items() if k in unknown
        }

    def each_measure(self, params: Params) -> Iterator[Quantity]:
        yield from self.accuracy_rows(params, "")
        for key, values in self.rates(self.logits_at(params, {})[:, 0]).items():
            name, _, label = key.partition("[")
            if key not in RATES:
                yield Quantity(name, label[:-1] or None, values, 0.0, 1.0)


class QuadrivariateModel(NonEvaluableModel):
    further, successes = ("NEP/FN", "NEN/FP"), CELLS
    headlines = (*RATES, *(row_key(rate, INTENTION) for rate in RATES))
    outcome = "every result, evaluable or not"

    def __init__(self, table: NonEvaluable, options: dict[str, Any]) -> None:
        super().__init__(table, options, quadrivariate)
        self.notes.append(
            "Rows with no label, and any predictive values, are among the evaluable. Intention to "
            "diagnose counts a non-evaluable result as wrong. For the prevalence, use "
            "structure='trivariate'."
        )

    def further_binomials(self) -> tuple[Array, Array]:
        return self.non_evaluable, self.sizes

    def rough_effects(self) -> Array:
        correct, lost = np.hsplit(super().rough_effects(), 2)
        return np.hstack([correct, lost + np.logaddexp(0, correct)])

    def separation_contrasts(self) -> Array:
        """Each cell that is seen must keep up with its group's other two."""
        rows = []
        for g in (0, 1):
            cells = np.eye(4)[g], np.zeros(4), np.eye(4)[2 + g]
            seen = [*np.asarray(self.counts[:, g].any(axis=0)), self.non_evaluable[:, g].any()]
            rows += [cells[a] - cells[b] for a, b in permutations(range(3), 2) if seen[a]]
        return np.array(rows)

    def empty_cells(self) -> list[str]:
        totals = zip(CELLS, self.non_evaluable.sum(axis=0), strict=True)
        return super().empty_cells() + [cell for cell, total in totals if not total]

    def rates(self, logits: Array, label: str = "") -> dict[str, Array]:
        p = special.expit(logits)
        return self._named(p[..., :2], p[..., :2] * special.expit(-logits[..., 2:]), p[..., 2:])

    def own_rates(self) -> dict[str, Array]:
        sizes = np.where(self.sizes > 0, self.sizes, np.nan)
        evaluable = np.column_stack(list(super().own_rates().values()))
        return self._named(evaluable, self.counts[..., 0] / sizes, self.non_evaluable / sizes)

    def _named(self, evaluable: Array, intention: Array, lost: Array) -> dict[str, Array]:
        keys = [*self.headlines, *(f"non_evaluable[{group}]" for group in GROUPS)]
        values = np.moveaxis(np.concatenate([evaluable, intention, lost], axis=-1), -1, 0)
        return dict(zip(keys, values, strict=True))

    def summary_points(self, label: str) -> dict[str, str]:
        return {"": "Among the evaluable", INTENTION: "By intention to diagnose"}

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        logits, sizes = self.simulated_logits(params, rng), self.counts.sum(axis=2)
        return self.simulated(sizes + self.non_evaluable, special.expit(logits[:, 2:]), logits, rng)


class TrivariateModel(NonEvaluableModel):
    further, successes = ("prevalence",), ("diseased",)
    headlines = (*RATES, "prevalence")
    outcome = "the disease status and the evaluable results"

    def __init__(self, table: NonEvaluable, options: dict[str, Any]) -> None:
        super().__init__(table, options, trivariate)
        if table.names:
            self.notes.append(
                "Rates are among the evaluable, and hold for all if a non-evaluable result says "
                "nothing of what the test would have shown. For intention to diagnose, use "
                "structure='quadrivariate'."
            )
        else:
            self.title, self.caveat = "Meta-analysis of accuracy and prevalence: trivariate", ""
            self.notes.append("With no columns NEP and NEN, every result is taken as evaluable.")
        self.notes.append("The prevalence means nothing if any study is a case-control study.")
        self.warnings += table.case_control_warnings()

    def further_binomials(self) -> tuple[Array, Array]:
        sizes = self.sizes * self.table.reported.all(axis=1, keepdims=True)
        return sizes[:, :1], sizes.sum(axis=1, keepdims=True)

    def separation_contrasts(self) -> Array:
        return binomial_contrasts(np.eye(3), *self.binomials()[1:3])

    def rates(self, logits: Array, label: str = "") -> dict[str, Array]:
        return super().rates(logits) | {"prevalence": special.expit(logits[..., 2])}

    def own_rates(self) -> dict[str, Array]:
        diseased, everyone = (x[:, 0] for x in self.further_binomials())
        return super().own_rates() | {"prevalence": diseased / np.where(everyone, everyone, np.nan)}

    def each_measure(self, params: Params) -> Iterator[Quantity]:
        """At the pooled prevalence p, by Bayes' rule::

        logit ppv = logit p + log Se - log(1 - Sp)
        logit npv = log Sp - log(1 - Se) - logit p
        """
        yield from super().each_measure(params)
        right, wrong = special.log_expit([params["mu"].T, -params["mu"].T])
        log_odds = params["mu"][:, 2]
        yield Quantity("ppv", POOLED, special.expit(log_odds + right[0] - wrong[1]), 0.0, 1.0)
        yield Quantity("npv", POOLED, special.expit(right[1] - wrong[0] - log_odds), 0.0, 1.0)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        """The non-evaluable rates are no part of this model, so each study keeps its own."""
        logits = self.simulated_logits(params, rng)
        sizes = self.counts.sum(axis=2) + self.non_evaluable
        diseased = rng.binomial(sizes.sum(axis=1), special.expit(logits[:, 2]))
        drawn = np.column_stack([diseased, sizes.sum(axis=1) - diseased])
        drawn = np.where(self.table.reported.all(axis=1, keepdims=True), drawn, sizes)
        return self.simulated(drawn, self.non_evaluable / np.maximum(sizes, 1), logits, rng)


def model_of(data: pd.DataFrame, options: dict[str, Any]) -> NonEvaluableModel:
    models = {"quadrivariate": QuadrivariateModel, "trivariate": TrivariateModel}
    check_choice("structure", options["structure"], models)
    return models[options["structure"]](NonEvaluable(data, options), options)
