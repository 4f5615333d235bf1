"""Find which columns of a long, wide or pattern-count table play which part."""

from typing import Any

import pandas as pd

from ...errors import DataError, listed
from .. import columns, names
from ..names import Table

ROLES = ("subject", "site", "population", "truth", "count", "test", "result")
_TEST = ("test", "testname", "assay", "method")


def settle_columns(table: Table, options: dict[str, Any]) -> None:
    """Name each part's column in ``options``, or None. A long table has no ``tests``."""
    if isinstance(tests := options["tests"], str):
        tests = [tests]
    if not isinstance(tests, list | tuple | pd.Index | None):
        raise DataError(f"tests must be a list of columns, such as ['a', 'b'], not {tests!r}.")
    if tests is not None and (options["test"] is not None or options["result"] is not None):
        raise DataError("Give tests= for a wide table, or test= and result= for a long one.")
    options["tests"] = None if tests is None else list(tests)
    for name in _named(options):
        if not isinstance(name, str | int):
            raise DataError(f"A column must be named by its heading, not by {name!r}.")
    table.claim_all(_named(options))
    _guess(table, options, "subject")
    if options["count"] is None:
        _guess_count(table, options)
    if tests is None:
        _find_long(table, options)
    if tests is None and options["test"] is None:
        options["tests"] = _wide_columns(table, options)
    _check(table, options)
    for name in _spare(table, options):
        if role := _role_of(name):
            table.note(f"Column {name!r} is not used. If it should be, give {role}={name!r}.")


def _named(options: dict[str, Any]) -> list[Any]:
    named = [options[role] for role in ROLES if options[role] is not None]
    return named + (options["tests"] or [])


def _spare(table: Table, options: dict[str, Any]) -> list[Any]:
    return [name for name in table.data.columns if name not in _named(options)]


def _role_of(name: object) -> str | None:
    if names.plain(name) in ("population", "pop", "group", "herd", "stratum"):
        return "population"
    return next((role for role in ("truth", "site") if names.means(name, role)), None)


def _guess(table: Table, options: dict[str, Any], role: str) -> None:
    if options[role] is None:
        options[role] = names.find(role, _spare(table, options), role, f"Name one with {role}=.")


def _guess_count(table: Table, options: dict[str, Any]) -> None:
    _guess(table, options, "count")
    if (name := options["count"]) is None:
        return
    values = columns.column(table.data, name, "count=")
    running = values.dtype.kind in "iuf" and (values.sort_values().diff()[1:] == 1).all()
    if running and len(values) > 2 and names.plain(name) != "count":
        raise DataError(
            f"Column {name!r} may number the subjects, or count those with each pattern. Give "
            f"subject={name!r} or count={name!r}."
        )
    table.note(f"Each pattern stands for as many subjects as column {name!r} gives.")


def _find_long(table: Table, options: dict[str, Any]) -> None:
    """A long table has a column that names the test, and one of results."""
    spare = _spare(table, options)
    naming = [n for n in spare if names.plain(n) in _TEST or names.means(n, "reader", "modality")]
    results = [name for name in spare if name not in naming and names.means(name, "result")]
    asked = options["test"] is not None or options["result"] is not None
    if not asked and not (naming and results):
        return
    if options["test"] is None:
        varying = [name for name in naming if columns.column(table.data, name, "").nunique() > 1]
        if len(candidates := varying or naming) != 1:
            which = f"{listed(candidates)} could each" if candidates else "No column seems to"
            raise DataError(f"{which} say which test gave a result. Name the column with test=.")
        options["test"] = candidates[0]
    _guess(table, options, "result")
    for role in ("result", "subject"):
        if options[role] is None:
            raise DataError(
                f"A table with a row for each reading needs a column of {role}s. Name it with "
                f"{role}=. The columns are {listed(table.data.columns, 20)}."
            )


def _wide_columns(table: Table, options: dict[str, Any]) -> list[Any]:
    """All the other columns, provided that nothing about them says otherwise."""
    spare = _spare(table, options)
    for name in spare:
        if role := _role_of(name):
            raise DataError(
                f"Column {name!r} may not be a test. Give {role}={name!r}, or list the tests' "
                "columns with tests=."
            )
        values = columns.column(table.data, name, "tests=")
        if options["threshold"] is None and options["positive"] is None:
            try:
                columns.binary(values, None, None, "positive")
            except DataError as error:
                remedy = "If it is no test, list the tests' columns with tests=."
                raise DataError(f"{error} {remedy}") from None
    table.note(f"Each of these columns is a test: {listed(spare, 20)}. For others, use tests=.")
    return spare


def _check(table: Table, options: dict[str, Any]) -> None:
    seen: dict[Any, str] = {}
    parts = [(role, options[role]) for role in ROLES if options[role] is not None]
    for role, name in parts + [("tests", name) for name in options["tests"] or []]:
        columns.column(table.data, name, f"{role}=")
        if name in seen:
            how = "twice in tests" if seen[name] == role else f"as both {seen[name]} and {role}"
            raise DataError(f"Column {name!r} is given {how}. Give each its own column.")
        seen[name] = role
    if options["site"] is not None and options["subject"] is None:
        raise DataError("site= needs a column that says whose site it is. Name it with subject=.")
    if options["diseased"] is not None and options["truth"] is None:
        raise DataError("diseased= needs a column of verified truths. Name it with truth=.")
    if options["tests"] == []:
        raise DataError("The table has no column of results. Give it one for each test.")
