"""Reviews of several tests or subgroups, as their users meet them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import special

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.models.accuracy import figures
from bayesdiag.models.meta_analysis.figures import one_test_figures
from bayesdiag.models.meta_analysis.network.figure import network
from bayesdiag.report.document import warnings_of
from bayesdiag.report.view import View

from ...tables_for_tests import ROOT
from .test_mixed import CASES, TABLE, draws_of, meta

QUICK = {"seed": 1, "cores": 1, "progressbar": False, "chains": 2, "draws": 500, "tune": 300}


def sheet(name):
    return pd.read_csv(ROOT / "tests" / "cases" / "reviews-models" / f"{name}.csv")


def mle(table, *formula, **options):
    return bd.mle(meta(table, *formula, **options), ci_kind="wald", progressbar=False)


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


def test_copies_of_a_row_add_nothing_to_deeks_test():
    once = sheet("review")
    twice = pd.concat([once.assign(test="A"), once.assign(test="B")], ignore_index=True)
    found, expected = mle(twice, "~ test", structure="fixed"), mle(once, structure="fixed")
    pd.testing.assert_frame_equal(found.table("deeks"), expected.table("deeks"))


def test_counts_that_were_not_reported_are_no_evidence():
    table = sheet("paired-tests").astype({"FP": object, "TN": object})
    table.loc[0, ["FP", "TN"]] = "NR"
    fit = mle(table, "~ test", incomplete="skip")
    assert fit.table("counts")["FP"].isna().tolist() == [True] + [False] * 11
    assert fit.table("comparisons")["studies_with_both"].tolist() == [6, 5]
    assert fit.table("weights")["specificity"].iloc[0] == 0
    assert "–" in [text.get_text() for text in bd.plots.forest(fit).findobj(Text)]


def test_the_report_of_an_earlier_fit_warns_of_its_recurring_studies():
    fit = mle(sheet("paired-tests"), "~ test", within_study="independent")
    warning = fit.warnings[0]
    assert warning.kind == "recurring_studies"
    fit.warnings = fit.warnings[1:]
    assert warnings_of(View(result_of(fit)))[0] == warning


def test_a_studys_rows_share_its_effects(tmp_path):
    fit = mle(sheet("paired-tests"), "~ test")
    old = mle(sheet("paired-tests"), "~ test", within_study="independent")
    key = "mu[sensitivity, test[T.old]]"
    assert fit.summary().at[key, "se"] == pytest.approx(0.14, abs=0.005)
    assert old.summary().at[key, "se"] == pytest.approx(0.635, abs=0.005)
    assert warned(old, "several rows")
    assert not warned(fit, "several rows")
    for each, size in ((fit, 9), (old, 7)):
        assert each.bic == pytest.approx(size * np.log(6) - 2 * each.loglik)
        assert each.table("log_likelihood")["loglik"].sum() == pytest.approx(each.loglik, abs=1e-3)
    assert list(bd.compare({"old": old, "new": fit}).index) == ["new", "old"]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").table("ranks"), fit.table("ranks"))


def test_a_file_from_before_the_option_keeps_its_model(tmp_path):
    fit = mle(sheet("paired-tests"), "~ test", within_study="independent")
    result = bd.fit.result_of(fit)
    for name in ("within_study", "variance_by", "structure", "at", "incomplete", "columns"):
        del result.record.options[name]
    fit.save(tmp_path / "old.nc")
    loaded = bd.load(tmp_path / "old.nc").table("log_likelihood")
    assert loaded["loglik"].sum() == pytest.approx(fit.loglik, abs=1e-3)


def test_a_test_of_the_factor_gives_the_null_the_same_effects():
    full, null = mle(TABLE, "~ test"), mle(TABLE, within_study="anova")
    test = bd.lr_test(mle(TABLE), full)
    assert test["df"] == 2
    assert "refitted" in test["method"]
    assert test["statistic"] == pytest.approx(2 * (full.loglik - null.loglik), abs=1e-3)
    assert "independent" not in str(null)
    assert warned(null, "one summary")
    with pytest.raises(ValueError, match="differ in 'within_study'"):
        bd.lr_test(mle(TABLE, "~ test", within_study="independent"), full)


def test_comparative_tables_are_those_of_the_comparative_studies():
    fit = mle(TABLE, "~ test")
    alone = mle(TABLE[TABLE.duplicated("study", keep=False)], "~ test")
    ours, theirs = fit.table("comparative"), alone.table("comparisons")
    assert list(ours["studies_with_both"]) == [3, 4]
    np.testing.assert_allclose(ours["difference"], theirs["difference"], atol=1e-3)
    assert abs(ours["difference"] - fit.table("comparisons")["difference"]).max() > 5e-3
    assert fit.table("weights").sum().tolist() == pytest.approx([100, 100])
    studies = fit.table("studies")
    assert list(studies.index[studies["remark"] != ""]) == [
        (f"c ({i})", "sensitivity") for i in (1, 2)
    ]


def test_tables_of_a_studys_rows_name_their_tests():
    fit = mle(TABLE.assign(rob_PS="low"), "~ place + test", within_study="shared")
    tests = [f"test={test}" for test in TABLE["test"]]
    for name in ("counts", "quality", "funnel"):
        assert fit.table(name)["group"].tolist() == tests
    assert fit.table("studies").xs("specificity", level="measure")["group"].tolist() == tests
    assert "group" not in [text.get_text() for text in bd.plots.forest(fit).findobj(Text)]


def test_figures_name_the_tests_that_they_draw_and_draw_no_blend():
    fit = mle(ten_tests(24)[0], "~ test", structure="fixed")
    view, estimates = View(result_of(fit)), fit.summary()["estimate"]
    tests = [f"test=Test {letter}" for letter in "ABCDEFGHIJ"]
    figure, caption = figures.predictive_values(view)
    assert [text.get_text() for text in figure.legends[0].texts] == tests[:5]
    assert "5 of the summary's 10" in caption
    for line, test in zip(figure.axes[0].lines, tests[:5], strict=True):
        before, after = special.logit(line.get_xydata()[60])
        assert np.exp(after - before) == pytest.approx(estimates[f"lr_positive[{test}]"])
    names = {text.get_text() for text in figures.accuracy(view).figure.findobj(Text)}
    assert names & {"Overall", *tests} == set(tests)
    assert tests[0] in figures.per_thousand(view).caption


def test_ranks_follow_the_draws():
    fit = bd.sample(meta(TABLE, "~ test"), **QUICK)
    draws, best = draws_of(fit), fit.table("ranks")["probability_best"]
    gains = [draws[f"{rate}_difference[test=B - A]"] for rate in ("sensitivity", "specificity")]
    assert best["sensitivity", "test=B"] == pytest.approx((gains[0] > 0).mean())
    assert best["youden", "test=A"] == pytest.approx((sum(gains) < 0).mean())


def test_each_level_leads_with_its_own_prediction():
    fit = bd.sample(meta(sheet("two-kits"), "~ kit"), **QUICK)
    view = View(bd.fit.result_of(fit))
    assert view.headlines == [f"{r}[kit={k}]" for k in "PQ" for r in ("sensitivity", "specificity")]
    assert "Where kit is Q, a new study" in view.text.closing(view)
    limits = fit.table("prediction")
    assert (
        limits.at["sensitivity[kit=P]", "upper"]
        < 0.7
        < 0.85
        < limits.at["sensitivity[kit=Q]", "lower"]
    )


def test_spreads_that_plainly_differ():
    common, own = (mle(sheet("review"), "~ Setting", variance_by=by) for by in (None, "Setting"))
    assert own.loglik - common.loglik == pytest.approx(9.3, abs=0.05)
    assert warned(common, "by 9.3")
    assert not warned(own, "Use variance_by")
    assert own.table("prediction").at["sensitivity[Setting=Hospital]", "lower"] > 0.8


def test_results_at_chosen_values():
    table = sheet("review")
    fit = mle(table, "~ Threshold", at={"Threshold": [10, 40]})
    estimates = fit.summary()["estimate"]
    assert estimates["sensitivity[Threshold=10]"] == pytest.approx(
        special.expit(fit.params["mu"][0] @ [1, 10])
    )
    assert f"Threshold = {table['Threshold'].mean():.4g}" in " ".join(str(fit).split())
    assert warned(fit, "results at 40 rest on the formula alone")


def test_a_level_of_one_study():
    fit = mle(table := sheet("level-of-one"), "~ brand")
    sizes = table["brand"].value_counts()
    assert fit.table("levels")["studies"].to_dict() == {f"brand={k}": n for k, n in sizes.items()}
    assert warned(fit, f"{sizes.idxmin()!r} rests on one study")


def test_one_rate_is_pooled_as_it_is_beside_an_unrelated_other():
    table = sheet("sensitivity-only").assign(FN=[2, 15, 6, 1, 3])
    fit = mle(table)
    both = mle(table.assign(TN=[30, 20, 9, 40, 11], FP=4), structure="uncorrelated")
    assert not any("specificity" in key for key in fit.summary().index)
    keys = ["sensitivity", "sigma[sensitivity]"]
    np.testing.assert_allclose(*(f.summary().loc[keys, "estimate"] for f in (fit, both)), atol=1e-3)


def test_the_posteriors_warning_of_separation_names_mu():
    assert warned(bd.sample(meta(sheet("no-false-positives")), **QUICK), "the prior on mu")


def test_doubts_about_the_design():
    def warnings(table, **options):
        return " ".join(meta(table, "~ test", **options).definition.warnings)

    other = TABLE.assign(study=TABLE["study"] * 2, test=TABLE["test"] * 2)
    assert "2 parts ('A', 'B'; 'AA', 'BB')" in warnings(pd.concat([TABLE, other]))
    assert "disconnected" not in warnings(TABLE)
    assert "cannot share" in warnings(TABLE, copula="frank")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"within_study": "paired"}, "anova"),
        ({"variance_by": "country"}, "country"),
        ({"variance_by": "study"}, "two or more studies"),
        ({"variance_by": "test", "within_study": "shared"}, "one effect"),
        ({"variance_by": "test", "structure": "fixed"}, "no variance"),
        ({"structure": "uncorrelated", "margins": "beta"}, "needs normal margins"),
        ({"structure": "uncorrelated", "within_study": "unstructured"}, "frees every"),
        ({"at": {"test": "A"}}, "own results"),
        ({"at": {"age": 3}}, "age"),
        ({"at": 3}, "by covariate"),
    ],
)
def test_options_that_cannot_be_met(options, words):
    with pytest.raises(ValueError, match=words):
        meta(TABLE, "~ test", **options)


def test_a_simulation_copies_whole_studies():
    model = meta(TABLE, "~ test")
    table = model.entry.design.resized(model.definition, {"studies": 12}, np.random.default_rng(0))
    assert sorted(table.groupby("study").size()) == [1] * 4 + [2] * 8


@pytest.mark.slow
def test_a_planned_paired_review():
    study = bd.simulation_study(
        "meta",
        CASES["anova"][1],
        design={"studies": 12, "within": {"test": ["A", "B"]}},
        options={"formula": "~ test"},
        fits="mle",
        replicates=4,
        seed=1,
        cores=1,
        progressbar=False,
    )
    assert "sensitivity_difference[test=B - A]" in study.summary().to_string()


def ten_tests(studies=70):
    """A simulated network, in which each study has from one to four of ten tests."""
    rng, rows = np.random.default_rng(3), []
    logits = np.c_[np.linspace(0.6, 2.4, 10), rng.permutation(np.linspace(1.2, 3.0, 10))]
    for study in range(studies):
        n, effects = rng.integers([20, 60], [120, 400]), rng.normal(0, 0.6, 2)
        for test in rng.choice(10, rng.integers(1, 5), replace=False):
            right = rng.binomial(n, special.expit(logits[test] + effects + rng.normal(0, 0.3, 2)))
            rows.append((f"Study {study + 1}", f"Test {'ABCDEFGHIJ'[test]}", *right, *(n - right)))
    return pd.DataFrame(rows, columns=["study", "test", "TP", "TN", "FN", "FP"]), logits


@pytest.mark.slow
def test_ten_tests_in_seventy_studies():
    table, logits = ten_tests()
    model = meta(table, "~ test")
    keys = list(model.definition.headlines)
    fits = bd.sample(model, **QUICK), bd.mle(model, ci_kind="wald", progressbar=False)
    assert fits[0].diagnostics["divergences"] == 0
    for fit in fits:
        rows = fit.summary().loc[keys]
        assert (abs(rows["estimate"] - special.expit(logits).ravel()) < 4 * rows["se"]).all()
        assert len(fit.table("comparisons")) == 90
    view = View(bd.fit.result_of(fits[0]))
    assert "pool 70 studies" in view.text.answers[0][0]
    names = [figure.name for figure in one_test_figures(view)]
    assert names.count("forest") == -(-len(table) // 40)
    assert len(network(view).figure.axes[0].collections) == 10
