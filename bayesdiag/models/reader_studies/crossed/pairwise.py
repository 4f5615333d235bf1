"""The four kinds of pair of Jaman (2019, section 2.3), with equal pairs counted together.

Three kinds lie within a subject, and are listed. The fourth, one reader's readings of two
subjects, grows as the square of the table, so it is counted from each reader's totals.
"""

import numpy as np

from ....data.grouping import distinct
from ....data.readings import Readings
from ....errors import DataError
from ....numerics.quadrature import averages
from ....numerics.types import Array
from .kernel import CLASS, EFFECT, LINK, ROW, UNSTRUCTURED
from .measures import Spread
from .parameters import CrossedSpace

_MOST_TYPES, _MOST_PAIRS = 1500, 20_000_000


class Pairs:
    """Outcomes come four to a type of pair, in the order 00, 01, 10, 11."""

    def __init__(self, readings: Readings, space: CrossedSpace) -> None:
        self.readings, self.space, structure = readings, space, space.structure
        cells = structure.cells[structure.cell]
        # Readings of one type have the same marginal law.
        self.type, example = distinct(cells[:, ROW], cells[:, CLASS], cells[:, LINK])
        self.row, self.group, self.link = cells[example][:, [ROW, CLASS, LINK]].T
        self.effect = cells[:, EFFECT]
        sizes = np.bincount(readings.subject.codes)
        if len(example) > _MOST_TYPES or (sizes**2).sum() > 2 * _MOST_PAIRS:
            raise DataError(
                f"Pairwise likelihood takes up to {_MOST_TYPES:,} distinct rows of covariates and "
                f"{_MOST_PAIRS:,} pairs within subjects, and this table has more. Use bd.mle."
            )
        if sizes.max() == 1 and not structure.readers:
            raise DataError(
                "No two readings share a subject or a reader, so there are no pairs. Use bd.mle."
            )

        order = np.lexsort((structure.member, self.type, readings.subject.codes))
        subject = readings.subject.codes[order]
        gaps = [np.flatnonzero(subject[gap:] == subject[:-gap]) for gap in range(1, sizes.max())]
        none = [np.zeros(0, dtype=int)]
        self.first = a = order[np.concatenate(none + gaps)]
        self.second = b = order[np.concatenate(none + [at + gap for gap, at in enumerate(gaps, 1)])]
        same_site = readings.organ[a] == readings.organ[b]
        self.same_reader = (self.effect[a] == self.effect[b]) & (self.effect[a] >= 0)
        which = np.zeros(len(a), dtype=int)
        if structure.join == UNSTRUCTURED:
            positions = space.correlation_matrix(
                np.arange(space.parameters[-1 - structure.free_nu].size)
            )
            which = positions[structure.member[a], structure.member[b]].astype(int) * same_site
        columns = (
            self.type[a],
            self.type[b],
            same_site.astype(int),
            self.same_reader.astype(int),
            which,
        )
        self.kind, example = distinct(*columns)
        self.kinds = [column[example] for column in columns]
        alike = (self.group[:, None] == self.group) & (self.link[:, None] == self.link)
        self.across = np.nonzero(np.triu(alike) & bool(structure.readers))

    def counts(self, results: Array) -> Array:
        a, b = self.first, self.second
        outcome = 4 * self.kind + 2 * results[a] + results[b]
        within = np.bincount(outcome, minlength=4 * len(self.kinds[0]))
        if not self.space.structure.readers:
            return within.astype(float)
        size, state = 2 * len(self.row), 2 * self.type + results
        flat = np.bincount(self.effect * size + state, minlength=(self.effect.max() + 1) * size)
        totals = flat.reshape(-1, size).astype(float)
        # Ordered pairs by one reader, less each reading with itself and the pairs in one subject.
        ordered = totals.T @ totals - np.diag(totals.sum(axis=0))
        own = state[a[self.same_reader]], state[b[self.same_reader]]
        np.subtract.at(ordered, own, 1)
        np.subtract.at(ordered, own[::-1], 1)
        i, j = self.across
        between = ordered.reshape(size // 2, 2, -1, 2)[i, :, j, :] / (1 + (i == j))[:, None, None]
        return np.concatenate([within, between.ravel()])

    def log_probabilities(self, theta: Array) -> Array:
        params = self.space.params(theta[None])
        spread = Spread(params, self.space.structure)
        eta = self.readings.design.matrix[self.row] @ params["beta"][0]
        found = np.concatenate(
            [self._within(eta, spread).ravel(), self._between(eta, spread).ravel()]
        )
        return np.log(np.maximum(found, 1e-300))

    def _rates(self, eta: Array, sd: Array, nu: float) -> Array:
        """The positive rate for a row of predictors for each type."""
        rates = np.empty_like(eta)
        for link in np.unique(self.link):
            own = self.link == link
            rates[own] = averages.positive_rate(link, eta[own], sd[own], nu)
        return rates

    def _within(self, eta: Array, spread: Spread) -> Array:
        a, b, same_site, same_reader, which = self.kinds
        subject, reader = spread.subject[0, self.group], spread.reader[0, self.group]
        total, nu = np.sqrt(subject**2 + reader**2 + spread.site**2), spread.nu[0]
        shared = subject[a] * subject[b] + same_reader * reader[a] ** 2 + same_site * spread.site**2
        share = np.clip(shared / np.maximum(total[a] * total[b], 1e-300), 0.0, 1.0)
        # Integrate for the rarer result of each reading, which keeps all four precise.
        sign = np.where(eta > 0, -1, 1)
        rare, both = self._rates((sign * eta)[:, None], total, nu)[:, 0], np.empty(len(a))
        code, example = distinct(self.link[a], self.link[b])
        for k, i in enumerate(example):
            own = code == k
            ends, root = (a[own], b[own]), np.sqrt(share[own])
            first, second = (
                (sign[e] * eta[e], sign[e] * total[e] * root, total[e] * np.sqrt(1 - share[own]))
                for e in ends
            )
            rho = (same_site * spread.rho[0, which] * sign[a] * sign[b])[own]
            links = (self.link[a[i]], self.link[b[i]])
            centres, shared, apart = zip(first, second, strict=True)
            both[own] = averages.both_positive(links, centres, shared, apart, rho, nu)
        cells = np.column_stack(
            [1 - rare[a] - rare[b] + both, rare[b] - both, rare[a] - both, both]
        )
        turned = np.arange(4) ^ (2 * (sign[a] < 0) + (sign[b] < 0))[:, None]
        return np.take_along_axis(cells, turned, axis=1)

    def _between(self, eta: Array, spread: Spread) -> Array:
        nu = spread.nu[0]
        z, w = averages.grid(int(self.link.max()), float(spread.reader.max()), 7.0, nu)
        shifted = eta[:, None] + spread.reader[0, self.group, None] * z
        own = np.hypot(spread.subject[0, self.group], spread.site)
        given = np.stack([self._rates(sign * shifted, own, nu) for sign in (-1, 1)], axis=1)
        i, j = self.across
        joint = (given * w).reshape(-1, len(z)) @ given.reshape(-1, len(z)).T
        return joint.reshape(len(eta), 2, len(eta), 2)[i, :, j, :]
