"""``form="graph"`` is the same model as the kernel."""

from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesdiag as bd
from bayesdiag.models.meta_analysis.graph_copulas import next_score
from bayesdiag.numerics.copula.copulas import COPULAS, conditional_score

from ...tables_for_tests import ROOT
from .. import graph_checks
from .tables import PUBLISHED, markers, one_test_params

THROMBOSIS = bd.read_table(ROOT / "models" / "thrombosis.csv")
# The second study has no diseased subjects, and ArviZ cannot leave out a constant.
one_test = partial(bd.models.meta, THROMBOSIS[2:14])
two_tests = partial(bd.models.meta_two_tests, markers()[:8])


@pytest.mark.parametrize("tau", [-1.0, -0.3, 0.6])
def test_one_test_has_the_kernels_likelihood(tau):
    graph_checks.same_likelihood(one_test, {"mu": [1.0, 2.5], "sigma": [1.2, 0.8], "tau": tau})


@pytest.mark.slow
def test_one_test_has_the_kernels_posterior():
    graph_checks.same_posterior(one_test)


@pytest.mark.slow
def test_one_test_works_in_pymc():
    graph_checks.works_in_pymc(one_test, "sensitivity", "sigma")


@pytest.mark.slow
def test_one_test_takes_a_hyperprior():
    graph_checks.takes_a_hyperprior(one_test, "sigma")


@pytest.mark.slow
@pytest.mark.parametrize("tau", [-0.6, 0.0, 0.4])
@pytest.mark.parametrize("copula", ["frank", "clayton180/270"])
def test_other_copulas_have_the_kernels_likelihood(copula, tau):
    graph_checks.same_likelihood(partial(one_test, copula=copula), one_test_params("normal", tau))


@pytest.mark.parametrize("copula", [name for name in COPULAS if name != "normal"])
def test_each_conditional_quantile_is_the_simulators(copula):
    tau, (s, z) = pt.dscalar(), np.mgrid[-8:8:9j, -8:8:9j].reshape(2, -1)
    score = next_score(copula, tau, pt.as_tensor(s), pt.as_tensor(z))
    function = pytensor.function([tau], score, mode="FAST_COMPILE")
    for sign, allowed in zip((1, -1), COPULAS[copula][1:], strict=True):
        for value in sign * np.array([1e-4, 0.3, 0.7, 0.95]) if allowed else []:
            expected = conditional_score(copula, np.array([value]), s, z)[0]
            np.testing.assert_allclose(function(value), expected, atol=1e-5)


@pytest.mark.slow
def test_two_tests_have_the_kernels_likelihood():
    graph_checks.same_likelihood(two_tests, PUBLISHED)


@pytest.mark.slow
def test_a_mixed_vine_in_another_order_has_the_kernels_likelihood():
    copula = ["clayton90", "normal", "frank", "normal", "normal"]
    order = ["N01", "D10", "D11", "N11", "D01", "N10"]
    graph_checks.same_likelihood(partial(two_tests, copula=copula, order=order), PUBLISHED)


@pytest.mark.slow
def test_the_multinomial_glmm_has_the_kernels_likelihood():
    params = {"pi": PUBLISHED["pi"], "sigma": PUBLISHED["sigma"], "rho": np.linspace(-0.2, 0.4, 15)}
    graph_checks.same_likelihood(partial(two_tests, copula="unstructured"), params)


@pytest.mark.parametrize(("build", "name"), [(one_test, "mu"), (two_tests, "pi_logit")])
def test_the_deterministics_are_the_headline_measures(build, name):
    model = build(form="graph")
    space, keys = model.definition.space, list(model.definition.headlines)
    params = {
        key: value[0] for key, value in space.free_params(space.params(space.start[None])).items()
    }
    outputs = [model[key] for key in keys]
    values = pytensor.function([model[name]], outputs, mode="FAST_COMPILE")(space[name].start)
    expected = bd.measures(model, params)
    np.testing.assert_allclose(values, [expected[key] for key in keys], atol=1e-9)


@pytest.mark.parametrize("build", [one_test, two_tests])
def test_beta_margins_are_refused(build):
    with pytest.raises(bd.DataError, match=r"margins='beta' has no graph form.*Leave form out"):
        build(margins="beta", form="graph")


@pytest.mark.slow
def test_a_search_from_the_graph_form_tries_every_margin():
    graph, kernel = (
        bd.copula_search(one_test(form=form), copulas=["frank"], cores=1, progressbar=False)
        for form in ("graph", None)
    )
    assert len(graph) == 3
    np.testing.assert_allclose(graph["loglik"], kernel["loglik"], atol=1e-3)


@pytest.mark.slow
def test_two_tests_have_the_kernels_posterior():
    graph_checks.same_posterior(two_tests)


@pytest.mark.slow
def test_two_tests_work_in_pymc():
    graph_checks.works_in_pymc(two_tests, "sensitivity[A]", "sigma")


@pytest.mark.slow
def test_two_tests_take_a_hyperprior():
    graph_checks.takes_a_hyperprior(two_tests, "sigma")
