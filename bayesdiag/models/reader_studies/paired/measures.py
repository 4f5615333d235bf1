"""Accuracy and correlations under the ``paired`` model.

Every measure has shape (draws,). With F the CDF of the link and z standard normal, the rate of
positive results at covariates x is::

    mu = E F(x'beta + sd z),   sd^2 = loading^2 + loading_pathology^2

Correlations are taken at the mean covariates of each pathology and truth, and at the root mean
square of the readers' loadings.
"""

from collections.abc import Iterator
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
    has the number of pairs, and the share of them that has each rho.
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
        for v in range(self.pathologies):
            of_v, truth = readings.pathology.codes == v, readings.truth
            classes = {int(d): of_v & (truth == d) for d in np.unique(truth[of_v])}
            self.rows.append({d: (mean_row(readings, c), int(c.sum())) for d, c in classes.items()})
            whole, shares = pairs.whole & of_v[pairs.first], {}
            for status in np.unique(pairs.status[whole]):
                groups = pairs.group[whole & (pairs.status == status)]
                counts = np.bincount(groups + 1, minlength=len(pairs.labels) + 1)
                shares[int(status)] = (len(groups), counts[1:] / len(groups))
            self.shares.append(shares)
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
            typical = np.sqrt(np.mean(t**2, axis=1))
            rho = params.get("rho", np.zeros((len(beta), 0))).reshape(len(beta), -1)
            for v in range(self.pathologies):
                measures += self._within(v, beta, np.hypot(typical, u[:, v]), rho)
            measures += self._between(beta, typical, u)
        return measures

    def _phi(self, eta: tuple[Array, Array], first: Array, shared: Array, apart: Array) -> Array:
        """The correlation of two readings that are independent given the subject's effects.

        Their predictors are eta[0] + first z and eta[1] + shared z + apart z', and::

            phi = (P(both positive) - mu_a mu_b) / sqrt(mu_a (1 - mu_a) mu_b (1 - mu_b))
        """
        link = self.space.link
        both = averages.both_positive((link, link), eta, (first, shared), (0.0, apart))
        rate_a = averages.positive_rate(link, eta[0][:, None], first)[:, 0]
        rate_b = averages.positive_rate(link, eta[1][:, None], np.hypot(shared, apart))[:, 0]
        return averages.phi_coefficient(both, rate_a, rate_b)

    def _within(self, v: int, beta: Array, sd: Array, rho: Array) -> Iterator[Quantity]:
        """Correlations within pathology v: averaged over the table, and by truth.

        Different readers' results have the correlation phi. One reader's results for fellow sites
        a and b, whose rates given the effect are p = 1 - q, have::

            phi + rho E sqrt(p_a q_a p_b q_b) / sqrt(mu_a (1 - mu_a) mu_b (1 - mu_b))
        """
        space, link, zeros = self.space, self.space.link, np.zeros(len(beta))
        eta = {truth: beta @ row for truth, (row, _) in self.rows[v].items()}
        z, w = averages.grid(link, float(sd.max()), 2.0, 0.0)
        conditional, marginal = {}, {}
        for truth, centre in eta.items():
            shifted = centre[:, None] + sd[:, None] * z
            p, q = (averages.inverse_link(link, sign * shifted) for sign in (1, -1))
            conditional[truth], marginal[truth] = np.sqrt(p * q), np.sqrt((p @ w) * (q @ w))
        same, different = {}, {}
        for status, (count, shares) in sorted(self.shares[v].items(), reverse=True):
            a, b = status // 2, (status + 1) // 2
            phi = self._phi((eta[a], eta[b]), sd, sd, zeros) if space.latent else zeros
            with np.errstate(invalid="ignore", divide="ignore"):
                gain = (conditional[a] * conditional[b]) @ w / (marginal[a] * marginal[b])
            same[STATUS[status]] = (count, phi + (rho @ shares) * (gain if space.latent else 1.0))
            different[STATUS[status]] = (count, phi)
        kinds = {"corr_same_reader": same}
        if space.n_t:
            kinds["corr_different_readers"] = different
            kinds["corr_same_site"] = {
                CLASSES[truth]: (count, self._phi((eta[truth], eta[truth]), sd, sd, zeros))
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
        """Correlations of pathologies v and w at one site, averaged over its truths.

        With loadings t of shape (draws,) and u of (draws, pathologies), their predictors have
        variances t^2 + u_v^2 and t^2 + u_w^2, and covariance t^2 + u_v u_w.
        """
        names = self.space.readings.pathology.names
        for (v, w), counts in self.joint_truths.items():
            first = np.hypot(t, u[:, v])
            shared = (t**2 + u[:, v] * u[:, w]) / np.maximum(first, 1e-300)
            apart = np.sqrt(np.maximum(t**2 + u[:, w] ** 2 - shared**2, 0.0))
            given = []
            for a, b in np.argwhere(counts):
                eta = (beta @ self.rows[v][a][0], beta @ self.rows[w][b][0])
                given.append((counts[a, b], self._phi(eta, first, shared, apart)))
            yield correlation("corr_pathologies", f"{names[v]}, {names[w]}", _mean(given))


def _mean(weighted: list[tuple[int, Array]]) -> Array:
    return np.average([v for _, v in weighted], axis=0, weights=[w for w, _ in weighted])
