"""Deeks' funnel plot."""

from typing import Any

import numpy as np

from ....report import style
from ....report.figures import Drawn
from ....report.formatting import p_value
from ....report.view import View
from ..base import ReviewModel
from .forest import of_test


def funnel(view: View, ax: Any = None) -> Drawn:
    model = view.require(ReviewModel, "funnel")
    tests, studies_counted = model.tests, len(model.studies.study)
    table, lines = view.table("funnel"), view.optional("deeks")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 3.4))
    entries, usable = [], table[table["effective_size"] > 0]
    for i, test in enumerate(tests):
        studies, look = of_test(usable, test), style.look(i)
        name = f"Test {test}" if test else "Studies"
        height = studies["effective_size"].to_numpy() ** -0.5
        faces = ["white" if half else look["color"] for half in studies["half_added"]]
        markers = {"c": faces, "marker": look["marker"], "edgecolors": look["color"]}
        plot.scatter(np.exp(studies["log_dor"]), height, s=22, zorder=3, **markers)
        ends = np.array([height.min(), height.max()]) if len(height) else np.zeros(0)
        line = np.full(len(ends), np.nan)
        if lines is not None:
            row = lines.loc[test or "overall"]
            line = np.exp(row["intercept"] + row["slope"] * ends)
            name += f", and regression line (asymmetry: {p_value(row['p_value'])})"
        entries.append((plot.plot(line, ends, ls=style.DASHES[i], markevery=[], **look)[0], name))
    plot.set(xscale="log", xlabel="Diagnostic odds ratio", ylabel="1 / √(effective sample size)")
    style.plain_log_axis(plot.xaxis)
    plot.set_ylim(1.08 * plot.get_ylim()[1], 0)
    style.legend_below(plot, entries, ax is None, 1)
    caption = (
        "Funnel plot, with large studies at the top (Deeks et al. 2005). A slope shows that small "
        "studies differ from large ones, of which publication bias is only one cause."
    )
    if studies_counted < len(model.counts):
        caption += " Every row is drawn, but the line and test take the mean of each study's rows."
    if min(len(usable) // len(tests), studies_counted) < 10:
        caption += " With fewer than ten studies the test has almost no power."
    if usable["half_added"].any():
        caption += (
            " Hollow studies have an empty cell; for this plot and test alone, a half is "
            "added to their counts."
        )
    if len(lacking := table.index[table["effective_size"] == 0].unique(0)):
        caption += f" With one group of subjects, these have no odds ratio: {', '.join(lacking)}."
    return Drawn(figure, caption)
