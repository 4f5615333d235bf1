"""Figures of several outcomes: correlations, agreement and trajectories."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ....report.formatting import with_limits
from ....report.view import View
from ..model import MultivariateModel
from .method_figures import bland_altman, method_against_method

_COEFFICIENTS = ("intra_cc", "inter_cc", "total_cc", "extended_inter_cc", "extended_total_cc")
_CONCORDANCES = ("ccc", "extended_ccc")
_MAX_LINES, _BINS = 60, 10


def correlations(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "correlations")
    table = view.table("correlations")
    across, down = (list(table.index.unique(level)) for level in (0, 1))
    columns = [style.literal(name, 14) for name in across]
    rows = [style.literal(name, 22) for name in down]
    side = max(style.inches(columns) + 0.15, 1.0)
    tall = max(0.15 * (2 + max(row.count("\n") for row in rows)), 0.55)
    below = 0.45 + 0.15 * max(column.count("\n") for column in columns)
    size = (0.4 + style.inches(rows) + side * len(across), below + tall * len(down))
    figure, (plot,) = style.panels(ax, 1, size)
    shades = mpl.colors.LinearSegmentedColormap.from_list("", [style.ORANGE, "white", style.SKY])
    for (first, second), row in zip(table.index, table.to_numpy(), strict=True):
        x, y = across.index(first), down.index(second)
        colour = style.FAINT if np.isnan(row[0]) else shades((row[0] + 1) / 2)
        colours = {"facecolor": colour, "edgecolor": style.FAINT}
        plot.add_patch(mpl.patches.Rectangle((x - 0.48, y - 0.46), 0.96, 0.92, **colours))
        plot.text(x, y, with_limits(row).replace(" (", "\n("), ha="center", va="center", size=8)
    plot.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5))
    plot.set_xticks(range(len(across)), columns)
    plot.set_yticks(range(len(down)), rows)
    plot.spines[:].set_visible(False)
    plot.tick_params(length=0)
    caption = f"Correlations between a subject's random effects, with {view.interval}s."
    return Drawn(figure, f"{caption} Blue is positive, and orange negative.")


def agreement_rows(view: View) -> list[str]:
    return [key for key in view.summary.index if key.split("[")[0] in _COEFFICIENTS + _CONCORDANCES]


def agreement(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    if not (keys := agreement_rows(view)[part]):
        raise DataError("This fit has no coefficients of agreement. They are for mglmm.")
    values = np.array([view.row(key) for key in keys])
    estimates = Words("Estimate", [with_limits(v) for v in values])
    layout = ForestLayout([Words("Coefficient", keys, "left", 34), estimates, Plot("", 1.8)], ax)
    (plot,) = layout.plots
    ranges(plot, layout.y, values)
    plot.axvline(0, color=style.GREY, lw=0.7)
    plot.set_xlim(-1 if (values < 0).any() else 0, 1)
    concordance = ""
    if any(key.startswith(_CONCORDANCES) for key in keys):
        concordance = " The concordance (ccc) is total, lowered for any bias."
    return Drawn(
        layout.figure,
        f"Agreement on the scale of the readings, with {view.interval}s. Intra is between two "
        "readings of one outcome, total between single readings of two, and inter between a "
        f"subject's means of two.{concordance}",
    )


def replicates(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "agreement_by_replicates")
    groups = list(view.table("agreement_by_replicates").groupby(level=0, sort=False))
    # The last is the extended coefficient, which sums up any that are left out.
    shown = groups if len(groups) <= len(style.COLOURS) else groups[-1:]
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 2.8))
    entries = []
    for i, (key, table) in enumerate(shown):
        x, look = table.index.get_level_values(1), style.look(i)
        plot.fill_between(x, table["lower"], table["upper"], color=look["color"], alpha=0.15, lw=0)
        entries.append((plot.plot(x, table["estimate"], ms=3.5, **look)[0], key))
    plot.set(xlabel="Readings of each outcome that are averaged", ylabel="Correlation of the means")
    plot.locator_params(axis="x", integer=True)
    plot.grid(color=style.FAINT, lw=0.6)
    style.legend_below(plot, entries, ax is None, min(len(entries), 2))
    caption = "How agreement between outcomes would grow with the number of replicates"
    return Drawn(figure, f"{caption}, with {view.interval}s.")


def trajectories(view: View, ax: Any = None) -> Drawn:
    view.require(MultivariateModel, "readings")
    readings, means = view.table("readings"), view.optional("trajectories")
    outcomes = list(readings.groupby("outcome", sort=False))
    figure, plots = style.panels(ax, len(outcomes), (style.WIDTH, 2.5), 2)
    subjects = readings["subject"].unique()
    shown = np.random.default_rng(0).permutation(subjects)[:_MAX_LINES]
    for plot, (name, table) in zip(plots, outcomes, strict=True):
        if table["value"].nunique() > 2:
            some = table[table["subject"].isin(shown)].sort_values("time")
            lines = [rows[["time", "value"]].to_numpy() for _, rows in some.groupby("subject")]
            plot.add_collection(LineCollection(lines, color=style.GREY, lw=0.4, alpha=0.45))
        time = table["time"]
        bins = time if time.nunique() <= 2 * _BINS else pd.cut(time, _BINS)
        binned = table[["time", "value"]].groupby(bins.to_numpy(), observed=True).mean()
        (dots,) = plot.plot(*binned.to_numpy().T, ls="none", zorder=4, ms=3.5, **style.look(1))
        entries = [(Line2D([], [], color=style.GREY, lw=0.6), "A subject"), (dots, "Observed mean")]
        if means is not None:
            mean, look = means[means["outcome"] == name], {"color": style.BLUE, "zorder": 3}
            plot.fill_between(mean["time"], mean["lower"], mean["upper"], alpha=0.25, lw=0, **look)
            marker = "_" if len(mean) == 1 else ""
            (line,) = plot.plot(mean["time"], mean["estimate"], lw=1.8, marker=marker, **look)
            entries.append((line, "Model's mean"))
        variable, scale = table.iloc[0][["variable", "scale"]]
        plot.set_title(style.literal(name, 28))
        plot.set(xlabel=style.literal(variable, 30), ylabel=style.literal(scale, 26))
        plot.locator_params(nbins=5)
        if "visit" in table and table["visit"].notna().all():
            visits = table.groupby("time")["visit"].first()
            labels = [style.literal(label, 16) for label in visits]
            fits = len(labels) * (style.inches(labels) + 0.05) < 0.4 * style.WIDTH
            plot.set_xticks(visits.index, labels, rotation=0 if fits else 90)
    style.legend_below(plots[0], entries, ax is None, 3)
    caption = "Each outcome over time."
    if len(subjects) > _MAX_LINES:
        caption += f" Lines are {_MAX_LINES} of the {len(subjects):,} subjects, chosen at random."
    if means is not None:
        caption += (
            f" The model's mean, with its {view.interval}, is for all subjects at their first "
            "covariates, as if none dropped out; the observed means are of those who were seen."
        )
    return Drawn(figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    """In a report's order."""
    if "paired_readings" in view.available_tables:
        yield PlannedFigure("bland_altman", bland_altman)
        yield PlannedFigure("method_against_method", method_against_method)
    yield PlannedFigure("trajectories", trajectories)
    if "correlations" in view.available_tables:
        yield PlannedFigure("correlations", correlations)
    yield from in_pages("agreement", agreement, len(agreement_rows(view)))
    if "agreement_by_replicates" in view.available_tables:
        yield PlannedFigure("replicates", replicates)
