"""Coverage of the difference between two tests, in simulated reviews whose studies give both.

    python benchmarks/paired_coverage.py [--reviews 100] [--within-study independent]

The counts are made here, and not by the package's simulator. The model has its default priors, and
each posterior is one chain of 1,000 draws.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

# By test and rate: the median study's sensitivity and specificity.
RATES = np.array([[0.75, 0.90], [0.85, 0.85]])
# Of a study's logits: sds of 0.7, and a correlation of -0.4.
BETWEEN = 0.7**2 * np.array([[1.0, -0.4], [-0.4, 1.0]])
# The number of studies, and the sd of the difference in logits between studies.
DESIGNS = list(product((6, 20), (0.0, 0.5)))
KEYS = [f"{rate}_difference[test=B - A]" for rate in ("sensitivity", "specificity")]


def review(studies: int, sd: float, rng: np.random.Generator) -> pd.DataFrame:
    """The two tests' counts are independent given the study's rates."""
    sizes = np.stack([rng.integers(20, 101, studies), rng.integers(50, 301, studies)], axis=1)
    logits = special.logit(RATES) + rng.multivariate_normal([0, 0], BETWEEN, studies)[:, None]
    logits += np.array([[-0.5], [0.5]]) * rng.normal(0, sd, (studies, 1, 2))
    n = np.repeat(sizes, 2, axis=0)
    right = rng.binomial(n, special.expit(logits).reshape(-1, 2))
    table = pd.DataFrame(np.hstack([right, n - right]), columns=["TP", "TN", "FN", "FP"])
    return table.assign(study=np.repeat(np.arange(studies), 2), test=["A", "B"] * studies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reviews", type=int, default=100)
    parser.add_argument("--within-study", default="auto")
    given, rows = parser.parse_args(), []
    settings = {"chains": 1, "tune": 400, "draws": 1000, "cores": 1, "progressbar": False}
    for seed in range(given.reviews):
        for i, (studies, sd) in enumerate(DESIGNS):
            table = review(studies, sd, np.random.default_rng([seed, i]))
            with without_pymc():
                model = bd.models.meta(table, "~ test", within_study=given.within_study)
            fit = bd.sample(model, seed=seed, **settings)
            lower, upper = fit.summary().loc[KEYS, ["lower", "upper"]].to_numpy().T
            covered = (lower <= RATES[1] - RATES[0]) & (upper >= RATES[1] - RATES[0])
            rows.append(
                [studies, sd, *covered, *(upper - lower), fit.diagnostics["divergences"] > 0]
            )
        if (done := seed + 1) % 25 == 0 or done == given.reviews:
            names = ["studies", "sd", "covers_se", "covers_sp", "width_se", "width_sp", "diverged"]
            means = pd.DataFrame(rows, columns=names).groupby(["studies", "sd"]).mean()
            error = np.sqrt(0.95 * 0.05 / done)
            print(f"{done} reviews each; a coverage of 0.95 has a standard error of {error:.3f}")
            print(means.round(3), flush=True)


if __name__ == "__main__":
    main()
