"""The tables behind the figures, each against another route to its numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.tables import Fitted

from ..tables_for_tests import QUIET, design, simulated
from .meta_analysis.tables import BASE, markers, table, thrombosis


def at(model, params, name):
    """A table at given parameters."""
    theta = model.definition.space.theta(model.definition.space.checked(params))
    return model.entry.tables(model.definition)[name].compute(
        model.definition, Fitted(theta, theta[None], False, None, 0.95, None)
    )


@pytest.fixture(scope="module")
def review():
    return bd.mle(bd.models.meta(thrombosis()), ci_kind="wald")


def test_a_studys_own_intervals_are_exact():
    found = bd.mle(
        bd.models.meta(table(*BASE, (15, 0, 0, 30), (0, 3, 0, 40))), ci_kind="wald"
    ).table("counts", 0.9)
    for study, hits, n in (("A", 18, 20), ("F", 15, 15)):
        expected = stats.binomtest(hits, n).proportion_ci(0.9)
        np.testing.assert_allclose(
            found.loc[study, ["sensitivity_lower", "sensitivity_upper"]], expected
        )
    assert found.loc["G"].filter(like="sensitivity").isna().all()
    assert found.loc["B", ["TP", "FP", "FN", "TN"]].tolist() == list(BASE[1])


def test_each_of_two_tests_gets_its_margin():
    data = markers()
    found = at(
        bd.models.meta_two_tests(data),
        {"pi": [0.1] * 6, "sigma": [1] * 6, "tau": [0] * 5},
        "counts",
    )
    assert found.xs("A", level="test")["TP"].tolist() == (data["D10"] + data["D11"]).tolist()
    assert found.xs("B", level="test")["TN"].tolist() == (data["N10"] + data["N00"]).tolist()


def test_deeks_test_is_the_weighted_regression(review):
    cells = review.data[["TP", "FP", "FN", "TN"]].astype(float).query("TP + FN > 0 and FP + TN > 0")
    size = 4 / (1 / (cells["TP"] + cells["FN"]) + 1 / (cells["FP"] + cells["TN"]))
    cells = cells.add(0.5 * (cells == 0).any(axis=1), axis=0)
    log_dor = np.log(cells["TP"] * cells["TN"] / cells["FP"] / cells["FN"])
    theirs = sm.WLS(log_dor.to_numpy(), sm.add_constant(size.to_numpy() ** -0.5), size).fit()
    np.testing.assert_allclose(
        review.table("deeks").iloc[0], [30, *theirs.params, theirs.bse[1], theirs.pvalues[1]]
    )


def test_weights_are_inverse_variances_when_the_rates_are_unrelated():
    sizes = np.array([100, 200, 400, 4000])
    model = bd.models.meta(table(*np.outer(sizes, [8, 1, 2, 9])))
    found = at(
        model, {"mu": special.logit([0.8, 0.9]), "sigma": [0.05, 0.1], "tau": 0.0}, "weights"
    )
    for rate, p, sd in (("sensitivity", 0.8, 0.05), ("specificity", 0.9, 0.1)):
        precision = 1 / (sd**2 + 1 / (10 * sizes * p * (1 - p)))
        # The shrunken rates are means of 200 draws.
        np.testing.assert_allclose(found[rate], 100 * precision / precision.sum(), rtol=0.01)


def test_variance_shares_are_the_latent_correlations():
    model = bd.models.readers(design(20, 2, 3), site="site", link="logit")
    params = {"beta": [-1, 2], "sd_subject": 1.2, "sd_reader": 0.6, "rho": 0.4}
    shares, known = (
        at(model, params, "variance_shares")["estimate"]["all readings"],
        bd.measures(model, params),
    )
    assert shares["subject"] == pytest.approx(1.44 / (1.44 + 0.36 + np.pi**2 / 3))
    assert shares["subject"] + shares["site"] == pytest.approx(known["latent_corr_same_site"])
    assert shares["reader"] == pytest.approx(known["latent_corr_different_subjects"])


def test_efficiency_has_the_closed_form_of_pairs_with_one_truth():
    # The mean of equal pairs is the ML estimate, and its variance is 1 + rho times the binomial.
    data = design(40, 2, 1).assign(truth=lambda d: d["subject"] % 2)
    found = at(
        bd.models.paired(data, rho_by="truth"),
        {"beta": [-1, 2.5], "rho": [0.1, 0.2]},
        "efficiency_by_rho",
    )
    np.testing.assert_allclose(found["gee"], 1, atol=2e-4)
    np.testing.assert_allclose(found["crude"], 1 / (1 + found["rho"]), rtol=2e-4)


def test_efficiency_is_that_of_a_large_simulated_study():
    params, options = {"beta": [-1.0, 2.0], "loading": 1.5, "rho": 0.1}, {"reader": "reader"}
    model = simulated(bd.models.paired, design(20_000, 2, 2), params, 1, **options)
    fit = bd.mle(model, ci_kind="wald")
    curve = fit.table("efficiency_by_rho").query("measure == 'sensitivity'")
    for method in ("crude", "gee"):
        seen = fit.tables["efficiency"].loc[("sensitivity", method), "relative_efficiency"]
        # A variance from 20,000 subjects has a relative error of about 1%.
        assert np.interp(fit.params["rho"], curve["rho"], curve[method]) == pytest.approx(
            seen, rel=0.03
        )


def test_the_pooled_region_holds_its_share_of_the_posterior():
    from matplotlib.path import Path

    model = simulated(bd.models.paired, design(100, 2, 1), {"beta": [-1.5, 3], "rho": 0.1}, 1)
    fit = bd.sample(model, seed=1, draws=1000, **QUIET)
    outline, draws = fit.table("regions", 0.8), fit.idata["posterior"]
    points = np.column_stack(
        [1 - draws["specificity"].to_numpy().ravel(), draws["sensitivity"].to_numpy().ravel()]
    )
    inside = Path(outline[["false_positive_rate", "sensitivity"]].to_numpy()).contains_points(
        points
    )
    assert inside.mean() == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 2000))


def test_patterns_count_the_table():
    data = design(30, 2, 1)
    found = bd.models.paired(data).definition.patterns()(data["result"].to_numpy())
    pairs = data.sort_values("truth", kind="stable").groupby("subject").agg(tuple)
    assert (
        found["One site diseased", "diseased +"]
        == ((pairs["truth"] == (0, 1)) & (pairs["result"] == (0, 1))).sum()
    )
    assert sum(found.values()) == 30
    data = design(30, 1, 3)
    found = bd.models.readers(data).definition.patterns()(data["result"].to_numpy())
    sites = data.groupby("subject").agg({"truth": "max", "result": "sum"})
    assert found["Positive readings of a diseased site", "2"] == len(
        sites.query("truth == 1 and result == 2")
    )


def test_trajectories_and_replicates_follow_the_fit():
    data = pd.DataFrame({"id": np.repeat(np.arange(60), 4), "t": np.tile([0.0, 1, 2, 4], 60)})
    data = data.assign(a=np.arange(240) % 5, b=np.sin(np.arange(240)))
    params = {"beta": [1, 0.2, 0, -1], "D": [[0.5, 0.3], [0.3, 1]], "dispersion": [1.0]}
    options = {
        "outcomes": {n: f"{n} ~ t + (1 | id)" for n in "ab"},
        "families": {"a": "poisson", "b": "normal"},
    }
    fit = bd.mle(simulated(bd.models.mglmm, data, params, 1, **options), ci_kind="wald")
    found, (first, slope) = (
        fit.table("trajectories").query("outcome == 'a'"),
        fit.params["beta"][:2],
    )
    np.testing.assert_allclose(
        found["estimate"], np.exp(first + slope * found["time"] + fit.params["D"][0, 0] / 2)
    )
    curve, columns = (
        fit.table("agreement_by_replicates").loc["inter_cc[a, b]"],
        ["estimate", "lower", "upper"],
    )
    for replicates, key in ((1, "total_cc[a, b]"), (4, "inter_cc[a, b]")):
        # The two differ in the step of their numerical derivatives.
        np.testing.assert_allclose(
            curve.loc[replicates, columns].astype(float),
            fit.summary().loc[key, columns].astype(float),
            atol=1e-4,
        )
