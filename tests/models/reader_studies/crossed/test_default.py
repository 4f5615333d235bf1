"""The default model on tables that Jaman's (2019) gets wrong, and in every engine."""

import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.cli import main

from ....inference.empirical.test_empirical import FORMULA, GAIN, case
from ....tables_for_tests import QUIET, ROOT, design, shared, simulated
from .test_interactions import readers

SHORT = {"seed": 1, "draws": 500, "tune": 200, "chains": 1, "target_accept": 0.8, **QUIET}
PARAMS = {"beta": [-1, 2, 0.1, 0.3], "sd_subject": 0.9, "sd_reader": 0.4}
PARAMS |= {"sd_subject_modality": 0.6, "sd_subject_reader": 0.5, "sd_reader_modality": 0.4}


def row(model, key, **settings):
    """The limits' Monte Carlo error is about 2.7 se / sqrt(ess), and the median's half of that."""
    found = bd.sample(model, **SHORT | settings).summary().loc[key]
    return found, 2.7 * found["se"] / np.sqrt(min(found["ess_bulk"], found["ess_tail"]))


@pytest.mark.slow
def test_readers_who_gain_unequally_leave_the_difference_in_doubt():
    found, error = row(readers(case("modalities"), FORMULA), GAIN, draws=2000, chains=2)
    assert found["lower"] + 3 * error < 0 < found["estimate"]


def test_false_positives_make_no_difference_in_sensitivity():
    model = readers(case("equal-sensitivity"), "result ~ truth")
    found, error = row(model, "sensitivity_difference[reader=D - A]")
    assert found["lower"] + 4 * error < 0
    assert abs(found["estimate"]) < found["se"]


def test_each_truth_has_its_own_spread():
    found, _ = row(readers(case("unequal-spread"), "result ~ truth"), "specificity")
    assert found["estimate"] == pytest.approx(0.917, abs=found["se"])


def test_an_algorithm_keeps_its_own_accuracy():
    table = case("algorithm")
    assert "give standalone='algo'" in " ".join(readers(table, FORMULA).definition.warnings)
    summary = bd.sample(readers(table, "result ~ truth", standalone="algo"), **SHORT).summary()
    # The exact interval of 76 in 80 is (0.877, 0.986).
    limits = summary.loc["sensitivity[standalone]", ["lower", "upper"]].tolist()
    assert limits == pytest.approx([0.88, 0.99], abs=0.03)
    lead = summary.loc["sensitivity_difference[standalone - readers]"]
    assert lead["lower"] > 0
    assert lead["estimate"] == pytest.approx(0.163, abs=lead["se"] / 2)
    assert "sensitivity[reader=algo]" not in summary.index


def test_an_algorithm_that_skips_subjects_is_warned_of():
    table = case("algorithm")
    skipping = table[(table["reader"] != "algo") | (table["subject"] >= 7)]
    whole, part = (
        bd.empirical(readers(t, "result ~ truth", standalone="algo")) for t in (table, skipping)
    )
    assert "no result for 7 of the readers' 160 sites" in " ".join(part.warnings)
    assert "no result for" not in " ".join(whole.warnings)
    assert whole.table("kappa").index[0].startswith("Fleiss")


def test_maximum_likelihood_says_where_its_intervals_are_too_narrow():
    def cautions(count, **params):
        model = readers(design(8, 1, count, modality="AB"), FORMULA).definition
        theta = model.space.theta(model.space.checked(PARAMS | params))
        return " ".join(model.identification.cautions(theta))

    assert "With 3 readers, maximum likelihood" in cautions(3)
    assert cautions(12) == ""
    assert "taken the residual's place" in cautions(12, sd_subject_reader=2, sd_subject_ratio=3)


def test_only_the_diseased_give_sensitivity_alone():
    table = case("only-diseased")
    fit = bd.sample(readers(table, "result ~ truth", site="lesion"), **SHORT)
    found = fit.summary().loc["sensitivity"]
    assert found["estimate"] == pytest.approx(table["result"].mean(), abs=found["se"])
    assert not fit.summary().index.str.contains("specificity|positive").any()
    assert "sensitivity alone" in " ".join(fit.warnings)


def test_pooled_modalities_are_warned_of():
    with pytest.warns(UserWarning, match="iMRMC"):
        table = bd.read_table(ROOT / "tests" / "cases" / "readers" / "two-modalities.imrmc")
    warnings = " ".join(readers(table, "result ~ truth", threshold=0.75).definition.warnings)
    assert "column 'modality'" in warnings
    assert "'result ~ truth * modality'" in warnings


def test_a_crossover_agrees_with_the_table():
    model, key = (
        readers(case("crossover"), FORMULA),
        "sensitivity_difference[modality=plain - aided]",
    )
    (found, _), table = row(model, key), bd.empirical(model).summary().loc[key]
    assert found["estimate"] == pytest.approx(table["estimate"], abs=found["se"] / 2)
    assert 1 / 1.5 < found["se"] / table["se"] < 1.5


@pytest.fixture(scope="module")
def small():
    return simulated(readers, design(30, 1, 4, modality="AB"), PARAMS, 1, formula=FORMULA)


def test_pairwise_likelihood_fits_jamans_model_and_says_so(small, tmp_path):
    jaman = readers(small.definition.data, FORMULA, interactions=False)
    found, expected = (bd.pairwise(m, seed=1, simulations=30, **QUIET) for m in (small, jaman))
    assert found.summary().equals(expected.summary())
    assert "this is Jaman's (2019) model, without 'sd_subject_modality'" in found.warnings[0]
    assert found.warnings[1:] == expected.warnings
    found.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").table("raw_rates").equals(found.table("raw_rates"))


def test_a_study_of_pairwise_likelihood_says_so_too(small):
    fits = {"pairs": {"method": "pairwise", "simulations": 20}}
    study = bd.simulation_study(small, PARAMS, fits=fits, replicates=2, seed=1, cores=1, **QUIET)
    assert "In the fit 'pairs': Pairwise likelihood does not take" in study.warnings[0]
    assert study.tables["failures"].empty


@pytest.mark.slow
def test_a_factor_is_tested_with_its_random_effects_in_both_models(small):
    data, names = small.definition.data, small.definition.options["interactions"]
    models = (
        small,
        readers(data, "result ~ truth"),
        readers(data, "result ~ truth", interactions=names),
    )
    large, null, same = (bd.mle(model, ci_kind="wald", **QUIET) for model in models)
    found = bd.lr_test(null, large)
    assert found["df"] == 2
    assert any(warning.kind == "coverage" for warning in large.warnings)
    assert found["statistic"] == pytest.approx(2 * (large.loglik - same.loglik), abs=1e-3)
    assert "refitted with sd_subject_modality" in found["method"]
    assert bd.lr_test(same, large)["method"] == "chi-squared"


@pytest.mark.parametrize(
    ("flag", "effects"),
    [
        ("false", "subject; reader."),
        ("auto", "subject; subject × modality; subject × reader; reader; reader × truth; reader ×"),
        ("sd_reader_truth,sd_subject_reader", "subject; subject × reader; reader; reader × truth."),
    ],
)
def test_the_flag(flag, effects, capsys):
    table = str(ROOT / "models" / "readers-simulated.csv")
    settings = ["--chains", "1", "--draws", "10", "--tune", "10", "--target-accept", "0.5"]
    settings += ["--seed", "1"]
    main(["fit", "readers", table, "--formula", FORMULA, "--interactions", flag, *settings])
    assert f"Random effects: {effects}" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_van_dyke_samples_cleanly_and_agrees_with_the_standard_analysis():
    table = bd.read_table(shared("vandyke.csv"))
    fit = bd.sample(readers(table, "rating ~ truth * modality", threshold=3), seed=2, **QUIET)
    assert fit.diagnostics["divergences"] == 0
    assert fit.summary()["r_hat"].max() <= 1.01
    found = fit.summary().loc["sensitivity_difference[modality=2 - 1]"]
    assert found["estimate"] == pytest.approx(0.0978, abs=found["se"] / 2)
    assert 1 / 1.5 < found["se"] / 0.0378 < 1.5
