"""Figures of several outcomes: correlations, agreement and trajectories."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ...errors import DataError
from ...report import style
from ...report.figures import Drawn, PlannedFigure
from ...report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ...report.view import View, with_limits
from .model import MultivariateModel

_COEFFICIENTS = ("intra_cc", "inter_cc", "total_cc", "extended_inter_cc", "extended_total_cc")
_MOST_LINES, _BINS = 60, 10


def correlations(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "correlations")
    table = view.table("correlations")
    across, down = (list(table.index.unique(level)) for level in (0, 1))
    columns, rows = (
        [style.literal(name, width) for name in names]
        for names, width in ((across, 14), (down, 22))
    )
    side = max(style.inches(columns) + 0.15, 1.0)
    tall = max(0.15 * (2 + max(row.count("\n") for row in rows)), 0.55)
    below = 0.45 + 0.15 * max(column.count("\n") for column in columns)
    figure, (plot,) = style.panels(
        ax, 1, (0.4 + style.inches(rows) + side * len(across), below + tall * len(down))
    )
    shades = mpl.colors.LinearSegmentedColormap.from_list("", [style.ORANGE, "white", style.SKY])
    for (first, second), row in zip(table.index, table.to_numpy(), strict=True):
        x, y = across.index(first), down.index(second)
        colour = style.FAINT if np.isnan(row[0]) else shades((row[0] + 1) / 2)
        plot.add_patch(
            mpl.patches.Rectangle(
                (x - 0.48, y - 0.46), 0.96, 0.92, facecolor=colour, edgecolor=style.FAINT
            )
        )
        plot.text(x, y, with_limits(row).replace(" (", "\n("), ha="center", va="center", size=8)
    plot.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5))
    plot.set_xticks(range(len(across)), columns)
    plot.set_yticks(range(len(down)), rows)
    plot.spines[:].set_visible(False)
    plot.tick_params(length=0)
    return Drawn(
        figure,
        f"Correlations between a subject's random effects, with {view.interval}s. Blue is "
        "positive, and orange negative.",
    )


def agreement_rows(view: View) -> list[str]:
    return [key for key in view.summary.index if key.split("[")[0] in _COEFFICIENTS]


def agreement(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    if not (keys := agreement_rows(view)[part]):
        raise DataError("This fit has no coefficients of agreement. They are for mglmm.")
    values = np.array([view.row(key) for key in keys])
    columns: list[Any] = [
        Words("Coefficient", keys, "left", 34),
        Words("Estimate", [with_limits(v) for v in values]),
        Plot("", 1.8),
    ]
    layout = ForestLayout(columns, ax)
    (plot,) = layout.plots
    ranges(plot, layout.y, values)
    plot.axvline(0, color=style.GREY, lw=0.7)
    plot.set_xlim(-1 if (values < 0).any() else 0, 1)
    return Drawn(
        layout.figure,
        f"Agreement on the scale of the readings, with {view.interval}s. Intra is between two "
        "readings of one outcome, total between single readings of two, and inter between a "
        "subject's means of two.",
    )


def replicates(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "agreement_by_replicates")
    groups = list(view.table("agreement_by_replicates").groupby(level=0, sort=False))
    # The last is the extended coefficient, which sums up any that are left out.
    shown = groups if len(groups) <= len(style.COLOURS) else groups[-1:]
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 2.8))
    entries = []
    for i, (key, own) in enumerate(shown):
        x, look = own.index.get_level_values(1), style.look(i)
        plot.fill_between(x, own["lower"], own["upper"], color=look["color"], alpha=0.15, lw=0)
        entries.append((plot.plot(x, own["estimate"], ms=3.5, **look)[0], key))
    plot.set(xlabel="Readings of each outcome that are averaged", ylabel="Correlation of the means")
    plot.locator_params(axis="x", integer=True)
    plot.grid(color=style.FAINT, lw=0.6)
    style.legend_below(plot, entries, ax is None, min(len(entries), 2))
    return Drawn(
        figure,
        "How agreement between outcomes would grow with the number of replicates, with "
        f"{view.interval}s.",
    )


def trajectories(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "readings")
    readings, means = view.table("readings"), view.optional("trajectories")
    outcomes = list(readings.groupby("outcome", sort=False))
    figure, plots = style.panels(ax, len(outcomes), (style.WIDTH, 2.5), 2)
    subjects = readings["subject"].unique()
    shown = np.random.default_rng(0).permutation(subjects)[:_MOST_LINES]
    for plot, (name, own) in zip(plots, outcomes, strict=True):
        if own["value"].nunique() > 2:
            some = own[own["subject"].isin(shown)].sort_values("time")
            lines = [rows[["time", "value"]].to_numpy() for _, rows in some.groupby("subject")]
            plot.add_collection(LineCollection(lines, color=style.GREY, lw=0.4, alpha=0.45))
        bins = own["time"] if own["time"].nunique() <= 2 * _BINS else pd.cut(own["time"], _BINS)
        binned = own[["time", "value"]].groupby(bins.to_numpy(), observed=True).mean()
        (dots,) = plot.plot(
            binned["time"], binned["value"], ls="none", zorder=4, ms=3.5, **style.look(1)
        )
        entries = [(Line2D([], [], color=style.GREY, lw=0.6), "A subject"), (dots, "Observed mean")]
        if means is not None:
            mean = means[means["outcome"] == name]
            plot.fill_between(
                mean["time"],
                mean["lower"],
                mean["upper"],
                color=style.BLUE,
                alpha=0.25,
                lw=0,
                zorder=3,
            )
            entries.append(
                (
                    plot.plot(
                        mean["time"],
                        mean["estimate"],
                        color=style.BLUE,
                        lw=1.8,
                        marker="_" * (len(mean) == 1),
                        zorder=3,
                    )[0],
                    "Model's mean",
                )
            )
        variable, scale = own.iloc[0][["variable", "scale"]]
        plot.set(
            title=style.literal(name, 28),
            xlabel=style.literal(variable, 30),
            ylabel=style.literal(scale, 26),
        )
        plot.locator_params(nbins=5)
    style.legend_below(plots[0], entries, ax is None, 3)
    caption = "Each outcome over time."
    if len(subjects) > _MOST_LINES:
        caption += f" Lines are {_MOST_LINES} of the {len(subjects):,} subjects, chosen at random."
    if means is not None:
        caption += (
            f" The model's mean, with its {view.interval}, is for all subjects at their first "
            "covariates, as if none dropped out; the observed means are of those who were seen."
        )
    return Drawn(figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    """In a report's order."""
    yield PlannedFigure("trajectories", trajectories)
    if "correlations" in view.available_tables:
        yield PlannedFigure("correlations", correlations)
    yield from in_pages("agreement", agreement, len(agreement_rows(view)))
    if "agreement_by_replicates" in view.available_tables:
        yield PlannedFigure("replicates", replicates)
