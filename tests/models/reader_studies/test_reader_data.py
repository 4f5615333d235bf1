"""Awkward tables of readings."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesdiag as bd

from ...tables_for_tests import QUIET, design, microaneurysms, simulated

PARAMS = {"beta": [-1.0, 2.0], "sd_subject": 0.8, "sd_reader": 0.3, "rho": 0.3}
SHORT = {"seed": 1, "chains": 2, "draws": 600, "tune": 300, **QUIET}


def readers(data, **options):
    return bd.models.readers(data, site="site", **options)


def paired(data, **options):
    return bd.models.paired(data, reader="reader", **options)


def loglik(data, **options):
    return bd.log_likelihood(readers(data, **options), PARAMS)


@pytest.mark.parametrize(
    "coding",
    [
        (False, True),
        ("false", "TRUE"),
        ("No", "yes"),
        ("NEG", "Pos"),
        ("-", "+"),
        ("−", "+"),
        ("0", "1.0"),
        (" negative", "Positive "),
    ],
)
def test_usual_codings_give_one_answer_and_say_what_is_positive(coding):
    data = design(6)
    coded = data.assign(**{c: data[c].map(dict(enumerate(coding))) for c in ("result", "truth")})
    assert loglik(coded) == loglik(data)
    assert f"In column 'result', positive is {str(coding[1])!r}" in str(readers(coded))


@pytest.mark.parametrize(
    ("coding", "options"),
    [
        ((1, 2), {"positive": 2}),
        (("B", "A"), {"positive": "a"}),
        ((2, 4), {"threshold": 3}),
        ((2, 4), {"positive": ["4"]}),
    ],
)
def test_other_codings_are_asked_about(coding, options):
    data = design(6)
    coded = data.assign(result=data["result"].map(dict(enumerate(coding))))
    with pytest.raises(bd.DataError, match=r"column 'result'.*positive=.*threshold="):
        readers(coded)
    assert loglik(coded, **options) == loglik(data)


def test_a_reference_standard_coded_one_and_two():
    data = design(6)
    coded = data.assign(truth=2 - data["truth"])
    with pytest.raises(bd.DataError, match="diseased="):
        readers(coded)
    assert loglik(coded, diseased=1) == loglik(data)


def test_a_stray_result_is_not_counted_as_negative():
    data = design(6).assign(result=lambda d: d["result"].map({0: "B", 1: "A"}))
    data.loc[5, "result"] = "unclear"
    with pytest.raises(bd.DataError, match="'unclear'"):
        readers(data, positive="A")


@pytest.mark.parametrize("blank", [np.nan, None, "", "NA"])
def test_blank_readings_are_counted_and_never_scored(blank):
    data = design(8)
    holed = data.astype({"result": object})
    holed.loc[[2, 3, 9], "result"] = blank
    assert loglik(holed) == loglik(data.drop(index=[2, 3, 9]))
    shown = str(readers(holed))
    assert "Blank readings, left out and not scored: 3 (rows 2, 3, 9)" in shown
    assert "Subjects with fewer than 2 sites read: 1" in shown


def test_a_lone_eye_adds_its_own_probability():
    data, params = microaneurysms(), {"beta": [-2.7, 4.3], "rho": 0.1}
    lone = pd.DataFrame({"subject": [999], "site": ["left"], "truth": [1], "result": [0]})
    gain = np.diff(
        [bd.log_likelihood(bd.models.paired(d), params) for d in (data, pd.concat([data, lone]))]
    )
    assert gain == pytest.approx(special.log_expit(-1.6))


def test_readers_of_different_subjects_are_independent_studies():
    first, second = design(5, seed=1), design(6, seed=2)
    both = pd.concat(
        [first, second.assign(subject=second["subject"] + 10, reader=second["reader"] + 2)]
    )
    assert loglik(both) == pytest.approx(loglik(first) + loglik(second), abs=2e-4)
    assert "44 readings of the full design are absent" in str(readers(both))


@pytest.mark.parametrize("options", [{}, {"variance_by": "truth"}])
def test_a_reader_of_one_healthy_subject(options):
    data = simulated(bd.models.readers, design(40, 1, 2), PARAMS | {"rho": 0}, 1).definition.data
    extra = data[data["truth"] == 0].iloc[:1].assign(reader=9, result=0)
    model = bd.models.readers(pd.concat([data, extra]), **options)
    for fit in (bd.sample(model, **SHORT), bd.mle(model)):
        summary = fit.summary()
        width = summary["upper"] - summary["lower"]
        assert width.notna().all()
        assert width["sensitivity[reader=9]"] > width["sensitivity[reader=0]"]


@pytest.mark.parametrize("factory", [readers, paired])
def test_repeats_and_clashing_truths_name_their_rows(factory):
    data = design(4)
    twice = pd.concat([data, data.iloc[[5]]], ignore_index=True).assign(row_number=range(17))
    with pytest.raises(bd.DataError, match=r"rows 5, 16 \(subject '1', site '0', reader '1'\)"):
        factory(twice)
    data.loc[6, "truth"] = 1 - data.loc[6, "truth"]
    with pytest.raises(bd.DataError, match="two truths for subject '1', site '1', in rows 6, 7"):
        factory(data)


def test_repeats_that_a_column_tells_apart_are_used():
    data = design(6, modality=["ct", "mri"])
    assert not [
        w
        for w in readers(data, formula="result ~ truth + modality").definition.warnings
        if "told apart" in w
    ]
    assert "told apart only by column 'modality'" in readers(data).definition.warnings[0]
    model = readers(data, formula="result ~ truth + modality", copula="unstructured")
    assert model.coords["rho_dim"][0] == "0/ct, 0/mri"


@pytest.mark.parametrize("factory", [partial(readers, interactions=False), paired])
@pytest.mark.slow
def test_complete_agreement_is_worth_the_number_of_subjects(factory):
    data = design(60).assign(truth=lambda d: d["subject"] % 2)
    data["result"] = data["truth"] ^ (data["subject"] % 10 < 2)
    # 24 of 30 diseased subjects are found: about 0.28 wide, against 0.14 for 120 readings.
    model = factory(data)
    for fit in (bd.sample(model, **SHORT), bd.mle(model)):
        summary = fit.summary()
        assert summary[["estimate", "se", "lower", "upper"]].notna().all(axis=None)
        estimate, lower, upper = summary.loc["sensitivity", ["estimate", "lower", "upper"]]
        assert estimate == pytest.approx(0.8, abs=0.05)
        assert 0.23 < upper - lower < 0.33


@pytest.mark.slow
def test_complete_agreement_leaves_the_default_to_its_priors_with_a_warning():
    data = design(60).assign(truth=lambda d: d["subject"] % 2)
    data["result"] = data["truth"] ^ (data["subject"] % 10 < 2)
    fit = bd.sample(readers(data), **SHORT)
    estimate, se, lower, upper = fit.summary().loc["sensitivity"].iloc[:4]
    assert estimate == pytest.approx(0.8, abs=se)
    assert upper - lower > 0.23
    assert "The prior holds sd_subject down" in " ".join(fit.warnings)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_paired_stays_finite_in_the_far_tail(link):
    data = design(2, 2, 1).assign(result=[1, 1, 1, 0], x=[-40.0, -40.0, -8.0, 8.0])
    definition = bd.models.paired(data.iloc[:2], "result ~ 0 + x", truth=None, link=link).definition
    tail = special.log_ndtr(-40) if link == "probit" else -40
    value, gradient = definition.likelihood.conditional_loglik()(np.array([1.0, 0.5]))
    # With equal margins, both are positive with probability near rho times the margin.
    assert value == pytest.approx(tail + np.log(0.5))
    assert np.isfinite(gradient).all()
    definition = bd.models.paired(data.iloc[2:], "result ~ 0 + x", truth=None, link=link).definition
    assert np.isfinite(
        np.append(*definition.likelihood.conditional_loglik()(np.array([1.0, 0.99])))
    ).all()


def test_no_diseased_subjects():
    data = design(5).assign(truth=0)
    with pytest.raises(bd.DataError, match="'truth' shows no diseased subjects"):
        paired(data)
    assert "the fit gives specificity alone" in " ".join(readers(data).definition.warnings)


@pytest.mark.parametrize("model", ["readers", "paired"])
def test_no_false_positives(model):
    data = design(50, 2, 2).assign(truth=lambda d: d["subject"] % 2)
    data = simulated(bd.models.readers, data, PARAMS, 1, site="site").definition.data
    data = data.assign(result=data["result"] * data["truth"])
    model = (
        readers(data, copula="independent")
        if model == "readers"
        else bd.models.paired(data[data["reader"] == 0])
    )
    posterior, maximum = bd.sample(model, **SHORT), bd.mle(model)
    assert np.isfinite(posterior.summary()[["estimate", "lower", "upper"]]).all(axis=None)
    assert any("no false positives" in w for w in posterior.warnings)
    assert any("No finite estimate exists" in w for w in maximum.warnings)
    summary = maximum.summary()
    assert summary.loc[["beta[Intercept]", "beta[truth]", "specificity"], "estimate"].tolist() == [
        -np.inf,
        np.inf,
        1,
    ]
    # Between what 0 of 25 subjects and 0 of 100 readings would allow.
    assert np.exp(-1.93 / 25) < summary.loc["specificity", "lower"] < np.exp(-1.92 / 100)
    assert summary.loc["sensitivity", "verdict"] == "estimable"


def test_a_covariate_in_the_tens_of_thousands_gives_the_same_fit():
    data = microaneurysms()
    x = np.random.default_rng(1).normal(size=92).repeat(2)
    models = [
        bd.models.paired(data.assign(x=x), "result ~ truth + x", rho_by="truth")
        for x in (x, 5e4 + 1e4 * x)
    ]
    small, large = (bd.mle(model, ci_kind="wald") for model in models)
    assert large.loglik == pytest.approx(small.loglik, abs=1e-5)
    small, large = (bd.sample(model, **SHORT).summary() for model in models)
    for key, scale in (("sensitivity", 1), ("beta[x]", 1e4)):
        error = 1.25 * small.loc[key, "se"] * np.sqrt(2 / small.loc[key, "ess_bulk"])
        assert scale * large.loc[key, "estimate"] == pytest.approx(
            small.loc[key, "estimate"], abs=4 * error
        )


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_order_of_rows_and_columns_does_not_matter(seed):
    data = design(7, seed=seed).sample(frac=0.85, random_state=seed).astype({"subject": str})
    assert loglik(data.sample(frac=1, random_state=1).iloc[:, ::-1]) == loglik(data)


@pytest.mark.parametrize(
    ("factory", "options", "message"),
    [
        (readers, {"subject": "patient"}, "no column 'patient', which subject= names"),
        (readers, {"link": "logti"}, "Did you mean 'logit'"),
        (readers, {"link": {0: "logit"}}, "each of the readers '0', '1'"),
        (readers, {"nu": 4}, "belongs to the t link"),
        (readers, {"site_effect": True, "copula": "exchangeable"}, "replaces the copula"),
        (readers, {"prevalence": 20}, "between 0 and 1"),
        (readers, {"reader": "subject"}, "both subject and reader"),
        (paired, {"rho_by": "site"}, "differs between the sites of subject '0'"),
    ],
)
def test_bad_options(factory, options, message):
    with pytest.raises(bd.DataError, match=message):
        factory(design(4), **options)


def test_a_third_eye_and_a_misspelt_reader():
    with pytest.raises(bd.DataError, match="Subject '0' has 3 sites"):
        paired(design(4, 3))
    data = design(4).assign(reader=lambda d: d["reader"].map({0: "Reader A", 1: "Reader B"}))
    data.loc[0, "reader"] = "reader a"
    assert "'Reader A' and 'reader a'" in readers(data).definition.warnings[0]
