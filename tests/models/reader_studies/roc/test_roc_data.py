import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.cli import main

from ....tables_for_tests import ROOT
from .tables import example, ratings, roc, with_algorithm

WORDS = ["normal", "benign", "suspicious", "malignant"]
DATA = ratings(20)


def aucs(data, **options):
    summary = bd.empirical(roc(data, **options)).summary()
    return summary.loc[summary.index.str.startswith("auc"), ["estimate", "se"]].to_numpy(float)


def as_imrmc(data):
    names = {"reader": "readerID", "subject": "caseID", "modality": "modalityID", "rating": "score"}
    truths = data.drop_duplicates("subject").assign(reader="truth", modality="truth")
    rows = pd.concat([truths.assign(rating=truths["truth"]), data])
    return rows.drop(columns="truth").rename(columns=names)


def wide(data):
    table = data.pivot(index=["subject", "modality", "truth"], columns="reader", values="rating")
    return table.add_prefix("reader").reset_index()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (
            DATA.rename(columns={"rating": "Score", "subject": "Case ID", "modality": "treatment"}),
            {},
        ),
        (
            DATA.rename(columns={"rating": "LOS", "truth": "biopsy", "modality": "arm"}),
            {"rating": "LOS", "truth": "biopsy", "modality": "arm"},
        ),
        (wide(DATA), {}),
        (as_imrmc(DATA), {}),
        (DATA.drop(columns="truth"), {"reference": DATA[["subject", "truth"]].drop_duplicates()}),
        (DATA.assign(rating=np.array(WORDS)[DATA["rating"] - 1]), {"categories": WORDS}),
        (
            DATA.assign(rating=pd.Categorical.from_codes(DATA["rating"] - 1, WORDS, ordered=True)),
            {},
        ),
        (DATA.assign(rating=5 - DATA["rating"]), {"categories": [4, 3, 2, 1]}),
        (DATA.assign(truth=DATA["truth"].map({0: "b", 1: "a"})), {"diseased": "a"}),
    ],
)
def test_every_layout_gives_the_same_areas_and_is_rebuilt_from_its_options(table, options):
    np.testing.assert_allclose(aucs(table, **options), aucs(DATA))
    model = roc(table, **options).definition
    again = roc(model.with_results(model.observed), **model.options).definition
    assert again.options == model.options
    np.testing.assert_array_equal(again.observed, model.observed)


def test_blank_ratings_are_named_and_stay_blank():
    data = with_algorithm(DATA).astype({"rating": object})
    data.loc[DATA.index, "rating"] = np.array(WORDS)[DATA["rating"] - 1]
    data.loc[3, "rating"] = None
    model = roc(data, categories=WORDS, standalone="AI").definition
    assert "Blank readings, left out and not scored: 1 (row 3)." in model.notes
    assert model.with_results(model.observed)["rating"].dropna().equals(data["rating"].dropna())


def test_bins_keep_ties_together_and_serve_a_rare_disease():
    rng, truth = np.random.default_rng(0), (np.arange(3000) < 60).astype(int)
    scores = np.maximum(rng.normal(2 * truth), 0.3)
    model = roc(pd.DataFrame({"subject": range(3000), "truth": truth, "rating": scores})).definition
    category = model.scales.category(scores)
    assert set(category[scores == 0.3]) == {0}
    assert category.max() == 7
    assert np.bincount(category[truth == 1]).max() < 15
    assert model.warnings == []


def test_each_modality_has_bins_of_its_own_but_readers_share_them():
    data = ratings(60, cuts=None)
    rescaled = data.assign(rating=data["rating"] + 100 * (data["modality"] == "B"))
    first, second = (roc(table).definition for table in (data, rescaled))
    np.testing.assert_array_equal(*(m.scales.category(m.observed) for m in (first, second)))
    assert first.warnings == second.warnings == []
    data = ratings(60, 6, cuts=None)
    model = roc(data.assign(rating=data["rating"] + np.where(data["reader"] == 1, 100, 0)))
    assert "The bins hide much of how 'reader=1, modality=A'" in model.definition.warnings[0]
    assert not [w for w in bd.empirical(model).warnings if "bins" in w]


def test_binary_ratings_warn_that_the_curve_is_the_priors():
    (warning,) = roc(ratings(20, cuts=[0.7])).definition.warnings
    assert warning.kind == "prior"


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (DATA.drop(columns="rating"), {}, "no column 'rating', which rating= names"),
        (DATA, {"modality": "arm"}, "no column 'arm', which modality= names"),
        (DATA, {"truth": None}, "needs a reference standard"),
        (DATA, {"rating": "truth"}, "given as both truth and rating"),
        (DATA.assign(rating="high"), {}, "list them from the least suspicious with categories="),
        (DATA.assign(rating=3), {}, "Every rating of modality=A in column 'rating' is the same"),
        (DATA.assign(truth=1), {}, "shows no non-diseased subjects"),
        (
            DATA.query("modality == 'A' or truth == 1"),
            {},
            "modality=B are of diseased subjects only",
        ),
        (DATA.rename(columns={"modality": "x"}), {}, "rows 0, 1 .*separates them with modality="),
        (DATA, {"categories": [1, 2, 3]}, "holds '4' in rows .* add it to categories="),
        (DATA, {"categories": 5}, "For a number of categories, give bins="),
        (DATA, {"categories": [1, 2, 3, 4], "bins": 3}, "Give only one"),
        (DATA, {"bins": 1}, "bins must be a whole number from 2"),
        (DATA, {"bins": {"A": [3, 2]}}, "rising cut points"),
        (DATA, {"bins": {"C": [2]}}, "key of bins"),
        (DATA, {"at_specificity": 90}, "at_specificity must lie between 0 and 1"),
        (DATA, {"standalone": "AI"}, "standalone"),
    ],
)
def test_bad_input_gets_one_clear_message(table, options, words):
    with pytest.raises(bd.DataError, match=words):
        roc(table, **options)


def test_shares_must_leave_a_residual():
    params = {"probit_auc": 1, "log_sd_ratio": 0, "threshold": 0, "log_gap": 0, "share": 0.4}
    with pytest.raises(bd.DataError, match=r"those of the non-diseased sum to 1\.2"):
        bd.simulate(roc(DATA), params | {"sd_reader": 0, "sd_reader_modality": 0})


def test_the_command(capsys):
    path = str(ROOT / "models" / "ratings-simulated.csv")
    flags = ["--standalone", "AI", "--bins", "6", "--categories", "1,2,3,4,5", "--quiet"]
    assert main(["fit", "roc", path, *flags, "--method", "empirical"]) == 0
    own = bd.empirical(roc(example(), standalone="AI")).summary().at["auc[standalone]", "estimate"]
    assert f"AUC[standalone] {own:.3f}" in capsys.readouterr().out
    assert main(["fit", "roc", path, *flags, "--method", "mle"]) == 2
    assert "use bd.clone" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("codes", "sizes"), [([0, 25, 50, 75], [4, 4]), ([0, 0, 1, 1], [4, 2]), ([1, 2, 2, 4], [4, 4])]
)
def test_short_scales_are_shared_only_if_the_modalities_use_much_the_same_values(codes, sizes):
    data = ratings(60, 1)
    recoded = np.array(codes)[data["rating"] - 1]
    model = roc(data.assign(rating=data["rating"].where(data["modality"] == "A", recoded)))
    for each in (
        model.definition,
        roc(model.definition.data, **model.definition.options).definition,
    ):
        assert each.scales.sizes.tolist() == sizes
        assert each.scales.ordinal == (codes[0] == 1)


@pytest.mark.parametrize("categories", [None, [1, 2, 3, 4]])
def test_a_binary_test_beside_an_ordinal_one_is_warned_of(categories):
    binary = np.where(DATA["rating"] > 2, 4, 1)
    data = DATA.assign(rating=DATA["rating"].where(DATA["modality"] == "A", binary))
    model = roc(data, categories=categories)
    assert "'modality=B' have two values" in " ".join(model.definition.warnings)
    assert "favours the finer one" in " ".join(bd.empirical(model).warnings)
