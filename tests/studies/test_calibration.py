import pytest

import bayesdiag as bd
from bayesdiag.cli.design_file import read_design
from bayesdiag.studies.calibration import ranks
from bayesdiag.studies.calibration import run as calibration
from bayesdiag.studies.simulation.scenarios import scenario_grid

from ..tables_for_tests import QUIET, ROOT, design

FIT = {"draws": 300, "tune": 100, "chains": 1}


def calibrated(model="paired", replicates=40, fit=FIT, **given):
    return bd.calibration_study(
        model, fit=fit, replicates=replicates, seed=1, cores=1, **given, **QUIET
    )


def test_the_right_likelihood_passes_and_a_wrong_one_fails():
    right = calibrated(design={"subjects": 60})
    assert (right.uniform, set(right.summary()["ranks"])) == (True, {40})
    wrong = calibrated(
        design={"subjects": 60}, replicates=20, fit=FIT | {"options": {"link": "probit"}}
    )
    assert not wrong.uniform
    assert "The calibration fails" in wrong.warnings[0]


def test_draws_that_ignore_the_data_fail_by_the_log_likelihood(monkeypatch):
    pairs = ranks._pairs
    model = bd.models.paired(design(100, readers=1))
    prior = iter(calibration._prior_draws(model, 20 * 99, 5).reshape(20, 99, -1))
    monkeypatch.setattr(
        ranks, "_pairs", lambda true, x, fitted, _: pairs(true, x, fitted, next(prior))
    )
    summary = calibrated(replicates=20, fit={"draws": 200, "tune": 10, "chains": 1}).summary()
    assert summary.index[~summary["uniform"]].tolist() == ["log_likelihood"]


def test_priors_that_would_look_at_the_results_are_fixed_first():
    options = {"outcomes": {"a": "a ~ 1 + (1 | id)", "b": "b ~ 1 + (1 | id)"}}
    scenario = scenario_grid("", "mglmm", None, {"subjects": 10}, options, None)[0]
    table = scenario.lay_out(scenario.stream(1, 0))
    true, other = scenario.config.build(table), table.assign(a=100 * table["a"] + table["id"])

    def priors(model):
        return [
            model.covariance_prior.record(),
            *(prior.record() for prior in model.priors.values() if prior.family != "Uniform"),
        ]

    assert priors(
        calibration._fitted_config(scenario.config, true, table, {}).build(other)
    ) == priors(true)
    assert all(
        a != b for a, b in zip(priors(scenario.config.build(other)), priors(true), strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["readers", "readers-modalities", "meta", "meta-two-tests", "mglmm"]
)
def test_the_first_tables_of_each_factorys_calibration_pass(name):
    written = read_design(ROOT / "models" / "simulations" / f"calibration-{name}.toml")
    given = {key: written.arguments.get(key) for key in ("design", "options", "priors")}
    found = calibrated(written.model, 20, **given)
    assert (found.uniform, len(found.table("failures"))) == (True, 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"design": {"subjects": [10, 20]}}, "one design"),
        ({"fit": {"draws": 50, "chains": 1}}, "draws times chains"),
        ({"fit": {"method": "mle"}}, "entry of fit"),
        (
            {
                "model": "mglmm",
                "options": {"outcomes": "y ~ 1 + (1 | id)"},
                "priors": {"D": bd.priors.Jeffreys()},
            },
            "must be proper",
        ),
    ],
)
def test_bad_requests_get_a_message(given, message):
    with pytest.raises(bd.DataError, match=message):
        calibrated(**given)
