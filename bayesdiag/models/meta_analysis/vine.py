"""The distribution of a study's latent logits: margins, copulas, and the cells that they govern.

Each group (the diseased, and the others) has one logit x for each cell but its last, the reference.
With p the cells' probabilities, m a location and z a standard normal score::

    normal margins   x = log(p / p_reference)                   x = m + sigma z
    beta margins     x = log(p / the cells that break later)    expit(x) ~ Beta(a, b)

where a / (a + b) = expit(m) and gamma = 1 / (a + b + 1). The scores form a Markov chain, which is a
D-vine truncated at its first level (Nikoloulopoulos 2020). With u = Phi(z), in the chain's order::

    c(u_1, ..., u_d) = prod_j c_j(u_j, u_j+1; tau_j)

A normal copula has the correlation sin(pi tau / 2). One test has d = 2, and two tests d = 6.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from ...errors import DataError, check_choice, listed
from ...numerics.copula import chain_means
from ...numerics.copula.copulas import COPULAS, conditional_score
from ...numerics.copula.margins import BETA, MARGINS, quantiles
from ...numerics.correlations import factor_of
from ...numerics.quadrature import rules
from ...numerics.types import Array

CELLS = ("D10", "D01", "D11", "N10", "N01", "N11")
STICKS = ("10", "01", "11")
UNSTRUCTURED = "unstructured"
CAP = 0.95


def _permutation(option: str, given: Any, names: Sequence[str]) -> Array:
    if given is None:
        return np.arange(len(names))
    words = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, dtype=object))
    words = [str(word).strip().upper() for word in words]
    if sorted(words) != sorted(names):
        raise DataError(
            f"{option} must list each of {listed(names)} once, in any order, but is {given!r}."
        )
    return np.array([names.index(word) for word in words])


def _distinct(*columns: Array) -> tuple[Array, Array]:
    """One position of each distinct row, and which of them each row equals."""
    rows = np.ascontiguousarray(np.column_stack(columns))
    return np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), True, True)[1:]


class Vine:
    """Variables are numbered in their default order; ``order`` lists them along the chain.

    There are ``size`` variables, ``per_group`` in each group. ``ranks`` is each cell's turn at
    breaking the stick, and variables with the same ``block`` share a multinomial.

    *Dependence* is the chain's taus, or if unstructured the partial correlations moved to (0, 1).
    Methods take ``location`` and ``spread`` of shape (rows, size), and ``dependence`` of shape
    (rows, size - 1), or (rows, 15) if unstructured. Cells have shape (..., 2, per_group + 1).
    """

    def __init__(
        self, names: Sequence[str], margins: str, copula: Any, order: Any = None, sticks: Any = None
    ) -> None:
        check_choice("margins", margins, MARGINS)
        self.names, self.margins, self.kind = names, margins, MARGINS[margins]
        self.size, self.per_group = len(names), len(names) // 2
        self.one_test = self.per_group == 1
        given = list(copula) if isinstance(copula, list | tuple | np.ndarray) else [copula]
        if len(given) not in (1, self.size - 1):
            five = ", or five, one for each pair of neighbours in the order"
            many = "" if self.one_test else five
            raise DataError(f"copula must be one name{many}, but lists {len(given)}.")
        whole = [] if self.one_test or len(given) > 1 else [UNSTRUCTURED]
        for name in given:
            check_choice("copula", name, [*COPULAS, *whole])
        self.unstructured = given == [UNSTRUCTURED]
        if self.unstructured and (self.kind == BETA or order is not None):
            raise DataError(
                "copula='unstructured' is the multinomial GLMM, which has normal margins and no "
                "order. Leave out margins and order, or choose another copula."
            )
        if sticks is not None and self.kind != BETA:
            raise DataError("sticks belongs to beta margins. Give margins='beta', or leave it out.")
        self.copulas = [] if self.unstructured else given * ((self.size - 1) // len(given))
        self.codes = np.array([COPULAS[name] for name in self.copulas], np.int64).ravel()
        self.order = _permutation("order", order, names)
        self.pairs = [f"{names[a]}, {names[b]}" for a, b in pairwise(self.order)]
        self.ranks = np.argsort(_permutation("sticks", sticks, STICKS[: self.per_group]))
        self.block = np.arange(self.size) if self.kind == BETA else self.order // self.per_group
        self.gaussian = self.kind != BETA and set(self.copulas) <= {"normal"}

    def __str__(self) -> str:
        if self.unstructured:
            return "multinomial GLMM"
        distinct = self.copulas if len(set(self.copulas)) > 1 else self.copulas[:1]
        words = f"{self.margins} margins, {' '.join(distinct)} copula{'' if self.one_test else 's'}"
        if (np.diff(self.order) != 1).any():
            words += f", order {' '.join(self.names[j] for j in self.order)}"
        if (np.diff(self.ranks) != 1).any():
            words += f", sticks {' '.join(STICKS[j] for j in np.argsort(self.ranks))}"
        return words

    def tau_range(self) -> tuple[Array, Array]:
        """Only the bivariate normal model has a likelihood all the way to a tau of 1."""
        cap = 1.0 if self.gaussian and self.one_test else CAP
        return np.where(self.codes[2::3], -cap, 0.0), np.where(self.codes[1::3], cap, 0.0)

    def baselines(self, cells: Array) -> Array:
        """What each cell's logit is against, for counts or probabilities by group and cell."""
        if self.kind != BETA:
            return np.repeat(cells[..., -1:], self.per_group, axis=-1)
        return cells[..., :-1] @ (self.ranks[:, None] > self.ranks) + cells[..., -1:]

    def rough_logits(self, counts: Array) -> Array:
        """Where searches start and approximations are centred: shape (studies, size).

        The halves keep them finite. No count in the likelihood is changed.
        """
        odds = (counts[..., :-1] + 0.5) / (self.baselines(counts) + 0.5)
        return np.log(odds).reshape(len(counts), -1)

    def trials(self, counts: Array) -> Array:
        """The total of each logit's binomial or multinomial."""
        if self.kind == BETA:
            return counts[..., :-1] + self.baselines(counts)
        return np.repeat(counts.sum(axis=-1, keepdims=True), self.per_group, axis=-1)

    def probabilities(self, logits: Array) -> Array:
        """By group and cell, with the reference cell last."""
        x = logits.reshape(*logits.shape[:-1], 2, self.per_group)
        if self.kind != BETA:
            return special.softmax(np.concatenate([x, 0 * x[..., :1]], axis=-1), axis=-1)
        left = special.log_expit(-x)
        cells = special.log_expit(x) + left @ (self.ranks[:, None] < self.ranks)
        return np.exp(np.concatenate([cells, left.sum(axis=-1, keepdims=True)], axis=-1))

    def factor(self, dependence: Array) -> Array:
        """The Cholesky factor of a Gaussian vine's correlation, for rows of dependence."""
        if self.unstructured:
            return factor_of(2 * dependence - 1, self.size)
        # In a chain, each score's partial correlations all pass through its neighbour.
        factor = np.zeros((len(dependence), self.size, self.size))
        factor[:, 0, 0] = 1.0
        for j, angle in enumerate(0.5 * np.pi * dependence.T, 1):
            factor[:, j] = np.sin(angle)[:, None] * factor[:, j - 1]
            factor[:, j, j] = np.cos(angle)
        return factor

    def logits(self, location: Array, spread: Array, dependence: Array, noise: Array) -> Array:
        """A study's logits from independent standard normal ``noise``, for each row."""
        z = np.array(noise)
        if self.unstructured:
            z = (self.factor(dependence) @ z[..., None])[..., 0]
        for j, name in enumerate(self.copulas):
            z[:, [j + 1]] = conditional_score(name, dependence[:, j], z[:, [j]], z[:, [j + 1]])
        z = z[:, np.argsort(self.order)]
        logits = [self.quantiles(location[:, j], spread[:, j], z[:, [j]]) for j in range(self.size)]
        return np.hstack(logits)

    def quantiles(self, location: Array, spread: Array, scores: Array) -> Array:
        """One variable's logits at normal scores, with a row for each location and spread."""
        scores = np.zeros((len(location), 1)) + scores
        return quantiles(self.kind, self.within_reach(location), np.array(spread), scores)

    def within_reach(self, location: Array) -> Array:
        """Beta quantiles lose their digits once the mean is within 1e-7 of 0 or 1."""
        return np.clip(location, -16.0, 16.0) if self.kind == BETA else np.array(location)

    def cell_means(self, location: Array, spread: Array, dependence: Array) -> Array:
        """For two tests, each cell's probability averaged over studies, by row, group and cell."""
        means = self._gaussian_means if self.unstructured else self._chain_means
        parts = np.array_split(np.arange(len(location)), 1 + len(location) // 200)
        cells = np.vstack([means(location[at], spread[at], dependence[at]) for at in parts])
        cells = cells.reshape(-1, 2, 3)
        return np.concatenate([cells, 1 - cells.sum(axis=2, keepdims=True)], axis=2)

    def _gaussian_means(self, location: Array, spread: Array, dependence: Array) -> Array:
        rule, means = rules.hermite(3, 15), []
        loadings = spread[..., None] * self.factor(dependence)
        for group in (slice(0, 3), slice(3, 6)):
            root = np.asarray(np.linalg.qr(loadings[:, group].mT, mode="r")).mT
            odds = np.exp(np.minimum(location[:, group, None] + root @ rule.points.T, 300.0))
            means.append(odds / (1 + odds.sum(axis=1, keepdims=True)) @ np.exp(rule.log_weights))
        return np.hstack(means)

    def _chain_means(self, location: Array, spread: Array, dependence: Array) -> Array:
        """Sum over a grid of scores, with a transition matrix for each link of the chain."""
        means = np.empty(location.shape)
        for group in range(2):
            places = np.flatnonzero(self.order // 3 == group)
            cells, links = self.order[places], range(places[0], places[2])
            # Rows that are finite differences repeat most of their values, which are computed once.
            rows, back = _distinct(location[:, cells], spread[:, cells], dependence[:, links])
            steps, logits = {}, []
            for j in links:
                tau, row = np.unique(dependence[rows, j], return_inverse=True)
                steps[j] = chain_means.transitions(self.copulas[j], tau)[row]
            for j in cells:
                at, row = _distinct(location[rows, j], spread[rows, j])
                at = rows[at]
                logits.append(self.quantiles(location[at, j], spread[at, j], chain_means.GRID)[row])
            spans = [[steps[j] for j in range(a, b)] for a, b in pairwise(places)]
            first, second = (reduce(np.matmul, span) for span in spans)
            ranks = self.ranks[cells % 3] if self.kind == BETA else None
            averages = chain_means.cell_means(first, second, np.stack(logits, 1), ranks)
            means[:, cells] = averages[back]
        return means
