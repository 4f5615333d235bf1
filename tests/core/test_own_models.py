"""Users' models in forms that trip a naive optimiser, or hide their random effects."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesdiag as bd
from bayesdiag.inference.latents import likely_latent

from ..tables_for_tests import QUIET, microaneurysms

X = np.linspace(-1, 1, 20)
GROUP = np.arange(20) % 5


@pytest.mark.slow
def test_a_mixture_leaves_its_symmetric_start():
    y = np.random.default_rng(1).normal(np.repeat([-5, 5], [30, 20]))
    with pm.Model() as model:
        means, sd = pm.Normal("mu", 0, 3, shape=2), pm.HalfNormal("sd")
        pm.NormalMixture("y", pm.Dirichlet("w", [1, 1]), means, sigma=sd, observed=y)
    fit = bd.mle(model)
    assert sorted(fit.params["mu"]) == pytest.approx([y[:30].mean(), y[30:].mean()], abs=1e-3)
    assert sorted(fit.params["w"]) == pytest.approx([0.4, 0.6], abs=1e-3)


def test_separation_and_a_potential_are_told():
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 3, shape=2)
        pm.Potential("penalty", -(pm.Normal("other") ** 2))
        pm.Bernoulli("y", logit_p=beta[0] + beta[1] * X, observed=X > 0)
    fit = bd.mle(model, ci_kind="wald")
    assert fit.summary().loc["beta[1]", ["estimate", "verdict"]].tolist() == [
        np.inf,
        "no finite estimate",
    ]
    assert "'penalty' count as likelihood" in fit.warnings[-1]


def multinomial(counts):
    with pm.Model(coords={"kind": list("abc")}) as model:
        pm.Multinomial(
            "y", sum(counts), pm.Dirichlet("p", np.ones(3), dims="kind"), observed=counts
        )
    return model


@pytest.mark.slow
def test_a_simplex():
    p = np.array([0.2, 0.3, 0.5])
    expected, model = (np.diag(p) - np.outer(p, p)) / 100, multinomial([20, 30, 50])
    np.testing.assert_allclose(bd.mle(model).tables["covariance"], expected, rtol=1e-3)
    summary = bd.clone(model, seed=1, draws=1000, **QUIET).summary()
    assert (np.abs(summary["se"] - np.sqrt(np.diag(expected))) < 4 * summary["mcse_se"]).all()
    assert set(summary["verdict"]) == {"estimable"}


def test_an_empty_cell_of_a_simplex():
    row = bd.mle(multinomial([0, 10, 20])).summary().loc["p[a]"]
    assert (row["estimate"], row["verdict"]) == (0, "on a boundary")
    assert row["upper"] == pytest.approx(1 - np.exp(-1.9207 / 30), abs=1e-3)


def sd():
    return pm.HalfNormal("sd")


def z():
    return pm.Normal("z", shape=5)


@pytest.mark.parametrize(
    ("predictor", "expected"),
    [
        (lambda: sd() * (np.eye(5)[GROUP] @ z()), ["z"]),
        (lambda: sd() * pm.StudentT("z", nu=4, shape=5)[GROUP], ["z"]),
        (lambda: sd() * pm.ZeroSumNormal("z", shape=5)[GROUP], ["z"]),
        (lambda: X * z()[GROUP] * sd(), ["z"]),
        (lambda: (sd() * z().cumsum())[GROUP], ["z"]),
        (lambda: (pm.math.exp(pm.Normal("log_sd", shape=5)) * z())[GROUP], ["z"]),
        (lambda: np.eye(5)[GROUP] @ z() + sd(), []),
        (lambda: sd() * pm.math.exp(np.eye(5)[GROUP] @ z()), []),
    ],
)
def test_random_effects_are_told_from_coefficients(predictor, expected):
    with pm.Model() as model:
        pm.Normal("y", predictor(), 1, observed=X)
    assert likely_latent(model) == expected


@pytest.mark.parametrize("name", ["spec", "definition", "entry", "density"])
def test_a_variable_may_have_any_name(name):
    with pm.Model() as model:
        pm.Binomial("negatives", 200, pm.Beta(name, 1, 1), observed=180)
    short = {"seed": 1, "draws": 300, **QUIET}
    fits = [bd.mle(model, **QUIET)]
    if name == "spec":
        fits += [bd.sample(model, **short), bd.clone(model, k=(1, 16), **short)]
    for fit in fits:
        # The prior and Monte Carlo error together move it by under half a standard error.
        assert fit.summary().loc[name, "estimate"] == pytest.approx(0.9, abs=0.01)
    with pytest.raises(bd.DataError, match="needs a model from"):
        bd.pairwise(model)


@pytest.mark.parametrize("engine", ["sample", "mle", "clone"])
def test_an_index_past_the_end_is_refused_before_any_fit(engine):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", 0, 50, shape=5)[GROUP + 1], 1, observed=10.0 * GROUP)
    with pytest.raises(bd.DataError, match=r"index 5 is out of bounds.*counts from 0"):
        getattr(bd, engine)(model, **QUIET)


def test_coordinates_of_any_kind_are_kept_and_saved(tmp_path):
    coords = {
        "cell": pd.MultiIndex.from_product([["a", "b"], [1]]),
        "age": pd.cut(X, 2).categories,
        "left/right": ["left", "right"],
        "day": pd.date_range("2020-01-01", periods=2),
    }
    with pm.Model(coords=coords) as model:
        for i, dim in enumerate(coords):
            pm.Normal(f"y{i}", pm.Normal(f"m{i}", dims=dim), 1, observed=[-2.0, 2.0])
    bd.sample(model, seed=1, draws=300, **QUIET).save(tmp_path / "fit.nc")
    posterior = bd.load(tmp_path / "fit.nc").idata["posterior"]
    assert posterior["cell"].to_numpy().tolist() == ["('a', 1)", "('b', 1)"]
    assert posterior["age"].to_numpy().tolist() == ["(-1.002, 0.0]", "(0.0, 1.0]"]
    assert posterior["day"].dtype.kind == "M"
    # The posterior is N(1, 1/2), so the mean of 1,200 draws has an error of about 0.02.
    assert float(posterior["m2"].sel(left_right="right").mean()) == pytest.approx(1, abs=0.1)


def test_pm_do_on_the_default_form_says_that_the_measures_are_lost():
    done = pm.do(bd.models.paired(microaneurysms()), {"rho_position": 0.5})
    assert "form='graph'" in "".join(bd.mle(done, ci_kind="wald", **QUIET).warnings)


@pytest.mark.parametrize(("weights", "count"), [([0.5, 0.5], 1), ([0.3, 0.7], 0)])
def test_two_equal_maxima_are_said_to_be_two(weights, count):
    y = np.append(X - 3, X[:8] + 3)
    with pm.Model() as model:
        pm.NormalMixture("y", weights, pm.Normal("mu", 0, 5, shape=2), sigma=1, observed=y)
    fit = bd.mle(model, **QUIET)
    said = [text for text in fit.warnings if text.kind == "several_maxima"]
    assert len(said) == count
    for text in said:
        other = [float(value) for value in re.findall(r"mu\[\d\] = (-?\d[\d.]*\d|-?\d)", text)]
        assert other == pytest.approx(fit.params["mu"][::-1], abs=0.01)


def test_a_repeated_label_keeps_each_elements_own_row():
    with pm.Model(coords={"study": ["Smith", "Smith", "Lee"]}) as model:
        pm.Binomial("y", 100, pm.Beta("p", 1, 1, dims="study"), observed=[10, 90, 50])
    expected = {"p[Smith (1)]": 0.1, "p[Smith (2)]": 0.9, "p[Lee]": 0.5}
    assert bd.mle(model, **QUIET).summary()["estimate"].to_dict() == pytest.approx(expected, 1e-4)


def test_restarts_do_not_fall_back_to_a_mixtures_saddle():
    rng = np.random.default_rng(0)
    rng.normal(size=40)
    y = np.append(rng.normal(0, 1, 80), rng.normal(4, 0.7, 40))
    with pm.Model() as model:
        p, mu = pm.Beta("p", 1, 1), pm.Normal("mu", 0, 5, shape=2)
        pm.NormalMixture("y", [p, 1 - p], mu, pm.HalfNormal("sd", 2, shape=2), observed=y)

    def negative(x):
        return -np.log(stats.norm.pdf(y[:, None], x[1:3], x[3:]) @ [x[0], 1 - x[0]]).sum()

    best = optimize.minimize(negative, [0.6, 0, 4, 1, 1], method="Nelder-Mead")
    assert bd.mle(model, ci_kind="wald", **QUIET).loglik == pytest.approx(-best.fun, abs=1e-3)
