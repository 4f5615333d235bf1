"""Figures of accuracy by group, and of the dependence between readings."""

from typing import Any

import numpy as np

from ...errors import DataError
from ...report import style
from ...report.figures import Drawn
from ...report.figures.forest_layout import Ledger, Marks, Plot, Words, ranges
from ...report.formatting import percent
from ...report.view import View, with_limits
from ..meta_analysis.figures.forest import RATES


def rates_of(view: View) -> list[str]:
    return [rate for rate in (*RATES, "positive_rate") if view.labels(rate)]


def accuracy(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    if not (rates := rates_of(view)):
        raise DataError("This fit has no sensitivity, specificity or positive rate to draw.")
    every = view.labels(rates[0])
    labels = every[part]
    columns: list[Words | Marks | Plot] = [
        Words("", [label or "Overall" for label in labels], "left", 30)
    ]
    for rate in rates:
        words = [with_limits(view.row(rate, label)) for label in labels]
        columns += [Words(rate.capitalize().replace("_", " "), words), Plot("")]
    ledger = Ledger(columns, ax, [i for i, label in enumerate(labels) if not label])
    for rate, plot in zip(rates, ledger.plots, strict=True):
        ranges(plot, ledger.y, [view.row(rate, label) for label in labels])
        if "" in every:
            plot.axvline(view.row(rate)[0], color=style.VERMILION, lw=0.7, ls=":")
        least = np.nanmin([1.0, *(x for label in every for x in view.row(rate, label))])
        plot.set_xlim(min(np.floor(5 * least) / 5, 0.8), 1)
    return Drawn(ledger.figure, f"The model's rates for each group, with {view.interval}s.")


def variance_shares(view: View, ax: Any = None) -> Drawn:
    table = view.table("variance_shares").reindex(columns=["estimate", "lower", "upper"])
    several = len(table.index.unique(0)) > 1
    names = [f"{source.capitalize()}{f', {among}' * several}" for among, source in table.index]
    words = [with_limits(row, percent) for row in table.to_numpy()]
    ledger = Ledger([Words("Source", names, "left", 30), Words("Share", words), Plot("", 2.2)], ax)
    (plot,) = ledger.plots
    plot.barh(ledger.y, 100 * table["estimate"], 0.11, color=style.SKY)
    plot.hlines(ledger.y, 100 * table["lower"], 100 * table["upper"], color=style.INK, lw=1)
    plot.set(xlim=(0, 100), xticks=[0, 25, 50, 75, 100])
    limits = f", with {view.interval}s" * view.posterior
    caption = (
        "Why readings differ, beyond what the formula explains: shares of the variance on the "
        f"model's latent scale{limits}."
    )
    return Drawn(ledger.figure, caption + " Medians need not sum to 100%." * view.posterior)


def efficiency(view: View, ax: Any = None) -> Drawn:
    table = view.table("efficiency_by_rho")
    measures = list(table.groupby("measure", sort=False))
    figure, plots = style.panels(ax, len(measures), (style.WIDTH, 2.6), 2, sharey=True)
    for plot, (measure, own) in zip(plots, measures, strict=True):
        plot.axhline(1, color=style.GREY, lw=0.7)
        entries = [
            (
                plot.plot(own["rho"], own[method], color=style.COLOURS[i], ls=style.DASHES[i])[0],
                name,
            )
            for i, (method, name) in enumerate(
                {"gee": "GEE", "crude": "Crude, as it claims"}.items()
            )
        ]
        if "rho" in view.summary.index:
            entries.append(
                (plot.axvline(view.row("rho")[0], color=style.INK, lw=0.8, ls=":"), "Estimated rho")
            )
        plot.set(
            xlabel="Correlation between sites (rho)", title=measure.capitalize().replace("_", " ")
        )
    plots[0].set_ylabel("Variance over the model's")
    style.legend_below(plots[0], entries, ax is None, 3)
    shared = " Every group of pairs is given the same rho." * ("rho" not in view.summary.index)
    return Drawn(
        figure,
        "Large-sample variances of two simpler estimates over the model's, for this design at "
        "each valid rho. Above 1, GEE wastes information. The crude estimate ignores the pairing: "
        "its true variance is GEE's, so wherever its line is the lower, its interval is too "
        "narrow." + shared,
    )
