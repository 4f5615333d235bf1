"""Awkward tables of studies."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd

from ..models.meta_analysis import oracles as oracle
from ..models.meta_analysis.tables import BASE, EIGHT, PUBLISHED, markers, one_test_params, table
from ..tables_for_tests import QUIET

meta, two_tests = bd.models.meta, bd.models.meta_two_tests
PARAMS = one_test_params("normal", -0.3)
SHORT = {"seed": 1, "draws": 300, "chains": 2, "cores": 1, **QUIET}


def loglik(data, **options):
    return bd.log_likelihood(meta(data, **options), PARAMS)


@pytest.mark.parametrize("row", [(15, 0, 0, 30), (0, 3, 0, 40)])
def test_zero_cells_are_fitted_as_they_are(row):
    data = table(*BASE, row)
    expected = oracle.one_test(data.iloc[-1], "normal", "normal", PARAMS, 200)
    assert loglik(data) - loglik(table(*BASE)) == pytest.approx(expected, abs=1e-4)
    assert ("inform specificity only: 'F'" in repr(meta(data))) == (row[0] == 0)


def test_an_empty_study_is_set_aside_by_name():
    model = meta(table(*BASE, (0, 0, 0, 0)))
    fit = bd.mle(model, ci_kind="wald")
    assert any("Every count is 0 in row 5 (study 'F')" in w for w in fit.warnings)
    assert "5 studies" in repr(fit)
    assert fit.tables["revman"].loc["Studies", "overall"] == 5
    assert fit.bic == pytest.approx(bd.mle(meta(table(*BASE)), ci_kind="wald").bic)
    assert bd.simulate(model, PARAMS, seed=1).iloc[-1].tolist() == [0, 0, 0, 0, "F"]


def test_two_studies_fit_with_a_warning():
    fit = bd.sample(meta(table(*BASE[:2])), **SHORT)
    assert "the prior decides the heterogeneity" in fit.warnings[-1]
    assert (
        fit.summary().loc["sensitivity", "lower"]
        < 43 / 50
        < fit.summary().loc["sensitivity", "upper"]
    )


@pytest.mark.parametrize(("margins", "spread"), [("normal", "sigma"), ("beta", "gamma")])
def test_five_equal_studies_have_no_variation_and_no_correlation(margins, spread):
    fit = bd.mle(meta(table(*[(16, 5, 4, 45)] * 5), margins=margins))
    summary = fit.summary()
    assert summary.loc[["sensitivity", "specificity"], "estimate"].tolist() == pytest.approx(
        [0.8, 0.9], abs=1e-5
    )
    assert summary.loc[f"{spread}[sensitivity]", "verdict"] == "on a boundary"
    assert summary.loc["tau", "verdict"] == "not estimable"
    assert "cannot be estimated, because a correlation" in fit.warnings[0]
    assert "this variance is 0" in fit.warnings[1]


def test_a_ratio_of_variances_has_no_limit_when_either_may_be_zero():
    summary = bd.mle(meta(table(*BASE))).summary()
    assert (summary.iloc[2:4]["lower"] == 0).all()
    assert summary.loc["hsroc_beta", ["lower", "upper"]].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("margins", ["normal", "beta"])
def test_no_false_positives_at_all(margins):
    model = meta(table(*BASE).assign(FP=0), margins=margins)
    fit = bd.mle(model, ci_kind="wald")
    assert fit.summary().loc["specificity", ["estimate", "verdict"]].tolist() == [
        1,
        "no finite estimate",
    ]
    assert "count of 0 for FP" in fit.warnings[0]
    with pytest.raises(bd.DataError, match="needs finite estimates"):
        fit.table("prediction")
    posterior = bd.sample(model, **SHORT)
    assert 0.9 < posterior.summary().loc["specificity", "estimate"] < 1
    assert any("Separation" in w for w in posterior.warnings)


def test_separation_in_a_subgroup_or_of_one_cell_of_two_tests():
    data = table(*BASE, (15, 0, 2, 30), (9, 0, 1, 20), kind=list("aaaaabb"))
    assert (
        "mu[specificity, kind[T.b]]"
        in meta(data, "~ kind").definition.identification.separation()[1]
    )
    assert meta(data).definition.identification.separation() is None
    for margins, cell in itertools.product(["normal", "beta"], ["D10", "N00"]):
        assert (
            cell
            in two_tests(
                markers().assign(**{cell: 0}), margins
            ).definition.identification.separation()[1]
        )


@pytest.mark.parametrize(
    "names",
    [
        ["tp", "fp", "fn", "tn"],
        ["True positives", "False positives", "False negatives", "True negatives"],
        ["true_pos", "FALSE.POS", "False negative (FN)", "n_TN"],
    ],
)
def test_columns_are_found_by_name(names):
    data = table(*BASE).set_axis([*names, "Author"], axis=1)
    assert loglik(data.iloc[:, [4, 0, 2, 1, 3]]) == loglik(table(*BASE))


def test_other_programs_tables():
    renamed = markers().rename(columns={c: f"y{c[1:]}{int(c[0] == 'D')}" for c in EIGHT})
    found = bd.log_likelihood(two_tests(renamed.iloc[:, ::-1]), PUBLISHED)
    assert found == bd.log_likelihood(two_tests(markers()), PUBLISHED)
    coded = {"rob_PS": [1, 2, 3, 1, 2, 3, 1, 2], "age.cts": range(8), "site.cat": [1, 2] * 4}
    data = table(*BASE, *BASE[:3], year=2001, **coded).rename(columns={"study": "author"})
    spec = meta(data, "~ rob_PS + age.cts + site.cat").definition
    terms = ["Intercept", "rob_PS[T.2]", "rob_PS[T.3]", "age.cts", "site.cat[T.2]"]
    assert (spec.studies.design.terms, spec.unit_labels[0]) == (terms, "A 2001")


@pytest.mark.parametrize("value", [-1, 12.5, "n/a", "<5", None, "1,200", "1.000", np.inf, True])
def test_a_bad_count_is_named_by_study_and_column(value):
    data = table(*BASE).astype(object)
    data.loc[2, "FN"] = value
    with pytest.raises(bd.DataError, match=r"Column 'FN' must hold counts.*row 2 \(study 'C'\)"):
        meta(data)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (table(BASE[0]), "~ 1", "at least two studies"),
        (table(*BASE).assign(TP=[9, 0, 0, 0, 0], FN=0), "~ 1", "must have diseased subjects"),
        (table(*BASE).drop(columns="TN"), "~ 1", "no column for the count TN"),
        (table(*BASE, tp=1), "~ 1", "could each hold the count TP"),
        (table(*BASE, np.sum(BASE, axis=0)), "~ 1", r"study 'F'\) are the totals"),
        (
            table(*BASE, x=[1, None, 3, None, 5]),
            "~ x",
            r"blank in rows 1 \(study 'B'\), 3 \(study 'D",
        ),
        (table(*BASE, x=list("vwxyz")), "~ x", "too many terms"),
        (table(*BASE, x=range(5)), "~ poly(x, 4)", "5 terms for 5 studies"),
        (table(*BASE, (0, 3, 0, 9), x=list("aaaaab")), "~ x", r"no diseased subjects, in row 5"),
        (table(*BASE), "TP ~ 1", "must be ~, then the terms"),
        (table(*BASE), "~ TP", "uses the counts"),
        ("studies.csv", "~ 1", "must be a pandas DataFrame"),
    ],
)
def test_unusable_tables_get_one_message(data, formula, message):
    with pytest.raises(bd.DataError, match=message):
        meta(data, formula)


@pytest.mark.parametrize("slip", ["Zoé ", "zoé", "Zoé.", "Zoe\u0301"])
def test_levels_that_look_alike_are_pointed_out(slip):
    data = table(*BASE, *BASE[:3], x=[slip, *["Zoé"] * 3, *["Ann"] * 4])
    assert "spell them alike" in meta(data, "~ x").definition.warnings[0]


def test_studies_with_one_name_are_kept_and_told_apart():
    data = table(*BASE, study=["Smith", "Smith", "Smith (1)", None, "Lee"])
    before, model = data.copy(), meta(data)
    assert model.definition.unit_labels == ["Smith (2)", "Smith (3)", "Smith (1)", "4", "Lee"]
    assert loglik(data) == loglik(table(*BASE))
    assert model.definition.warnings == []
    pd.testing.assert_frame_equal(data, before)
    assert "entered twice" in meta(pd.concat([data, data[-1:]])).definition.warnings[0]


def test_subtotals_and_stale_totals_are_not_fitted_in_silence():
    rows = np.array(
        [(18, 2, 4, 36), (25, 5, 9, 61), (12, 6, 2, 40), (40, 4, 15, 85), (9, 3, 3, 25)]
    )
    counts = [*rows[:3], rows[:3].sum(axis=0), *rows[3:]]

    def warned(name, counts=counts):
        data = pd.DataFrame(counts, columns=["TP", "FN", "FP", "TN"])
        return " ".join(
            bd.models.meta(data.assign(study=[*"ABC", name, *"DE"])).definition.warnings
        )

    for name in ("Total adults", "All adults"):
        with pytest.raises(bd.DataError, match=f"{name}.* are the sums of rows above"):
            warned(name)
    assert "row 3 (study 'Adults') look like totals" in warned("Adults")
    assert "look like totals" in warned("Overall", [*rows, 2 * rows[0]])
    assert warned("Allen", [*rows, 2 * rows[0]]) == ""


def test_headers_that_leave_a_doubt_are_told_of():
    counts = {"TP (%)": [9, 8, 7], "FN": [1, 2, 4], "FP": [2, 1, 5], "TN": [8, 9, 6]}
    named = bd.models.meta(pd.DataFrame({"Author (year)": ["A (1)", "B (2)", "C (3)"], **counts}))
    assert named.definition.unit_labels[0] == "A (1)"
    assert "If it holds percentages" in named.definition.warnings[0]
    assert "give study=" in repr(bd.models.meta(pd.DataFrame({"Who": list("ABC"), **counts})))
