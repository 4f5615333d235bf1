"""Design-based estimates, with their intervals and tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...errors import DataError, check_choice
from ...numerics.transforms import constrain, constrain_slope, unconstrain
from ..intervals import INTERVALS
from ..mle.estimates import BOUNDARY, ESTIMABLE, INFINITE, NOT_ESTIMABLE
from .orh import Random
from .rows import DIFFERENCE, RATE, RATIO, Row

NO_VARIATION, NO_ERROR = "no variation", "no error"
_COLUMNS = ["estimate", "se", "df", "min", "max", "shape", "units", "verdict"]


@dataclass
class EmpiricalEstimates:
    """``table`` has a row's estimate, se, df, range, shape and verdict, and its number of units.

    Each interval holds the targets that its test does not reject, by t on the row's df::

        difference    (estimate - target) / se
        rate          (estimate - target) / sqrt(target (1 - target) / n), Wilson's score, at the
                      effective size n = estimate (1 - estimate) / se^2
        ratio         the first, on the log or logit scale

    If none of n units differs from the others, se would be 0. But a share z^2 / (n + z^2) of the
    population, which is Wilson's limit for 0 of n, may yet lie anywhere in the range.
    """

    table: pd.DataFrame

    @classmethod
    def of(cls, rows: list[Row], random: Random) -> "EmpiricalEstimates":
        lines = {}
        for row in rows:
            variance, df = row.parts.variance(random) if row.parts else (np.nan, np.nan)
            ends, verdict = (row.quantity.lower, row.quantity.upper), ESTIMABLE
            if not np.isfinite(row.estimate):
                verdict = NOT_ESTIMABLE if np.isnan(row.estimate) else INFINITE
            elif not variance > 0:
                verdict = NO_VARIATION if variance == 0 else NO_ERROR
                verdict = BOUNDARY if row.estimate in ends else verdict
            # Only a row that does not vary needs its number of independent units.
            units = row.subjects if random.subjects else row.readers
            units = units if variance == 0 and row.shape != RATIO else 0
            se, df = (np.sqrt(variance), df) if variance > 0 else (np.nan, np.nan)
            lines[row.quantity.key] = (row.estimate, se, df, *ends, row.shape, units, verdict)
        return cls(pd.DataFrame.from_dict(lines, orient="index", columns=_COLUMNS))

    def summary(self, ci_prob: float, ci_kind: str | None) -> pd.DataFrame:
        check_choice("ci_kind for empirical:", kind := ci_kind or "score", INTERVALS["empirical"])
        table, rows = self.table, self.table.to_dict("records")
        limits = [_limits(row, ci_prob, kind) for row in rows]
        shown = table[["estimate", "se"]].copy()
        shown[["lower", "upper"]] = [each[:2] for each in limits]
        z = [_statistic(row, 0.0) if row["shape"] == DIFFERENCE else np.nan for row in rows]
        p = 2 * special.stdtr(table["df"].fillna(np.inf).to_numpy(), -np.abs(z))
        kinds = [each[2] for each in limits]
        return shown.assign(df=table["df"], p_value=p, interval=kinds, verdict=table["verdict"])

    def test(self, name: str, target: float, alternative: str) -> dict[str, Any]:
        check_choice("alternative", alternative, ["greater", "less", "two-sided"])
        row = self.table.loc[name].to_dict()
        if not row["min"] < target < row["max"]:
            raise DataError(
                f"The target for {name} must lie strictly between {row['min']:g} and "
                f"{row['max']:g}, not at {target:g}."
            )
        if np.isnan(t := _statistic(row, target)):
            raise DataError(f"{name} has no interval, so it cannot be tested. See fit.warnings.")
        df = np.inf if row["units"] else row["df"]
        tail = {"greater": -t, "less": t, "two-sided": -abs(t)}[alternative]
        p = special.stdtr(df, tail) * (2 if alternative == "two-sided" else 1)
        method = "score" if row["units"] or row["shape"] == RATE else "Wald"
        return {"statistic": t, "df": df, "p_value": float(p), "method": f"{method}, jackknife"}


def _statistic(row: dict[str, Any], target: float) -> float:
    estimate, se, ends = row["estimate"], row["se"], (row["min"], row["max"])
    gap = estimate - target
    if row["units"]:
        room = target - ends[0] if gap > 0 else ends[1] - target
        return float(np.sign(gap) * np.sqrt(row["units"] * abs(gap) / room))
    if np.isnan(se):
        return np.nan
    if row["shape"] == RATE:
        return float(gap / se * np.sqrt(estimate * (1 - estimate) / (target * (1 - target))))
    if row["shape"] == RATIO:
        gap = unconstrain(estimate, *ends) - unconstrain(target, *ends)
        gap *= constrain_slope(estimate, *ends)
    return float(gap / se)


def _limits(row: dict[str, Any], prob: float, kind: str) -> tuple[float, float, str]:
    """The two limits, and the kind of interval that they are."""
    estimate, se, ends = row["estimate"], row["se"], (row["min"], row["max"])
    if row["units"]:
        z = special.ndtri((1 + prob) / 2)
        share = z**2 / (row["units"] + z**2)
        lower, upper = (estimate + share * (end - estimate) for end in ends)
        return lower, upper, "score"
    if np.isnan(se):
        return np.nan, np.nan, "none"
    half = special.stdtrit(row["df"], (1 + prob) / 2) * se
    if row["shape"] == RATE and kind == "score":
        # Wilson: (p + t^2 / 2n -+ sqrt(t^2 se^2 + (t^2 / 2n)^2)) / (1 + t^2 / n)
        t2_over_n = half**2 / (estimate * (1 - estimate))
        centre, half = estimate + t2_over_n / 2, np.hypot(half, t2_over_n / 2)
        return (centre - half) / (1 + t2_over_n), (centre + half) / (1 + t2_over_n), "score"
    if row["shape"] == RATIO:
        centre, half = unconstrain(estimate, *ends), half / constrain_slope(estimate, *ends)
        with np.errstate(over="ignore"):
            lower, upper = (float(constrain(centre + side * half, *ends)) for side in (-1, 1))
        return lower, upper, "wald"
    # No true value lies outside the range, so stopping there costs no coverage.
    return max(estimate - half, ends[0]), min(estimate + half, ends[1]), "wald"
