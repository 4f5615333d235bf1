"""Pattern probabilities and subjects, one at a time, with none of the package's code."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesdiag.fit import result_of

from ....tables_for_tests import ROOT

TUBERCULIN = pd.read_csv(ROOT / "models" / "tuberculin.csv")
STRONGYLOIDES = pd.read_csv(ROOT / "models" / "strongyloides.csv")
# Joseph, Gyorkos and Coupal (1995), American Journal of Epidemiology 141:263.
SHAPES = {
    "sensitivity[stool]": (4.44, 13.31),
    "sensitivity[serology]": (21.96, 5.49),
    "specificity[stool]": (71.25, 3.75),
    "specificity[serology]": (4.1, 1.76),
}
JOSEPH = {key: {"distribution": "Beta", "alpha": a, "beta": b} for key, (a, b) in SHAPES.items()}
NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def given_class(y, d, params, joined, shift=0.0):
    """P(y | class d), where d = 1 is diseased and NaN in y is missing. ``shift`` is c v."""
    rates = np.array(params["sensitivity"]) if d else 1 - np.array(params["specificity"])
    if "covariance_share" in params:
        (i, j), total = np.flatnonzero(joined), 0.0
        covariance = params["covariance_share"][1 - d] * (rates[[i, j]].min() - rates[i] * rates[j])
        for full in itertools.product(*([0, 1] if np.isnan(x) else [x] for x in y)):
            each = np.where(full, rates, 1 - rates)
            pair = each[i] * each[j] + (1 if full[i] == full[j] else -1) * covariance
            total += pair * np.delete(each, [i, j]).prod()
        return total
    b = np.broadcast_to(params.get("loading", 0.0), 2)[1 - d] * np.array(joined)
    a = stats.norm.ppf(rates) * np.sqrt(1 + b**2 + params.get("loading_subject", 0.0) ** 2)
    p = special.ndtr(a + b * NODES[:, None] + np.asarray(shift)[..., None, None])
    return np.where(np.isnan(y), 1.0, np.where(y == 1, p, 1 - p)).prod(axis=-1) @ WEIGHTS


def loglik(table, tests, params, joined=None):
    """Of a wide table, with the columns subject, population (from 0) and truth."""
    joined, total = np.isin(tests, joined or tests), 0.0
    sd, c = params.get("sd_disease", 0.0), params.get("loading_subject", 0.0)
    for _, sites in table.groupby("subject"):
        prevalence = np.atleast_1d(params["prevalence"])[sites["population"].iloc[0]]
        diseased = special.ndtr(stats.norm.ppf(prevalence) * np.sqrt(1 + sd**2) + sd * NODES)
        product = np.ones((len(NODES), len(NODES)))
        for y, truth in zip(sites[tests].to_numpy(float), sites["truth"], strict=True):
            product *= sum(
                share[:, None] * given_class(y, d, params, joined, c * NODES if c else 0.0)
                for d, share in ((1, diseased), (0, 1 - diseased))
                if truth != 1 - d
            )
        total += np.log(WEIGHTS @ product @ WEIGHTS)
    return total


def untidy(seed, tests, subjects=40, sites=1):
    """Coin tosses in two populations, with missing results, some truths, and absent sites."""
    rng, rows = np.random.default_rng(seed), subjects * sites
    values = rng.choice([0, 1, np.nan], (rows, len(tests)), p=[0.5, 0.35, 0.15])
    table = pd.DataFrame(values, columns=tests)
    table["truth"] = rng.choice([0, 1, np.nan], rows, p=[0.1, 0.1, 0.8])
    table["subject"], table["site"] = np.divmod(np.arange(rows), sites)
    table["population"] = table["subject"] % 2
    return table[(rng.random(rows) < 0.9) & table[tests].notna().any(axis=1)]


def subjects(seed, n, prevalence, sensitivity, specificity, correlation=0.0):
    """A wide table and the true classes. The latent scores have this correlation in each class."""
    rng, tests = np.random.default_rng(seed), len(sensitivity)
    diseased = rng.random(n) < prevalence
    covariance = correlation + (1 - correlation) * np.eye(tests)
    scores = rng.multivariate_normal(np.zeros(tests), covariance, n)
    rates = np.where(diseased[:, None], sensitivity, 1 - np.array(specificity))
    results = (special.ndtr(scores) < rates).astype(int)
    return pd.DataFrame(results, columns=list("ABCDEFG")[:tests]), diseased


def strongyloides_posterior(covariance, size=400_000):
    """Draws of prevalence and the four rates from the prior, and their likelihoods as weights."""
    rng = np.random.default_rng(0)
    se1, se2, sp1, sp2 = (rng.beta(*shapes, size) for shapes in SHAPES.values())
    prevalence, k1, k0 = rng.random((3, size))
    c1 = covariance * k1 * (np.minimum(se1, se2) - se1 * se2)
    c0 = covariance * k0 * (np.minimum(sp1, sp2) - sp1 * sp2)
    logs = 0.0
    for a, b, count in STRONGYLOIDES.to_numpy():
        sign = 1 if a == b else -1
        ill = abs(1 - a - se1) * abs(1 - b - se2) + sign * c1
        well = abs(a - sp1) * abs(b - sp2) + sign * c0
        logs = logs + count * np.log(prevalence * ill + (1 - prevalence) * well)
    return np.array([prevalence, se1, se2, sp1, sp2]), special.softmax(logs)


def check_strongyloides(fit, covariance):
    draws, weights = strongyloides_posterior(covariance)
    rows = fit.summary().iloc[:5]
    means = [result_of(fit).inference.values(key).mean() for key in rows.index]
    error = rows["se"] * np.sqrt(1 / rows["ess_bulk"] + (weights**2).sum())
    assert (np.abs(means - draws @ weights) < 4 * error).all()
    assert fit.diagnostics["divergences"] == 0
