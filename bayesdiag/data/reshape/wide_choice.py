"""Decide which columns of a wide table hold the results, and whether of sites or of readers."""

from typing import Any

import pandas as pd

from ...errors import DataError, listed
from .. import columns, names
from ..names import Table
from . import wide


class WideChoice:
    """``named`` has the columns that the formula and options name, the result's first."""

    def __init__(
        self, table: Table, options: dict[str, Any], named: list[Any], given: Any, paired: bool
    ) -> None:
        if given is not None and not isinstance(given, str | list | tuple | pd.Index):
            raise DataError(f"wide must list the columns that hold the results, not {given!r}.")
        self.table, self.options, self.named, self.paired = table, options, named, paired
        self.given = None if given is None else [given] if isinstance(given, str) else list(given)
        self.response = named[0]

    def columns(self) -> tuple[wide.Groups, dict[str, object]]:
        """The columns to stack by site, and those to stack by reader after that."""
        if self.given is None and self.response in self.table:
            return {}, {}
        has_site = (self.options["site"] or "site") in self.table
        sides = {} if has_site else self._sides()
        chosen = self._guessed(sides) if self.given is None else self._listed(self.given, sides)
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
        if self.given is not None and self.paired and not has_site and not sided:
            return self._named_sites(results), {}
        return sides if sided else {}, results

    def _sides(self) -> wide.Groups:
        sides = wide.by_side(self.table.data.columns)
        if self.paired and not any(self._is_result(s) or wide.is_reader(s) for s in sides):
            numbered = wide.by_side(self.table.data.columns, numbered=True)
            return numbered if any(map(self._is_result, numbered)) else sides
        return sides

    def _listed(self, given: list[Any], sides: wide.Groups) -> list[Any]:
        """A column that is one of a pair stands for the pair."""
        stems = {name: stem for stem, group in sides.items() for name in group.values()}
        found = []
        for name in given:
            column = names.find(name, [*self.table.data.columns, *sides])
            if column is None:
                columns.column(self.table.data, name, "wide=")
            found.append(stems.get(column, column))
        return list(dict.fromkeys(found))

    def _guessed(self, sides: wide.Groups) -> list[Any]:
        free = [stem for stem in sides if stem not in self.named[1:]]
        if found := [stem for stem in free if wide.is_reader(stem)]:
            return found
        exact = [stem for stem in free if names.plain(stem) == names.plain(self.response)]
        found = exact or [stem for stem in free if self._is_result(stem)]
        if len(found) > 1:
            raise DataError(
                f"The pairs of columns {listed(n for s in found for n in sides[s].values())} "
                "could each hold the results. Name the right ones with wide=."
            )
        if found or (self.options["reader"] or "reader") in self.table:
            return found
        found = [n for n in self.table.data.columns if wide.is_reader(n) and n not in self.named]
        return found if len(found) > 1 else []

    def _named_sites(self, results: dict[str, object]) -> wide.Groups:
        """Sites such as upper and lower, whose truths may be truth_upper and truth_lower."""
        truth, present = self.options["truth"], list(self.table.data.columns)
        truths = {
            site: names.find(f"{truth} {site}", present) or names.find(f"{site} {truth}", present)
            for site in results
        }
        groups: wide.Groups = {self.response: results}
        return groups | ({truth: truths} if truth and all(truths.values()) else {})

    def _is_result(self, stem: str) -> bool:
        default = self.response == "result" and names.means(stem, "result")
        return default or names.plain(stem) in ("", names.plain(self.response))
