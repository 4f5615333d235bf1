"""A study of several tests, read into pattern counts, and written back as a table of them."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from ...numerics.types import Array
from .. import columns, limits
from ..columns import Labels
from ..grouping import distinct, varies_within
from ..names import Table
from .counts import MISSING, PatternCounts
from .layout import settle_columns

# The probability of a pattern of more readings could underflow.
_MAX_READINGS = 250
_STRAY = 2


class PatternStudy:
    """Keeps no row of the table. ``options`` are settled in place, to those that read ``table``.

    ``tests`` and ``populations`` are names, and a lone population's is "".
    """

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        table = Table(data)
        self.options = options
        self.notes: list[str] = []
        self.warnings: list[str] = []
        with table.explained():
            settle_columns(table, options)
            if table.data.empty:
                raise DataError("The table has no rows. Check the file, and any condition.")
            self.patterns = self._read(table.data)
        self._check()
        self.warnings += self._strays()
        self.notes = [self._counts(), *self.notes, *table.notes]
        self._settle_options()

    def table(self, patterns: PatternCounts) -> pd.DataFrame:
        """A row for each pattern, or for each of its sites, with the number of subjects."""
        options, (row, site) = self.options, np.nonzero(patterns.present)
        values, table = patterns.values[row, site], {}
        if options["population"] is not None:
            names = np.array(self.populations, object)
            table[options["population"]] = names[patterns.population[row]]
        if options["site"] is not None:
            table |= {options["subject"]: row + 1, options["site"]: site + 1}
        for name, column in zip([*self.tests, options["truth"]], values.T, strict=True):
            if name is not None:
                blank = column == MISSING
                table[name] = np.where(blank, np.nan, column) if blank.any() else column
        return pd.DataFrame(table | {options["count"]: patterns.count[row]})

    def _read(self, data: pd.DataFrame) -> PatternCounts:
        options = self.options
        subject = np.arange(len(data))
        if options["subject"] is not None:
            subject = self._labels(data, "subject").codes
        site = distinct(subject, self._labels(data, "site").codes)[0]
        results = self._long(data, site) if options["tests"] is None else self._wide(data, site)
        truth = np.full(len(results), MISSING, np.int8)
        if options["truth"] is not None:
            known, note = columns.binary(
                data[options["truth"]], options["diseased"], None, "diseased"
            )
            self.notes.append(note)
            # A long table may give the truth in only one of a site's rows.
            given = known != MISSING
            self._refuse_two(data[given], "truth", site[given], known[given])
            truth[site[given]] = known[given]
        population, count = self._populations(data), np.ones(len(data), np.int64)
        if options["count"] is not None:
            count = columns.counts(data[options["count"]], "row")
        for role, values in (("population", population), ("count", count)):
            if options[role] is not None:
                self._refuse_two(data, role, subject, values)
        row = distinct(site)[1]
        sites = np.column_stack([results, truth])
        return self._by_subject(subject[row], population[row], sites, count[row])

    def _labels(self, data: pd.DataFrame, role: str) -> Labels:
        if (name := self.options[role]) is None:
            return Labels(np.zeros(len(data), np.int64), [""])
        labels = columns.labels(data[name])
        if not pd.api.types.is_numeric_dtype(data[name].dtype):
            self.warnings += columns.lookalikes(name, labels)
        return labels

    def _populations(self, data: pd.DataFrame) -> Array:
        """In the order of their names as text, which is the order that ``table`` gives again."""
        labels = self._labels(data, "population")
        if self.options["population"] is None:
            self.populations = labels.names
            return labels.codes
        ordered = columns.factorize(pd.Series(labels.names, dtype=object))
        self.populations = ordered.names
        return ordered.codes[labels.codes]

    def _results(self, values: pd.Series) -> tuple[Array, str]:
        options = self.options
        return columns.binary(values, options["positive"], options["threshold"], "positive")

    def _wide(self, data: pd.DataFrame, site: Array) -> Array:
        names = self.options["tests"]
        self.tests = [str(name) for name in names]
        self._refuse_repeats(data, site, "a row")
        results = np.empty((len(data), len(names)), np.int8)
        codings: dict[str, list[object]] = {}
        for j, name in enumerate(names):
            results[site, j], note = self._results(data[name])
            coding = note.removeprefix(f"In column {name!r}, ")
            codings.setdefault(coding, []).append(name)
        self.notes += [f"In {listed(same)}, {coding}" for coding, same in codings.items()]
        return results

    def _long(self, data: pd.DataFrame, site: Array) -> Array:
        test = self._labels(data, "test")
        self.tests, sites = test.names, int(site.max()) + 1
        limits.check_shape("With a column for each test, the table", sites, len(test))
        y, note = self._results(data[self.options["result"]])
        self.notes.append(note)
        read = y != MISSING
        key = distinct(site, test.codes)[0]
        self._refuse_repeats(data[read], key[read], "a result of one test")
        results = np.full((sites, len(test)), MISSING, np.int8)
        results[site[read], test.codes[read]] = y[read]
        return results

    def _refuse_repeats(self, data: pd.DataFrame, key: Array, what: str) -> None:
        if (repeated := np.bincount(key)[key] > 1).any():
            where = columns.rows(data, key == key[np.argmax(repeated)])
            site = self.options["site"]
            remedy = "name the column that tells a subject's sites apart with site=, or "
            raise DataError(
                f"One {'site' if site else 'subject'} of column {self.options['subject']!r} has "
                f"{what} more than once, in {where}. Remove the repeat, or "
                f"{'' if site else remedy}give it a test's name of its own."
            )

    def _refuse_two(self, data: pd.DataFrame, role: str, owner: Array, values: Array) -> None:
        if len(owner) and (clash := varies_within(owner, values)).any():
            where = columns.rows(data, owner == owner[np.argmax(clash)])
            whose = "site" if role == "truth" and self.options["site"] else "subject"
            raise DataError(
                f"Column {self.options[role]!r} differs within one {whose}, in {where}. Correct it."
            )

    def _by_subject(
        self, subject: Array, population: Array, sites: Array, count: Array
    ) -> PatternCounts:
        """From arrays with a row for each site, subject after subject."""
        held = (sites != MISSING).any(axis=1)
        if blank := int(count[~held].sum()):
            whose = "Sites" if self.options["site"] else "Subjects"
            self.notes.append(f"{whose} with no result at all, which are left out: {blank:,}.")
        kept = held & (count > 0)
        if not kept.any():
            raise DataError("The table holds no results, or every count is 0. Check it.")
        owner, row = distinct(subject[kept])
        sizes = np.bincount(owner)
        place = np.arange(len(owner)) - (np.cumsum(sizes) - sizes)[owner]
        shape = len(sizes), int(sizes.max()), sites.shape[1]
        limits.check_shape("With a row for each subject, the table", shape[0], shape[1] * shape[2])
        values = np.full(shape, MISSING, np.int8)
        values[owner, place] = sites[kept]
        return PatternCounts(population[kept][row], values, count[kept][row]).merged()

    def _check(self) -> None:
        patterns, options = self.patterns, self.options
        read = patterns.results != MISSING
        if unread := list(compress(self.tests, ~read.any(axis=(0, 1)))):
            raise DataError(f"There is no result of {listed(unread)}. Leave such a test out.")
        sizes = np.bincount(patterns.population, minlength=len(self.populations))
        if empty := [name for name, n in zip(self.populations, sizes, strict=True) if not n]:
            raise DataError(f"No subject of population {listed(empty)} has a result. Remove it.")
        if len(self.tests) == 1 and not patterns.verified:
            raise DataError(
                f"The table has one test, {self.tests[0]!r}, and no verified truth, so it says "
                "nothing of accuracy. Give two or more tests, or name a column with truth=."
            )
        if read.sum(axis=2).max() > _MAX_READINGS:
            raise DataError(
                f"A subject has {read.sum(axis=2).max():,} results, but the limit is "
                f"{_MAX_READINGS}. Use fewer tests."
            )
        if options["site"] is not None and patterns.values.shape[1] == 1:
            raise DataError(f"No subject has two sites in column {options['site']!r}. Omit site=.")
        if options["truth"] is not None and not patterns.verified:
            self.warnings.append(
                f"Column {options['truth']!r} is blank throughout, so nobody counts as verified."
            )
        for name, results in zip(self.tests, np.moveaxis(patterns.results, 2, 0), strict=True):
            if np.ptp(results[results != MISSING]) == 0:
                self.warnings.append(
                    f"Test {name!r} gives the same result for everyone, so it cannot tell the "
                    "classes apart. Check its coding."
                )

    def _strays(self) -> list[str]:
        """A slip in one cell makes a test or a population of its own."""
        patterns = self.patterns
        read = patterns.count @ (patterns.results != MISSING).sum(axis=1)
        sizes = {"test": dict(zip(self.tests, read, strict=True))}
        if len(self.populations) > 1:
            subjects = np.bincount(patterns.population, patterns.count)
            sizes["population"] = dict(zip(self.populations, subjects, strict=True))
        warnings = []
        for role, each in sizes.items():
            marks = [name for name in each if columns.means_missing(name)]
            if strays := [name for name, n in each.items() if n <= _STRAY or name in marks]:
                warnings.append(
                    f"{listed(strays)} counts as a {role} of its own, but may be a slip: it reads "
                    f"as missing, or has at most {_STRAY} subjects. Check the table."
                )
        return warnings

    def _counts(self) -> str:
        patterns, sites = self.patterns, self.patterns.by_site()
        words = f"{patterns.count.sum():,} subjects"
        if self.options["site"] is not None:
            words += f" ({sites.count.sum():,} sites)"
        if len(self.populations) > 1:
            sizes = np.bincount(patterns.population, patterns.count)
            each = (f"{name}: {n:,.0f}" for name, n in zip(self.populations, sizes, strict=True))
            words += f" in {len(self.populations)} populations ({listed(each, 8, quote=False)})"
        words += f", with {len(self.tests)} test{'s' if len(self.tests) > 1 else ''}."
        if absent := int(sites.count @ (sites.results == MISSING).sum(axis=(1, 2))):
            words += f" Missing results: {absent:,}; all the others are used."
        if patterns.verified:
            diseased = int(sites.count @ (sites.truth[:, 0] == 1))
            words += f" Verified: {patterns.verified:,}, of which {diseased:,} have the condition."
        return words

    def _settle_options(self) -> None:
        options = self.options
        options |= dict.fromkeys(["test", "result", "positive", "threshold", "diseased"])
        options["tests"], options["count"] = list(self.tests), options["count"] or "count"
        if options["site"] is None:
            options["subject"] = None
        roles = ("subject", "site", "population", "truth", "count")
        if clash := [options[role] for role in roles if options[role] in self.tests]:
            raise DataError(f"A test is called {clash[0]!r}, as a column must be. Rename the test.")
