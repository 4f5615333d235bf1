"""python benchmarks/speed FOLDER [PART ...]: bayesdiag against its peers, on an idle machine.

    sampling   effective draws per CPU second of the first five models, beside JAGS, PyMC and Bambi
    newer      the same for thresholds, HSROC, non-evaluable results, latent classes and ROC
    large      CPU time and memory for simulated tables of many subjects
    profiles   CPU time of bd.mle with profile intervals, over that with Wald's
    mle        beside lme4 and glmmTMB
    cloning    beside JAGS

Each part prints a Markdown table. FOLDER holds the tables that works.py and profiles.py name.
The peers need Debian's jags, and for mle its r-cran-lme4, r-cran-glmmtmb and r-cran-jsonlite.
Bambi is left out unless it is installed. waits.py times whole commands.
"""

import argparse
import importlib.util
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import jags_model, sampled, script
from works import MAXIMA, NEWER, POSTERIORS

# Draws for each of two chains: for JAGS, and for the peers that use NUTS.
DRAWS = {
    "dementia": (20_000, 10_000),
    "down": (20_000, 2_000),
    "vandyke": (1_000, 2_000),
    "salamander": (3_000, 4_000),
    "chen": (1_000, 4_000),
    "thresholds": (8_000, 2_000),
    "hsroc": (8_000, 4_000),
    "non_evaluable": (8_000, 4_000),
    "dentistry": (16_000, 4_000),
    "dentistry_shared": (None, 2_000),
    "pleuritis": (16_000, 2_000),
    "roc": (None, 2_000),
}
# The numbers of subjects in the tables of large_tables.py.
SIZES = {
    "visits": (1_500, 15_000),
    "readings": (1_000, 10_000),
    "patterns": (1_000, 1_000_000),
    "scores": (10_000,),
}
# Two posteriors agree if no mean differs by more Monte Carlo errors than this.
MOST_ERRORS = 4.5


class Benchmark:
    def __init__(self, folder, scratch, repeats, only):
        self.folder, self.scratch, self.repeats, self.only = folder, scratch, repeats, only
        self.runs, self.disagreements = {}, []

    def runs_of(self, peer, work, **more):
        key = (peer, work, more.get("clones"))
        if key not in self.runs:
            more = {"draws": DRAWS[work][peer != "JAGS"]} | more
            found = sampled(peer, work, self.folder, self.scratch, self.repeats, **more)
            self.runs[key] = pd.DataFrame(found)
        return self.runs[key]

    def rate(self, peer, work, **more):
        """Effective draws per CPU second, and the largest gap from our means in their errors."""
        runs, ours = self.runs_of(peer, work, **more), self.runs_of("bayesdiag", work, **more)
        errors = [np.sqrt((np.stack(r["mcse"]) ** 2).sum(axis=0)) / len(r) for r in (runs, ours)]
        means = [np.stack(r["mean"]).mean(axis=0) for r in (runs, ours)]
        gap = np.abs(np.subtract(*means) / np.hypot(*errors)).max()
        if gap > MOST_ERRORS:
            self.disagreements.append(f"{peer} on {work}")
        return (runs["ess"] / runs["cpu"]).median(), gap

    def compared(self, work, peers, **more):
        ours = self.runs_of("bayesdiag", work, **more)
        call, gaps = (ours["ess"] / ours["call"]).median(), []
        row = {
            "Data": work,
            "Whole call": call,
            "Sampling": self.rate("bayesdiag", work, **more)[0],
        }
        for peer in peers:
            rate, gap = self.rate(peer, work, **more)
            row |= {peer: rate, f"Times {peer}": call / rate}
            gaps.append(gap)
        divergent = (
            self.runs_of(peer, work, **more).get("divergences") for peer in ["bayesdiag", *peers]
        )
        row["Divergences"] = ", ".join(str(runs.sum()) for runs in divergent if runs is not None)
        return row | {"Gap (MC errors)": max(gaps)}

    def _against_peers(self, works):
        for name in self.chosen(works):
            peers = ["JAGS"] * bool(jags_model(name)) + ["plain PyMC"]
            bambi = works[name].model == "readers" and importlib.util.find_spec("bambi")
            yield self.compared(name, peers + ["Bambi"] * bool(bambi))

    def chosen(self, names):
        return [name for name in names if not self.only or name in self.only]

    def sampling(self):
        return self._against_peers(POSTERIORS)

    def newer(self):
        return self._against_peers(NEWER)

    def cloning(self):
        # These runs are kept, and so found again by the comparison.
        for peer, draws in (("bayesdiag", 2000), ("JAGS", 600)):
            self.runs_of(peer, "salamander", clones=16, draws=draws, tune=200)
        yield self.compared("salamander", ["JAGS"], clones=16)

    def _alone(self, name, **job):
        return script(name, self.scratch, **job, folder=str(self.folder))

    def large(self):
        for name in self.chosen(SIZES):
            for subjects in SIZES[name]:
                done, row = self._alone("large_tables.py", work=name, subjects=subjects)
                if row.get("Gap from NUTS (MC errors)", 0) > MOST_ERRORS:
                    self.disagreements.append(f"NUTS on {name}")
                yield {"Table": name, "Subjects": subjects, **row, "MB": done.megabytes}

    def profiles(self):
        return self._alone("profiles.py", only=self.only)[1]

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


def cell(value):
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 20 else f"{value:.2g}"


def markdown(rows):
    table = pd.DataFrame(rows)
    lines = [
        table.columns,
        ["---"] * table.shape[1],
        *(map(cell, row) for row in table.astype(object).to_numpy()),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main():
    parts = ["sampling", "newer", "large", "profiles", "mle", "cloning"]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[], help="the rows to measure, by name")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"There is no part {unknown.pop()}.")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(given.folder.resolve(), scratch, given.repeats, given.only)
        for part in given.parts:
            rows = []
            for row in getattr(benchmark, part)():
                print(part, *map(cell, row.values()), sep=" | ", file=sys.stderr)
                rows.append(row)
            print(f"\n## {part}\n\n{markdown(rows)}", flush=True)
    if benchmark.disagreements:
        sys.exit(f"The answers disagree: {', '.join(benchmark.disagreements)}.")


main()
