"""Figures that are tables with plots among their columns, as a forest plot is.

Everything is measured in inches beforehand, so no label can run into another.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...numerics.types import Array
from .. import style
from . import Drawn, PlannedFigure

_SIZE, _LINE, _GAP, _MARGIN = 8.0, 0.135, 0.13, 0.08


class Words(NamedTuple):
    """A column of text, in lines of ``wrap`` characters if that is given."""

    heading: str
    cells: Sequence[str]
    align: str = "right"
    wrap: int | None = None


class Marks(NamedTuple):
    """A narrow column, with its heading on end, of a coloured sign for each row or None."""

    heading: str
    cells: Sequence[tuple[str, str] | None]


class Plot(NamedTuple):
    heading: str
    width: float = 1.3


Column = Words | Marks | Plot


class ForestLayout:
    """``plots`` are the axes of the plot columns, on which row ``i`` lies at ``y[i]``.

    ``bold`` lists the rows to set in bold type.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        ax: Any,
        bold: Sequence[int] = (),
        legend: style.Entries = (),
    ) -> None:
        cells = [_cells(column) for column in columns]
        headings = [_heading(column) for column in columns]
        widths = [_width(*each, bold) for each in zip(columns, headings, cells, strict=True)]
        gaps = [0.03 if isinstance(c, Marks) else _GAP for c in columns]
        lefts = _MARGIN + np.cumsum([0, *np.add(widths, gaps)])
        breaks = [[text.count("\n") for text in texts] for texts in cells if texts]
        heights = 0.05 + _LINE * (1 + np.max(breaks or [[]], axis=0))
        tall = [
            style.inches([h], _SIZE - 1) if isinstance(c, Marks) else _LINE * (1 + h.count("\n"))
            for c, h in zip(columns, headings, strict=True)
        ]
        top = _MARGIN + max(tall) + 0.07
        self.y: Array = top + 0.03 + np.cumsum(heights) - heights / 2
        bottom, width = top + heights.sum() + 0.07, lefts[-1] + _MARGIN
        labels = [style.literal(label) for _, label in legend]
        across = max(int(width // (style.inches(labels, _SIZE) + 0.55)), 1)
        height = bottom + 0.3 + 0.19 * -(-len(labels) // across)

        host, size = self._host(ax, width, height)
        host.plot([_MARGIN, width - _MARGIN], [top, top], color=style.INK, lw=0.7)
        self.plots: list[Axes] = []
        for i, column in enumerate(columns):
            left, align = lefts[i], getattr(column, "align", "center")
            x = left + widths[i] * {"left": 0, "center": 0.5, "right": 1}[align]
            look: dict[str, Any] = {"size": size, "weight": "bold"}
            if isinstance(column, Marks):
                look = {"size": size * 7 / 8, "rotation": 90}
                self._marks(host, x, column, size)
            host.text(x, top - 0.04, headings[i], ha=align, va="bottom", **look)
            for row, text in enumerate(cells[i]):
                if text:
                    weight = "bold" if row in bold else "normal"
                    host.text(x, self.y[row], text, ha=align, va="center", size=size, weight=weight)
            if isinstance(column, Plot):
                axes = _inset(host, left + 0.06, top, widths[i] - 0.12, bottom - top, size)
                self.plots.append(axes)
        if legend:
            handles = [handle for handle, _ in legend]
            spacing = {"borderaxespad": 0.1, "columnspacing": 1.2}
            host.legend(handles, labels, loc="lower left", ncols=across, fontsize=size, **spacing)

    def _host(self, ax: Any, width: float, height: float) -> tuple[Axes, float]:
        """Axes whose units are inches from the top left, and the size of type that fits them."""
        if ax is None:
            self.figure = style.new_figure((width, height), None)
            host, scale = self.figure.add_axes((0, 0, 1, 1)), 1.0
        else:
            self.figure, (host,) = style.panels(ax, 1, (0, 0))
            room = host.get_window_extent().size / self.figure.dpi
            scale = min(room[0] / width, room[1] / height, 1.3)
        host.set(xlim=(0, width), ylim=(height, 0))
        host.set_axis_off()
        return host, _SIZE * scale

    def _marks(self, host: Axes, x: float, column: Marks, size: float) -> None:
        rows = [i for i, mark in enumerate(column.cells) if mark]
        marks = [mark for mark in column.cells if mark]
        host.scatter([x] * len(rows), self.y[rows], 1.6 * size**2, [c for _, c in marks], lw=0)
        for row, (sign, _) in zip(rows, marks, strict=True):
            text = style.literal(sign)
            host.text(x, self.y[row], text, ha="center", va="center_baseline", size=0.85 * size)


def _heading(column: Column) -> str:
    """A long key breaks before its label, and not within a word."""
    text, width = column.heading, 18 if isinstance(column, Plot) else 24
    if len(text) > width:
        text = text.replace("[", " [", 1)
    longest_word = max(map(len, text.split()), default=0)
    return style.literal(text, min(max(width, longest_word), 2 * width))


def _cells(column: Column) -> list[str]:
    if not isinstance(column, Words):
        return []
    return [style.literal(cell, column.wrap) for cell in column.cells]


def _width(column: Column, heading: str, cells: list[str], bold: Sequence[int]) -> float:
    if isinstance(column, Marks):
        return 0.15 * (1 + heading.count("\n"))
    heavy = style.inches([heading, *(cells[row] for row in bold if cells)], _SIZE, bold=True)
    # Browsers draw small bold type a little wider, which adds up along a long label.
    return max(
        1.04 * heavy, column.width if isinstance(column, Plot) else style.inches(cells, _SIZE)
    )


def _tick_label(value: float) -> str:
    return f"{round(value, 10) + 0.0:g}".replace("-", "−")


class _TicksThatFit(MaxNLocator):
    """Round numbers, thinned until their labels stand apart on an axis ``width`` inches long.

    To get two ticks in view, Matplotlib may take a step so small that it gives five.
    """

    def __init__(self, width: float, size: float) -> None:
        super().__init__(max(int(width / 0.42), 2), steps=[1, 2, 5, 10])
        self.width, self.size = width, size

    def tick_values(self, vmin: float, vmax: float) -> Array:
        ticks, span = super().tick_values(vmin, vmax), abs(vmax - vmin)
        ticks = ticks[abs(ticks - (vmin + vmax) / 2) <= span * (0.5 + 1e-9)]
        needed = style.inches([_tick_label(tick) for tick in ticks], self.size) + 0.06
        while len(ticks) > 2 and (ticks[1] - ticks[0]) / span * self.width < needed:
            ticks = ticks[::2]
        return ticks


def _inset(host: Axes, left: float, top: float, width: float, height: float, size: float) -> Axes:
    """A plot column's axes, which share the host's vertical scale."""
    across, down = host.get_xlim()[1], host.get_ylim()[0]
    ax = host.inset_axes((left / across, 1 - (top + height) / down, width / across, height / down))
    ax.set(ylim=(top + height, top), yticks=[], facecolor="none", axisbelow=True)
    ax.spines[["top", "left", "right"]].set_visible(False)
    ax.xaxis.set_major_locator(_TicksThatFit(width, size * 7 / 8))
    ax.xaxis.set_major_formatter(lambda value, _: _tick_label(value))
    ax.tick_params(labelsize=size * 7 / 8, length=2.5)
    ax.grid(axis="x", color=style.FAINT, lw=0.6)
    return ax


def ranges(ax: Axes, y: Any, values: Any, line: float = 1.0, **point: Any) -> None:
    """Rows of an estimate, a lower and an upper limit, as points on lines."""
    estimate, lower, upper = np.reshape(np.asarray(values, float), (-1, 3)).T
    colour = point.setdefault("color", style.BLUE)
    ax.hlines(y, lower, upper, color=colour, lw=line)
    ax.plot(estimate, y, **{"ls": "none", "marker": "o", "ms": 3.5, "clip_on": False} | point)


def in_pages(
    name: str, draw: Callable[..., Drawn], rows: int, suffix: str = ""
) -> Iterator[PlannedFigure]:
    """A figure with many rows, as equal parts that each fit a printed page."""
    edges = np.linspace(0, rows, 1 + -(-rows // 40)).round().astype(int)
    for page, (start, stop) in enumerate(pairwise(edges), 1):
        numbered = f"{suffix}-{page}" if len(edges) > 2 else suffix
        yield PlannedFigure(name, partial(draw, part=slice(start, stop)), numbered)
