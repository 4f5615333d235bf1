"""A checked table of visits with several outcomes, wide or long."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, check_choice, listed
from ..numerics.types import Array
from . import columns, limits
from .formula.design_matrix import Design, evaluate_offset
from .formula.parser import MixedFormula, mentioned, parse_mixed
from .grouping import distinct
from .names import Table


@dataclass(frozen=True)
class Rows:
    """An outcome's terms on some rows.

    ``fixed`` and ``random`` have the shape (rows, terms); ``offset`` and ``trials``, (rows,).
    """

    fixed: Array
    random: Array
    offset: Array
    trials: Array


class Outcome:
    """The readings of one outcome that are present. ``where`` is their places in the table.

    ``origins`` is subtracted from the random terms, so that the intercept lies among the data.
    """

    def __init__(
        self,
        name: str,
        formula: MixedFormula,
        data: pd.DataFrame,
        selected: Array,
        binary: bool,
        positive: Any,
    ) -> None:
        self.name, self.formula, self.notes = name, formula, []
        response = formula.response
        cells = columns.column(data, response.column, "the formula")[selected]
        if binary and response.base is None:
            coded, note = columns.binary(cells, positive, None, "positive")
            values = np.where(coded < 0, np.nan, coded)
            self.notes.append(note)
        else:
            values = columns.measurements(cells)
        present = ~np.isnan(values)
        if not present.any():
            raise DataError(
                f"The outcome {name!r} has no readings. Check the table, or leave it out."
            )
        if not present.all():
            self.notes.append(
                f"Blank readings of {name!r}, left out: {(~present).sum():,} "
                f"({columns.rows(cells, ~present)})."
            )
        self.where, self.y = np.flatnonzero(selected)[present], response.forward(values[present])
        self.table = kept = data.iloc[self.where]
        if (bad := ~np.isfinite(self.y)).any():
            raise DataError(
                f"{response.text} is not a finite number in {columns.rows(kept, bad)}. "
                "Correct the readings, or add a constant, as in log(y + 1)."
            )
        self.fixed, self.random = Design(formula.fixed, kept), Design(formula.random, kept)
        fixed, random = (design.matrix[design.row] for design in (self.fixed, self.random))
        self.origins = np.zeros(random.shape[1])
        self.rows = Rows(fixed, random, *self._offset_and_trials(kept))
        self.uncorrelated = formula.uncorrelated and random.shape[1] > 1

    def measure_from(self, origins: Array) -> None:
        self.rows = replace(self.rows, random=self.rows.random + self.origins - origins)
        self.origins = origins

    def on(self, data: pd.DataFrame) -> Rows:
        """The terms on new rows."""
        # The first two are the response and the subject.
        needed = dict.fromkeys(self.formula.columns[2:])
        if lacking := [name for name in needed if name not in data]:
            raise DataError(
                f"The rows have no {listed(lacking)}, which the formula of {self.name!r} uses. "
                "Give a value for each row."
            )
        random = self.random.on(data) - self.origins
        return Rows(self.fixed.on(data), random, *self._offset_and_trials(data))

    def _offset_and_trials(self, data: pd.DataFrame) -> tuple[Array, Array]:
        offset, trials = np.zeros(len(data)), np.ones(len(data))
        for part in self.formula.offsets:
            offset += evaluate_offset(part, data)
        if (name := self.formula.trials) is not None:
            trials = columns.measurements(columns.column(data, name, "trials()"))
            bad = ~(trials >= 1) | (trials > limits.COUNT) | (trials != np.round(trials))
            if bad.any():
                raise DataError(
                    f"Column {name!r} must hold whole numbers of trials, from 1 to "
                    f"{limits.COUNT:,}, but does not in {columns.rows(data, bad)}. Correct it, or "
                    "leave those readings blank."
                )
        return offset, trials


class Visits:
    """Each outcome's formula, and which rows of the table belong to it."""

    def __init__(
        self,
        data: pd.DataFrame,
        outcomes: Any,
        observer: str | None,
        by: str | None = None,
        visit: str | None = None,
    ) -> None:
        table = Table(data)
        if not outcomes or not isinstance(outcomes, str | Mapping):
            raise DataError(
                "outcomes must give a formula for each outcome, as in "
                "{'bili': 'log(bili) ~ years + (1 | id)'}."
            )
        sources = [outcomes] if isinstance(outcomes, str) else outcomes.values()
        self._wanted = [
            observer,
            by,
            visit,
            *(name for text in sources for name in mentioned(text)),
        ]
        self.table = data = table.claim_all(self._wanted)
        self.observer, self.notes, names = observer, table.notes, list(data.columns)
        self.warnings: list[str] = []
        if observer is not None:
            levels = columns.labels(columns.column(data, observer, "observer="))
            self.warnings += columns.lookalikes(observer, levels)
            if isinstance(outcomes, str):
                outcomes = dict.fromkeys(levels.names, outcomes)
            if {columns.text(name) for name in outcomes} != set(levels.names):
                raise DataError(
                    f"outcomes must have a formula for each of {listed(levels.names, 12)} in "
                    f"column {observer!r}, but has {listed(outcomes, 12)}. Correct it, or remove "
                    "those rows."
                )
        elif isinstance(outcomes, str):
            outcomes = {parse_mixed(outcomes, names).response.column: outcomes}
        self.formulas = {columns.text(n): parse_mixed(text, names) for n, text in outcomes.items()}
        groups = list(dict.fromkeys(formula.group for formula in self.formulas.values()))
        if len(groups) > 1:
            raise DataError(f"All outcomes must share one subject column, not {listed(groups)}.")
        self.group, self.visit = groups[0], visit
        responses = [formula.response.column for formula in self.formulas.values()]
        if observer is None and len(set(responses)) < len(responses):
            raise DataError(
                f"Two outcomes read the column {max(responses, key=responses.count)!r}. If another "
                "column says whose reading each row is, name it with observer=."
            )
        for formula in self.formulas.values():
            if formula.response.column in formula.columns[1:]:
                raise DataError(f"The formula {formula.source!r} has its response on both sides.")
        if visit is not None:
            columns.column(data, visit, "visit=")
            if visit in (self.group, observer, *responses):
                raise DataError(
                    f"visit={visit!r} names the subjects, the observers or a response. Name the "
                    "column that says at which of a subject's visits each reading was taken."
                )

    def matched(self, data: pd.DataFrame) -> pd.DataFrame:
        """Another table, with its columns spelled as the formulas spell them."""
        return Table(data).claim_all(self._wanted)

    def owners(self, data: pd.DataFrame) -> dict[str, Array]:
        """Which rows of a table belong to each outcome: all, unless they name an observer."""
        if self.observer is None or self.observer not in data:
            return {name: np.ones(len(data), dtype=bool) for name in self.formulas}
        observers = columns.labels(data[self.observer])
        for name in observers.names:
            check_choice(f"value of {self.observer!r}:", name, self.formulas)
        return {name: np.array(observers.names)[observers.codes] == name for name in self.formulas}

    def by_outcome(self, option: str, given: Any, default: Any, every: bool = False) -> list[Any]:
        """An option that is one value, or a dictionary by outcome."""
        if not isinstance(given, Mapping):
            return [given] * len(self.formulas)
        given = {columns.text(name): value for name, value in given.items()}
        for name in given:
            check_choice(f"outcome in {option}:", name, self.formulas)
        if every and (lacking := [name for name in self.formulas if name not in given]):
            raise DataError(f"{option} lacks {listed(lacking)}. Give one for each outcome.")
        return [given.get(name, default) for name in self.formulas]

    def subjects(self, outcomes: list[Outcome]) -> tuple[list[str], list[Array]]:
        """The labels of subjects that have a reading, and each reading's subject."""
        used = np.unique(np.concatenate([outcome.where for outcome in outcomes]))
        labels = columns.labels(self.table[self.group].iloc[used])
        if len(labels) < 3:
            raise DataError(
                f"Column {self.group!r} has {len(labels)} subjects with readings, but a mixed "
                "model needs at least 3. Check the name after the bar in the formula."
            )
        if not pd.api.types.is_numeric_dtype(self.table[self.group].dtype):
            self.warnings += columns.lookalikes(self.group, labels)
        return labels.names, [labels.codes[np.searchsorted(used, o.where)] for o in outcomes]

    def occasions(
        self, name: str, outcomes: list[Outcome], subjects: list[Array]
    ) -> tuple[list[Array], Array]:
        """Number each subject's values of a column, subject after subject.

        Returns the number of each outcome's readings, and a row of the table for each number.
        """
        where = np.concatenate([outcome.where for outcome in outcomes])
        used, places = np.unique(where, return_inverse=True)
        levels = columns.labels(self.table[name].iloc[used])
        codes, examples = distinct(np.concatenate(subjects), levels.codes[places])
        return np.split(codes, np.cumsum([len(each) for each in subjects])[:-1]), where[examples]

    def with_readings(
        self, outcomes: list[Outcome], readings: list[Array], binary: list[bool]
    ) -> pd.DataFrame:
        """The table with other readings, in its own coding. Missing readings stay missing."""
        table = self.table.copy()
        for outcome, y, coded in zip(outcomes, readings, binary, strict=True):
            name, values = outcome.formula.response.column, outcome.formula.response.backward(y)
            cells = table[name].to_numpy(object, copy=True)
            if coded and np.ptp(outcome.y) > 0:
                examples = [np.argmin(outcome.y), np.argmax(outcome.y)]
                values = cells[outcome.where[examples]][y.astype(int)]
            cells[outcome.where] = values
            table[name] = pd.Series(cells, table.index).infer_objects()
        return table
