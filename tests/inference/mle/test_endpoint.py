"""Newton's method for profile limits, against a general optimiser and the likelihood itself."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.inference.mle.endpoint import Point, step_from
from bayesdiag.inference.mle.objective import Objective
from bayesdiag.inference.mle.profile import Profile

from ...tables_for_tests import ROOT, design, jaman, shared, simulated

DROP = special.ndtri(0.975) ** 2 / 2


@pytest.mark.parametrize("seed", range(20))
def test_a_step_solves_the_quadratic_problem_in_a_box(seed):
    rng = np.random.default_rng(seed)
    root, gain, slope = rng.normal(size=(4, 8)) / 2, rng.normal(size=4), rng.normal(size=4) / 2
    box = np.array([[0, -0.5, -9, -9], [9, 0.3, 0.8, 9]])
    metric = root @ root.T
    step, _ = step_from(Point(np.zeros(4), 0.2, slope, metric), gain, DROP, box)
    within = {"type": "ineq", "fun": lambda d: DROP - 0.2 - slope @ d - d @ metric @ d / 2}
    best = optimize.minimize(
        lambda d: -gain @ d, np.zeros(4), bounds=box.T, constraints=within, tol=1e-12
    )
    assert step == pytest.approx(best.x, abs=1e-4)


def test_limits_are_where_the_deviance_says():
    fit = bd.mle(
        bd.models.meta(bd.read_table(ROOT / "models" / "thrombosis.csv")), ci_kind="profile"
    )
    profile, summary = result_of(fit).inference.profile(), fit.summary()
    for key in ("sensitivity", "dor", "lr_negative", "auc"):
        for limit in summary.loc[key, ["lower", "upper"]]:
            assert np.sqrt(profile.deviance(key, limit)) == pytest.approx(1.96, abs=2e-3)


@pytest.mark.parametrize(("bias", "used"), [(1e-4, True), (0.02, False)])
def test_coarser_integrals_serve_only_if_they_are_right(bias, used):
    params = {"beta": [-1, 2], "sd_subject": 0.8, "sd_reader": 0.4}
    model = simulated(jaman, design(60, 1, 3), params, 1)
    made = result_of(bd.mle(model, ci_kind="wald")).inference.profile()
    objective, keys = made.objective, [key for key, row in made.rows.items() if not row.conditional]

    def stretched(theta):
        found = objective.loglik(theta)
        return found._replace(value=(1 + bias) * found.value, gradient=(1 + bias) * found.gradient)

    coarser = Objective(objective.model, mock.Mock(side_effect=stretched))
    limits = Profile(objective, made.optimum, coarser).limits(keys, 0.95)
    assert limits == pytest.approx(Profile(objective, made.optimum).limits(keys, 0.95), rel=1e-3)
    assert (coarser.loglik.call_count > len(keys)) == used


def test_a_limit_far_from_a_cusp_at_the_maximum():
    # At a correlation of -1, I² is 0 and infinitely steep. The limit is from SLSQP, on a likelihood
    # summed over a grid of each study's two effects.
    fit = bd.mle(bd.models.meta(bd.read_table(shared("telomerase.csv"))), progressbar=False)
    assert fit.summary().loc["i2", "upper"] == pytest.approx(0.575704, abs=1e-3)


@pytest.mark.parametrize(("n", "error", "seed"), [(60, 0.5, 5), (50, 0.1, 8), (40, 0.05, 13)])
def test_limits_of_agreement_on_the_ridge_of_one_reading_each(n, error, seed):
    # These rest on the differences alone, whose normal likelihood has two parameters. Where the sd
    # is r times its estimate s, the mean may move by r s sqrt(2 DROP / n - 2 log r - 1 / r² + 1).
    rng = np.random.default_rng(seed)
    y = 100 + 15 * rng.normal(size=(n, 1)) + [0, 2] + error * rng.normal(size=(n, 2))
    table = pd.DataFrame({"id": np.arange(n).repeat(2), "device": ["A", "B"] * n, "y": y.ravel()})
    model = bd.models.mglmm(table, "y ~ 1 + (1 | id)", observer="device")
    fit = bd.mle(model, progressbar=False)
    (unidentified,) = [warning for warning in fit.warnings if "no replicates" in warning]
    assert unidentified.endswith("rest largely on the prior.")
    summary = fit.summary()
    differences, r = y[:, 0] - y[:, 1], np.linspace(0.5, 2, 100_001)
    spare = 2 * DROP / n - 2 * np.log(r) - 1 / r**2 + 1
    sd, reach = differences.std() * r[spare > 0], np.sqrt(spare[spare > 0])
    for name, z in (("bias", 0), ("loa_lower", -1.959964), ("loa_upper", 1.959964)):
        limits = differences.mean() + np.array([min(sd * (z - reach)), max(sd * (z + reach))])
        found = summary.loc[f"{name}[A - B]", ["lower", "upper"]].to_numpy(float)
        assert found == pytest.approx(limits, abs=1e-3 * np.ptp(limits))
