import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd

from ...tables_for_tests import QUIET, design, microaneurysms
from .test_empirical import FORMULA, GAIN, case, readers

SHORT = {"seed": 1, "draws": 300, "tune": 200, "chains": 1, "target_accept": 0.85, **QUIET}


def doubts(fit):
    return " ".join(warning for warning in fit.warnings if warning.kind == "second_opinion")


@pytest.mark.parametrize(
    ("name", "formula", "words"),
    [
        ("modalities", FORMULA, f"The interval of {GAIN} is too narrow"),
        ("equal-sensitivity", "result ~ truth", "sensitivity_difference[reader=D - "),
        ("unequal-spread", "result ~ truth", "but 0.917 in the table"),
    ],
)
def test_jamans_model_is_doubted_where_it_is_wrong(name, formula, words):
    found = doubts(bd.sample(readers(case(name), formula, interactions=False), **SHORT))
    assert words in found
    assert "interactions='auto'" in found


@pytest.mark.slow
def test_a_crossover_is_not_doubted():
    assert not doubts(bd.sample(readers(case("crossover"), interactions=False), **SHORT))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["equal-sensitivity", "unequal-spread"])
def test_the_default_model_is_not_doubted(name):
    assert not doubts(bd.sample(readers(case(name), "result ~ truth"), **SHORT))


def test_adjusting_for_a_covariate_is_no_disagreement():
    data, rng = design(600, 2, 1), np.random.default_rng(1)
    age = rng.integers(-2, 3, 600)
    in_b = (rng.random(600) < 0.5 + 0.2 * age)[data["subject"]]
    data = data.assign(age=age[data["subject"]], modality=np.where(in_b, "B", "A"))
    formula, params = "result ~ truth + modality + age", {"beta": [-1, 2, 0, 0.8], "rho": 0.05}
    table = bd.simulate(bd.models.paired(data, formula), params, seed=1)
    fit = bd.mle(bd.models.paired(table, formula), ci_kind="wald")
    assert fit.table("empirical").at[GAIN, "lower"] > fit.summary().at[GAIN, "upper"]
    assert not doubts(fit)


def test_every_fit_prints_raw_rates_and_offers_the_empirical_ones():
    model = bd.models.paired(microaneurysms())
    fit = bd.mle(model, ci_kind="wald")
    counts = pd.crosstab(microaneurysms()["truth"], microaneurysms()["result"]).to_numpy()
    raw = fit.tables["raw_rates"].loc["all"]
    assert raw[["TN", "FP", "FN", "TP"]].tolist() == counts.ravel().tolist()
    assert raw["fit_sens"] == fit.summary().at["sensitivity", "estimate"]
    assert "raw_sens" in str(fit)
    pd.testing.assert_frame_equal(fit.table("empirical", 0.9), bd.empirical(model).summary(0.9))


def test_many_readers_print_briefly():
    fit = bd.empirical(readers(design(20, 1, 60, modality="AB")))
    assert len(fit.table("raw_rates")) == 3 + 60 + 120
    assert "has 143 more rows" in str(fit)


def test_a_rate_with_no_data_is_marked_and_a_posterior_takes_a_margin():
    fit = bd.sample(
        readers(case("reader-one-class"), "result ~ truth", interactions=False), **SHORT
    )
    for name in ("readers", "raw_rates"):
        table = fit.table(name)
        marked = table["note"] == "sensitivity is a prediction, with no data"
        assert marked.tolist() == (table["TP"] + table["FN"] == 0).tolist()
    key = "specificity_difference[reader=b - a]"
    found = fit.test(key, margin=0.4)
    assert found["non_inferior"]
    assert found["probability"] == fit.test(key, -0.4)["probability"]


@pytest.mark.parametrize("asked", ["auto", False, ["sd_subject_modality"]])
def test_the_default_interactions_are_advised_only_where_they_were_not_asked_for(asked):
    model = readers(case("modalities"), FORMULA, interactions=asked).definition
    remedy = model.tabulation().blocks[0].remedy
    assert ("interactions='auto'" in remedy) == (asked != "auto")
