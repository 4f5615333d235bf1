"""Which study each row belongs to."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...numerics.types import Array
from .. import columns
from ..columns import Labels
from ..grouping import distinct, varies_within
from ..names import STUDY, plain
from . import headers
from .headers import named

_CITATION = re.compile(r"[^\W\d].*(?<![\d./-])(19|20)\d\d[a-z]?(?![\d/-]).*|.*\bet al\b.*", re.S)
_AFTER_YEAR = re.compile(r"(?<=[^\d])((19|20)\d\d)\D.*", re.DOTALL)


@dataclass
class Naming:
    """The columns that name the studies. ``basis`` says how they were found.

    It is "usual" for ``study=`` and the usual names, "name" for another name, "content" for a
    column of citations or one that goes with the numbers of subjects, and "layout" for a guess.
    """

    columns: list[object] = field(default_factory=list)
    basis: str = "usual"

    def names(self, table: pd.DataFrame) -> list[str]:
        """Each row's name. A blank gets the row's number."""
        parts = [words(table[name]) for name in self.columns]
        names = []
        for i in range(len(table)):
            name, year = (*(part[i] for part in parts), "", "")[:2]
            if name.strip() and year not in name:
                name = f"{name} {year}"
            names.append(name if name.strip() else str(i + 1))
        return names


def words(values: pd.Series) -> list[str]:
    return [
        "" if blank else columns.text(x) for x, blank in zip(values, values.isna(), strict=True)
    ]


def codes(values: pd.Series) -> Array:
    """Equal for cells that differ only in letter case, spaces, commas or stops; -1 if blank."""
    keys = (unicodedata.normalize("NFKC", word).casefold() for word in words(values))
    kept = [re.sub(r"[\s()]|(?<!\d)[.,]|[.,](?!\d)", "", key) or None for key in keys]
    return pd.factorize(np.array(kept, object))[0]


def by_header(table: pd.DataFrame, study: str | None, spare: Collection[object]) -> Naming:
    """The naming that the header shows. The columns in ``spare`` have other uses."""
    if study is not None:
        columns.column(table, study, "study=")
        return Naming([study])
    spelled = {plain(name): name for name in table.columns}
    usual = [spelled[name] for name in STUDY if name in spelled]
    other = [name for each in headers.STUDY_NAMES for name in named(table, each)]
    chosen = (usual or [name for name in other if name not in spare])[:1]
    if chosen and "author" in plain(chosen[0]) and "year" in spelled:
        chosen.append(spelled["year"])
    for name in chosen:
        columns.column(table, name, "study=")
    return Naming(chosen, "usual" if usual or not chosen else "name")


def by_content(table: pd.DataFrame, sizes: Array, spare: Collection[object]) -> Naming:
    """The column that names the studies, when its header does not say so.

    ``sizes`` has each row's numbers of diseased and other subjects.
    """
    others = describing(table, ())
    unlikely = named(table, f"{headers.ARM}|{headers.YEAR}|{headers.COVARIATE}")
    unlikely += [c for c in others if headers.DESCRIPTIVE.match(str(c)) or c in spare]
    unlikely += [c for c in others if headers.CODED.fullmatch(str(c))]
    coded = {name: codes(table[name]) for name in others}
    free = [c for c in others if c not in unlikely and coded[c].max(initial=0) > 0]
    for name in free:
        if np.mean([bool(_CITATION.fullmatch(word)) for word in words(table[name])]) > 0.5:
            return Naming([name], "content")
    # The more labels a column has, the likelier it is to be the studies' and not a covariate's.
    free = sorted((c for c in free if coded[c].min() >= 0), key=lambda c: -coded[c].max())
    repeating = [name for name in free if coded[name].max() + 1 < len(table)]
    size = distinct(*sizes.T)[0]
    for name in repeating:
        # Rows with one label have equal numbers of subjects, and other rows seldom do.
        code = coded[name]
        again = len(table) - code.max() - 1
        alike = len(table) - len(distinct(code, size)[1])
        if 4 * alike >= 3 * again and 4 * size.max() >= 3 * code.max():
            return Naming([name], "content")
    for name in named(table, f"{headers.IDENTIFIER}|{headers.REGISTERED}"):
        if name in repeating:
            return Naming([name], "name")
    for name in repeating:
        values, earlier = table[name], free[: free.index(name)]
        if values.dtype.kind in "iuf" and not values.isin(range(2 * values.nunique())).all():
            # A measurement with a tie, and not the studies' numbers.
            continue
        if any(table[c].dtype.kind not in "iuf" and others.index(c) == 0 for c in earlier):
            # The first column is of words and has more labels, so it is likelier.
            continue
        # Each label occurs once with each level of another column, whose levels recur too.
        for other in others:
            crossed = len(distinct(coded[name], coded[other])[1]) == len(table)
            few = 3 * (coded[other].max() + 1) <= 2 * len(table)
            if crossed and few and other not in named(table, headers.YEAR):
                return Naming([name], "layout")
    return Naming()


def describing(table: pd.DataFrame, spare: Collection[object]) -> list[object]:
    """The columns that might say what a row is about."""
    results = named(table, headers.RESULTS)
    return [name for name in named(table, ".*") if name not in results and name not in spare]


def identify(
    table: pd.DataFrame, naming: Naming, names: list[str], sizes: Array
) -> tuple[Labels, list[object]]:
    """Each row's study, in the order of first rows, and the columns on which that rests.

    Rows with one name are one study, unless their years or identifiers differ, or the name is a
    bare author's and nothing suggests the same people. ``table`` has no columns of counts.
    """
    rows = np.arange(len(table))
    if not naming.columns:
        return Labels(rows, names), []
    source, numbers = naming.columns[0], named(table, headers.IDENTIFIER)
    authors = named(table, headers.AUTHOR)
    numbered = source in numbers and table[source].dtype.kind in "iuf" and table[source].is_unique
    source = authors[0] if authors and numbered else source
    code = codes(table[source])
    code = np.where(code < 0, len(rows) + rows, code)
    names, size = list(names), distinct(*sizes.T)[0]
    sure = named(table, f"{headers.YEAR}|{headers.REGISTERED}")
    numbers = [name for name in numbers if name != source]
    others = describing(table, [source, *sure, *numbers])
    varying = [name for name in others if varies_within(code, codes(table[name])).any()]
    used = [source, *varying]
    for name in [*sure, *numbers]:
        value = codes(table[name])
        apart = varies_within(code, value) & ~np.isin(code, code[value < 0])
        if apart.any():
            used.append(name)
        if name in numbers and not _names_studies(value, code):
            # It may only number the rows, and is believed unless they seem to share their people.
            counter = plain(name) in ("id", "uid", "recordid") and value.max() + 1 == len(value)
            doubted = source not in authors or bool(counter and table[name].dtype.kind in "iuf")
            apart &= ~_same_people(table[varying], code, size, doubted)
        code = distinct(code, np.where(apart, value, -1))[0]
        for i, word in enumerate(words(table[name])):
            if apart[i] and word not in names[i].split():
                names[i] = word if names[i] in word else f"{names[i]} {word}"
    linked = _shares(code, size) | np.array([bool(re.search(r"\d", name)) for name in names])
    for name in varying:
        linked |= varies_within(code, codes(table[name]))
    code = pd.factorize(distinct(code, np.where(linked, -1, rows))[0])[0]
    first = np.unique(code, return_index=True)[1]
    return Labels(code, columns.numbered([names[i] for i in first])), used


def doubts(table: pd.DataFrame, naming: Naming, names: list[str], sizes: Array) -> list[str]:
    """Warn of rows that have different names, or none, but seem to be of one study."""
    warnings, size = [], distinct(*sizes.T)[0]
    if not naming.columns:
        for name in named(table, headers.ARM):
            rows = varies_within(size, codes(table[name]))
            if len(np.unique(size[rows])) > 1:
                return [
                    f"No column names the studies, and {rows.sum():,} rows have the same numbers "
                    f"of subjects as another, but differ in column {name!r}. Each is fitted as a "
                    "study, so the same people may count more than once. Add a column named study."
                ]
        return []
    # Many sheets name a study only in the first of its rows, and may have been sorted since.
    blank = codes(table[naming.columns[0]]) < 0
    continued = (np.bincount(size)[size] > 1) | bool(named(table, headers.ARM))
    if blank.sum() > 1 or (blank & continued).any():
        warnings.append(
            f"Column {naming.columns[0]!r} is blank in {columns.rows(table, blank)}, and each "
            "such row is fitted as a study of its own. If it belongs to the study above it, the "
            "same people count more than once. Fill in the names."
        )
    # Programs that need different names lead to Smith 2001a and Smith 2001 (MRI).
    papers = codes(pd.Series([_AFTER_YEAR.sub(r"\1", name) for name in names]))
    twins = distinct(papers, size)[0]
    if size.max() and (rows := varies_within(twins, codes(pd.Series(names)))).any():
        warnings.append(
            f"The same author, year and numbers of subjects are in {columns.rows(table, rows)}, "
            "but their names differ, so they are fitted as independent studies. If they share "
            "their people, give them one name, and add a column that tells the rows apart."
        )
    return warnings


def _names_studies(value: Array, code: Array) -> bool:
    """Whether an identifier recurs, and only under one name."""
    value, code = value[value >= 0], code[value >= 0]
    return len(np.unique(value)) < len(value) and not varies_within(value, code).any()


def _shares(code: Array, values: Array) -> Array:
    """Mark the rows of each group in which two rows have the same value."""
    pair = distinct(code, values)[0]
    return np.isin(code, code[np.bincount(pair)[pair] > 1])


def _same_people(table: pd.DataFrame, code: Array, size: Array, doubted: bool) -> Array:
    """Mark rows of one name that seem to be one study, though each row has its own identifier.

    ``table`` has the columns that vary within names. Against a ``doubted`` identifier, one
    sign that a column names a study's arms is enough; against another, all are needed.
    """
    same = _shares(code, size) & (size.max() > 0)
    # One author seldom has two studies; when half of them do, the rows are seldom studies.
    several = np.bincount(distinct(code)[0]) > 1
    widespread, arms = bool(several.mean() >= 0.5), named(table, headers.ARM)
    for name in table.columns:
        level = codes(table[name])
        once_each = (
            several.sum() > 2 and not _shares(code, level).any() and level.max() < code.max()
        )
        if doubted:
            separates_arms = name in arms or widespread
        else:
            separates_arms = name in arms and widespread and bool(once_each)
        if separates_arms:
            same |= varies_within(code, level)
    return same
