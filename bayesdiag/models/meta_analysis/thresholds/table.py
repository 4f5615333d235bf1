"""A table of thresholds, read and checked."""

from typing import Any

import numpy as np
import pandas as pd

from ....data import columns
from ....data.grouping import varies_within
from ....data.names import Table, find
from ....data.study_counts import ONE_TEST, Studies, headers, identity, incomplete
from ....errors import DataError, listed
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array

# A group's size may differ between a study's rows by this many subjects, or by this share.
_DRIFT, _DRIFT_SHARE = 2, 0.1
_SIGNS = (
    "Give each as a plain number, without its unit or a sign such as ≥. If the marker is a whole "
    "number, > 9 is the same as ≥ 10: use one form for all studies."
)


class Thresholds:
    """The rows of each study and group form a chain, from the laxest threshold to the strictest.

    Attributes
    ----------
    values : (rows,)
        The thresholds, from the column ``name``.
    previous : (rows, 2)
        The row before each in its chain, or -1 for a first, and where the group has no subjects.
    counts : (rows, 2, 2)
        As in ``studies``, with the size of each group settled.
    """

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        reading = {name: options[name] for name in ("study", "incomplete", "columns")}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        names = _candidates(Table(data).data, options["threshold"])
        if len(names) == 1 and options["incomplete"] == "skip":
            data = self._without_blanks(data, names[0])
        self.studies = studies = Studies(data, ONE_TEST, further=names, **reading)
        # A wide table has only now been made long.
        self.name = _sole(studies.table, options["threshold"])
        self.values = self._read(studies.located[self.name], options["transform"])
        self.sign = sign = 1.0 if options["direction"] == "high" else -1.0
        self.order = np.lexsort((sign * self.values, studies.study.codes))
        self.previous = np.full((len(self.values), 2), -1)
        for g, sizes in enumerate(studies.counts.sum(axis=2).T):
            chain = self.order[sizes[self.order] > 0]
            follows = np.diff(studies.study.codes[chain]) == 0
            self.previous[chain[1:][follows], g] = chain[:-1][follows]
        self._refuse_rises(options["direction"])
        self._warn_of_other_tests()
        self.counts = self._with_settled_sizes()
        names = [studies.study.names[code] for code in studies.study.codes]
        studies.labels = [f"{n}, at {x:.10g}" for n, x in zip(names, self.values, strict=True)]

    def _without_blanks(self, data: pd.DataFrame, name: object) -> pd.DataFrame:
        if (blank := incomplete.no_number(columns.column(data, name, "threshold="))).any():
            rows = listed(data.index[blank], len(data), quote=False)
            self.notes.append(f"For want of a threshold, these rows are set aside: {rows}.")
        return data[~blank]

    def _read(self, cells: pd.Series, transform: str) -> Array:
        where = self.studies.located
        if (blank := incomplete.no_number(cells)).any():
            raise DataError(
                f"Column {self.name!r} gives no threshold in {columns.rows(where, blank)}. Fill it "
                f"in. {incomplete.REMEDY}"
            )
        words = [columns.text(cell).strip() for cell in cells]
        values = np.array([float(w) if columns.NUMBER.fullmatch(w) else np.nan for w in words])
        if (bad := ~np.isfinite(values)).any():
            raise DataError(
                f"Column {self.name!r} must hold numbers, but does not in "
                f"{columns.rows(where, bad)} (such as {words[np.argmax(bad)]!r}). {_SIGNS}"
            )
        if transform != "identity" and (values <= 0).any():
            raise DataError(
                f"transform={transform!r} needs positive thresholds, but {self.name!r} is 0 or "
                f"less in {columns.rows(where, values <= 0)}. Use transform='identity'."
            )
        pairs = pd.DataFrame({"study": self.studies.study.codes, "threshold": values})
        if (twice := pairs.duplicated(keep=False).to_numpy()).any():
            raise DataError(
                f"A study has the same threshold twice, in {columns.rows(where, twice)}. Remove "
                "any copy. If they are of different tests or subgroups, select one (--where), or "
                "give each sample its own name."
            )
        if np.ptp(values) == 0:
            raise DataError(
                f"Column {self.name!r} is {values[0]:g} in every row, so the table cannot show how "
                "accuracy changes with the threshold. Use meta."
            )
        return values

    def _refuse_rises(self, direction: str) -> None:
        positives = self.studies.counts[:, [0, 1], [0, 1]]
        change = np.where(self.previous < 0, 0, positives - positives[self.previous, [0, 1]])
        if not (change > 0).any():
            return
        rows = np.asarray((change > 0).any(axis=1))
        rows[self.previous[change > 0]] = True
        moves, other = ("rises", "low") if direction == "high" else ("falls", "high")
        remedy = "Correct the counts, or give samples of different people different names."
        if (change > 0).sum() > (change < 0).sum():
            remedy = f"If {other} values mean disease, give direction={other!r}."
        raise DataError(
            f"Positive results cannot become more as the threshold {moves}, but TP or FP does in "
            f"{columns.rows(self.studies.located, rows)}. {remedy}"
        )

    def _warn_of_other_tests(self) -> None:
        located, study = self.studies.located, self.studies.study.codes
        cutoffs = [self.name, *headers.named(located, headers.CUTOFF)]
        for name in headers.named(located.drop(columns=cutoffs), headers.ARM):
            if (rows := varies_within(study, identity.codes(located[name]))).any():
                text = (
                    f"Column {name!r} differs within a study, in {columns.rows(located, rows)}, "
                    "but those rows are fitted as one marker in the same people. If they are not, "
                    "select one kind (--where), or split the analysis (--by)."
                )
                self.warnings.append(FitWarning(text, Kind.RECURRING_STUDIES))

    def _with_settled_sizes(self) -> Array:
        """Keep TP and FP, and take each group's size from the first row of its chain."""
        counts, given = self.studies.counts.copy(), self.studies.counts.sum(axis=2)
        sizes = given.copy()
        for row in self.order:
            before = self.previous[row]
            sizes[row] = np.where(before < 0, sizes[row], sizes[before, [0, 1]])
        drift, where = np.abs(sizes - given), self.studies.located
        if (far := (drift > np.maximum(_DRIFT, _DRIFT_SHARE * sizes)).any(axis=1)).any():
            raise DataError(
                f"A study's rows must be of the same people, but in {columns.rows(where, far)}, "
                f"TP + FN or FP + TN is over {_DRIFT_SHARE:.0%} from that at its laxest threshold. "
                "Correct the counts, or give samples of different people different names."
            )
        if drift.any():
            self.warnings.append(
                f"TP + FN or FP + TN differs by up to {drift.max()} from that at the study's "
                f"laxest threshold, in {columns.rows(where, drift.any(axis=1))}. TP and FP are "
                "kept, and FN and TN are changed to agree. Check them against the paper."
            )
        counts[:, [0, 1], [1, 0]] += sizes - given
        return counts


def _candidates(table: pd.DataFrame, name: object) -> list[object]:
    if (meant := find(name, list(table.columns))) is not None:
        return [meant]
    return headers.named(table, headers.CUTOFF) if name == "threshold" else []


def _sole(table: pd.DataFrame, name: object) -> object:
    names = _candidates(table, name)
    if len(names) > 1:
        raise DataError(
            f"The columns {listed(names)} could each be the threshold. Give threshold=."
        )
    return columns.column(table, names[0] if names else name, "threshold=").name
