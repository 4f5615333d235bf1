"""``meta_thresholds``: its likelihood, measures, table and fits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import bayesdiag as bd
from bayesdiag.core.graph.marginalise import integrated
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.models.meta_analysis.thresholds import output
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import floats, vector
from bayesdiag.numerics.compiled.slots import takes

from ....tables_for_tests import QUIET, differenced, shared
from . import oracles
from .common import SHORT, WALD, check_whole_fit, observed_logp, quick, shipped

build = quick(bd.models.meta_thresholds)
TABLE = shipped("thresholds")
SMALL = TABLE[TABLE["study"] <= 6]
PARAMS = {
    "mu": [1.0, 1.4],
    "log_scale": [-0.7, -1.0],
    "sigma_scale": [0.3, 0.4],
    "sigma": [0.7, 0.6],
    "rho": [0.5, 0.2, -0.1, 0.1, -0.3, -0.6],
}
LOCATION = {name: PARAMS[name] for name in ("mu", "log_scale", "sigma")} | {"rho": [-0.6]}
INDEPENDENT = {name: value for name, value in PARAMS.items() if name != "rho"}


def theta_of(model, params):
    space = model.definition.space
    return space.theta(space.checked(params))


def box_cox(c, power):
    return special.boxcox(c / 30, power)


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({}, PARAMS),
        ({"structure": "location"}, LOCATION),
        ({"structure": "independent"}, INDEPENDENT),
        ({"transform": "boxcox"}, PARAMS | {"power": -0.2}),
    ],
)
def test_the_likelihood_is_the_multinomials_integral(options, params):
    model, rng = build(SMALL, centre=30, **options), np.random.default_rng(1)
    theta, likelihood = theta_of(model, params), model.definition.likelihood
    studies = SMALL.groupby("study")
    for (_, rows), ours in zip(studies, likelihood.pointwise_loglik(theta, 3), strict=True):
        h = box_cox(rows["threshold"].to_numpy(), params.get("power", 0.0))
        value, error = oracles.by_prior_sampling(
            lambda e, rows=rows, h=h: oracles.multinomials(rows, h, e),
            *oracles.threshold_effects(params),
            rng,
            60_000,
        )
        assert abs(ours - value) < 4 * error < 0.7
    loglik = likelihood.marginal_loglik(3)
    # The quadrature's own error is about 1e-5 here, and its slope some ten times that.
    expected = differenced(lambda x: loglik(x).value, theta, 1e-4)
    np.testing.assert_allclose(loglik(theta).gradient, expected, atol=2e-3)


def test_the_kernel_and_the_graph_are_the_multinomials_given_the_effects():
    params = PARAMS | {"power": 0.4}
    model = bd.models.meta_thresholds(SMALL, centre=30, transform="boxcox", form="graph")
    theta, z = theta_of(model, params), np.random.default_rng(2).normal(size=(6, 4))
    mean, matrix = oracles.threshold_effects(params)
    effects = mean + z * [1, 1, 1, -1] @ np.linalg.cholesky(matrix).T
    expected = sum(
        oracles.multinomials(rows, box_cox(rows["threshold"].to_numpy(), 0.4), effects[[i]])[0]
        for i, (_, rows) in enumerate(SMALL.groupby("study"))
    )
    values = {name: np.array(params[name]) for name in params if name != "rho"}
    values |= {"rho_partial_position": theta[-6:], "study_z": z}
    assert observed_logp(model, values).sum() == pytest.approx(expected, abs=1e-8)
    kernel, x = model.definition.kernel_likelihood.sampling_density().kernel, np.append(theta, z)
    constant = model.definition.kernel_likelihood._constants.sum()
    assert kernel(x)[0] + constant == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(kernel(x)[1], differenced(lambda x: kernel(x)[0], x), atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"transform": "boxcox", "direction": "low"}, {"structure": "location"}]
)
def test_the_samplers_variables_have_the_right_jacobian_and_gradient(options):
    table = SMALL.assign(threshold=900 / SMALL["threshold"]) if "direction" in options else SMALL
    model = build(table, **options)
    density, rng = LogDensity(model), np.random.default_rng(6)
    p, ends = density.size, (density.lower, density.upper)
    x = np.append(density.start + rng.normal(0, 0.3, len(density.start)), [1.0, 1.0])
    expected = differenced(lambda x: density.kernel(x)[0], x)
    np.testing.assert_allclose(density.kernel(x)[1][:-2], expected[:-2], atol=1e-4)
    # Around a density that only records its argument, the value is the log Jacobian alone.
    recorder = Kernel(records, len(x), np.zeros(len(x)))
    wrapped = model.definition.likelihood.standardised(recorder, p, *ends)

    def effects(e):
        wrapped(np.concatenate([x[:p], e, x[-2:]]))
        return recorder.data[0][p:-2].copy()

    assert wrapped(x)[0] == pytest.approx(np.linalg.slogdet(differenced(effects, x[p:-2]))[1])


@takes(lambda slots: slots.floats(0, slots.size))
def records(handle, x_address, gradient_address):
    x, kept = vector(handle, x_address), floats(handle, 0)
    for i in range(x.size):
        kept[i] = x[i]
    return 0.0


def large_studies():
    """Twelve studies of 10,000 subjects, each with one threshold."""
    sizes = {"TP": 2000, "FN": 2000, "FP": 3000, "TN": 3000}
    layout = pd.DataFrame({"study": range(12), "threshold": np.geomspace(10, 80, 12), **sizes})
    return bd.simulate(build(layout, centre=30), PARAMS, seed=3)


def test_large_studies_of_one_threshold_match_importance_sampling():
    table, rng = large_studies(), np.random.default_rng(4)
    model = build(table, centre=30)
    h, effects = np.log(table["threshold"].to_numpy() / 30), oracles.threshold_effects(PARAMS)
    sampled = [oracles.on_the_ridge(table.iloc[[i]], h[i], *effects, rng) for i in range(12)]
    values, errors = np.array(sampled).T
    likelihood, theta = model.definition.likelihood, theta_of(model, PARAMS)
    assert (np.abs(likelihood.pointwise_loglik(theta, 3) - values) < 4 * errors).all()
    error = np.linalg.norm(errors)
    assert abs(bd.log_likelihood(model, PARAMS) - values.sum()) < 4 * error < 0.1
    # The graph's quadrature needs its bent nodes, as straight ones miss most of the ridge.
    arguments = np.arange(12), np.zeros((12, 0))
    bent, straight = (
        integrated(likelihood._integrand(theta), 4, 1, outer)(*arguments).values.sum()
        + likelihood._constants.sum()
        for outer in (2, 0)
    )
    assert abs(bent - values.sum()) < 4 * error
    assert abs(straight - values.sum()) > 1


@pytest.mark.parametrize("transform", ["log", "boxcox", "identity"])
def test_units_change_no_rate(transform):
    summaries = []
    for unit in (1, 1000):
        table = TABLE.assign(threshold=unit * TABLE["threshold"])
        model = build(table, structure="location", transform=transform, at=25 * unit)
        fits = bd.mle(model, **WALD), bd.sample(model, **SHORT)
        summaries.append([fit.summary().iloc[-9:] for fit in fits])
    for ours, theirs in zip(*summaries, strict=True):
        theirs = theirs.set_axis(ours.index)
        theirs.loc["optimal_threshold", "estimate"] /= 1000
        # Rounding sends two chains apart, so posteriors agree only to their Monte Carlo error.
        allowed = (
            6 * ours["se"] / np.sqrt(ours["ess_bulk"]) if "ess_bulk" in ours else 1e-3 * ours["se"]
        )
        assert ((ours["estimate"] - theirs["estimate"]).abs() < allowed).all()


@settings(max_examples=6)
@given(st.integers(0, 1000), st.floats(1e-4, 1e4))
def test_order_units_and_direction_leave_the_likelihood_alone(seed, unit):
    expected = bd.log_likelihood(build(SMALL, structure="location", centre=30), LOCATION)
    table = SMALL.sample(frac=1, random_state=seed).assign(
        threshold=lambda t: unit / t["threshold"]
    )
    model = build(table, "threshold", "location", direction="low", centre=unit / 30)
    assert bd.log_likelihood(model, LOCATION) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("weight", [0.5, 0.7])
def test_measures_match_their_definitions(weight):
    rows = pd.Series(bd.measures(build(TABLE, centre=30, at=20, weight=weight), PARAMS))
    (log_s1, log_s0, m1, m0), _ = oracles.threshold_effects(PARAMS)

    def rates(h):
        return special.expit([(m1 - h) / np.exp(log_s1), (h - m0) / np.exp(log_s0)])

    at = rows[["sensitivity[threshold=20]", "specificity[threshold=20]"]]
    np.testing.assert_allclose(at, rates(np.log(2 / 3)))
    best = optimize.minimize_scalar(lambda h: -rates(h) @ [weight, 1 - weight], (-1, 0), tol=1e-12)
    assert rows["optimal_threshold"] == pytest.approx(30 * np.exp(best.x), rel=1e-6)
    assert rows["sensitivity[optimal threshold]"] == pytest.approx(rates(best.x)[0], abs=1e-6)
    area = integrate.quad(lambda p: rates(m0 + np.exp(log_s0) * special.logit(p))[0], 0, 1)[0]
    assert rows["auc"] == pytest.approx(area, abs=1e-4)


def test_the_optimum_stays_within_the_thresholds_and_says_so():
    fit = bd.mle(build(TABLE, structure="location", weight=0.995, at=500), **WALD)
    assert fit.summary().loc["optimal_threshold", "estimate"] == TABLE["threshold"].min()
    assert any(w.kind == "boundary" and "may lie beyond" in w for w in fit.warnings)
    assert any("results at 500 rest on the model" in w for w in fit.warnings)


def test_a_wrong_transform_is_a_warning():
    for transform, expected in (("log", False), ("identity", True)):
        fit = bd.mle(build(TABLE, structure="independent", transform=transform), **WALD)
        assert any(w.kind == "lack_of_fit" and "boxcox" in w for w in fit.warnings) == expected


def test_simulated_counts_have_the_models_means():
    params = INDEPENDENT | {"sigma": 0, "sigma_scale": 0}
    large = SMALL.assign(TP=10**5, FN=0, FP=0, TN=10**5).sample(frac=1, random_state=1)
    table = bd.simulate(build(large, structure="independent", centre=30), params, seed=1)
    h = np.log(table["threshold"] / 30)
    for cell, logits in (("TP", 1.0 - h * np.exp(0.7)), ("TN", 1.4 + h * np.exp(1.0))):
        np.testing.assert_allclose(table[cell] / 1e5, special.expit(logits), atol=4.5 * 0.5 / 316)


def changed(row, **cells):
    table = TABLE.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed(1, TP=80, FN=1), {}, r"become more.*rows 0 \(study '1'\), 1 \(study '1'\)\. Corr"),
        (TABLE, {"direction": "low"}, "give direction='high'"),
        (changed(1, FN=40), {}, r"same people, but in row 1 \(study '1'\)"),
        (changed(0, threshold=0), {}, r"0 or less in row 0 .*transform='identity'"),
        (changed(0, threshold="≥12"), {}, r"row 0 .*'≥12'.*> 9 is the same as ≥ 10"),
        (changed(0, threshold="NR"), {}, "no threshold in row 0 .*skip"),
        (changed(1, threshold=12), {}, "same threshold twice, in rows 0 .*, 1 "),
        (TABLE.drop_duplicates("study").assign(threshold=5), {}, "is 5 in every row.*Use meta"),
        (TABLE.rename(columns={"threshold": "ppb"}), {}, "no column 'threshold'.*'ppb'"),
        (TABLE.assign(FP=0, TN=0), {}, "needs both groups"),
        (TABLE, {"at": [10, -1]}, "at must be one or more numbers above 0"),
        (TABLE, {"weight": 1.5}, "weight must lie between 0 and 1"),
        (TABLE, {"structure": "locaton"}, "Did you mean 'location'"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(bd.DataError, match=message):
        build(table, **options)


def test_drifting_totals_keep_the_positives_and_warn():
    drifted = build(changed(1, FN=7), centre=30)
    assert any("up to 1" in w and "row 1 (study '1')" in w for w in drifted.definition.warnings)
    assert bd.log_likelihood(drifted, PARAMS) == bd.log_likelihood(build(TABLE, centre=30), PARAMS)


def test_the_methods_give_the_direction_and_admit_to_changed_counts():
    def methods(table, **options):
        model = build(table, **options).definition
        return output.text(model, model.headlines).methods

    assert "at or above" in methods(TABLE)
    assert "as they stand" in methods(TABLE)
    assert "at or below" in methods(TABLE.assign(threshold=1 / TABLE["threshold"]), direction="low")
    drifted = methods(changed(1, FN=7))
    assert "laxest threshold" in drifted
    assert "as they stand" not in drifted


def test_rows_of_different_tests_are_a_warning():
    warning = build(TABLE.assign(assay=["X", *["Y"] * 71])).definition.warnings[0]
    assert warning.kind == "recurring_studies"
    assert "'assay' differs within a study, in rows 0 (study '1')" in warning


def test_what_was_not_reported_is_skipped_by_name():
    options = {"centre": 30, "incomplete": "skip"}
    expected = bd.log_likelihood(build(TABLE.drop(index=1), **options), PARAMS)
    model = build(changed(1, threshold="NR"), **options)
    assert any("set aside: 1" in note for note in model.definition.notes)
    assert bd.log_likelihood(model, PARAMS) == pytest.approx(expected)
    # A row that lacks one group still gives the other, so it adds only that group's binomial.
    half = build(changed(1, TP=None, FN=None), **options).definition
    trials = half.binomials()[2]
    assert trials[1, 0] == 0
    assert trials[2].tolist() == [TABLE.at[0, "TP"], TABLE.at[1, "FP"]]


def test_diagmetas_names_are_read_and_meta_points_here():
    names = {"threshold": "cutpoint", "TP": "tpos", "FN": "fneg", "FP": "fpos", "TN": "tneg"}
    table = TABLE.rename(columns=names | {"study": "studlab"})
    model = build(table, centre=30)
    assert model.definition.warnings == []
    assert bd.log_likelihood(model, PARAMS) == bd.log_likelihood(build(TABLE, centre=30), PARAMS)
    warning = quick(bd.models.meta)(table).definition.warnings[0]
    assert "meta_thresholds with threshold='cutpoint'" in warning


def test_the_table_of_thresholds_agrees_with_the_summary():
    fit = bd.sample(build(TABLE, structure="location", at=27.5), **SHORT)
    row, summary = fit.table("thresholds").loc[27.5], fit.summary()
    for rate in ("sensitivity", "specificity"):
        expected = summary.loc[f"{rate}[threshold=27.5]", ["estimate", "lower", "upper"]]
        ours = row[[rate, f"{rate}_lower", f"{rate}_upper"]]
        np.testing.assert_allclose(ours, expected.astype(float), atol=1e-4)
        new = fit.table("prediction").loc[f"{rate}[threshold=27.5]", "lower"]
        assert row[f"{rate}_prediction_lower"] == pytest.approx(new, abs=0.01)


def test_shrunken_rates_match_the_posterior_by_sampling():
    model, rng = build(SMALL, centre=30), np.random.default_rng(5)
    mean, matrix = oracles.threshold_effects(PARAMS)
    z, rows = rng.normal(size=(400_000, 4)), SMALL[SMALL["study"] == 1]
    effects = mean + z * [1, 1, 1, -1] @ np.linalg.cholesky(matrix).T
    weights = special.softmax(
        oracles.multinomials(rows, np.log(rows["threshold"].to_numpy() / 30), effects)
    )
    theta, likelihood = theta_of(model, PARAMS), model.definition.likelihood
    ours = np.array([likelihood.effects_given_data(theta, 32, rng)[:, 0] for _ in range(30)])
    error = np.hypot(ours.mean(axis=1).std(axis=0) / np.sqrt(30), np.linalg.norm(weights))
    assert (np.abs(ours.mean(axis=(0, 1)) - weights @ z) < 4 * error).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "loglik", "expected"),
    [
        ({"structure": "location"}, -743.447, [0.689, 0.784, 0.792, 26.13]),
        ({"structure": "independent"}, -743.283, [0.692, 0.785, 0.799, 25.06]),
        ({}, -726.461, [0.692, 0.779, 0.792, 26.21]),
        ({"transform": "boxcox"}, -717.154, [0.674, 0.790, 0.791, 24.52]),
    ],
)
def test_feno_matches_independent_fits(options, loglik, expected):
    fit = bd.mle(build(pd.read_csv(shared("feno.csv")), at=25, **options), **WALD)
    rows = fit.summary()["estimate"]
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    rates = rows[["sensitivity[threshold=25]", "specificity[threshold=25]", "auc"]]
    np.testing.assert_allclose(rates, expected[:3], atol=0.002)
    assert rows["optimal_threshold"] == pytest.approx(expected[3], abs=0.05)
    assert not any(w.kind in ("integration", "not_converged") for w in fit.warnings)


@pytest.mark.slow
def test_a_posterior_has_its_file_tables_report_and_comparison(tmp_path):
    fit = bd.sample(build(TABLE, at=[20, 30], prevalence=0.2), **SHORT)
    check_whole_fit(fit, tmp_path, ["specificity by threshold", "in ROC space", "Jones HE"])
    simpler = bd.sample(build(TABLE, structure="location"), **SHORT)
    with pytest.warns(UserWarning, match="diagnostics"):
        assert len(bd.compare({"full": fit, "location": simpler}, **QUIET)) == 2


@pytest.mark.slow
def test_the_derived_likelihood_is_the_kernels():
    for table in (SMALL, large_studies()):
        values = []
        for form in (None, "graph"):
            model = build(table, centre=30, form=form)
            values.append(model.definition.likelihood.marginal_loglik(4)(theta_of(model, PARAMS)))
        assert values[0].value == pytest.approx(values[1].value, abs=1e-3)
        np.testing.assert_allclose(values[0].gradient, values[1].gradient, atol=5e-3)
