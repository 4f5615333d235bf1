"""Independence Metropolis (Tierney 1994), with the subjects' effects integrated out.

NUTS needs ever more gradients for each draw as subjects are added. But with many subjects the
posterior p of the few parameters has a known shape, so one fixed proposal q covers it, and a draw
costs one value of the likelihood. With the weights w = p / q::

    draw y from q, and move from x to y with probability min(1, w(y) / w(x))

The chain's distribution is p whatever q is. It stays at a point x for about w(x) / mean(w) draws,
so the largest weight shows whether q covers the tails of p.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ...core.likelihood import IntegratedForms
from ...numerics.types import Array
from ..progress import tracked
from .diagnostics import MAX_INTEGRAL_ERROR, MIN_ACCEPTANCE, convergence, sampler_diagnostics
from .log_density import LogDensity
from .nuts import Run, Settings
from .proposal import Proposal

# With fewer units the posterior is seldom near enough to normal.
_MANY_UNITS = 500
# Seconds for a draw of NUTS, by the cost model, below which there is no wait to shorten.
_SLOW = 5e-4
# Independent proposals need little warm-up, as a chain forgets its start at each acceptance.
MAX_WARM_UP = 25
# An open-ended run adds blocks of this many draws to each chain, until it has this ESS.
_BLOCK, _ENOUGH = 125, 1500
# The proposal factorises a matrix of the effects for each draw.
_MAX_EFFECTS = 100

# From rows of points to their log-posterior.
Target = Callable[[Array], Array]


def _affordable(
    density: LogDensity, forms: IntegratedForms, settings: Settings, open_ended: bool
) -> int:
    """How many of the forms, from the coarsest, would make Metropolis the quicker sampler.

    In n dimensions a draw of NUTS takes a number of gradients that grows as n^(1/4) (Neal 2011).
    """
    model = density.model
    each_draw = 4 * len(density.start) ** 0.25 * forms.gradient_seconds
    if model.n_units < _MANY_UNITS or model.space.n_effects > _MAX_EFFECTS or each_draw < _SLOW:
        return 0
    nuts = settings.chains * (settings.tune + settings.draws) * each_draw
    # Finding the proposal and checking the integrals cost as much as some 500 draws.
    values = 500 + (1.5 * _ENOUGH if open_ended else settings.chains * settings.draws)
    return sum(values * seconds < nuts for seconds in forms.seconds)


def _log_posterior(density: LogDensity, x: Array) -> Array:
    values = density.kernel.rows(np.hstack([x, np.ones((len(x), 2))]))[0]
    return np.where(np.isfinite(values), values, -np.inf)


def _accurate_target(
    rules: list[Target], usable: int, proposal: Proposal, rng: np.random.Generator
) -> tuple[Target, float]:
    """The cheapest target that is accurate enough, or else the last to be tried; and its error.

    A rule's error adds up over subjects, but only its change across the posterior matters, and
    that is nearly linear. So the trend of the gap to the next rule is added. What remains is the
    standard deviation e of the gap to a finer rule still, at typical points. To first order, no
    posterior mean is then off by more than e posterior standard deviations.
    """
    target, error = rules[0], 0.0
    axes, points = proposal.axes(), proposal.draw(12, rng, tails=False)
    spans = np.subtract(*np.split(proposal.deviations(axes), 2))
    for level, (coarse, fine) in enumerate(pairwise(rules[: usable + 1])):
        with np.errstate(invalid="ignore"):
            rises = np.subtract(*np.split(fine(axes) - coarse(axes), 2))
            trend = np.linalg.solve(spans, np.where(np.isfinite(rises), rises, 0.0))
            target = partial(_with_trend, coarse, proposal, trend)
            gaps = rules[min(level + 2, len(rules) - 1)](points) - target(points)
            error = float(gaps.std(ddof=1)) if np.isfinite(gaps).all() else np.inf
        if error <= MAX_INTEGRAL_ERROR:
            break
    return target, error


def _with_trend(rule: Target, proposal: Proposal, trend: Array, x: Array) -> Array:
    return rule(x) + proposal.deviations(x) @ trend


class _Chains:
    """Every proposal so far, by draw and chain, and which of them each chain held at each draw."""

    def __init__(self, target: Target, proposal: Proposal, count: int) -> None:
        self.target, self.proposal, self.count = target, proposal, count
        self.points = np.zeros((0, count, len(proposal.mode)))
        self.log_p, self.log_weights = np.zeros((0, count)), np.zeros((0, count))
        self.held = np.zeros((0, count), int)

    def extend(self, draws: int, rng: np.random.Generator) -> None:
        points, first = self.proposal.draw(draws * self.count, rng), len(self.held)
        log_p = self.target(points)
        log_weights = log_p - self.proposal.log_density(points)
        self.points = np.vstack([self.points, points.reshape(draws, self.count, -1)])
        self.log_p = np.vstack([self.log_p, log_p.reshape(draws, -1)])
        self.log_weights = np.vstack([self.log_weights, log_weights.reshape(draws, -1)])
        held, chain = [self.held[-1] if first else np.zeros(self.count, int)], np.arange(self.count)
        for i, allowed_fall in enumerate(rng.exponential(size=(draws, self.count)), first):
            moves = self.log_weights[i] + allowed_fall > self.log_weights[held[-1], chain]
            held.append(np.where(moves, i, held[-1]))
        self.held = np.vstack([self.held, *held[1:]])

    def visited(self, values: Array, warm_up: int) -> Array:
        """From something of each proposal to that of each draw, by chain and draw."""
        return values[self.held[warm_up:], np.arange(self.count)].swapaxes(0, 1)

    def accepted(self, warm_up: int) -> Array:
        return (self.held == np.arange(len(self.held))[:, None])[warm_up:].T

    def min_ess(self, warm_up: int) -> float:
        draws = np.moveaxis(self.visited(self.points, warm_up), 2, 0)
        table = convergence(list(map(str, range(len(draws)))), draws)
        return float(table[["ess_bulk", "ess_tail"]].fillna(0).min().min())


def run_metropolis(
    density: LogDensity, forms: IntegratedForms, settings: Settings, seed: int, open_ended: bool
) -> tuple[Run, Settings, dict[str, Any]] | None:
    """The draws, the settings that made them, and their diagnostics.

    An ``open_ended`` run stops short of ``settings.draws`` once it is precise enough. Unless this
    sampler was asked for by name, the answer is None as soon as NUTS seems the better choice.
    """
    forced, rng = settings.sampler == "metropolis", np.random.default_rng([seed, 1])
    usable = len(forms.seconds) if forced else _affordable(density, forms, settings, open_ended)
    if not usable:
        return None
    densities = [density.integrated(kernel) for kernel in forms.kernels()]
    proposal = Proposal.at_mode(densities[0])
    rules: list[Target] = [partial(_log_posterior, each) for each in densities]
    target, error = _accurate_target(rules, usable, proposal, rng)
    if error > MAX_INTEGRAL_ERROR and not forced:
        return None
    pilot = proposal.draw(50 + 8 * len(proposal.mode), rng, tails=False)
    chains = _Chains(target, proposal.corrected(pilot, target(pilot)), settings.chains)
    warm_up = min(settings.tune, MAX_WARM_UP)
    chains.extend(warm_up, rng)
    blocks = np.diff([*range(0, settings.draws, _BLOCK), settings.draws]).tolist()
    for block in tracked(blocks, "Sampling", settings.progressbar):
        chains.extend(block, rng)
        accepted = chains.accepted(warm_up)
        if accepted.mean() < MIN_ACCEPTANCE and not forced:
            return None
        if open_ended and accepted.size > _ENOUGH and chains.min_ess(warm_up) >= _ENOUGH:
            break
    draws = np.vstack(list(chains.visited(chains.points, warm_up)))
    log_p, never = chains.visited(chains.log_p, warm_up), np.zeros_like(accepted)
    columns = {"logp": log_p, "accepted": accepted}
    # Programs and ArviZ read these of any fit. With no momentum, the energy is all potential.
    columns |= {"energy": -log_p, "diverging": never, "maxdepth_reached": never}
    statistics = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in columns.items()},
        {"chain": range(settings.chains), "draw": range(accepted.shape[1])},
    )
    diagnostics = sampler_diagnostics(statistics) | {
        "acceptance": float(accepted.mean()),
        "largest_weight": float(
            special.softmax(chains.log_weights).max() * chains.log_weights.size
        ),
        "integral_error": error,
    }
    settings = replace(settings, draws=accepted.shape[1], tune=warm_up, sampler="metropolis")
    return Run(draws[:, : density.size], draws, statistics), settings, diagnostics
