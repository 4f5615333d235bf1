"""python benchmarks/speed/waits.py FOLDER [PART ...]: what a user waits for, on an idle machine.

FOLDER holds dementia.csv, down.csv, vandyke.csv and salamander.csv. The parts are help, first (the
first runs of paired, readers, meta, meta_two_tests and mglmm), newer (those of the other models),
warm (whole commands, and what a report adds) and warm-up. Each prints a Markdown table. All but the
last run by default, in under ten minutes on two cores.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import process
from works import MODELS, PAIRED, POSTERIORS

# For each table: its name, the work, and the engines of its first runs.
BOTH = ("bayes", "mle")
RELEASED = [
    ("Microaneurysms, `paired`", PAIRED, BOTH),
    ("Dementia, `meta`", POSTERIORS["dementia"], BOTH),
    ("Down, `meta_two_tests`", POSTERIORS["down"], BOTH),
    ("Van Dyke, `readers` with `interactions=False`", POSTERIORS["vandyke"], BOTH),
    ("Salamander, `readers`", POSTERIORS["salamander"], ()),
    ("Chen's design, simulated, `mglmm`", POSTERIORS["chen"], BOTH),
]
# Ready analyses, of which the first four have only their graphs.
NEWER = {
    "two-kits-simulated": "`meta_hsroc`",
    "non-evaluable-simulated": "`meta_non_evaluable`",
    "strongyloides": "`latent_class`",
    "imperfect-reference-simulated": "`meta_latent_class`",
    "thresholds-simulated": "`meta_thresholds`",
    "ratings-simulated": "`roc`",
}


def bayesdiag(*words, **variables):
    return process(sys.executable, "-m", "bayesdiag", *words, **variables)


def importing():
    return process(sys.executable, "-c", "import pymc").seconds


def flags_of(work, method):
    flags = [f"--{k}={v}" for k, v in work.options.items() if not isinstance(v, dict)]
    for name in ("outcomes", "families"):
        if isinstance(given := work.options.get(name), dict):
            flags += [f"--{name}={key}={value}" for key, value in given.items()]
    for name, prior in work.priors.items():
        arguments = ", ".join(f"{k}={v}" for k, v in prior.items() if k != "distribution")
        flags.append(f"--prior={name}={prior['distribution']}({arguments})")
    return [*flags, "--method", method, "--json", *["--seed", "1"] * (method == "bayes")]


class Waits:
    def __init__(self, folder, scratch, repeats):
        self.folder, self.scratch, self.repeats = folder, scratch, repeats
        # The first import of all may compile Python's own files.
        self.imports = [importing() for _ in range(3)][1:]

    def time_import(self):
        """A shared machine's speed drifts, so each time is set beside the last five imports."""
        self.imports.append(importing())
        return np.median(self.imports[-5:])

    def shown(self, seconds, unit=None):
        return f"{seconds:.1f} ({seconds / (unit or self.time_import()):.1f})"

    def cache(self, name):
        """Folders of this run's own, for bayesdiag's compiled code and for PyTensor's."""
        folder = Path(self.scratch, name)
        return {
            "BAYESDIAG_CACHE_DIR": str(folder / "cache"),
            "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
        }

    def fit(self, work, method, *more, table=None, cache=None):
        command = ["fit", work.model.replace("_", "-"), table or work.path(self.folder)]
        return bayesdiag(*command, *flags_of(work, method), *more, **self.cache(cache or "warm"))

    def first_run(self, run):
        if "Compiling" not in run.messages:
            sys.exit("A first run compiled nothing, or did not say so.")
        return self.shown(run.seconds)

    def help(self):
        seconds = np.median([bayesdiag("--help").seconds for _ in range(7)])
        ratio = seconds / self.time_import()
        yield {"Command": "`bayesdiag --help`", "Seconds (imports)": f"{seconds:.2f} ({ratio:.2f})"}

    def first(self):
        for name, work, methods in RELEASED:
            row = {"Data, model": name}
            for method in methods:
                run = self.fit(work, method, cache=f"{work.table}-{method}")
                row[f"First run, `{method}`"] = self.first_run(run)
                self.keep(f"{work.table}-{method}")
            if methods:
                yield row

    def keep(self, name):
        """What a first run compiled spares the warm runs a compilation of their own."""
        warm = Path(self.cache("warm")["BAYESDIAG_CACHE_DIR"])
        warm.mkdir(parents=True, exist_ok=True)
        for entry in Path(self.cache(name)["BAYESDIAG_CACHE_DIR"]).glob("*.bin"):
            entry.replace(warm / entry.name)

    def newer(self):
        for name, model in NEWER.items():
            # A copy without the analysis's report, which is timed apart.
            lines = (MODELS / f"{name}.toml").read_text().splitlines()
            lines = [line for line in lines if not line.startswith(("report =", "data ="))]
            data = f"data = {json.dumps(str(MODELS / f'{name}.csv'))}"
            path = Path(self.scratch, f"{name}.toml")
            path.write_text("\n".join([data, *lines]))
            run = bayesdiag("run", path, "--json", **self.cache(name))
            yield {"Ready analysis, model": f"`{name}`, {model}", "First run": self.first_run(run)}

    def warm(self):
        """Timed on the whole table, after a report on three quarters of it has filled the cache."""
        page, part = Path(self.scratch, "report.html"), Path(self.scratch, "part.csv")
        cases = [(name, work, "bayes") for name, work, _ in RELEASED]
        cases.insert(2, ("The same, `mle`", POSTERIORS["dementia"], "mle"))
        cases.insert(1, ("The same, `mle`", PAIRED, "mle"))
        for name, work, method in cases:
            table = pd.read_csv(work.path(self.folder))
            table.head(len(table) * 3 // 8 * 2).to_csv(part, index=False)
            short = ["--draws", "100", "--tune", "100"] if method == "bayes" else []
            self.fit(work, method, *short, "--report", page, table=part)
            if "Compiling" in self.fit(work, method, "--report", page).messages:
                print(f"{work.table} compiled more code at its full size.", file=sys.stderr)
            plain, reported = [], []
            for _ in range(self.repeats):
                plain.append(self.fit(work, method))
                reported.append(self.fit(work, method, "--report", page))
            if any("Compiling" in run.messages for run in plain + reported):
                sys.exit(f"{work.table} was compiled again in a warm run.")
            seconds, more = (min(run.seconds for run in runs) for runs in (plain, reported))
            unit = self.time_import()
            yield {
                "Data, model": name,
                "Warm": self.shown(seconds, unit),
                "A report adds": self.shown(more - seconds, unit),
                "Report (MB)": f"{page.stat().st_size / 1e6:.1f}",
                "Memory (MB)": f"{max(run.megabytes for run in plain):.0f}",
            }

    def warm_up(self):
        for state in ("Empty", "Full"):
            run = bayesdiag("warm-up", **self.cache("warm-up"))
            size = run.output.partition("holds ")[2].partition(" MB")[0]
            yield {"Cache": state, "`bayesdiag warm-up`": self.shown(run.seconds), "Its MB": size}


def main():
    usual = ["help", "first", "newer", "warm"]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=usual)
    parser.add_argument("--repeats", type=int, default=2, help="of the warm runs")
    given = parser.parse_args()
    if unknown := set(given.parts) - {*usual, "warm-up"}:
        parser.error(f"There is no part {unknown.pop()}.")
    with tempfile.TemporaryDirectory() as scratch:
        waits = Waits(given.folder.resolve(), scratch, given.repeats)
        for part in given.parts:
            print()
            for i, row in enumerate(getattr(waits, part.replace("-", "_"))()):
                if i == 0:
                    print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
                print("| " + " | ".join(row.values()) + " |", flush=True)
        print(f"\n`import pymc` took {min(waits.imports):.1f} to {max(waits.imports):.1f} s.")


if __name__ == "__main__":
    main()
