"""Long, wide and pattern-count tables, and what is wrong with them."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.core.factory import rebuild, without_pymc

from .oracles import TUBERCULIN, subjects, untidy

TESTS = ["A", "B", "C"]
ROLES = {"population": "population", "truth": "truth"}


def built(table, **options):
    with without_pymc():
        return bd.models.latent_class(table, **options).definition


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sites", [1, 3])
def test_every_layout_and_order_gives_the_same_patterns(seed, sites):
    wide, roles = untidy(seed, TESTS, sites=sites), ROLES | {"site": "site" if sites > 1 else None}
    model = built(wide, tests=TESTS, **roles)
    assert model.n_units == wide["subject"].nunique()
    counted = model.data[TESTS].mul(model.data["count"], axis=0).sum()
    assert counted.tolist() == wide[TESTS].sum().tolist()
    long = wide.melt(["subject", "site", "population", "truth"], TESTS, "Reader", "Result")
    words = long.assign(Result=long["Result"].map({1: "pos", 0: "neg"}))
    for table in (long.dropna(subset="Result"), words.sample(frac=1, random_state=seed)):
        np.testing.assert_array_equal(built(table, **roles).observed, model.observed)
    again = rebuild(bd.models.reader_studies.latent_class.ENTRY, model.data, model.options)
    np.testing.assert_array_equal(again.observed, model.observed)
    assert again.options == model.options


def test_the_model_keeps_nothing_that_grows_with_the_subjects():
    table = subjects(0, 100_000, 0.3, [0.8] * 5, [0.9] * 5)[0]
    model = built(table)
    assert (model.n_units, len(model.data), len(model.observed)) == (100_000, 32, 32 * 8)
    params = model.space.checked({"prevalence": 0.3, "sensitivity": 0.8, "specificity": 0.9})
    new = model.with_results(model.simulate(params, np.random.default_rng(0)))
    assert (len(new), new["count"].sum()) == (32, 100_000)


def test_nothing_is_dropped_or_guessed_in_silence():
    table = pd.DataFrame({"A": [1, 0, None, 1], "B": [1, None, None, 0], "truth": 1, "site": "L"})
    notes = " ".join(built(table, tests=["A", "B"]).notes)
    assert "no result at all, which are left out: 1" in notes
    assert "Missing results: 1" in notes
    assert "give truth='truth'" in notes
    assert "Each of these columns is a test: 'A', 'B'" in " ".join(built(table[["A", "B"]]).notes)
    assert "same result for everyone" in built(table[["A", "B"]].assign(C=0)).warnings[0]
    unknown = TUBERCULIN.assign(population=["n/a", *"1112222"])
    assert "'n/a' counts as a population" in built(unknown, population="population").warnings[0]


LONG = pd.DataFrame({"subject": [1, 1, 2, 2], "test": list("ABAB"), "result": [1, 0, 1, 1]})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TUBERCULIN, {}, "'population' may not be a test. Give population="),
        (TUBERCULIN, {"tests": ["mantoux", "tin"]}, "Did you mean 'tine'"),
        (TUBERCULIN, {"tests": ["tine", "tine"]}, "'tine' is given twice"),
        (TUBERCULIN, {"tests": "tine"}, "one test, 'tine', and no verified truth"),
        (TUBERCULIN, {"tests": ["tine"], "truth": "tine"}, "both truth and tests"),
        (TUBERCULIN, {"tests": ["tine"], "test": "mantoux"}, "tests= for a wide table"),
        (TUBERCULIN.assign(age=range(8)), ROLES | {"truth": None}, "'age'.* list the tests'"),
        (TUBERCULIN.assign(count=-1), {"population": "population"}, "'count' must hold counts"),
        (TUBERCULIN.assign(count=0), {"population": "population"}, "every count is 0"),
        (TUBERCULIN.assign(tine=None), {"population": "population"}, "no result of 'tine'"),
        (TUBERCULIN.iloc[:0], {"population": "population"}, "no rows"),
        (LONG.assign(test=list("AAAB")), {}, "more than once, in rows 0, 1"),
        (LONG.assign(truth=[1, 0, 1, 1]), {"truth": "truth"}, "one subject, in rows 0, 1"),
        (LONG.assign(herd=[1, 1, 1, 2]), {"population": "herd"}, "one subject, in rows 2, 3"),
        (LONG.assign(reader=[1, 2, 1, 2]), {}, "'test', 'reader' could each say"),
        (LONG.assign(eye=1), {"site": "eye"}, "No subject has two sites"),
        (LONG.assign(test=["count", "B"] * 2), {}, "A test is called 'count'"),
        (pd.DataFrame({"N": [1, 2, 3], "A": 1, "B": 0}), {}, "'N' may number the subjects"),
        (LONG.drop(columns="subject"), {}, "needs a column of subjects"),
        (LONG, {"dependence": "random"}, "Unknown dependence"),
        (LONG, {"dependence": "shared", "dependent": ["A"]}, "two or more different tests"),
        (untidy(0, TESTS), {"tests": TESTS, "dependence": "covariance"}, "Name them, as in"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(bd.DataError, match=message):
        built(table, **options)
