"""The efficiency of simpler estimates, after the figures that all reader studies have."""

from collections.abc import Iterator
from typing import Any

from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.view import View
from .. import figures
from .model import PairedModel


def efficiency(view: View, ax: Any = None) -> Drawn:
    view.require(PairedModel, "efficiency_by_rho")
    table = view.table("efficiency_by_rho")
    measures = list(table.groupby("measure", sort=False))
    figure, plots = style.panels(ax, len(measures), (style.WIDTH, 2.6), 2, sharey=True)
    for plot, (measure, curve) in zip(plots, measures, strict=True):
        plot.axhline(1, color=style.GREY, lw=0.7)
        entries = []
        for i, (method, name) in enumerate([("gee", "GEE"), ("crude", "Crude, as it claims")]):
            look = {"color": style.COLOURS[i], "ls": style.DASHES[i]}
            entries.append((plot.plot(curve["rho"], curve[method], **look)[0], name))
        if "rho" in view.summary.index:
            line = plot.axvline(view.row("rho")[0], color=style.INK, lw=0.8, ls=":")
            entries.append((line, "Estimated rho"))
        title = measure.capitalize().replace("_", " ")
        plot.set(xlabel="Correlation between sites (rho)", title=title)
    plots[0].set_ylabel("Variance over the model's")
    style.legend_below(plots[0], entries, ax is None, 3)
    caption = (
        "Large-sample variances of two simpler estimates over the model's, for this design at "
        "each valid rho. Above 1, GEE wastes information. The crude estimate ignores the pairing: "
        "its true variance is GEE's, so wherever its line is the lower, its interval is too narrow."
    )
    if "rho" not in view.summary.index:
        caption += " Every group of pairs is given the same rho."
    return Drawn(figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    yield from figures.planned(view)
    if "efficiency_by_rho" in view.available_tables:
        yield PlannedFigure("efficiency", efficiency)
