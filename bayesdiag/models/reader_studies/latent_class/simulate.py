"""New pattern counts, at a cost that does not grow once subjects outnumber the patterns."""

from dataclasses import replace

import numpy as np
from scipy import special

from ....core.space import Params
from ....data.grouping import distinct
from ....data.patterns.counts import MISSING, PatternCounts
from ....numerics.types import Array
from .likelihood.space import Structure, normal_rule

_NODES, _WEIGHTS = normal_rule(8, 0)


class _Groups:
    """Subjects who are alike so far. Each draw splits every group by its outcome."""

    def __init__(self, design: PatternCounts, rng: np.random.Generator) -> None:
        strata = design.strata()
        self.rng, self.count = rng, np.bincount(strata, design.count).astype(np.int64)
        # The design's pattern that each group descends from, and all that has been drawn for it.
        self.drawn: dict[object, Array] = {"source": distinct(strata)[1]}

    def split(self, name: object, probabilities: Array, values: Array) -> None:
        """``probabilities`` are of the ``values``, for each group or for all."""
        counts = self.rng.multinomial(self.count, probabilities)
        group, outcome = np.nonzero(counts)
        self.count = counts[group, outcome]
        self.drawn = {key: x[group] for key, x in self.drawn.items()} | {name: values[outcome]}

    def normal(self, name: object, wanted: bool) -> None:
        if wanted:
            self.split(name, _WEIGHTS, _NODES)
        else:
            self.drawn[name] = np.zeros(len(self.count))

    def binary(self, name: object, p: Array) -> None:
        self.split(name, np.column_stack([1 - p, p]), np.array([0, 1], np.int8))


def simulated(
    structure: Structure, design: PatternCounts, params: Params, rng: np.random.Generator
) -> PatternCounts:
    """For the design's populations, sites and missing results, with a truth for every site."""
    groups, (_, sites, width) = _Groups(design, rng), design.values.shape
    sd, c = (float(params.get(name, 0.0)) for name in ("sd_disease", "loading_subject"))
    gamma = special.ndtri(np.atleast_1d(params["prevalence"])) * np.sqrt(1 + sd**2)
    # By class, with the non-diseased first, and by test.
    rates = np.array([1 - params["specificity"], params["sensitivity"]])
    dependent = np.isin(np.arange(width - 1), structure.dependent)
    b = np.outer((np.zeros(2) + params.get("loading", 0.0))[::-1], dependent)
    a = special.ndtri(rates) * np.sqrt(1 + c**2 + b**2)
    groups.normal("w", structure.has_sites)
    groups.normal("v", structure.has_sites)
    for s in range(sites):
        population = design.population[groups.drawn["source"]]
        groups.binary((s, width - 1), special.ndtr(gamma[population] + sd * groups.drawn["w"]))
        groups.normal("u", structure.has_effect)
        for j in range(width - 1):
            drawn = groups.drawn
            d = drawn[s, width - 1]
            p = special.ndtr(a[d, j] + c * drawn["v"] + b[d, j] * drawn["u"])
            if structure.dependence == "covariance" and j == max(structure.dependent):
                i = min(structure.dependent)
                k = params["covariance_share"][1 - d]
                p = _given_first(drawn[s, i], rates[d, i], p, k)
            groups.binary((s, j), p)
    source = groups.drawn["source"]
    columns = [groups.drawn[s, j] for s in range(sites) for j in range(width)]
    values = np.column_stack(columns).reshape(-1, sites, width)
    held = design.with_truth(np.where(design.present, 0, MISSING)).values[source] != MISSING
    return PatternCounts(design.population[source], np.where(held, values, MISSING), groups.count)


def _given_first(result: Array, first: Array, second: Array, k: Array) -> Array:
    """The second test's positive rate given the first's result, at the covariance share k."""
    covariance = k * (np.minimum(first, second) - first * second)
    chance = np.where(result == 1, first, 1 - first)
    return np.clip(second + (2 * result - 1) * covariance / np.maximum(chance, 1e-300), 0, 1)


def verified_like(
    design: PatternCounts, complete: PatternCounts, rng: np.random.Generator
) -> PatternCounts:
    """Hide truths as the design does, whose choice of whom to verify may follow the results."""
    if not design.verified:
        return complete.with_truth(MISSING).merged()
    patterns = complete.merged()
    for s in range(patterns.values.shape[1]):
        site = replace(patterns, values=patterns.values[:, [s]])
        known = rng.binomial(patterns.count, _verified_shares(design.by_site(), site))
        hidden = patterns.values.copy()
        hidden[:, s, -1] = MISSING
        patterns = PatternCounts(
            np.tile(patterns.population, 2),
            np.concatenate([patterns.values, hidden]),
            np.append(known, patterns.count - known),
        ).merged()
    return patterns


def _verified_shares(seen: PatternCounts, new: PatternCounts) -> Array:
    """Among the design's sites with the same results; or else with any positive, or with none."""
    results = np.concatenate([seen.results[:, 0], new.results[:, 0]])
    exact = distinct(np.append(seen.population, new.population), *results.T)[0]
    known, shares = seen.count * (seen.truth[:, 0] != MISSING), np.zeros(len(new))
    for key in (0 * exact, (results == 1).any(axis=1).astype(int), exact):
        theirs, ours = key[: len(seen)], key[len(seen) :]
        part, whole = (np.bincount(theirs, x, key.max() + 1)[ours] for x in (known, seen.count))
        shares = np.where(whole > 0, part / np.maximum(whole, 1), shares)
    return shares
