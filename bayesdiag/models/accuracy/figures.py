"""Figures of accuracy: by group, in 1,000 people, and as predictive values."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.space import row_key
from ...errors import DataError, check_choice, check_probability
from ...report import style
from ...report.figures import Drawn, PlannedFigure
from ...report.figures.forest_layout import ForestLayout, Marks, Plot, Words, in_pages, ranges
from ...report.formatting import percent, whole, with_limits
from ...report.view import View
from .base import RATES, AccuracyModel, headline_labels, prevalence_label

# Each cell's legend, and its mark's colour, shape and size.
_CELLS = {
    "tp": ("have the condition and test positive", style.VERMILION, "o", 5.2),
    "fn": ("have it and are missed", style.INK, "X", 5.2),
    "fp": ("do not have it, but test positive", style.BLUE, "s", 5.2),
    "tn": ("do not have it and test negative", "#b9c7d0", ".", 8.2),
}
_RATIOS = {"ppv": "lr_positive", "npv": "lr_negative"}
_MAX_CURVES = 5


def prevalences(view: View) -> list[float]:
    """Those that the user gave the model."""
    given = view.record.options.get("prevalence")
    return [] if given is None else list(dict.fromkeys(np.ravel(given).tolist()))


def chosen_prevalence(view: View, given: float | None) -> tuple[float, bool]:
    """That given, or the model's first, or else the data's own; and whether it is the data's."""
    if given is None and prevalences(view):
        given = prevalences(view)[0]
    if given is not None:
        check_probability("prevalence", given)
        return given, False
    own = view.model.sample_prevalence() if isinstance(view.model, AccuracyModel) else None
    if own is None or not 0 < own < 1:
        raise DataError("This model does not know the prevalence. Give it, as prevalence=0.1.")
    return own, True


def named_label(test: object, labels: list[str]) -> str:
    """Which of the rows' ``labels`` a user means. A level may come without its factor's name."""
    named = [label for label in labels if label and label.partition("=")[2] == str(test)]
    if test not in labels and len(named) == 1:
        return named[0]
    check_choice("test", test, labels)
    return str(test)


def _expected(view: View, test: str, prevalence: float) -> dict[str, Any]:
    """Each cell's count in 1,000, as (estimate, lower, upper)."""
    at = prevalence_label(test, prevalence, prevalences(view))
    if prevalence in prevalences(view) and at in view.labels("tp_per_1000"):
        return {cell: view.row(f"{cell}_per_1000", at) for cell in _CELLS}
    sensitivity, specificity = (np.array(view.row(rate, test)) for rate in RATES)
    diseased, healthy = 1000 * prevalence, 1000 * (1 - prevalence)
    # Taking a rate from 1 swaps its limits.
    fn, fp = diseased * (1 - sensitivity[[0, 2, 1]]), healthy * (1 - specificity[[0, 2, 1]])
    return {"tp": diseased * sensitivity, "fn": fn, "fp": fp, "tn": healthy * specificity}


def per_thousand(
    view: View, ax: Any = None, prevalence: float | None = None, test: str | None = None
) -> Drawn:
    model = view.model if isinstance(view.model, AccuracyModel) else None
    if test:
        test = named_label(test, view.labels("sensitivity"))
    else:
        test = model.chosen_test(None) if model else ""
    if any(row_key(rate, test) not in view.summary.index for rate in RATES):
        raise DataError("Results per 1,000 need a fit with a sensitivity and a specificity.")
    prevalence, from_data = chosen_prevalence(view, prevalence)
    expected = _expected(view, test, prevalence)
    means = np.array([values[0] for values in expected.values()])
    if not np.isfinite(means).all():
        raise DataError("Sensitivity or specificity is not estimable. See the fit's warnings.")
    # Largest remainders, so that the marks sum to 1,000.
    marks = np.floor(means).astype(int)
    marks[np.argsort(marks - means)[: max(1000 - marks.sum(), 0)]] += 1
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 2.45))
    places, entries = np.split(np.arange(marks.sum()), np.cumsum(marks)[:-1]), []
    for at, (cell, (words, colour, marker, size)) in zip(places, _CELLS.items(), strict=True):
        look = {"color": colour, "marker": marker, "ms": size, "mew": 0}
        (drawn,) = plot.plot(at // 20, -(at % 20), ls="none", **look)
        entries.append((drawn, f"{with_limits(expected[cell], whole)} {words}"))
    people = model.tested if model else "people"
    name = test if "=" in test else f"test {test}"
    who = f"With {name}, of 1,000 people" if test else f"Of 1,000 {people}"
    title = style.literal(f"{who}, where {percent(prevalence)} have the condition", 66)
    plot.set(xlim=(-0.8, 49.8), ylim=(-19.8, 0.8), title=title)
    plot.set_axis_off()
    style.legend_below(plot, entries, ax is None, 1)
    lead = f"What to expect of {name}" if test else "What to expect"
    caption = f"{lead} in 1,000 {people}, with {view.interval}s."
    if from_data:
        caption += " That prevalence is the data's own, and may not be yours: "
        caption += "give the model yours as prevalence."
    return Drawn(figure, caption)


def _labels(view: View, name: str) -> list[str]:
    """Those of the rows of that name, less any overall one that describes no test."""
    labels = view.labels(name)
    if isinstance(view.model, AccuracyModel) and view.model.overall_blends_tests:
        return [label for label in labels if label]
    return labels


def _curve_labels(view: View, labels: list[str]) -> list[str]:
    """Each test or level. Of too many, the overall result, or else the first that lead.

    A factor's levels take the place of the overall result, but an algorithm stands beside it.
    """
    if len(labels) <= _MAX_CURVES:
        has_levels = any("=" in label for label in labels)
        return [label for label in labels if label or not has_levels]
    if "" in labels:
        return [""]
    leading = [label for label in headline_labels(view.record.headlines) if label in labels]
    return (leading or labels)[:_MAX_CURVES]


def predictive_values(view: View, ax: Any = None) -> Drawn:
    """At prevalence x, P(condition | result) = 1 / (1 + (1 - x) / (x LR)), for that result's LR."""
    every, given = _labels(view, "lr_positive"), prevalences(view)
    if not every:
        raise DataError("Predictive values need a model with a reference standard.")
    labels = _curve_labels(view, every)
    figure, plots = style.panels(ax, 2, (style.WIDTH, 2.7), 2)
    x = (1 - np.cos(np.linspace(0.02, np.pi - 0.02, 120))) / 2
    entries = []
    for i, label in enumerate(labels):
        look = style.look(i)
        for plot, (name, ratio) in zip(plots, _RATIOS.items(), strict=True):
            # Each value only rises, or only falls, with its likelihood ratio, so limits carry over.
            with np.errstate(divide="ignore"):
                present = 1 / (1 + (1 - x) / (x * np.array(view.row(ratio, label))[:, None]))
            estimate, *limits = present if name == "ppv" else 1 - present
            plot.fill_between(x, *limits, color=look["color"], alpha=0.18, lw=0)
            (line,) = plot.plot(x, estimate, color=look["color"], ls=style.DASHES[i])
            for prevalence in given:
                at = prevalence_label(label, prevalence, given)
                if row_key(name, at) in view.summary.index:
                    plot.plot(prevalence, view.row(name, at)[0], **look)
        entries.append((line, label or "Overall"))
    for plot, result in zip(plots, ("Positive", "Negative"), strict=True):
        title = f"{result} predictive value"
        plot.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="Prevalence", title=title)
        plot.grid(color=style.FAINT, lw=0.6)
    if any(labels):
        style.legend_below(plots[0], entries, ax is None)
    caption = (
        "The chance that a result is right, by the prevalence of the condition, with "
        f"{view.interval}s. This takes sensitivity and specificity to be the same at every "
        "prevalence."
    )
    if "" not in every and len(labels) < len(every):
        caption += f" It shows {len(labels)} of the summary's {len(every)} tests or groups."
    if given:
        caption += " Marks are at the prevalences that you gave."
    return Drawn(figure, caption)


def _rates_of(view: View) -> list[str]:
    return [rate for rate in (*RATES, "positive_rate") if view.labels(rate)]


def accuracy(view: View, ax: Any = None, part: slice = slice(None)) -> Drawn:
    if not (rates := _rates_of(view)):
        raise DataError("This fit has no sensitivity, specificity or positive rate to draw.")
    every = _labels(view, rates[0])
    labels = every[part]
    names = [label or "Overall" for label in labels]
    columns: list[Words | Marks | Plot] = [Words("", names, "left", 30)]
    for rate in rates:
        words = [with_limits(view.row(rate, label)) for label in labels]
        columns += [Words(rate.capitalize().replace("_", " "), words), Plot("")]
    layout = ForestLayout(columns, ax, [i for i, label in enumerate(labels) if not label])
    for rate, plot in zip(rates, layout.plots, strict=True):
        ranges(plot, layout.y, [view.row(rate, label) for label in labels])
        if "" in every:
            plot.axvline(view.row(rate)[0], color=style.VERMILION, lw=0.7, ls=":")
        lowest = np.nanmin([1.0, *(x for label in every for x in view.row(rate, label))])
        plot.set_xlim(min(np.floor(5 * lowest) / 5, 0.8), 1)
    whose = "observed" if view.empirical else "model's"
    return Drawn(layout.figure, f"The {whose} rates for each group, with {view.interval}s.")


def accuracy_by_group(view: View) -> Iterator[PlannedFigure]:
    groups = max((len(_labels(view, rate)) for rate in _rates_of(view)), default=0)
    if groups > 1:
        yield from in_pages("accuracy", accuracy, groups)


def file_suffixes(tests: Sequence[str]) -> dict[str, str]:
    """What ends the name of each test's file. Labels may hold slashes, so they are numbered."""
    if tuple(tests) == ("A", "B"):
        return {test: f"-{test}" for test in tests}
    return {test: f"-{i}" if i > 1 else "" for i, test in enumerate(tests, 1)}


def in_practice(view: View, tests: Sequence[str] = ("",)) -> Iterator[PlannedFigure]:
    """Each test's results in 1,000 people, and the predictive values."""
    for test, suffix in file_suffixes(tests).items():
        yield PlannedFigure("per_thousand", partial(per_thousand, test=test), suffix)
    if view.labels("lr_positive"):
        yield PlannedFigure("predictive_values", predictive_values)
