"""The sampler for large tables: its posterior, its checks, and what a fit says of it."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import special

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.inference.checks import verdicts
from bayesdiag.inference.mcmc import metropolis
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.mcmc.proposal import Proposal

from ...tables_for_tests import QUIET, microaneurysms


def visits(subjects, family="poisson"):
    rng, subject = np.random.default_rng(1), np.arange(subjects).repeat(3)
    x = rng.normal(size=len(subject))
    eta = 0.5 + 0.3 * x + rng.normal(size=subjects)[subject]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta)
    table = pd.DataFrame({"subject": subject, "x": x, "y": y})
    return bd.models.mglmm(table, {"y": "y ~ x + (1 | subject)"}, family)


def readings(subjects):
    rng, (subject, reader) = np.random.default_rng(1), np.indices((subjects, 4)).reshape(2, -1)
    truth = subject % 2
    eta = -1.3 + 2.4 * truth + 0.3 * rng.normal(size=4)[reader] + rng.normal(size=subjects)[subject]
    table = {"subject": subject, "reader": reader, "truth": truth, "result": rng.normal(eta) > 0}
    return bd.models.readers(pd.DataFrame(table))


@pytest.fixture(scope="module")
def counts():
    return bd.sample(visits(120), seed=1, sampler="metropolis", **QUIET)


def assert_same_posterior(*fits):
    posteriors = [result_of(fit).inference for fit in fits]
    draws = [np.array([p.values(key).reshape(4, -1) for key in p.places]) for p in posteriors]
    for name, statistic in (("mean", np.mean), ("sd", np.std)):
        error = np.hypot(*(array_stats.mcse(x, method=name) for x in draws))
        assert (np.abs(np.subtract(*(statistic(x, axis=(1, 2)) for x in draws))) < 4 * error).all()


def test_the_posterior_is_that_of_nuts(counts):
    nuts = bd.sample(visits(120), seed=1, draws=1000, **QUIET)
    assert (counts.settings["sampler"], nuts.settings["sampler"]) == ("metropolis", "nuts")
    assert_same_posterior(counts, nuts)


@pytest.mark.slow
def test_with_crossed_readers_too():
    model = readings(600)
    fits = [
        bd.sample(model, seed=1, draws=2000, sampler=s, **QUIET) for s in ("metropolis", "nuts")
    ]
    assert fits[0].diagnostics["acceptance"] > 0.5
    assert_same_posterior(*fits)


@pytest.mark.slow
def test_the_proposal_has_the_density_that_it_claims():
    # Then 1 / density, over the draws that fall in a box, estimates the box's volume.
    model = readings(600)
    density = LogDensity(model).integrated(model.definition.likelihood.conditional_loglik())
    proposal, rng = Proposal.at_mode(density), np.random.default_rng(0)
    sds, x = np.unique(proposal.scales), proposal.draw(20_000, rng)
    inside = (np.abs(x[:, sds] - proposal.mode[sds]) < 0.5).all(axis=1)
    terms = inside * np.exp(-proposal._sds_log_density(x[:, sds]))
    assert terms.mean() == pytest.approx(1.0, abs=4 * terms.std() / np.sqrt(len(terms)))
    # And for two laws, the ratio of the densities has the mean 1.
    other = replace(proposal, slope=1.5 * proposal.slope)
    ratios = np.exp(other.log_density(x) - proposal.log_density(x))
    assert ratios.mean() == pytest.approx(1.0, abs=4 * ratios.std() / np.sqrt(len(ratios)))


def test_a_poor_proposal_still_gives_the_target():
    proposal = mock.Mock(mode=np.zeros(1), log_density=lambda x: -(x[:, 0] ** 2) / 18)
    proposal.draw = lambda count, rng: rng.normal(0, 3, (count, 1))
    chains = metropolis._Chains(lambda x: -((x[:, 0] - 1) ** 2) / 2, proposal, 4)
    rng = np.random.default_rng(0)
    for _ in range(3):
        chains.extend(1000, rng)
    below = chains.visited(chains.points, 25)[..., 0] < 0
    assert below.mean() == pytest.approx(special.ndtr(-1), abs=4 * array_stats.mcse(1.0 * below))


def test_the_fit_says_which_sampler_ran(counts, tmp_path):
    counts.save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert (fit.settings, fit.diagnostics) == (counts.settings, counts.diagnostics)
    assert fit.settings["draws"] == fit.idata["posterior"].sizes["draw"] < 2000
    assert fit.summary().iloc[:3][["ess_bulk", "ess_tail"]].min().min() >= 1500
    assert "Metropolis" in str(fit)
    assert "NUTS" not in str(fit)
    checks = verdicts(result_of(fit))
    assert checks["passed"].all()
    assert "Share of proposals accepted" in checks.index
    assert not checks.index.str.contains("Divergent|BFMI|trajectory").any()


def test_what_programs_read_of_nuts_is_there(counts):
    statistics, diagnostics = counts.idata["sample_stats"], counts.diagnostics
    assert diagnostics["divergences"] == diagnostics["at_depth_limit"] == 0
    assert not statistics["diverging"].any()
    assert (statistics["energy"] == -statistics["logp"]).all()
    assert diagnostics["bfmi"] == pytest.approx(
        array_stats.bfmi(statistics["energy"].values).min(), rel=0.01
    )
    assert bd.plots.energy(counts).axes[0].get_title() == f"Smallest BFMI {diagnostics['bfmi']:.2f}"


def test_the_settings_of_an_open_ended_run_repeat_it(counts):
    again = bd.sample(visits(120), **counts.settings, **QUIET)
    pd.testing.assert_frame_equal(again.summary(), counts.summary())


@pytest.mark.slow
def test_the_report_says_which_sampler_ran(counts, tmp_path):
    counts.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "independence Metropolis sampler (Tierney 1994)" in page
    assert "Tierney L." in page
    assert not any(word in page for word in ("No-U-Turn", "ivergent", "BFMI"))


def test_only_large_tables_are_sampled_so_unasked():
    def sampler(subjects, **settings):
        fit = bd.sample(
            visits(subjects, "normal"), seed=1, draws=150, tune=100, **settings, **QUIET
        )
        assert fit.idata["posterior"].sizes["draw"] == 150
        return fit.settings["sampler"]

    assert [sampler(600), sampler(100)] == ["metropolis", "nuts"]
    assert (
        sampler(600, sampler="nuts", chains=1)
        == sampler(600, target_accept=0.8, chains=1)
        == "nuts"
    )


@pytest.mark.slow
def test_it_gives_way_or_warns_when_the_proposal_misses():
    def narrow(self, x, log_p):
        return replace(self, curvature=30 * self.curvature)

    model, settings = visits(600, "normal"), {"seed": 1, "draws": 150, "tune": 100, **QUIET}
    with mock.patch.object(Proposal, "corrected", narrow):
        assert bd.sample(model, **settings).settings["sampler"] == "nuts"
        forced = bd.sample(model, sampler="metropolis", **settings)
    assert "proposal" in [warning.kind for warning in forced.warnings]
    assert not verdicts(result_of(forced))["passed"].all()


def test_the_trend_of_a_rule_is_removed_and_its_curvature_is_found():
    model = visits(120)
    density = LogDensity(model).integrated(model.definition.likelihood.conditional_loglik())
    proposal, rng = Proposal.at_mode(density), np.random.default_rng(0)

    def exact(x):
        return metropolis._log_posterior(density, x)

    def tilted(x):
        return exact(x) + 7 + 20 * x[:, 0]

    def bent(x):
        return 1.2 * exact(x)

    x = proposal.draw(5, rng)
    target, error = metropolis._accurate_target([tilted, exact], 2, proposal, rng)
    assert error < 1e-8
    assert np.ptp(target(x) - exact(x)) < 1e-8
    assert metropolis._accurate_target([bent, exact], 2, proposal, rng)[1] > 0.03
    target, error = metropolis._accurate_target([bent, tilted, exact], 3, proposal, rng)
    assert error < 1e-8
    assert np.ptp(target(x) - exact(x)) < 1e-8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler": "gibbs"}, "'auto', 'nuts'"),
        ({"sampler": "metropolis"}, "can be integrated out"),
        ({"sampler": "metropolis", "target_accept": 0.9}, "a setting of NUTS"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(bd.DataError, match=message):
        bd.sample(bd.models.paired(microaneurysms()), **settings)
