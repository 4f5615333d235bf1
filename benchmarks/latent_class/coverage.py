"""Coverage of 95% intervals, on tables that are simulated subject by subject, and not by bayesdiag.

python benchmarks/latent_class/coverage.py verification|dependence|review [TABLES]
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

NUTS = {"draws": 750, "tune": 300, "chains": 2, "cores": 1, "progressbar": False}
SENSITIVITY, SPECIFICITY = (
    np.array([0.7, 0.8, 0.85, 0.75, 0.9]),
    np.array([0.9, 0.85, 0.95, 0.9, 0.8]),
)


def subjects(rng, n, tests, prevalence, correlation=0.0):
    """Within each class, the latent scores have this correlation, through a common t(5) part."""
    diseased = rng.random(n) < prevalence

    def scores(size, columns):
        common = rng.standard_t(5, (size, 1)) * np.sqrt(correlation * 3 / 5)
        return common + rng.standard_normal((size, columns)) * np.sqrt(1 - correlation)

    rates = np.where(diseased[:, None], SENSITIVITY[:tests], 1 - SPECIFICITY[:tests])
    cuts = np.quantile(scores(10**6, 1), np.linspace(0, 1, 101))[np.rint(100 * rates).astype(int)]
    results = (scores(n, tests) < cuts).astype(int)
    return pd.DataFrame(results, columns=list("ABCDE")[:tests]), diseased


def truths(prevalence):
    rates = {"sensitivity[test=A]": SENSITIVITY[0], "specificity[test=A]": SPECIFICITY[0]}
    return {"prevalence": prevalence, **rates}


def verification(rng, seed):
    """Of 1,000 subjects, 90% of those positive on A are verified, 40% on B alone, and 10% else."""
    table, diseased = subjects(rng, 1000, 2, 0.2)
    verified = rng.random(1000) < np.select([table["A"] == 1, table["B"] == 1], [0.9, 0.4], 0.1)
    table["truth"] = np.where(verified, diseased, np.nan)
    for name, rows in (("all subjects", table), ("verified alone", table[verified])):
        model = bd.models.latent_class(rows, ["A", "B"], truth="truth")
        yield f"{name}, bayes", bd.sample(model, seed=seed, **NUTS), truths(0.2)
        yield f"{name}, mle", bd.mle(model, progressbar=False), truths(0.2)


def dependence(rng, seed):
    """Five tests of 1,000 subjects, whose errors are independent, or correlated 0.3."""
    for correlation, kinds in ((0.0, ["none"]), (0.3, ["none", "shared"])):
        table = subjects(rng, 1000, 5, 0.3, correlation)[0]
        for kind in kinds:
            fit = bd.sample(bd.models.latent_class(table, dependence=kind), seed=seed, **NUTS)
            yield f"correlation {correlation}, {kind}", fit, truths(0.3)


def review(rng, seed):
    """15 studies, with t(5) effects and beta prevalences. The reference's priors hold its rates."""
    theirs, rows = (rng.uniform(0.65, 0.85), rng.uniform(0.92, 0.99)), []
    for _ in range(15):
        n, effects = rng.integers(60, 300), 0.4 * stats.t.rvs(5, size=2, random_state=rng)
        ours = special.expit(special.logit([0.8, 0.9]) + effects)
        diseased = rng.random(n) < rng.beta(3, 5)
        test, reference = (rng.random(n) < np.where(diseased, a, 1 - b) for a, b in (ours, theirs))
        rows.append(np.bincount(2 * test + reference, minlength=4))
    table = pd.DataFrame(rows, columns=["TN", "FN", "FP", "TP"])
    priors = {"reference_sensitivity": bd.priors.beta(range=[0.6, 0.9])}
    priors["reference_specificity"] = bd.priors.beta(range=[0.9, 1.0])
    true = {"sensitivity": 0.8, "specificity": 0.9}
    model = bd.models.meta_latent_class(table, priors=priors)
    yield "corrected", bd.sample(model, seed=seed, target_accept=0.95, **NUTS), true
    yield "uncorrected", bd.sample(bd.models.meta(table), seed=seed, **NUTS), true


def main(study, tables="200"):
    found = defaultdict(list)
    for seed in range(int(tables)):
        with without_pymc():
            for name, fit, true in globals()[study](np.random.default_rng([20, seed]), seed):
                misfit = any(warning.kind == "lack_of_fit" for warning in fit.warnings)
                for key, value in true.items():
                    estimate, lower, upper = fit.summary().loc[key, ["estimate", "lower", "upper"]]
                    row = 100.0 * (lower <= value <= upper), estimate - value, upper - lower
                    found[name, key].append((*row, 100.0 * misfit))
    means = {key: np.mean(rows, axis=0) for key, rows in found.items()}
    columns = ["coverage", "bias", "width", "warned of misfit"]
    print(f"{study}, {tables} tables\n{pd.DataFrame(means, columns).T.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
