"""Accuracy and correlations under the ``readers`` model.

Every measure has shape (draws,). With F the CDF of the link, z standard normal, and total^2 the
sum of the variances of all a reading's effects, the rate of positive results at covariates x is::

    P(positive) = E F(x'beta + total z)

One reader's rate adds that reader's effects to x'beta, and leaves their variances out of the total.
Sensitivity and specificity average these rates over the rows that strata.py chooses.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ....core.space import Params, Quantity
from ....data.readings import Readings
from ....numerics.links import CODES, LOGIT, residual_variance
from ....numerics.quadrature import averages
from ....numerics.quadrature.averages import positive_rate
from ....numerics.types import Array
from ...accuracy.measures import (
    accuracy,
    by_level,
    correlation,
    of_sole_truth,
    ratios,
    standalone_lead,
)
from ..strata import CLASSES, Rows, Strata, factors_of, mean_row
from .components import KINDS, Components, PairKind
from .kernel import UNSTRUCTURED
from .parameters import CrossedSpace

Links = tuple[int, int]
# A row's kind is its link, plus this times the code of its levels in the readers' interactions.
N_LINKS = len(CODES)


class Measures:
    def __init__(
        self,
        readings: Readings,
        space: CrossedSpace,
        options: dict[str, Any],
        prevalences: list[float],
    ) -> None:
        self.space, self.reader_name, self.prevalences = space, options["reader"], prevalences
        self.structure = structure = space.structure
        self.sole_truth, self.has_kappa = readings.sole_truth, options["truth"] is None
        factors, humans = factors_of(readings), ~readings.standalone
        if structure.readers > 1:
            factors[self.reader_name] = readings.panel
        link = structure.links[readings.reader.codes]
        kinds, classes = [link], 1 if readings.truth_name is None else 2
        # Each interaction of the readers has this many levels within a truth.
        self.sizes = [len(each.level) // classes for each in structure.added.shared]
        for i, each in enumerate(structure.added.shared):
            kinds.append(each.level.codes % self.sizes[i] * N_LINKS * int(np.prod(self.sizes[:i])))
        self.strata, self.algorithm = Strata(readings, kinds, factors), None
        if readings.standalone.any():
            self.algorithm = Strata(readings, [link], factors_of(readings, True), standalone=True)
        by_truth = [humans & (readings.truth == truth) for truth in self.strata.classes]
        self.mean_rows = [mean_row(readings, chosen) for chosen in by_truth]
        self.shares = np.bincount(readings.truth[humans], minlength=2) / humans.sum()
        present = {
            "same_site": structure.readers > 1,
            "same_reader": structure.sites > 1,
            "different_readers": structure.sites > 1 and structure.readers > 1,
            "different_subjects": structure.readers > 0,
        }
        self.kinds = {name: kind for name, kind in KINDS.items() if present[name]}
        # How often each two links meet, within a reader and between readers.
        self.links = sorted(structure.links[np.unique(readings.reader.codes[humans])].tolist())
        self.links_within = Counter((k, k) for k in self.links)
        self.links_between = Counter(combinations(self.links, 2))

    def compute(self, params: Params, correlations: bool = True) -> list[Quantity]:
        beta, sds = params["beta"], Components(params, self.structure)

        def rates(by_truth: list[Rows], sd: Callable[[int], Array] = sds.total) -> list[Array]:
            return [_rate(rows, beta, sd(rows.truth), sds.nu) for rows in by_truth]

        overall = rates(self.strata.overall)
        measures = accuracy(overall, None) + ratios(overall, None, self.prevalences)
        by_reader: list[Quantity] = []
        at_levels = {}
        for name, levels in self.strata.levels.items():
            if name != self.reader_name:
                at_levels[name] = {level: rates(rows) for level, rows in levels.items()}
                measures += by_level(name, at_levels[name], self.prevalences)
            elif "reader_effect" in params:
                own = {
                    who: [self._reader_rate(rows, k, params, sds) for rows in levels[who]]
                    for k, who in enumerate(levels)
                }
                by_reader = by_level(name, own, None)
        if (algorithm := self.algorithm) is not None:
            alone = rates(algorithm.overall, sds.standalone)
            measures += accuracy(alone, "standalone") + standalone_lead(alone, overall, "")
            measures += ratios(alone, "standalone", self.prevalences)
            for name, by_label in at_levels.items():
                for level, theirs in by_label.items():
                    its, where = alone, f", {name}={level}"
                    if level in algorithm.levels.get(name, {}):
                        its = rates(algorithm.levels[name][level], sds.standalone)
                        measures += accuracy(its, f"standalone{where}")
                    measures += standalone_lead(its, theirs, where)
        if correlations:
            measures += self._correlations(beta, sds)
        return of_sole_truth(measures + by_reader, self.sole_truth)

    def _reader_rate(self, rows: Rows, reader: int, params: Params, sds: Components) -> Array:
        """An interaction that params lack is averaged over."""
        structure, truth = self.structure, rows.truth
        first = truth * (structure.classes - 1) * structure.readers
        main = params["reader_effect"][:, first + reader]

        def rate(eta: Array, kind: int) -> Array:
            (code, link), effect, variance = divmod(kind, N_LINKS), main, sds.of_subject(truth)
            parts = zip(structure.added.shared, structure.places, self.sizes, strict=True)
            for each, places, size in parts:
                code, level = divmod(code, size)
                place = places[truth * size + level, reader] - params["reader_effect"].shape[1]
                if "reader_interaction" in params:
                    effect = effect + params["reader_interaction"][:, place]
                else:
                    variance = variance + sds.added[each.name][:, truth] ** 2
            eta, sd = eta + effect[:, None], np.sqrt(variance)
            if link == LOGIT and len(eta) > 100 * eta.shape[1] and sd.max() < 10:
                return _logistic_rate(eta, sd)
            return positive_rate(link, eta, sd, sds.nu)

        return rows.average(params["beta"], rate)

    def _classes(self) -> dict[str | None, Array]:
        """Each group that has its own latent variances, as weights on the two truths."""
        if self.structure.classes == 1:
            return {None: self.shares}
        return {CLASSES[truth]: np.eye(2)[truth] for truth in (1, 0)}

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        structure, by_class, sds = self.structure, {}, Components(params, self.structure)
        residual = np.mean([residual_variance(k, sds.nu) for k in self.links], axis=0)
        site = sds.site**2
        if "rho" in params:
            # What the copula makes two readers share is the site's, as a site effect would be.
            pairs, rho = self.links_between or self.links_within, sds.rho.mean(axis=1)
            shared = [averages.residual_covariance(links, rho, sds.nu) for links in pairs]
            site = np.maximum(np.average(shared, axis=0, weights=list(pairs.values())), 0.0)
            residual = residual - site
        for label, weights in self._classes().items():
            sources = {"subject": sds.subject**2 @ weights}
            if "rho" in params or "sd_site" in params:
                sources["site"] = site
            if structure.readers:
                sources["reader"] = sds.reader**2 @ weights
            sources |= {e.words: sds.added[e.name] ** 2 @ weights for e in structure.added.effects}
            by_class[label or "all readings"] = sources | {"residual": residual}
        return by_class

    def _correlations(self, beta: Array, sds: Components) -> Iterator[Quantity]:
        """The latent ones, then the observed, each averaged over the pairs of links that meet."""
        kappa = []
        # With nu fixed at 2 or less the residual has no variance.
        if "nu" not in self.space.fixed or self.structure.nu > 2:
            for name, kind, pairs, lower in self._kinds():
                by_truth = [
                    _mean({k: _latent_correlation(sds, kind, truth, k) for k in pairs}, pairs)
                    for truth in (0, 1)
                ]
                for label, weights in self._classes().items():
                    yield correlation(f"latent_corr_{name}", label, weights @ by_truth, lower)
                if name == "same_site" and self.has_kappa:
                    # Nelson and Edwards (2008): the kappa of readers who each call half positive.
                    kappa = [correlation("kappa", None, 2 / np.pi * np.arcsin(by_truth[0]), lower)]
        for name, kind, pairs, lower in self._kinds():
            for truth, row in reversed(list(enumerate(self.mean_rows))):
                label = CLASSES[truth] if len(self.mean_rows) == 2 else None
                values = {k: _phi_coefficient(beta @ row, sds, kind, truth, k) for k in pairs}
                mean = np.maximum(_mean(values, pairs), lower)
                yield correlation(f"corr_{name}", label, mean, lower)
        yield from kappa

    def _kinds(self) -> Iterator[tuple[str, PairKind, Counter[Links], float]]:
        """For each kind of pair: its name, the pairs of links that meet, and its lower bound."""
        for name, kind in self.kinds.items():
            pairs = self.links_within if kind.reader else self.links_between
            lower = -1.0 if kind.site and self.structure.join == UNSTRUCTURED else 0.0
            yield name, kind, pairs, lower


def _mean(values: dict[Links, Array], counts: Counter[Links]) -> Array:
    return np.average(list(values.values()), axis=0, weights=[counts[links] for links in values])


def _rate(rows: Rows, beta: Array, sd: Array, nu: Array) -> Array:
    return rows.average(beta, lambda eta, kind: positive_rate(kind % N_LINKS, eta, sd, nu))


def _logistic_rate(eta: Array, sd: Array) -> Array:
    """``positive_rate`` for many draws of a few rows, on one grid and with few exponentials::

    E F(eta + sd z) = sum_q w_q / (1 + exp(-eta) exp(-sd z_q))
    """
    z, weights = averages.grid(LOGIT, float(sd.max()), 1.0, 0.0)
    rates = np.empty_like(eta)
    # A few draws at a time stay in the processor's cache.
    for part in (slice(i, i + 256) for i in range(0, len(eta), 256)):
        factors = np.exp(-sd[part, None, None] * z)
        with np.errstate(over="ignore"):
            rates[part] = 1 / (1 + np.exp(-eta[part, :, None]) * factors) @ weights
    return np.minimum(rates, 1.0)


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
