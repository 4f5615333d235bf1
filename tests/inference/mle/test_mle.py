import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayesdiag as bd
from bayesdiag.core.from_pymc import PyMCModel
from bayesdiag.fit import result_of
from bayesdiag.inference.mle.maximise import _refine_optimum
from bayesdiag.inference.mle.objective import Objective
from bayesdiag.numerics.quadrature.effects import Evaluation

from ...models.reader_studies.oracles import paired_cell
from ...tables_for_tests import QUIET, design, jaman, microaneurysms, simulated

HALF_CHI2 = stats.chi2.ppf(0.95, 1) / 2


def binomial(successes):
    with pm.Model() as model:
        pm.Binomial("y", 20, pm.Uniform("p"), observed=successes)
    return model


def test_a_binomial_has_its_textbook_intervals_and_tests():
    fit, se = bd.mle(binomial(7)), np.sqrt(0.35 * 0.65 / 20)
    wald, profile = (fit.summary(ci_kind=kind).loc["p"] for kind in ("wald", "profile"))
    assert [wald["estimate"], wald["se"]] == pytest.approx([0.35, se], abs=1e-4)
    half = special.ndtri(0.975) * se / (0.35 * 0.65)
    limits = special.expit(special.logit(0.35) + np.array([-half, half]))
    assert [wald["lower"], wald["upper"]] == pytest.approx(limits, abs=1e-4)
    drops = fit.loglik - stats.binom.logpmf(7, 20, [profile["lower"], profile["upper"]])
    assert drops == pytest.approx(HALF_CHI2, abs=3e-3)
    z = (special.logit(0.35) - special.logit(0.2)) * 0.35 * 0.65 / se
    assert fit.test("p", 0.2)["p_value"] == pytest.approx(special.ndtr(-z), rel=1e-3)
    assert fit.test("p", 0.2, "two-sided")["p_value"] == pytest.approx(
        2 * special.ndtr(-z), rel=1e-3
    )
    assert fit.aic == pytest.approx(2 - 2 * stats.binom.logpmf(7, 20, 0.35))


def test_no_successes_give_a_one_sided_profile():
    row = bd.mle(binomial(0)).summary().loc["p"]
    assert (row["estimate"], row["lower"], row["verdict"]) == (0, 0, "on a boundary")
    assert row["upper"] == pytest.approx(1 - np.exp(-HALF_CHI2 / 20), abs=2e-4)


@pytest.fixture(scope="module")
def eyes():
    return bd.mle(bd.models.paired(microaneurysms()))


def profiled(sensitivity):
    """The microaneurysm log-likelihood at a sensitivity, maximised by brute force."""
    wide = microaneurysms().pivot(index="subject", columns="site")
    counts = wide.value_counts()
    truth, result = (
        np.array(list(counts.index))[:, wide.columns.get_loc(c)] for c in ("truth", "result")
    )

    def loss(x):
        rates = np.array([special.expit(x[0]), sensitivity])
        odds = rates / (1 - rates)
        rho = np.sqrt(odds[0] / odds[1]) * min(x[1], 1.0)
        cells = [paired_cell(rates[t], y, rho) for t, y in zip(truth, result, strict=True)]
        return -counts.to_numpy() @ np.log(np.maximum(cells, 1e-300))

    return -optimize.minimize(loss, [-2.7, 0.9], method="Nelder-Mead").fun


def test_a_measure_on_a_bound_is_profiled_and_tested_by_likelihood_ratio(eyes):
    row = eyes.summary().loc["sensitivity"]
    for limit in (row["lower"], row["upper"]):
        assert eyes.loglik - profiled(limit) == pytest.approx(HALF_CHI2, abs=5e-3)
    test = eyes.test("sensitivity", 0.75)
    assert test["statistic"] == pytest.approx(2 * (eyes.loglik - profiled(0.75)), abs=0.01)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(test["statistic"], 1) / 2)
    assert eyes.test("sensitivity", 0.75, "less")["p_value"] == pytest.approx(1 - test["p_value"])
    assert eyes.bic == pytest.approx(3 * np.log(92) + 2 * 63.5044, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sensitivty", 0.8), "Did you mean 'sensitivity'"),
        (("sensitivity", 80), "between 0 and 1"),
        (("sensitivity", 0.8, "bigger"), "Unknown alternative"),
    ],
)
def test_bad_tests(eyes, arguments, message):
    with pytest.raises(bd.DataError, match=message):
        eyes.test(*arguments)


def test_a_profile_limit_is_the_furthest_of_several():
    # Either variance can raise this correlation, which makes two local extremes.
    params = {"beta": [-3, 5], "sd_subject": 1, "sd_reader": 0.1, "rho": 0.6}
    model = simulated(jaman, design(100), params, 1, site="site", link="logit")
    fit = bd.mle(model)
    assert not [w for w in fit.warnings if "settle" in w]
    profile, summary = result_of(fit).inference.profile(), fit.summary()
    _, drops, values = profile._visited
    inside = values[drops < HALF_CHI2]
    own = summary[summary["interval"] == "profile"]
    slack = 2e-3 * (own["upper"] - own["lower"])
    assert (np.max(inside, axis=0) <= own["upper"] + slack).all()
    assert (np.min(inside, axis=0) >= own["lower"] - slack).all()


def test_the_bootstrap_matches_the_binomial_law():
    # With rho by truth and no eyes that differ in truth, sensitivity is a plain mean.
    data = design(400, 2, 1).assign(truth=lambda d: d["subject"] % 2)
    model = simulated(
        bd.models.paired, data, {"beta": [-1, 2], "rho": [0.4, 0.2]}, 1, rho_by="truth"
    )
    fit = bd.mle(model, bootstrap=400, seed=1, **QUIET)
    row, rho = fit.summary().loc["sensitivity"], fit.params["rho"][0]
    se = np.sqrt(row["estimate"] * (1 - row["estimate"]) * (1 + rho) / 400)
    assert row["se"] == pytest.approx(se, rel=1e-3)
    assert row["interval"] == "bootstrap"
    # A 2.5% quantile of 400 normal draws has a standard error of 0.134.
    limits = (np.array([row["lower"], row["upper"]]) - row["estimate"]) / se
    assert limits == pytest.approx([-1.96, 1.96], abs=3 * 0.134)
    with pytest.raises(bd.DataError, match="bootstrap=1000"):
        bd.mle(model).summary(ci_kind="bootstrap")


def test_nested_models(eyes):
    larger = bd.mle(bd.models.paired(microaneurysms(), rho_by="truth"))
    test = bd.lr_test(eyes, larger)
    assert test["df"] == 2
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * (larger.loglik - eyes.loglik), 2))
    with pytest.raises(bd.DataError, match="smaller fit first"):
        bd.lr_test(larger, eyes)
    with pytest.raises(bd.DataError, match="different data"):
        bd.lr_test(bd.mle(bd.models.paired(microaneurysms(2))), larger)


def test_a_variance_is_tested_by_the_boundary_mixture():
    params = {"beta": [-1, 2], "sd_subject": 0.7, "sd_reader": 0.3, "sd_site": 0.5}
    model = simulated(jaman, design(80), params, 3, site="site", site_effect=True)
    larger = bd.mle(model, ci_kind="wald")
    null = bd.mle(jaman(larger.data, site="site", copula="independent"), ci_kind="wald")
    statistic = 2 * (larger.loglik - null.loglik)
    assert statistic > 0.1
    for test in (bd.lr_test(null, larger), larger.test("sd_site", 0)):
        assert "boundary mixture" in test["method"]
        assert test["p_value"] == pytest.approx(stats.chi2.sf(statistic, 1) / 2, abs=2e-3)


def test_a_loading_is_tested_against_zero():
    model = simulated(
        bd.models.paired,
        design(60),
        {"beta": [-1, 2], "loading": 0.8, "rho": 0.1},
        1,
        reader="reader",
    )
    fit = bd.mle(model)

    def loss(x):
        return -bd.log_likelihood(model, {"beta": x[:2], "loading": 0, "rho": x[2]})

    null = optimize.minimize(loss, [-1, 2, 0.1], bounds=[(-3, 3), (0, 4), (0, 0.9)])
    assert fit.test("loading", 0)["statistic"] == pytest.approx(
        2 * (fit.loglik + null.fun), abs=5e-3
    )


def test_the_intervals_of_few_readers_allow_for_more_spread_than_was_seen():
    params = {"beta": [-1, 2], "sd_subject": 0.7, "sd_reader": 0.0}
    fit = bd.mle(simulated(jaman, design(60, 1, 2), params, 2))
    summary = fit.summary()
    assert summary.loc["sd_reader", ["estimate", "lower", "verdict"]].tolist() == [
        0,
        0,
        "on a boundary",
    ]
    assert summary.loc["sd_reader", "upper"] > 0.2
    for table in (summary, bd.mle(jaman(fit.data), ci_kind="wald").summary()):
        assert (table.loc["sensitivity_difference[reader=1 - 0]", ["se", "upper"]] > 0.01).all()
    assert any("With 2 readers" in warning for warning in fit.warnings)


def test_a_flat_direction_under_separation_is_told_as_separation():
    # Prentice's bounds keep this maximum finite, though only just.
    data = microaneurysms().assign(result=lambda d: d["result"] * d["truth"])
    fit = bd.mle(bd.models.paired(data))
    assert "no false positives. No finite estimate exists" in fit.warnings[0]
    assert not [w for w in fit.warnings if "ridge" in w]
    assert fit.summary().loc["specificity", "upper"] == 1
    assert np.isnan(fit.tables["efficiency"].loc[("specificity", "gee"), "se"])


def test_models_that_are_not_nested_are_refused(eyes):
    probit = bd.mle(
        bd.models.paired(microaneurysms(), link="probit", rho_by="truth"), ci_kind="wald"
    )
    with pytest.raises(bd.DataError, match="they differ in 'link'"):
        bd.lr_test(eyes, probit)


def test_a_maximum_on_a_corner_of_prentices_bounds_is_estimable():
    # Simulated: both truths, then both results. The lower bound has a corner where the two
    # accuracies are equal, and the maximum lies on it.
    counts = {
        "0000": 26,
        "0001": 4,
        "0010": 5,
        "0100": 2,
        "0101": 22,
        "0111": 2,
        "1000": 3,
        "1010": 12,
        "1011": 1,
        "1101": 2,
        "1110": 2,
        "1111": 19,
    }
    subjects = [pattern for pattern, count in counts.items() for _ in range(count)]
    rows = [(i, j, int(p[j]), int(p[2 + j])) for i, p in enumerate(subjects) for j in (0, 1)]
    model = bd.models.paired(pd.DataFrame(rows, columns=["subject", "site", "truth", "result"]))

    def on_corner(b):
        return -bd.log_likelihood(model, {"beta": [-b, 2 * b], "rho": -np.exp(-b)})

    best = optimize.minimize_scalar(on_corner, bounds=(1, 3))
    summary = bd.mle(model).summary().loc[["sensitivity", "specificity", "rho"]]
    expected = [*[1 / (1 + np.exp(-best.x))] * 2, -np.exp(-best.x)]
    assert summary["estimate"].tolist() == pytest.approx(expected, abs=1e-3)
    assert summary["verdict"].tolist() == ["estimable", "estimable", "on a boundary"]


@pytest.mark.parametrize(("curved_ridges", "expected"), [(False, 1.0), (True, 0.1)])
def test_a_coarse_rules_false_curvature_counts_as_an_error(curved_ridges, expected, monkeypatch):
    """That rule gives 0 with a standard error of 1, where the finer ones give 1, with 10."""

    def at_level(_, level):
        centre, se = (1.0, 10.0) if level else (0.0, 1.0)
        return lambda x: Evaluation(-(((x[0] - centre) / se) ** 2) / 2, (centre - x) / se**2)

    with pm.Model() as given:
        pm.Normal("y", pm.Flat("mean"), observed=0.0)
    model = PyMCModel(given)
    assert not model.identification.curved_ridges
    monkeypatch.setattr(type(model.identification), "curved_ridges", curved_ridges)
    monkeypatch.setattr(type(model.likelihood), "n_levels", 3)
    monkeypatch.setattr(type(model.likelihood), "marginal_loglik", at_level)
    coarse = Objective.at_level(model, 0)
    shift = _refine_optimum(coarse, 0, coarse.with_hessian(coarse.maximise()))[2]
    assert shift == pytest.approx(expected, rel=0.02)
