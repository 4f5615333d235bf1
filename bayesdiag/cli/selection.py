"""The rows that an analysis fits: those that meet its conditions, and its groups among them."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..data import columns, names
from ..errors import DataError, listed
from ..numerics.types import Array
from .conditions import UNDECIDED, column_to_choose_by, decide

_MAX_GROUPS, _MAX_RUNS = 100, 40


@dataclass(frozen=True)
class Selection:
    """``kept`` marks rows of the ``whole`` table. Their fit repeats the notes and warnings."""

    whole: pd.DataFrame
    kept: Array
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, data: pd.DataFrame, conditions: list[str]) -> Self:
        """A row is kept if every condition is true of it."""
        if not conditions:
            return cls(data, np.ones(len(data), bool))
        decisions = [decide(condition, data) for condition in conditions]
        truth = np.min([decision.truth for decision in decisions], axis=0)
        written = " and ".join(f"({c})" if len(conditions) > 1 else c for c in conditions)
        written, kept = " ".join(written.split()), truth == 1
        if not kept.any():
            raise DataError(f"None of the {len(data):,} rows has {written}. Correct the condition.")
        warnings = [warning for decision in decisions for warning in decision.warnings]
        for name, rows in (pair for decision in decisions for pair in decision.undecided.items()):
            if (rows := rows & (truth == UNDECIDED)).any():
                held = columns.factorize(data[name][rows])
                cells = ["is blank"] if (held.codes < 0).any() else []
                cells += [f"holds {listed(held.names, 3)}"] if held.names else []
                warnings.append(
                    f"The condition cannot be decided in {_rows(data, rows)}, where column "
                    f"{name!r} {' or '.join(cells)}. Such rows are left out. Fill in the cells, or "
                    "provide for them in the condition, with 'is blank', 'is not blank' or !=."
                )
        read = dict.fromkeys(name for decision in decisions for name in decision.undecided)
        note = f"Only rows with {written} are used: {_account(data, kept, list(read))}"
        return cls(data, kept, [note], list(dict.fromkeys(warnings)))

    def split(self, by: str) -> tuple[str, dict[str, Self], list[str]]:
        """The column as the table names it, each value's rows, and warnings about the split."""
        values = column_to_choose_by(self.whole, by, "by")
        name, levels = str(values.name), columns.factorize(values[self.kept])
        if not 0 < len(levels) <= _MAX_GROUPS:
            raise DataError(
                f"Column {name!r} has {len(levels):,} different values, and by fits the model to "
                f"each. Name a column with 1 to {_MAX_GROUPS}, or choose some of them with --where."
            )
        codes = np.full(len(values), -2)
        codes[self.kept] = levels.codes
        warnings = columns.lookalikes(name, levels)
        if (blank := codes == -1).any():
            warnings.append(
                f"Column {name!r} is blank in {_rows(self.whole, blank)}. Such rows are in no "
                f"group. Fill it in, or leave them out with the condition: {name} is not blank."
            )
        groups = {}
        for code, level in enumerate(levels.names):
            kept = codes == code
            size = f"{kept.sum():,} of {self.kept.sum():,} rows ({_rows(self.whole, kept)})"
            notes = [*self.notes, f"Only the group in which {name} is {level!r} is used: {size}."]
            groups[level] = replace(self, kept=kept, notes=notes, warnings=self.warnings + warnings)
        return name, groups, warnings

    @property
    def left_out(self) -> list[object]:
        return self.whole.index[~self.kept].tolist()

    def table(self) -> pd.DataFrame:
        """The rows, typed as they would be in a file of their own.

        One "NR" makes a column of years text, which a formula takes as categories.
        """
        if self.kept.all():
            return self.whole
        table = self.whole[self.kept].copy()
        for name, values in self.whole.items():
            is_text = values.dtype == object or isinstance(values.dtype, pd.StringDtype)
            spoiled = is_text and not names.holds_labels(name) and not _all_numbers(values)
            if spoiled and _all_numbers(table[name]):
                table[name] = pd.to_numeric(table[name].astype(object), errors="coerce")
        return table


def _all_numbers(values: pd.Series) -> bool:
    """Labels such as 007, or 1.1 beside 1.10, are not numbers."""
    cells = columns.factorize(values).names
    plain = all(columns.NUMBER.fullmatch(c) and not re.match(r"[+-]?0\d", c) for c in cells)
    return plain and 0 < len(set(map(float, cells))) == len(cells)


def _account(data: pd.DataFrame, kept: Array, read: list[object]) -> str:
    """How many rows are kept, which are not, and the values that went with those."""
    if kept.all():
        return f"all {len(data):,} rows."
    including = ""
    if len(read) == 1:
        levels = columns.factorize(data[read[0]])
        lost = [levels.names[i] for i in np.setdiff1d(levels.codes, [-1, *levels.codes[kept]])]
        including = f", which takes out all where {read[0]} is {listed(lost, 8)}" if lost else ""
    return f"{kept.sum():,} of {len(data):,} rows. Left out: {_rows(data, ~kept)}{including}."


def _rows(data: pd.DataFrame, chosen: Array) -> str:
    """Rows by their numbers in the file, with runs as 4-9."""
    index = data.index[chosen].unique()
    if index.dtype.kind not in "iu":
        return columns.rows(data, chosen)
    runs = np.split(index.to_numpy(), np.flatnonzero(np.diff(index) != 1) + 1)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MAX_RUNS]]
    rest = sum(map(len, runs[_MAX_RUNS:]))
    more = f" and {rest:,} more" if rest else ""
    return f"row{'s' if len(index) > 1 else ''} {', '.join(words)}{more}"
