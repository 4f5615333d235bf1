"""The plots of two methods' readings."""

from typing import Any

import numpy as np
import pandas as pd

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn
from ....report.formatting import number
from ....report.view import View
from ..families import taken_together
from ..model import MultivariateModel

# Of pairs of methods in a figure, and of points in a panel.
_MAX_PANELS, _MAX_POINTS = 6, 2000


def _panels(view: View, what: str) -> tuple[list[tuple[str, str, pd.DataFrame]], str]:
    """The pairs of methods to draw, and what a caption must say of their points."""
    model = view.require(MultivariateModel, what)
    if "paired_readings" not in view.available_tables:
        raise DataError(
            f"{what} needs two or more methods on one scale. If the outcomes are such, give "
            "scales='same'."
        )
    groups = list(view.table("paired_readings").groupby(["first", "second"], sort=False))
    if not groups:
        raise DataError(f"{what} needs readings by two methods at one visit, and there are none.")
    if taken_together(model.visits, model.parts) is not None:
        points = "Each point is two readings at one visit."
    elif any(np.bincount(part.subject).max() > 1 for part in model.parts):
        points = "Each of a subject's readings is paired with each by the other method."
    else:
        points = "Each point is a subject."
    if len(groups) > _MAX_PANELS:
        points += f" These are the first {_MAX_PANELS} of {len(groups)} pairs of methods."
    if any(len(table) > _MAX_POINTS for _, table in groups):
        points += f" At most {_MAX_POINTS:,} points are drawn, chosen at random."
    return [
        (a, b, table.sample(min(len(table), _MAX_POINTS), random_state=0))
        for (a, b), table in groups[:_MAX_PANELS]
    ], points


def _dots(plot: Any, x: Any, y: Any) -> None:
    alpha = float(np.clip(12 / np.sqrt(len(x)), 0.25, 0.8))
    plot.plot(x, y, "o", ms=3, mew=0, color=style.BLUE, alpha=alpha, zorder=3)
    points, counts = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    # Binary results fall on four points, which say nothing without their numbers.
    if len(points) <= 4 < len(x):
        for point, count in zip(points, counts, strict=True):
            side = {"xytext": (5, 0)} if point[0] < 1 else {"xytext": (-5, 0), "ha": "right"}
            plot.annotate(f"n = {count:,}", point, textcoords="offset points", size=8, **side)


def _logarithm(view: View) -> str:
    """Such as "log10", or nothing."""
    model: Any = view.model
    response = model.parts[0].outcome.formula.response
    return "" if response.base is None else response.text.partition("(")[0]


def _scale(view: View) -> str:
    return f", on the {log} scale" if (log := _logarithm(view)) else ""


def _axis(view: View, method: str) -> str:
    """A figure may be saved without its caption, so its axes must show a logarithm too."""
    return f"{log}({method})" if (log := _logarithm(view)) else method


def bland_altman(view: View, ax: Any = None) -> Drawn:
    panels, points = _panels(view, "bland_altman")
    figure, plots = style.panels(ax, len(panels), (style.WIDTH, 3.6 if len(panels) < 2 else 2.8), 2)
    lines = {"loa_upper": "Upper limit", "bias": "Bias", "loa_lower": "Lower limit"}
    for plot, (a, b, table) in zip(plots, panels, strict=True):
        _dots(plot, table["mean"], table["difference"])
        plot.axhline(0, color=style.GREY, lw=0.6)
        drawn = [name for name in lines if f"{name}[{a} - {b}]" in view.summary.index]
        for name in drawn:
            estimate, lower, upper = view.row(name, f"{a} - {b}")
            if np.isfinite([lower, upper]).all():
                plot.axhspan(lower, upper, color=style.ORANGE, alpha=0.15, lw=0)
            if np.isfinite(estimate):
                plot.axhline(estimate, color=style.ORANGE, ls="-" if name == "bias" else "--", lw=1)
                words = f"{lines[name]}\n{number(estimate, 3 if abs(estimate) < 1 else 2)}"
                place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
                plot.annotate(words, (1, estimate), (4, 0), va="center", size=8, **place)
        plot.set_xlabel(f"Mean of the two {'logs' if _logarithm(view) else 'readings'}")
        plot.set_ylabel(style.literal(f"{_axis(view, a)} minus {_axis(view, b)}", 30))
    shown = "bias and 95% limits of agreement" if len(drawn) > 1 else "bias"
    return Drawn(
        figure,
        f"Bland-Altman plot{_scale(view)}, with the model's {shown}. Bands are {view.interval}s. "
        f"{points} The lines hold only if the points show no trend, and no change in their spread.",
    )


def method_against_method(view: View, ax: Any = None) -> Drawn:
    panels, points = _panels(view, "method_against_method")
    size = (4.2, 4.0) if len(panels) < 2 else (style.WIDTH, 3.0)
    figure, plots = style.panels(ax, len(panels), size, 2)
    for plot, (a, b, table) in zip(plots, panels, strict=True):
        _dots(plot, table["second_value"], table["first_value"])
        ends = (*plot.get_xlim(), *plot.get_ylim())
        both = (min(ends), max(ends))
        plot.plot(both, both, color=style.GREY, lw=0.8)
        plot.set(xlim=both, ylim=both, aspect="equal")
        plot.set(xlabel=style.literal(_axis(view, b), 30), ylabel=style.literal(_axis(view, a), 30))
    caption = f"One method against the other{_scale(view)}, with the line of equality."
    return Drawn(figure, f"{caption} {points}")
