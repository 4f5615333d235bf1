"""Which effects a design gets, and their likelihood against an integral over the whole table."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.mcmc.log_density import LogDensity

from ....tables_for_tests import design, differenced
from ..oracles import cdf

FORMULA = "result ~ truth + modality"
OF_SUBJECTS = ["sd_subject_modality", "sd_subject_reader"]
OF_READERS = ["sd_reader_truth", "sd_reader_modality"]
RATIO = "sd_subject_ratio"
VALUES = {
    "beta": [-0.6, 1.3, 0.3],
    "sd_subject": 0.7,
    "sd_reader": 0.3,
    "sd_subject_modality": 0.5,
    "sd_subject_reader": 0.4,
    "sd_subject_pathology": 0.3,
    "sd_site_modality": 0.45,
    "sd_site_reader": 0.25,
    "sd_reader_truth": 0.35,
    "sd_reader_modality": 0.2,
    RATIO: 1.3,
    "standalone_loading": 0.6,
    "sd_site": 0.55,
    "rho": 0.3,
    "nu": 4.0,
}


def readers(data, formula=FORMULA, **options):
    with without_pymc():
        return bd.models.readers(data, formula, **options)


def added(data, formula=FORMULA, **options):
    return readers(data, formula, **options).definition.options["interactions"]


def two_modalities(subjects=8, sites=1, count=3):
    return design(subjects, sites, count, modality="AB")


def test_the_effects_follow_the_design():
    data = two_modalities()
    assert added(data) == [*OF_SUBJECTS, *OF_READERS, RATIO]
    one = data[data["modality"] == "A"]
    assert added(one, "result ~ truth") == ["sd_reader_truth", RATIO]
    between_subjects = data[(data["modality"] == "A") == (data["subject"] < 4)]
    assert added(between_subjects) == [*OF_READERS, RATIO]
    between_readers = data[(data["modality"] == "A") == (data["reader"] == 0)]
    assert added(between_readers) == ["sd_subject_modality", "sd_reader_truth", RATIO]
    four = two_modalities(count=4)
    split_plot = four[(four["reader"] < 2) == (four["subject"] < 4)]
    assert added(split_plot) == added(data)
    assert {"sd_site_modality", "sd_site_reader"} < set(added(two_modalities(8, 2), site="site"))
    assert added(data, interactions=False) is False
    assert added(data, "result ~ modality", truth=None) is False
    assert added(data, interactions=["sd_reader_truth"]) == ["sd_reader_truth"]


def test_the_output_names_the_effects_and_those_left_out():
    data = two_modalities()
    assert "subject × modality; subject × reader; reader; reader × truth" in str(readers(data))
    assert "left out" not in str(readers(data))
    crossover = data[(data["modality"] == "A") == ((data["subject"] + data["reader"]) % 2 == 0)]
    assert "from the residual or from other terms: subject × reader." in str(readers(crossover))
    assert "sd_subject_reader" not in added(crossover)


@pytest.mark.parametrize("given", ["sd_subject_modalty", 3, [1]])
def test_unknown_interactions_are_refused(given):
    with pytest.raises(bd.DataError, match="sd_subject_modality"):
        readers(two_modalities(), interactions=given)


def covariance_of(data, params):
    """Of the effects of every two readings, straight from their definitions."""
    truth, algorithm = data["truth"].to_numpy(), (data["reader"] == "AI").to_numpy()

    def term(name, columns, scale):
        code = data.groupby(columns).ngroup().to_numpy()
        sd = np.broadcast_to(params.get(name, 0.0), 2)[truth] * scale
        return np.outer(sd, sd) * (code[:, None] == code)

    own = params.get(RATIO, 1.0) ** truth * params.get("standalone_loading", 1.0) ** algorithm
    site = ["subject", "site"] + ["pathology"] * ("pathology" in data)
    by_truth = ["truth"] * (np.size(params["sd_reader"]) == 2)
    total = term("sd_subject", ["subject"], own) + term("sd_site", site, 1.0)
    for factor in data.columns.intersection(["modality", "reader", "pathology"]):
        total += term(f"sd_subject_{factor}", ["subject", factor], own)
        total += term(f"sd_site_{factor}", [*site, factor], own)
    total += term("sd_reader", ["reader", *by_truth], ~algorithm)
    total += term("sd_reader_truth", ["reader", "truth"], ~algorithm)
    return total + term("sd_reader_modality", ["reader", "truth", "modality"], ~algorithm)


def integral(data, params, link):
    """The log-likelihood by eight scrambled Sobol sets, and its Monte Carlo error."""
    values, vectors = np.linalg.eigh(covariance_of(data, params))
    root = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
    site, rho = data.groupby(["subject", "site"]).ngroup().to_numpy(), params.get("rho", 0.0)
    x = np.column_stack([np.ones(len(data)), data["truth"], data["modality"] == "B"])
    mean = x @ params["beta"][:3]
    if "AI" in set(data["reader"]):
        mean = np.where(data["reader"] == "AI", x[:, :2] @ params["beta"][3:], mean)
    means, signs, sites = [], 2 * data["result"].to_numpy() - 1, site.max() + 1
    for seed in range(8):
        z = special.ndtri(stats.qmc.Sobol(sites + len(data), seed=seed).random(2**14))
        eta = mean + z[:, sites:] @ root
        score = special.ndtri(cdf(link, eta, params.get("nu"))) + np.sqrt(rho) * z[:, site]
        means.append(special.ndtr(signs * score / np.sqrt(1 - rho)).prod(axis=1).mean())
    return np.log(np.mean(means)), np.std(means, ddof=1) / np.mean(means) / np.sqrt(8)


def with_algorithm(data):
    its = data[(data["reader"] == 0) & (data["modality"] == "A")].assign(reader="AI")
    return pd.concat([data.astype({"reader": str}), its], ignore_index=True)


ONE_SITE, TWO_SITES = two_modalities(3, 1, 2), two_modalities(2, 2, 2).iloc[1:]
CASES = {
    "probit": (ONE_SITE, {}),
    "logit, by truth": (ONE_SITE, {"link": "logit", "variance_by": "truth"}),
    "t": (ONE_SITE, {"link": "t"}),
    "copula": (TWO_SITES, {"site": "site"}),
    "logit copula": (TWO_SITES, {"site": "site", "link": "logit"}),
    "site effect": (TWO_SITES, {"site": "site", "site_effect": True}),
    "pathologies": (design(2, 1, 2, modality="AB", pathology="xy"), {"pathology": "pathology"}),
    "algorithm": (with_algorithm(ONE_SITE), {"standalone": "AI"}),
}


def case(name):
    data, options = CASES[name]
    # Results that the model finds likely, as the integral draws from the prior.
    data = data.assign(result=data["truth"] ^ (np.arange(len(data)) % 5 == 2))
    model = readers(data, **options)
    params = {}
    for p in model.definition.space.parameters:
        value = VALUES.get(p.entry, 0.0)
        params[p.entry] = [value, 1.4 * value] if p.size == 2 else value
    params["beta"] = [*VALUES["beta"], -0.2, 0.5][: model.definition.space["beta"].size]
    return data, model, params, options.get("link", "probit")


def theta_of(model, params):
    space = model.definition.space
    return space.theta(space.checked(params))


@pytest.mark.parametrize("name", CASES)
def test_both_forms_of_the_likelihood_match_the_integral(name):
    data, model, params, link = case(name)
    assert set(OF_SUBJECTS) < set(params)
    expected, error = integral(data, params, link)
    assert error < 0.025
    likelihood, theta = model.definition.likelihood, theta_of(model, params)
    _, value, bound = likelihood.refine(theta, 0.02)
    assert value == pytest.approx(expected, abs=4 * error + bound + 0.005)

    kernel, draws = likelihood.sampled().kernel, 100_000
    z = np.random.default_rng(1).standard_normal((draws, kernel.size - len(theta)))
    ratio = np.exp(kernel.rows(np.hstack([np.tile(theta, (draws, 1)), z]))[0] - expected)
    noise = np.hypot(ratio.std() / np.sqrt(draws), error)
    assert noise < 0.06
    assert abs(ratio.mean() - 1) < 4 * noise


@pytest.mark.parametrize("name", CASES)
def test_gradients_match_differences(name):
    _, model, params, _ = case(name)
    theta, marginal = theta_of(model, params), model.definition.likelihood.marginal_loglik(0)
    expected = differenced(lambda x: marginal(x).value, theta, 1e-4)
    np.testing.assert_allclose(marginal(theta).gradient, expected, atol=1e-4)
    # The density of NUTS, with its priors and its change of variables.
    kernel = LogDensity(model).kernel
    x = np.append(0.5 * np.random.default_rng(1).standard_normal(kernel.size - 2), [1.0, 1.0])
    expected = differenced(lambda x: kernel(x)[0], x)
    np.testing.assert_allclose(kernel(x)[1][:-2], expected[:-2], rtol=1e-5, atol=1e-5)


def test_the_correction_improves_on_propagation_and_has_its_gradient():
    """With no effects of readers, each subject's readings are one normal orthant."""
    data = two_modalities(6, 1, 2)
    data["result"] = data["truth"]
    params = {name: VALUES[name] for name in ("beta", *OF_SUBJECTS)}
    params |= {"sd_subject": 2.5, "sd_reader": 0.0}
    expected = 0.0
    for _, own in data.groupby("subject"):
        mean = -0.6 + 1.3 * own["truth"] + 0.3 * (own["modality"] == "B")
        normal = stats.multivariate_normal(cov=covariance_of(own, params) + np.eye(4), seed=1)
        expected += np.log(normal.cdf((2 * own["result"] - 1) * mean))
    model = readers(data)
    likelihood, theta = model.definition.likelihood, theta_of(model, params)
    plain, corrected = (likelihood.marginal_loglik(level) for level in (0, 1))
    assert abs(plain(theta).value - expected) > 0.05
    found = corrected(theta)
    assert found.value == pytest.approx(expected, abs=4 * np.sqrt(found.variance) + 1e-3)
    slope = differenced(lambda x: corrected(x).value, theta + 0.2, 1e-4)
    np.testing.assert_allclose(corrected(theta + 0.2).gradient, slope, atol=1e-4)


@pytest.mark.parametrize("name", ["probit", "copula"])
def test_the_change_of_variables_keeps_the_posterior(name):
    """At fixed parameters, the density has one integral over the effects in either variables."""
    model, draws = case(name)[1], 100_000
    density = LogDensity(model)
    z = np.random.default_rng(1).standard_normal((draws, density.n_latent))
    at = np.tile(density.start[: density.size] + 0.1, (draws, 1))
    x = np.hstack([at, z, np.ones((draws, 2))])
    kernels = density.kernel, density._with_priors(model.density.kernel)
    changed, plain = (np.exp(k.rows(x)[0] + (z**2).sum(axis=1) / 2) for k in kernels)
    errors = [each.std() / each.mean() / np.sqrt(draws) for each in (changed, plain)]
    assert errors[0] < errors[1] < 0.05
    assert changed.mean() / plain.mean() == pytest.approx(1, abs=4 * np.hypot(*errors))


@pytest.mark.parametrize("name", ["probit", "pathologies", "algorithm", "site effect"])
def test_the_simulator_has_the_covariances(name):
    """With no coefficients, two probit readings agree with probability 1/2 + asin(r) / pi."""
    data, model, params, _ = case(name)
    params |= {"beta": np.zeros(len(params["beta"]))}
    checked, rng, tables = model.definition.space.checked(params), np.random.default_rng(1), 4000
    signs = 2.0 * np.array([model.definition.simulate(checked, rng) for _ in range(tables)]) - 1
    total = covariance_of(data, params) + np.eye(len(data))
    correlation = np.clip(total / np.sqrt(np.outer(np.diag(total), np.diag(total))), -1, 1)
    expected = 2 / np.pi * np.arcsin(correlation)
    np.testing.assert_allclose(signs.T @ signs / tables, expected, atol=4 / np.sqrt(tables))


def test_rates_average_over_every_effect():
    data, model, params, _ = case("algorithm")
    measures, variance = bd.measures(model, params), 1 + np.diag(covariance_of(data, params))
    diseased, its = data["truth"].to_numpy() == 1, (data["reader"] == "AI").to_numpy()
    theirs = special.ndtr(1.0 / np.sqrt(variance[diseased & ~its][0]))
    alone = special.ndtr(0.3 / np.sqrt(variance[diseased & its][0]))
    assert measures["sensitivity[modality=B]"] == pytest.approx(theirs, abs=1e-6)
    assert measures["sensitivity[standalone]"] == pytest.approx(alone, abs=1e-6)
    false_positive = special.ndtr(-0.6 / np.sqrt(variance[~diseased & ~its][0]))
    assert measures["specificity[modality=A]"] == pytest.approx(1 - false_positive, abs=1e-6)


def test_params_without_interactions_give_jamans_model():
    data, params = two_modalities(), {name: VALUES[name] for name in list(VALUES)[:3]}
    default, jaman = readers(data), readers(data, interactions=False)
    assert bd.log_likelihood(default, params) == bd.log_likelihood(jaman, params)
    assert bd.simulate(default, params, seed=1).equals(bd.simulate(jaman, params, seed=1))
    assert bd.measures(default, params) == pytest.approx(bd.measures(jaman, params))
