import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesdiag as bd

from ....tables_for_tests import design, differenced, jaman
from ..oracles import hermite, readers_loglik

BASE = {"beta": [-0.8, 1.7], "sd_subject": 0.8, "sd_reader": 0.35}
LINKS = {"probit": {}, "logit": {}, "t": {"nu": 3.5}}
THREE = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
# Options, the number of readers, further params, and the copula's matrix.
JOINS = {
    "independent": ({"copula": "independent"}, 2, {}, None),
    "site effect": ({"site_effect": True}, 2, {"sd_site": 0.9}, None),
    "exchangeable": ({}, 2, {"rho": 0.45}, 0.45 + 0.55 * np.eye(2)),
    "exchangeable, high": ({}, 3, {"rho": 0.85}, 0.85 + 0.15 * np.eye(3)),
    "unstructured, two": ({"copula": "unstructured"}, 2, {"rho": -0.6}, -0.6 + 1.6 * np.eye(2)),
    "unstructured, three": ({"copula": "unstructured"}, 3, {"rho": THREE}, THREE),
}


def case(link, join, subjects=4):
    options, readers, extra, matrix = JOINS[join]
    # Unbalanced: one reading is missing, and one subject has one site.
    data = design(subjects, 2, readers, seed=3).drop(index=1).iloc[:-readers]
    model = jaman(data, site="site", link=link, **options)
    return data, model, BASE | extra | LINKS[link], matrix


@pytest.mark.parametrize("join", JOINS)
@pytest.mark.parametrize("link", LINKS)
def test_likelihood_matches_brute_force(link, join):
    data, model, params, matrix = case(link, join)
    expected = readers_loglik(data, params, [link] * data["reader"].nunique(), matrix)
    assert bd.log_likelihood(model, params) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("join", ["independent", "site effect", "exchangeable"])
def test_a_link_for_each_reader_and_variances_by_truth(join):
    options, _, extra, matrix = JOINS[join]
    data = design(3, seed=4)
    params = {"beta": [-0.8, 1.7], "sd_subject": [0.6, 1.1], "sd_reader": [0.2, 0.4], "nu": 4}
    model = jaman(
        data, site="site", link={0: "logit", 1: "t"}, nu=4, variance_by="truth", **options
    )
    expected = readers_loglik(data, params | extra, ["logit", "t"], matrix, reader_nodes=5)
    assert bd.log_likelihood(model, params | extra) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("readers", [4, 5])
def test_larger_unstructured_copulas_match_the_multivariate_normal(readers):
    data = design(2, 1, readers, seed=readers)
    rng = np.random.default_rng(readers)
    matrix = np.corrcoef(rng.standard_normal((readers, 14)) + 0.7 * rng.standard_normal(14))
    matrix = (matrix + matrix.T) / 2
    model = jaman(data, copula="unstructured")
    # Under probit all the readings together are one multivariate normal orthant.
    cov = np.kron(np.eye(2), matrix + 0.8**2) + 0.35**2 * np.kron(np.ones((2, 2)), np.eye(readers))
    signs = 2 * data["result"].to_numpy() - 1
    normal = stats.multivariate_normal(
        cov=cov * np.outer(signs, signs), abseps=1e-12, releps=1e-5, maxpts=4_000_000, seed=1
    )
    expected = np.log(normal.cdf(signs * (-0.8 + 1.7 * data["truth"].to_numpy())))
    # SciPy's own quasi-Monte Carlo error in 8 to 10 dimensions sets this tolerance.
    assert bd.log_likelihood(model, BASE | {"rho": matrix}) == pytest.approx(expected, abs=1e-3)


def test_many_readers_match_integration_in_the_other_order():
    # With two subjects the integral over them is two-dimensional, however many readers there are.
    data = design(2, 1, 12, seed=2)
    x, w = hermite(60)
    signs = 2 * data["result"].to_numpy().reshape(2, 12, 1, 1) - 1
    eta = (-0.8 + 1.7 * data["truth"].to_numpy()).reshape(2, 12, 1, 1) + 0.8 * x[:, None] + 0.9 * x
    p = special.expit(signs * eta)
    expected = np.log(w @ np.einsum("kar,kbr,r->kab", p[0], p[1], w).prod(axis=0) @ w)
    model = jaman(data, link="logit")
    # The error that bd.log_likelihood states for importance sampling.
    assert bd.log_likelihood(model, BASE | {"sd_reader": 0.9}) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("join", JOINS)
@pytest.mark.parametrize("link", LINKS)
def test_gradients_match_differences(link, join):
    _, model, params, _ = case(link, join)
    definition = model.definition
    theta = definition.space.theta(definition.space.checked(params))
    for kernel in (
        definition.likelihood.conditional_loglik(1.3),
        definition.likelihood.sampled().kernel,
    ):
        x = np.append(theta, np.random.default_rng(1).standard_normal(kernel.size - len(theta)))
        expected = differenced(lambda x, kernel=kernel: kernel(x)[0], x, 1e-4)
        np.testing.assert_allclose(kernel(x)[1], expected, rtol=1e-5, atol=2e-4)


@pytest.mark.parametrize("readers", [2, 7])
def test_marginal_gradient_matches_differences(readers):
    definition = jaman(design(30, 1, readers), link="logit").definition
    likelihood, theta = (
        definition.likelihood.marginal_loglik(3),
        definition.space.theta(definition.space.checked(BASE)),
    )
    expected = differenced(lambda x: likelihood(x).value, theta, 1e-3)
    np.testing.assert_allclose(likelihood(theta).gradient, expected, atol=2e-3)


@pytest.mark.parametrize("join", JOINS)
def test_sampled_form_averages_to_the_integrated_form(join):
    _, model, params, _ = case("logit", join, subjects=2)
    definition, rng = model.definition, np.random.default_rng(5)
    x = np.append(
        definition.space.theta(definition.space.checked(params)),
        rng.standard_normal(definition.likelihood.n_effects),
    )
    kernel, draws = definition.likelihood.sampled().kernel, 400_000
    points = np.hstack([np.tile(x, (draws, 1)), rng.standard_normal((draws, kernel.size - len(x)))])
    integrated = definition.likelihood.integrated(definition.likelihood.whole, 1.0, 3)
    ratio = np.exp(kernel.rows(points)[0] - integrated(x)[0])
    error = ratio.std() / np.sqrt(draws)
    assert error < 0.03
    assert abs(ratio.mean() - 1) < 4 * error


@pytest.mark.parametrize(
    ("link", "expected"),
    [("probit", -804.60844), ("logit", -40.0), ("t", stats.t.logcdf(-40, 3.5))],
)
def test_a_predictor_of_minus_forty(link, expected):
    data = design(1, 1, 1).assign(result=1)
    model = jaman(data, "result ~ 1", truth=None, link=link)
    params = {"beta": [-40.0], "sd_subject": 0.0, "sd_reader": 0.0} | LINKS[link]
    assert bd.log_likelihood(model, params) == pytest.approx(expected, abs=1e-4)
    assert np.isfinite(
        model.definition.likelihood.marginal_loglik(1)(
            model.definition.space.theta(params)
        ).gradient
    ).all()


def test_the_grid_follows_mass_far_into_the_tail():
    model = jaman(design(1, 1, 1).assign(result=1), "result ~ 1", truth=None)
    loglik = bd.log_likelihood(model, {"beta": [-40.0], "sd_subject": 1.0, "sd_reader": 0.5})
    assert loglik == pytest.approx(special.log_ndtr(-40 / 1.5), abs=1e-4)


@pytest.mark.parametrize("copula", ["exchangeable", "unstructured"])
@pytest.mark.parametrize("results", [[1, 0], [0, 1], [1, 1]])
@pytest.mark.parametrize("link", LINKS)
def test_a_pair_at_eight_and_minus_eight_with_rho_near_one(link, results, copula):
    data = design(1, 1, 2).assign(result=results, x=[8.0, -8.0])
    model = jaman(data, "result ~ 0 + x", truth=None, link=link, copula=copula)
    params = {"beta": [1.0], "sd_subject": 0.0, "sd_reader": 0.0, "rho": 0.99} | LINKS[link]
    # Condition on the first residual, on a fine grid and on the log scale.
    tail = {"probit": stats.norm, "logit": stats.logistic, "t": stats.t(3.5)}[link].logcdf(-8)
    (s, t), score = 2 * np.array(results) - 1, -special.ndtri_exp(tail)
    beyond = np.geomspace(1e-9, 60, 400_001)
    e = s * beyond - score
    terms = stats.norm.logpdf(e) + special.log_ndtr(t * (0.99 * e - score) / np.sqrt(1 - 0.99**2))
    expected = special.logsumexp(terms, b=np.gradient(beyond))
    assert bd.log_likelihood(model, params) == pytest.approx(expected, abs=1e-4)
    definition = model.definition
    theta = definition.space.theta(definition.space.checked(params))
    sampled = definition.likelihood.sampled().kernel
    assert np.isfinite(definition.likelihood.marginal_loglik(1)(theta).gradient).all()
    assert np.isfinite(
        np.append(*sampled(np.append(theta, np.ones(sampled.size - len(theta)))))
    ).all()


@pytest.fixture(scope="module")
def every_outcome():
    data = design(1, 2, 2)
    return [
        jaman(data, site="site", link={0: "probit", 1: "t"}).definition.with_observed(
            (n >> np.arange(4)) & 1
        )
        for n in range(16)
    ]


@settings(max_examples=40)
@given(st.floats(-4, 4), st.floats(0, 5), st.floats(0, 0.995), st.floats(1, 50), st.floats(-3, 3))
def test_probabilities_of_all_outcomes_sum_to_one(every_outcome, intercept, sd, rho, nu, effect):
    x = np.array([intercept, 2.0, sd, 0.5, rho, nu, effect, -0.5])
    total = sum(
        np.exp(definition.likelihood.conditional_loglik()(x)[0]) for definition in every_outcome
    )
    assert total == pytest.approx(1, abs=1e-5)


def test_gradient_work_does_not_grow_with_subjects():
    small, large = (jaman(design(n, 2, 2), site="site") for n in (2_000, 20_000))
    assert not large.density.latents
    assert [a.size for a in small.density.kernel.data] == [
        a.size for a in large.density.kernel.data
    ]
