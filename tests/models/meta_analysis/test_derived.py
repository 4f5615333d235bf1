"""``meta`` by the derived route alone, and priors that depend on other variables."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesdiag as bd
from bayesdiag.models.meta_analysis.base import MetaModel

from ...tables_for_tests import QUIET, ROOT
from ..graph_checks import same_means
from . import oracles

DATA = bd.read_table(ROOT / "models" / "thrombosis.csv")[2:10][["TP", "FN", "FP", "TN"]]
MILLION = {"TP": 160_000, "FN": 40_000, "TN": 720_000, "FP": 80_000}
PARAMS = {"mu": [1.0, 2.5], "sigma": [1.2, 0.8], "tau": -0.4}
meta = bd.models.meta


def test_a_study_of_a_million_subjects(monkeypatch):
    data = pd.concat([DATA, pd.DataFrame([MILLION])], ignore_index=True)
    kernel = bd.mle(meta(data), ci_kind="wald")
    monkeypatch.setattr(MetaModel, "kernel_likelihood", None)
    gain = bd.log_likelihood(meta(data, form="graph"), PARAMS) - bd.log_likelihood(
        meta(DATA, form="graph"), PARAMS
    )
    assert gain == pytest.approx(oracles.one_test(MILLION, "normal", "normal", PARAMS), abs=1e-4)
    fit = bd.mle(meta(data, form="graph"), ci_kind="wald")
    assert fit.loglik == pytest.approx(kernel.loglik, abs=1e-4)
    rows = [
        each.summary().loc[["sensitivity", "specificity"], ["estimate", "se"]]
        for each in (fit, kernel)
    ]
    np.testing.assert_allclose(*rows, atol=1e-4)


@pytest.mark.slow
def test_the_posterior_with_a_study_of_a_million_subjects():
    data = pd.concat([DATA, pd.DataFrame([MILLION])], ignore_index=True)
    graph, kernel = (
        bd.sample(meta(data, form=form), seed=1, draws=500, **QUIET) for form in ("graph", None)
    )
    same_means(graph.idata, kernel.idata, ["mu", "sigma", "tau"])
    assert not {"r_hat", "ess", "divergences", "tree_depth"} & {w.kind for w in graph.warnings}


@pytest.mark.slow
def test_influence_cloning_and_a_saved_fit(tmp_path):
    graph, kernel = (bd.mle(meta(DATA, form=form), ci_kind="wald") for form in ("graph", None))
    graph.save(tmp_path / "fit.nc")
    tables = [fit.table("influence")["estimate"] for fit in (bd.load(tmp_path / "fit.nc"), kernel)]
    np.testing.assert_allclose(*tables, atol=1e-3)
    cloned = bd.clone(meta(DATA, form="graph"), k=(4, 32), seed=1, draws=300, **QUIET).summary()
    best = kernel.summary().loc["sensitivity"]
    assert cloned.loc["sensitivity", "estimate"] == pytest.approx(
        best["estimate"], abs=0.2 * best["se"]
    )


def test_hyperparameters_join_the_model():
    with pm.Model():
        scale = pm.HalfNormal("scale", pm.Exponential("top", 1))
    priors = {"sigma": pm.HalfNormal.dist(scale), "mu": pm.Normal.dist(pm.Normal.dist(), scale)}
    model = meta(DATA, form="graph", priors=priors)
    names = {rv.name for rv in model.free_RVs}
    assert names - {"mu", "sigma", "tau", "study_z"} in (
        {"top", "scale", f"mu_hyper{i}"} for i in (1, 3)
    )
    assert "scale -> sigma" in pm.model_to_graphviz(model).source
    with pytest.raises(bd.DataError, match="give form='graph'"):
        meta(DATA, priors=priors)
    with pm.Model():
        clash = {"sigma": pm.HalfNormal.dist(pm.HalfNormal("auc"))}
    with pytest.raises(bd.DataError, match="already has 'auc'"):
        meta(DATA, form="graph", priors=clash)
    with pytest.raises(bd.DataError, match="depends on other variables, as that of 'mu'"):
        bd.prior_sensitivity(model)


def test_a_prior_may_depend_on_an_earlier_parameter():
    first = meta(DATA, form="graph")
    model = meta(DATA, form="graph", priors={"sigma": pm.HalfNormal.dist(abs(first["mu"]))})
    assert [rv.name for rv in model.free_RVs] == ["mu", "sigma", "tau", "study_z"]
    assert "mu -> sigma" in pm.model_to_graphviz(model).source
    with pytest.raises(bd.DataError, match="depends on 'sigma', which does not come before"):
        meta(DATA, form="graph", priors={"mu": pm.Normal.dist(0, first["sigma"])})
    with pytest.raises(bd.DataError, match="Unknown form 'grpah'"):
        meta(DATA, form="grpah")
