"""Tables with a column for each side of the body, or for each reader."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from .. import limits, names

SIDES = {
    **dict.fromkeys(("left", "l", "lt", "os", "le", "lefteye"), "left"),
    **dict.fromkeys(("right", "r", "rt", "od", "re", "righteye"), "right"),
}
_NUMBERED = {"1": "1", "2": "2"}
_ORGANS = ("eye", "ear", "side", "kidney", "breast")
_WORD = re.compile(r"[A-Z]?[a-z]+|[^\W\d_a-z]+(?![a-z])|[^\W\d_]+|\d+")
_RESULT = "(result|rating|score|reading)"
_READER = re.compile(
    rf"{_RESULT}?(read|reader|rater|observer|obs|grader|examiner|radiologist|r(?=\d))"
    rf"(\d+|(?!id|no|nr|s$|er$)[a-z]{{1,2}}){_RESULT}?"
)
# For each new column, the old column that fills it at each level.
Groups = dict[str, dict[str, object]]


def is_reader(name: object) -> bool:
    """Whether a column is named like reader1, Rater B or R3."""
    return bool(_READER.fullmatch(names.plain(name)))


def by_side(columns: Iterable[object], numbered: bool = False) -> Groups:
    """The columns that come in pairs, as truth_left and truth_right do, by what they share."""
    sides = _NUMBERED if numbered else SIDES
    found: dict[str, list[tuple[str, str, object]]] = {}
    for name in columns:
        words = list(_WORD.finditer(str(name)))
        words = [word for word in words if word[0].casefold() not in _ORGANS]
        spelled = [word for word in words if word[0].casefold() in ("left", "right")]
        side = next(
            (w for w in [*spelled, *words[-1:], *words[:1]] if w[0].casefold() in sides), None
        )
        if side is not None:
            rest = [word for word in words if word is not side]
            stem = str(name)[rest[0].start() : rest[-1].end()] if rest else ""
            if rest and rest[0].start() < side.start() < rest[-1].start():
                stem = " ".join(word[0] for word in rest)
            stem += ")" * (stem.count("(") > stem.count(")"))
            found.setdefault(names.plain(stem), []).append((stem, sides[side[0].casefold()], name))
    return {
        min(stem for stem, _, _ in group): {side: name for _, side, name in sorted(group, key=str)}
        for group in found.values()
        if len(group) == 2 and group[0][1] != group[1][1]
    }


def stacked(data: pd.DataFrame, groups: Groups, label: str) -> pd.DataFrame:
    """A row for each level of each row, with the levels in the column ``label``."""
    levels = sorted(next(iter(groups.values())))
    old = [name for group in groups.values() for name in group.values()]
    if data.columns.has_duplicates:
        twice = data.columns[data.columns.duplicated()][0]
        raise DataError(f"The table has several columns named {twice!r}. Rename all but one.")
    rest = data.drop(columns=old)
    if both := [name for name in (label, *groups) if name in list(rest.columns)]:
        raise DataError(
            f"The table has a column {both[0]!r} beside the columns {listed(old)}, which would "
            "become one of that name. Remove or rename it."
        )
    size = len(data) * len(levels)
    limits.check_shape("With a row for each reading, the table", size, rest.shape[1] + len(groups))
    long = rest.iloc[np.repeat(np.arange(len(data)), len(levels))].copy()
    long[label] = np.tile(np.array(levels, dtype=object), len(data))
    for name, group in groups.items():
        parts = [data[group[level]] for level in levels]
        if len({str(part.dtype) for part in parts}) > 1 and any(
            part.dtype.kind not in "iuf" for part in parts
        ):
            parts = [part.astype(object) for part in parts]
        order = np.arange(size).reshape(len(levels), -1).T.ravel()
        long[name] = pd.concat(parts).iloc[order].set_axis(long.index)
    return long
