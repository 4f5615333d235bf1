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
    # For plain PyMC: nutpie's default, or a higher one where that diverges.
    target_accept: float = 0.8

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
# The Beta priors of the references' sensitivities, in the order of their names.
_REFERENCES = [[9.2, 50.4, 6.678], [13.8, 12.6, 8.162]]
_RATES = ("prevalence", "sensitivity", "specificity")
_AUCS = ("auc[modality=1]", "auc[modality=2]", "auc_difference[modality=2 - 1]")


def beta(alpha, beta):
    return {"distribution": "Beta", "alpha": alpha, "beta": beta}


NEWER = {
    "thresholds": Work(
        "meta_thresholds", "feno.csv", {}, {}, ("mu", "log_scale", "sigma_scale", "sigma"), 0.9
    ),
    "hsroc": Work(
        "meta_hsroc",
        "rheumatoid_factor.csv",
        {},
        {},
        ("accuracy", "threshold", "shape", "sigma"),
        0.9,
    ),
    "non_evaluable": Work("meta_non_evaluable", "coronary_ct.csv", {}, {}, ("mu", "sigma"), 0.9),
    "dentistry": Work("latent_class", "dentistry.csv", {}, {}, _RATES),
    "dentistry_shared": Work(
        "latent_class", "dentistry.csv", {"dependence": "shared"}, {}, _RATES, 0.9
    ),
    "pleuritis": Work(
        "meta_latent_class",
        "tb_pleuritis.csv",
        {"study_prevalence": "uniform"},
        {"reference_sensitivity": beta(*_REFERENCES), "reference_specificity": beta(71.25, 3.75)},
        ("mu", "sigma", "correlation", "reference_sensitivity", "reference_specificity"),
        0.97,
    ),
    "roc": Work("roc", "vandyke.csv", {}, {}, _AUCS, 0.95),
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


def _newer_arrays(name, d):
    # LKJ(1.5) on four variables, as a beta for each partial correlation.
    shapes = [2.5, 2.5, 2.5, 2, 2, 1.5]
    if name == "thresholds":
        import bayesdiag as bd

        own = bd.models.meta_thresholds(d).definition
        (_, y, n, _), x, before = own.binomials(), own.row_data["x"], own.table.previous[:, 0]
        data = {"y": y, "n": n, "x": x[:, 0], "unit": np.log(x.std()), "rows": len(y)}
        data |= {"first": 1 * (before < 0), "before": np.maximum(before, 0) + 1, "shapes": shapes}
        return data | {"study": own.cluster + 1, "studies": own.n_units, "scale": [0.5, 0.5, 2, 2]}
    if name == "hsroc":
        n = np.column_stack([d.TP + d.FN, d.TN + d.FP])
        return {"y": d[["TP", "TN"]], "n": n, "studies": len(d)}
    if name == "non_evaluable":
        y = d[["TP", "FN", "NEP", "TN", "FP", "NEN"]].to_numpy().reshape(-1, 2, 3)
        return {"y": y, "n": y.sum(axis=2), "studies": len(y), "shapes": shapes, "scale": [2] * 4}
    if name == "pleuritis":
        y = d[["TP", "FN", "FP", "TN"]].to_numpy()
        return {
            "y": y,
            "n": y.sum(axis=1),
            "N": len(y),
            "r": codes(d.reference),
            "shapes": _REFERENCES,
        }
    if name == "roc":
        labels = {column: codes(d[column]) for column in ("modality", "reader", "case")}
        return labels | {"truth": d.truth, "rating": d.rating}
    return {"y": d.iloc[:, :5], "count": d["count"], "n": d["count"].sum(), "K": len(d), "J": 5}


def arrays(name, folder):
    work = (POSTERIORS | NEWER)[name]
    d = pd.read_csv(work.path(folder))
    if name in NEWER:
        return _newer_arrays(name, d)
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
