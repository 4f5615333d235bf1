"""How often the second opinion warns on tables simulated from the very model that is fitted.

    python benchmarks/second_opinion.py --tables 200 --engine mle
    python benchmarks/second_opinion.py --tables 60 --engine bayes --default

Without --default, the readers model is that of Jaman (2019) (interactions=False).
"""

import argparse
import itertools
import time
from collections import Counter

import numpy as np
import pandas as pd

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

MODALITIES = {"formula": "result ~ truth * modality"}
BETA = [-1.4, 2.6, 0.1, 0.3]
# Of the default model's further effects. Each entry is used if the model has it.
FURTHER_SD = 0.25


def table(diseased, healthy, readers, modalities=1, sites=1):
    rng = np.random.default_rng(0)
    levels = range(diseased + healthy), range(sites), range(readers), "AB"[:modalities]
    names = ["subject", "site", "reader", "modality"]
    data = pd.DataFrame(itertools.product(*levels), columns=names)
    # One in five second sites differs from its fellow.
    differs = (data["site"] == 1) & (data["subject"] % 5 == 0)
    data["truth"] = ((data["subject"] < diseased) ^ differs).astype(int)
    data["result"] = rng.integers(2, size=len(data))
    return data


def confounded():
    """Each subject is read in one modality, and older subjects more often in B."""
    data, rng = table(60, 60, 5), np.random.default_rng(1)
    age = rng.integers(-2, 3, 120)
    in_b = rng.random(120) < 0.5 + 0.18 * age
    return data.assign(age=age[data["subject"]], modality=np.where(in_b, "B", "A")[data["subject"]])


def crossed(beta, sd_reader=0.3):
    return {"beta": beta, "sd_subject": 1.0, "sd_reader": sd_reader}


DESIGNS = {
    "3 readers, 2 modalities, 50 + 50": ("readers", table(50, 50, 3, 2), MODALITIES, crossed(BETA)),
    "5 readers, 2 modalities, 50 + 50": ("readers", table(50, 50, 5, 2), MODALITIES, crossed(BETA)),
    "12 readers, 2 modalities, 30 + 30": (
        "readers",
        table(30, 30, 12, 2),
        MODALITIES,
        crossed(BETA),
    ),
    "4 readers, 40 + 300": ("readers", table(40, 300, 4), {}, crossed([-1.7, 2.8], 0.4)),
    "5 readers, rates near 0.95, 25 + 50": ("readers", table(25, 50, 5), {}, crossed([-2.4, 4.8])),
    "5 readers, a confounding covariate, 60 + 60": (
        "readers",
        confounded(),
        {"formula": "result ~ truth * modality + age"},
        crossed([-1.4, 2.6, 0.0, 0.6, 0.0]),
    ),
    "paired eyes, 1 reader, 40 + 60": (
        "paired",
        table(40, 60, 1, sites=2),
        {},
        {"beta": [-2.0, 3.5], "rho": 0.1},
    ),
    "paired eyes, 3 readers, 2 modalities, 30 + 30": (
        "paired",
        table(30, 30, 3, 2, sites=2),
        {"formula": "result ~ truth + modality", "reader": "reader"},
        {"beta": [-2.0, 3.5, 0.4], "loading": 1.0, "rho": 0.05},
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--engine", choices=["mle", "bayes"], default="mle")
    parser.add_argument("--default", action="store_true", help="fit readers' default effects")
    parser.add_argument("--only", default="", help="the designs whose names hold this")
    given = parser.parse_args()
    for name, (kind, data, options, params) in DESIGNS.items():
        if given.only not in name or (given.default and kind != "readers"):
            continue
        if kind == "readers" and not given.default:
            options = options | {"interactions": False}
        factory, start = getattr(bd.models, kind), time.time()
        true = factory(data, **options)
        further = [p for p in true.definition.space.parameters if p.entry not in params]
        params = params | {p.entry: FURTHER_SD for p in further if "ratio" not in p.entry}
        warned, reasons = 0, Counter()
        for seed in range(given.tables):
            model = factory(bd.simulate(true, params, seed=seed), **options)
            if given.engine == "mle":
                fit = bd.mle(model, ci_kind="wald", progressbar=False)
            else:
                short = {"draws": 300, "tune": 200, "chains": 1, "target_accept": 0.85}
                fit = bd.sample(model, seed=seed, progressbar=False, **short)
            found = [warning for warning in fit.warnings if warning.kind == "second_opinion"]
            warned += bool(found)
            reasons.update(warning.split("[")[0].split(" is ")[0] for warning in found)
        seconds = time.time() - start
        print(f"{name}: {warned} of {given.tables} ({seconds:.0f} s) {dict(reasons)}", flush=True)


if __name__ == "__main__":
    with without_pymc():
        main()
