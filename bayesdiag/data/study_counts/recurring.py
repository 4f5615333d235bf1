"""Warn of studies with several rows, and say how to select, split or model those rows."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...errors import listed
from ...numerics.types import Array
from .. import columns
from ..columns import Labels
from ..grouping import distinct
from ..names import quoted
from . import headers
from .identity import codes, words

_MAX_CUTOFFS = 10


def telling_apart(table: pd.DataFrame, key: Array, preferred: Collection[object]) -> list[object]:
    """The fewest and likeliest of the columns that separate the rows of each ``key``."""
    coded = {name: codes(table[name]) for name in table.columns}
    arms = headers.named(table, headers.ARM)

    def parts(names: Sequence[object]) -> int:
        return len(distinct(key, *(coded[name] for name in names))[1])

    def unlikeliness(name: object) -> tuple[bool, bool, bool, int]:
        quality = bool(headers.DESCRIPTIVE.fullmatch(str(name)))
        # A test's number says the same as its name, less clearly.
        number = pd.api.types.is_numeric_dtype(table[name])
        return name not in preferred, name not in arms, quality, 2 * coded[name].max() + number

    chosen: list[object] = []
    for name in sorted(coded, key=unlikeliness):
        if parts([*chosen, name]) > parts(chosen):
            chosen.append(name)
    for name in chosen[::-1]:
        if parts(rest := [other for other in chosen if other != name]) == parts(chosen):
            chosen = rest
    return chosen


def warning(
    table: pd.DataFrame, study: Labels, key: Array, apart: Sequence[object], linked: Sequence[str]
) -> str:
    """What is wrong. Rows with one ``key`` are repeats that the model does not link."""
    again = np.bincount(key)[key] > 1
    names = [study.names[code] for code in np.unique(study.codes[again])]
    text = f"{len(names):,} of the {len(study):,} studies {'have' if names[1:] else 'has'} "
    text += f"several rows{f' for one {listed(linked)}' if linked else ''} ({listed(names, 3)})"
    if apart:
        text += f", told apart by column{'s' if apart[1:] else ''} {listed(apart)}. "
    if linked or not apart:
        text += f"{'They are ' if apart else ', in '}{columns.rows(table, again)}. "
    return text + (
        f"These rows are fitted as {'separate samples' if linked else 'independent studies'}, so "
        "the same people may count more than once, and the intervals may be too narrow."
    )


def remedy(table: pd.DataFrame, apart: Sequence[object], formula: str | None, is_wide: bool) -> str:
    """``formula`` would model the rows, and is None if no formula can.

    The tests of a table that ``is_wide`` are columns of the file, which no condition can choose.
    """
    if is_wide:
        compare = f", or compare the tests with the formula {formula!r}" if formula else ""
        return f"Keep one test's columns{compare}."
    if not apart:
        return (
            "Keep one row for each study, or add a column that says what each row is. If they are "
            "different studies, give them different names or years."
        )
    ways = [f"Select one row of each study (--where {_condition(table, apart)})"]
    ways.append(f"split the analysis (--by {shlex.quote(str(apart[0]))})")
    if formula:
        ways.append(f"model the rows with the formula {formula!r}")
    return f"{', '.join(ways[:-1])}, or {ways[-1]}. If they are different studies, rename them."


def formula_with(formula: str, table: pd.DataFrame, added: Sequence[object]) -> str | None:
    """The formula with more factors, unless they have blanks or too many levels to fit."""
    coded = [codes(table[name]) for name in added]
    if not coded or np.min(coded) < 0 or 2 * sum(code.max() + 1 for code in coded) > len(table):
        return None
    if any(table[n].dtype.kind in "iuf" and table[n].nunique() > _MAX_CUTOFFS for n in added):
        return None
    terms = [formula.partition("~")[2].strip()]
    for name in added:
        numeric = pd.api.types.is_numeric_dtype(table[name])
        terms.append(f"C({quoted(name)})" if numeric else quoted(name))
    return "~ " + " + ".join(term for term in terms if term != "1")


def _condition(table: pd.DataFrame, apart: Sequence[object]) -> str:
    """A condition that keeps the commonest kind of row, quoted for a shell."""
    kinds = Counter(zip(*(words(table[name]) for name in apart), strict=True))
    commonest = max(kinds, key=lambda kind: (all(kind), kinds[kind]))

    def condition(quote: str) -> str:
        tests = []
        for name, word in zip(apart, commonest, strict=True):
            mark = quote if quote not in word else "\"'".replace(quote, "")
            value = word if table[name].dtype.kind in "iuf" else f"{mark}{word}{mark}"
            tests.append(f"{quoted(name)} {f'== {value}' if word else 'is blank'}")
        return " and ".join(tests)

    # Between double quotes, a shell would run what is in backticks.
    usual = condition("'")
    return shlex.quote(condition('"')) if re.search(r'["`$\\!]', usual) else f'"{usual}"'
