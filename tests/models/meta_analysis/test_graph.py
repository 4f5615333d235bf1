"""``form="graph"`` is the same model as the kernel."""

from functools import partial

import pytest

import bayesdiag as bd

from ...tables_for_tests import ROOT
from .. import graph_checks

THROMBOSIS = bd.read_table(ROOT / "models" / "thrombosis.csv")
# The second study has no diseased subjects, and ArviZ cannot leave out a constant.
one_test = partial(bd.models.meta, THROMBOSIS[2:14])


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
