"""Give each test its own row, when a table has four columns for each, as tp1 or CT TP."""

import re

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from .. import columns, limits
from ..names import Table, plain
from . import identity
from .cells import holding
from .headers import ONE_TEST

_GAP = r"[\s_.:,-]"
_CELL = rf"(?P<stem>(?i:[tf][pn]|(true|false|[tf]){_GAP}*(pos|neg)(itives?|atives?)?))"
_NOT_TESTS = ("", "rate", "ratio", "fraction", "pct", "percent")


def lengthen(table: Table, study: str | None) -> str | None:
    """Make such a table long. Returns its new column of tests, or None if it was not wide."""
    data = table.data
    if any(holding(data, cell) for cell in ONE_TEST) or not data.columns.is_unique:
        return None
    tests = _tests(data)
    if not tests:
        return None
    counted = [name for cells in tests.values() for name in cells.values()]
    _add_paired_columns(tests, [name for name in data.columns if name not in counted])
    shared = data.drop(columns=[name for own in tests.values() for name in own.values()])
    if not identity.by_header(shared, study, ()).columns and study is None:
        labels = [c for c in shared.select_dtypes(exclude="number") if shared[c].is_unique]
        shared.insert(0, "study", shared[labels[0]] if labels else np.arange(len(data)) + 1)
    taken = {plain(name) for name in [*shared.columns, *next(iter(tests.values()))]}
    column = next(name for i in range(len(taken) + 1) if (name := f"test{i or ''}") not in taken)
    limits.check_shape("The long table", len(data) * len(tests), len(taken) + 1)
    parts, places = [], []
    for test, own in tests.items():
        part = shared.assign(**{column: test}, **{new: data[old] for new, old in own.items()})
        given = np.any([columns.factorize(part[cell]).codes >= 0 for cell in ONE_TEST], axis=0)
        parts.append(part)
        places.append(given)
    # A row with no counts at all stays, to be refused or set aside by name.
    kept = np.array(places) | ~np.any(places, axis=0)
    order = np.arange(kept.size).reshape(kept.shape).T[kept.T]
    table.data = pd.concat(parts).iloc[order]
    table.note(
        f"The table has counts for each of the tests {listed(tests, 20)}. Each test of a study is "
        f"read as a row, named in the new column {column!r}"
        f"{'.' if kept.all() else '; a test whose counts are all blank was not done.'}"
    )
    return column


def _split(name: object, stem: str, label: str) -> re.Match[str] | None:
    """A stem and a label in either order, parted by a gap, a bracket, or a digit."""
    forms = (
        rf"{stem}({_GAP}+|(?=[\d(\[]))[(\[]?{label}[)\]]?",
        rf"{label}({_GAP}+|(?<=\d)){stem}",
    )
    return next(filter(None, (re.fullmatch(form, str(name)[:200]) for form in forms)), None)


def _tests(data: pd.DataFrame) -> dict[str, dict[str, object]]:
    """For each test, the column of each count."""
    tests: dict[str, dict[str, object]] = {}
    for name in data.columns:
        match = _split(name, _CELL, "(?P<label>.+?)")
        if not match or plain(match["label"]) in _NOT_TESTS or "%" in str(name):
            continue
        stem = match["stem"].upper()
        cell = stem[0] + ("P" if "P" in stem else "N")
        label = next(
            (t for t in tests if t.casefold() == match["label"].casefold()), match["label"]
        )
        if (other := tests.setdefault(label, {}).setdefault(cell, name)) != name:
            raise DataError(
                f"The columns {other!r} and {name!r} could each hold the count {cell} of the test "
                f"{label!r}. Rename one."
            )
    if not any(len(cells) == 4 for cells in tests.values()):
        return {}
    for label, cells in tests.items():
        if lacking := [cell for cell in ONE_TEST if cell not in cells]:
            raise DataError(
                f"The table has {listed(cells.values())} for the test {label!r}, but no column for "
                f"its {' and '.join(lacking)}. Give each test all four counts, or rename these."
            )
    return dict(sorted(tests.items()))


def _add_paired_columns(tests: dict[str, dict[str, object]], others: list[object]) -> None:
    """Columns that every test has, such as cutoff1 and cutoff2, become one."""
    stems = []
    for test in tests:
        matches = ((_split(c, "(?P<stem>.+?)", f"(?i:{re.escape(test)})"), c) for c in others)
        stems.append({match["stem"]: name for match, name in matches if match})
    for stem in stems[0]:
        if all(stem in each for each in stems) and stem not in others and len(tests) > 1:
            for own, each in zip(tests.values(), stems, strict=True):
                own[stem] = each[stem]
