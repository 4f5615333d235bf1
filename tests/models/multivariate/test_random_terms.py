"""Uncorrelated random terms, and slopes in a variable far from 0."""

import numpy as np
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.prior_draws import prior_thetas

from .tables import built, drawn, visits

NORMAL, POISSON = ("normal", "identity"), ("poisson", "log")
# The two intercepts are correlated, and the two slopes.
D = np.array([[1.0, 0, 0.5, 0], [0, 0.5, 0, -0.2], [0.5, 0, 0.8, 0], [0, -0.2, 0, 0.4]])
PARAMS = {"beta": [1.0, 0.5], "D": D, "dispersion": [0.7, 0.7]}


@pytest.fixture(autouse=True)
def _quick():
    with without_pymc():
        yield


def test_double_bars_hold_the_correlations_between_terms_at_zero():
    model = drawn(visits(60, 5), [NORMAL] * 2, "(1 + t || id)", PARAMS)
    fit, data = bd.mle(model, ci_kind="wald"), model.definition.data
    assert fit.table("correlations").index.tolist() == [
        ("y0: Intercept", "y1: Intercept"),
        ("y0: t", "y1: t"),
    ]
    p = fit.params
    assert ((p["D"] == 0) == (D == 0)).all()
    z = np.kron(np.eye(2), np.column_stack([np.ones(5), np.arange(5) / 2]))
    cov = z @ p["D"] @ z.T + np.diag(p["dispersion"].repeat(5) ** 2)
    y = np.hstack([data[name].to_numpy().reshape(60, 5) for name in ("y0", "y1")])
    expected = stats.multivariate_normal(p["beta"].repeat(5), cov).logpdf(y).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-6)
    full = bd.mle(built(data, [NORMAL] * 2, "(1 + t | id)"), ci_kind="wald")
    assert bd.lr_test(fit, full)[["df", "method"]].tolist() == [4, "chi-squared"]
    with pytest.raises(bd.DataError, match="must be 0 between effects of different terms"):
        bd.simulate(model, PARAMS | {"D": D + 0.01})


def test_the_sampled_form_under_double_bars_is_the_full_one_at_zero():
    params = {"beta": [0.5], "D": np.diag([0.5, 0.2])}
    apart = drawn(visits(10, 4), [POISSON], "(1 + t || id)", params).definition
    full = built(apart.data, [POISSON], "(1 + t | id)").definition
    theta, e = np.array([0.5, 0.7, 0.4, 0.5]), np.random.default_rng(0).normal(size=20)
    value, gradient = full.likelihood.sampled(theta)(np.append(theta, e))
    found = apart.likelihood.sampled(theta[:3])(np.append(theta[:3], e))
    assert found[0] == pytest.approx(value)
    np.testing.assert_allclose(found[1], np.delete(gradient, 3))


def test_the_prior_treats_every_pair_of_outcomes_alike():
    model = built(visits(10, 4), [NORMAL] * 3, "(1 + t || id)")
    corr = model.definition.space.params(prior_thetas(model, 4000, 0))["corr"]
    # Under a uniform 3 × 3 correlation matrix each has the variance 1/4.
    assert (abs((corr**2).mean(axis=0) - 0.25) < 4 * stats.sem(corr**2)).all()


@pytest.mark.slow
def test_a_posterior_under_double_bars_keeps_the_zeros():
    model = drawn(visits(60, 5), [NORMAL] * 2, "(1 + t || id)", PARAMS)
    fit = bd.sample(model, seed=1, chains=2, draws=400, tune=400)
    assert ((fit.idata.posterior["D"].mean(["chain", "draw"]) == 0) == (D == 0)).all()
    row = fit.summary().loc["D[y0: t, y1: t]"]
    assert row["estimate"] == pytest.approx(-0.2, abs=3.5 * row["se"])


def test_a_slope_in_the_calendar_year_gives_the_centred_fit():
    params = {"beta": [1.0, 0.5], "D": [[1.0, 0.2], [0.2, 0.5]], "dispersion": [0.7]}
    data = drawn(visits(60, 5), [NORMAL], "t + (1 + t | id)", params).definition.data
    data = data.assign(year=2014 + data["t"], c=data["t"] - 1)
    far, centred = (
        bd.mle(built(data, [NORMAL], f"{t} + (1 + {t} | id)"), ci_kind="wald")
        for t in ("year", "c")
    )
    assert "is that at year = 2015." in " ".join(str(far).split())
    assert not far.warnings
    assert far.loglik == pytest.approx(centred.loglik, abs=1e-6)
    np.testing.assert_allclose(far.params["D"], centred.params["D"], atol=1e-4)
    new = [fit.predict({"id": 3, "year": 2017, "c": 2})["estimate"] for fit in (far, centred)]
    np.testing.assert_allclose(*new, atol=1e-4)
    (warning,) = built(data, [NORMAL], "(1 + year || id)").definition.warnings
    assert "results depend on that choice" in warning


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("(1 | id) + (0 + t | id)", r"\(1 \+ x \|\| id\)"),
        ("(1 | id / t)", "visit="),
        ("(1 | id) + (1 | id:t)", "visit="),
        ("(1 | id) + (1 | n)", "readers or roc"),
        ("(1 + I(t + 200) + I((t + 200) ** 2) | id)", "Centre its variable"),
    ],
)
def test_other_random_terms_are_told_what_to_use(terms, advice):
    with pytest.raises(bd.DataError, match=advice):
        built(visits(10, 4), [NORMAL], terms)


def test_bars_must_be_alike_in_all_outcomes():
    data = built(visits(10, 4), [NORMAL] * 2, "t + (1 | id)").definition.data
    with pytest.raises(bd.DataError, match="Use the same for every outcome"):
        bd.models.mglmm(data, {"a": "y0 ~ (1 + t || id)", "b": "y1 ~ (1 + t | id)"})
