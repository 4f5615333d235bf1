"""The network of tests, joined by the studies that compare them."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ....errors import DataError
from ....report import style
from ....report.figures import Drawn
from ....report.view import View
from ..one_test import OneTestModel

# With more lines, their numbers would hide each other.
_MAX_NUMBERED = 15


def network(view: View, ax: Any = None) -> Drawn:
    model = view.require(OneTestModel, "levels")
    if (factor := model.points.factor) not in model.studies.recurring:
        raise DataError(
            "A network needs studies with a row for each of several tests, and the tests' column "
            "in the formula, as in '~ test'."
        )
    together, names = model.points.together(factor), list(model.points.compared)
    # Each connected part keeps to one arc of the circle.
    parts, part = csgraph.connected_components(together, directed=False)
    turns = np.argsort(np.argsort(part, kind="stable")) / len(names)
    angles = 2 * np.pi * turns - (np.pi / 2 if len(names) == 2 else 0)
    places = np.c_[np.sin(angles), np.cos(angles)]
    pairs = [(i, k) for i, k in combinations(range(len(names)), 2) if together[i, k]]
    most, numbered = max(together[pair] for pair in pairs), len(pairs) <= _MAX_NUMBERED
    height = {2: 1.2, 3: 3.0}.get(len(names), 4.2)
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, height))
    for i, k in pairs:
        width = 5 * together[i, k] / max(most, 5)
        plot.plot(*places[[i, k]].T, color=style.GREY, alpha=0.55, lw=max(width, 0.4), zorder=1)
        if numbered:
            # Off the middle, where the lines of a regular polygon cross.
            x, y = places[i] + (0.5 if len(names) < 4 else 0.4) * (places[k] - places[i])
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": style.FAINT}
            plot.text(x, y, str(together[i, k]), ha="center", va="center", bbox=box, zorder=2)
    studies = np.diag(together)
    for i, (name, (x, y)) in enumerate(zip(names, places.round(9), strict=True)):
        area = 40 + 360 * studies[i] / studies.max()
        plot.scatter(x, y, area, color=style.look(i)["color"], edgecolors="white", zorder=3)
        counted = f"{studies[i]:,} {'study' if studies[i] == 1 else 'studies'}"
        plot.annotate(
            f"{style.literal(name, 16)}\n{counted}",
            (x, y),
            (14 * x, 14 * y),
            textcoords="offset points",
            ha=("right", "center", "left")[int(np.sign(x)) + 1],
            va="center" if abs(y) < 0.7 else "bottom" if y > 0 else "top",
        )
    plot.set(xlim=(-1.2, 1.2), ylim=(places[:, 1].min() - 0.2, places[:, 1].max() + 0.2))
    plot.set_aspect("equal")
    plot.set_axis_off()
    caption = (
        f"The levels of {factor}, as a network. A circle's size follows its number of studies, and "
        "a line's width the number that have both of its ends"
    )
    caption += ", which is written on it." if numbered else f", which is at most {most}."
    if parts > 1:
        caption += f" No study joins its {parts} parts."
    return Drawn(figure, caption)
