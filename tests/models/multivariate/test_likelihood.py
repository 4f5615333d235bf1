import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.inference.mcmc.log_density import LogDensity

from ...tables_for_tests import differenced, shared
from .tables import KINDS, LAWS, MEANS, built, dispersions, drawn, visits

D = np.array([[0.6, -0.3], [-0.3, 0.5]])
POISSON, NORMAL = ("poisson", "log"), ("normal", "identity")


def case(kind):
    kinds = [kind, POISSON]
    params = {"beta": [0.3, 0.4, 0.5, -0.2], "D": D, "dispersion": dispersions(kinds)}
    data = visits(5, 3).drop(index=[4, 5])
    data["y1"] = np.where(data["id"] + data["t"] < 0.7, np.nan, 1.0)
    return drawn(data, kinds, "x + offset(t / 4) + (1 | id)", params), params


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_the_likelihood_matches_a_fine_grid_and_its_gradient_differences(kind):
    model, params = case(kind)
    grid = np.stack(np.meshgrid(*[np.linspace(-5.5, 5.5, 221)] * 2), axis=-1).reshape(-1, 2)
    prior, expected = stats.multivariate_normal(cov=D).logpdf(grid) + 2 * np.log(0.05), 0.0
    for _, own in model.definition.data.groupby("id"):
        total = prior.copy()
        for o, (family, link) in enumerate([kind, POISSON]):
            seen = own.dropna(subset=f"y{o}")
            eta = params["beta"][2 * o] + params["beta"][2 * o + 1] * seen["x"] + seen["t"] / 4
            values, places = np.unique(grid[:, o], return_inverse=True)
            law = LAWS[family][1](MEANS[link](eta.to_numpy() + values[:, None]))
            density = law.logpmf if hasattr(law.dist, "pmf") else law.logpdf
            total += density(seen[f"y{o}"].to_numpy(float)).sum(axis=1)[places]
        expected += special.logsumexp(total)
    assert bd.log_likelihood(model, params) == pytest.approx(expected, abs=1e-4)

    definition = model.definition
    theta, likelihood = (
        definition.space.theta(definition.space.checked(params)),
        definition.likelihood.marginal_loglik(4),
    )
    slopes = differenced(lambda x: likelihood(x).value, theta, 1e-4)
    np.testing.assert_allclose(likelihood(theta).gradient, slopes, rtol=1e-4, atol=1e-3)
    kernel = model.density.kernel
    x = np.append(theta, np.random.default_rng(1).normal(size=kernel.size - len(theta)))
    np.testing.assert_allclose(
        kernel(x)[1], differenced(lambda x: kernel(x)[0], x), rtol=1e-5, atol=1e-5
    )


def test_the_sampled_form_averages_to_the_integrated_form():
    params = {"beta": [0.5, 0.2], "D": 0.2 * (np.eye(4) + 0.5), "dispersion": [0.7]}
    model = drawn(visits(3, 4), [NORMAL, POISSON], "1 + (1 + t | id)", params)
    theta, latent = (
        model.definition.space.theta(model.definition.space.checked(params)),
        np.random.default_rng(1).normal(size=(50_000, 12)),
    )
    values = model.definition.likelihood.sampled(theta).rows(
        np.hstack([np.tile(theta, (len(latent), 1)), latent])
    )[0]
    ratio = np.exp(values - bd.log_likelihood(model, params))
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(len(ratio)) < 0.03


@pytest.fixture(scope="module")
def two_normals():
    return built(visits(4, 3), [NORMAL] * 2, "1 + (1 + t | id)")


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_normal_outcomes_match_the_closed_form_at_any_rank(two_normals, seed, rank):
    root = np.random.default_rng(seed).normal(size=(4, rank))
    params = {"beta": [0.3, -0.2], "D": root @ root.T, "dispersion": {"y1": 0.5, "y0": 1.2}}
    z = np.kron(np.eye(2), [[1, 0], [1, 0.5], [1, 1]])
    law = stats.multivariate_normal(
        np.repeat([0.3, -0.2], 3), z @ params["D"] @ z.T + np.diag(np.repeat([1.44, 0.25], 3))
    )
    y = (
        two_normals.definition.data[["y0", "y1"]]
        .to_numpy()
        .reshape(4, 3, 2)
        .transpose(0, 2, 1)
        .reshape(4, 6)
    )
    assert bd.log_likelihood(two_normals, params) == pytest.approx(law.logpdf(y).sum(), abs=1e-6)


def test_importance_sampling_over_six_effects_is_within_its_stated_error():
    # With a block-diagonal D, each outcome's two effects can be integrated by quadrature.
    kinds, terms = [POISSON, ("bernoulli", "logit"), ("exponential", "log")], "1 + (1 + t | id)"
    params = {"beta": [0.3] * 3, "D": np.kron(np.eye(3), D)}
    definition = drawn(visits(40, 4), kinds, terms, params).definition
    alone = [
        built(definition.data.assign(y0=definition.data[f"y{o}"]), [kind], terms)
        for o, kind in enumerate(kinds)
    ]
    expected = sum(bd.log_likelihood(model, {"beta": [0.3], "D": D}) for model in alone)
    found = definition.likelihood.marginal_loglik(3)(
        definition.space.theta(definition.space.checked(params))
    )
    assert abs(found.value - expected) < 4 * np.sqrt(found.variance) < 0.2


@pytest.mark.parametrize("prior", ["UniformShrinkage", "LKJ"])
def test_the_compiled_density_is_that_of_the_pymc_model(prior):
    model = built(
        visits(3, 3), [NORMAL, POISSON], "1 + (1 + t | id)", priors={"D": {"distribution": prior}}
    )
    target, logp = LogDensity(model), model.compile_logp(mode="FAST_COMPILE")
    names, gaps = [value.name for value in model.value_vars], []
    for x in np.random.default_rng(1).normal(0, 0.5, (3, 25)):
        theirs = logp(dict(zip(names, np.split(x, [2, 12, 13]), strict=True)))
        gaps.append(theirs - target.kernel(np.append(x, [1, 1]))[0])
    assert np.ptp(gaps) < 1e-5


def reference(name, fit):
    return json.loads(shared("reference.json").read_text())["results"][name]["fits"][fit]


def assert_matches(fit, expected, se, warnings=()):
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    np.testing.assert_allclose(fit.params["beta"], list(expected["coef"].values()), rtol=1e-3)
    errors = fit.summary()["se"].iloc[: len(expected["se"])]
    np.testing.assert_allclose(errors, list(expected["se"].values()), rtol=se)
    assert len(fit.warnings) == len(warnings)
    assert all(words in text for words, text in zip(warnings, fit.warnings, strict=True))


def test_epilepsy_counts():
    data, formula = bd.read_table(shared("epil.csv")), "y ~ lbase * trt + lage + V4 + (1 | subject)"
    assert_matches(
        bd.mle(bd.models.mglmm(data, formula, "poisson")),
        reference("epil_poisson", "glmer_agq25"),
        1e-3,
        ["The counts of 'y' are overdispersed"],
    )
    fit = bd.mle(bd.models.mglmm(data, formula, "negative_binomial"))
    found = [fit.loglik, fit.params["D"][0, 0] ** 0.5, fit.params["dispersion"][0]]
    assert found == pytest.approx([-624.8248, 0.4655, 7.404], abs=1e-3)


def test_bilirubin_and_albumin():
    outcomes = {
        y: f"{y} ~ I(day / 365.25) + (I(day / 365.25) | id)" for y in ("log(bili)", "albumin")
    }
    fit = bd.mle(bd.models.mglmm(bd.read_table(shared("pbcseq.csv")), outcomes))
    expected = reference("pbcseq_bivariate", "glmmTMB")
    # The model has no dropout, which these patients' deaths and transplants cause.
    assert_matches(fit, expected, 1e-3, ["The model fits badly: intra_cc[albumin]"])
    np.testing.assert_allclose(fit.params["D"], expected["random"]["id"]["cov"], atol=1e-4)


def test_retinopathy_gets_the_exact_sd_and_not_laplaces():
    data = bd.read_table(shared("wesdr_eyes.csv"))
    fit = bd.mle(bd.models.mglmm(data, "retinopathy ~ duration + glyc_hb + (1 | id)", "bernoulli"))
    assert_matches(fit, reference("wesdr_eyes_logit", "glmer_agq100"), 0.02)
    assert fit.params["D"][0, 0] ** 0.5 == pytest.approx(5.19, abs=0.005)


def test_subjects_with_equal_data_share_a_column_of_the_pointwise_likelihood():
    # The second subject is the first in another order, and the third has the outcomes swapped.
    y0, y1 = [1, 4, 4, 1, 0, 2, 1, 4, 1, 4], [0, 2, 2, 0, 1, 4, 0, 2, 0, 2]
    data = visits(5, 2).assign(y0=y0, y1=y1, x=[0, 1, 1, 0, 0, 1, 0, 1, 0, 2])
    model = built(data, [POISSON, POISSON], "x + (1 | id)").definition
    units = model.likelihood.loo_units()
    assert (units.column == units.column[0]).tolist() == [True, True, False, True, False]
    theta = model.space.theta({"beta": np.array([0.3, 0.4, 0.5, -0.2]), "D": D})
    columns = units.log_likelihood(theta[None], 2)
    assert columns.shape == (1, 3)
    total = model.likelihood.marginal_loglik(2)(theta).value
    assert columns[0, units.column].sum() == pytest.approx(total, abs=1e-8)
