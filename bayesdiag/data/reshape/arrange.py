"""Bring a reader study's table into long form, under the names that the options use.

The table and options that result make the same model with no further guess, so they are what a
saved fit keeps.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed, suggestion
from .. import columns, names, unmodelled
from ..columns import Labels
from ..formula import parser
from ..grouping import distinct, varies_within
from ..names import Table
from ..ratings import Ratings
from ..readings import Readings
from . import frequencies, reference, wide
from .truth_rows import with_truth_column

_ROLES = ("subject", "site", "reader", "truth", "pathology")
# A column that groups the subjects is suspect with fewer subjects in most groups, or more numbers.
_MIN_SUBJECTS, _MAX_NUMBERS = 5, 10


def readings_of(data: pd.DataFrame, options: dict[str, Any], two_sites: bool) -> Readings:
    """Settles ``options`` in place, and takes ``wide``, ``count`` and ``reference`` out of it.

    ``two_sites`` says that the model takes two sites of each subject, such as the eyes.
    """
    table = _table_of(data)
    with table.explained():
        _Arrangement(table, options, two_sites).settle()
        readings = Readings(table.data, options)
    readings.notes += table.notes
    readings.warnings += table.warnings + _truth_among_readers(readings)
    for option, groups in readings.extra.items():
        readings.warnings += _too_many_groups(option, options[option], groups, readings.subject)
    return readings


def ratings_of(data: pd.DataFrame, options: dict[str, Any]) -> Ratings:
    """As ``readings_of``. The table need have no reader or modality, unless an option names one."""
    table = _table_of(data)
    with table.explained():
        _Arrangement(table, options, two_sites=False).settle()
        if options["modality"] == "modality" and "modality" not in table:
            alike = list(unmodelled.modality_columns(table.data))
            options["modality"] = alike[0] if len(alike) == 1 else None
            if len(alike) == 1:
                table.note(f"Column {alike[0]!r} is taken as the modality. Else give modality=.")
        if options["reader"] == "reader" and "reader" not in table:
            options["reader"] = None
            table.note("No column names readers, so there is taken to be one. Else give reader=.")
        ratings = Ratings(table.data, options)
    ratings.notes += table.notes
    ratings.warnings += table.warnings + _truth_among_readers(ratings)
    return ratings


def _table_of(data: pd.DataFrame) -> Table:
    table = Table(data)
    table.data, notes = with_truth_column(table.data)
    for note in notes:
        table.note(note)
    return table


def _truth_among_readers(readings: Readings) -> list[str]:
    return [
        f"The reader {name!r} may be the reference standard, but counts as one of the readers. If "
        "it is, move its results to a column of their own, and name that with truth=."
        for name in readings.panel.names
        if names.means(name, "truth") and len(readings.panel) > 1
    ]


def _too_many_groups(option: str, name: str, groups: Labels, subject: Labels) -> list[str]:
    """A measurement or an identifier, where an option wants a few groups of subjects."""
    sizes = np.bincount(groups.codes[distinct(groups.codes, subject.codes)[1]])
    measured = len(groups) > _MAX_NUMBERS and all(map(columns.NUMBER.fullmatch, groups.names))
    if not measured and (len(groups) < 3 or np.median(sizes) >= _MIN_SUBJECTS):
        return []
    return [
        f"Column {name!r} has {len(groups):,} different values among {len(subject):,} subjects, "
        f"and {option}= gives each value a parameter of its own, with no trend between them. So "
        "each rests on few subjects. Cut the column into two or three groups, or leave "
        f"{option} out."
    ]


class _Arrangement:
    def __init__(self, table: Table, options: dict[str, Any], two_sites: bool) -> None:
        self.table, self.options, self.two_sites = table, options, two_sites
        listed_wide, self.count, self.reference = map(options.pop, ("wide", "count", "reference"))
        if options["subject"] is None:
            raise DataError("subject must name the column that identifies each subject.")
        roles = {role: options.get(role) for role in (*_ROLES, "rating", "modality")}
        for role, name in (roles | {"count": self.count}).items():
            if not isinstance(name, Hashable):
                columns.column(table.data, name, f"{role}=")
        # A table of ratings has options for the columns that a formula would name.
        self.rated = "rating" in options
        self.named_by = "rating=" if self.rated else "the formula"
        if self.rated:
            mentioned = [options["rating"], options["modality"]]
        else:
            if "truth" not in table and options["truth"] != "truth":
                options["formula"] = parser.with_truth(options["formula"], options["truth"])
            mentioned = parser.mentioned(options["formula"])
        self.named = [*mentioned, self.count, *(options.get(r) for r in (*_ROLES, "rho_by"))]
        self.response = mentioned[0] if mentioned else ""
        self.choice = wide.WideChoice(table, options, self.named, listed_wide, two_sites)

    def settle(self) -> None:
        table, options = self.table, self.options
        if not self.rated and not parser.has_response(options["formula"]):
            # Readings says what is wrong with the formula.
            return
        self._claim()
        sides, readers = self.choice.columns()
        self._settle_subjects(sides, readers)
        if sides:
            options["site"] = site = options["site"] or "site"
            table.data = wide.stack(table.data, sides, site)
            old = [name for group in sides.values() for name in group.values()]
            table.note(f"Each row holds {len(old) // len(sides)} sites: {listed(old, 12)}.")
            self._claim()
        if readers:
            reader = options["reader"] or "reader"
            # None is the default of a model of two sites. Elsewhere it asks for no reader effect.
            if self.two_sites:
                options["reader"] = reader
            table.data = wide.stack(table.data, {self.response: readers}, reader)
            hint = " To choose others, use wide=." if self.choice.given is None else ""
            table.note(f"Each of these columns is a reader: {listed(readers, 20)}.{hint}")
        role = "result" if self.choice.is_default else None
        table.claim(self.response, role, self.named, self.named_by)
        if self.response not in table:
            raise DataError(
                f"The table has no column {self.response!r}, which {self.named_by} names as the "
                f"result. Its columns are {listed(table.data.columns, 20)}."
                f"{suggestion(self.response, table.data.columns)} Correct {self.named_by}, or if "
                "each reader or site has a column of results, list those with wide=."
            )
        truth = options["truth"]
        if self.reference is not None:
            read = columns.present(columns.column(table.data, self.response, self.named_by))
            reference.join(table, self.reference, options, read)
            self._claim()
        elif sides and truth in table and table.typed_as.get(truth, truth) not in list(sides):
            table.note(f"Column {truth!r} is taken to hold for both sites of a subject.")
        if self.count is not None:
            table.data = frequencies.expand(table.data, self.count, options["subject"])
            table.note(f"Each pattern stands for as many subjects as column {self.count!r} gives.")
        self._guess_site()

    def _claim(self) -> None:
        for role in _ROLES:
            name = self.options.get(role)
            # The truth that a reference brings must not be guessed among the readings.
            from_reference = role == "truth" and self.reference is not None
            guess = name == role and role != "pathology" and not from_reference
            self.table.claim(name, role if guess else None, self.named + (self.choice.given or []))
        if "modality" in self.named:
            self.table.claim("modality", "modality", self.named, "modality=" if self.rated else "")
        self.table.claim_all(self.named)

    def _settle_subjects(self, sides: wide.Groups, readers: dict[str, object]) -> None:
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
        named = map(self.options.get, ("site", "reader", "pathology"))
        within += [name for name in named if name in table]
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
        data[subject] = frequencies.number_rows(data)
        if self.count is None:
            table.note("Each row is taken as one subject. If a column names them, give subject=.")

    def _guess_count(self, counts: list[object]) -> None:
        table, subject, name = self.table, self.options["subject"], counts[0]
        values = columns.column(table.data, name, "count=")
        if values.dtype.kind in "iuf" and (values == 1).all():
            return
        if subject in table and subject not in table.typed_as:
            subjects = columns.factorize(columns.column(table.data, subject, "subject=")).codes
            codes = columns.factorize(values).codes
            if len(subjects) and not varies_within(subjects + 1, codes).any():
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

    def _guess_site(self) -> None:
        """A subject with two truths must have sites, which a column such as eye then names."""
        table, subject, truth = self.table, self.options["subject"], self.options["truth"]
        present = list(table.data.columns)
        if self.options["site"] is not None or present.count(subject) * present.count(truth) != 1:
            return
        sites = [n for n in present if names.means(n, "site") and n not in self.named]
        if self.two_sites or len(sites) != 1:
            return
        subjects = columns.factorize(table.data[subject]).codes
        try:
            truths, _ = columns.binary(table.data[truth], self.options["diseased"], None, "")
        except DataError:
            # Readings says what is wrong, if it is wrong in a row that is used.
            return
        known = (subjects >= 0) & (truths >= 0)
        if known.any() and varies_within(subjects[known], truths[known]).any():
            self.options["site"] = sites[0]
            table.note(
                f"Column {sites[0]!r} is taken as the site, because the truth differs within "
                "subjects. To choose another, use site=."
            )
