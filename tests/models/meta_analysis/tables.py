"""Study tables and parameter values that the meta-analysis tests share."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

import bayesdiag as bd

from ...tables_for_tests import ROOT, shared

BASE = [(18, 4, 2, 36), (25, 9, 5, 61), (12, 2, 6, 40), (40, 15, 4, 85), (9, 3, 3, 25)]
EIGHT = ["D10", "D01", "D11", "D00", "N10", "N01", "N11", "N00"]
# Nikoloulopoulos's Table 3, normal margins and copulas.
PUBLISHED = {
    "pi": [0.037, 0.093, 0.295, 0.017, 0.049, 0.030],
    "sigma": [1.699, 0.543, 0.585, 0.929, 0.490, 0.570],
    "tau": [-0.525, 0.558, 0.185, 0.022, 0.576],
}
SPREADS = {
    "normal": ({"sigma": [0.9, 1.2]}, {"sigma": [1.4, 0.75, 0.63, 0.85, 0.57, 0.54]}),
    "beta": ({"gamma": [0.1, 0.06]}, {"gamma": [0.15, 0.03, 0.07, 0.013, 0.013, 0.009]}),
}
ONE = {
    "five subjects": {"TP": 2, "FN": 1, "TN": 2, "FP": 0},
    "zero cells": {"TP": 15, "FN": 0, "TN": 30, "FP": 0},
    "no diseased": {"TP": 0, "FN": 0, "TN": 40, "FP": 3},
    "a million": {"TP": 160_000, "FN": 40_000, "TN": 720_000, "FP": 80_000},
}
TWO = {
    name: dict(zip(EIGHT, counts, strict=True))
    for name, counts in {
        "five subjects": (1, 0, 1, 0, 0, 1, 0, 2),
        "zero cells": (0, 3, 9, 0, 0, 4, 0, 60),
        "ordinary": (8, 12, 30, 60, 25, 40, 28, 800),
        "a million": (9_000, 17_000, 55_000, 119_000, 15_000, 33_000, 24_000, 728_000),
    }.items()
}


def table(*rows, **columns):
    """Studies A, B, ... from rows of (TP, FP, FN, TN)."""
    counts = pd.DataFrame(rows, columns=["TP", "FP", "FN", "TN"])
    return counts.assign(**{"study": [chr(65 + i) for i in range(len(rows))], **columns})


def thrombosis():
    return bd.read_table(ROOT / "models" / "thrombosis.csv")


def markers():
    return bd.read_table(ROOT / "models" / "two-markers-simulated.csv")


def one_test_params(margins, tau):
    return {"mu": [1.2, 2.0], **SPREADS[margins][0], "tau": tau}


def two_test_params(margins, tau):
    return {"pi": PUBLISHED["pi"], **SPREADS[margins][1], "tau": tau}


def one_study(factory, study, params, **options):
    """One study's log-likelihood. A model needs two, so it is given with a copy of itself."""
    return bd.log_likelihood(factory(pd.DataFrame([study, study]), **options), params) / 2


def recovered(model, params):
    """The fit, provided that its 99.99% likelihood-ratio region holds the true ``params``."""
    fit = bd.mle(model, ci_kind="wald")
    statistic = 2 * (fit.loglik - bd.log_likelihood(model, params))
    assert 0 < statistic < stats.chi2.isf(1e-4, model.definition.space.size)
    assert fit.warnings == []
    return fit


def reference_fits():
    """For each one-test fit made in R by quadrature: its name, table, formula and results."""
    for name, entry in json.loads(shared("reference.json").read_text())["results"].items():
        if not entry["model"].startswith("bivariate") or "quadrature" not in entry["fits"]:
            continue
        data = bd.read_table(shared(entry["file"]))
        if entry["data"].startswith("rows with test == "):
            data = data[data["test"] == entry["data"].split(";")[0].split()[-1]]
        if entry["data"].startswith("NEP added"):
            data = data.assign(FN=data["FN"] + data["NEP"], FP=data["FP"] + data["NEN"])
        formula = "~ 0 + test" if "regression" in name else "~ 1"
        yield name, data, formula, entry["fits"]["quadrature"]


def reference_key(coefficient):
    rate, _, level = coefficient.partition("_")
    term = f"test[{level}]" if level else "Intercept"
    return f"mu[{'sensitivity' if rate == 'sens' else 'specificity'}, {term}]"


def inside(points, outline):
    """Which points a closed outline holds, by counting its crossings of a ray from each."""
    (x, y), count = points.T, 0
    for (x1, y1), (x2, y2) in pairwise(outline):
        with np.errstate(divide="ignore", invalid="ignore"):
            count += ((y1 > y) != (y2 > y)) & (x < x1 + (y - y1) * (x2 - x1) / (y2 - y1))
    return count % 2 == 1
