"""What the figures of all studies share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..report.style import FAINT, TYPE, legend_below, literal, look

# By name, the function that draws a figure, and its caption.
Figures = dict[str, tuple[Callable[[], Figure], str]]
# Error bars reach this many Monte Carlo standard errors.
BAR_Z = 1.96


def headlines_first(headlines: Sequence[str], others: Iterable[str], limit: int) -> list[str]:
    return list(dict.fromkeys([*headlines, *others]))[:limit]


def wrapped(key: Any, width: int = 36) -> str:
    """A row's name, broken before its label rather than within a word."""
    name, bracket, label = str(key).partition("[")
    if len(str(key)) <= width or not bracket:
        return literal(key, width)
    return f"{literal(name, width)}\n{literal('[' + label, width)}"


def dots(ax: Axes, values: pd.DataFrame, errors: pd.DataFrame | None, groups: list[Any]) -> None:
    """A line of the plot for each row, and on it a dot for each column."""
    rows = np.arange(len(values))
    for j, name in enumerate(values.columns):
        offset = 0.7 * ((j + 0.5) / values.shape[1] - 0.5)
        x = values[name].replace([np.inf, -np.inf], np.nan)
        bars = None if errors is None else BAR_Z * errors[name].replace(np.inf, np.nan).fillna(0.0)
        ax.errorbar(x, rows + offset, xerr=bars, ls="", ms=3.5, lw=0.9, **look(groups.index(name)))
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=FAINT, alpha=0.45, lw=0, zorder=0)
    ax.set_yticks(rows, [wrapped(label) for label in values.index], size=TYPE - 1)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def row_height(labels: Sequence[Any], groups: int) -> float:
    """In inches, for ``dots``."""
    lines = max(wrapped(label).count("\n") + 1 for label in labels)
    return max(0.05 + 0.125 * lines, 0.055 * groups)


def title(ax: Axes, text: str, width: int = 34) -> None:
    ax.set_title(wrapped(text, width), loc="left", size=TYPE - 0.5, weight="bold")


def legend(ax: Axes, groups: Sequence[Any]) -> None:
    entries = [(Line2D([], [], ls="", **look(i)), str(name)) for i, name in enumerate(groups)]
    legend_below(ax, entries, True, 3 if max(len(text) for _, text in entries) < 24 else 2)
