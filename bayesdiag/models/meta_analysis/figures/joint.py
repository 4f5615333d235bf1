"""The figure of Nikoloulopoulos (2020): the rates at which both of two tests are positive."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn
from ....report.formatting import number, with_limits
from ....report.view import View
from ...accuracy.roc_space import XY, absent_note
from ..base import MetaModel

_RULE = "both positive"
_DIRECTIONS = {
    "sensitivity given specificity": (style.VERMILION, "True given false positive rate"),
    "specificity given sensitivity": (style.GREEN, "False given true positive rate"),
}


def joint_sroc(view: View, ax: Any = None) -> Drawn:
    model = view.require(MetaModel, "counts")
    if len(model.tests) != 2:
        raise DataError("Joint rates need a fit of meta_two_tests. For one test, use sroc.")
    curves, contours = view.table("curves"), view.table("contours")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.5))
    sizes = model.counts.sum(axis=2)
    with np.errstate(invalid="ignore"):
        true, false = (model.by_rule(model.counts)[_RULE][0] / sizes).T
    look = {"ls": "none", "marker": "o", "ms": 5, "mfc": "none", "color": style.BLUE, "zorder": 4}
    (studies,) = plot.plot(false, true, **look)
    rates = view.row("joint_tpr"), view.row("joint_fpr")
    look = {"ls": "none", "marker": "s", "ms": 7, "mec": "white", "color": style.INK, "zorder": 5}
    (point,) = plot.plot(rates[1][0], rates[0][0], **look)
    summary = (
        f"Summary: true {with_limits(rates[0], number)}, false {with_limits(rates[1], number)}"
    )
    entries = [(point, summary), (studies, "Study")]
    for probability, line in contours.groupby("probability"):
        x, y = line[XY].to_numpy().T
        plot.fill(x, y, facecolor=(style.GREY, 0.08), edgecolor=style.GREY, lw=0.7, zorder=1)
        top = np.argmax(y)
        plot.text(x[top], y[top], f"{probability:.0%}", ha="center", va="bottom", size=7)
    entries.append(
        (Line2D([], [], color=style.GREY, lw=0.7), "Contours of the studies' true rates")
    )
    curves = curves[curves["group"] == _RULE]
    for (direction, (colour, name)), dashes in zip(_DIRECTIONS.items(), ("-", "-."), strict=True):
        for quantile, line in curves[curves["curve"] == direction].groupby("quantile"):
            look = {"ls": dashes, "lw": 1.5} if quantile == 0.5 else {"ls": ":", "lw": 1.1}
            plot.plot(*line[XY].to_numpy().T, color=colour, **look)
        words = f"{name}: median, and dotted 1% and 99% quantiles"
        entries.append((Line2D([], [], color=colour, ls=dashes, lw=1.5), words))
    # Joint rates are often small, so the axes end where the drawing does.
    right, top = np.minimum(1.06 * plot.dataLim.max, 1.0)
    plot.set(xlim=(-0.02 * right, 1.02 * right), ylim=(-0.02 * top, 1.02 * top))
    plot.set(xlabel="Joint false positive rate", ylabel="Joint true positive rate")
    style.legend_below(plot, entries, ax is None, 1)
    caption = (
        "The rates at which both tests are positive (Nikoloulopoulos 2020). Each contour of the "
        "density of their logits holds that share of studies' true rates. Curves and contours are "
        "at the estimates, and leave out their uncertainty; the summary's limits are "
        f"{view.interval}s."
    )
    if model.adjacent_rates() is None:
        caption += " The curves are found by simulating studies."
    lacking = pd.DataFrame({"true": true, "false": false}, model.studies.labels)
    return Drawn(figure, caption + absent_note(lacking, "Studies"))
