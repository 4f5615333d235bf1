"""The tables, figures and sentences of ``meta_thresholds``."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from ....core.tables import Fitted, Table
from ....core.text import ReportText, ResultSentence
from ....report import style
from ....report.figures import Drawn, PlannedFigure
from ....report.view import View
from ...accuracy.base import RATES
from ...accuracy.text import rate_answers
from ..normal_effects.figures import shared_figures
from ..normal_effects.tables import curves, new_studies, shared_tables
from ..normal_effects.text import lead_answers, new_study
from ..summaries import intervals
from ..text.references import REFERENCES
from ..text.row_words import REVIEW_ROWS
from ..text.sentences import (
    NO_CORRECTION,
)
from .model import OPTIMAL, ThresholdsModel

_REFERENCES = REFERENCES | {
    "Hoyer et al. 2018": (
        "Hoyer A, Hirt S, Kuss O. Meta-analysis of full ROC curves using bivariate time-to-event "
        "models for interval-censored data. Research Synthesis Methods 2018;9:62-72."
    ),
    "Jones et al. 2019": (
        "Jones HE, Gatsonis CA, Trikalinos TA, Welton NJ, Ades AE. Quantifying how diagnostic test "
        "accuracy depends on threshold in a meta-analysis. Statistics in Medicine "
        "2019;38:4789-4803."
    ),
}
_SETTLED = (
    " Where a group's size differed between a study's thresholds, that at its laxest threshold was "
    "used, and the numbers of positive results were kept. There was no continuity correction."
)
_MARKERS = {
    "log": "log of the marker",
    "boxcox": "marker's Box-Cox transform",
    "identity": "marker",
}
_STRUCTURES = {
    "full": "locations and log scales were jointly normal across studies (Jones et al. 2019)",
    "independent": "locations and log scales were normal and independent (Jones et al. 2019)",
    "location": "locations alone varied, jointly normal across studies (Hoyer et al. 2018)",
}


def tables(model: ThresholdsModel) -> dict[str, Table]:
    own = {"thresholds": Table(by_threshold), "curves": Table(partial(curves, labels=[""]))}
    return shared_tables(model) | own


def by_threshold(model: ThresholdsModel, fitted: Fitted) -> pd.DataFrame:
    """Both rates at each threshold of a study, of ``at`` and of a grid, with both kinds of band."""
    given = np.union1d(model.table.values, model.options["at"])
    thresholds = np.union1d(given, [float(f"{c:.4g}") for c in model.grid(41)[1:-1]])
    data = model.data_at(thresholds)
    typical = model.logits_at(model.space.params(np.vstack([fitted.theta, fitted.draws])), data)
    band = intervals(typical[1:], fitted.ci_prob)
    new = intervals(new_studies(model, fitted.draws, data, 2**14), fitted.ci_prob)
    logits = {"": band["estimate"] if fitted.posterior else typical[0]}
    for prefix, limits in (("_", band), ("_prediction_", new)):
        logits |= {prefix + end: limits[end] for end in ("lower", "upper")}
    columns = {
        rate + end: special.expit(values[:, j])
        for j, rate in enumerate(RATES)
        for end, values in logits.items()
    }
    return pd.DataFrame(columns, pd.Index(thresholds, name="threshold"))


def figures(view: View) -> Iterator[PlannedFigure]:
    yield PlannedFigure("thresholds", thresholds, subject="rates by threshold")
    yield from shared_figures(view)


def thresholds(view: View, ax: Any = None) -> Drawn:
    model = view.require(ThresholdsModel, "thresholds")
    table, own, order = view.table("thresholds"), model.own_rates(), model.table.order
    figure, plots = style.panels(ax, 2, (style.WIDTH, 2.5), sharex=True)
    colour, best = style.VERMILION, view.row("optimal_threshold")
    study: dict[str, Any] = {"color": style.BLUE, "alpha": 0.45, "lw": 0.6, "marker": "o", "ms": 2}
    for plot, rate in zip(plots, RATES, strict=True):
        points = pd.DataFrame({"x": model.table.values, "y": own[rate]}).iloc[order]
        for _, path in points.groupby(model.cluster[order]):
            plot.plot(*path.dropna().to_numpy().T, **study)
        band = table[f"{rate}_lower"], table[f"{rate}_upper"]
        plot.fill_between(table.index, *band, color=colour, alpha=0.25, lw=0, zorder=3)
        plot.plot(table[rate], color=colour, lw=1.8, zorder=4)
        for end in ("lower", "upper"):
            plot.plot(table[f"{rate}_prediction_{end}"], color=colour, ls="--", lw=1, zorder=4)
        plot.axvline(best[0], color=style.INK, ls=":", lw=1)
        plot.axvspan(*best[1:], color=style.FAINT, lw=0, zorder=0)
        plot.set(ylim=(-0.02, 1.02), ylabel=rate.capitalize())
        if model.options["transform"] != "identity":
            plot.set_xscale("log")
            style.plain_log_axis(plot.xaxis)
    plots[-1].set_xlabel(style.literal(model.table.name))
    entries = [
        (Line2D([], [], color=colour, lw=1.8), "A typical study"),
        (Patch(color=colour, alpha=0.25, lw=0), view.interval),
        (Line2D([], [], color=colour, ls="--", lw=1), f"{view.level} prediction interval"),
        (Line2D([], [], **study), "Each study"),
        (Line2D([], [], color=style.INK, ls=":", lw=1), f"Optimal threshold, {best[0]:.3g}"),
        (Patch(color=style.FAINT), f"Its {view.interval}"),
    ]
    style.legend_below(plots[-1], entries, ax is None)
    caption = (
        "Sensitivity and specificity by threshold. A thin line joins each study's own rates. The "
        "bands hold at each threshold alone, and the dashed ones are for a new study's true rates."
    )
    return Drawn(figure, caption)


def text(model: ThresholdsModel, keys: Collection[str]) -> ReportText:
    options, answers = model.options, lead_answers(model, keys)
    weight = options["weight"]
    aim = "the sum of the two rates"
    if weight != 0.5:
        aim = f"{weight:g} × sensitivity + {1 - weight:g} × specificity"
    lead = f"Within the thresholds studied, {aim} is greatest at "
    best = ResultSentence("optimal_threshold", lead, ".", "number", "Optimal threshold")
    area = ResultSentence("auc", "The area under the whole summary curve is ", ".", "number")
    answers.append([best, *rate_answers(keys, OPTIMAL, "At the optimum, "), area])
    methods = (
        f"All {len(model.counts):,} thresholds of {model.n_units:,} studies were pooled by the "
        "multinomial likelihood of the numbers between successive thresholds. Results at or "
        f"{'above' if options['direction'] == 'high' else 'below'} a threshold were positive. In "
        f"each study and group the {_MARKERS[options['transform']]} was logistic, and the "
        f"{_STRUCTURES[options['structure']]}. The optimal threshold maximised {aim} in a typical "
        "study, within the thresholds reported."
    )
    unchanged = (model.table.counts == model.studies.counts).all()
    methods += NO_CORRECTION if unchanged else _SETTLED
    return ReportText(answers, methods, _REFERENCES, new_study, rows=REVIEW_ROWS)
