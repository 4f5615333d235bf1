"""The categories of each arm: ordinal ratings as they are, and continuous scores in bins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....data import columns
from ....errors import DataError, check_choice, listed
from ....numerics.types import Array
from .layout import Layout

# Ratings with more values than this are binned, by default into BINS.
MAX_CATEGORIES, BINS, MAX_BINS = 12, 8, 30


class Scales:
    """``cuts[arm]`` has the least score of each category but the first.

    ``names`` are the ratings of the readers' common ordinal scale, and ``values`` their scores; or
    both are None. The options ``categories`` and ``bins`` are settled in place, so that a table
    that is simulated from this one gets the same categories, whichever of them it uses.
    """

    def __init__(self, layout: Layout, options: dict[str, Any]) -> None:
        self.layout, ratings = layout, layout.ratings
        given, count = _checked_bins(options["bins"], [arm.name for arm in layout.arms])
        categories, seen = ratings.categories, np.unique(ratings.y[~ratings.standalone])
        if categories is not None and len(categories) > MAX_BINS:
            raise DataError(
                f"{len(categories)} categories are too many; the most is {MAX_BINS}. Give the "
                "ratings as numbers, without categories=, and they will be binned."
            )
        if categories is not None and count is not None and len(categories) > count:
            raise DataError("categories= keeps every rating, and bins= joins some. Give only one.")
        limit = count or MAX_CATEGORIES
        few_values = 1 < len(seen) <= limit and _have_one_scale(layout, len(seen))
        if categories is None and few_values and layout.arms[0].name not in given:
            categories = [int(x) if x.is_integer() else x for x in seen.tolist()]
        self.names = self.values = None
        if categories is not None:
            self.names = [columns.text(each) for each in categories]
            places = np.arange(1.0, len(categories) + 1)
            self.values = places if ratings.worded else np.array(categories, float)

        self.cuts: list[Array] = []
        self.on_common_scale: list[bool] = []
        for i, arm in enumerate(layout.arms):
            y, truth = ratings.y[layout.arm == i], ratings.truth[layout.arm == i]
            common = arm.name not in given and self.values is not None
            # An algorithm with the readers' values may still mean something else by them.
            common = common and (not arm.standalone or (ratings.categories is not None))
            if self.values is not None and common and np.isin(y, self.values).all():
                cuts = self.values[1:]
            else:
                common = False
                cuts = (
                    given[arm.name] if arm.name in given else _cuts(y, truth, limit, count or BINS)
                )
            if not len(cuts):
                raise DataError(
                    f"Every rating of {arm.who} in column {ratings.response!r} "
                    "is the same, so there is no ROC curve. Check the table."
                )
            self.cuts.append(cuts)
            self.on_common_scale.append(common)
        self.ordinal = all(self.on_common_scale[i] for i in layout.modalities)
        self.sizes = np.array([len(cuts) + 1 for cuts in self.cuts])
        own = zip(layout.arms, self.cuts, self.on_common_scale, strict=True)
        options["categories"] = categories
        options["bins"] = {
            arm.name: cuts.tolist() for arm, cuts, common in own if not common
        } or None

    def category(self, scores: Array) -> Array:
        """Each reading's, from 0."""
        category = np.zeros(len(scores), np.int64)
        for i, cuts in enumerate(self.cuts):
            own = self.layout.arm == i
            category[own] = np.searchsorted(cuts, scores[own], side="right")
        return category

    def rating_names(self, arm: int) -> list[str]:
        """The least rating that is positive at each of an arm's thresholds."""
        if self.names is not None and self.on_common_scale[arm]:
            return self.names[1:]
        return [columns.text(cut) for cut in self.cuts[arm]]

    def names_by_score(self, arm: int) -> dict[float, str]:
        """Empty unless the arm is on the common scale."""
        if self.names is None or self.values is None or not self.on_common_scale[arm]:
            return {}
        return dict(zip(self.values.tolist(), self.names, strict=True))

    def scores(self, category: Array, position: Array) -> Array:
        """Ratings on the table's scale. In a bin, ``position`` is a quantile of the table's own."""
        scores = np.zeros(len(category))
        for i, cuts in enumerate(self.cuts):
            own = self.layout.arm == i
            if self.values is not None and self.on_common_scale[i]:
                scores[own] = self.values[category[own]]
                continue
            seen, starts = self._sorted_scores(i)
            first, size = starts[category[own]], np.diff(starts)[category[own]]
            place = first + np.minimum(position[own] * size, size - 1).astype(int)
            lowest = np.append(cuts[0] - 1, cuts)[category[own]]
            scores[own] = np.where(size > 0, seen[np.minimum(place, len(seen) - 1)], lowest)
        return scores

    def steps(self, arm: int) -> Array:
        """Where ``scores`` rises, as a category plus a position in it."""
        cuts = self.cuts[arm]
        edges = np.arange(1.0, len(cuts) + 1)
        if self.on_common_scale[arm]:
            return edges
        seen, starts = self._sorted_scores(arm)
        rises = np.flatnonzero(np.diff(seen)) + 1
        k = np.searchsorted(cuts, seen[rises], side="right")
        return np.union1d(edges, k + (rises - starts[k]) / np.diff(starts)[k])

    def _sorted_scores(self, arm: int) -> tuple[Array, Array]:
        """The table's scores, and the edges of the categories among them."""
        seen = np.sort(self.layout.ratings.y[self.layout.arm == arm])
        return seen, np.concatenate([[0], np.searchsorted(seen, self.cuts[arm]), [len(seen)]])

    def order(self) -> list[str]:
        """A note on which way the ratings run."""
        if self.names is None:
            return ["Higher scores are taken to be more suspicious."]
        return [f"From least to most suspicious, the ratings are {listed(self.names, MAX_BINS)}."]

    def sentences(self) -> list[str]:
        """For the model's notes."""
        layout, sentences = self.layout, self.order()
        for i, arm in enumerate(layout.arms):
            if self.on_common_scale[i]:
                continue
            values = layout.values_used(i)
            who = arm.label or ("the readers" if layout.several else "the test")
            cuts = listed((f"{cut:.6g}" for cut in self.cuts[i]), MAX_BINS, quote=False)
            sentences.append(
                f"The {values:,} different scores of {who} make {self.sizes[i]} categories, with "
                f"new ones starting at {cuts}."
            )
        return sentences


def _have_one_scale(layout: Layout, values: int) -> bool:
    """Whether each modality uses over half of the readers' ``values`` ratings, or only one."""
    return all(not 1 < layout.values_used(i) <= values / 2 for i in layout.modalities)


def _cuts(y: Array, truth: Array, limit: int, bins: int) -> Array:
    """Quantiles of the scores, with the two truths weighted equally and ties kept together.

    Each bin takes an equal part of what is left, so that a heap of zeros costs only one bin.
    """
    values, place = np.unique(y, return_inverse=True)
    if len(values) <= limit:
        return values[1:]
    below = np.append(0.0, np.cumsum(np.bincount(place, 0.5 / np.bincount(truth)[truth])))
    starts = [0]
    for left in range(bins, 1, -1):
        goal = below[starts[-1]] + (1 - below[starts[-1]]) / left
        start = max(int(np.argmin(np.abs(below - goal))), starts[-1] + 1)
        if start < len(values):
            starts.append(start)
    return values[starts[1:]]


def _checked_bins(given: Any, arms: list[str]) -> tuple[dict[str, Array], int | None]:
    """Cut points by arm, and the number of bins if that is given."""
    if given is None:
        return {}, None
    # The command line gives text.
    given = int(given) if isinstance(given, str) and given.isdecimal() else given
    if isinstance(given, int | np.integer) and 2 <= given <= MAX_BINS:
        return {}, int(given)
    wrong = DataError(
        f"bins must be a whole number from 2 to {MAX_BINS}, or rising cut points by modality, as "
        f"in {{{arms[0]!r}: [20, 40, 60, 80]}}, not {given!r}."
    )
    if not isinstance(given, Mapping):
        raise wrong
    cuts = {}
    for key, points in given.items():
        check_choice("key of bins", name := columns.text(key), arms)
        try:
            cuts[name] = each = np.array(
                points.split(",") if isinstance(points, str) else points, float
            )
        except (TypeError, ValueError):
            raise wrong from None
        if each.ndim != 1 or not 0 < each.size < MAX_BINS or not np.isfinite(each).all():
            raise wrong
        if not (np.diff(each) > 0).all():
            raise wrong
    return cuts, None
