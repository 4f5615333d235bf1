"""Concordance, bias and limits of agreement, for methods on one scale."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.models.multivariate.concordance import total_deviation

from ...tables_for_tests import shared
from .tables import built, visits


@pytest.fixture(autouse=True)
def _quick():
    with without_pymc():
        yield


def fitted(data, formula="y ~ 1 + (1 | subject)", **options):
    return bd.mle(bd.models.mglmm(data, formula, observer="method", **options), ci_kind="wald")


def devices(subjects=40, replicates=3, methods="AB", seed=0):
    """Simulated, with each method reading 4 higher than the one before."""
    rng, shape = np.random.default_rng(seed), (subjects, replicates, len(methods))
    y = 100 + 4 * np.arange(len(methods)) + rng.normal(0, 10, (subjects, 1, 1))
    y = y + rng.normal(0, 2, (subjects, 1, len(methods))) + rng.normal(0, 4, (*shape[:2], 1))
    levels = [range(subjects), range(replicates), list(methods)]
    index = pd.MultiIndex.from_product(levels, names=["subject", "replicate", "method"])
    return pd.DataFrame({"y": (y + rng.normal(0, 3, shape)).ravel()}, index).reset_index()


def test_a_function_of_a_dispersion_on_its_bound_is_on_a_boundary():
    # B has no error of its own, and A's rises with each visit's effect, which B's cannot share.
    data, rng = devices(), np.random.default_rng(1)
    visit = rng.normal(0, 4, len(data) // 2).repeat(2)
    own = (data["method"] == "A") * (0.3 * visit + rng.normal(0, 2, len(data)))
    data["y"] = data.groupby(["subject", "method"])["y"].transform("mean") + visit + own
    summary = fitted(data, visit="replicate").summary()
    held = summary.loc[["dispersion[B]", "repeatability[B]"]]
    assert (held["verdict"] == "on a boundary").all()
    assert held[["se", "lower", "upper"]].isna().all(axis=None)
    assert (summary.loc[["repeatability[A]", "ccc[A, B]"], "se"] > 0).all()


def normal_maximum(data, column):
    """Of the multivariate normal likelihood of each subject's readings, by SciPy alone."""
    wide = data.pivot(index="subject", columns=["method", "replicate"], values=column)
    method, replicate = (pd.factorize(wide.columns.get_level_values(i))[0] for i in (0, 1))
    patterns = [rows.to_numpy() for _, rows in wide.groupby(wide.notna().apply(tuple, axis=1))]

    def deviance(x):
        root = np.array([[x[2], 0], [x[3], x[4]]])
        cov = (root @ root.T)[np.ix_(method, method)] + np.diag(x[5:7][method] ** 2)
        cov, total = cov + x[7] ** 2 * (replicate[:, None] == replicate), 0.0
        for rows in patterns:
            seen = ~np.isnan(rows[0])
            law = stats.multivariate_normal(x[:2][method][seen], cov[np.ix_(seen, seen)])
            total -= np.sum(law.logpdf(rows[:, seen]))
        return total

    mean, sd = data[column].mean(), data[column].std()
    return -optimize.minimize(deviance, [mean, mean, sd, sd, 2, 4, 4, 4]).fun


@pytest.mark.parametrize(
    ("file", "column", "loglik", "ccc", "bias", "sd", "tdi"),
    [
        ("blood_pressure.csv", "systolic", -5810.9551, 0.915668, 2.1745, 8.278, 14.079),
        ("oximetry.csv", "y", -1145.8727, 0.851216, 2.4704, 6.157, 10.913),
    ],
)
def test_linked_replicates_of_published_data(file, column, loglik, ccc, bias, sd, tdi):
    # The references are glmmTMB's fits, in which the methods' effects are exchangeable.
    data = bd.read_table(shared(file))
    fit = fitted(data, f"{column} ~ 1 + (1 | subject)", visit="replicate")
    assert fit.loglik > loglik
    assert fit.loglik == pytest.approx(normal_maximum(data, column), abs=1e-3)
    found = fit.summary()["estimate"].rename(lambda key: key.split("[")[0])
    limits = {"loa_lower": bias - 1.96 * sd, "loa_upper": bias + 1.96 * sd}
    for name, value in {"ccc": ccc, "bias": bias, "tdi": tdi, **limits}.items():
        assert found[name] == pytest.approx(value, rel=0.02)
    # The oximeters differ more at low saturations.
    assert [w.kind for w in fit.warnings] == (["lack_of_fit"] if file == "oximetry.csv" else [])


def test_an_untidy_table_has_the_independent_maximum():
    data = devices().sample(frac=0.9, random_state=0).query("replicate < 2")
    fit = fitted(data, visit="replicate")
    assert fit.loglik == pytest.approx(normal_maximum(data, "y"), abs=1e-3)


@pytest.mark.parametrize("file", ["devices-sorted.csv", "devices-shuffled.csv"])
def test_two_devices_that_differ_by_a_constant(file):
    data = bd.read_table(shared(f"../cases/outcomes/{file}"))
    data = data.rename(columns={"id": "subject", "device": "method"})
    assert any("give visit='visit'" in warning for warning in fitted(data).warnings)
    found = fitted(data, visit="visit").summary()["estimate"]
    assert found["total_cc[A, B]"] == pytest.approx(0.996, abs=0.001)
    assert found["ccc[A, B]"] == pytest.approx(0.65, abs=0.01)
    assert found["bias[A - B]"] == pytest.approx(-15, abs=0.1)


def test_one_reading_by_each_method_gives_the_textbook_values():
    data = devices(replicates=1)
    summary = fitted(data).summary()
    wide = data.pivot(index="subject", columns="method", values="y")
    a, b = wide["A"], wide["B"]
    bias, sd = (a - b).mean(), (a - b).std(ddof=0)
    expected = {
        "ccc[A, B]": 2 * a.cov(b, ddof=0) / (a.var(ddof=0) + b.var(ddof=0) + bias**2),
        "bias[A - B]": bias,
        "loa_lower[A - B]": stats.norm(bias, sd).ppf(0.025),
        "loa_upper[A - B]": stats.norm(bias, sd).ppf(0.975),
        "tdi[A, B]": stats.foldnorm(abs(bias) / sd, scale=sd).ppf(0.9),
    }
    rows = summary.loc[list(expected)]
    np.testing.assert_allclose(rows["estimate"], list(expected.values()), rtol=1e-4)
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()
    assert not any(key.startswith("repeatability") for key in summary.index)
    # The same in a wide table, once it is said to be on one scale.
    formulas = {name: f"{name} ~ (1 | subject)" for name in "AB"}
    assert "scales='same'" in repr(bd.models.mglmm(wide.reset_index(), formulas))
    same = bd.mle(bd.models.mglmm(wide.reset_index(), formulas, scales="same"), ci_kind="wald")
    np.testing.assert_allclose(
        same.summary().loc[list(expected), "estimate"], rows["estimate"], 1e-4
    )


def test_total_deviation_is_the_folded_normals_quantile():
    bias, sd = np.array([0.0, 0.1, -1.0, 3.0, 50.0]), np.array([1.0, 2.0, 1.0, 0.5, 1.0])
    expected = stats.foldnorm(abs(bias) / sd, scale=sd).ppf(0.9)
    np.testing.assert_allclose(total_deviation(bias, sd), expected, rtol=1e-9)


def test_a_logged_response_gives_the_same_ratios_in_any_base():
    natural, common = (
        fitted(devices(), f"{log}(y) ~ (1 | subject)", visit="replicate")
        for log in ("log", "log10")
    )
    ratios = [key for key in natural.summary().index if "_ratio" in key]
    assert len(ratios) == 6
    table = natural.summary()["estimate"]
    np.testing.assert_allclose(table[ratios], common.summary().loc[ratios, "estimate"], rtol=1e-5)
    assert table["loa_upper_ratio[A / B]"] == pytest.approx(np.exp(table["loa_upper[A - B]"]))
    assert table["repeatability[A]"] == pytest.approx(2.7718 * table["dispersion[A]"], rel=1e-4)


def test_methods_are_compared_at_the_same_covariates():
    # B was used later, and every reading rises by 5 a replicate.
    data = devices(200, 4).query("not (method == 'A' and replicate > 1)")
    data = data.assign(y=data["y"] + 5 * data["replicate"])
    fit = fitted(data, "y ~ replicate + (1 | subject)", visit="replicate")
    row = fit.summary().loc["bias[A - B]"]
    assert row["estimate"] == pytest.approx(-4, abs=3.5 * row["se"])
    at = fit.agreement({"replicate": [data["replicate"].mean()]})
    np.testing.assert_allclose(
        at.loc["bias[A - B]"].iloc[:4].astype(float), row.iloc[:4].astype(float), 1e-3
    )


def test_three_methods_have_the_overall_concordance():
    fit = fitted(devices(methods="ABC"), visit="replicate")
    p = fit.params
    cov = p["D"] + p["sd_visit"] ** 2 + np.diag(p["dispersion"] ** 2)
    # Barnhart, Haber and Song's (2002) form.
    bottom = 2 * np.trace(cov) + 3 * np.sum((p["beta"] - p["beta"].mean()) ** 2)
    expected = 2 * cov[np.triu_indices(3, 1)].sum() / bottom
    assert fit.summary().loc["extended_ccc", "estimate"] == pytest.approx(expected)


def test_counts_have_a_concordance_and_a_bias_but_no_limits():
    model = built(visits(20_000, 1), [("poisson", "log")] * 2, "(1 | id)", scales="same").definition
    params = model.space.checked({"beta": [1.0, 1.5], "D": [[0.3, 0.25], [0.25, 0.3]]})
    rows = model.measures(model.space.params(model.space.theta(params)[None]))
    assert [row.name for row in rows[-2:]] == ["ccc", "bias"]
    rng, samples = np.random.default_rng(0), []
    for a, b in (model.simulate(params, rng).reshape(2, -1) for _ in range(12)):
        bias = np.mean(a - b)
        samples.append([2 * np.cov(a, b)[0, 1] / (a.var() + b.var() + bias**2), bias])
    errors = [row.values[0] for row in rows[-2:]] - np.mean(samples, axis=0)
    # 4.5 is the t distribution's 99.95% point for these 11 degrees of freedom.
    assert (abs(errors) < 4.5 * stats.sem(samples)).all()


def test_outcomes_on_different_scales_are_not_compared():
    fit = fitted(devices(), scales="different")
    assert not any(key.startswith(("ccc", "bias")) for key in fit.summary().index)
    with pytest.raises(bd.DataError, match="scales='same'"):
        bd.plots.bland_altman(fit)
    with pytest.raises(bd.DataError, match="one family and link"):
        built(visits(5, 2), [("poisson", "log"), ("gamma", "log")], "(1 | id)", scales="same")


def test_the_plots_draw_the_pairs_and_the_limits():
    data = devices()
    fit = fitted(data, visit="replicate")
    wide = data.pivot(index=["subject", "replicate"], columns="method", values="y")
    points, _, *limits = bd.plots.bland_altman(fit).axes[0].lines
    np.testing.assert_allclose(np.sort(points.get_ydata()), np.sort(wide["A"] - wide["B"]))
    rows = [f"{name}[A - B]" for name in ("loa_upper", "bias", "loa_lower")]
    assert [line.get_ydata()[0] for line in limits] == fit.summary().loc[rows, "estimate"].tolist()
    points = bd.plots.method_against_method(fit).axes[0].lines[0]
    np.testing.assert_allclose(np.sort(points.get_xdata()), np.sort(wide["B"]))
    plt.close("all")
    # Unlinked, each of a subject's three readings goes with each of the other method's.
    assert len(fitted(data).table("paired_readings")) == 40 * 9


def test_differences_that_grow_with_the_level_are_told_of():
    def warnings(data, formula):
        model = bd.models.mglmm(data, formula, observer="method", visit="replicate")
        return model.definition.warnings

    data = devices(80)
    proportional = data.assign(y=np.exp(data["y"] / 15))
    (warning,) = warnings(proportional, "y ~ (1 | subject)")
    assert "spread of the differences rises" in warning
    assert "Try log()" in warning
    assert not warnings(proportional, "log(y) ~ (1 | subject)")
    steeper = data.assign(y=data["y"].where(data["method"] == "A", 1.3 * data["y"] - 30))
    assert "bias falls" in warnings(steeper, "y ~ (1 | subject)")[0]


def test_the_axes_of_a_logged_response_say_so_and_new_rows_need_their_covariates():
    fit = fitted(devices(12), "log10(y) ~ replicate + (1 | subject)")
    figures = bd.plots.bland_altman(fit), bd.plots.method_against_method(fit)
    labels = [figure.axes[0].get_ylabel() for figure in figures]
    assert labels == ["log10(A) minus log10(B)", "log10(A)"]
    for figure in figures:
        plt.close(figure)
    for method in (fit.agreement, fit.predict):
        with pytest.raises(bd.DataError, match="The rows have no 'replicate', which the formula"):
            method({"age": 50})


def test_the_plot_of_binary_results_counts_its_four_points():
    data = devices().assign(y=lambda d: (d["y"] > 102).astype(int))
    figure = bd.plots.method_against_method(fitted(data, families="bernoulli", visit="replicate"))
    pairs = data.pivot(index=["subject", "replicate"], columns="method", values="y")
    expected = {point: f"n = {n}" for point, n in pairs[["B", "A"]].value_counts().items()}
    assert {tuple(text.xy): text.get_text() for text in figure.axes[0].texts} == expected
    plt.close(figure)


def test_skewed_subjects_put_the_concordances_interval_in_doubt():
    data = devices(80)
    data["y"] += np.random.default_rng(0).exponential(40, 80)[data["subject"]]
    model = bd.models.mglmm(data, "y ~ (1 | subject)", observer="method", visit="replicate")
    assert [warning.kind for warning in model.definition.warnings] == ["coverage"]
