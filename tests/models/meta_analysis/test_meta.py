"""One test: estimates, measures and engines."""

import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayesdiag as bd
from bayesdiag.fit import result_of

from ...tables_for_tests import QUIET, shared
from . import oracles as oracle
from .tables import (
    BASE,
    one_test_params,
    recovered,
    reference_fits,
    reference_key,
    table,
    thrombosis,
)

meta = bd.models.meta
ONE_CORE = {"seed": 1, "cores": 1, **QUIET}


@pytest.mark.parametrize("form", [None, pytest.param("graph", marks=pytest.mark.slow)])
def test_every_fit_that_r_made_by_quadrature(form):
    fits = list(reference_fits())
    assert len(fits) == 12
    for name, data, formula, expected in fits:
        fit, random = (
            bd.mle(meta(data, formula, form=form), ci_kind="wald"),
            expected["random"]["study"],
        )
        summary = fit.summary()
        assert fit.loglik == pytest.approx(expected["loglik"], abs=0.002), name
        assert summary.loc["correlation", "estimate"] == pytest.approx(random["corr"], abs=0.005)
        assert fit.params["sigma"] == pytest.approx(list(random["sd"].values()), abs=0.005)
        for key, value in expected["coef"].items():
            row = summary.loc[reference_key(key)]
            assert row["estimate"] == pytest.approx(value, abs=0.002), name
            assert row["se"] == pytest.approx(expected["se"][key], rel=0.02), name
        assert any("boundary" in w for w in fit.warnings) == (random["corr"] == -1), name


@pytest.mark.parametrize("form", [None, pytest.param("graph", marks=pytest.mark.slow)])
def test_telomerase_has_its_correlation_on_the_boundary(form):
    fit = bd.mle(meta(bd.read_table(shared("telomerase.csv")), form=form))
    row = fit.summary().loc["correlation"]
    assert (row["estimate"], row["verdict"], row["interval"]) == (-1, "on a boundary", "profile")
    assert row["lower"] == -1 < row["upper"] < 0
    assert "correlation between the two logits is -1" in fit.warnings[0]


@pytest.mark.parametrize(
    ("margins", "copula", "tau"),
    [("normal", "clayton270", -0.5), ("beta", "frank", -0.4), ("beta", "clayton180/90", 0.4)],
)
def test_known_parameters_are_recovered(margins, copula, tau):
    params = one_test_params(margins, tau) | {"mu": [[1.2, 0.5], [2.0, -0.4]]}
    design = pd.DataFrame({"TP": 60, "FN": 0, "FP": 0, "TN": 150, "x": np.linspace(-1, 1, 150)})
    data = bd.simulate(meta(design, "~ x", margins, copula), params, seed=1)
    assert (data.TP + data.FN == 60).all()
    assert recovered(meta(data, "~ x", margins, copula), params).params["mu"].shape == (2, 2)


def test_a_maximum_at_the_corner_between_two_rotations_is_reported():
    # Low specificity goes with middling sensitivity, which neither rotation's tail can explain.
    pairs = [(50, 5), (50, 12), (94, 5), (94, 12), (80, 25), (80, 40), (80, 45)]
    data = table(*[(tp, fp, 100 - tp, 100 - fp) for tp, fp in pairs])
    sides = [bd.mle(meta(data, copula=c), ci_kind="wald") for c in ("clayton", "clayton90")]
    assert [side.params["tau"] for side in sides] == [0, 0]
    fit = bd.mle(meta(data, copula="clayton0/90"))
    row = fit.summary().loc["tau"]
    assert (row["estimate"], row["verdict"]) == (0, "on a boundary")
    assert fit.loglik == pytest.approx(sides[0].loglik, abs=1e-4)
    assert "corner" in fit.warnings[0]
    limits = [side.summary(ci_kind="profile").loc["tau"] for side in sides]
    assert [row["lower"], row["upper"]] == pytest.approx(
        [limits[1].lower, limits[0].upper], abs=3e-3
    )


def test_measures_follow_their_definitions():
    params = {"mu": [1.2, 2.0], "sigma": [0.9, 1.4], "tau": -1 / 3}
    found = bd.measures(meta(table(*BASE), prevalence=0.2), params)
    se, sp = special.expit(params["mu"])
    expected = {
        "sensitivity": se,
        "lr_positive": se / (1 - sp),
        "lr_negative": (1 - se) / sp,
        "dor": np.exp(3.2),
        "ppv": 0.2 * se / (0.2 * se + 0.8 * (1 - sp)),
        "npv": 0.8 * sp / (0.8 * sp + 0.2 * (1 - se)),
        "fn_per_1000": 200 * (1 - se),
        "fp_per_1000": 800 * (1 - sp),
        "correlation": -0.5,
        "mean_specificity": stats.norm(2.0, 1.4).expect(special.expit),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)

    # In the HSROC model, logit TPR is (theta + alpha / 2) exp(-beta / 2) and logit FPR is
    # (theta - alpha / 2) exp(beta / 2), with theta and alpha independent.
    scale = np.exp(found["hsroc_beta"] / 2)
    turn = np.array([[1, 0.5], [-1, 0.5]]) * [[1 / scale], [scale]]
    variances = np.diag([found["hsroc_var_threshold"], found["hsroc_var_accuracy"]])
    assert turn @ [found["hsroc_theta"], found["hsroc_lambda"]] == pytest.approx(params["mu"])
    np.testing.assert_allclose(turn @ variances @ turn.T, [[0.81, -0.63], [-0.63, 1.96]])
    area = integrate.quad(
        lambda f: special.expit(found["hsroc_lambda"] / scale + special.logit(f) / scale**2), 0, 1
    )
    assert found["auc"] == pytest.approx(area[0], abs=1e-5)


def test_the_area_with_beta_margins():
    found = bd.measures(meta(table(*BASE), margins="beta"), one_test_params("beta", 0.2))
    se, sp = (stats.beta(*special.expit([m, -m]) * (1 / g - 1)) for m, g in [(1.2, 0.1), (2, 0.06)])
    area = integrate.quad(lambda f: se.isf(sp.cdf(1 - f)), 0, 1)[0]
    assert found["auc"] == pytest.approx(area, abs=2e-5)
    assert found["sensitivity"] == pytest.approx(se.mean())
    assert "mean_sensitivity" not in found


def test_subgroups_are_adjusted_contrasted_and_tested():
    data = thrombosis()
    full = bd.mle(meta(data, "~ patients + year"), ci_kind="wald")
    summary, mu = full.summary()["estimate"], full.params["mu"]
    without, with_symptoms = (special.expit(mu[0] @ [1, s, data.year.mean()]) for s in (0, 1))
    assert summary["sensitivity[patients=asymptomatic]"] == pytest.approx(without)
    contrast = summary["sensitivity_difference[patients=symptomatic - asymptomatic]"]
    assert contrast == pytest.approx(with_symptoms - without)
    ratio = summary["dor_ratio[patients=symptomatic / asymptomatic]"]
    assert ratio == pytest.approx(np.exp(mu[:, 1].sum()))

    rescaled = bd.mle(meta(data.assign(year=25 * data.year), "~ patients + year"), ci_kind="wald")
    pd.testing.assert_frame_equal(
        rescaled.summary().iloc[6:], full.summary().iloc[6:], atol=1e-3, rtol=1e-3
    )
    test = bd.lr_test(bd.mle(meta(data, "~ year"), ci_kind="wald"), full)
    assert (test["df"], test["method"]) == (2, "chi-squared")
    assert test["p_value"] < 1e-4


def test_revman_gets_the_bivariate_parameters():
    fit = bd.mle(meta(thrombosis()), ci_kind="wald")
    sheet, covariance = fit.tables["revman"]["overall"], fit.tables["covariance"].to_numpy()
    rho = np.sin(np.pi / 2 * fit.params["tau"])
    expected = [*fit.params["mu"].ravel(), *fit.params["sigma"] ** 2, rho]
    expected += [*np.sqrt(np.diag(covariance)[:2]), covariance[0, 1], 32]
    assert sheet.tolist() == pytest.approx(expected, rel=1e-6)
    assert "SE(E(logitSe))" in repr(fit)


def test_cloning_and_the_bootstrap_agree_with_direct_maximisation():
    model = meta(thrombosis().iloc[2:16])
    direct = bd.mle(model, ci_kind="wald").summary().iloc[:2]
    cloned = bd.clone(model, k=(1, 16), draws=200, tune=150, chains=2, **ONE_CORE)
    rows = cloned.summary().iloc[:2]
    # At K clones the mean is off by about the posterior's skew over K: under 0.1 se here.
    assert (
        abs(rows["estimate"] - direct["estimate"]) < 4 * rows["mcse"] + 0.1 * direct["se"]
    ).all()
    assert cloned.table("prediction").shape == (2, 3)
    booted = result_of(bd.mle(model, bootstrap=60, seed=1, **QUIET)).inference.replicates.iloc[
        :, :2
    ]
    assert (abs(booted.std() / direct["se"] - 1) < 4 / np.sqrt(2 * 60)).all()


@pytest.fixture(scope="module")
def posterior():
    priors = {"mu": pm.Normal.dist(1, 1), "sigma": pm.HalfNormal.dist(0.7)}
    model = meta(table(*BASE, (30, 30, 20, 40)), copula="frank", priors=priors)
    return model, bd.sample(model, draws=1000, **ONE_CORE)


def test_the_posterior_is_the_prior_times_the_marginal_likelihood(posterior):
    model, fit = posterior
    summary, size = fit.summary().iloc[:5], 8000
    proposal = stats.t(4, summary["estimate"], 1.1 * summary["se"])
    theta = proposal.rvs((size, 5), random_state=1)
    theta = theta[(theta[:, 2:4] > 0).all(axis=1) & (abs(theta[:, 4]) < 0.95)]
    log_weights = stats.norm.logpdf(theta, [1, 1, 0, 0, 0], [1, 1, 0.7, 0.7, 0.5]).sum(axis=1)
    log_weights += [model.definition.likelihood.marginal_loglik(0)(row).value for row in theta]
    weights = special.softmax(log_weights - proposal.logpdf(theta).sum(axis=1))
    draws = fit.idata["posterior"]
    draws = np.hstack([draws[name].to_numpy().reshape(4000, -1) for name in ("mu", "sigma", "tau")])
    error = summary["se"] * np.sqrt(1 / summary["ess_bulk"] + weights @ weights)
    assert (abs(draws.mean(axis=0) - weights @ theta) < 4 * error).all()
    assert (error < 0.05 * summary["se"]).all()


def test_loo_is_by_study_with_the_effects_integrated_out(posterior):
    _, fit = posterior
    group, draw = (
        fit.idata["log_likelihood"]["result"],
        fit.idata["posterior"].isel(chain=2, draw=7),
    )
    params = {name: draw[name].to_numpy() for name in ("mu", "sigma", "tau")}
    params["tau"] = float(params["tau"])
    expected = oracle.one_test(
        {"TP": 12, "FP": 2, "FN": 6, "TN": 40}, "normal", "frank", params, 200
    )
    assert group.sel(chain=2, draw=7, study="C") == pytest.approx(expected, abs=1e-3)
    with pytest.warns(UserWarning, match="Pareto"):
        assert arviz_stats.loo(fit.idata, pointwise=True).elpd_i.shape == (6,)


def test_posterior_influence_matches_fitting_without_the_study(posterior):
    model, fit = posterior
    found = fit.table("influence")
    assert found.loc["F", "method"].tolist() == ["refit"] * 2
    assert found.loc["B", "method"].tolist() == ["importance sampling"] * 2
    assert found["change"].abs().idxmax()[0] == "F"
    for study in "BF":
        rest = meta(
            fit.data[fit.data.study != study],
            copula="frank",
            priors={name: prior.record() for name, prior in model.given_priors.items()},
        )
        rows = (
            bd.sample(rest, draws=1000, **ONE_CORE | {"seed": 2})
            .summary()
            .loc[["sensitivity", "specificity"]]
        )
        # Two medians, each with an error of 1.25 sd over the root of its effective size.
        error = 1.25 * rows["se"] * np.sqrt(2 / rows["ess_bulk"])
        assert (abs(found.loc[study, "estimate"] - rows["estimate"]) < 4 * error).all()


@pytest.mark.parametrize("margins", ["normal", "beta"])
@pytest.mark.parametrize(
    "rows", [1000 * np.array(BASE), [*BASE, (160_000, 80_000, 40_000, 720_000)]], ids=["all", "one"]
)
def test_huge_studies_cause_no_divergences(rows, margins):
    fit = bd.sample(meta(table(*rows), margins=margins), draws=500, **ONE_CORE)
    assert fit.diagnostics["divergences"] == 0
    assert fit.summary()["r_hat"].max() <= 1.01


def test_pairwise_likelihood_points_to_the_full_one():
    with pytest.raises(bd.DataError, match=r"Use bd\.mle"):
        bd.pairwise(meta(table(*BASE)))


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "counts",
    [
        [[18, 25, 12, 40, 9, 30], [2, 5, 6, 4, 3, 8]],
        [[36, 61, 40, 85, 25, 70], [4, 9, 2, 15, 3, 7]],
    ],
    ids=["some spread", "none"],
)
def test_a_rate_that_is_always_perfect_leaves_the_others_profile_alone(counts, swapped):
    right, wrong = np.array(counts)
    names = ["TP", "FN", "TN", "FP"] if swapped else ["TN", "FP", "TP", "FN"]
    data = pd.DataFrame(dict(zip(names, [right, wrong, [36, 61, 40, 85, 25, 70], 0], strict=True)))
    row = bd.mle(meta(data), **QUIET).summary().loc["sensitivity" if swapped else "specificity"]
    z, w = np.polynomial.hermite_e.hermegauss(80)

    def profile(rate):
        # The perfect rate's factor rises to 1, which leaves a binomial mixed model.
        p = special.expit(special.logit(rate) + np.linspace(0, 2, 201)[:, None, None] * z)
        terms = p ** right[:, None] * (1 - p) ** wrong[:, None]
        return np.log(terms @ w).sum(axis=1).max()

    for end in ("lower", "upper"):
        # A search ends within 0.002 of its goal, on integrals that are good to 0.02.
        assert profile(row["estimate"]) - profile(row[end]) == pytest.approx(3.8415 / 2, abs=0.022)


@pytest.mark.parametrize(
    ("studies", "structure", "warns"),
    [(14, "full", True), (15, "full", False), (6, "fixed", False)],
)
def test_a_maximum_of_few_studies_warns_of_its_coverage(studies, structure, warns):
    fit = bd.mle(meta(thrombosis().iloc[:studies], structure=structure), ci_kind="wald", **QUIET)
    assert any(warning.kind == "coverage" for warning in fit.warnings) == warns
