"""python large_tables.py JOB.json: CPU seconds for a simulated table of many subjects."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import bayesdiag as bd
from bayesdiag.fit import result_of

# Up to this many subjects, Metropolis's posterior is held to that of NUTS.
CHECKED = 1500


def visits(subjects, seed=1):
    """A normal and a Poisson outcome at 5 visits, with correlated random intercepts."""
    rng, subject = np.random.default_rng(seed), np.arange(subjects).repeat(5)
    x = rng.normal(size=(2, len(subject))).round(3)
    b = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], subjects)[subject]
    eta = 0.5 + 0.3 * x[0] + 0.2 * x[1] + b.T
    table = pd.DataFrame({"subject": subject, "x1": x[0], "x2": x[1]})
    table = table.assign(score=rng.normal(eta[0]), count=rng.poisson(np.exp(eta[1])))
    outcomes = {y: f"{y} ~ x1 + x2 + (1 | subject)" for y in ("score", "count")}
    return bd.models.mglmm(table, outcomes, {"score": "normal", "count": "poisson"})


def readings(subjects, seed=1):
    """Five readers of every subject, whose age is a continuous covariate."""
    rng, (subject, reader) = np.random.default_rng(seed), np.indices((subjects, 5)).reshape(2, -1)
    effects = 0.3 * rng.normal(size=5)[reader] + 0.8 * rng.normal(size=subjects)[subject]
    truth, age = rng.integers(2, size=subjects)[subject], rng.normal(size=subjects)[subject]
    result = rng.normal(-1.3 + 2.4 * truth + 0.3 * age + effects) > 0
    table = pd.DataFrame({"subject": subject, "reader": reader, "truth": truth, "age": age})
    return bd.models.readers(table.assign(result=1 * result), "result ~ truth + age")


def patterns(subjects, seed=1):
    """Five tests of every subject, and no reference standard."""
    rng = np.random.default_rng(seed)
    rates = np.where(rng.random((subjects, 1)) < 0.3, 0.8, 0.1)
    results = 1 * (rng.random((subjects, 5)) < rates)
    return bd.models.latent_class(pd.DataFrame(results, columns=list("ABCDE")))


def scores(subjects, seed=1):
    """Twenty readers score every subject in two modalities."""
    rng, codes = np.random.default_rng(seed), np.indices((subjects, 20, 2)).reshape(3, -1)
    table = pd.DataFrame(codes.T, columns=["subject", "reader", "modality"])
    truth = table["subject"] % 2
    rating = rng.normal(1.5 * truth + rng.normal(size=subjects)[codes[0]])
    return bd.models.roc(table.assign(truth=truth, rating=rating))


def timed(function, *arguments, **settings):
    began, result = time.process_time(), function(*arguments, **settings)
    return result, time.process_time() - began


def gap(fits):
    """The largest difference in any row's mean or sd, in Monte Carlo errors."""
    posteriors = [result_of(fit).inference for fit in fits]
    draws = [np.array([p.values(key).reshape(4, -1) for key in p.places]) for p in posteriors]
    gaps = []
    for name, statistic in (("mean", np.mean), ("sd", np.std)):
        errors = np.hypot(*(array_stats.mcse(x, method=name) for x in draws))
        gaps.append(np.subtract(*(statistic(x, axis=(1, 2)) for x in draws)) / errors)
    return np.nanmax(np.abs(gaps))


def measured(make, subjects):
    """A small table first loads the compiled code."""
    small, (model, seconds) = make(200), timed(make, subjects)
    row, quiet = {"The model (s)": seconds}, {"progressbar": False}
    if make is scores:
        return row | {"`bd.empirical` (s)": timed(bd.empirical, model)[1]}
    bd.sample(small, draws=10, sampler="nuts" if make is patterns else "metropolis", **quiet)
    fit, row["`bd.sample` (s)"] = timed(bd.sample, model, seed=1, cores=1, **quiet)
    row["Sampler"] = fit.settings["sampler"]
    row["Least ESS"] = fit.summary()[["ess_bulk", "ess_tail"]].min().min()
    if make is not readings:
        bd.mle(small, **quiet)
        row["`bd.mle` (s)"] = timed(bd.mle, model, **quiet)[1]
    if row["Sampler"] == "metropolis":
        row["Accepted"] = fit.diagnostics["acceptance"]
        if subjects <= CHECKED:
            nuts = bd.sample(model, seed=1, draws=500, tune=300, sampler="nuts", **quiet)
            row["Gap from NUTS (MC errors)"] = gap([fit, nuts])
    return row


if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps(measured(globals()[job["work"]], job["subjects"])))
