"""The readings in an order that does not depend on the table's, and freed of their fixed terms."""

import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from ....core.space import Params
from ....data import columns
from ....numerics.types import Array
from ..families import Family, Submodel, by_outcome, taken_together


@dataclass(frozen=True)
class Series:
    """One outcome's readings ``y``, of shape (n, 1), with a binomial's as proportions.

    ``occasion`` codes the readings that were taken together, and is None if the table does not say.
    ``levels`` marks the readings at each level of ``agreement_by``, and all of them under "".
    """

    part: Submodel
    y: Array
    occasion: Array | None
    levels: dict[str, Array]

    @property
    def has_covariates(self) -> bool:
        rows = self.part.rows
        return bool(np.ptp(rows.fixed, axis=0).any() or np.ptp(rows.offset))

    @cached_property
    def _bases(self) -> dict[str, Array]:
        """For each level, orthonormal columns that span its centred terms and the GLM's means."""
        every = np.column_stack([self.part.rows.fixed, _glm_means(self.part, self.y[:, 0])])
        bases = {}
        for level, chosen in self.levels.items():
            terms = every[chosen]
            terms = terms[:, np.ptp(terms, axis=0) > 1e-10 * np.abs(terms).max(axis=0)]
            terms = terms - terms.mean(axis=0)
            u, sizes, _ = np.linalg.svd(terms / np.linalg.norm(terms, axis=0), full_matrices=False)
            bases[level] = np.zeros((len(every), (sizes > 1e-7).sum()))
            bases[level][chosen] = u[:, sizes > 1e-7]
        return bases

    def adjusted(self, values: Array, level: str) -> Array:
        """Columns of values, less what the fixed terms explain at a level. Their mean is kept."""
        if not self.has_covariates:
            return values
        basis = self._bases[level]
        return values - basis @ (basis.T @ (values - values.mean(axis=0)))


class Sample:
    """A ``MultivariateModel``'s readings, sorted by subject, occasion, terms and value."""

    def __init__(self, model: Any) -> None:
        self.n_subjects, self.series = model.n_units, []
        self.long = model.visits.observer is not None
        self.has_visits = model.visits.visit is not None
        self.on_one_scale = bool(model.methods)
        by, occasions = model.options["agreement_by"], self._occasions(model)
        for part, y, occasion in zip(model.parts, model.readings, occasions, strict=True):
            levels = {"": np.ones(len(y), dtype=bool)}
            if by is not None:
                labels = columns.labels(part.outcome.table[by])
                levels |= {f"{by}={name}": labels.codes == i for i, name in enumerate(labels.names)}
            within = [*levels.values(), *_described(part, y).T]
            order = np.lexsort([*within, part.subject if occasion is None else occasion])
            self.series.append(
                Series(
                    part.take(order),
                    (y / part.rows.trials)[order, None],
                    None if occasion is None else occasion[order],
                    {name: chosen[order] for name, chosen in levels.items()},
                )
            )
        # Random numbers go to readings in turn, so the simulator must have them in this order too.
        self._model = copy.copy(model)
        self._model.parts = [each.part for each in self.series]

    def __len__(self) -> int:
        return sum(len(each.y) for each in self.series)

    def _occasions(self, model: Any) -> list[Any]:
        """Those of ``taken_together``, numbered so that the table's order does not count."""
        parts, occasions = model.parts, taken_together(model.visits, model.parts)
        if occasions is not None and self.has_visits:
            return occasions
        if occasions is None or len(parts) == 1:
            return [None] * len(parts)
        # A row is numbered by all that it holds, and so only equal rows can change places.
        keys, owner = [], np.full(len(model.visits.table), -1)
        for part, y, rows in zip(parts, model.readings, occasions, strict=True):
            described = _described(part, y)
            keys.append(np.full((described.shape[1], len(owner)), np.inf))
            keys[-1][:, rows], owner[rows] = described.T, part.subject
        place = np.argsort(np.lexsort(np.vstack([*keys, owner])))
        return [place[rows] for rows in occasions]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.series)), 2))

    def simulated(self, params: Params, count: int, rng: np.random.Generator) -> list[Array]:
        """Each outcome's readings in tables of new subjects, with a column for each table."""
        tables = np.column_stack([self._model.simulate(params, rng) for _ in range(count)])
        parts = self._model.parts
        readings = zip(parts, by_outcome(parts, tables), strict=True)
        return [y / part.rows.trials[:, None] for part, y in readings]


def _described(part: Submodel, y: Array) -> Array:
    """All that tells one subject's readings apart."""
    rows = part.rows
    table = np.column_stack([y, rows.trials, rows.offset, rows.random, rows.fixed])
    return table[:, np.ptp(table, axis=0) > 0]


def _glm_means(part: Submodel, y: Array) -> Array:
    """The means by quasi-likelihood with no random effects, where they are not linear in the terms.

    Under the identity link only the offset adds anything to the terms themselves.
    """
    rows = part.rows
    if part.family.link == "identity":
        return rows.offset
    family = Family("binomial", "logit") if part.family.bounded else Family("poisson", "log")
    x = linalg.orth(rows.fixed / np.linalg.norm(rows.fixed, axis=0))
    level = 0.0 if family.bounded else np.log(np.abs(y).mean())
    beta = x.T @ np.full(len(y), level - rows.offset.mean())
    for _ in range(12):
        eta = np.clip(x @ beta + rows.offset, level - 30, level + 30)
        weights = family.information(eta, 1.0, rows.trials)
        score = x.T @ (rows.trials * (y - family.mean(eta)))
        step = np.linalg.lstsq(x.T @ (weights[:, None] * x), score, rcond=None)[0]
        # Newton's step can overshoot under the log link, and has no end under separation.
        size = np.abs(x @ step).max()
        beta = beta + step / max(size / 2, 1.0)
        if size < 1e-6:
            break
    return family.mean(np.clip(x @ beta + rows.offset, level - 30, level + 30))
