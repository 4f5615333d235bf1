"""python benchmarks/speed FOLDER [PART ...]: bayesdiag against its peers, on an idle machine.

FOLDER holds dementia.csv, down.csv, vandyke.csv, salamander.csv, epil.csv and pbcseq.csv. The parts
are sampling, mle and cloning; all of them take about 10 minutes on two cores.
It needs Bambi, and Debian's jags, r-cran-rjags, r-cran-lme4, r-cran-glmmtmb and r-cran-jsonlite.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import sampled, script
from works import MAXIMA, POSTERIORS

# Draws for each of two chains: for JAGS, and for the peers that use NUTS.
DRAWS = {
    "dementia": (20_000, 20_000),
    "down": (30_000, 10_000),
    "vandyke": (2_000, 5_000),
    "salamander": (3_000, 10_000),
    "chen": (1_500, 4_000),
}
# Two posteriors agree if no mean differs by more Monte Carlo errors than this.
MOST_ERRORS = 4.5


class Benchmark:
    def __init__(self, folder, scratch, repeats):
        self.folder, self.scratch, self.repeats = folder, scratch, repeats
        self.runs, self.disagreements = {}, []

    def runs_of(self, peer, work, **more):
        key = (peer, work, more.get("clones"))
        if key not in self.runs:
            more = {"draws": DRAWS[work][peer != "JAGS"]} | more
            found = sampled(peer, work, self.folder, self.scratch, self.repeats, **more)
            self.runs[key] = pd.DataFrame(found)
        return self.runs[key]

    def compared(self, peer, work, **more):
        runs, ours = self.runs_of(peer, work, **more), self.runs_of("bayesdiag", work, **more)
        errors = [np.sqrt((np.stack(r["mcse"]) ** 2).sum(axis=0)) / len(r) for r in (runs, ours)]
        means = [np.stack(r["mean"]).mean(axis=0) for r in (runs, ours)]
        gap = np.abs(np.subtract(*means) / np.hypot(*errors)).max()
        if gap > MOST_ERRORS:
            self.disagreements.append(f"{peer} on {work}")
        rate = (runs["ess"] / runs["cpu"]).median()
        return {
            "work": work,
            "peer": peer,
            "ESS/s": rate,
            "ours over this": (ours["ess"] / ours["cpu"]).median() / rate,
            "ESS/s, whole call": (runs["ess"] / runs.get("call", np.nan)).median(),
            "divergences": runs["divergences"].sum() if "divergences" in runs else np.nan,
            "gap in MC errors": gap,
            "MB": runs["megabytes"].max(),
        }

    def sampling(self):
        for work, analysis in POSTERIORS.items():
            for peer in ["bayesdiag", "JAGS", "plain PyMC"] + ["Bambi"] * (
                analysis.model == "readers"
            ):
                yield self.compared(peer, work)

    def cloning(self):
        for peer in ("bayesdiag", "JAGS"):
            draws = {"bayesdiag": 2000, "JAGS": 600}[peer]
            yield self.compared(peer, "salamander", clones=16, draws=draws, tune=200)

    def mle(self):
        for name, work in MAXIMA.items():
            job = {"work": name, "repeats": 2 * self.repeats + 1, "folder": str(self.folder)}
            done, ours = script("ours.py", self.scratch, **job, method="mle")
            yield {"work": name, "peer": "bayesdiag", **ours, "MB": done.megabytes}
            done, found = script("mixed.R", self.scratch, **job, table=str(work.path(self.folder)))
            for peer, run in found.items():
                # Laplace's approximation is this close on these data.
                if abs(run["loglik"] - ours["loglik"]) > 0.5:
                    self.disagreements.append(f"{peer} on {name}")
                ratio = ours["seconds"] / run["seconds"]
                yield {"work": name, "peer": peer, **run, "ours over this": ratio}


def main():
    parts = ["sampling", "mle", "cloning"]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"There is no part {unknown.pop()}.")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(given.folder.resolve(), scratch, given.repeats)
        for part in given.parts:
            rows = []
            for row in getattr(benchmark, part)():
                print(part, *list(row.values())[:4], file=sys.stderr)
                rows.append(row)
            table = pd.DataFrame(rows)
            text = table.to_string(index=False, na_rep="", float_format="{:.2f}".format)
            print(f"\n{part}\n{text}", flush=True)
    if benchmark.disagreements:
        sys.exit(f"The answers disagree: {', '.join(benchmark.disagreements)}.")


main()
