"""The checks behind a fit, each with its value and whether it passed."""

import numpy as np
import pandas as pd

from ..fit_warnings import Kind
from .cloning.estimability import MAX_CLONED_R_HAT
from .mcmc.diagnostics import (
    MAX_AT_DEPTH_LIMIT,
    MAX_INTEGRAL_ERROR,
    MAX_R_HAT,
    MAX_WEIGHT,
    MIN_ACCEPTANCE,
    MIN_BFMI,
    MIN_ESS,
)
from .mle.estimates import INFINITE, UNDECIDED
from .mle.maximise import MAX_ESTIMATE_ERROR, MAX_LOGLIK_ERROR
from .result import Result

# What a check is of, its value, what it needs, and whether it passed.
Check = tuple[str, str, str, bool]
# A fit by Metropolis has these too, but is judged by checks of its own.
_OF_NUTS = ("divergences", "bfmi", "at_depth_limit")


def verdicts(result: Result) -> pd.DataFrame:
    """These are the limits at which the engines warn, so a failure always comes with advice."""
    diagnostics, summary = result.diagnostics, result.summary()
    if result.method == "bayes":
        ess = summary[["ess_bulk", "ess_tail"]].min().min()
        checks = [
            _at_most("Largest R-hat", summary["r_hat"].max(), MAX_R_HAT, ".3f"),
            _at_least("Smallest effective sample size", ess, MIN_ESS, ",.0f"),
        ]
    elif result.method == "clone":
        too_few = result.warns_of(Kind.CLONES) or (summary["verdict"] == UNDECIDED).any()
        r_hat = result.tables["cloning"]["r_hat"].iloc[-1]
        checks = [
            _yes_no("Enough clones", not too_few),
            _at_most("Largest R-hat", r_hat, MAX_CLONED_R_HAT, ".3f"),
        ]
    elif result.method == "empirical":
        headlines = summary.loc[summary.index.intersection(list(result.record.headlines))]
        checks = [_yes_no("The overall rates have intervals", headlines["lower"].notna().all())]
    else:
        checks = [
            _yes_no("The search for the maximum converged", diagnostics["converged"]),
            _yes_no("Every estimate is finite", not (summary["verdict"] == INFINITE).any()),
        ]
    for key, (check, name, limit, style) in _DIAGNOSTIC_CHECKS.items():
        if key in diagnostics and not (key in _OF_NUTS and "acceptance" in diagnostics):
            checks.append(check(name, diagnostics[key], limit, style))
    return pd.DataFrame(checks, columns=["check", "found", "needs", "passed"]).set_index("check")


def failed_checks(result: Result) -> list[str]:
    table = verdicts(result)
    return list(table.index[~table["passed"]])


def _at_most(name: str, value: float, limit: float, style: str) -> Check:
    needs = f"at most {limit:g}" if limit else "none"
    return name, format(value, style), needs, bool(value <= limit and np.isfinite(value))


def _at_least(name: str, value: float, limit: float, style: str) -> Check:
    return name, format(value, style), f"at least {limit:g}", bool(value >= limit)


def _yes_no(name: str, passed: bool) -> Check:
    return name, "yes" if passed else "no", "yes", passed


# By a diagnostic's key, for any fit that has it: its check, name, limit and format.
_DIAGNOSTIC_CHECKS = {
    "divergences": (_at_most, "Divergent transitions", 0, ",.0f"),
    "bfmi": (_at_least, "Smallest BFMI", MIN_BFMI, ".2f"),
    "at_depth_limit": (
        _at_most,
        "Share of draws at the longest trajectory",
        MAX_AT_DEPTH_LIMIT,
        ".2f",
    ),
    "acceptance": (_at_least, "Share of proposals accepted", MIN_ACCEPTANCE, ".2f"),
    "largest_weight": (_at_most, "Largest weight of a proposal", MAX_WEIGHT, ".1f"),
    "integral_error": (_at_most, "Error of the integrals, in SDs", MAX_INTEGRAL_ERROR, ".1g"),
    "loglik_error": (_at_most, "Error in the log-likelihood", MAX_LOGLIK_ERROR, ".1g"),
    "estimate_error": (
        _at_most,
        "Error in the estimates, in standard errors",
        MAX_ESTIMATE_ERROR,
        ".1g",
    ),
}
