import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesdiag as bd
from bayesdiag.cli import main

from ...tables_for_tests import QUIET, ROOT
from .tables import KINDS, built, dispersions, drawn, visits

POISSON, NORMAL = ("poisson", "log"), ("normal", "identity")
D = np.array([[0.6, 0.3], [0.3, 0.5]])


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_known_parameters_are_recovered(kind):
    kinds = [kind, POISSON]
    params = {"beta": [0.3, 0.4, 0.5, -0.2], "D": D, "dispersion": dispersions(kinds)}
    summary = bd.mle(drawn(visits(250, 5), kinds, "x + (1 | id)", params), ci_kind="wald").summary()
    truth = [*params["beta"], *np.sqrt(np.diag(D)), 0.3 / np.sqrt(0.3), *params["dispersion"]]
    found = summary.iloc[: len(truth)]
    assert (np.abs(found["estimate"] - truth) < 3.5 * found["se"]).all()
    assert found["se"].iloc[:7].max() < 0.15


@pytest.fixture(scope="module")
def mixed():
    params = {"beta": [0.3, 0.4, 0.5, -0.2], "D": D, "dispersion": [0.7]}
    return drawn(visits(80, 4), [NORMAL, POISSON], "x + (1 | id)", params)


def test_the_engines_agree_and_their_fits_are_saved_whole(mixed, tmp_path):
    exact, settings = bd.mle(mixed), {"seed": 1, "draws": 400, "tune": 250, "chains": 2, **QUIET}
    expected, posterior = exact.summary(), bd.sample(mixed, **settings)
    cloned = bd.clone(mixed, k=(1, 8), **settings).summary()
    # The prior and the skew count for about half a standard error, and K times less.
    assert (
        np.abs(posterior.summary()["estimate"] - expected["estimate"]) < 0.7 * expected["se"]
    ).all()
    assert (
        np.abs(cloned["estimate"] - expected["estimate"]) < 4 * cloned["mcse"] + expected["se"] / 16
    ).all()
    assert (
        np.abs(cloned["se"] - expected["se"]) < 4 * cloned["mcse_se"] + expected["se"] / 16
    ).all()
    matrix = posterior.idata["posterior"]["D"].sel(D_row="y1: Intercept", D_column="y1: Intercept")
    assert (
        float(matrix.median())
        == posterior.summary().loc["D[y1: Intercept, y1: Intercept]", "estimate"]
    )
    for fit in (exact, posterior):
        fit.save(tmp_path / "fit.nc")
        loaded = bd.load(tmp_path / "fit.nc")
        assert repr(loaded) == repr(fit)
        np.testing.assert_equal(loaded.params, fit.params)
        pd.testing.assert_frame_equal(loaded.agreement({"x": 1.0}), fit.agreement({"x": 1.0}))


def test_a_fit_saved_in_format_1_still_predicts():
    fit = bd.load(ROOT / "tests" / "saved" / "mglmm" / "format1-mle.nc")
    assert fit.loglik == pytest.approx(-171.32324)
    found = fit.predict({"id": 0, "x": 1.0})["estimate"]
    assert found.tolist() == pytest.approx([0.6379, 2.3811], abs=1e-3)


def test_the_default_prior_takes_the_dispersion_from_within_subjects(mixed):
    data, found = mixed.definition.data, mixed.covariance_prior.arguments["A"]
    # The GLM's own residual variance would be over twice as large.
    assert found[0, 0] == pytest.approx(4 / bd.mle(mixed).params["dispersion"][0] ** 2, rel=0.02)
    # A Poisson GLM's means add up to the counts.
    assert found[1] == pytest.approx([0, data["y1"].sum() / 80], rel=1e-3)
    slopes = built(data, [NORMAL], "x + (1 + x | id)").covariance_prior.arguments["A"]
    assert slopes[0, 1] / slopes[0, 0] == pytest.approx(data["x"].mean())
    draws = pm.draw(mixed["D"], 500, random_seed=1, mode="FAST_COMPILE")
    shrinkage = np.linalg.solve(np.eye(2) + draws @ found, draws @ found)
    assert np.diag(shrinkage.mean(axis=0)) == pytest.approx(0.5, abs=4 * 0.5 / 500**0.5)


def test_noise_that_two_outcomes_share_is_told(mixed):
    assert mixed.definition.warnings == []
    data = mixed.definition.data.assign(
        y1=lambda d: d["y0"] + np.random.default_rng(1).normal(size=len(d))
    )
    assert "at one visit" in built(data, [NORMAL] * 2, "x + (1 | id)").definition.warnings[0]


def test_jeffreys_prior_is_warned_of(mixed):
    model = built(
        mixed.definition.data, [NORMAL], "x + (1 | id)", priors={"D": bd.priors.Jeffreys()}
    )
    assert "may be improper" in bd.sample(model, seed=1, draws=20, tune=50, **QUIET).warnings[-1]


def test_subject_effects_and_predictions_match_the_closed_form():
    params = {"beta": [1.0], "D": 0.6, "dispersion": [0.7]}
    fit = bd.mle(drawn(visits(1000, 3), [NORMAL], "1 + (1 | id)", params))
    mean, between, within = (
        fit.params["beta"][0],
        fit.params["D"][0, 0],
        fit.params["dispersion"][0] ** 2,
    )
    share = between / (between + within / 3)
    expected = share * (fit.data.groupby("id")["y0"].mean() - mean)
    effects = fit.table("subject_effects")
    np.testing.assert_allclose(effects["estimate"], expected, atol=1e-8)
    # The parameters' own errors add little, with this many subjects.
    np.testing.assert_allclose(effects["se"], np.sqrt(between * (1 - share)), rtol=0.02)
    seen, new = (row for _, row in fit.predict({"id": [7, 5000]}).iterrows())
    assert (seen["subject"], new["subject"]) == ("seen", "new")
    assert [seen["estimate"], new["estimate"]] == pytest.approx([mean + expected[7], mean])
    assert new["upper"] - new["lower"] == pytest.approx(3.92 * np.sqrt(between), rel=0.02)
    assert new["reading_upper"] - new["reading_lower"] == pytest.approx(
        3.92 * np.sqrt(between + within), rel=0.05
    )


def test_predictions_of_counts_follow_categories_and_offsets():
    data = visits(30, 3).assign(
        arm=lambda d: np.where(d["id"] % 2, "old", "new"), days=lambda d: 1 + d["t"]
    )
    fit = bd.mle(
        drawn(data, [POISSON], "arm + offset(log(days)) + (1 | id)", {"beta": [1, 0.5], "D": 0.4}),
        ci_kind="wald",
    )
    found = fit.predict({"arm": "old", "days": [1, 10]})["estimate"]
    expected = np.exp(fit.params["beta"].sum() + fit.params["D"][0, 0] / 2)
    assert found.tolist() == pytest.approx([expected, 10 * expected])
    with pytest.raises(bd.DataError, match="Unknown value of 'arm': 'other'"):
        fit.predict({"arm": "other", "days": 1})


def test_long_and_wide_tables_and_rescaled_columns_give_one_fit(mixed):
    wide = mixed.definition.data.assign(y0=lambda d: d["y0"].mask(d.index % 7 == 0))
    expected = bd.mle(built(wide, [NORMAL, POISSON], "x + (1 + x | id)"), ci_kind="wald")
    long = (
        wide.melt(["id", "x"], var_name="who")
        .sample(frac=1, random_state=1)
        .assign(x=lambda d: 5e4 * d["x"])
    )
    families = {"y0": "normal", "y1": "poisson"}
    fit = bd.mle(
        bd.models.mglmm(long, "value ~ x + (1 + x | id)", families, observer="who"), ci_kind="wald"
    )
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-3)
    assert "Blank readings of 'y0', left out: 46" in repr(fit)


def test_simulation_undoes_the_response_and_keeps_the_coding():
    data = visits(30, 2).assign(
        a=lambda d: np.exp(d["x"]), b=lambda d: np.where(d["x"] > 0, "Yes", "No")
    )
    data.loc[3, ["a", "b"]] = None
    outcomes = {"a": "log(a + 1) ~ 1 + (1 | id)", "b": "b ~ 1 + (1 | id)"}
    model = bd.models.mglmm(data, outcomes, {"a": "normal", "b": "bernoulli"})
    table = bd.simulate(model, {"beta": [2, 40], "D": np.zeros((2, 2)), "dispersion": 1e-9}, seed=1)
    assert table.loc[3, ["a", "b"]].isna().all()
    np.testing.assert_allclose(table["a"].dropna(), np.exp(2) - 1, rtol=1e-4)
    assert set(table["b"].dropna()) == {"Yes"}


def test_boundaries_are_named():
    data = visits(12, 3).assign(y0=[1, 2, 3] * 12, y1=[3.0, 1.0, 2.5] * 12)
    fit = bd.mle(
        built(data, [("negative_binomial", "log"), NORMAL], "1 + (1 | id)"), ci_kind="wald"
    )
    verdicts = fit.summary()["verdict"]
    assert set(verdicts[["sd[y0: Intercept]", "sd[y1: Intercept]", "dispersion[y0]"]]) == {
        "on a boundary"
    }
    assert verdicts["corr[y0: Intercept, y1: Intercept]"] == "not estimable"
    data = data.assign(y0=lambda d: d["y0"] * (d["id"] % 2), arm=lambda d: d["id"] % 2)
    assert (
        "Separation" in bd.mle(built(data, [POISSON], "arm + (1 | id)"), ci_kind="wald").warnings[0]
    )


@pytest.mark.parametrize(
    ("null", "larger", "method"),
    [("exponential", "gamma", "chi-squared"), ("poisson", "negative_binomial", "boundary mixture")],
)
def test_a_family_within_another(mixed, null, larger, method):
    data = mixed.definition.data.assign(y1=lambda d: d["y1"] + 1)
    kinds = [(null, "log"), (larger, "log"), NORMAL]
    small, large, other = (
        bd.mle(built(data, [NORMAL, k], "1 + (1 | id)"), ci_kind="wald") for k in kinds
    )
    assert bd.lr_test(small, large)["method"] == method
    with pytest.raises(bd.DataError, match="differ in 'families'"):
        bd.lr_test(small, other)


def test_agreement_says_where_it_holds():
    data = visits(12, 3).assign(sex=lambda d: d["id"] % 2)
    model = built(data, [NORMAL], "1 + (t + sex | id)", agreement_by="sex")
    assert "hold at t = 0.5 only" in repr(model)
    constant, shared = model.definition.warnings[0], model.definition.warnings[-1]
    assert "'sex' of 'y0' is constant within each subject" in constant
    assert "fit each level alone" in shared
    assert "add 'sex' to the formulas" in shared


def test_a_random_slope_is_tested_by_the_boundary_mixture(mixed):
    fits = (
        bd.mle(built(mixed.definition.data, [NORMAL], f"x + ({z} | id)"), ci_kind="wald")
        for z in ("1", "x")
    )
    assert bd.lr_test(*fits)[["df", "method"]].tolist() == [2, "boundary mixture"]


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        ("y ~ x", {}, "needs one random term"),
        ("y ~ x^2 + (1 | id)", {}, r"write I\(x \*\* 2\)"),
        ("y ~ offset(scale(t)) + (1 | id)", {}, "depends on other rows"),
        ("y ~ x * (1 | id)", {}, r"join the random term .* with \+"),
        ("y ~ (1 | idd)", {}, "Did you mean 'id'"),
        ("y ~ offset(print(1)) + (1 | id)", {}, "may call only"),
        ("exp(y) ~ (1 | id)", {}, "Compute anything else as a column"),
        ("log(y) ~ (1 | id)", {}, "not a finite number in row 0"),
        ("text ~ (1 | id)", {}, "must hold numbers, but does not in row 2"),
        ("y ~ (1 | id)", {"families": "poison"}, "Did you mean 'poisson'"),
        ("y ~ (1 | id)", {"families": "gamma"}, "numbers above 0, but y is not such in row 0"),
        ("x ~ (1 | id)", {"families": "poisson"}, "whole numbers"),
        ("y | trials(n) ~ (1 | id)", {"families": "binomial"}, "rows 6, 7"),
        ("y ~ (1 | id)", {"families": "binomial"}, "trials"),
        ("y ~ (1 | id)", {"links": "logit"}, "takes the link 'identity', 'log'"),
        ({"a": "y ~ (1 | id)", "b": "x ~ (1 | t)"}, {}, "share one subject column"),
        ({"a": "y ~ (1 | id)", "b": "x ~ (1 | id)"}, {"families": {"a": "normal"}}, "lacks 'b'"),
        ({0: "y ~ (1 | id)"}, {"observer": "t"}, "a formula for each of '0', '0.5'"),
        ("y ~ (1 | id)", {"priors": {"D": 1}}, "one of bd.priors"),
    ],
)
def test_bad_input(outcomes, options, message):
    data = visits(4, 2).assign(y=range(8), text=["1", "NA", "<5", *"12345"])
    with pytest.raises(bd.DataError, match=message):
        bd.models.mglmm(data, outcomes, **options)


@pytest.mark.parametrize(
    ("name", "row", "value"),
    [
        ("chen-poisson-gamma", "total_cc[count, size]", 0.7128),
        ("chen-three-observers", "extended_inter_cc", 0.7084),
        ("chen-shrinkage", "corr[count: Intercept, time: Intercept]", 0.9),
        ("pbc", "beta[bili: I(day / 365.25)]", 0.1864),
    ],
)
def test_the_ready_analyses(capsys, tmp_path, name, row, value):
    path, report = str(ROOT / "models" / f"{name}.toml"), f"--report={tmp_path / 'report.html'}"
    assert main(["run", path, "--method", "mle", "--ci-kind", "wald", "--json", report]) == 0
    found = json.loads(capsys.readouterr().out)["summary"][row]
    assert abs(found["estimate"] - value) < 3 * found["se"]
