"""Every factory's posterior has a log-likelihood for each subject or study."""

import pickle

import arviz_stats
import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.postfit import pointwise

from ..tables_for_tests import QUIET, ROOT, design, jaman, microaneurysms

SHORT = {"seed": 1, "draws": 300, "chains": 2, **QUIET}


def visits():
    data = bd.read_table(ROOT / "models" / "chen-three-observers.csv")[:100]
    return bd.models.mglmm(data, "count ~ x1 + (1 | subject)", "poisson")


@pytest.mark.parametrize("build", [lambda: bd.models.paired(microaneurysms()), visits])
def test_the_subjects_terms_sum_to_the_likelihood(build):
    fit = bd.sample(model := build(), **SHORT)
    draw = {
        name: fit.idata["posterior"][name][1, 5].to_numpy()
        for name in fit.params
        if np.size(fit.params[name])
    }
    terms = fit.idata["log_likelihood"]["result"]
    assert terms.dims == ("chain", "draw", "subject")
    # The integrals are refined until their sum is within 0.1.
    assert float(terms[1, 5].sum()) == pytest.approx(bd.log_likelihood(model, draw), abs=0.1)


def test_it_is_computed_when_first_read_and_once_for_equal_subjects(tmp_path, monkeypatch):
    fit, computed = bd.sample(jaman(design(200, 1, 2)), **SHORT), []
    columns = pointwise._OnRequest.columns.func
    monkeypatch.setattr(
        pointwise._OnRequest.columns, "func", lambda x: computed.append(columns(x)) or computed[-1]
    )
    assert fit.idata["log_likelihood"]["result"].shape == (2, 300, 200)
    fit.save(tmp_path / "fit.nc")
    assert not computed
    loo = arviz_stats.loo(fit.idata, pointwise=True)
    # Two truths, and two results from each of two readers.
    assert [each.shape for each in computed] == [(2, 300, 8)]
    assert loo.elpd == pytest.approx(fit.table("loo")["elpd"].sum(), abs=0.1)
    for other in (bd.load(tmp_path / "fit.nc").idata, pickle.loads(pickle.dumps(fit.idata))):
        assert other["log_likelihood"].equals(fit.idata["log_likelihood"])
