"""The speed of the two-test meta-analysis, on one thread.

The unit is the time of 20 products of two 200 x 200 matrices. The targets: a likelihood with its
gradient takes at most 1 unit, a maximum likelihood fit with standard errors at most 300 (for
the default model, with its profile intervals too), and time and memory grow no faster than the
number of studies.

    python benchmarks/meta_speed.py [TABLE]

TABLE is the 11 studies of Down syndrome markers, which are not distributed with bayesdiag. The
default is the first 11 of the simulated studies in models/.
"""

import json
import resource
import subprocess
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bayesdiag as bd

SIMULATED = Path(__file__).parent.parent / "models" / "two-markers-simulated.csv"
PUBLISHED = {
    "pi": [0.037, 0.093, 0.295, 0.017, 0.049, 0.030],
    "sigma": [1.699, 0.543, 0.585, 0.929, 0.490, 0.570],
    "tau": [-0.525, 0.558, 0.185, 0.022, 0.576],
}
build = bd.models.meta_two_tests


def best(function, number=1, repeat=3):
    return (
        min(timeit.repeat(function, timer=time.process_time, number=number, repeat=repeat)) / number
    )


def gradient_time(model, params):
    """At the level of accuracy that is within 1e-4 on these data."""
    theta, likelihood = (
        model.definition.space.theta(model.definition.space.checked(params)),
        model.definition.likelihood.marginal_loglik(2),
    )
    return best(lambda: likelihood(theta), 5)


def one_model(data, margins, copula, unit, repeat=3):
    def fit(kind):
        return bd.mle(build(data, margins, copula), ci_kind=kind)

    gradient = gradient_time(build(data, margins, copula), fit("wald").params)
    times = [gradient, *(best(partial(fit, kind), repeat=repeat) for kind in ("wald", None))]
    shown = "".join(f"{seconds:10.4f} s ={seconds / unit:7.2f}" for seconds in times)
    print(f"{margins:7}{copula:13}{shown}", flush=True)
    return np.array(times) / unit


def one_size(studies):
    design = bd.read_table(SIMULATED)
    bd.mle(build(design), ci_kind="wald")
    design = design.drop(columns="study").iloc[np.arange(studies) % len(design)]
    model = build(bd.simulate(build(design), PUBLISHED, seed=1))
    times = [gradient_time(model, PUBLISHED), best(lambda: bd.mle(model, ci_kind="wald"), repeat=1)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([*times, peak / (2**20 if sys.platform == "darwin" else 2**10)]))


def main(path=None):
    data, matrix = (
        bd.read_table(path or SIMULATED)[:11],
        np.random.default_rng(0).random((200, 200)),
    )
    unit = 20 * best(lambda: matrix @ matrix, 200, 5)
    print(f"One unit is {1000 * unit:.1f} ms.")
    print(f"{'':20}{'gradient':>21}{'fit, Wald intervals':>21}{'fit, by default':>21}")
    met = True
    for margins, copula in [(m, c) for c in ("normal", "frank") for m in ("normal", "beta")]:
        gradient, fit, with_profiles = one_model(data, margins, copula, unit)
        met &= gradient <= 1 and fit <= 300
        if margins == copula == "normal":
            met &= with_profiles <= 300
    print("No target is set for these:")
    one_model(data, "beta", "clayton0/90", unit, 1)
    one_model(data, "normal", "unstructured", unit, 1)

    print("studies  gradient (ms)  fit (s)  peak (MB)")
    sizes, rows = (10, 100, 1000), []
    for studies in sizes:
        command = [sys.executable, __file__, "--size", str(studies)]
        rows.append(json.loads(subprocess.check_output(command)))
        print(f"{studies:7} {1000 * rows[-1][0]:14.2f} {rows[-1][1]:8.2f} {rows[-1][2]:10.0f}")
    # A fifth is allowed for noise in the clock.
    met &= bool((np.divide(rows[2], rows[1]) < 12).all())
    return 0 if met else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(one_size(int(sys.argv[2])) if sys.argv[1:2] == ["--size"] else main(*sys.argv[1:]))
