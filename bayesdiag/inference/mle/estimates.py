"""Point estimates with their intervals and tests: the result of every likelihood engine."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._turns import computing
from ...core.space import Quantity
from ...errors import DataError, check_choice
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ..intervals import INTERVALS
from .profile import Profile

ESTIMABLE, BOUNDARY, NOT_ESTIMABLE = "estimable", "on a boundary", "not estimable"
INFINITE, UNDECIDED = "no finite estimate", "undecided"


def rows_table(rows: list[Quantity], estimate: Array, se: Array) -> pd.DataFrame:
    """The table that ``Estimates`` holds.

    A row that depends on random effects also has a second estimate and error, at the upper limit
    of those effects' standard deviation.
    """
    table = pd.DataFrame({"estimate": estimate, "se": se}, index=[row.key for row in rows])
    table["min"], table["max"] = [row.lower for row in rows], [row.upper for row in rows]
    table["conditional"] = [row.conditional for row in rows]
    return table.assign(verdict=ESTIMABLE, other_estimate=np.nan, other_se=np.nan)


def _wald_limits(table: pd.DataFrame, prob: float) -> Array:
    """Limits that are symmetric on the link scale, and so stay within the range: (2, rows).

    ``table`` has four columns: estimate, se, min and max. The link h is the logit for a range with
    two ends, the log for one with one, and otherwise the identity::

        h^-1(h(estimate) -+ z se |h'(estimate)|),    z = Phi^-1((1 + prob) / 2)
    """
    estimate, se, *ends = np.ascontiguousarray(table.to_numpy(float).T)
    with np.errstate(invalid="ignore", divide="ignore"):
        half = special.ndtri((1 + prob) / 2) * se / constrain_slope(estimate, *ends)
        centre = unconstrain(estimate, *ends)
        limits = np.sort([constrain(centre + side * half, *ends) for side in (-1, 1)], axis=0)
    return np.where(se == 0, estimate, limits)


class Restart(NamedTuple):
    """What profiles and tables start from, for a fit that has a likelihood."""

    theta: Array
    level: int
    covariance: Array | None


@dataclass
class Estimates:
    """A table from ``rows_table``, and what its intervals and tests need.

    Attributes
    ----------
    kind
        The kind of interval that the summary gives unless asked.
    restart, profile
        None without a likelihood.
    limits
        Profile limits by coverage, (rows, 3). The third column is 0 where a search failed.
    replicates
        The bootstrap's, with a column for each row that rests on no random effect.
    wanted
        The rows that need profile limits, if not all do.
    """

    table: pd.DataFrame
    kind: str
    restart: Restart | None = None
    limits: dict[float, Array] = field(default_factory=dict)
    replicates: pd.DataFrame | None = None
    profile: Callable[[], Profile] | None = None
    progressbar: bool = False
    wanted: Collection[str] | None = None

    def summary(self, ci_prob: float, ci_kind: str | None) -> pd.DataFrame:
        kind = ci_kind or self.kind
        check_choice("ci_kind for estimates:", kind, INTERVALS["mle"])
        table = self.table
        limits = _wald_limits(table[["estimate", "se", "min", "max"]], ci_prob)
        limits[:, ~table["verdict"].isin([ESTIMABLE, UNDECIDED])] = np.nan
        marginal = ~table["conditional"].to_numpy(bool)
        # An empirical Bayes interval spans both of its row's answers.
        other = _wald_limits(table[["other_estimate", "other_se", "min", "max"]], ci_prob)
        spanning = [np.fmin(limits[0], other[0]), np.fmax(limits[1], other[1])]
        limits = np.where(marginal, limits, spanning)
        if kind == "profile":
            limits[:, marginal] = self.profile_limits(ci_prob)[:, :2].T
        elif kind == "bootstrap":
            if self.replicates is None:
                raise DataError(
                    "This fit has no bootstrap replicates. Use bd.mle with bootstrap=1000."
                )
            tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
            limits[:, marginal] = self.replicates.quantile(
                tails, interpolation="nearest"
            ).to_numpy()
            # Data simulated at an infinite estimate never vary, and so say nothing of its error.
            limits[:, table["verdict"].isin([INFINITE, NOT_ESTIMABLE])] = np.nan
        se = np.fmax(table["se"].to_numpy(float), table["other_se"].to_numpy(float))
        shown = table[["estimate"]].assign(se=se, lower=limits[0], upper=limits[1])
        kinds = np.where(marginal, kind, "empirical Bayes")
        shown["interval"] = np.where(np.isnan(limits).all(axis=0), "none", kinds)
        return shown.join(table[[c for c in ("verdict", "mcse", "mcse_se") if c in table]])

    def profiler(self) -> Profile:
        if self.profile is None:
            raise DataError(
                "Profiles need the full likelihood, which this fit does not have. "
                "Use bd.mle where the model allows it."
            )
        return self.profile()

    @computing()
    def profile_limits(self, prob: float) -> Array:
        if prob not in self.limits:
            rows = self.table[~self.table["conditional"]]
            chosen = rows.index.isin(rows.index if self.wanted is None else list(self.wanted))
            limits = np.tile([np.nan, np.nan, 1.0], (len(rows), 1))
            if chosen.any():
                keys = list(rows.index[chosen])
                limits[chosen] = self.profiler().limits(keys, prob, self.progressbar)
                # An estimate at infinity lies beyond any point that a search can reach.
                limits[chosen, 0] = np.fmin(limits[chosen, 0], rows["estimate"][chosen])
                limits[chosen, 1] = np.fmax(limits[chosen, 1], rows["estimate"][chosen])
            self.limits[prob] = limits
        return self.limits[prob]

    @computing()
    def test(self, name: str, target: float, alternative: str) -> dict[str, Any]:
        """Test that a row equals ``target``, referring z to the standard normal::

            Wald              z = (h(estimate) - h(target)) / (se h'(estimate)), for the link h
            likelihood ratio  z = sign(estimate - target) sqrt(D), for the profile deviance D

        For a target on a bound, half of all null samples have D = 0, so p = Phi(-sqrt(D)) for D > 0
        (Self and Liang 1987). Of an empirical Bayes row's two answers, the less certain counts.
        """
        check_choice("alternative", alternative, ["greater", "less", "two-sided"])
        row = self.table.loc[name]
        estimate, ends = row["estimate"], (row["min"], row["max"])
        if np.isnan(estimate):
            raise DataError(f"{name} is not estimable, so it cannot be tested. See fit.warnings.")
        if not ends[0] <= target <= ends[1]:
            raise DataError(
                f"The target for {name} must be between {ends[0]:g} and {ends[1]:g}, not "
                f"{target:g}."
            )
        irregular = row["verdict"] not in (ESTIMABLE, UNDECIDED)
        irregular |= self.kind != "wald" and self.profile is not None
        if target in ends or (irregular and not row["conditional"]):
            profile = self.profiler()
            if target in ends and (name not in profile.objective.keys or target != 0):
                raise DataError(f"The target for {name} must lie strictly inside its range.")
            statistic, method = profile.deviance(name, target), "likelihood ratio"
            if np.isnan(statistic):
                raise DataError(
                    f"No parameter values were found that put {name} at {target:g}. Try a nearer "
                    "target."
                )
            z = np.sign(estimate - target) * np.sqrt(statistic)
        else:
            pairs = [(estimate, row["se"]), (row["other_estimate"], row["other_se"])]
            scores = [
                (unconstrain(e, *ends) - unconstrain(target, *ends)) * constrain_slope(e, *ends) / s
                for e, s in pairs
                if np.isfinite(s)
            ]
            z = statistic = min(scores, key=abs) if np.ptp(np.sign(scores)) == 0 else 0.0
            method = "Wald"
        p = special.ndtr(z if alternative == "less" else -z)
        if alternative == "two-sided":
            p = 2 * special.ndtr(-abs(z))
        if target in ends:
            p = special.ndtr(-abs(z)) if statistic > 1e-6 and alternative != "less" else 1.0
            method = "likelihood ratio, boundary mixture"
        return {"statistic": float(statistic), "p_value": float(p), "method": method}
