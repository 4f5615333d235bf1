"""Figures of a latent-class fit of one study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ....report.formatting import whole, with_limits
from ....report.view import View
from ...accuracy import roc_space
from ...accuracy.figures import accuracy, in_practice
from ...accuracy.latent.figures import assumption_figures
from .model import LatentClassModel

_MAX_PATTERNS, _MAX_CURVES = 40, 4


def latent_roc(view: View, ax: Any = None) -> Drawn:
    tests = view.require(LatentClassModel, "patterns").study.tests
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.0))
    entries = [
        roc_space.draw_summary(view, plot, f"test={name}", name, style.look(j))
        for j, name in enumerate(tests)
    ]
    roc_space.frame_roc_space(plot)
    if len(tests) > 2 * roc_space.MAX_NAMED:
        entries = [(Line2D([], [], color=style.GREY, marker="o"), f"Each of {len(tests)} tests")]
    style.legend_below(plot, entries, ax is None, 1)
    caption = f"Each test in ROC space, against the latent condition, with {view.interval}s."
    return Drawn(figure, caption)


def patterns(view: View, ax: Any = None) -> Drawn:
    model, whole_table = view.require(LatentClassModel, "patterns"), view.table("patterns")
    commonest = np.argsort(-whole_table["observed"].to_numpy(), kind="stable")[:_MAX_PATTERNS]
    table = whole_table.iloc[np.sort(commonest)]
    chances = table[["probability", "lower", "upper"]].to_numpy(float)
    signs = [text.replace("0", "−").replace("1", "+") for text in table.index.get_level_values(-1)]
    columns: list[Any] = [
        Words("Pattern", signs, "left", 40),
        Words("Observed", [f"{x:,}" for x in table["observed"]]),
        Words("Expected", [f"{x:.1f}" if x < 100 else whole(x) for x in table["expected"]]),
        Words("Probability of\nthe condition", [with_limits(row) for row in chances]),
        Plot("", 1.5),
    ]
    if table.index.nlevels > 1:
        columns.insert(0, Words("Population", list(table.index.get_level_values(0)), "left", 16))
    layout = ForestLayout(columns, ax)
    ranges(layout.plots[0], layout.y, chances)
    layout.plots[0].set_xlim(0, 1)
    which = "Each pattern" if len(table) == len(whole_table) else "The commonest patterns"
    caption = (
        f"{which} of results, in the order {', '.join(model.study.tests)}; a dot is a missing "
        "result. Counts far from those expected show dependence that the model lacks."
    )
    if np.isfinite(chances[:, 1]).any():
        caption += f" The probabilities have {view.interval}s."
    return Drawn(layout.figure, caption)


def residuals(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    view.require(LatentClassModel, "residuals")
    table = view.table("residuals").iloc[part]
    pairs = [f"{first} and {second}" for first, second in table.index]
    numbers = [
        Words(name.capitalize(), [f"{x:.2f}".replace("-", "−") for x in table[name]])
        for name in ("observed", "expected")
    ]
    layout = ForestLayout([Words("Tests", pairs, "left", 34), *numbers, Plot("Residual", 2.2)], ax)
    (plot,), residual = layout.plots, table["residual"].to_numpy()
    plot.hlines(layout.y, table["lower"], table["upper"], color=style.SKY, alpha=0.45, lw=6)
    plot.axvline(0, color=style.GREY, lw=0.7)
    far = ((table["residual"] < table["lower"]) | (table["residual"] > table["upper"])).to_numpy()
    for chosen, look in ((~far, style.look(0)), (far, style.look(1))):
        plot.plot(residual[chosen], layout.y[chosen], ls="none", **look)
    caption = (
        f"The correlation of each pair's results, less the model's. A band is the {view.level} "
        "range that chance gives, and a square lies outside it: those tests err together more, or "
        "less, than the model allows."
    )
    return Drawn(layout.figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    model = view.require(LatentClassModel, "patterns")
    tests = model.study.tests
    yield PlannedFigure("latent_roc", latent_roc, subject="tests in ROC space")
    if len(tests) > roc_space.MAX_NAMED:
        yield from in_pages("accuracy", accuracy, len(tests))
    yield from assumption_figures(view)
    yield PlannedFigure("patterns", patterns)
    if len(tests) > 1 and view.model_tables["residuals"].caption:
        yield from in_pages("residuals", residuals, len(tests) * (len(tests) - 1) // 2)
    if len(tests) <= _MAX_CURVES:
        yield from in_practice(view, [f"test={name}" for name in tests if model.prevalences])
