import itertools

import numpy as np
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.fit import result_of
from bayesdiag.inference.mle.pairwise import within_reach

from ...tables_for_tests import QUIET, design, jaman, microaneurysms, simulated

# The simulation design of Jaman (2019), chapter 3.
JAMAN = {"beta": [-3.0, 5.0], "sd_subject": 1.0, "sd_reader": 0.1, "rho": 0.6}


def test_the_pairwise_likelihood_is_a_sum_over_the_four_kinds_of_pair():
    data = design(4, 2, 3, seed=2).iloc[1:]
    spec = jaman(data, site="site").definition
    beta, subject, reader, rho = [-0.4, 1.1], 0.8, 0.5, 0.6
    total, expected = subject**2 + reader**2 + 1, 0.0
    for a, b in itertools.combinations(data.itertuples(), 2):
        same = a.subject == b.subject
        shared = same * (subject**2 + rho * (a.site == b.site)) + reader**2 * (a.reader == b.reader)
        if shared:
            signs = np.array([2 * a.result - 1, 2 * b.result - 1])
            cov = np.array([[total, shared], [shared, total]]) * np.outer(signs, signs)
            eta = signs * (beta[0] + beta[1] * np.array([a.truth, b.truth]))
            expected += np.log(stats.multivariate_normal.cdf(eta, cov=cov))
    pairs = spec.likelihood.pairwise()
    found = pairs.counts(spec.observed) @ pairs.log_probabilities(
        np.array([*beta, subject, reader, rho])
    )
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_logit_pair_matches_integration():
    data = design(1, 1, 2).assign(result=[1, 0])
    spec = jaman(data, "result ~ 1", truth=None, link="logit", copula="exchangeable").definition
    z, w = special.roots_hermitenorm(40)
    subject, first, second, common = np.meshgrid(z, z, z, z, indexing="ij", sparse=True)

    def positive(own):
        score = special.ndtri(special.expit(0.3 + 0.9 * subject + 0.5 * own))
        return special.ndtr((score + np.sqrt(0.4) * common) / np.sqrt(0.6))

    terms, w = positive(first) * (1 - positive(second)), w / w.sum()
    pairs = spec.likelihood.pairwise()
    found = pairs.counts(spec.observed) @ pairs.log_probabilities(np.array([0.3, 0.9, 0.5, 0.4]))
    assert found == pytest.approx(np.log(terms @ w @ w @ w @ w), abs=1e-5)


@pytest.mark.slow
def test_three_engines_agree_on_jamans_design():
    model = simulated(jaman, design(200), JAMAN, 3, site="site", link="logit")
    rows = ["beta[Intercept]", "beta[truth]", "sd_subject", "rho", "sensitivity", "specificity"]
    exact = bd.mle(model).summary().loc[rows]
    cloned = bd.clone(model, k=(1, 4, 16), seed=1, draws=400, tune=200, chains=2, **QUIET)
    cloned = cloned.summary().loc[rows]
    # At K = 16 the prior and the skew still count for about a quarter of a standard error.
    assert (
        (cloned["estimate"] - exact["estimate"]).abs() < 4 * cloned["mcse"] + exact["se"] / 4
    ).all()
    fit = bd.pairwise(model, seed=1)
    pairwise = fit.summary().loc[rows]
    assert ((pairwise["estimate"] - exact["estimate"]).abs() < exact["se"]).all()
    assert fit.loglik is None
    assert fit.aic is None


@pytest.mark.slow
def test_godambe_errors_match_the_spread_of_refits():
    params = {"beta": [-1.0, 2.0], "sd_subject": 0.8, "sd_reader": 0.5, "rho": 0.4}
    model = simulated(jaman, design(150, 2, 12), params, 1, site="site")
    fit = bd.pairwise(model, seed=1, bootstrap=150, **QUIET)
    rows = ["beta[Intercept]", "beta[truth]", "sd_subject", "rho", "sensitivity"]
    spread = result_of(fit).inference.replicates[rows].std()
    # Three times the relative errors of sds from 150 refits and from 1,000 scores.
    np.testing.assert_allclose(
        fit.summary().loc[rows, "se"], spread, rtol=3 * np.hypot(300**-0.5, 2000**-0.5)
    )


@pytest.mark.slow
def test_nu_by_profile():
    data = design(6000, 1, 2, seed=1)
    data["dose"] = data["subject"] % 5 - 2
    params = {"beta": [-1.0, 2.0, 2.0], "sd_subject": 0.5, "sd_reader": 0.2, "nu": 2.5}
    model = simulated(jaman, data, params, 1, formula="result ~ truth + dose", link="t")
    fit = bd.pairwise(model, seed=1, simulations=200)
    profile, row = fit.tables["nu_profile"]["pairwise_loglik"], fit.summary().loc["nu"]
    assert fit.diagnostics["pairwise_loglik"] >= profile.max() - 1e-3
    assert profile.idxmax() in (2.0, 2.5, 3.0)
    assert abs(row["estimate"] - 2.5) < 3 * row["se"]
    assert row["se"] < 1


def test_other_models_are_refused():
    with pytest.raises(bd.DataError, match="not offered for paired"):
        bd.pairwise(bd.models.paired(microaneurysms()))


def test_complete_agreement_is_worth_the_number_of_subjects():
    data = design(60, 2, 4).assign(truth=lambda d: d["subject"] % 2)
    data["result"] = data["truth"] ^ (data["subject"] < 10)
    row = bd.pairwise(jaman(data, site="site"), seed=1).summary().loc["sensitivity"]
    # Wilson's interval for 25 of 30 is 0.66 to 0.93.
    assert [row["lower"], row["upper"]] == pytest.approx([0.66, 0.93], abs=0.04)


def test_no_interval_is_bootstrapped_from_a_perfect_rate():
    data = design(30, 1, 3).assign(result=lambda d: d["result"] * d["truth"])
    row = bd.pairwise(jaman(data), seed=1, simulations=50).summary().loc["specificity"]
    assert (row["estimate"], row["interval"]) == (1, "none")
    fit = bd.mle(jaman(data, site="reader", reader=None), bootstrap=200)
    assert fit.summary().loc["specificity", "lower"] < 0.97


def test_a_standard_deviation_just_above_zero_gets_the_interval_of_the_bound():
    params = {"beta": [-1, 2], "sd_subject": 0.8, "sd_reader": 0.1}
    model = simulated(jaman, design(100, 1, 4), params, 1)
    fit = bd.pairwise(model, seed=1)
    row = fit.summary().loc["sd_reader"]
    assert (row["estimate"], row["interval"]) == (pytest.approx(0.069, abs=0.001), "bootstrap")
    # Fits of like tables that land on the bound have upper limits of 0.2 to 0.3; Wald's is 54.
    assert [row["lower"], row["upper"]] == pytest.approx([0, 0.3], abs=0.05)
    assert any("within one standard error of a bound" in each for each in fit.warnings)


def test_the_graph_form_also_sets_the_interactions_aside():
    data, formula = design(20, 1, 3, modality="AB"), "result ~ truth * modality"
    with without_pymc():
        given = bd.models.readers(data, formula, form="graph")
    assert "sd_reader_modality" in given.definition.space.slices
    simpler = within_reach(given).definition
    assert list(simpler.space.slices) == ["beta", "sd_subject", "sd_reader"]
    assert simpler.warnings[0].startswith("Pairwise likelihood does not take the interactions")
