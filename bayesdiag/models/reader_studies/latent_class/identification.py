"""Whether a design's patterns can determine the parameters, and the search for the maximum."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ....core.model import Model
from ....core.space import Params
from ....data.patterns.counts import PatternCounts
from ....errors import listed
from ....fit_warnings import FitWarning, Kind
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.latent.identification import Maximum, TwoClasses, vague_elements
from .likelihood.patterns import PatternLikelihood
from .simulate import simulated, verified_like

# This many verified sites name the classes, with no need of a constraint.
_ENOUGH_VERIFIED = 10
# Populations count as alike unless their difference has a p-value below this.
_DIFFER = 0.01
# Too few verified subjects to name the classes are told of if they favour the other names by this
# much in log-likelihood.
_CONTRADICTION = 2.0
_STEP = 1e-5
_REMEDY = "a further test, a population of another prevalence, or verified subjects of every result"


class Shortfall(NamedTuple):
    """Why the data fall short, and the directions in theta (size, k) that they leave open."""

    reason: str
    flat: Array


def flat_directions(likelihood: PatternLikelihood, prevalence: Array) -> Array:
    """The null space of the Jacobian of the patterns' probabilities, at a point of no special kind.

    Counting degrees of freedom is not enough (Jones et al. 2010). The patterns are those of a large
    simulated table, as there may be too many to list.
    """
    space, rng, design = likelihood.space, np.random.default_rng(0), likelihood.patterns
    theta = rng.uniform(0.6, 0.85, space.size)
    theta[space.slices["prevalence"]] = prevalence
    strata = design.strata()
    size = max(4000 // (strata.max() + 1), 4)
    even = np.ceil(size * design.count / np.bincount(strata, design.count)[strata]).astype(int)
    params = next(space.each_draw(theta[None]))
    complete = simulated(likelihood.structure, replace(design, count=even), params, rng)
    possible = PatternLikelihood(likelihood.structure, verified_like(design, complete, rng))
    moves = _STEP * np.eye(space.size)
    scores = possible.log_probabilities(theta + moves) - possible.log_probabilities(theta - moves)
    return linalg.null_space(np.linalg.qr(scores.T, mode="r"), rcond=1e-7)


def local_maximum(likelihood: PatternLikelihood, theta: Array) -> Maximum:
    """In w, where theta = lower + width sin(w)^2, a maximum on a bound is like any other."""
    (lower, upper), n = likelihood.space.search_bounds, likelihood.patterns.count.sum()
    width, kernel = upper - lower, likelihood.compiled

    def descent(w: Array) -> tuple[float, Array]:
        value, gradient = kernel(lower + width * np.sin(w) ** 2)
        return -value / n, -gradient * width * np.sin(2 * w) / n

    start = np.arcsin(np.sqrt(np.clip((theta - lower) / width, 1e-3, 1 - 1e-3)))
    options = {"ftol": 1e-13, "gtol": 1e-8, "maxcor": 20}
    optimum = optimize.minimize(descent, start, jac=True, method="L-BFGS-B", options=options)
    theta = lower + width * np.sin(optimum.x) ** 2
    return Maximum(likelihood.marginal_loglik(2)(theta).value, theta)


def _are_symmetric(priors: Mapping[str, Prior]) -> bool:
    """Whether the priors are the same for the classes' other names."""
    opposite = {"prevalence": "prevalence", "sensitivity": "specificity"}
    for name, other in opposite.items():
        if {priors[name].family, priors[other].family} != {"Beta"}:
            return False
        ours, theirs = priors[name].arguments, priors[other].arguments
        if np.any(ours["alpha"] != theirs["beta"]) or np.any(ours["beta"] != theirs["alpha"]):
            return False
    by_class = [priors[name] for name in ("loading", "covariance_share") if name in priors]
    return all(prior.other is None and prior.dimensions()[0] == () for prior in by_class)


class StudyIdentification(TwoClasses):
    rates = ("sensitivity", "specificity")
    namers = "the tests' mean Youden index"
    # Of the starts, so that a table always gives the same maximum.
    seed = 0

    def __init__(self, model: Model, likelihood: PatternLikelihood) -> None:
        structure, self.likelihood = likelihood.structure, likelihood
        super().__init__(model, {"dependence": structure.dependence})
        self.patterns: PatternCounts = likelihood.patterns
        self.symmetric = not self.patterns.verified

    def mirrored(self, params: Params) -> Params:
        swapped = {"prevalence": 1 - params["prevalence"]}
        swapped |= {a: 1 - params[b] for a, b in (self.rates, self.rates[::-1])}
        by_class = [n for n in ("loading", "covariance_share") if np.ndim(params.get(n, 0)) == 2]
        return swapped | {name: params[name][:, ::-1] for name in by_class}

    @property
    def named_by_truth(self) -> bool:
        return self.patterns.verified >= _ENOUGH_VERIFIED

    def mirror(self, theta: Array) -> Array:
        params = self.space.params(theta[None])
        return self.space.theta(params | self.mirrored(params))

    def contradiction_warnings(self, own: Maximum) -> list[str]:
        """Where the few verified subjects would give the classes the other names."""
        if self.symmetric or self.named_by_truth:
            return []
        gain = self.likelihood.marginal_loglik(2)(self.mirror(own.theta)).value - own.loglik
        if gain < _CONTRADICTION:
            return []
        warning = (
            f"The verified subjects contradict the tests: with the classes' names swapped, the "
            f"log-likelihood is {gain:.1f} higher. Fewer than {_ENOUGH_VERIFIED} are verified, so "
            "the names still follow the tests. Check the coding of the truth and of the results."
        )
        return [FitWarning(warning, Kind.DATA)]

    def sampling_start(self) -> Array | None:
        """Verified truths leave a lower maximum at the mirror, which would trap a chain."""
        return 0.02 + 0.96 * self.maxima[0].theta if self.named_by_truth else None

    def label_constraints(self, priors: Mapping[str, Prior] | None) -> Array | None:
        """Relabelling is better where it is exact: a constraint can cut a posterior in two."""
        if self.named_by_truth or (self.symmetric and priors and _are_symmetric(priors)):
            return None
        tests = self.space["sensitivity"].size
        return self.youden_constraints(np.full((1, tests), 1 / tests))

    def obstacles_to_nesting(self, smaller: Any) -> list[str]:
        pair = smaller.options["dependence"], self.options["dependence"]
        return (
            [] if pair[0] in ("none", pair[1]) or pair == ("shared", "by_class") else ["dependence"]
        )

    def starts(self) -> list[Array]:
        rng, space = np.random.default_rng(self.seed), self.space
        # Dependence brings most of the local maxima.
        count = 12 if self.options["dependence"] == "none" else 32
        ranges = {"prevalence": (0.03, 0.97), "covariance_share": (0.05, 0.95)}
        ranges |= dict.fromkeys(self.rates, (0.4, 0.98))
        drawn = [
            rng.uniform(*ranges.get(p.name, (0.1, 1.5)), (count - 1, p.size))
            for p in space.parameters
        ]
        return [space.start, *np.hstack(drawn)]

    def starts_near(self, best: Array) -> list[Array]:
        """Under dependence, a higher maximum often lies where one test is all but perfect.

        Where the truth names the classes, it may lie at the mirror, far from every other start.
        """
        mirror = [self.mirror(best)] if self.named_by_truth else []
        if self.options["dependence"] == "none":
            return mirror
        places = np.r_[tuple(self.space.slices[name] for name in self.rates)]
        highest = places[np.argsort(-best[places])[:12]]
        return mirror + [np.where(np.arange(len(best)) == i, 1.0, best) for i in highest]

    def local_maximum(self, theta: Array) -> Maximum:
        return local_maximum(self.likelihood, theta)

    @cached_property
    def flat(self) -> Array:
        """What the design leaves open, whatever its results."""
        populations = self.space["prevalence"].size
        return flat_directions(self.likelihood, np.linspace(0.3, 0.7, populations))

    @cached_property
    def shortfall(self) -> Shortfall | None:
        size, lost = self.space.size, self.flat.shape[1]
        if not lost:
            return self._alike_populations()
        reason = (
            f"the design determines only {size - lost} combinations of this model's {size} "
            "parameters, however many subjects it has"
        )
        return Shortfall(reason, self.flat)

    def _alike_populations(self) -> Shortfall | None:
        """Where all rests on prevalences that differ, test that they do by the likelihood ratio.

        Its degrees of freedom are the rank that the Jacobian loses when the populations are pooled.
        """
        structure, populations = self.likelihood.structure, self.space["prevalence"].size
        if populations == 1:
            return None
        patterns = replace(self.patterns, population=0 * self.patterns.population).merged()
        pooled = PatternLikelihood(replace(structure, populations=("",)), patterns)
        if not (lost := (flat := flat_directions(pooled, np.array([0.4]))).shape[1]):
            return None
        gain = self.maxima[0].loglik - local_maximum(pooled, pooled.space.start).loglik
        p_value = special.chdtrc(populations - 1 + lost, max(2 * gain, 0.0))
        if p_value < _DIFFER:
            return None
        reason = (
            "this design needs populations that differ in prevalence, and these differ no more "
            f"than chance could make them (p = {p_value:.2f})"
        )
        return Shortfall(reason, np.vstack([flat[[0] * (populations - 1)], flat]))

    def _open_places(self, flat: Array) -> Array:
        return np.flatnonzero(np.linalg.norm(flat, axis=1) > 1e-4)

    @cached_property
    def _keys(self) -> Array:
        return np.array([key for p in self.space.parameters for key in p.keys], object)

    def refusal(self) -> str | None:
        # Counting settles the commonest cases, with nothing to compile.
        _, sites, width = self.patterns.values.shape
        df, size = self.space["prevalence"].size * (2 ** (sites * (width - 1)) - 1), self.space.size
        if self.symmetric and df < size:
            reason = f"the patterns have {df} degrees of freedom, and the model {size} parameters"
        elif self.shortfall is not None:
            reason = self.shortfall.reason
        else:
            return None
        simpler = "" if self.options["dependence"] == "none" else " Or try dependence='none'."
        return (
            f"Maximum likelihood is not identified: {reason}. Use bd.sample with informative "
            f"priors, or add {_REMEDY}.{simpler}"
        )

    def cautions(self, theta: Array) -> list[str]:
        """Only cloning gets this far with a shortfall."""
        if self.shortfall is None:
            return []
        warning = f"The model is not identified: {self.shortfall.reason}. Do not report this fit."
        return [FitWarning(warning, Kind.NOT_IDENTIFIED)]

    def prior_warnings(self, priors: Mapping[str, Prior]) -> list[str]:
        if self.shortfall is None:
            return []
        (reason, flat), places = self.shortfall, self._open_places(self.shortfall.flat)
        open_keys = [k for p in self.space.parameters for k in vague_elements(p, priors[p.name])]
        informed = [i for i in places if self._keys[i] not in open_keys]
        vague = listed(self._keys[np.setdiff1d(places, informed)], 8)
        left = flat @ linalg.null_space(flat[informed], rcond=1e-4) if informed else flat
        # What is then left open may be the dependence alone, which leaves the answer as it is.
        if np.linalg.norm(left[: self.space.slices["specificity"].stop]) > 1e-4:
            warning = (
                f"The model is not identified: {reason}. So the posterior rests on vague or "
                f"default priors, those of {vague}, and more subjects would not change that. Do "
                f"not report it. Give informative priors for at least {left.shape[1]} of those, "
                f"or add {_REMEDY}."
            )
            return [FitWarning(warning, Kind.NOT_IDENTIFIED)]
        also = ", and on those of the dependence" if self.options["dependence"] != "none" else ""
        warning = (
            f"The posterior rests on the priors of {listed(self._keys[informed], 8)}{also}, "
            f"because {reason}. Report those priors with their sources, and try others with "
            "bd.prior_sensitivity."
        )
        return [FitWarning(warning, Kind.PRIOR)]
