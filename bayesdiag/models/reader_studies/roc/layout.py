"""Who read what: the arms and cells of a study, and the sources of correlation that it shows."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ....data.grouping import distinct
from ....data.ratings import Ratings
from ....errors import DataError
from ....numerics.types import Array
from ..strata import CLASSES

# Readings are correlated if they have all of a source's factors in common (Roe and Metz 1997).
SOURCES = (
    "subject",
    "subject_modality",
    "subject_reader",
    "subject_modality_reader",
    "site",
    "site_modality",
    "site_reader",
)


@dataclass(frozen=True)
class Arm:
    """The readers in one modality, or the algorithm in one.

    ``name`` labels its parameters, and ``label`` its rows of a summary. ``modality`` is "" if it is
    their only one.
    """

    name: str
    label: str
    modality: str
    standalone: bool
    cells: Array

    @property
    def who(self) -> str:
        """As a message names it."""
        return self.label or "the readers"


class Layout:
    """A *cell* is one reader, or the algorithm, in one modality. Each has its own ROC curve.

    Attributes
    ----------
    arms, modalities, algorithm
        All arms, and the places among them of the readers' and of the algorithm's, which are last.
    cell, arm, kind
        For each reading. Its kind is its truth, plus 2 for an algorithm with shares of its own.
    cell_arm, cell_reader
        For each cell. The algorithm's reader is -1.
    groups
        For each source, the group of each reading. A subject's groups are numbered in one run.
    sources
        For each kind, the sources that its readings have.
    """

    def __init__(self, ratings: Ratings) -> None:
        self.ratings, self.readers = ratings, ratings.panel.names
        self.reader_name, self.modality_name = ratings.roles["reader"], ratings.roles["modality"]
        self.arm, first = distinct(ratings.standalone.astype(np.int64), ratings.modality.codes)
        self.cell, example = distinct(self.arm, ratings.panel.codes)
        self.cell_arm, self.cell_reader = self.arm[example], ratings.panel.codes[example]
        self.arms = [self._arm(i, first) for i in range(len(first))]
        self.modalities = [i for i, arm in enumerate(self.arms) if not arm.standalone]
        self.algorithm = [i for i, arm in enumerate(self.arms) if arm.standalone]
        self.several = len(self.readers) > 1
        # Only a reader with two modalities shows the interaction apart from the main effect.
        self.crossed = self.several and int((self.cell_reader >= 0).sum()) > len(self.readers)
        self._check_arms()
        self._find_sources()

    def reader_label(self, reader: int | np.integer) -> str:
        return f"{self.reader_name}={self.readers[reader]}"

    def modality_in_words(self, arm: int) -> str:
        """Such as "modality CT"; empty if it is the only one."""
        modality = self.arms[arm].modality
        return f"{self.modality_name} {modality}" if modality else ""

    def cell_label(self, cell: int | np.integer) -> str:
        """As in a summary's rows."""
        arm, reader = self.arms[self.cell_arm[cell]], self.cell_reader[cell]
        if reader < 0 or not self.several:
            return arm.label
        return joined(self.reader_label(reader), arm.label)

    def values_used(self, arm: int) -> int:
        """The number of different ratings."""
        return len(np.unique(self.ratings.y[self.arm == arm]))

    def _arm(self, i: int, first: Array) -> Arm:
        ratings, cells = self.ratings, np.flatnonzero(self.cell_arm == i)
        standalone = bool(ratings.standalone[first[i]])
        if (ratings.standalone[first] == standalone).sum() == 1:
            if standalone:
                return Arm("standalone", "standalone", "", True, cells)
            return Arm("readers", "", "", False, cells)
        modality = ratings.modality.names[ratings.modality.codes[first[i]]]
        label = f"{self.modality_name}={modality}"
        if standalone:
            return Arm(f"standalone, {modality}", f"standalone, {label}", modality, True, cells)
        # The algorithm's parameters have this name.
        taken = modality.startswith("standalone") and ratings.standalone.any()
        return Arm(label if taken else modality, label, modality, False, cells)

    def _check_arms(self) -> None:
        for i, arm in enumerate(self.arms):
            if np.ptp(truths := self.ratings.truth[self.arm == i]) == 0:
                raise DataError(
                    f"The ratings of {arm.who} are of {CLASSES[truths[0]]} "
                    "subjects only, so they have no ROC curve. Check the table, or remove them."
                )

    def _find_sources(self) -> None:
        """Leave out a source that is no different from the residual, or from an earlier source."""
        ratings, human = self.ratings, ~self.ratings.standalone
        factors = {"subject": ratings.subject.codes, "site": ratings.organ}
        factors |= {"modality": ratings.modality.codes, "reader": ratings.reader.codes}
        # With one human reading of each site, only the product of the two loadings would show.
        own_shares = not human.all() and np.bincount(ratings.organ[human]).max() > 1
        among = human if own_shares else np.ones(len(human), dtype=bool)
        self.kind = ratings.truth + 2 * ~among
        self.groups: dict[str, Array] = {}
        sizes: dict[str, int] = {}
        for name in SOURCES:
            codes = distinct(*(factors[part] for part in name.split("_")))[0]
            size = int(np.count_nonzero(np.bincount(codes[among])))
            repeats = any(
                size == len(distinct(codes[among], earlier[among])[1])
                for other, earlier in self.groups.items()
                if size == sizes[other]
            )
            if size < among.sum() and not repeats:
                self.groups[name], sizes[name] = codes, size
        self.kinds, self.sources = list(CLASSES), [list(self.groups)] * 2
        if own_shares:
            shared = [
                (np.bincount(codes)[codes[~human]] > 1).any() for codes in self.groups.values()
            ]
            self.kinds += [f"standalone, {name}" for name in CLASSES]
            self.sources += [list(compress(self.groups, shared))] * 2


def slots(groups: Array, owner: Array) -> Array:
    """Each reading's group, counted from 0 within its owner, whose groups are in one run."""
    first = np.full(owner.max() + 1, groups.max())
    np.minimum.at(first, owner, groups)
    return groups - first[owner]


def in_words(source: str) -> str:
    return source.replace("_", " × ")


def joined(*labels: str) -> str:
    return ", ".join(filter(None, labels))
