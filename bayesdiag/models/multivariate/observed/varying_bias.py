"""Warn where the bias between two methods follows the covariates of their formulas.

The limits of agreement are for given covariates. If the bias changes with those, as from visit to
visit, then the table's differences spread more widely, and over 5% of them lie outside the limits.
"""

import numpy as np
import pandas as pd
from scipy import special

from ....fit_warnings import Kind, Warnings
from ..concordance import Z_95
from .sample import Sample, Series

# The differences must spread this many times as widely as when adjusted, and have this p-value.
_MIN_RATIO, _P_VALUE = 1.1, 0.01


def varying_bias(sample: Sample) -> Warnings:
    """For n differences whose sd is r times as large before p terms are taken out of them::

    F = (r^2 - 1) (n - p - 1) / p
    """
    warnings, series = Warnings(), sample.series
    # Without occasions, a trend that both methods share would count as a difference.
    if not sample.on_one_scale or series[0].occasion is None:
        return warnings
    for a, b in ((series[i], series[j]) for i, j in sample.pairs):
        if a.part.family.link != "identity" or not (a.has_covariates or b.has_covariates):
            continue
        first, second, pairs = a.part, b.part, _readings(a).merge(_readings(b), on="occasion")
        raw, adjusted = pairs["raw_x"] - pairs["raw_y"], pairs["adjusted_x"] - pairs["adjusted_y"]
        n = pairs["occasion"].nunique()
        p = max(first.rows.fixed.shape[1], second.rows.fixed.shape[1], 2) - 1
        if n <= p + 1 or not adjusted.std() > 0:
            continue
        ratio = raw.std() / adjusted.std()
        statistic = (ratio**2 - 1) * (n - p - 1) / p
        if ratio > _MIN_RATIO and special.fdtrc(p, n - p - 1, statistic) < _P_VALUE:
            lower, upper = raw.mean() + Z_95 * raw.std() * np.array([-1, 1])
            warnings.add(
                Kind.SECOND_OPINION,
                f"The bias between {first.name!r} and {second.name!r} changes with the formula's "
                "covariates. The limits of agreement hold only at the covariates' means, and the "
                f"table's differences spread more widely, from {lower:.3g} to {upper:.3g}. Report "
                "the limits at each value, by fit.agreement(at=...); or for one pair of limits, "
                "leave the covariates out of the formula.",
            )
    return warnings


def _readings(series: Series) -> pd.DataFrame:
    values = {"raw": series.y[:, 0], "adjusted": series.adjusted(series.y, "")[:, 0]}
    return pd.DataFrame({"occasion": series.occasion, **values})
