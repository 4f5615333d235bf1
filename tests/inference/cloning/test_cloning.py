import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesdiag as bd

from ...tables_for_tests import QUIET, design, jaman, microaneurysms, shared, simulated

Y = np.random.default_rng(1).normal(3.0, 1.0, 30)


def assert_within_monte_carlo_error(row, estimate, se, pull):
    """``pull`` bounds what the prior still moves either figure by, in standard errors."""
    assert abs(row["estimate"] - estimate) < 4 * row["mcse"] + pull * se
    assert abs(row["se"] - se) < 4 * row["mcse_se"] + pull * se
    assert row["verdict"] == "estimable"


@pytest.mark.parametrize("prior", [(1, 1), (40, 2)])
def test_seven_in_twenty_whatever_the_prior(prior):
    with pm.Model() as model:
        p = pm.Beta("p", *prior)
        pm.Deterministic("odds", p / (1 - p))
        pm.Binomial("y", 20, p, observed=7)
    fit = bd.clone(model, seed=1, **QUIET)
    summary, se = fit.summary(), np.sqrt(0.35 * 0.65 / 20)
    assert_within_monte_carlo_error(summary.loc["p"], 0.35, se, 0.04)
    assert_within_monte_carlo_error(summary.loc["odds"], 7 / 13, se / 0.65**2, 0.04)
    assert fit.loglik == pytest.approx(stats.binom.logpmf(7, 20, 0.35), abs=1e-3)
    assert fit.tables["covariance"].loc["p", "p"] == pytest.approx(summary.loc["p", "se"] ** 2)
    assert list(fit.params) == ["p"]
    assert fit.warnings == []
    last = fit.tables["cloning"].iloc[-1]
    assert last["largest_eigenvalue"] * last.name == pytest.approx(summary.loc["p", "se"] ** 2)
    assert last["r_squared"] < 0.02


def nested(y, centred):
    groups, units, _ = y.shape
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 10)
        between, within, noise = (pm.HalfNormal(name, 2) for name in ("between", "within", "noise"))
        if centred:
            g = pm.Normal("g", mu, between, shape=groups)
            u = pm.Normal("u", g[:, None], within, shape=(groups, units))
        else:
            g = mu + between * pm.Normal("g", shape=groups)
            u = g[:, None] + within * pm.Normal("u", shape=(groups, units))
        pm.Normal("y", u[:, :, None], noise, observed=y)
    return model


@pytest.fixture(scope="module")
def nested_data():
    rng = np.random.default_rng(3)
    shapes = [(8, 1, 1), (8, 3, 1), (8, 3, 2)]
    return 1 + sum(sd * rng.normal(size=s) for sd, s in zip((1.5, 1, 0.5), shapes, strict=True))


@pytest.mark.slow
def test_nested_effects_give_the_closed_form_of_a_balanced_design(nested_data):
    y = nested_data
    noise = y.var(axis=2, ddof=1).mean()
    units = y.mean(axis=2).var(axis=1, ddof=1).mean()
    groups = y.mean(axis=(1, 2)).var()
    expected = {
        "mu": y.mean(),
        "between": np.sqrt(groups - units / 3),
        "within": np.sqrt(units - noise / 2),
        "noise": np.sqrt(noise),
    }
    fit = bd.clone(nested(y, True), ["u", "g"], k=(1, 8, 64), seed=1, chains=2, **QUIET)
    summary = fit.summary()
    for name, value in expected.items():
        # The posterior's skew moves its mean by about 1 / K standard errors.
        row = summary.loc[name]
        assert abs(row["estimate"] - value) < 4 * row["mcse"] + 2 / 64 * row["se"]
    assert_within_monte_carlo_error(summary.loc["mu"], y.mean(), np.sqrt(groups / 8), 2 / 64)
    assert list(fit.params) == list(expected)
    assert fit.loglik is None


@pytest.mark.parametrize("centred", [True, False])
def test_forgotten_latent_variables_are_named(nested_data, centred):
    model = nested(nested_data, centred)
    with pytest.raises(bd.DataError, match=r"latent=\['g', 'u'\]"):
        bd.clone(model)
    with pytest.raises(bd.DataError, match=r"bd.clone\(model, latent=\['g', 'u'\]\)"):
        bd.mle(model)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"latent": ["g"]}, "'u' is drawn given the latent 'g'"),
        ({"latent": ["g", "uu"]}, "Did you mean 'u'"),
        ({"latent": ["g", "u"], "k": (4, 1)}, "k must rise"),
        ({"latent": ["g", "u"], "k": (0, 4)}, "at least 1"),
    ],
)
def test_bad_arguments(nested_data, arguments, message):
    with pytest.raises(bd.DataError, match=message):
        bd.clone(nested(nested_data, True), **arguments)


@pytest.mark.slow
def test_epilepsy_counts_match_25_node_quadrature():
    fits = json.loads(shared("reference.json").read_text())["results"]["epil_poisson"]["fits"]
    reference, data = fits["glmer_agq25"], pd.read_csv(shared("epil.csv"))
    treated = (data["trt"] == "progabide").astype(float)
    columns = [data["lbase"], treated, data["lage"], data["V4"], data["lbase"] * treated]
    x = np.column_stack([np.ones(len(data)), *columns])
    with pm.Model() as model:
        beta, sd = pm.Normal("beta", 0, 10, shape=6), pm.HalfNormal("sd", 1)
        u = pm.Normal("u", 0, sd, shape=59)
        rate = pm.math.exp(pm.math.dot(x, beta) + u[data["subject"].to_numpy() - 1])
        pm.Poisson("y", rate, observed=data["y"].to_numpy())
    summary = bd.clone(model, ["u"], k=(1, 4, 16), seed=1, **QUIET).summary()
    coef, se = (np.array(list(reference[name].values())) for name in ("coef", "se"))
    assert (np.abs(summary["estimate"].iloc[:6] - coef) < 0.1 * se).all()
    np.testing.assert_allclose(summary["se"].iloc[:6], se, rtol=0.1)
    row = summary.loc["sd"]
    assert (
        abs(row["estimate"] - reference["random"]["subject"]["sd"]["intercept"]) < 0.1 * row["se"]
    )


def test_only_a_sum_is_identified():
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 3), pm.Normal("b", 1, 2)
        pm.Deterministic("total", a + b)
        pm.Normal("y", a + b, pm.HalfNormal("sd", 2), observed=Y)
    fit = bd.clone(model, seed=1, draws=1000, **QUIET)
    summary = fit.summary()
    assert summary["verdict"].tolist() == ["not estimable"] * 2 + ["estimable"] * 2
    assert summary.loc[["a", "b"], ["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    assert_within_monte_carlo_error(summary.loc["total"], Y.mean(), Y.std() / np.sqrt(30), 0.04)
    assert fit.tables["combinations"]["verdict"].to_dict() == {
        "a - b": "not estimable",
        "a + b": "estimable",
    }
    assert "a + b is estimable" in fit.warnings[0]
    assert fit.tables["cloning"]["scaled"].iloc[-1] > 0.5
    assert bd.mle(model).summary()["verdict"].equals(summary["verdict"])


def test_no_sum_is_offered_on_a_curved_ridge():
    with pm.Model() as model:
        a, b = (pm.LogNormal(name, 0.5, 0.3) for name in "ab")
        pm.Deterministic("product", a * b)
        pm.Normal("y", a * b, 1, observed=Y)
    fit = bd.clone(model, seed=1, draws=1000, **QUIET)
    assert fit.summary()["verdict"].tolist() == ["not estimable"] * 2 + ["estimable"]
    assert set(fit.tables["combinations"]["verdict"]) == {"not estimable"}


@pytest.mark.slow
def test_one_site_confounds_the_copula_with_the_subject():
    params = {"beta": [-1.0, 2.2], "sd_subject": 0.8, "sd_reader": 0.6, "rho": 0.3}
    model = simulated(jaman, design(150, 1, 2), params, 4, copula="exchangeable")
    cloned = bd.clone(model, k=(1, 4), seed=1, draws=400, tune=200, chains=2, **QUIET)
    for fit in (cloned, bd.mle(model, ci_kind="wald")):
        verdicts = fit.summary()["verdict"]
        assert set(verdicts[["beta[truth]", "sd_subject", "rho"]]) == {"not estimable"}
        assert set(verdicts[["sensitivity", "specificity"]]) == {"estimable"}
    (blamed,) = cloned.tables["combinations"].index
    assert "sd_subject" in blamed


def test_a_maximum_on_a_bound():
    fit = bd.clone(bd.models.paired(microaneurysms()), seed=1, draws=1000, **QUIET)
    summary = fit.summary()
    np.testing.assert_allclose(summary["estimate"].iloc[:3], [-2.7203, 4.3139, 0.1157], atol=2e-3)
    assert summary.index[summary["verdict"] != "estimable"].tolist() == ["rho"]
    assert summary.loc["rho", "verdict"] == "on a boundary"
    assert set(summary["interval"]) == {"profile"}


def test_too_few_clones_are_told():
    fit = bd.clone(bd.models.paired(microaneurysms()), k=[1], seed=1, draws=200, **QUIET)
    assert set(fit.summary()["verdict"]) == {"undecided"}
    assert any("may be too few" in warning for warning in fit.warnings)


def test_the_normality_statistics_tell_skewed_draws():
    from bayesdiag.inference.cloning.estimability import normality

    draws = np.random.default_rng(1).standard_normal((4000, 3))
    assert np.less(normality(draws @ [[1, 2, 0], [0, 1, 0], [0, 5, 9]]), [0.05, 0.005]).all()
    assert np.greater(normality(np.exp(draws)), [5, 0.2]).all()
