"""The manual's example of a new model gets everything that the five have."""

import importlib
import json
import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.models.registry import ENTRIES

from ..report.pages import Page
from ..tables_for_tests import QUIET, ROOT, differenced

TRUE = {"mu": 1.2, "sd": 1.3}
ENGINES = {
    "sample": {"seed": 1, "draws": 500},
    "mle": {},
    "clone": {"seed": 1, "draws": 200, "k": (1, 8), "chains": 2},
}


@pytest.fixture(scope="module")
def model():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs" / "examples")
        lesions = importlib.import_module("lesions").lesions
        design = pd.DataFrame({"lesions": 1 + np.arange(200) % 6, "found": 1})
        yield lesions(bd.simulate(lesions(design), TRUE, seed=1))
    del ENTRIES["lesions"]


def by_patient(model, theta):
    """The trapezoid rule on a fine grid, which is exact to rounding for so smooth a curve."""
    data, z = model.definition.data, np.linspace(-9, 9, 361)
    p = special.expit(theta[0] + theta[1] * z)
    chances = stats.binom.pmf(data[["found"]], data[["lesions"]], p)
    return np.log(chances @ stats.norm.pdf(z) * (z[1] - z[0]))


def oracle(model, theta):
    return by_patient(model, theta).sum()


def test_its_likelihood_and_gradient_are_the_integrals(model):
    theta = np.array([0.6, 2.0])
    value, gradient, _ = model.definition.likelihood.marginal_loglik(3)(theta)
    assert value == pytest.approx(oracle(model, theta), abs=1e-6)
    np.testing.assert_allclose(gradient, differenced(lambda x: oracle(model, x), theta), 1e-5)


def test_it_is_short_and_an_ordinary_pymc_model(model):
    assert len((ROOT / "docs" / "examples" / "lesions.py").read_text().splitlines()) < 100
    assert list(model.named_vars) == ["mu", "sd", "patient_z", "found", "sensitivity"]
    value = pm.do(model, TRUE)["sensitivity"].eval(mode="FAST_COMPILE")
    assert value == pytest.approx(bd.measures(model, TRUE)["sensitivity"])
    assert (
        pickle.loads(cloudpickle.dumps(model)).definition.observed.sum()
        == model.definition.observed.sum()
    )


def test_each_patients_likelihood_and_influence(model):
    fit = bd.sample(model, seed=1, draws=100, chains=2, **QUIET)
    theta = [float(fit.idata["posterior"][name][1, 7]) for name in TRUE]
    pointwise = fit.idata["log_likelihood"]["result"][1, 7]
    assert pointwise["patient"].size == 200
    # The level is chosen for an error of 0.1 in the sum.
    assert np.abs(pointwise - by_patient(model, theta)).sum() < 0.1
    assert 1 < fit.table("loo")["p_loo"].sum() < 3
    data, build = model.definition.data, model.entry.factory
    without = bd.log_likelihood(build(data[1:]), TRUE)
    dropped = model.definition.drop_unit(0).likelihood.marginal_loglik(3)(
        np.array([*TRUE.values()])
    )
    assert dropped.value == pytest.approx(without, abs=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_fits_it_and_the_saved_fit_gets_a_report(engine, model, tmp_path):
    fit = getattr(bd, engine)(model, **ENGINES[engine], **QUIET)
    rows = fit.summary().loc[list(TRUE)]
    assert (np.abs(rows["estimate"] - list(TRUE.values())) < 3.5 * rows["se"]).all()
    assert rows["se"].max() < 0.3
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    loaded.report(tmp_path / "report.html")
    assert Page(tmp_path / "report.html").images
    assert f"{rows['estimate'].iloc[0]:.3f}" in (tmp_path / "report.html").read_text("utf-8")


def test_the_command_line_finds_its_maximum(model, tmp_path, capsys):
    model.definition.data.to_csv(tmp_path / "patients.csv", index=False)
    assert main(["fit", "lesions", str(tmp_path / "patients.csv"), "--method=mle", "--json"]) == 0
    best = optimize.minimize(lambda x: -oracle(model, x), [1.0, 1.0], method="Nelder-Mead")
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(-best.fun, abs=1e-4)


def test_studies_take_it(model):
    here = {"seed": 1, "cores": 1, **QUIET}
    study = bd.simulation_study(model, TRUE, fits="mle", replicates=30, **here).summary()
    assert (study["bias"].abs() < 4 * study["bias_mcse"]).all()
    moved = bd.prior_sensitivity(model, draws=500, **here).table("quantities")
    assert moved.loc["sensitivity", "highest"] - moved.loc["sensitivity", "lowest"] < 0.02
    with pytest.raises(bd.DataError, match="Give a model"):
        bd.simulation_study("lesions", TRUE, **here)
