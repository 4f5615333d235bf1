"""python benchmarks/speed FOLDER [PART ...]: bayesdiag against its peers, on an idle machine.

FOLDER holds dementia.csv, down.csv, vandyke.csv, salamander.csv, epil.csv and pbcseq.csv. The parts
are sampling, process, first, mle and cloning; all of them take about 15 minutes on two cores.
It needs Bambi, and Debian's jags, r-cran-rjags, r-cran-lme4, r-cran-glmmtmb and r-cran-jsonlite.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import process, sampled, script
from works import MAXIMA, PAIRED, POSTERIORS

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


def main():
    parts = ["sampling", "process", "first", "mle", "cloning"]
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
