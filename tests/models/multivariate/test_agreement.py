"""Reference values are Tables 3.1 and 3.5 of Chen (2013), the latter corrected."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesdiag as bd
from bayesdiag.models.multivariate.moments import mean_of

from ...tables_for_tests import QUIET, shared
from .tables import KINDS, built, dispersions, drawn, visits

POISSON, NORMAL = ("poisson", "log"), ("normal", "identity")


def chen(kinds, replicates):
    # Plus and minus 1 have the normal's mean of exp(0.1 x), to 1e-5.
    data = visits(4, replicates).assign(
        x=lambda d: 2 * (d["id"] % 2) - 1, w=lambda d: 2 * (d["id"] // 2) - 1
    )
    return built(data, kinds, "x + w + (1 | id)")


@pytest.mark.parametrize(
    ("variance", "rho", "expected"),
    [
        (1, 0.9, [0.7598, 0.9267, 0.8331, 0.7128]),
        (1, -0.9, [0.7598, 0.9267, -0.3387, -0.2898]),
        (0.25, 0.9, [0.2643, 0.8156, 0.7770, 0.4125]),
    ],
)
def test_poisson_and_gamma(variance, rho, expected):
    params = {"beta": [0.1] * 6, "D": variance * np.array([[1, rho], [rho, 1]]), "dispersion": 20}
    found = bd.measures(chen([POISSON, ("gamma", "log")], 10), params)
    assert [v for key, v in found.items() if "_cc" in key] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("replicates", "inter"), [(10, 0.7084), (25, 0.7471)])
def test_three_observers(replicates, inter):
    model = chen([POISSON, ("exponential", "log"), NORMAL], replicates)
    found = bd.measures(model, {"beta": [0.1] * 9, "D": 0.9 + 0.1 * np.eye(3), "dispersion": 1})
    keys = [
        "intra_cc[y0]",
        "intra_cc[y1]",
        "intra_cc[y2]",
        "extended_inter_cc",
        "extended_total_cc",
    ]
    assert [found[key] for key in keys] == pytest.approx(
        [0.7598, 0.3873, 0.5, inter, 0.4103], abs=2e-4
    )


def test_the_logistic_mean_matches_quadrature():
    eta, sd = np.meshgrid(np.linspace(-9, 9, 19), [0, 0.5, 2, 6])
    z = np.linspace(-9, 9, 1801)
    expected = (
        special.expit(eta[..., None] + sd[..., None] * z)
        @ np.exp(-z * z / 2)
        * 0.01
        / np.sqrt(2 * np.pi)
    )
    np.testing.assert_allclose(mean_of("logit", eta, sd**2), expected, atol=1e-7)


def correlation(a, b):
    """With four times its standard error, from 40 batches."""
    parts = [np.corrcoef(x, y)[0, 1] for x, y in zip(np.split(a, 40), np.split(b, 40), strict=True)]
    return pytest.approx(np.corrcoef(a, b)[0, 1], abs=4 * np.std(parts, ddof=1) / np.sqrt(40))


def simulated_readings(model, params, tables):
    """Of shape (outcomes, subjects, visits)."""
    definition, rng = model.definition, np.random.default_rng(1)
    found = np.array(
        [definition.simulate(definition.space.checked(params), rng) for _ in range(tables)]
    )
    found = found.reshape(tables, len(definition.parts), definition.n_units, -1).swapaxes(0, 1)
    return found.reshape(len(definition.parts), tables * definition.n_units, -1)


def test_the_moments_of_every_family_and_pair_match_simulation():
    d = len(KINDS)
    model = built(visits(20, 2), KINDS, "1 + (1 | id)")
    params = {
        "beta": np.linspace(0.6, -0.4, d),
        "D": 0.15 * (np.eye(d) + 1),
        "dispersion": dispersions(KINDS),
    }
    found, y = bd.measures(model, params), simulated_readings(model, params, 3000)
    for a in range(d):
        assert found[f"intra_cc[y{a}]"] == correlation(y[a, :, 0], y[a, :, 1])
        for b in range(a + 1, d):
            assert found[f"total_cc[y{a}, y{b}]"] == correlation(y[a, :, 0], y[b, :, 1])
            assert found[f"inter_cc[y{a}, y{b}]"] == correlation(
                y[a].mean(axis=1), y[b].mean(axis=1)
            )


@pytest.mark.filterwarnings("ignore:The maximum is on a boundary")
def test_conditional_coefficients_with_slopes_match_simulation():
    kinds, terms = [POISSON, ("binomial", "logit")], "t + (1 + t | id)"
    params = {"beta": [0.8, 0.4, -0.5, 1.0], "D": 0.15 * (np.eye(4) + 0.7)}
    model = drawn(visits(100, 3), kinds, terms, params)
    fit = bd.mle(model, ci_kind="wald")
    found = fit.agreement({"t": [0, 0.5, 1], "n": 5})["estimate"]
    y = simulated_readings(model, fit.params, 800)
    assert found["intra_cc[y1, rows 0 and 2]"] == correlation(y[1, :, 0], y[1, :, 2])
    assert found["total_cc[y0, y1, rows 2 and 0]"] == correlation(y[0, :, 2], y[1, :, 0])
    assert found["inter_cc[y0, y1]"] == correlation(y[0].mean(axis=1), y[1].mean(axis=1))


@pytest.mark.parametrize("kind", [POISSON, ("bernoulli", "logit")])
def test_each_level_is_as_its_own_study(kind):
    data = visits(12, 3).assign(sex=lambda d: np.where(d["id"] % 2, "m", "f"))
    params = {"beta": [-1.0, 1.5], "D": 1.2}
    found = bd.measures(built(data, [kind], "sex + (1 | id)", agreement_by="sex"), params)
    alone = built(data, [kind], "1 + (1 | id)")
    for level, intercept in (("f", -1.0), ("m", 0.5)):
        expected = bd.measures(alone, params | {"beta": [intercept]})["intra_cc[y0]"]
        assert found[f"intra_cc[y0, sex={level}]"] == pytest.approx(expected, abs=1e-7)


def test_the_intervals_of_an_intraclass_correlation():
    params = {"beta": [1.0], "D": 1.0, "dispersion": [0.7]}
    fit = bd.mle(drawn(visits(200, 2), [NORMAL], "1 + (1 | id)", params))
    fisher, delta = (
        fit.agreement(ci_kind=kind).loc["intra_cc[y0]"] for kind in ("fisher", "delta")
    )
    # For pairs, this is a correlation's usual large-sample error.
    r, half = fisher["estimate"], special.ndtri(0.975) / np.sqrt(200)
    assert [delta["lower"], delta["upper"]] == pytest.approx(
        r + np.array([-half, half]) * (1 - r * r), abs=1e-4
    )
    expected = np.tanh(np.arctanh(r) + np.array([-half, half]))
    for row in (fisher, fit.summary().loc["intra_cc[y0]"]):
        assert [row["lower"], row["upper"]] == pytest.approx(expected, abs=1e-4)
    assert fisher["scale"] == "readings (y0)"


def test_without_replicates_only_the_total_is_reported():
    params = {"beta": [0.0, 0.0], "D": [[1, 0.8], [0.8, 1]], "dispersion": [0.7, 0.7]}
    fit = bd.mle(drawn(visits(100, 1), [NORMAL] * 2, "1 + (1 | id)", params), ci_kind="wald")
    summary = fit.summary()
    assert [key for key in summary.index if "_cc" in key] == ["total_cc[y0, y1]"]
    assert summary.loc["total_cc[y0, y1]", "estimate"] == pytest.approx(
        fit.data["y0"].corr(fit.data["y1"]), abs=1e-4
    )
    lost = ["dispersion[y0]", "sd[y1: Intercept]", "corr[y0: Intercept, y1: Intercept]"]
    assert set(summary.loc[lost, "verdict"]) == {"not estimable"}
    assert fit.agreement().iloc[0, :4].tolist() == summary.iloc[-1, :4].tolist()
    assert any("total_cc stands" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_two_methods_of_measuring_blood_pressure():
    data = bd.read_table(shared("blood_pressure.csv"))
    fit = bd.sample(
        bd.models.mglmm(data, "systolic ~ 1 + (1 | subject)", observer="method"), seed=1, **QUIET
    )
    assert fit.diagnostics["divergences"] == 0
    assert fit.summary()["r_hat"].max() <= 1.01
    # The two methods' readings of one occasion agree better than the model allows.
    (warning,) = fit.warnings
    assert "at one visit have a correlation of 0." in warning
    wide = data.pivot(index="subject", columns=["method", "replicate"], values="systolic")
    row = fit.summary().loc["total_cc[1, 2]"]
    assert row["estimate"] == pytest.approx(wide[1, 1].corr(wide[2, 2]), abs=2 * row["se"])
    single = fit.agreement(replicates=1)["estimate"]
    pd.testing.assert_series_equal(single.iloc[:2], fit.summary()["estimate"].filter(like="intra"))
    assert single["inter_cc[1, 2]"] == pytest.approx(row["estimate"])
