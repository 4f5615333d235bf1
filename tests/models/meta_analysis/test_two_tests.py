"""Two tests: Nikoloulopoulos's analysis of the Down syndrome markers, and the measures."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.inference.mcmc.log_density import LogDensity

from ...tables_for_tests import QUIET, shared
from .tables import EIGHT, PUBLISHED, markers, recovered, two_test_params

two_tests = bd.models.meta_two_tests


@pytest.fixture(scope="module")
def down():
    return bd.read_table(shared("down.csv"))


def test_the_likelihood_at_the_published_point(down):
    assert bd.log_likelihood(two_tests(down), PUBLISHED) == pytest.approx(-202.77442, abs=1e-4)


@pytest.mark.parametrize(
    ("margins", "copula", "maximum"),
    [
        ("normal", "normal", -201.17635),
        ("normal", "frank", -200.82379),
        ("beta", "normal", -199.84320),
        ("beta", "frank", -199.32771),
    ],
)
def test_the_maxima_with_every_study(down, margins, copula, maximum):
    model = two_tests(down, margins, copula)
    fit = bd.mle(model, ci_kind="wald")
    assert fit.loglik == pytest.approx(maximum, abs=0.002)
    assert bd.log_likelihood(model, fit.params) == pytest.approx(fit.loglik, abs=1e-4)
    assert any("capped at 0.95" in w for w in fit.warnings) == (maximum == -199.84320)


def test_table_3_is_the_fit_without_the_largest_study(down):
    fit = bd.mle(two_tests(down[down.study != 7]), ci_kind="wald")
    assert fit.loglik == pytest.approx(-176.12951, abs=0.002)
    # Nikoloulopoulos (2020) prints three decimals, from 15 quadrature points.
    assert fit.params["pi"] == pytest.approx(PUBLISHED["pi"], abs=0.001)
    assert fit.params["sigma"] == pytest.approx(PUBLISHED["sigma"], abs=0.025)
    errors = fit.summary().loc[["sensitivity[A]", "sensitivity[B]", "specificity[A]"], "se"]
    assert errors.tolist() == pytest.approx([0.042, 0.057, 0.008], abs=0.004)


def test_a_higher_maximum_at_the_cap_is_found(down):
    # Table 3's estimates for Frank copulas lie by a local maximum, 0.05 lower than this one.
    model = two_tests(down[down.study != 7], copula="frank")
    printed = {
        "pi": [0.034, 0.094, 0.299, 0.017, 0.046, 0.029],
        "sigma": [1.670, 0.522, 0.578, 0.939, 0.411, 0.521],
        "tau": [-0.531, 0.572, 0.097, 0.113, 0.629],
    }
    fit = bd.mle(model, ci_kind="wald")
    assert fit.params["tau"][1] == 0.95
    assert fit.loglik > bd.log_likelihood(model, printed) + 0.1


def test_the_glmm_contains_the_chain_and_says_when_it_is_singular(down):
    model = two_tests(down, copula="unstructured")
    fit = bd.mle(model, ci_kind="wald")
    assert fit.loglik > -201.17635
    assert any("matrix is singular" in w and "boundary" in w for w in fit.warnings)
    assert bd.log_likelihood(model, fit.params) == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.parametrize("margins", ["normal", "beta"])
def test_a_short_posterior_has_no_divergences(down, margins):
    # benchmarks/meta_published.py checks R-hat, with the default settings.
    fit = bd.sample(
        two_tests(down, margins), seed=1, draws=300, tune=300, chains=2, cores=1, **QUIET
    )
    assert fit.diagnostics["divergences"] == 0
    row = fit.summary().loc["sensitivity[A]"]
    maximum = {"normal": 0.0464 + 0.2738, "beta": 0.0931 + 0.2757}[margins]
    assert row["estimate"] == pytest.approx(maximum, abs=row["se"] / 2)
    draws = result_of(fit).groups["posterior"]["specificity"]
    better = draws.sel(specificity_dim="A") > draws.sel(specificity_dim="B")
    assert fit.tables["comparison"].loc["specificity", "probability_a_better"] == better.mean()


@pytest.mark.parametrize(
    ("margins", "options"),
    [
        ("normal", {"copula": ["clayton90", "frank", "clayton180", "normal", "clayton"]}),
        ("beta", {"order": "D11,N11,D10,D01,N10,N01", "sticks": ["11", "10", "01"]}),
    ],
)
def test_known_parameters_are_recovered(margins, options):
    params = two_test_params(margins, [-0.4, 0.3, 0.3, -0.2, 0.5])
    design = pd.DataFrame([[0, 0, 0, 300, 0, 0, 0, 2000]] * 80, columns=EIGHT)
    data = bd.simulate(two_tests(design, margins, **options), params, seed=1)
    fit = recovered(two_tests(data, margins, **options), params)
    assert list(fit.params) == list(params)


def test_measures_follow_their_definitions():
    found = bd.measures(two_tests(markers(), prevalence=0.01), PUBLISHED)
    expected = {
        "sensitivity[A]": 0.332,
        "sensitivity[B]": 0.388,
        "specificity[A]": 0.953,
        "specificity[B]": 0.921,
        "sensitivity_difference[A - B]": -0.056,
        "specificity_ratio[A / B]": 0.953 / 0.921,
        "joint_tpr": 0.295,
        "joint_fpr": 0.030,
        "specificity[both positive]": 0.970,
        "sensitivity[either positive]": 0.425,
        "specificity[either positive]": 0.904,
        "lr_positive[B]": 0.388 / 0.079,
        "fp_per_1000[A]": 990 * 0.047,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)

    rng, size = np.random.default_rng(1), 200_000
    z = rng.standard_normal((3, size))
    for j, rho in enumerate(np.sin(np.pi / 2 * np.array(PUBLISHED["tau"][:2])), 1):
        z[j] = rho * z[j - 1] + np.sqrt(1 - rho**2) * z[j]
    logits = np.log(np.array(PUBLISHED["pi"][:3]) / 0.575) + z.T * PUBLISHED["sigma"][:3]
    rates = special.softmax(np.column_stack([logits, np.zeros(size)]), axis=1) @ [1, 0, 1, 0]
    assert found["mean_sensitivity[A]"] == pytest.approx(
        rates.mean(), abs=4 * rates.std() / size**0.5
    )


def test_swapping_the_tests_swaps_the_answers():
    data = markers()
    swapped = data.rename(columns={"D10": "D01", "D01": "D10", "N10": "N01", "N01": "N10"})
    first = bd.mle(two_tests(data), ci_kind="wald")
    second = bd.mle(
        two_tests(swapped, order=["N11", "N10", "N01", "D11", "D10", "D01"]), ci_kind="wald"
    )
    assert second.loglik == pytest.approx(first.loglik, abs=1e-4)
    assert second.params["tau"][::-1] == pytest.approx(first.params["tau"], abs=1e-3)
    a, b = (fit.tables["comparison"] for fit in (first, second))
    assert b["difference"].tolist() == pytest.approx((-a["difference"]).tolist(), abs=1e-4)
    assert b["p_value"].tolist() == pytest.approx(a["p_value"].tolist(), abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"margins": "beta", "sticks": "11,01,10", "copula": "clayton90"}, {"copula": "unstructured"}],
)
def test_the_pymc_model_has_the_density_that_is_sampled(options):
    # Few enough studies that the means are standardised too.
    model = two_tests(markers().head(10), **options)
    target, rng = LogDensity(model), np.random.default_rng(1)
    outputs = [model.logp(), *model.replace_rvs_by_values([model["pi"]])]
    density = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    sizes, gaps = [p.size for p in model.definition.space.parameters], []
    for x in target.start + 0.3 * rng.standard_normal((3, len(target.start))):
        plain = target.recentring.backward(x[None])[0]
        point = zip(model.value_vars, np.split(plain, np.cumsum(sizes)), strict=True)
        logp, pi = density({variable.name: value for variable, value in point})
        np.testing.assert_allclose(pi, target.decode(x[None, : target.size])[1]["pi"][0])
        slopes = (target.recentring.backward(x + 1e-3 * np.eye(6, len(x))) - plain)[:, :6] / 1e-3
        gaps.append(target.kernel(np.append(x, [1, 1]))[0] - logp - np.linalg.slogdet(slopes)[1])
    # The compiled density leaves out constants.
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ["D10"] * 6}, "order must list each of"),
        ({"sticks": ["11", "10", "01"]}, "sticks belongs to beta margins"),
        ({"margins": "beta", "sticks": ["11", "10", "00"]}, "sticks must list each of"),
        ({"copula": ["frank"] * 3}, "or five"),
        ({"copula": "claytn90"}, "Did you mean 'clayton90'"),
        ({"copula": "unstructured", "margins": "beta"}, "has normal margins"),
        ({"margins": "gamma"}, "Unknown margins"),
        ({"priors": {"tau": {"distribution": "Uniform", "lower": -1}}}, "outside -0.95 to 0.95"),
    ],
)
def test_bad_options_get_a_remedy(options, message):
    with pytest.raises(bd.DataError, match=message):
        two_tests(markers(), **options)


def test_a_maximum_just_inside_the_cap_is_not_taken_for_a_ridge():
    # Simulated. Coarse integrals put the third tau at its cap, and finer ones at 0.89.
    counts = [
        [1, 9, 34, 49, 9, 15, 4, 169],
        [7, 14, 31, 77, 2, 18, 11, 143],
        [1, 11, 23, 35, 1, 3, 2, 35],
        [24, 4, 5, 33, 6, 22, 18, 282],
        [28, 18, 61, 100, 1, 4, 8, 162],
        [0, 10, 23, 78, 1, 21, 10, 367],
        [3, 21, 117, 152, 7, 14, 6, 120],
        [25, 16, 34, 39, 7, 8, 1, 128],
        [17, 11, 40, 120, 0, 4, 3, 60],
        [48, 14, 38, 165, 3, 17, 8, 147],
        [9, 8, 22, 42, 0, 6, 2, 66],
    ]
    cells = [group + cell for group in "DN" for cell in ("10", "01", "11", "00")]
    fit = bd.mle(two_tests(pd.DataFrame(counts, columns=cells)), ci_kind="wald", **QUIET)
    assert "not estimable" not in set(fit.summary()["verdict"])
    # 37 of 1,921 subjects without the disease are in that cell.
    row = fit.summary().loc["pi[N10]"]
    assert row["lower"] < 37 / 1921 < row["upper"] < 0.04
    assert fit.tables["comparison"].loc["specificity", "p_value"] < 0.001


def test_a_difference_that_cannot_be_estimated_does_not_cost_the_fit():
    fit = bd.mle(two_tests(markers()), ci_kind="wald", **QUIET)
    result_of(fit).inference.table.loc["specificity_difference[A - B]", "estimate"] = np.nan
    del fit.tables["comparison"]
    table = fit.table("comparison")
    assert table["p_value"].isna().tolist() == [False, True]
