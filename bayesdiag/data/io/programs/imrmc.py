"""The input files of iMRMC: free text, BEGIN DATA:, then reader, case, modality and score."""

import re

import numpy as np
import pandas as pd

from ....errors import DataError, listed
from ...columns import text
from ...reshape.truth_rows import is_truth_row
from .. import cells
from ..grid import Grid

BEGIN = re.compile(r'^[ \t"]*BEGIN DATA *:?[ \t",;]*$', re.IGNORECASE | re.MULTILINE)
_COLUMNS = ("reader", "subject", "modality", "score", "truth")


def readings(grid: Grid, decimal: str | None) -> pd.DataFrame:
    """From the rows below BEGIN DATA:, each reading with the truth of its case."""
    truths: dict[str, tuple[str, int]] = {}
    kept = []
    for i, row in enumerate(grid.rows):
        where = f"{grid.place(i).capitalize()} of {grid.source}"
        if len(row) < 4 or "" in row[:3] or any(cell != "" for cell in row[4:]):
            raise DataError(f"{where} must be reader, case, modality and score. Correct it.")
        reader, case, modality, score = map(text, row[:4])
        if not is_truth_row(reader, modality):
            kept.append(i)
            continue
        score = re.sub(r"\.0*$", "", score)
        if score not in ("0", "1"):
            raise DataError(f"{where} gives the truth {score!r}. Write 0 or 1.")
        if truths.setdefault(case, (score, i))[0] != score:
            raise DataError(
                f"{where} and {grid.place(truths[case][1])} give two truths for case {case!r}. "
                "Remove one."
            )
    if not kept:
        raise DataError(f"{grid.source} has no readings below BEGIN DATA:. Check the file.")
    cases = [text(grid.rows[i][1]) for i in kept]
    if lacking := [case for case in dict.fromkeys(cases) if case not in truths]:
        raise DataError(
            f"{grid.source} has no truth for the cases {listed(lacking)}. Add a line like "
            f"truth,{lacking[0]},truth,1 for each."
        )
    grid.notes.append(
        f"Read as an iMRMC file, without the text above BEGIN DATA:, and with the truth of "
        f"{len(truths):,} cases."
    )
    if unread := sorted(set(truths).difference(cases)):
        grid.notes.append(f"Cases with a truth and no readings, left out: {listed(unread)}.")
    rows = [(*grid.rows[i][:4], truths[case][0]) for i, case in zip(kept, cases, strict=True)]
    columns = dict(zip(_COLUMNS, np.array(rows, dtype=object).T, strict=True))
    return cells.frame(grid, columns, [grid.numbers[i] for i in kept], decimal)
