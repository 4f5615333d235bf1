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


job = json.loads(Path(sys.argv[1]).read_text())
with pm.Model() as model:
    kept = globals()[job["work"]](**{name: np.array(x) for name, x in job["data"].items()})
    pm.Deterministic("kept", pt.concatenate([pt.atleast_1d(x).ravel() for x in kept]))
compiled, runs = nutpie.compile_pymc_model(model, var_names=["kept"]), []
for seed in job["seeds"]:
    began, clock = time.process_time(), time.perf_counter()
    settings = {name: job[name] for name in ("draws", "tune", "chains")}
    trace = nutpie.sample(
        compiled, **settings, cores=2, seed=seed, progress_bar=False, save_warmup=False
    )
    runs.append({"cpu": time.process_time() - began, "wall": time.perf_counter() - clock})
    runs[-1]["divergences"] = int(trace["sample_stats"]["diverging"].sum())
    np.save(f"{job['out']}{seed}.npy", trace["posterior"]["kept"].to_numpy())
print(json.dumps(runs))
