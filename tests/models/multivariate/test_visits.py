"""An effect that a subject's outcomes share at one visit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

from .tables import KINDS, LAWS, MEANS, built, dispersions, drawn, visits

NORMAL, POISSON, BINARY = ("normal", "identity"), ("poisson", "log"), ("bernoulli", "logit")
TERMS, D = "x + (1 | id)", np.array([[0.5, 0.3], [0.3, 0.8]])


@pytest.fixture(autouse=True)
def _quick():
    with without_pymc():
        yield


def params_of(kinds, sd_visit=0.6):
    beta = [0.4, 0.3, -0.2, 0.5]
    return {"beta": beta, "D": D, "dispersion": dispersions(kinds), "sd_visit": sd_visit}


def linked(kinds, subjects, each, seed=1, sd_visit=0.6):
    blank = built(visits(subjects, each), kinds, TERMS, visit="t")
    return bd.simulate(blank, params_of(kinds, sd_visit), seed=seed).assign(n=5)


def brute_force(data, kinds, params):
    """Trapezoids on fixed grids, with SciPy's densities."""
    u, v = np.linspace(-5.4, 5.4, 37), np.linspace(-6, 6, 49)
    grid = np.stack(np.meshgrid(u, u), axis=-1).reshape(-1, 2)
    b, total = grid @ np.linalg.cholesky(params["D"]).T, 0.0
    for _, subject in data.groupby("id"):
        log_p = stats.norm.logpdf(grid).sum(axis=1) + 2 * np.log(u[1] - u[0])
        for _, visit in subject.groupby("t"):
            inner = stats.norm.logpdf(v) + np.log(v[1] - v[0]) + np.zeros((len(b), 1))
            for o, (family, link) in enumerate(kinds):
                loading = params["sd_visit"] * (LAWS[family][0] if link == "identity" else 1)
                for x, y in visit[["x", f"y{o}"]].dropna().to_numpy():
                    eta = params["beta"][2 * o] + params["beta"][2 * o + 1] * x
                    law = LAWS[family][1](MEANS[link](eta + b[:, [o]] + loading * v))
                    inner += law.logpmf(y) if hasattr(law, "logpmf") else law.logpdf(y)
            log_p += special.logsumexp(inner, axis=1)
        total += special.logsumexp(log_p)
    return total


def differenced(function, x):
    steps = 1e-5 * np.eye(len(x))
    return np.array([function(x + h) - function(x - h) for h in steps]) / 2e-5


@pytest.mark.parametrize("kinds", [[POISSON, BINARY], *([NORMAL, kind] for kind in KINDS)])
def test_likelihood_and_gradient_match_brute_force(kinds):
    # Untidy: a visit with two rows, a blank reading, and no order.
    data = linked(kinds, 3, 3).sample(frac=1, random_state=0).iloc[1:]
    data.loc[data["t"] == 1.0, "t"] = 0.5
    data.loc[data.index[0], "y0"] = np.nan
    model, params = built(data, kinds, TERMS, visit="t").definition, params_of(kinds)
    theta = model.space.theta(model.space.checked(params))
    loglik = model.likelihood.marginal_loglik(model.likelihood.n_levels - 1)
    assert loglik(theta).value == pytest.approx(brute_force(data, kinds, params), abs=1e-4)
    if kinds[1] in [("normal", "log"), ("inverse_gaussian", "log")]:
        # These densities are not log-concave, so the rule itself moves with corners.
        slope = differenced(lambda s: brute_force(data, kinds, params_of(kinds, s[0])), [0.6])
        assert loglik(theta).gradient[-1] == pytest.approx(slope[0], abs=1e-3)
    else:
        slopes = differenced(lambda x: loglik(x).value, theta)
        np.testing.assert_allclose(loglik(theta).gradient, slopes, atol=1e-4)


def test_sampled_form_has_the_right_gradient_and_integral():
    kinds = [NORMAL, POISSON]
    model = built(linked(kinds, 3, 2), kinds, TERMS, visit="t").definition
    theta = model.space.theta(model.space.checked(params_of(kinds)))
    kernel, rng = model.likelihood.sampled(theta), np.random.default_rng(0)
    e = rng.standard_normal((40_000, kernel.size - len(theta)))
    x = np.append(theta, e[0])
    np.testing.assert_allclose(kernel(x)[1], differenced(lambda x: kernel(x)[0], x), atol=1e-5)
    # Its mean over standard normal e is the likelihood. Wider draws keep the variance finite.
    log_w = kernel.rows(np.hstack([np.tile(theta, (len(e), 1)), 1.2 * e]))[0]
    log_w += (stats.norm.logpdf(1.2 * e) - stats.norm.logpdf(1.2 * e, scale=1.2)).sum(axis=1)
    ratios = np.exp(log_w - model.likelihood.marginal_loglik(3)(theta).value)
    assert stats.sem(ratios) < 0.01
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_each_subjects_likelihood_is_its_own():
    # Subjects 0 and 1 have the same readings, which share visits in different ways.
    rows = {"id": np.repeat([0, 1, 2], 3), "t": [0, 0, 1, 0, 1, 1, 0, 1, 2], "x": [0, 1, 2] * 3}
    data = pd.DataFrame(rows | {"y0": [1, 4, 9, 1, 4, 9, 0, 2, 1], "y1": [0, 1, 1] * 2 + [1, 0, 0]})
    kinds, params = [POISSON, BINARY], params_of([POISSON, BINARY])
    model = built(data, kinds, TERMS, visit="t").definition
    units, theta = model.likelihood.loo_units(), model.space.theta(model.space.checked(params))
    expected = [brute_force(rows, kinds, params) for _, rows in data.groupby("id")]
    found = units.log_likelihood(theta[None], 3)[0, units.column]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_known_parameters_are_recovered_and_tested():
    kinds = [POISSON, BINARY]
    data = linked(kinds, 150, 4)
    fit = bd.mle(built(data, kinds, TERMS, visit="t"), ci_kind="wald")
    truth = [*params_of(kinds)["beta"], *np.sqrt(np.diag(D)), 0.3 / np.sqrt(0.4), 0.6]
    found = fit.summary().iloc[:8]
    assert found.index[-1] == "sd_visit"
    assert (abs(found["estimate"] - truth) < 3.5 * found["se"]).all()
    test = bd.lr_test(bd.mle(built(data, kinds, TERMS), ci_kind="wald"), fit)
    assert (test["df"], test["method"]) == (1, "boundary mixture")
    assert test["p_value"] < 1e-6


@pytest.mark.parametrize("kinds", [[NORMAL, POISSON], [POISSON, BINARY], [BINARY, BINARY]])
def test_coefficients_are_those_of_simulated_readings(kinds):
    params = params_of(kinds) | {"beta": [0.4, -0.2], "D": D / 2}
    model = built(visits(6000, 3), kinds, "(1 | id)", visit="t").definition
    checked = model.space.checked(params)
    rows = model.measures(model.space.params(model.space.theta(checked)[None]))
    rng, samples = np.random.default_rng(0), []
    for _ in range(12):
        a, b = model.simulate(checked, rng).reshape(2, -1, 3)
        pairs = [(a[:, 0], a[:, 1]), (b[:, 0], b[:, 1]), (a.sum(1), b.sum(1)), (a[:, 0], b[:, 0])]
        samples.append([np.corrcoef(*pair)[0, 1] for pair in pairs])
    values = [row.values[0] for row in rows if row.name.endswith("_cc")]
    # 4.5 is the t distribution's 99.95% point for these 11 degrees of freedom.
    assert (abs(values - np.mean(samples, axis=0)) < 4.5 * stats.sem(samples)).all()


def test_a_normal_outcomes_units_change_nothing_else():
    kinds = [NORMAL, NORMAL]
    data = linked(kinds, 60, 3, sd_visit=1.5)
    fits = [
        bd.mle(built(table, kinds, TERMS, visit="t"), ci_kind="wald")
        for table in (data, data.assign(y1=1000 * data["y1"]))
    ]
    keys = ["sd_visit", "total_cc[y0, y1]"]
    np.testing.assert_allclose(*(fit.summary().loc[keys, "estimate"] for fit in fits), rtol=1e-4)
    # Between visits, and at one.
    at = fits[0].agreement({"x": [0.0, 0.0]})["estimate"]
    assert at["total_cc[y0, y1, rows 0 and 0]"] == pytest.approx(fits[0].summary().iloc[-1, 0])
    assert at["total_cc[y0, y1, rows 0 and 1]"] < at["total_cc[y0, y1, rows 0 and 0]"] - 0.3
    # A new subject's reading has every variance. The limits come from 8,000 draws.
    p, new = fits[0].params, fits[0].predict({"x": [0.0]}).iloc[0]
    sd = np.sqrt(p["D"][0, 0] + p["dispersion"][0] ** 2 * (1 + p["sd_visit"] ** 2))
    assert new["reading_upper"] - new["reading_lower"] == pytest.approx(3.92 * sd, rel=0.05)


def long_table(sign=1.0, subjects=40):
    data = linked([NORMAL] * 2, subjects, 3, sd_visit=2.0).rename(columns={"t": "day"})
    data["y1"] *= sign
    return data.melt(["id", "day"], ["y0", "y1"], "device", "y").sample(frac=1, random_state=0)


def test_shared_noise_is_found_by_a_column_and_the_option_suggested():
    def warnings(data, **options):
        model = bd.models.mglmm(data, "y ~ (1 | id)", observer="device", **options)
        return model.definition.warnings

    assert "give visit='day'" in warnings(long_table())[0]
    assert "give visit='q'" in warnings(long_table().rename(columns={"day": "q"}))[0]
    assert "give visit='day'" in warnings(long_table(subjects=30))[0]
    assert not warnings(long_table(), visit="day")
    assert "cannot give a negative one" in warnings(long_table(-1.0), visit="day")[0]
    # With nothing to pair them by, the order of the rows is not taken for visits.
    assert not warnings(long_table().sort_values(["id", "day"]).drop(columns="day"))


def test_one_noisy_subject_does_not_pass_for_shared_noise():
    data = linked([NORMAL] * 2, 40, 3, sd_visit=0.0)
    data.loc[data["id"] == 0, ["y0", "y1"]] += np.array([[-30.0], [0.0], [30.0]])
    model = bd.models.mglmm(data, {name: f"{name} ~ (1 | id)" for name in ("y0", "y1")})
    assert not model.definition.warnings


def test_methods_that_never_share_a_visit_are_told_so():
    data = long_table().assign(day=lambda d: d["day"] + 10 * (d["device"] == "y0"))
    twice = pd.concat([data, data.assign(y=data["y"] + np.cos(np.arange(len(data))))])
    model = bd.models.mglmm(twice, "y ~ (1 | id)", observer="device", visit="day")
    assert "both 'y0' and 'y1' with one value of 'day'" in model.definition.warnings[0]


@pytest.mark.parametrize(
    ("change", "visit", "message"),
    [
        ({}, "week", "visit="),
        ({"device": ["y0."] + ["y0", "y1"] * 119 + ["y0"]}, "day", "'y0.' has only one reading"),
        ({}, "device", "names the subjects, the observers or a response"),
        ({"day": 1}, "day", "No subject has more than one value of 'day'"),
        ({"day": range(240)}, "day", "No two readings of a subject have the same 'day'"),
        ({"day": [np.nan] + [1, 2, 3] * 79 + [1, 2]}, "day", "'day' is blank"),
    ],
)
def test_a_visit_column_that_cannot_serve_is_refused(change, visit, message):
    with pytest.raises(bd.DataError, match=message):
        bd.models.mglmm(
            long_table().assign(**change), "y ~ (1 | id)", observer="device", visit=visit
        )


def test_a_fit_with_visits_is_saved_whole(tmp_path):
    model = bd.models.mglmm(long_table(), "y ~ (1 | id)", observer="device", visit="day")
    fit = bd.mle(model, ci_kind="wald")
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.params["sd_visit"] == fit.params["sd_visit"] > 0
    pd.testing.assert_frame_equal(loaded.predict({"id": [1]}), fit.predict({"id": [1]}))


@pytest.mark.slow
def test_posterior_and_cloning_agree_with_the_maximum():
    kinds = [POISSON, BINARY]
    model = built(linked(kinds, 120, 3), kinds, TERMS, visit="t")
    best = bd.mle(model, ci_kind="wald").summary().iloc[:6]
    posterior = bd.sample(model, seed=1, chains=2, draws=500, tune=500).summary().iloc[:6]
    # At this size the prior and the skewness move a median by well under a standard error.
    assert (abs(posterior["estimate"] - best["estimate"]) < 0.75 * best["se"]).all()
    cloned = bd.clone(model, k=[1, 4], seed=1, chains=2, draws=300, tune=300).summary().iloc[:6]
    assert (abs(cloned["estimate"] - best["estimate"]) < 0.5 * best["se"]).all()


def test_without_the_effect_the_model_is_the_plain_one():
    kinds = [POISSON, BINARY]
    params = {name: value for name, value in params_of(kinds).items() if name != "sd_visit"}
    plain = drawn(visits(8, 3), kinds, TERMS, params).definition
    nested = built(plain.data.assign(t=np.arange(24) % 3), kinds, TERMS, visit="t").definition
    values = [
        model.likelihood.marginal_loglik(3)(model.space.theta(model.space.checked(params))).value
        for model in (plain, nested)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-8)


def test_subject_effects_are_the_normal_models_conditional_moments():
    kinds = [NORMAL, NORMAL]
    data, params = linked(kinds, 4, 3), params_of(kinds)
    model = built(data, kinds, TERMS, visit="t").definition
    found = model.likelihood.conditional(model.space.theta(model.space.checked(params)), 0)
    z, rows = np.kron(np.eye(2), np.ones((3, 1))), data[data["id"] == 0]
    cov = z @ D @ z.T + 0.7**2 * (np.eye(6) + 0.6**2 * np.kron(np.ones((2, 2)), np.eye(3)))
    residuals = np.append(rows["y0"] - 0.4 - 0.3 * rows["x"], rows["y1"] + 0.2 - 0.5 * rows["x"])
    gain = D @ z.T @ np.linalg.inv(cov)
    np.testing.assert_allclose(found.mean[0], gain @ residuals, atol=1e-9)
    np.testing.assert_allclose(found.covariance[0], D - gain @ z @ D, atol=1e-9)
