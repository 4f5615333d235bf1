"""A report begins with the comparison, and names its rows in words."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.fit import result_of
from bayesdiag.models.reader_studies.row_words import study_rows
from bayesdiag.numerics.outlines import contour
from bayesdiag.report.figures.density import density_curve
from bayesdiag.report.formats.blocks import Cards, Cell, Grid
from bayesdiag.report.gallery import gallery
from bayesdiag.report.row_words import row_in_words
from bayesdiag.report.text import answer
from bayesdiag.report.view import View

from ..tables_for_tests import ROOT
from .pages import Page, assert_prints, limits

SAVED = ROOT / "tests" / "saved"


def observed(name, factory, *formula, **options):
    return bd.empirical(factory(bd.read_table(ROOT / "models" / name), *formula, **options))


@pytest.mark.parametrize(
    ("make", "key", "name", "scale"),
    [
        (
            lambda: observed(
                "readers-simulated.csv", bd.models.readers, "result ~ truth * modality"
            ),
            "sensitivity_difference[modality=MRI - CT]",
            "Sensitivity: modality MRI minus modality CT",
            100,
        ),
        (
            lambda: observed("ratings-simulated.csv", bd.models.roc, standalone="AI"),
            "auc_difference[modality=with AI - alone]",
            "AUC: modality with AI minus modality alone",
            1,
        ),
        (
            lambda: bd.load(SAVED / "latent_class" / "format2-mle.nc"),
            "sensitivity_difference[test=tine - mantoux]",
            "Sensitivity: tine minus mantoux",
            100,
        ),
        (
            lambda: bd.load(SAVED / "meta_hsroc" / "format2-mle.nc"),
            "rdor[kit=B / A]",
            "Diagnostic odds ratio: kit B over kit A",
            1,
        ),
    ],
)
def test_the_difference_comes_first(make, key, name, scale):
    fit = make()
    cards, sentence, *_ = answer(View(result_of(fit), thorough=False))
    assert isinstance(cards, Cards)
    card, (_, lower, upper) = cards.items[0], limits(fit, key)
    assert card.name == name
    assert_prints(card.value + card.interval.removeprefix("95%"), limits(fit, key), scale)
    assert card.value.removesuffix(" points") in sentence.text
    equal = 1 if key.startswith("rdor") else 0
    first, second = name.partition(": ")[2].split(" over " if equal else " minus ")
    higher = f"Higher for {first if lower > equal else second}"
    assert card.finding == ("Either could be higher" if lower < equal < upper else higher)


def test_many_comparisons_lead_as_a_table():
    data = bd.read_table(ROOT / "models" / "readers-simulated.csv")
    data["arm"] = data["modality"] + (data["subject"].factorize()[0] % 2).astype(str)
    fit = bd.empirical(bd.models.readers(data, "result ~ truth * arm"))
    assert len(answer(View(result_of(fit)))[0].table) == 2 * 6


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/format*.nc")), ids=lambda p: p.parent.name)
def test_every_row_of_every_model_has_words(path):
    view = View(result_of(bd.load(path)), ci_kind="wald")
    words = [view.row_words.get(key) for key in view.summary.index]
    assert None not in words
    assert len(set(words)) == len(words)


def test_words_keep_the_users_labels():
    names = {"auc": "AUC"}
    assert row_in_words("auc_difference[kit=B - A]", names) == "Difference in AUC: kit B minus A"
    assert row_in_words("auc_difference[kit=B - 2 - A]", names).endswith("kit B - 2 - A")
    assert row_in_words("auc[age=>=65, rating>=3]", names) == "AUC: age >=65, rating ≥ 3"
    assert row_in_words("other[kit=A]", names) is None
    studies = Grid(pd.DataFrame({"n": 1}, ["auc", "b", "c"]), "", {"auc": "Area"})
    assert studies.as_text()[1][0][0] == Cell("auc")


@pytest.mark.parametrize(
    ("prior", "window"),
    [
        (stats.halfnorm(0, 2), (0, 2.5)),
        (stats.uniform(), (0.6, 1)),
        (stats.beta(4, 1.8), (0.3, 1)),
        (stats.cauchy(), (-2, 2)),
        (stats.norm(0, 10), (1, 1.5)),
    ],
)
def test_a_priors_curve_is_its_density(prior, window):
    x, y = density_curve(prior.rvs(500, random_state=1), window, prior.support())
    # About 50 draws decide the height at any place, so three standard errors are 40% of the peak,
    # and the average error is a third of that.
    assert np.abs(y - prior.pdf(x)).max() < 0.4 * prior.pdf(x).max()
    assert np.abs(y - prior.pdf(x)).mean() < 0.13 * prior.pdf(x).max()


def test_a_normal_contour_is_a_smooth_circle():
    points = np.random.default_rng(1).normal(size=(2**16, 2))
    radius = np.hypot(*contour(points, 0.95).T)
    np.testing.assert_allclose(radius, np.sqrt(stats.chi2.ppf(0.95, 2)), rtol=0.02)
    # Rays are traced in steps of 0.01, which must not show.
    assert np.abs(np.diff(radius, 2)).max() < 0.002


def test_each_modality_has_its_own_cards_and_figure_in_place_of_their_average():
    data = bd.read_table(ROOT / "models" / "readers-simulated.csv")
    data["modality"] = data["modality"].map({"CT": "CT 1/2", "MRI": "MRI"})
    fit = bd.empirical(bd.models.readers(data, "result ~ truth * modality", prevalence=0.1))
    view = View(result_of(fit), thorough=False)
    _, cards = (block for block in answer(view) if isinstance(block, Cards))
    rows = product(("CT 1/2", "MRI"), ("sensitivity", "specificity"))
    for card, (level, rate) in zip(cards.items, rows, strict=True):
        assert card.name == f"{rate.capitalize()}: modality {level}"
        key = f"{rate}[modality={level}]"
        assert_prints(card.value + card.interval.removeprefix("95%"), limits(fit, key), 100)
    drawn = gallery(view).drawn
    for name, level in (("per_thousand", "CT 1/2"), ("per_thousand-2", "MRI")):
        marks = len(drawn[name].figure.axes[0].lines[0].get_xdata())
        assert abs(marks - 100 * limits(fit, f"sensitivity[modality={level}]")[0]) < 1
    title = bd.plots.per_thousand(fit, test="MRI").axes[0].get_title()
    assert "modality=MRI" in title
    with pytest.raises(bd.DataError, match="modality=MRI"):
        bd.plots.per_thousand(fit, test="MIR")


def test_groups_of_subjects_keep_their_overall_result():
    data = bd.read_table(ROOT / "models" / "readers-simulated.csv").query("modality == 'CT'")
    data["sex"] = np.where(data["subject"].factorize()[0] % 2, "F", "M")
    view = View(result_of(bd.empirical(bd.models.readers(data, "result ~ truth * sex"))))
    assert view.headlines == ["sensitivity", "specificity"]


def test_a_columns_underscore_is_no_interaction():
    rows = study_rows(["sd_subject_scan_type", "sd_reader_truth"], ["scan type", "subject"])
    assert rows["sd_subject_scan_type"] == "SD of the subject × scan_type effects"
    assert rows["sd_reader_truth"] == "SD of the reader × truth effects"


def test_the_tables_prevalence_counts_each_subject_once():
    data = bd.read_table(ROOT / "models" / "readers-simulated.csv")
    kept = data[(data["truth"] == 0) | (data["reader"] < "C")]
    model = bd.models.readers(kept, "result ~ truth * modality").definition
    assert model.sample_prevalence() == data.groupby("subject")["truth"].first().mean()


def test_a_saved_fit_remembers_its_margin(tmp_path):
    table, saved = str(ROOT / "models" / "readers-simulated.csv"), str(tmp_path / "fit.nc")
    command = ["fit", "readers", table, "--formula", "result ~ truth * modality", "--save", saved]
    assert main([*command, "--method", "empirical", "--margin", "0.07"]) == 0
    assert main(["report", saved]) == 0
    text = Page(tmp_path / "fit.html").text
    assert "With a margin of 7 percentage points" in text
    assert "margin = 0.07" in text
