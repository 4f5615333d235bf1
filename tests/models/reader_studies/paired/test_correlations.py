"""Correlations where each reader has a loading, and what ``rho_by`` may name."""

import itertools

import numpy as np
import pytest
from scipy import special

import bayesdiag as bd

from ....tables_for_tests import design, microaneurysms


@pytest.mark.parametrize("form", [None, "graph"])
def test_two_readers_correlate_by_their_own_loadings(form):
    model = bd.models.paired(design(20), reader="reader", loading_by="reader", form=form)
    found = bd.measures(model, {"beta": [-2.5, 4.5], "loading": [0.5, 3.0], "rho": 0.0})
    rows = ["corr_different_readers[both]", "corr_same_site[diseased]"]
    assert [found[row] for row in rows] == pytest.approx([0.114, 0.114], abs=5e-4)


def test_every_correlation_is_a_mean_over_readers():
    data = design(30, 2, 3, pathology=["a", "b"])
    model = bd.models.paired(data, reader="reader", loading_by="reader", pathology="pathology")
    beta, t, u, rho = [-1.0, 2.5], [0.3, 1.0, 2.5], [0.8, -0.4], [0.3, 0.1]
    found = bd.measures(model, {"beta": beta, "loading": t, "loading_pathology": u, "rho": rho})
    z, w = special.roots_hermitenorm(120)
    w = w / w.sum()

    def correlation(first, second, rho=0.0):
        """Each reading is a truth, a reader and a pathology."""
        p, r = (
            special.expit(beta[0] + beta[1] * d + t[k] * z[:, None] + u[v] * z)
            for d, k, v in (first, second)
        )
        both, a, b = (w @ x @ w for x in (p * r + rho * np.sqrt(p * (1 - p) * r * (1 - r)), p, r))
        return (both - a * b) / np.sqrt(a * (1 - a) * b * (1 - b))

    two = list(itertools.permutations(range(3), 2))
    truths = data[data["reader"] == 0].pivot(
        index=["subject", "site"], columns="pathology", values="truth"
    )
    shares = truths.value_counts(normalize=True)
    expected = {
        "corr_same_reader[a, both]": [correlation((1, k, 0), (1, k, 0), 0.3) for k in range(3)],
        "corr_different_readers[b, one]": [correlation((0, k, 1), (1, m, 1)) for k, m in two],
        "corr_same_site[a, non-diseased]": [correlation((0, k, 0), (0, m, 0)) for k, m in two],
        "corr_pathologies[a, b]": [
            sum(share * correlation((a, k, 0), (b, k, 1)) for (a, b), share in shares.items())
            for k in range(3)
        ],
    }
    for key, values in expected.items():
        assert found[key] == pytest.approx(np.mean(values), abs=1e-5), key


@pytest.mark.parametrize(("groups", "warned"), [(92, True), (12, True), (3, False)])
def test_rho_by_a_measurement_is_warned_of(groups, warned):
    data = microaneurysms()
    data["age"] = 40.5 + data.groupby("subject").ngroup() % groups
    warnings = bd.models.paired(data, rho_by="age").definition.warnings
    assert any(f"'age' has {groups} different values among 92" in w for w in warnings) == warned
