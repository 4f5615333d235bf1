"""Run each program in a process of its own, and read back its times, memory and draws."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from works import arrays

HERE = Path(__file__).parent
SCRIPTS = {"bayesdiag": "ours.py", "plain PyMC": "plain_pymc.py", "Bambi": "bambi_fit.py"}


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


def sampled(peer, work, folder, scratch, repeats, draws, tune=500, clones=1, **more):
    """A row for each run. ``whole`` is the process's seconds, were that its only run."""
    job = {"work": work, "data": arrays(work, folder), "draws": draws, "tune": tune}
    job |= {"clones": clones, "folder": str(folder), "chains": 2, **more}
    seeds, rows = list(range(1, repeats + 1)), []
    if peer == "JAGS":
        for seed in seeds:
            done, run = script("jags.R", scratch, **job, seed=seed)
            run |= summarised(np.fromfile(Path(scratch, "draws")).reshape(2, draws, -1))
            rows.append(run | {"whole": done.seconds, "megabytes": done.megabytes})
        return rows
    method = "clone" if clones > 1 else "bayes"
    done, runs = script(SCRIPTS[peer], scratch, **job, seeds=seeds, method=method)
    waiting = done.seconds - sum(run["wall"] for run in runs)
    for seed, run in zip(seeds, runs, strict=True):
        run |= summarised(np.load(Path(scratch, f"draws{seed}.npy")))
        rows.append(run | {"whole": waiting + run["wall"], "megabytes": done.megabytes})
    return rows
