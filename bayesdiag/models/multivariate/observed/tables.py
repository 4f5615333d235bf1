"""The table of the second opinion."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.tables import Fitted, Table
from ....errors import DataError
from ....numerics.types import Array
from .coefficients import Groups, coefficients, is_correlation
from .sample import Sample, Series

# The fewest and most resamples; and how many readings are resampled in all, and at once.
_RESAMPLES, _BUDGET, _BATCH = (200, 2000), 4_000_000, 200_000
_NOTHING = "One outcome with no replicates has no coefficients of agreement. See fit.summary()."


def observed_tables(model: Any) -> dict[str, Table]:
    own = (
        "A second opinion with no random effects: the sample's own coefficients, adjusted for any "
        "fixed terms, and the same on ranks, with {level} intervals by a bootstrap over subjects"
    )
    seconds = 2e-7 * _RESAMPLES[0] * len(model.observed)
    return {"empirical": Table(empirical, own, "summary", estimated_seconds=seconds)}


def empirical(model: Any, fitted: Fitted) -> pd.DataFrame:
    sample = Sample(model)
    once, raw = np.ones((sample.n_subjects, 1)), [each.y for each in sample.series]
    distinct = [np.unique(y[:, 0], return_inverse=True)[1] for y in raw]

    def of(weights: Array) -> pd.DataFrame:
        return pd.DataFrame(coefficients(sample, raw, weights))

    def on_ranks(weights: Array) -> pd.DataFrame:
        rows = coefficients(sample, distinct, weights, partial(_ranks, weights))
        return pd.DataFrame({key: rows[key] for key in rows if is_correlation(key)})

    if (estimates := of(once)).empty:
        raise DataError(_NOTHING)
    resampled = [(of(each), on_ranks(each)) for each in _resamples(sample)]
    plain, ranked = (_varying(pd.concat(each)) for each in zip(*resampled, strict=True))
    tails = _tails(sample.n_subjects, fitted.ci_prob)
    table = pd.DataFrame({"estimate": estimates.iloc[0], "se": plain.std()})
    table[["lower", "upper"]] = plain.quantile(tails).T
    table["fitted"] = fitted.summary["estimate"]
    if any(each.has_covariates for each in sample.series):
        table["unadjusted"] = pd.DataFrame(coefficients(sample, raw, once, _as_read)).iloc[0]
    table["ranks"] = on_ranks(once).iloc[0]
    table[["ranks_lower", "ranks_upper"]] = ranked.quantile(tails).T
    return table


def _resamples(sample: Sample) -> list[Array]:
    """How often each subject, in the order of their labels, is drawn: (subjects, resamples)."""
    n, rng = sample.n_subjects, np.random.default_rng(0)
    count = int(np.clip(_BUDGET // len(sample), *_RESAMPLES))
    drawn = [np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(count)]
    batches = min(1 + count * len(sample) // _BATCH, count)
    return np.array_split(np.column_stack(drawn), batches, axis=1)


def _varying(resampled: pd.DataFrame) -> pd.DataFrame:
    """If readings always agree, so do all resamples, and that is no proof of certainty."""
    varies = resampled.max() - resampled.min() > 1e-9 * resampled.abs().max()
    return resampled * np.where(varies, 1.0, np.nan)


def _as_read(series: Series, y: Array, level: str) -> Array:
    return y


def _ranks(weights: Array, series: Series, value: Array, level: str) -> Array:
    """Adjusted mid-ranks in each resample. ``value`` numbers the distinct readings in order."""
    ties = Groups.of(weights[series.part.subject], value, value.max() + 1, series.levels[level])
    counts = ties.mean * ties.size
    return series.adjusted((np.cumsum(counts, axis=0) - counts / 2)[value], level)


def _tails(n: int, prob: float) -> list[float]:
    """Percentiles, widened as t widens a normal interval, since few subjects vary too little."""
    z = np.sqrt(n / (n - 1)) * special.stdtrit(n - 1, (1 + prob) / 2)
    return [float(special.ndtr(-z)), float(special.ndtr(z))]
