"""The coupled forest plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ....core.space import row_key
from ....errors import check_choice
from ....report import style
from ....report.figures import Drawn
from ....report.figures.forest_layout import ForestLayout, Marks, Plot, Words, ranges
from ....report.formatting import with_limits
from ....report.view import View
from ...accuracy.base import RATES
from ..base import ReviewModel

_LIMITS = ["estimate", "lower", "upper"]
_CELLS = {"": ("TP", "FP", "FN", "TN"), "sensitivity": ("TP", "FN"), "specificity": ("FP", "TN")}
_RISKS = {"low": ("+", style.SKY), "high": ("−", style.ORANGE), "unclear": ("?", style.FAINT)}
_RAW = {"color": style.INK, "marker": "s", "ms": 3.0}
_SHRUNKEN = {"color": style.BLUE, "marker": "o", "ms": 3.2, "mfc": "white"}
_NEW = {"color": style.VERMILION, "marker": "|", "ms": 5}


def of_test(table: pd.DataFrame, test: str) -> pd.DataFrame:
    return table.xs(test, level="test") if test else table


def groups_of(model: ReviewModel) -> pd.Series:
    """By row, the label in the summary of its level of the leading factor; "" if there is none."""
    groups = pd.Series("", model.studies.labels)
    for label in model.compared:
        groups[model.members(label)] = label
    return groups


def _rows(model: ReviewModel, test: str, part: slice) -> list[tuple[str, str, str]]:
    """Each row's kind, its study or label in the summary, and its name."""
    groups = groups_of(model)
    # Under its level's heading, a row needs no number to tell it from its study's others.
    names = pd.Series(model.row_names(), groups.index)
    names = names.where(~pd.concat([groups, names], axis=1).duplicated(keep=False), names.index)
    order = groups.sort_values(kind="stable")
    rows, shown = [], order.iloc[part]
    for group in shown.unique():
        if group:
            rows.append(("heading", "", group))
        rows += [("study", row, names[row]) for row in shown.index[shown == group]]
        if group and order.index[order == group][-1] in shown.index:
            rows += [("pooled", group, "Summary"), ("new", group, "A new study")]
    # A blend of levels describes no study, so it is not drawn.
    if order.index[-1] in shown.index and not groups.iloc[0]:
        for label in model.leads or [test]:
            name = f"At {label}" if label != test else "Summary"
            rows += [("pooled", label, name), ("new", label, "A new study")]
    return rows


def _marks(view: View, rows: list[tuple[str, str, str]]) -> tuple[list[Marks], str]:
    if (quality := view.optional("quality")) is None:
        return [], ""
    quality, columns = quality.drop(columns="group", errors="ignore"), []
    for name, cells in quality.items():
        words = [cells[study] if kind == "study" else "" for kind, study, _ in rows]
        symbols = [_RISKS.get(word, ("·", "white")) if word else None for word in words]
        columns.append(Marks(str(name), symbols))
    other = "" if quality.isin([*_RISKS, ""]).all(axis=None) else ", and a dot for any other entry"
    return columns, (
        " Marks give the risk of bias (rob) and concerns about applicability (ac): + low, − high, "
        f"? unclear{other}."
    )


def forest(view: View, ax: Any = None, test: str | None = None, part: slice = slice(None)) -> Drawn:
    model = view.require(ReviewModel, "counts")
    check_choice("test", test := test or model.tests[0], model.tests)
    rates = [rate for rate in RATES if view.labels(rate)]
    counts = of_test(view.table("counts"), test)
    shrunken, new = view.optional("studies"), view.optional("prediction")
    rows = [row for row in _rows(model, test, part) if row[0] != "new" or new is not None]
    kinds = np.array([kind for kind, _, _ in rows])
    studies = [study for kind, study, _ in rows if kind == "study"]
    columns: list[Words | Marks | Plot] = [Words("Study", [name for *_, name in rows], "left", 30)]
    for cell in _CELLS[rates[0] if len(rates) == 1 else ""]:
        shown = {s: "–" if pd.isna(count) else f"{count:,}" for s, count in counts[cell].items()}
        words = [shown[s] if k == "study" else "" for k, s, _ in rows]
        columns.append(Words(cell, words))
    values = np.full((len(rates), len(rows), 3), np.nan)
    for rate, limits in zip(rates, values, strict=True):
        limits[kinds == "study"] = counts.loc[studies, [rate, f"{rate}_lower", f"{rate}_upper"]]
        for i, (kind, label, _) in enumerate(rows):
            if kind == "pooled":
                limits[i] = view.row(rate, label)
            elif kind == "new" and new is not None:
                limits[i] = new.loc[row_key(rate, label), _LIMITS]
        words = ["" if kinds[i] == "heading" else with_limits(v) for i, v in enumerate(limits)]
        heading = f"{rate.capitalize()} of {test}" if test else rate.capitalize()
        columns += [Words(heading, words), Plot("", 1.45)]
    marks, marks_caption = _marks(view, rows)
    legend = [(Line2D([], [], lw=1, **_RAW), "Study alone")]
    if shrunken is not None:
        legend.append((Line2D([], [], lw=1, **_SHRUNKEN), "Shrunken"))
    legend.append((Line2D([], [], lw=2, **style.POOLED), "Summary"))
    bold = np.flatnonzero(np.isin(kinds, ["heading", "pooled"])).tolist()
    layout = ForestLayout([*columns, *marks], ax, bold, legend)

    y, apart = layout.y[kinds == "study"], 0.0 if shrunken is None else 0.035
    for rate, limits, plot in zip(rates, values, layout.plots, strict=True):
        plot.set(xlim=(0, 1), xticks=[0, 0.5, 1])
        if not model.studies.design.factors() and test in view.labels(rate):
            plot.axvline(view.row(rate, test)[0], color=style.VERMILION, lw=0.7, ls=":")
        ranges(plot, y - apart, limits[kinds == "study"], 0.8, **_RAW)
        if shrunken is not None:
            estimates = shrunken.xs(row_key(rate, test), level=1).loc[studies]
            # A study with no such subjects has a prediction, and no estimate.
            estimates = estimates[_LIMITS].where(estimates["observed"].notna(), axis=0)
            ranges(plot, y + apart, estimates, 0.8, **_SHRUNKEN)
        ranges(plot, layout.y[kinds == "pooled"], limits[kinds == "pooled"], 2.0, **style.POOLED)
        ranges(plot, layout.y[kinds == "new"], limits[kinds == "new"], 1.0, **_NEW)
    caption = (
        f"{' and '.join(rates).capitalize()}{f' of test {test}' if test else ''} in each study. "
        f"The numbers are each study's own, with exact {view.level} intervals."
    )
    if shrunken is not None:
        caption += " Shrunken estimates borrow strength from the other studies."
    if "pooled" in kinds:
        also = "" if new is None else f", and a new study its {view.level} prediction interval"
        caption += f" The summary has its {view.interval}{also}."
    return Drawn(layout.figure, caption + marks_caption + model.caveat)
