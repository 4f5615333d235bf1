"""Designs for the tests of mglmm, and each family as SciPy has it."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesdiag as bd

MEANS = {"identity": lambda eta: eta, "log": np.exp, "logit": special.expit, "probit": special.ndtr}
TRIALS = 5
# Each family's dispersion, and its law given the mean.
LAWS = {
    "normal": (0.7, lambda mu: stats.norm(mu, 0.7)),
    "bernoulli": (None, stats.bernoulli),
    "binomial": (None, lambda mu: stats.binom(TRIALS, mu)),
    "poisson": (None, stats.poisson),
    "negative_binomial": (2.5, lambda mu: stats.nbinom(2.5, 2.5 / (2.5 + mu))),
    "gamma": (3.0, lambda mu: stats.gamma(3.0, scale=mu / 3.0)),
    "exponential": (None, lambda mu: stats.expon(scale=mu)),
    "inverse_gaussian": (9.0, lambda mu: stats.invgauss(mu / 9.0, scale=9.0)),
}
KINDS = [
    ("normal", "identity"),
    ("normal", "log"),
    ("bernoulli", "logit"),
    ("binomial", "probit"),
    *((family, "log") for family in list(LAWS)[3:]),
]


def visits(subjects, each, seed=0):
    rng, n = np.random.default_rng(seed), subjects * each
    columns = {"id": np.arange(subjects).repeat(each), "t": np.tile(np.arange(each), subjects) / 2}
    return pd.DataFrame(columns | {"x": rng.normal(size=n), "n": TRIALS})


def built(data, kinds, terms, **options):
    """A model of the outcomes y0, y1, ..., with placeholders for any that the table lacks."""
    names, rng = [f"y{i}" for i in range(len(kinds))], np.random.default_rng(0)
    families, links = (dict(zip(names, each, strict=True)) for each in zip(*kinds, strict=True))
    for name, family in families.items():
        if name not in data:
            data = data.assign(**{name: LAWS[family][1](0.5).rvs(len(data), random_state=rng)})
    outcomes = {y: f"{y}{' | trials(n)' * (families[y] == 'binomial')} ~ {terms}" for y in names}
    return bd.models.mglmm(data, outcomes, families, links=links, **options)


def dispersions(kinds):
    return [LAWS[family][0] for family, _ in kinds if LAWS[family][0]]


def drawn(data, kinds, terms, params, seed=1, **options):
    """A model of simulated readings."""
    table = bd.simulate(built(data, kinds, terms), params, seed=seed)
    return built(table, kinds, terms, **options)
