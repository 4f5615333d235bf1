"""Coverage of 95% intervals under partial verification, on tables simulated subject by subject.

python benchmarks/latent_class/coverage.py [TABLES]
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd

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


def main(tables="200"):
    results = defaultdict(list)
    for seed in range(int(tables)):
        with without_pymc():
            for name, fit, true in verification(np.random.default_rng([20, seed]), seed):
                misfit = any(warning.kind == "lack_of_fit" for warning in fit.warnings)
                for key, value in true.items():
                    estimate, lower, upper = fit.summary().loc[key, ["estimate", "lower", "upper"]]
                    row = 100.0 * (lower <= value <= upper), estimate - value, upper - lower
                    results[name, key].append((*row, 100.0 * misfit))
    means = {key: np.mean(rows, axis=0) for key, rows in results.items()}
    columns = ["coverage", "bias", "width", "warned of misfit"]
    print(f"{tables} tables\n{pd.DataFrame(means, columns).T.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
