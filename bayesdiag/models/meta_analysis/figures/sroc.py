"""Figures in ROC space: of studies, and of readers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ....report import style
from ....report.figures import Drawn
from ....report.view import View, with_limits
from .forest import RATES, of_test, tests_of

Entries = list[tuple[Any, str]]
_XY = ["false_positive_rate", "sensitivity"]
_MOST_NAMED = 7


def _frame(ax: Axes) -> None:
    """Close in on the top left corner, if all that is drawn lies there."""
    reach = ax.dataLim
    right = next(x for x in (0.1, 0.2, 0.3, 0.4, 0.5, 1.0) if not reach.x1 > x or x == 1)
    bottom = next(y for y in (0.8, 0.7, 0.6, 0.5, 0.0) if not reach.y0 < y or y == 0)
    ax.plot([0, 1], [0, 1], color=style.FAINT, lw=0.8, zorder=0)
    ax.set_xlim(-0.025 * right, 1.025 * right)
    ax.set_ylim(bottom - 0.025 * (1 - bottom), 1 + 0.025 * (1 - bottom))
    ax.set(xlabel="False positive rate (1 − specificity)", ylabel="Sensitivity")


def _summary(view: View, ax: Axes, label: str, name: str, look: dict[str, Any]) -> tuple[Any, str]:
    """The summary point, with its regions, or else a cross of its intervals."""
    (true, *true_limits), (correct, *limits) = rows = [view.row(rate, label) for rate in RATES]
    regions, colour = view.optional("regions"), look["color"]
    if regions is None:
        ax.plot([1 - correct] * 2, true_limits, 1 - np.array(limits), [true] * 2, color=colour)
    else:
        for region, outline in regions[regions["group"] == (label or "overall")].groupby("region"):
            x, y = outline[_XY].to_numpy().T
            if region == "confidence":
                ax.fill(x, y, facecolor=(colour, 0.22), edgecolor=colour, lw=1.0, zorder=3)
            else:
                ax.plot(x, y, color=colour, ls="--", lw=1.0, zorder=3)
    (point,) = ax.plot(
        1 - correct, true, ls="none", mec="white", mew=0.8, zorder=7, **{"ms": 7} | look
    )
    return point, f"{name}: sensitivity {with_limits(rows[0])}, specificity {with_limits(rows[1])}"


def _region_entries(view: View, colour: str) -> Entries:
    if (regions := view.optional("regions")) is None:
        return [(Line2D([], [], color=colour), f"{view.interval}s")]
    entries: Entries = [
        (
            Patch(facecolor=(colour, 0.22), edgecolor=colour),
            view.interval.replace("interval", "region"),
        )
    ]
    if (regions["region"] == "prediction").any():
        entries.append(
            (Line2D([], [], color=colour, ls="--", lw=1), f"{view.level} prediction region")
        )
    return entries


def _curves(ax: Axes, curves: pd.DataFrame, label: str, colour: str, quantiles: bool) -> Entries:
    own = curves[(curves["group"] == (label or "overall")) & curves["within_data"]]
    entries: Entries = []
    if len(line := own[own["curve"] == "summary"]) > 1:
        entries.append(
            (ax.plot(*line[_XY].to_numpy().T, color=colour, lw=1.6)[0], "Summary ROC curve")
        )
    given = own[own["curve"] == "sensitivity given specificity"]
    if quantiles and len(given):
        for _, line in given.groupby("quantile"):
            (drawn,) = ax.plot(*line[_XY].to_numpy().T, color=style.GREY, lw=0.9, ls=":")
        entries.append((drawn, "1%, 50% and 99% quantile curves"))
    return entries


def sroc(view: View, ax: Any = None, curves: bool | None = None) -> Drawn:
    counts, tests, weights = view.table("counts"), tests_of(view), view.optional("weights")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.5))
    sizes = pd.Series(1.0, counts.index) if weights is None else weights.mean(axis=1)
    area = np.clip(1500 * len(tests) / len(counts), 14, 70) * sizes / sizes.mean()
    studies = counts.assign(false_positive_rate=1 - counts["specificity"], area=area)
    groups = {test: of_test(studies, test) for test in tests}
    if "group" in counts and counts["group"].nunique() <= _MOST_NAMED:
        groups = dict(list(studies.groupby("group")))
    if len(tests) == 2:
        ends = np.array([group[_XY] for group in groups.values()])
        plot.plot(ends[..., 0], ends[..., 1], color="#b5b5b5", lw=0.7, zorder=1)
    lines = view.optional("curves") if (len(tests) == 1 if curves is None else curves) else None
    points: Entries = []
    drawn: dict[str, Any] = {}
    for i, (label, group) in enumerate(groups.items()):
        look = style.look(i)
        plot.scatter(
            *group[_XY].to_numpy().T,
            group["area"],
            marker=look["marker"],
            facecolor=(look["color"], 0.12),
            edgecolor=(look["color"], 0.75),
            lw=0.7,
            zorder=2,
        )
        look = look if len(groups) > 1 else {"color": style.VERMILION, "marker": "D"}
        points.append(
            _summary(
                view, plot, label, f"Test {label}" if len(tests) > 1 else label or "Summary", look
            )
        )
        if lines is not None:
            drawn |= {
                text: h for h, text in _curves(plot, lines, label, look["color"], len(groups) == 1)
            }
    _frame(plot)
    colour = style.VERMILION if len(groups) == 1 else style.GREY
    others = _region_entries(view, colour)
    others += [
        (Line2D([], [], color=colour, lw=1.6) if "ROC" in t else h, t) for t, h in drawn.items()
    ]
    study = Line2D(
        [],
        [],
        ls="none",
        marker="o",
        ms=6,
        mfc="none",
        color=style.BLUE if len(groups) == 1 else colour,
    )
    others.append((study, "Study" + ", sized by its weight" * (weights is not None)))
    style.legend_below(plot, [*points, *others], ax is None, 1)

    caption = "The studies and their summary in ROC space."
    if len(tests) == 2:
        caption += " A grey line joins each study's two tests."
    if view.optional("regions") is not None:
        caption += (
            " The shaded region is for the summary point, and the dashed one for a new "
            "study's true rates."
        )
    if weights is not None:
        caption += " A study's area follows its share of the information (Burke et al. 2018)."
    if drawn:
        caption += " Curves span the false positive rates that were seen."
    if any("quantile" in text for text in drawn):
        caption += " Dotted ones are quantiles of a study's sensitivity given its specificity."
    return Drawn(figure, caption + _absent(counts[list(RATES)], "Studies"))


def _absent(rates: pd.DataFrame, who: str) -> str:
    lacking = rates.index[rates.isna().any(axis=1)].unique(0)
    names = ", ".join(map(str, lacking))
    return f" {who} with only one group of subjects have no point: {names}." * bool(names)


def readers(view: View, ax: Any = None) -> Drawn:
    table = view.table("readers")
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 4.3))
    crude = table[["crude_specificity", "crude_sensitivity"]]
    modelled, entries = "sensitivity" in table, []
    for i, (name, row) in enumerate(table.iterrows()):
        look = style.look(i + (i > 0)) if len(table) < _MOST_NAMED else style.look(0)
        look["alpha"] = 1.0 if len(table) < _MOST_NAMED else 0.4
        x, y = 1 - row["crude_specificity"], row["crude_sensitivity"]
        (point,) = plot.plot(
            x, y, ls="none", mfc="none", ms=8 if len(table) == 1 else 5.5, zorder=6, **look
        )
        if modelled:
            plot.plot(
                [x, 1 - row["specificity"]],
                [y, row["sensitivity"]],
                lw=0.6,
                markevery=[1],
                ms=4,
                zorder=4,
                **look,
            )
        entries.append((point, f"Reader {name}" if len(table) > 1 else "Crude rates"))
    if len(table) >= _MOST_NAMED:
        entries = [(entries[0][0], f"Each of {len(table)} readers")]
    pooled = _summary(view, plot, "", "Pooled", {"color": style.VERMILION, "marker": "*", "ms": 13})
    _frame(plot)
    style.legend_below(
        plot, [pooled, *_region_entries(view, style.VERMILION), *entries], ax is None, 1
    )
    caption = (
        "Each reader in ROC space, with the pooled result. Hollow marks are crude rates over "
        "all of a reader's readings"
    )
    caption += ", and filled ones the model's estimates for that reader." if modelled else "."
    return Drawn(figure, caption + _absent(crude, "Readers"))
