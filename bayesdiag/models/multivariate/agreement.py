"""Intra, inter and total correlation coefficients (Chen 2013, chapter 3)."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...core.space import Params, Quantity
from ...data.visits import Rows
from ...numerics.types import Array
from .likelihood.layout import Part
from .moments import Reading, covariance, mean_of, noise, predictor_of

# For each two outcomes, a covariance and the root of the product of their variances.
Ratios = dict[str, tuple[Array, Array]]


@dataclass(frozen=True)
class Stratum:
    """Some of one outcome's readings, with equal rows merged."""

    part: Part
    rows: Rows
    weights: Array
    replicates: float

    @classmethod
    def of(cls, part: Part, chosen: Array) -> "Stratum":
        rows, terms = part.outcome.rows, part.outcome.rows.fixed.shape[1]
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
            for own in np.array_split(np.arange(count), 1 + count * len(beta) // 2_000_000):
                squares = rows.random[own, :, None] * rows.random[own, None, :]
                variance = block.reshape(len(beta), -1) @ squares.reshape(len(own), len(z) ** 2).T
                eta = beta @ rows.fixed[own].T + rows.offset[own]
                mean += mean_of(link, eta, variance) @ self.weights[own]
        eta = predictor_of(link, mean, block @ z @ z)
        return reading(part, params, eta, z, 1 / float(self.weights @ (1 / rows.trials)))


def reading(part: Part, params: Params, eta: Array, z: Array, trials: float) -> Reading:
    weights = np.zeros(params["D"].shape[1])
    weights[part.effects] = z
    return Reading(part.family, eta, weights, part.dispersion(params["dispersion"]), trials)


def replicated(part: Part) -> bool:
    """Without replicates, nothing in the data shows how well an outcome agrees with itself."""
    return bool(np.bincount(part.subject).max() > 1)


def _row(name: str, labels: list[str], top: Array, bottom: Array) -> Quantity:
    # On this range, Wald intervals are those of Fisher's z.
    with np.errstate(invalid="ignore", divide="ignore"):
        return Quantity(name, ", ".join(labels) or None, top / bottom, -1.0, 1.0)


def _pairwise(name: str, ratios: Ratios, level: list[str], outcomes: int) -> list[Quantity]:
    rows = [_row(name, [pair, *level], *ratio) for pair, ratio in ratios.items()]
    if outcomes > 2 and len(ratios) == outcomes * (outcomes - 1) // 2:
        rows.append(_row(f"extended_{name}", level, *np.sum(list(ratios.values()), axis=0)))
    return rows


def overall(
    strata: list[Stratum], params: Params, level: list[str], replicates: Array | float | None = None
) -> list[Quantity]:
    """The coefficients with each outcome's overall mean in place of a subject's own.

    A column of ``replicates`` gives the inter coefficients a row for each.
    """
    matrices, found = params["D"], []
    readings = [stratum.typical(params) for stratum in strata]
    names = [stratum.part.outcome.name for stratum in strata]
    signals = [covariance(each, each, matrices) for each in readings]
    noises = [noise(each, matrices) for each in readings]
    known = [replicated(stratum.part) for stratum in strata]
    counts = [stratum.replicates if replicates is None else replicates for stratum in strata]
    inter: Ratios = {}
    total: Ratios = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for i in np.flatnonzero(known):
            found.append(_row("intra_cc", [names[i], *level], signals[i], signals[i] + noises[i]))
        single = [np.sqrt(s + n) for s, n in zip(signals, noises, strict=True)]
        means = [np.sqrt(s + n / t) for s, n, t in zip(signals, noises, counts, strict=True)]
        for a, b in combinations(range(len(strata)), 2):
            shared, pair = covariance(readings[a], readings[b], matrices), f"{names[a]}, {names[b]}"
            total[pair] = shared, single[a] * single[b]
            if known[a] or known[b]:
                inter[pair] = shared * np.ones_like(means[a]), means[a] * means[b]
    for name, ratios in (("inter_cc", inter), ("total_cc", total)):
        found += _pairwise(name, ratios, level, len(strata))
    return found


def conditional(
    parts: list[Part], rows: list[Rows], visits: list[str], params: Params
) -> list[Quantity]:
    """The coefficients of one subject who has these visits."""
    matrices, found, times = params["D"], [], range(len(visits))
    readings = [
        [
            reading(
                part,
                params,
                params["beta"][:, part.beta] @ r.fixed[t] + r.offset[t],
                r.random[t],
                r.trials[t],
            )
            for t in times
        ]
        for part, r in zip(parts, rows, strict=True)
    ]

    def shared(a: int, b: int) -> Array:
        return np.array([[covariance(x, y, matrices) for y in readings[b]] for x in readings[a]])

    names, single, means = [part.outcome.name for part in parts], [], []
    for a, part in enumerate(parts):
        signal, own = shared(a, a), np.array([noise(x, matrices) for x in readings[a]])
        single.append(np.sqrt(np.diagonal(signal).T + own))
        means.append(np.sqrt(signal.sum(axis=(0, 1)) + own.sum(axis=0)))
        for s, t in (list(combinations(times, 2)) or [(0, 0)]) * replicated(part):
            labels = [names[a], *[f"rows {visits[s]} and {visits[t]}"] * (s != t)]
            found.append(_row("intra_cc", labels, signal[s, t], single[a][s] * single[a][t]))
    between = {(a, b): shared(a, b) for a, b in combinations(range(len(parts)), 2)}
    if len(visits) > 1:
        inter = {
            f"{names[a]}, {names[b]}": (c.sum(axis=(0, 1)), means[a] * means[b])
            for (a, b), c in between.items()
            if replicated(parts[a]) and replicated(parts[b])
        }
        found += _pairwise("inter_cc", inter, [], len(parts))
    for s, t in product(times, times):
        total = {
            f"{names[a]}, {names[b]}": (c[s, t], single[a][s] * single[b][t])
            for (a, b), c in between.items()
        }
        found += _pairwise(
            "total_cc", total, [f"rows {visits[s]} and {visits[t]}"] * (len(visits) > 1), len(parts)
        )
    return found
