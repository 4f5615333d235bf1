"""How often mglmm's second opinion warns, and how often its bootstrap intervals cover.

    python benchmarks/agreement_opinion.py sound --tables 200    # false alarms
    python benchmarks/agreement_opinion.py wrong --tables 50     # power
    python benchmarks/agreement_opinion.py coverage --tables 400
    python benchmarks/agreement_opinion.py speed

All tables are simulated. With --engine bayes, the fits are short posteriors.
"""

import argparse
import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import special

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.mle.maximise import maximum_likelihood
from bayesdiag.models.multivariate.observed.tables import empirical
from bayesdiag.runner import Runner

DRAW = {
    "normal": lambda eta, rng: rng.normal(eta, 0.7),
    "poisson": lambda eta, rng: rng.poisson(np.exp(eta)),
    "negative_binomial": lambda eta, rng: rng.poisson(rng.gamma(3, np.exp(eta) / 3)),
    "gamma": lambda eta, rng: rng.gamma(3, np.exp(eta) / 3),
    "exponential": lambda eta, rng: rng.exponential(np.exp(eta)),
    "bernoulli": lambda eta, rng: rng.binomial(1, special.expit(eta)),
    "binomial": lambda eta, rng: rng.binomial(10, special.expit(eta)),
}


def study(
    families, subjects, visits, *, mean=1.0, sd=0.7, x=0.0, slope=0.0, shared=0.0, fit_as=None
):
    """A function from a generator to a model. ``shared`` is the sd of an effect that it lacks."""
    names = "ab"[: len(families)]
    terms = f"{'x + group' if x else '1'} + {'t + (1 + t | id)' if slope else '(1 | id)'}"
    formulas = {
        name: f"{name}{' | trials(n)' * (family == 'binomial')} ~ {terms}"
        for name, family in zip(names, families, strict=True)
    }

    def model(rng):
        sizes = rng.integers(np.min(visits), np.max(visits) + 1, subjects)
        who = np.repeat(np.arange(subjects), sizes)
        t = np.concatenate([np.arange(size) for size in sizes]) / 2
        data = pd.DataFrame({"id": who, "t": t, "x": rng.normal(size=len(t)), "group": who % 2})
        common, noise = rng.normal(size=subjects), rng.normal(0, shared, len(t))
        for name, family in zip(names, families, strict=True):
            b = sd * (0.8 * common + 0.6 * rng.normal(size=subjects))
            eta = mean + x * (data["x"] + data["group"]) + b[who] + noise
            data[name] = DRAW[family](eta + t * rng.normal(0, slope, subjects)[who], rng)
        fitted = dict(zip(names, fit_as or families, strict=True))
        with without_pymc():
            return bd.models.mglmm(data.assign(n=10), formulas, fitted)

    return model


NORMALS, COUNTS = ["normal", "normal"], ["negative_binomial"]
SOUND = {
    "two normal, 12 x 2": study(NORMALS, 12, 2),
    "two normal, 40 x 1-6, covariates": study(NORMALS, 40, (1, 6), x=1.0),
    "two normal, 300 x 2-6, slopes": study(NORMALS, 300, (2, 6), x=1.0, slope=0.8),
    "Poisson, 15 x 3": study(["poisson"], 15, 3),
    "Poisson near 0.3, 60 x 4": study(["poisson"], 60, 4, mean=-1.5),
    "Poisson, sd 1.5, 60 x 4, covariates": study(["poisson"], 60, 4, sd=1.5, x=0.8),
    "Poisson, 40 x 2-6, slopes": study(["poisson"], 40, (2, 6), x=0.4, slope=0.4),
    "Poisson, 1000 x 3, covariates": study(["poisson"], 1000, 3, x=0.8),
    "negative binomial, 40 x 4, covariates": study(COUNTS, 40, 4, x=0.5),
    "binomial, 30 x 4, covariates": study(["binomial"], 30, 4, x=0.5),
    "binary, 60 x 4, covariates": study(["bernoulli"], 60, 4, mean=-0.5, sd=1.5, x=0.8),
    "Poisson and gamma, 30 x 4, covariates": study(["poisson", "gamma"], 30, 4, sd=1.0, x=0.4),
}
WRONG = {
    "negative binomial as Poisson, 15 x 3": study(COUNTS, 15, 3, mean=2, fit_as=["poisson"]),
    "the same near 3, 60 x 4, covariates": study(COUNTS, 60, 4, x=0.3, fit_as=["poisson"]),
    "the same, 40 x 2-6, slopes": study(COUNTS, 40, (2, 6), mean=2, slope=0.3, fit_as=["poisson"]),
    "binomial with noise of sd 0.8, 40 x 4": study(["binomial"], 40, 4, mean=0, shared=0.8),
    "gamma as exponential, 100 x 4": study(["gamma"], 100, 4, fit_as=["exponential"]),
    "exponential as normal, 100 x 4": study(["exponential"], 100, 4, fit_as=["normal"]),
    "two normal that share noise, 30 x 4": study(NORMALS, 30, 4, shared=1.0),
}


def warnings_of(model, engine, seed):
    if engine == "bayes":
        settings = {"draws": 300, "tune": 300, "chains": 2, "cores": 1, "progressbar": False}
        return bd.sample(model, seed=seed, **settings).warnings
    # Profile intervals would take most of the time, and the check reads none.
    return maximum_likelihood(model, "wald", 0, seed, Runner(1, None, False)).warnings


def count(designs, tables, engine):
    for name, design in designs.items():
        found = Counter()
        for seed in range(tables):
            warnings = warnings_of(design(np.random.default_rng(seed)), engine, seed)
            apart = any(w.kind == "second_opinion" for w in warnings)
            spread = any("are overdispersed" in w for w in warnings)
            found.update(coefficients=apart, overdispersion=spread, either=apart or spread)
        print(f"{name}: of {tables},", {key: int(n) for key, n in found.items()}, flush=True)


def coverage(tables):
    """Two methods, 30 subjects and 3 readings, with variances 4, 0.25 and 1, and a bias of 1."""
    half, covered = 1.96 * np.sqrt(2.5), []
    true = {"intra_cc[a]": 4.25 / 5.25, "inter_cc[a, b]": 4 / (4.25 + 1 / 3)}
    true |= {"total_cc[a, b]": 4 / 5.25, "ccc[a, b]": 4 / 5.75, "bias[a - b]": 1.0}
    true = pd.Series(true | {"loa_lower[a - b]": 1 - half, "loa_upper[a - b]": 1 + half})
    who, method = np.arange(180) // 6, np.arange(180) // 3 % 2
    unfitted = SimpleNamespace(ci_prob=0.95, summary=pd.DataFrame({"estimate": true}))
    for seed in range(tables):
        rng = np.random.default_rng(seed)
        y = rng.normal(0, 2, 30)[who] + rng.normal(0, 0.5, (30, 2))[who, method] - method
        data = pd.DataFrame({"id": who, "by": np.where(method, "b", "a"), "y": rng.normal(y)})
        with without_pymc():
            model = bd.models.mglmm(data, "y ~ 1 + (1 | id)", observer="by").definition
        rows = empirical(model, unfitted).loc[true.index]
        covered.append((rows["lower"] < true) & (true < rows["upper"]))
    print(pd.DataFrame(covered).mean().round(3).to_string())


def speed():
    """CPU seconds of the check, at the initial fit. Covariates make a count's row a suspect."""
    for subjects in (100, 1500, 15000):
        for families in (NORMALS, ["poisson", "gamma"]):
            model = study(families, subjects, 4, x=0.8)(np.random.default_rng(0)).definition
            params = model.space.params(model.space.start[None])
            estimates = pd.Series({row.key: row.values[0] for row in model.measures(params)})
            start = time.process_time()
            model.doubts(estimates, {name: values[0] for name, values in params.items()})
            print(f"{subjects} subjects, {families}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["sound", "wrong", "coverage", "speed"])
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--engine", choices=["mle", "bayes"], default="mle")
    given = parser.parse_args()
    if given.what == "speed":
        speed()
    elif given.what == "coverage":
        coverage(given.tables)
    else:
        count(SOUND if given.what == "sound" else WRONG, given.tables, given.engine)
