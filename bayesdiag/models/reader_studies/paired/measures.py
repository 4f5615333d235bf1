"""Accuracy and correlations under the ``paired`` model.

Every measure has shape (draws,). With F the CDF of the link and z standard normal, the rate of
positive results at covariates x is::

    mu = E F(x'beta + sd z),   sd^2 = loading^2 + loading_pathology^2

Correlations are taken at the mean covariates of each pathology and truth. Where readers have
loadings of their own, each reader or pair of readers has its own correlation, and the row is the
mean of those, weighted by the sites that they read.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

from ....core.space import Params, Quantity
from ....data.grouping import distinct
from ....numerics.quadrature import averages
from ....numerics.types import Array
from ...accuracy.measures import accuracy, by_level, correlation, ratios
from ..strata import CLASSES, Rows, Strata, factors_of, mean_row
from .pairs import STATUS
from .parameters import PairedSpace


class Measures:
    """Keeps what the table decides, for each pathology v.

    ``rows[v][truth]`` has the mean covariates and the number of readings. ``shares[v][status]``
    has the number of pairs, and the share of them that has each loading and rho, of shape
    (loadings, 1 + rhos); the first column is for pairs with no rho. ``together[v][k, l]`` counts
    the sites that both reader k and reader l read.
    """

    def __init__(self, space: PairedSpace, options: dict, prevalences: list[float]) -> None:
        self.space, self.rho_by, self.prevalences = space, options["rho_by"], prevalences
        readings, pairs = space.readings, space.matched
        self.pathologies = len(readings.pathology)
        factors = factors_of(readings)
        if space.n_u:
            factors[options["pathology"]] = readings.pathology
        if space.n_t > 1:
            factors[options["reader"]] = readings.reader
        kinds = [space.loading_of * self.pathologies, readings.pathology.codes]
        self.strata = Strata(readings, kinds, factors)

        self.rows: list[dict[int, tuple[Array, int]]] = []
        self.shares: list[dict[int, tuple[int, Array]]] = []
        self.together: list[Array] = []
        for v in range(self.pathologies):
            of_v, truth = readings.pathology.codes == v, readings.truth
            classes = {int(d): of_v & (truth == d) for d in np.unique(truth[of_v])}
            self.rows.append({d: (mean_row(readings, c), int(c.sum())) for d, c in classes.items()})
            whole, shares = pairs.whole & of_v[pairs.first], {}
            for status in np.unique(pairs.status[whole]):
                chosen = whole & (pairs.status == status)
                counts = np.zeros((max(space.n_t, 1), len(pairs.labels) + 1))
                np.add.at(
                    counts, (space.loading_of[pairs.first][chosen], pairs.group[chosen] + 1), 1
                )
                shares[int(status)] = (int(chosen.sum()), counts / chosen.sum())
            self.shares.append(shares)
            read = np.zeros((readings.organ.max() + 1, max(space.n_t, 1)))
            read[readings.organ[of_v], space.loading_of[of_v]] = 1
            self.together.append(read.T @ read)
        self.joint_truths = self._joint_truths()

    def compute(self, params: Params) -> list[Quantity]:
        space, beta = self.space, params["beta"]
        t = params.get("loading", np.zeros(len(beta))).reshape(len(beta), -1)
        u = params.get("loading_pathology", np.zeros((len(beta), 1)))

        def rate(eta: Array, kind: int) -> Array:
            sd = np.hypot(t[:, kind // self.pathologies], u[:, kind % self.pathologies])
            return averages.positive_rate(space.link, eta, sd)

        def rates(rows: list[Rows]) -> list[Array]:
            return [each.average(beta, rate) for each in rows]

        overall = rates(self.strata.overall)
        measures = accuracy(overall, None) + ratios(overall, None, self.prevalences)
        for name, levels in self.strata.levels.items():
            measures += by_level(name, {k: rates(v) for k, v in levels.items()}, self.prevalences)
        # With one rho and no latent effect, every correlation is rho itself.
        if space.latent or self.rho_by is not None:
            rho = params.get("rho", np.zeros((len(beta), 0))).reshape(len(beta), -1)
            for v in range(self.pathologies):
                measures += self._within(v, beta, t, u[:, v], rho)
            measures += self._between(beta, t, u)
        return measures

    def _phi(
        self, eta: tuple[Array, Array], t: tuple[Array, Array], u: tuple[Array, Array]
    ) -> Array:
        """The correlation of two readings a and b that are independent given the subject's effects.

        Each has the predictor eta + t z + u z'. Turned so that a's has one effect alone, they are
        eta_a + first z and eta_b + shared z + apart z'. Then::

            phi = (P(both positive) - mu_a mu_b) / sqrt(mu_a (1 - mu_a) mu_b (1 - mu_b))
        """
        link, first, second = self.space.link, np.hypot(t[0], u[0]), np.hypot(t[1], u[1])
        divisor = np.maximum(first, 1e-300)
        shared = np.where(first > 0, (t[0] * t[1] + u[0] * u[1]) / divisor, second)
        apart = np.abs(t[0] * u[1] - t[1] * u[0]) / divisor
        both = averages.both_positive((link, link), eta, (first, shared), (0.0, apart))
        rate_a = averages.positive_rate(link, eta[0][:, None], first)[:, 0]
        rate_b = averages.positive_rate(link, eta[1][:, None], second)[:, 0]
        return averages.phi_coefficient(both, rate_a, rate_b)

    def _mean_phi(
        self, weights: Array, eta: tuple[Array, Array], t: Array, u: tuple[Array, Array]
    ) -> Array:
        """phi with loading k for reading a and l for b, averaged with ``weights[k, l]``."""
        given = [
            (weights[k, m], self._phi(eta, (t[:, k], t[:, m]), u)) for k, m in np.argwhere(weights)
        ]
        return _mean(given)

    def _gain(self, eta: tuple[Array, Array], sd: Array) -> Array:
        """E sqrt(p_a q_a p_b q_b) / sqrt(mu_a (1 - mu_a) mu_b (1 - mu_b)), which multiplies rho."""
        link = self.space.link
        z, w = averages.grid(link, float(sd.max()), 2.0, 0.0)
        conditional, marginal = np.ones((len(sd), len(z))), np.ones(len(sd))
        for centre in eta:
            shifted = centre[:, None] + sd[:, None] * z
            p, q = (averages.inverse_link(link, sign * shifted) for sign in (1, -1))
            conditional *= np.sqrt(p * q)
            marginal *= np.sqrt((p @ w) * (q @ w))
        with np.errstate(invalid="ignore", divide="ignore"):
            return conditional @ w / marginal

    def _within(self, v: int, beta: Array, t: Array, u: Array, rho: Array) -> Iterator[Quantity]:
        """Correlations within pathology v: averaged over the table, and by truth.

        Different readers' results have the correlation phi. One reader's results for fellow sites
        a and b, whose rates given the effect are p = 1 - q, have::

            phi + rho E sqrt(p_a q_a p_b q_b) / sqrt(mu_a (1 - mu_a) mu_b (1 - mu_b))
        """
        space, weights = self.space, np.ones((1, 1))
        eta = {truth: beta @ row for truth, (row, _) in self.rows[v].items()}
        if space.n_t > 1:
            others = 1 - np.eye(space.n_t)
            # Readers who share no site count alike.
            weights = self.together[v] * others if (self.together[v] * others).any() else others

        @cache
        def two_readers(a: int, b: int) -> Array:
            # With one truth, readers k and l correlate as l and k do.
            return self._mean_phi(
                np.triu(weights) if a == b else weights, (eta[a], eta[b]), t, (u, u)
            )

        same, different = {}, {}
        for status, (count, shares) in sorted(self.shares[v].items(), reverse=True):
            a, b = status // 2, (status + 1) // 2
            pair, by_reader = (eta[a], eta[b]), shares.sum(axis=1)
            if space.latent:
                if space.n_t > 1:
                    values = self._mean_phi(np.diag(by_reader), pair, t, (u, u))
                else:
                    values = two_readers(a, b)
                for k in np.flatnonzero(by_reader):
                    values = values + rho @ shares[k, 1:] * self._gain(pair, np.hypot(t[:, k], u))
            else:
                values = rho @ shares[0, 1:]
            same[STATUS[status]] = (count, values)
            if space.n_t:
                different[STATUS[status]] = (count, two_readers(a, b))
        kinds = {"corr_same_reader": same}
        if space.n_t:
            kinds["corr_different_readers"] = different
            kinds["corr_same_site"] = {
                CLASSES[truth]: (count, two_readers(truth, truth))
                for truth, (_, count) in sorted(self.rows[v].items(), reverse=True)
            }
        prefix = [space.readings.pathology.names[v]] if self.pathologies > 1 else []
        for name, given in kinds.items():
            if given:
                yield correlation(name, ", ".join(prefix) or None, _mean(list(given.values())))
            if space.readings.truth_name is not None:
                for label, (_, values) in given.items():
                    yield correlation(name, ", ".join([*prefix, label]), values)

    def _joint_truths(self) -> dict[tuple[int, int], Array]:
        """For each two pathologies, how many sites have each combination of truths."""
        readings = self.space.readings
        if self.pathologies == 1:
            return {}
        site, example = distinct(readings.subject.codes, readings.site.codes)
        truths = np.full((len(example), self.pathologies), -1)
        truths[site, readings.pathology.codes] = readings.truth
        tables = {}
        for v, w in combinations(range(self.pathologies), 2):
            both = truths[(truths[:, [v, w]] >= 0).all(axis=1)]
            if len(both):
                tables[v, w] = np.bincount(2 * both[:, v] + both[:, w], minlength=4).reshape(2, 2)
        return tables

    def _between(self, beta: Array, t: Array, u: Array) -> Iterator[Quantity]:
        """Correlations of one reader's results for pathologies v and w at one site.

        They are averaged over the site's truths, and over the readers.
        """
        names = self.space.readings.pathology.names
        for (v, w), counts in self.joint_truths.items():
            sites = np.minimum(np.diag(self.together[v]), np.diag(self.together[w]))
            weights, given = np.diag(sites) if sites.any() else np.eye(len(sites)), []
            for a, b in np.argwhere(counts):
                eta = (beta @ self.rows[v][a][0], beta @ self.rows[w][b][0])
                given.append((counts[a, b], self._mean_phi(weights, eta, t, (u[:, v], u[:, w]))))
            yield correlation("corr_pathologies", f"{names[v]}, {names[w]}", _mean(given))


def _mean(weighted: list[tuple[int, Array]]) -> Array:
    return np.average([v for _, v in weighted], axis=0, weights=[w for w, _ in weighted])
