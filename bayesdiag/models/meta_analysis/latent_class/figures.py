"""Figures of a review with imperfect references."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ....report.view import View
from ...accuracy import roc_space
from ...accuracy.base import RATES
from ...accuracy.figures import in_practice
from ...accuracy.latent.alternatives import COLUMNS
from ...accuracy.latent.figures import assumption_figures
from .graph import EFFECTS
from .model import ReviewLatentModel


def latent_roc(view: View, ax: Any = None) -> Drawn:
    model = view.require(ReviewLatentModel, "uncorrected")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.2))
    diamond = {"color": style.VERMILION, "marker": "D"}
    entries = [roc_space.draw_summary(view, plot, "", "Corrected", diamond)]
    table = view.table("uncorrected").xs("uncorrected", level="model")
    usual = [table.loc[rate, COLUMNS].to_numpy(float) for rate in RATES]
    entries.append(_cross(plot, usual, "Uncorrected", {"color": style.INK, "marker": "s"}))
    names = model.references.names
    for i, name in enumerate(names[: roc_space.MAX_NAMED]):
        label = f"reference={name}" if len(names) > 1 else ""
        rows = [view.row(f"reference_{rate}", label) for rate in RATES]
        look = {"color": style.COLOURS[2 + i % 4], "marker": "^v<>PX*"[i]}
        entries.append(_cross(plot, rows, f"Reference {name}".strip(), look))
    tp, fn, tn, fp = model.counts.T
    hollow = {"ls": "none", "marker": "o", "mfc": "none", "color": style.BLUE, "alpha": 0.7}
    with np.errstate(invalid="ignore"):
        (points,) = plot.plot(fp / (fp + tn), tp / (tp + fn), **hollow)
    entries.append((points, "Study, against its reference"))
    if (curve := view.optional("curves")) is not None:
        x, y = curve["false_positive_rate"], curve["sensitivity"]
        (line,) = plot.plot(x, y, color=style.VERMILION, ls="--", lw=1)
        entries.append((line, "Corrected summary ROC curve"))
    roc_space.frame_roc_space(plot)
    style.legend_below(plot, entries, ax is None, 1)
    caption = (
        "The test in ROC space, corrected for the reference's errors and as if it had none, with "
        f"the references themselves. Bars are {view.interval}s."
    )
    return Drawn(figure, caption)


def _cross(plot: Any, rows: list[Any], name: str, look: dict[str, Any]) -> tuple[Any, str]:
    roc_space.draw_cross(plot, rows, color=look["color"], lw=0.8)
    return roc_space.draw_point(plot, rows, name, {"zorder": 6} | look)


def forest(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    model, table = view.require(ReviewLatentModel, "uncorrected"), view.table("studies")
    names = Words("Study", list(model.unit_labels)[part], "left", 24)
    layout = ForestLayout([names, *(Plot(rate.capitalize(), 1.3) for rate in EFFECTS)], ax)
    for rate, plot in zip(EFFECTS, layout.plots, strict=True):
        rows = table.xs(rate, level="measure").iloc[part]
        ranges(plot, layout.y, rows[COLUMNS])
        plot.plot(rows["uncorrected"], layout.y, "x", color=style.INK, ms=4, clip_on=False)
        plot.set_xlim(0, 1)
    given = "" if view.posterior else " that take the parameters as known"
    caption = (
        f"Each study's own corrected rates, with {view.level} intervals{given}. Crosses are the "
        "study's rates if its reference were perfect."
    )
    return Drawn(layout.figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    model = view.require(ReviewLatentModel, "uncorrected")
    yield PlannedFigure("latent_roc", latent_roc, subject="test in ROC space")
    yield from assumption_figures(view)
    yield from in_pages("forest", forest, model.n_units)
    yield from in_practice(view, [""] if model.prevalences else [])
