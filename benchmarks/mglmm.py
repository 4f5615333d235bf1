"""Long checks of ``mglmm``, on simulated data unless a folder of real data is given.

    python benchmarks/mglmm.py sampling [FOLDER]   no divergences, and R-hat at most 1.01
    python benchmarks/mglmm.py convergence         200 small studies by maximum likelihood
    python benchmarks/mglmm.py prior               NUTS on the uniform shrinkage prior alone
    python benchmarks/mglmm.py size                time and memory up to 15,000 subjects

FOLDER holds pbcseq.csv and blood_pressure.csv.
"""

import resource
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats

import bayesdiag as bd

STRONG = [[1.0, 0.9], [0.9, 1.0]]


def simulated(data, outcomes, families, params, seed):
    start = data.assign(**{name: 1.0 + np.arange(len(data)) % 3 for name in outcomes})
    table = bd.simulate(bd.models.mglmm(start, outcomes, families), params, seed=seed)
    return bd.models.mglmm(table, outcomes, families)


def chen(subjects, visits, families, params, seed):
    """The simulation designs of Chen (2013): two normal covariates, and random intercepts."""
    covariates = np.random.default_rng([seed, 1]).normal(size=(subjects * visits, 2)).round(3)
    data = pd.DataFrame(covariates, columns=["x1", "x2"])
    data.insert(0, "subject", np.arange(1, subjects + 1).repeat(visits))
    names = {f"y{i}": family for i, family in enumerate(families, 1)}
    return simulated(
        data, {y: f"{y} ~ x1 + x2 + (1 | subject)" for y in names}, names, params, seed
    )


def chapter_3(subjects, visits, seed):
    params = {"beta": [0.1] * 6, "D": STRONG, "dispersion": 20.0}
    return chen(subjects, visits, ["poisson", "gamma"], params, seed)


def chapter_4(subjects, visits, seed=1):
    params = {"beta": [0.5, 0.3, 0.7] * 2, "D": STRONG}
    return chen(subjects, visits, ["poisson", "exponential"], params, seed)


def osteoarthritis():
    """The shape of Chen's (2013) example, with values near Table 4.6 and slopes added."""
    rng, n = np.random.default_rng(1), 1499
    people = {
        "age": rng.normal(58, 8, n),
        "female": rng.integers(2, size=n),
        "bmi": rng.normal(28, 4.7, n),
    }
    data = (
        pd.DataFrame(people)
        .rename_axis("id")
        .reset_index()
        .merge(pd.DataFrame({"year": range(5)}), "cross")
    )
    outcomes = {
        y: f"{y} ~ age + female + bmi + year + (1 + year | id)" for y in ("womac", "missed")
    }
    sd = np.array([0.64, 0.1, 2.2, 0.2])
    correlation = [[1, -0.2, 0.6, 0], [-0.2, 1, 0, 0.3], [0.6, 0, 1, -0.2], [0, 0.3, -0.2, 1]]
    params = {
        "beta": [-0.44, -0.003, 0.21, 0.05, 0.0, -9.0, -0.01, 0.15, 0.21, 0.0],
        "D": np.outer(sd, sd) * correlation,
        "dispersion": [0.9, 0.06],
    }
    return simulated(data, outcomes, {"womac": "normal", "missed": "negative_binomial"}, params, 1)


def pbc(folder, effects):
    data = bd.read_table(Path(folder) / "pbcseq.csv").eval("years = day / 365.25")
    responses = {"bili": "log(bili)", "platelet": "platelet", "hepato": "hepato"}
    outcomes = {name: f"{y} ~ years + ({effects} | id)" for name, y in responses.items()}
    return bd.models.mglmm(
        data, outcomes, {"bili": "normal", "platelet": "poisson", "hepato": "bernoulli"}
    )


def pressure(folder):
    data = bd.read_table(Path(folder) / "blood_pressure.csv")
    return bd.models.mglmm(data, "systolic ~ 1 + (1 | subject)", observer="method")


def checked(name, build):
    start = time.perf_counter()
    fit = bd.sample(build(), seed=1, progressbar=False)
    summary, divergences = fit.summary(), fit.diagnostics["divergences"]
    print(
        f"{name:28} divergences {divergences}, R-hat {summary['r_hat'].max():.3f}, least bulk ESS "
        f"{summary['ess_bulk'].min():.0f}, {time.perf_counter() - start:.0f} s",
        *fit.warnings,
        flush=True,
    )
    return divergences == 0 and summary["r_hat"].max() <= 1.01


def sampling(folder=None):
    cases = {"chen, T = 1": lambda: chapter_4(100, 1), "chen, T = 7": lambda: chapter_4(100, 7)}
    if folder:
        cases["blood pressure"] = lambda: pressure(folder)
        cases["PBC, intercepts"] = lambda: pbc(folder, "1")
        cases["PBC, slopes"] = lambda: pbc(folder, "1 + years")
    cases["osteoarthritis shape"] = osteoarthritis
    return sum(checked(name, build) for name, build in cases.items()) == len(cases)


def convergence():
    ends = Counter()
    for seed in range(200):
        fit = bd.mle(chapter_3(10, 5, seed), ci_kind="wald")
        if any("did not converge" in w or "ridge" in w for w in fit.warnings):
            ends["failed"] += 1
        else:
            ends[
                "named a boundary" if any("bound" in w for w in fit.warnings) else "converged"
            ] += 1
    print(dict(ends))
    return ends["failed"] <= 2


def prior():
    met = True
    for d in (1, 2, 3, 4):
        information = 2 * np.eye(d) + 0.8
        with pm.Model() as model:
            bd.priors.UniformShrinkage("D", A=information)
        fit = bd.sample(model, seed=1, progressbar=False)
        product = fit.idata["posterior"]["D"].to_numpy() @ information
        shrinkage = np.linalg.solve(np.eye(d) + product, product)
        gap = np.abs(shrinkage.mean(axis=(0, 1)) - np.eye(d) / 2)
        errors = (gap / array_stats.mcse(np.moveaxis(shrinkage, (0, 1), (2, 3)))).max()
        print(
            f"d = {d}: within {gap.max():.4f} of I/2 ({errors:.1f} Monte Carlo errors)",
            *fit.warnings,
            flush=True,
        )
        met &= errors < 4
    return met


def size():
    costs = []
    for subjects in (1_500, 5_000, 15_000):
        model = chapter_4(subjects, 2)
        kernel = model.density.kernel
        x = np.zeros((30, kernel.size))
        x[:, : model.definition.space.size] = np.concatenate(
            [p.start for p in model.definition.space.parameters]
        )
        kernel(x[0])
        start = time.process_time()
        kernel.rows(x)
        costs.append((time.process_time() - start) / len(x) / subjects)
        held = (sum(array.nbytes for array in kernel.data) + 2 * x[0].nbytes) / subjects
        print(
            f"{subjects:6} subjects: a gradient takes {1e9 * costs[-1]:.0f} ns and {held:.0f} "
            "bytes for each"
        )
    bd.mle(model, progressbar=False)
    # The draws keep no subject effects, so a short run needs the memory of a long one.
    bd.sample(model, seed=1, draws=10, tune=10, chains=2, progressbar=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"Peak memory {peak:.0f} MB")
    # Ten times the subjects would show any faster growth well above the timings' noise.
    return peak < 4000 and costs[-1] < 2 * costs[0]


if __name__ == "__main__":
    checks = {check.__name__: check for check in (sampling, convergence, prior, size)}
    if sys.argv[1:2] and sys.argv[1] in checks:
        sys.exit(not checks[sys.argv[1]](*sys.argv[2:]))
    sys.exit(__doc__)
