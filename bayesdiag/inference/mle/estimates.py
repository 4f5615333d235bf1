"""Point estimates with their intervals and tests: the result of every likelihood engine."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...core.space import Quantity
from ...errors import DataError, check_choice
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ...numerics.types import Array
from ..intervals import INTERVALS
from .profile import Profile

ESTIMABLE, BOUNDARY, NOT_ESTIMABLE = "estimable", "on a boundary", "not estimable"
INFINITE, UNDECIDED = "no finite estimate", "undecided"
KINDS = INTERVALS["mle"]


def rows_table(rows: list[Quantity], estimate: Array, se: Array) -> pd.DataFrame:
    """The table that ``Estimates`` holds.

    A row that depends on random effects also has a second estimate and error, at the upper limit
    of those effects' standard deviation.
    """
    columns = {
        "estimate": estimate,
        "se": se,
        "min": [row.lower for row in rows],
        "max": [row.upper for row in rows],
        "conditional": [row.conditional for row in rows],
        "verdict": ESTIMABLE,
        "other_estimate": np.nan,
        "other_se": np.nan,
    }
    return pd.DataFrame(columns, index=[row.key for row in rows])


def wald(estimate: Array, se: Array, least: Array, most: Array, prob: float) -> Array:
    """Limits that are symmetric on the log or logit scale, and so stay within the range."""
    with np.errstate(invalid="ignore", divide="ignore"):
        half = special.ndtri((1 + prob) / 2) * se / constrain_slope(estimate, least, most)
        centre = unconstrain(estimate, least, most)
        limits = np.sort([constrain(centre + side * half, least, most) for side in (-1, 1)], axis=0)
    return np.where(se == 0, estimate, limits)


class Restart(NamedTuple):
    """What profiles and tables start from, for a fit that has a likelihood."""

    theta: Array
    level: int
    covariance: Array | None


@dataclass
class Estimates:
    table: pd.DataFrame
    # The kind of interval that the summary gives unless asked.
    kind: str
    # None without a likelihood.
    restart: Restart | None = None
    # Profile limits by coverage, with a third column that is 0 where a search failed.
    limits: dict[float, Array] = field(default_factory=dict)
    replicates: pd.DataFrame | None = None
    profile: Callable[[], Profile] | None = None
    progressbar: bool = False
    # If only some rows need profile limits.
    wanted: Collection[str] | None = None

    def summary(self, ci_prob: float, ci_kind: str | None) -> pd.DataFrame:
        kind = ci_kind or self.kind
        check_choice("ci_kind for estimates:", kind, KINDS)
        table = self.table
        estimate, se, least, most = (
            table[c].to_numpy(float) for c in ("estimate", "se", "min", "max")
        )
        limits = wald(estimate, se, least, most, ci_prob)
        limits[:, ~table["verdict"].isin([ESTIMABLE, UNDECIDED])] = np.nan
        own = ~table["conditional"].to_numpy(bool)
        other = wald(
            table["other_estimate"].to_numpy(float),
            table["other_se"].to_numpy(float),
            least,
            most,
            ci_prob,
        )
        limits[:, ~own] = np.array([np.fmin(limits[0], other[0]), np.fmax(limits[1], other[1])])[
            :, ~own
        ]
        if kind == "profile":
            limits[:, own] = self.profile_limits(ci_prob)[:, :2].T
        elif kind == "bootstrap":
            if self.replicates is None:
                raise DataError(
                    "This fit has no bootstrap replicates. Use bd.mle with bootstrap=1000."
                )
            tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
            limits[:, own] = self.replicates.quantile(tails, interpolation="nearest").to_numpy()
            # Data simulated at an infinite estimate never vary, and so say nothing of its error.
            limits[:, table["verdict"].isin([INFINITE, NOT_ESTIMABLE])] = np.nan
        se = np.fmax(se, table["other_se"].to_numpy(float))
        shown = table[["estimate"]].assign(se=se, lower=limits[0], upper=limits[1])
        shown["interval"] = np.where(
            np.isnan(limits).all(axis=0), "none", np.where(own, kind, "empirical Bayes")
        )
        return shown.join(table[[c for c in ("verdict", "mcse", "mcse_se") if c in table]])

    def profiler(self) -> Profile:
        if self.profile is None:
            raise DataError(
                "Profiles need the full likelihood, which this fit does not have. "
                "Use bd.mle where the model allows it."
            )
        return self.profile()

    def profile_limits(self, prob: float) -> Array:
        if prob not in self.limits:
            rows = self.table[~self.table["conditional"]]
            chosen = rows.index.isin(rows.index if self.wanted is None else list(self.wanted))
            limits = np.tile([np.nan, np.nan, 1.0], (len(rows), 1))
            if chosen.any():
                found = self.profiler().limits(list(rows.index[chosen]), prob, self.progressbar)
                # An estimate at infinity lies beyond any point that a search can reach.
                found[:, 0] = np.fmin(found[:, 0], rows["estimate"][chosen])
                found[:, 1] = np.fmax(found[:, 1], rows["estimate"][chosen])
                limits[chosen] = found
            self.limits[prob] = limits
        return self.limits[prob]

    def test(self, name: str, target: float, alternative: str) -> dict[str, Any]:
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
            # As for the intervals, the less certain of the two answers counts.
            pairs = [(estimate, row["se"]), (row["other_estimate"], row["other_se"])]
            scores = [
                (unconstrain(e, *ends) - unconstrain(target, *ends)) * constrain_slope(e, *ends) / s
                for e, s in pairs
                if np.isfinite(s)
            ]
            z = statistic = min(scores, key=abs) if np.ptp(np.sign(scores)) == 0 else 0.0
            method = "Wald"
        p = {
            "greater": special.ndtr(-z),
            "less": special.ndtr(z),
            "two-sided": 2 * special.ndtr(-abs(z)),
        }[alternative]
        if target in ends:
            # Half of all null samples put the estimate on the bound (Self and Liang 1987).
            p = special.ndtr(-abs(z)) if statistic > 1e-6 and alternative != "less" else 1.0
            method = "likelihood ratio, boundary mixture"
        return {"statistic": float(statistic), "p_value": float(p), "method": method}
