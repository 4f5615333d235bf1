"""The figures and tables of a simulation study."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...report.formats.blocks import Block, Grid
from ...report.formatting import level
from ...report.style import DASHES, GREY, TYPE, WIDTH, legend_below, look, panels, styled
from ..plotting import BAR_Z, Figures, dots, headlines_first, legend, row_height, title
from ..result import Study, with_error
from .sample_size import varied_sizes
from .tabulation import text_tables

METHOD = [
    "Bias, RMSE and the standard-error ratio are of the replicates with a finite estimate. That "
    "ratio is the mean standard error over the estimates' standard deviation.",
    "Power is the share of replicates whose interval excludes the target on the side of the truth.",
]
_MAX_ROWS = 36


def figures(study: Study, headlines: list[str]) -> Figures:
    summary, interval = study.tables["summary"], level(study.settings["ci_prob"])
    available: Figures = {}
    if summary["coverage"].notna().any():
        words = f"Coverage of the {interval} intervals, and bias in standard deviations"
        caption = f"{words} of the estimates, with 95% Monte Carlo limits."
        available["performance"] = (partial(_performance, study, headlines), caption)
    width = f"The mean width of the {interval} intervals"
    for name, words in (("width", width), ("power", "The power to exclude each target")):
        if varied_sizes(summary) and name in summary and np.isfinite(summary[name]).any():
            caption = f"{words}, against the size of the study, with 95% Monte Carlo limits."
            available[name] = (partial(_against_size, study, headlines, name), caption)
    return available


def tables(study: Study, headlines: list[str]) -> list[Block]:
    summary, risks, failures = (study.tables[name] for name in ("summary", "risks", "failures"))
    blocks: list[Block] = [
        Grid(table.rename_axis("quantity"), f"{caption}. Monte Carlo errors are in brackets.")
        for caption, table in text_tables(summary).items()
    ]
    if "sample_size" in study.tables:
        caption = "The sample size, with its 95% Monte Carlo limits, and the least size simulated."
        blocks.insert(0, Grid(study.tables["sample_size"], caption))
    if len(risks):
        shown = pd.DataFrame({"risk": with_error(risks["risk"], risks["risk_mcse"])}, risks.index)
        blocks.append(Grid(shown.join(risks["failures"]), "Risks: mean sums of squared errors."))
    counts = summary[["replicates", "failures", "no_interval", "on_boundary", "not_converged"]]
    if len(trouble := counts[counts.iloc[:, 1:].any(axis="columns")]):
        blocks.append(Grid(trouble, "Replicates that were not plain, by quantity."))
    if len(failures):
        reasons = failures.groupby(["fit", "reason"], sort=False).size().to_frame("fits")
        blocks.append(Grid(reasons, "Why fits failed."))
    return blocks


def _design_labels(table: pd.DataFrame, levels: list[str]) -> pd.Series:
    """Each row's design in words, by those of the levels that vary."""
    varied = [name for name in levels if table[name].nunique() > 1]
    words = [table[n].astype(str) + ("" if n == "scenario" else f" {n}") for n in varied]
    joined = [", ".join(parts) for parts in zip(*words, strict=True)]
    return pd.Series(joined or "", table.index)


@styled
def _performance(study: Study, headlines: list[str]) -> Figure:
    summary = study.tables["summary"]
    table = summary.reset_index().dropna(subset="coverage")
    fits, design = list(table["fit"].unique()), _design_labels(table, summary.index.names[:-2])
    kept = [key for key in headlines if key in set(table["quantity"])]
    keys = headlines_first(kept, table["quantity"], max(_MAX_ROWS // design.nunique(), 1))
    table = table.assign(row=table["quantity"] + (": " + design if design.nunique() > 1 else ""))
    table = table.set_index("quantity").loc[keys]
    table[["bias", "bias_mcse"]] = table[["bias", "bias_mcse"]].div(table["sd"], axis="index")
    rows = list(table["row"].unique())
    height = 0.7 + len(rows) * row_height(rows, len(fits))
    figure, axes = panels(None, 2, (WIDTH + 0.9, height), 2, sharey=True)
    for ax, name, label, aim in (
        (axes[0], "coverage", "Coverage", study.settings["ci_prob"]),
        (axes[1], "bias", "Bias over standard deviation", 0.0),
    ):
        wide = table.pivot(index="row", columns="fit", values=[name, f"{name}_mcse"]).loc[rows]
        order = [fit for fit in fits if fit in wide[name]]
        dots(ax, wide[name][order], wide[f"{name}_mcse"], fits)
        ax.axvline(aim, color=GREY, lw=0.7, ls="--")
        ax.set_xlabel(label)
    axes[0].set_xlim(right=min(axes[0].get_xlim()[1], 1.005))
    legend(axes[0], fits)
    return figure


@styled
def _against_size(study: Study, headlines: list[str], name: str) -> Figure:
    summary = study.tables["summary"]
    along, table = varied_sizes(summary)[0], summary[np.isfinite(summary[name])].reset_index()
    others = [each for each in summary.index.names[:-2] if each != along]
    table["line"], fits = _design_labels(table, others), list(table["fit"].unique())
    lines = list(table["line"].unique())
    kept = [key for key in headlines if key in set(table["quantity"])]
    keys = headlines_first(kept, [] if kept else table["quantity"], 6)
    figure, axes = panels(None, len(keys), (WIDTH + 0.6, 2.3), 2)
    entries = {}
    for ax, key in zip(axes, keys, strict=True):
        rows = table[table["quantity"] == key]
        for (line, fit), curve in rows.groupby(["line", "fit"], sort=False):
            curve = curve.sort_values(along)
            style = look(lines.index(line) if len(lines) > 1 else fits.index(fit))
            style["ls"] = DASHES[fits.index(fit) % len(DASHES)]
            bars = BAR_Z * curve[f"{name}_mcse"].fillna(0.0)
            ax.errorbar(curve[along], curve[name], bars, lw=1, ms=3.5, **style)
            entries[", ".join(filter(None, [line, fit]))] = Line2D([], [], lw=1, ms=3.5, **style)
        target = study.settings["targets"].get(key)
        title(ax, key + (f", against {target:g}" if name == "power" else ""))
        ax.set_xticks(sorted(table[along].unique()))
        ax.set_xlabel(along.replace("_", "-").capitalize(), size=TYPE)
        ax.set_ylim(0, 1.02 if name == "power" else None)
        ax.grid(axis="y", lw=0.4, alpha=0.5)
    for ax in axes[::2]:
        ax.set_ylabel("Power" if name == "power" else "Mean width")
    legend_below(axes[0], [(handle, text) for text, handle in entries.items()], True)
    return figure
