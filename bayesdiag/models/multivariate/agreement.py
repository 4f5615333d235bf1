"""Intra, inter and total correlation coefficients (Chen 2013, chapter 3).

A reading of outcome a has the mean mu_a given its subject's effects. Over subjects, let
signal_a = Var(mu_a) and noise_a = E Var(y_a | effects), and let T_a count the replicates::

    intra_a  = signal_a / (signal_a + noise_a)
    total_ab = Cov(mu_a, mu_b) / sqrt((signal_a + noise_a) (signal_b + noise_b))
    inter_ab = Cov(mu_a, mu_b) / sqrt((signal_a + noise_a / T_a) (signal_b + noise_b / T_b))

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
    """Some of one outcome's readings, with equal rows merged."""

    part: Submodel
    rows: Rows
    weights: Array
    replicates: float

    @classmethod
    def of(cls, part: Submodel, chosen: Array | slice) -> "Stratum":
        rows, terms = part.rows, part.rows.fixed.shape[1]
        table = np.column_stack([rows.fixed, rows.random, rows.offset, rows.trials])[chosen]
        table, counts = np.unique(table, axis=0, return_counts=True)
        merged = Rows(table[:, :terms], table[:, terms:-2], table[:, -2], table[:, -1])
        subjects = len(np.unique(part.subject[chosen]))
        return cls(part, merged, counts / counts.sum(), counts.sum() / subjects)

    def typical(self, params: Params) -> Reading:
        """A reading with the mean of these, at their mean random terms."""
        part, rows, link = self.part, self.rows, self.part.family.link
        beta, block = params["beta"][:, part.beta], params["D"][:, part.effects, part.effects]
        z, mean = self.weights @ rows.random, np.zeros(len(beta))
        if link == "identity":
            mean = beta @ (self.weights @ rows.fixed) + self.weights @ rows.offset
        else:
            count = len(self.weights)
            # In pieces, to bound the memory that continuous covariates take.
            for at in np.array_split(np.arange(count), 1 + count * len(beta) // 2_000_000):
                squares = rows.random[at, :, None] * rows.random[at, None, :]
                variance = block.reshape(len(beta), -1) @ squares.reshape(len(at), len(z) ** 2).T
                eta = beta @ rows.fixed[at].T + rows.offset[at]
                mean += mean_of(link, eta, variance) @ self.weights[at]
        eta = predictor_of(link, mean, block @ z @ z)
        return reading(part, params, eta, z, 1 / float(self.weights @ (1 / rows.trials)))


def reading(part: Submodel, params: Params, eta: Array, z: Array, trials: float) -> Reading:
    weights = np.zeros(params["D"].shape[1])
    weights[part.effects] = z
    return Reading(part.family, eta, weights, part.dispersion(params["dispersion"]), trials)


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

    A column of ``replicates`` gives the inter coefficients a row for each.
    """
    matrices, rows, suffix = params["D"], [], [level] if level else []
    readings = [stratum.typical(params) for stratum in strata]
    names = [stratum.part.name for stratum in strata]
    signals = [covariance(each, each, matrices) for each in readings]
    noises = [noise(each, matrices) for each in readings]
    known = [replicated(stratum.part) for stratum in strata]
    counts = [stratum.replicates if replicates is None else replicates for stratum in strata]
    inter: Ratios = {}
    total: Ratios = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for i in np.flatnonzero(known):
            rows.append(_row("intra_cc", [names[i], *suffix], signals[i], signals[i] + noises[i]))
        single = [np.sqrt(s + n) for s, n in zip(signals, noises, strict=True)]
        means = [np.sqrt(s + n / t) for s, n, t in zip(signals, noises, counts, strict=True)]
        for a, b in combinations(range(len(strata)), 2):
            shared = covariance(readings[a], readings[b], matrices)
            total[a, b] = shared, single[a] * single[b]
            if known[a] or known[b]:
                inter[a, b] = shared * np.ones_like(means[a]), means[a] * means[b]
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

    def at_visits(part: Submodel, at: Rows) -> list[Reading]:
        eta = [params["beta"][:, part.beta] @ at.fixed[t] + at.offset[t] for t in times]
        return [reading(part, params, eta[t], at.random[t], at.trials[t]) for t in times]

    def shared(a: int, b: int) -> Array:
        return np.array([[covariance(x, y, matrices) for y in readings[b]] for x in readings[a]])

    def label(s: int, t: int) -> list[str]:
        return [f"rows {visits[s]} and {visits[t]}"] if len(visits) > 1 else []

    readings = list(map(at_visits, parts, terms))
    names, known = [part.name for part in parts], [replicated(part) for part in parts]
    single, means = [], []
    for a, name in enumerate(names):
        signal, noises = shared(a, a), np.array([noise(x, matrices) for x in readings[a]])
        single.append(sd := np.sqrt(np.diagonal(signal).T + noises))
        means.append(np.sqrt(signal.sum(axis=(0, 1)) + noises.sum(axis=0)))
        if known[a]:
            for s, t in list(combinations(times, 2)) or [(0, 0)]:
                rows.append(_row("intra_cc", [name, *label(s, t)], signal[s, t], sd[s] * sd[t]))
    between = {(a, b): shared(a, b) for a, b in combinations(range(len(parts)), 2)}
    if len(visits) > 1:
        pairs = [(a, b) for a, b in between if known[a] and known[b]]
        inter = {(a, b): (between[a, b].sum(axis=(0, 1)), means[a] * means[b]) for a, b in pairs}
        rows += _pairwise("inter_cc", inter, [], names)
    for s, t in product(times, times):
        total = {(a, b): (c[s, t], single[a][s] * single[b][t]) for (a, b), c in between.items()}
        rows += _pairwise("total_cc", total, label(s, t), names)
    return rows
