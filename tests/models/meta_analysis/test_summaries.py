"""The tables that a meta-analysis offers: studies, prediction, influence, curves and regions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.tables import Fitted
from bayesdiag.fit import result_of
from bayesdiag.models.meta_analysis import summaries

from ...tables_for_tests import QUIET
from . import oracles as oracle
from .tables import BASE, inside, markers, one_test_params, table, thrombosis, two_test_params

meta, two_tests = bd.models.meta, bd.models.meta_two_tests
PLANE = ["false_positive_rate", "sensitivity"]
LABELS = ["Étude 1/2", "007", "NA", "<b>x</b>", "=1+1", "$a_b$"]


def known(model, params):
    """A fit that is sure of ``params``."""
    theta = model.definition.space.theta(model.definition.space.checked(params))
    return Fitted(theta, np.tile(theta, (100, 1)), True, None, 0.9, None)


def new_rates(margins, copula, params, size=60_000):
    """New studies' false and true positive rates, read off simulated counts of huge studies."""
    design = pd.DataFrame({"TP": [10**7] * 500, "FN": 0, "FP": 0, "TN": 10**7})
    definition, rng = (
        meta(design, margins=margins, copula=copula).definition,
        np.random.default_rng(5),
    )
    counts = np.concatenate(
        [definition.simulate(definition.space.checked(params), rng) for _ in range(size // 500)]
    )
    return counts.reshape(-1, 4)[:, [3, 0]] / 10**7


@pytest.fixture(scope="module")
def fit():
    return bd.mle(meta(thrombosis(), "~ patients"), ci_kind="wald")


@pytest.mark.parametrize(("margins", "copula"), [("normal", "clayton90"), ("beta", "frank")])
def test_shrunken_estimates_match_quadrature(margins, copula):
    params, data = one_test_params(margins, -0.6), table(*BASE, (15, 0, 0, 30), (0, 3, 0, 40))
    model = meta(data, margins=margins, copula=copula)
    found = summaries.studies(model.definition, known(model, params))
    z, spread = np.linspace(-6, 6, 1200), params.get("sigma", params.get("gamma"))
    se, sp = (
        special.expit(oracle.margin(margins, *pair)(z))
        for pair in zip(params["mu"], spread, strict=True)
    )
    prior = np.exp(oracle.log_copula(copula, -0.6, z[:, None], z)) * np.outer(
        *[stats.norm.pdf(z)] * 2
    )
    for row in data.itertuples():
        mass = prior @ stats.binom.pmf(row.TN, row.TN + row.FP, sp)
        mass *= stats.binom.pmf(row.TP, row.TP + row.FN, se)
        limits = found.loc[(row.study, "sensitivity"), ["lower", "estimate", "upper"]]
        reached = np.interp(limits.astype(float), se, (np.cumsum(mass) - mass / 2) / mass.sum())
        # 4,000 draws, of which at least half are effective.
        wanted = np.array([0.05, 0.5, 0.95])
        assert (abs(reached - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / 2000)).all()
    assert found.loc[("A", "sensitivity"), "observed"] == 0.9
    assert np.isnan(found.loc[("G", "sensitivity"), "observed"])


def test_prediction_adds_the_estimates_own_error_to_the_heterogeneity(fit):
    key = "sensitivity[patients=asymptomatic]"
    found = special.logit(fit.table("prediction", 0.9).loc[key])
    rows, rng = fit.summary().iloc[[0, 4]], np.random.default_rng(1)
    mu, sigma = rng.multivariate_normal(
        rows["estimate"], fit.tables["covariance"].iloc[[0, 4], [0, 4]], 10**6
    ).T
    expected = np.quantile(rng.normal(mu, abs(sigma)), [0.5, 0.05, 0.95])
    # Four standard errors of a 5% quantile of 65,536 draws with an sd near 1.
    assert found.tolist() == pytest.approx(expected, abs=0.033)


def test_the_confidence_region_is_the_wald_ellipse(fit):
    regions = fit.table("regions").set_index(["group", "region"]).sort_index()
    outline = special.logit(regions.loc[("patients=asymptomatic", "confidence"), PLANE].to_numpy())
    offsets = outline[:, ::-1] * [1, -1] - fit.params["mu"][:, 0]
    precision = np.linalg.inv(fit.tables["covariance"].iloc[[0, 2], [0, 2]])
    np.testing.assert_allclose(
        (offsets @ precision * offsets).sum(axis=1), stats.chi2.ppf(0.95, 2), rtol=0.03
    )


@pytest.mark.parametrize(
    ("margins", "copula", "tau"), [("normal", "clayton90", -0.7), ("beta", "frank", 0.4)]
)
def test_curves_and_the_prediction_region_hold_their_shares_of_new_studies(margins, copula, tau):
    params = one_test_params(margins, tau)
    model, points = (
        meta(table(*BASE), margins=margins, copula=copula),
        new_rates(margins, copula, params),
    )
    assert stats.kendalltau(*points[:5000].T)[0] == pytest.approx(-tau, abs=4 * 2 / 3 / 5000**0.5)
    regions = summaries.regions(model.definition, known(model, params))
    held = inside(points, regions.loc[regions.region == "prediction", PLANE].to_numpy())
    assert held.mean() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 * 2 / len(points)))

    curves = summaries.curves(model.definition, known(model, params))
    for (name, quantile), curve in curves.groupby(["curve", "quantile"]):
        given = int(name.startswith("specificity"))
        line = curve[PLANE].to_numpy()[np.argsort(curve[PLANE[given]].to_numpy())]
        near = points[(points[:, given] > line[0, given]) & (points[:, given] < line[-1, given])]
        below = near[:, 1 - given] < np.interp(near[:, given], line[:, given], line[:, 1 - given])
        share = 1 - below.mean() if given else below.mean()
        assert share == pytest.approx(
            quantile, abs=4 * np.sqrt(quantile * (1 - quantile) / len(near))
        )
    line = curves[curves.curve == "summary"]
    area = np.trapezoid([0, *line.sensitivity, 1], [0, *line.false_positive_rate, 1])
    assert area == pytest.approx(bd.measures(model, params)["auc"], abs=1e-3)


@pytest.mark.parametrize("order", ["D11,N11,D10,D01,N10,N01", "D10,N11,D11,D01,N10,N01"])
def test_the_papers_joint_curves_agree_with_the_simulated_ones(order, monkeypatch):
    model = two_tests(markers(), "beta", "clayton0/90", order, "11,10,01")
    fitted = known(model, two_test_params("beta", [-0.45, -0.45, 0.3, 0.1, 0.4]))
    draws = summaries.new_studies(model.definition, fitted.draws, np.ones(1), 2**15)
    monkeypatch.setattr(summaries, "new_studies", lambda *_: draws)
    exact = summaries.curves(model.definition, fitted)
    monkeypatch.setattr(model.definition, "adjacent_rates", lambda: None)
    simulated = summaries.curves(model.definition, fitted)
    assert set(exact.group) == {"A", "B", "both positive", "either positive"}
    joint = exact[exact.group == "both positive"]
    for (name, quantile), curve in joint.groupby(["curve", "quantile"]):
        given = PLANE[name.startswith("specificity")]
        a, b = (t.loc[curve.index].sort_values(given)[PLANE][10:-10] for t in (exact, simulated))
        # A window holds about 4,000 draws. Their 1% quantile has an error of 0.06 sd and their
        # median one of 0.02, and the conditional sds are near 0.5.
        error = 0.5 * (0.02 if quantile == 0.5 else 0.06)
        np.testing.assert_allclose(special.logit(a), special.logit(b), atol=4 * error)


def test_curves_mark_the_range_of_their_own_groups_data(fit):
    line = fit.table("curves").query("group == 'patients=asymptomatic' and curve == 'summary'")
    own = fit.data.query("patients == 'asymptomatic'")
    inner = line["false_positive_rate"] <= (own.FP / (own.FP + own.TN)).max()
    assert (line["within_data"] == inner).all()
    assert 0 < inner.mean() < 1


def test_influence_matches_fitting_without_the_study():
    data = thrombosis().iloc[2:12]
    fit = bd.mle(meta(data, margins="beta"), ci_kind="wald")
    found, whole = fit.table("influence").loc["Rose et al. 1990"], fit.summary()
    rest = bd.mle(
        meta(data[data.author != "Rose et al."], margins="beta"), ci_kind="wald"
    ).summary()
    for key in ("sensitivity", "specificity"):
        change = rest.loc[key, "estimate"] - whole.loc[key, "estimate"]
        assert found.loc[key, "change"] == pytest.approx(change, abs=1e-4)
        assert found.loc[key, "change_in_se"] == pytest.approx(
            change / whole.loc[key, "se"], abs=0.01
        )
    assert fit.table("log_likelihood")["loglik"].sum() == pytest.approx(fit.loglik, abs=1e-4)


@pytest.mark.parametrize(("engine", "tests"), [("mle", 1), ("sample", 2)])
def test_everything_survives_a_file(tmp_path, engine, tests):
    if tests == 1:
        data = table(*BASE, (30, 30, 20, 40), study=LABELS, **{"Age (years)": [3, 1, 4, 1, 5, 9]})
        model = meta(data, "~ `Age (years)`")
    else:
        model = two_tests(
            markers()[:6].assign(study=LABELS), order=("D11", "N11", "D10", "D01", "N10", "N01")
        )
    short = {"draws": 50, "tune": 100, "chains": 2, "seed": 1, "cores": 1}
    fit = getattr(bd, engine)(
        model, **QUIET, **(short if engine == "sample" else {"ci_kind": "wald"})
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    for name in ["studies", "log_likelihood", *["prediction", "curves"] * (tests == 1)]:
        pd.testing.assert_frame_equal(loaded.table(name), fit.table(name))
    assert list(loaded.table("studies").index.unique("study")) == LABELS
    if engine == "sample":
        assert loaded.idata["log_likelihood"]["study"].to_numpy().tolist() == LABELS
        loaded.save(tmp_path / "fit.nc")
        assert (
            bd.load(tmp_path / "fit.nc").idata["log_likelihood"].equals(fit.idata["log_likelihood"])
        )


def test_a_table_that_does_not_exist_gets_a_message(fit):
    with pytest.raises(bd.DataError, match="Did you mean 'curves'"):
        fit.table("curve")
    definition = result_of(fit).record.model
    still = replace(
        known(meta(table(*BASE)), one_test_params("normal", 0)),
        theta=np.zeros(definition.space.size),
    )
    with pytest.raises(bd.DataError, match="a summary point and no curve"):
        summaries.curves(definition, still)
