"""Read judgements of risk of bias (columns rob_*) and of applicability (ac_*)."""

import re
from typing import NamedTuple

import pandas as pd

from ....data import columns
from ....errors import listed

# From the best to the worst.
JUDGEMENTS = ("low", "unclear", "high")
_COLUMN = re.compile(r"(rob|ac)_.*", re.IGNORECASE)
_WORD = re.compile(r"(low|high|unclear)( (risk( of bias)?|concerns?))?\.?")
_SHORT = {"l": "low", "h": "high", "u": "unclear", "?": "unclear", "unknown": "unclear"}
# The answers of QUADAS's items, in which yes is the good one.
_ANSWERS = {"yes": "low", "y": "low", "no": "high", "n": "high"}
# The codes of MetaDTA and MetaBayesDTA.
_CODES = {"1": "low", "2": "high", "3": "unclear"}


class Judgements(NamedTuple):
    """``table`` holds one of ``JUDGEMENTS``, or else the cell as typed; "" for a blank."""

    table: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def read_judgements(data: pd.DataFrame) -> Judgements:
    """Digits are read only if all of them, in every column, are 1, 2 or 3.

    A sheet has one coding, and a 0 anywhere shows that its 1 may not mean low.
    """
    cells = data[[name for name in data.columns if _COLUMN.fullmatch(str(name))]].astype(object)
    typed = cells.map(lambda cell: "" if pd.isna(cell) else columns.text(cell).strip())
    keys = {cell: " ".join(cell.casefold().split()) for cell in typed.to_numpy().ravel()}
    digits = {key for key in keys.values() if columns.NUMBER.fullmatch(key)}
    known = _SHORT | _ANSWERS | (_CODES if digits <= set(_CODES) else {})
    meanings = {
        cell: match[1] if (match := _WORD.fullmatch(key)) else known.get(key, cell)
        for cell, key in keys.items()
    }
    table, notes, warnings = typed.map(meanings.get), [], []
    for coding, reading in (
        (_CODES, "1 is read as low, 2 as high and 3 as unclear"),
        (_ANSWERS, "yes is read as low risk or concern, and no as high"),
    ):
        coded = [n for n in typed if any(keys[c] in coding and keys[c] in known for c in typed[n])]
        if coded:
            notes.append(f"In {listed(coded, 8)}, {reading}.")
    unread = {name: sorted(set(table[name]) - {*JUDGEMENTS, ""}) for name in table}
    if held := [f"{name!r} holds {listed(cells, 4)}" for name, cells in unread.items() if cells]:
        why = " Digits are read only if all are 1, 2 or 3." if digits - set(_CODES) else ""
        warnings.append(
            f"Some judgements of quality cannot be read: column {'; '.join(held)}.{why} The "
            "figures show them as not read. Write low, high or unclear."
        )
    return Judgements(table, notes, warnings)
