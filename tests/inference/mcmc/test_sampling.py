import subprocess
import sys
from unittest import mock

import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.inference.mcmc import diagnostics, nuts
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.mcmc.whitening import Whitening

from ...tables_for_tests import QUIET, ROOT, design, differenced, jaman, microaneurysms, simulated

PARAMS = {"beta": [-1.0, 2.0], "sd_subject": 0.8, "sd_reader": 0.5}


@pytest.fixture(scope="module")
def eyes():
    return bd.sample(bd.models.paired(microaneurysms()), seed=1, **QUIET)


def test_a_conjugate_posterior_and_its_intervals():
    with pm.Model() as model:
        pm.Binomial("y", 20, pm.Beta("p", 2, 3), observed=1)
    fit, exact = bd.sample(model, seed=1, **QUIET), stats.beta(3, 22)
    row, hdi = fit.summary(0.9).loc["p"], fit.summary(0.9, "hdi").loc["p"]
    error = 4 / np.sqrt(min(row["ess_tail"], row["ess_bulk"]))
    for name, share in (("lower", 0.05), ("estimate", 0.5), ("upper", 0.95)):
        assert exact.cdf(row[name]) == pytest.approx(
            share, abs=error * np.sqrt(share * (1 - share))
        )
    assert exact.cdf(hdi["upper"]) - exact.cdf(hdi["lower"]) == pytest.approx(0.9, abs=0.3 * error)
    assert hdi["upper"] - hdi["lower"] < row["upper"] - row["lower"]
    assert fit.test("p", 0.1)["probability"] == pytest.approx(exact.sf(0.1), abs=error / 2)


def test_a_crossed_posterior_matches_importance_sampling_from_the_prior():
    priors = {"beta": pm.Normal.dist(0, 1)}
    data = design(6, 1, 3, seed=3)
    summary = bd.sample(jaman(data, priors=priors), seed=1, **QUIET).summary().iloc[:4]
    rng, n = np.random.default_rng(1), 200_000
    theta = np.column_stack([rng.normal(size=(n, 2)), np.abs(rng.normal(size=(n, 2))) * [1.5, 0.5]])
    readers, (z, w) = theta[:, [3]] * rng.normal(size=(n, 3)), special.roots_hermitenorm(15)
    weights = np.ones(n)
    for _, own in data.groupby("subject"):
        eta = theta[:, [0]] + theta[:, [1]] * own["truth"].to_numpy() + readers
        signs = 2 * own["result"].to_numpy() - 1
        weights *= sum(
            v * special.ndtr(signs * (eta + theta[:, [2]] * x)).prod(axis=1)
            for x, v in zip(z, w, strict=True)
        )
    weights /= weights.sum()
    error = 0.5 * np.sqrt(weights @ weights + 1 / summary["ess_bulk"].min())
    np.testing.assert_allclose(
        weights @ (theta < summary["estimate"].to_numpy()), 0.5, atol=4 * error
    )


@pytest.mark.parametrize("clones", [1, 3])
def test_the_whitened_density_has_the_right_gradient(clones):
    target = LogDensity(simulated(bd.models.readers, design(20, 1, 3), PARAMS, 1))
    density = Whitening.at_mode(target).kernels(target, clones)[0]
    x = np.random.default_rng(1).normal(size=density.size)
    np.testing.assert_allclose(density(x)[1], differenced(lambda x: density(x)[0], x), atol=1e-4)


def test_a_seed_gives_the_same_numbers_on_any_number_of_cores():
    model = simulated(bd.models.readers, design(20, 1, 3), PARAMS, 1)
    one, two, other = (
        bd.sample(model, seed=seed, cores=cores, draws=100, tune=100, **QUIET).summary()
        for seed, cores in ((1, 1), (1, 2), (2, 2))
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(other)


def test_a_fit_without_a_seed_records_the_one_it_used(eyes):
    model = bd.models.paired(eyes.data)
    first = bd.sample(model, draws=20, **QUIET)
    assert bd.sample(model, **first.settings, **QUIET).summary().equals(first.summary())
    assert any("effective sample size" in w and "Raise draws" in w for w in first.warnings)


def test_a_target_outside_the_range_is_refused(eyes):
    for target in (80, 0):
        with pytest.raises(bd.DataError, match="strictly between 0 and 1"):
            eyes.test("sensitivity", target)


def test_arviz_reads_the_draws(eyes):
    ours = eyes.summary()
    theirs = arviz_stats.summary(eyes.idata, var_names=["sensitivity"], round_to="none").iloc[0]
    assert theirs["sd"] == pytest.approx(ours.loc["sensitivity", "se"], rel=1e-3)
    assert theirs["r_hat"] == pytest.approx(ours.loc["sensitivity", "r_hat"])
    truth = eyes.idata["posterior"]["beta"].sel(beta_dim="truth")
    assert float(truth.median()) == eyes.params["beta"][1]
    assert np.isfinite(bd.log_likelihood(bd.models.paired(eyes.data), eyes.params))


def test_pymc_samples_a_factory_model(eyes):
    model = bd.models.paired(eyes.data)
    trace = pm.sample(1000, tune=400, chains=2, cores=1, random_seed=1, model=model, **QUIET)
    draws, row = trace["posterior"]["rho"].to_numpy(), eyes.summary().loc["rho"]
    ess = diagnostics.convergence(["rho"], draws[None])["ess_bulk"].iloc[0]
    error = 0.5 * np.sqrt(1 / ess + 1 / row["ess_bulk"])
    assert (draws < row["estimate"]).mean() == pytest.approx(0.5, abs=4 * error)


@pytest.mark.parametrize("factory", [bd.models.paired, bd.models.readers])
def test_the_prior_predicts_readings(factory):
    model = factory(design(10), reader="reader", site="site")
    with model:
        prior = pm.sample_prior_predictive(400, random_seed=1)
    results = prior["prior_predictive"]["result"].to_numpy()[0]
    assert results.shape == (400, 40)
    assert results.mean() == pytest.approx(0.5, abs=4 * results.mean(axis=1).std() / 20)
    assert (
        np.corrcoef(prior["prior"]["beta"].to_numpy()[0] @ [1, 0.5], results.mean(axis=1))[0, 1]
        > 0.7
    )


def test_what_a_user_adds_to_a_model_counts(eyes):
    with bd.models.paired(eyes.data) as model:
        pm.Normal("earlier_study", model["beta"][1], 0.01, observed=3.0)
        pm.Deterministic("odds_ratio", pm.math.exp(model["beta"][1]))
    summary = bd.sample(model, seed=1, draws=300, **QUIET).summary()
    assert summary.loc["odds_ratio", "estimate"] == pytest.approx(np.exp(3), rel=0.005)
    assert summary.loc["dor", "estimate"] == pytest.approx(summary.loc["odds_ratio", "estimate"])
    with pytest.raises(bd.DataError, match="added to the model"):
        bd.mle(model)


def test_each_fault_of_the_sampler_has_its_warning():
    rng = np.random.default_rng(1)
    good = rng.normal(size=(4, 500))

    def warned(draws=good, energy=good, diverging=False, deep=False):
        columns = {
            "energy": energy,
            "diverging": diverging & (good > 3),
            "maxdepth_reached": deep & (good > 0),
        }
        statistics = xr.Dataset({name: (("chain", "draw"), v) for name, v in columns.items()})
        table = diagnostics.convergence(["x"], draws[None])
        return " ".join(
            diagnostics.sampler_warnings(table, diagnostics.sampler_diagnostics(statistics))
        )

    assert warned() == ""
    assert "R-hat is above 1.01 for 'x'" in warned(draws=good + np.arange(4)[:, None])
    assert "effective sample size" in warned(draws=good[:, :50].repeat(10, axis=1))
    assert "Raise target_accept" in warned(diverging=True)
    assert "BFMI" in warned(energy=good.cumsum(axis=1))
    assert "longest trajectory" in warned(deep=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"target_accept": 95}, "between 0 and 1"),
    ],
)
def test_bad_settings(eyes, arguments, message):
    with pytest.raises(bd.DataError, match=message):
        bd.sample(bd.models.paired(eyes.data), **arguments)
    with pytest.raises(bd.DataError, match="needs a PyMC model"):
        bd.sample(eyes.data)


def test_divergences_bring_a_second_run_with_smaller_steps():
    # Empty cells under vague priors leave walls in the posterior. Only the default may run again.
    studies = pd.DataFrame({"TP": [9, 5, 7], "FN": [0, 0, 4], "FP": [0, 9, 0], "TN": [9, 1, 30]})
    model = bd.models.meta(studies, priors={"sigma": pm.HalfCauchy.dist(5)})
    runs, steps, run_nuts = [], [], nuts.run_nuts

    def recorded(target, whitening, settings, seed):
        run = run_nuts(target, whitening, settings, seed)
        runs.append((settings.target_accept, int(run.statistics["diverging"].sum())))
        steps.append(float(run.statistics["step_size"].mean()))
        return run

    with mock.patch.object(nuts, "run_nuts", recorded):
        fit = bd.sample(model, seed=1, **QUIET)
        bd.sample(model, seed=1, target_accept=0.9, **QUIET)
    assert [accept for accept, _ in runs] == [0.9, 0.97, 0.9]
    assert runs[0] == runs[2]
    assert (fit.settings["target_accept"], fit.diagnostics["divergences"]) == runs[1]
    assert runs[0][1] > 0
    assert steps[1] < steps[0]


def test_a_small_models_draws_do_not_depend_on_the_threads():
    model = bd.models.meta(bd.read_table(ROOT / "models" / "thrombosis.csv")[:8])
    short = {"seed": 1, "draws": 100, "tune": 100, "chains": 2, **QUIET}
    alone, *together = (bd.sample(model, cores=n, **short).summary() for n in (1, 2, 2))
    assert all(each.equals(alone) for each in together)


def test_thinning_hides_no_divergence():
    diverging = np.arange(12).reshape(2, 6) == 9
    statistics = xr.Dataset({"diverging": (("chain", "draw"), diverging)}, {"draw": range(6)})
    run = nuts.Run(np.arange(12)[:, None], np.arange(12)[:, None], statistics).thinned(2)
    assert run.draws.ravel().tolist() == [0, 2, 4, 6, 8, 10]
    assert run.statistics["diverging"].to_numpy().tolist() == [[0, 0, 0], [0, 1, 0]]


def test_a_model_can_be_sent_to_another_process(tmp_path):
    import cloudpickle

    model = bd.models.meta(bd.read_table(ROOT / "models" / "thrombosis.csv").iloc[2:8])
    call = {"seed": 1, "draws": 50, "chains": 1, **QUIET}
    expected = bd.sample(model, **call).params["tau"]
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    code = "import pickle, bayesdiag as bd; model = pickle.load(open('model', 'rb'))"
    code += f"; print(bd.sample(model, **{call}).params['tau'])"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert float(found) == expected


def test_steps_that_are_small_already_are_not_to_be_made_larger():
    table = diagnostics.convergence(["x"], np.random.default_rng(0).normal(size=(1, 4, 1000)))
    found = {"divergences": 3, "bfmi": 1.0, "at_depth_limit": 0.0}
    for accept, advised in ((0.97, True), (0.995, False)):
        (warning,) = diagnostics.sampler_warnings(table, found, target_accept=accept)
        assert ("Raise target_accept to 0.99" in warning) == advised
