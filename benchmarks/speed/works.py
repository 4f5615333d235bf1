"""The analyses that are timed: our arguments, and the same data as plain arrays for the peers."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

MODELS = Path(__file__).parent.parent.parent / "models"


@dataclass
class Work:
    model: str
    table: str
    options: dict = field(default_factory=dict)
    # The meta-analyses use the default priors, which the peers' models repeat.
    priors: dict = field(default_factory=dict)
    # The variables whose draws are compared, in the order that every peer writes them.
    variables: tuple = ()

    def path(self, folder):
        return MODELS / self.table if (MODELS / self.table).exists() else Path(folder, self.table)


def normal(sigma):
    return {"distribution": "Normal", "sigma": sigma}


def half_normal(sigma):
    return {"distribution": "HalfNormal", "sigma": sigma}


CROSSED = ("beta", "sd_subject", "sd_reader")
POSTERIORS = {
    "dementia": Work("meta", "dementia.csv", variables=("mu", "sigma", "tau")),
    "down": Work("meta_two_tests", "down.csv", variables=("pi_logit", "sigma", "tau")),
    "vandyke": Work(
        "readers",
        "vandyke.csv",
        {"formula": "rating ~ truth * C(modality)", "subject": "case", "threshold": 3}
        | {"interactions": False},
        {"beta": normal(2.5), "sd_subject": half_normal(1.5), "sd_reader": half_normal(0.5)},
        CROSSED,
    ),
    "salamander": Work(
        "readers",
        "salamander.csv",
        {"formula": "mate ~ 0 + cross", "subject": "male", "reader": "female"}
        | {"truth": None, "link": "logit"},
        {"beta": normal(4), "sd_subject": half_normal(2.5), "sd_reader": half_normal(2.5)},
        CROSSED,
    ),
    # The inverse Wishart is conjugate, and so the prior that suits JAGS best.
    "chen": Work(
        "mglmm",
        "chen-shrinkage.csv",
        {
            "outcomes": {y: f"{y} ~ x1 + x2 + (1 | subject)" for y in ("count", "time")},
            "families": {"count": "poisson", "time": "exponential"},
        },
        {"beta": normal(2.5), "D": {"distribution": "InverseWishart", "nu": 3, "scale": 1}},
        ("beta", "D"),
    ),
}
PAIRED = Work("paired", "microaneurysms-reader1.csv")
_YEARS = "I(day / 365.25) + (1 + I(day / 365.25) | id)"
MAXIMA = {
    "dementia": POSTERIORS["dementia"],
    "epil": Work(
        "mglmm",
        "epil.csv",
        {"outcomes": {"y": "y ~ lbase * trt + lage + V4 + (1 | subject)"}, "families": "poisson"},
    ),
    "pbcseq": Work(
        "mglmm",
        "pbcseq.csv",
        {"outcomes": {"bili": f"log(bili) ~ {_YEARS}", "albumin": f"albumin ~ {_YEARS}"}},
    ),
}


def codes(column):
    """From 1, as JAGS counts."""
    return pd.factorize(column, sort=True)[0] + 1


def arrays(name, folder):
    work = POSTERIORS[name]
    d = pd.read_csv(work.path(folder))
    if name == "dementia":
        return {"y": d[["TP", "TN"]], "n": np.column_stack([d.TP + d.FN, d.TN + d.FP])}
    if name == "down":
        return {group: d[[group + cell for cell in ("10", "01", "11", "00")]] for group in "DN"}
    if name == "chen":
        X = np.column_stack([np.ones(len(d)), d.x1, d.x2])
        return {"X": X, "count": d["count"], "time": d.time, "subject": codes(d.subject)}
    scales = [work.priors[each]["sigma"] for each in CROSSED]
    if name == "vandyke":
        second = d.modality == 2
        X = np.column_stack([np.ones(len(d)), d.truth, second, d.truth * second])
        y, subject, reader = 1 * (d.rating >= 3), d.case, d.reader
    else:
        X, y, subject, reader = 1.0 * pd.get_dummies(d.cross), d.mate, d.male, d.female
    return {"X": X, "y": y, "subject": codes(subject), "reader": codes(reader), "scales": scales}
