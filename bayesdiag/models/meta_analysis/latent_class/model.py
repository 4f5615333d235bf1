"""The meta-analysis of one test against imperfect references."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.graph.definition import Graph
from ....core.space import Params, Quantity
from ....core.statistics import Statistics, correlation, spread
from ....data.columns import Labels
from ....data.study_counts import Studies
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array
from ...accuracy.base import RATES, AccuracyModel
from ...accuracy.measures import accuracy, checked_prevalence, per_thousand, ratios
from .graph import cells, graph_of
from .identification import ReviewIdentification
from .parameters import REFERENCE_RATES, space_of
from .sampling import ReviewLikelihood


class ReviewLatentModel(AccuracyModel):
    unit = "study"

    def __init__(self, studies: Studies, references: Labels, options: dict[str, Any]) -> None:
        self.studies, self.references, self.options = studies, references, options
        used = [*studies.used, options["reference_test"]]
        self.data = studies.table[[name for name in studies.table if name in used]]
        self.observed = studies.counts.ravel()
        self.notes, self.warnings = list(studies.notes), list(studies.warnings)
        self.n_units, self.unit_labels = len(studies.counts), studies.labels
        self.prevalences = checked_prevalence(options["prevalence"], "counts")
        dependence = options["dependence"]
        self.space = space_of(
            self.counts, references.names, dependence, options["study_prevalence"]
        )
        errors = "independent errors" if dependence == "none" else "a covariance in each class"
        self.title = f"Meta-analysis with an imperfect reference: {errors}"
        self.headlines = (*RATES, *(k for name in REFERENCE_RATES for k in self.space[name].keys))
        if dependence == "none":
            warning = (
                "The test and its reference are taken to err independently, which a review can "
                "hardly check. If they err together, the corrected rates are too high. Report the "
                "table 'dependence' beside this answer."
            )
            self.warnings.append(FitWarning(warning, Kind.DEPENDENCE))

    @property
    def counts(self) -> Array:
        """A row of TP, FN, TN and FP for each study."""
        return self.observed.reshape(-1, 4)

    def graph(self) -> Graph:
        return graph_of(self.counts, self.references.codes, self.studies.labels)

    @cached_property
    def likelihood(self) -> ReviewLikelihood:
        return ReviewLikelihood(self.graph(), self.space, None, self.left_out)

    @cached_property
    def identification(self) -> ReviewIdentification:
        names = ("dependence", "study_prevalence")
        return ReviewIdentification(self, {name: self.options[name] for name in names})

    def sample_prevalence(self) -> None:
        return None

    def measures(self, params: Params) -> list[Quantity]:
        """Of the median study."""
        rates = [special.expit(-params["mu"][:, 1]), special.expit(params["mu"][:, 0])]
        rows = accuracy(rates, None) + ratios(rates, None, self.prevalences)
        if "mu_prevalence" in params:
            rows.append(Quantity("prevalence", None, special.expit(params["mu_prevalence"]), 0, 1))
        return rows + per_thousand(rates, None, self.prevalences)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        p = cells(params, rng.standard_normal((self.n_units, 3)), self.references.codes)
        return rng.multinomial(self.counts.sum(axis=1), p / p.sum(axis=1, keepdims=True)).ravel()

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.studies.with_counts(results)

    def statistics(self) -> Statistics:
        return _statistics


def _statistics(observed: Array) -> dict[str, float]:
    # Halves keep a statistic finite. They are added to simulated and real studies alike.
    tp, fn, tn, fp = observed.reshape(-1, 4).T + 0.5
    odds = {
        "apparent sensitivity": tp / fn,
        "apparent specificity": tn / fp,
        "share positive on the reference": (tp + fn) / (tn + fp),
    }
    logits, statistics = {name: np.log(values) for name, values in odds.items()}, {}
    for name, values in logits.items():
        statistics[f"Mean logit {name}"] = float(values.mean())
        statistics[f"SD of logit {name}"] = spread(values)
    # An imperfect reference makes the apparent rates follow the prevalence.
    *rates, (_, positive) = logits.items()
    for name, values in rates:
        statistics[f"Correlation of {name} with that share"] = correlation(values, positive)
    return statistics
