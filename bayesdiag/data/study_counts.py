"""A table with one row of counts for each study."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from ..numerics.types import Array
from . import columns
from .formula.design_matrix import Design
from .formula.parser import mentioned, parse
from .names import CELLS, STUDY, Table, plain

# The cells of the diseased, then of the others. Each group ends with its reference cell.
ONE_TEST = ("TP", "FN", "TN", "FP")
TWO_TESTS = ("D10", "D01", "D11", "D00", "N10", "N01", "N11", "N00")
GROUPS = ("diseased", "non-diseased")
# MetaDTA and MetaBayesDTA code these columns' categories as numbers.
_CODED = re.compile(r"(rob|ac)_.*|.*\.cat")
_TOTAL = re.compile(r"(sub-?|grand )?totals?\s*($|[(:])", re.IGNORECASE)
_SUMMARY = re.compile(r"((sub-?|grand )?totals?|sum|all|overall|pooled|combined)\b", re.IGNORECASE)
_POOLED = ("sum", "overall", "pooled", "combined", "allstudies")
# Reports show these, whether or not the model uses them.
_DESCRIPTIVE = re.compile(r"(rob|ac)_.*|year", re.IGNORECASE)


class Studies:
    """``counts`` has the axes study, group and cell, for the studies that have subjects."""

    def __init__(
        self, data: pd.DataFrame, cells: tuple[str, ...], study: str | None, formula: str = "~ 1"
    ) -> None:
        table = Table(data)
        self.table, self.cells = table.claim_all([study, *mentioned(formula)]), cells
        self.notes: list[str] = []
        self.warnings: list[str] = []
        with table.explained():
            self._read(self.table, study, formula)
        self.notes += table.notes

    def _read(self, data: pd.DataFrame, study: str | None, formula: str) -> None:
        self.columns = [self._count_column(cell) for cell in self.cells]
        naming, names = self._names(study)
        # Messages name rows by the index, which from here on names their studies too.
        index = [f"{i} (study {name!r})" for i, name in zip(data.index, names, strict=True)]
        located = data.set_axis(index)
        counts = np.column_stack([columns.counts(located[name], "study") for name in self.columns])
        self.present = counts.sum(axis=1) > 0
        if not self.present.all():
            self.warnings.append(
                f"Every count is 0 in {columns.rows(located, ~self.present)}. A study with no "
                "subjects is set aside, and not counted. Correct it, or remove it."
            )
        located, counts = located[self.present], counts[self.present]
        names = [name for name, kept in zip(names, self.present, strict=True) if kept]
        if len(names) < 2:
            raise DataError(
                f"A meta-analysis needs at least two studies, but the table has {len(names)} with "
                "subjects. For one study, report its own proportions with binomial intervals."
            )
        self.counts = counts.reshape(len(names), 2, -1)
        self._check_repeats(located, names, counts)
        self.labels = self._number_duplicates(names)
        self._describe()
        self.design = self._design(located, formula)
        self.matrix = self.design.matrix[self.design.row]
        wanted = [*naming, *self.columns, *self.design.formula.variables]
        wanted += [c for c in data.columns if _CODED.fullmatch(str(c))]
        self.used = [c for c in data.columns if c in wanted or _DESCRIPTIVE.fullmatch(str(c))]

    def with_counts(self, counts: Array) -> pd.DataFrame:
        table, whole = self.table.copy(), np.zeros((len(self.table), len(self.cells)), np.int64)
        whole[self.present] = counts.reshape(-1, len(self.cells))
        for name, values in zip(self.columns, whole.T, strict=True):
            table[name] = values
        return table

    def _count_column(self, cell: str) -> object:
        names = self.table.columns
        named = [c for c in names if re.fullmatch(CELLS[cell.lower()], plain(c))]
        if len(named) > 1:
            raise DataError(
                f"The columns {listed(named)} could each hold the count {cell}. Rename all but one."
            )
        if not named:
            meaning = "D for diseased and N for not, then test A's result and test B's"
            if self.cells == ONE_TEST:
                meaning = "true and false positives and negatives"
            raise DataError(
                f"The table has no column for the count {cell}. Its columns are "
                f"{listed(names, 20)}. Name the counts {', '.join(sorted(self.cells))} ({meaning})."
            )
        if "%" in str(named[0]):
            self.warnings.append(
                f"Column {named[0]!r} is read as the count {cell}. If it holds percentages, the "
                "intervals are wrong: give the numbers of subjects."
            )
        return named[0]

    def _names(self, study: str | None) -> tuple[list[object], list[str]]:
        """The columns that name the studies, and the names. A blank gets the row's number."""
        spelled = {plain(c): c for c in self.table.columns}
        usual = [spelled[name] for name in STUDY if name in spelled]
        naming = usual[:1] if study is None else [study]
        parts = [columns.column(self.table, name, "study=") for name in naming]
        if not parts and not all(map(pd.api.types.is_numeric_dtype, self.table.dtypes)):
            self.notes.append("Studies are numbered by row. If a column names them, give study=.")
        if study is None and parts and "author" in plain(naming[0]) and "year" in spelled:
            naming.append(spelled["year"])
            parts.append(columns.column(self.table, spelled["year"], "the studies' year"))
        words = [["" if pd.isna(x) else columns.text(x) for x in part] for part in parts]
        names = []
        for i in range(len(self.table)):
            name, year = (*(part[i] for part in words), "", "")[:2]
            if name.strip() and year not in name:
                name = f"{name} {year}"
            names.append(name if name.strip() else str(i + 1))
        return naming, names

    def _check_repeats(self, located: pd.DataFrame, names: list[str], counts: Array) -> None:
        total = (2 * counts == counts.sum(axis=0)).all(axis=1) & (len(counts) > 2)
        said = np.array([plain(name) in ("total", "sum", "all", "overall") for name in names])
        if (total & (said | (len(counts) > 3))).any():
            raise DataError(
                f"The counts in {columns.rows(located, total)} are the totals of all other rows, "
                "so every subject would count twice. Remove that row."
            )
        if (named := np.array([bool(_TOTAL.match(name)) for name in names])).any():
            raise DataError(
                f"The counts in {columns.rows(located, named)} are named as totals, so their "
                "subjects would count twice. Remove that row, or rename it if it is a study."
            )
        # A row that is the sum of a run of rows just above it is a subtotal, or a stale total.
        running = np.cumsum(np.vstack([0 * counts[0], counts]), axis=0)
        places = {row.tobytes(): i for i, row in enumerate(running)}
        starts = [places.get(row.tobytes(), len(counts)) for row in running[:-1] - counts]
        summed = np.array(starts) <= np.arange(len(counts)) - 2
        worded = np.array([bool(_SUMMARY.match(name)) for name in names])
        if (summed & worded).any():
            raise DataError(
                f"The counts in {columns.rows(located, summed & worded)} are the sums of rows "
                "above, so their subjects would count twice. Remove every row of totals."
            )
        if (doubtful := summed | np.array([plain(name) in _POOLED for name in names])).any():
            self.warnings.append(
                f"The counts in {columns.rows(located, doubtful)} look like totals of other rows, "
                "but are fitted as studies. If they are totals, remove them."
            )
        twice = pd.DataFrame(counts).assign(name=names).duplicated(keep=False).to_numpy()
        if twice.any():
            self.warnings.append(
                f"The same name and counts are in {columns.rows(located, twice)}, and each is "
                "counted. If a study was entered twice, remove the copy."
            )

    def _number_duplicates(self, names: list[str]) -> list[str]:
        shared = [name for name, times in Counter(names).items() if times > 1]
        if shared:
            self.notes.append(
                f"Several rows are named {listed(shared)}. They are numbered (1), (2) and so on, "
                "and treated as independent studies."
            )
        return columns.numbered(names)

    def _describe(self) -> None:
        sizes = self.counts.sum(axis=2)
        diseased, others = sizes.sum(axis=0)
        summary = f"{len(sizes):,} studies of {diseased:,} diseased and {others:,} other subjects."
        self.notes.insert(0, summary)
        read = zip(self.cells, self.columns, strict=True)
        if renamed := [f"{cell} is {c!r}" for cell, c in read if plain(c) != cell.lower()]:
            self.notes.append(f"Of the columns, {listed(renamed, 8, quote=False)}.")
        for g, (group, rate) in enumerate(zip(GROUPS, ("specificity", "sensitivity"), strict=True)):
            lacking = [label for label, n in zip(self.labels, sizes[:, g], strict=True) if n == 0]
            if len(sizes) - len(lacking) < 2:
                raise DataError(
                    f"At least two studies must have {group} subjects, but {listed(lacking)} "
                    "have none. Check the counts, or add studies."
                )
            if lacking:
                self.notes.append(
                    f"With no {group} subjects, these studies inform {rate} only: "
                    f"{listed(lacking)}."
                )

    def _design(self, located: pd.DataFrame, formula: str) -> Design:
        parsed = parse(formula, list(located.columns), one_sided=True)
        if counted := [name for name in parsed.variables if name in self.columns]:
            raise DataError(f"The formula uses the counts {listed(counted)}. Remove them from it.")
        coded = {name for name in parsed.variables if _CODED.fullmatch(name)}
        design = Design(replace(parsed, categorical=parsed.categorical | coded), located)
        for name, levels in design.factors().items():
            self.warnings += columns.lookalikes(name, levels)
        matrix, terms = design.matrix[design.row], len(design.terms)
        matrix = matrix / np.linalg.norm(matrix, axis=0)
        informing = self.counts.sum(axis=2).T > 0
        for group, rows in zip(GROUPS, informing, strict=True):
            if rows.sum() <= terms:
                raise DataError(
                    f"The formula {formula!r} has {terms} terms for {rows.sum()} studies with "
                    f"{group} subjects: too many terms to estimate. Remove some from it."
                )
            if np.linalg.matrix_rank(matrix[rows], 1e-8) < terms:
                raise DataError(
                    f"A term of {formula!r} rests only on studies with no {group} subjects, in "
                    f"{columns.rows(located, ~rows)}. Merge its category, or remove it."
                )
        if (fewest := informing.sum(axis=1).min()) - terms < 4:
            self.warnings.append(
                f"{fewest} studies{f' and {terms} terms' if terms > 1 else ''} say little about "
                "the variation between studies. In a posterior the prior decides the "
                "heterogeneity, and with it the width of the intervals: try others with priors=. "
                "Maximum likelihood tends to put it too low, and its intervals too narrow."
            )
        return design
