"""Whether draws can be trusted, in sentences that say what to do next."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.model import Model
from ...errors import listed
from ...fit_warnings import Kind, Warnings
from ...numerics.types import Array
from ...priors.prior import Prior
from .mixing import mixing

MAX_R_HAT, MIN_ESS = 1.01, 400
# For NUTS. The second is the share of draws at its longest trajectory.
MIN_BFMI, MAX_AT_DEPTH_LIMIT = 0.3, 0.05
# For Metropolis. The last is in posterior standard deviations: the Monte Carlo error of a mean
# at an effective sample size of 1,000.
MIN_ACCEPTANCE, MAX_WEIGHT, MAX_INTEGRAL_ERROR = 0.3, 20, 0.03


def convergence(keys: list[str], draws: Array) -> pd.DataFrame:
    """R-hat and effective sample sizes, for draws of shape (rows, chains, draws)."""
    with np.errstate(invalid="ignore"):
        usable = np.ptp(draws, axis=(1, 2)) > 0
    table = np.full((len(keys), 3), np.nan)
    for i in np.flatnonzero(usable):
        table[i] = mixing(draws[i])
    return pd.DataFrame(table, index=keys, columns=["r_hat", "ess_bulk", "ess_tail"])


def sampler_diagnostics(statistics: Any) -> dict[str, Any]:
    """Per chain, BFMI = mean((E_t - E_(t-1))^2) / var(E) for the energy E. The smallest counts."""
    energy = statistics["energy"].to_numpy()
    with np.errstate(invalid="ignore", divide="ignore"):
        bfmi = np.mean(np.diff(energy) ** 2, axis=1) / np.var(energy, axis=1)
    return {
        "divergences": int(statistics["diverging"].sum()),
        "at_depth_limit": float(statistics["maxdepth_reached"].mean()),
        "bfmi": float(bfmi.min()),
    }


def sampler_warnings(
    table: pd.DataFrame,
    diagnostics: dict[str, Any],
    max_r_hat: float = MAX_R_HAT,
    min_ess: int = MIN_ESS,
    target_accept: float | None = None,
) -> Warnings:
    warnings = Warnings()
    unmixed = table["r_hat"][table["r_hat"] > max_r_hat].sort_values(ascending=False)
    if len(unmixed):
        warnings.add(
            Kind.R_HAT,
            f"The chains disagree: R-hat is above {max_r_hat} for {listed(unmixed.index, 4)} (up "
            f"to {unmixed.iloc[0]:.3f}). Do not report these results. Raise tune and draws, and if "
            "that fails simplify the model.",
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).sort_values()
    if len(few := ess[ess < min_ess]):
        warnings.add(
            Kind.ESS,
            f"The effective sample size is below {min_ess} for {listed(few.index, 4)} (down to "
            f"{few.iloc[0]:.0f}), so their intervals are noisy. Raise draws.",
        )
    if "acceptance" in diagnostics:
        return Warnings(warnings + _metropolis_warnings(diagnostics))
    if diagnostics["divergences"]:
        already_raised = target_accept is not None and target_accept >= 0.99
        advice = "Use" if already_raised else "Raise target_accept to 0.99; if they remain, use"
        warnings.add(
            Kind.DIVERGENCES,
            f"The sampler had {diagnostics['divergences']} divergent transitions, so it may have "
            f"missed part of the posterior. {advice} tighter priors or a simpler model.",
        )
    if diagnostics["bfmi"] < MIN_BFMI:
        warnings.add(
            Kind.ENERGY,
            f"The sampler moves slowly through energy levels (BFMI {diagnostics['bfmi']:.2f}, "
            f"below {MIN_BFMI}), so it may have missed the tails. Raise tune and draws, or use "
            "tighter priors on the standard deviations.",
        )
    if diagnostics["at_depth_limit"] > MAX_AT_DEPTH_LIMIT:
        warnings.add(
            Kind.TREE_DEPTH,
            f"{diagnostics['at_depth_limit']:.0%} of the draws reached the sampler's longest "
            "trajectory, a sign that some parameters are almost confounded. Simplify the model.",
        )
    return warnings


def _metropolis_warnings(diagnostics: dict[str, Any]) -> Warnings:
    warnings, remedy = Warnings(), 'Use sampler="nuts".'
    if diagnostics["acceptance"] < MIN_ACCEPTANCE or diagnostics["largest_weight"] > MAX_WEIGHT:
        warnings.add(
            Kind.PROPOSAL,
            f"The sampler's proposal does not suit the posterior: {diagnostics['acceptance']:.0%} "
            f"were accepted, and the largest weight is {diagnostics['largest_weight']:.1f} times "
            f"the mean. It may have missed the tails. {remedy}",
        )
    if diagnostics["integral_error"] > MAX_INTEGRAL_ERROR:
        warnings.add(
            Kind.INTEGRATION,
            f"The integral over subjects may move estimates by {diagnostics['integral_error']:.2g} "
            f"posterior standard deviations. {remedy}",
        )
    return warnings


def posterior_warnings(
    model: Model, priors: dict[str, Prior], theta: Array, x: Array | None
) -> list[str]:
    """Separation, bounds and priors that shape the answer, and too coarse an integral.

    ``theta`` has shape (draws, size). ``x`` adds the effects, if NUTS sampled an integrated form.
    Without its half-normal prior, the mean of a parameter t would move by about
    cov(t, -log prior(t)) / sd(t) posterior standard deviations, and over 0.5 earns a warning.
    """
    warnings = Warnings(model.identification.prior_warnings(priors))
    warnings += model.identification.label_warnings(priors, theta)
    if separated := model.identification.separation():
        moving = [name for name, where in model.space.slices.items() if separated[0][where].any()]
        warnings.add(
            Kind.SEPARATION,
            f"Separation: {separated[1]}. The posterior is finite, but how near to perfect it goes "
            f"is decided by the prior on {' and '.join(moving)}. Report the interval's less "
            "favourable end, and try other priors.",
        )
    for p, where in zip(model.space.parameters, model.space.slices.values(), strict=True):
        prior = priors[p.name]
        for i, (key, draws) in enumerate(zip(p.keys, theta[:, where].T, strict=True)):
            if p.dependent_bounds:
                shares = np.histogram(draws, np.linspace(0, 1, 11))[0] / len(draws)
                sides = zip(
                    ("lower", "upper"), p.bound_reasons, (shares, shares[::-1]), strict=True
                )
                for end, reason, share in sides:
                    if share[0] > max(0.125, 1.1 * share[2]):
                        warnings.add(
                            Kind.BOUNDARY,
                            f"The posterior of {key} presses against its {end} bound: {reason}. "
                            "Report that the bound limits it.",
                        )
            # A chain that never moved says nothing about the prior, and has its own warning.
            elif prior.family == "HalfNormal" and np.ptp(draws) > 0:
                scale = np.broadcast_to(prior.arguments["sigma"], p.size)[i]
                shift = np.cov(draws, 0.5 * (draws / scale) ** 2)[0, 1] / draws.std()
                if shift > 0.5:
                    warnings.add(
                        Kind.PRIOR,
                        f"The prior holds {key} down, and the data alone would allow much more. "
                        f"Check whether your conclusions survive a wider prior on {p.name}.",
                    )
    if x is not None:
        points = x[np.linspace(0, len(x) - 1, 24).astype(int)]
        usual, finer = (model.likelihood.conditional_loglik(r).rows(points)[0] for r in (1.0, 1.5))
        if (error := np.ptp(usual - finer)) > 0.1:
            warnings.add(
                Kind.INTEGRATION,
                f"The integral over subjects is off by up to {error:.2g} in log-likelihood across "
                "the posterior, which takes very large standard deviations. Use tighter priors on "
                "them.",
            )
    return warnings
