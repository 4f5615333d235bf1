"""``form="graph"`` is the same model as the kernel."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.numerics import link_graphs
from bayesdiag.numerics.links import CODES

from ....tables_for_tests import design, jaman
from ... import graph_checks
from ..graph_measures import same_measures

BASE = {"beta": [-0.8, 1.7], "sd_subject": 0.8, "sd_reader": 0.35}
# Unbalanced: one reading is missing, and one subject has one site.
SMALL = design(3, seed=3).drop(index=1).iloc[:-2]
INTERACTING = BASE | {"rho": 0.3, "sd_subject_reader": 0.5, "sd_subject_ratio": 1.3}
CASES = {
    "exchangeable": ({}, BASE | {"rho": 0.45}),
    "site effect, by truth": (
        {"site_effect": True, "variance_by": "truth", "reader": None, "link": "logit"},
        {"beta": [-0.8, 1.7], "sd_subject": [0.6, 1.1], "sd_site": 0.9},
    ),
    "two links": ({"link": ["logit", "t"], "nu": 4}, BASE | {"rho": 0.45}),
    "free nu, no truth": (
        {"link": "t", "copula": "independent", "formula": "result ~ 1", "truth": None},
        BASE | {"beta": [0.3], "nu": 3.5},
    ),
    "unstructured": ({"copula": "unstructured"}, BASE | {"rho": [-0.4]}),
    "interactions": ({"interactions": ["sd_subject_reader", "sd_subject_ratio"]}, INTERACTING),
    "independent, by truth": (
        {"copula": "independent", "variance_by": "truth"},
        BASE | {"sd_subject": [0.6, 1.1], "sd_reader": [0.2, 0.4]},
    ),
}


def case(name):
    options, params = CASES[name]
    if "reader" in options:
        # With no reader effect, the two readings of a site are two occasions.
        table = SMALL.rename(columns={"reader": "visit"})
        options = options | {"formula": "result ~ truth + visit"}
        params = params | {"beta": [*params["beta"], 0.2]}
        return partial(jaman, table, site="site", **options), params
    return partial(jaman, SMALL, site="site", **options), params


@pytest.fixture(scope="module")
def study():
    model = jaman(design(30, readers=3), site="site")
    table = bd.simulate(model, BASE | {"rho": 0.3}, seed=1)
    return partial(jaman, table, site="site")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_kernels_likelihood(name):
    graph_checks.same_likelihood(*case(name))


@pytest.mark.parametrize("name", CASES)
def test_the_summarys_measures(name):
    same_measures(*case(name))


@pytest.mark.parametrize("link", CODES)
def test_links_keep_their_precision_in_the_tails(link):
    x, points = pt.dvector(), np.array([-200, -30.5, -29.5, -9, -0.7, 0, 1e-9, 2, 45])
    distribution = {"probit": stats.norm, "logit": stats.logistic, "t": stats.t(3.5)}[link]
    outputs = [
        f(CODES[link], x, np.float64(3.5)) for f in (link_graphs.log_odds, link_graphs.normal_score)
    ]
    outputs += [pt.grad(each.sum(), x) for each in outputs]
    actual = pytensor.function([x], outputs, mode="FAST_COMPILE")(points)
    below, above, density = (
        getattr(distribution, f)(points) for f in ("logcdf", "logsf", "logpdf")
    )
    score = -np.sign(points) * special.ndtri_exp(np.minimum(below, above))
    slopes = np.exp([density - below - above, density - stats.norm.logpdf(score)])
    np.testing.assert_allclose(actual[:2], [below - above, score], rtol=1e-9, atol=1e-11)
    # A score's slope is taken one Newton step short of the root.
    np.testing.assert_allclose(actual[2:], slopes, rtol=1e-6)


def test_effects_are_labelled():
    model = case("unstructured")[0](form="graph")
    assert model.named_vars_to_dims["site_z"] == ("site", "site_z_dim")
    assert model.coords["site"] == ("0, 0", "0, 1", "1, 0", "1, 1", "2, 0")
    arrows = pm.model_to_graphviz(model).source
    assert "sd_reader -> reader_effect" in arrows
    assert "beta -> reader_effect" not in arrows


@pytest.mark.slow
def test_the_kernels_posterior(study):
    graph_checks.same_posterior(study)


@pytest.mark.slow
def test_works_in_pymc(study):
    graph_checks.works_in_pymc(study, "sensitivity", "sd_subject")


@pytest.mark.slow
def test_takes_a_hyperprior(study):
    graph_checks.takes_a_hyperprior(study, "sd_subject")
