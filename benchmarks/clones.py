"""The cost of cloning against K, for models whose random effects are integrated out.

The target: K = 256 costs at most 1.5 times K = 1.
"""

import statistics
import sys
import time

import pymc as pm
from subjects import build, simulated

import bayesdiag as bd


def binomial():
    with pm.Model() as model:
        pm.Binomial("y", 20, pm.Beta("p", 1, 1), observed=7)
    return model


def seconds(model, clones, seed):
    start = time.perf_counter()
    bd.clone(model, k=[clones], seed=seed, progressbar=False)
    return time.perf_counter() - start


def main():
    models = {
        "paired, 3 readers, 300 subjects": build("paired", simulated("paired", 300, 1)),
        "a binomial in PyMC": binomial(),
    }
    met = True
    print(f"{'model':32} K = 1 (s)  K = 256 (s)  ratio")
    for name, model in models.items():
        seconds(model, 1, 0)
        one, many = (statistics.median(seconds(model, k, s) for s in range(5)) for k in (1, 256))
        met &= many <= 1.5 * one
        print(f"{name:32} {one:9.2f} {many:12.2f} {many / one:6.2f}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
