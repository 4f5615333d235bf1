"""Tables with a column for each side of the body, or for each reader."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from .. import columns, limits, names
from ..names import Table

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


def by_side(header: Iterable[object], numbered: bool = False) -> Groups:
    """The columns that come in pairs, as truth_left and truth_right do, by what they share."""
    sides = _NUMBERED if numbered else SIDES
    pairs: dict[str, list[tuple[str, str, object]]] = {}
    for name in header:
        words = [word for word in _WORD.finditer(str(name)) if word[0].casefold() not in _ORGANS]
        spelled = [word for word in words if word[0].casefold() in ("left", "right")]
        candidates = [*spelled, *words[-1:], *words[:1]]
        side = next((word for word in candidates if word[0].casefold() in sides), None)
        if side is not None:
            rest = [word for word in words if word is not side]
            stem = str(name)[rest[0].start() : rest[-1].end()] if rest else ""
            if rest and rest[0].start() < side.start() < rest[-1].start():
                stem = " ".join(word[0] for word in rest)
            if stem.count("(") > stem.count(")"):
                stem += ")"
            pairs.setdefault(names.plain(stem), []).append((stem, sides[side[0].casefold()], name))
    return {
        min(stem for stem, _, _ in group): {side: name for _, side, name in sorted(group, key=str)}
        for group in pairs.values()
        if len(group) == 2 and group[0][1] != group[1][1]
    }


def stack(data: pd.DataFrame, groups: Groups, label: str) -> pd.DataFrame:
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
        numeric = all(part.dtype.kind in "iuf" for part in parts)
        if not numeric and len({str(part.dtype) for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        order = np.arange(size).reshape(len(levels), -1).T.ravel()
        long[name] = pd.concat(parts).iloc[order].set_axis(long.index)
    return long


class WideChoice:
    """``named`` has the columns that the formula and options name, the result's first."""

    def __init__(
        self, table: Table, options: dict[str, Any], named: list[Any], given: Any, two_sites: bool
    ) -> None:
        if given is not None and not isinstance(given, str | list | tuple | pd.Index):
            raise DataError(f"wide must list the columns that hold the results, not {given!r}.")
        self.table, self.options, self.named, self.two_sites = table, options, named, two_sites
        given = [given] if isinstance(given, str) else given
        self.given = None if given is None else list(given)
        self.response = named[0]
        self.is_default = self.response == ("rating" if "rating" in options else "result")

    def columns(self) -> tuple[Groups, dict[str, object]]:
        """The columns to stack by site, and those to stack by reader after that."""
        if self.given is None and self.response in self.table:
            return {}, {}
        has_site = (self.options["site"] or "site") in self.table
        sides = {} if has_site else self._sides()
        chosen = self._guess(sides) if self.given is None else self._resolve(self.given, sides)
        sided = [name for name in chosen if name in sides]
        if 0 < len(sided) < len(chosen):
            raise DataError(
                f"Of the columns of results, {listed(sided)} have a left and a right one, but "
                f"{listed(n for n in chosen if n not in sides)} do not. Give each reader both."
            )
        if len(sided) == 1:
            return {self.response if s == sided[0] else s or "eye": g for s, g in sides.items()}, {}
        if self.given is not None and len(chosen) < 2:
            raise DataError(f"wide= must list two or more columns, not {self.given!r}.")
        results = {str(name): name for name in chosen}
        if self.given is not None and self.two_sites and not has_site and not sided:
            return self._named_sites(results), {}
        return sides if sided else {}, results

    def _sides(self) -> Groups:
        sides = by_side(self.table.data.columns)
        if self.two_sites and not any(self._is_result(s) or is_reader(s) for s in sides):
            numbered = by_side(self.table.data.columns, numbered=True)
            return numbered if any(map(self._is_result, numbered)) else sides
        return sides

    def _resolve(self, given: list[Any], sides: Groups) -> list[Any]:
        """A column that is one of a pair stands for the pair."""
        stems = {name: stem for stem, group in sides.items() for name in group.values()}
        chosen = []
        for name in given:
            column = names.find(name, [*self.table.data.columns, *sides])
            if column is None:
                columns.column(self.table.data, name, "wide=")
            chosen.append(stems.get(column, column))
        return list(dict.fromkeys(chosen))

    def _guess(self, sides: Groups) -> list[Any]:
        free = [stem for stem in sides if stem not in self.named[1:]]
        if chosen := [stem for stem in free if is_reader(stem)]:
            return chosen
        exact = [stem for stem in free if names.plain(stem) == names.plain(self.response)]
        chosen = exact or [stem for stem in free if self._is_result(stem)]
        if len(chosen) > 1:
            raise DataError(
                f"The pairs of columns {listed(n for s in chosen for n in sides[s].values())} "
                "could each hold the results. Name the right ones with wide=."
            )
        if chosen or (self.options["reader"] or "reader") in self.table:
            return chosen
        chosen = [n for n in self.table.data.columns if is_reader(n) and n not in self.named]
        return chosen if len(chosen) > 1 else []

    def _named_sites(self, results: dict[str, object]) -> Groups:
        """Sites such as upper and lower, whose truths may be truth_upper and truth_lower."""
        truth, present = self.options["truth"], list(self.table.data.columns)
        truths = {
            site: names.find(f"{truth} {site}", present) or names.find(f"{site} {truth}", present)
            for site in results
        }
        groups: Groups = {self.response: results}
        return groups | ({truth: truths} if truth and all(truths.values()) else {})

    def _is_result(self, stem: str) -> bool:
        default = self.is_default and names.means(stem, "result")
        return default or names.plain(stem) in ("", names.plain(self.response))
