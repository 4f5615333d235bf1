"""Match each reading with its fellow, and decide which rho each pair has."""

from dataclasses import dataclass

import numpy as np

from ....data.grouping import distinct, varies_within
from ....data.readings import Readings
from ....errors import DataError, listed
from ....numerics.types import Array

STATUS = ["neither", "one", "both"]


@dataclass(frozen=True)
class Pairs:
    """The pairs of fellow readings. Each array has shape (pairs,).

    Attributes
    ----------
    first, second
        The two readings; ``second`` is -1 for a lone site.
    status
        How many of the sites are diseased.
    group
        Which rho, or -1 for none.
    labels
        One for each rho.
    notes
        What the user is told of the matching.
    """

    first: Array
    second: Array
    status: Array
    group: Array
    labels: list[str]
    notes: list[str]

    @property
    def whole(self) -> Array:
        return self.second >= 0


def match(readings: Readings, link: str, rho_by: str | None, latent: bool) -> Pairs:
    subject, design = readings.subject, readings.design
    _refuse_third_sites(readings)
    common = (subject, readings.reader, readings.pathology, readings.occasion)
    pair = distinct(*(labels.codes for labels in common))[0]
    order = distinct(pair, readings.site.codes)[1]
    sizes = np.bincount(pair)
    starts = np.cumsum(sizes) - sizes
    first = order[starts]
    second = np.where(sizes == 2, order[starts + sizes - 1], -1)
    status = readings.truth[first] + readings.truth[second]

    free, notes = second >= 0, []
    if not free.any():
        raise DataError(
            "No subject has two sites read, so there are no pairs. Check that subject= names the "
            "person and site= the eye or side, or use the readers model."
        )
    by, names = np.zeros(len(first), dtype=np.int64), [""]
    by_truth = rho_by is not None and "rho_by" not in readings.extra
    if by_truth:
        # In the order both, one, neither.
        by, names = 2 - status, STATUS[::-1]
    elif rho_by is not None:
        column = readings.extra["rho_by"]
        if (clash := varies_within(pair, column.codes)).any():
            who = subject.names[subject.codes[np.argmax(clash)]]
            raise DataError(
                f"Column {rho_by!r} differs between the sites of subject {who!r}. "
                "rho_by= needs one value a pair."
            )
        by, names = column.codes[first], column.names
    if latent:
        # The bounds must hold at every value of the subject's effect.
        unlike = design.row[first] != design.row[second]
        held = free & (unlike if link == "probit" else (status == 1) & (not by_truth))
        if held.any():
            differ = "in truth" if (status[held] == 1).all() else "in truth or covariates"
            notes.append(
                f"rho is held at 0 for the {held.sum():,} pairs whose sites differ {differ}, as "
                "Prentice's bounds leave it little or no room there."
            )
        free &= ~held

    group = np.full(len(first), -1)
    pathology = readings.pathology.codes[first]
    group[free], example = distinct(pathology[free], by[free])
    labels = []
    for v, b in zip(pathology[free][example], by[free][example], strict=True):
        parts = [readings.pathology.names[v]] if len(readings.pathology) > 1 else []
        labels.append(", ".join(parts if rho_by is None else [*parts, names[b]]))
    return Pairs(first, second, status, group, labels, notes)


def _refuse_third_sites(readings: Readings) -> None:
    subject, site = readings.subject, readings.site
    example = distinct(subject.codes, site.codes)[1]
    counts = np.bincount(subject.codes[example])
    if counts.max() > 2:
        worst = int(np.argmax(counts))
        sites = [site.names[s] for s in np.unique(site.codes[subject.codes == worst])]
        raise DataError(
            f"Subject {subject.names[worst]!r} has {len(sites)} sites ({listed(sites)}), but the "
            "paired model takes two. Correct the labels, or use the readers model."
        )
