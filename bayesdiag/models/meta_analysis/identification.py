"""Rival maxima, idle correlations and separation, all of which are common in small reviews."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.identification import Identification
from ...numerics.copula.margins import BETA
from ...numerics.separation import separating
from ...numerics.types import Array
from .parameters import MetaSpace


class MetaIdentification(Identification):
    def __init__(self, counts: Array, space: MetaSpace, options: Mapping[str, Any]) -> None:
        super().__init__({n: options.get(n) for n in ("margins", "copula", "order", "sticks")})
        self.counts, self.space, self.studies, self.vine = counts, space, space.studies, space.vine

    def other_starts(self, theta: Array) -> list[Array]:
        """Few studies often leave maxima at both signs of a tau, at its cap, or at no spread."""
        spread, dependence = self.space.parameters[1:]
        beta, now, tau = np.split(theta, [self.space.parameters[0].size, -dependence.size])
        head = np.append(beta, np.maximum(now, 0.5 * spread.start))
        if self.vine.unstructured:
            return [np.append(head, np.full(tau.size, dependence.start))]
        starts = []
        for j, (lower, upper) in enumerate(dependence.by_element(dependence.search_bounds).T):
            # On a scale from -1 to 1: to the other side, and along this one.
            middle, half = (upper + lower) / 2, (upper - lower) / 2
            at = (tau[j] - middle) / half
            for moved in np.copysign(1, at) * np.array([-0.6, 0.9 if abs(at) < 0.85 else 0.4]):
                starts.append(np.append(head, tau))
                starts[-1][head.size + j] = middle + half * moved
        return starts

    def unidentified(self, theta: Array) -> dict[str, str]:
        """A variable that does not vary, or is never in doubt, has no correlation with another."""
        vine, (spread, dependence) = self.vine, self.space.parameters[1:]
        hits, misses = self.counts[..., :-1], vine.rivals(self.counts)
        certain = ~hits.any(axis=0) | (~misses.any(axis=0) & (vine.kind == BETA or vine.side == 1))
        certain = certain.ravel()
        still = certain | (theta[self.space.slices[spread.name]] == 0)
        found = {
            key: "every study gives the same extreme rate"
            for key, lost in zip(spread.keys, certain, strict=True)
            if lost
        }
        if vine.unstructured:
            lone = np.logical_or.outer(still, still)[np.triu_indices(vine.size, 1)]
        else:
            # A link still matters if it passes dependence on from one side of it to the other.
            moving = np.cumsum(~still[vine.order])
            lone = (moving[:-1] == 0) | (moving[:-1] == moving[-1])
        keys = [key for key, lost in zip(dependence.keys, lone, strict=True) if lost]
        keys += ["correlation"] * bool(keys and vine.gaussian and vine.side == 1)
        return found | dict.fromkeys(keys, "a correlation needs two rates that both vary")

    def separation(self) -> tuple[Array, str] | None:
        """Where a cell is empty in every study of some kind, a logit runs off to infinity."""
        vine, matrix, unit = self.vine, self.studies.matrix, self.space.parameters[0].scale
        # With normal margins each seen cell must keep up with every other cell; with beta margins
        # each logit is a binomial's. Either way, a row is a contrast that must not fall.
        own = np.eye(vine.size).reshape(2, vine.side, -1)
        contrasts = []
        for g in range(2):
            if vine.kind == BETA:
                sides = [(1, self.counts[:, g, :-1]), (-1, vine.rivals(self.counts)[:, g])]
                contrasts += [(s * own[g, c], y[:, c]) for s, y in sides for c in range(vine.side)]
                continue
            cells = np.vstack([own[g], np.zeros(vine.size)])
            contrasts += [
                (cells[a] - cells[b], self.counts[:, g, a])
                for a, b in zip(*np.nonzero(1 - np.eye(len(cells))), strict=True)
            ]
        rows = np.vstack([np.kron(c, np.unique(matrix[y > 0], axis=0)) for c, y in contrasts])
        basis = unit if np.ndim(unit) else np.eye(rows.shape[1])
        direction, freed = separating(rows @ basis)
        if not freed.any():
            return None
        beta = basis @ direction
        beta[np.abs(beta) < 1e-7 * np.linalg.norm(basis, axis=1)] = 0.0
        totals = self.counts.sum(axis=0).ravel()
        empty = [cell for cell, total in zip(self.studies.cells, totals, strict=True) if total == 0]
        cause = f"every study has a count of 0 for {' and '.join(empty)}"
        if not empty:
            keys = [
                key for key, b in zip(self.space.parameters[0].keys, beta, strict=True) if b != 0
            ]
            cause = (
                f"the studies that decide {' and '.join(keys)} all have a count of 0 in one cell"
            )
        return np.append(beta, np.zeros(self.space.size - len(beta))), cause
