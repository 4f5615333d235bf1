"""ROC curves of the readers, of the modalities and of an algorithm, and their differences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ....core.space import row_key
from ....errors import DataError
from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.figures.forest_layout import ForestLayout, Plot, Words, in_pages, ranges
from ....report.formatting import with_limits
from ....report.view import View
from ...accuracy.roc_space import MAX_NAMED, XY, Entries, frame_roc_space
from .measures import population_keys
from .model import RocModel
from .tables import AVERAGE, POPULATION, group_of


def _area(value: float) -> str:
    return f"{value:.3f}".replace("-", "−")


def _model(view: View) -> RocModel:
    return view.require(RocModel, "empirical_curves")


def _of_arm(view: View, table: str, arm: int) -> dict[Any, pd.DataFrame]:
    """By reader. A fit with no model has only the empirical curves."""
    rows = view.table("empirical_curves" if view.empirical else table)
    return dict(
        list(rows[rows["group"] == group_of(_model(view), arm)].groupby("reader", sort=False))
    )


def _points(view: View, arm: int) -> dict[str, Any]:
    """Each reader's own rates, (2, points), at the thresholds between the model's categories."""
    model, points = _model(view), {}
    layout, truth, cuts = model.layout, model.ratings.truth, model.scales.cuts[arm]
    names = [name for name in _of_arm(view, "empirical_curves", arm) if name != AVERAGE]
    cells = layout.arms[arm].cells
    for name, cell in zip(names, cells[model.areas.pairs[cells] > 0], strict=True):
        scores = [model.observed[(layout.cell == cell) & (truth == d)] for d in (0, 1)]
        points[name] = np.array([(each[:, None] >= cuts).mean(axis=0) for each in scores])
    return points


def _draw_average(view: View, ax: Axes, arm: int, name: str, **look: Any) -> tuple[Any, str]:
    """An arm's curve with its band, and its entry in a legend."""
    curves = _of_arm(view, "curves", arm)
    curve = curves.get(AVERAGE if view.empirical else POPULATION, next(iter(curves.values())))
    if "lower" in curve:
        x, lower, upper = curve[[XY[0], "lower", "upper"]].to_numpy().T
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.16, lw=0)
    (line,) = ax.plot(*curve[XY].to_numpy().T, lw=1.8, zorder=5, **look)
    auc = view.row("auc", _model(view).layout.arms[arm].label)
    return line, f"{name}: AUC {with_limits(auc, _area)}"


def _title(model: RocModel, arm: int) -> str:
    modality = model.layout.modality_in_words(arm)
    if model.layout.arms[arm].standalone:
        return f"Algorithm, {modality}" if modality else "Algorithm"
    if modality:
        return modality[0].upper() + modality[1:]
    return "Readers" if model.layout.several else "Reader" if model.layout.algorithm else "Test"


def _frame(ax: Axes) -> None:
    ax.update_datalim([(0, 0), (1, 1)])
    frame_roc_space(ax)
    ax.set_aspect("equal")


def _bands(view: View) -> str:
    if view.empirical:
        return " Lines join the observed points, and an average is taken at each specificity."
    return f" Bands are pointwise {view.interval}s."


def roc_curves(view: View, ax: Any = None) -> Drawn:
    model, entries = _model(view), []
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.3))
    for i, arm in enumerate(model.layout.modalities):
        look, dashes = style.look(i), style.DASHES[i % len(style.DASHES)]
        entries.append(
            _draw_average(view, plot, arm, _title(model, arm), color=look["color"], ls=dashes)
        )
        if points := _points(view, arm):
            plot.plot(
                *np.mean(list(points.values()), axis=0), ls="none", mfc="white", zorder=6, **look
            )
    _frame(plot)
    style.legend_below(plot, entries, ax is None, 1)
    if model.layout.several:
        caption = "The readers' average ROC curve. Marks are their mean observed rates"
    else:
        caption = "The ROC curve. Marks are the observed rates"
    at = "at each rating" if model.scales.ordinal else "between the bins of the scores"
    return Drawn(figure, f"{caption} {at}.{_bands(view)}")


def _draw_readers(view: View, ax: Axes, arm: int, named: bool, points: bool) -> dict[str, Any]:
    """Returns a line for each reader. Without the model's own curves, the points are joined."""
    layout, lines = _model(view).layout, {}
    fitted, observed = _of_arm(view, "curves", arm), _of_arm(view, "empirical_curves", arm)
    places = {layout.reader_label(j): j for j in range(len(layout.readers))}
    for name, xy in _points(view, arm).items():
        look = style.look(places.get(name, 0)) if named else {"color": style.GREY, "marker": "o"}
        curve, alpha = fitted.get(name, observed[name]), 0.9 if named else 0.4
        ax.plot(*curve[XY].to_numpy().T, color=look["color"], lw=0.9, alpha=alpha)
        shown = xy if points else np.zeros((2, 0))
        (lines[name],) = ax.plot(
            *shown, ls="none", mfc="none", ms=4 if named else 2.5, alpha=alpha, **look
        )
    return lines


def reader_curves(view: View, ax: Any = None) -> Drawn:
    model = _model(view)
    layout = model.layout
    lines: dict[str, Any] = {}
    if not layout.several:
        raise DataError("There is only one reader. Use roc_curves.")
    size = (style.WIDTH, 4.3 if len(layout.modalities) == 1 else 2.9)
    figure, plots = style.panels(ax, len(layout.modalities), size, 2)
    named = len(layout.readers) <= MAX_NAMED
    for plot, arm in zip(plots, layout.modalities, strict=True):
        lines |= _draw_readers(view, plot, arm, named, True)
        plot.set_title(style.literal(_title(model, arm), 36))
        _frame(plot)
    entries: Entries = [(line, f"Reader {name.partition('=')[2]}") for name, line in lines.items()]
    if not named:
        entries = [(entries[0][0], f"Each of {len(layout.readers)} readers")]
    style.legend_below(plots[0], entries, ax is None, min(len(entries), 3))
    how = "Lines join each reader's observed points."
    if view.posterior:
        how = "The curves are the model's, which draws each reader a little towards the others."
    return Drawn(figure, f"Each reader's ROC curve and observed operating points. {how}")


def standalone_curve(view: View, ax: Any = None) -> Drawn:
    model = _model(view)
    layout = model.layout
    if not layout.algorithm:
        raise DataError("The model has no algorithm. Name it with standalone=.")
    size = (style.WIDTH, 4.3 if len(layout.modalities) == 1 else 2.9)
    figure, plots = style.panels(ax, len(layout.modalities), size, 2)
    its = {layout.arms[i].modality: i for i in layout.algorithm}
    of_algorithm, of_readers = {}, []
    for plot, arm in zip(plots, layout.modalities, strict=True):
        if layout.several:
            _draw_readers(view, plot, arm, False, False)
        title = _title(model, arm)
        name = f"Readers, {title[0].lower()}{title[1:]}" if layout.arms[arm].modality else title
        of_readers.append(_draw_average(view, plot, arm, name, color=style.BLUE, ls="--"))
        modality = layout.arms[arm].modality
        for k, i in enumerate([its[modality]] if modality in its else layout.algorithm):
            look = {"color": style.VERMILION, "ls": style.DASHES[2 * k % len(style.DASHES)]}
            of_algorithm[i] = _draw_average(view, plot, i, _title(model, i), **look)
        if len(plots) > 1:
            plot.set_title(style.literal(title, 36))
        _frame(plot)
    style.legend_below(plots[0], [*of_algorithm.values(), *of_readers], ax is None, 1)
    grey = " Grey lines are single readers." if layout.several else ""
    return Drawn(figure, f"The standalone algorithm among the readers.{grey}{_bands(view)}")


def auc_differences(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    model, labels = _model(view), view.labels("auc_difference")[part]
    if not labels:
        raise DataError("There is one modality and no algorithm, so nothing to compare.")
    keys = [row_key("auc_difference", label) for label in labels]
    values = view.summary.loc[keys, ["estimate", "lower", "upper"]].to_numpy()
    names = [label.replace("=", " ").replace(" - ", " − ") for label in labels]
    words = Words(f"Difference in AUC ({view.level})", [with_limits(row, _area) for row in values])
    of_population = population_keys(model.layout)
    bold = [i for i, key in enumerate(keys) if key in of_population]
    layout = ForestLayout([Words("Comparison", names, "left", 36), words, Plot("", 2.0)], ax, bold)
    (plot,) = layout.plots
    plot.axvline(0, color=style.GREY, lw=0.8)
    caption = f"Differences in AUC, with {view.interval}s."
    if view.empirical:
        ranges(plot, layout.y, values)
    else:
        raw = view.table("empirical").reindex(keys)[["estimate", "lower", "upper"]]
        ranges(plot, layout.y - 0.03, values)
        ranges(plot, layout.y + 0.04, raw, 0.6, color=style.GREY, mfc="white", ms=3)
        caption += " Hollow grey marks are the Mann-Whitney differences, with their own intervals."
    if model.layout.several:
        caption += " Rows in bold hold for the population of readers."
    return Drawn(layout.figure, caption)


def planned(view: View) -> Iterator[PlannedFigure]:
    """In a report's order."""
    layout = _model(view).layout
    yield PlannedFigure("roc_curves", roc_curves, subject="ROC curves")
    if layout.several:
        yield PlannedFigure("reader_curves", reader_curves)
    if layout.algorithm:
        yield PlannedFigure("standalone_curve", standalone_curve)
    if rows := len(view.labels("auc_difference")):
        yield from in_pages("auc_differences", auc_differences, rows)
