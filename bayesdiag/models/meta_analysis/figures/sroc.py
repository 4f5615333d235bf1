"""Studies and their summary in ROC space."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ....report import style
from ....report.figures import Drawn
from ....report.view import View
from ...accuracy import roc_space
from ...accuracy.base import RATES
from ...accuracy.roc_space import XY, Entries
from ..base import MetaModel
from .forest import of_test


def _curves(ax: Axes, curves: pd.DataFrame, label: str, colour: str, quantiles: bool) -> Entries:
    curves = curves[(curves["group"] == (label or "overall")) & curves["within_data"]]
    entries: Entries = []
    if len(line := curves[curves["curve"] == "summary"]) > 1:
        (drawn,) = ax.plot(*line[XY].to_numpy().T, color=colour, lw=1.6)
        entries.append((drawn, "Summary ROC curve"))
    given = curves[curves["curve"] == "sensitivity given specificity"]
    if quantiles and len(given):
        for _, line in given.groupby("quantile"):
            (drawn,) = ax.plot(*line[XY].to_numpy().T, color=style.GREY, lw=0.9, ls=":")
        entries.append((drawn, "1%, 50% and 99% quantile curves"))
    return entries


def sroc(view: View, ax: Any = None, curves: bool | None = None) -> Drawn:
    tests = view.require(MetaModel, "counts").tests
    counts, weights = view.table("counts"), view.optional("weights")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.5))
    sizes = pd.Series(1.0, counts.index) if weights is None else weights.mean(axis=1)
    area = np.clip(1500 * len(tests) / len(counts), 14, 70) * sizes / sizes.mean()
    studies = counts.assign(false_positive_rate=1 - counts["specificity"], area=area)
    groups = {test: of_test(studies, test) for test in tests}
    if "group" in counts and counts["group"].nunique() <= roc_space.MAX_NAMED:
        groups = dict(list(studies.groupby("group")))
    if len(tests) == 2:
        ends = np.array([group[XY] for group in groups.values()])
        plot.plot(ends[..., 0], ends[..., 1], color="#b5b5b5", lw=0.7, zorder=1)
    curves = len(tests) == 1 if curves is None else curves
    lines, alone = view.optional("curves") if curves else None, len(groups) == 1
    entries: Entries = []
    drawn: dict[str, Any] = {}
    for i, (label, group) in enumerate(groups.items()):
        look = style.look(i)
        tints = {"facecolor": (look["color"], 0.12), "edgecolor": (look["color"], 0.75)}
        x, y = group[XY].to_numpy().T
        plot.scatter(x, y, group["area"], marker=look["marker"], lw=0.7, zorder=2, **tints)
        look = {"color": style.VERMILION, "marker": "D"} if alone else look
        name = f"Test {label}" if len(tests) > 1 else label or "Summary"
        entries.append(roc_space.draw_summary(view, plot, label, name, look))
        if lines is not None:
            drawn |= {text: h for h, text in _curves(plot, lines, label, look["color"], alone)}
    roc_space.frame_roc_space(plot)
    colour = style.VERMILION if alone else style.GREY
    entries += roc_space.region_entries(view, colour)
    for text, handle in drawn.items():
        entries.append((Line2D([], [], color=colour, lw=1.6) if "ROC" in text else handle, text))
    edge = style.BLUE if alone else colour
    study = Line2D([], [], ls="none", marker="o", ms=6, mfc="none", color=edge)
    entries.append((study, "Study" if weights is None else "Study, sized by its weight"))
    style.legend_below(plot, entries, ax is None, 1)

    caption = "The studies and their summary in ROC space."
    if len(tests) == 2:
        caption += " A grey line joins each study's two tests."
    if view.optional("regions") is not None:
        caption += (
            " The shaded region is for the summary point, and the dashed one for a new "
            "study's true rates."
        )
    if weights is not None:
        caption += " A study's area follows its share of the information (Burke et al. 2018)."
    if drawn:
        caption += " Curves span the false positive rates that were seen."
    if any("quantile" in text for text in drawn):
        caption += " Dotted ones are quantiles of a study's sensitivity given its specificity."
    return Drawn(figure, caption + roc_space.absent_note(counts[list(RATES)], "Studies"))
