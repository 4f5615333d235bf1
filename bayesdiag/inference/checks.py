"""The checks behind a fit, each with its figure and whether it passed."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.evaluate import TOLERABLE
from .cloning.estimability import MOST_R_HAT
from .mcmc.diagnostics import LEAST_BFMI
from .mle.estimates import INFINITE, UNDECIDED

if TYPE_CHECKING:
    from ..fit import Fit

# What a check is of, what it found, what it needs, and whether it passed.
Check = tuple[str, str, str, bool]


def verdicts(fit: "Fit") -> pd.DataFrame:
    """These are the limits at which the engines warn, so a failure always comes with advice."""
    figures, summary, rows = fit.diagnostics, fit.summary(), []
    if fit.method == "bayes":
        ess = summary[["ess_bulk", "ess_tail"]].min().min()
        rows += [
            _most("Largest R-hat", summary["r_hat"].max(), 1.01, ".3f"),
            _least("Smallest effective sample size", ess, 400, ",.0f"),
        ]
    else:
        found = not any("did not converge" in warning for warning in fit.warnings)
        finite = not (summary["verdict"] == INFINITE).any()
        rows += [_so("The search for the maximum converged", found)] * (fit.method != "clone")
        rows += [_so("Every estimate is finite", finite)] * (fit.method != "clone")
    if fit.method == "clone":
        doubts = any("clones may be too few" in warning for warning in fit.warnings)
        rows.append(
            _so("Enough clones", not doubts and not (summary["verdict"] == UNDECIDED).any())
        )
        rows.append(
            _most(
                "Largest R-hat",
                fit.tables["cloning"]["r_hat"].iloc[-1],
                MOST_R_HAT,
                ".3f",
            )
        )
    if "divergences" in figures:
        rows += [
            _most("Divergent transitions", figures["divergences"], 0, ",.0f"),
            _least("Smallest BFMI", figures["bfmi"], LEAST_BFMI, ".2f"),
            _most(
                "Share of draws at the longest trajectory", figures["at_depth_limit"], 0.05, ".2f"
            ),
        ]
    if "loglik_error" in figures:
        rows.append(
            _most("Error in the log-likelihood", figures["loglik_error"], 10 * TOLERABLE, ".1g")
        )
    if "estimate_error" in figures:
        rows.append(
            _most(
                "Error in the estimates, in standard errors", figures["estimate_error"], 0.2, ".1g"
            )
        )
    return pd.DataFrame(rows, columns=["check", "found", "needs", "passed"]).set_index("check")


def _most(name: str, value: float, limit: float, form: str) -> Check:
    needs = f"at most {limit:g}" if limit else "none"
    return name, format(value, form), needs, bool(value <= limit and np.isfinite(value))


def _least(name: str, value: float, limit: float, form: str) -> Check:
    return name, format(value, form), f"at least {limit:g}", bool(value >= limit)


def _so(name: str, passed: bool) -> Check:
    return name, "yes" if passed else "no", "yes", passed
