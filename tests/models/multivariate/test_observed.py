"""The sample's own coefficients against their definitions, and the warnings that rest on them."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.fit import result_of
from bayesdiag.models.multivariate.observed.checks import Simulations, with_ranks
from bayesdiag.models.multivariate.observed.coefficients import coefficients
from bayesdiag.models.multivariate.observed.sample import Sample
from bayesdiag.models.multivariate.observed.tables import empirical
from bayesdiag.report import style

from ...tables_for_tests import shared
from .tables import visits

TWO = {"a": "a ~ 1 + (1 | id)", "b": "b ~ 1 + (1 | id)"}
LONG = {"outcomes": "y ~ 1 + (1 | id)", "observer": "by"}
Z = stats.norm.ppf(0.975)


def model_of(data, outcomes=TWO, families="normal", **options):
    with without_pymc():
        return bd.models.mglmm(data, outcomes, families, **options)


def fitted(*args, **options):
    return bd.mle(model_of(*args, **options), ci_kind="wald")


def table_of(model, ci_prob=0.95):
    """It needs no fit, except for the column of the fit's own rows."""
    summary = pd.DataFrame({"estimate": []})
    return empirical(model.definition, SimpleNamespace(ci_prob=ci_prob, summary=summary))


def wide(subjects=25, each=3, together=0.0, seed=0):
    rng, data = np.random.default_rng(seed), visits(subjects, each, seed + 1)
    level = rng.normal(size=subjects)[data["id"]] + rng.normal(0, together, len(data))
    for shift, name in enumerate("abc"):
        data[name] = rng.normal(level + shift + rng.normal(0, 0.5, subjects)[data["id"]], 0.7)
    return data


def long(data):
    return data.melt(["id", "t", "x"], ["a", "b"], "by", "y")


def anova(values, ids):
    """The variances between and within subjects, by SciPy's F."""
    groups = [each.to_numpy() for _, each in values.groupby(ids)]
    sizes = np.array(list(map(len, groups)))
    within = sum(np.sum((each - each.mean()) ** 2) for each in groups) / (sizes - 1).sum()
    n0 = (sizes.sum() ** 2 - sizes @ sizes) / ((len(sizes) - 1) * sizes.sum())
    return within * (stats.f_oneway(*groups).statistic - 1) / n0, within


def icc(values, ids):
    between, within = anova(values, ids)
    return between / (between + within)


def test_the_coefficients_of_an_unbalanced_table_by_level_and_on_ranks():
    data = wide().sample(frac=0.75, random_state=0).assign(sex=lambda d: d["id"] % 2)
    data["a"] = data["a"].round().where(data.index % 7 > 0)
    table = table_of(model_of(data, agreement_by="sex"))
    for end, rows in (("]", data), (", sex=1]", data[data["sex"] == 1])):
        for column, y in (("estimate", rows[["a", "b"]]), ("ranks", rows[["a", "b"]].rank())):
            means = y.groupby(rows["id"]).mean()
            expected = {
                f"intra_cc[a{end}": icc(y["a"].dropna(), rows["id"]),
                f"inter_cc[a, b{end}": means["a"].corr(means["b"]),
                f"total_cc[a, b{end}": y["a"].corr(y["b"]),
            }
            assert table.loc[list(expected), column].to_dict() == pytest.approx(expected)


def test_the_extended_coefficient_pools_the_pairs():
    data = wide()
    covariance, pairs = data[list("abc")].cov().to_numpy(), np.triu_indices(3, 1)
    sd = np.sqrt(np.diag(covariance))
    table = table_of(model_of(data, TWO | {"c": "c ~ 1 + (1 | id)"}))
    expected = covariance[pairs].sum() / np.outer(sd, sd)[pairs].sum()
    assert table.at["extended_total_cc", "estimate"] == pytest.approx(expected)


def test_fixed_terms_are_taken_out():
    data = wide().eval("a = a + 3 * x")
    row = table_of(model_of(data, "a ~ x + (1 | id)")).loc["intra_cc[a]"]
    residuals = data["a"] - np.polyval(np.polyfit(data["x"], data["a"], 1), data["x"])
    assert row["estimate"] == pytest.approx(icc(residuals, data["id"]))
    assert row["unadjusted"] == pytest.approx(icc(data["a"], data["id"]))


def test_exposure_does_not_pass_for_agreement():
    rng, data = np.random.default_rng(0), visits(300, 3)
    data["days"] = np.exp(rng.normal(2, 0.7, 300))[data["id"]]
    data["y"] = rng.poisson(data["days"])
    row = table_of(model_of(data, "y ~ offset(log(days)) + (1 | id)", "poisson")).iloc[0]
    assert row["unadjusted"] > 0.7
    assert abs(row["estimate"]) < 3 * row["se"] < 0.2


def test_with_no_visits_a_long_table_pairs_every_reading_with_every_other():
    data = wide(together=1.0)
    pairs = data[["id", "a"]].merge(data[["id", "b"]])
    a, b = pairs["a"], pairs["b"]
    table = table_of(model_of(long(data), **LONG))["estimate"]
    assert table["total_cc[a, b]"] == pytest.approx(a.corr(b))
    # Lin's coefficient, as 1 less the mean squared difference over that of unrelated readings.
    unrelated = np.mean(np.subtract.outer(a.to_numpy(), b.to_numpy()) ** 2)
    assert table["ccc[a, b]"] == pytest.approx(1 - np.mean((a - b) ** 2) / unrelated)


def test_limits_of_agreement_for_a_true_value_that_is_constant():
    data = long(wide(each=4)).sample(frac=0.85, random_state=1)
    cells = data.groupby(["id", "by"])["y"]
    difference = cells.mean().unstack().eval("a - b")
    variance = difference.var()
    for method, rows in data.groupby("by"):
        variance += (1 - (1 / cells.size()[:, method]).mean()) * anova(rows["y"], rows["id"])[1]
    table = table_of(model_of(data, **LONG))["estimate"]
    assert table["bias[a - b]"] == pytest.approx(difference.mean())
    assert table["loa_lower[a - b]"] == pytest.approx(difference.mean() - Z * np.sqrt(variance))


def test_limits_of_agreement_for_readings_taken_together():
    data = wide(each=4, together=2.0).sample(frac=0.8, random_state=1)
    table = table_of(model_of(long(data), **LONG, visit="t"))["estimate"]
    difference = data["a"] - data["b"]
    sd = np.sqrt(sum(anova(difference, data["id"])))
    assert table["loa_upper[a - b]"] == pytest.approx(difference.mean() + Z * sd)
    assert table["total_cc[a, b]"] == pytest.approx(data["a"].corr(data["b"]))


def test_one_reading_by_each_method_gives_the_usual_limits():
    data = wide(each=1)
    table = table_of(model_of(long(data), **LONG))
    difference = data["a"] - data["b"]
    assert not table.index.str.startswith(("intra", "inter")).any()
    upper = difference.mean() + Z * difference.std()
    assert table.at["loa_upper[a - b]", "estimate"] == pytest.approx(upper)
    # The sd of 2,000 resamples has a relative error of 1.6%.
    error = difference.std(ddof=0) / np.sqrt(len(data))
    assert table.at["bias[a - b]", "se"] == pytest.approx(error, rel=0.05)
    limits = stats.ttest_1samp(difference, 0).confidence_interval()
    assert list(table.loc["bias[a - b]", ["lower", "upper"]]) == pytest.approx(
        limits, abs=error / 4
    )


def test_the_oximeters_limits_are_near_those_of_the_linked_model():
    data = pd.read_csv(shared("oximetry.csv"))
    model = model_of(data, "y ~ 1 + (1 | subject)", observer="method", visit="replicate")
    table = table_of(model)["estimate"]
    # MethComp gives a bias of 2.4704 and an sd of 6.1687, by restricted maximum likelihood.
    assert table["loa_upper[CO - pulse]"] == pytest.approx(2.4704 + Z * 6.1687, rel=0.01)


def test_a_resample_is_a_table_with_some_subjects_repeated():
    data = long(wide(8)).sample(frac=0.9, random_state=0)
    drawn = [0, 0, 0, 2, 3, 3, 6, 7]
    repeated = pd.concat([data[data["id"] == i].assign(id=k) for k, i in enumerate(drawn)])

    def own(table, weights):
        sample = Sample(model_of(table, **LONG, visit="t").definition)
        return pd.DataFrame(coefficients(sample, [s.y for s in sample.series], weights[:, None]))

    weighted = own(data, np.bincount(drawn))
    pd.testing.assert_frame_equal(weighted, own(repeated.reset_index(drop=True), np.ones(8)))


def beside_simulations(fit):
    """Each statistic that the warnings judge, and its 95% range in tables from the fit."""
    model = result_of(fit).record.model
    simulations = Simulations(Sample(model), model.space.checked(fit.params))
    keys = with_ranks(list(simulations.observed(list(simulations.counts)).index))
    table = pd.DataFrame({"observed": simulations.observed(keys)}, keys)
    table[["lower", "upper"]] = simulations.simulated(keys).quantile([0.025, 0.975]).T
    return table


@pytest.mark.parametrize("is_long", [False, True])
def test_neither_the_table_nor_the_check_depends_on_the_order_of_rows(is_long):
    data = wide().round(0).assign(b=lambda d: d["b"].where(d.index % 5 > 0))
    options = {"outcomes": {"a": "a ~ x + (1 | id)", "b": "b ~ 1 + (1 | id)"}}
    if is_long:
        data, options = long(data), LONG | {"outcomes": "y ~ x + (1 | id)"}
    fits = [fitted(each, **options) for each in (data, data.sample(frac=1, random_state=0))]
    pd.testing.assert_frame_equal(*(fit.table("empirical") for fit in fits), atol=1e-4)
    pd.testing.assert_frame_equal(*map(beside_simulations, fits), atol=1e-4)


def counts(family, noise, slope=0.0):
    rng, data = np.random.default_rng(0), visits(50, 4)
    eta = 0.5 * data["x"] + rng.normal(0, 0.5, 50)[data["id"]] + rng.normal(0, noise, len(data))
    eta += data["t"] * rng.normal(0, slope, 50)[data["id"]]
    if family == "poisson":
        return data.assign(y=rng.poisson(np.exp(2.5 + eta)))
    return data.assign(y=rng.binomial(20, special.expit(eta)), n=20)


@pytest.mark.parametrize("engine", ["mle", pytest.param("sample", marks=pytest.mark.slow)])
def test_overdispersed_counts_are_told_the_family_to_use(engine):
    data = counts("poisson", 0.8)
    settings = {"draws": 200, "tune": 200, "chains": 2, "cores": 1} if engine == "sample" else {}
    fit = getattr(bd, engine)(model_of(data, "y ~ 1 + (1 | id)", "poisson"), seed=0, **settings)
    warnings, own = {w.kind: w for w in fit.warnings}, icc(data["y"], data["id"])
    assert f"and {own:.2f} in the table. Use the family negative_bin" in warnings["lack_of_fit"]
    assert f"but {own:.3f} in the table" in warnings["second_opinion"]
    assert not fitted(data, "y ~ 1 + (1 | id)", "negative_binomial").warnings


def test_ranks_show_a_wrong_family_that_skewed_readings_hide():
    rng, data = np.random.default_rng(0), visits(100, 4)
    data["y"] = rng.gamma(3, np.exp(rng.normal(0, 0.7, 100))[data["id"]])
    (warning,) = fitted(data, "y ~ 1 + (1 | id)", "exponential").warnings
    assert f"on ranks {icc(data['y'].rank(), data['id']):.3f}" in warning
    assert not fitted(data, "y ~ 1 + (1 | id)", "gamma").warnings


@pytest.mark.parametrize(("family", "response"), [("poisson", "y"), ("binomial", "y | trials(n)")])
def test_only_counts_with_noise_of_their_own_are_overdispersed(family, response):
    formula = f"{response} ~ x + (1 | id)"
    assert not fitted(counts(family, 0.0), formula, family).warnings
    assert "are overdispersed" in fitted(counts(family, 0.6), formula, family).warnings[0]


def test_slopes_move_the_samples_coefficient_and_raise_no_alarm():
    rng, data = np.random.default_rng(0), visits(300, 6)
    slopes = rng.normal(0, 1.5, 300)[data["id"]] * (data["t"] - 1.25)
    data["y"] = rng.normal(rng.normal(size=300)[data["id"]] + slopes, 0.5)
    fit = fitted(data, "y ~ t + (1 + t | id)")
    row, check = (t.loc["intra_cc[y]"] for t in (fit.table("empirical"), beside_simulations(fit)))
    assert row["fitted"] > row["upper"] + 0.3
    assert check["lower"] < row["estimate"] < check["upper"]
    assert not fit.warnings


def test_a_wide_tables_rows_are_occasions():
    fit = fitted(wide(60, 4, together=1.5))
    (warning,) = (w for w in fit.warnings if w.kind == "second_opinion")
    assert "total_cc[a, b]" in warning
    assert "visit=" in warning


@pytest.mark.parametrize("moved", [0.0, 0.7])
def test_a_visit_that_moves_outcomes_in_other_proportions_is_told_of(moved):
    # The model has a visit move the count's log, and b in residual sds, by as much.
    rng, data = np.random.default_rng(0), visits(50, 4)
    level, visit = rng.normal(size=(50, 2))[data["id"]], rng.normal(size=200)
    data["a"] = rng.poisson(np.exp(1.5 + 0.5 * level[:, 0] + 0.7 * visit))
    data["b"] = level[:, 1] + moved * visit + rng.normal(size=200)
    fit = fitted(data, families={"a": "poisson", "b": "normal"}, visit="t")
    assert ["in the proportions" in text for text in fit.warnings] == ([] if moved else [True])
    centred = data[["a", "b"]] - data.groupby("id")[["a", "b"]].transform("mean")
    within = beside_simulations(fit).loc["within_cc[a, b]", "observed"]
    assert within == pytest.approx(centred["a"].corr(centred["b"]))


@pytest.mark.parametrize("drift", [0.0, 2.0])
def test_repeatability_is_checked_against_repeats_within_visits(drift):
    rng, data = np.random.default_rng(0), long(wide(together=1.0))
    data["y"] = rng.normal(0, 3, 25)[data["id"]] + data["t"] * rng.normal(0, 3, 25)[data["id"]]
    data["y"] += drift * rng.normal(size=len(data))
    first, second = data["y"].to_numpy() + rng.normal(size=(2, len(data)))
    twice = pd.concat([data.assign(y=first), data.assign(y=second)])
    fit = fitted(twice, **LONG, visit="t")
    gaps = (first - second)[data["by"] == "a"]
    own = fit.table("empirical").loc["repeatability[a]", "estimate"]
    assert own == pytest.approx(Z * np.sqrt(np.mean(gaps**2)))
    assert any("fits badly: repeatability[a]" in text for text in fit.warnings) == bool(drift)


def test_perfect_agreement_has_no_interval():
    row = table_of(model_of(wide().eval("b = 2 * a"))).loc["total_cc[a, b]"]
    assert row["estimate"] == pytest.approx(1)
    assert row[["se", "lower", "upper", "ranks_lower"]].isna().all()


def test_what_has_no_second_opinion_says_so():
    model = model_of(wide(each=1), "a ~ 1 + (1 | id)")
    with pytest.raises(bd.DataError, match="no replicates"):
        table_of(model)
    with pytest.raises(bd.DataError, match="table 'empirical'"):
        bd.empirical(model)


def at_three_visits(drift):
    rng, data = np.random.default_rng(0), visits(40, 3)
    step = data.groupby("id").cumcount()
    data["when"] = np.array(["Baseline", "Week 6", "Week 12"])[step]
    level = rng.normal(0, 3, 40)[data["id"]] + 5 * step + rng.normal(size=120)
    data["a"], data["b"] = rng.normal(level, 0.7), rng.normal(level + drift * step, 0.7)
    data.loc[(step == 0) & (data["id"] < 5), "b"] = np.nan
    formulas = {name: f"{name} ~ C(when) + (1 | id)" for name in "ab"}
    return data, fitted(data, formulas, visit="when", scales="same")


@pytest.mark.parametrize("drift", [0.0, 1.2])
def test_a_bias_that_follows_the_covariates_is_told_of(drift):
    data, fit = at_three_visits(drift)
    said = [text for text in fit.warnings if "changes with the formula's covariates" in text]
    assert len(said) == bool(drift)
    if drift:
        gaps = (data["a"] - data["b"]).dropna()
        limits = [float(x) for x in re.search(r"from (\S+) to (\S+)\. ", said[0]).groups()]
        # The warning prints three figures.
        assert limits == pytest.approx(gaps.mean() + Z * gaps.std() * np.array([-1, 1]), abs=0.005)


def test_trajectories_are_by_named_visit_whatever_is_blank():
    data, fit = at_three_visits(0.0)
    names = ["Baseline", "Week 6", "Week 12"]
    seen = fit.table("readings").query("outcome == 'b'").groupby(["time", "visit"])["value"].mean()
    assert list(seen.index) == list(enumerate(names, 1))
    np.testing.assert_allclose(seen, data.groupby("when")["b"].mean()[names])
    # With no reading of a missing, its fitted means are nearly the table's own.
    means = fit.table("trajectories").query("outcome == 'a'")["estimate"]
    np.testing.assert_allclose(means, data.groupby("when")["a"].mean()[names], atol=0.01)
    with style.offscreen():
        plot = bd.plots.trajectories(fit).axes[0]
    assert [label.get_text() for label in plot.get_xticklabels()] == names
