"""Studies and their summary in ROC space."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn
from ....report.view import View
from ...accuracy import roc_space
from ...accuracy.base import RATES
from ...accuracy.roc_space import XY, Entries
from ..base import ReviewModel
from ..network.points import MAX_LEADS
from .forest import groups_of, of_test


def _curves(ax: Axes, curves: pd.DataFrame, label: str, colour: str, quantiles: bool) -> Entries:
    curves = curves[(curves["group"] == (label or "overall")) & curves["within_data"]]
    entries: Entries = []
    if len(line := curves[curves["curve"] == "summary"]) > 1:
        (drawn,) = ax.plot(*line[XY].to_numpy().T, color=colour, lw=1.6)
        entries.append((drawn, "Summary ROC curve"))
        if "lower" in line:
            band = line[[XY[0], "lower", "upper"]].to_numpy().T
            ax.fill_between(*band, color=colour, alpha=0.1, lw=0)
    given = curves[curves["curve"] == "sensitivity given specificity"]
    if quantiles and len(given):
        for _, line in given.groupby("quantile"):
            (drawn,) = ax.plot(*line[XY].to_numpy().T, color=style.GREY, lw=0.9, ls=":")
        entries.append((drawn, "1%, 50% and 99% quantile curves"))
    return entries


def _join(plot: Axes, model: ReviewModel, studies: pd.DataFrame) -> bool:
    """A line through each study's points, from left to right. Says whether there is any."""
    codes = np.tile(model.studies.study.codes, len(model.tests))
    paths = [path.dropna().sort_values(XY).to_numpy() for _, path in studies[XY].groupby(codes)]
    paths = [path for path in paths if len(path) > 1]
    for path in paths:
        plot.plot(*path.T, color="#b5b5b5", lw=0.7 if len(paths) < 30 else 0.35, zorder=1)
    return bool(paths)


def _brief_summary(view: View, ax: Axes, label: str, look: dict[str, Any]) -> tuple[Any, str]:
    """One of many: the point and the outline of its region, with its numbers left to a table."""
    if (regions := view.optional("regions")) is not None:
        outline = regions[(regions["group"] == label) & (regions["region"] == "confidence")]
        ax.fill(*outline[XY].to_numpy().T, fc=(look["color"], 0.12), ec=look["color"], zorder=3)
    sensitivity, specificity = (view.row(rate, label)[0] for rate in RATES)
    (point,) = ax.plot(1 - specificity, sensitivity, ls="", mec="white", ms=7, zorder=7, **look)
    return point, label


def sroc(view: View, ax: Any = None, curves: bool | None = None) -> Drawn:
    model = view.require(ReviewModel, "counts")
    if len(model.studies.groups) == 1:
        raise DataError("ROC space needs both rates, but this table has one. Use the forest plot.")
    tests, levels = model.tests, groups_of(model)
    counts, weights = view.table("counts"), view.optional("weights")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.5))
    sizes = pd.Series(1.0, counts.index) if weights is None else weights[list(RATES)].mean(axis=1)
    area = np.clip(1500 * len(tests) / len(counts), 14, 70) * sizes / sizes.mean()
    studies = counts.assign(false_positive_rate=1 - counts["specificity"], area=area)
    groups = {test: of_test(studies, test) for test in tests}
    if levels.iloc[0]:
        groups = {label: studies[levels == label] for label in model.design_rows()}
        groups = {label: group for label, group in groups.items() if len(group)}
    joined, many = _join(plot, model, studies), len(groups) > MAX_LEADS
    curves = len(tests) == 1 and not many if curves is None else curves
    lines, alone = view.optional("curves") if curves else None, len(groups) == 1
    entries: Entries = []
    drawn: dict[str, Any] = {}
    for i, (label, group) in enumerate(groups.items()):
        look = style.look(i)
        tints = {"facecolor": (look["color"], 0.12), "edgecolor": (look["color"], 0.75)}
        x, y = group[XY].to_numpy().T
        plot.scatter(x, y, group["area"], marker=look["marker"], lw=0.7, zorder=2, **tints)
        look = {"color": style.VERMILION, "marker": "D"} if alone else look
        for k, (point, name) in enumerate(model.summary_points(label).items()):
            own = style.look(k + 1) if k else look
            if many:
                entries.append(_brief_summary(view, plot, point, own))
            else:
                entries.append(roc_space.draw_summary(view, plot, point, name, own))
            if lines is None:
                continue
            # A point may have a curve of its own. The group's curve is drawn with its first point.
            for group_name in [point] if k or point == label else [point, label]:
                shown = _curves(plot, lines, group_name, own["color"], alone)
                drawn |= {text: handle for handle, text in shown}
    roc_space.frame_roc_space(plot)
    colour = style.VERMILION if alone else style.GREY
    outlined = view.optional("regions") is not None
    if not many:
        entries += roc_space.region_entries(view, colour)
    elif outlined:
        entries.append(roc_space.region_entries(view, colour)[0])
    for text, handle in drawn.items():
        entries.append((Line2D([], [], color=colour, lw=1.6) if "ROC" in text else handle, text))
    edge = style.BLUE if alone else colour
    study = Line2D([], [], ls="none", marker="o", ms=6, mfc="none", color=edge)
    entries.append((study, "Study" if weights is None else "Study, sized by its weight"))
    style.legend_below(plot, entries, ax is None, 3 if many else 1)

    caption = "The studies and their summary in ROC space."
    if joined:
        caption += f" A grey line joins each study's {'two tests' if len(tests) == 2 else 'rows'}."
    if outlined and many:
        caption += " Each shaded region is for a summary point."
    elif outlined:
        caption += (
            " The shaded region is for the summary point, and the dashed one for a new "
            "study's true rates."
        )
    if weights is not None:
        caption += " A study's area follows its share of the information (Burke et al. 2018)."
    if drawn:
        caption += " Curves span the false positive rates that were seen."
    if drawn and lines is not None and "lower" in lines:
        caption += f" A pale band joins the {view.interval}s of a curve's sensitivity."
    if any("quantile" in text for text in drawn):
        caption += " Dotted ones are quantiles of a study's sensitivity given its specificity."
    caption += model.caveat
    return Drawn(figure, caption + roc_space.absent_note(counts[list(RATES)], "Studies"))
