import shutil

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.studies import methods
from bayesdiag.studies.simulation import graph_cache as swapping
from bayesdiag.studies.simulation.scenarios import scenario_grid

from ..tables_for_tests import QUIET, ROOT, design, microaneurysms

EYES = {"beta": [-1, 2], "rho": 0.2}
SHORT = {"draws": 100, "tune": 100, "chains": 1}


def study(model="paired", params=EYES, **given):
    usual = {"fits": "crude", "replicates": 4, "seed": 1, "cores": 1, **QUIET}
    return bd.simulation_study(model, params, **usual | given)


def test_the_crude_estimate_performs_as_a_binomial_proportion_does():
    # With no correlation, 12 diseased eyes give a binomial count; an extreme one has no interval.
    model, n, p, runs = bd.models.paired(design(12, readers=1)), 12, stats.logistic.cdf(1.4), 150
    found = study(
        model, {"beta": [0, 1.4], "rho": 0}, replicates=runs, targets={"sensitivity": 0.5}
    )
    row = found.summary().xs("sensitivity", level="quantity").iloc[0]
    rate = np.arange(n + 1) / n
    chance, half = stats.binom.pmf(np.arange(n + 1), n, p), 1.96 * np.sqrt(rate * (1 - rate) / n)
    exact = {
        "bias": 0.0,
        "rmse": np.sqrt(p * (1 - p) / n),
        "coverage": chance @ (np.abs(rate - p) <= half),
        "power": chance @ ((rate - half > 0.5) & (half > 0)),
        "width": chance @ (2 * half) / chance[1:-1].sum(),
    }
    for name, value in exact.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_mcse"]), name
    assert stats.binomtest(int(row["no_interval"]), runs, chance[0] + chance[-1]).pvalue > 1e-3
    assert "no interval" in found.warnings[0]


def test_a_replicate_is_what_the_engine_gives_a_user():
    fits = {"mle": {}, "wrong link": {"method": "mle", "options": {"link": "probit"}}}
    fits["bayes"] = SHORT | {"estimate": "mean", "ci_kind": "hdi"}
    priors = {"tight": {"beta": pm.Normal.dist(0, 0.3)}}
    found = study(design={"subjects": 30}, fits=fits, priors=priors, replicates=2, ci_prob=0.8)
    scenario = scenario_grid("A study", "paired", EYES, {"subjects": 30}, None, None)[0]
    table, seed = scenario.simulate(1, 1).table, int(scenario.stream(1, 1, 1).integers(2**31))
    posterior = bd.sample(
        bd.models.paired(table, priors=priors["tight"]), seed=seed, **SHORT, **QUIET
    )
    means = posterior.idata["posterior"]["beta"].mean(["chain", "draw"])
    expected = {
        "mle": bd.mle(bd.models.paired(table)).summary(0.8),
        "wrong link": bd.mle(bd.models.paired(table, link="probit")).summary(0.8),
        "bayes, tight": posterior.summary(0.8, "hdi")[:2].assign(estimate=means),
    }
    rows = found.table("replicates").xs(1, level="replicate").droplevel("subjects")
    for name, summary in expected.items():
        keys, columns = summary.index[:5], ["estimate", "se", "lower", "upper"]
        # Profile searches stop within 2e-3 of the limit's log-likelihood.
        np.testing.assert_allclose(
            rows.loc[name].loc[keys, columns], summary.loc[keys, columns], atol=2e-3
        )
    assert rows.loc["wrong link"].loc["sensitivity", "truth"] == pytest.approx(
        stats.logistic.cdf(1)
    )
    assert any("matched by name" in note for note in found.notes)


def test_failed_fits_are_counted_with_their_reasons(monkeypatch):
    apply, calls = methods.Method.apply, []

    def fragile(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise FloatingPointError("overflow")
        return apply(*arguments)

    monkeypatch.setattr(methods.Method, "apply", fragile)
    # So rare a disease often leaves a table with no diseased eye.
    found = study(design={"subjects": 10, "prevalence": 0.06}, replicates=16)
    reasons = found.table("failures")["reason"]
    assert (reasons == "FloatingPointError: overflow").sum() == 1
    assert reasons.str.contains("no diseased").sum() == 16 - len(calls) > 0
    row = found.summary().iloc[1]
    assert (row["replicates"], row["failures"]) == (16, len(reasons))
    assert row["coverage"] * 16 == pytest.approx(
        row["coverage_given_interval"] * (16 - row["no_interval"])
    )
    assert f"{len(reasons)} of 16 fits by crude failed" in found.warnings[0]


def test_a_lack_of_memory_is_not_the_methods_failure(monkeypatch):
    def starved(*_):
        raise MemoryError

    monkeypatch.setattr(methods.Method, "apply", starved)
    with pytest.raises(MemoryError):
        study()


def test_risks_are_chens_and_the_effects_risk_is_the_normal_models():
    n, t, variance = 150, 3, 2.0
    params = {"beta": [1.0, 0.5], "D": [[variance]], "dispersion": [1.0]}
    plan, options = (
        {"subjects": n, "visits": t, "covariates": ["x"]},
        {"outcomes": "y ~ x + (1 | id)"},
    )
    found = study(
        "mglmm",
        params,
        design=plan,
        options=options,
        fits={"mle": {"ci_kind": "wald"}},
        replicates=12,
    )
    risks, squares = (
        found.table("risks").droplevel([0, 1]),
        found.summary().droplevel([0, 1])["rmse"] ** 2,
    )
    assert risks.loc["beta", "risk"] == pytest.approx(squares.filter(like="beta[").sum())
    key = "D[y: Intercept, y: Intercept]"
    assert risks.loc[key, "risk"] == pytest.approx(squares[key])
    # Each effect's posterior variance, and what the intercept's error adds to all of them.
    expected = n / (1 / variance + t) + variance**2 / (variance + 1 / t)
    effects = risks.loc["subject_effects[y: Intercept]"]
    assert effects["risk"] == pytest.approx(expected, abs=4 * effects["risk_mcse"])


def test_a_study_resumes_and_grows_without_fitting_anything_twice(tmp_path, monkeypatch):
    path, given = (
        tmp_path / "study.jsonl",
        {"design": {"subjects": [20, 30]}, "fits": ["gee", "crude"]},
    )
    first = study(design={"subjects": 30}, replicates=3, seed=None, checkpoint=path)
    fresh = study(**given, seed=first.settings["seed"])
    resumed = study(**given, seed=None, checkpoint=path)
    assert "3 of 16 results were read" in resumed.notes[-1]
    monkeypatch.delattr(methods.Method, "apply")
    for each in (resumed, study(**given, seed=None, checkpoint=path)):
        pd.testing.assert_frame_equal(each.summary(), fresh.summary(), check_exact=True)
    with pytest.raises(bd.DataError, match="was begun with the seed"):
        study(seed=first.settings["seed"] + 1, checkpoint=path)


@pytest.mark.parametrize(
    "change",
    [
        {"params": EYES | {"rho": 0.1}},
        {"design": {"prevalence": 0.4}},
        {"options": {"formula": "result ~ 0 + C(truth)"}},
        {"ci_prob": 0.9},
        {"quantities": ["specificity"]},
        {"fits": {"crude": {"method": "gee"}}},
        {"fits": {"crude": {"options": {"link": "probit"}}}},
    ],
    ids=str,
)
def test_a_changed_study_reads_no_stale_result(tmp_path, change):
    path = shutil.copy(ROOT / "tests" / "saved" / "studies" / "format1.jsonl", tmp_path)
    assert "were read" not in study(**change, replicates=2, checkpoint=path).notes[-1]


def test_a_checkpoint_of_format_1_is_read_whole(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests" / "saved" / "studies" / "format1.jsonl", tmp_path)
    expected = study(replicates=2).summary()
    monkeypatch.delattr(methods.Method, "apply")
    pd.testing.assert_frame_equal(study(replicates=2, checkpoint=path).summary(), expected)


@pytest.mark.slow
def test_one_compiled_graph_serves_every_table(monkeypatch):
    compile_graph, compiled = swapping.compiled_graph, []
    monkeypatch.setattr(
        swapping, "compiled_graph", lambda m: compiled.append(m) or compile_graph(m)
    )
    graphs, x = swapping.GraphCache(), np.array([-0.8, 1.5, 0.4, 0.0, 1.0])
    for subjects in (30, 200):
        model = bd.models.paired(
            design(subjects, readers=1), priors={"rho": pm.Normal.dist(0, 0.3)}
        )
        graphs.lend(model)
        target = LogDensity(model)
        params = {name: target.decode(x[None, :3])[1][name][0] for name in ("beta", "rho")}
        assert target.kernel(x)[0] == pytest.approx(bd.log_likelihood(model, params))
    assert len(compiled) == 1
    # Fellow eyes that always share their truth leave rho other bounds.
    alike = design(30, readers=1).assign(truth=lambda table: table["subject"] % 2)
    other = bd.models.paired(alike, priors={"rho": pm.Normal.dist(0, 0.3)})
    assert swapping.signature(other) != swapping.signature(model)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": "pared"}, "Did you mean 'paired'"),
        ({"model": pm.Model()}, "as a factory in bd.models made it"),
        ({"params": {"beta": [-3, 5]}}, "params lacks 'rho'"),
        ({"params": {"beta": [-3, 5], "rho": 0.5}}, "outside Prentice's bounds"),
        ({"design": {"subject": 10}}, "Did you mean 'subjects'"),
        ({"design": {"subjects": [10, 10]}}, "list of different numbers"),
        ({"design": {"subjects": 10.5}}, "subjects must be a whole number"),
        ({"design": {"prevalence": 30}}, "prevalence must be a number between 0 and 1"),
        ({"design": {"within": {"scan": "CT"}}}, "two or more different levels"),
        ({"design": {"covariates": ["truth"]}}, "two columns called 'truth'"),
        ({"options": {"threshold": 3}}, "Leave out threshold"),
        ({"options": {"formula": "result ~ truth + age"}}, "The formula uses 'age'"),
        ({"scenarios": {"a": {"beta": [0, 1]}}}, "entry of the scenario 'a'"),
        ({"fits": "glm"}, "Unknown method"),
        ({"fits": "pairwise"}, "not offered for paired"),
        ({"fits": {"mle": {"draws": 10}}}, "setting of the fit 'mle'"),
        ({"fits": {"bayes": {"draws": 1}}}, "draws must be"),
        ({"fits": {"clone": {"k": [4, 1]}}}, "k must"),
        ({"fits": "bayes", "priors": {"beta": pm.Normal.dist()}}, "must name each set"),
        ({"fits": "bayes", "priors": {"a": {"sd": pm.Normal.dist()}}}, "name in priors"),
        ({"priors": {"a": {}}}, "Only a posterior depends on priors"),
        ({"quantities": ["sensitivty"]}, "Did you mean 'sensitivity'"),
        ({"targets": {"sensitivity": "high"}}, "must be a number"),
        ({"replicates": 1}, "replicates must be"),
        ({"checkpoint": 3}, "checkpoint must name a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_refused_before_any_fit(given, message):
    with pytest.raises(bd.DataError, match=message):
        study(**given)


def test_a_pilot_model_keeps_its_design():
    with pytest.raises(bd.DataError, match="only 'subjects' can change"):
        study(bd.models.paired(microaneurysms()), design={"prevalence": 0.2})


def test_a_target_outside_its_range_is_refused():
    with pytest.raises(bd.DataError, match="between 0 and 1, not 75"):
        study(targets={"sensitivity": 75})
    with pytest.raises(bd.DataError, match="between 0 and 1, not 90"):
        bd.prior_sensitivity(bd.models.paired(design(12, readers=1)), targets={"specificity": 90})


def test_outcomes_in_another_order_are_another_study(tmp_path):
    truths = []
    for names in ("ab", "ba"):
        found = study(
            "mglmm",
            {"beta": [0, 5], "D": np.eye(2), "dispersion": [1, 1]},
            options={"outcomes": {name: f"{name} ~ 1 + (1 | id)" for name in names}},
            design={"subjects": 10},
            fits={"mle": {"ci_kind": "wald"}},
            quantities="beta[a: Intercept]",
            replicates=2,
            checkpoint=tmp_path / "study.jsonl",
        )
        truths += found.summary()["truth"].tolist()
    assert truths == [0, 5]
