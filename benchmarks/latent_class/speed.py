"""The latent-class models beside plain PyMC and JAGS, and the cost of many subjects.

python benchmarks/latent_class/speed.py FOLDER [WORK ...]

FOLDER holds dentistry.csv and tb_pleuritis.csv. A figure is the smallest bulk effective sample size
of a parameter per CPU second, as the median of three runs. Warm-up counts, and compiling does not.
"""

import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats

import bayesdiag as bd
from bayesdiag.core.factory import rebuild
from bayesdiag.core.with_priors import ModelWithPriors
from bayesdiag.fit import result_of
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.mcmc.nuts import Settings, run_posterior
from bayesdiag.numerics.quadrature.rules import hermite

sys.path.insert(0, str(Path(__file__).parents[1] / "speed"))
from jags_script import run_jags

DRAWS, TUNE, SEEDS = 4000, 500, (1, 2, 3)
# The references' Beta priors, in the order of their names.
SHAPES = np.array([[9.2, 50.4, 6.678], [13.8, 12.6, 8.162]])
STUDY_IN_JAGS = """model {
  for (k in 1:K) {
    for (j in 1:J) {
      ill[k, j] <- ifelse(y[k, j] == 1, se[j], 1 - se[j])
      well[k, j] <- ifelse(y[k, j] == 1, 1 - sp[j], sp[j])
    }
    p[k] <- prevalence * prod(ill[k, ]) + (1 - prevalence) * prod(well[k, ])
  }
  count ~ dmulti(p, n)
  prevalence ~ dunif(0, 1)
  for (j in 1:J) { se[j] ~ dunif(0, 1)  sp[j] ~ dunif(0, 1) }
}"""
REVIEW_IN_JAGS = """model {
  for (i in 1:N) {
    a[i] ~ dnorm(mu[1], 1 / sigma[1]^2)
    b[i] ~ dnorm(mu[2] + rho * sigma[2] / sigma[1] * (a[i] - mu[1]), 1 / sigma[2]^2 / (1 - rho^2))
    se[i] <- ilogit(a[i])  sp[i] <- ilogit(b[i])  pi[i] ~ dunif(0, 1)
    p[i, 1] <- pi[i] * se[i] * R[r[i]] + (1 - pi[i]) * (1 - sp[i]) * (1 - Q[r[i]])
    p[i, 2] <- pi[i] * (1 - se[i]) * R[r[i]] + (1 - pi[i]) * sp[i] * (1 - Q[r[i]])
    p[i, 3] <- pi[i] * se[i] * (1 - R[r[i]]) + (1 - pi[i]) * (1 - sp[i]) * Q[r[i]]
    p[i, 4] <- pi[i] * (1 - se[i]) * (1 - R[r[i]]) + (1 - pi[i]) * sp[i] * Q[r[i]]
    y[i, ] ~ dmulti(p[i, ], n[i])
  }
  for (j in 1:2) { mu[j] ~ dnorm(0, 1 / 9)  sigma[j] ~ dnorm(0, 1 / 4) T(0, ) }
  rho ~ dunif(-1, 1)
  for (k in 1:3) { R[k] ~ dbeta(shapes[1, k], shapes[2, k])  Q[k] ~ dbeta(71.25, 3.75) }
}"""


def study(folder, dependence):
    """Our model; the same in PyMC, with its parameters in our order; and JAGS's, if it has one."""
    table = pd.read_csv(folder / "dentistry.csv")
    y, count = table.iloc[:, :5].to_numpy(), table["count"].to_numpy()
    with pm.Model() as plain:
        kept = [pm.Beta("prevalence", 1, 1, initval=0.2)]
        kept += [pm.Beta(name, 1, 1, shape=5, initval=np.full(5, 0.9)) for name in ("se", "sp")]
        rates, weights = [kept[1][:, None], 1 - kept[2][:, None]], np.ones(1)
        if dependence == "shared":
            kept.append(b := pm.HalfNormal("b", 1))
            rule = hermite(1, 31)
            scores = [pm.math.probit(r) * pt.sqrt(1 + b**2) + b * rule.points[:, 0] for r in rates]
            rates = [pt.clip(pm.math.invprobit(x), 1e-15, 1 - 1e-15) for x in scores]
            weights = np.exp(rule.log_weights)
        ill, well = (pt.exp(y @ pt.log(r) + (1 - y) @ pt.log1p(-r)) @ weights for r in rates)
        pm.Potential("patterns", count @ pt.log(kept[0] * ill + (1 - kept[0]) * well))
    data = {"y": y, "count": count, "n": count.sum(), "K": len(y), "J": 5}
    inits = {"prevalence": 0.2, "se": np.full(5, 0.8), "sp": np.full(5, 0.9)}
    jags = partial(run_jags, STUDY_IN_JAGS, data, ["prevalence", "se", "sp"], inits=inits)
    ours = bd.models.latent_class(table, dependence=dependence)
    return ours, plain, kept, jags if dependence == "none" else None


def review(folder):
    table = pd.read_csv(folder / "tb_pleuritis.csv")
    y, r = table[["TP", "FN", "FP", "TN"]].to_numpy(), pd.factorize(table["reference"], True)[0]
    with pm.Model() as plain:
        mu, sigma = pm.Normal("mu", 0, 3, shape=2), pm.HalfNormal("sigma", 2, shape=2)
        rho, z = pm.Uniform("rho", -1, 1), pm.Normal("z", shape=(2, len(y)))
        kept = [mu, sigma, rho, pm.Beta("R", *SHAPES), pm.Beta("Q", 71.25, 3.75, shape=3)]
        se = pt.sigmoid(mu[0] + sigma[0] * z[0])
        sp = pt.sigmoid(mu[1] + sigma[1] * (rho * z[0] + pt.sqrt(1 - rho**2) * z[1]))
        pi, R, Q = pm.Uniform("pi", shape=len(y)), kept[3][r], kept[4][r]
        p = [
            pi * ill * ill_by_reference + (1 - pi) * well * well_by_reference
            for ill_by_reference, well_by_reference in ((R, 1 - Q), (1 - R, Q))
            for ill, well in ((se, 1 - sp), (1 - se, sp))
        ]
        pm.Multinomial("y", y.sum(axis=1), pt.stack(p, axis=1), observed=y)
    data = {"y": y, "n": y.sum(axis=1), "N": len(y), "r": r + 1, "shapes": SHAPES}
    jags = partial(run_jags, REVIEW_IN_JAGS, data, ["mu", "sigma", "rho", "R", "Q"])
    priors = {"reference_specificity": bd.priors.beta(range=[0.9, 1.0])}
    priors["reference_sensitivity"] = {
        "distribution": "Beta",
        "alpha": SHAPES[0],
        "beta": SHAPES[1],
    }
    model = bd.models.meta_latent_class(table, study_prevalence="uniform", priors=priors)
    return model, plain, kept, jags


def afresh(model):
    """With none of the searches that an earlier fit has left in it."""
    definition = rebuild(model.entry, model.definition.data, model.definition.options)
    return ModelWithPriors(model.entry, definition, model.priors_argument)


def ours(model, accept, seed):
    model = afresh(model)
    began, density = time.process_time(), LogDensity(model)
    run = run_posterior(density, Settings(DRAWS, TUNE, 2, 1, accept, False), seed)[0]
    draws = density.decode(run.draws)[0].reshape(2, DRAWS, -1)
    return draws, time.process_time() - began, int(run.statistics["diverging"].sum())


def whole_call(model, seed):
    model, began = afresh(model), time.process_time()
    fit = bd.sample(model, draws=DRAWS, chains=2, cores=1, seed=seed, progressbar=False)
    seconds, space = time.process_time() - began, model.definition.space
    draws = [result_of(fit).inference.values(key) for p in space.parameters for key in p.keys]
    return np.transpose(draws).reshape(2, DRAWS, -1), seconds, fit.diagnostics["divergences"]


def in_pymc(compiled, accept, seed):
    began, settings = time.process_time(), {"draws": DRAWS, "tune": TUNE, "chains": 2, "cores": 1}
    trace = nutpie.sample(compiled, **settings, target_accept=accept, seed=seed, progress_bar=False)
    seconds, divergences = time.process_time() - began, trace["sample_stats"]["diverging"].sum()
    return trace["posterior"]["kept"].to_numpy(), seconds, int(divergences)


def in_jags(jags, seed):
    draws, seconds = jags(draws=4 * DRAWS, tune=2000, seed=seed)
    return np.dstack(list(draws.values())), seconds, 0


def compare(name, model, plain, kept, jags):
    with plain:
        pm.Deterministic("kept", pt.concatenate([pt.atleast_1d(x) for x in kept]))
    compiled = nutpie.compile_pymc_model(plain, var_names=["kept"])
    accept = (*model.density.target_accepts, 0.9)[0]
    whole_call(model, 0)
    runners = {
        f"bayesdiag, {accept}": partial(ours, model, accept),
        "  its whole call": partial(whole_call, model),
        f"plain PyMC, {accept}": partial(in_pymc, compiled, accept),
        "bayesdiag, 0.8": partial(ours, model, 0.8),
        "plain PyMC, 0.8": partial(in_pymc, compiled, 0.8),
        **({"JAGS": partial(in_jags, jags)} if jags else {}),
    }
    for tool, runner in runners.items():
        runs = [runner(seed) for seed in SEEDS]
        rates = [array_stats.ess(np.moveaxis(x, 2, 0)).min() / seconds for x, seconds, _ in runs]
        means = np.median([x.mean(axis=(0, 1)) for x, _, _ in runs], axis=0)[:3].round(3)
        divergences = [run[2] for run in runs]
        print(f"{name:8} {tool:18} {np.median(rates):8,.0f}  {divergences=}  {means=}", flush=True)


def subjects():
    """Five tests, from a table with a row for each subject. Memory is the most that Python held."""
    for n in (1000, 1000, 10**6):
        rng = np.random.default_rng(0)
        rates = np.where(rng.random((n, 1)) < 0.3, 0.8, 0.1)
        table = pd.DataFrame((rng.random((n, 5)) < rates).astype(int), columns=list("ABCDE"))
        began, model = time.process_time(), bd.models.latent_class(table)
        words = [f"read {time.process_time() - began:.2f} s"]
        for engine in (partial(bd.sample, seed=1, cores=1), bd.mle):
            began = time.process_time()
            engine(bd.models.latent_class(model.definition.data), progressbar=False)
            seconds = time.process_time() - began
            tracemalloc.start()
            engine(model, progressbar=False)
            name, peak = (
                getattr(engine, "func", engine).__name__,
                tracemalloc.get_traced_memory()[1],
            )
            tracemalloc.stop()
            words.append(f"{name} {seconds:.2f} s, {peak / 1e6:.1f} MB")
        print(f"{n:9,} subjects: {'; '.join(words)}", flush=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for work in sys.argv[2:] or ["none", "shared", "review", "subjects"]:
        if work == "subjects":
            subjects()
        else:
            compare(work, *(review(folder) if work == "review" else study(folder, work)))
