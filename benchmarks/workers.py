"""Two Dask workers against one, on loopback. Takes about two minutes, on two idle cores.

    python benchmarks/workers.py

The target: two workers are at least 1.6 times as fast, and give the same table.
"""

import sys
import tempfile
import time
from pathlib import Path

import bayesdiag as bd

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.runner.loopback import cluster

MU = {"mu": [[1.5], [2.0]], "sigma": [0.8, 0.8], "tau": -0.3}


def timed(replicates, **where):
    began = time.perf_counter()
    study = bd.simulation_study("meta", MU, replicates=replicates, seed=1, **where)
    return time.perf_counter() - began, study.summary()


timed(2, cores=1)
with tempfile.TemporaryDirectory() as folder, cluster(Path(folder), 2) as (client, workers):
    # A worker loads its libraries and kernels once, which a long study does not notice.
    client.run(lambda: bd.simulation_study("meta", MU, replicates=2, cores=1) and None)
    two, together = timed(80, scheduler=client)
    workers["worker0"].kill()
    workers["worker0"].wait()
    one, alone = timed(80, scheduler=client)
print(f"80 posteriors: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast.")
print("The tables are", "equal." if together.equals(alone) else "NOT equal.")
sys.exit(one / two < 1.6 or not together.equals(alone))
