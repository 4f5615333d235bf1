"""python ours.py JOB.json: bayesdiag in a warm process, through its public functions."""

import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from works import MAXIMA, POSTERIORS

import bayesdiag as bd

job = json.loads(Path(sys.argv[1]).read_text())
work = (MAXIMA if job["method"] == "mle" else POSTERIORS)[job["work"]]
table = bd.read_table(work.path(job["folder"]))


def built():
    return getattr(bd.models, work.model)(table, **work.options, priors=work.priors)


def maxima():
    seconds = []
    for _ in range(1 + job["repeats"]):
        began = time.perf_counter()
        fit = bd.mle(built(), progressbar=False)
        fit.summary()
        seconds.append(time.perf_counter() - began)
    return {"seconds": statistics.median(seconds[1:]), "loglik": fit.loglik}


def fitted(model, **settings):
    """The draws, with the time of the whole call: diagnostics and derived measures count too."""
    began, clock = time.process_time(), time.perf_counter()
    if job["method"] == "clone":
        fit = bd.clone(model, k=[job["clones"]], **settings, cores=2, progressbar=False)
    else:
        fit = bd.sample(model, **settings, cores=2, progressbar=False)
    run = {"cpu": time.process_time() - began, "wall": time.perf_counter() - clock}
    # The tree without the pointwise log-likelihoods, which fit.idata would stop to compute.
    posterior = fit._tree()["cloned_posterior" if job["method"] == "clone" else "posterior"]
    draws = [posterior[name].to_numpy() for name in work.variables]
    draws = [x[..., *np.triu_indices(2)] if n == "D" else x for n, x in zip(work.variables, draws, strict=True)]
    draws = np.dstack([x.reshape(*x.shape[:2], -1) for x in draws])
    return run | {"divergences": fit.diagnostics["divergences"]}, draws


def posteriors():
    model, runs = built(), []
    fitted(model, draws=10, tune=10, chains=2, seed=0)
    for seed in job["seeds"]:
        run, draws = fitted(model, seed=seed, draws=job["draws"], chains=job["chains"])
        np.save(f"{job['out']}{seed}.npy", draws)
        runs.append(run)
    return runs


print(json.dumps(maxima() if job["method"] == "mle" else posteriors()))
