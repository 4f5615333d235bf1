"""The likelihood of rows that share effects, against brute force and published fits."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.mcmc.log_density import LogDensity

from ...tables_for_tests import shared

# Any subset of tests, empty cells, a study with no diseased subjects, and a very large one.
TABLE = pd.DataFrame(
    [
        ("a", "A", "x", 18, 4, 3, 40),
        ("a", "B", "x", 22, 0, 9, 34),
        ("b", "B", "x", 7, 6, 0, 51),
        ("c", "A", "y", 0, 0, 5, 70),
        ("c", "B", "y", 0, 0, 12, 63),
        ("d", "A", "y", 310, 90, 800, 9200),
        ("d", "B", "y", 352, 48, 1500, 8500),
        ("e", "A", "x", 9, 8, 2, 19),
        ("f", "B", "y", 30, 3, 11, 25),
        ("f", "A", "y", 26, 7, 4, 32),
    ],
    columns=["study", "test", "place", "TP", "FN", "FP", "TN"],
)
MU = np.array([[1.0, 0.5], [2.2, -0.6]])
USUAL = {"mu": MU, "sigma": [0.8, 0.6], "tau": -0.3}
CASES = {
    "anova": ({}, USUAL | {"sigma_within": [0.5, 0.3]}),
    "singular": ({}, USUAL | {"tau": 0.999, "sigma_within": [1.5, 0.05]}),
    "shared": ({"within_study": "shared"}, USUAL),
    "by test": ({"variance_by": "test"}, USUAL | {"sigma_within": [0.5, 0.3, 0.2, 0.7]}),
    "by place": (
        {"variance_by": "place"},
        {"mu": MU, "sigma": [0.8, 0.6, 0.2, 1.1], "tau": [-0.3, 0.5], "sigma_within": [0.5, 0.3]},
    ),
    "fixed": (
        {"structure": "fixed_sensitivity"},
        {"mu": MU, "sigma": [0.6], "sigma_within": [0.3]},
    ),
}


def meta(table, *formula, **options):
    with without_pymc():
        return bd.models.meta(table, *formula, **options)


def draws_of(fit):
    posterior = bd.fit.result_of(fit).inference
    return {key: posterior.values(key).ravel() for key in fit.summary().index}


def case(name, **more):
    options, params = CASES[name]
    model = meta(TABLE, "~ test", **options, **more).definition
    return model, model.space.theta(model.space.checked(params)), params


def on_a_grid(rows, params):
    """A study's likelihood, and its first row's mean logits, by plain sums over fine grids."""

    def of(name, level):
        values = np.ravel(params.get(name, [0.0, 0.0]))
        return (
            np.append(0.0, values)
            if len(values) == 1
            else values.reshape(-1, 2)[level % (len(values) // 2)]
        )

    place = int(rows["place"].iloc[0] == "y")
    sd, rho = of("sigma", place), np.sin(np.pi / 2 * np.resize(params.get("tau", 0.0), 2)[place])
    z, u = np.linspace(-7, 7, 701), np.linspace(-11, 11, 2201)
    effects = sd[0] * z[:, None], sd[1] * (rho * z[:, None] + np.sqrt(1 - rho**2) * z)
    density, logits = np.outer(*[stats.norm.pdf(z) * (z[1] - z[0])] * 2), {}
    for j, (hits, misses) in enumerate([("TP", "FN"), ("TN", "FP")]):
        for _, row in rows.iterrows():
            b, y = int(row["test"] == "B"), row[hits]
            eta, t = MU[j] @ [1, b] + u, of("sigma_within", b)[j]
            kernel = stats.norm.pdf(u, 0, t) * (u[1] - u[0]) if t else 1.0 * (np.abs(u) < 1e-9)
            binomial = stats.binom.pmf(y, y + row[misses], special.expit(eta))
            mass, moment = (np.convolve(v, kernel, "same") for v in (binomial, binomial * eta))
            mass = np.maximum(mass, 1e-300)
            density = density * np.exp(CubicSpline(u, np.log(mass))(effects[j].clip(-11, 11)))
            logits.setdefault(j, np.interp(effects[j], u, moment / mass))
    return np.log(density.sum()), [(density * logits[j]).sum() / density.sum() for j in (0, 1)]


def differences(function, x, step=1e-5):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_its_gradient(name):
    model, theta, params = case(name)
    expected = [on_a_grid(rows, params)[0] for _, rows in TABLE.groupby("study")]
    # The package aims at 1e-4, and the grids are finer than that.
    np.testing.assert_allclose(model.likelihood.pointwise_loglik(theta, 3), expected, atol=1e-4)
    loglik = model.likelihood.marginal_loglik(3)
    slopes = differences(lambda x: loglik(x).value, theta)
    np.testing.assert_allclose(loglik(theta).gradient, slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["anova", "shared", "by place", "fixed"])
def test_the_sampled_form_averages_to_the_likelihood(name):
    model, theta, _ = case(name)
    kernel, rng = model.likelihood.sampling_density().kernel, np.random.default_rng(1)
    latents = rng.standard_normal((20_000, kernel.size - len(theta)))
    points = np.c_[np.tile(theta, (len(latents), 1)), latents]
    exact = model.likelihood.marginal_loglik(3)(theta).value - model.likelihood.constants.sum()
    ratios = np.exp(kernel.rows(points)[0] - exact)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios)) < 0.1
    slopes = differences(lambda x: kernel(x)[0], points[0])
    np.testing.assert_allclose(kernel(points[0])[1], slopes, rtol=1e-5, atol=1e-5)


def test_recentring_has_its_exact_jacobian():
    given = meta(TABLE, "~ test", variance_by="test")
    density = LogDensity(given)
    x = np.append(
        density.start + np.random.default_rng(0).normal(0, 0.3, len(density.start)), [1, 1]
    )
    slopes = differences(lambda x: density.kernel(x)[0], x)
    np.testing.assert_allclose(density.kernel(x)[1][:-2], slopes[:-2], rtol=1e-5, atol=1e-5)
    backward = density.recentring.backward
    plain, gaps = density.kernel.data[0], []
    for point in (x, np.append(0.5 * x[:-2], [1, 1])):
        jacobian = differences(lambda x: backward(x[None])[0], point)
        moved = plain(backward(point[None])[0])[0] + np.linalg.slogdet(jacobian)[1]
        gaps.append(density.kernel(point)[0] - moved)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def test_shrunken_logits_are_those_of_the_grid():
    model, theta, params = case("anova")
    drawn = model.shrunken_logits(np.tile(theta, (4000, 1)), np.random.default_rng(0))
    for (_, logits), (_, rows) in zip(drawn, TABLE.groupby("study"), strict=True):
        error = logits[:, 0].std(axis=0) / np.sqrt(len(logits))
        assert (np.abs(logits[:, 0].mean(axis=0) - on_a_grid(rows, params)[1]) < 4 * error).all()


def test_the_simulator_has_the_models_covariance():
    n, counts = 3000, dict.fromkeys(["TP", "FN", "FP", "TN"], 500_000)
    table = pd.DataFrame({"study": np.repeat(np.arange(n), 2), "test": ["A", "B"] * n} | counts)
    model = meta(table, "~ test").definition
    params = model.space.checked(CASES["anova"][1])
    logits = np.log(model.simulate(params, np.random.default_rng(0)).reshape(n, 4, 2)) @ [1, -1]
    covariance = 0.48 * np.sin(-0.15 * np.pi)
    expected = np.tile([[0.64, covariance], [covariance, 0.36]], (2, 2)) + np.diag([0.25, 0.09] * 2)
    error = np.sqrt((expected**2 + np.outer(np.diag(expected), np.diag(expected))) / n)
    assert (np.abs(np.cov(logits.T) - expected) < 4 * error).all()


@pytest.mark.slow
def test_the_graph_has_the_kernels_likelihood():
    (kernel, theta, _), graph = case("by place"), case("by place", form="graph")[0]
    ours, theirs = (model.likelihood.marginal_loglik(2)(theta) for model in (kernel, graph))
    assert ours.value == pytest.approx(theirs.value, abs=1e-4)
    np.testing.assert_allclose(ours.gradient, theirs.gradient, atol=1e-3)


# From an independent adaptive quadrature: the log-likelihood, and each level's two rates.
REFERENCES = [
    ("cervical_screening", {}, -357.379, [0.634, 0.953, 0.940, 0.893, 0.808, 0.921]),
    (
        "cervical_screening",
        {"within_study": "shared"},
        -809.277,
        [0.660, 0.951, 0.931, 0.889, 0.756, 0.920],
    ),
    ("arthritis", {"within_study": "shared"}, -360.973, [0.666, 0.821, 0.694, 0.957]),
    ("arthritis", {"within_study": "independent"}, -330.436, [0.684, 0.824, 0.682, 0.961]),
    (
        "arthritis",
        {"within_study": "independent", "variance_by": "test"},
        -329.934,
        [0.684, 0.825, 0.682, 0.960],
    ),
    pytest.param(
        "arthritis",
        {"within_study": "unstructured"},
        -320.548,
        [0.682, 0.825, 0.685, 0.959],
        marks=pytest.mark.slow,
    ),
    ("telomerase", {}, -50.387, [0.767, 0.912]),
    ("telomerase", {"structure": "uncorrelated"}, -54.665, [0.765, 0.902]),
    ("telomerase", {"structure": "fixed_sensitivity"}, -57.113, [0.767, 0.902]),
    ("telomerase", {"structure": "fixed_specificity"}, -100.104, [0.765, 0.868]),
    ("telomerase", {"structure": "fixed"}, -102.553, [0.767, 0.868]),
]


@pytest.mark.parametrize(("name", "options", "loglik", "rates"), REFERENCES)
def test_reference_fits(name, options, loglik, rates):
    table = pd.read_csv(shared(f"{name}.csv"))
    model = meta(table, "~ test" if "test" in table else "~ 1", **options)
    fit = bd.mle(model, ci_kind="wald", progressbar=False)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    estimates = fit.summary().loc[list(model.definition.headlines), "estimate"]
    np.testing.assert_allclose(estimates, rates, atol=0.002)
    named = [warning for warning in fit.warnings if "structure='uncorrelated'" in warning]
    assert len(named) == (name == "telomerase" and not options)


def test_the_reference_posterior():
    """From JAGS, with a uniform prior on the correlation. Ours is reweighted to that."""
    reference = json.loads(shared("reviews-posterior.json").read_text())
    reference = reference["C/cervical_screening/anova_posterior"]
    model = meta(pd.read_csv(shared("cervical_screening.csv")), "~ test")
    fit = bd.sample(model, seed=1, cores=1, progressbar=False)
    assert fit.diagnostics["divergences"] == 0
    draws, summary = draws_of(fit), fit.summary()
    weights = np.cos(np.pi / 2 * draws["tau"]) / stats.norm.pdf(draws["tau"], 0, 0.5)
    keys = {"rho": "correlation"}
    for j, rate in enumerate(["sensitivity", "specificity"], 1):
        keys |= {f"sigma[{j}]": f"sigma[{rate}]", f"tau[{j}]": f"sigma_within[{rate}]"}
        keys |= {f"rate[{k},{j}]": f"{rate}[test={t}]" for k, t in enumerate(reference["tests"], 1)}
    for theirs, ours in keys.items():
        expected, row = reference["posterior"][theirs], summary.loc[ours]
        # The reference is rounded to four places, which adds up to 5e-5.
        error = np.hypot(expected["mcse_mean"] + 5e-5, row["se"] / np.sqrt(row["ess_bulk"]))
        assert abs(np.average(draws[ours], weights=weights) - expected["mean"]) < 4 * error, ours
    best = fit.table("ranks")["probability_best"]
    error = np.sqrt(0.017 * 0.983 / summary["ess_tail"].min()) + 5e-4
    assert best["youden", "test=HC2"] == pytest.approx(0.987, abs=3 * error)
    assert best["specificity", "test=CC"] == pytest.approx(0.983, abs=3 * error)
