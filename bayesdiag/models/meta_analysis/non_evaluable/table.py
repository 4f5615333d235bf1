"""A table with non-evaluable results, read and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....data import columns
from ....data.names import Table, find, plain
from ....data.study_counts import ONE_TEST, Studies, headers, incomplete
from ....errors import DataError, listed

CELLS = ("NEP", "NEN")
_UNCLEAR = "(ne|(non|not|un)evaluable|indeterminate|inconclusive|uninterpretable)"
_NAMES = {
    "NEP": f"nep|{_UNCLEAR}(pos|positives?|diseased|cases)",
    "NEN": f"nen|{_UNCLEAR}(neg|negatives?|nondiseased|healthy|controls)",
}
MEANING = "NEP counts the non-evaluable who had the disease, and NEN those who did not"


class NonEvaluable:
    """``counts`` (rows, 2) has NEP and NEN, and is 0 where they are not ``reported``.

    ``names`` has their columns, and is empty if the table has none.
    """

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        given, table = options["columns"], Table(data).data
        own = {}
        if isinstance(given, Mapping):
            own = {k: v for k in CELLS for role, v in given.items() if plain(role) == plain(k)}
            given = {k: v for k, v in given.items() if plain(k).upper() not in CELLS}
        by_cell = {cell: _column(table, cell, own.get(cell)) for cell in CELLS}
        self.names = [name for name in by_cell.values() if name is not None]
        reading = {"incomplete": options["incomplete"], "columns": given, "further": self.names}
        self.studies = studies = Studies(data, ONE_TEST, options["study"], **reading)
        lacking = [cell for cell in CELLS if by_cell[cell] is None]
        if len(lacking) == 1 or (lacking and options["structure"] == "quadrivariate"):
            raise DataError(
                f"The table has no column for {' or '.join(lacking)}. {MEANING}. Name them so, or "
                f"give columns={{{lacking[0]!r}: 'its name'}}. For the prevalence of a table with "
                "neither, use structure='trivariate'."
            )
        if len({*self.names, *studies.columns}) < len(self.names) + 4:
            raise DataError("columns names one column twice. Give each count its own column.")
        if self.names and (derived := [c for c in studies.columns if c not in table]):
            raise DataError(
                f"The table has no column for {listed(derived)}, and totals or rates may or may "
                "not include the non-evaluable. Give all six counts."
            )
        aside = studies.table.loc[~studies.present & studies.reported.all(axis=1), self.names]
        if (lost := (aside.apply(pd.to_numeric, errors="coerce") > 0).any(axis=1)).any():
            raise DataError(
                f"No result is evaluable in {columns.rows(aside, lost)}. Check the counts, or "
                "report that study apart from the others."
            )
        self.counts = np.zeros((len(studies.labels), 2), np.int64)
        self.reported = np.ones(self.counts.shape, bool)
        for g, name in enumerate(self.names):
            cells = studies.located[name]
            if (blank := incomplete.no_number(cells)).any() and options["incomplete"] != "skip":
                raise DataError(
                    f"Column {name!r} has no count in {columns.rows(cells, blank)}, and a blank is "
                    f"not taken for 0. Write 0 if every result was evaluable. {incomplete.REMEDY}"
                )
            self.counts[~blank, g] = columns.counts(cells[~blank], "study")
            self.reported[:, g] = ~blank & studies.reported[studies.present, g]
            if not self.reported[:, g].any():
                raise DataError(
                    f"Column {name!r} has no count in any row. Fill it in, or use meta."
                )
        self.counts *= self.reported

    def with_counts(self, table: pd.DataFrame, counts: Any) -> pd.DataFrame:
        """What was not reported stays so."""
        for name, values, known in zip(self.names, counts.T, self.reported.T, strict=False):
            whole = np.zeros(len(table), np.int64 if known.all() else float)
            whole[self.studies.present] = values if known.all() else np.where(known, values, np.nan)
            table[name] = whole
        return table

    def case_control_warnings(self) -> list[str]:
        """Rows that say that they are case-control studies, or whose groups look matched."""
        located, sizes = self.studies.located, self.studies.counts.sum(axis=2) + self.counts
        cells = located.astype(str).map(plain)
        marked = cells.map(lambda cell: cell in ("casecontrol", "casecontrolstudy", "twogate"))
        rows, why = marked.any(axis=1).to_numpy(), "is marked as case-control"
        # By chance, a cohort of 60 splits evenly at most one time in ten.
        chosen = (sizes.min(axis=1) == 0) | ((np.ptp(sizes, axis=1) == 0) & (sizes[:, 0] >= 30))
        chosen &= self.reported.all(axis=1)
        if not rows.any() and chosen.sum() >= max(2, len(sizes) / 10):
            rows, why = chosen, "has groups of equal size, or one group only"
        if not rows.any():
            return []
        return [
            f"The study in {columns.rows(located, rows)} {why}. Where investigators chose the "
            "numbers with and without disease, the prevalence and the predictive values there mean "
            "nothing. Leave such studies out, or use structure='quadrivariate' with prevalence=."
        ]


def _column(table: pd.DataFrame, cell: str, given: Any) -> object:
    if given is not None:
        return columns.column(table, find(given, list(table.columns)) or given, "columns=").name
    if len(names := headers.named(table, _NAMES[cell])) > 1:
        raise DataError(f"The columns {listed(names)} could each hold {cell}. Rename all but one.")
    return names[0] if names else None
