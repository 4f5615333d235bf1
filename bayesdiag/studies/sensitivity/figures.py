"""The figures and tables of a prior-sensitivity analysis."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...report.formats.blocks import Block, Grid
from ...report.formatting import level
from ...report.style import BLUE, FAINT, GREY, TYPE, VERMILION, WIDTH, literal, look, panels, styled
from ..plotting import Figures, dots, headlines_first, legend, row_height, title
from ..result import Study
from .conclusions import BASE, MIN_LIMIT_SHIFT, MIN_SHIFT, MIN_Z, MOVED, by_movement
from .power_scaling import THRESHOLD
from .reweighting import MAX_PARETO_K, MIN_ESS

METHOD = [
    "Another prior reweights the draws by Pareto-smoothed importance sampling if Pareto k is at "
    f"most {MAX_PARETO_K} and {MIN_ESS} effective draws remain. Otherwise the model is refitted.",
    "A shift is a change in the median, or in a limit, in posterior standard deviations. A "
    f"quantity moves if its change is over {MIN_Z:g} Monte Carlo errors, and its shift over "
    f"{MIN_SHIFT} for the median or {MIN_LIMIT_SHIFT} for a limit.",
    "Power-scaling raises the top-level priors, or the likelihood with all random effects "
    "integrated out, to a power near 1, and measures the posterior's change with ArviZ. Ratios "
    "are taken on the log scale. It cannot see the effect of a flat prior.",
]
_MAX_PANELS, _MAX_ROWS = 8, 16


def figures(study: Study, headlines: list[str]) -> Figures:
    interval = level(study.settings["ci_prob"])
    captions = {
        "intervals": f"Medians and {interval} intervals under each prior, for the main results and "
        "for those that move most. The band is the interval under the priors as given.",
        "shifts": "How far each prior moves the medians, with 95% Monte Carlo limits. Shifts "
        "between the dashed lines are slight.",
        "power_scaling": f"Sensitivity to power-scaling. Beyond the dashed line at {THRESHOLD}, "
        "both together suggest a conflict of prior and data, and the prior alone that the data say "
        "little.",
        "powers": f"Medians and {interval} intervals with all priors raised to a power: below 1 is "
        "weaker. A cross marks a power whose weights are unreliable.",
    }
    draw = dict(zip(captions, [_intervals, _shifts, _power_scaling, _powers], strict=True))
    if len(study.tables["summary"].index.unique("prior")) == 1:
        del captions["shifts"]
    return {name: (partial(draw[name], study, headlines), captions[name]) for name in captions}


def tables(study: Study, headlines: list[str]) -> list[Block]:
    summary, worst = study.tables["summary"], study.tables["quantities"]
    columns = ["estimate", "lower", "upper", "change", "change_mcse", "z", "probability", "verdict"]
    keys = summary.index.get_level_values("quantity")
    main = summary[keys.isin(headlines) | summary["verdict"].isin(MOVED)].swaplevel()
    order = headlines_first(headlines, worst.index, len(worst))
    main = main.loc[[key for key in order if key in main.index.get_level_values(0)]]
    return [
        Grid(study.tables["priors"], "The priors, and how each posterior was computed."),
        Grid(
            worst.drop(columns=["prior", "likelihood", "diagnosis"]),
            "Each median's range across the priors, its largest shifts in posterior standard "
            "deviations, and its largest change in Monte Carlo errors (z).",
        ),
        Grid(
            main[[name for name in columns if name in main]].dropna(axis="columns", how="all"),
            "The main results under every prior, and any other result where it moves. A "
            "probability is that of exceeding the target.",
        ),
        Grid(study.tables["power_scaling"], "Power-scaling sensitivities, and each prior's alone."),
    ]


def _chosen(study: Study, headlines: list[str], limit: int) -> list[str]:
    """The headlines, and then the quantities that move most."""
    return headlines_first(headlines, by_movement(study.tables["quantities"]).index, limit)


@styled
def _intervals(study: Study, headlines: list[str]) -> Figure:
    summary, keys = study.tables["summary"], _chosen(study, headlines[:6], _MAX_PANELS)
    priors = list(summary.index.unique("prior"))
    height = 0.55 + len(priors) * row_height(priors, 1)
    figure, axes = panels(None, len(keys), (WIDTH + 0.6, height), 2, sharey=True)
    for ax, key in zip(axes, keys, strict=True):
        rows = summary.xs(key, level="quantity").replace([np.inf, -np.inf], np.nan)
        ax.axvspan(*rows.loc[BASE, ["lower", "upper"]], color=FAINT, alpha=0.6, lw=0)
        ax.axvline(rows.loc[BASE, "estimate"], color=GREY, lw=0.7)
        if key in study.settings["targets"]:
            ax.axvline(study.settings["targets"][key], color=VERMILION, lw=0.9, ls="--")
        ax.hlines(range(len(rows)), rows["lower"], rows["upper"], color=BLUE)
        ax.plot(rows["estimate"], range(len(rows)), "o", color=BLUE, ms=3.5)
        ax.set_yticks(range(len(rows)), [literal(name, 36) for name in rows.index], size=TYPE - 1)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        title(ax, key, 30)
    return figure


@styled
def _shifts(study: Study, headlines: list[str]) -> Figure:
    summary, keys = study.tables["summary"].drop(BASE), _chosen(study, headlines[:8], _MAX_ROWS)
    priors = list(summary.index.unique("prior"))
    error = (summary["change_mcse"] * summary["shift"] / summary["change"]).abs()
    shifts, errors = (x.unstack("prior").loc[keys, priors] for x in (summary["shift"], error))
    figure, (ax,) = panels(None, 1, (WIDTH + 0.6, 0.6 + len(keys) * row_height(keys, len(priors))))
    dots(ax, shifts, errors, priors)
    ax.axvline(0, color=GREY, lw=0.7)
    for side in (-1, 1):
        ax.axvline(side * MIN_SHIFT, color=GREY, lw=0.7, ls="--")
    ax.set_xlabel("Shift of the median, in posterior standard deviations")
    legend(ax, priors)
    return figure


@styled
def _power_scaling(study: Study, headlines: list[str]) -> Figure:
    table = study.tables["power_scaling"].sort_values("prior", ascending=False, kind="stable")
    keys, parts = headlines_first(headlines[:8], table.index, _MAX_ROWS), ["likelihood", "prior"]
    figure, (ax,) = panels(None, 1, (WIDTH + 0.6, 0.6 + len(keys) * row_height(keys, 2)))
    dots(ax, table.loc[keys, parts], None, parts)
    ax.axvline(THRESHOLD, color=GREY, lw=0.7, ls="--")
    ax.set(xlabel="Sensitivity to power-scaling", xlim=(0, None))
    legend(ax, parts)
    return figure


@styled
def _powers(study: Study, headlines: list[str]) -> Figure:
    keys = _chosen(study, headlines[:4], 6)
    figure, axes = panels(None, len(keys), (WIDTH + 0.6, 1.6), 3)
    for ax, key in zip(axes, keys, strict=True):
        rows = study.tables["powers"].xs(key, level="quantity").replace([np.inf, -np.inf], np.nan)
        ax.vlines(rows.index, rows["lower"], rows["upper"], color=BLUE)
        ax.plot(rows.index, rows["estimate"], lw=0.8, ms=3.5, **look(0))
        lost = rows.index[~rows["reliable"]]
        ax.plot(lost, [rows.loc[1.0, "estimate"]] * len(lost), "x", color=VERMILION)
        ax.set(xscale="log", xlim=(0.42, 2.4))
        ax.set_xticks([0.5, 1, 2], ["0.5", "1", "2"])
        ax.minorticks_off()
        title(ax, key, 22)
    figure.supxlabel("Power of the priors", size=TYPE)
    return figure
