"""What all figures in ROC space share: the frame, and a summary point with its regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...report import style
from ...report.formatting import with_limits
from ...report.view import View
from .base import RATES

Entries = list[tuple[Any, str]]
XY = ["false_positive_rate", "sensitivity"]
# From this many points on, a legend does not name each one.
MAX_NAMED = 7


def frame_roc_space(ax: Axes) -> None:
    """Close in on the top left corner, if all that is drawn lies there."""
    reach = ax.dataLim
    right = next(x for x in (0.1, 0.2, 0.3, 0.4, 0.5, 1.0) if not reach.x1 > x or x == 1)
    bottom = next(y for y in (0.8, 0.7, 0.6, 0.5, 0.0) if not reach.y0 < y or y == 0)
    ax.plot([0, 1], [0, 1], color=style.FAINT, lw=0.8, zorder=0)
    ax.set_xlim(-0.025 * right, 1.025 * right)
    ax.set_ylim(bottom - 0.025 * (1 - bottom), 1 + 0.025 * (1 - bottom))
    ax.set(xlabel="False positive rate (1 − specificity)", ylabel="Sensitivity")


def draw_summary(
    view: View, ax: Axes, label: str, name: str, look: dict[str, Any]
) -> tuple[Any, str]:
    """The summary point, with its regions, or else a cross of its intervals."""
    rows = [view.row(rate, label) for rate in RATES]
    regions, colour = view.optional("regions"), look["color"]
    if regions is None:
        draw_cross(ax, rows, color=colour)
    else:
        for region, outline in regions[regions["group"] == (label or "overall")].groupby("region"):
            xy = outline[XY].to_numpy().T
            if region == "confidence":
                ax.fill(*xy, facecolor=(colour, 0.22), edgecolor=colour, lw=1.0, zorder=3)
            else:
                ax.plot(*xy, color=colour, ls="--", lw=1.0, zorder=3)
    return draw_point(ax, rows, name, {"mec": "white", "mew": 0.8, "zorder": 7, "ms": 7} | look)


def draw_cross(ax: Axes, rows: Sequence[Any], **look: Any) -> None:
    """Two intervals. ``rows`` are sensitivity and specificity, each as (estimate, lower, upper)."""
    (y, *y_limits), (specificity, *limits) = rows
    ax.plot([1 - specificity] * 2, y_limits, 1 - np.array(limits), [y] * 2, **look)


def draw_point(ax: Axes, rows: Sequence[Any], name: str, look: dict[str, Any]) -> tuple[Any, str]:
    """The estimates of the same rows. Returns the point's entry in a legend."""
    (point,) = ax.plot(1 - rows[1][0], rows[0][0], **{"ls": "none"} | look)
    return point, f"{name}: sensitivity {with_limits(rows[0])}, specificity {with_limits(rows[1])}"


def region_entries(view: View, colour: str) -> Entries:
    if (regions := view.optional("regions")) is None:
        return [(Line2D([], [], color=colour), f"{view.interval}s")]
    patch = Patch(facecolor=(colour, 0.22), edgecolor=colour)
    entries: Entries = [(patch, view.interval.replace("interval", "region"))]
    if (regions["region"] == "prediction").any():
        dashes = Line2D([], [], color=colour, ls="--", lw=1)
        entries.append((dashes, f"{view.level} prediction region"))
    return entries


def absent_note(rates: pd.DataFrame, who: str) -> str:
    lacking = rates.index[rates.isna().any(axis=1)].unique(0)
    names = ", ".join(map(str, lacking))
    return f" {who} with only one group of subjects have no point: {names}." if names else ""
