"""Two methods' readings side by side, and whether one pair of limits can describe them."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from ....data.visits import Visits
from ....fit_warnings import FitWarning, Kind, Warnings
from ....numerics.types import Array
from ..families import Submodel, taken_together

# Of one method's readings that are set beside each of another's.
_MAX_REPLICATES = 6
# A rank correlation with the level gets a warning if it is this strong, and has this p-value.
_STRONG, _P_VALUE = 0.35, 0.002
# The subjects' levels get a warning from this skewness up.
_SKEWED = 0.8


def paired_readings(
    visits: Visits, parts: list[Submodel], readings: list[Array], subjects: list[str]
) -> pd.DataFrame:
    """Each reading by one method, beside each by another at that visit, or else of that subject."""
    sides, paired_by = [], taken_together(visits, parts) or [part.subject for part in parts]
    for part, y, group in zip(parts, readings, paired_by, strict=True):
        columns = {"subject": part.subject, "group": group, "value": y / part.rows.trials}
        side = pd.DataFrame(columns).sort_values(["group", "value"])
        groups = side.groupby("group")
        # Of very many, take evenly spaced quantiles.
        step = np.ceil(groups["value"].transform("size") / _MAX_REPLICATES)
        sides.append(side[groups.cumcount() % step == step // 2])
    tables = []
    for (a, first), (b, second) in combinations(zip(parts, sides, strict=True), 2):
        pairs = first.merge(second, on=["subject", "group"])
        pairs = pairs.sort_values(["subject", "value_x", "value_y"])
        x, y = pairs["value_x"].to_numpy(), pairs["value_y"].to_numpy()
        labels = np.array(subjects, object)[pairs["subject"]]
        names = {"first": a.name, "second": b.name, "subject": labels}
        values = {"first_value": x, "second_value": y, "mean": (x + y) / 2, "difference": x - y}
        tables.append(pd.DataFrame(names | values))
    return pd.concat(tables, ignore_index=True)


def uneven_differences(pairs: pd.DataFrame, logged: bool) -> list[str]:
    """Warn where differences, or their spread, change with the level (Bland and Altman 1999).

    Subjects are independent, so Spearman's correlation is taken over their means.
    """
    warnings, groups = Warnings(), pairs.groupby(["first", "second"], sort=False)
    for (a, b), table in groups:
        spread = (table["difference"] - table["difference"].median()).abs()
        means = table.assign(spread=spread).groupby("subject")[["mean", "difference", "spread"]]
        ranks = means.mean().round(12).rank()
        correlations = ranks.corr()["mean"].fillna(0.0)
        for name, what in {"spread": "spread of the differences", "difference": "bias"}.items():
            rho, df = correlations[name], max(len(ranks) - 2, 1)
            p_value = 2 * special.stdtr(df, -abs(rho) * np.sqrt(df / max(1 - rho**2, 1e-12)))
            if abs(rho) < _STRONG or len(ranks) < 10 or p_value * groups.ngroups > _P_VALUE:
                continue
            advice = "Analyse a narrower range of levels, or report this with the plot."
            if logged and name == "spread" and rho < 0:
                advice = "Try the readings without the logarithm."
            elif not logged and (name == "difference" or rho > 0):
                advice = "Try log() of the readings, which gives the limits as ratios."
            warnings.add(
                Kind.LACK_OF_FIT,
                f"Between {a!r} and {b!r}, the {what} {'rises' if rho > 0 else 'falls'} with the "
                f"level of the readings (rank correlation {rho:.2f}). The limits of agreement then "
                f"hold over the whole sample, but not at low or high levels. {advice}",
            )
            return warnings
    return warnings


def skewed_subjects(pairs: pd.DataFrame) -> list[str]:
    """The concordance's interval rests on normal subjects. The differences' rows do not."""
    levels = pairs.groupby("subject")["mean"].mean()
    # Under normality the skewness has a variance of about 6 / n.
    if len(levels) < 10 or not abs(levels.skew()) > max(_SKEWED, 2.58 * np.sqrt(6 / len(levels))):
        return []
    text = (
        f"The subjects' levels are skewed (skewness {levels.skew():.1f}), so the intervals of the "
        "concordance and the correlations may be too narrow. Compare the bootstrap's, in "
        "fit.table('empirical'). The bias and the limits of agreement do not depend on this."
    )
    return [FitWarning(text, Kind.COVERAGE)]
