"""The meta-analyses' likelihoods against the brute-force ones in tests/. The target is 1e-4.

    python -m benchmarks.meta_accuracy

First every margin and copula at a tau of 0.95 in size, on studies of five subjects, with zero cells
and of a million. Then random parameters and studies, some of which contradict each other.
"""

import itertools
import sys

import numpy as np

import bayesdiag as bd
from tests.models.meta_analysis import oracles as oracle
from tests.models.meta_analysis.tables import (
    EIGHT,
    ONE,
    TWO,
    one_study,
    one_test_params,
    two_test_params,
)

MARGINS = ("normal", "beta")
SIGNS = {
    "normal": (-1, 1),
    "frank": (-1, 1),
    "clayton": (1,),
    "clayton90": (-1,),
    "clayton180": (1,),
    "clayton270": (-1,),
}
FAMILIES = ("normal", "frank", "clayton0/90", "clayton180/270")
HARD = ("five subjects", "zero cells", "a million")


def one_error(study, margins, copula, params):
    found = one_study(bd.models.meta, study, params, margins=margins, copula=copula)
    return abs(found - oracle.one_test(study, margins, copula, params, 1200))


def two_error(study, margins, copula, params):
    found = one_study(bd.models.meta_two_tests, study, params, margins=margins, copula=copula)
    return abs(found - oracle.two_tests(study, margins, [copula] * 5, params, nodes=900))


def at_the_cap():
    for margins, copula in itertools.product(MARGINS, SIGNS):
        cases = [(0.95 * sign, name) for sign in SIGNS[copula] for name in HARD]
        one = [one_error(ONE[n], margins, copula, one_test_params(margins, t)) for t, n in cases]
        two = [
            two_error(TWO[n], margins, copula, two_test_params(margins, [t] * 5)) for t, n in cases
        ]
        yield f"{margins} margins, {copula} at the cap", one, two


def at_random(rng, repeats=12):
    for margins, copula in itertools.product(MARGINS, FAMILIES):
        one, two = [], []
        for _ in range(repeats):
            sizes = np.exp(rng.uniform(1, 8, 2)).astype(int)
            spread = rng.uniform(0.1, 2.5, 2) if margins == "normal" else rng.uniform(0.005, 0.4, 2)
            params = {"mu": rng.uniform(-1, 4, 2), "tau": rng.uniform(-0.95, 0.95)}
            params["sigma" if margins == "normal" else "gamma"] = spread
            tp, tn = rng.binomial(sizes, rng.beta(3, 0.7, 2))
            study = {"TP": tp, "FN": sizes[0] - tp, "TN": tn, "FP": sizes[1] - tn}
            one.append(one_error(study, margins, copula, params))
        for _ in range(repeats // 4):
            counts = [
                rng.multinomial(rng.integers(2, 90), rng.dirichlet([1, 1, 1, 9])) for _ in "DN"
            ]
            study = dict(zip(EIGHT, np.concatenate(counts), strict=True))
            params = two_test_params(margins, rng.uniform(-0.9, 0.9, 5))
            two.append(two_error(study, margins, copula, params))
        yield f"{margins} margins, {copula} at random", one, two


def main():
    errors = []
    print(f"{'Largest error':44} one test  two tests")
    for name, one, two in itertools.chain(at_the_cap(), at_random(np.random.default_rng(1))):
        print(f"{name:44} {np.max(one):8.1e} {np.max(two):10.1e}", flush=True)
        errors += one + two
    print(f"{len(errors)} cases; the largest error is {np.max(errors):.1e}.")
    return 0 if np.max(errors) < 1e-4 else 1


if __name__ == "__main__":
    sys.exit(main())
