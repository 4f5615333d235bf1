"""What all reviews share, and what those of one test and of two do."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...core.graph.definition import Graph
from ...core.identification import Identification
from ...core.space import Params, row_key
from ...core.statistics import Statistics, correlation, spread
from ...data.study_counts import Studies
from ...errors import check_choice
from ...numerics.types import Array
from ..accuracy.base import RATES, AccuracyModel
from ..accuracy.measures import checked_prevalence
from .cochrane.quadas import read_judgements
from .graph import graph_of
from .identification import MetaIdentification
from .likelihood.meta import MetaLikelihood
from .parameters import MetaSpace
from .vine import Vine


def as_counts(correct: Array, sizes: Array) -> Array:
    """One test's counts as ``observed`` holds them, from TP and TN and the groups' sizes."""
    return np.stack([correct, sizes - correct], axis=2).ravel()


class ReviewModel(AccuracyModel):
    """What the tables and figures of any review read, whatever its random effects.

    A *rule* says which cells count as positive: one test's result, or two tests' combined.
    ``tests`` names the rules that are single tests. The only rule of a lone test is named "".
    """

    unit = "study"
    tests: tuple[str, ...] = ("",)
    # The labels of the results that lead, and those of them that are the levels of a factor.
    leads: Sequence[str] = ()
    compared: Collection[str] = ()
    # Whether some study has several rows that share its effects.
    links_rows = False
    # Ends the caption of a figure of the studies.
    caveat = ""

    def __init__(self, studies: Studies, options: dict[str, Any]) -> None:
        self.studies, self.options = studies, options
        self.data, self.observed = studies.table[studies.used], studies.counts.ravel()
        self.notes, self.warnings = list(studies.notes), list(studies.warnings)
        self.judgements = read_judgements(self.data[studies.present])
        self.notes += self.judgements.notes
        self.warnings += self.judgements.warnings
        # A study is one unit, however many rows it has.
        self.n_units, self.unit_labels = len(studies.study), studies.study.names
        self.prevalences = checked_prevalence(options["prevalence"], "counts")

    @property
    def counts(self) -> Array:
        """Shape (rows, 2, cells): the diseased, then the others."""
        return self.observed[: self.studies.counts.size].reshape(self.studies.counts.shape)

    def sample_prevalence(self) -> float:
        _, diseased, others = self.studies.people()
        return diseased / (diseased + others)

    def chosen_test(self, test: str | None) -> str:
        check_choice("test", test or self.tests[0], self.tests)
        return test or self.tests[0]

    def design_rows(self) -> dict[str, Array]:
        """The rows of the design at which results are given, by label; "" is the overall one."""
        return {"": np.ones(1)}

    def by_rule(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        """Each rule's positives and negatives, from counts or probabilities.

        ``cells`` has shape (..., 2, cells), and each result (..., 2), with the diseased first.
        One test's cells are the correct result and then the wrong one: TP and FN, and TN and FP.
        """
        return {"": (cells[..., [0, 1], [0, 1]], cells[..., [0, 1], [1, 0]])}

    def members(self, label: str) -> Array:
        """Which of the table's rows one of ``design_rows`` stands for."""
        return np.ones(len(self.counts), dtype=bool)

    def two_by_two(self, counts: Array) -> dict[str, Array]:
        """Each test's rows of TP, FP, FN and TN. A single test has the name ""."""
        by_rule = self.by_rule(counts)
        return {test: np.hstack(by_rule[test]).astype(np.int64) for test in self.tests}

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.studies.with_counts(results)

    def statistics(self) -> Statistics:
        return self._statistics

    def _statistics(self, observed: Array) -> dict[str, float]:
        cells, statistics = observed.reshape(self.counts.shape), {}
        has_group = cells.sum(axis=2).T > 0
        for test, table in self.two_by_two(cells).items():
            # Halves keep a statistic finite. They are added to simulated and real studies alike.
            tp, fp, fn, tn = np.log(table.T + 0.5)
            logits, of = (tp - fn, tn - fp), f" of {test}" if test else ""
            for rate, values, present in zip(RATES, logits, has_group, strict=True):
                if not present.any():
                    continue
                statistics[f"Mean logit {rate}{of}"] = float(values[present].mean())
                statistics[f"SD of logit {rate}{of} between studies"] = spread(values[present])
            if (both := has_group.all(axis=0)).sum() > 2:
                rho = correlation(logits[0][both], logits[1][both])
                statistics[f"Correlation of the logits{of}"] = rho
        if len(self.tests) == 2:
            for g, group in enumerate(("diseased", "non-diseased")):
                counts = cells[has_group[g], g]
                share = np.mean(counts[:, :2].sum(axis=1) / counts.sum(axis=1))
                statistics[f"Share of {group} on whom the tests disagree"] = float(share)
        return statistics | {"Cells with a count of 0": float((cells[has_group.T] == 0).sum())}

    def row_names(self) -> list[str]:
        """What a forest plot calls each row, unless that leaves two alike."""
        return [self.studies.study.names[code] for code in self.studies.study.codes]

    def summary_points(self, label: str) -> dict[str, str]:
        """The results that ROC space shows for one group of rows, with a name for each."""
        return {label: f"Test {label}" if len(self.tests) > 1 else label or "Summary"}


class MetaModel(ReviewModel):
    """A review whose studies vary along a vine."""

    space: MetaSpace

    def __init__(self, space: MetaSpace, options: dict[str, Any]) -> None:
        super().__init__(space.studies, options)
        self.space, self.vine = space, space.vine

    def graph(self) -> Graph:
        return graph_of(self.counts, self.space)

    @cached_property
    def kernel_likelihood(self) -> MetaLikelihood:
        return MetaLikelihood(self.counts, self.space)

    @cached_property
    def identification(self) -> Identification:
        return MetaIdentification(self.counts, self.space, self.options)

    @abstractmethod
    def adjacent_rates(self) -> tuple[str, int, int] | None:
        """A rule whose two rates are neighbours on the vine, and their variables."""

    def rates(self, cells: Array, label: str = "") -> dict[str, Array]:
        """What is reported of one study, from its cell probabilities."""
        rates = {}
        for rule, (positive, negative) in self.by_rule(cells).items():
            rates[row_key("sensitivity", rule + label)] = positive[..., 0]
            rates[row_key("specificity", rule + label)] = negative[..., 1]
        return rates

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        theta = self.space.theta(params)
        beta = theta[: self.space.location.size].reshape(self.vine.size, -1)
        location, thetas = self.studies.matrix @ beta.T, np.tile(theta, (len(self.counts), 1))
        _, spreads, tau = self.space.parts(thetas, self.design_rows()[""])
        logits = self.vine.logits(location, spreads, tau, rng.standard_normal(location.shape))
        return rng.multinomial(self.counts.sum(axis=2), self.vine.probabilities(logits)).ravel()

    def shrunken_logits(
        self, thetas: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Some rows at a time, to bound the memory, with their logits given the counts."""
        for rows in np.array_split(np.arange(len(self.counts)), 1 + len(self.counts) // 50):
            yield rows, self.kernel_likelihood.by_study.among(rows).logits(thetas, rng)

    def information(self, name: str) -> Array | None:
        if name != "sigma":
            return None
        totals = self.counts.sum(axis=0)
        # A half keeps the rate of a cell that is always empty above 0.
        pooled = np.maximum(totals, 0.5) / np.maximum(totals, 0.5).sum(axis=1, keepdims=True)
        information = totals.sum(axis=1, keepdims=True) * pooled * (1 - pooled)
        return information[:, :-1].ravel() / len(self.counts)

    def varied(self, margins: str, copula: Any, order: Any) -> Self:
        """The same studies under another vine, in the default form, which every vine has."""
        sticks = self.options.get("sticks") if margins == "beta" else None
        changed = {"margins": margins, "copula": copula, "order": order, "sticks": sticks}
        changed["form"] = None
        options = {name: changed.get(name, value) for name, value in self.options.items()}
        vine = Vine(self.vine.names, margins, copula, order, sticks)
        return type(self)(type(self.space)(self.studies, vine), options)

    def drop_unit(self, unit: int) -> Self:
        """A study with no subjects says nothing, and leaves the design and priors as they were."""
        kept = self.studies.study.codes != unit
        return self.with_observed((self.counts * kept[:, None, None]).ravel())
