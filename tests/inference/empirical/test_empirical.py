import json
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.core.factory import without_pymc
from bayesdiag.models.reader_studies import summaries

from ...report.pages import Page
from ...tables_for_tests import ROOT, design, microaneurysms, shared

CASES = ROOT / "tests" / "cases" / "readers"
FORMULA, GAIN = "result ~ truth * modality", "sensitivity_difference[modality=B - A]"


def case(name):
    return pd.read_csv(CASES / f"{name}.csv")


def readers(data, formula=FORMULA, **options):
    with without_pymc():
        return bd.models.readers(data, formula, **options)


def row(fit, key, *columns):
    return fit.summary().loc[key, list(columns)].tolist()


def assert_digits(found, printed):
    for value, text in zip(found, printed.split(), strict=True):
        assert f"{value:.{len(text.partition('.')[2])}f}" == text


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def fit():
    return bd.empirical(readers(case("modalities")))


def test_van_dyke_as_mrmcaov_has_it():
    data = pd.read_csv(shared("vandyke.csv"))
    fit = bd.empirical(readers(data, "rating ~ truth * modality", subject="case", threshold=3))
    for rate, levels, difference in (
        ("sensitivity", "0.822222 0.920000", "0.097778 0.037805 15.717 0.02009"),
        ("specificity", "0.855072 0.840580", "-0.014493 0.032268 5.573 0.67027"),
    ):
        assert_digits([row(fit, f"{rate}[modality={m}]", "estimate")[0] for m in "12"], levels)
        key = f"{rate}_difference[modality=2 - 1]"
        assert_digits(row(fit, key, "estimate", "se", "df", "p_value"), difference)


def test_mitosis_is_jackknifed_by_region():
    fit = bd.empirical(readers(pd.read_csv(shared("mitosis.csv")), site="site"))
    key = "sensitivity_difference[modality=scanner.A - microscope]"
    assert_digits(row(fit, key, "estimate", "se", "df"), "-0.167568 0.064109 5.035")
    microscope = row(fit, "sensitivity[modality=microscope]", "estimate", "se")
    assert_digits(microscope, "0.675676 0.054330")
    test = fit.table("f_test").loc["sensitivity[modality]"]
    assert_digits(test[["F", "df1", "df2"]], "4.18717 4 21.578")


def test_the_two_hard_cases(fit):
    assert_digits(row(fit, GAIN, "estimate", "lower", "upper"), "0.130 -0.074 0.334")
    model = readers(case("algorithm"), standalone="algo")
    lead = row(
        bd.empirical(model), "sensitivity_difference[standalone - readers]", "lower", "upper"
    )
    assert_digits(lead, "0.022 0.303")
    assert np.mean(lead) == pytest.approx(0.1625)


def brute_force(data, numbers):
    """Each reader's number, and their covariance from deleting each subject of ``data``."""
    deleted = np.array([numbers(data[data["subject"] != k]) for k in data["subject"].unique()])
    return np.array(numbers(data)), (len(deleted) - 1) * np.cov(deleted.T, ddof=0)


def by_the_book(x, covariance, who, subjects):
    count, s2 = len(x), np.var(x, ddof=1)
    c = np.mean([covariance[pair] for pair in combinations(range(count), 2)])
    if subjects == "fixed":
        return x.mean(), np.sqrt(s2 / count), count - 1
    if who == "fixed":
        return x.mean(), np.sqrt(covariance.mean()), np.inf
    v = s2 / count + max(c, 0)
    return x.mean(), np.sqrt(v), (count - 1) * (count * v / s2) ** 2


def clustered(layout):
    data, rng = design(24, 2, 4, modality="AB"), np.random.default_rng(3)
    ease = rng.normal(size=(24, 2))[data["subject"], (data["modality"] == "B") * 1]
    data["result"] = (ease + 1.5 * data["truth"] + rng.normal(size=len(data)) > 0.7) * 1
    half = (data["subject"] + data["reader"]) % 2 == 0
    kept = {
        "missing": rng.random(len(data)) > 0.2,
        "split-plot": half,
        "crossover": half == (data["modality"] == "A"),
        "nested": (data["reader"] < 2) == (data["modality"] == "A"),
    }
    return data[kept[layout]]


def cells(data):
    return data.groupby(["reader", "modality"])["result"].mean().unstack()


@pytest.mark.parametrize("layout", ["missing", "split-plot", "crossover"])
def test_against_a_brute_force_jackknife(layout):
    data = clustered(layout)
    model, diseased = readers(data, site="site"), data[data["truth"] == 1]
    oracles = {
        GAIN: brute_force(diseased, lambda d: cells(d).diff(axis=1)["B"]),
        "specificity[modality=A]": brute_force(
            data[data["truth"] == 0], lambda d: 1 - cells(d)["A"]
        ),
    }
    for who, subjects in (("random", "random"), ("fixed", "random"), ("random", "fixed")):
        fit = bd.empirical(model, readers=who, subjects=subjects)
        for key, oracle in oracles.items():
            expected = by_the_book(*oracle, who, subjects)
            assert row(fit, key, "estimate", "se", "df") == pytest.approx(expected)
        test = fit.table("f_test").loc["sensitivity[modality]"]
        assert test["p_value"] == pytest.approx(row(fit, GAIN, "p_value")[0])


def test_separate_groups_of_readers():
    data = clustered("nested")
    model = readers(data, site="site")
    x, v = brute_force(data[data["truth"] == 1], lambda d: d.groupby("reader")["result"].mean())
    welch = stats.ttest_ind(x[2:], x[:2], equal_var=False)
    found = row(bd.empirical(model, subjects="fixed"), GAIN, "df", "p_value")
    assert found == pytest.approx([welch.df, welch.pvalue])
    shared_part = max(v[0, 1] + v[2, 3] - 2 * v[:2, 2:].mean(), 0)
    variance = (np.var(x[:2], ddof=1) + np.var(x[2:], ddof=1)) / 2 + shared_part
    assert row(bd.empirical(model), GAIN, "se")[0] ** 2 == pytest.approx(variance)


def test_one_reader_of_two_eyes():
    data = microaneurysms()
    fit = bd.empirical(bd.models.paired(data, prevalence=0.1))
    _, v = brute_force(data[data["truth"] == 1], lambda d: [d["result"].mean()] * 2)
    assert row(fit, "sensitivity", "se", "df") == pytest.approx([np.sqrt(v[0, 0]), np.inf])

    def log_ratio(d):
        return [np.diff(np.log(d.groupby("truth")["result"].mean()))[0]] * 2

    ratio, se = row(fit, "lr_positive", "estimate", "se")
    assert se / ratio == pytest.approx(np.sqrt(brute_force(data, log_ratio)[1][0, 0]), rel=0.2)
    odds = np.array(row(fit, "lr_positive", "lower", "upper")) / 9
    assert row(fit, "ppv", "lower", "upper") == pytest.approx(odds / (1 + odds), rel=1e-5)
    with pytest.raises(bd.DataError, match="no two readers"):
        bd.empirical(bd.models.paired(data), subjects="fixed")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("algorithm", {"standalone": "algo", "prevalence": 0.1}),
        ("only-diseased", {"formula": "result ~ truth", "site": "lesion"}),
        ("modalities", {"formula": "result ~ modality", "truth": None}),
        ("modalities", {"formula": "result ~ truth", "pathology": "modality"}),
    ],
)
def test_the_rows_are_the_models(name, options):
    model = readers(case(name), **options)
    definition = model.definition
    x = np.append(definition.space.start, np.zeros(definition.space.n_effects))
    keys = {each.key for each in definition.measures(definition.space.params(x[None]))}
    fit = bd.empirical(model)
    assert set(fit.summary().index) == {k for k in keys if "corr_" not in k and k != "kappa"}
    assert "raw" in str(fit)


def test_a_perfect_rate_has_wilsons_interval_by_subjects():
    data = design(40, 1, 3, modality="AB")
    data.loc[data["truth"] == 1, "result"] = 1
    fit = bd.empirical(readers(data))
    lower = stats.binomtest(20, 20).proportion_ci(method="wilson").low
    assert row(fit, "sensitivity", "lower", "upper") == pytest.approx([lower, 1])
    assert row(fit, GAIN, "lower", "upper") == pytest.approx([lower - 1, 1 - lower])
    assert fit.test("sensitivity", lower)["p_value"] == pytest.approx(0.025)
    assert row(fit, "lr_positive", "interval") == ["none"]
    assert warns(fit, "On a bound")
    assert warns(fit, "No variation between subjects")
    with pytest.raises(bd.DataError, match="has no interval"):
        fit.test("lr_positive", 1)


def test_equal_readers_get_the_fixed_readers_interval():
    model = readers(case("equal-sensitivity"), "result ~ truth")
    fit, fixed = bd.empirical(model), bd.empirical(model, readers="fixed")
    assert row(fit, "sensitivity", "se", "df") == row(fixed, "sensitivity", "se", "df")
    assert warns(fit, "Every reader has the same 'sensitivity'")
    assert np.ptp(row(bd.empirical(model, subjects="fixed"), "sensitivity", "lower", "upper")) > 0.4


def test_thin_cells_and_covariates_are_told():
    data = design(40, 1, 3, modality="AB").assign(age=lambda d: d["subject"] % 7)
    first = data.loc[data["truth"] == 1, "subject"].min()
    thin = (data["reader"] == 0) & (data["truth"] == 1) & (data["subject"] != first)
    absent = (data["reader"] == 1) & (data["modality"] == "B")
    fit = bd.empirical(readers(data[~thin & ~absent], f"{FORMULA} + age"))
    for words in ("only one subject", "Not every reader has", "Only one reader gives", "'age'"):
        assert warns(fit, words), words
    assert row(fit, "sensitivity[reader=0]", "verdict") == ["not estimable"]
    assert np.isfinite(row(fit, GAIN, "lower", "upper")).all()


def test_each_interval_inverts_its_test(fit):
    for key in ("sensitivity", GAIN, "dor"):
        lower, upper = row(fit, key, "lower", "upper")
        assert fit.test(key, lower)["p_value"] == pytest.approx(0.025)
        assert fit.test(key, upper, "two-sided")["p_value"] == pytest.approx(0.05)
    assert fit.summary(ci_kind="wald").loc[
        "sensitivity", ["lower", "upper"]
    ].mean() == pytest.approx(0.765)


def test_a_margin(fit):
    found = fit.test(GAIN, margin=0.1)
    assert found["p_value"] == fit.test(GAIN, -0.1)["p_value"] < 0.025
    assert found["non_inferior"]
    assert not fit.test(GAIN, margin=0.05)["non_inferior"]
    assert fit.test(GAIN, alternative="less", margin=0.34)["non_inferior"]
    for words, name, given in (
        ("between 0 and 1", GAIN, {"margin": 5}),
        ("is for a difference", "sensitivity", {"margin": 0.05}),
        ("no row", "gain", {"margin": 0.05}),
        ("not both", GAIN, {"margin": 0.05, "target": 0}),
        ("either a target", GAIN, {}),
        ("alternative", GAIN, {"margin": 0.05, "alternative": "two-sided"}),
    ):
        with pytest.raises(bd.DataError, match=words):
            fit.test(name, **given)


def test_what_needs_a_model_says_so(fit):
    for call in (
        lambda: fit.idata,
        lambda: bd.compare([fit, fit]),
        lambda: bd.predictive_check(fit),
        lambda: fit.table("variance_shares"),
        lambda: fit.table("loo"),
        lambda: bd.plots.variance_shares(fit),
    ):
        with pytest.raises(bd.DataError, match="fits none"):
            call()
    with pytest.raises(bd.DataError, match="log-likelihood"):
        bd.lr_test(fit, fit)
    with pytest.raises(bd.DataError, match="both fixed"):
        bd.empirical(readers(case("modalities")), readers="fixed", subjects="fixed")
    with pytest.raises(bd.DataError, match="not for meta"):
        bd.empirical(bd.models.meta(bd.read_table(ROOT / "models" / "thrombosis.csv")))


def test_it_is_saved_and_exported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(0.9), fit.summary(0.9))
    assert str(loaded) == str(fit)
    bd.export(loaded, tmp_path / "tables.md")
    assert "## f\\_test" in (tmp_path / "tables.md").read_text("utf-8")


def test_the_command(capsys, tmp_path):
    command = ["fit", "readers", str(CASES / "modalities.csv"), "--formula", FORMULA]
    command += ["--method", "empirical"]
    assert main([*command, "--readers", "fixed", "--margin", "0.05", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["summary"][GAIN]["df"] is None
    assert "modality B is non-inferior to modality A" in found["non_inferiority"][1]
    assert main([*command, "--table", "f_test"]) == 0
    assert "sensitivity[modality],3.11" in capsys.readouterr().out
    assert main([*command, "--readers", "radiologist"]) == 2
    assert "use --reader," in capsys.readouterr().err
    lines = ['model = "readers"', f"data = '{CASES / 'algorithm.csv'}'", "[options]"]
    lines += ['standalone = "algo"', "[fit]", 'method = "empirical"', 'subjects = "fixed"']
    (tmp_path / "a.toml").write_text("\n".join([*lines, "margin = 0.05"]))
    assert main(["run", str(tmp_path / "a.toml")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "for these subjects only" in printed
    assert "the algorithm is non-inferior to the average reader" in printed


@pytest.mark.slow
def test_the_report(fit, tmp_path):
    fit.report(tmp_path / "report.html", margin=0.05)
    page = Page(tmp_path / "report.html")
    assert "modality B is not shown to be non-inferior to modality A (lower limit −7.4" in page.text
    assert "one-sided test at the 2.5% level" in page.text
    assert "Hillis SL" in page.text
    assert "mixed model" not in page.text
    assert "There is no figure" not in page.text
    bd.empirical(readers(case("only-diseased"), "result ~ truth", site="lesion")).report(
        tmp_path / "one.html"
    )
    assert "this is the sensitivity" in Page(tmp_path / "one.html").text
    need_no_model = {"readers", "accuracy", "per_thousand", "predictive_values", "fagan"}
    for name in set(bd.plots.__all__) - need_no_model:
        with pytest.raises(bd.DataError):
            getattr(bd.plots, name)(fit)


@pytest.mark.slow
def test_it_is_a_method_of_simulation_studies():
    params = {"beta": [-1.4, 2.6], "sd_subject": 1.0, "sd_reader": 0.3}
    fits = {"empirical": {}, "fixed": {"method": "empirical", "readers": "fixed"}}
    study = bd.simulation_study(
        "readers", params, fits=fits, replicates=40, seed=1, cores=1, progressbar=False
    )
    coverage = study.summary()["coverage"].groupby("fit").mean()
    assert coverage["empirical"] > max(0.88, coverage["fixed"])


def agreeing_readers(gains):
    """Of 50 diseased subjects, reader j finds a random 15 + 8 j in A, and gains[j] more in B."""
    data, rng = design(100, 1, len(gains), modality="AB"), np.random.default_rng(0)
    data["truth"] = data["subject"] % 2
    data = data[data["truth"] == 1].copy()
    for (reader, modality), rows in data.groupby(["reader", "modality"]).groups.items():
        positives = 15 + 8 * reader + (gains[reader] if modality == "B" else 0)
        data.loc[rows, "result"] = (rng.permutation(50) < positives) * 1
    return readers(data)


@pytest.mark.parametrize(
    ("gains", "widths", "words"),
    [
        ((-2, -1, 1, 2), (2 / 3, 0.9), None),
        ((-1, 0, 0, 1), (0, 2 / 3), "is under two thirds as wide"),
        ((1, 3, 4, 6), (2 / 3, 0.9), "excludes 0 although"),
    ],
)
def test_close_readers_are_told_of_only_where_it_matters(gains, widths, words):
    model = agreeing_readers(gains)
    fit, fixed = bd.empirical(model), bd.empirical(model, readers="fixed")
    width = np.ptp(row(fit, GAIN, "lower", "upper")) / np.ptp(row(fixed, GAIN, "lower", "upper"))
    assert widths[0] < width < widths[1]
    told = [warning for warning in fit.warnings if "Readers agree" in warning]
    assert [GAIN in each and words in each for each in told] == ([True] if words else [])
    # A model's fit shows the same analysis as its table 'empirical'.
    table = summaries.empirical(model.definition, SimpleNamespace(ci_prob=0.95))
    assert ("remark" in table and "too narrow" in table.loc[GAIN, "remark"]) == bool(words)
