"""Find a column, and read it as labels, numbers or a binary result."""

import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed, suggestion
from ..numerics.types import Array
from . import limits

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Marks of a missing measurement. As labels they are ordinary text.
MISSING = {"na", "n/a", "nan", "#n/a", "null", "."}
_SHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL)!)")
_POSITIVE = {"1", "true", "t", "yes", "y", "pos", "positive", "+", "+ve", "present"}
_POSITIVE |= {"diseased", "abnormal"}
_DASHES = {"-", "−", "–"}
_NEGATIVE = {"0", "false", "f", "no", "n", "neg", "negative", *_DASHES, "-ve", "absent"}
_NEGATIVE |= {"non-diseased", "nondiseased", "healthy", "normal"}


def column(data: pd.DataFrame, name: object, role: str, advice: str = "") -> pd.Series:
    """The named column. ``role`` is the option that named it, and ``advice`` is for its absence."""
    matches = [c for c in data.columns if c == name]
    if len(matches) > 1:
        raise DataError(f"The table has {len(matches)} columns named {name!r}. Rename all but one.")
    if not matches:
        raise DataError(
            f"The table has no column {name!r}, which {role} names. Its columns are "
            f"{listed(data.columns, 20)}.{suggestion(name, data.columns)} "
            f"Correct {role}, or rename the column. {advice}".rstrip()
        )
    return data[matches[0]]


def rows(values: pd.Series | pd.DataFrame, mask: Array) -> str:
    """Name rows by their index, for a message."""
    index = values.index[np.asarray(mask)].unique()
    return f"row{'s' if len(index) > 1 else ''} {listed(index, quote=False)}"


def text(value: object) -> str:
    """A cell as a label: 1.0 reads as 1, since a blank turns a column of integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def means_missing(label: str) -> bool:
    return label.strip().casefold() in MISSING


def numbers_in(labels: Iterable[str]) -> Array:
    """With NaN for each label that is not a plain number."""
    return np.array([float(s) if NUMBER.fullmatch(s.strip()) else np.nan for s in labels], float)


@dataclass(frozen=True)
class Labels:
    """Codes into sorted names; -1 where the cell is blank."""

    codes: Array
    names: list[str]

    def __len__(self) -> int:
        return len(self.names)


def factorize(values: pd.Series) -> Labels:
    """Code a column in an order that does not depend on the order of the rows."""
    codes, uniques = pd.factorize(values, sort=values.dtype != object)
    if pd.api.types.is_integer_dtype(values.dtype):
        return Labels(codes, [str(value) for value in uniques.tolist()])
    names = [text(value) for value in uniques]
    kept = list(dict.fromkeys(name for name in names if name.strip()))
    if values.dtype == object or isinstance(values.dtype, pd.StringDtype):
        numeric = all(NUMBER.fullmatch(name) for name in kept)
        kept.sort(key=(lambda name: (float(name), name)) if numeric else None)
    position = {name: i for i, name in enumerate(kept)}
    return Labels(np.array([position.get(name, -1) for name in names] + [-1])[codes], kept)


def labels(values: pd.Series) -> Labels:
    """A column of labels, none of them blank."""
    result = factorize(values)
    refuse_blanks(values, result.codes < 0)
    return result


def present(values: pd.Series) -> Array:
    """Which cells are neither blank nor marked as missing."""
    levels = factorize(values)
    held = [not means_missing(name) for name in levels.names]
    return np.array([*held, False])[levels.codes]


def counts(values: pd.Series, unit: str) -> Array:
    """A column of counts, one for each ``unit``."""
    levels = factorize(values)
    cells = [name.strip() for name in levels.names] + [""]
    # In 1.000 the point may separate thousands.
    plain = [NUMBER.fullmatch(c) and not re.fullmatch(r"\d{1,3}\.000", c) for c in cells]
    read = np.array([float(c) if ok else np.nan for c, ok in zip(cells, plain, strict=True)])
    bad = ~((read >= 0) & (read <= limits.COUNT) & (read == np.round(read)))[levels.codes]
    if bad.any():
        first = cells[levels.codes[np.argmax(bad)]]
        raise DataError(
            f"Column {values.name!r} must hold counts, which are whole numbers from 0 to "
            f"{limits.COUNT:,}, but does not in {rows(values, bad)}, where it "
            f"{f'holds {first!r}' if first else 'is blank'}. Write the count in digits alone, with "
            f"no continuity correction, or remove the {unit}.{_thousands_hint(first)}"
        )
    return read[levels.codes].astype(np.int64)


def _thousands_hint(cell: str) -> str:
    """The option that settles a number like 1,234."""
    match = re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", cell)
    if not match:
        return ""
    if match[1] == ".":
        return f" Read the file with decimal=',' if {cell} means thousands."
    return f" Read the file with decimal='.' if {cell} means thousands, or with decimal=',' if not."


def refuse_blanks(values: pd.Series, blank: Array) -> None:
    if blank.any():
        raise DataError(
            f"Column {values.name!r} is blank in {rows(values, blank)}. "
            "Fill it in, or remove those rows."
        )


def lookalikes(name: object, levels: Labels) -> list[str]:
    """Warn of labels that may be slips.

    Those are a lone word among numbers, a spreadsheet's error, and labels that differ only in
    letter case, spaces, a final stop or their encoding.
    """
    seen: dict[str, str] = {}
    words = [label for label in levels.names if not NUMBER.fullmatch(label.strip())]
    if len(levels) > 3 and len(words) == 1 and words[0].strip().casefold() in MISSING - {"#n/a"}:
        return [
            f"Column {name!r} holds {words[0]!r} among numbers, and all its rows count as one "
            "label. If it means missing, fill in those cells or remove the rows."
        ]
    for label in levels.names:
        if _SHEET_ERROR.fullmatch(label):
            return [
                f"Column {name!r} holds the spreadsheet error {label!r}, and all its rows count as "
                "one label. Correct the cells."
            ]
        plain = unicodedata.normalize("NFKC", label)
        plain = re.sub(r"(?<=\d)\.0+$|\.+$", "", "".join(plain.split()).casefold())
        other = seen.setdefault(plain, label)
        if other != label:
            return [
                f"Column {name!r} holds both {other!r} and {label!r}, which count as different. "
                "If they are the same, spell them alike."
            ]
    if len(levels) > 2 and len(words) == 1 and not means_missing(words[0]):
        sizes = np.bincount(levels.codes[levels.codes >= 0], minlength=len(levels))
        if sizes[levels.names.index(words[0])] == 1 < np.median(sizes):
            return [
                f"Column {name!r} holds {words[0]!r} in one row, among numbers that each have "
                "several, and it counts as a label of its own. If it is a slip, correct it."
            ]
    return []


def covariate(values: pd.Series, categorical: bool = False) -> pd.Series:
    """A column as numbers or as categories, refusing numbers spoiled by a stray word."""
    if values.dtype.kind in "mM" and not categorical:
        raise DataError(
            f"Column {values.name!r} holds dates or times. Compute a number from it, such as the "
            f"years since the first, or put C({values.name}) in the formula."
        )
    if pd.api.types.is_numeric_dtype(values.dtype) and not categorical:
        result = values.astype(float)
        refuse_blanks(values, result.isna().to_numpy())
        if np.isinf(result).any():
            where = rows(values, np.isinf(result))
            raise DataError(f"Column {values.name!r} is infinite in {where}. Correct it.")
        return result
    levels = labels(values)
    if not categorical and not isinstance(values.dtype, pd.CategoricalDtype):
        numeric = np.array([bool(NUMBER.fullmatch(name.strip())) for name in levels.names])
        typed = all(isinstance(value, numbers.Real) for value in values.unique())
        if numeric.all() and (typed or any("." in name for name in levels.names)):
            return pd.Series(np.array(levels.names, dtype=float)[levels.codes], values.index)
        _refuse_spoiled_numbers(values, levels, numeric)
    return pd.Series(pd.Categorical.from_codes(levels.codes, levels.names), values.index)


def measurements(values: pd.Series) -> Array:
    """A column as numbers, with NaN where it is blank or marked as missing."""
    if pd.api.types.is_numeric_dtype(values.dtype):
        result = values.to_numpy(float, na_value=np.nan)
    else:
        levels = factorize(values)
        keys = [name.strip().casefold() for name in levels.names]
        # Infinity marks a cell that is neither a number nor missing.
        read = [float(key) if NUMBER.fullmatch(key) else np.inf for key in keys]
        read = [np.nan if key in MISSING else x for key, x in zip(keys, read, strict=True)]
        result = np.array([*read, np.nan])[levels.codes]
    if (bad := np.isinf(result)).any():
        raise DataError(
            f"Column {values.name!r} must hold numbers, but does not in {rows(values, bad)} (such "
            f"as {str(values[bad].iloc[0])!r}). Write plain numbers with a decimal point, or leave "
            f"a missing one blank.{_thousands_hint(str(values[bad].iloc[0]))}"
        )
    return result


def _refuse_spoiled_numbers(values: pd.Series, levels: Labels, numeric: Array) -> None:
    formatted = [bool(re.fullmatch(r"[<>−(+-]?\s*\d[\d.,'\s]*[%)]?", s)) for s in levels.names]
    missing = [means_missing(name) for name in levels.names]
    near = numeric | formatted | missing
    if numeric.all() or not (near.all() or 2 * numeric[levels.codes].sum() > len(values)):
        return
    first = levels.names[int(np.argmin(numeric))]
    raise DataError(
        f"Column {values.name!r} looks numeric, but not in {rows(values, ~numeric[levels.codes])} "
        f"(such as {first!r}). Write plain numbers with a decimal point, remove rows that have "
        f"none, or put C({values.name}) in the formula if its values are categories."
        f"{_thousands_hint(first)}"
    )


def binary(values: pd.Series, positive: Any, threshold: Any, option: str) -> tuple[Array, str]:
    """A result or a reference standard as 1, 0 and -1 for missing, and a sentence on its coding.

    ``option`` is the name of ``positive`` for users.
    """
    levels = factorize(values)
    keys = [comparable(name) for name in levels.names]
    wanted = None
    if positive is not None:
        wanted = {comparable(text(value)) for value in np.ravel(np.array(positive, object))}
    seen = {key for key in keys if key not in MISSING or key in (wanted or ())}

    def where(chosen: set[str]) -> str:
        return rows(values, np.array([key in chosen for key in keys] + [False])[levels.codes])

    def spelled(chosen: set[str]) -> str:
        return listed((n for n, k in zip(levels.names, keys, strict=True) if k in chosen), 12)

    name = values.name
    if threshold is not None:
        if wanted is not None:
            raise DataError(f"Give {option} or threshold, not both.")
        if not isinstance(threshold, numbers.Real) or not np.isfinite(float(threshold)):
            raise DataError(f"threshold must be a number, not {threshold!r}.")
        if words := {key for key in seen if not NUMBER.fullmatch(key)}:
            raise DataError(
                f"Column {name!r} must be numeric to take a threshold, but holds {spelled(words)} "
                f"in {where(words)}. Correct it, or leave a missing reading blank."
            )
        wanted = {key for key in seen if float(key) >= threshold}
    elif wanted is not None:
        if not wanted or not wanted <= seen:
            raise DataError(
                f"{option}={positive!r} names a value that column {name!r} does not hold. "
                f"Choose from {spelled(seen)}."
            )
        if np.ndim(positive) == 0 and len(seen) > 2:
            raise DataError(
                f"Column {name!r} holds {spelled(seen)}: more than two values. Correct any "
                f"stray one, or give {option} as a list, and all others will count as negative."
            )
    else:
        if unknown := seen - _POSITIVE - _NEGATIVE:
            hint = ", or the lowest positive rating with threshold=" if option == "positive" else ""
            problem = f"Cannot tell which values of column {name!r} are positive: it holds "
            if unknown == seen and len(seen) <= 2:
                remedy = f"Name the positive one with {option}={hint}."
                raise DataError(f"{problem}{spelled(seen)}. {remedy}")
            raise DataError(
                f"{problem}{spelled(seen)}, with {spelled(unknown)} in {where(unknown)}. Correct "
                f"any stray value, or name the positive one with {option}={hint}."
            )
        if (dashes := seen & _DASHES) and seen & _NEGATIVE - _DASHES and "+" not in seen:
            raise DataError(
                f"Column {name!r} holds {spelled(seen)}, and the dash in {where(dashes)} may mean "
                "negative or not read. Leave a missing reading blank, or list the positive values "
                f"with {option}=."
            )
        wanted = seen & _POSITIVE
    coded = [int(key in wanted) if key in seen else -1 for key in keys]
    coding = (
        f"In column {name!r}, positive is {spelled(wanted) or 'never seen'} "
        f"and negative is {spelled(seen - wanted) or 'never seen'}."
    )
    if threshold is not None and len(seen) > 12:
        coding = f"In column {name!r}, positive is {threshold} or more."
    return np.array([*coded, -1], dtype=np.int64)[levels.codes], coding


def comparable(label: str) -> str:
    """A label without its letter case, its outer spaces, or a number's spare zeros."""
    label = label.strip().casefold()
    return text(float(label)) if NUMBER.fullmatch(label) else label


def numbered(names: list[str]) -> list[str]:
    """With (1), (2) and so on after each name that is repeated."""
    times, taken, labels = Counter(names), set(names), []
    for name in names:
        label, number = name, 0
        while times[name] > 1 and label in taken:
            number += 1
            label = f"{name} ({number})"
        taken.add(label)
        labels.append(label)
    return labels
