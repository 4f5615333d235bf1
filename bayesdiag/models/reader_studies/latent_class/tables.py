"""The tables of a latent-class fit: patterns, residual correlations, and other dependence."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from ....core.entry import ModelEntry
from ....core.tables import Fitted, Table
from ....data.patterns.counts import MISSING, PatternCounts
from ....numerics.types import Array
from ...accuracy.latent.alternatives import alternative_rows, own_rows, side_by_side
from ...accuracy.latent.pairs import phi
from ..summaries import median_and_limits, thinned
from . import checks
from .model import LatentClassModel

# Draws behind a pattern's probability, and tables behind a residual's range.
_DRAWS, _SIMULATIONS = 1000, 300
# For derivatives, in standard errors.
_STEP = 1e-5
# Up to this many tests, patterns that nobody had are listed too; and a report lists this many.
_MAX_LISTED_TESTS, _MAX_REPORTED = 6, 130


def latent_tables(model: LatentClassModel, entry: ModelEntry) -> dict[str, Table]:
    of_patterns = (
        "Each pattern of results: its observed and expected counts, and its probability of the "
        "condition with a {level} interval. In a pattern, 1 is a positive result, and a dot is "
        "a missing one"
    )
    of_pairs = (
        "Each pair of tests: the observed correlation of their results, the model's, and the "
        "residual with its {level} range in tables that the model simulates"
    )
    of_models = "The answer under each kind of dependence, with {level} intervals"
    few = len(_listed_patterns(model)) <= _MAX_REPORTED
    tables = {"patterns": Table(patterns, of_patterns if few else None)}
    if len(model.study.tests) > 1:
        others = {"dependence": Table(partial(dependence, entry), of_models, "summary")}
        few = len(checks.pairs_of(model.structure)) <= _MAX_REPORTED
        tables = others | tables | {"residuals": Table(residuals, of_pairs if few else None)}
    return tables


def _listed_patterns(model: LatentClassModel) -> PatternCounts:
    """The patterns of one site's results, whatever its truth."""
    sites = model.study.patterns.by_site().with_truth(MISSING)
    tests, extra = len(model.study.tests), []
    complete = (sites.results != MISSING).all(axis=(1, 2))
    if tests <= _MAX_LISTED_TESTS:
        every = np.indices((2,) * tests).reshape(tests, -1).T
        extra = [
            [g, *row, MISSING, 0] for g in np.unique(sites.population[complete]) for row in every
        ]
    both = PatternCounts.unpacked(np.append(sites.packed(), np.array(extra, int)), sites)
    codes, first = both.codes()
    count = np.bincount(codes, both.count).astype(int)
    return PatternCounts(both.population[first], both.values[first], count)


def _about_the_estimate(model: LatentClassModel, fitted: Fitted) -> Array:
    """The estimate, then a small step along each column of its covariance's root."""
    assert fitted.root is not None
    steps = np.clip(fitted.theta + _STEP * fitted.root.T, *model.space.search_bounds)
    return np.vstack([fitted.theta, steps])


def _delta_method(values: Array, fitted: Fitted) -> Array:
    """Estimates and their limits, from rows of values at ``_about_the_estimate``."""
    half = special.ndtri((1 + fitted.ci_prob) / 2) * np.linalg.norm(values[1:] - values[0], axis=0)
    if (fitted.summary["verdict"] != "estimable").any():
        # The estimate's normal approximation does not hold on a boundary.
        half = np.full_like(half, np.nan)
    return np.array([values[0], values[0] - half / _STEP, values[0] + half / _STEP])


def patterns(model: LatentClassModel, fitted: Fitted) -> pd.DataFrame:
    """P(condition | pattern) = P(pattern, condition) / P(pattern), at each draw."""
    listed, likelihood = _listed_patterns(model), model.likelihood
    thetas = thinned(fitted, _DRAWS) if fitted.posterior else _about_the_estimate(model, fitted)
    expected = checks.expected_counts(likelihood, listed, thetas)
    diseased, healthy = (
        checks.probabilities(likelihood, listed.with_truth(d), thetas) for d in (1, 0)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        log_odds = np.log(diseased) - np.log(healthy)
        if fitted.posterior:
            chances = median_and_limits(special.expit(log_odds), fitted.ci_prob)
        else:
            chances = special.expit(_delta_method(log_odds, fitted))
    columns = {
        "observed": listed.count,
        "expected": expected.mean(axis=0) if fitted.posterior else expected[0],
        **dict(zip(("probability", "lower", "upper"), chances, strict=True)),
    }
    signs = [" ".join("01."[x] for x in row) for row in listed.results[:, 0]]
    index = pd.Index(signs, name=f"pattern ({', '.join(model.study.tests)})")
    if len(names := model.study.populations) > 1:
        populations = pd.Index([names[g] for g in listed.population], name="population")
        index = pd.MultiIndex.from_arrays([populations, index])
    return pd.DataFrame(columns, index)


def residuals(model: LatentClassModel, fitted: Fitted) -> pd.DataFrame:
    """Observed less expected correlations, beside the spread that chance alone gives them."""
    tests, likelihood, rng = model.study.tests, model.likelihood, np.random.default_rng(0)
    thetas = thinned(fitted, _SIMULATIONS) if fitted.posterior else fitted.theta[None]
    expected = phi(checks.expected_pairs(likelihood, thetas))
    observed = phi(checks.observed_pairs(likelihood.patterns).sum(axis=0))
    chance, repeated = [], np.resize(thetas, (max(len(thetas), _SIMULATIONS), thetas.shape[1]))
    for params in model.space.each_draw(repeated):
        tables = checks.observed_pairs(model.unpacked(model.simulate(params, rng)))
        chance.append(np.nan_to_num(phi(tables.sum(axis=0))))
    centre = np.median(expected, axis=0)
    _, lower, upper = median_and_limits(np.array(chance) - centre, fitted.ci_prob)
    columns = {"observed": observed, "expected": centre, "residual": observed - centre}
    names = [(tests[i], tests[j]) for i, j in checks.pairs_of(model.structure)]
    index = pd.MultiIndex.from_tuples(names, names=["first", "second"])
    return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index)


def dependence(entry: ModelEntry, model: LatentClassModel, fitted: Fitted) -> pd.DataFrame:
    structure, keys, parts = model.structure, model.headlines, {}
    kinds = ["none", "shared", "by_class"]
    if len(structure.dependent) == 2 and not structure.has_sites:
        kinds.append("covariance")
    for kind in kinds:
        if kind == structure.dependence:
            parts[kind] = own_rows(fitted, keys)
            continue
        other = LatentClassModel(model.study, model.options | {"dependence": kind})
        priors = dict(fitted.priors)
        # A prior for each class's loading cannot serve for a single one.
        if any(np.ndim(value) for value in (priors.get("loading") or {}).values()):
            del priors["loading"]
        parts[kind] = alternative_rows(entry, other, priors, fitted, keys)
    return side_by_side(parts)
