"""The ROC model's speed, in CPU seconds on one core.

    python benchmarks/roc_speed.py posterior FOLDER/vandyke.csv
    python benchmarks/roc_speed.py empirical

The first sets bd.sample beside the same model as a PyMC user would write it, sampled by nutpie, and
compares their posteriors too. The second runs bd.empirical on a table of 400,000 readings.
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from reader_coverage import Design, scores

import bayesdiag as bd

# For a, log sigma, the mean threshold and each log gap: the prior's mean and sd, the sd between
# modalities, and the scales of the readers' and the interactions' sds.
PRIORS = [(1, 1, 0.5, 0.3, 0.2), (0, 0.5, 0.35, 0.2, 0.2), (1, 1.5, 0.5, 0.5, 0.25)]
PRIORS.append((np.log(0.6), 0.75, 0.35, 0.5, 0.25))
KEYS = ["auc[modality=1]", "auc[modality=2]", "auc_difference[modality=2 - 1]"]


def plain_model(table):
    import pymc as pm
    import pytensor.tensor as pt

    i, j, k = (pd.factorize(table[name], sort=True)[0] for name in ("modality", "reader", "case"))
    truth, y = table["truth"].to_numpy(), table["rating"].to_numpy() - 1
    (m, r, n), features = (int(codes.max()) + 1 for codes in (i, j, k)), []
    with pm.Model() as model:
        for f, (mean, sd, between, of_reader, of_both) in enumerate(PRIORS):
            size = int(y.max()) - 1 if f == 3 else 1
            effect = between * pm.Normal(f"modality{f}", shape=(m, 1, size))
            fixed = pm.Normal(f"mean{f}", mean, sd, shape=size) + effect - effect.mean(axis=0)
            sds = pm.HalfNormal(f"sd{f}", [of_reader, of_both])
            own = sds[0] * pm.Normal(f"reader{f}", shape=(r, size))
            features.append(fixed + own + sds[1] * pm.Normal(f"both{f}", shape=(m, r, size)))
            if f == 0:
                auc = pm.math.invprobit(fixed[:, 0, 0] / pt.sqrt(1 + (sds**2).sum()))
                pm.Deterministic("aucs", pt.stack([auc[0], auc[1], auc[1] - auc[0]]))
        a, sigma = features[0][i, j, 0], pt.exp(features[1])[i, j, 0]
        sums = pt.concatenate([np.zeros((m, r, 1)), pt.exp(features[3]).cumsum(axis=2)], axis=2)
        cuts, far = features[2] + sums - sums.mean(axis=2, keepdims=True), np.full((m, r, 1), 50.0)
        cuts = pt.concatenate([-far, cuts, far], axis=2)
        root = pt.sqrt(pm.Dirichlet("share", np.full((2, 4), 2.0)))[truth]
        w = root[:, 0] * pm.Normal("case", shape=n)[k]
        w += root[:, 1] * pm.Normal("case_modality", shape=(n, m))[k, i]
        w += root[:, 2] * pm.Normal("case_reader", shape=(n, r))[k, j]
        mean, sd = truth * a * pt.sqrt(1 + sigma**2), pt.where(truth, sigma, 1.0)
        lo, hi = (((cuts[i, j, y + side] - mean) / sd - w) / root[:, 3] for side in (0, 1))
        sign = pt.where(lo + hi > 0, -1.0, 1.0) / np.sqrt(2)
        pm.Potential("y", pt.log(pt.abs(pt.erfc(-sign * hi) - pt.erfc(-sign * lo)) / 2).sum())
    return model


def posterior(path):
    import nutpie
    from arviz_stats.base import array_stats

    from bayesdiag.fit import result_of

    table, rows = pd.read_csv(path), {}
    model = bd.models.roc(table)
    bd.sample(model, draws=10, tune=10, chains=1, progressbar=False)
    began = time.process_time()
    fit = bd.sample(model, seed=1, cores=1, progressbar=False)
    aucs = np.array([result_of(fit).inference.values(key) for key in KEYS]).reshape(3, 4, -1)
    runs = {"bayesdiag": (time.process_time() - began, aucs, fit.summary()["ess_bulk"].min())}
    compiled = nutpie.compile_pymc_model(plain_model(table))
    began = time.process_time()
    settings = {"draws": 2000, "tune": 500, "chains": 4, "cores": 1, "target_accept": 0.95}
    draws = nutpie.sample(compiled, seed=1, progress_bar=False, **settings).posterior
    seconds, aucs = time.process_time() - began, np.moveaxis(draws["aucs"].to_numpy(), 2, 0)
    kept = [draws[n].to_numpy().reshape(4, 2000, -1) for n in ("share", "sd0", "sd1", "sd2", "sd3")]
    runs["plain PyMC"] = seconds, aucs, array_stats.ess(np.moveaxis(np.dstack(kept), 2, 0)).min()
    for name, (seconds, aucs, least) in runs.items():
        ess = array_stats.ess(aucs).min()
        rows[name] = {"CPU seconds": seconds, "ESS of the AUCs per second": ess / seconds}
        rows[name]["least ESS per second"] = min(ess, least) / seconds
        for key, values in zip(KEYS, aucs, strict=True):
            rows[name] |= {key: values.mean(), f"{key} mcse": float(array_stats.mcse(values))}
            rows[name] |= {f"{key} {p:.1%}": np.quantile(values, p) for p in (0.025, 0.975)}
    print(pd.DataFrame(rows).round(4).to_string())


def large():
    """Each table's model and analysis, with PyMC already imported."""
    import pymc  # noqa: F401

    table = scores(Design(readers=20, subjects=10_000), np.random.default_rng(0))
    for name, rating in (
        ("scores", table["score"]),
        ("ratings", table["score"].round().clip(-1, 3)),
    ):
        began = time.process_time()
        model = bd.models.roc(table.drop(columns="score").assign(rating=rating))
        built = time.process_time()
        bd.empirical(model).summary()
        seconds = time.process_time() - built
        print(f"{name}: the model {built - began:.2f} s, bd.empirical {seconds:.2f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def empirical():
    for _ in range(2):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, "-c", "import pymc"], check=True)
    print(f"import pymc: {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.2f} s")
    large()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["posterior", "empirical"])
    parser.add_argument("table", nargs="?")
    arguments = parser.parse_args()
    if arguments.what == "posterior":
        posterior(arguments.table)
    else:
        empirical()
