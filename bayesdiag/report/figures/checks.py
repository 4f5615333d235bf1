"""Figures of predictive checks."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import style
from ..formatting import level, number, with_limits
from ..view import View
from . import Drawn
from .forest_layout import ForestLayout, Plot, Words

_LIMITS = ["expected", "lower", "upper"]
_ERROR_BARS = {"lw": 1, "ms": 3.5, "capsize": 2}


def _source(view: View) -> str:
    return "from the posterior" if view.posterior else "at the estimates"


def predictive(view: View, ax: Any = None, prior: bool = False) -> Drawn:
    table = view.table("prior_predictive" if prior else "predictive")
    how = _source(view)
    meaning = "A square, outside the shaded range, is a feature that the model seldom gives."
    if prior:
        how = "from the prior"
        meaning = "Wide ranges around the observed values show a prior that lets the data speak."
    caption = f"The data beside {table.attrs['draws']} tables simulated {how}. {meaning}"
    return Drawn(statistics(table, ax, view.ci_prob), caption)


def _short(value: float) -> str:
    return (
        f"{value + 0.0:.0f}" if float(value).is_integer() and 0 <= value < 1e4 else number(value, 2)
    )


def statistics(table: pd.DataFrame, ax: Any, ci_prob: float) -> Figure:
    simulated = [with_limits(row, _short) for row in table[_LIMITS].to_numpy()]
    columns: list[Any] = [
        Words("Statistic", list(table.index), "left", 38),
        Words("Observed", [_short(value) for value in table["observed"]]),
        Words(f"Simulated ({level(ci_prob)} range)", simulated),
        Plot("Percentile", 1.3),
    ]
    layout, tail = ForestLayout(columns, ax), 50 * (1 - ci_prob)
    (plot,), place = layout.plots, table["percentile"].to_numpy()
    far = np.abs(place - 50) > 50 - tail
    plot.axvspan(tail, 100 - tail, color=style.BLUE, alpha=0.1, lw=0)
    for chosen, look in ((~far, style.look(0)), (far, style.look(1))):
        plot.plot(place[chosen], layout.y[chosen], ls="none", clip_on=False, zorder=3, **look)
    plot.set(xlim=(0, 100), xticks=[0, 50, 100])
    return layout.figure


def patterns(view: View, ax: Any = None) -> Drawn:
    table = view.table("patterns")
    groups = list(table.groupby(level=0, sort=False))
    figure, plots = style.panels(ax, len(groups), (style.WIDTH, 1.55))
    for plot, (name, rows) in zip(plots, groups, strict=True):
        x, (expected, lower, upper) = np.arange(len(rows)), rows[_LIMITS].to_numpy().T
        bars = plot.bar(x, rows["observed"], 0.6, color=style.SKY)
        errors = [expected - lower, upper - expected]
        marks = plot.errorbar(x, expected, errors, fmt="o", color=style.INK, **_ERROR_BARS)
        plot.set_xticks(x, [style.literal(label) for label in rows.index.get_level_values(1)])
        plot.set(title=style.literal(name), ylabel="Count", xlim=(-0.6, len(rows) - 0.4))
        plot.locator_params(axis="y", nbins=4, integer=True)
    entries = [(bars, "Observed"), (marks, f"Expected, with {view.level} range")]
    style.legend_below(plots[-1], entries, ax is None)
    caption = (
        f"Observed and expected patterns of results. The expected counts are medians of "
        f"{table.attrs['draws']} tables simulated {_source(view)}. A bar that ends far outside its "
        "range shows dependence that the model has wrong."
    )
    return Drawn(figure, caption)
