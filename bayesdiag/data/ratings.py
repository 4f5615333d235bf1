"""A checked table of ordinal ratings or continuous scores, as the ROC model takes it."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from ..numerics.types import Array
from . import columns, unmodelled
from .grouping import distinct
from .readings import Readings, check_apart, check_present

_ROLES = ("subject", "site", "reader", "modality", "pathology")


class Ratings(Readings):
    """As ``Readings``, with a ``modality`` in place of a formula, and in ``y`` a number that rises
    with suspicion.

    ``categories`` lists the ratings in order, if that was given. Where they are ``worded``, or out
    of numerical order, ``y`` is a rating's place in the list, from 1.
    """

    def __init__(self, data: pd.DataFrame, options: dict[str, Any]) -> None:
        if options["truth"] is None:
            raise DataError("An ROC curve needs a reference standard. Name its column with truth=.")
        self.roles = {role: options[role] for role in _ROLES if role in options}
        self.table, self.truth_name, self.response = data, options["truth"], options["rating"]
        named = {**self.roles, "truth": self.truth_name, "rating": self.response}
        named = {role: name for role, name in named.items() if name is not None}
        check_present(data, named)
        check_apart(named)
        self.used = [name for name in data.columns if name in named.values()]

        self.categories = _checked_categories(options["categories"], data[self.response])
        self.worded = self.categories is not None and not _are_rising(self.categories)
        y = self._scores(data[self.response], options["standalone"])
        self.present = ~np.isnan(y)
        if not self.present.any():
            raise DataError(f"Column {self.response!r} holds no ratings. Check the table.")
        self.y, kept = y[self.present], data[self.present]
        self.notes, self.warnings, self.extra, self.sole_truth = [], [], {}, None

        labels = (self._labels(kept, self.roles.get(role)) for role in _ROLES)
        self.subject, self.site, self.reader, self.occasion, self.pathology = labels
        self.modality = self.occasion
        self.organ = distinct(self.subject.codes, self.site.codes)[0]
        self.standalone, self.panel = self._set_apart(options["standalone"])
        self._read_truth(kept[options["truth"]], options["diseased"], True)
        if np.ptp(self.truth) == 0:
            lacking = "non-diseased" if self.truth[0] else "diseased"
            raise DataError(
                f"Column {self.truth_name!r} shows no {lacking} subjects, and an ROC curve needs "
                "both kinds. Check its coding, or use the readers model, which gives one rate "
                "alone."
            )
        self._refuse_repeats(kept)
        self.notes = [self._counts(), *self.notes, *self._absences()]
        self._warn_of_unmodelled(kept, options["standalone"] is None)

    def with_results(self, y: Array) -> pd.DataFrame:
        """The table with other ratings, in its own coding. Missing ones stay missing."""
        table, new = self.table.copy(), np.full(len(self.table), np.nan)
        new[self.present] = y
        if self.worded and self.categories is not None:
            listed_rows, words = self.present & ~self._own_scale, new.astype(object)
            words[listed_rows] = np.array(self.categories, object)[new[listed_rows].astype(int) - 1]
            table[self.response] = words
        else:
            whole = np.all(new == np.round(new)) and np.abs(new).max() < 2**53
            table[self.response] = new.astype(np.int64) if whole else new
        return table

    def _scores(self, values: pd.Series, standalone: Any) -> Array:
        """NaN for a missing rating. An algorithm's need not be among the categories."""
        self._own_scale = np.zeros(len(values), dtype=bool)
        if self.categories is None:
            return _numbers(values)
        levels = columns.factorize(values)
        places = {
            columns.comparable(columns.text(c)): i + 1.0 for i, c in enumerate(self.categories)
        }
        place = np.array(
            [places.get(columns.comparable(name), np.nan) for name in [*levels.names, ""]]
        )
        place = place[levels.codes]
        unlisted = np.isnan(place) & columns.present(values)
        if standalone is not None and self.roles["reader"] is not None:
            who = columns.factorize(self.table[self.roles["reader"]])
            algorithm = (np.array([*who.names, ""]) == columns.text(standalone))[who.codes]
            self._own_scale = algorithm & unlisted[algorithm].any()
        if (stray := unlisted & ~self._own_scale).any():
            raise DataError(
                f"Column {values.name!r} holds {columns.text(values[stray].iloc[0])!r} in "
                f"{columns.rows(values, stray)}, which is not among the categories "
                f"{listed(self.categories, 12)}. Correct it, or add it to categories=."
            )
        if not self.worded:
            return _numbers(values)
        place[self._own_scale] = _numbers(values[self._own_scale])
        return place

    def _refuse_repeats(self, kept: pd.DataFrame) -> None:
        key = distinct(self.organ, self.reader.codes, self.modality.codes)[0]
        if (repeated := np.bincount(key)[key] > 1).any():
            first = int(np.argmax(repeated))
            what = self._describe(first)
            for role, labels in (("reader", self.reader), ("modality", self.modality)):
                if self.roles[role] is not None:
                    what += f", {role} {labels.names[labels.codes[first]]!r}"
            raise DataError(
                f"The table has the same reading more than once, in "
                f"{columns.rows(kept, key == key[first])} ({what}). Remove the repeat"
                f"{self._unnamed('modality', 'site', 'reader')}."
            )

    def _warn_of_unmodelled(self, kept: pd.DataFrame, no_algorithm: bool) -> None:
        modalities = unmodelled.modality_columns(kept)
        for name, levels in unmodelled.modality_columns(kept[~self.standalone]).items():
            if name not in self.used:
                self.warnings.append(
                    f"Column {name!r} is not used, so its {len(levels)} levels are pooled in one "
                    f"curve. To tell them apart and compare them, give modality={name!r}."
                )
        self.warnings += unmodelled.sites_not_shared(self.organ, self.standalone)
        if no_algorithm:
            self.warnings += unmodelled.algorithm_among_readers(self.reader, modalities.values())

    def _counts(self) -> str:
        first = distinct(self.organ)[1]
        sentence = f"{len(self):,} ratings of {len(self.subject):,} subjects"
        if self.roles["site"]:
            sentence += f" ({len(first):,} sites)"
        if self.roles["reader"]:
            sentence += f" by {len(self.panel):,} reader{'s' if len(self.panel) > 1 else ''}"
        if self.standalone.any():
            sentence += " and a standalone algorithm"
        if (count := len(np.unique(self.modality.codes[~self.standalone]))) > 1:
            sentence += f", in {count} modalities"
        unit = "sites" if self.roles["site"] else "subjects"
        return f"{sentence}; {self.truth[first].sum():,} {unit} are diseased."


def _numbers(values: pd.Series) -> Array:
    try:
        return columns.measurements(values)
    except DataError as error:
        hint = "If the ratings are words, list them from the least suspicious with categories=."
        raise DataError(f"{error} {hint}") from None


def _are_rising(categories: list[Any]) -> bool:
    words = [columns.text(each).strip() for each in categories]
    numeric = all(map(columns.NUMBER.fullmatch, words))
    return numeric and bool((np.diff(np.array(words, float)) > 0).all())


def _checked_categories(given: Any, values: pd.Series) -> list[Any] | None:
    """An ordered categorical column brings its own."""
    if given is None and isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        given = values.dtype.categories
    if given is None:
        return None
    is_list = isinstance(given, list | tuple | range | np.ndarray | pd.Index)
    items = [x.item() if isinstance(x, np.generic) else x for x in given] if is_list else []
    plain = all(isinstance(each, str | int | float) for each in items)
    different = {columns.comparable(columns.text(each)) for each in items}
    if not plain or len(items) < 2 or len(different) < len(items):
        raise DataError(
            "categories must list two or more different ratings, from the least suspicious to the "
            f"most, as in [1, 2, 3, 4, 5], not {given!r}. For a number of categories, give bins=."
        )
    return items
