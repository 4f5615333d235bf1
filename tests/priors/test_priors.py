import numpy as np
import pymc as pm
import pytest

import bayesdiag as bd
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.priors.prior import FAMILIES, as_prior

from ..tables_for_tests import QUIET, design, differenced, jaman, microaneurysms

PRIORS = [
    {},
    {
        "beta": pm.StudentT.dist(4, mu=[0, 1], sigma=2),
        "sd_subject": pm.Gamma.dist(2, 3),
        "sd_reader": pm.HalfCauchy.dist(0.7),
        "rho": pm.Beta.dist(2, 3),
        "nu": pm.LogNormal.dist(1, 0.5),
    },
    {
        "beta": pm.Cauchy.dist(0.5, 2),
        "sd_subject": pm.InverseGamma.dist(3, 2),
        "sd_reader": pm.Exponential.dist(3),
        "rho": pm.TruncatedNormal.dist(0.3, 0.2, lower=0.1, upper=0.9),
        "nu": pm.Uniform.dist(2, 30),
    },
    {
        "beta": pm.Normal.dist([-1, 2], [1, 3]),
        "sd_subject": pm.HalfStudentT.dist(3, 2),
        "sd_reader": pm.HalfNormal.dist(0.3),
    },
    {"beta": pm.MvNormal.dist([0, 1], cov=np.array([[2, 0.5], [0.5, 1]]))},
]
MODELS = {
    **{f"priors {i}": (jaman, {"link": "t", "priors": p}) for i, p in enumerate(PRIORS)},
    "unstructured": (jaman, {"copula": "unstructured", "variance_by": "truth"}),
    "interactions": (bd.models.readers, {}),
    "paired": (bd.models.paired, {"rho_by": "truth", "link": "probit"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_compiled_density_is_that_of_the_pymc_model(name):
    factory, options = MODELS[name]
    model = factory(design(6, 2, 3), reader="reader", site="site", **options)
    target = LogDensity(model)
    assert target.graph is None
    logp, shapes = model.compile_logp(mode="FAST_COMPILE"), model.eval_rv_shapes()
    names = [value.name for value in model.value_vars]
    cuts = np.cumsum([np.prod(shapes[n], dtype=int) for n in names])[:-1]

    def theirs(x):
        return logp(
            {n: v.reshape(shapes[n]) for n, v in zip(names, np.split(x, cuts), strict=True)}
        )

    # Without the change of variables that NUTS has for interactions.
    kernel = target._with_priors(model.density.kernel) if name == "interactions" else target.kernel

    def ours(x):
        return kernel(np.append(x, [1.0, 1.0]))

    points = np.random.default_rng(1).normal(0, 0.7, (4, len(target.start)))
    # They differ by the priors' constants.
    assert np.ptp([theirs(x) - ours(x)[0] for x in points]) < 1e-5
    expected = differenced(lambda x: ours(x)[0], points[0], 1e-4)
    np.testing.assert_allclose(ours(points[0])[1][:-2], expected, atol=2e-3)


def test_every_family_keeps_its_density_as_data():
    given = [prior for priors in PRIORS for prior in priors.values()]
    read = [as_prior("x", as_prior("x", prior).record()) for prior in given]
    assert {prior.family for prior in read} == set(FAMILIES)
    for before, after in zip(given, read, strict=True):
        value = np.array([0.5, 0.6]) + 4 * (after.family == "Uniform")
        expected, actual = (
            pm.logp(d, value).eval(mode="FAST_COMPILE") for d in (before, after.distribution())
        )
        # PyMC 5 keeps some constants in single precision.
        np.testing.assert_allclose(actual, expected, atol=1e-6)


@pytest.mark.slow
def test_other_priors_go_through_the_graph():
    priors = {"beta": pm.Laplace.dist([-1.0, 2.0], 0.002), "rho": pm.Normal.dist(0.05, 0.01)}
    model = bd.models.paired(microaneurysms(), priors=priors)
    assert "beta ~ Laplace([-1, 2], 0.002)" in repr(model)
    assert "truncated to its valid range" in repr(model)
    summary = bd.sample(model, seed=1, draws=500, **QUIET).summary()
    np.testing.assert_allclose(summary["estimate"].iloc[:3], [-1, 2, 0.05], atol=0.005)
    np.testing.assert_allclose(summary["se"].iloc[:3], [0.0028, 0.0028, 0.01], rtol=0.2)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sd_readers": pm.HalfNormal.dist(1)}, "Did you mean 'sd_reader'"),
        ({"sd_reader": pm.Normal.dist(0, 1)}, "allows values outside 0 to inf"),
        ({"sd_reader": 1.0}, "must be a PyMC distribution"),
        ({"sd_reader": pm.HalfFlat.dist()}, "must be proper"),
        ({"sd_reader": pm.Poisson.dist(1)}, "must be continuous"),
        ({"beta": pm.Normal.dist([0, 0, 0], 1)}, "one number or 2"),
        ({"sd_reader": {"distribution": "HalfNormal", "sigma": -1}}, "sigma must be positive"),
        ({"sd_reader": {"distribution": "HalfNormal"}}, "needs 'sigma'"),
        ({"sd_reader": {"distribution": "os.system"}}, "Unknown distribution"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(bd.DataError, match=message):
        bd.models.readers(design(4, 1), priors=priors)
