"""Turn columns of cells into numbers, dates or text."""

import datetime
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listed
from ...numerics.types import Array
from .. import names
from ..columns import NUMBER, text
from .grid import Grid
from .number_formats import respellings

_ZERO_PADDED = re.compile(r"[+-]?0\d")


def frame(
    grid: Grid, columns: dict[str, Array], index: list[int], decimal: str | None
) -> pd.DataFrame:
    """Each distinct cell is looked at once. What is guessed goes into the grid's notes."""
    coded = {name: pd.factorize(cells) for name, cells in columns.items()}
    distinct = {name: uniques.tolist() for name, (_, uniques) in coded.items()}

    def place(name: str, cell: str) -> str:
        return f"{grid.unit} {index[np.argmax(columns[name] == cell)]} of {grid.source}"

    changes, notes = respellings(distinct, decimal, grid.separator, place)
    grid.notes += notes
    table = {}
    for name, (codes, _) in coded.items():
        plain = changes.get(name, {})
        cells = [plain.get(cell, cell) for cell in distinct[name]]
        values = _numbers(name, cells)
        if values is None and all(isinstance(c, datetime.date) for c in cells if c != ""):
            values = pd.to_datetime([c or None for c in cells], errors="coerce").to_numpy()
            values = values if pd.isna(values).sum() == cells.count("") else None
        if values is None:
            values = as_text(name, cells, codes, grid.notes)
        table[name] = pd.Series(values[codes], dtype=values.dtype)
    return pd.DataFrame(table).set_axis(index)


def _numbers(name: str, cells: list[Any]) -> Array | None:
    if not set(map(type, cells)) <= {str, int, float}:
        return None
    typed = {cell for cell in cells if isinstance(cell, str)} - {""}
    if not all(map(NUMBER.fullmatch, typed)) or any(map(_ZERO_PADDED.match, typed)):
        return None
    # Labels 1.1 and 1.10, or two long identifiers, must not merge.
    if len(np.unique(np.fromiter(map(float, typed), float))) < len(typed):
        return None
    if names.holds_labels(name):
        odd = (s for s in typed if len(s) > 15 or not s.isdigit())
        if any(text(float(s)) != re.sub(r"\.0+$", "", s) for s in odd):
            return None
    values = np.array([np.nan if cell == "" else float(cell) for cell in cells])
    return whole_if_possible(values) if all(s.lstrip("+-").isdigit() for s in typed) else values


def whole_if_possible(values: Array) -> Array:
    whole = (np.abs(values) < 1e15) & (values == np.trunc(values))
    return values.astype(np.int64) if whole.all() else values


def as_text(name: str, cells: list[Any], codes: Array, notes: list[str]) -> Array:
    """Words that differ only as left, Left and LEFT do take their commonest spelling."""
    words = [text(cell) for cell in cells]
    # Aa and AA may be genotypes, and a and A two readers.
    shortest = 1 if names.means(name, "site", "truth", "result") else 3
    alike = defaultdict(list)
    for i, word in enumerate(words):
        usual = word.islower() or word.isupper() or word.istitle() or word == word.capitalize()
        if len(word) >= shortest and usual:
            alike[" ".join(word.lower().split())].append(i)
    times, merged = np.bincount(codes, minlength=len(words)), []
    for group in (group for group in alike.values() if len(group) > 1):
        kept = words[max(group, key=lambda i: (times[i], words[i]))]
        merged += [f"{words[i]!r} as {kept!r}" for i in group if words[i] != kept]
        for i in group:
            words[i] = kept
    if merged:
        notes.append(f"In column {name!r}, read {listed(sorted(merged), 4, quote=False)}.")
    return np.array([word or None for word in words], dtype=object)
