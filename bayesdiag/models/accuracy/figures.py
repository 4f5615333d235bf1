"""Figures of accuracy: by group, in 1,000 people, and as predictive values."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.space import row_key
from ...errors import DataError, check_probability
from ...report import style
from ...report.figures import Drawn, PlannedFigure
from ...report.figures.forest_layout import ForestLayout, Marks, Plot, Words, in_pages, ranges
from ...report.formatting import percent, whole
from ...report.view import View, with_limits
from .base import RATES, AccuracyModel

_CELLS = {
    "tp": ("have the condition and test positive", style.VERMILION, "o", True),
    "fn": ("have it and are missed", style.VERMILION, "X", False),
    "fp": ("do not have it, but test positive", style.BLUE, "s", True),
    "tn": ("do not have it and test negative", "#b9c7d0", ".", True),
}
_MOST_CURVES = 4


def prevalences(view: View) -> list[float]:
    """Those that the user gave the model."""
    given = view.record.options.get("prevalence")
    return [] if given is None else list(dict.fromkeys(np.ravel(given).tolist()))


def _at(view: View, label: str, prevalence: float) -> str:
    """The label of the summary's rows for a prevalence."""
    several = len(prevalences(view)) > 1
    return ", ".join(filter(None, [label, f"prevalence={prevalence:g}" * several]))


def _expected(view: View, test: str, prevalence: float) -> dict[str, Any]:
    if prevalence in prevalences(view) and view.labels("tp_per_1000"):
        return {cell: view.row(f"{cell}_per_1000", _at(view, test, prevalence)) for cell in _CELLS}
    right = [np.array(view.row(rate, test)) for rate in RATES]
    wrong, sizes = [1 - r[[0, 2, 1]] for r in right], [1000 * prevalence, 1000 * (1 - prevalence)]
    return {
        "tp": sizes[0] * right[0],
        "fn": sizes[0] * wrong[0],
        "fp": sizes[1] * wrong[1],
        "tn": sizes[1] * right[1],
    }


def per_thousand(
    view: View, ax: Any = None, prevalence: float | None = None, test: str | None = None
) -> Drawn:
    model = view.model if isinstance(view.model, AccuracyModel) else None
    test, said = model.chosen_test(test) if model else "", ""
    if any(row_key(rate, test) not in view.summary.index for rate in RATES):
        raise DataError("Results per 1,000 need a fit with a sensitivity and a specificity.")
    if prevalence is None and prevalences(view):
        prevalence = prevalences(view)[0]
    elif prevalence is None:
        if model is None or (prevalence := model.sample_prevalence()) is None:
            raise DataError("This model does not know the prevalence. Give it, as prevalence=0.1.")
        said = (
            " That prevalence is the data's own, and may not be yours: give the model yours as "
            "prevalence."
        )
    check_probability("prevalence", prevalence)
    expected = _expected(view, test, prevalence)
    means = np.array([values[0] for values in expected.values()])
    if not np.isfinite(means).all():
        raise DataError("Sensitivity or specificity is not estimable. See the fit's warnings.")
    # Largest remainders, so that the marks sum to 1,000.
    marks = np.floor(means).astype(int)
    marks[np.argsort(marks - means)[: max(1000 - marks.sum(), 0)]] += 1
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 2.45))
    places, entries = np.split(np.arange(marks.sum()), np.cumsum(marks)[:-1]), []
    for own, (cell, (words, colour, marker, filled)) in zip(places, _CELLS.items(), strict=True):
        look = {
            "color": colour if filled else style.INK,
            "marker": marker,
            "ms": 5.2 + 3 * (marker == "."),
            "mew": 0,
        }
        (drawn,) = plot.plot(own // 20, -(own % 20), ls="none", **look)
        entries.append((drawn, f"{with_limits(expected[cell], whole)} {words}"))
    people = model.tested if model else "people"
    who = f"Test {test} in 1,000 people" if test else f"Of 1,000 {people}"
    plot.set(
        xlim=(-0.8, 49.8),
        ylim=(-19.8, 0.8),
        title=f"{who}, where {percent(prevalence)} have the condition",
    )
    plot.set_axis_off()
    style.legend_below(plot, entries, ax is None, 1)
    return Drawn(
        figure,
        f"What to expect{f' of test {test}' * bool(test)} in 1,000 {people}, with "
        f"{view.interval}s.{said}",
    )


def predictive_values(view: View, ax: Any = None) -> Drawn:
    labels = view.labels("lr_positive")
    if not labels:
        raise DataError("Predictive values need a model with a reference standard.")
    labels = (
        [label for label in labels if label] if 1 < len(labels) <= _MOST_CURVES + 1 else labels[:1]
    )
    figure, plots = style.panels(ax, 2, (style.WIDTH, 2.7), 2)
    x = (1 - np.cos(np.linspace(0.02, np.pi - 0.02, 120))) / 2
    entries = []
    for i, label in enumerate(labels):
        look = style.look(i)
        for plot, name, ratio in zip(
            plots, ("ppv", "npv"), ("lr_positive", "lr_negative"), strict=True
        ):
            # Each value only rises, or only falls, with its likelihood ratio, so limits carry over.
            with np.errstate(divide="ignore"):
                present = 1 / (1 + (1 - x) / (x * np.array(view.row(ratio, label))[:, None]))
            estimate, *limits = present if name == "ppv" else 1 - present
            plot.fill_between(x, *limits, color=look["color"], alpha=0.18, lw=0)
            (line,) = plot.plot(x, estimate, color=look["color"], ls=style.DASHES[i])
            for prevalence in prevalences(view):
                if row_key(name, _at(view, label, prevalence)) in view.summary.index:
                    plot.plot(prevalence, view.row(name, _at(view, label, prevalence))[0], **look)
        entries.append((line, label))
    for plot, result in zip(plots, ("Positive", "Negative"), strict=True):
        plot.set(
            xlim=(0, 1), ylim=(0, 1.02), xlabel="Prevalence", title=f"{result} predictive value"
        )
        plot.grid(color=style.FAINT, lw=0.6)
    if len(labels) > 1:
        style.legend_below(plots[0], entries, ax is None)
    caption = (
        "The chance that a result is right, by the prevalence of the condition, with "
        f"{view.interval}s. This takes sensitivity and specificity to be the same at every "
        "prevalence."
    )
    return Drawn(
        figure, caption + " Marks are at the prevalences that you gave." * bool(prevalences(view))
    )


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
    layout = ForestLayout(columns, ax, [i for i, label in enumerate(labels) if not label])
    for rate, plot in zip(rates, layout.plots, strict=True):
        ranges(plot, layout.y, [view.row(rate, label) for label in labels])
        if "" in every:
            plot.axvline(view.row(rate)[0], color=style.VERMILION, lw=0.7, ls=":")
        least = np.nanmin([1.0, *(x for label in every for x in view.row(rate, label))])
        plot.set_xlim(min(np.floor(5 * least) / 5, 0.8), 1)
    return Drawn(layout.figure, f"The model's rates for each group, with {view.interval}s.")


def accuracy_by_group(view: View) -> Iterator[PlannedFigure]:
    groups = max((len(view.labels(rate)) for rate in rates_of(view)), default=0)
    if groups > 1:
        yield from in_pages("accuracy", accuracy, groups)


def in_practice(view: View, tests: Sequence[str] = ("",)) -> Iterator[PlannedFigure]:
    """Each test's results in 1,000 people, and the predictive values."""
    for test in tests:
        yield PlannedFigure(
            "per_thousand", partial(per_thousand, test=test), f"-{test}" if test else ""
        )
    if view.labels("lr_positive"):
        yield PlannedFigure("predictive_values", predictive_values)
