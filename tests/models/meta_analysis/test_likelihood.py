"""Both meta-analyses' likelihoods, against brute force. benchmarks/meta_accuracy.py does more."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.models.accuracy.base import RATES
from bayesdiag.models.meta_analysis.likelihood.studies import StudyLikelihood
from bayesdiag.models.meta_analysis.vine import CELLS, Vine
from bayesdiag.numerics.copula.copulas import COPULAS

from ...tables_for_tests import differenced
from . import oracles as oracle
from .tables import (
    BASE,
    ONE,
    PUBLISHED,
    TWO,
    markers,
    one_study,
    one_test_params,
    table,
    two_test_params,
)

meta, two_tests = bd.models.meta, bd.models.meta_two_tests
MARGINS = ["normal", "beta"]
MIXED = ["clayton90", "frank", "clayton180", "normal", "clayton"]
SHUFFLED = ["N11", "D10", "D11", "N10", "D01", "N01"]
AT_THE_CAP = [
    *itertools.product(["normal", "frank"], [-0.95, 0.95]),
    ("clayton", 0.95),
    ("clayton90", -0.95),
    ("clayton180", 0.95),
    ("clayton270", -0.95),
]
RHO = [0.4, -0.2, 0.3, 0.1, -0.3, 0.3, 0.1, 0.5, 0.2, 0.0, 0.3, 0.4, -0.2, 0.1, 0.5]


@pytest.mark.parametrize("margins", MARGINS)
@pytest.mark.parametrize(("copula", "tau"), AT_THE_CAP)
@pytest.mark.slow
def test_one_test_at_the_cap(margins, copula, tau):
    params, options = one_test_params(margins, tau), {"margins": margins, "copula": copula}
    nodes = 900 if "clayton" in copula else 450
    expected = sum(oracle.one_test(s, margins, copula, params, nodes) for s in ONE.values())
    found = bd.log_likelihood(meta(pd.DataFrame(ONE.values()), **options), params)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("margins", MARGINS)
@pytest.mark.parametrize("study", ["five subjects", "zero cells", "a million"])
def test_two_tests_at_the_cap(margins, study):
    params = two_test_params(margins, [-0.95, 0.95, 0.95, -0.95, 0.95])
    found = one_study(two_tests, TWO[study], params, margins=margins, copula=MIXED)
    assert found == pytest.approx(
        oracle.two_tests(TWO[study], margins, MIXED, params, nodes=600), abs=1e-4
    )


def test_any_order_of_beta_margins_and_of_their_sticks():
    params, sticks = two_test_params("beta", [-0.5, 0.3, 0.6, -0.2, 0.4]), ("11", "10", "01")
    options = {"margins": "beta", "copula": MIXED, "order": SHUFFLED, "sticks": sticks}
    expected = oracle.two_tests(TWO["zero cells"], "beta", MIXED, params, SHUFFLED, sticks, 200)
    found = one_study(two_tests, TWO["zero cells"], params, **options)
    assert found == pytest.approx(expected, abs=1e-4)


def test_an_order_that_interleaves_the_two_multinomials():
    params = two_test_params("normal", [-0.3, 0.3, 0.2, -0.2, 0.2])
    dependence = oracle.chained(MIXED, params["tau"])
    found = one_study(two_tests, TWO["ordinary"], params, copula=MIXED, order=SHUFFLED)
    expected = oracle.adaptive(TWO["ordinary"], params, dependence, SHUFFLED, 8)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("study", ["ordinary", "a million"])
def test_the_multinomial_glmm(study):
    matrix = np.zeros((6, 6))
    matrix[np.triu_indices(6, 1)] = RHO
    matrix += matrix.T + np.eye(6)
    params = {"pi": PUBLISHED["pi"], "sigma": PUBLISHED["sigma"], "rho": matrix}
    expected = oracle.adaptive(TWO[study], params, oracle.correlated(matrix), nodes=7)
    found = one_study(two_tests, TWO[study], params, copula="unstructured")
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_normal_chain_is_a_glmm_whose_correlations_multiply():
    data = pd.DataFrame(TWO.values())
    steps, place = np.sin(np.pi / 2 * np.array(PUBLISHED["tau"])), SHUFFLED.index
    rho = [
        steps[slice(*sorted(map(place, pair)))].prod() for pair in itertools.combinations(CELLS, 2)
    ]
    glmm = two_tests(data, copula="unstructured")
    same = {"pi": PUBLISHED["pi"], "sigma": PUBLISHED["sigma"], "rho": rho}
    chain = two_tests(data, order=SHUFFLED)
    # Each is within 1e-4 of the truth.
    assert bd.log_likelihood(glmm, same) == pytest.approx(
        bd.log_likelihood(chain, PUBLISHED), abs=2e-4
    )
    assert bd.measures(glmm, same) == pytest.approx(bd.measures(chain, PUBLISHED), abs=1e-4)


@pytest.mark.parametrize("tau", [-1.0, 1.0])
def test_a_perfect_correlation_leaves_one_integral(tau):
    z = np.linspace(-9, 9, 4001)[:, None]
    data = table(*BASE, (15, 0, 0, 30))
    terms = stats.binom.pmf(data.TP, data.TP + data.FN, special.expit(1.2 + 0.9 * z))
    terms *= stats.binom.pmf(data.TN, data.TN + data.FP, special.expit(2.0 + 1.2 * tau * z))
    expected = np.log(np.trapezoid(terms * stats.norm.pdf(z), z, axis=0)).sum()
    found = bd.log_likelihood(meta(data), one_test_params("normal", tau))
    assert found == pytest.approx(expected, abs=1e-4)


@settings(max_examples=15)
@given(
    st.sampled_from(MARGINS),
    st.sampled_from(sorted(COPULAS)),
    st.permutations(CELLS),
    st.integers(0, 2**31),
)
def test_all_outcomes_of_a_study_have_a_total_probability_of_one(margins, copula, order, seed):
    vine, rng = Vine(CELLS, margins, copula, order), np.random.default_rng(seed)
    spread = rng.uniform(0.01, 1.5 if margins == "normal" else 0.3, 6)
    theta = np.concatenate([rng.normal(-1, 1, 6), spread, 0.7 * rng.uniform(*vine.tau_range())])
    outcomes = np.array(list(itertools.product(np.eye(4), np.eye(4))))
    chances = np.exp(StudyLikelihood(vine, outcomes, np.ones((16, 1)))(theta, 1)[0]).reshape(4, 4)
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    # The chance of one subject's result is the population mean, which has its own algorithm.
    means = vine.cell_means(*np.split(theta[None], [6, 12], axis=1))[0]
    np.testing.assert_allclose(means, [chances.sum(axis=1), chances.sum(axis=0)], atol=2e-4)


@settings(max_examples=40)
@given(
    st.lists(st.integers(0, 3000), min_size=4, max_size=4), st.floats(-6, 6), st.floats(1e-5, 0.8)
)
def test_independent_beta_margins_are_beta_binomial(counts, location, gamma):
    tp, fn, tn, fp = counts
    studies = StudyLikelihood(
        Vine(RATES, "beta", "frank"), np.reshape(counts, (1, 2, 2)), np.ones((1, 1))
    )
    shapes = special.expit([location, -location]) * (1 / gamma - 1)
    expected = stats.betabinom.logpmf([tp, tn], [tp + fn, tn + fp], *shapes).sum()
    found = studies(np.array([location, location, gamma, gamma, 0.0]), 2)[0][0]
    assert found == pytest.approx(expected, abs=1e-4)


def _models():
    one = table(*BASE, (15, 0, 0, 30), (0, 3, 0, 40), x=[1, 5, 3, 9, 2, 4, 7])
    two, taus = pd.DataFrame(list(TWO.values())[:3]), [-0.5, 0.3, 0.6, -0.2, 0.4]
    mu = {"mu": [[1.2, 0.05], [2.0, -0.03]]}
    for margins, (copula, tau) in itertools.product(
        MARGINS, [("frank", -0.4), ("clayton180/270", -0.6)]
    ):
        yield meta(one, "~ x", margins, copula), one_test_params(margins, tau) | mu
    yield meta(one, "~ x"), one_test_params("normal", -0.98) | mu
    for margins in MARGINS:
        yield two_tests(two, margins, MIXED, SHUFFLED), two_test_params(margins, taus)
    glmm = {"pi": PUBLISHED["pi"], "sigma": PUBLISHED["sigma"], "rho": RHO}
    yield two_tests(two, copula="unstructured"), glmm


@pytest.fixture(scope="module")
def models():
    return [
        (model, model.definition.space.theta(model.definition.space.checked(params)))
        for model, params in _models()
    ]


@pytest.mark.parametrize("case", range(8))
def test_gradients_match_finite_differences(models, case):
    model, theta = models[case]
    likelihood = model.definition.likelihood.marginal_loglik(2)
    expected = differenced(lambda x: likelihood(x).value, theta, 1e-5)
    # The grid moves with theta, so differences carry a little of its error.
    np.testing.assert_allclose(likelihood(theta).gradient, expected, rtol=2e-4, atol=2e-4)

    target, rng = LogDensity(model), np.random.default_rng(case)
    x = np.append(target.start + 0.3 * rng.standard_normal(len(target.start)), [0.7, 1.0])
    expected = differenced(lambda x: target.kernel(x)[0], x)[:-2]
    np.testing.assert_allclose(target.kernel(x)[1][:-2], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", range(8))
def test_the_sampled_form_averages_to_the_integrated_one(models, case):
    model, theta = models[case]
    size, rng = 4000, np.random.default_rng(case)
    expected = model.definition.likelihood.pointwise_loglik(theta, 2)
    for i in (0, model.definition.n_units - 1):
        kernel = model.definition.kernel_likelihood.by_study.among([i]).kernel(len(theta), True)
        # A proposal with heavy tails keeps the weights' variance finite.
        e = rng.standard_t(5, (size, kernel.size - len(theta)))
        values = kernel.rows(np.hstack([np.tile(theta, (size, 1)), e]))[0]
        values += (stats.norm.logpdf(e) - stats.t.logpdf(e, 5)).sum(axis=1)
        ratios = np.exp(values - expected[i])
        assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(size) < 0.3


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"pi": [0.5, 0.3, 0.3, 0.1, 0.1, 0.1]}, "sum to less than 1"),
        ({}, {"tau": [0.96, 0, 0, 0, 0]}, "between -0.95 and 0.95"),
        ({"copula": MIXED}, {"tau": [0.5, 0, 0, 0, 0]}, r"between \[-0.95, -0.95, 0, "),
        ({"margins": "beta"}, {}, "Unknown entry of params 'sigma'"),
    ],
)
def test_impossible_params_are_refused(options, change, message):
    with pytest.raises(bd.DataError, match=message):
        bd.log_likelihood(two_tests(markers(), **options), PUBLISHED | change)
