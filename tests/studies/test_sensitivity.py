import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, stats

import bayesdiag as bd
from bayesdiag.studies.model_config import ModelConfig
from bayesdiag.studies.sensitivity import (
    comparison,
    conclusions,
    log_priors,
    power_scaling,
    reweighting,
)
from bayesdiag.studies.sensitivity import run as sensitivity

from ..models.meta_analysis.tables import markers, thrombosis
from ..tables_for_tests import QUIET, ROOT, design, microaneurysms, shared

RUN = {"seed": 1, "draws": 1000, "tune": 200, "chains": 2, "cores": 1, **QUIET}
SHORT = RUN | {"draws": 150}
OTHERS = {
    "sceptical": {"beta": pm.Normal.dist([-1.5, 3], 1.2)},
    "dogmatic": {"beta": pm.Normal.dist([0, 0], 0.2)},
}


@pytest.fixture(scope="module")
def eyes():
    model = bd.models.paired(microaneurysms())
    priors = OTHERS | {"small rho": {"rho": pm.Normal.dist(0, 0.06)}}
    return bd.prior_sensitivity(model, priors=priors, targets={"sensitivity": 0.7}, **RUN)


def exact_quantiles(log_prior):
    """Of sensitivity and rho, by summing the posterior over a grid. Shares no code with ours."""
    data = microaneurysms().pivot(index="subject", columns="site")
    patterns = (
        pd.concat([data["truth"], data["result"]], axis=1).astype(int).T.reset_index(drop=True).T
    )
    b0, b1, position = np.meshgrid(
        np.linspace(-6.5, 1, 110), np.linspace(-1, 8.5, 139), (np.arange(40) + 0.5) / 40
    )
    lower = -np.exp(-np.max(np.abs([2 * b0, 2 * b0 + b1, 2 * (b0 + b1)]), axis=0) / 2)
    upper = np.exp(-np.abs(b1) / 2)
    rho = lower + position * (upper - lower)
    total = log_prior(b0, b1, rho, lower, upper)
    for (d1, d2, y1, y2), count in patterns.value_counts().items():
        p1, p2 = stats.logistic.cdf(b0 + b1 * d1), stats.logistic.cdf(b0 + b1 * d2)
        link = 1 + rho * (y1 - p1) * (y2 - p2) / np.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
        total = total + count * np.log(abs(1 - y1 - p1) * abs(1 - y2 - p2) * link)
    weights, found = np.exp(total - total.max()).ravel(), {}
    for name, values in (("sensitivity", stats.logistic.cdf(b0 + b1)), ("rho", rho)):
        order = np.argsort(values, axis=None)
        levels = weights[order].cumsum() / weights.sum()
        found[name] = np.interp([0.5, 0.025, 0.975], levels, values.ravel()[order])
    return found


def usual(b0, b1):
    return stats.norm.logpdf([b0, b0 + b1], 0, 2.55).sum(axis=0)


def truncated(b0, b1, rho, lower, upper):
    law = stats.norm(0, 0.06)
    return (
        usual(b0, b1)
        + law.logpdf(rho)
        + np.log((upper - lower) / (law.cdf(upper) - law.cdf(lower)))
    )


@pytest.mark.parametrize(
    ("name", "method", "log_prior"),
    [
        ("as given", "sampled", lambda b0, b1, *_: usual(b0, b1)),
        ("sceptical", "reweighted", lambda b0, b1, *_: -((b0 + 1.5) ** 2 + (b1 - 3) ** 2) / 2.88),
        ("small rho", "reweighted", truncated),
        ("dogmatic", "refitted", lambda b0, b1, *_: -(b0**2 + b1**2) / 0.08),
    ],
)
def test_each_posterior_is_that_of_numerical_integration(eyes, name, method, log_prior):
    assert eyes.table("priors").loc[name, "method"] == method
    for key, expected in exact_quantiles(log_prior).items():
        row = eyes.summary().loc[(name, key)]
        errors = row[["mcse", "lower_mcse", "upper_mcse"]].to_numpy(float)
        assert (abs(row[["estimate", "lower", "upper"]] - expected) < 4 * errors).all(), key


def test_a_reversed_conclusion_is_told_first(eyes):
    assert eyes.table("priors").loc["dogmatic", "reason"].startswith("Pareto k is")
    row = eyes.table("quantities").loc["sensitivity"]
    assert (row["verdict"], row["under"]) == ("conclusion changes", "dogmatic")
    assert "sensitivity moves from 0.83" in eyes.findings[0]
    assert "The conclusion changes" in eyes.findings[0]
    assert eyes.summary().loc[("small rho", "sensitivity"), "verdict"] in (
        conclusions.SAME,
        conclusions.SLIGHT,
    )


def test_reweighted_and_refitted_answers_agree():
    model, wide = bd.models.meta(thrombosis()[:12]), {"sigma": bd.priors.UniformShrinkage()}
    priors = {"other": wide | {"tau": pm.Uniform.dist(-1, 1)}}
    found = [
        bd.prior_sensitivity(model, priors=priors, refit=refit, **RUN) for refit in (False, True)
    ]
    assert [each.table("priors").loc["other", "method"] for each in found] == [
        "reweighted",
        "refitted",
    ]
    a, b = (each.summary().loc["other"] for each in found)
    for name, error in (("estimate", "mcse"), ("lower", "lower_mcse"), ("upper", "upper_mcse")):
        assert (abs(a[name] - b[name]) < 4 * np.hypot(a[error], b[error])).all()
    assert a["z"].abs().max() > 8


def test_monte_carlo_errors_allow_for_weights_and_autocorrelation():
    rng, runs, found = np.random.default_rng(1), 150, []
    for _ in range(runs):
        x = signal.lfilter([0.8], [1, -0.6], rng.standard_normal((2, 2050)))[:, 50:]
        weights = reweighting.smooth_weights(stats.norm.logpdf(x, 0.3, 0.9) - stats.norm.logpdf(x))
        own, other = (
            comparison.summarise_all({"x": x}, 0.9, {"x": 0.0}, w) for w in (None, weights.values)
        )
        found.append(comparison.compare(own, other, 0.9, {"x": 0.0}).loc["x"])
    found, law = pd.DataFrame(found), stats.norm(0.3, 0.9)
    for name, error, exact in (
        ("estimate", "mcse", 0.3),
        ("upper", "upper_mcse", law.ppf(0.95)),
        ("probability", "probability_mcse", law.sf(0)),
        ("change", "change_mcse", 0.3),
        ("lower_change", "lower_change_mcse", law.ppf(0.05) - stats.norm.ppf(0.05)),
    ):
        spread = found[name].std()
        assert found[name].mean() == pytest.approx(exact, abs=4 * spread / np.sqrt(runs)), name
        assert found[error].mean() / spread == pytest.approx(1, abs=4 / np.sqrt(2 * runs)), name


def test_a_power_with_pareto_k_above_07_is_marked_and_left_blank():
    # At the power 1/2, the ratios' tail index is half this log-prior's scale.
    x = np.random.default_rng(1).exponential(size=(2, 2000))
    found = power_scaling.summaries_by_power({"x": x}, -2 * x, 0.95).droplevel("quantity")
    assert found.loc[0.5, "pareto_k"] > 0.7
    assert (found.loc[0.5, "reliable"], np.isnan(found.loc[0.5, "estimate"])) == (False, True)
    # There the draws' rate is 3, and 1,400 or so of them count.
    assert found.loc[2.0, "estimate"] == pytest.approx(np.log(2) / 3, abs=4 / (3 * np.sqrt(1400)))


def test_power_scaling_is_arvizs_on_the_top_level_priors():
    model = bd.models.meta(thrombosis()[:8])
    found = bd.prior_sensitivity(model, priors={}, **SHORT).table("power_scaling")
    tree = bd.sample(model, **SHORT).idata
    draws, names = tree["posterior"].to_dataset(), ["mu", "sigma", "tau"]
    logp = {n: pm.logp(model[n], draws[n].to_numpy()).eval(mode="FAST_COMPILE") for n in names}
    tree["log_prior"] = xr.Dataset(
        {n: (("chain", "draw"), each.reshape(2, 150, -1).sum(axis=2)) for n, each in logp.items()},
        draws[["chain", "draw"]].coords,
    )
    for column, group, only in (
        ("prior", "prior", None),
        ("prior[sigma]", "prior", ["sigma"]),
        ("likelihood", "likelihood", None),
    ):
        expected = arviz_stats.psense(tree, group=group, var_names=names, group_var_names=only)
        values = np.concatenate([np.ravel(expected[name]) for name in names])
        np.testing.assert_allclose(found[column][:5], values, rtol=1e-3)


def test_a_prior_at_odds_with_the_data_is_named():
    model = bd.models.paired(microaneurysms(), priors=OTHERS["dogmatic"])
    found = bd.prior_sensitivity(model, priors={}, **SHORT)
    assert found.table("power_scaling").loc["sensitivity", "diagnosis"] == "possible conflict"
    assert found.findings[-1].endswith("Look at the prior on beta.")


def three_observers():
    table = bd.read_table(ROOT / "models" / "chen-three-observers.csv")[:100]
    return bd.models.mglmm(
        table, {name: f"{name} ~ 1 + (1 | subject)" for name in ("time", "score")}
    )


SPREADS = ["narrower spreads", "wider spreads", "heavy-tailed spreads", "uniform shrinkage"]


@pytest.mark.parametrize(
    ("build", "names"),
    [
        (
            lambda: bd.models.paired(
                design(20, pathology="ab"), reader="reader", pathology="pathology"
            ),
            SPREADS,
        ),
        (lambda: bd.models.readers(design(20), site="site", link="t"), [*SPREADS, "smaller nu"]),
        (
            lambda: bd.models.readers(design(20, readers=3), site="site", copula="unstructured"),
            ["weaker correlations"],
        ),
        (
            lambda: bd.models.meta(thrombosis(), margins="beta", copula="clayton90"),
            ["uniform gamma", "uniform tau"],
        ),
        (
            lambda: bd.models.meta_two_tests(markers(), priors={"sigma": pm.HalfNormal.dist(1)}),
            ["defaults", "wider pi"],
        ),
        (three_observers, ["inverse Wishart(3, I)", "inverse Wishart(2, 2I)", "LKJ", "Huang-Wand"]),
    ],
)
def test_every_model_has_other_priors_to_try(build, names):
    model = build()
    others = sensitivity._other_priors(model, ModelConfig.of(model, ""), None)
    assert set(names) <= set(others)
    thetas = np.random.default_rng(1).uniform(0.1, 0.9, (3, model.definition.space.size))
    thetas = np.clip(
        thetas,
        *np.hstack([p.by_element(p.prior.support()) for p in model.definition.space.parameters]),
    )
    for _, other, changed in others.values():
        assert changed
        assert all(
            np.isfinite(log_priors.term(other, name, thetas).log_density).all() for name in changed
        )


def test_a_matrixs_prior_is_scipys():
    model = three_observers()
    other = (
        ModelConfig.of(model, "")
        .updated(priors={"D": bd.priors.InverseWishart(4, 2)})
        .build(model.definition.data)
    )
    thetas = np.random.default_rng(1).uniform(0.1, 0.9, (3, model.definition.space.size))
    expected = [
        stats.invwishart(4, 2 * np.eye(2)).logpdf(d)
        for d in model.definition.space.params(thetas)["D"]
    ]
    assert log_priors.term(other, "D", thetas).log_density == pytest.approx(expected)


def test_weights_are_not_trusted_where_the_draws_cannot_go():
    # The ratios are constant here, so Pareto k would see nothing wrong.
    model = bd.models.meta(thrombosis()[:8], priors={"sigma": pm.Uniform.dist(0, 0.5)})
    priors = {
        "wider": {"sigma": pm.Uniform.dist(0, 5)},
        "narrower": {"sigma": pm.Uniform.dist(0, 0.49)},
    }
    found = bd.prior_sensitivity(model, priors=priors, **SHORT)
    assert found.table("priors")["method"].tolist() == ["sampled", "refitted", "reweighted"]
    upper = found.summary().xs("sigma[specificity]", level="quantity")["upper"]
    assert upper["narrower"] < 0.49 < 0.5 < upper["wider"]


def test_nor_where_the_draws_have_lost_their_sign():
    table, options = design(20, pathology="ab"), {"reader": "reader", "pathology": "pathology"}
    model = bd.models.paired(table, **options)
    thetas = np.full((2, model.definition.space.size), 0.5)
    assert log_priors.obstacle(model, model, ["beta", "loading", "rho"], thetas) is None
    assert "sign" in log_priors.obstacle(model, model, ["loading_pathology"], thetas)


def test_a_refit_that_fails_is_reported(monkeypatch):
    def refuse(*_, **__):
        raise bd.DataError("No start was found.")

    monkeypatch.setattr(comparison, "sample", refuse)
    found = bd.prior_sensitivity(
        bd.models.paired(microaneurysms()), priors=OTHERS, refit=True, **SHORT
    )
    assert found.table("priors")["method"].tolist() == ["sampled", "failed", "failed"]
    assert (
        "The refit under 'dogmatic' failed, and has no rows. No start was found." in found.warnings
    )


@pytest.mark.slow
def test_the_down_variances_are_more_sensitive_than_the_sensitivities():
    model = bd.models.meta_two_tests(bd.read_table(shared("down.csv")))
    found = bd.prior_sensitivity(model, priors={"half": {"sigma": pm.HalfNormal.dist(1)}}, **RUN)
    table = found.table("quantities")[["shift", "prior"]].abs()
    variances, rates = (
        table.filter(regex=r"^sigma", axis=0),
        table.loc[["sensitivity[A]", "sensitivity[B]"]],
    )
    assert (variances.mean() > rates.max()).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"priors": {"beta": pm.Normal.dist()}}, "must name each set"),
        ({"priors": {"as given": {}}}, "another name"),
        ({"priors": {"a": {"bta": pm.Normal.dist()}}}, "Did you mean 'beta'"),
        ({"targets": {"sens": 0.8}}, "row in targets"),
        ({"draws": 20}, "draws times chains"),
    ],
)
def test_bad_requests_get_a_message(given, message):
    with pytest.raises(bd.DataError, match=message):
        bd.prior_sensitivity(bd.models.paired(microaneurysms()), **given)


def test_a_changed_model_is_refused():
    with bd.models.paired(microaneurysms()) as model:
        pm.Potential("extra", -model["beta"].sum())
    with pytest.raises(bd.DataError, match="with nothing added"):
        bd.prior_sensitivity(model)
