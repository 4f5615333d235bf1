"""Tests that err independently. One piece of machine code serves all of these."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag import cli
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.prior_draws import prior_thetas

from ....tables_for_tests import QUIET, ROOT, differenced, shared
from . import oracles
from .oracles import JOSEPH, STRONGYLOIDES, TUBERCULIN, subjects, untidy

NUTS = {"seed": 1, "cores": 1, "chains": 2, "draws": 1500, **QUIET}
WALD = {"ci_kind": "wald", **QUIET}
latent_class = bd.models.latent_class


def kinds(fit):
    return [warning.kind for warning in fit.warnings]


@pytest.fixture(scope="module")
def joseph():
    return bd.sample(latent_class(STRONGYLOIDES, priors=JOSEPH), **NUTS | {"draws": 4000})


@pytest.mark.parametrize("count", [1, 2, 4, 9])
def test_likelihood_and_gradient(count):
    rng, tests = np.random.default_rng(count), list("ABCDEFGHI")[:count]
    table = untidy(count, tests)
    model = latent_class(table, tests, "population", "truth")
    params = {"prevalence": rng.random(2)}
    params |= {name: rng.uniform(0.1, 0.99, count) for name in ("sensitivity", "specificity")}
    wanted = oracles.loglik(table, tests, params)
    assert bd.log_likelihood(model, params) == pytest.approx(wanted, abs=1e-9)
    kernel, theta = model.definition.likelihood.compiled, np.hstack(list(params.values()))
    slopes = differenced(lambda x: kernel(x)[0], theta, 1e-6)
    np.testing.assert_allclose(kernel(theta)[1], slopes, rtol=1e-5, atol=1e-6)


def test_hui_and_walters_maximum_and_its_tables():
    fit = bd.mle(latent_class(TUBERCULIN, population="population"), **QUIET)
    # The model is saturated, so it fits every count, and the maximum is known.
    count = TUBERCULIN["count"]
    shares = count / count.groupby(TUBERCULIN["population"]).transform("sum")
    assert fit.loglik == pytest.approx(count @ np.log(shares), abs=1e-6)
    wanted = [0.0268, 0.7168, 0.9661, 0.9688, 0.9933, 0.9841]
    np.testing.assert_allclose(fit.summary()["estimate"][:6], wanted, atol=1e-4)
    table = fit.table("patterns")
    np.testing.assert_allclose(table["expected"], table["observed"], atol=0.01)
    ill, well = 0.0268 * 0.9661 * (1 - 0.9688), 0.9732 * (1 - 0.9933) * 0.9841
    assert table.loc[("1", "1 0"), "probability"] == pytest.approx(ill / (ill + well), abs=2e-3)
    assert fit.table("residuals")["residual"].abs().max() < 1e-4
    assert set(fit.table("dependence")["remark"]) == {"this fit", "not identified"}
    assert kinds(fit) == ["dependence"]


@pytest.mark.parametrize(
    ("name", "options", "loglik", "prevalence"),
    [
        ("dentistry", {}, -7465.3847, 0.1961),
        ("carcinoma", {}, -317.2568, 0.5012),
        ("vandyke_partial", {"truth": "truth"}, -270.5884, 0.3436),
    ],
)
def test_reference_maxima(name, options, loglik, prevalence):
    model = latent_class(pd.read_csv(shared(f"{name}.csv")), **options)
    fit = bd.mle(model, **WALD)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert fit.params["prevalence"] == pytest.approx(prevalence, abs=2e-4)
    assert bd.log_likelihood(model, fit.params) == pytest.approx(loglik, abs=1e-3)


def test_one_test_with_some_verified_is_begg_and_greenes():
    counts = {"T": [1, 1, 1, 0, 0, 0], "truth": [1, 0, None] * 2, "n": [60, 30, 10, 4, 76, 320]}
    fit = bd.mle(latent_class(pd.DataFrame(counts), truth="truth"), **WALD)
    found, missed = 100 * 60 / 90, 400 * 4 / 80
    assert fit.params["sensitivity"] == pytest.approx(found / (found + missed), abs=1e-5)
    assert fit.params["prevalence"] == pytest.approx((found + missed) / 500, abs=1e-5)
    # The chance of the condition is a binomial's, whose log odds have Woolf's standard error.
    for pattern, ill, well in (("1", 60, 30), ("0", 4, 76)):
        half = 1.959964 * np.sqrt(1 / ill + 1 / well)
        wanted = special.expit(np.log(ill / well) + half * np.array([0, -1, 1]))
        row = fit.table("patterns").loc[pattern, ["probability", "lower", "upper"]]
        np.testing.assert_allclose(row, wanted, rtol=1e-3)
    # With no negative verified, nothing says how many were missed.
    unverified = pd.DataFrame(counts).drop([3, 4])
    with pytest.raises(bd.DataError, match="only 2 combinations of this model's 3"):
        bd.mle(latent_class(unverified, truth="truth"))


def test_josephs_posterior_says_what_it_rests_on(joseph):
    oracles.check_strongyloides(joseph, covariance=False)
    assert kinds(joseph) == ["prior", "dependence"]
    assert "'specificity[test=serology]'" in joseph.warnings[0]
    assert "'prevalence'" not in joseph.warnings[0]


def test_two_tests_in_one_population_are_not_identified():
    model = latent_class(STRONGYLOIDES)
    with pytest.raises(bd.DataError, match="3 degrees of freedom, and the model 5 parameters"):
        bd.mle(model)
    cloned = bd.clone(model, k=[1, 8, 64], **NUTS | {"draws": 400})
    assert set(cloned.summary()["verdict"][:5]) == {"not estimable"}
    fit = bd.sample(model, **NUTS | {"draws": 300})
    assert kinds(fit)[0] == "not_identified"
    assert "cannot identify" in str(fit).splitlines()[1]
    # Two informative priors are enough, unless the tests' covariance already ties their rates.
    for chosen, kind in (([0], "not_identified"), ([0, 2], "prior"), ([1, 2], "not_identified")):
        some = latent_class(STRONGYLOIDES, priors=dict(list(JOSEPH.items())[i] for i in chosen))
        assert some.definition.identification.prior_warnings(some.priors)[0].kind == kind


def test_populations_must_differ_in_prevalence():
    def two(second, seed):
        each = [subjects([seed, i], 1000, p, [0.9, 0.8], [0.9, 0.95])[0] for i, p in second]
        table = pd.concat(each, keys=[1, 2], names=["herd"]).reset_index(level=0)
        return latent_class(table, population="herd")

    for seed in range(4):
        with pytest.raises(bd.DataError, match="differ no more than chance"):
            bd.mle(alike := two([(0, 0.3), (1, 0.3)], seed))
        assert two([(0, 0.3), (1, 0.5)], seed).definition.identification.refusal() is None
    assert kinds(bd.sample(alike, **NUTS | {"draws": 200}))[0] == "not_identified"


def test_enough_degrees_of_freedom_do_not_prove_identification():
    # Four tests, but each subject has A and B, or else C and D.
    table = subjects(0, 600, 0.4, [0.9] * 4, [0.9] * 4)[0].astype(float)
    table.iloc[:300, :2] = table.iloc[300:, 2:] = np.nan
    with pytest.raises(bd.DataError, match="only 6 combinations of this model's 9"):
        bd.mle(latent_class(table))


@pytest.mark.parametrize("shapes", [(1, 1), (1.5, 1)])
def test_the_classes_keep_their_names(shapes):
    """By relabelling under a symmetric prior, and else by a constraint. So few subjects need it."""
    table = subjects(3, 12, 0.5, [0.65] * 3, [0.65] * 3)[0]
    prior = {"distribution": "Beta", "alpha": shapes[0], "beta": shapes[1]}
    model = latent_class(table, priors={"sensitivity": prior})
    fit = bd.sample(model, **NUTS)
    draws = fit.idata["posterior"]
    youden = (draws["sensitivity"].to_numpy() + draws["specificity"].to_numpy()).mean(axis=2) - 1
    assert 0 < youden.min() < 0.06
    (warning,) = [warning for warning in fit.warnings if "hardly tell" in warning]
    assert f"in {np.mean(youden < 0.1):.0%} of the draws" in warning
    assert ("swaps the names" if shapes == (1, 1) else "keeps it above 0.05") in warning
    assert fit.diagnostics["divergences"] == 0

    # The same posterior, by weighting draws from the prior on the right side.
    rng, size = np.random.default_rng(0), (100_000, 1, 3)
    se, sp, prevalence = rng.beta(*shapes, size), rng.random(size), rng.random(size[:2])
    y, wanted = table.to_numpy(), (se + sp).mean(axis=(1, 2)) - 1
    ill, well = np.abs(1 - y - se).prod(axis=2), np.abs(y - sp).prod(axis=2)
    weights = (prevalence * ill + (1 - prevalence) * well).prod(axis=1)
    weights *= wanted > (0 if shapes == (1, 1) else 0.05)
    error = youden.std() / np.sqrt(fit.summary()["ess_bulk"][:7].min())
    assert youden.mean() == pytest.approx(np.average(wanted, weights=weights), abs=4 * error)


def test_the_constraint_holds_in_the_prior_and_has_its_gradient():
    model = latent_class(STRONGYLOIDES, priors={"sensitivity": JOSEPH["sensitivity[stool]"]})
    assert prior_thetas(model, 200, 0)[:, 1:].mean(axis=1).min() > 0.525
    density, x = LogDensity(model), np.array([0.1, 0.2, 0.1, 0.0, 0.1, 1, 1])
    slopes = differenced(lambda x: density.kernel(x)[0], x, 1e-6)
    np.testing.assert_allclose(density.kernel(x)[1][:5], slopes[:5], rtol=1e-5)


def test_verified_subjects_name_the_classes_even_if_every_test_is_backwards():
    table, diseased = subjects(0, 2000, 0.3, [0.1] * 3, [0.1] * 3)
    table["truth"] = pd.Series(diseased[:15])
    fit = bd.sample(latent_class(table, truth="truth"), **NUTS | {"draws": 300})
    assert fit.params["prevalence"] == pytest.approx(0.3, abs=0.05)
    assert any("may be backwards" in warning for warning in fit.warnings)


def _verified_backwards(each):
    """Three good tests, and this many subjects of each class whose truth is coded backwards."""
    table = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=list("ABC"))
    table["count"] = [1000, 100, 100, 50, 100, 50, 50, 600]
    known = pd.DataFrame({**dict.fromkeys("ABC", (0, 1)), "count": each, "truth": [1, 0]})
    return latent_class(pd.concat([table, known], ignore_index=True), truth="truth")


def test_a_few_verified_subjects_who_contradict_the_tests_are_told():
    model = _verified_backwards(4)
    for fit in (bd.mle(model, **WALD), bd.sample(model, **NUTS | {"draws": 200})):
        assert fit.params["sensitivity"].min() > 0.8
        assert any("verified subjects contradict" in warning for warning in fit.warnings)


def test_enough_verified_subjects_reach_the_maximum_at_the_mirror():
    model = _verified_backwards(5)
    fit = bd.mle(model, **WALD)
    assert fit.params["sensitivity"].max() < 0.2
    assert bd.sample(model, **NUTS | {"draws": 200}).params["sensitivity"].max() < 0.2


def test_verifying_only_the_positives_leaves_independence_unchecked():
    rows = [[0, 1, 1, 15], [0, 1, 0, 10], [1, 0, 1, 12], [1, 0, 0, 20], [1, 1, 1, 50], [1, 1, 0, 3]]
    for more, wanted in (([], ["dependence"]), ([[0, 0, 1, 1], [0, 0, 0, 39]], [])):
        table = pd.DataFrame([*rows, [0, 0, None, 200], *more], columns=["A", "B", "truth", "n"])
        assert kinds(bd.mle(latent_class(table, truth="truth"), **WALD)) == wanted


def test_a_search_that_starts_in_the_mirror_comes_back():
    model = latent_class(subjects(0, 500, 0.3, [0.9, 0.8, 0.7], [0.9, 0.95, 1.0])[0])
    right = bd.mle(model, **WALD)
    space = model.definition.space
    space.parameters = [type(p)(**vars(p) | {"start": 1 - p.start}) for p in space.parameters]
    mirrored = bd.mle(model, **WALD)
    pd.testing.assert_frame_equal(mirrored.summary()[:7], right.summary()[:7], atol=1e-4)
    assert right.params["prevalence"] < 0.4


def test_misfit_a_rival_maximum_and_a_backward_test_are_told():
    sound = subjects(0, 3000, 0.3, [0.8] * 5, [0.9] * 5)[0]
    assert kinds(bd.mle(latent_class(sound), **WALD)) == []
    backward = bd.mle(latent_class(sound.assign(E=1 - sound["E"])), **WALD)
    assert "'E' are more often positive without" in backward.warnings[0]
    joined = bd.mle(latent_class(subjects(0, 3000, 0.3, [0.8] * 5, [0.9] * 5, 0.5)[0]), **WALD)
    assert kinds(joined) == ["lack_of_fit"]
    # Three tests follow one trait, and three follow another.
    first = subjects(1, 300, 0.5, [0.9] * 3, [0.9] * 3)[0]
    both = first.join(first.sample(frac=1, random_state=0, ignore_index=True).add_suffix("2"))
    assert "several_maxima" in kinds(bd.mle(latent_class(both), **WALD))


def test_the_simulator_keeps_the_design_and_the_way_of_verifying():
    table, diseased = subjects(0, 200_000, 0.2, [0.7, 0.8], [0.9, 0.85])
    chosen = np.random.default_rng(1).random(len(table)) < np.where(table["A"], 0.9, 0.1)
    model = latent_class(table.assign(truth=np.where(chosen, diseased, np.nan)), truth="truth")
    params = {"prevalence": 0.2, "sensitivity": [0.7, 0.8], "specificity": [0.9, 0.85]}
    counts = [bd.simulate(model, params, seed=1)["count"], model.definition.data["count"]]
    assert stats.chi2_contingency(counts).pvalue > 0.001


def test_a_saved_fit_has_its_tables_and_compares(joseph, tmp_path):
    joseph.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.table("patterns"), joseph.table("patterns"))
    assert len(each := loaded.table("loo")) == 162
    # A posterior that fits the four counts predicts about as well as their own shares do.
    count = STRONGYLOIDES["count"]
    assert -5 < each["elpd"].sum() - count @ np.log(count / 162) < 0
    rare = JOSEPH | {"prevalence": bd.priors.beta(range=[0.1, 0.15])}
    other = bd.sample(latent_class(STRONGYLOIDES, priors=rare), **NUTS)
    assert list(bd.compare({"rare": other, "joseph": loaded}).index) == ["joseph", "rare"]


def test_flags_give_one_tests_prior(capsys):
    words = ["fit", "latent-class", str(ROOT / "models" / "strongyloides.csv"), "--json", "--quiet"]
    words += ["--prior", "specificity[test=stool]=Beta(range=[0.9, 1])", "--draws", "200"]
    words += ["--prior", "sensitivity[stool]=Beta(mode=0.3, below=0.45)", "--seed", "1"]
    assert cli.main([*words, "--cores", "1"]) == 0
    out = capsys.readouterr().out
    assert "rests on the priors of 'sensitivity[test=stool]', 'specificity[test=stool]'" in str(
        json.loads(out)["warnings"]
    )


def test_a_planned_study_is_simulated():
    params = {"prevalence": 0.2, "sensitivity": [0.7, 0.8], "specificity": [0.9, 0.85]}
    design = {"subjects": 4000, "tests": 2, "verified_positive": 0.9, "verified_negative": 0.1}
    key, fits = "sensitivity[test=T1]", {"mle": {"ci_kind": "wald"}}
    study = bd.simulation_study(
        "latent_class", params, design=design, fits=fits, quantities=[key], replicates=20,
        seed=1, cores=1, **QUIET,
    )  # fmt: skip
    row = study.summary().iloc[0]
    assert abs(row["bias"]) < 4 * row["bias_mcse"] < 0.05
