"""The sample's own coefficients (Chen 2013, Table 3.7), and its limits of agreement.

Readings have the shape (n, tables), and ``weights``, the times that each subject counts, (subjects,
tables). Either may have one column for all. So one call serves many resamples or simulated tables.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....core.space import row_key
from ....numerics.types import Array
from ..concordance import Z_95
from .sample import Sample, Series


@dataclass(frozen=True)
class Groups:
    """For each subject or occasion: its readings' number, mean and sum of squares about that."""

    size: Array
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, group: Array, count: int, chosen: Array) -> "Groups":
        """``chosen`` is 0 for a reading that does not count."""
        member = (chosen.astype(float), group, np.arange(len(group) + 1))
        total = sparse.csc_array(member, shape=(count, len(group)))
        size = np.bincount(group, chosen, count)[:, None]
        mean = total @ values / np.maximum(size, 1)
        return cls(size, mean, total @ (values - mean[group]) ** 2)

    def mean_squares(self, weights: Array) -> tuple[Array, Array, Array]:
        """Of one-way analysis of variance: between, within, and n0, the effective group size."""
        groups, n = _sum(weights, self.size > 0), _sum(weights, self.size)
        centred = self.mean - _sum(weights, self.size * self.mean) / n
        between = _sum(weights, self.size * centred**2) / (groups - 1)
        n0 = (n - _sum(weights, self.size**2) / n) / (groups - 1)
        return between, self.within(weights), n0

    def within(self, weights: Array) -> Array:
        """The pooled variance within groups, which is 0 if none has two readings."""
        df = _sum(weights, np.maximum(self.size - 1, 0))
        return _sum(weights, self.squares) / np.maximum(df, 1)


def _sum(weights: Array, values: Array) -> Array:
    return (weights * values).sum(axis=0)


def within_subjects(
    subject: Array, visit: Array, other: Array, x: Array, y: Array
) -> tuple[Array, Array, Array]:
    """At each visit that two outcomes share: its subject, and their means less the subject's own.

    ``subject`` and ``visit`` are those of the readings ``x``, and ``other`` is the visits of ``y``.
    """
    both, places = np.intersect1d(visit, other, return_indices=True)[:2]
    owner, centred = subject[places], []
    for codes, values in ((visit, x), (other, y)):
        means = Groups.of(values, codes, codes.max() + 1, np.ones(len(codes))).mean[both]
        centred.append(
            means - Groups.of(means, owner, subject.max() + 1, np.ones(len(both))).mean[owner]
        )
    return owner, centred[0], centred[1]


def is_correlation(key: str) -> bool:
    """Only these mean anything on ranks."""
    return key.partition("[")[0].endswith("_cc")


def coefficients(
    sample: Sample,
    readings: list[Array],
    weights: Array,
    prepare: Callable[[Series, Array, str], Array] = Series.adjusted,
) -> dict[str, Array]:
    """By the keys of the model's rows. What a table cannot give is NaN.

    ``prepare`` gives an outcome's values from its readings, for one level of ``agreement_by``.
    """
    rows: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        for level in sample.series[0].levels:
            values = [prepare(*each, level) for each in zip(sample.series, readings, strict=True)]
            rows |= _at_level(sample, values, weights, level)
    return rows


def _at_level(
    sample: Sample, readings: list[Array], weights: Array, level: str
) -> dict[str, Array]:
    rows, series = {}, sample.series
    names = [each.part.name for each in series]
    subjects = [
        Groups.of(y, each.part.subject, sample.n_subjects, each.levels[level])
        for each, y in zip(series, readings, strict=True)
    ]
    for name, groups in zip(names, subjects, strict=True):
        if groups.size.max() > 1:
            between, within, n0 = groups.mean_squares(weights)
            intra = (between - within) / (between + (n0 - 1) * within)
            rows[row_key("intra_cc", name, level)] = np.maximum(intra, -1.0)
    occasions, owner = _by_occasion(sample, readings, level)
    if sample.has_visits and sample.on_one_scale and not level:
        for each, groups in zip(series, occasions, strict=True):
            if each.part.family.link == "identity" and groups.size.max() > 1:
                variance = groups.within(weights[owner])
                rows[row_key("repeatability", each.part.name)] = Z_95 * np.sqrt(2 * variance)
    ratios: dict[str, dict[str, Array]] = {"inter_cc": {}, "total_cc": {}}
    methods = {}
    for a, b in sample.pairs:
        label, first, second = f"{names[a]}, {names[b]}", subjects[a], subjects[b]
        if max(first.size.max(), second.size.max()) > 1:
            shared, var_a, var_b, _ = _moments(first, second, weights, single=False)
            ratios["inter_cc"][label] = np.array([shared, np.sqrt(var_a * var_b)])
        # With no occasions, each of a subject's readings is paired with all of the other outcome's.
        whose = np.arange(sample.n_subjects)
        if occasions and (sample.has_visits or (occasions[a].size * occasions[b].size).sum() > 2):
            first, second, whose = occasions[a], occasions[b], owner
        shared, var_a, var_b, gap = _moments(first, second, weights[whose], single=True)
        ratios["total_cc"][label] = np.array([shared, np.sqrt(var_a * var_b)])
        if sample.on_one_scale:
            bias, sd = _differences(first, second, whose, weights)
            minus = f"{names[a]} - {names[b]}"
            methods[row_key("ccc", label, level)] = 2 * shared / (var_a + var_b + gap**2)
            methods[row_key("bias", minus, level)] = bias
            if sample.series[a].part.family.link == "identity":
                methods[row_key("loa_lower", minus, level)] = bias - Z_95 * sd
                methods[row_key("loa_upper", minus, level)] = bias + Z_95 * sd
    for name, by_pair in ratios.items():
        rows |= {row_key(name, label, level): np.divide(*ratio) for label, ratio in by_pair.items()}
        if len(series) > 2 and len(by_pair) == len(sample.pairs):
            rows[row_key(f"extended_{name}", level)] = np.divide(*np.sum([*by_pair.values()], 0))
    return rows | methods


def _by_occasion(sample: Sample, readings: list[Array], level: str) -> tuple[list[Groups], Array]:
    """Each outcome's groups, and each occasion's subject. Both are empty if none are known."""
    codes = [each.occasion for each in sample.series if each.occasion is not None]
    owner = np.zeros(max((each.max() + 1 for each in codes), default=0), dtype=np.int64)
    groups = []
    for occasion, each, y in zip(codes, sample.series, readings, strict=False):
        owner[occasion] = each.part.subject
        groups.append(Groups.of(y, occasion, len(owner), each.levels[level]))
    return groups, owner


def _moments(a: Groups, b: Groups, weights: Array, single: bool) -> tuple[Array, ...]:
    """The covariance, two variances and difference in means, over the groups that have both.

    They are of the groups' means, or of ``single`` readings, one of each outcome from one group. A
    group then counts by sqrt(n_a n_b), which is its number of pairs if it is balanced.
    """
    pairs = np.sqrt(a.size * b.size)
    weights = weights * (pairs if single else pairs > 0)
    weights = weights / weights.sum(axis=0)
    mean_a, mean_b = _sum(weights, a.mean), _sum(weights, b.mean)
    x, y = a.mean - mean_a, b.mean - mean_b
    about_a, about_b = (each.squares / np.maximum(each.size, 1) * single for each in (a, b))
    variances = _sum(weights, x**2 + about_a), _sum(weights, y**2 + about_b)
    return _sum(weights, x * y), *variances, mean_a - mean_b


def _differences(a: Groups, b: Groups, whose: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and sd of a difference between single readings (Bland and Altman 2007).

    Take the difference d between the methods' means in each group. By analysis of variance over
    subjects, and with m readings of a method in a group and their variance s^2 within it::

        variance = within + (between - within) / n0 + sum over methods of (1 - mean(1 / m)) s^2

    If groups are occasions, m is 1 and the last term vanishes. If they are subjects, n0 is 1.
    """
    both = (a.size * b.size)[:, 0] > 0
    differences = Groups.of(a.mean - b.mean, whose, len(weights), both)
    between, within, n0 = differences.mean_squares(weights)
    variance = within + np.maximum(between - within, 0.0) / n0
    counted = weights[whose] * both[:, None]
    total = counted.sum(axis=0)
    for each in (a, b):
        lost = 1 - _sum(counted, 1 / np.maximum(each.size, 1)) / total
        variance = variance + lost * each.within(counted)
    return _sum(counted, a.mean - b.mean) / total, np.sqrt(variance)
