"""The measures and simulator of the ``mglmm`` model."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.identification import Identification
from ...core.model import Model
from ...core.space import Params, Quantity
from ...core.statistics import Statistics
from ...data import columns
from ...data.visits import Visits
from ...errors import DataError
from ...numerics.types import Array
from . import agreement, initial_fit, predictive
from .identification import MultivariateIdentification
from .likelihood.layout import Layout, by_outcome
from .likelihood.multivariate import MultivariateLikelihood
from .parameters import MultivariateSpace
from .structure import described, parts_of, shared_noise


class MultivariateModel(Model):
    space: MultivariateSpace
    headlines = ()

    def __init__(self, visits: Visits, options: dict[str, Any]) -> None:
        self.visits, self.options = visits, options
        self.parts, self.subjects = parts_of(visits, options)
        self.n_units, self.title = len(self.subjects), "Multivariate GLMM"
        self.notes, self.warnings = described(
            visits, self.parts, options["agreement_by"], self.n_units
        )
        used = {name for formula in visits.formulas.values() for name in formula.columns}
        used |= set(filter(None, [visits.observer, options["agreement_by"]]))
        self.data = visits.table[[name for name in visits.table.columns if name in used]]
        self.strata = self._stratified(options["agreement_by"])
        self.observed = np.concatenate([part.outcome.y for part in self.parts])
        self.space = MultivariateSpace(self.parts, self.layout)
        predictors, dispersions = (
            self.layout.predictors(self.space.start),
            self.space.parameters[-1].start,
        )
        self.warnings += shared_noise(visits, self.parts, predictors, dispersions)

    @property
    def readings(self) -> list[Array]:
        """``observed``, outcome by outcome."""
        return by_outcome(self.parts, self.observed)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.parts, self.readings)

    @cached_property
    def likelihood(self) -> MultivariateLikelihood:
        return MultivariateLikelihood(self.layout, self.subjects, self.space.start)

    @cached_property
    def identification(self) -> Identification:
        return MultivariateIdentification(self.parts, self.readings, self.space)

    def _stratified(self, by: str | None) -> dict[str | None, list[agreement.Stratum]]:
        of = agreement.Stratum.of
        strata: dict[str | None, list[agreement.Stratum]] = {
            None: [of(part, np.ones(len(part.subject), dtype=bool)) for part in self.parts]
        }
        if by is None:
            return strata
        columns.column(self.visits.table, by, "agreement_by=")
        found = [columns.labels(part.outcome.table[by]) for part in self.parts]
        if any(each.names != found[0].names for each in found) or len(found[0]) > 20:
            raise DataError(
                f"agreement_by={by!r} needs at most 20 levels, and readings of every outcome at "
                "each. Group its levels, or choose another column."
            )
        for i, level in enumerate(found[0].names):
            chosen = (each.codes == i for each in found)
            strata[f"{by}={level}"] = list(map(of, self.parts, chosen))
        return strata

    def information(self, name: str) -> Array | None:
        if name != "D":
            return None
        return initial_fit.information(self.parts, self.space.parameters, self.layout)

    def measures(self, params: Params) -> list[Quantity]:
        labels = self.space.parameters[1].labels or []
        entries = [
            Quantity(
                "D",
                f"{labels[a]}, {labels[b]}",
                params["D"][:, a, b],
                0.0 if a == b else -np.inf,
                closed=True,
                position=int(a * self.space.d + b),
            )
            for a, b in zip(*np.triu_indices(self.space.d), strict=True)
        ]
        return entries + self.overall_agreement(params)

    def quantity(self, params: Params, key: str) -> Array:
        own = {row.key: row.values for row in self.space.rows(params)}
        return own[key] if key in own else super().quantity(params, key)

    def overall_agreement(self, params: Params, replicates: Any = None) -> list[Quantity]:
        return [
            row
            for level, strata in self.strata.items()
            for row in agreement.overall(strata, params, [level] if level else [], replicates)
        ]

    def statistics(self) -> Statistics:
        return partial(predictive.statistics, self.parts, self.n_units)

    def drawn_effects(self, params: Params, rng: np.random.Generator) -> Array:
        """Each subject's effects. ``simulate`` draws these first."""
        sd = np.sqrt(np.diag(params["D"]))
        values, vectors = linalg.eigh(params["D"] / np.maximum(np.outer(sd, sd), 1e-300))
        root = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return rng.standard_normal((self.n_units, self.space.d)) @ root.T

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        effects, found = self.drawn_effects(params, rng), []
        for part in self.parts:
            rows = part.outcome.rows
            eta = rows.fixed @ params["beta"][part.beta] + rows.offset
            eta += (rows.random * effects[part.subject, part.effects]).sum(axis=1)
            found.append(
                part.family.draw(eta, part.dispersion(params["dispersion"]), rows.trials, rng)
            )
        return np.concatenate(found)

    def with_results(self, results: Array) -> pd.DataFrame:
        readings = by_outcome(self.parts, results)
        binary = [part.family.name == "bernoulli" for part in self.parts]
        return self.visits.with_readings([part.outcome for part in self.parts], readings, binary)
