"""Reference values are for Table 4.1 of Jaman (2019), with the logit variance corrected."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesdiag as bd

from ....tables_for_tests import QUIET, design, jaman, shared, simulated

LATENT = ["same_reader", "different_readers", "different_subjects", "same_site"]


def point(*values):
    return dict(
        zip(
            ["beta", "sd_subject", "sd_reader", "rho", "nu"],
            [values[:2], *values[2:]],
            strict=False,
        )
    )


@pytest.mark.parametrize(
    ("link", "params", "expected"),
    [
        (
            "probit",
            point(-1.7598, 2.8979, 0.6929, 0.0573, 0.5716),
            [0.3259, 0.3237, 0.0022, 0.7090],
        ),
        ("logit", point(-3.1712, 5.1824, 1.3001, 0.1382, 0.5697), [0.3419, 0.3381, 0.0038, 0.7109]),
        ("t", point(-2.7919, 4.5071, 1.2163, 0.1497, 0.5554, 2.5), [0.2310, 0.2275, 0.0034]),
    ],
)
def test_latent_correlations(link, params, expected):
    measures = bd.measures(jaman(design(4), site="site", link=link), params)
    assert [measures[f"latent_corr_{kind}"] for kind in LATENT[: len(expected)]] == pytest.approx(
        expected, abs=1e-4
    )


def test_no_latent_correlation_exists_without_a_residual_variance():
    model = jaman(design(4), site="site", link="t", nu=2)
    assert not [key for key in bd.measures(model, point(-1, 2, 1, 0.1, 0.5)) if "latent" in key]


def test_accuracy_and_predictive_values():
    model = jaman(design(4), site="site", link="logit", prevalence=0.1)
    measures = bd.measures(model, point(-3, 5, 1, 0.1, 0.6))
    se, sp = measures["sensitivity"], measures["specificity"]
    assert [se, sp] == pytest.approx([0.8442, 0.9305], abs=1e-4)
    assert measures["lr_positive"] == pytest.approx(se / (1 - sp))
    assert measures["lr_negative"] == pytest.approx((1 - se) / sp)
    assert measures["dor"] == pytest.approx(se * sp / (1 - se) / (1 - sp))
    assert measures["ppv"] == pytest.approx(0.1 * se / (0.1 * se + 0.9 * (1 - sp)))
    assert measures["npv"] == pytest.approx(0.9 * sp / (0.9 * sp + 0.1 * (1 - se)))


def test_levels_are_compared_at_the_same_covariates():
    data = design(300, 1, 2, seed=1)
    data["device"] = np.where(data["subject"] % 2, "new", "old")
    # Age is confounded with the device, and takes enough values to be interpolated.
    data["age"] = (data["subject"] % 2 + data["subject"] / 300).round(3)
    params = {
        "beta": [-1.0, 2.0, 0.5, 0.8],
        "sd_subject": 0.7,
        "sd_reader": 0.3,
        "reader_effect": [0.4, -0.2],
    }
    measures = bd.measures(jaman(data, "result ~ truth + device + age", link="logit"), params)
    z, w = special.roots_hermitenorm(60)
    diseased = data[data["truth"] == 1]

    def rate(old, shift, sd):
        eta = np.asarray(1.0 + 0.5 * old + 0.8 * diseased["age"] + shift)
        return (special.expit(eta[:, None] + sd * z) @ w / w.sum()).mean()

    sd, observed = np.hypot(0.7, 0.3), diseased["device"] == "old"
    assert measures["sensitivity"] == pytest.approx(rate(observed, 0, sd), abs=1e-6)
    assert measures["sensitivity_difference[device=old - new]"] == pytest.approx(
        rate(1, 0, sd) - rate(0, 0, sd), abs=1e-6
    )
    assert measures["sensitivity[reader=1]"] == pytest.approx(rate(observed, -0.2, 0.7), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({"link": "probit"}, {"rho": 0.6}),
        ({"link": "t", "nu": 4}, {"rho": 0.6}),
        ({"link": "logit", "site_effect": True}, {"sd_site": 1.5}),
    ],
)
def test_observed_correlations_match_simulated_readings(options, extra):
    # Many small tables, so that reader effects are drawn as often as subjects'.
    n = 20_000
    params = {"beta": [0.6], "sd_subject": 0.8, "sd_reader": 0.7} | extra
    small = jaman(design(2), "result ~ 1", site="site", truth=None, **options)
    definition = small.definition
    y = np.concatenate(
        [
            definition.simulate(definition.space.checked(params), np.random.default_rng(i))
            for i in range(n)
        ]
    ).reshape(n, 2, 2, 2)
    measures = bd.measures(small, params)
    others = {
        "same_site": y[:, 0, 0, 1],
        "same_reader": y[:, 0, 1, 0],
        "different_readers": y[:, 0, 1, 1],
        "different_subjects": y[:, 1, 0, 0],
    }
    for kind, other in others.items():
        assert measures[f"corr_{kind}"] == pytest.approx(
            np.corrcoef(y[:, 0, 0, 0], other)[0, 1], abs=4 / np.sqrt(n)
        )
    assert measures["positive_rate"] == pytest.approx(y.mean(), abs=2 / np.sqrt(n))


BASE = {"beta": [-1.0, 2.2], "sd_subject": 0.8, "sd_reader": 0.4}
RECOVERY = {
    "exchangeable": (3000, 3, {}, {"rho": 0.5}),
    "site effect": (3000, 2, {"site_effect": True, "link": "logit"}, {"sd_site": 1.0}),
    "unstructured": (3000, 2, {"copula": "unstructured"}, {"rho": [-0.4]}),
    "by truth": (
        600,
        4,
        {"variance_by": "truth", "copula": "independent"},
        {"sd_subject": [0.5, 1.2], "sd_reader": [0.2, 0.6]},
    ),
    "t": (2000, 2, {"link": "t", "nu": 3, "copula": "independent"}, {}),
}


def assert_recovered(summary, params, precise):
    truth = np.concatenate([np.ravel(value) for value in params.values()])
    rows = summary.iloc[: len(truth)]
    assert ((rows["lower"] < truth) & (truth < rows["upper"])).all(), rows
    assert rows.loc[rows.index.str.startswith(precise), "se"].max() < 0.2


@pytest.mark.parametrize("name", RECOVERY)
def test_the_posterior_recovers_known_parameters(name):
    subjects, readers, options, extra = RECOVERY[name]
    model = simulated(jaman, design(subjects, 2, readers), BASE | extra, 1, site="site", **options)
    # That table leaves 0.2% of the posterior beyond sd_subject's truth, which few draws can miss.
    draws = 8000 if name == "site effect" else 1000
    fit = bd.sample(model, seed=2, chains=2, draws=draws, tune=300, target_accept=0.9, **QUIET)
    assert_recovered(fit.summary(0.998), BASE | extra, ("sd_subject", "rho", "sd_site"))


@pytest.mark.slow
def test_the_posterior_recovers_an_unstructured_matrix():
    params = BASE | {"rho": [0.7, 0.0, 0.4]}
    model = simulated(jaman, design(300, 2, 3), params, 1, site="site", copula="unstructured")
    fit = bd.sample(model, seed=2, chains=2, draws=500, tune=300, **QUIET)
    assert_recovered(fit.summary(0.998), params, ("sd_subject", "rho"))


def test_maximum_likelihood_recovers_nu():
    data = design(20_000, 1, 3, seed=1)
    data["dose"] = data["subject"] % 7 - 3
    params = {"beta": [-1.0, 2.0, 1.2], "sd_subject": 0.8, "sd_reader": 0.4, "nu": 3.0}
    model = simulated(jaman, data, params, 1, formula="result ~ truth + dose", link="t")
    summary = bd.mle(model, ci_kind="wald").summary(0.998)
    assert_recovered(
        summary.drop(index="sd_reader"),
        {k: v for k, v in params.items() if k != "sd_reader"},
        "sd_subject",
    )
    assert summary.loc["nu", "se"] < 0.5


def vandyke():
    return jaman(
        bd.read_table(shared("vandyke.csv")), "rating ~ truth * C(modality)", "case", threshold=3
    )


def salamander():
    data = bd.read_table(shared("salamander.csv"))
    return jaman(data, "mate ~ 0 + cross", "male", "female", truth=None, link="logit")


def wesdr():
    data = bd.read_table(shared("wesdr_eyes.csv"))
    return bd.models.paired(data, "retinopathy ~ duration + glyc_hb", "id", "eye", truth=None)


@pytest.mark.parametrize("model", [vandyke, salamander, wesdr])
def test_real_data_sample_cleanly_by_default(model):
    fit = bd.sample(model(), seed=1, **QUIET)
    assert fit.diagnostics["divergences"] == 0
    assert fit.summary()["r_hat"].max() <= 1.01
    # Jaman's (2019) model gives Van Dyke's fourth reader 0.874 for the table's 0.967. That lies on
    # the edge of the second opinion's simulated test, so the last bit of a draw decides it.
    on_the_edge = "The model fits badly: sensitivity[reader=4] is 0.87"
    assert [each for each in fit.warnings if not each.startswith(on_the_edge)] == []


def test_van_dyke_matches_nested_quadrature_in_r():
    reference = json.loads(shared("reference.json").read_text())["results"]["vandyke_probit"][
        "fits"
    ]["quadrature"]
    fit = bd.mle(vandyke(), ci_kind="wald")
    np.testing.assert_allclose(fit.params["beta"], list(reference["coef"].values()), atol=0.002)
    np.testing.assert_allclose(
        fit.summary()["se"].iloc[:4], list(reference["se"].values()), rtol=0.01
    )
    assert fit.params["sd_reader"] == pytest.approx(
        reference["random"]["reader"]["sd"]["intercept"], abs=0.002
    )
    assert fit.loglik == pytest.approx(reference["loglik"], abs=0.002)


@pytest.mark.parametrize("engine", [bd.mle, bd.clone])
@pytest.mark.slow
def test_salamander_gets_the_exact_maximum_and_not_laplaces(engine):
    fit = engine(salamander(), seed=1, **QUIET)
    np.testing.assert_allclose(fit.params["beta"], [1.02, 0.32, -1.94, 1.00], atol=0.03)
    assert [fit.params["sd_reader"], fit.params["sd_subject"]] == pytest.approx(
        [1.18, 1.11], abs=0.03
    )
    assert fit.loglik == pytest.approx(-207.60, abs=0.02)
    assert 0 < fit.diagnostics["loglik_error"] < 0.01
    assert fit.warnings == []


def test_simulate_keeps_the_design_and_its_coding():
    data = design(30).assign(result=lambda d: d["result"].map({0: "Neg", 1: "Pos"}), note="kept")
    data.loc[3, "result"] = None
    before, model = data.copy(), jaman(data, site="site")
    table = bd.simulate(model, BASE | {"rho": 0.2}, seed=1)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(table.drop(columns="result"), data.drop(columns="result"))
    pd.testing.assert_frame_equal(table, bd.simulate(model, BASE | {"rho": 0.2}, seed=1))
    assert set(table["result"].dropna()) == {"Neg", "Pos"}
    assert table["result"].isna().tolist() == data["result"].isna().tolist()
    assert (table["result"] == "Pos")[data["truth"] == 1].mean() > 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sd_readers": 1}, "Did you mean 'sd_reader'"),
        ({"beta": [1, 2, 3]}, "must hold 2 numbers, for 'Intercept', 'truth'"),
        ({"sd_subject": -1}, "between 0 and inf"),
        ({"rho": 0.4}, "fixes rho at 0"),
    ],
)
def test_bad_params_are_named(change, message):
    with pytest.raises(bd.DataError, match=message):
        bd.log_likelihood(jaman(design(4, 1)), BASE | change)
