"""Ratings as the design-based analysis takes them: each cell's Mann-Whitney AUC.

With psi = 1, 1/2 or 0 as a diseased score is above, tied with or below a non-diseased one, a cell's
AUC is S / (m n), where S sums psi over its m x n pairs. Deleting subject k leaves::

    (S - S_k. - S_.k + S_kk) / ((m - m_k) (n - n_k))

S_k. is over the pairs whose diseased site is that subject's, S_.k over those whose other site is,
and S_kk over those with both. All come from ranks, so the whole jackknife takes n log n time.
"""

import numpy as np
from scipy import sparse

from ....core.space import Quantity, row_key
from ....core.statistics import Block, Cells, Mean, Tabulation
from ....data.grouping import distinct
from ....errors import listed
from ....numerics.types import Array
from ..tabulation import Proportions, one_reader_warning
from .layout import Layout
from .measures import THESE, by_arm, by_reader, rating_rows
from .scales import MAX_CATEGORIES, Scales

_REMEDY = "The ratings may not be binormal: see the readers' points about their curves."


def pairs_won(group: Array, rank: Array, truth: Array) -> Array:
    """For each reading, the sum of psi over its pairs within its group."""
    tie, example = distinct(group, rank)
    counts = np.bincount(2 * tie + truth, minlength=2 * len(example)).reshape(-1, 2)
    running = np.vstack([np.zeros(2), np.cumsum(counts, axis=0)])
    edges = np.append(0, np.cumsum(np.bincount(group[example])))
    middle = running[tie + 1, 1 - truth] - counts[tie, 1 - truth] / 2
    return np.where(truth, middle - running[edges[group], 0], running[edges[group + 1], 1] - middle)


class MannWhitney:
    """A cell that has a truth in fewer than two subjects has no jackknife, and is not ``kept``."""

    def __init__(self, layout: Layout) -> None:
        self.layout, ratings = layout, layout.ratings
        # A visit is all that one subject gives to one cell.
        self.visit, example = distinct(layout.cell, ratings.subject.codes)
        self.cell, self.subject = layout.cell[example], ratings.subject.codes[example]
        own = np.array([np.bincount(self.visit, ratings.truth == d) for d in (0, 1)])
        sizes = np.array([np.bincount(self.cell, each) for each in own])
        self.subjects = np.min([np.bincount(self.cell, each > 0) for each in own], axis=0)
        self.pairs, self.left = sizes.prod(axis=0), (sizes[:, self.cell] - own).prod(axis=0)
        self.mixed, self.kept = bool(own.all(axis=0).any()), self.subjects > 1
        self._with = own > 0

    def aucs(self, scores: Array) -> Array:
        """NaN for a cell with one truth."""
        return self(scores).estimates

    def __call__(self, scores: Array) -> Cells:
        layout, truth = self.layout, self.layout.ratings.truth
        rank = np.unique(scores, return_inverse=True)[1]
        won = pairs_won(layout.cell, rank, truth)
        total, lost = np.bincount(layout.cell, won * truth), np.bincount(self.visit, won)
        if self.mixed:
            lost -= np.bincount(self.visit, pairs_won(self.visit, rank, truth) * truth)
        estimates = total / np.where(self.pairs > 0, self.pairs, np.nan)
        without = (total[self.cell] - lost) / np.maximum(self.left, 1)
        change = np.where(self.kept[self.cell], without - estimates[self.cell], 0.0)
        starts, count = np.append(0, np.cumsum(np.bincount(self.cell))), len(layout.ratings.subject)
        changes = sparse.csc_array((change, self.subject, starts), shape=(count, len(total)))
        # The algorithm is nobody's other modality, so it gets a number of its own.
        reader = layout.cell_reader % (len(layout.readers) + 1)
        return Cells(
            estimates, reader, changes, np.zeros(len(total), int), np.ones((count, 1), bool)
        )

    def mean(self, cells: Array, sampled: bool) -> Mean:
        """Its number of subjects is that of the rarer truth."""
        cells = cells[self.kept[cells]]
        if len(cells) == 1:
            return Mean(cells, sampled, int(self.subjects[cells[0]]))
        among = np.isin(self.cell, cells)
        counts = [np.count_nonzero(np.bincount(self.subject[among & has])) for has in self._with]
        return Mean(cells, sampled, int(min(counts)))


def tabulation_of(areas: MannWhitney, scales: Scales, warnings: list[str]) -> Tabulation:
    layout, ratings = areas.layout, areas.layout.ratings
    blocks = [_auc_block(areas), *(_rating_blocks(layout, scales) if scales.ordinal else [])]
    title = f"Observed ROC curves: {ratings.response}"
    if len(layout.modalities) > 1:
        title += f", by {layout.modality_name}"
    note = "Each AUC is the Mann-Whitney statistic of the scores as they are; a tie counts a half."
    notes = [*ratings.notes, *scales.order(), note]
    warnings = warnings + _incomplete_design(areas) + _unequal_scales(layout)
    return Tabulation(title, notes, warnings, blocks, layout.several)


def _auc_block(areas: MannWhitney) -> Block:
    """The means are the arms', with random readers and then with fixed, and then single cells."""
    layout, count = areas.layout, len(areas.layout.arms)
    means = [areas.mean(arm.cells, layout.several and not arm.standalone) for arm in layout.arms]
    if layout.several:
        means += [Mean(mean.cells, False, mean.subjects) for mean in means]
        means += [areas.mean(np.array([cell]), False) for cell in range(len(layout.cell_arm))]

    def measures(aucs: Array) -> list[Quantity]:
        rows = by_arm(layout, "auc", aucs[:count])
        if layout.several:
            rows += by_arm(layout, "auc", aucs[count : 2 * count], who=THESE)
            rows += by_reader(layout, aucs[2 * count :])
        return rows

    tests = {row_key("auc", layout.modality_name): layout.modalities}
    return Block(areas, means, measures, (), tests if len(layout.modalities) > 1 else {}, _REMEDY)


def _rating_blocks(layout: Layout, scales: Scales) -> list[Block]:
    """Each rating's operating point, as a binary study would have it."""
    shares = Proportions(layout.ratings, np.where(layout.ratings.standalone, -1, layout.arm))
    means = shares.means([layout.several] * len(layout.modalities))

    def block(rating: str, cut: float) -> Block:
        def measures(rates: Array) -> list[Quantity]:
            return rating_rows(layout, rating, rates.reshape(len(layout.modalities), 2, -1))

        return Block(lambda scores: shares(scores >= cut), means, measures, (), {}, _REMEDY)

    return [block(*each) for each in zip(scales.rating_names(0), scales.cuts[0], strict=True)]


def _unequal_scales(layout: Layout) -> list[str]:
    """Straight lines between a few points cut off area that a finer scale keeps."""
    values = [layout.values_used(i) for i in range(len(layout.arms))]
    if min(values) > MAX_CATEGORIES or max(values) < min(3 * min(values), min(values) ** 2):
        return []
    coarse, fine = (layout.arms[values.index(f(values))].who for f in (min, max))
    return [
        f"The ratings of {coarse} have {min(values)} values, and those of {fine} have "
        f"{max(values):,}. The Mann-Whitney AUC is lower on a coarser scale, so their difference "
        "favours the finer one. Compare with bd.sample, whose curves are smooth."
    ]


def _incomplete_design(areas: MannWhitney) -> list[str]:
    layout, warnings = areas.layout, []
    if not layout.several:
        return []
    if lone := [layout.cell_label(cell) for cell in np.flatnonzero(~areas.kept)]:
        warnings.append(
            "An AUC with fewer than two subjects of either truth has no jackknife, and is left out "
            f"of the mean over readers: {listed(lone, 4)}. bd.sample uses every rating."
        )
    arms = [layout.arms[i] for i in layout.modalities]
    if alone := [row_key("auc", arm.label) for arm in arms if areas.kept[arm.cells].sum() == 1]:
        warnings.append(one_reader_warning(alone))
    read = np.bincount(layout.cell_reader[areas.kept & (layout.cell_reader >= 0)])
    if layout.crossed and (lacking := np.flatnonzero((read > 0) & (read < len(arms)))).size:
        warnings.append(
            f"Not every reader has an AUC in every modality: "
            f"{listed([layout.readers[j] for j in lacking], 4)}. A modality's AUC is the mean of "
            "the readers who have it, so a difference is partly one between readers. Remove those "
            "readers' rows, or use bd.sample, which adjusts for them."
        )
    return warnings
