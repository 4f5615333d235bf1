"""Bring a reader study's table into long form, under the names that the options use.

The table and options that result make the same model with no further guess, so they are what a
saved fit keeps.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from . import columns, formula, frequencies, names, reference, wide
from .names import Table
from .patterns import varies_within
from .readings import Readings

_ROLES = ("subject", "site", "reader", "truth", "pathology")


def readings_of(data: pd.DataFrame, options: dict[str, Any], paired: bool) -> Readings:
    """Settles ``options`` in place, and takes ``wide``, ``count`` and ``reference`` out of it."""
    table = Table(data)
    with table.explained():
        _Arrangement(table, options, paired).settle()
        truth, by = options["truth"], options.get("rho_by")
        roles = {role: options[role] for role in _ROLES if role in options and role != "truth"}
        extra = (
            {} if by is None or (truth is not None and by in ("truth", truth)) else {"rho_by": by}
        )
        readings = Readings(table.data, options["formula"], roles, truth, options, extra)
    readings.notes += table.notes
    readings.warnings += table.warnings
    return readings


class _Arrangement:
    def __init__(self, table: Table, options: dict[str, Any], paired: bool) -> None:
        self.table, self.options, self.paired = table, options, paired
        self.wide, self.count, self.reference = map(options.pop, ("wide", "count", "reference"))
        if options["subject"] is None:
            raise DataError("subject must name the column that identifies each subject.")
        if "truth" not in table and options["truth"] != "truth":
            options["formula"] = formula.with_truth(options["formula"], options["truth"])
        self.mentioned = formula.mentioned(options["formula"])
        self.response = self.mentioned[0] if self.mentioned else ""
        self.named = [*self.mentioned, self.count, *(options.get(r) for r in (*_ROLES, "rho_by"))]

    def settle(self) -> None:
        table, options = self.table, self.options
        if not self.response:
            return
        self._claim()
        sides, readers = self._wide_columns()
        self._subjects(sides, readers)
        if sides:
            options["site"] = site = options["site"] or "site"
            table.data = wide.stacked(table.data, sides, site)
            old = (name for group in sides.values() for name in group.values())
            table.note(
                f"Each row holds {len(next(iter(sides.values())))} sites: {listed(old, 12)}."
            )
            self._claim()
        if readers:
            options["reader"] = reader = options["reader"] or "reader"
            table.data = wide.stacked(table.data, {self.response: readers}, reader)
            table.note(
                f"Each of these columns is a reader: {listed(readers, 20)}."
                + " To choose others, use wide=." * (self.wide is None)
            )
        table.claim(self.response, "result" if self.response == "result" else None, self.named)
        if self.reference is not None and self.response in table:
            read = columns.present(columns.column(table.data, self.response, "the formula"))
            reference.join(table, self.reference, options, read)
            self._claim()
        elif (
            sides
            and options["truth"] in table
            and table.typed_as.get(options["truth"], options["truth"]) not in list(sides)
        ):
            table.note(f"Column {options['truth']!r} is taken to hold for both sites of a subject.")
        if self.count is not None:
            table.data = frequencies.expanded(table.data, self.count, options["subject"])
            table.note(f"Each pattern stands for as many subjects as column {self.count!r} gives.")
        self._sites()

    def _claim(self) -> None:
        for role in _ROLES:
            name = self.options.get(role)
            # The truth that a reference brings must not be guessed among the readings.
            guess = name == role != "pathology" and not (
                role == "truth" and self.reference is not None
            )
            self.table.claim(name, role if guess else None, self.named + self._listed())
        for name in self.named:
            self.table.claim(name, None, self.named)

    def _listed(self) -> list[object]:
        given = self.wide
        if given is not None and not isinstance(given, str | list | tuple | pd.Index):
            raise DataError(f"wide must list the columns that hold the results, not {given!r}.")
        return [] if given is None else [given] if isinstance(given, str) else list(given)

    def _wide_columns(self) -> tuple[wide.Groups, dict[str, object]]:
        """The columns to stack by site, and those to stack by reader after that."""
        table, options = self.table, self.options
        if self.wide is None and self.response in table:
            return {}, {}
        present = list(table.data.columns)
        has_site = (options["site"] or "site") in table
        sides = {} if has_site else wide.by_side(present)
        if self.paired and not has_site and not any(map(self._is_reading, sides)):
            numbered = wide.by_side(present, numbered=True)
            sides = numbered if any(map(self._is_result, numbered)) else sides
        stems = {name: stem for stem, group in sides.items() for name in group.values()}
        if self.wide is not None:
            found = [names.find(name, [*present, *sides]) for name in self._listed()]
            for name, column in zip(self._listed(), found, strict=True):
                if column is None:
                    columns.column(table.data, name, "wide=")
            chosen = list(dict.fromkeys(stems.get(name, name) for name in found))
        else:
            chosen = [
                stem for stem in sides if self._is_reading(stem) and stem not in self.named[1:]
            ]
            chosen = [stem for stem in chosen if wide.is_reader(stem)] or chosen
            if len(chosen) > 1 and not all(map(wide.is_reader, chosen)):
                exact = [s for s in chosen if names.plain(s) == names.plain(self.response)]
                if not exact:
                    raise DataError(
                        f"The pairs of columns {listed(stems, 12)} could each hold the results. "
                        "Name the right ones with wide=."
                    )
                chosen = exact
            if not chosen and (options["reader"] or "reader") not in table:
                chosen = [n for n in present if wide.is_reader(n) and n not in self.named]
                chosen *= len(chosen) > 1
        sided = [name for name in chosen if name in sides]
        if sided and len(sided) < len(chosen):
            raise DataError(
                f"Of the columns of results, {listed(sided)} have a left and a right one, but "
                f"{listed(n for n in chosen if n not in sides)} do not. Give each reader both."
            )
        if len(sided) == 1:
            return {self.response if s == sided[0] else s or "eye": g for s, g in sides.items()}, {}
        if self.wide is not None and len(chosen) < 2:
            raise DataError(f"wide= must list two or more columns, not {self.wide!r}.")
        by_name = {str(name): name for name in chosen}
        if self.wide is not None and self.paired and not has_site and not sided:
            return self._named_sites(by_name), {}
        return sides if sided else {}, by_name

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

    def _is_reading(self, stem: str) -> bool:
        return self._is_result(stem) or wide.is_reader(stem)

    def _subjects(self, sides: wide.Groups, readers: dict[str, object]) -> None:
        """Decide whether rows are counted patterns, and number the rows if nothing names them."""
        table, subject = self.table, self.options["subject"]
        data = table.data
        spare = [name for name in data.columns if name not in self.named]
        counts = [name for name in spare if names.means(name, "count")]
        if self.count is None and counts:
            self._guess_count(counts)
        if subject in table or subject != "subject" or self.reference is not None:
            return
        if self.count is None and not (sides or readers):
            return
        # Rows that differ in these may be of one subject, and nothing says which.
        within = [n for n in data.columns if names.means(n, "site", "reader")]
        within += [
            n for r in ("site", "reader", "pathology") if (n := self.options.get(r)) in table
        ]
        if within:
            raise DataError(
                f"The table has a column {within[0]!r}, but none that says which rows are of one "
                "subject. Name it with subject=, or give each row all the readings of a subject."
            )
        stacked = [*readers.values(), *(n for group in sides.values() for n in group.values())]
        others = [name for name in spare if name not in stacked and name != self.count]
        if self.count is None and others and not any(data[name].is_unique for name in others):
            raise DataError(
                f"The table has no column 'subject', and {listed(others)} might say that several "
                "rows are of one subject. Name its column with subject=, or add one that numbers "
                "the rows."
            )
        data[subject] = frequencies.numbered(data)
        if self.count is None:
            table.note("Each row is taken as one subject. If a column names them, give subject=.")

    def _guess_count(self, counts: list[object]) -> None:
        table, subject, name = self.table, self.options["subject"], counts[0]
        values = columns.column(table.data, name, "count=")
        if values.dtype.kind in "iuf" and (values == 1).all():
            return
        if subject in table and subject not in table.typed_as:
            subjects = columns.factorize(columns.column(table.data, subject, "subject=")).codes
            if (
                len(subjects)
                and not varies_within(subjects + 1, columns.factorize(values).codes).any()
            ):
                table.warnings.append(
                    f"Column {name!r} is not used, so each subject counts once. If it gives the "
                    f"number of subjects with each pattern, give count={name!r}."
                )
            return
        running = values.dtype.kind in "iuf" and (np.diff(np.sort(values)) == 1).all()
        repeated = table.data.drop(columns=name).astype(str).duplicated().any()
        if subject in table or len(counts) > 1 or running or repeated:
            identifies = table.typed_as.get(subject, name)
            raise DataError(
                f"Column {name!r} may give the number of subjects with each pattern. If it does, "
                f"give count={name!r}. If not, name the subjects' column, as in "
                f"subject={identifies!r}."
            )
        self.count = name

    def _sites(self) -> None:
        """A subject with two truths must have sites, which a column such as eye then names."""
        table, subject, truth = self.table, self.options["subject"], self.options["truth"]
        present = list(table.data.columns)
        if self.options["site"] is not None or present.count(subject) * present.count(truth) != 1:
            return
        found = [n for n in present if names.means(n, "site") and n not in self.named]
        if self.paired or len(found) != 1:
            return
        subjects = columns.factorize(table.data[subject]).codes
        try:
            truths = columns.binary(table.data[truth], self.options["diseased"], None, "").values
        except DataError:
            # Readings says what is wrong, if it is wrong in a row that is used.
            return
        known = (subjects >= 0) & (truths >= 0)
        if known.any() and varies_within(subjects[known], truths[known]).any():
            self.options["site"] = found[0]
            table.note(
                f"Column {found[0]!r} is taken as the site, because the truth differs within "
                "subjects. To choose another, use site=."
            )
