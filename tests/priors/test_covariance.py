import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.inference.mcmc import diagnostics
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.priors import LKJ, HuangWand, InverseWishart, Jeffreys, UniformShrinkage
from bayesdiag.priors.joint import joint_kernel
from bayesdiag.priors.matrices import LogSdLogitPartial

from ..tables_for_tests import QUIET, design, differenced, jaman


def information(d):
    return 2 * np.eye(d) + 0.8


def priors_of_size(d):
    return {
        "shrinkage": UniformShrinkage(information(d)),
        "wishart": InverseWishart(d + 1.5, information(d)),
        "lkj": LKJ(2.0, pm.Gamma.dist(2, 3), n=d),
        "huang-wand": HuangWand(3, [0.7] * d),
    }


def unconstrained(prior):
    """The matrices, and the log-density on the sampler's scale, for rows of points."""
    x, transform = pt.matrix("x"), LogSdLogitPartial(prior.size)
    matrix = transform.backward(x)
    distribution = type(prior).dist(n=prior.size, **prior.arguments)
    density = pm.logp(distribution, matrix) + transform.log_jac_det(x)
    return pytensor.function([x], [matrix, density], mode="FAST_COMPILE")


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("name", priors_of_size(1))
def test_each_density_integrates_to_one_and_matches_its_draws(name, d):
    prior = priors_of_size(d)[name].completed()
    # The trapezoid rule, on a grid that is sheared along the ridge where both sds are large.
    step = 0.05 if d == 1 else 0.45
    axes = [np.arange(-12, 10, step), np.arange(-11, 11, step), np.arange(-18, 18, 2 * step)]
    grid = np.stack(np.meshgrid(*axes[: 2 * d - 1]), axis=-1).reshape(-1, 2 * d - 1)
    if d == 2:
        grid[:, 1] += grid[:, 0]
        grid = grid[np.abs(grid[:, 1] - grid[:, 0]) + np.abs(grid[:, 2]) / 2 < 12]
    matrices, density = unconstrained(prior)(grid)
    weights = np.exp(density) * (step if d == 1 else 2 * step**3)
    assert weights.sum() == pytest.approx(1, abs=1e-4 if d == 1 else 2e-3)
    rng = np.random.default_rng(1)
    draws = np.array([prior.draw(rng) for _ in range(3000)])
    drawn, integrated = (np.tanh(m[:, :, -1]) for m in (draws, matrices))
    assert (
        np.abs(drawn.mean(axis=0) - weights @ integrated) < 4 * drawn.std(axis=0) / 3000**0.5
    ).all()


def test_the_inverse_wishart_matches_scipy():
    matrix = information(3) / 4 + np.diag([0.1, 0.5, 0.0])
    logp = pm.logp(InverseWishart.dist(5.5, information(3)), matrix).eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(stats.invwishart.logpdf(matrix, 5.5, information(3)))


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("name", [*priors_of_size(1), "jeffreys"])
def test_the_compiled_density_is_the_pymc_one(name, d):
    prior = (priors_of_size(d) | {"jeffreys": Jeffreys(n=d)})[name].completed()
    size = d * (d + 1) // 2
    x = np.random.default_rng(1).normal(size=(4, size))
    theta, kernel = (
        np.hstack([np.exp(x[:, :d]), special.expit(x[:, d:])]),
        joint_kernel(prior, 0, size),
    )
    ours = kernel.rows(theta)[0] + np.log(theta).sum(axis=1) + np.log1p(-theta[:, d:]).sum(axis=1)
    ours += (name == "lkj") * stats.gamma.logpdf(theta[:, :d], 2, scale=1 / 3).sum(axis=1)
    assert np.ptp(ours - unconstrained(prior)(x)[1]) < 1e-6
    expected = differenced(lambda t: kernel(t)[0], theta[0], 1e-6)
    np.testing.assert_allclose(kernel(theta[0])[1], expected, rtol=1e-5, atol=1e-6)


def shrinkage(matrices, d):
    return np.linalg.solve(np.eye(d) + matrices @ information(d), matrices @ information(d))


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_the_mean_shrinkage_of_draws_is_a_half(d):
    shrunk = shrinkage(
        pm.draw(UniformShrinkage.dist(information(d)), 4000, random_seed=d, mode="FAST_COMPILE"), d
    )
    assert (np.abs(shrunk.mean(axis=0) - np.eye(d) / 2) < 4 * shrunk.std(axis=0) / 4000**0.5).all()


@pytest.mark.slow
def test_nuts_on_the_prior_alone_gives_the_same():
    # benchmarks/mglmm.py does this for d = 1 to 4.
    with pm.Model() as model:
        UniformShrinkage("D", A=information(2))
    fit = bd.sample(model, seed=1, draws=600, chains=2, **QUIET)
    assert fit.diagnostics["divergences"] == 0
    shrunk = np.moveaxis(
        shrinkage(fit.idata["posterior"]["D"].to_numpy(), 2).reshape(2, 600, 4), 2, 0
    )
    error = shrunk.std(axis=(1, 2)) / np.sqrt(
        diagnostics.convergence(list("abcd"), shrunk)["ess_bulk"]
    )
    assert (np.abs(shrunk.mean(axis=(1, 2)) - np.eye(2).ravel() / 2) < 4 * error).all()


def test_a_standard_deviation_of_readers_takes_it():
    data = design(20, 1, 3).assign(result=lambda d: d["reader"] == 0)
    model = jaman(
        data, priors={"sd_subject": UniformShrinkage(), "sd_reader": UniformShrinkage(4.0)}
    )
    # Three readings a subject, each positive one time in three.
    expected = 3 * stats.norm.pdf(special.ndtri(1 / 3)) ** 2 / (2 / 9)
    assert model.priors["sd_subject"].arguments["A"] == pytest.approx(expected, rel=1e-3)
    draws = pm.draw(model["sd_reader"].reshape((1,)), 2000, random_seed=1, mode="FAST_COMPILE")[
        :, 0
    ]
    assert stats.kstest(4 * draws**2 / (1 + 4 * draws**2), "uniform").pvalue > 1e-3
    target, logp = LogDensity(model), model.compile_logp(mode="FAST_COMPILE")
    names, gaps = [value.name for value in model.value_vars], []
    for x in np.random.default_rng(1).normal(size=(3, 7)):
        gaps.append(
            logp(dict(zip(names, [x[:2], x[2], x[3], x[4:]], strict=True)))
            - target.kernel(np.append(x, [1, 1]))[0]
        )
    assert np.ptp(gaps) < 1e-5


def test_the_other_factories_take_it():
    studies = {"TP": [18, 25, 12], "FN": [2, 5, 13], "FP": [4, 9, 2], "TN": [36, 61, 38]}
    model = bd.models.meta(pd.DataFrame(studies), priors={"sigma": UniformShrinkage()})
    assert model.priors["sigma"].arguments["A"] == pytest.approx(
        [55 * 20 / 75 / 3, 135 * 15 / 150 / 3]
    )
    data = design(20, 2, 2).assign(result=lambda d: d["reader"])
    model = bd.models.paired(
        data, reader="reader", priors={"loading": {"distribution": "UniformShrinkage"}}
    )
    assert model.priors["loading"].arguments["A"] == pytest.approx(4 * 0.25)
    with pytest.raises(bd.DataError, match="which 'rho' is not"):
        bd.models.paired(data, priors={"rho": UniformShrinkage()})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UniformShrinkage.dist(n=2), "needs A"),
        (lambda: UniformShrinkage.dist([[1, 2], [2, 1]]), "positive-definite"),
        (lambda: InverseWishart.dist(1, n=3), "nu above 2"),
        (lambda: LKJ.dist(), "as n=2"),
        (lambda: LKJ.dist(sd=pm.Normal.dist(), n=2), "all positive numbers"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(bd.DataError, match=message):
        make()
