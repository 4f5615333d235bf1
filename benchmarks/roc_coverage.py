"""Coverage of the ROC model's intervals on Roe and Metz's (1997) simulated reader studies.

    python benchmarks/roc_coverage.py [--tables 100] [--designs "five categories" ...]

A score is 1.5 x truth plus effects that are drawn anew for each truth, as in reader_coverage.py.
The modalities are equal. The scores are made there, and not by the package's simulator.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from reader_coverage import Design, noise, scores

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

CUTS = [-0.25, 0.45, 1.05, 1.75]
# Each design, and whether its scores are cut into five categories.
DESIGNS = {
    "five categories": (Design(), True),
    "continuous": (Design(), False),
    "two sites": (Design(subjects=60, sites=2), True),
    "skewed effects": (Design(skewed=True), False),
    "readers gain unequally": (Design(variances=(0.3, 0.3, 0.2, 0.2, 0.03, 0.15)), True),
}
KEYS = ["auc[modality=A]", "auc[modality=B]", "auc_difference[modality=B - A]"]


def true_values(design):
    """The AUC of the scores before they are cut, by four million pairs, to 0.0002."""
    rng, size, sds = np.random.default_rng(0), 4_000_000, np.sqrt(design.variances)
    both = [
        sds[3] * rng.standard_normal(size)
        + sum(sd * noise(design, rng, size) for sd in np.delete(sds, 3))
        for _ in range(2)
    ]
    return np.array([*[np.mean(both[1] + 1.5 > both[0])] * 2, 0.0])


def intervals(name, replicate):
    design, is_cut = DESIGNS[name]
    table = scores(design, np.random.default_rng([list(DESIGNS).index(name), replicate]))
    table["rating"] = 1 + np.searchsorted(CUTS, table["score"]) if is_cut else table["score"]
    with without_pymc():
        model = bd.models.roc(table, site="site" if design.sites > 1 else None)
    short = {"draws": 500, "tune": 200, "chains": 2, "target_accept": 0.8}
    fit = bd.sample(model, seed=replicate, cores=1, progressbar=False, **short)
    fits = {"bayes": fit.summary(), "empirical": fit.table("empirical")}
    limits = {n: each.loc[KEYS, ["lower", "upper"]].to_numpy().tolist() for n, each in fits.items()}
    kinds = sorted({str(warning.kind) for warning in fit.warnings})
    return {"task": [name, replicate], **limits, "warnings": kinds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--keep", type=Path, default=Path("roc_coverage.jsonl"))
    arguments, rows = parser.parse_args(), {}
    # Finished fits are kept in the file, and not made again.
    kept = arguments.keep.read_text().splitlines() if arguments.keep.exists() else []
    done = {tuple(result["task"]): result for result in map(json.loads, kept)}
    for name in arguments.designs:
        tasks, truth = [(name, i) for i in range(arguments.tables)], true_values(DESIGNS[name][0])
        for task in (task for task in tasks if task not in done):
            done[task] = intervals(*task)
            with arguments.keep.open("a") as file:
                print(json.dumps(done[task]), file=file)
        for engine in ("bayes", "empirical"):
            lower, upper = np.array([done[task][engine] for task in tasks]).T
            covers = (truth >= lower.T) & (truth <= upper.T)
            for kind, chosen in (("auc", slice(0, 2)), ("difference", slice(2, 3))):
                # A table's intervals are correlated, so the error is between tables.
                shares = covers[:, chosen].mean(axis=1)
                rows[name, kind, engine] = {
                    "coverage": shares.mean(),
                    "mcse": shares.std(ddof=1) / np.sqrt(len(shares)),
                    "width": np.mean((upper - lower)[chosen]),
                }
        warned = pd.Series([kind for task in tasks for kind in done[task]["warnings"]])
        print(f"{name}: true AUC {truth[0]:.4f}; warnings {warned.value_counts().to_dict()}")
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
