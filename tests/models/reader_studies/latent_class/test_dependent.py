"""Tests that err together, and sites. Each kind has machine code of its own, so these are slow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag import cli
from bayesdiag.models.reader_studies.latent_class import checks

from ....tables_for_tests import QUIET, ROOT, differenced, shared
from . import oracles
from .oracles import JOSEPH, STRONGYLOIDES, subjects, untidy

pytestmark = pytest.mark.slow
TESTS = ["A", "B", "C"]
RATES = {"prevalence": [0.2, 0.6], "sensitivity": [0.7, 0.95, 0.8], "specificity": [0.9, 0.6, 0.99]}
SITES = {"loading_subject": 0.5, "sd_disease": 1.2}
CASES = [
    (1, {"dependence": "shared"}, {"loading": 1.1}),
    (1, {"dependence": "by_class", "dependent": ["A", "C"]}, {"loading": [1.4, 0.3]}),
    (1, {"dependence": "covariance", "dependent": ["C", "A"]}, {"covariance_share": [0.8, 0.3]}),
    (2, {"dependence": "by_class", "site": "site"}, {"loading": [0.9, 0.4], **SITES}),
    (3, {"site": "site"}, SITES),
]


@pytest.mark.parametrize(("sites", "options", "more"), CASES)
def test_likelihood_gradient_and_simulator(sites, options, more):
    table, params = untidy(1, TESTS, 24, sites), RATES | more
    model = bd.models.latent_class(table, TESTS, "population", "truth", **options)
    wanted = oracles.loglik(table, TESTS, params, options.get("dependent"))
    assert bd.log_likelihood(model, params) == pytest.approx(wanted, abs=1e-4)
    space, kernel = model.definition.space, model.definition.likelihood.compiled
    theta = space.theta(space.checked(params))
    assert kernel(theta)[0] == pytest.approx(wanted, abs=1e-3)
    slopes = differenced(lambda x: kernel(x)[0], theta, 1e-6)
    np.testing.assert_allclose(kernel(theta)[1], slopes, rtol=1e-5, atol=1e-5)

    # The simulator shares no code with the graph, so their patterns are a check of each other.
    whole = table.fillna(0).assign(count=20_000)
    planned = bd.models.latent_class(whole, TESTS, "population", **options)
    new = bd.simulate(planned, params, seed=1)
    likelihood = bd.models.latent_class(new, TESTS, "population", **options).definition.likelihood
    expected = checks.expected_counts(likelihood, likelihood.patterns, theta[None])[0]
    squares = ((likelihood.patterns.count - expected) ** 2 / expected)[expected > 10]
    assert stats.chi2.sf(squares.sum(), len(squares)) > 0.001


def test_a_random_effect_removes_the_bias_of_dependence():
    table = subjects(0, 50_000, 0.3, [0.8] * 5, [0.9] * 5, correlation=0.3)[0]
    fits = [
        bd.mle(bd.models.latent_class(table, dependence=kind), ci_kind="wald", **QUIET)
        for kind in ("none", "shared")
    ]
    wrong, right = (fit.summary().loc["specificity[test=A]"] for fit in fits)
    assert abs(right["estimate"] - 0.9) < 3.5 * right["se"] < wrong["estimate"] - 0.9
    loading = fits[1].summary().loc["loading"]
    assert abs(loading["estimate"] - np.sqrt(0.3 / 0.7)) < 3.5 * loading["se"]
    assert [[warning.kind for warning in fit.warnings] for fit in fits] == [["lack_of_fit"], []]
    assert bd.lr_test(*fits)["method"] == "boundary mixture"


@pytest.mark.parametrize(("kind", "loglik"), [("shared", -7422.7817), ("by_class", -7421.6925)])
def test_the_dentists_maximum_and_its_rival(kind, loglik):
    model = bd.models.latent_class(pd.read_csv(shared("dentistry.csv")), dependence=kind)
    fit = bd.mle(model, ci_kind="wald", **QUIET)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert "several_maxima" in [warning.kind for warning in fit.warnings]


def test_dendukuri_and_josephs_posterior():
    model = bd.models.latent_class(STRONGYLOIDES, dependence="covariance", priors=JOSEPH)
    fit = bd.sample(model, seed=1, cores=1, **QUIET)
    oracles.check_strongyloides(fit, covariance=True)
    assert [warning.kind for warning in fit.warnings] == ["prior"]


def test_a_report_shows_priors_and_other_dependence(tmp_path):
    page = tmp_path / "report.html"
    words = ["run", str(ROOT / "models" / "strongyloides.toml"), "--report", str(page)]
    assert cli.main([*words, "--quiet", "--cores", "1"]) == 0
    text = page.read_text("utf-8")
    assert "There is no figure" not in text
    assert "Prior and posterior densities" in text
    assert "prevalence goes from 77." in text
