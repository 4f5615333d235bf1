"""The tables of iMRMC's R package, in which a case's truth is a row among the readings."""

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from .. import columns, names

_COLUMNS = ("readerid", "caseid", "modalityid", "score")


def is_truth_row(reader: str, modality: str) -> bool:
    return reader.strip().casefold() in ("truth", "-1") or modality.strip().casefold() == "truth"


def with_truth_column(data: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The readings, each with its case's ``truth``, and notes. Other tables are left alone."""
    candidates = [names.matching(data.columns, name) for name in _COLUMNS]
    if any(len(matches) != 1 for matches in candidates):
        return data, []
    reader, case, modality, score = (data[matches[0]] for matches in candidates)
    who, how = columns.factorize(reader), columns.factorize(modality)
    # The last place is for blank cells, whose code is -1.
    marked = np.array([is_truth_row(name, "") for name in [*who.names, ""]])[who.codes]
    marked |= np.array([is_truth_row("", name) for name in [*how.names, ""]])[how.codes]
    if not marked.any():
        return data, []
    if own := names.matching(data.columns, "truth"):
        raise DataError(
            f"The table gives the truth both in column {own[0]!r} and, as iMRMC does, in "
            f"{columns.rows(data, marked)}. Remove the column or the rows."
        )
    if marked.all():
        raise DataError("Every row gives a case's truth, and none is a reading. Check the table.")
    cases = columns.labels(case)
    truth = _truths(score[marked], cases.codes[marked], cases.names)
    read = np.isin(np.arange(len(cases)), cases.codes[~marked])
    if lacking := [cases.names[i] for i in np.flatnonzero(truth < 0)]:
        raise DataError(
            f"The table has no truth for the cases {listed(lacking)}. Add a row for each, with "
            f"'truth' in columns {reader.name!r} and {modality.name!r}, and a score of 0 or 1."
        )
    notes = [
        f"Read as a table of iMRMC: {marked.sum():,} rows give the truth of their cases, and "
        "became the column 'truth'."
    ]
    if unread := [cases.names[i] for i in np.flatnonzero(~read)]:
        notes.append(f"Cases with a truth and no readings, left out: {listed(unread)}.")
    return data[~marked].assign(truth=truth[cases.codes[~marked]]), notes


def _truths(scores: pd.Series, case: np.ndarray, cases: list[str]) -> np.ndarray:
    """Each case's truth, or -1, from the truth rows' scores and cases."""
    values = pd.to_numeric(scores.astype(object), errors="coerce").to_numpy(float)
    if (bad := ~np.isin(values, (0, 1))).any():
        cell = scores[bad].iloc[0]
        said = "no truth" if pd.isna(cell) else f"the truth {columns.text(cell)!r}"
        where = columns.rows(scores, bad)
        raise DataError(f"Column {scores.name!r} gives {said} in {where}. Write 0 or 1.")
    truth = np.full(len(cases), -1)
    truth[case] = values
    if (clash := truth[case] != values).any():
        first = case[np.argmax(clash)]
        raise DataError(
            f"The table gives two truths for case {cases[first]!r}, in "
            f"{columns.rows(scores, case == first)}. Remove one."
        )
    return truth
