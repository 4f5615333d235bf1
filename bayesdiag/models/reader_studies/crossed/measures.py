"""Accuracy and correlations under the ``readers`` model.

Every measure has shape (draws,). With F the CDF of the link, z standard normal, and
total^2 = sd_subject^2 + sd_site^2 + sd_reader^2, the rate of positive results at covariates x is::

    P(positive) = E F(x'beta + total z)

One reader's rate adds that reader's effect to x'beta, and leaves sd_reader out of the total.
Sensitivity and specificity average these rates over the rows that strata.py chooses.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ....core.space import Params, Quantity
from ....data.readings import Readings
from ....numerics.links import residual_variance
from ....numerics.quadrature import averages
from ....numerics.quadrature.averages import positive_rate
from ....numerics.types import Array
from ...accuracy.measures import accuracy, by_level, correlation, ratios
from ..strata import CLASSES, Rows, Strata, factors_of, mean_row
from .kernel import UNSTRUCTURED
from .parameters import CrossedSpace
from .structure import Structure

Links = tuple[int, int]


class PairKind(NamedTuple):
    """A kind of pair of readings, by what the two have in common."""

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

    The standard deviations ``subject`` and ``reader`` have shape (draws, 2), by truth. ``site`` and
    ``nu`` have (draws,), and ``rho`` has (draws, correlations).
    """

    def __init__(self, params: Params, structure: Structure) -> None:
        draws = len(params["beta"])
        zeros = np.zeros(draws)
        self.subject = np.zeros((draws, 2)) + params["sd_subject"].reshape(draws, -1)
        self.reader = np.zeros((draws, 2)) + params.get("sd_reader", zeros).reshape(draws, -1)
        self.site = params.get("sd_site", zeros)
        self.rho = params.get("rho", zeros).reshape(draws, -1)
        self.nu = params.get("nu", np.full(draws, structure.nu))

    def total(self, truth: int) -> Array:
        """The standard deviation of all a reading's effects."""
        return self.shared(PairKind(subject=True, site=True, reader=True), truth)

    def shared(self, kind: PairKind, truth: int) -> Array:
        """The standard deviation of the effects that a pair has in common."""
        variance = kind.subject * self.subject[:, truth] ** 2 + kind.site * self.site**2
        return np.sqrt(variance + kind.reader * self.reader[:, truth] ** 2)


class Measures:
    def __init__(
        self, readings: Readings, space: CrossedSpace, reader_name: str, prevalences: list[float]
    ) -> None:
        self.space, self.reader_name, self.prevalences = space, reader_name, prevalences
        self.structure = structure = space.structure
        factors = factors_of(readings)
        if structure.readers > 1:
            factors[self.reader_name] = readings.reader
        self.strata = Strata(readings, [structure.links[readings.reader.codes]], factors)
        self.mean_rows = [
            mean_row(readings, readings.truth == truth) for truth in self.strata.classes
        ]
        present = {
            "same_site": structure.readers > 1,
            "same_reader": structure.sites > 1,
            "different_readers": structure.sites > 1 and structure.readers > 1,
            "different_subjects": structure.readers > 0,
        }
        self.kinds = {name: kind for name, kind in KINDS.items() if present[name]}
        # How often each two links meet, within a reader and between readers.
        ordered = sorted(structure.links.tolist())
        self.links_within = Counter((k, k) for k in ordered)
        self.links_between = Counter(combinations(ordered, 2))

    def compute(self, params: Params, correlations: bool = True) -> list[Quantity]:
        beta, sds = params["beta"], Components(params, self.structure)

        def rate(rows: Rows, reader: int | None = None) -> Array:
            sd, effect = sds.total(rows.truth), np.zeros((len(beta), 1))
            if reader is not None:
                offset = rows.truth * (self.structure.classes - 1) * self.structure.readers
                sd = sds.shared(KINDS["same_site"], rows.truth)
                effect = params["reader_effect"][:, [offset + reader]]
            return rows.average(beta, lambda eta, k: positive_rate(k, eta + effect, sd, sds.nu))

        overall = [rate(rows) for rows in self.strata.overall]
        measures = accuracy(overall, None) + ratios(overall, None, self.prevalences)
        by_reader: list[Quantity] = []
        for name, levels in self.strata.levels.items():
            if name != self.reader_name:
                rates = {level: [rate(r) for r in rows] for level, rows in levels.items()}
                measures += by_level(name, rates, self.prevalences)
            elif "reader_effect" in params:
                rates = {who: [rate(r, k) for r in levels[who]] for k, who in enumerate(levels)}
                by_reader = by_level(name, rates, None)
        if correlations:
            measures += self._correlations(beta, sds)
        return measures + by_reader

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        structure, by_class, sds = self.structure, {}, Components(params, self.structure)
        residual = np.mean([residual_variance(k, sds.nu) for k in structure.links], axis=0)
        site = sds.site**2
        if "rho" in params:
            # What the copula makes two readers share is the site's, as a site effect would be.
            pairs, rho = self.links_between or self.links_within, sds.rho.mean(axis=1)
            shared = [averages.residual_covariance(links, rho, sds.nu) for links in pairs]
            site = np.maximum(np.average(shared, axis=0, weights=list(pairs.values())), 0.0)
            residual = residual - site
        for truth in reversed(range(structure.classes)):
            sources = {"subject": sds.subject[:, truth] ** 2}
            if "rho" in params or "sd_site" in params:
                sources["site"] = site
            if structure.readers:
                sources["reader"] = sds.reader[:, truth] ** 2
            name = CLASSES[truth] if structure.classes == 2 else "all readings"
            by_class[name] = sources | {"residual": residual}
        return by_class

    def _correlations(self, beta: Array, sds: Components) -> Iterator[Quantity]:
        """The latent ones, then the observed, each averaged over the pairs of links that meet."""
        # With nu fixed at 2 or less the residual has no variance.
        if "nu" not in self.space.fixed or self.structure.nu > 2:
            for name, kind, truth, label, pairs, lower in self._rows(self.structure.classes):
                values = [_latent_correlation(sds, kind, truth, links) for links in pairs]
                mean = np.average(values, axis=0, weights=list(pairs.values()))
                yield correlation(f"latent_corr_{name}", label, mean, lower)
        for name, kind, truth, label, pairs, lower in self._rows(len(self.mean_rows)):
            eta = beta @ self.mean_rows[truth]
            values = [_phi_coefficient(eta, sds, kind, truth, links) for links in pairs]
            mean = np.average(values, axis=0, weights=list(pairs.values()))
            yield correlation(f"corr_{name}", label, np.maximum(mean, lower), lower)

    def _rows(self, classes: int) -> Iterator[tuple[Any, ...]]:
        """For each correlation: its name, kind, truth, label, pairs of links and lower bound."""
        for name, kind in self.kinds.items():
            pairs = self.links_within if kind.reader else self.links_between
            lower = -1.0 if kind.site and self.structure.join == UNSTRUCTURED else 0.0
            for truth in reversed(range(classes)):
                yield name, kind, truth, CLASSES[truth] if classes == 2 else None, pairs, lower


def _latent_correlation(sds: Components, kind: PairKind, truth: int, links: Links) -> Array:
    """The correlation of two readings' latent variables, with residuals e_1 and e_2::

        (shared^2 + Cov(e_1, e_2)) / sqrt((total^2 + Var e_1) (total^2 + Var e_2))

    The residuals covary only within a site, by the copula at its mean rho.
    """
    covariance = sds.shared(kind, truth) ** 2
    if kind.site and sds.rho.any():
        covariance += averages.residual_covariance(links, sds.rho.mean(axis=1), sds.nu)
    first, second = (sds.total(truth) ** 2 + residual_variance(k, sds.nu) for k in links)
    return covariance / np.sqrt(first * second)


def _phi_coefficient(
    eta: Array, sds: Components, kind: PairKind, truth: int, links: Links
) -> Array:
    """The phi coefficient of two results whose predictor is ``eta``, with rates p_1 and p_2.

    It is (P(both positive) - p_1 p_2) / sqrt(p_1 (1 - p_1) p_2 (1 - p_2)).
    """
    total, shared = sds.total(truth), sds.shared(kind, truth)
    apart = np.sqrt(np.maximum(total**2 - shared**2, 0.0))
    rho = sds.rho.mean(axis=1) * kind.site
    # The rarer result keeps its precision, and has the same correlation.
    eta = -np.abs(eta)
    both = averages.both_positive(links, (eta, eta), (shared, shared), (apart, apart), rho, sds.nu)
    rates = [positive_rate(k, eta[:, None], total, sds.nu)[:, 0] for k in links]
    return averages.phi_coefficient(both, *rates)
