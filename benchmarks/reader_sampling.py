"""python benchmarks/reader_sampling.py FOLDER: the default readers model on three public studies.

FOLDER holds vandyke.csv, mitosis.csv and viper_screening.csv. Each run is the whole command, with
default settings and a warm cache, and its time is also given as a multiple of importing PyMC.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

STUDIES = {
    "vandyke": ["--formula", "rating ~ truth * modality", "--threshold", "3"],
    "mitosis": ["--formula", "result ~ truth * modality", "--site", "site"],
    "viper_screening": ["--formula", "rating ~ truth * modality", "--threshold", "101"],
}


def timed(*arguments):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    unit = np.median([timed("-c", "import pymc")[0] for _ in range(7)])
    print(f"import pymc: {unit:.2f} s")
    for name in given.studies:
        table = given.folder / f"{name}.csv"
        command = ["-m", "bayesdiag", "fit", "readers", table, *STUDIES[name], "--json"]
        timed(*command, "--draws", "10", "--tune", "10", "--target-accept", "0.5")
        for seed in range(1, given.seeds + 1):
            seconds, output = timed(*command, "--seed", str(seed))
            fit = json.loads(output)
            rows = fit["summary"].values()
            diverged = any("divergent" in warning for warning in fit["warnings"])
            print(
                f"{name}, seed {seed}: {seconds:.1f} s ({seconds / unit:.1f} imports), "
                f"{'some' if diverged else 'no'} divergences, "
                f"R-hat {max(r['r_hat'] for r in rows):.4f}, "
                f"bulk ESS {min(r['ess_bulk'] for r in rows):.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
