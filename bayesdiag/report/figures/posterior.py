"""Figures of a posterior's draws. ArviZ computes their ranks, densities and BFMI."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import DataError
from ...inference.mcmc.posterior import Posterior
from ...inference.prior_draws import prior_rows
from ...numerics.types import Array
from .. import style
from ..formatting import number
from ..view import View
from . import Drawn
from .density import density_curve
from .likelihood import chosen_rows, omitted_note

_BINS = 20
_RANK_EDGES = np.linspace(0, 1, _BINS + 1)


def _arviz() -> Any:
    # It takes a second to import, which a report of maximum likelihood need not spend.
    from arviz_stats.base import array_stats

    return array_stats


def _draws(view: View) -> Posterior:
    if not isinstance(view.result.inference, Posterior):
        raise DataError("This figure is of a posterior. Use bd.sample.")
    return view.result.inference


def _density(values: Array) -> tuple[Array, Array]:
    if len(values) < 2 or np.ptp(values) == 0:
        return np.zeros(0), np.zeros(0)
    return _arviz().kde(values, grid_len=256, bw="scott")[:2]


def ranks(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    posterior, r_hat = _draws(view), view.summary.get("r_hat")
    keys = chosen_rows(view, names, 4)
    if names is None and r_hat.notna().any() and r_hat.idxmax() not in keys:
        keys = [*keys[:3], r_hat.idxmax()]
    chains = posterior.draws.sizes["chain"]
    figure, plots = style.panels(ax, len(keys), (style.WIDTH, 0.75 + 0.24 * max(chains, 3)), 2)
    for plot, key in zip(plots, keys, strict=True):
        places = _arviz().compute_ranks(np.nan_to_num(posterior.values(key)), relative=True)
        counts = np.array([np.histogram(x, _BINS, (0, 1))[0] for x in places.reshape(chains, -1)])
        heights = 0.9 * counts / max(counts.max(), 1.6 * counts.mean())
        for chain, bars in enumerate(heights):
            colour = style.SKY if chain % 2 else style.BLUE
            plot.stairs(chain + bars, _RANK_EDGES, baseline=chain, fill=True, color=colour)
        level = np.arange(chains) + heights.mean()
        plot.hlines(level, 0, 1, color=style.INK, lw=0.6, ls="--")
        plot.set_yticks(level, [str(chain + 1) for chain in range(chains)])
        title = f"{style.literal(view.named(key), 34)}\nR-hat {number(r_hat[key])}"
        plot.set(xticks=[], xlim=(0, 1), ylabel="Chain", title=title)
    caption = "Ranks of each chain's draws among all draws, from lowest to highest. "
    caption += "Chains that agree give level bars."
    if names is None:
        caption += " The row with the largest R-hat is among these."
    return Drawn(figure, caption)


def energy(view: View, ax: Any = None) -> Drawn:
    if "sample_stats" not in view.result.groups:
        raise DataError("This figure is of the sampler. Use bd.sample or bd.clone.")
    levels = view.result.groups["sample_stats"]["energy"].to_numpy()
    figure, (plot,) = style.panels(ax, 1, (style.WIDTH, 2.0))
    centred, changes, entries = levels - levels.mean(), np.diff(levels), []
    samples = {"Energy about its mean": centred, "Change from draw to draw": changes}
    for i, (name, values) in enumerate(samples.items()):
        x, y = _density(values.ravel())
        plot.fill_between(x, y, color=style.COLOURS[i], alpha=0.15, lw=0)
        entries.append((plot.plot(x, y, color=style.COLOURS[i], ls=style.DASHES[i])[0], name))
    title = f"Smallest BFMI {np.min(_arviz().bfmi(levels)):.2f}"
    plot.set(yticks=[], ylim=(0, None), xlabel="Energy", title=title)
    plot.spines["left"].set_visible(False)
    style.legend_below(plot, entries, ax is None)
    caption = "The sampler's energy. Changes much narrower than the whole (a BFMI below 0.3) "
    return Drawn(figure, caption + "mean that it may have missed the tails.")


def prior_posterior(view: View, ax: Any = None, names: Sequence[str] | None = None) -> Drawn:
    posterior, keys = _draws(view), chosen_rows(view, names, 6)
    priors = prior_rows(view.result, keys, view.prior_thetas if view.model else None)
    if not priors:
        raise DataError("The fit has no prior draws of those rows. Name parameters of the model.")
    figure, plots = style.panels(ax, len(priors), (style.WIDTH, 1.5), 2)
    for plot, (key, prior) in zip(plots, priors.items(), strict=True):
        values = posterior.values(key)
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = np.quantile(values, [0.002, 0.998])
        minimum, maximum = posterior.ranges.get(key, (-np.inf, np.inf))
        span = (high - low) or 1.0
        low, high = max(low - 0.7 * span, minimum), min(high + 0.7 * span, maximum)
        x, y = _density(values[(values >= low) & (values <= high)])
        filled = plot.fill_between(x, y, facecolor=(style.BLUE, 0.3), edgecolor=style.BLUE)
        x, density = density_curve(prior, (low, high), (minimum, maximum))
        (curve,) = plot.plot(x, density, color=style.VERMILION, lw=1.4, zorder=3)
        # A prior that is infinite at a bound must not flatten the rest.
        top = 1.06 * max(y.max(initial=0), np.quantile(density, 0.9)) or 1.0
        title = style.literal(view.named(key), 34)
        plot.set(yticks=[], xlim=(low, high), ylim=(0, top), title=title)
        plot.spines["left"].set_visible(False)
        plot.locator_params(axis="x", nbins=4)
    style.legend_below(plots[0], [(curve, "Prior"), (filled, "Posterior")], ax is None)
    caption = (
        "Prior and posterior densities, around the posterior, smoothed from draws. Where the prior "
        "is nearly level under a much narrower posterior, the data decide the answer."
    )
    return Drawn(figure, caption + omitted_note(view, list(priors)))
