"""Predictive checks, draws from the prior, cross-validation and the comparison of fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.inference.prior_draws import prior_thetas

from ..models.meta_analysis.tables import BASE, table, thrombosis
from ..tables_for_tests import QUIET, design, jaman, microaneurysms, simulated

SHORT = {"seed": 1, "draws": 500, **QUIET}


def visits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(12), 3), "t": np.tile([0.0, 1, 2], 12)})
    data = data.assign(a=rng.poisson(3, 36).astype(float), b=rng.gamma(4, size=36))
    data.loc[data["id"] == 4, "b"] = np.nan
    return data


def uneven():
    return design(14, 2, 2).assign(age=lambda d: np.sin(d["subject"])).drop(index=[3, 9, 10, 11])


OUTCOMES = {"a": "a ~ t + (1 | id)", "b": "b ~ 1 + (1 | id)"}


@pytest.mark.parametrize(
    "model",
    [
        lambda: bd.models.paired(
            uneven().query("reader == 0"), "result ~ truth + age", rho_by="truth"
        ),
        lambda: bd.models.paired(uneven(), "result ~ truth + age", reader="reader", link="probit"),
        lambda: jaman(uneven(), site="site", variance_by="truth"),
        lambda: bd.models.readers(uneven(), site="site"),
        lambda: bd.models.mglmm(visits(), OUTCOMES, {"a": "negative_binomial", "b": "gamma"}),
        lambda: bd.models.mglmm(visits(), OUTCOMES),
        lambda: bd.models.meta(table(*BASE)),
    ],
)
def test_the_units_likelihoods_sum_to_the_whole(model):
    spec = model().definition
    theta, units = spec.space.start, spec.likelihood.loo_units()
    # With interactions of subjects, only level 0 is free of sampling error.
    level = 0 if spec.options.get("interactions") else min(2, spec.likelihood.n_levels - 1)
    x = np.append(theta, np.linspace(-1, 1, spec.space.n_effects) if spec.space.effects else [])
    whole = (
        spec.likelihood.conditional_loglik(1.3)(x)[0]
        if spec.space.effects
        else spec.likelihood.marginal_loglik(level)(theta).value
    )
    assert units.log_likelihood(x[None], level)[0, units.column].sum() == pytest.approx(
        whole, abs=1e-6
    )


def test_each_subject_gets_its_own_likelihood():
    data = visits().sample(frac=1, random_state=0)
    spec = bd.models.mglmm(data, "a ~ t + (1 | id)").definition
    theta = spec.space.theta(
        spec.space.checked({"beta": [3, 0.2], "D": [[0.5]], "dispersion": [1.5]})
    )
    units = spec.likelihood.loo_units()
    values = units.log_likelihood(theta[None], 0)[0, units.column]
    for label, value in zip(units.labels, values, strict=True):
        own = data[data["id"] == int(label)]
        law = stats.multivariate_normal(3 + 0.2 * own["t"], 0.5 + 2.25 * np.eye(3))
        assert value == pytest.approx(law.logpdf(own["a"]))


@pytest.fixture(scope="module")
def eyes():
    data = microaneurysms(2)
    return {
        "one": bd.sample(bd.models.paired(data), **SHORT),
        "three": bd.sample(bd.models.paired(data.iloc[::-1], rho_by="truth"), **SHORT),
    }


def test_loo_is_the_density_of_a_subject_left_out(eyes):
    data, found = microaneurysms(2), eyes["one"].table("loo")
    label = found["elpd"].idxmin()
    own = data["subject"].astype(str) == label
    draws = bd.sample(bd.models.paired(data[~own]), seed=2, **QUIET).idata["posterior"]
    beta, rho = draws["beta"].to_numpy().reshape(-1, 2), draws["rho"].to_numpy().ravel()
    signs = 2 * data.loc[own, "result"].to_numpy() - 1
    p = special.expit(signs * (beta[:, :1] + beta[:, 1:] * data.loc[own, "truth"].to_numpy()))
    density = p.prod(axis=1) + signs.prod() * rho * np.sqrt((p * (1 - p)).prod(axis=1))
    # Both sides have Monte Carlo error; the fewer draws are worth at least 500.
    error = density.std() / density.mean() * np.sqrt(2 / 500)
    assert found.loc[label, "elpd"] == pytest.approx(np.log(density.mean()), abs=3 * error)
    assert found.loc[label, "p_loo"] > 0


def test_loo_by_study_is_arvizs():
    import arviz_stats

    fit = bd.sample(bd.models.meta(thrombosis()), **SHORT)
    theirs, ours = arviz_stats.loo(fit.idata, pointwise=True, reff=1.0), fit.table("loo")
    # Only the number of draws that are smoothed differs.
    np.testing.assert_allclose(ours["elpd"], theirs.elpd_i, atol=0.03)
    assert ours.index.tolist() == theirs.elpd_i["study"].to_numpy().tolist()


def test_posteriors_are_ranked_subject_by_subject(eyes):
    found = bd.compare(eyes, **QUIET)
    difference = eyes["one"].table("loo")["elpd"] - eyes["three"].table("loo")["elpd"]
    assert found.index.tolist() == ["three", "one"]
    assert found.loc["one", "elpd_diff"] == pytest.approx(difference.sum())
    assert found.loc["one", "se_diff"] == pytest.approx(np.sqrt(92) * difference.std())


def test_a_high_pareto_k_is_named():
    data = table(*BASE[:3], (1, 90, 99, 3))
    fits = [bd.sample(bd.models.meta(data, copula=name), **SHORT) for name in ("normal", "frank")]
    with pytest.warns(UserWarning, match="Pareto k is too high for study .*'D'"):
        assert (bd.compare(fits, **QUIET)["unreliable"] > 0).all()


def test_only_nested_fits_are_tested():
    data = microaneurysms(2).assign(u=lambda d: d["subject"] % 2, v=lambda d: d["subject"] % 3)
    formulas = {"none": "", "u": " + u", "v": " + v + site"}
    fits = {
        n: bd.mle(bd.models.paired(data, f"result ~ truth{more}"), ci_kind="wald")
        for n, more in formulas.items()
    }
    fits["probit"] = bd.mle(
        bd.models.paired(data, "result ~ truth + u + v", link="probit"), ci_kind="wald"
    )
    found = bd.compare(fits)
    assert found["against"].to_dict() == {"none": "", "u": "none", "v": "none", "probit": ""}
    statistic = 2 * (fits["v"].loglik - fits["none"].loglik)
    assert found.loc["v", "p_value"] == pytest.approx(stats.chi2.sf(statistic, 2))
    assert found["aic"].tolist() == sorted(fit.aic for fit in fits.values())


def test_fits_of_different_data_are_refused(eyes):
    def ml(factory, data, *options):
        return bd.mle(factory(data, *options), ci_kind="wald", **QUIET)

    data, paired = microaneurysms(2), bd.models.paired
    swapped = data.assign(
        result=data.groupby("subject")["result"].transform(lambda y: y.to_numpy()[::-1])
    )
    base = ml(paired, data)
    for fits, words in [
        ([base, ml(paired, data.iloc[2:])], "184 observed values and the other 182"),
        ([base, ml(paired, microaneurysms(1))], "observed values differ"),
        ([base, ml(paired, data.assign(subject=93 - data["subject"]))], "different subjects"),
        ([base, ml(paired, swapped)], "rows differ"),
        (
            [ml(bd.models.mglmm, visits(), OUTCOMES["a"], f) for f in ("normal", "poisson")],
            "as a count",
        ),
        ([base, eyes["one"]], "one engine"),
        ([base], "two or more"),
    ]:
        with pytest.raises(bd.DataError, match=words):
            bd.compare(fits)


def test_a_check_at_the_estimates_has_the_binomials_quantiles():
    data = design(200, 2, 1)
    fit = bd.mle(
        simulated(bd.models.paired, data, {"beta": [-1, 2], "rho": 0.0}, 1), ci_kind="wald"
    )
    found, pairs = bd.predictive_check(fit), fit.data.groupby("subject")
    row = found.loc["Share of subjects whose sites are read differently by one reader"]
    assert row["observed"] == (pairs["result"].nunique() == 2).mean()
    p = special.expit(
        fit.params["beta"][0] + fit.params["beta"][1] * fit.data["truth"].to_numpy()
    ).reshape(-1, 2)
    discordant = p.sum(axis=1) - 2 * (
        p.prod(axis=1) + fit.params["rho"] * np.sqrt((p * (1 - p)).prod(axis=1))
    )
    sd = np.sqrt(discordant @ (1 - discordant)) / 200
    # A 2.5% quantile of 500 draws has an error of 0.12 sd, and the statistic moves in steps.
    expected = discordant.mean() + sd * np.array([0, -1.96, 1.96])
    np.testing.assert_allclose(
        row[["expected", "lower", "upper"]], expected, atol=0.4 * sd + 1 / 400
    )
    pd.testing.assert_frame_equal(found, bd.predictive_check(fit))


def test_a_check_finds_zeros_that_the_family_lacks():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(60), 4), "y": rng.poisson(6, 240)})
    for inflated in (False, True):
        data["y"] *= rng.random(240) > 0.2 * inflated
        fit = bd.mle(bd.models.mglmm(data, "y ~ 1 + (1 | id)", "poisson"), ci_kind="wald")
        assert (bd.predictive_check(fit).loc["y: share of zeros", "percentile"] > 99.5) == inflated


def test_the_prior_check_follows_the_prior(eyes):
    tight = {"beta": pm.Normal.dist([-2.0, 2.0], 0.01)}
    model = bd.models.paired(microaneurysms(), priors=tight)
    for source in (model, bd.sample(model, **SHORT)):
        row = bd.predictive_check(source, prior=True).loc["Crude sensitivity"]
        assert row["expected"] == pytest.approx(0.5, abs=0.02)
        assert row["percentile"] == 100
    assert bd.predictive_check(eyes["one"], prior=True).loc["Crude sensitivity", "upper"] > 0.95


@pytest.mark.parametrize(
    "model",
    [
        lambda: bd.models.mglmm(visits(), OUTCOMES),
        lambda: bd.models.meta(table(*BASE), margins="beta"),
    ],
)
def test_quick_prior_draws_are_the_models(model):
    model = model()
    ours, theirs = (
        prior_thetas(model, 400, 1),
        pm.draw(model.theta, 400, random_seed=2, mode="FAST_COMPILE"),
    )
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001
