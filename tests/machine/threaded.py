"""Fit models from many threads, and compare with the serial results. test_threads.py runs it."""

import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib as mpl
import numpy as np
from threadpoolctl import threadpool_info

import bayesdiag as bd

from ..tables_for_tests import QUIET, ROOT, design

SHORT = {"seed": 1, "draws": 30, "tune": 30, "chains": 2, "target_accept": 0.8, **QUIET}
ENGINES = {"sample": partial(bd.sample, **SHORT), "mle": partial(bd.mle, ci_kind="wald", **QUIET)}
QUICK_MAXIMA = ["paired", "meta", "graph", "mglmm", "latent_class", "meta_hsroc", "own"]


def with_a_covariate():
    table = design(60, sites=1, readers=3)
    table["age"] = np.random.default_rng(0).normal(size=60)[table["subject"]]
    return partial(bd.models.readers, table, "result ~ truth + age")


def own_model():
    import pymc as pm

    with pm.Model() as model:
        mean = pm.Normal("mean")
        pm.Deterministic("twice", 2 * mean)
        pm.Normal("y", mean, pm.HalfNormal("sd"), observed=np.arange(12.0) / 6)
    return model


def every_kind():
    """Each factory on its smallest ready analysis; the graph form; and a user's own model."""
    from bayesdiag.cli.analysis import read_analysis
    from bayesdiag.cli.run import read_tables

    ready = [read_analysis(path) for path in sorted(ROOT.glob("models/*.toml"))]
    ready = [each for each in ready if not isinstance(each.data, str)]
    makers = {}
    for each in sorted(ready, key=lambda each: -each.data.stat().st_size):
        factory, tables = getattr(bd.models, each.model), read_tables(each)
        makers[each.model] = partial(factory, **tables, **each.options, priors=each.priors)
    assert set(makers) == set(bd.models.__all__)
    more = {"graph": partial(makers["meta"], form="graph"), "own": own_model}
    return makers | more | {"covariate": with_a_covariate()}


def outcome(engine, model):
    try:
        return ENGINES[engine](model).summary()
    except bd.DataError as refusal:
        return str(refusal)


def as_text(result):
    return result if isinstance(result, str) else result.to_csv()


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def settings():
    return list(warnings.filters), mpl.rcParams["font.size"]


def in_threads(makers, jobs, threads):
    """Each job's outcomes: at least two of a shared model, and one of a model of its own."""
    shared, start = {name: make() for name, make in makers.items()}, threading.Event()

    def fit(name, engine, is_shared):
        start.wait()
        return (name, engine), outcome(engine, shared[name] if is_shared else makers[name]())

    sharing = [True] * max(2, threads // len(jobs)) + [False]
    with ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(fit, *job, each) for job in jobs for each in sharing]
        start.set()
    return [future.result() for future in futures]


def compare(makers, maximised, threads, seconds):
    """Every model is sampled, and those named in ``maximised`` are also fitted by ``bd.mle``."""
    jobs = [(name, "sample") for name in makers] + [(name, "mle") for name in maximised]
    # Switch threads often, so that a race shows. The first is for code that is not yet loaded.
    sys.setswitchinterval(1e-5)
    blas = blas_threads()
    outcomes = in_threads(makers, jobs, threads)
    serial = {(name, engine): outcome(engine, makers[name]()) for name, engine in jobs}
    before, end = settings(), time.monotonic() + seconds
    while time.monotonic() < end:
        outcomes += in_threads(makers, jobs, threads)
    assert (settings(), blas_threads()) == (before, blas)
    for job, result in outcomes:
        assert as_text(result) == as_text(serial[job]), job
    return len(outcomes)


if __name__ == "__main__":
    if sys.argv[1] == "all":
        print(compare(every_kind(), QUICK_MAXIMA, threads=8, seconds=60))
    else:
        print(compare({"covariate": with_a_covariate()}, [], threads=4, seconds=2))
