"""The summary with each unit left out."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .. import style
from ..formatting import share
from ..view import View
from . import Drawn
from .forest_layout import Column, ForestLayout, Plot, Words


def influence(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    table = view.table("influence")
    units, keys = table.index.unique(0)[part], list(view.record.headlines)
    name = str(table.index.names[0]).replace("_", " ")
    doubted = (table.xs(keys[0], level=1).loc[units, "method"] == "unreliable").to_numpy()
    columns: list[Column] = [Words(name.capitalize(), [*map(str, units), "None"], "left", 30)]
    without = [table.xs(key, level=1).loc[units, "estimate"].to_numpy() for key in keys]
    for key, values in zip(keys, without, strict=True):
        columns.append(Words("", [share(v, 3) for v in (*values, view.row(key)[0])]))
        columns.append(Plot(view.named(key), 1.3 if len(keys) < 3 else 1.05))
    band = {"color": style.BLUE, "alpha": 0.12, "lw": 0}
    hollow = {"color": style.BLUE, "marker": "o", "mfc": "white", "ls": "none", "ms": 3.5}
    legend = [(Patch(**band), f"{view.level} interval from all")]
    if doubted.any():
        legend.append((Line2D([], [], **hollow), "Rough value"))
    layout = ForestLayout(columns, ax, [len(units)], legend)
    for key, values, plot in zip(keys, without, layout.plots, strict=True):
        estimate, lower, upper = view.row(key)
        plot.axvspan(lower, upper, **band)
        plot.axvline(estimate, color=style.VERMILION, lw=0.8)
        plot.plot(values[~doubted], layout.y[:-1][~doubted], **hollow | {"mfc": style.BLUE})
        plot.plot(values[doubted], layout.y[:-1][doubted], **hollow)
        plot.plot(estimate, layout.y[-1], **style.POOLED)
    caption = f"The summary with each {name} in turn. "
    caption += "A point far from the line shows one that moves the answer."
    if doubted.any():
        reweighted = view.posterior and not view.thorough
        how = " by reweighting the draws; a thorough report refits them" if reweighted else ""
        caption += f" Hollow points could not be computed reliably{how}."
    return Drawn(layout.figure, caption)
