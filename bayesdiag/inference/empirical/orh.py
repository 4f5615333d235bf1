"""Obuchowski and Rockette's (1995) variance, with Hillis's (2007) degrees of freedom.

Take one number x_j for each of J readers, such as the difference of two modalities' cells. Let s^2
be their sample variance, and c their mean jackknife covariance over pairs of different readers.
Their mean has the variance and degrees of freedom::

    readers and subjects random   V = s^2 / J + max(c, 0)     (J - 1) (J V / s^2)^2
    subjects random               the jackknife's             infinite
    readers random                s^2 / J                     J - 1

The code finds c as the jackknife variance of the mean, less the part of s^2 / J that subjects
cause. That is the same number, and it still holds where readers differ between the means.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...core.statistics import Cells, Mean
from ...numerics.types import Array

# A variance below this is rounding. One subject in a million gives a hundred times as much.
_ZERO = 1e-14
# A matrix of changes with fewer entries than this is kept dense.
_SMALL = 50_000


class Random(NamedTuple):
    """Which of the two are a sample from a population, and not fixed."""

    readers: bool
    subjects: bool


@dataclass(frozen=True)
class Parts:
    """An estimate's variance by source.

    ``jackknife`` is that with fixed readers, ``between`` is s^2 / J, on ``df`` degrees of freedom,
    and ``shared`` is c. If the estimate is of no sample of readers, then ``df`` is 0.
    """

    jackknife: float
    between: float = 0.0
    shared: float = 0.0
    df: float = 0.0

    def variance(self, random: Random) -> tuple[float, float]:
        """The variance, and its degrees of freedom."""
        if not random.subjects:
            return (self.between, self.df) if self.df else (np.nan, np.nan)
        # At s^2 = 0 the formula would leave out all of the readers' own noise, and may give 0.
        if not random.readers or self.between == 0:
            return self.jackknife, np.inf
        total = self.between + max(self.shared, 0.0)
        return total, self.df * (total / self.between) ** 2


class Jackknife:
    """The variances of weighted sums of ``means``, each of which averages some of the ``cells``."""

    def __init__(self, cells: Cells, means: list[Mean]) -> None:
        self.cells, self.means = cells, means
        sums = [cells.estimates[mean.cells].sum() for mean in means]
        self.estimates = np.divide(sums, [len(mean.cells) or np.nan for mean in means])
        deleted = cells.deleted.astype(float)
        self._sums, self._overlap = cells.changes.T @ deleted, deleted.T @ deleted
        # Taking columns of a small sparse matrix costs far more than the arithmetic on them.
        self._small = cells.changes.toarray() if np.prod(cells.changes.shape) < _SMALL else None
        self._known: dict[bytes, Array] = {}

    def _changes(self, chosen: Array) -> Any:
        if self._small is not None:
            return self._small[:, chosen]
        changes = self.cells.changes[:, chosen]
        return changes.toarray() if changes.nnz > 0.1 * np.prod(changes.shape) else changes

    def covariance(self, chosen: Array) -> Array:
        """(K - 1) / K times the centred cross-products of some cells' changes: (chosen, chosen).

        Each cell is centred and scaled over the K subjects of its own stratum. The centring is
        multiplied out, so that a subject whom a cell never read costs nothing.
        """
        if (key := chosen.tobytes()) not in self._known:
            changes, stratum = self._changes(chosen), self.cells.stratum[chosen]
            sums, overlap = self._sums[np.ix_(chosen, stratum)], self._overlap[stratum][:, stratum]
            size = np.diag(overlap)
            mean, scale = np.diag(sums) / size, np.sqrt((size - 1) / size)
            centring = overlap * np.outer(mean, mean) - sums * mean - (sums * mean).T
            self._known[key] = (changes.T @ changes + centring) * np.outer(scale, scale)
        return self._known[key]

    def parts(self, weights: Array) -> Parts:
        """For sum_m weights_m mean_m. Reader j's share of s^2 / J is the square of::

            r_j = sum_m weights_m (estimate_jm - mean_m) / sqrt(J_m (J_m - 1))

        over the means m that have this reader among a sample of J_m.
        """
        used = np.flatnonzero(weights)
        means = [self.means[m] for m in used]
        chosen = np.concatenate([mean.cells for mean in means])
        sizes = np.array([len(mean.cells) for mean in means])
        term = np.repeat(np.arange(len(means)), sizes)
        covariance, share = self.covariance(chosen), (weights[used] / sizes)[term]
        jackknife = _rounded(share @ covariance @ share)
        sampled = np.array([mean.sampled for mean in means]) & (sizes > 1)
        if not sampled.any():
            return Parts(jackknife)

        scale = (sampled * weights[used] / np.sqrt(sizes * np.maximum(sizes - 1, 1)))[term]
        reader = self.cells.reader[chosen]
        residuals = scale * (self.cells.estimates[chosen] - self.estimates[used][term])
        between = _rounded(float(np.sum(np.bincount(reader, residuals) ** 2)))
        # The subjects' part of that is the sum of the jackknife variances of the r_j.
        averaging = (term == np.arange(len(means))[:, None]) / sizes[:, None]
        centred = covariance - (averaging @ covariance)[term]
        centred -= (centred @ averaging.T)[:, term]
        of_subjects = scale @ (centred * (reader == reader[:, None])) @ scale

        each_df, in_sample = sizes[sampled] - 1, reader[sampled[term]]
        df = float(each_df.min())
        if between and len(np.unique(in_sample)) == len(in_sample):
            # Separate groups of readers, so Welch's.
            df = between**2 / np.sum(np.bincount(term, residuals**2)[sampled] ** 2 / each_df)
        return Parts(jackknife, between, _rounded(jackknife - of_subjects), df)

    def f_test(self, levels: list[int], random: Random) -> tuple[float, int, float, float] | None:
        """That I means are equal: F, its two degrees of freedom, and p. None if there is no test.

        F = MS(level) / (MS(level x reader) + J max(Cov2 - Cov3, 0)). Each of these terms is the
        same multiple of its like for "a level less the mean of all", averaged over the levels.
        """
        panels = {self.cells.reader[self.means[m].cells].tobytes() for m in levels}
        if np.isnan(self.estimates[levels]).any() or (len(levels) > 2 and len(panels) > 1):
            return None
        contrasts = np.zeros((len(levels), len(self.means)))
        contrasts[:, levels] = np.eye(len(levels)) - 1 / len(levels)
        each = [list(vars(self.parts(weights)).values()) for weights in contrasts]
        variance, df = Parts(*np.mean(each, axis=0)).variance(random)
        if not variance > 0:
            return None
        f, df1 = np.var(self.estimates[levels]) / variance, len(levels) - 1
        p = special.chdtrc(df1, df1 * f) if np.isinf(df) else special.fdtrc(df1, df1 * df, f)
        return float(f), df1, df1 * df, float(p)


def _rounded(variance: float) -> float:
    return float(variance) if abs(variance) > _ZERO else 0.0
