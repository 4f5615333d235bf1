import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.models.reader_studies.roc.binormal import Curve, thresholds

from ....tables_for_tests import QUIET, differenced
from .tables import (
    levels_of,
    limits_of,
    loadings_of,
    ratings,
    roc,
    somewhere,
    subject_logliks,
    with_algorithm,
)

# For each: the table, the options, and the sources of correlation that it shows.
DESIGNS = {
    "crossed": (ratings(8), {}, "subject subject_modality subject_reader"),
    "gaps": (
        ratings(10).sample(frac=0.7, random_state=1),
        {},
        "subject subject_modality subject_reader",
    ),
    "one reader": (ratings(12, 1), {}, "subject"),
    "one modality": (ratings(8, 3, "A"), {}, "subject"),
    "readers in one modality each": (
        ratings(8, 4).query("(reader < 2) == (modality == 'A')"),
        {},
        "subject subject_modality",
    ),
    "sites": (
        ratings(6, 2, sites=2).iloc[2:],
        {"site": "site"},
        "subject subject_modality subject_reader subject_modality_reader site site_modality "
        "site_reader",
    ),
    "algorithm": (
        with_algorithm(ratings(10, 2)),
        {"standalone": "AI"},
        "subject subject_modality subject_reader",
    ),
    "algorithm in both": (
        with_algorithm(ratings(12, 2), "AB", 1),
        {"standalone": "AI"},
        "subject subject_modality subject_reader",
    ),
    "algorithm and one reader": (
        with_algorithm(ratings(12, 1, "A")),
        {"standalone": "AI"},
        "subject",
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_each_subjects_likelihood_is_its_box_under_a_multivariate_normal(name):
    data, options, sources = DESIGNS[name]
    model = roc(data, **options)
    assert list(model.definition.layout.groups) == sources.split()
    (x, named), units = somewhere(model), model.definition.likelihood.loo_units()
    values = units.log_likelihood(x[None], 1)[0, :3]
    # 512 paths are within about 0.005 of the integral, and SciPy within 0.002.
    expected = subject_logliks(data, named, map(int, units.labels[:3]))
    np.testing.assert_allclose(values, expected, atol=0.02)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_kernels_gradient_matches_differences(name):
    model = roc(DESIGNS[name][0], **DESIGNS[name][1])
    kernel, x = model.density.kernel, somewhere(model)[0]
    x = np.append(x, np.random.default_rng(1).standard_normal(kernel.size - len(x)))
    expected = differenced(lambda point: kernel(point)[0], x)
    np.testing.assert_allclose(kernel(x)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("sites", "readers"), [(1, 3), (2, 2)])
def test_the_density_that_nuts_samples_averages_to_the_likelihood(sites, readers):
    data = ratings(2 // sites, readers, sites=sites, seed=3, cuts=(0.2, 1.2))
    model = roc(data, site="site" if sites > 1 else None)
    kernel, (x, named) = model.density.kernel, somewhere(model)
    latents = np.random.default_rng(0).standard_normal((40_000, kernel.size - len(x)))
    weights = np.exp(kernel.rows(np.hstack([np.tile(x, (len(latents), 1)), latents]))[0])
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    assert error < 0.05
    expected = subject_logliks(data, named, range(2 // sites)).sum()
    assert np.log(weights.mean()) == pytest.approx(expected, abs=4 * error + 0.004)


def test_a_rating_far_in_a_tail_keeps_its_digits():
    model = roc(pd.DataFrame({"subject": range(4), "truth": [0, 0, 1, 1], "rating": [1, 2, 1, 2]}))
    params = {"probit_auc": 14 / np.sqrt(2), "log_sd_ratio": 0, "threshold": -6}
    expected = special.log_ndtr([-6, 6, -20, 20]).sum()
    assert bd.log_likelihood(model, params) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["sites", "algorithm"])
def test_the_graph_gives_each_rating_its_interval(name):
    import pymc as pm

    data, options, sources = DESIGNS[name]
    model, rng = bd.models.roc(data, **options), np.random.default_rng(2)
    (x, named), space, levels = somewhere(model), model.definition.space, levels_of(data)
    point = {p.name: x[space.slices[p.name]] for p in space.parameters}
    point |= {f"{n}_z": z for n, z in space.effects.split(x[space.size :]).items()}
    point |= {
        f"{s}_z": rng.normal(size=model[f"{s}_z"].shape.eval(mode="FAST_COMPILE"))
        for s in sources.split()
    }
    expected = []
    for row in data.to_dict("records"):
        loadings, shared = loadings_of(row, named), 0.0
        for source, loading in loadings.items():
            # A subject's groups are in sorted order, and the algorithm's label sorts last.
            own = data[data["subject"] == row["subject"]].astype({"reader": str})
            parts = source.split("_")
            groups = sorted(set(own[parts].itertuples(index=False, name=None)))
            slot = groups.index(tuple(str(row[p]) if p == "reader" else row[p] for p in parts))
            shared += loading * np.atleast_1d(point[f"{source}_z"][row["subject"]])[slot]
        sd = np.sqrt(1 - sum(loading**2 for loading in loadings.values()))
        expected.append(np.diff(stats.norm.cdf(limits_of(row, named, levels), shared, sd))[0])
    outputs = [pm.logp(model["rating"], model.rvs_to_values[model["rating"]]), model["auc"]]
    compiled = pm.pytensorf.compile(model.free_RVs, outputs, mode="FAST_COMPILE")
    logp, auc = compiled(*(point[variable.name] for variable in model.free_RVs))
    np.testing.assert_allclose(np.exp(logp), expected, rtol=1e-6, atol=1e-12)
    rows = model.definition.measures(space.params(x[None]))
    assert auc == pytest.approx(rows[0].values[0], rel=1e-9)


def test_one_readers_maximum_is_the_heteroscedastic_ordinal_probits():
    from scipy import optimize

    counts = np.array([[33, 6, 6, 11, 2], [3, 2, 2, 11, 33]])
    truth, rating = np.indices(counts.shape).reshape(2, -1)
    table = pd.DataFrame({"truth": truth, "rating": rating + 1, "n": counts.ravel()})
    fit = bd.mle(roc(table, count="n"), ci_kind="wald", **QUIET)

    def deviance(w):
        cuts = np.array([-np.inf, *np.sort(w[2:]), np.inf])
        return -(counts * np.log(np.diff(special.ndtr([cuts, w[1] * cuts - w[0]])))).sum()

    best = optimize.minimize(deviance, [1.5, 0.7, 0.1, 0.4, 0.8, 1.7], tol=1e-8)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    auc = special.ndtr(best.x[0] / np.hypot(1, best.x[1]))
    assert fit.summary().at["auc", "estimate"] == pytest.approx(auc, abs=1e-5)
    # Hanley and McNeil (1982) print 0.911 and 0.893 for these ratings of CT images.
    assert round(auc, 3) == 0.911
    assert round(fit.table("raw_auc").at["auc", "raw"], 3) == 0.893


def test_the_mann_whitney_mean_runs_from_the_trapezoid_to_the_smooth_area():
    features, edges = np.array([[1.1, 0.3, 0.9, -0.5, -0.3, -0.8]]), np.arange(1.0, 5)
    one, many = Curve(features, 5), Curve(features, 5, np.array([[0.35, 0.3, 0.5, 0.5]]))
    assert one.mann_whitney(edges) == pytest.approx(one.trapezoid_auc()[0], abs=1e-6)
    for curve, error in ((one, 2e-4), (many, 1e-3)):
        fine = curve.mann_whitney(np.arange(1, 1000) / 200)
        assert fine == pytest.approx(curve.auc()[0], abs=error)


def test_the_populations_measures_are_the_means_of_its_readers():
    features, sds = np.array([1.1, 0.4, 0.9, -0.3, -0.6, 0.1]), np.array([0.35, 0.3, 0.45, 0.5])
    scores = special.ndtri(stats.qmc.Sobol(6, rng=1).random(2**15))
    own = features + np.append(sds, [sds[3]] * 2) * scores
    sigma = np.exp(own[:, 1])
    mean, curve = own[:, 0] * np.sqrt(1 + sigma**2), Curve(features[None], 5, sds[None])

    def sensitivity(specificity):
        return stats.norm.sf(special.ndtri(specificity), mean, sigma).mean()

    # The quasi-random readers' own error is below 1e-4.
    close = {"abs": 2e-4}
    assert curve.auc() == pytest.approx(stats.norm.sf(0, mean, np.hypot(1, sigma)).mean(), **close)
    assert curve.sensitivity(0.9) == pytest.approx(sensitivity(0.9), **close)
    specificity = special.ndtr(stats.norm.isf(0.85, mean, sigma)).mean()
    assert curve.specificity(0.85) == pytest.approx(specificity, **close)
    nodes, weights = special.roots_legendre(40)
    for least in (0.3, 0.5, 0.8):
        heights = [sensitivity(least + (1 - least) * (node + 1) / 2) for node in nodes]
        assert curve.partial_auc(least) == pytest.approx(
            weights @ heights * (1 - least) / 2, **close
        )
    cuts = thresholds(own).T
    expected = [stats.norm.sf(cuts).mean(axis=1), stats.norm.sf(cuts, mean, sigma).mean(axis=1)]
    np.testing.assert_allclose(np.array(curve.operating_points())[:, 0], expected, atol=1e-3)


@pytest.mark.parametrize("cuts", [(-0.2, 0.6, 1.4), None])
def test_simulated_ratings_have_the_models_areas_and_correlations(cuts):
    model = roc(ratings(4000, 2, cuts=cuts))
    params = {"probit_auc": [0.7, 1.2], "log_sd_ratio": 0.3, "threshold": 0.7, "log_gap": -0.7}
    params |= {"sd_reader": 0, "sd_reader_modality": 0, "share": [0.5, 0.2, 0.1, 0.1, 0.1, 0.5]}
    params |= {n: np.zeros(len(x)) for n, x in model.definition.space.effects.labels.items()}
    table, true = bd.simulate(model, params, seed=1), bd.measures(model, params)
    summary = bd.empirical(roc(table), readers="fixed").summary()
    # Scores within a bin keep their order, so only ordinal ratings lose the area between points.
    name = "auc" if cuts is None else "trapezoid_auc"
    for label in ("these readers, modality=A", "these readers, modality=B"):
        estimate, se = summary.loc[f"auc[{label}]", ["estimate", "se"]]
        assert estimate == pytest.approx(true[f"{name}[{label}]"], abs=3.5 * se)
    if cuts is None:
        for truth, expected in ((0, [0.6, 0.7, 0.5]), (1, [0.6, 0.2, 0.1])):
            wide = table[table["truth"] == truth].pivot(
                index="subject", columns=["reader", "modality"], values="rating"
            )
            found = 2 * np.sin(np.pi / 6 * wide.corr("spearman").to_numpy()[0, 1:])
            np.testing.assert_allclose(found, expected, atol=3.5 / np.sqrt(len(wide)))
