"""Numbers as people read them."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

# In a table's attrs: by column, the decimals with which a page puts x_lower and x_upper beside x.
DECIMALS = "decimals"


def number(
    value: float, digits: int = 3, style: Literal["page", "console", "brief"] = "page"
) -> str:
    """The package's one way to write a number.

    A "page" has ``digits`` decimals, with more for a small number and fewer for a large one, and
    typographic signs. The other styles are ASCII: "console" lines up in a fit's columns, and
    "brief" has ``digits`` significant figures.
    """
    if pd.isna(value):
        return "–" if style == "page" else "-"
    size = abs(value)
    if style == "brief":
        return f"{value:.{digits}g}"
    smallest, largest = (1e-4, 1e7) if style == "page" else (1e-3, 1e6)
    if size and not smallest <= size < largest:
        text = f"{value:.{digits - 1}e}"
    elif style == "console":
        text = f"{value:.{digits + 1 if size < 100 else digits - 1}f}"
    else:
        order = int(np.floor(np.log10(size))) if size else 0
        text = f"{value + 0.0:,.{max(digits - max(order, 0), 0, 1 - order)}f}"
    return text.replace("-", "−").replace("inf", "∞") if style == "page" else text


def share(value: float, digits: int = 2, out_of: float = 1.0) -> str:
    """A proportion, which is never rounded to none or all."""
    if not np.isfinite(value):
        return number(value)
    for places in range(digits, digits + 5):
        text = f"{out_of * value + 0.0:.{places}f}"
        if abs(value) in (0, 1) or abs(float(text)) not in (0, out_of):
            break
    return text.replace("-", "−")


def percent(value: float) -> str:
    return f"{share(value, 1, 100.0)}%" if np.isfinite(value) else number(value)


def whole(value: float) -> str:
    """An expected count, with a decimal if it is small."""
    return number(value, 1) if 0 < value < 1 or not np.isfinite(value) else f"{value:,.0f}"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {share(value, 2 if value >= 0.1 else 3)}"


def level(ci_prob: float) -> str:
    return f"{100 * ci_prob:g}%"


def cells(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool], int]:
    """A table as text: headings, rows, which columns are numbers, and how many are its index."""
    flat, named = flattened(_limits_beside(table))
    columns, numeric = [], []
    for name, column in flat.items():
        values = column.tolist()
        numeric.append(all(map(_is_number, values)))
        integers = numeric[-1] and all(np.isnan(v) or float(v).is_integer() for v in values)
        rounded = integers or str(name).startswith("ess")
        columns.append([number(v) if name == "r_hat" else _cell(v, rounded) for v in values])
    rows = [list(row) for row in zip(*columns, strict=True)]
    return [str(name) for name in flat.columns], rows, numeric, named


def with_limits(values: Any, show: Callable[[float], str] = share) -> str:
    """An estimate and its interval, as a figure prints them."""
    estimate, lower, upper = values
    if pd.isna(estimate):
        return number(estimate)
    return show(estimate) if pd.isna(lower) else f"{show(estimate)} ({show(lower)}, {show(upper)})"


def _limits_beside(table: pd.DataFrame) -> pd.DataFrame:
    for name, decimals in table.attrs.get(DECIMALS, {}).items():
        names = [name, f"{name}_lower", f"{name}_upper"]
        if set(names) <= set(table.columns):
            show = partial(share, digits=decimals) if decimals else whole
            # A page sets the limits on a second line, so that a wide table fits it.
            written = [with_limits(x, show).replace(" (", "\n(") for x in table[names].to_numpy()]
            table = table.drop(columns=names[1:]).assign(**{name: written})
            table = table.rename(columns={name: name.replace("_", " ")})
    return table


def flattened(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The table with its index as columns, unless that only counts rows; and how many those are."""
    if table.columns.nlevels > 1:
        table = table.set_axis([" ".join(map(str, c)).strip() for c in table.columns], axis=1)
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        return table, 0
    names = ["" if name is None else name for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True), len(names)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _cell(value: Any, rounded: bool) -> str:
    if not _is_number(value):
        return "" if value is None or value is pd.NA else str(value)
    rounded, value = rounded or isinstance(value, int | np.integer), float(value)
    if rounded and np.isfinite(value):
        # Years and other short numbers take no separator.
        return format(value, ",.0f" if abs(value) >= 1e4 else ".0f").replace("-", "−")
    return share(value, 3) if 0.999 < abs(value) < 1 else number(value)
