"""What accuracy means in practice: results per 1,000 people, and predictive values."""

from typing import Any

import numpy as np

from ...errors import DataError, check_probability
from ...report import style
from ...report.figures import Drawn
from ...report.formatting import percent, whole
from ...report.view import View, with_limits
from ..meta_analysis.figures.forest import RATES, chosen_test, keyed, of_test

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
    source = "counts" if "counts" in view.offered else "readers"
    test = chosen_test(view, test) if source == "counts" else ""
    counts, said = of_test(view.table(source), test)[["TP", "FN", "FP", "TN"]].sum(), ""
    if prevalence is None:
        prevalence = [*prevalences(view), float((counts["TP"] + counts["FN"]) / counts.sum())][0]
        said = (
            " That prevalence is the data's own, and may not be yours: give the model yours as "
            "prevalence." * (not prevalences(view))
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
    people = "sites" if view.record.options.get("site") else "people"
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
                if keyed(name, _at(view, label, prevalence)) in view.summary.index:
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
