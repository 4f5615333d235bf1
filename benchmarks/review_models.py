"""python benchmarks/review_models.py references FOLDER | coverage [N] | few [N] | ridge

references  Fits of FOLDER's public tables beside independent ones, and their default posteriors
coverage    Of 95% intervals, on N simulated reviews that the models did not generate
few         The same for maximum likelihood and the posterior, with 8 and 14 studies of two kits
ridge       The likelihood and posterior where studies of 10,000 report one threshold each
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

QUIET = {"progressbar": False}
SHORT = {"chains": 1, "draws": 500, "tune": 250, "target_accept": 0.9, "cores": 1}
# The fits whose default posteriors are checked too.
DEFAULTS = ("full", "boxcox", "variate", "all_studies", "accuracy_threshold", "symmetric")
RATES = ("sensitivity", "specificity")


def reference_cases(folder):
    """Each key of reviews-ml.json with its model, and our rows for the entries of its estimate."""
    feno, factor, ct, telomerase = (
        pd.read_csv(folder / f"{name}.csv")
        for name in ("feno", "rheumatoid_factor", "coronary_ct", "telomerase")
    )
    rows = {rate: [f"{rate}[threshold={c}]" for c in (25, 50)] for rate in RATES} | {"auc": ["auc"]}
    rows["youden_sens_spec"] = [f"{rate}[optimal threshold]" for rate in RATES]
    for name in ("location", "independent", "full", "boxcox"):
        option = {"transform" if name == "boxcox" else "structure": name}
        yield f"A/feno/{name}", bd.models.meta_thresholds(feno, at=[25, 50], **option), rows
    rows = {"evaluable_sens_spec": RATES}
    rows["intention_sens_spec"] = [f"{rate}[intention to diagnose]" for rate in RATES]
    rows["non_evaluable"] = ["non_evaluable[diseased]", "non_evaluable[non-diseased]"]
    yield "D/coronary_ct/quadrivariate", bd.models.meta_non_evaluable(ct), rows
    rows = {"sens_spec_prevalence": [*RATES, "prevalence"]}
    rows |= {name: [f"{name}[pooled prevalence]"] for name in ("ppv", "npv")}
    yield "D/coronary_ct/trivariate", bd.models.meta_non_evaluable(ct, "trivariate"), rows
    wrong = ct.assign(FN=ct["FN"] + ct["NEP"], FP=ct["FP"] + ct["NEN"])
    yield "D/coronary_ct/counted_wrong", bd.models.meta(wrong), {"sens_spec": RATES}
    yield "E/rheumatoid_factor/all_studies", bd.models.meta_hsroc(factor), {}
    levels = ["LA", "ELISA", "Nephelometry"]
    three = factor[factor["method"].isin(levels)]
    three = three.assign(method=pd.Categorical(three["method"], levels))
    for name in ("none", "threshold", "accuracy_threshold", "accuracy_threshold_shape"):
        formulas = {part: "~ method" for part in name.split("_") if part != "none"}
        yield f"E/rheumatoid_factor/{name}", bd.models.meta_hsroc(three, **formulas), {}
    for structure in ("full", "fixed_accuracy", "fixed_threshold"):
        key = f"E/telomerase/symmetric_{structure}".removesuffix("_full")
        model = bd.models.meta_hsroc(telomerase, shape="~ 0", structure=structure)
        yield key, model, {"sens_spec": RATES}


def hsroc_rates(params, names):
    """Both rates at each level, of coefficients that are differences from the first level."""
    alpha, theta, beta = (
        np.atleast_1d(params[name])[0] + np.append(0, np.atleast_1d(params[name])[1:])
        for name in names
    )
    logits = (alpha / 2 + theta) * np.exp(-beta / 2), (alpha / 2 - theta) * np.exp(beta / 2)
    return special.expit(logits)


def references(folder):
    stored = json.loads(Path(folder, "reviews-ml.json").read_text())
    stored = stored.get("results", stored)
    for key, model, rows in reference_cases(Path(folder)):
        fit, expected = bd.mle(model, ci_kind="wald", **QUIET), stored[key]["estimate"]
        estimates = fit.summary()["estimate"]
        gaps = [estimates[list(keys)].to_numpy() - expected[name] for name, keys in rows.items()]
        if not rows:
            ours = hsroc_rates(fit.params, ("accuracy", "threshold", "shape"))
            gaps = [(ours - hsroc_rates(expected, ("Lambda", "Theta", "beta"))).ravel()]
        line = f"{key:46} loglik {fit.loglik:.4f}, off by {fit.loglik - stored[key]['loglik']:+.4f}"
        line += f"; rates by {np.abs(np.concatenate(gaps)).max():.5f}"
        if key.endswith(DEFAULTS):
            line += f"; {sampler_checks(bd.sample(model, seed=1, cores=1, **QUIET))}"
        print(line, flush=True)


def sampler_checks(fit):
    summary = fit.summary()
    return (
        f"{fit.diagnostics['divergences']} divergences at {fit.settings['target_accept']}, R-hat "
        f"{summary['r_hat'].max():.4f}, ESS {summary['ess_bulk'].min():.0f}"
    )


def ridge():
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.models.meta_analysis.reviews import oracles, test_thresholds

    table, params = test_thresholds.large_studies(), test_thresholds.PARAMS
    rng, h = np.random.default_rng(1), np.log(table["threshold"].to_numpy() / 30)
    effects = oracles.threshold_effects(params)
    sampled = [oracles.on_the_ridge(table.iloc[[i]], h[i], *effects, rng, 10**6) for i in range(12)]
    values, errors = np.array(sampled).T
    model = bd.models.meta_thresholds(table, centre=30)
    print(f"Importance sampling {values.sum():.4f} (se {np.linalg.norm(errors):.4f})")
    print(f"Quadrature {bd.log_likelihood(model, params):.4f}")
    print(f"Posterior: {sampler_checks(bd.sample(model, seed=1, cores=1, **QUIET))}")


def sizes(rng, studies):
    return np.rint(20 + rng.gamma(1.2, 60, (studies, 2))).astype(int)


def heavy(rng, shape):
    """Effects with sd 1 that are t on 5 degrees of freedom, and so not normal."""
    return rng.standard_t(5, shape) * np.sqrt(3 / 5)


def markers(rng, distribution, transform="log"):
    """Subjects' own markers, cut at 1 to 6 thresholds in each of 15 studies."""
    rows, (places, spreads) = [], np.array([[45.0, 16.0], [0.8, 0.65]])
    for study, n in enumerate(sizes(rng, 15)):
        medians = places * np.exp(0.25 * heavy(rng, 1) + 0.15 * heavy(rng, 2))
        own = spreads * np.exp(0.15 * rng.standard_normal(2))
        draws = [distribution(m, s).rvs(k, rng) for m, s, k in zip(medians, own, n, strict=True)]
        for c in rng.choice([10, 15, 20, 25, 30, 40, 50, 70], rng.integers(1, 7), replace=False):
            tp, fp = ((x >= c).sum() for x in draws)
            rows.append((study, c, tp, n[0] - tp, fp, n[1] - fp))
    table = pd.DataFrame(rows, columns=["study", "threshold", "TP", "FN", "FP", "TN"])
    diseased, others = map(distribution, places, spreads)
    grid = np.linspace(10, 70, 6001)
    truth = {
        "sensitivity[threshold=25]": diseased.sf(25),
        "specificity[threshold=25]": others.cdf(25),
    }
    truth |= {
        "sensitivity[threshold=50]": diseased.sf(50),
        "specificity[threshold=50]": others.cdf(50),
    }
    truth["optimal_threshold"] = grid[np.argmax(diseased.sf(grid) + others.cdf(grid))]
    return bd.models.meta_thresholds(table, transform=transform, at=[25, 50]), truth


def log_normal(rng):
    return markers(rng, lambda median, spread: stats.lognorm(spread, scale=median))


def gamma(rng, transform="log"):
    def distribution(median, spread):
        return stats.gamma(spread**-2, scale=median / stats.gamma(spread**-2).median())

    return markers(rng, distribution, transform)


def gamma_boxcox(rng):
    return gamma(rng, "boxcox")


def two_kits(rng, studies=20):
    """Studies of two kits, with heavy tails in both effects."""
    n, kit = sizes(rng, studies), np.arange(studies) % 2
    alpha, theta = 2.8 + kit + 0.8 * heavy(rng, studies), -0.4 * kit + 0.6 * heavy(rng, studies)
    tp = rng.binomial(n[:, 0], special.expit((alpha / 2 + theta) * np.exp(-0.15)))
    tn = rng.binomial(n[:, 1], special.expit((alpha / 2 - theta) * np.exp(0.15)))
    table = pd.DataFrame({"TP": tp, "FN": n[:, 0] - tp, "TN": tn, "FP": n[:, 1] - tn})
    table["kit"] = np.array(["A", "B"])[kit]
    on_curve = special.expit(2.8 * np.exp(-0.15) - np.exp(-0.3) * special.logit(0.85))
    truth = {"sensitivity_at[kit=A, specificity=0.85]": on_curve}
    truth["rdor[kit=B / A]"] = np.exp(np.exp(-0.15))
    return bd.models.meta_hsroc(table, "~ kit", "~ kit", at_specificity=0.85), truth


def unclear_results(rng):
    """Fifteen studies, whose non-evaluable rates have effects of their own, with heavy tails."""
    n, correct, lost = sizes(rng, 15), np.array([2.4, 1.9]), np.array([-2.8, -2.2])
    unclear = rng.binomial(
        n, special.expit(lost + 0.5 * heavy(rng, (15, 1)) + 0.4 * heavy(rng, n.shape))
    )
    right = rng.binomial(n - unclear, special.expit(correct + 0.6 * heavy(rng, n.shape)))
    counts = np.hstack([right, n - unclear - right, unclear])
    truth = dict(zip(RATES, special.expit(correct), strict=True))
    for rate, kept in zip(RATES, special.expit(-lost), strict=True):
        truth[f"{rate}[intention to diagnose]"] = truth[rate] * kept
    table = pd.DataFrame(counts, columns=["TP", "TN", "FN", "FP", "NEP", "NEN"])
    return bd.models.meta_non_evaluable(table), truth


def coverage(replicates=100, *names):
    for simulate in (log_normal, gamma, gamma_boxcox, two_kits, unclear_results):
        if names and simulate.__name__ not in names:
            continue
        covered, errors, warned = [], [], []
        for seed in range(int(replicates)):
            model, truth = simulate(np.random.default_rng(seed))
            fit, truth = bd.sample(model, seed=seed, **SHORT, **QUIET), pd.Series(truth)
            rows = fit.summary().loc[truth.index]
            covered.append(truth.between(rows["lower"], rows["upper"]))
            errors.append(rows["estimate"] - truth)
            warned.append(any(warning.kind == "lack_of_fit" for warning in fit.warnings))
        table = {"coverage": pd.DataFrame(covered).mean(), "bias": pd.DataFrame(errors).mean()}
        print(f"{simulate.__name__}: {np.mean(warned):.0%} of {replicates} warn of a poor fit")
        print(pd.DataFrame(table).round(3), flush=True)


def few(replicates=100, *numbers):
    """A row with no interval counts as a miss."""
    for studies in map(int, numbers or (8, 14)):
        covered = {"mle, wald": [], "sample": []}
        for seed in range(int(replicates)):
            model, truth = two_kits(np.random.default_rng(seed), studies)
            truth = pd.Series(truth | {"sensitivity[kit=A]": special.expit(1.4 * np.exp(-0.15))})
            wald = bd.mle(model, ci_kind="wald", **QUIET)
            fits = wald, bd.sample(model, seed=seed, **SHORT, **QUIET)
            for results, fit in zip(covered.values(), fits, strict=True):
                rows = fit.summary().loc[truth.index]
                results.append(truth.between(rows["lower"], rows["upper"]))
        table = {name: pd.DataFrame(results).mean() for name, results in covered.items()}
        print(f"{studies} studies, {replicates} times\n{pd.DataFrame(table).round(3)}", flush=True)


if __name__ == "__main__":
    commands = {"references": references, "coverage": coverage, "few": few, "ridge": ridge}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    with without_pymc():
        commands[sys.argv[1]](*sys.argv[2:])
