"""The pairwise likelihood of Jaman (2019, section 2.3), with equal pairs counted together::

    log PL(theta) = sum over pairs (a, b) of log P(y_a, y_b) = counts(y) @ log_probabilities(theta)

The pairs are those that share an effect. Three kinds lie within a subject, and are listed: one
site, two sites by one reader, and two sites by different readers. The fourth, one reader's readings
of two subjects, grows as the square of the table, so it is counted from each reader's totals.
"""

import numpy as np

from ....data.grouping import distinct
from ....data.readings import Readings
from ....errors import DataError
from ....numerics.quadrature import averages
from ....numerics.types import Array
from .components import Components
from .kernel import CLASS, EFFECT, LINK, ROW, UNSTRUCTURED
from .parameters import CrossedSpace

_MAX_TYPES, _MAX_PAIRS = 1500, 20_000_000


class CrossedPairwise:
    """Outcomes come four to a kind of pair, in the order 00, 01, 10, 11.

    Readings of one ``type`` have the same marginal distribution, which the type's ``row``,
    ``group`` and ``link`` set. The pairs within subjects are readings ``first`` and ``second``, and
    ``kind`` is each one's place in the columns ``kinds``. ``across`` lists the types that can meet
    in one reader's readings of two subjects.
    """

    def __init__(self, readings: Readings, space: CrossedSpace) -> None:
        self.readings, self.space, structure = readings, space, space.structure
        if readings.standalone.any():
            raise DataError("Pairwise likelihood does not take standalone=. Use bd.mle.")
        cells = structure.cells[structure.cell]
        self.type, example = distinct(cells[:, ROW], cells[:, CLASS], cells[:, LINK])
        self.row, self.group, self.link = cells[example][:, [ROW, CLASS, LINK]].T
        self.effect = cells[:, EFFECT]
        sizes = np.bincount(readings.subject.codes)
        if len(example) > _MAX_TYPES or (sizes**2).sum() > 2 * _MAX_PAIRS:
            raise DataError(
                f"Pairwise likelihood takes up to {_MAX_TYPES:,} distinct rows of covariates and "
                f"{_MAX_PAIRS:,} pairs within subjects, and this table has more. Use bd.mle."
            )
        if sizes.max() == 1 and not structure.readers:
            cause = "No two readings share a subject or a reader"
            raise DataError(f"{cause}, so there are no pairs. Use bd.mle.")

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
            size = len(structure.members)
            positions = space.correlation_matrix(np.arange(size * (size - 1) // 2))
            which = positions[structure.member[a], structure.member[b]].astype(int) * same_site
        columns = np.array([self.type[a], self.type[b], same_site, self.same_reader, which])
        self.kind, example = distinct(*columns)
        self.kinds = columns[:, example]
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
        listed = state[a[self.same_reader]], state[b[self.same_reader]]
        np.subtract.at(ordered, listed, 1)
        np.subtract.at(ordered, listed[::-1], 1)
        i, j = self.across
        between = ordered.reshape(size // 2, 2, -1, 2)[i, :, j, :] / (1 + (i == j))[:, None, None]
        return np.concatenate([within, between.ravel()])

    def log_probabilities(self, theta: Array) -> Array:
        params = self.space.params(theta[None])
        sds = Components(params, self.space.structure)
        eta = self.readings.design.matrix[self.row] @ params["beta"][0]
        cells = np.vstack([self._within(eta, sds), self._between(eta, sds).reshape(-1, 4)])
        return np.log(np.maximum(cells.ravel(), 1e-300))

    def _rates(self, eta: Array, sd: Array, nu: float) -> Array:
        """The positive rate for a row of predictors for each type."""
        rates = np.empty_like(eta)
        for link in np.unique(self.link):
            chosen = self.link == link
            rates[chosen] = averages.positive_rate(link, eta[chosen], sd[chosen], nu)
        return rates

    def _within(self, eta: Array, sds: Components) -> Array:
        """The four probabilities of each kind of pair within a subject: shape (kinds, 4).

        The effects of a reading have standard deviation ``total``, and those of a and b have
        correlation ``share``. With independent standard normal z and z_a, a is positive if::

            eta_a + total_a (sqrt(share) z + sqrt(1 - share) z_a) + e_a > 0

        and b likewise. In one site the copula joins e_a and e_b. The margins and the probability
        of one outcome give the other three.
        """
        a, b, same_site, same_reader, which = self.kinds
        subject, reader = sds.subject[0, self.group], sds.reader[0, self.group]
        total, nu = np.sqrt(subject**2 + reader**2 + sds.site**2), sds.nu[0]
        shared = subject[a] * subject[b] + same_reader * reader[a] ** 2 + same_site * sds.site**2
        share = np.clip(shared / np.maximum(total[a] * total[b], 1e-300), 0.0, 1.0)
        # Integrate for the rarer result of each reading, which keeps all four precise.
        sign = np.where(eta > 0, -1, 1)
        rare, both = self._rates((sign * eta)[:, None], total, nu)[:, 0], np.empty(len(a))
        code, example = distinct(self.link[a], self.link[b])
        rho, signed = same_site * sds.rho[0, which] * sign[a] * sign[b], sign * total
        for k, i in enumerate(example):
            chosen, links = code == k, (self.link[a[i]], self.link[b[i]])
            ends = np.array([a[chosen], b[chosen]])
            common = tuple(signed[ends] * np.sqrt(share[chosen]))
            apart = tuple(total[ends] * np.sqrt(1 - share[chosen]))
            centres = tuple((sign * eta)[ends])
            both[chosen] = averages.both_positive(links, centres, common, apart, rho[chosen], nu)
        neither = 1 - rare[a] - rare[b] + both
        cells = np.column_stack([neither, rare[b] - both, rare[a] - both, both])
        # Put the outcomes of each turned reading back in order.
        turned = np.arange(4) ^ (2 * (sign[a] < 0) + (sign[b] < 0))[:, None]
        return np.take_along_axis(cells, turned, axis=1)

    def _between(self, eta: Array, sds: Components) -> Array:
        """The same for one reader's readings of two subjects: shape (pairs of types, 2, 2).

        They are independent given the reader's effect z. With nodes z_q and weights w_q::

            P(y_a, y_b) = sum_q w_q P(y_a | z_q) P(y_b | z_q)
        """
        nu = sds.nu[0]
        z, w = averages.grid(int(self.link.max()), float(sds.reader.max()), 7.0, nu)
        shifted = eta[:, None] + sds.reader[0, self.group, None] * z
        unshared = np.hypot(sds.subject[0, self.group], sds.site)
        given = np.stack([self._rates(sign * shifted, unshared, nu) for sign in (-1, 1)], axis=1)
        i, j = self.across
        joint = (given * w).reshape(-1, len(z)) @ given.reshape(-1, len(z)).T
        return joint.reshape(len(eta), 2, len(eta), 2)[i, :, j, :]
