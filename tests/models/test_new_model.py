"""A model is one folder and one line in the registry, whatever names it uses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.models import registry

from ..report.pages import Page
from ..tables_for_tests import QUIET
from . import centres

TRUE = {"gamma": [1.5, 2.0], "tau": 0.5, "rho": -0.4}


@pytest.fixture(scope="module")
def model():
    registry.register(centres.ENTRY)
    design = pd.DataFrame(0.0, range(30), centres.model.COLUMNS)
    yield centres.centres(bd.simulate(centres.centres(design), TRUE, seed=1), prevalence=0.2)
    del registry.ENTRIES["centres"]


@pytest.fixture(scope="module")
def fit(model):
    return bd.mle(model, **QUIET)


def test_its_maximum_is_the_normal_ones(fit):
    y = fit.data.to_numpy()
    (a, c), (_, b) = np.cov(y.T, ddof=0)
    best = stats.multivariate_normal(y.mean(axis=0), [[(a + b) / 2, c], [c, (a + b) / 2]])
    assert fit.loglik == pytest.approx(best.logpdf(y).sum(), abs=1e-6)


def test_alternative_priors_follow_the_roles(model):
    study = bd.prior_sensitivity(model, draws=300, seed=1, cores=1, **QUIET)
    assert study.table("priors")["priors"].iloc[1:].to_dict() == {
        "wider gamma": "gamma ~ Normal(mu=0, sigma=6)",
        "narrower spreads": "tau ~ HalfNormal(sigma=0.5)",
        "wider spreads": "tau ~ HalfNormal(sigma=2)",
        "heavy-tailed spreads": "tau ~ HalfStudentT(nu=3, sigma=1)",
        "weaker correlations": "rho ~ TruncatedNormal(mu=0, sigma=0.25, lower=-1, upper=1)",
    }
    rho = study.summary().xs("rho", level="quantity")["estimate"]
    assert rho.iloc[0] < rho["weaker correlations"] < 0


def test_its_saved_fit_gets_a_report_with_its_own_table_and_figure(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    bd.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    for words in ("do better than chance", "two logits of each centre", "expect in 1,000 people"):
        assert words in text
    assert "There is no figure" not in text
    assert len(Page(tmp_path / "report.html").images) == 4
    assert fit.table("counts")["centres"].tolist() == (fit.data > 0).sum().tolist()


def test_per_thousand_reads_its_summary_and_not_its_counts(fit):
    found = 200 * fit.summary().loc["sensitivity", "estimate"]
    figure = bd.plots.per_thousand(fit)
    assert figure.legends[0].get_texts()[0].get_text().startswith(f"{found:.0f} (")
    with pytest.raises(bd.DataError, match="not for a fit of centres"):
        bd.plots.sroc(fit)


@pytest.mark.usefixtures("model")
def test_it_is_simulated_by_name():
    study = bd.simulation_study(
        "centres",
        TRUE,
        design={"centres": 200},
        fits="mle",
        replicates=20,
        seed=1,
        cores=1,
        **QUIET,
    ).summary()
    assert len(study) == 6
    assert (study["bias"].abs() < 4 * study["bias_mcse"]).all()
