"""Figures of likelihood fits: data cloning, and profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ...errors import DataError, check_choice
from ...inference.mle.estimates import Estimates
from ...numerics.types import Array
from .. import style
from ..formatting import number
from ..view import PATIENCE, View, with_limits
from . import Drawn

# Along the way from an estimate to each of its limits.
_STEPS = np.array([0.25, 0.5, 0.75, 1.0, 1.3])


def chosen(view: View, names: Sequence[str] | str | None, most: int) -> list[str]:
    """The rows that the user names, or else the leading ones."""
    if names is None:
        return view.leading(most)
    names = [names] if isinstance(names, str) else list(names)
    for name in names or [""]:
        check_choice("row of the summary", name, view.summary.index)
    return names


def others(view: View, keys: Sequence[str]) -> str:
    left = len(set(view.parameters) - set(keys))
    return f" {left} more parameter{'s are' if left > 1 else ' is'} not drawn." * bool(left)


def _clones(plot: Any, clones: Array) -> None:
    plot.set_xscale("log")
    plot.set_xticks(
        clones[:: -(-len(clones) // 5)], [str(k) for k in clones[:: -(-len(clones) // 5)]]
    )
    plot.minorticks_off()
    plot.set_xlabel("Clones (K)")


def clone_estimates(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    table = view.table("estimates_by_clones")
    keys = [key for key in chosen(view, names, 6) if key in table.index.unique(1)]
    if not keys:
        raise DataError("Rows that depend on random effects are not cloned. Name others.")
    figure, plots = style.panels(ax, len(keys), (style.WIDTH, 1.75), 2)
    for plot, key in zip(plots, keys, strict=True):
        own = table.xs(key, level=1)
        plot.errorbar(
            own.index,
            own["estimate"],
            own["se"],
            color=style.BLUE,
            marker="o",
            ms=3.5,
            elinewidth=0.8,
            capsize=2,
        )
        plot.axhline(view.row(key)[0], color=style.VERMILION, lw=0.8, ls=":")
        plot.set_title(style.literal(key, 30))
        _clones(plot, own.index.to_numpy())
    caption = (
        "Estimates, plus and minus one standard error, as the data are cloned. Both should "
        "settle; a standard error that keeps growing shows a quantity that is not estimable."
    )
    return Drawn(figure, caption + others(view, keys))


def clone_variances(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    table = view.table("scaled_variances")
    keys = [key for key in chosen(view, names, 7) if key in table]
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 3.0))
    clones = table.index.to_numpy()
    entries = [
        (plot.plot(clones, clones[0] / clones, color=style.INK, ls="--", zorder=5)[0], "1 / K")
    ]
    entries += [
        (plot.plot(clones, table[key], lw=0.9, ms=3.5, **style.look(i))[0], key)
        for i, key in enumerate(keys)
    ]
    if rest := [
        key for key in view.parameters if key in table and key not in keys and names is None
    ]:
        entries.append(
            (
                plot.plot(clones, table[rest], color="#c0c0c0", lw=0.6, zorder=1)[0],
                "Other parameters",
            )
        )
    plot.set(yscale="log", ylabel="Variance over that at the first K")
    style.plain_log_axis(plot.yaxis)
    _clones(plot, clones)
    style.legend_below(plot, entries, ax is None)
    return Drawn(
        figure,
        "Variances against the number of clones. An estimable quantity's falls as 1 / K, one on a "
        "boundary faster, and one that is not estimable stays level.",
    )


def _profile(view: View, result: Estimates, key: str) -> tuple[Array, Array]:
    estimate, *limits = view.row(key)
    least, most, se = result.table.loc[key, ["min", "max", "se"]]
    reach = 3 * se if np.isfinite(se) and se > 0 else max(abs(estimate), 1.0)
    ends = [
        limit if np.isfinite(limit) else estimate + side * reach
        for side, limit in zip((-1, 1), limits, strict=True)
    ]
    targets = np.concatenate([estimate + (end - estimate) * _STEPS for end in ends])
    # A likelihood is not defined on most bounds, so stop a little short of them.
    near = 0.01 * (ends[1] - ends[0])
    targets = np.unique(np.clip(targets, min(least + near, estimate), max(most - near, estimate)))
    profile = result.profiler()
    found = {x: profile.deviance(key, x) for x in targets if x != estimate} | {estimate: 0.0}
    x, y = np.array(sorted(found.items())).T
    return x[np.isfinite(y)], y[np.isfinite(y)]


def profiles(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    result = view.fit.inference
    if not isinstance(result, Estimates) or result.profile is None:
        raise DataError("Profiles need a fit with a likelihood, as bd.mle gives.")
    each = 0.2 + 800 * (view.model.likelihood.estimated_seconds() if view.model else 3e-4)
    view.afford(2 * each)
    most = 6 if view.thorough else min(int(PATIENCE / each), 6)
    usable = np.isfinite(result.table["estimate"]) & ~result.table["conditional"]
    if not (keys := [key for key in chosen(view, names, most) if usable[key]]):
        raise DataError("Only a finite estimate that rests on no random effect has a profile.")
    curves = [_profile(view, result, key) for key in keys]
    figure, plots = style.panels(ax, len(keys), (style.WIDTH, 1.9), 2, sharey=True)
    cut = special.ndtri((1 + view.ci_prob) / 2) ** 2
    for plot, key, (x, y) in zip(plots, keys, curves, strict=True):
        # The signed root of the deviance is nearly straight, so few points suffice.
        fine, row = np.linspace(x[0], x[-1], 100), view.row(key)
        root = np.sign(x - row[0]) * np.sqrt(y)
        plot.plot(
            fine,
            (PchipInterpolator(x, root)(fine) if len(x) > 1 else 0 * fine) ** 2,
            color=style.BLUE,
        )
        plot.axhline(cut, color=style.GREY, lw=0.8, ls="--")
        plot.plot(
            np.clip(row[1:], x[0], x[-1]),
            [-0.08 * cut] * 2,
            color=style.VERMILION,
            lw=2,
            solid_capstyle="butt",
        )
        plot.plot(row[0], -0.08 * cut, color=style.VERMILION, marker="D")
        plot.set(
            title=f"{style.literal(key, 30)}\n{with_limits(row, number)}",
            ylim=(-0.2 * cut, 1.8 * cut),
        )
        plot.locator_params(nbins=4)
    for plot in plots[::2]:
        plot.set_ylabel("Deviance")
    caption = (
        f"Profile likelihoods, as twice the fall from the maximum. The {view.level} profile "
        "interval is where the curve lies below the dashed line; the bar is the interval that the "
        "summary gives."
    )
    return Drawn(figure, caption + others(view, keys))
