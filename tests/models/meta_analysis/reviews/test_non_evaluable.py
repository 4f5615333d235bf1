"""``meta_non_evaluable``: its likelihood, measures, table and fits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesdiag as bd

from ....tables_for_tests import differenced, shared
from . import oracles
from .common import SHORT, WALD, check_whole_fit, observed_logp, quick, shipped

build = quick(bd.models.meta_non_evaluable)
TABLE = shipped("non-evaluable")
FOUR = {
    "mu": [2.4, 1.9, -0.3, -0.2],
    "sigma": [0.6, 0.5, 0.7, 0.8],
    "rho": [-0.3, 0.3, 0, 0.1, 0.3, 0.4],
}
THREE = {"mu": [2.4, 1.9, -0.3], "sigma": [0.6, 0.5, 0.7], "rho": [-0.3, 0.3, 0.1]}
QUADRIVARIATE, TRIVARIATE = build(TABLE), build(TABLE, "trivariate")
STRUCTURES = [("quadrivariate", FOUR), ("trivariate", THREE)]


@pytest.mark.parametrize(("structure", "params"), STRUCTURES)
def test_the_graph_is_the_papers_likelihood(structure, params):
    model, size = bd.models.meta_non_evaluable(TABLE, structure), len(params["mu"])
    space, z = model.definition.space, np.random.default_rng(1).normal(size=(24, size))
    values = {"mu": params["mu"], "sigma": params["sigma"], "study_z": z}
    values["rho_partial_position"] = space.theta(space.checked(params))[2 * size :]
    root = np.linalg.cholesky(oracles.covariance(params["sigma"], params["rho"]))
    expected = oracles.non_evaluable(TABLE, params["mu"] + z @ root.T)
    np.testing.assert_allclose(observed_logp(model, values), expected)


@settings(max_examples=15)
@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4))
def test_rates_are_those_of_the_cells(mu):
    rows = pd.Series(bd.measures(QUADRIVARIATE, FOUR | {"mu": mu}))
    for g, (rate, group) in enumerate(
        [("sensitivity", "diseased"), ("specificity", "non-diseased")]
    ):
        right, wrong, lost = special.softmax([mu[g], 0, mu[2 + g]])
        keys = [rate, f"{rate}[intention to diagnose]", f"non_evaluable[{group}]"]
        np.testing.assert_allclose(rows[keys], [right / (right + wrong), right, lost])
    rows = bd.measures(TRIVARIATE, THREE | {"mu": mu[:3]})
    se, sp, p = special.expit(mu[:3])
    assert rows["ppv[pooled prevalence]"] == pytest.approx(p * se / (p * se + (1 - p) * (1 - sp)))
    npv = (1 - p) * sp / ((1 - p) * sp + p * (1 - se))
    assert rows["npv[pooled prevalence]"] == pytest.approx(npv)


@pytest.mark.parametrize(("structure", "params"), STRUCTURES)
def test_simulated_counts_have_the_models_means(structure, params):
    large = TABLE.assign(TP=10**5, FN=0, NEP=10**5, TN=10**5, FP=0, NEN=10**5)
    total = bd.simulate(build(large, structure), params | {"sigma": 0}, seed=1).sum()
    diseased = total["TP"] + total["FN"] + total["NEP"]
    shares = [total["TP"] / (total["TP"] + total["FN"]), total["NEP"] / diseased, diseased / 96e5]
    expected = [special.expit(2.4), special.softmax([2.4, 0, -0.3])[2], 0.5]
    if structure == "trivariate":
        expected[1:] = 0.5, special.expit(-0.3)
    np.testing.assert_allclose(shares, expected, atol=4.5 * 0.5 / np.sqrt(2e6))


BLANK = TABLE.assign(NEP=TABLE["NEP"].where(TABLE["study"] != 3))
NONE_EVALUABLE = TABLE.copy()
NONE_EVALUABLE.loc[1, ["TP", "FN", "FP", "TN"]] = 0


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BLANK, {}, r"'NEP' has no count in row 2 \(study '3'\), and a blank is not taken for 0"),
        (TABLE.drop(columns=["NEP", "NEN"]), {}, "no column for NEP or NEN.*'trivariate'"),
        (TABLE.drop(columns="NEN"), {"structure": "trivariate"}, "no column for NEN"),
        (TABLE.assign(NEN=-1), {}, "'NEN' must hold counts"),
        (
            TABLE.rename(columns={"FN": "n_diseased"}).eval("n_diseased = n_diseased + TP"),
            {},
            "six",
        ),
        (TABLE, {"columns": {"NEP": "FN"}}, "one column twice"),
        (NONE_EVALUABLE, {}, "No result is evaluable in row 1"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(bd.DataError, match=message):
        build(table, **options)


@pytest.mark.parametrize(("structure", "params"), STRUCTURES)
def test_a_skipped_count_informs_nothing_and_stays_blank(structure, params):
    table = BLANK.rename(columns={"NEP": "unclear"})
    model = build(table, structure, incomplete="skip", columns={"NEP": "unclear"})
    trials = model.definition.binomials()[2]
    assert trials[2, 2] == 0 < trials[2, 0]
    assert any("row 2 (study '3')" in note for note in model.definition.notes)
    assert bd.simulate(model, params, seed=1)["unclear"].isna().tolist() == [
        i == 2 for i in range(24)
    ]


def test_case_control_studies_and_few_errors_are_warned_of():
    assert build(TABLE, "trivariate").definition.warnings == []
    marked = TABLE.assign(design=["Case-control", *["cohort"] * 23])
    assert "row 0 (study '1') is marked" in build(marked, "trivariate").definition.warnings[0]
    assert build(marked).definition.warnings == []
    matched = TABLE.assign(TN=TABLE["TP"], FP=TABLE["FN"], NEN=TABLE["NEP"])
    assert "groups of equal size" in build(matched, "trivariate").definition.warnings[0]
    assert "only 6 FN" in build(TABLE.assign(FN=[1] * 6 + [0] * 18)).definition.warnings[0]


def test_no_non_evaluable_result_is_separation():
    direction, cause = build(TABLE.assign(NEP=0)).definition.identification.separation()
    assert cause == "every study has a count of 0 for NEP"
    assert np.sign(direction[:4]).tolist() == [0, 0, -1, 0]


@pytest.mark.slow
def test_coronary_ct_matches_independent_fits_that_cannot_be_compared():
    table = pd.read_csv(shared("coronary_ct.csv"))
    four, three = (bd.mle(build(table, structure), **WALD) for structure, _ in STRUCTURES)
    assert (four.loglik, three.loglik) == pytest.approx((-257.367, -238.266), abs=0.01)
    expected = [0.979, 0.942, 0.038, 0.876, 0.796, 0.092]
    np.testing.assert_allclose(four.tables["rates"]["estimate"], expected, atol=0.002)
    keys = ["sensitivity", "specificity", "prevalence", "ppv[pooled prevalence]"]
    rates = three.summary().loc[keys, "estimate"]
    np.testing.assert_allclose(rates, [0.980, 0.875, 0.483, 0.880], atol=0.002)
    for compare in (lambda: bd.lr_test(three, four), lambda: bd.compare({"a": three, "b": four})):
        with pytest.raises(bd.DataError, match="cannot be compared"):
            compare()


@pytest.mark.slow
def test_a_fit_has_its_gradient_file_tables_and_report(tmp_path):
    model = build(TABLE, prevalence=0.2)
    space, loglik = model.definition.space, model.definition.likelihood.marginal_loglik(2)
    theta = space.theta(space.checked(FOUR))
    expected = differenced(lambda x: loglik(x).value, theta, 1e-4)
    # Fisher's identity and the differences each have the quadrature's error.
    np.testing.assert_allclose(loglik(theta).gradient, expected, atol=5e-3)
    fit = bd.sample(model, **SHORT)
    check_whole_fit(fit, tmp_path, ["By intention to diagnose", "among the evaluable"])
    assert (tmp_path / "report.html").read_text("utf-8").count("whose result is evaluable") == 4
    assert fit.table("counts")["NEN"].tolist() == TABLE["NEN"].tolist()


@pytest.mark.slow
def test_the_findings_by_intention_to_diagnose_count_the_non_evaluable():
    table = TABLE.astype({"NEP": float, "NEN": float})
    table.loc[0, ["NEP", "NEN"]] = np.nan
    fit = bd.sample(build(table, incomplete="skip", prevalence=[0.1, 0.2]), **SHORT)
    lines = fit.table("findings")[["studies", "people", "diseased"]].to_numpy().tolist()
    every, known = TABLE.sum(), TABLE[1:].sum()
    evaluable = [24, every[["TP", "FN", "FP", "TN"]].sum(), every[["TP", "FN"]].sum()]
    diseased = known[["TP", "FN", "NEP"]].sum()
    everyone = [23, diseased + known[["TN", "FP", "NEN"]].sum(), diseased]
    assert lines == [evaluable] * 2 + [everyone] * 2
