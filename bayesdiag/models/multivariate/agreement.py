"""Intra, inter and total correlation coefficients (Chen 2013, chapter 3).

A reading of outcome a has the mean mu_a given its subject's effects. Over subjects, let
signal_a = Var(mu_a) and noise_a = E Var(y_a | effects), and let T_a count the replicates::

    intra_a  = signal_a / (signal_a + noise_a)
    total_ab = Cov(mu_a, mu_b) / sqrt((signal_a + noise_a) (signal_b + noise_b))
    inter_ab = Cov(mu_a, mu_b) / sqrt((signal_a + noise_a / T_a) (signal_b + noise_b / T_b))

An effect of visits is noise between visits. It adds to the covariance of two readings at one visit,
so to that of ``total``, and a 1 / T share of it to that of ``inter``.

An extended coefficient, for three or more outcomes, is the sum of these numerators over all pairs
divided by the sum of their denominators. Every moment has shape (draws,).
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...core.space import Params, Quantity
from ...data.visits import Rows
from ...numerics.types import Array
from .families import Submodel
from .moments import Reading, covariance, mean_of, noise, predictor_of

# For each two outcomes, a covariance and the root of the product of their variances.
Ratios = dict[tuple[int, int], tuple[Array, Array]]


@dataclass(frozen=True)
class Stratum:
    """Some of one outcome's readings, with equal rows merged.

    ``visits`` counts the readings at each visit, if those have an effect. It is scaled so that its
    product with another stratum's is the share of that effect in their means' covariance.
    """

    part: Submodel
    rows: Rows
    weights: Array
    replicates: float
    visits: Array

    @classmethod
    def of(cls, part: Submodel, chosen: Array | slice) -> "Stratum":
        subject, visits = part.subject[chosen], np.zeros(0)
        subjects = len(np.unique(subject))
        if part.visit is not None:
            visits = np.bincount(part.visit[chosen]) * np.sqrt(subjects) / len(subject)
        return cls(part, *merged(part.rows, chosen), len(subject) / subjects, visits)

    def overlap(self, other: "Stratum") -> float:
        """That share: 1 / T if each has one reading at each of the same T visits."""
        both = min(len(self.visits), len(other.visits))
        return float(self.visits[:both] @ other.visits[:both])

    def typical(self, params: Params) -> Reading:
        """A reading with the mean of these, at their mean random terms."""
        part, rows, link = self.part, self.rows, self.part.family.link
        beta, block = params["beta"][:, part.beta], params["D"][:, part.effects, part.effects]
        z, mean = self.weights @ rows.random, np.zeros(len(beta))
        of_visit = part.visit_sd(params) ** 2
        if link == "identity":
            mean = beta @ (self.weights @ rows.fixed) + self.weights @ rows.offset
        else:
            count = len(self.weights)
            # In pieces, to bound the memory that continuous covariates take.
            for at in np.array_split(np.arange(count), 1 + count * len(beta) // 2_000_000):
                squares = rows.random[at, :, None] * rows.random[at, None, :]
                variance = block.reshape(len(beta), -1) @ squares.reshape(len(at), len(z) ** 2).T
                eta = beta @ rows.fixed[at].T + rows.offset[at]
                mean += mean_of(link, eta, variance + of_visit[:, None]) @ self.weights[at]
        eta = predictor_of(link, mean, block @ z @ z + of_visit)
        return reading(part, params, eta, z, 1 / float(self.weights @ (1 / rows.trials)))


def merged(rows: Rows, chosen: Array | slice) -> tuple[Rows, Array]:
    """The distinct rows among those chosen, and the share that each has."""
    terms = rows.fixed.shape[1]
    table = np.column_stack([rows.fixed, rows.random, rows.offset, rows.trials])[chosen]
    table, counts = np.unique(table, axis=0, return_counts=True)
    distinct = Rows(table[:, :terms], table[:, terms:-2], table[:, -2], table[:, -1])
    return distinct, counts / counts.sum()


def reading(part: Submodel, params: Params, eta: Array, z: Array, trials: float) -> Reading:
    weights = np.zeros(params["D"].shape[1])
    weights[part.effects] = z
    phi = part.dispersion(params["dispersion"])
    return Reading(part.family, eta, weights, phi, trials, part.visit_sd(params))


def readings_at(part: Submodel, rows: Rows, params: Params) -> list[Reading]:
    """One for each of these rows."""
    eta = params["beta"][:, part.beta] @ rows.fixed.T + rows.offset
    return [
        reading(part, params, *each) for each in zip(eta.T, rows.random, rows.trials, strict=True)
    ]


def replicated(part: Submodel) -> bool:
    """Without replicates, nothing in the data shows how well an outcome agrees with itself."""
    return bool(np.bincount(part.subject).max() > 1)


def _row(name: str, labels: list[str], top: Array, bottom: Array) -> Quantity:
    """On the range from -1 to 1, Wald intervals are those of Fisher's z."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return Quantity(name, ", ".join(labels) or None, top / bottom, -1.0, 1.0)


def _pairwise(name: str, ratios: Ratios, suffix: list[str], names: list[str]) -> list[Quantity]:
    """A row for each pair of outcomes, and the extended one if no pair is missing."""
    rows = [_row(name, [names[a], names[b], *suffix], *ratio) for (a, b), ratio in ratios.items()]
    if len(names) > 2 and len(ratios) == len(names) * (len(names) - 1) // 2:
        rows.append(_row(f"extended_{name}", suffix, *np.sum(list(ratios.values()), axis=0)))
    return rows


def overall(
    strata: list[Stratum], params: Params, level: str = "", replicates: Array | float | None = None
) -> list[Quantity]:
    """The coefficients with each outcome's overall mean in place of a subject's own.

    A column of ``replicates`` gives the inter coefficients a row for each, with a visit for each
    replicate.
    """
    matrices, rows, suffix = params["D"], [], [level] if level else []
    readings = [stratum.typical(params) for stratum in strata]
    names = [stratum.part.name for stratum in strata]
    known = [replicated(stratum.part) for stratum in strata]
    counts = [stratum.replicates if replicates is None else replicates for stratum in strata]

    def shared(a: int, b: int) -> tuple[Array, Array, Array]:
        """The covariance at two visits, at one, and between a subject's means."""
        apart = covariance(readings[a], readings[b], matrices)
        if strata[a].part.visit is None:
            return apart, apart, apart
        together = covariance(readings[a], readings[b], matrices, True)
        share = strata[a].overlap(strata[b]) if replicates is None else 1 / replicates
        return apart, together, apart + share * (together - apart)

    inter: Ratios = {}
    total: Ratios = {}
    single, means = [], []
    with np.errstate(over="ignore", invalid="ignore"):
        for i, each in enumerate(readings):
            (signal, together, of_means), own = shared(i, i), noise(each, matrices)
            single.append(np.sqrt(together + own))
            means.append(np.sqrt(of_means + own / counts[i]))
            if known[i]:
                rows.append(_row("intra_cc", [names[i], *suffix], signal, together + own))
        for a, b in combinations(range(len(strata)), 2):
            _, together, of_means = shared(a, b)
            total[a, b] = together, single[a] * single[b]
            if known[a] or known[b]:
                inter[a, b] = of_means * np.ones_like(means[a]), means[a] * means[b]
    rows += _pairwise("inter_cc", inter, suffix, names)
    return rows + _pairwise("total_cc", total, suffix, names)


def conditional(
    parts: list[Submodel], terms: list[Rows], visits: list[str], params: Params
) -> list[Quantity]:
    """The coefficients of one subject who has these visits, whose means may differ.

    Intra and total are between visits s and t, and inter between the sums over all visits.
    Covariances have shape (visits, visits, draws).
    """
    matrices, rows, times = params["D"], [], range(len(visits))

    def shared(a: int, b: int) -> Array:
        x, y = readings[a], readings[b]
        return np.array([[covariance(x[s], y[t], matrices, s == t) for t in times] for s in times])

    def label(s: int, t: int) -> list[str]:
        return [f"rows {visits[s]} and {visits[t]}"] if len(visits) > 1 else []

    readings = [readings_at(part, at, params) for part, at in zip(parts, terms, strict=True)]
    names, known = [part.name for part in parts], [replicated(part) for part in parts]
    single, means = [], []
    for a, name in enumerate(names):
        signal, noises = shared(a, a), np.array([noise(x, matrices) for x in readings[a]])
        single.append(sd := np.sqrt(np.diagonal(signal).T + noises))
        means.append(np.sqrt(signal.sum(axis=(0, 1)) + noises.sum(axis=0)))
        if known[a]:
            for s, t in list(combinations(times, 2)) or [(0, 0)]:
                apart = covariance(readings[a][s], readings[a][t], matrices)
                rows.append(_row("intra_cc", [name, *label(s, t)], apart, sd[s] * sd[t]))
    between = {(a, b): shared(a, b) for a, b in combinations(range(len(parts)), 2)}
    if len(visits) > 1:
        pairs = [(a, b) for a, b in between if known[a] and known[b]]
        inter = {(a, b): (between[a, b].sum(axis=(0, 1)), means[a] * means[b]) for a, b in pairs}
        rows += _pairwise("inter_cc", inter, [], names)
    for s, t in product(times, times):
        total = {(a, b): (c[s, t], single[a][s] * single[b][t]) for (a, b), c in between.items()}
        rows += _pairwise("total_cc", total, label(s, t), names)
    return rows
