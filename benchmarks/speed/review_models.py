"""python benchmarks/speed/review_models.py FOLDER: effective draws per CPU second.

FOLDER holds feno.csv, rheumatoid_factor.csv and coronary_ct.csv. Each peer has the same data and
priors. The figure is the least bulk effective sample size among the means and standard deviations,
in two chains. Warm-up counts, and compilation does not.
"""

import sys
import time
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats
from jags_script import run_jags

import bayesdiag as bd
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.mcmc.nuts import Settings, run_posterior

DRAWS, TUNE, ACCEPT = 2000, 500, 0.9
# LKJ(1.5) on four variables, as a beta for each partial correlation.
SHAPES = np.array([2.5, 2.5, 2.5, 2, 2, 1.5])
_JAGS_EFFECTS = """
for (k in 1:6) { position[k] ~ dbeta(shapes[k], shapes[k]); c[k] <- 2 * position[k] - 1
  r[k] <- sqrt(1 - c[k]^2) }
for (j in 1:4) { sd[j] ~ dnorm(0, scale[j]^-2) T(0,) }
for (i in 1:studies) {
  e[i,1] ~ dnorm(centre[1], sd[1]^-2); z[i,1] <- (e[i,1] - centre[1]) / sd[1]
  m[i,2] <- centre[2] + sd[2] * c[1] * z[i,1]
  e[i,2] ~ dnorm(m[i,2], (sd[2] * r[1])^-2); z[i,2] <- (e[i,2] - m[i,2]) / (sd[2] * r[1])
  m[i,3] <- centre[3] + sd[3] * (c[2] * z[i,1] + r[2] * c[4] * z[i,2])
  e[i,3] ~ dnorm(m[i,3], (sd[3] * r[2] * r[4])^-2)
  z[i,3] <- (e[i,3] - m[i,3]) / (sd[3] * r[2] * r[4])
  m[i,4] <- centre[4] + sd[4] * (c[3] * z[i,1] + r[3] * (c[5] * z[i,2] + r[5] * c[6] * z[i,3]))
  e[i,4] ~ dnorm(m[i,4], (sd[4] * r[3] * r[5] * r[6])^-2)
}
"""


def correlated(studies, sd):
    c = 2 * pm.Beta("position", SHAPES, SHAPES) - 1
    r, z = pt.sqrt(1 - c**2), pm.Normal("z", shape=(4, studies))
    third = c[1] * z[0] + r[1] * (c[3] * z[1] + r[3] * z[2])
    fourth = c[2] * z[0] + r[2] * (c[4] * z[1] + r[4] * (c[5] * z[2] + r[5] * z[3]))
    return sd * pt.stack([z[0], c[0] * z[0] + r[0] * z[1], third, fourth], axis=1)


def thresholds(folder):
    model = bd.models.meta_thresholds(pd.read_csv(folder / "feno.csv"))
    own = model.definition
    (_, y, n, _), x, first = own.binomials(), own.row_data["x"], own.table.previous < 0
    before, unit = np.maximum(own.table.previous[:, 0], 0), np.log(x.std())
    scale = np.array([0.5, 0.5, 2, 2])
    with pm.Model() as plain:
        mu, log_scale = pm.Normal("mu", 0, 3, shape=2), pm.Normal("log_scale", unit, 1.5, shape=2)
        e = correlated(own.n_units, pm.HalfNormal("sd", scale))[own.cluster]
        p = pt.sigmoid(((mu + e[:, 2:]) * [1, -1] - x * pt.exp(-log_scale)) * pt.exp(-e[:, :2]))
        pm.Binomial("y", n, p / pt.where(first, 1.0, p[before]), observed=y)
    code = """
    for (g in 1:2) { mu[g] ~ dnorm(0, 1 / 9); log_scale[g] ~ dnorm(unit, 1 / 2.25)
      centre[g] <- log_scale[g]; centre[2 + g] <- mu[g]
      for (k in 1:rows) {
        logit(p[k,g]) <- ((3 - 2 * g) * e[study[k],2 + g] * exp(log_scale[g]) - x[k])
          / exp(e[study[k],g])
        y[k,g] ~ dbin(ifelse(first[k] == 1, p[k,g], p[k,g] / p[before[k],g]), n[k,g]) } }
    """
    data = {"y": y, "n": n, "x": x[:, 0], "first": first[:, 0], "before": before + 1, "unit": unit}
    data |= {"study": own.cluster + 1, "rows": len(y), "studies": own.n_units}
    jags = code + _JAGS_EFFECTS, data | {"shapes": SHAPES, "scale": scale}
    return model, plain, jags, ["mu", "log_scale", "sd"], {"sd": [0.2, 0.2, 1, 1]}


def hsroc(folder):
    table = pd.read_csv(folder / "rheumatoid_factor.csv")
    y = table[["TP", "TN"]].to_numpy()
    n = y + table[["FN", "FP"]].to_numpy()
    with pm.Model() as plain:
        mu, sd = pm.Normal("mu", 0, [4, 2, 1]), pm.HalfNormal("sd", [3, 1.5])
        # Centred, which is the quicker form for studies of this size.
        e = pm.Normal("e", mu[:2], sd, shape=y.shape)
        alpha, theta = e[:, 0], e[:, 1]
        logits = (alpha / 2 + theta) * pt.exp(-mu[2] / 2), (alpha / 2 - theta) * pt.exp(mu[2] / 2)
        pm.Binomial("y", n, logit_p=pt.stack(logits, axis=1), observed=y)
    code = """
    mu[1] ~ dnorm(0, 1 / 16); mu[2] ~ dnorm(0, 1 / 4); mu[3] ~ dnorm(0, 1)
    sd[1] ~ dnorm(0, 1 / 9) T(0,); sd[2] ~ dnorm(0, 1 / 2.25) T(0,)
    for (i in 1:studies) { alpha[i] ~ dnorm(mu[1], sd[1]^-2); theta[i] ~ dnorm(mu[2], sd[2]^-2)
      y[i,1] ~ dbin(ilogit((alpha[i] / 2 + theta[i]) * exp(-mu[3] / 2)), n[i,1])
      y[i,2] ~ dbin(ilogit((alpha[i] / 2 - theta[i]) * exp(mu[3] / 2)), n[i,2]) }
    """
    jags = code, {"y": y, "n": n, "studies": len(y)}
    return bd.models.meta_hsroc(table), plain, jags, ["mu", "sd"], {}


def non_evaluable(folder):
    table = pd.read_csv(folder / "coronary_ct.csv")
    y = table[["TP", "FN", "NEP", "TN", "FP", "NEN"]].to_numpy().reshape(-1, 2, 3)
    with pm.Model() as plain:
        e = pm.Normal("mu", 0, 3, shape=4) + correlated(len(y), pm.HalfNormal("sd", 2, shape=4))
        odds = pt.exp(pt.stack([e[:, :2], np.zeros((len(y), 2)), e[:, 2:]], axis=2))
        pm.Multinomial("y", y.sum(axis=2), odds / odds.sum(axis=2, keepdims=True), observed=y)
    code = """
    for (j in 1:4) { mu[j] ~ dnorm(0, 1 / 9); centre[j] <- mu[j] }
    for (i in 1:studies) { for (g in 1:2) {
      odds[i,g,1] <- exp(e[i,g]); odds[i,g,2] <- 1; odds[i,g,3] <- exp(e[i,2 + g])
      y[i,g,1:3] ~ dmulti(odds[i,g,1:3], n[i,g]) } }
    """
    data = {"y": y, "n": y.sum(axis=2), "studies": len(y), "shapes": SHAPES, "scale": [2] * 4}
    jags = code + _JAGS_EFFECTS, data
    return bd.models.meta_non_evaluable(table), plain, jags, ["mu", "sd"], {}


def ours(model):
    run_posterior(LogDensity(model), Settings(10, 10, 1, 1, ACCEPT, False), 1)
    began, density = time.process_time(), LogDensity(model)
    run = run_posterior(density, Settings(DRAWS, TUNE, 2, 1, ACCEPT, False), 1)[0]
    theta = density.decode(run.draws)[0].reshape(2, DRAWS, -1)
    kept = theta[..., :-6] if "rho_partial" in model.priors else theta
    return np.moveaxis(kept, 2, 0), time.process_time() - began


def in_pymc(model, names):
    compiled, began = nutpie.compile_pymc_model(model), time.process_time()
    settings = {"draws": DRAWS, "tune": TUNE, "chains": 2, "cores": 1, "target_accept": ACCEPT}
    posterior = nutpie.sample(compiled, **settings, seed=1, progress_bar=False).posterior
    draws = np.concatenate([posterior[name].to_numpy() for name in names], axis=2)
    return np.moveaxis(draws, 2, 0), time.process_time() - began


def in_jags(code, data, names, inits):
    draws, seconds = run_jags(f"model {{{code}}}", data, names, draws=4 * DRAWS, inits=inits)
    return np.array([x for n in names for k, x in draws.items() if k.startswith(n + "[")]), seconds


def main(folder, *chosen):
    for work in (hsroc, non_evaluable, thresholds):
        if chosen and work.__name__ not in chosen:
            continue
        model, plain, jags, names, inits = work(Path(folder))
        runs = {"bayesdiag": ours(model), "plain PyMC": in_pymc(plain, names)}
        runs["JAGS"] = in_jags(*jags, names, inits)
        reference = runs["bayesdiag"][0]
        for peer, (draws, seconds) in runs.items():
            ess = array_stats.ess(draws, method="bulk").min()
            error = np.hypot(array_stats.mcse(draws), array_stats.mcse(reference))
            gap = np.max(np.abs((draws.mean(axis=(1, 2)) - reference.mean(axis=(1, 2))) / error))
            print(
                f"{work.__name__:14} {peer:11} {ess / seconds:7.1f} a second ({ess:.0f} in "
                f"{seconds:.1f} s); means differ by up to {gap:.1f} Monte Carlo errors",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
