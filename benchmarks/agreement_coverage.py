"""Coverage of the 95% intervals for two methods' agreement, in simulated studies of 30 subjects.

    python benchmarks/agreement_coverage.py {bayes,mle} [REPLICATES] [SCENARIO ...]

The tables and the true values come from the formulas here, and not from the package.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

SUBJECTS, BIAS = 30, 3.0
# The sds of subjects, of a subject with one method, of visits, and of each method's own noise.
SUBJECT, INTERACTION, VISIT, NOISE = 12.0, 2.0, 5.0, np.array([3.0, 4.0])
# Visits; whether the methods read together; whether subjects are skewed, which the model is not.
SCENARIOS = {
    "linked": (3, True, False),
    "single": (1, True, False),
    "unlinked": (2, False, False),
    "skewed": (3, True, True),
}


def table(visits, together, skewed, rng):
    subjects = (rng.gamma(4, size=SUBJECTS) - 4) / 2 if skewed else rng.normal(size=SUBJECTS)
    y = 100 + np.array([BIAS, 0]) + SUBJECT * subjects[:, None, None]
    y = y + rng.normal(0, INTERACTION, (SUBJECTS, 1, 2))
    y = y + rng.normal(0, VISIT, (SUBJECTS, visits, 1 if together else 2))
    y = y + rng.normal(0, NOISE, (SUBJECTS, visits, 2))
    levels = [range(SUBJECTS), range(visits), ["a", "b"]]
    index = pd.MultiIndex.from_product(levels, names=["id", "visit", "method"])
    return pd.DataFrame({"y": y.ravel()}, index).reset_index()


def truth(together):
    shared = SUBJECT**2 + together * VISIT**2
    variances = 2 * (SUBJECT**2 + INTERACTION**2 + VISIT**2) + NOISE @ NOISE
    half = 1.959964 * np.sqrt(variances - 2 * shared)
    rows = {"ccc[a, b]": 2 * shared / (variances + BIAS**2), "bias[a - b]": BIAS}
    rows["repeatability[a]"] = 2.771808 * np.sqrt(NOISE[0] ** 2 + (not together) * VISIT**2)
    return pd.Series(rows | {"loa_lower[a - b]": BIAS - half, "loa_upper[a - b]": BIAS + half})


def coverage(method, replicates, visits, together, skewed):
    true, covered = truth(together), []
    if visits == 1:
        true = true.drop("repeatability[a]")
    visit = "visit" if together and visits > 1 else None
    for seed in range(replicates):
        data = table(visits, together, skewed, np.random.default_rng([visits, skewed, seed]))
        with without_pymc():
            model = bd.models.mglmm(data, "y ~ 1 + (1 | id)", observer="method", visit=visit)
        if method == "mle":
            fit = bd.mle(model, progressbar=False)
        else:
            short = {"chains": 2, "tune": 200, "draws": 500}
            fit = bd.sample(model, **short, cores=1, seed=seed, progressbar=False)
        rows = fit.summary().loc[true.index]
        covered.append((rows["lower"] <= true) & (true <= rows["upper"]))
    return 100 * pd.DataFrame(covered).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 400
    print(f"Monte Carlo standard error: {100 * np.sqrt(0.95 * 0.05 / count):.1f} points")
    for name in sys.argv[3:] or SCENARIOS:
        print(name, coverage(method, count, *SCENARIOS[name]).round(1).to_dict(), flush=True)
