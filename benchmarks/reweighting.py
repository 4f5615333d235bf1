"""Reweighted against refitted posteriors, and the sensitivity of the Down syndrome markers.

    python benchmarks/reweighting.py [TABLE]

TABLE is the 11 studies of Smith-Bindman et al. (2001) as the R package CopulaREMADA holds them,
which are not distributed with bayesdiag. If Monte Carlo error explains the differences, their z
has a root mean square near 1.
"""

import sys
from pathlib import Path

import numpy as np

import bayesdiag as bd

MODELS = Path(__file__).parent.parent / "models"
ERRORS = {"estimate": "mcse", "lower": "lower_mcse", "upper": "upper_mcse"}


def agreement(name, model):
    weighted, refitted = (bd.prior_sensitivity(model, seed=1, refit=r) for r in (False, True))
    priors = weighted.table("priors")
    chosen = priors.index[priors["method"] == "reweighted"]
    a, b = weighted.summary().loc[chosen], refitted.summary().loc[chosen]
    z = np.array([(a[n] - b[n]) / np.hypot(a[e], b[e]) for n, e in ERRORS.items()]).ravel()
    print(
        f"{name}: {len(chosen)} of {len(priors) - 1} priors reweighted; {len(z)} medians and "
        f"limits; z has root mean square {np.sqrt(np.mean(z**2)):.2f}, largest "
        f"{np.abs(z).max():.1f}, and is beyond 3 in {np.mean(np.abs(z) > 3):.1%}",
        flush=True,
    )
    return weighted


def table(name):
    return bd.read_table(MODELS / f"{name}.csv")


agreement("Microaneurysms, paired", bd.models.paired(table("microaneurysms-reader1")))
agreement("Thrombosis, meta", bd.models.meta(table("thrombosis")))
outcomes = {name: f"{name} ~ x1 + (1 | subject)" for name in ("count", "time")}
families = {"count": "poisson", "time": "exponential"}
model = bd.models.mglmm(table("chen-shrinkage")[:140], outcomes, families)
agreement("20 simulated subjects, mglmm", model)
if len(sys.argv) > 1:
    found = agreement("Down", bd.models.meta_two_tests(bd.read_table(sys.argv[1])))
    rows = found.table("quantities").filter(
        regex=r"^(sigma|tau|(sensitiv|specific)ity\[.\])", axis=0
    )
    print(rows.drop(columns="diagnosis").to_string(float_format="{:.3f}".format))
