"""The latent-class model of one study."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....core.graph.definition import Graph
from ....core.space import ParameterSpace, Params, Quantity
from ....core.statistics import Statistics
from ....data.patterns.counts import MISSING, PatternCounts
from ....data.patterns.study import PatternStudy
from ....errors import DataError, check_choice, listed
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array
from ...accuracy.base import RATES, AccuracyModel
from ...accuracy.latent.pairs import phi
from ...accuracy.latent.parameters import CLASSES
from ...accuracy.measures import by_level, checked_prevalence
from . import checks
from .identification import StudyIdentification
from .likelihood.patterns import PatternLikelihood
from .likelihood.space import Structure
from .simulate import simulated, verified_like

_DEPENDENCE_IN_TITLE = {
    "none": "independent within each class",
    "shared": "joined by a random effect",
    "by_class": "joined by a random effect that differs by class",
    "covariance": "with a covariance in each class",
}
# With more tests, a predictive check leaves out the pairs.
_MAX_PAIRED = 5


class LatentClassModel(AccuracyModel):
    """``observed`` is the packed pattern counts, whose length varies from table to table."""

    def __init__(self, study: PatternStudy, options: dict[str, Any]) -> None:
        self.study, self.options, self.structure = study, options, _structure(study, options)
        self.observed, self.data = study.patterns.packed(), study.table(study.patterns)
        self.n_units = int(study.patterns.count.sum())
        self.notes, self.warnings = list(study.notes), list(study.warnings)
        self.prevalences = checked_prevalence(options["prevalence"], "latent")
        self.title = f"Latent-class model: tests {_DEPENDENCE_IN_TITLE[self.structure.dependence]}"
        self.tested = "sites" if self.structure.has_sites else "people"
        rates = [f"{rate}[test={test}]" for test in study.tests for rate in RATES]
        self.headlines = (*self.space["prevalence"].keys, *rates)
        if self.structure.dependence != "none" and options["dependent"] is not None:
            self.notes.append(f"The dependence joins only {listed(options['dependent'], 12)}.")
        if study.patterns.verified:
            self.notes.append(
                "The truth is taken as right where it is known, and the choice of whom to verify "
                "as following nothing but the results and populations in this table."
            )

    def unpacked(self, observed: Array) -> PatternCounts:
        return PatternCounts.unpacked(observed, self.study.patterns)

    @cached_property
    def likelihood(self) -> PatternLikelihood:
        return PatternLikelihood(self.structure, self.unpacked(self.observed))

    @cached_property
    def space(self) -> ParameterSpace:  # type: ignore[override]
        return self.likelihood.space

    @cached_property
    def identification(self) -> StudyIdentification:
        return StudyIdentification(self, self.likelihood)

    def graph(self) -> Graph:
        return self.likelihood.graph

    def sample_prevalence(self) -> None:
        return None

    def chosen_test(self, test: str | None) -> str:
        name = self.study.tests[0] if test is None else str(test).removeprefix("test=")
        check_choice("test", name, self.study.tests)
        return f"test={name}"

    def measures(self, params: Params) -> list[Quantity]:
        false, true = 1 - params["specificity"], params["sensitivity"]
        rates = {name: [false[:, j], true[:, j]] for j, name in enumerate(self.study.tests)}
        rows = [row for row in by_level("test", rates, self.prevalences) if row.name not in RATES]
        if self.structure.dependence == "covariance":
            for d, (label, rate) in enumerate(zip(CLASSES, (true, false), strict=True)):
                pair = rate[:, list(self.structure.dependent)]
                values = params["covariance_share"][:, d] * (pair.min(axis=1) - pair.prod(axis=1))
                rows.append(Quantity("covariance", label, values, 0.0, 0.25, closed=True))
        return rows

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        design = self.likelihood.patterns
        return verified_like(design, simulated(self.structure, design, params, rng), rng).packed()

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.study.table(self.unpacked(results))

    def statistics(self) -> Statistics:
        return self._statistics

    def _statistics(self, observed: Array) -> dict[str, float]:
        patterns, tests = self.unpacked(observed), self.study.tests
        sites = patterns.by_site()
        positives, negatives = ((sites.results[:, 0] == x).sum(axis=1) for x in (1, 0))
        shares = {"all": negatives == 0, "no": positives == 0, "just one": positives == 1}
        statistics = {
            f"Share with {words} test{'s' if words == 'all' else ''} positive": float(
                np.average(chosen, weights=sites.count)
            )
            for words, chosen in shares.items()
        }
        if 1 < len(tests) <= _MAX_PAIRED:
            correlations = np.nan_to_num(phi(checks.observed_pairs(patterns).sum(axis=0)))
            for (i, j), value in zip(checks.pairs_of(self.structure), correlations, strict=True):
                statistics[f"Correlation of {tests[i]} and {tests[j]}"] = float(value)
        if self.structure.has_sites:
            first, second = patterns.results[:, 0], patterns.results[:, 1]
            both = (first != MISSING) & (second != MISSING)
            agree, compared = (patterns.count @ x.sum(1) for x in (both & (first == second), both))
            statistics["Agreement of two sites' results"] = float(agree / max(compared, 1))
        if self.study.patterns.verified:
            diseased = sites.count @ (sites.truth[:, 0] == 1)
            statistics["Share of the verified with the condition"] = diseased / max(
                sites.verified, 1
            )
        return statistics

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        identification, warnings = self.identification, self._reversed_coding(estimates)
        theta = estimates[[key for p in self.space.parameters for key in p.keys]].to_numpy(float)
        if identification.shortfall is not None:
            return warnings + self._unchecked_independence()
        # The maximum is tested, and not the estimates, so that priors are not taken for misfit.
        own = identification.local_maximum(np.where(np.isnan(theta), self.space.start, theta))
        warnings += identification.contradiction_warnings(own) + identification.rival_warnings(own)
        if (finding := checks.lack_of_fit(self.likelihood, own.theta)) is None:
            return warnings + self._unchecked_independence()
        gaps = (self.study.patterns.by_site().results == MISSING).any()
        warning = (
            f"The model fits poorly: {finding}. Tests that err together seem more accurate than "
            "they are. See the tables 'residuals' and 'dependence', and try another dependence."
        )
        if gaps:
            warning += " This check also fails if one test's result decided who had another."
        return [*warnings, warning]

    def _reversed_coding(self, estimates: pd.Series) -> list[str]:
        tests = self.study.tests
        sums = {test: sum(estimates[f"{rate}[test={test}]"] for rate in RATES) for test in tests}
        if not (worse := [test for test, total in sums.items() if total < 0.9]):
            return []
        warning = (
            f"The results of {listed(worse)} are more often positive without the condition than "
            "with it. Check their coding, which may be backwards."
        )
        return [FitWarning(warning, Kind.DATA)]

    def _unchecked_independence(self) -> list[str]:
        """Under four tests of a subject fit any dependence about as well as none.

        Verified subjects make up for that, unless those with no positive result are passed over:
        the number of missed cases then comes from the assumption alone.
        """
        patterns = self.likelihood.patterns
        together = (patterns.results != MISSING).sum(axis=2).max()
        sites = patterns.by_site()
        negatives = sites.count * (sites.results[:, 0] != 1).all(axis=1)
        known = patterns.verified >= 0.1 * sites.count.sum()
        known &= negatives @ (sites.truth[:, 0] != MISSING) >= min(10, negatives.sum())
        if self.structure.dependence != "none" or together >= 4 or together == 1 or known:
            return []
        warning = (
            f"The tests are taken to err independently, which {together} tests of a subject can "
            "hardly check. If they err together, they seem more accurate than they are. Report "
            "the table 'dependence' of a posterior beside this answer."
        )
        return [FitWarning(warning, Kind.DEPENDENCE)]


def _structure(study: PatternStudy, options: dict[str, Any]) -> Structure:
    tests, dependence, has_sites = study.tests, options["dependence"], options["site"] is not None
    named = options["dependent"]
    if named is not None:
        named = options["dependent"] = [str(name) for name in np.ravel(np.array(named, object))]
        for name in named:
            check_choice("test in dependent:", name, tests)
    dependent = tuple(j for j, name in enumerate(tests) if named is None or name in named)
    if len(dependent) < 2 and (named is not None or dependence != "none"):
        raise DataError("Dependence is between two or more different tests. Name them, or omit it.")
    if dependence == "covariance" and has_sites:
        raise DataError("dependence='covariance' does not take sites. Use 'shared' or 'by_class'.")
    if dependence == "covariance" and len(dependent) != 2:
        raise DataError(
            f"A covariance joins two tests. Name them, as in dependent={tests[:2]!r}, or use "
            "dependence='shared'."
        )
    return Structure(tuple(tests), tuple(study.populations), dependence, dependent, has_sites)
