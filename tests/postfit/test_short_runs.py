"""Importance sampling where no Pareto tail can be fitted."""

import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.postfit.loo import _psis

from ..tables_for_tests import QUIET, ROOT


def test_twenty_draws_give_a_table_that_is_marked_unreliable():
    model = bd.models.meta(bd.read_table(ROOT / "models" / "thrombosis.csv").head(4))
    fit = bd.sample(model, draws=10, chains=2, tune=50, seed=1, **QUIET)
    loo = fit.table("loo")
    assert np.isfinite(loo["elpd"]).all()
    assert not loo["reliable"].any()
    assert set(fit.table("influence")["method"]) <= {"unreliable", "refit"}


def test_a_level_tail_needs_no_smoothing():
    loglik = np.maximum(np.random.default_rng(0).normal(-1, 0.3, (4, 250, 1)), -1.1)
    row = _psis(loglik).iloc[0]
    # The harmonic mean is what plain importance sampling gives.
    assert row["elpd"] == pytest.approx(-np.log(np.exp(-loglik).mean()), rel=1e-12)
    assert row["reliable"]
