"""Join a reference standard that is kept in a table of its own."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from ...numerics.types import Array
from .. import columns, names
from ..names import Table
from . import wide


def join(table: Table, reference: pd.DataFrame, options: dict[str, Any], read: Array) -> None:
    """Add the reference's columns to the table. ``read`` marks the rows that need a truth."""
    truth, other = options["truth"], Table(reference, "reference")
    if truth is None:
        raise DataError("reference= gives a reference standard, but truth is None. Drop one.")
    if truth in table:
        raise DataError(
            f"The table has its own column {truth!r}, and reference= gives another. Remove one."
        )
    keys = {role: options[role] for role in ("subject", "site", "pathology") if options.get(role)}
    site = keys.get("site", "site")
    if "site" not in keys and (guessed := names.find("site", list(table.data.columns), "site")):
        keys["site"] = site = str(guessed)
    for role, name in keys.items():
        columns.column(table.data, name, f"{role}=")
        if name not in other and (typed := table.typed_as.get(name)) in other:
            other.data = other.data.rename(columns={typed: name})
        other.claim(name, role if role != "pathology" else None, [truth])
    sides = wide.by_side(other.data.columns)
    if site not in other and any(_is_truth(stem, truth) for stem in sides):
        other.data = wide.stack(other.data, {s or truth: g for s, g in sides.items()}, site)
    other.claim(truth, "truth" if truth == "truth" else None, keys.values())
    for role, name in (("subject", keys["subject"]), ("truth", truth)):
        if name not in other:
            raise DataError(
                f"The reference has no column {name!r}. Its columns are "
                f"{listed(other.data.columns, 20)}. Rename one, or name it with {role}=."
            )
    keys = {role: name for role, name in keys.items() if name in other}
    try:
        theirs = _keys(other.data, keys)
        results = columns.factorize(columns.column(other.data, truth, "truth=")).codes
    except DataError as error:
        raise DataError(f"In the reference: {error}") from None
    first = ~theirs.duplicated()
    once = theirs[first]
    # For each row of the reference, the first row that has its key.
    leading = np.flatnonzero(first)[once.get_indexer(theirs)]
    if (clash := results != results[leading]).any():
        key = theirs[np.argmax(clash)]
        raise DataError(
            f"The reference gives two truths for {_describe(key, keys)}, in its "
            f"{columns.rows(other.data, theirs.isin([key]))}. Correct it, or give both tables a "
            "column that tells them apart, and name it with site=."
        )
    ours = _keys(table.data, keys)
    places = once.get_indexer(ours)
    known = np.append(results[first] >= 0, False)[places]
    if (lacking := read & ~known).any():
        raise DataError(
            f"The reference has no truth for {_describe(ours[np.argmax(lacking)], keys)}, so none "
            f"for the readings in {columns.rows(table.data, lacking)}. Add it, spell the labels "
            "alike in both tables, or remove those readings."
        )
    # A column that differs between the reference's rows for one site describes no site.
    coded = [(n, pd.factorize(cells)[0]) for n, cells in other.data.items() if n not in table]
    steady = [name for name, codes in coded if (codes == codes[leading]).all()]
    for name in dict.fromkeys([truth, *steady]):
        values = other.data[name][first].reset_index(drop=True)
        table.data[name] = values.reindex(places).set_axis(table.data.index)
    table.note(f"Column {truth!r} comes from the reference, matched by {' and '.join(keys)}.")
    for note in other.notes:
        table.note(f"In the reference: {note}")
    if len(unread := once[~once.isin(ours)]):
        table.note(
            f"Entries of the reference that have no readings: {len(unread):,} (such as "
            f"{_describe(unread[0], keys)})."
        )


def _is_truth(stem: str, truth: str) -> bool:
    return not stem or names.plain(stem) == names.plain(truth) or names.means(stem, "truth")


def _keys(data: pd.DataFrame, keys: dict[str, str]) -> pd.MultiIndex:
    parts = []
    for role, name in keys.items():
        levels = columns.labels(columns.column(data, name, f"{role}="))
        labels = levels.names
        if role == "site":
            labels = [wide.SIDES.get(names.plain(label), label) for label in labels]
        parts.append(np.array(labels, dtype=object)[levels.codes])
    return pd.MultiIndex.from_arrays(parts)


def _describe(key: tuple[str, ...], keys: dict[str, str]) -> str:
    return ", ".join(f"{role} {label!r}" for role, label in zip(keys, key, strict=True))
