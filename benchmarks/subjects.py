"""Time and memory against the number of subjects, with 2 eyes, 3 readers and no covariate.

The target: 100,000 subjects take at most twice the time of 1,000, in under 1 GB. Each fit runs
in a process of its own, after a small one that loads the compiled code. The target is for the
engine, with default settings; the factory's one pass over the table is shown beside it.
"""

import json
import resource
import statistics
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import bayesdiag as bd

PARAMS = {
    "readers": {"beta": [-1.5, 2.8], "sd_subject": 0.7, "sd_reader": 0.3, "rho": 0.5},
    "paired": {"beta": [-2.5, 4.5], "loading": 1.5, "rho": 0.2},
}
REPEATS = 3


def build(name, data):
    jaman = {"interactions": False} if name == "readers" else {}
    return getattr(bd.models, name)(data, reader="reader", site="site", **jaman)


def simulated(name, subjects, seed):
    subject, site, reader = np.indices((subjects, 2, 3)).reshape(3, -1)
    truth = np.random.default_rng(seed).integers(2, size=(subjects, 2))[subject, site]
    columns = {"subject": subject, "site": site, "reader": reader, "truth": truth, "result": truth}
    return bd.simulate(build(name, pd.DataFrame(columns)), PARAMS[name], seed=seed)


def measure(name, engine, subjects, seed):
    small = {"draws": 20, "tune": 20} if engine == "sample" else {"ci_kind": "wald"}
    getattr(bd, engine)(build(name, simulated(name, 300, 0)), progressbar=False, **small)
    data = simulated(name, int(subjects), int(seed))
    start = time.perf_counter()
    model = build(name, data)
    built = time.perf_counter()
    getattr(bd, engine)(model, seed=1, progressbar=False).summary()
    seconds = time.perf_counter() - built
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        json.dumps([seconds, built - start, peak / (2**20 if sys.platform == "darwin" else 2**10)])
    )


def main():
    met = True
    print("model    engine   1,000 (s)  100,000 (s)  ratio  peak (MB)  factory (s)")
    for name in PARAMS:
        for engine in ("sample", "mle"):
            times, peak = [], 0
            for subjects in (1_000, 100_000):
                command = [sys.executable, __file__, name, engine, str(subjects)]
                runs = [
                    json.loads(subprocess.check_output([*command, str(s)])) for s in range(REPEATS)
                ]
                seconds, factory, memory = zip(*runs, strict=True)
                times.append(statistics.median(seconds))
                peak = max(peak, *memory)
            ratio = times[1] / times[0]
            met &= ratio <= 2 and peak < 1000
            print(
                f"{name:8} {engine:8} {times[0]:9.2f} {times[1]:12.2f} {ratio:6.2f} {peak:10.0f} "
                f"{statistics.median(factory):12.2f}"
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(measure(*sys.argv[1:]) if sys.argv[1:] else main())
