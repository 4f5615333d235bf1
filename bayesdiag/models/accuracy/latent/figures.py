"""Figures that both latent-class models have."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ....report import style
from ....report.figures import Drawn, PlannedFigure, posterior
from ....report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ....report.formatting import with_limits
from ....report.view import View
from .alternatives import COLUMNS, THIS_FIT

_PANELS = 18


def dependence(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    table = view.table("dependence").iloc[part]
    measures, models = (table.index.get_level_values(level) for level in (0, 1))
    values, own = table[COLUMNS].to_numpy(float), (table["remark"] == THIS_FIT).to_numpy()
    words = [
        remark if np.isnan(row[0]) and remark == "not identified" else with_limits(row)
        for row, remark in zip(values, table["remark"], strict=True)
    ]
    names = [view.named(key) for key in measures]
    columns = (
        Words("Measure", np.where(measures.duplicated(), "", names).tolist(), "left", 30),
        Words("Model", list(models), "left", 26),
        Words("Estimate", words),
        Plot("", 1.5),
    )
    layout = ForestLayout(columns, ax, np.flatnonzero(own).tolist())
    (plot,) = layout.plots
    ranges(plot, layout.y[own], values[own], **style.POOLED)
    ranges(plot, layout.y[~own], values[~own])
    plot.set_xlim(0, 1)
    caption = (
        f"The answer under each kind of dependence between the tests, with {view.interval}s. This "
        "fit is in bold type. The data can seldom choose among these models, so where they differ, "
        "report the range. The table of dependence remarks on any doubt about each."
    )
    return Drawn(layout.figure, caption)


def assumption_figures(view: View) -> Iterator[PlannedFigure]:
    """The other kinds of dependence, and every parameter's prior against its posterior."""
    if "dependence" in view.available_tables:
        table = view.optional("dependence")
        yield from in_pages("dependence", dependence, 1 if table is None else len(table))
    if not view.posterior:
        return
    keys = list(dict.fromkeys([*view.headlines, *view.parameters]))
    for first in range(0, len(keys), _PANELS):
        draw = partial(posterior.prior_posterior, names=keys[first : first + _PANELS])
        yield PlannedFigure("prior_posterior", draw, f"-{1 + first // _PANELS}" if first else "")
