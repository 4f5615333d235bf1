"""Run each program in a process of its own, and read back its times, memory and draws."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from jags_script import run_jags
from works import NEWER, POSTERIORS, arrays

HERE = Path(__file__).parent
SCRIPTS = {"bayesdiag": "ours.py", "plain PyMC": "plain_pymc.py", "Bambi": "bambi_fit.py"}
JAGS_STARTS = {
    "thresholds": {"sd": [0.2, 0.2, 1, 1]},
    "dentistry": {"prevalence": 0.2, "se": [0.8] * 5, "sp": [0.9] * 5},
}


@dataclass
class Process:
    seconds: float
    megabytes: float
    output: str
    messages: str


def process(*command, **variables):
    """``megabytes`` is the peak of the largest process among it and its children."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        began, environment = time.perf_counter(), os.environ | threads | variables
        child = subprocess.Popen(command, stdout=output, stderr=messages, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - began, status
        output.seek(0), messages.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{messages.read()}")
        return Process(seconds, usage.ru_maxrss / 1024, output.read(), messages.read())


def script(name, scratch, **job):
    path = Path(scratch, "job.json")
    job |= {"here": str(HERE), "out": str(Path(scratch, "draws"))}
    path.write_text(json.dumps(job, default=lambda x: np.asarray(x).tolist()))
    done = process("Rscript" if name.endswith(".R") else sys.executable, HERE / name, path)
    return done, json.loads(done.output.strip().splitlines()[-1])


def summarised(draws):
    """For draws by chain, draw and parameter."""
    rows = np.moveaxis(draws, 2, 0)
    ess = array_stats.ess(rows, method="bulk").min()
    return {"ess": ess, "mean": draws.mean(axis=(0, 1)), "mcse": array_stats.mcse(rows)}


def jags_model(work):
    """The text of the model, or None if it has not been written for JAGS."""
    link = {"vandyke": "probit", "salamander": "logit"}.get(work)
    path = HERE / "jags" / f"{'crossed' if link else work}.bug"
    return path.read_text().replace("LINK", link or "") if path.exists() else None


def in_jags(work, data, draws, tune, clones, seeds):
    """The time of a run that only compiles the model is taken off, as it is for the other tools."""
    data = {name: np.asarray(values) for name, values in data.items()}
    if work == "down":
        data |= {"nD": data["D"].sum(axis=1), "nN": data["N"].sum(axis=1)}
    if work == "chen":
        data |= {"one": np.ones(len(data["time"])), "identity": np.eye(2)}
    if clones > 1:
        # Each clone has its own subjects and readers.
        data |= {name: np.concatenate([data[name]] * clones) for name in ("X", "y")}
        for name in ("subject", "reader"):
            data[name] = (data[name] + data[name].max() * np.arange(clones)[:, None]).ravel()
    settings = {"inits": JAGS_STARTS.get(work), "glm": work in POSTERIORS}
    run = partial(run_jags, jags_model(work), data, ["kept"], **settings)
    compiling, rows = run(draws=2, tune=0)[1], []
    for seed in seeds:
        found, seconds = run(draws=draws, tune=tune, seed=seed)
        cpu = seconds - compiling
        rows.append({"cpu": cpu, **summarised(np.dstack(list(found.values())))})
    return rows


def sampled(peer, work, folder, scratch, repeats, draws, tune=500, clones=1, **more):
    """A row for each run."""
    job = {"work": work, "data": arrays(work, folder), "draws": draws, "tune": tune}
    job |= {"clones": clones, "folder": str(folder), "chains": 2, **more}
    job["target_accept"] = (POSTERIORS | NEWER)[work].target_accept
    seeds, rows = list(range(1, repeats + 1)), []
    if peer == "JAGS":
        return in_jags(work, job["data"], draws, tune, clones, seeds)
    method = "clone" if clones > 1 else "bayes"
    done, runs = script(SCRIPTS[peer], scratch, **job, seeds=seeds, method=method)
    for seed, run in zip(seeds, runs, strict=True):
        run |= summarised(np.load(Path(scratch, f"draws{seed}.npy")))
        rows.append(run | {"megabytes": done.megabytes})
    return rows
