"""``form="graph"`` is the same model as the kernel."""

from functools import partial

import numpy as np
import pytest

import bayesdiag as bd

from ....tables_for_tests import design
from ... import graph_checks
from ..graph_measures import same_measures

BASE = {"beta": [-0.8, 1.7], "loading": 0.9, "rho": 0.25}
CASES = {
    "two readers": (design(8, seed=1), {"reader": "reader"}, BASE),
    "one reader": (
        design(20, readers=1, seed=2).assign(age=np.linspace(-1, 1, 40)),
        {"formula": "result ~ truth + age", "link": "probit", "rho_by": "truth"},
        {"beta": [-0.5, 1.0, 0.3], "rho": [0.4, -0.2, 0.1]},
    ),
    "two pathologies": (
        design(8, seed=3, pathology=["a", "b"]),
        {"reader": "reader", "pathology": "pathology", "loading_by": "reader", "link": "probit"},
        BASE | {"loading": [0.5, 0.9], "loading_pathology": [0.7, -0.4], "rho": [0.3, 0.1]},
    ),
}


def case(name):
    table, options, params = CASES[name]
    # Without its first reading, a table has a lone site.
    return partial(bd.models.paired, table[1:], **options), params


@pytest.fixture(scope="module")
def study():
    table = bd.simulate(bd.models.paired(design(50), reader="reader"), BASE, seed=1)
    return partial(bd.models.paired, table[1:], reader="reader")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_kernels_likelihood(name):
    graph_checks.same_likelihood(*case(name))


@pytest.mark.slow
def test_each_table_has_its_own_bounds_on_rho():
    table, options, params = CASES["one reader"]
    other = table[6:].assign(age=lambda rows: rows["age"] ** 2)
    for each in (table, other):
        graph_checks.same_likelihood(partial(bd.models.paired, each, **options), params)


@pytest.mark.parametrize("name", CASES)
def test_the_summarys_measures(name):
    same_measures(*case(name))


@pytest.mark.slow
def test_the_kernels_posterior(study):
    graph_checks.same_posterior(study)


@pytest.mark.slow
def test_works_in_pymc(study):
    graph_checks.works_in_pymc(study, "sensitivity", "loading")


@pytest.mark.slow
def test_takes_a_hyperprior(study):
    graph_checks.takes_a_hyperprior(study, "loading")
