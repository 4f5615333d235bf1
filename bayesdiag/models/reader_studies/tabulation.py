"""Readings as the design-based analysis takes them: each reader's share of positive results.

A cell is the readings of one reader in one group, such as a modality, and of one truth. A group's
rate is the mean of its readers' cells. Each factor is taken alone, pooling over the others.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...core.space import Quantity, row_key
from ...core.statistics import Block, Cells, Mean, Tabulation
from ...data.columns import Labels
from ...data.grouping import distinct
from ...data.readings import Readings
from ...errors import listed
from ...numerics.types import Array
from ..accuracy.measures import accuracy, by_level, of_sole_truth, ratios, standalone_lead
from .strata import factors_of

_RATIOS = ("lr_positive", "lr_negative", "dor", "ppv", "npv")
# From each group's positive rates, of shape (groups, truths, draws), to rows of a summary.
_Measures = Callable[[Array], list[Quantity]]


def compared_factors(readings: Readings) -> dict[str, Labels]:
    """The factors other than the readers themselves, with the code -1 for an algorithm's own."""
    factors = factors_of(readings)
    return {name: f for name, f in factors.items() if name != readings.roles["reader"]}


def rate_names(readings: Readings) -> list[str]:
    """What the summary calls the rate of each truth that the table has."""
    rates = [np.zeros(1)] * (1 if readings.truth_name is None else 2)
    return [row.name for row in of_sole_truth(accuracy(rates, None), readings.sole_truth)][::-1]


def one_reader_warning(keys: list[str]) -> str:
    """For rows that should be means over several readers."""
    return (
        f"Only one reader gives {listed(keys, 4)}, so no interval allows for other readers "
        "there. Report it as that reader's, or give standalone= if it is an algorithm."
    )


class Proportions:
    """The cells of readings in ``group``, which is -1 for a reading in none.

    ``mean`` numbers a cell's group and truth together. A cell with one subject has no jackknife, so
    it is in no mean.
    """

    def __init__(self, readings: Readings, group: Array) -> None:
        self.truths = 1 if readings.truth_name is None else 2
        self.used = used = np.flatnonzero(group >= 0)
        mean, subject = (group * self.truths + readings.truth)[used], readings.subject.codes[used]
        cell, example = distinct(mean, readings.reader.codes[used])
        self.mean, self.reader = mean[example], readings.reader.codes[used][example]
        # A visit is all that one subject gives to one cell.
        self.visit, example = distinct(cell, subject)
        self.cell, self.subject = cell[example], subject[example]
        self.subjects, self.size = np.bincount(self.cell), np.bincount(cell)
        self.left = self.size[self.cell] - np.bincount(self.visit)
        self.deleted = np.zeros((len(readings.subject), self.truths), dtype=bool)
        self.deleted[readings.subject.codes, readings.truth] = True

    def means(self, sampled: list[bool]) -> list[Mean]:
        """For each group and truth. ``sampled`` says whether each group's readers are a sample."""
        kept, count = self.subjects > 1, len(sampled) * self.truths
        mean, subject = self.mean[self.cell][kept[self.cell]], self.subject[kept[self.cell]]
        subjects = np.bincount(mean[distinct(mean, subject)[1]], minlength=count)
        cells = [np.flatnonzero(kept & (self.mean == m)) for m in range(count)]
        return [Mean(cells[m], sampled[m // self.truths], int(subjects[m])) for m in range(count)]

    def __call__(self, results: Array) -> Cells:
        """Without a subject who has h of a cell's H positives, it is (H - h) / (readings left)."""
        own = np.bincount(self.visit, results[self.used])
        positives = np.bincount(self.cell, own)
        estimates = positives / self.size
        without = (positives[self.cell] - own) / np.maximum(self.left, 1)
        starts = np.append(0, np.cumsum(self.subjects))
        columns = (without - estimates[self.cell], self.subject, starts)
        changes = sparse.csc_array(columns, shape=(len(self.deleted), len(estimates)))
        return Cells(estimates, self.reader, changes, self.mean % self.truths, self.deleted)


class Tabulator:
    """``remedies`` has what to try where a model is at odds with a factor's rows, or "" for all."""

    def __init__(
        self, readings: Readings, prevalences: list[float], remedies: dict[str, str]
    ) -> None:
        self.readings, self.prevalences, self.remedies = readings, prevalences, remedies
        self.several, self.rates = len(readings.panel) > 1, rate_names(readings)
        self.notes, self.warnings = list(readings.notes), list(readings.warnings)
        self.lone_cells: list[str] = []

    def tabulation(self) -> Tabulation:
        readings, factors = self.readings, compared_factors(self.readings)
        blocks = [self._overall(), *(self._by_level(*factor) for factor in factors.items())]
        if self.several:
            blocks.append(self._by_reader())
        if self.lone_cells:
            self.warnings.append(
                "A reader's rate of only one subject has no jackknife, and is left out of the mean "
                f"over readers: {listed(self.lone_cells, 4, quote=False)}. bd.sample uses every "
                "reading."
            )
        roles = {readings.truth_name, readings.roles["reader"]}
        varying = [n for n, f in readings.design.levels.items() if len(f) > 1 and n not in roles]
        if ignored := [name for name in varying if name not in readings.design.factors()]:
            self.warnings.append(
                f"The empirical rates are not adjusted for {listed(ignored)}. To compare its "
                "values, write it as C(...); to adjust for it, use bd.sample."
            )
        if len(factors) > 1:
            self.notes.append("Each factor's rates pool the levels of the others, unadjusted.")
        title = f"Observed accuracy: {readings.response}"
        title += f", by {' and '.join(factors)}" if factors else ""
        return Tabulation(title, self.notes, self.warnings, blocks, self.several)

    def _block(self, name: str, group: Array, sampled: list[bool], measures: _Measures) -> Block:
        readings, cells = self.readings, Proportions(self.readings, group)

        def rows(means: Array) -> list[Quantity]:
            rates = means.reshape(len(sampled), cells.truths, -1)
            return of_sole_truth(measures(rates), readings.sole_truth)

        if name != readings.roles["reader"] and self.several:
            for c in np.flatnonzero(cells.subjects == 1):
                who, rate = readings.reader.names[cells.reader[c]], cells.mean[c] % cells.truths
                words = f"the {self.rates[rate]} of {who!r}" + (f" by {name}" if name else "")
                if words not in self.lone_cells:
                    self.lone_cells.append(words)
        remedy = self.remedies.get(name, self.remedies[""])
        return Block(cells, cells.means(sampled), rows, _RATIOS, {}, remedy)

    def _overall(self) -> Block:
        """The readers, and then any algorithm."""
        standalone = self.readings.standalone

        def measures(rates: Array) -> list[Quantity]:
            rows = accuracy([*rates[0]], None) + ratios([*rates[0]], None, self.prevalences)
            if len(rates) > 1:
                rows += accuracy([*rates[1]], "standalone")
                rows += standalone_lead([*rates[1]], [*rates[0]], "")
                rows += ratios([*rates[1]], "standalone", self.prevalences)
            return rows

        sampled = [self.several, False] if standalone.any() else [self.several]
        block = self._block("", standalone.astype(int), sampled, measures)
        for rate, mean in zip(self.rates, block.means, strict=False):
            self._check_panel(rate, [mean], [""])
        return block

    def _by_level(self, name: str, factor: Labels) -> Block:
        """The readers at each level, and then any algorithm: at each level, if it read several."""
        standalone, count = self.readings.standalone, len(factor)
        by_own_level = len(np.unique(factor.codes[standalone & (factor.codes >= 0)])) > 1
        group, sampled = factor.codes, [self.several] * count
        if by_own_level:
            group = np.where(standalone & (group >= 0), count + group, group)
            sampled += [False] * count
        elif standalone.any():
            group = np.where(standalone, count, group)
            sampled.append(False)

        def measures(rates: Array) -> list[Quantity]:
            levels = {level: [*rates[i]] for i, level in enumerate(factor.names)}
            rows = by_level(name, levels, self.prevalences)
            if not standalone.any():
                return rows
            for i, level in enumerate(factor.names):
                algorithm = rates[count + i] if by_own_level else rates[count]
                if by_own_level:
                    rows += accuracy([*algorithm], f"standalone, {name}={level}")
                rows += standalone_lead([*algorithm], [*rates[i]], f", {name}={level}")
            return rows

        block = self._block(name, group, sampled, measures)
        truths = len(self.rates)
        for truth, rate in reversed(list(enumerate(self.rates))):
            levels = [i * truths + truth for i in range(count)]
            block.tests[row_key(rate, name)] = levels
            labels = [f"{name}={level}" for level in factor.names]
            self._check_panel(rate, [block.means[m] for m in levels], labels)
        self._check_crossing(name, factor)
        return block

    def _by_reader(self) -> Block:
        name, panel = self.readings.roles["reader"], self.readings.panel

        def measures(rates: Array) -> list[Quantity]:
            return by_level(name, {who: [*rates[j]] for j, who in enumerate(panel.names)}, None)

        return self._block(name, panel.codes, [False] * len(panel), measures)

    def _check_panel(self, rate: str, means: list[Mean], labels: list[str]) -> None:
        pairs = zip(means, labels, strict=True)
        lone = [row_key(rate, label) for mean, label in pairs if len(mean.cells) == 1]
        if self.several and lone:
            self.warnings.append(one_reader_warning(lone))

    def _check_crossing(self, name: str, factor: Labels) -> None:
        """Differences are within readers only if each has read both truths at every level."""
        readings, human = self.readings, ~self.readings.standalone
        reader, level = readings.panel.codes[human], factor.codes[human]
        levels_read = np.bincount(reader[distinct(reader, level)[1]])
        cells = np.bincount(reader[distinct(reader, level, readings.truth[human])[1]])
        lacking = np.flatnonzero(cells < len(factor) * len(self.rates))
        if not self.several or not len(lacking):
            return
        if levels_read.max() == 1:
            self.notes.append(
                f"Each reader has one level of {name}, so its differences are between separate "
                "groups of readers."
            )
        else:
            who = listed([readings.panel.names[j] for j in lacking], 4)
            self.warnings.append(
                f"Not every reader has each rate at every level of {name}: {who}. A level's rate "
                "is the mean of the readers who have it, so a difference is partly one between "
                "readers. Remove those readers' rows, or use bd.sample, which adjusts for them."
            )
