"""``meta_hsroc``: its likelihood, measures, table and fits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import bayesdiag as bd

from ....tables_for_tests import QUIET, differenced, shared
from . import oracles
from .common import SHORT, WALD, check_whole_fit, observed_logp, quick, shipped

build = quick(bd.models.meta_hsroc)
TABLE = shipped("two-kits")
PAIRED = TABLE.assign(study=np.arange(36) // 2)
PARAMS = {"accuracy": [2.8, 1.0], "threshold": [0.1, -0.4], "shape": [0.3], "sigma": [0.8, 0.6]}


def test_the_graph_is_rutter_and_gatsonis_model_and_links_a_studys_rows():
    model = bd.models.meta_hsroc(PAIRED, "~ kit", "~ 1", "~ kit")
    rng, is_b = np.random.default_rng(1), (PAIRED["kit"] == "B").to_numpy()
    values = {"accuracy": [2.8, 1.0], "threshold": [0.1], "shape": [0.3, -0.5], "sigma": [0.8, 0.6]}
    values |= {"sigma_within": [0.4, 0.2], "study_z": rng.normal(size=(18, 2))}
    values["row_z"] = rng.normal(size=(36, 2))
    b = values["study_z"][PAIRED["study"]] * [0.8, 0.6] + values["row_z"] * [0.4, 0.2]
    expected = oracles.hsroc(PAIRED, 2.8 + is_b + b[:, 0], 0.1 + b[:, 1], 0.3 - 0.5 * is_b)
    np.testing.assert_allclose(observed_logp(model, values), expected)
    assert model.definition.n_units == 18
    apart = build(PAIRED, "~ kit", within_study="independent").definition
    assert apart.warnings[0].kind == "recurring_studies"


@settings(max_examples=10)
@given(st.floats(-1, 6), st.floats(-2.5, 2.5), st.floats(0.05, 0.99))
def test_curves_their_areas_and_their_odds_ratio(accuracy, beta, specificity):
    params = PARAMS | {"accuracy": [accuracy, 1.0], "shape": [beta]}
    rows = bd.measures(build(TABLE, "~ kit", "~ kit", at_specificity=specificity), params)

    def curve(false, alpha):
        # The threshold that gives this false positive rate, put into the sensitivity.
        theta = special.logit(false) * np.exp(-beta / 2) + alpha / 2
        return (theta + alpha / 2) * np.exp(-beta / 2)

    a, b = curve(1 - specificity, accuracy), curve(1 - specificity, accuracy + 1)
    at = f"specificity={specificity:g}"
    assert rows[f"sensitivity_at[kit=B, {at}]"] == pytest.approx(special.expit(b))
    gain = rows[f"sensitivity_at_difference[kit=B - A, {at}]"]
    assert gain == pytest.approx(special.expit(b) - special.expit(a), abs=1e-12)
    assert rows["rdor[kit=B / A]"] == pytest.approx(np.exp(b - a))
    area = integrate.quad(lambda x: special.expit(curve(x, accuracy)), 0, 1, limit=200)[0]
    assert rows["auc[kit=A]"] == pytest.approx(area, abs=1e-4)
    on_curve = curve(1 - rows["specificity[kit=A]"], accuracy)
    assert rows["sensitivity[kit=A]"] == pytest.approx(special.expit(on_curve))


def test_curves_of_different_shapes_have_no_single_odds_ratio():
    model = build(TABLE.iloc[:16], "~ kit", "~ kit", "~ kit", at_specificity=[0.9, 0.2])
    rows = bd.measures(model, PARAMS | {"shape": [0.3, 1.0]})
    assert "rdor[kit=B / A]" not in rows
    assert rows["rdor[kit=B / A, specificity=0.9]"] > 1 > rows["rdor[kit=B / A, specificity=0.2]"]
    warnings = " ".join(model.definition.warnings)
    assert "under 10 have kit 'A', 'B'" in warnings
    assert "sensitivity at 0.2 is beyond the data" in warnings


def test_each_formula_has_its_own_terms_at_a_point():
    table = TABLE.assign(age=np.linspace(30, 65, 36))
    model = build(table, "~ kit + age", "~ 0 + kit", "~ 0", at={"age": 50})
    params = {"accuracy": [2, 1, 0.02], "threshold": [0.1, -0.3], "sigma": [1, 1]}
    assert bd.measures(model, params)["sensitivity[kit=B, age=50]"] == pytest.approx(
        special.expit(4 / 2 - 0.3)
    )


def test_separation_is_found_within_a_group():
    table = TABLE.assign(FN=TABLE["FN"].where(TABLE["kit"] == "A", 0))
    assert build(table).definition.identification.separation() is None
    direction, cause = build(table, "~ kit", "~ kit").definition.identification.separation()
    assert "accuracy[kit[T.B]] and threshold[kit[T.B]]" in cause
    assert direction[1] == pytest.approx(2 * direction[3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accuracy": "kit"}, "accuracy must be a formula such as '~ method', not 'kit'"),
        ({"threshold": 10}, "threshold must be a formula"),
        ({"shape": "~ kitt"}, "Did you mean 'kit'"),
        ({"at_specificity": 90}, "at_specificity must be one or more numbers above 0 and below 1"),
        ({"structure": "fixed"}, "Unknown structure"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(bd.DataError, match=message):
        build(TABLE, **options)


@pytest.mark.slow
def test_without_covariates_it_is_the_bivariate_model():
    ours, theirs = bd.mle(build(TABLE), **WALD), bd.mle(quick(bd.models.meta)(TABLE), **WALD)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-3)
    names = ["lambda", "theta", "beta", "var_accuracy", "var_threshold"]
    expected = theirs.summary().loc[[f"hsroc_{name}" for name in names], "estimate"]
    np.testing.assert_allclose(ours.tables["revman"]["overall"], expected, atol=2e-3)
    assert bd.compare({"hsroc": ours, "meta": theirs})["aic_diff"].max() < 0.01


@pytest.mark.slow
def test_rheumatoid_factor_matches_an_independent_fit():
    fit = bd.mle(build(pd.read_csv(shared("rheumatoid_factor.csv"))), **WALD)
    assert fit.loglik == pytest.approx(-403.101, abs=0.01)
    expected = [2.601, -0.436, 0.229, 1.311, 0.544]
    np.testing.assert_allclose(fit.tables["revman"]["overall"], expected, atol=0.002)


@pytest.mark.slow
def test_telomerase_with_a_symmetric_curve():
    fit = bd.mle(build(pd.read_csv(shared("telomerase.csv")), shape="~ 0"), **WALD)
    assert fit.loglik == pytest.approx(-58.767, abs=0.01)
    rates = fit.summary().loc[["sensitivity", "specificity"], "estimate"]
    np.testing.assert_allclose(rates, [0.773, 0.887], atol=0.002)
    assert "coverage" in [warning.kind for warning in fit.warnings]


@pytest.mark.slow
def test_a_fit_has_its_gradient_file_tables_report_and_test(tmp_path):
    model = build(TABLE, "~ kit", "~ kit", at_specificity=0.85)
    loglik, theta = model.definition.likelihood.marginal_loglik(2), np.hstack([*PARAMS.values()])
    expected = differenced(lambda x: loglik(x).value, theta)
    np.testing.assert_allclose(loglik(theta).gradient, expected, atol=1e-4)
    fit = bd.sample(model, **SHORT)
    check_whole_fit(fit, tmp_path, ["A pale band", "Rutter CM", "At any one specificity"])
    band = fit.table("curves").query("group == 'kit=B'")
    limits = fit.summary().loc["sensitivity_at[kit=B, specificity=0.85]"]
    for end in ("lower", "upper"):
        at = np.interp(0.15, band["false_positive_rate"], band[end])
        assert at == pytest.approx(limits[end], abs=1e-3)
    test = bd.lr_test(bd.mle(build(TABLE), **WALD), bd.mle(model, ci_kind="wald", **QUIET))
    assert test["df"] == 2
    assert test["p_value"] < 0.05
