"""python plain_pymc.py JOB.json: each model as a PyMC user would write it, sampled by nutpie.

Effects are centred where each unit has many readings, and otherwise not. On the Down data the two
forms are equally quick, and the centred one diverges more.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

# For a, log sigma, the mean threshold and each log gap: the prior's mean and sd, the sd between
# modalities, and the scales of the readers' and the interactions' sds.
ROC_PRIORS = [(1, 1, 0.5, 0.3, 0.2), (0, 0.5, 0.35, 0.2, 0.2), (1, 1.5, 0.5, 0.5, 0.25)]
ROC_PRIORS.append((np.log(0.6), 0.75, 0.35, 0.5, 0.25))


def chain_of_logits(studies, size, cap, centred):
    mu, sigma = pm.Normal("mu", 0, 3, shape=size), pm.HalfNormal("sigma", 2, shape=size)
    tau = pm.TruncatedNormal("tau", 0, 0.5, lower=-cap, upper=cap, shape=size - 1)
    rho, rest = pt.sin(np.pi / 2 * tau), pt.cos(np.pi / 2 * tau)
    if centred:
        x = pm.Flat("x", shape=(studies, size))
        z = (x - mu) / sigma
        e = pt.concatenate([z[:, :1], (z[:, 1:] - rho * z[:, :-1]) / rest], axis=1)
        pm.Potential(
            "law", -(e**2).sum() / 2 - studies * (pt.log(sigma).sum() + pt.log(rest).sum())
        )
        return x, [mu, sigma, tau]
    e = pm.Normal("e", shape=(studies, size))
    z = [e[:, 0]]
    for j in range(size - 1):
        z.append(rho[j] * z[j] + rest[j] * e[:, j + 1])
    return mu + sigma * pt.stack(z, axis=1), [mu, sigma, tau]


def dementia(y, n):
    x, kept = chain_of_logits(len(y), 2, 1.0, centred=True)
    pm.Binomial("y", n, logit_p=x, observed=y)
    return kept


def down(D, N):
    x, kept = chain_of_logits(len(D), 6, 0.95, centred=False)
    for name, counts, logits in (("D", D, x[:, :3]), ("N", N, x[:, 3:])):
        p = pm.math.softmax(pt.concatenate([logits, np.zeros((len(D), 1))], axis=1), axis=1)
        pm.Multinomial(name, counts.sum(axis=1), p, observed=counts)
    return kept


def crossed(X, subject, reader, scales):
    kept = [pm.Normal("beta", 0, scales[0], shape=X.shape[1])]
    eta = X @ kept[0]
    for name, index, scale in (("subject", subject, scales[1]), ("reader", reader, scales[2])):
        kept.append(pm.HalfNormal(f"sd_{name}", scale))
        eta += kept[-1] * pm.Normal(name, shape=int(index.max()))[index - 1]
    return eta, kept


def vandyke(y, **design):
    eta, kept = crossed(**design)
    pm.Potential("y", pm.logcdf(pm.Normal.dist(), (2 * y - 1) * eta))
    return kept


def salamander(y, **design):
    eta, kept = crossed(**design)
    pm.Bernoulli("y", logit_p=eta, observed=y)
    return kept


def chen(X, count, time, subject):
    beta = pm.Normal("beta", 0, 2.5, shape=(2, 3))
    # The inverse Wishart with 3 degrees of freedom, as two variances and a regression.
    first, rest = pm.InverseGamma("first", 1, 0.5), pm.InverseGamma("rest", 1.5, 0.5)
    slope = pm.Normal("slope", 0, pt.sqrt(rest))
    a = pm.Normal("a", beta[0, 0], pt.sqrt(first), shape=int(subject.max()))
    b = pm.Normal("b", beta[1, 0] + slope * (a - beta[0, 0]), pt.sqrt(rest))
    pm.Poisson("count", pt.exp(a[subject - 1] + X[:, 1:] @ beta[0, 1:]), observed=count)
    pm.Exponential("time", pt.exp(-b[subject - 1] - X[:, 1:] @ beta[1, 1:]), observed=time)
    return [beta, first, slope * first, rest + slope**2 * first]


def correlated(studies, sd, shapes):
    c = 2 * pm.Beta("position", shapes, shapes) - 1
    r, z = pt.sqrt(1 - c**2), pm.Normal("z", shape=(4, studies))
    third = c[1] * z[0] + r[1] * (c[3] * z[1] + r[3] * z[2])
    fourth = c[2] * z[0] + r[2] * (c[4] * z[1] + r[4] * (c[5] * z[2] + r[5] * z[3]))
    return sd * pt.stack([z[0], c[0] * z[0] + r[0] * z[1], third, fourth], axis=1)


def thresholds(y, n, x, first, before, unit, study, studies, shapes, scale, **_):
    mu, log_scale = pm.Normal("mu", 0, 3, shape=2), pm.Normal("log_scale", unit, 1.5, shape=2)
    sd = pm.HalfNormal("sd", scale)
    e = correlated(int(studies), sd, shapes)[study - 1]
    p = pt.sigmoid(
        ((mu + e[:, 2:]) * [1, -1] - x[:, None] * pt.exp(-log_scale)) * pt.exp(-e[:, :2])
    )
    pm.Binomial("y", n, p / pt.where(first[:, None], 1.0, p[before - 1]), observed=y)
    return [mu, log_scale, sd]


def hsroc(y, n, **_):
    mu, sd = pm.Normal("mu", 0, [4, 2, 1]), pm.HalfNormal("sd", [3, 1.5])
    e = pm.Normal("e", mu[:2], sd, shape=y.shape)
    alpha, theta = e[:, 0], e[:, 1]
    logits = (alpha / 2 + theta) * pt.exp(-mu[2] / 2), (alpha / 2 - theta) * pt.exp(mu[2] / 2)
    pm.Binomial("y", n, logit_p=pt.stack(logits, axis=1), observed=y)
    return [mu, sd]


def non_evaluable(y, n, shapes, scale, **_):
    mu, sd = pm.Normal("mu", 0, 3, shape=4), pm.HalfNormal("sd", scale)
    e = mu + correlated(len(y), sd, shapes)
    odds = pt.exp(pt.stack([e[:, :2], np.zeros((len(y), 2)), e[:, 2:]], axis=2))
    pm.Multinomial("y", n, odds / odds.sum(axis=2, keepdims=True), observed=y)
    return [mu, sd]


def dentistry(y, count, shared=False, **_):
    kept = [pm.Beta("prevalence", 1, 1, initval=0.2)]
    kept += [pm.Beta(name, 1, 1, shape=5, initval=np.full(5, 0.9)) for name in ("se", "sp")]
    rates, weights = [kept[1][:, None], 1 - kept[2][:, None]], np.ones(1)
    if shared:
        b, (nodes, weights) = pm.HalfNormal("b", 1), np.polynomial.hermite_e.hermegauss(31)
        scores = [pm.math.probit(r) * pt.sqrt(1 + b**2) + b * nodes for r in rates]
        rates = [pt.clip(pm.math.invprobit(x), 1e-15, 1 - 1e-15) for x in scores]
    ill, well = (pt.exp(y @ pt.log(r) + (1 - y) @ pt.log1p(-r)) @ weights for r in rates)
    pm.Potential("patterns", count @ pt.log(kept[0] * ill + (1 - kept[0]) * well))
    return kept


def dentistry_shared(**data):
    return dentistry(**data, shared=True)


def pleuritis(y, n, r, shapes, **_):
    mu, sigma = pm.Normal("mu", 0, 3, shape=2), pm.HalfNormal("sigma", 2, shape=2)
    rho, z = pm.Uniform("rho", -1, 1), pm.Normal("z", shape=(2, len(y)))
    kept = [mu, sigma, rho, pm.Beta("R", *shapes), pm.Beta("Q", 71.25, 3.75, shape=3)]
    se = pt.sigmoid(mu[0] + sigma[0] * z[0])
    sp = pt.sigmoid(mu[1] + sigma[1] * (rho * z[0] + pt.sqrt(1 - rho**2) * z[1]))
    pi, R, Q = pm.Uniform("pi", shape=len(y)), kept[3][r - 1], kept[4][r - 1]
    p = [
        pi * ill * ill_by_reference + (1 - pi) * well * well_by_reference
        for ill_by_reference, well_by_reference in ((R, 1 - Q), (1 - R, Q))
        for ill, well in ((se, 1 - sp), (1 - se, sp))
    ]
    pm.Multinomial("y", n, pt.stack(p, axis=1), observed=y)
    return kept


def roc(modality, reader, case, truth, rating):
    i, j, k, y = modality - 1, reader - 1, case - 1, rating - 1
    (m, r, n), features = (int(codes.max()) + 1 for codes in (i, j, k)), []
    for f, (mean, sd, between, of_reader, of_both) in enumerate(ROC_PRIORS):
        size = int(y.max()) - 1 if f == 3 else 1
        effect = between * pm.Normal(f"modality{f}", shape=(m, 1, size))
        fixed = pm.Normal(f"mean{f}", mean, sd, shape=size) + effect - effect.mean(axis=0)
        sds = pm.HalfNormal(f"sd{f}", [of_reader, of_both])
        own = sds[0] * pm.Normal(f"reader{f}", shape=(r, size))
        features.append(fixed + own + sds[1] * pm.Normal(f"both{f}", shape=(m, r, size)))
        if f == 0:
            auc = pm.math.invprobit(fixed[:, 0, 0] / pt.sqrt(1 + (sds**2).sum()))
            kept = [auc, auc[1] - auc[0]]
    a, sigma = features[0][i, j, 0], pt.exp(features[1])[i, j, 0]
    sums = pt.concatenate([np.zeros((m, r, 1)), pt.exp(features[3]).cumsum(axis=2)], axis=2)
    cuts, far = features[2] + sums - sums.mean(axis=2, keepdims=True), np.full((m, r, 1), 50.0)
    cuts = pt.concatenate([-far, cuts, far], axis=2)
    root = pt.sqrt(pm.Dirichlet("share", np.full((2, 4), 2.0)))[truth]
    w = root[:, 0] * pm.Normal("case", shape=n)[k]
    w += root[:, 1] * pm.Normal("case_modality", shape=(n, m))[k, i]
    w += root[:, 2] * pm.Normal("case_reader", shape=(n, r))[k, j]
    mean, sd = truth * a * pt.sqrt(1 + sigma**2), pt.where(truth, sigma, 1.0)
    lo, hi = (((cuts[i, j, y + side] - mean) / sd - w) / root[:, 3] for side in (0, 1))
    sign = pt.where(lo + hi > 0, -1.0, 1.0) / np.sqrt(2)
    pm.Potential("y", pt.log(pt.abs(pt.erfc(-sign * hi) - pt.erfc(-sign * lo)) / 2).sum())
    return kept


job = json.loads(Path(sys.argv[1]).read_text())
with pm.Model() as model:
    kept = globals()[job["work"]](**{name: np.array(x) for name, x in job["data"].items()})
    pm.Deterministic("kept", pt.concatenate([pt.atleast_1d(x).ravel() for x in kept]))
compiled, runs = nutpie.compile_pymc_model(model, var_names=["kept"]), []
for seed in job["seeds"]:
    began, clock = time.process_time(), time.perf_counter()
    settings = {name: job[name] for name in ("draws", "tune", "chains", "target_accept")}
    trace = nutpie.sample(
        compiled, **settings, cores=2, seed=seed, progress_bar=False, save_warmup=False
    )
    runs.append({"cpu": time.process_time() - began, "wall": time.perf_counter() - clock})
    runs[-1]["divergences"] = int(trace["sample_stats"]["diverging"].sum())
    np.save(f"{job['out']}{seed}.npy", trace["posterior"]["kept"].to_numpy())
print(json.dumps(runs))
