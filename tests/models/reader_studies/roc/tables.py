"""Tables of ratings, and the ROC model's mathematics written out again from its definition."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc

from ....tables_for_tests import ROOT, design


def roc(data, **options):
    with without_pymc():
        return bd.models.roc(data, **options)


def example():
    return bd.read_table(ROOT / "models" / "ratings-simulated.csv")


def ratings(subjects, readers=3, modalities="AB", sites=1, seed=0, cuts=(-0.2, 0.6, 1.4)):
    """Correlated scores that the package did not simulate, cut into ratings from 1."""
    rng = np.random.default_rng(seed)
    data = design(subjects, sites, readers, seed, modality=modalities).drop(columns="result")
    score = 1.4 * data["truth"] + 0.6 * rng.standard_normal(len(data))
    for columns in (["subject"], ["subject", "site", "modality"], ["subject", "reader"]):
        score += 0.45 * rng.standard_normal(len(data))[data.groupby(columns).ngroup()]
    data["rating"] = score if cuts is None else 1 + np.searchsorted(cuts, score)
    return data if sites > 1 else data.drop(columns="site")


def with_algorithm(data, modalities="A", seed=0):
    own = data[(data["reader"] == 0) & data["modality"].isin(list(modalities))]
    scores = 50 * own["truth"] + np.random.default_rng(seed).integers(3, size=len(own)) * 40
    return pd.concat([data, own.assign(reader="AI", rating=scores // 45 * 10)], ignore_index=True)


def somewhere(model, seed=0):
    """A point away from the start, as the kernel's argument and by name as a dictionary."""
    space, rng = model.definition.space, np.random.default_rng(seed)
    theta = space.start + rng.uniform(-0.08, 0.2, space.size)
    x = np.append(theta, rng.standard_normal(space.n_effects))
    params, named = next(space.each_draw(x[None])), {}
    for p in space.parameters:
        named |= dict(zip(p.keys, params[p.entry], strict=True))
    for entry, labels in (space.effects.labels if space.effects else {}).items():
        named |= dict(zip(labels, params[entry], strict=True))
    return x, named


def limits_of(row, named, levels):
    """The interval of the standard normal W that gives a row's rating. Read by labels alone."""
    is_algorithm = row["reader"] == "AI"
    arms = [row["modality"], "readers"]
    if is_algorithm:
        arms = [f"standalone, {row['modality']}", "standalone"]
    arm = next(each for each in arms if f"probit_auc[{each}]" in named)

    def feature(key, label):
        owners = [] if is_algorithm else [row["reader"], f"{row['reader']}, {arm}"]
        return named[key] + sum(named.get(f"{owner}, {label}", 0.0) for owner in owners)

    a, log_sd, mean = (
        feature(f"{n}[{arm}]", n) for n in ("probit_auc", "log_sd_ratio", "threshold")
    )
    own = levels[is_algorithm]
    gaps = [feature(f"log_gap[{arm}, {k}]", f"log_gap {k}") for k in range(1, len(own) - 1)]
    cuts = np.cumsum([0.0, *np.exp(gaps)])
    cuts = np.array([-np.inf, *(cuts - cuts.mean() + mean), np.inf])
    if row["truth"]:
        cuts = (cuts - a * np.sqrt(1 + np.exp(2 * log_sd))) / np.exp(log_sd)
    return cuts[own.index(row["rating"]) :][:2]


def loadings_of(row, named):
    """By source, the root of a row's share of the variance."""
    status = "diseased" if row["truth"] else "non-diseased"
    if row["reader"] == "AI" and any("standalone" in key for key in named if "share" in key):
        status = f"standalone, {status}"
    parts = {key[6:-1].partition(", ")[::2]: v for key, v in named.items() if key[:6] == "share["}
    return {source: np.sqrt(share) for (source, kind), share in parts.items() if kind == status}


def levels_of(data):
    algorithm = data["reader"] == "AI"
    return {own: sorted(set(data["rating"][algorithm == own])) for own in (False, True)}


def subject_logliks(data, named, subjects):
    """Each subject's box under its multivariate normal, by SciPy's integrator."""
    values, levels = [], levels_of(data)
    for subject in subjects:
        rows = data[data["subject"] == subject].to_dict("records")
        loadings = [loadings_of(row, named) for row in rows]
        matrix = np.eye(len(rows))
        for i, j in zip(*np.nonzero(1 - np.eye(len(rows))), strict=True):
            for source, loading in loadings[i].items():
                if all(rows[i][part] == rows[j][part] for part in source.split("_")):
                    matrix[i, j] += loading * loadings[j].get(source, 0.0)
        lower, upper = np.transpose([limits_of(row, named, levels) for row in rows])
        normal = stats.multivariate_normal(cov=matrix, seed=1, maxpts=20_000, abseps=0, releps=1e-3)
        values.append(np.log(normal.cdf(upper, lower_limit=lower)))
    return np.array(values)
