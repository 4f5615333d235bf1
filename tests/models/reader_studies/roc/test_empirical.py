import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd

from ....tables_for_tests import shared
from .tables import example, ratings, roc, with_algorithm

VAN_DYKE = "auc_difference[modality=2 - 1]"


def assert_printed(found, printed):
    for value, digits in zip(found, printed.split(), strict=True):
        assert f"{value:.{len(digits.partition('.')[2])}f}" == digits


@pytest.mark.parametrize(
    ("name", "options", "random", "key", "printed"),
    [
        # As MRMCaov 0.3.0 prints them: the estimate, se, df and p.
        ("vandyke", {}, {}, VAN_DYKE, "0.043800 0.020749 15.260 0.05167"),
        ("vandyke", {}, {"readers": "fixed"}, VAN_DYKE, "0.043800 0.018717 inf 0.01928"),
        ("vandyke", {}, {"subjects": "fixed"}, VAN_DYKE, "0.043800 0.014846 4 0.04196"),
        ("vandyke", {}, {}, "auc[modality=1]", "0.897037 0.033174 12.745 nan"),
        ("vandyke", {}, {}, "auc[modality=2]", "0.940837 0.021566 12.710 nan"),
        (
            "vandyke",
            {},
            {},
            "sensitivity_difference[rating>=3, modality=2 - 1]",
            "0.097778 0.037805 15.717 0.02009",
        ),
        (
            "vandyke",
            {},
            {},
            "specificity_difference[rating>=3, modality=2 - 1]",
            "-0.014493 0.032268 5.573 0.67027",
        ),
        (
            "cad_mammography",
            {"standalone": "CAD"},
            {},
            "auc_difference[standalone - readers]",
            "-0.031736 0.031964 877.89 0.32105",
        ),
        (
            "viper_screening",
            {},
            {},
            "auc_difference[modality=SFM - FFDM]",
            "0.024184 0.024795 60.139 0.33328",
        ),
    ],
)
def test_published_studies_match_mrmcaov(name, options, random, key, printed):
    fit = bd.empirical(roc(bd.read_table(shared(f"{name}.csv")), **options), **random)
    assert_printed(fit.summary().loc[key, ["estimate", "se", "df", "p_value"]], printed)


def test_van_dykes_components_and_test_from_a_jafroc_workbook():
    path = shared("jafroc_vandyke.xlsx")
    with pytest.warns(UserWarning, match="Read as a JAFROC workbook"):
        fit = bd.empirical(roc(bd.read_table(path)))
    components = fit.table("variance_components")["estimate"]
    assert_printed(1e4 * components[["cov2", "cov3"]], "3.44075 2.39028")
    assert_printed(fit.table("f_test").iloc[0][["df2", "p_value"]], "15.260 0.05167")


def area(rows):
    diseased, others = (rows["rating"][rows["truth"] == d] for d in (1, 0))
    return (
        stats.mannwhitneyu(diseased, others, method="asymptotic").statistic
        / len(diseased)
        / len(others)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_jackknife_deletes_whole_subjects_in_any_design(seed):
    data = ratings(14, 3, "ABC"[: 2 + seed % 2], 3, seed, cuts=np.linspace(-1, 2, 3 + 20 * seed))
    data = data.sample(frac=0.85, random_state=seed)

    def areas(rows):
        return rows.groupby(["modality", "reader"]).apply(area)

    full = areas(data).unstack().to_numpy()
    deleted = np.array([areas(data[data["subject"] != k]) for k in range(14)])
    covariance = 13 * np.cov(deleted.T, ddof=0).reshape(*full.shape, *full.shape)
    fit = bd.empirical(roc(data, site="site"))
    assert fit.summary().at["auc[reader=2, modality=B]", "se"] ** 2 == pytest.approx(
        covariance[1, 2, 1, 2]
    )
    # Obuchowski and Rockette's ANOVA, as in Hillis (2007).
    i, j, k, m = np.indices(covariance.shape)
    error, cov1 = covariance[(i == k) & (j == m)].mean(), covariance[(i != k) & (j == m)].mean()
    cov2, cov3 = covariance[(i == k) & (j != m)].mean(), covariance[(i != k) & (j != m)].mean()
    count, residuals = len(full), full - full.mean(0) - full.mean(1)[:, None] + full.mean()
    interaction = (residuals**2).sum() / (count - 1) / 2
    denominator = interaction + 3 * max(cov2 - cov3, 0)
    df = (count - 1) * 2 * (denominator / interaction) ** 2
    expected = [3 * full.mean(1).var(ddof=1) / denominator, count - 1, df]
    np.testing.assert_allclose(fit.table("f_test").loc["auc[modality]"][:3], expected)
    reader = (count * full.mean(0).var(ddof=1) - interaction) / count - cov1 + cov3
    expected = [reader, interaction - error + cov1 + cov2 - cov3, error, cov1, cov2, cov3]
    np.testing.assert_allclose(fit.table("variance_components")["estimate"], expected)


def test_with_one_reader_it_is_a_jackknife_by_subject():
    data = ratings(30, 1, cuts=None).drop(columns="reader")

    def difference(rows):
        return np.diff(rows.groupby("modality").apply(area))[0]

    deleted = [difference(data[data["subject"] != k]) for k in range(30)]
    row = bd.empirical(roc(data)).summary().loc["auc_difference[modality=B - A]"]
    expected = [difference(data), np.sqrt(29 * np.var(deleted)), np.inf]
    np.testing.assert_allclose(row[["estimate", "se", "df"]].astype(float), expected)


def test_the_order_of_rows_and_a_rising_change_of_scale_change_nothing():
    data = ratings(25, cuts=None)
    changed = data.assign(rating=np.exp(data["rating"] * (1 + data["reader"]))).sample(
        frac=1, random_state=0
    )
    pd.testing.assert_frame_equal(*(bd.empirical(roc(t)).summary() for t in (data, changed)))


def test_each_curve_encloses_its_auc():
    fit = bd.empirical(roc(example(), standalone="AI"))
    curves = fit.table("empirical_curves").groupby(["reader", "group"])
    for key, own in (
        (("reader=R2", "modality=alone"), "reader=R2, modality=alone"),
        (("standalone",) * 2, "standalone"),
    ):
        x, y = curves.get_group(key)[["false_positive_rate", "sensitivity"]].to_numpy().T
        assert np.trapezoid(y, x) == pytest.approx(fit.summary().at[f"auc[{own}]", "estimate"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(rating=-t["rating"]), "The diseased have lower ratings"),
        (lambda t: t.query("reader != 1 or modality == 'A'"), "an AUC in every modality: '1'"),
        (lambda t: t.query("reader != 1 or truth == 0"), "left out of the mean over readers"),
        (lambda t: t.query("reader == 1 or modality == 'A'"), "Only one reader gives"),
        (
            lambda t: t.assign(rating=t["rating"] + (t["modality"] == "B") * t.index / 1e3),
            "favours the finer",
        ),
        (lambda t: t.assign(rating=t["rating"].mask(t.index == 7, 9)), "holds 9 in row 7"),
        (with_algorithm, "give standalone='AI'"),
    ],
)
def test_what_changes_a_number_is_warned_of(change, words):
    data = ratings(40)
    assert words not in " ".join(bd.empirical(roc(data)).warnings)
    fit = bd.empirical(roc(change(data)))
    assert words in " ".join(fit.warnings)
    assert (fit.summary().at["auc", "estimate"] < 0.5) == ("lower" in words)
