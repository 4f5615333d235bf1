"""The manual's example of a new model gets everything that the five have."""

import importlib
import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.models.registry import ENTRIES

from ..report.pages import Page
from ..tables_for_tests import QUIET, ROOT, differenced

TRUE = {"sensitivity": 0.75, "rho": 0.3}
ENGINES = {
    "sample": {"seed": 1},
    "mle": {},
    "clone": {"seed": 1, "draws": 500},
    "pairwise": {"seed": 1},
}


@pytest.fixture(scope="module")
def model():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs" / "examples")
        lesions = importlib.import_module("lesions").lesions
        design = pd.DataFrame({"lesions": 1 + np.arange(200) % 6, "found": 1})
        yield lesions(bd.simulate(lesions(design), TRUE, seed=1))
    del ENTRIES["lesions"]


def oracle(model, theta):
    (p, rho), data = theta, model.definition.data
    size = 1 / rho - 1
    return stats.betabinom.logpmf(data.found, data.lesions, p * size, (1 - p) * size).sum()


def test_its_likelihood_is_the_beta_binomial(model):
    theta = np.array([0.6, 0.2])
    found = model.definition.likelihood.marginal_loglik(0)(theta)
    assert found.value == pytest.approx(oracle(model, theta), abs=1e-9)
    np.testing.assert_allclose(found.gradient, differenced(lambda x: oracle(model, x), theta), 1e-6)
    assert isinstance(model, pm.Model)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_fits_it_and_the_saved_fit_gets_a_report(engine, model, tmp_path):
    fit = getattr(bd, engine)(model, **ENGINES[engine], **QUIET)
    rows = fit.summary().loc[list(TRUE)]
    assert (np.abs(rows["estimate"] - list(TRUE.values())) < 3.5 * rows["se"]).all()
    assert rows["se"].max() < 0.07
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    loaded.report(tmp_path / "report.html")
    assert Page(tmp_path / "report.html").images
    assert f"{rows['estimate'].iloc[0]:.3f}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_command_line_finds_its_maximum(model, tmp_path, capsys):
    model.definition.data.to_csv(tmp_path / "patients.csv", index=False)
    assert main(["fit", "lesions", str(tmp_path / "patients.csv"), "--method=mle", "--json"]) == 0
    best = optimize.minimize(lambda x: -oracle(model, x), [0.7, 0.3], method="Nelder-Mead")
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(-best.fun, abs=1e-4)


def test_studies_take_it(model):
    here = {"seed": 1, "cores": 1, **QUIET}
    study = bd.simulation_study(model, TRUE, fits="mle", replicates=30, **here).summary()
    assert (study["bias"].abs() < 4 * study["bias_mcse"]).all()
    moved = bd.prior_sensitivity(model, draws=500, **here).table("quantities")
    assert moved.loc["sensitivity", "highest"] - moved.loc["sensitivity", "lowest"] < 0.02
    with pytest.raises(bd.DataError, match="Give a model"):
        bd.simulation_study("lesions", TRUE, **here)
