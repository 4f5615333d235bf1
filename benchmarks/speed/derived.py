"""python benchmarks/speed/derived.py FOLDER: the graph route's speed, on an idle machine.

FOLDER holds dementia.csv. It takes about five minutes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import process, sampled

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
COMMAND = "import sys, lesions; from bayesdiag.cli import script; sys.exit(script())"


def patients(path, count):
    rng = np.random.default_rng(count)
    lesions = rng.integers(1, 7, count)
    found = rng.binomial(lesions, 1 / (1 + np.exp(-rng.normal(1.2, 1.3, count))))
    pd.DataFrame({"found": found, "lesions": lesions}).to_csv(path, index=False)
    return str(path)


def example(scratch):
    """The whole command, with an empty cache and then on simulated tables of other sizes.

    Its time is also given as a multiple of that of importing PyMC.
    """
    places = {"BAYESDIAG_CACHE_DIR": scratch, "PYTENSOR_FLAGS": f"base_compiledir={scratch}"}
    places["PYTHONPATH"] = f"{EXAMPLES}:{EXAMPLES.parents[1]}"
    for method in ("bayes", "mle"):
        seconds, units = [], []
        for count in (50, 80, 90, 100, 110, 120):
            flags = ["fit", "lesions", patients(Path(scratch, "t.csv"), count), "--method", method]
            seconds.append(process(sys.executable, "-c", COMMAND, *flags, **places).seconds)
            units.append(process(sys.executable, "-c", "import pymc").seconds)
        first, warm, unit = seconds[0], np.median(seconds[1:]), np.median(units)
        print(f"{method}: first {first:.1f} s, warm {warm:.2f} s, {warm / unit:.2f} x {unit:.2f} s")


def dementia(folder, scratch):
    """The programs take turns, as a shared machine's speed drifts."""
    programs = {"graph": ("bayesdiag", "graph"), "plain": ("plain PyMC", None)}
    programs["kernel"], rows = ("bayesdiag", None), []
    for _ in range(3):
        for name, (peer, form) in programs.items():
            runs = sampled(peer, "dementia", folder, scratch, 2, 20_000, form=form)
            rows += [run | {"program": name} for run in runs]
    for name, runs in pd.DataFrame(rows).groupby("program"):
        rate, means = (runs["ess"] / runs["cpu"]).median(), np.stack(runs["mean"]).mean(axis=0)
        print(
            f"{name}: {rate:,.0f} effective draws per CPU second, "
            f"{runs['divergences'].sum()} divergences, means {means.round(3)}"
        )


if len(sys.argv) != 2:
    sys.exit(__doc__)
with tempfile.TemporaryDirectory() as scratch:
    dementia(Path(sys.argv[1]).resolve(), scratch)
    example(scratch)
