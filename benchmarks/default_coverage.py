"""Coverage of each model's default 95% intervals, on studies with more variation than it has.

    python benchmarks/default_coverage.py [DESIGN ...] [--tables 200] [--engines bayes mle]

The tables and the true values come from the formulas here, and not from the package's simulators.
Posteriors are short, with the default priors. A row with no interval counts as a miss.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import agreement_coverage
import numpy as np
import paired_coverage
import pandas as pd
import review_models
from latent_class import coverage as latent
from review_models import RATES, heavy, sizes
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from bayesdiag.inference.mle.maximise import maximum_likelihood
from bayesdiag.runner import Runner

SHORT = {"chains": 2, "draws": 500, "tune": 250, "target_accept": 0.9, "cores": 1}


def eyes(rng, subjects, correlation, rho_by=None):
    """A fellow eye has the other's truth 80% of the time, and a tenth of subjects have one eye.

    The eyes' latent scores are correlated, so the results' correlation follows their truths, where
    the model has one rho.
    """
    first = rng.random(subjects) < 0.5
    truth = np.stack([first, first ^ (rng.random(subjects) < 0.2)], axis=1)
    score = np.sqrt(correlation) * rng.standard_normal((subjects, 1))
    score = score + np.sqrt(1 - correlation) * rng.standard_normal((subjects, 2))
    result = score < stats.norm.ppf(np.where(truth, 0.8, 0.1))
    subject, site = np.indices(truth.shape).reshape(2, -1)
    table = pd.DataFrame({"subject": subject, "site": site})
    table = table.assign(truth=truth.ravel(), result=result.ravel())
    table = table[(site == 0) | (subject % 10 > 0)]
    return bd.models.paired(table, rho_by=rho_by), {"sensitivity": 0.8, "specificity": 0.9}


def one_test(rng, studies):
    """Logits with sds of 0.75, heavy tails and a threshold in common. The truth is their median."""
    n, rates = sizes(rng, studies), np.array([0.8, 0.9])
    effects = 0.45 * heavy(rng, (studies, 1)) * [1, -1] + 0.6 * heavy(rng, n.shape)
    right = rng.binomial(n, special.expit(special.logit(rates) + effects))
    table = pd.DataFrame(np.hstack([right, n - right]), columns=["TP", "TN", "FN", "FP"])
    return bd.models.meta(table), dict(zip(RATES, rates, strict=True))


def two_rows(rng, studies):
    """Each study gives two tests, whose difference varies between studies."""
    model = bd.models.meta(paired_coverage.review(studies, 0.5, rng), "~ test")
    differences = paired_coverage.RATES[1] - paired_coverage.RATES[0]
    return model, dict(zip(paired_coverage.KEYS, differences, strict=True))


def cross_classified(rng, studies):
    """Each cell's log odds has heavy tails, and a part that all six share, as a threshold would."""
    cells = ["00", "10", "01", "11"]
    typical = np.array([[0.15, 0.10, 0.15, 0.60], [0.80, 0.06, 0.09, 0.05]])
    effects = 0.3 * heavy(rng, (studies, 1, 1)) + 0.4 * heavy(rng, (studies, 2, 4))
    rates = special.softmax(np.log(typical) + effects * [0, 1, 1, 1], axis=-1)
    counts = rng.multinomial(sizes(rng, studies), rates).reshape(studies, 8)
    table = pd.DataFrame(counts, columns=[group + cell for group in "DN" for cell in cells])
    truth = {"sensitivity[A]": 0.70, "sensitivity[B]": 0.75, "sensitivity_difference[A - B]": -0.05}
    truth |= {"specificity[A]": 0.89, "specificity[B]": 0.86, "specificity_difference[A - B]": 0.03}
    return bd.models.meta_two_tests(table), truth


def no_reference(rng, correlation, dependence):
    """Five tests of 1,000 subjects, none verified."""
    table = latent.subjects(rng, 1000, 5, 0.3, correlation)[0]
    return bd.models.latent_class(table, dependence=dependence), latent.truths(0.3)


def imperfect_reference(rng, corrected=True):
    """15 studies, with heavy tails and beta prevalences. The reference's priors hold its rates."""
    theirs, rows = (rng.uniform(0.65, 0.85), rng.uniform(0.92, 0.99)), []
    for _ in range(15):
        ours = special.expit(special.logit([0.8, 0.9]) + 0.5 * heavy(rng, 2))
        n = rng.integers(60, 300)
        diseased = rng.random(n) < rng.beta(3, 5)
        test, reference = (rng.random(n) < np.where(diseased, a, 1 - b) for a, b in (ours, theirs))
        rows.append(np.bincount(2 * test + reference, minlength=4))
    table = pd.DataFrame(rows, columns=["TN", "FN", "FP", "TP"])
    priors = {"reference_sensitivity": bd.priors.beta(range=[0.6, 0.9])}
    priors["reference_specificity"] = bd.priors.beta(range=[0.9, 1.0])
    model = (
        bd.models.meta_latent_class(table, priors=priors) if corrected else bd.models.meta(table)
    )
    return model, {"sensitivity": 0.8, "specificity": 0.9}


def two_methods(rng, skewed):
    """The correlations of two methods that read 30 subjects together, at three visits."""
    study = agreement_coverage
    table = study.table(3, True, skewed, rng)
    lasting = study.SUBJECT**2 + study.INTERACTION**2
    passing = study.VISIT**2 + study.NOISE**2

    def of_means(visits):
        covariance = study.SUBJECT**2 + study.VISIT**2 / visits
        return covariance / np.sqrt(np.prod(lasting + passing / visits))

    truth = {"intra_cc[a]": lasting / (lasting + passing[0])}
    truth |= {"inter_cc[a, b]": of_means(3), "total_cc[a, b]": of_means(1)}
    return bd.models.mglmm(table, "y ~ 1 + (1 | id)", observer="method", visit="visit"), truth


def count_and_measurement(rng):
    """A Poisson and a normal outcome of 60 subjects, at 2 to 5 visits, under the default prior."""
    sds, correlation, rate = np.array([0.6, 1.0]), 0.5, 3.0
    covariance = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
    subject = np.repeat(np.arange(60), rng.integers(2, 6, 60))
    effects = rng.multivariate_normal([0, 0], covariance, 60)[subject]
    table = pd.DataFrame({"id": subject, "count": rng.poisson(rate * np.exp(effects[:, 0]))})
    table["size"] = 10 + effects[:, 1] + heavy(rng, len(subject))
    mean = rate * np.exp(sds[0] ** 2 / 2)
    between = mean**2 * np.expm1(sds[0] ** 2)
    truth = {"intra_cc[count]": between / (between + mean), "intra_cc[size]": 0.5}
    truth["total_cc[count, size]"] = mean * covariance[0, 1] / np.sqrt(2 * (between + mean))
    formulas = {name: f"{name} ~ 1 + (1 | id)" for name in ("count", "size")}
    return bd.models.mglmm(table, formulas, {"count": "poisson", "size": "normal"}), truth


DESIGNS = {
    "eyes, 0.4": partial(eyes, subjects=100, correlation=0.4),
    "eyes, 0.8": partial(eyes, subjects=100, correlation=0.8),
    "eyes, 0.8, rho by truth": partial(eyes, subjects=100, correlation=0.8, rho_by="truth"),
    "one test, 6": partial(one_test, studies=6),
    "one test, 12": partial(one_test, studies=12),
    "one test, 30": partial(one_test, studies=30),
    "two rows, 6": partial(two_rows, studies=6),
    "two rows, 20": partial(two_rows, studies=20),
    "cross-classified": partial(cross_classified, studies=12),
    "thresholds": review_models.log_normal,
    "two kits": review_models.two_kits,
    "non-evaluable": review_models.unclear_results,
    "no reference": partial(no_reference, correlation=0.0, dependence="none"),
    "dependence ignored": partial(no_reference, correlation=0.3, dependence="none"),
    "dependence shared": partial(no_reference, correlation=0.3, dependence="shared"),
    "imperfect reference": imperfect_reference,
    "imperfect reference ignored": partial(imperfect_reference, corrected=False),
    "two methods": partial(two_methods, skewed=False),
    "two methods, skewed": partial(two_methods, skewed=True),
    "count and measurement": count_and_measurement,
}


def one_fit(design, engine, seed):
    with without_pymc():
        model, truth = DESIGNS[design](np.random.default_rng([*design.encode(), seed]))
    start = time.process_time()
    if engine == "bayes":
        fit = bd.sample(model, seed=seed, progressbar=False, **SHORT)
    elif engine == "mle":
        # As bd.mle, with profiles of these rows alone.
        fit = maximum_likelihood(model, None, 0, None, Runner(1, None, False), list(truth))
    else:
        fit = bd.empirical(model)
    truth = pd.Series(truth)
    rows = fit.summary().loc[truth.index]
    return {
        "task": [design, engine, seed],
        "covered": truth.between(rows["lower"], rows["upper"]).to_dict(),
        "error": (rows["estimate"] - truth).to_dict(),
        "warnings": sorted({str(warning.kind) for warning in fit.warnings}),
        "seconds": time.process_time() - start,
    }


def show(design, engine, results):
    covered, errors = (pd.DataFrame(r[part] for r in results) for part in ("covered", "error"))
    table = {"coverage": 100 * covered.mean(), "mcse": 100 * covered.sem(), "bias": errors.mean()}
    warned = pd.Series([kind for result in results for kind in result["warnings"]], dtype=str)
    seconds = np.median([result["seconds"] for result in results])
    print(f"\n{design}, {engine}: {len(results)} tables, {seconds:.2f} CPU seconds each")
    print(f"Fits that warn: {warned.value_counts().to_dict()}")
    print(pd.DataFrame(table).round(3).to_string(), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help="; ".join(DESIGNS))
    parser.add_argument("--tables", type=int, default=200)
    engines = ["bayes", "mle", "empirical"]
    parser.add_argument("--engines", nargs="+", choices=engines, default=engines[:2])
    parser.add_argument("--keep", type=Path, default=Path("default_coverage.jsonl"))
    given = parser.parse_args()
    # Finished fits are kept in the file, and not made again.
    kept = given.keep.read_text().splitlines() if given.keep.exists() else []
    done = {tuple(result["task"]): result for result in map(json.loads, kept)}
    for design in given.designs or DESIGNS:
        for engine in given.engines:
            tasks = [(design, engine, seed) for seed in range(given.tables)]
            for task in (task for task in tasks if task not in done):
                done[task] = one_fit(*task)
                with given.keep.open("a") as file:
                    print(json.dumps(done[task]), file=file)
            show(design, engine, [done[task] for task in tasks])


if __name__ == "__main__":
    main()
