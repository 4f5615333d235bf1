"""Reference values are for Table V of de Leon et al. (2007), recomputed within the bounds."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesdiag as bd

from ....tables_for_tests import QUIET, design, differenced, microaneurysms, simulated
from ..oracles import paired_cell, paired_loglik

ROWS = ["beta[Intercept]", "beta[truth]", "rho", "sensitivity", "specificity"]
PUBLISHED = {"beta": [-5.2561, 9.6060], "loading": 3.5834, "rho": -0.0581}


@pytest.mark.parametrize(
    ("reader", "expected", "loglik"),
    [
        (1, [-2.7203, 4.3139, 0.1157, 0.8311, 0.9382], -63.5044),
        (2, [-1.9336, 4.2170, 0.1214, 0.9075, 0.8736], -55.3592),
    ],
)
def test_maximum_within_the_bounds(reader, expected, loglik):
    fit = bd.mle(bd.models.paired(microaneurysms(reader)))
    summary = fit.summary()
    np.testing.assert_allclose(summary.loc[ROWS, "estimate"], expected, atol=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert fit.params["rho"] == pytest.approx(np.exp(-fit.params["beta"][1] / 2))
    (warning,) = (each for each in fit.warnings if "rho is on its upper bound" in each)
    assert "specificity too narrow; rho_by='truth'" in warning
    assert set(summary["interval"]) == {"profile"}


def test_the_published_point():
    model, params = bd.models.paired(microaneurysms()), {"beta": [-2.8452, 4.4729], "rho": 0.1059}
    assert bd.log_likelihood(model, params) == pytest.approx(-63.5468, abs=1e-4)
    measures = bd.measures(model, params)
    assert [measures["sensitivity"], measures["specificity"]] == pytest.approx(
        [0.8359, 0.9451], abs=1e-4
    )
    with pytest.raises(bd.DataError, match="outside Prentice's bounds"):
        bd.log_likelihood(model, params | {"rho": 0.3219})


def test_crude_and_gee():
    fit = bd.mle(bd.models.paired(microaneurysms()))
    table = fit.tables["efficiency"]
    expected = {
        ("sensitivity", "crude"): (0.8378, 0.0350),
        ("specificity", "crude"): (0.9452, 0.0266),
        ("sensitivity", "gee"): (0.8378, 0.0370),
        ("specificity", "gee"): (0.9452, 0.0269),
    }
    np.testing.assert_allclose(
        table.loc[list(expected), ["estimate", "se"]], list(expected.values()), atol=1e-4
    )
    ours = fit.summary().loc["sensitivity", "se"]
    assert table.loc[("sensitivity", "gee"), "relative_efficiency"] == pytest.approx(
        (0.0370 / ours) ** 2, rel=5e-3
    )


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_gee_with_a_covariate_matches_statsmodels(link):
    data = design(80, 2, 1, seed=1)
    data["age"] = np.random.default_rng(1).normal(size=80).repeat(2)
    model = simulated(
        bd.models.paired,
        data,
        {"beta": [-0.5, 1.0, 0.4], "rho": 0.3},
        2,
        formula="result ~ truth + age",
        link=link,
    )
    data = model.definition.data
    x = sm.add_constant(data[["truth", "age"]])
    family = sm.families.Binomial(
        {"logit": sm.families.links.Logit, "probit": sm.families.links.Probit}[link]()
    )
    gee = sm.GEE(data["result"], x, data["subject"], family=family).fit()
    diseased = x[data["truth"] == 1].to_numpy()
    slope = differenced(
        lambda beta: family.link.inverse(diseased @ beta).mean(), gee.params.to_numpy()
    )
    ours = model.definition.comparators().set_index(["measure", "method"]).loc["sensitivity", "se"]
    assert ours["gee"] == pytest.approx(np.sqrt(slope @ gee.cov_robust @ slope), rel=1e-4)
    assert ours["crude"] == pytest.approx(np.sqrt(slope @ gee.cov_naive @ slope), rel=1e-4)


def test_the_two_reader_measures():
    data = design(40, 2, 2)
    model = bd.models.paired(data, reader="reader", rho_by="truth")
    with pytest.warns(UserWarning, match="outside Prentice's bounds"):
        measures = bd.measures(model, PUBLISHED)
    expected = {"sensitivity": 0.8614, "specificity": 0.9052}
    for status, same, different in [
        ("neither", 0.4836, 0.5120),
        ("both", 0.5124, 0.5392),
        ("one", 0.1256, 0.1292),
    ]:
        expected |= {
            f"corr_same_reader[{status}]": same,
            f"corr_different_readers[{status}]": different,
        }
    assert {key: measures[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    shares = (data.groupby("subject")["truth"].sum() // 2).value_counts(normalize=True).sort_index()
    assert measures["corr_same_reader"] == pytest.approx(
        shares @ [0.4836, 0.1256, 0.5124], abs=1e-4
    )

    # By default, eyes that differ in truth have no rho.
    default = bd.measures(bd.models.paired(data, reader="reader"), PUBLISHED | {"rho": 0.2})
    assert default["corr_same_reader[one]"] == pytest.approx(0.1292, abs=1e-4)


# Options, readers, pathologies, params, and the rho of a pathology and number of diseased eyes.
CASES = {
    "one reader": ({}, 1, 1, {"rho": -0.1}, lambda v, n: -0.1),
    "rho by truth": (
        {"rho_by": "truth"},
        1,
        1,
        {"rho": [0.6, 0.1, -0.1]},
        lambda v, n: [-0.1, 0.1, 0.6][n],
    ),
    "readers": ({}, 3, 1, {"loading": 1.4, "rho": 0.4}, lambda v, n: 0.4 * (n != 1)),
    "own loadings": (
        {"loading_by": "reader"},
        2,
        1,
        {"loading": [0.5, 2.5], "rho": 0.4},
        lambda v, n: 0.4 * (n != 1),
    ),
    "pathologies": (
        {"pathology": "pathology"},
        2,
        2,
        {"loading": 0.9, "loading_pathology": [1.2, -0.5], "rho": [0.2, 0.5]},
        lambda v, n: [0.2, 0.5][v] * (n != 1),
    ),
}


def case(name, link, subjects=12):
    options, readers, pathologies, params, rho_of = CASES[name]
    data = design(subjects, 2, readers, seed=5, pathology=range(pathologies)).iloc[1:]
    model = bd.models.paired(data, reader="reader", link=link, **options)
    return data, model, params | {"beta": [-0.7, 1.5]}, rho_of


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_likelihood_and_gradients(link, name):
    data, model, params, rho_of = case(name, link)
    assert bd.log_likelihood(model, params) == pytest.approx(
        paired_loglik(data, params, link, rho_of), abs=1e-5
    )
    definition = model.definition
    theta = definition.space.theta(definition.space.checked(params))
    kernels = [definition.likelihood.conditional_loglik(1.3)]
    if definition.space.latent:
        kernels.append(definition.likelihood.sampled().kernel)
    for kernel in kernels:
        x = np.append(theta, np.random.default_rng(1).standard_normal(kernel.size - len(theta)))
        expected = differenced(lambda x, kernel=kernel: kernel(x)[0], x, 1e-4)
        np.testing.assert_allclose(kernel(x)[1], expected, rtol=1e-5, atol=2e-4)


def test_sampled_form_averages_to_the_integrated_form():
    data = design(2, 2, 2, pathology=range(2)).assign(truth=lambda d: d["subject"])
    definition = bd.models.paired(data, reader="reader", pathology="pathology").definition
    theta, kernel = (
        definition.space.theta(
            definition.space.checked(CASES["pathologies"][3] | {"beta": [-0.7, 1.5]})
        ),
        definition.likelihood.sampled().kernel,
    )
    latent = np.random.default_rng(2).standard_normal((200_000, 4))
    ratio = np.exp(
        kernel.rows(np.hstack([np.tile(theta, (len(latent), 1)), latent]))[0]
        - definition.likelihood.conditional_loglik()(theta)[0]
    )
    error = ratio.std() / np.sqrt(len(ratio))
    assert error < 0.01
    assert abs(ratio.mean() - 1) < 4 * error


@pytest.fixture(scope="module", params=["logit", "probit"])
def unlike_eyes(request):
    data = design(3, 2, 1).assign(x=[0.0, 1.0, -2.0, 0.5, 1.0, 1.0])
    return bd.models.paired(data, "result ~ x", truth=None, link=request.param).definition


@settings(max_examples=40)
@given(st.floats(-3, 3), st.floats(-2, 2), st.floats(0, 1))
def test_every_position_gives_a_probability_distribution(unlike_eyes, intercept, slope, position):
    theta = np.array([intercept, slope, position])
    outcomes = ((n >> np.arange(6)) & 1 for n in range(64))
    assert sum(
        np.exp(unlike_eyes.with_observed(y).likelihood.conditional_loglik()(theta)[0])
        for y in outcomes
    ) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("rho_by", [None, "truth"])
def test_no_posterior_draw_implies_a_negative_probability(rho_by):
    fit = bd.sample(bd.models.paired(microaneurysms(), rho_by=rho_by), seed=1, **QUIET)
    beta = fit.idata["posterior"]["beta"].to_numpy().reshape(-1, 2)
    rho = fit.idata["posterior"]["rho"].to_numpy().reshape(len(beta), -1) * np.ones(3)
    for group, truths in enumerate([(1, 1), (0, 1), (0, 0)]):
        p = [special.expit(beta[:, 0] + d * beta[:, 1]) for d in truths]
        independent = [paired_cell(p, y, 0) for y in [(0, 0), (0, 1), (1, 0), (1, 1)]]
        covariance = rho[:, group] * np.sqrt(independent[0] * independent[3])
        assert (np.array(independent) + np.outer([1, -1, -1, 1], covariance)).min() >= 0
    assert fit.diagnostics["divergences"] == 0
    assert (rho_by is None) == any(
        w.startswith("The posterior of rho presses against its upper") for w in fit.warnings
    )


@pytest.mark.parametrize("name", CASES)
def test_known_parameters_are_recovered(name):
    options, readers, pathologies, params, _ = CASES[name]
    params = params | {"beta": [-0.7, 1.5]}
    data = design(3000, 2, readers, pathology=range(pathologies))
    model = simulated(bd.models.paired, data, params, 7, reader="reader", **options)
    summary = bd.mle(model, ci_kind="wald").summary()
    truth = {
        q.key: q.values[0]
        for q in model.definition.quantities({k: np.array([v]) for k, v in params.items()})
    }
    z = (summary["estimate"] - pd.Series(truth)) / summary["se"]
    assert z.abs().max(skipna=False) < 3.5
    assert summary.loc["sensitivity", "se"] < 0.012


def test_the_posterior_recovers_readers_and_pathologies():
    params = {
        "beta": [-1.5, 3.0],
        "loading": 1.2,
        "loading_pathology": [1.5, -0.5],
        "rho": [0.2, 0.5],
    }
    data = design(150, 2, 3, pathology=range(2))
    model = simulated(bd.models.paired, data, params, 3, reader="reader", pathology="pathology")
    assert model.density.latents
    summary = bd.sample(model, seed=1, draws=600, **QUIET).summary().iloc[:7]
    truth = [-1.5, 3.0, 1.2, 1.5, -0.5, 0.2, 0.5]
    assert (np.abs(summary["estimate"] - truth) < 3.5 * summary["se"]).all()
    assert summary["se"].max() < 0.5


def test_correlations_match_simulated_readings():
    options, _, _, params, _ = CASES["pathologies"]
    params = params | {"beta": [-0.7, 1.5]}
    n = 30_000
    data = design(n, 2, 2, pathology=range(2)).assign(
        truth=lambda d: (d["subject"] > 0).astype(int)
    )
    model = bd.models.paired(data, reader="reader", **options)
    y = bd.simulate(model, params, seed=1)["result"].to_numpy().reshape(n, 2, 2, 2)[1:]
    measures = bd.measures(model, params)
    fellows = {
        "corr_same_reader[0, both]": y[:, 1, 0, 0],
        "corr_different_readers[0, both]": y[:, 1, 1, 0],
        "corr_same_site[0, diseased]": y[:, 0, 1, 0],
        "corr_pathologies[0, 1]": y[:, 0, 0, 1],
    }
    for key, other in fellows.items():
        assert measures[key] == pytest.approx(
            np.corrcoef(y[:, 0, 0, 0], other)[0, 1], abs=4 / np.sqrt(n)
        )
    assert measures["sensitivity[pathology=1]"] == pytest.approx(
        y[..., 1].mean(), abs=2 / np.sqrt(n)
    )


def test_rho_by_a_column_equals_separate_fits():
    parts = [
        microaneurysms(k).assign(clinic=f"c{k}", subject=lambda d, k=k: d["subject"] + 100 * k)
        for k in (1, 2)
    ]
    fit = bd.mle(
        bd.models.paired(pd.concat(parts), "result ~ truth * clinic", rho_by="clinic"),
        ci_kind="wald",
    )
    assert fit.loglik == pytest.approx(-63.5044 - 55.3592, abs=1e-3)
    assert fit.params["rho"] == pytest.approx([0.1157, 0.1214], abs=1e-3)
    assert fit.summary().loc["sensitivity_difference[clinic=c2 - c1]", "estimate"] == pytest.approx(
        0.9075 - 0.8311, abs=1e-3
    )


def test_each_reader_and_each_pathology_has_its_own_accuracy():
    n = 20_000
    data = design(n, 2, 2, pathology=range(2)).assign(
        truth=lambda d: (d["subject"] > 0).astype(int)
    )
    model = bd.models.paired(data, reader="reader", pathology="pathology", loading_by="reader")
    params = {
        "beta": [-2, 4],
        "loading": [0.3, 3],
        "loading_pathology": [2, 0.2],
        "rho": [0.2, 0.2],
    }
    measures, table = bd.measures(model, params), bd.simulate(model, params, seed=1)
    for factor in ("reader", "pathology"):
        for level, rate in table.groupby(factor)["result"].mean().items():
            assert measures[f"sensitivity[{factor}={level}]"] == pytest.approx(
                rate, abs=2 / np.sqrt(n)
            )


def test_a_pathology_that_the_formula_cannot_fit_is_told():
    params = {"beta": [-2, 5, 0, -2.5], "loading_pathology": [0.7, 0.7], "rho": [0.1, 0.1]}
    options = {"formula": "result ~ truth * pathology", "pathology": "pathology"}
    right = simulated(bd.models.paired, design(200, 2, 1, pathology=range(2)), params, 1, **options)
    assert not [w for w in bd.mle(right, ci_kind="wald").warnings if "fits badly" in w]
    wrong = bd.mle(bd.models.paired(right.definition.data, pathology="pathology"), ci_kind="wald")
    assert "multiply the formula's terms by pathology" in wrong.warnings[-1]


def test_a_formula_that_pins_a_rate_is_told():
    assert (
        "0 + C(truth)"
        in bd.models.paired(microaneurysms(), "result ~ 0 + truth").definition.warnings[0]
    )
