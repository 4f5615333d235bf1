"""The latent-class models beside reference values on public data.

python benchmarks/latent_class/published.py FOLDER [PART ...]
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import bayesdiag as bd

FOLDER = Path(sys.argv[1])
QUIET = {"progressbar": False}
# Each maximum's options, its log-likelihood, and its prevalences, sensitivities and specificities.
MAXIMA = [
    ("tuberculin", {"population": "population"}, -1207.6167, ".0268 .7168 .9661 .9688 .9933 .9841"),
    ("dentistry", {}, -7465.3847,
     ".1961 .4033 .7129 .5981 .4888 .9155 .9894 .8980 .9864 .9684 .6947"),
    ("dentistry", {"dependence": "shared"}, -7422.7817,
     ".1790 .4017 .6463 .6243 .4178 .8561 .9808 .8706 .9802 .9442 .6690"),
    ("dentistry", {"dependence": "by_class"}, -7421.6925,
     ".0814 .572 .785 1 .480 .947 .956 .828 .949 .912 .621"),
    ("carcinoma", {}, -317.2568,
     ".5012 1 .9831 .7609 .5411 .9786 .4227 1 .8835 .6456 1 1 .7771 1 .8835"),
    ("vandyke_partial", {"truth": "truth"}, -270.5884,
     ".3436 1 .8936 .9191 1 .7915 .8151 .8797 .8129 .9087 .8530"),
]  # fmt: skip


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def beta(alpha, beta):
    return {"distribution": "Beta", "alpha": alpha, "beta": beta}


def maxima():
    for name, options, loglik, rates in MAXIMA:
        fit = bd.mle(bd.models.latent_class(table(name), **options), ci_kind="wald", **QUIET)
        ours = np.hstack([fit.params[n] for n in ("prevalence", "sensitivity", "specificity")])
        worst = np.abs(ours - np.array(rates.split(), float)).max()
        yield f"{name} {options}", abs(fit.loglik - loglik), 0.01
        yield "  its rates", worst, 0.003
    fit = bd.mle(bd.models.meta_latent_class(table("rheumatoid_factor")), ci_kind="wald", **QUIET)
    keys = ["sensitivity", "specificity", "reference_sensitivity", "reference_specificity"]
    yield "rheumatoid_factor", abs(fit.loglik + 653.1613), 0.01
    ours = fit.summary().loc[keys, "estimate"]
    yield "  its rates", np.abs(ours - [0.68378, 0.87507, 1, 1]).max(), 0.003


def seeds():
    """The search draws its starts from a fixed seed, so here that seed is varied."""
    for name, options, loglik, _ in MAXIMA[1:4]:
        misses = []
        for seed in range(20):
            model = bd.models.latent_class(table(name), **options)
            model.definition.identification.seed = seed
            misses.append(abs(bd.mle(model, ci_kind="wald", **QUIET).loglik - loglik))
        yield f"{name} {options}, worst of 20 seeds", max(misses), 0.01


def paired_organs():
    cells = table("mitosis").query("modality == 'microscope'")
    scale = np.sqrt(1 + 0.4**2 + 0.6**2)
    params = {"prevalence": 0.5, "loading": 0.6, "loading_subject": 0.4, "sd_disease": 0.5}
    params |= {"sensitivity": special.ndtr(1 / scale), "specificity": special.ndtr(1.5 / scale)}
    for truth, loglik in ((None, -382.007618), ("truth", -429.598473)):
        model = bd.models.latent_class(cells, truth=truth, site="site", dependence="shared")
        yield f"mitosis, truth={truth}", abs(bd.log_likelihood(model, params) - loglik), 1e-3


def _compared(name, model, medians, errors):
    """The largest difference in a median, in Monte Carlo errors of the two together."""
    fit = bd.sample(model, seed=1, cores=1, **QUIET)
    rows = fit.summary().loc[list(medians)]
    ours = 1.253 * rows["se"] / np.sqrt(rows["ess_bulk"])
    z = (rows["estimate"] - pd.Series(medians)).abs() / np.hypot(ours, errors)
    yield f"{name}, in Monte Carlo errors", z.max(), 3.5
    yield "  its divergences", fit.diagnostics["divergences"], 0


def posteriors():
    priors = {"sensitivity": beta([4.44, 21.96], [13.31, 5.49])}
    priors["specificity"] = beta([71.25, 4.1], [3.75, 1.76])
    keys = [f"{r}[test={t}]" for t in ("stool", "serology") for r in ("sensitivity", "specificity")]
    for dependence, medians, error in (
        ("none", [0.7733, 0.3052, 0.9604, 0.8880, 0.6973], 0.0),
        ("covariance", [0.841, 0.280, 0.953, 0.838, 0.657], 0.001),
    ):
        model = bd.models.latent_class(table("strongyloides"), dependence=dependence, priors=priors)
        wanted = dict(zip(["prevalence", *keys], medians, strict=True))
        yield from _compared(f"strongyloides, {dependence}", model, wanted, error)
    references = {
        "culture": beta(9.2, 13.8),
        "culture_clinical": beta(6.678, 8.162),
        "culture_biopsy": beta(50.4, 12.6),
    }
    priors = {f"reference_sensitivity[{name}]": prior for name, prior in references.items()}
    priors["reference_specificity"] = beta(71.25, 3.75)
    theirs = {"mu[sensitivity]": "mu[1]", "mu[specificity]": "mu[2]", "correlation": "rho"}
    theirs |= {"sigma[sensitivity]": "sigma[1]", "sigma[specificity]": "sigma[2]"}
    for i, name in enumerate(references, 1):
        theirs[f"reference_sensitivity[reference={name}]"] = f"ref_sens[{i}]"
        theirs[f"reference_specificity[reference={name}]"] = f"ref_spec[{i}]"
    results = json.loads((FOLDER / "reviews-posterior.json").read_text())
    for dependence, variant in (("none", "independent"), ("covariance", "dependent")):
        rows = results.get("results", results)[f"B/tb_pleuritis/{variant}"]["posterior"]
        options = {"dependence": dependence, "study_prevalence": "uniform", "priors": priors}
        model = bd.models.meta_latent_class(table("tb_pleuritis"), **options)
        medians = {key: rows[name]["median"] for key, name in theirs.items()}
        errors = [rows[name]["mcse_median"] for name in theirs.values()]
        yield from _compared(f"tb_pleuritis, {dependence}", model, medians, errors)


if __name__ == "__main__":
    missed = False
    for part in sys.argv[2:] or ["paired_organs", "maxima", "posteriors", "seeds"]:
        for what, difference, allowed in globals()[part]():
            missed |= not difference <= allowed
            print(f"{what:62} {difference:9.2g}  (allowed {allowed:g})", flush=True)
    sys.exit(missed)
