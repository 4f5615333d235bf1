"""python benchmarks/speed FOLDER [PART ...]: bayesdiag against its peers, on an idle machine.

    sampling   effective draws per CPU second of the first five models, beside JAGS, PyMC and Bambi
    newer      the same for thresholds, HSROC, non-evaluable results, latent classes and ROC
    large      CPU time and memory for simulated tables of many subjects
    profiles   CPU time of bd.mle with profile intervals, over that with Wald's
    mle        beside lme4 and glmmTMB
    cloning    beside JAGS

Each part prints a Markdown table. FOLDER holds the tables that works.py and profiles.py name.
The peers need Debian's jags, and for mle its r-cran-lme4, r-cran-glmmtmb and r-cran-jsonlite.
Bambi is left out unless it is installed.
"""

import argparse
import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import jags_model, process, sampled, script
from works import MAXIMA, NEWER, PAIRED, POSTERIORS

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

    def _importing(self):
        times = [process(sys.executable, "-c", "import pymc").seconds for _ in range(7)]
        return np.median(times)

    def _fit(self, work, method, table=None, *more, **variables):
        flags = [f"--{k}={v}" for k, v in work.options.items() if not isinstance(v, dict)]
        for name in ("outcomes", "families"):
            if isinstance(given := work.options.get(name), dict):
                flags += [f"--{name}={key}={value}" for key, value in given.items()]
        for name, prior in work.priors.items():
            arguments = ", ".join(f"{k}={v}" for k, v in prior.items() if k != "distribution")
            flags.append(f"--prior={name}={prior['distribution']}({arguments})")
        flags += ["--method", method, "--json", *["--seed", "1"] * (method == "bayes")]
        command = ["fit", work.model.replace("_", "-"), table or work.path(self.folder), *flags]
        return process(sys.executable, "-m", "bayesdiag", *command, *more, **variables)

    def _warm(self, work, method):
        """Timed on the whole table, after a run on three quarters of it has filled the cache."""
        part, table = Path(self.scratch, "part.csv"), pd.read_csv(work.path(self.folder))
        table.head(len(table) * 3 // 8 * 2).to_csv(part, index=False)
        self._fit(work, method, part)
        runs = [self._fit(work, method) for _ in range(self.repeats)]
        if any("Compiling" in run.messages for run in runs):
            sys.exit(f"{work.table} was compiled again at another size.")
        return runs

    def process(self):
        unit = self._importing()
        yield {"work": "import pymc", "seconds": unit}
        cases = [(name, work, "bayes") for name, work in POSTERIORS.items()]
        cases += [("dementia", MAXIMA["dementia"], "mle")]
        cases += [("microaneurysms", PAIRED, method) for method in ("bayes", "mle")]
        for name, work, method in cases:
            runs = self._warm(work, method)
            seconds = np.median([run.seconds for run in runs])
            row = {"work": name, "method": method, "seconds": seconds, "imports": seconds / unit}
            if method == "bayes" and name in POSTERIORS:
                own = ("mu", "pi", "sigma", "tau", "beta", "sd_subject", "sd_reader", "D")
                rows = json.loads(runs[0].output)["summary"]
                ess = min(x["ess_bulk"] for key, x in rows.items() if key.split("[")[0] in own)
                # JAGS's start and warm-up, and as much of its drawing as that ESS would take.
                jags = self.runs_of("JAGS", name)
                needed = jags["whole"] + jags["drawing"] * (ess / jags["ess"] - 1)
                row |= {"ESS": ess, "JAGS's seconds": needed.median()}
            page = Path(self.scratch, "report.html")
            # The first of these may compile.
            reported = min(self._fit(work, method, None, "--report", page).seconds for _ in "12")
            row |= {"report, imports": (reported - seconds) / unit}
            row |= {"report, MB": page.stat().st_size / 1e6}
            yield row | {"MB": max(run.megabytes for run in runs)}

    def first(self):
        unit = self._importing()
        cases = [(name, work, "bayes") for name, work in POSTERIORS.items()]
        cases += [("dementia", MAXIMA["dementia"], "mle"), ("microaneurysms", PAIRED, "bayes")]
        for name, work, method in cases:
            with tempfile.TemporaryDirectory() as empty:
                run = self._fit(work, method, BAYESDIAG_CACHE_DIR=empty)
            row = {"work": name, "method": method, "seconds": run.seconds}
            said = "Compiling" in run.messages
            yield row | {"imports": run.seconds / unit, "says so": said, "MB": run.megabytes}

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
    parts = ["sampling", "newer", "large", "profiles", "process", "first", "mle", "cloning"]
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
