"""Coverage of the readers model's intervals on Roe and Metz's (1997) simulated reader studies.

    python benchmarks/reader_coverage.py bayes [--tables 150] [--designs "5 readers" ...]
    python benchmarks/reader_coverage.py mle --tables 50

A score is 1.5 x truth plus effects that are drawn anew for each truth, and is positive above 0.75.
The modalities are equal. The scores are made here, and not by the package's simulator.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.mle.maximise import maximum_likelihood
from bayesdiag.runner import Runner


class Design(NamedTuple):
    """The variances are of case, case x modality, case x reader, error, reader, reader x modality.

    With two sites, half of each of the first three belongs to the subject, and a site has its
    subject's truth 80% of the time. Skewed effects are exponential, less their mean.
    """

    readers: int = 5
    variances: tuple[float, ...] = (0.3, 0.3, 0.2, 0.2, 0.03, 0.03)
    subjects: int = 100
    sites: int = 1
    skewed: bool = False


DESIGNS = {
    "3 readers": Design(3),
    "5 readers": Design(),
    "12 readers": Design(12),
    "no interactions": Design(variances=(0.5, 0.0, 0.0, 0.5, 0.03, 0.0)),
    "two sites": Design(subjects=60, sites=2),
    "skewed effects": Design(skewed=True),
}
RATES = [f"{rate}[modality={m}]" for rate in ("sensitivity", "specificity") for m in "AB"]
DIFFERENCES = [f"{rate}_difference[modality=B - A]" for rate in ("sensitivity", "specificity")]


def noise(design, rng, shape):
    return rng.exponential(size=shape) - 1 if design.skewed else rng.standard_normal(shape)


def scores(design, rng):
    shape = (design.subjects, design.sites, design.readers, 2)
    subject, site, reader, modality = np.indices(shape).reshape(4, -1)
    differs = (rng.random(shape[:2]) < 0.2) & (design.sites > 1)
    truth = (subject % 2) ^ differs[subject, site]

    def effect(*factors):
        return noise(design, rng, (2, *(f.max() + 1 for f in factors)))[truth, *factors]

    def of_case(*factors):
        if design.sites == 1:
            return effect(subject, *factors)
        return (effect(subject, *factors) + effect(subject, site, *factors)) / np.sqrt(2)

    effects = [of_case(), of_case(modality), of_case(reader), rng.standard_normal(len(truth))]
    effects += [effect(reader), effect(reader, modality)]
    score = 1.5 * truth + np.sqrt(design.variances) @ effects
    columns = {"subject": subject, "site": site, "reader": reader, "truth": truth}
    return pd.DataFrame(columns | {"modality": np.array(["A", "B"])[modality], "score": score})


def simulate(design, rng):
    table = scores(design, rng)
    return table.assign(result=table.pop("score") > 0.75)


def true_values(design):
    """By four million scores, to 0.0002."""
    rng, size = np.random.default_rng(0), 4_000_000
    sds = np.sqrt(design.variances)
    total = sds[3] * rng.standard_normal(size) + sum(
        sd * noise(design, rng, size) for sd in np.delete(sds, 3)
    )
    rates = np.repeat([np.mean(total > -0.75), np.mean(total <= 0.75)], 2)
    return pd.Series([*rates, 0.0, 0.0], RATES + DIFFERENCES)


def intervals(task):
    engine, name, replicate = task
    design, keys = DESIGNS[name], RATES + DIFFERENCES
    table = simulate(design, np.random.default_rng([list(DESIGNS).index(name), replicate]))
    with without_pymc():
        site = "site" if design.sites > 1 else None
        model = bd.models.readers(table, "result ~ truth * modality", site=site)
    if engine == "bayes":
        short = {"draws": 500, "tune": 200, "chains": 2, "target_accept": 0.8}
        fit = bd.sample(model, seed=replicate, cores=1, progressbar=False, **short)
    elif engine == "mle":
        # As bd.mle, with profiles of these rows alone.
        fit = maximum_likelihood(model, None, 0, None, Runner(1, None, False), keys)
    else:
        fit = bd.empirical(model)
    limits = fit.summary().loc[keys, ["lower", "upper"]].to_numpy().tolist()
    kinds = sorted({str(warning.kind) for warning in fit.warnings})
    return {"task": task, "limits": limits, "warnings": kinds, "diagnostics": fit.diagnostics}


def results_of(tasks, arguments):
    """Finished fits are kept in the file, and not made again."""
    kept = arguments.keep.read_text().splitlines() if arguments.keep.exists() else []
    done = {tuple(result["task"]): result for result in map(json.loads, kept)}
    with ProcessPoolExecutor(arguments.cores) as pool, arguments.keep.open("a") as file:
        for result in pool.map(intervals, [task for task in tasks if task not in done]):
            done[tuple(result["task"])] = result
            print(json.dumps(result, default=float), file=file, flush=True)
    return [done[task] for task in tasks]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=["bayes", "mle"])
    parser.add_argument("--tables", type=int, default=150)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--keep", type=Path, default=Path("reader_coverage.jsonl"))
    arguments, rows = parser.parse_args(), {}
    for name in arguments.designs:
        truth = true_values(DESIGNS[name]).to_numpy()
        for engine in (arguments.engine, "empirical"):
            results = results_of([(engine, name, i) for i in range(arguments.tables)], arguments)
            lower, upper = np.array([result["limits"] for result in results], float).T
            covers = (truth >= lower.T) & (truth <= upper.T)
            for kind, chosen in (("rates", slice(0, 4)), ("differences", slice(4, 6))):
                # A table's intervals are correlated, so the error is between tables.
                shares = covers[:, chosen].mean(axis=1)
                rows[name, kind, engine] = {
                    "coverage": shares.mean(),
                    "mcse": shares.std(ddof=1) / np.sqrt(len(shares)),
                    "width": np.nanmean((upper - lower)[chosen]),
                    "divergent": np.mean(["divergences" in r["warnings"] for r in results]),
                }
    print(pd.DataFrame(rows).T.sort_index().round(3).to_string())


if __name__ == "__main__":
    main()
