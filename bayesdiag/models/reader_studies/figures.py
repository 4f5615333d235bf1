"""Figures of the readers, and of why their readings differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...report import style
from ...report.figures import Drawn, PlannedFigure
from ...report.figures.forest_layout import ForestLayout, Plot, Words
from ...report.formatting import percent, with_limits
from ...report.view import View
from ..accuracy import roc_space
from ..accuracy.figures import accuracy_by_group, in_practice
from .base import ReadingsModel
from .summaries import factors_within_readers, leading_levels


def variance_shares(view: View, ax: Any = None) -> Drawn:
    view.require(ReadingsModel, "variance_shares")
    table = view.table("variance_shares").reindex(columns=["estimate", "lower", "upper"])
    several = len(table.index.unique(0)) > 1
    names = [source.capitalize() + (f", {of}" if several else "") for of, source in table.index]
    words = [with_limits(row, percent) for row in table.to_numpy()]
    columns = Words("Source", names, "left", 30), Words("Share", words), Plot("", 2.2)
    layout = ForestLayout(columns, ax)
    (plot,) = layout.plots
    plot.barh(layout.y, 100 * table["estimate"], 0.11, color=style.SKY)
    plot.hlines(layout.y, 100 * table["lower"], 100 * table["upper"], color=style.INK, lw=1)
    plot.set(xlim=(0, 100), xticks=[0, 25, 50, 75, 100])
    ending = f", with {view.interval}s. Medians need not sum to 100%." if view.posterior else "."
    caption = (
        "Why readings differ, beyond what the formula explains: shares of the variance on the "
        f"model's latent scale{ending}"
    )
    return Drawn(layout.figure, caption)


def readers(view: View, ax: Any = None) -> Drawn:
    readings, table = view.require(ReadingsModel, "readers").readings, view.table("readers")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.3))
    modelled = "sensitivity" in table and not view.empirical
    is_human = np.isin(readings.reader.names, readings.panel.names)
    humans, algorithm = table[is_human], table[~is_human]

    def draw(row: pd.Series, look: dict[str, Any]) -> Any:
        x, y = 1 - row["crude_specificity"], row["crude_sensitivity"]
        size = 8 if len(table) == 1 else 5.5
        (point,) = plot.plot(x, y, ls="none", mfc="none", ms=size, zorder=6, **look)
        if modelled:
            ends = [x, 1 - row["specificity"]], [y, row["sensitivity"]]
            plot.plot(*ends, lw=0.6, markevery=[1], ms=4, zorder=4, **look)
        return point

    entries: roc_space.Entries = []
    if len(table) < roc_space.MAX_NAMED:
        for i, (name, row) in enumerate(humans.iterrows()):
            # The second colour is the pooled result's.
            point = draw(row, style.look(i + 1 if i else 0))
            entries.append((point, f"Reader {name}" if len(table) > 1 else "Crude rates"))
    else:
        points = [draw(row, style.look(0) | {"alpha": 0.4}) for _, row in humans.iterrows()]
        entries.append((points[0], f"Each of {len(humans)} readers"))
    for name, row in algorithm.iterrows():
        entries.append((draw(row, {"color": style.INK, "marker": "X"}), f"Standalone: {name}"))
    star = {"color": style.VERMILION, "marker": "*", "ms": 13}
    pooled = roc_space.draw_summary(view, plot, "", "Pooled", star)
    roc_space.frame_roc_space(plot)
    regions = roc_space.region_entries(view, style.VERMILION)
    style.legend_below(plot, [pooled, *regions, *entries], ax is None, 1)

    caption = (
        "Each reader in ROC space, with the pooled result. Hollow marks are crude rates over "
        "all of a reader's readings"
    )
    caption += ", and filled ones the model's estimates for that reader." if modelled else "."
    if factors := factors_within_readers(readings):
        names = " and ".join(factors)
        # A figure may be saved without its caption.
        plot.set_title(style.literal(f"Pooled over {names}", 60))
        caption += f" The marks pool the levels of {names}; the table 'raw_rates' has each apart."
    if len(algorithm):
        caption += " The standalone algorithm is not in the pooled result."
    crude = table[["crude_specificity", "crude_sensitivity"]]
    return Drawn(figure, caption + roc_space.absent_note(crude, "Readers"))


def planned(view: View) -> Iterator[PlannedFigure]:
    """In a report's order."""
    if "readers" in view.available_tables:
        yield PlannedFigure("readers", readers)
    yield from accuracy_by_group(view)
    if "readers" in view.available_tables:
        levels = leading_levels(view.require(ReadingsModel, "readers").readings)
        yield from in_practice(view, [f"{name}={level}" for name, level in levels] or [""])
    if "variance_shares" in view.available_tables:
        yield PlannedFigure("variance_shares", variance_shares)
