import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesdiag as bd
from bayesdiag.fit import result_of

from ....report.pages import LABELS, Page
from ....tables_for_tests import QUIET, shared
from .tables import example, ratings, roc, with_algorithm

ONE_CORE = {"seed": 1, "cores": 1, **QUIET}
SHORT = {"draws": 300, "tune": 200, "chains": 1, "target_accept": 0.85, **ONE_CORE}
GAIN = "auc_difference[modality=with AI - alone]"


@pytest.fixture(scope="module")
def fit():
    return bd.sample(roc(example(), standalone="AI"), **SHORT)


def of_kind(fit, kind):
    return " ".join(warning for warning in fit.warnings if warning.kind == kind)


def test_the_posterior_finds_the_true_areas_and_shows_its_second_opinion(fit):
    summary = fit.summary()
    for key, true in {"auc[modality=alone]": 0.838, "auc[standalone]": 0.875, GAIN: 0.062}.items():
        assert summary.at[key, "lower"] < true < summary.at[key, "upper"]
    own = bd.empirical(roc(example(), standalone="AI")).summary()
    pd.testing.assert_frame_equal(fit.table("empirical"), own)
    assert f"{own.at[GAIN, 'p_value']:.4f}" in str(fit)
    assert not of_kind(fit, "second_opinion") + of_kind(fit, "lack_of_fit")
    # The model borrows a little strength, so it is neither much wider nor much narrower.
    assert 0.75 < summary.at[GAIN, "se"] / own.at[GAIN, "se"] < 1.5


def test_the_tables_agree_with_the_summary_and_survive_a_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, summary = bd.load(tmp_path / "fit.nc"), fit.summary()[["estimate", "lower", "upper"]]
    curves = loaded.table("curves").set_index(["group", "reader", "false_positive_rate"])
    for reader, label in (("population", ""), ("these readers", "these readers, ")):
        expected = summary.loc[f"sensitivity[specificity=0.8, {label}modality=alone]"]
        np.testing.assert_allclose(curves.loc[("modality=alone", reader, 0.2)], expected)
    points = loaded.table("operating_points").set_index(["group", "reader", "rating"])
    found = points.loc[("modality=with AI", "population", "4")].filter(like="specificity")
    np.testing.assert_allclose(found, summary.loc["specificity[rating>=4, modality=with AI]"])
    cell = "reader=R4, modality=alone"
    found = loaded.table("readers").loc[cell, ["auc", "auc_lower", "auc_upper"]]
    np.testing.assert_allclose(found, summary.loc[f"auc[{cell}]"])


def test_readers_who_are_perfect_skip_a_category_or_use_only_one():
    data = ratings(40, 5)
    rating, reader = data["rating"], data["reader"]
    rating = rating.mask(reader == 0, 1 + 3 * data["truth"]).mask((reader == 1) & (rating == 2), 1)
    fit = bd.sample(roc(data.assign(rating=rating.mask(reader == 2, 3))), **SHORT)
    aucs = fit.summary().loc[[f"auc[reader={j}]" for j in range(5)], "estimate"]
    assert np.isfinite(fit.summary()[["estimate", "lower", "upper"]]).all(axis=None)
    assert fit.diagnostics["divergences"] == 0
    assert aucs.iloc[0] == aucs.max() > 0.97
    assert "the same rating from 'reader=2, modality=A'" in of_kind(fit, "data")


def test_a_curve_that_is_mostly_extrapolated_is_warned_of():
    fit = bd.mle(roc(ratings(400, 1, "A", cuts=(1.5, 1.9, 2.3))), ci_kind="wald", **QUIET)
    assert "rests on the binormal shape" in of_kind(fit, "lack_of_fit")
    data = ratings(400, 1, "A", cuts=None)
    data["rating"] = np.where(data["truth"], 4 * data["rating"] - 4, data["rating"])
    assert "below the diagonal" in of_kind(
        bd.mle(roc(data), ci_kind="wald", **QUIET), "lack_of_fit"
    )


def test_a_perfect_test_has_no_finite_maximum():
    data = ratings(30, 1, "A")
    model = roc(data.assign(rating=data["rating"] + 4 * data["truth"]))
    assert "tell every subject's truth" in of_kind(bd.sample(model, **SHORT), "separation")


def test_a_study_is_planned_from_a_pilots_fit(fit):
    study = bd.simulation_study(
        roc(example(), standalone="AI"),
        fit.params,
        design={"subjects": [40, 360]},
        fits="empirical",
        quantities=["auc[standalone]"],
        targets={GAIN: 0},
        replicates=6,
        **ONE_CORE,
    )
    summary = study.summary().droplevel("fit")
    widths = summary["width"].xs("auc[standalone]", level="quantity")
    # Nine times the subjects make it a third as wide.
    assert 2.2 < widths[40] / widths[360] < 4
    assert summary.loc[(360, GAIN), "power"] > summary.loc[(40, GAIN), "power"]
    assert summary["failures"].sum() == 0


@pytest.mark.parametrize("readers", [1, 8])
def test_an_empirical_plan_is_judged_against_the_mann_whitney_statistics_own_mean(readers):
    # Modality A has three ratings. B has heaped scores, whose bins hold several values.
    data = ratings(500, readers, cuts=None)
    coarse, heaped = np.digitize(data["rating"], [0, 1]), data["rating"].clip(0.7).round(1)
    model = roc(data.assign(rating=np.where(data["modality"] == "A", coarse, heaped)), bins=3)
    params = {"probit_auc": 1, "log_sd_ratio": 0.3, "threshold": 1.3, "log_gap": -0.5, "share": 0.1}
    if readers > 1:
        params |= {"sd_reader": 0.2, "sd_reader_modality": 0.1}
    plan = {"fits": "empirical", "quantities": ["auc[modality=A]", "auc[modality=B]"]}
    study = bd.simulation_study(model, params, replicates=40, **plan, **ONE_CORE)
    summary, smooth = study.summary(), special.ndtr(1 / np.sqrt(1 + 0.05 * (readers > 1)))
    assert (summary["bias"].abs() < 3.5 * summary["bias_mcse"]).all()
    assert (smooth - summary["mean"] > 5 * summary["bias_mcse"]).all()
    assert f"against {smooth:.3f}" in " ".join(study.warnings)


def test_a_planned_design_has_groups_sites_and_an_algorithm():
    from bayesdiag.studies.simulation.scenarios import scenario_grid

    design = {"subjects": 20, "readers": 4, "groups": 2, "sites": 2, "modalities": 2}
    (scenario,) = scenario_grid("", "roc", None, design | {"standalone": True}, None, None)
    table = scenario.lay_out(np.random.default_rng(0))
    assert table.groupby("reader").size().tolist() == [40] * 5
    assert scenario.config.build(table).definition.scales.sizes.tolist() == [5, 5, 5]


@pytest.mark.slow
def test_van_dykes_posterior_matches_plain_pymc():
    fit = bd.sample(roc(bd.read_table(shared("vandyke.csv"))), **ONE_CORE)
    assert fit.diagnostics["divergences"] == 0
    assert fit.summary()["r_hat"].max() <= 1.01
    # The reference has an ESS of at least 844, and is rounded to 0.001.
    expected = {
        "auc{}[these readers, {}]": (0.920, 0.953, 0.033, 0.001, 0.070),
        "auc{}[{}]": (0.911, 0.945, 0.034, -0.006, 0.084),
        "trapezoid_auc{}[these readers, {}]": (0.905, 0.944, 0.038, 0.007, 0.073),
    }
    for form, (*means, lower, upper) in expected.items():
        keys = [form.format("", f"modality={m}") for m in (1, 2)]
        keys.append(form.format("_difference", "modality=2 - 1"))
        for key, mean in zip(keys, means, strict=True):
            draws = result_of(fit).inference.values(key)
            error = draws.std() / np.sqrt(844)
            assert draws.mean() == pytest.approx(mean, abs=0.0005 + 3 * error)
        # A 2.5% quantile's error is 2.7 times the mean's.
        limits = np.quantile(draws, [0.025, 0.975])
        np.testing.assert_allclose(limits, [lower, upper], atol=0.0005 + 3 * 2.7 * error)


@pytest.mark.slow
def test_cloning_and_the_graphs_integral_find_one_maximum():
    model = roc(ratings(60, 1))
    exact = bd.mle(model, ci_kind="wald", **QUIET).summary()
    cloned = bd.clone(model, k=(1, 4, 24), draws=300, tune=150, chains=2, **ONE_CORE).summary(
        0.95, "wald"
    )
    for key in ("auc[modality=A]", "auc_difference[modality=B - A]", "share[subject, diseased]"):
        # With 24 clones the prior's bias is about a tenth of a standard error.
        se = exact.at[key, "se"]
        assert cloned.at[key, "estimate"] == pytest.approx(exact.at[key, "estimate"], abs=0.2 * se)
        assert cloned.at[key, "se"] == pytest.approx(se, rel=0.2)


@pytest.mark.slow
def test_many_readers_are_cloned_with_no_integral(tmp_path):
    model = roc(ratings(30, 3, "A"))
    bd.clone(model, k=(1, 4), draws=150, tune=150, chains=2, **ONE_CORE).save(tmp_path / "fit.nc")
    fit, own = bd.load(tmp_path / "fit.nc"), bd.empirical(model).summary().loc["auc"]
    assert fit.loglik is None
    assert fit.summary().at["auc", "estimate"] == pytest.approx(own["estimate"], abs=2 * own["se"])
    assert "With 3 readers" in of_kind(fit, "coverage")
    assert set(fit.table("curves")["reader"]) == {"population"}
    fit.report(tmp_path / "report.html")
    assert "reader_curves" in Page(tmp_path / "report.html").images


@pytest.mark.slow
def test_priors_are_compared_and_varied():
    data = ratings(25, 2)
    wrong = {"probit_auc": {"distribution": "Normal", "mu": -1, "sigma": 0.02}}
    tight = {"distribution": "HalfNormal", "sigma": 0.01}
    wrong |= {"sd_reader": tight, "sd_reader_modality": tight}
    fits = {
        "default": bd.sample(roc(data), **SHORT),
        "wrong": bd.sample(roc(data, priors=wrong), **SHORT),
    }
    assert "in the table" in of_kind(fits["wrong"], "second_opinion")
    assert fits["wrong"].summary().at["auc", "estimate"] == pytest.approx(
        special.ndtr(-1), abs=0.02
    )
    with pytest.warns(UserWarning, match="failed its diagnostics|Pareto"):
        table = bd.compare(fits, **QUIET)
    assert table.at["wrong", "elpd_diff"] < -3 * table.at["wrong", "se_diff"]
    with pytest.raises(bd.DataError, match="different data"):
        bd.compare({"a": fits["default"], "b": bd.sample(roc(data, bins=3), **SHORT)}, **QUIET)
    study = bd.prior_sensitivity(roc(data), priors={"wrong": wrong}, **SHORT)
    assert study.table("quantities").at["auc", "lowest"] < 0.2


@pytest.mark.slow
def test_a_report_keeps_labels_as_text(tmp_path):
    data = with_algorithm(ratings(30, 6))
    data["reader"] = data["reader"].replace(dict(enumerate(LABELS)))
    data["modality"] = data["modality"].map({"A": "$a_b$", "B": "<b>x</b>"})
    model = roc(data, standalone="AI")
    for fit in (bd.sample(model, **SHORT), bd.empirical(model)):
        fit.report(tmp_path / "report.html", margin=0.05)
        page = Page(tmp_path / "report.html")
        assert "b" not in page.tags
        assert "There is no figure" not in page.text
        assert "In AUC, modality <b>x</b> is" in page.text
        assert {f"Reader {label}" for label in LABELS} <= set(page.figure("reader_curves"))
        auc = fit.summary().at["auc[standalone]", "estimate"]
        assert any(f"Algorithm: AUC {auc:.3f}" in text for text in page.figure("standalone_curve"))
    assert "Mann-Whitney statistic of one reader's ratings" in page.text
