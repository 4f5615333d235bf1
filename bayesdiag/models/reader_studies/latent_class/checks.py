"""Observed against expected results: by pattern, and for each pair of tests."""

from itertools import combinations

import numpy as np
from scipy import special

from ....data.patterns.counts import MISSING, PatternCounts
from ....errors import listed
from ....numerics.types import Array
from .likelihood.patterns import PatternLikelihood
from .likelihood.space import Structure

_ALPHA, _MIN_EXPECTED = 0.01, 5.0


def probabilities(likelihood: PatternLikelihood, patterns: PatternCounts, thetas: Array) -> Array:
    """Of any patterns, for rows of theta. Sites that they lack are summed over."""
    values = np.full((len(patterns), *likelihood.patterns.values.shape[1:]), MISSING)
    values[:, : patterns.values.shape[1]] = patterns.values
    single = PatternCounts(patterns.population, values, np.ones(len(patterns), int))
    return np.exp(PatternLikelihood(likelihood.structure, single).log_probabilities(thetas, 1))


def expected_counts(likelihood: PatternLikelihood, patterns: PatternCounts, thetas: Array) -> Array:
    """Given the number in each pattern's population who had those tests."""
    strata = patterns.strata()
    sizes = np.bincount(strata, patterns.count)[strata]
    return sizes * probabilities(likelihood, patterns, thetas)


def pairs_of(structure: Structure) -> list[tuple[int, int]]:
    return list(combinations(range(len(structure.tests)), 2))


def observed_pairs(patterns: PatternCounts) -> Array:
    """Each pair's 2 × 2 table in each population: shape (populations, pairs, 2, 2)."""
    sites, tables = patterns.by_site(), []
    upper = np.triu_indices(sites.results.shape[2], 1)
    for population in range(sites.population.max() + 1):
        own = sites.population == population
        marks = 1.0 * (sites.results[own, 0, :, None] == [0, 1])
        whole = np.tensordot(marks * sites.count[own, None, None], marks, (0, 0))
        tables.append(whole.transpose(0, 2, 1, 3)[upper])
    return np.array(tables)


def expected_pairs(likelihood: PatternLikelihood, thetas: Array) -> Array:
    """The same for rows of theta, summed over the populations: shape (rows, pairs, 2, 2)."""
    observed, structure = observed_pairs(likelihood.patterns), likelihood.structure
    population, pair, first, second = np.indices(observed.shape).reshape(4, -1)
    values = np.full((len(pair), 1, len(structure.tests) + 1), MISSING)
    for tests, results in zip(np.array(pairs_of(structure))[pair].T, (first, second), strict=True):
        values[np.arange(len(pair)), 0, tests] = results
    shares = probabilities(likelihood, PatternCounts(population, values, pair), thetas)
    return (shares.reshape(-1, *observed.shape) * observed.sum((2, 3), keepdims=True)).sum(axis=1)


def lack_of_fit(likelihood: PatternLikelihood, theta: Array) -> str | None:
    """How the table departs from the model at its maximum theta, if by more than chance."""
    deviance, df = _deviance(likelihood, theta)
    findings = []
    if df > 0 and special.chdtrc(df, deviance) < _ALPHA:
        findings.append(
            f"the deviance of the patterns is {deviance:.1f} on {df} degrees of freedom"
        )
    tests, pairs = likelihood.structure.tests, pairs_of(likelihood.structure)
    if len(pairs) > 1:
        z = _pair_scores(likelihood, theta)
        limit = -special.ndtri(_ALPHA / 2 / len(pairs))
        far = [pairs[k] for k in np.argsort(-np.abs(z)) if abs(z[k]) > limit]
        if far:
            names = listed((f"{tests[i]} with {tests[j]}" for i, j in far), 3)
            findings.append(f"it has the agreement of {names} wrong")
    return ", and ".join(findings) or None


def _deviance(likelihood: PatternLikelihood, theta: Array) -> tuple[float, int]:
    """G^2 = 2 sum observed log(observed / expected), with each stratum's rare patterns pooled.

    It is of the results alone. Verified truths have then done some of the fitting, so no degree of
    freedom is taken for the parameters, which makes the test conservative.
    """
    # A site that has only a truth has no results, and so counts as absent.
    patterns = likelihood.patterns.with_truth(MISSING).merged()
    expected, strata = expected_counts(likelihood, patterns, theta[None])[0], patterns.strata()
    common, sizes = expected >= _MIN_EXPECTED, np.bincount(strata, patterns.count)
    rest = [sizes - np.bincount(strata, x * common) for x in (patterns.count, expected)]
    pooled = rest[1] > 1e-6 * sizes
    observed = np.append(patterns.count[common], rest[0][pooled])
    expected = np.append(expected[common], rest[1][pooled])
    fitted = 0 if likelihood.patterns.verified else likelihood.space.size
    return 2 * special.rel_entr(observed, expected).sum(), len(observed) - len(sizes) - fitted


def _pair_scores(likelihood: PatternLikelihood, theta: Array) -> Array:
    """Each pair's log odds ratio less the model's, over Woolf's standard error.

    Halves keep it finite, and are added to both tables alike.
    """
    observed = observed_pairs(likelihood.patterns).sum(axis=0) + 0.5
    expected = expected_pairs(likelihood, theta[None])[0] + 0.5
    difference = (np.log(observed / expected) * [[1, -1], [-1, 1]]).sum(axis=(1, 2))
    return difference / np.sqrt((1 / np.minimum(observed, expected)).sum(axis=(1, 2)))
