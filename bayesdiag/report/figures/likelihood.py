"""Figures of likelihood fits: data cloning, and profiles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ...errors import DataError, check_choice
from ...inference.mle.estimates import Estimates
from ...numerics.types import Array
from .. import style
from ..formatting import number, with_limits
from ..view import MAX_SECONDS, View
from . import Drawn

# Along the way from an estimate to each of its limits.
_STEPS = np.array([0.25, 0.5, 0.75, 1.0, 1.3])
_ERROR_BARS = {"ms": 3.5, "elinewidth": 0.8, "capsize": 2}


def chosen_rows(view: View, names: Sequence[str] | str | None, count: int) -> list[str]:
    """The rows that the user names, or else at most ``count`` of the main ones."""
    if names is None:
        return view.main_rows(count)
    names = [names] if isinstance(names, str) else list(names)
    for name in names or [""]:
        check_choice("row of the summary", name, view.summary.index)
    return names


def omitted_note(view: View, keys: Sequence[str]) -> str:
    """The end of a caption, if ``keys`` leave parameters out."""
    left = len(set(view.parameters) - set(keys))
    return f" {left} more parameter{'s are' if left > 1 else ' is'} not drawn." if left else ""


def _clones_axis(plot: Any, clones: Array) -> None:
    ticks = clones[:: math.ceil(len(clones) / 5)]
    plot.set_xscale("log")
    plot.set_xticks(ticks, [str(k) for k in ticks])
    plot.minorticks_off()
    plot.set_xlabel("Clones (K)")


def clone_estimates(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    table = view.table("estimates_by_clones")
    keys = [key for key in chosen_rows(view, names, 6) if key in table.index.unique(1)]
    if not keys:
        raise DataError("Rows that depend on random effects are not cloned. Name others.")
    figure, plots = style.panels(ax, len(keys), (style.WIDTH, 1.75), 2)
    for plot, key in zip(plots, keys, strict=True):
        rows = table.xs(key, level=1)
        plot.errorbar(rows.index, rows.estimate, rows.se, **style.look(0), **_ERROR_BARS)
        plot.axhline(view.row(key)[0], color=style.VERMILION, lw=0.8, ls=":")
        plot.set_title(style.literal(view.named(key), 34))
        _clones_axis(plot, rows.index.to_numpy())
    caption = (
        "Estimates, plus and minus one standard error, as the data are cloned. Both should "
        "settle; a standard error that keeps growing shows a quantity that is not estimable."
    )
    return Drawn(figure, caption + omitted_note(view, keys))


def clone_variances(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    table = view.table("scaled_variances")
    keys = [key for key in chosen_rows(view, names, 7) if key in table]
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 3.0))
    clones = table.index.to_numpy()
    entries = [(plot.plot(clones, clones[0] / clones, c=style.INK, ls="--", zorder=5)[0], "1 / K")]
    for i, key in enumerate(keys):
        entries.append((plot.plot(clones, table[key], lw=0.9, ms=3.5, **style.look(i))[0], key))
    rest = [key for key in view.parameters if key in table and key not in keys]
    if rest and names is None:
        lines = plot.plot(clones, table[rest], color="#c0c0c0", lw=0.6, zorder=1)
        entries.append((lines[0], "Other parameters"))
    plot.set(yscale="log", ylabel="Variance over that at the first K")
    style.plain_log_axis(plot.yaxis)
    _clones_axis(plot, clones)
    style.legend_below(plot, entries, ax is None)
    caption = (
        "Variances against the number of clones. An estimable quantity's falls as 1 / K, one on a "
        "boundary faster, and one that is not estimable stays level."
    )
    return Drawn(figure, caption)


def _profile(view: View, estimates: Estimates, key: str) -> tuple[Array, Array]:
    """Values of a row around its estimate, and the profile deviance at each."""
    estimate, lower, upper = view.row(key)
    minimum, maximum, se = estimates.table.loc[key, ["min", "max", "se"]]
    reach = 3 * se if np.isfinite(se) and se > 0 else max(abs(estimate), 1.0)
    lower = lower if np.isfinite(lower) else estimate - reach
    upper = upper if np.isfinite(upper) else estimate + reach
    targets = np.concatenate([estimate + (end - estimate) * _STEPS for end in (lower, upper)])
    # A likelihood is not defined on most bounds, so stop a little short of them.
    gap = 0.01 * (upper - lower)
    targets = np.clip(targets, min(minimum + gap, estimate), max(maximum - gap, estimate))
    profile = estimates.profiler()
    points = [(x, profile.deviance(key, x)) for x in np.unique(targets) if x != estimate]
    x, y = np.array(sorted([*points, (estimate, 0.0)])).T
    return x[np.isfinite(y)], y[np.isfinite(y)]


def profiles(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    estimates = view.result.inference
    if not isinstance(estimates, Estimates) or estimates.profile is None:
        raise DataError("Profiles need a fit with a likelihood, as bd.mle gives.")
    seconds = 0.2 + 800 * (view.model.likelihood.estimated_seconds() if view.model else 3e-4)
    view.check_time(2 * seconds)
    count = 6 if view.thorough else min(int(MAX_SECONDS / seconds), 6)
    usable = np.isfinite(estimates.table["estimate"]) & ~estimates.table["conditional"]
    if not (keys := [key for key in chosen_rows(view, names, count) if usable[key]]):
        raise DataError("Only a finite estimate that rests on no random effect has a profile.")
    curves = [_profile(view, estimates, key) for key in keys]
    figure, plots = style.panels(ax, len(keys), (style.WIDTH, 1.9), 2, sharey=True)
    cut = special.ndtri((1 + view.ci_prob) / 2) ** 2
    for plot, key, (x, y) in zip(plots, keys, curves, strict=True):
        # The signed root of the deviance is nearly straight, so few points suffice.
        fine, row = np.linspace(x[0], x[-1], 100), view.row(key)
        root = np.sign(x - row[0]) * np.sqrt(y)
        smooth = PchipInterpolator(x, root)(fine) if len(x) > 1 else np.zeros_like(fine)
        plot.plot(fine, smooth**2, color=style.BLUE)
        plot.axhline(cut, color=style.GREY, lw=0.8, ls="--")
        limits, below = np.clip(row[1:], x[0], x[-1]), -0.08 * cut
        plot.plot(limits, [below, below], color=style.VERMILION, lw=2, solid_capstyle="butt")
        plot.plot(row[0], below, color=style.VERMILION, marker="D")
        title = f"{style.literal(view.named(key), 34)}\n{with_limits(row, number)}"
        plot.set(title=title, ylim=(-0.2 * cut, 1.8 * cut))
        plot.locator_params(nbins=4)
    for plot in plots[::2]:
        plot.set_ylabel("Deviance")
    caption = (
        f"Profile likelihoods, as twice the fall from the maximum. The {view.level} profile "
        "interval is where the curve lies below the dashed line; the bar is the interval that the "
        "summary gives."
    )
    return Drawn(figure, caption + omitted_note(view, keys))
