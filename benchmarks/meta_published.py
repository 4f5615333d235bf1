"""The Down syndrome markers of Smith-Bindman et al. (2001), with default settings.

    python benchmarks/meta_published.py TABLE

TABLE is the 11 studies as the R package CopulaREMADA holds them, which are not distributed with
bayesdiag. Without the largest, the maxima are shown beside those of Nikoloulopoulos's Table 3,
which come from a 15-point rule. The target with all 11: no divergence, and R-hat at most 1.01.
"""

import sys
import time

from scipy import special

import bayesdiag as bd

FAMILIES = ["normal", "frank", "clayton180/90", "clayton180/270", "clayton0/90", "clayton0/270"]
# Minus the log-likelihood, without multinomial coefficients.
TABLE_3 = {
    "normal": [3192.90, 3192.57, 3193.73, 3193.76, 3192.44, 3191.94],
    "beta": [3191.80, 3191.31, 3192.64, 3192.67, 3190.60, 3190.62],
}


def main(path):
    data, met = bd.read_table(path), True
    counts = bd.models.meta_two_tests(data).definition.counts
    kept = counts.sum(axis=(1, 2)) < counts.sum(axis=(1, 2)).max()
    constant = special.gammaln(counts[kept].sum(axis=2) + 1).sum()
    constant -= special.gammaln(counts[kept] + 1).sum()
    start = time.process_time()
    found = bd.copula_search(bd.models.meta_two_tests(data[kept])).set_index(["margins", "copula"])
    print(f"Without the largest study; the search took {time.process_time() - start:.0f} s.")
    print("margins copula            printed       ours")
    for margins, printed in TABLE_3.items():
        for copula, value in zip(FAMILIES, printed, strict=True):
            ours = constant - found.loc[(margins, copula), "loglik"]
            print(f"{margins:7} {copula:14} {value:10.2f} {ours:10.2f}", flush=True)

    print("margins seed  divergences  R-hat  least ESS  seconds")
    for margins in TABLE_3:
        for seed in (1, 2, 3):
            start = time.process_time()
            model = bd.models.meta_two_tests(data, margins)
            fit = bd.sample(model, seed=seed, cores=1, progressbar=False)
            summary, divergences = fit.summary(), fit.diagnostics["divergences"]
            r_hat, ess = summary["r_hat"].max(), summary[["ess_bulk", "ess_tail"]].min().min()
            seconds = time.process_time() - start
            print(f"{margins:7} {seed:4} {divergences:12} {r_hat:6.3f} {ess:10.0f} {seconds:8.1f}")
            met &= divergences == 0 and r_hat <= 1.01
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if sys.argv[1:] else __doc__)
