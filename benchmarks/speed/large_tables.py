"""Simulated tables of any number of subjects, no two of whom are alike."""

import numpy as np
import pandas as pd

import bayesdiag as bd


def visits(subjects, seed=1):
    """A normal and a Poisson outcome at 5 visits, with correlated random intercepts."""
    rng, subject = np.random.default_rng(seed), np.arange(subjects).repeat(5)
    x = rng.normal(size=(2, len(subject))).round(3)
    b = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], subjects)[subject]
    eta = 0.5 + 0.3 * x[0] + 0.2 * x[1] + b.T
    table = pd.DataFrame({"subject": subject, "x1": x[0], "x2": x[1]})
    table = table.assign(score=rng.normal(eta[0]), count=rng.poisson(np.exp(eta[1])))
    outcomes = {y: f"{y} ~ x1 + x2 + (1 | subject)" for y in ("score", "count")}
    return bd.models.mglmm(table, outcomes, {"score": "normal", "count": "poisson"})


def readings(subjects, seed=1):
    """Five readers of every subject, whose age is a continuous covariate."""
    rng, (subject, reader) = np.random.default_rng(seed), np.indices((subjects, 5)).reshape(2, -1)
    effects = 0.3 * rng.normal(size=5)[reader] + 0.8 * rng.normal(size=subjects)[subject]
    truth, age = rng.integers(2, size=subjects)[subject], rng.normal(size=subjects)[subject]
    result = rng.normal(-1.3 + 2.4 * truth + 0.3 * age + effects) > 0
    table = pd.DataFrame({"subject": subject, "reader": reader, "truth": truth, "age": age})
    return bd.models.readers(table.assign(result=1 * result), "result ~ truth + age")
