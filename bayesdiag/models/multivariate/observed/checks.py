"""Warn where a fit's coefficients are at odds with the sample's, or counts vary too much.

A sound model's row may differ from the sample's: it holds for a typical reading, whereas the sample
pools all covariates, and a sample of skewed readings seldom holds the few that decide a variance.
So a row that looks wrong is only a suspect. It is compared with the same statistic in tables that
are simulated from the fit, and so is that of the ranks, which skewed readings disturb far less.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.space import Params, row_key
from ....fit_warnings import Kind, Warnings
from ....numerics.types import Array
from ..concordance import Z_95
from ..families import Submodel
from . import visits
from .coefficients import coefficients, is_correlation
from .dispersion import has_fixed_variance, pearson_ratio
from .sample import Sample, Series
from .varying_bias import varying_bias

# Less than this is not worth a warning: a gap between correlations; one between limits of
# agreement or biases, in sds of a difference; and a ratio of variances or of repeatabilities.
MIN_GAP, MIN_SHIFT, MIN_RATIO = 0.1, 0.25, 1.25
# The chance of a false alarm, which the coefficients share. The dispersions share as much again.
ALPHA = 0.01
# The fewest and most simulated tables; and how many readings are simulated in all, and at once.
_TABLES, _BUDGET, _BATCH = (10, 200), 600_000, 200_000
_DISPERSION = "pearson_ratio"
_RANKS = " on ranks"
_DIFFERENCES = ("bias", "loa_lower", "loa_upper")


class Simulations:
    """The sample's statistics, as ``observed`` and in tables simulated at ``params``."""

    def __init__(self, sample: Sample, params: Params) -> None:
        self.sample, self.params = sample, params
        self.counts = {
            row_key(_DISPERSION, each.part.name): i
            for i, each in enumerate(sample.series)
            if has_fixed_variance(each.part)
        }

    def _statistics(self, readings: list[Array], keys: list[str]) -> pd.DataFrame:
        """Every coefficient of the readings, and those of the costlier statistics in ``keys``."""
        series, once = self.sample.series, np.ones((self.sample.n_subjects, 1))
        rows = coefficients(self.sample, readings, once)
        rows |= self._within(readings, Series.adjusted)
        if any(key.endswith(_RANKS) for key in keys):
            ranked = coefficients(self.sample, readings, once, _ranks)
            ranked |= self._within(readings, _ranks)
            rows |= {key + _RANKS: ranked[key] for key in ranked if key + _RANKS in keys}
        for key, i in self.counts.items():
            if key in keys:
                ratios = [pearson_ratio(series[i].part, y, self.params) for y in readings[i].T]
                rows[key] = np.array(ratios)
        return pd.DataFrame(rows, range(readings[0].shape[1]))

    def _within(self, readings: list[Array], prepare: Any) -> dict[str, Array]:
        if not self.sample.has_visits:
            return {}
        values = [prepare(*each, "") for each in zip(self.sample.series, readings, strict=True)]
        return visits.in_sample(self.sample, values)

    def observed(self, keys: list[str]) -> pd.Series:
        with np.errstate(all="ignore"):
            return self._statistics([each.y for each in self.sample.series], keys).iloc[0].dropna()

    def simulated(self, keys: list[str]) -> pd.DataFrame:
        """A line for each table. A fixed seed keeps a fit repeatable."""
        rng, batches = np.random.default_rng(0), []
        count = int(np.clip(_BUDGET // len(self.sample), *_TABLES))
        at_once = max(_BATCH // len(self.sample), 1)
        with np.errstate(all="ignore"):
            for done in range(0, count, at_once):
                readings = self.sample.simulated(self.params, min(at_once, count - done), rng)
                batches.append(self._statistics(readings, keys)[keys])
        return pd.concat(batches)


def with_ranks(keys: list[str]) -> list[str]:
    """Each correlation is followed by that of the ranks."""
    return [key + end for key in keys for end in (("", _RANKS) if is_correlation(key) else ("",))]


def _ranks(series: Series, y: Array, level: str) -> Array:
    """Mid-ranks among the level's readings."""
    ranks = pd.DataFrame(np.where(series.levels[level][:, None], y, np.nan)).rank().fillna(0)
    return series.adjusted(ranks.to_numpy(), level)


def doubts(model: Any, estimates: pd.Series, params: Params) -> Warnings:
    """``model`` is a ``MultivariateModel``, and ``estimates`` are those of its summary."""
    simulations = Simulations(Sample(model), params)
    warnings = varying_bias(simulations.sample)
    counts = simulations.counts
    observed = simulations.observed(list(counts))
    within = visits.in_model(model, params)
    estimates = pd.Series({**estimates.to_dict(), **within})
    compared = [key for key in observed.index if key in estimates.index]
    suspects = with_ranks([key for key in compared if _is_far(key, observed, estimates[key])])
    suspects += [key for key in counts if key in observed and _is_far(key, observed, 1.0)]
    if not suspects:
        return warnings
    observed, apart = simulations.observed(suspects), {}
    simulated = simulations.simulated(suspects)
    for key in suspects:
        values = simulated[key].dropna().to_numpy()
        alpha = ALPHA / len(counts if key in counts else with_ranks(compared))
        if len(values) < _TABLES[0] or key not in observed:
            continue
        if (
            _is_far(key, observed, np.median(values))
            and _p_value(_symmetric(key, observed[key]), _symmetric(key, values)) < alpha
        ):
            apart[key] = float(np.median(values))
    overdispersed = [key for key in counts if key in apart]
    for key in overdispersed:
        part = simulations.sample.series[counts[key]].part
        ratio = observed[key] / apart.pop(key)
        warnings.add(Kind.LACK_OF_FIT, _overdispersion(part, ratio, observed, estimates))
    parts = [each.part for each in simulations.sample.series]
    for first, second in combinations(parts, 2):
        key = row_key(visits.WITHIN, first.name, second.name)
        if gaps := {each: apart.pop(each) for each in with_ranks([key]) if each in apart}:
            warnings.add(Kind.LACK_OF_FIT, _other_proportions(first, second, gaps, observed))
    if apart:
        remedy = _remedy(next(iter(apart)), simulations.sample)
        remedy = "Allow for the overdispersion." if overdispersed else remedy
        warnings.add(
            Kind.SECOND_OPINION,
            f"{_gap_in_words(apart, observed, estimates)}. Do not report it as it is: see "
            f"fit.table('empirical'). {remedy}",
        )
    return warnings


def _is_far(key: str, observed: pd.Series, expected: Any) -> bool:
    """Whether a gap is large enough to matter."""
    name, _, label = key.partition("[")
    if name == _DISPERSION:
        return bool(observed[key] > MIN_RATIO * expected)
    if name == "repeatability":
        return not expected / MIN_RATIO <= observed[key] <= expected * MIN_RATIO
    min_gap = MIN_GAP
    if name in _DIFFERENCES:
        # Counts have no limits, and their bias is judged by the concordance.
        upper = observed.get(f"loa_upper[{label}", np.inf)
        min_gap = MIN_SHIFT * (upper - observed[f"bias[{label}"]) / Z_95
    return bool(abs(observed[key] - expected) > min_gap)


def _symmetric(key: str, values: Array) -> Array:
    """On a scale where the statistic is nearer to normal."""
    name = key.partition("[")[0]
    if name in (_DISPERSION, "repeatability"):
        return np.log(values + 1e-9)
    return values if name in _DIFFERENCES else np.arctanh(np.clip(values, -0.999, 0.999))


def _p_value(observed: Any, simulated: Array) -> float:
    """By t, for one more like the simulated values. It is 1 within their range, however skewed."""
    if simulated.min() <= observed <= simulated.max():
        return 1.0
    count = len(simulated)
    spread = max(simulated.std(ddof=1), 1e-12) * np.sqrt(1 + 1 / count)
    return float(2 * special.stdtr(count - 1, -abs(observed - simulated.mean()) / spread))


def _gap_in_words(apart: dict[str, float], observed: pd.Series, estimates: pd.Series) -> str:
    """Of the first that is apart: an outcome's own row comes before those that it spoils."""
    key, expected = next(iter(apart.items()))
    row, others = key.removesuffix(_RANKS), len({k.removesuffix(_RANKS) for k in apart}) - 1
    ranks = "" if row == key else f", and on ranks {observed[key]:.3f}"
    more = f" (and {others} more like it)" if others else ""
    return (
        f"The model fits badly: {row} is {estimates[row]:.3f} in the model but {observed[row]:.3f} "
        f"in the table{ranks}, where tables simulated from the fit give about {expected:.3f}{more}"
    )


def _overdispersion(part: Submodel, ratio: float, observed: pd.Series, estimates: pd.Series) -> str:
    text = (
        f"The counts of {part.name!r} are overdispersed: within subjects, their variance is "
        f"{ratio:.1f} times what this {part.family.name} model gives. Its intervals may be too "
        "narrow, and its agreement too high"
    )
    if (key := row_key("intra_cc", part.name)) in observed and key in estimates:
        text += f": {key} is {estimates[key]:.2f} in the model and {observed[key]:.2f} in the table"
    if part.family.counts:
        return f"{text}. Use the family negative_binomial."
    return (
        f"{text}. Give each occasion its own effect with visit=, or fit the proportions with the "
        "family normal."
    )


def _other_proportions(
    first: Submodel, second: Submodel, gaps: dict[str, float], observed: pd.Series
) -> str:
    key, expected = next(iter(gaps.items()))
    advice = "Report the sample's own, from fit.table('empirical')"
    if observed[key] < expected and "poisson" in (first.family.name, second.family.name):
        advice += ", or give the counts noise of their own with the family negative_binomial"
    return (
        f"A visit does not move {first.name!r} and {second.name!r} in the proportions that one "
        f"sd_visit assumes: within subjects, their {'ranks' if _RANKS in key else 'readings'} at "
        f"one visit have a correlation of {observed[key]:.2f}, where tables simulated from the fit "
        f"give about {expected:.2f}. So their total_cc, and any concordance and limits of "
        f"agreement, may be wrong. {advice}."
    )


def _remedy(key: str, sample: Sample) -> str:
    others = "another family or a log of the response, a random slope, or a missing covariate"
    if key.startswith("repeatability"):
        return (
            "The model's includes any change in the methods' difference from visit to visit. The "
            "table's is of one method's readings at one visit, so report that."
        )
    if "total_cc" in key.partition("[")[0] and not (sample.long or sample.has_visits):
        return (
            "The table's is of readings in one row. If they share their occasion's noise, name its "
            f"column with visit=. Otherwise try {others}."
        )
    return f"Look for outliers, or subjects who left because of their results; or try {others}."
