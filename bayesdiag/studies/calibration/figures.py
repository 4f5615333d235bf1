"""The figures and tables of a simulation-based calibration."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ...report.formats.blocks import Block, Grid
from ...report.style import BLUE, FAINT, GREY, TYPE, VERMILION, WIDTH, panels, styled
from ..plotting import Figures, title
from ..result import Study
from .ranks import LEVELS
from .uniformity import band

METHOD = [
    "Each replicate draws the parameters from the prior, simulates results, and ranks the true "
    "values among the posterior's draws. A right posterior gives uniform ranks.",
    "The test is of the ranks' distribution function at all points at once, and its p-values are "
    "simulated. The log-likelihood is ranked too, since draws that ignore the data pass the rest.",
]
_MAX_PANELS = 12


def figures(study: Study, headlines: list[str]) -> Figures:
    caption = (
        "The ranks' distribution function less the uniform's, for the quantities with the smallest "
        "p-values. One quantity's uniform ranks stay wholly within the band 99 times in 100. Red "
        "marks a quantity that fails after allowing for their number."
    )
    return {"ranks": (partial(_ranks, study), caption)} if len(study.tables["summary"]) else {}


def tables(study: Study, headlines: list[str]) -> list[Block]:
    summary, failures = study.tables["summary"], study.tables["failures"]
    caption = (
        "Uniform ranks have a mean of 0.5, and central intervals that cover 0.5 and 0.9 of the "
        "true values."
    )
    table = Grid(summary.assign(uniform=np.where(summary["uniform"], "yes", "no")), caption)
    return [table, Grid(failures, "Why fits failed.")] if len(failures) else [table]


@styled
def _ranks(study: Study) -> Figure:
    worst = study.tables["summary"].sort_values("p_value", kind="stable")[:_MAX_PANELS]
    figure, axes = panels(None, len(worst), (WIDTH + 0.6, 1.45), 3, sharex=True)
    points = np.arange(LEVELS + 1) / LEVELS
    for ax, (key, uniform) in zip(axes, worst["uniform"].items(), strict=True):
        ranks = study.tables["ranks"][key].dropna().to_numpy(int)
        limits = np.pad(band(len(ranks), LEVELS, 0.01) - points[1:-1], ((0, 0), (1, 1)))
        ax.fill_between(points, *limits, color=FAINT, lw=0)
        ax.axhline(0, color=GREY, lw=0.5)
        below = np.append(0, np.bincount(ranks, minlength=LEVELS).cumsum()) / len(ranks)
        ax.plot(points, below - points, color=BLUE if uniform else VERMILION, lw=1)
        title(ax, str(key), 22)
    figure.supxlabel("Rank of the true value, as a share of the draws", size=TYPE)
    return figure
