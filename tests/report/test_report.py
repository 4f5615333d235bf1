"""What a report says, for every model and engine."""

import json
import re
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.fit import result_of

from ..models.meta_analysis.tables import BASE, table
from ..tables_for_tests import QUIET, ROOT, microaneurysms
from .pages import LABELS, Page, assert_prints, limits, svg_texts

SAVED = ROOT / "tests" / "saved"
matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore:More than 20 figures")


def written(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    return Page(folder / "report.html")


def drawn(figure):
    from bayesdiag.report.style import rendered

    return svg_texts(rendered(figure, "svg").decode())


@pytest.fixture(scope="module")
def review():
    data = table(*BASE, (15, 0, 0, 30), study=LABELS, rob_PS=[1, 2, 3, 1, 1, None])
    return bd.sample(bd.models.meta(data, prevalence=0.1), seed=1, draws=1000, **QUIET)


@pytest.fixture(scope="module")
def page(review, tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    review.save(folder / "fit.nc")
    assert main(["report", str(folder / "fit.nc"), "--title", "<i>A review</i>"]) == 0
    assert (folder / "fit.html").stat().st_size < 3e6
    return Page(folder / "fit.html")


def test_sections_come_in_order_and_nothing_is_fetched_or_run(page, review):
    names = [
        "The answer",
        "Can it be trusted?",
        "Figures",
        "Tables",
        "The data",
        "The model",
        "Methods",
    ]
    assert [piece for piece in page.pieces if piece in names][-7:] == names
    assert not page.tags & {"script", "b", "i", "iframe", "object"}
    assert list(page.images) == [
        *("sroc", "forest", "risk_of_bias", "per_thousand", "predictive_values", "fagan"),
        *("influence", "funnel"),
        *("predictive", "predictive-prior", "prior_posterior", "ranks", "energy"),
    ]
    for words in (
        "random seed 1.",
        f"PyMC {pm.__version__}",
        "Chu H, Cole SR.",
        "Deeks JJ",
        "HalfNormal(sigma=2)",
    ):
        assert words in page.text
    assert all(note in page.text for note in result_of(review).record.notes)


def test_the_words_have_the_summarys_numbers(page, review):
    value = r"(\S+ \((?:95% credible interval )?.*?\))"
    for lead, key, scale in [
        ("Of those with the condition,", "sensitivity", 100),
        ("Of those without the condition,", "specificity", 100),
        ("multiplies the odds of the condition by", "lr_positive", 1),
        ("and a negative result by", "lr_negative", 1),
        ("Where 10% have the condition,", "ppv", 100),
        ("results are right, and", "npv", 100),
    ]:
        said = re.search(f"{lead} {value}", page.text)[1].replace("95% credible", "")
        assert_prints(said, limits(review, key), scale)
    card = re.search(r"Sensitivity (\S+) 95% interval (\S+ to \S+)", page.text)
    assert_prints(" ".join(card.groups()), limits(review, "sensitivity"), 100)
    new = re.search(r"can expect a true (.*?) \(95%", page.text)[1]
    assert_prints(new, review.table("prediction")[["lower", "upper"]].to_numpy().ravel(), 100)


def test_the_figures_have_the_summarys_numbers(page, review):
    both = [*limits(review, "sensitivity"), *limits(review, "specificity")]
    assert_prints(next(t for t in page.figure("sroc") if t.startswith("Summary:")), both)
    cells = [t for t in page.figure("forest") if re.fullmatch(r"[\d.]+ \(.*\)", t)]
    assert_prints(f"{cells[6]} {cells[14]}", both)
    assert_prints(f"{cells[7]} {cells[15]}", review.table("prediction").to_numpy().ravel())
    for cell, text in zip(("tp", "fn", "fp", "tn"), page.figure("per_thousand")[-4:], strict=True):
        assert_prints(text, limits(review, f"{cell}_per_1000"))


def test_the_marks_lie_where_the_summary_says(review):
    ax = Figure().subplots()
    assert bd.plots.sroc(review, ax=ax) is ax.figure
    point = next(line for line in ax.lines if line.get_marker() == "D").get_xydata()[0]
    estimates = review.summary()["estimate"]
    np.testing.assert_allclose(point, [1 - estimates["specificity"], estimates["sensitivity"]])
    areas, weights = ax.collections[0].get_sizes(), review.table("weights").mean(axis=1)
    np.testing.assert_allclose(areas / areas.sum(), weights / 100)

    axes = Figure().subplots(2)
    bd.plots.predictive_values(review, ax=axes)
    for ax, key in zip(axes, ("ppv", "npv"), strict=True):
        band = ax.collections[0].get_paths()[0].vertices
        edges = [
            np.interp(0.1, *edge[np.argsort(edge[:, 0])].T) for edge in (band[1:121], band[122:242])
        ]
        found = [np.interp(0.1, *ax.lines[0].get_xydata().T), *sorted(edges)]
        # The curve is drawn through points 0.008 apart.
        np.testing.assert_allclose(found, limits(review, key), atol=1e-3)
    marks = [len(line.get_xdata()) for line in bd.plots.per_thousand(review).axes[0].lines]
    assert sum(marks) == 1000
    assert abs(marks[0] - estimates["tp_per_1000"]) < 1


def test_another_prevalence_gives_what_the_summary_would(review):
    said = drawn(bd.plots.per_thousand(review, prevalence=0.2))[-4:]
    assert_prints(said[1], limits(review, "fn_per_1000"), 2)
    assert_prints(said[2], limits(review, "fp_per_1000"), 8 / 9)


def test_labels_stay_text(page):
    assert "<i>A review</i>" in page.text
    for label in LABELS:
        assert label in page.pieces
        assert label in page.figure("forest")
        assert label in page.figure("influence")
    assert [t for t in page.figure("forest") if t in "+−?"] == ["+", "−", "?", "+", "+"]


def test_a_failed_fit_says_so_before_any_number(page, tmp_path):
    fit = bd.sample(bd.models.paired(microaneurysms()), seed=1, draws=20, tune=50, **QUIET)
    bad = written(fit, tmp_path, ci_prob=0.8, ci_kind="hdi")
    assert bad.text.index("failed its diagnostics") < bad.text.index("Sensitivity")
    assert all(warning in bad.text for warning in fit.warnings)
    said = re.search(r"with the condition, (\S+) \(80% credible interval (.*?)\)", bad.text)
    assert_prints(" ".join(said.groups()), limits(fit, "sensitivity", 0.8, "hdi"), 100)
    assert "failed its diagnostics" not in page.text
    assert {"readers", "efficiency", "patterns"} <= set(bad.images)


def test_no_finite_estimate_is_a_failure_and_missing_figures_are_explained(tmp_path):
    data = table((10, 0, 2, 30), (12, 0, 5, 20), (0, 0, 0, 9), (9, 0, 1, 40))
    found = written(bd.mle(bd.models.meta(data), **QUIET), tmp_path)
    assert (
        "failed its diagnostics. Do not rely on the numbers below. Every estimate is finite: no"
        in found.text
    )
    assert re.search("no figure of the influence.*every study has a count of 0 for FP", found.text)
    assert "have no point: C." in found.text
    assert not re.search(r"\bnan\b", found.text, re.IGNORECASE)


@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [
        ("format1-clone.nc", {"clone_variances"}, "data cloning (Lele et al. 2007)"),
        ("format1-pairwise.nc", {"readers", "variance_shares"}, "Bellio R, Varin C."),
        ("mglmm/format1-mle.nc", {"trajectories", "correlations", "agreement"}, "Chen HC."),
    ],
)
def test_fits_saved_before_there_were_reports_get_one(name, figures, words, tmp_path):
    found = written(bd.load(SAVED / name), tmp_path)
    assert figures <= set(found.images)
    assert words in found.text


def test_mglmm_figures_have_the_summarys_numbers():
    fit = bd.load(SAVED / "mglmm" / "format1-mle.nc")
    for figure, name in ((bd.plots.correlations, r"corr\["), (bd.plots.agreement, r".*_cc")):
        keys = [key for key in fit.summary().index if re.match(name, key)]
        said = [t for t in drawn(figure(fit)) if re.match(r"\(?−?\d\.\d\d+( \(|,|$)", t)]
        assert_prints(" ".join(said), [x for key in keys for x in limits(fit, key)])


def test_profiles_cross_the_line_at_the_profile_limits():
    fit = bd.mle(bd.models.paired(microaneurysms()), ci_kind="profile", **QUIET)
    x, y = bd.plots.profiles(fit, names=["specificity"]).axes[0].lines[0].get_xydata().T
    np.testing.assert_allclose(
        np.interp(limits(fit, "specificity"), x, y), [0, 3.84, 3.84], atol=0.03
    )


def test_cloning_figures_follow_the_clones():
    fit = bd.clone(bd.models.paired(microaneurysms(2)), k=(1, 8, 64), seed=1, draws=400, **QUIET)
    line = bd.plots.clone_estimates(fit, names="sensitivity").axes[0].lines[0]
    assert line.get_xydata()[-1].tolist() == pytest.approx([64, limits(fit, "sensitivity")[0]])
    reference, own = bd.plots.clone_variances(fit, names=["sensitivity"]).axes[0].lines
    np.testing.assert_allclose(reference.get_ydata(), [1, 1 / 8, 1 / 64])
    np.testing.assert_allclose(own.get_ydata(), fit.tables["scaled_variances"]["sensitivity"])


@pytest.mark.slow
def test_your_own_model_keeps_its_prior_for_the_report(tmp_path):
    with pm.Model() as model:
        pm.Binomial("y", 20, pm.Beta("$p_1$", 2, 6), observed=7)
    bd.sample(model, seed=1, draws=500, **QUIET).save(tmp_path / "own.nc")
    fit = bd.load(tmp_path / "own.nc")
    prior = fit.idata["prior"]["$p_1$"].to_numpy()
    assert abs(prior.mean() - 0.25) < 4 * prior.std() / np.sqrt(prior.size)
    assert "$p_1$" in written(fit, tmp_path).figure("prior_posterior")


def test_what_does_not_apply_is_refused(review, tmp_path):
    for call, words in [
        (lambda: bd.plots.readers(review), "needs the table 'readers'"),
        (lambda: bd.plots.profiles(review), "bd.mle"),
        (lambda: bd.plots.ranks(review, names=["sensitivty"]), "Did you mean 'sensitivity'"),
        (lambda: bd.plots.predictive_values(review, ax=Figure().subplots()), "2 panels"),
        (lambda: bd.plots.forest(review, test="B"), "Unknown test"),
        (lambda: bd.plots.sroc(review.summary()), "needs a fit"),
        (lambda: review.report(tmp_path / "fit.nc"), "must end in .html"),
        (lambda: review.report(tmp_path / "no" / "a.html"), "Cannot write"),
    ]:
        with pytest.raises(bd.DataError, match=words):
            call()


def test_the_commands_write_figures_tables_and_comparisons(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "models" / "microaneurysms-reader2.csv", "eyes.csv")
    fit = ["fit", "paired", "eyes.csv", "--method", "mle", "--quiet", "--save"]
    assert (
        main([*fit, "one.nc", "--report", "direct.html"])
        == main([*fit, "three.nc", "--rho-by", "truth"])
        == 0
    )
    assert (
        main(["report", "one.nc", "--figures", "figures", "--format", "pdf", "--tables", "t.xlsx"])
        == 0
    )
    assert Page(tmp_path / "one.html").text == Page(tmp_path / "direct.html").text
    files = {path.stem: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    assert files == dict.fromkeys(Page(tmp_path / "one.html").images, b"%PDF")
    sheet = pd.read_excel("t.xlsx", "summary", index_col=0, engine="openpyxl")
    np.testing.assert_allclose(sheet["estimate"], bd.load("one.nc").summary()["estimate"])
    capsys.readouterr()
    assert main(["compare", "one.nc", "three.nc", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["comparison"]
    assert rows["three"]["p_value"] == pytest.approx(
        bd.lr_test(bd.load("one.nc"), bd.load("three.nc"))["p_value"]
    )
    assert main(["compare", "one.nc", str(SAVED / "meta" / "format1-mle.nc")]) == 2
    assert "different data" in capsys.readouterr().err
