"""The summary chart of QUADAS judgements."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn
from ....report.view import View
from ..base import ReviewModel
from ..cochrane.quadas import JUDGEMENTS

_PARTS = {"rob": "Risk of bias", "ac": "Concerns about applicability"}
# MetaDTA's names for the domains of QUADAS-2.
_DOMAINS = {"ps": "Patient selection", "it": "Index test", "rs": "Reference standard"}
_DOMAINS["ft"] = "Flow and timing"
_LOOKS: dict[str, dict[str, Any]] = {
    "low": {"facecolor": style.SKY},
    "unclear": {"facecolor": style.FAINT},
    "high": {"facecolor": style.ORANGE},
    "not read": {"facecolor": "white", "hatch": "////"},
    "blank": {"facecolor": "white"},
}


def risk_of_bias(view: View, ax: Any = None) -> Drawn:
    model = view.require(ReviewModel, "counts")
    judged = model.judgements
    if judged.table.columns.empty:
        raise DataError(
            "The table has no judgements of quality. Give them in columns whose names begin rob_ "
            "(risk of bias) or ac_ (applicability), such as rob_PS."
        )
    table, study = judged.table, model.studies.study
    table = table.where(table.isin([*JUDGEMENTS, ""]), "not read").replace("", "blank")
    # A study with several rows takes the worst of them, and a blank only if all are blank.
    order = ["blank", "low", "unclear", "not read", "high"]
    ranks = table.map(order.index).groupby(study.codes)
    worst, total = ranks.max().map(order.__getitem__), len(study)
    ticks: list[tuple[str, object]] = []
    for prefix, heading in _PARTS.items():
        names = [name for name in table if str(name).lower().startswith(f"{prefix}_")]
        if names:
            ticks.append((heading, None))
        for name in names:
            domain = str(name).partition("_")[2]
            ticks.append((_DOMAINS.get(domain.lower(), domain.replace("_", " ")), name))
    labels = [style.literal(label, 34) for label, _ in ticks]
    heights = np.array([max(1, 0.2 + 0.6 * (1 + label.count("\n"))) for label in labels])
    y = np.cumsum(heights) - heights / 2
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 0.6 + 0.25 * heights.sum()))
    edge = {"edgecolor": "#9a9a9a", "lw": 0.5}
    for at, (_, name) in zip(y, ticks, strict=True):
        if name is None:
            continue
        left = 0.0
        for judgement, look in _LOOKS.items():
            if count := int((worst[name] == judgement).sum()):
                width = 100 * count / total
                plot.barh(at, width, 0.75, left, **look, **edge)
                if width >= 2 * len(str(count)) + 0.5:
                    box = {"fc": look["facecolor"], "lw": 0, "pad": 0.6}
                    plot.text(left + width / 2, at, count, ha="center", va="center", bbox=box)
                left += width
    plot.set(xlim=(0, 100), ylim=(heights.sum(), 0), xlabel=f"Percentage of {total:,} studies")
    plot.set_yticks(y, labels)
    plot.tick_params(axis="y", length=0)
    plot.spines["left"].set_visible(False)
    for text, (_, name) in zip(plot.get_yticklabels(), ticks, strict=True):
        text.set_fontweight("bold" if name is None else "normal")
    shown = [word for word in _LOOKS if word in JUDGEMENTS or (worst == word).any(axis=None)]
    entries = [(Patch(**_LOOKS[word], **edge), word.capitalize()) for word in shown]
    style.legend_below(plot, entries, ax is None, len(entries))
    caption = ["The review's judgements of each domain. The numbers count studies."]
    if (ranks.nunique() > 1).any(axis=None):
        caption.append("A study whose rows differ counts once, with the worst of its judgements.")
    return Drawn(figure, " ".join([*caption, *judged.notes, *judged.warnings]))
