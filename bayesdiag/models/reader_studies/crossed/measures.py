"""Accuracy and correlations under the ``readers`` model."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ....core.space import Params, Quantity
from ....data.readings import Readings
from ....numerics.links import residual_variance
from ....numerics.quadrature import averages
from ....numerics.types import Array
from ...accuracy.measures import accuracy, by_level, correlation, ratios
from ..strata import CLASSES, Rows, Strata, factors_of, mean_row
from .parameters import CrossedSpace
from .structure import Structure


@dataclass(frozen=True)
class PairKind:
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


class Spread:
    """Draws of the variance parameters, with zeros for those that the model lacks."""

    def __init__(self, params: Params, structure: Structure) -> None:
        draws = len(params["beta"])

        def by_truth(name: str) -> Array:
            return np.zeros((draws, 2)) + params.get(name, np.zeros(draws)).reshape(draws, -1)

        self.subject, self.reader = by_truth("sd_subject"), by_truth("sd_reader")
        self.site = params.get("sd_site", np.zeros(draws))
        self.rho = params.get("rho", np.zeros(draws)).reshape(draws, -1)
        self.nu = params.get("nu", np.full(draws, structure.nu))

    def total(self, truth: int, reader: bool = True) -> Array:
        return np.sqrt(
            self.subject[:, truth] ** 2 + self.site**2 + reader * self.reader[:, truth] ** 2
        )

    def shared(self, kind: PairKind, truth: int) -> Array:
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
        self.rows = [mean_row(readings, readings.truth == truth) for truth in self.strata.classes]
        present = {
            "same_site": structure.readers > 1,
            "same_reader": structure.sites > 1,
            "different_readers": structure.sites > 1 and structure.readers > 1,
            "different_subjects": structure.readers > 0,
        }
        self.kinds = {name: kind for name, kind in KINDS.items() if present[name]}
        # How often each two links meet, within a reader and between readers.
        ordered = sorted(structure.links.tolist())
        self.links = {
            True: Counter((k, k) for k in ordered),
            False: Counter(combinations(ordered, 2)),
        }

    def __call__(self, params: Params, correlations: bool = True) -> list[Quantity]:
        beta = params["beta"]
        spread = Spread(params, self.structure)

        def rate(rows: Rows, reader: int | None) -> Array:
            sd, effect = spread.total(rows.truth, reader is None), np.zeros((len(beta), 1))
            if reader is not None:
                offset = rows.truth * (self.structure.classes - 1) * self.structure.readers
                effect = params["reader_effect"][:, [offset + reader]]
            return rows.average(
                beta, lambda eta, link: averages.positive_rate(link, eta + effect, sd, spread.nu)
            )

        overall = [rate(rows, None) for rows in self.strata.overall]
        found = accuracy(overall, None) + ratios(overall, None, self.prevalences)
        own: list[Quantity] = []
        for name, levels in self.strata.levels.items():
            if name != self.reader_name:
                rates = {level: [rate(r, None) for r in rows] for level, rows in levels.items()}
                found += by_level(name, rates, self.prevalences)
            elif "reader_effect" in params:
                rates = {
                    level: [rate(r, k) for r in rows]
                    for k, (level, rows) in enumerate(levels.items())
                }
                own = by_level(name, rates, None)
        if correlations:
            found += self._latent(spread) + self._observed(beta, spread)
        return found + own

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        structure, found = self.structure, {}
        spread = Spread(params, structure)
        residual = np.mean([residual_variance(k, spread.nu) for k in structure.links], axis=0)
        site = spread.site**2
        if "rho" in params:
            # What the copula makes two readers share is the site's, as a site effect would be.
            pairs, rho = self.links[False] or self.links[True], spread.rho.mean(axis=1)
            shared = [averages.residual_covariance(links, rho, spread.nu) for links in pairs]
            site = np.maximum(np.average(shared, axis=0, weights=list(pairs.values())), 0.0)
            residual = residual - site
        for truth in reversed(range(structure.classes)):
            sources = {"subject": spread.subject[:, truth] ** 2}
            sources |= {"site": site} if "rho" in params or "sd_site" in params else {}
            sources |= {"reader": spread.reader[:, truth] ** 2} if structure.readers else {}
            name = CLASSES[truth] if structure.classes == 2 else "all readings"
            found[name] = sources | {"residual": residual}
        return found

    def _mean(self, kind: PairKind, values: dict[tuple[int, int], Array]) -> Array:
        return np.average(
            list(values.values()), axis=0, weights=list(self.links[kind.reader].values())
        )

    def _lowest(self, kind: PairKind) -> float:
        signed = any(p.reported_range for p in self.space.parameters)
        return -1.0 if kind.site and signed else 0.0

    def _latent(self, spread: Spread) -> list[Quantity]:
        structure, found = self.structure, []
        if "nu" in self.space.fixed and structure.nu <= 2:
            return []
        for name, kind in self.kinds.items():
            for truth in reversed(range(structure.classes)):
                values = {}
                for links in self.links[kind.reader]:
                    covariance = spread.shared(kind, truth) ** 2
                    if kind.site and spread.rho.any():
                        covariance += averages.residual_covariance(
                            links, spread.rho.mean(axis=1), spread.nu
                        )
                    first, second = (
                        spread.total(truth) ** 2 + residual_variance(k, spread.nu) for k in links
                    )
                    values[links] = covariance / np.sqrt(first * second)
                label = CLASSES[truth] if structure.classes == 2 else None
                found.append(
                    correlation(
                        f"latent_corr_{name}", label, self._mean(kind, values), self._lowest(kind)
                    )
                )
        return found

    def _observed(self, beta: Array, spread: Spread) -> list[Quantity]:
        found = []
        for name, kind in self.kinds.items():
            for truth in reversed(self.strata.classes):
                eta, total, shared = (
                    beta @ self.rows[truth],
                    spread.total(truth),
                    spread.shared(kind, truth),
                )
                own = np.sqrt(np.maximum(total**2 - shared**2, 0.0))
                rho = spread.rho.mean(axis=1) * kind.site
                values = {}
                for links in self.links[kind.reader]:
                    # The rarer result keeps its precision, and has the same correlation.
                    rare = -np.abs(eta)
                    both = averages.both_positive(
                        links, (rare, rare), (shared, shared), (own, own), rho, spread.nu
                    )
                    rates = [
                        averages.positive_rate(k, rare[:, None], total, spread.nu)[:, 0]
                        for k in links
                    ]
                    values[links] = averages.phi_coefficient(both, *rates)
                label = CLASSES[truth] if len(self.rows) == 2 else None
                lowest = self._lowest(kind)
                mean = np.maximum(self._mean(kind, values), lowest)
                found.append(correlation(f"corr_{name}", label, mean, lowest))
        return found
