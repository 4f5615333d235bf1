"""python ours.py JOB.json: bayesdiag in a warm process, through its public functions."""

import json
import statistics
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from works import MAXIMA, NEWER, POSTERIORS

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.inference.mcmc.log_density import LogDensity

job = json.loads(Path(sys.argv[1]).read_text())
work = (MAXIMA if job["method"] == "mle" else POSTERIORS | NEWER)[job["work"]]
table = bd.read_table(work.path(job["folder"]))


def built():
    factory = getattr(bd.models, work.model)
    form = {"form": job["form"]} if job.get("form") else {}
    return factory(table, **work.options, **form, priors=work.priors)


def maxima():
    seconds = []
    for _ in range(1 + job["repeats"]):
        began = time.perf_counter()
        fit = bd.mle(built(), progressbar=False)
        fit.summary()
        seconds.append(time.perf_counter() - began)
    return {"seconds": statistics.median(seconds[1:]), "loglik": fit.loglik}


def fitted(model, **settings):
    """``cpu`` and ``wall`` run until the parameters' draws are in hand, as the peers' times do.

    ``call`` is the CPU time of the whole call, with every derived measure and the diagnostics.
    """
    began, run, quantities = (time.process_time(), time.perf_counter()), {}, LogDensity.quantities

    def marked(*arguments):
        run.update(cpu=time.process_time() - began[0], wall=time.perf_counter() - began[1])
        return quantities(*arguments)

    engine = partial(bd.clone, k=[job["clones"]]) if job["clones"] > 1 else bd.sample
    with mock.patch.object(LogDensity, "quantities", marked):
        fit = engine(model, **settings, cores=2, progressbar=False)
    run |= {"call": time.process_time() - began[0], "divergences": fit.diagnostics["divergences"]}
    # The tree without the pointwise log-likelihoods, which fit.idata would stop to compute.
    posterior = result_of(fit).tree()["cloned_posterior" if job["clones"] > 1 else "posterior"]
    values, chains = result_of(fit).inference, settings["chains"]
    draws = {
        name: values.values(name).reshape(chains, -1) if "[" in name else posterior[name].to_numpy()
        for name in work.variables
    }
    if "D" in draws:
        draws["D"] = draws["D"][..., *np.triu_indices(2)]
    return run, np.dstack([x.reshape(*x.shape[:2], -1) for x in draws.values()])


def posteriors():
    runs = []
    fitted(built(), draws=20, tune=50, chains=2, seed=0)
    for seed in job["seeds"]:
        # A model that has been fitted keeps some of its searches.
        run, draws = fitted(built(), seed=seed, draws=job["draws"], chains=job["chains"])
        np.save(f"{job['out']}{seed}.npy", draws)
        runs.append(run)
    return runs


print(json.dumps(maxima() if job["method"] == "mle" else posteriors()))
