"""Fagan's nomogram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from ...errors import DataError
from ...numerics.types import Array
from ...report import style
from ...report.figures import Drawn
from ...report.formatting import number, percent, with_limits
from ...report.view import View
from .base import headline_labels
from .figures import chosen_prevalence, named_label

_RESULTS = {"positive": (style.VERMILION, "-"), "negative": (style.BLUE, "--")}
_SMALL = np.array([1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3])
_PROBABILITIES = np.concatenate([_SMALL, [0.5], 1 - _SMALL[::-1]])
_RATIOS = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel()[:-2]


def fagan(
    view: View, ax: Any = None, prevalence: float | None = None, test: str | None = None
) -> Drawn:
    """By Bayes' rule, logit(after) = logit(before) + log LR.

    So the line from height -logit(before) on the left to logit(after) on the right passes the
    middle at log(LR) / 2. The limits of the ratio carry over to the probability after.
    """
    label = _chosen_label(view, test)
    prevalence, from_data = chosen_prevalence(view, prevalence)
    ratios = {result: np.array(view.row(f"lr_{result}", label)) for result in _RESULTS}
    if not all(0 < ratio[0] < np.inf for ratio in ratios.values()):
        raise DataError("A likelihood ratio is 0, infinite or not estimable. Use bd.sample.")
    before = special.logit(prevalence)
    with np.errstate(divide="ignore"):
        after = {result: before + np.log(ratio) for result, ratio in ratios.items()}
    reach = 0.1 + max(special.logit(0.999), abs(before), *(abs(a[0]) for a in after.values()))
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.6))
    logits, percents = special.logit(_PROBABILITIES), 100 * _PROBABILITIES
    _scale(plot, 0, -logits, percents, reach, "Before the\ntest (%)")
    _scale(plot, 1, np.log(_RATIOS) / 2, _RATIOS, reach / 2, "Likelihood\nratio")
    _scale(plot, 2, logits, percents, reach, "After the\ntest (%)")
    entries = []
    for result, (colour, dashes) in _RESULTS.items():
        estimate, lower, upper = after[result]
        limits = np.clip([lower, upper], -1e3, 1e3)
        plot.fill([0, 2, 2], [-before, *limits], color=colour, alpha=0.16, lw=0)
        (line,) = plot.plot([0, 2], [-before, estimate], color=colour, ls=dashes, lw=1.6)
        ratio = with_limits(ratios[result], lambda x: number(x, 2))
        chance = with_limits(special.expit(after[result]), percent)
        entries.append((line, f"{result.capitalize()}: ratio {ratio}, probability {chance}"))
    of = f" ({label if '=' in label else f'test {label}'})" if label else ""
    title = f"From a probability of {percent(prevalence)}{of}"
    plot.set(xlim=(-0.5, 2.5), ylim=(-reach, 1.2 * reach), title=style.literal(title, 60))
    plot.set_axis_off()
    style.legend_below(plot, entries, ax is None, 1)
    caption = (
        f"Fagan's nomogram{of}. A line from the probability of the condition before the test, "
        "through a result's likelihood ratio, meets the probability after it. The shading and "
        f"limits are {view.interval}s, and take the probability before the test as known."
    )
    if from_data:
        caption += " That is the data's own prevalence, and may not be yours: "
        caption += "give yours as prevalence."
    return Drawn(figure, caption)


def _chosen_label(view: View, test: str | None) -> str:
    labels = view.labels("lr_positive")
    if not labels:
        raise DataError("A nomogram needs a fit with a sensitivity and a specificity.")
    if test is None:
        # The headline is the overall result where there is one, and else the first test or level.
        leading = headline_labels(view.record.headlines)
        return next((label for label in leading if label in labels), labels[0])
    return named_label(test, labels)


def _scale(plot: Axes, x: int, heights: Array, values: Array, reach: float, name: str) -> None:
    side, top = 1 if x == 2 else -1, 2 * reach if x == 1 else reach
    shown = abs(heights) <= reach
    plot.vlines(x, -reach, reach, color=style.INK, lw=0.9)
    plot.hlines(heights[shown], x, x + 0.03 * side, color=style.INK, lw=0.7)
    look: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "size": 7}
    for height, value in zip(heights[shown], values[shown], strict=True):
        plot.text(x + 0.05 * side, height, f"{value:g}", **look)
    plot.text(x, 1.04 * top, name, ha="center", va="bottom")
