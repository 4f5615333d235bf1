"""Accuracy and correlations under the ``readers`` model."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ....core.model import Params, Quantity
from ....numerics.links import residual_variance
from ....numerics.quadrature import averages
from ....numerics.types import Array
from ...accuracy.measures import Rows, Strata, accuracy, by_level, correlation, ratios
from ..base import CLASSES
from .structure import Structure

if TYPE_CHECKING:
    from .model import ReadersSpec


@dataclass(frozen=True)
class Kind:
    """A kind of pair of readings, by what the two have in common."""

    subject: bool
    site: bool
    reader: bool


KINDS = {
    "same_site": Kind(subject=True, site=True, reader=False),
    "same_reader": Kind(subject=True, site=False, reader=True),
    "different_readers": Kind(subject=True, site=False, reader=False),
    "different_subjects": Kind(subject=False, site=False, reader=True),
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

    def shared(self, kind: Kind, truth: int) -> Array:
        variance = kind.subject * self.subject[:, truth] ** 2 + kind.site * self.site**2
        return np.sqrt(variance + kind.reader * self.reader[:, truth] ** 2)


class Measures:
    def __init__(self, spec: "ReadersSpec") -> None:
        self.spec, structure, readings = spec, spec.structure, spec.readings
        self.reader_name = spec.options["reader"]
        factors = spec.factors()
        if structure.readers > 1:
            factors[self.reader_name] = readings.reader
        self.strata = Strata(readings, [structure.links[readings.reader.codes]], factors)
        self.rows = [spec.mean_row(readings.truth == truth) for truth in self.strata.classes]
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
        spec, beta = self.spec, params["beta"]
        spread = Spread(params, spec.structure)

        def rate(rows: Rows, reader: int | None) -> Array:
            sd, effect = spread.total(rows.truth, reader is None), np.zeros((len(beta), 1))
            if reader is not None:
                offset = rows.truth * (spec.structure.classes - 1) * spec.structure.readers
                effect = params["reader_effect"][:, [offset + reader]]
            return rows.average(
                beta, lambda eta, link: averages.positive_rate(link, eta + effect, sd, spread.nu)
            )

        overall = [rate(rows, None) for rows in self.strata.overall]
        found = accuracy(overall, None) + ratios(overall, None, spec.prevalences)
        own: list[Quantity] = []
        for name, levels in self.strata.levels.items():
            if name != self.reader_name:
                rates = {level: [rate(r, None) for r in rows] for level, rows in levels.items()}
                found += by_level(name, rates, spec.prevalences)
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
        structure, found = self.spec.structure, {}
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

    def _mean(self, kind: Kind, values: dict[tuple[int, int], Array]) -> Array:
        return np.average(
            list(values.values()), axis=0, weights=list(self.links[kind.reader].values())
        )

    def _lowest(self, kind: Kind) -> float:
        signed = any(p.shown_range for p in self.spec.parameters)
        return -1.0 if kind.site and signed else 0.0

    def _latent(self, spread: Spread) -> list[Quantity]:
        structure, found = self.spec.structure, []
        if "nu" in self.spec.fixed and structure.nu <= 2:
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
