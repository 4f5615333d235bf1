"""The variances of the ``readers`` model's effects, and those that two readings share."""

from typing import NamedTuple

import numpy as np

from ....core.space import Params
from ....numerics.types import Array
from .interactions import LOADING, RATIO
from .structure import Structure


class PairKind(NamedTuple):
    """A kind of pair of readings, by what the two have in common.

    They also have one truth, and the same level of each factor.
    """

    subject: bool
    site: bool
    reader: bool


KINDS = {
    "same_site": PairKind(subject=True, site=True, reader=False),
    "same_reader": PairKind(subject=True, site=False, reader=True),
    "different_readers": PairKind(subject=True, site=False, reader=False),
    "different_subjects": PairKind(subject=False, site=False, reader=True),
}


class Components:
    """Draws of the variance components, with zeros for those that the model lacks.

    The standard deviations ``subject``, ``reader`` and, by name, those ``added`` have the shape
    (draws, 2), by truth. ``site`` and ``nu`` have (draws,), and ``rho`` has (draws, correlations).
    """

    def __init__(self, params: Params, structure: Structure) -> None:
        draws, self._interactions = len(params["beta"]), structure.added
        zeros, ones = np.zeros(draws), np.ones(draws)

        def by_truth(name: str) -> Array:
            return np.zeros((draws, 2)) + params.get(name, zeros).reshape(draws, -1)

        ratio = np.column_stack([ones, params.get(RATIO, ones)])
        self.subject, self.reader = ratio * by_truth("sd_subject"), by_truth("sd_reader")
        self.added = {each.name: ratio * by_truth(each.name) for each in structure.added.own}
        self.added |= {each.name: by_truth(each.name) for each in structure.added.shared}
        self.site, self._loading = params.get("sd_site", zeros), params.get(LOADING, ones)
        self.rho = params.get("rho", zeros).reshape(draws, -1)
        self.nu = params.get("nu", np.full(draws, structure.nu))

    def total(self, truth: int) -> Array:
        """The standard deviation of all a reading's effects."""
        return self.shared(PairKind(subject=True, site=True, reader=True), truth)

    def of_subject(self, truth: int, loading: Array | float = 1.0) -> Array:
        """The variance of all but the reader's own effects."""
        own = sum(self.added[each.name][:, truth] ** 2 for each in self._interactions.own)
        return loading**2 * (self.subject[:, truth] ** 2 + own) + self.site**2

    def standalone(self, truth: int) -> Array:
        """As ``total``, for the algorithm."""
        return np.sqrt(self.of_subject(truth, self._loading))

    def shared(self, kind: PairKind, truth: int) -> Array:
        """The standard deviation of the effects that a pair has in common."""
        variance = kind.subject * self.subject[:, truth] ** 2 + kind.site * self.site**2
        variance = variance + kind.reader * self.reader[:, truth] ** 2
        for each in self._interactions.effects:
            # One with no factor is the reader's, of a subject, a site or a truth.
            if getattr(kind, each.owner) and (kind.reader or each.factor is not None):
                variance = variance + self.added[each.name][:, truth] ** 2
        return np.sqrt(variance)
