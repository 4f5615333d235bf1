"""A review's table, read and checked."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ...errors import DataError, check_choice, listed
from ...fit_warnings import FitWarning, Kind
from ...numerics.types import Array
from .. import columns
from ..formula.design_matrix import Design
from ..formula.parser import Formula, mentioned, parse
from ..grouping import distinct, varies_within
from ..names import Table
from . import headers, identity, recurring, totals, wide
from . import incomplete as unreported
from .cells import Counts
from .headers import GROUPS, ONE_TEST, RATES, named


class Studies:
    """The rows of a review's table that have subjects.

    Parameters
    ----------
    incomplete : str
        Whether to refuse or to skip counts and covariates that a study did not report.
    linked : bool
        Whether the model lets a study's rows share effects across the ``recurring`` factors.
    columns : dict, optional
        The column of each count that is not found by its name.
    further : list
        Other columns that the model reads, and that therefore name no study.

    Attributes
    ----------
    counts : array
        The axes are row, group and cell.
    labels : list
        A different name for each row.
    naming : Naming
        The columns that name the studies.
    study : Labels
        Each row's study, coded in the order of the studies' first rows.
    recurring : list
        The formula's factors of which some study has several levels.
    groups : tuple
        Those of ``GROUPS`` in which some study has subjects.
    table, present, used
        The whole table, which of its rows are kept, and the columns that rebuild this object.
    reported : array
        For each row of the whole table and each group, whether it gives the counts.
    located : pandas.DataFrame
        The rows that are kept, with an index that names their studies for messages.
    repeats : str
        Of any rows of one study that no factor links: which they are, and how to select them.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        cells: tuple[str, ...],
        study: str | None,
        formula: str = "~ 1",
        incomplete: str = "refuse",
        linked: bool = False,
        columns: Mapping[str, str] | None = None,
        further: Collection[object] = (),
    ) -> None:
        check_choice("incomplete", incomplete, ["refuse", "skip"])
        table = Table(data)
        table.claim(study, None, mentioned(formula))
        self._wide_test = wide.lengthen(table, study) if cells == ONE_TEST and not columns else None
        self.table, self.cells = table.claim_all([study, *mentioned(formula)]), cells
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.recurring_note, self.repeats, self._further = "", "", further
        with table.explained():
            self._read(study, formula, columns, incomplete == "skip", linked)
        self.notes += table.notes

    def _read(
        self,
        study: str | None,
        formula: str,
        given: Mapping[str, str] | None,
        skip: bool,
        linked: bool,
    ) -> None:
        naming = identity.by_header(self.table, study, [*mentioned(formula), *self._further])
        read = Counts(self.table, self._located(naming).index, self.cells, given, skip)
        self.columns, self.reported = read.columns, read.reported
        if study is not None and study in (*read.columns, *read.given):
            raise DataError(f"Column {study!r} holds counts. Name the studies' column with study=.")
        self.notes += read.notes
        self.warnings += read.warnings
        parsed = self._parse(formula)
        self._rates = {
            g: read.column_of[rate]
            for g, rate in enumerate(RATES)
            if rate in read.column_of and read.column_of[rate] not in [study, *parsed.variables]
        }
        about = self.table.drop(columns=[*self.columns, *read.given])
        sizes = read.values.sum(axis=2)
        if not naming.columns:
            naming = identity.by_content(about, sizes, [*parsed.variables, *self._further])
        self.naming = naming
        self.located = located = self._keep_rows(self._located(naming), parsed, sizes, skip)
        names = np.array(naming.names(self.table), object)[self.present].tolist()
        if len(names) < 2:
            raise DataError(
                f"A meta-analysis needs at least two studies, but the table has {len(names)} with "
                "subjects. For one study, report its own proportions with binomial intervals."
            )
        self.counts = read.values[self.present]
        flat, about = self.counts.reshape(len(names), -1), located[about.columns]
        self.warnings += totals.check_totals(located, names, flat, naming.basis == "usual")
        self.labels = columns.numbered(names)
        self.study, telling = identity.identify(about, naming, names, sizes[self.present])
        self._check_groups()
        self.design = self._design(located, parsed, skip)
        self.matrix = self.design.matrix[self.design.row]
        factors = self.design.factors()
        self.recurring = [
            name for name in factors if varies_within(self.study.codes, factors[name].codes).any()
        ]
        apart = [*self.recurring, *named(about, headers.ARM), *self._further]
        arms = (identity.codes(located[c]) for c in apart)
        rows = distinct(pd.factorize(np.array(names))[0], *arms, *flat.T)[0]
        self.warnings += totals.copies(located, rows)
        self._check_naming(about, naming, names)
        self._check_recurring(
            located, [c for c in telling if c not in naming.columns], linked, rows
        )
        self._describe()
        wanted = [*naming.columns, *telling, *self.columns, *read.given, *parsed.variables]
        wanted += self._further
        shown = (headers.CODED, headers.DESCRIPTIVE)
        self.used = [
            c for c in self.table if c in wanted or any(p.fullmatch(str(c)) for p in shown)
        ]

    def people(self, rows: Array | None = None) -> tuple[int, int, int]:
        """The numbers of studies, diseased and other subjects in all rows, or in those marked.

        A study counts once, by its largest group of each kind, since its rows may share subjects.
        """
        sizes = pd.DataFrame(self.counts.sum(axis=2), self.study.codes)
        largest = (sizes if rows is None else sizes[rows]).groupby(level=0).max()
        return len(largest), int(largest[0].sum()), int(largest[1].sum())

    def with_counts(self, counts: Array) -> pd.DataFrame:
        """The table with other counts. What was not reported stays so."""
        table = self.table.copy()
        whole = np.zeros((len(table), *self.counts.shape[1:]), np.int64)
        whole[self.present] = counts.reshape(self.counts.shape)
        if not self.reported.all():
            whole = np.where(self.reported[..., None], whole, np.nan)
        for name, values in zip(self.columns, whole.reshape(len(table), -1).T, strict=True):
            table[name] = values
        for g, name in self._rates.items():
            sizes = whole[:, g].sum(axis=1)
            table[name] = whole[:, g, 0] / np.where(sizes > 0, sizes, np.nan)
        return table

    def _parse(self, formula: str) -> Formula:
        parsed = parse(formula, list(self.table.columns), one_sided=True)
        if counted := [name for name in parsed.variables if name in self.columns]:
            raise DataError(f"The formula uses the counts {listed(counted)}. Remove them from it.")
        coded = {name for name in parsed.variables if headers.CODED.fullmatch(name)}
        return replace(parsed, categorical=parsed.categorical | coded)

    def _keep_rows(
        self, located: pd.DataFrame, formula: Formula, sizes: Array, skip: bool
    ) -> pd.DataFrame:
        """Set aside the rows with no subjects and, if asked, those with no covariate."""
        lacking = {"the counts": ~self.reported.all(axis=1) & (sizes.sum(axis=1) == 0)}
        if skip:
            for name in formula.variables:
                cells = columns.column(located, name, "the formula")
                values, missing = unreported.covariate(cells, name in formula.categorical)
                located[name], lacking[f"column {name!r}"] = values.array, missing
        aside = np.any(list(lacking.values()), axis=0)
        for what, rows in lacking.items():
            if rows.any():
                where = listed(located.index[rows], len(rows), quote=False)
                self.notes.append(
                    f"For want of {what}, {rows.sum():,} of the {len(rows):,} rows "
                    f"{'are' if rows.sum() > 1 else 'is'} set aside, and not counted: {where}."
                )
        if (empty := (sizes.sum(axis=1) == 0) & ~aside).any():
            self.warnings.append(
                f"Every count is 0 in {columns.rows(located, empty)}. A study with no "
                "subjects is set aside, and not counted. Correct it, or remove it."
            )
        self.present = ~(aside | empty)
        for group, rate, reported in zip(GROUPS, RATES[::-1], self.reported.T, strict=True):
            if (rows := self.present & ~reported).any():
                self.notes.append(
                    f"For want of the counts of {group} subjects, these rows inform {rate} only: "
                    f"{listed(located.index[rows], len(rows), quote=False)}."
                )
        return located[self.present]

    def _check_groups(self) -> None:
        held = self.counts.sum(axis=2).T > 0
        self.groups = tuple(group for group, rows in zip(GROUPS, held, strict=True) if rows.any())
        reported = self.reported[self.present].T
        for group, rate, rows, told in zip(GROUPS, RATES[::-1], held, reported, strict=True):
            lacking = list(compress(self.labels, ~rows))
            if not rows.any():
                self.notes.append(f"No study has {group} subjects, so only {rate} is estimated.")
            elif rows.sum() < 2:
                raise DataError(
                    f"At least two studies must have {group} subjects, but {listed(lacking)} "
                    f"have none. Check the counts, add studies, or for {rate} alone set the other "
                    "counts to 0."
                )
            elif lacking := list(compress(self.labels, told & ~rows)):
                self.notes.append(
                    f"With no {group} subjects, these studies inform {rate} only: "
                    f"{listed(lacking)}."
                )

    def _design(self, located: pd.DataFrame, formula: Formula, skip: bool) -> Design:
        try:
            design = Design(formula, located)
        except DataError as error:
            if skip:
                raise
            for name in formula.variables:
                cells = columns.column(located, name, "the formula")
                if repr(name) in str(error) and unreported.covariate(cells, True)[1].any():
                    raise DataError(f"{error} {unreported.REMEDY}") from None
            raise
        for name, levels in design.factors().items():
            self.warnings += columns.lookalikes(name, levels)
        matrix, terms = design.matrix[design.row], len(design.terms)
        matrix = matrix / np.linalg.norm(matrix, axis=0)
        informing = [self.counts[:, GROUPS.index(group)].sum(axis=1) > 0 for group in self.groups]
        for group, rows in zip(self.groups, informing, strict=True):
            if rows.sum() <= terms:
                raise DataError(
                    f"The formula {formula.source!r} has {terms} terms for {rows.sum()} studies "
                    f"with {group} subjects: too many terms to estimate. Remove some from it."
                )
            if np.linalg.matrix_rank(matrix[rows], 1e-8) < terms:
                raise DataError(
                    f"A term of {formula.source!r} rests only on studies with no {group} subjects, "
                    f"in {columns.rows(located, ~rows)}. Merge its category, or remove it."
                )
        min_studies = min(self.people(rows)[0] for rows in informing)
        if min(min_studies - 1, min(map(np.sum, informing)) - terms) < 4:
            with_terms = f" and {terms} terms" if terms > 1 else ""
            self.warnings.append(
                f"{min_studies} studies{with_terms} say little about "
                "the variation between studies. In a posterior the prior decides the "
                "heterogeneity, and with it the width of the intervals: try others with priors=. "
                "Maximum likelihood tends to put it too low, and its intervals too narrow."
            )
        return design

    def _check_naming(self, about: pd.DataFrame, naming: identity.Naming, names: list[str]) -> None:
        self.warnings[:0] = identity.doubts(about, naming, names, self.counts.sum(axis=2))
        if not naming.columns:
            if not all(map(pd.api.types.is_numeric_dtype, about.dtypes)):
                self.notes.append(
                    "Studies are numbered by row. If a column names them, give study=."
                )
            return
        taken = f"Column {naming.columns[0]!r} is taken to name the studies"
        if naming.basis == "layout":
            self.warnings.append(
                f"{taken}, as a guess. To confirm it, or to choose another, give study=. If every "
                "row is a different study, add a column named study that numbers them."
            )
        elif naming.basis != "usual":
            self.notes.append(f"{taken}. To choose another, give study=.")
        studies = Counter(name for name, _ in set(zip(names, self.study.codes, strict=True)))
        if shared := [name for name in dict.fromkeys(names) if studies[name] > 1]:
            self.notes.append(
                f"Several rows are named {listed(shared)}. They are numbered (1), (2) and so on, "
                "and treated as independent studies."
            )

    def _check_recurring(
        self, located: pd.DataFrame, telling: list[object], linked: bool, rows: Array
    ) -> None:
        """Equal ``rows`` are copies, which have a warning of their own."""
        factors, variables = self.design.factors(), self.design.formula.variables
        shared = self.recurring if linked else []
        key = distinct(self.study.codes, *(factors[name].codes for name in shared))[0]
        if not varies_within(key, rows).any():
            return
        numbers = named(located, headers.IDENTIFIER)
        candidates = [name for name in dict.fromkeys([*telling, *variables]) if name not in numbers]
        apart = recurring.telling_apart(located[candidates], key, variables)
        added = [name for name in apart if name not in factors]
        formula = None
        if self.cells == ONE_TEST and not set(added) & set(variables):
            formula = recurring.formula_with(self.design.formula.source, located, added)
        is_wide = self._wide_test in apart
        remedy = recurring.remedy(located, apart, formula, is_wide)
        if self.recurring and not linked:
            remedy += (
                ' Rows share their study\'s effects under within_study="anova", with normal '
                "margins and the normal copula."
            )
        if self.cells == ONE_TEST and (cutoffs := named(located[apart], headers.CUTOFF)):
            remedy += (
                f" To use every cut-off, fit meta_thresholds with threshold={cutoffs[0]!r} "
                "(bayesdiag fit meta-thresholds)."
            )
        text = recurring.warning(located, self.study, key, apart, shared)
        self.repeats = f"{text} {recurring.remedy(located, apart, None, is_wide)}"
        self.warnings.insert(0, FitWarning(f"{text} {remedy}", Kind.RECURRING_STUDIES))
        # Notes are printed above the results, and warnings may come below them.
        differing = f", which differ in {listed(apart)}," if apart else ""
        self.recurring_note = (
            f"Some rows of one study{differing} are fitted as if independent: see the warning."
        )
        self.notes.insert(0, self.recurring_note)

    def _describe(self) -> None:
        studies, diseased, others = self.people()
        subjects = f"{diseased:,} diseased and {others:,} other subjects"
        if studies == len(self.labels):
            self.notes.insert(0, f"{studies:,} studies of {subjects}.")
            return
        if varies_within(self.study.codes, distinct(*self.counts.sum(axis=2).T)[0]).any():
            subjects = f"at least {subjects} (each study's largest groups)"
        counted = f"{studies:,} studies" if studies > 1 else "1 study"
        self.notes.insert(0, f"{counted} of {subjects}, in {len(self.labels):,} rows.")

    def _located(self, naming: identity.Naming) -> pd.DataFrame:
        """Messages name rows by the index, which here names their studies too."""
        about = [f"study {name!r}" for name in naming.names(self.table)]
        if self._wide_test:
            tests = zip(about, self.table[self._wide_test], strict=True)
            about = [f"{study}, test {test!r}" for study, test in tests]
        index = [f"{i} ({each})" for i, each in zip(self.table.index, about, strict=True)]
        return self.table.set_axis(index).copy()
