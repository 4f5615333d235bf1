"""Lay pairs of readings out for the kernel, with equal subjects merged."""

from functools import cached_property
from typing import Any

import numpy as np

from ....core.likelihood import Likelihood, LooUnits, SamplingDensity
from ....data.grouping import Sets, distinct, distinct_sets
from ....numerics.compiled.kernel import Kernel
from ....numerics.types import Array
from ..base import INTEGRATION_ADVANTAGE
from . import kernel
from .parameters import PairedSpace


class PairedLikelihood(Likelihood):
    n_levels = 4

    def __init__(self, observed: Array, space: PairedSpace) -> None:
        self.readings, self.observed, self.space = space.readings, observed, space
        # Of one subject.
        self.max_readings = int(np.bincount(self.readings.subject.codes).max())

    @cached_property
    def _table(self) -> Array:
        """Every pair, in the kernel's columns."""
        pairs, readings = self.space.matched, self.readings
        first, second, signs = pairs.first, pairs.second, 2 * self.observed - 1
        none = np.full(len(first), -1)
        columns = [
            readings.design.row[first],
            np.where(pairs.whole, readings.design.row[second], -1),
            signs[first],
            signs[second] * pairs.whole,
            pairs.group,
            self.space.loading_of[first] if self.space.n_t else none,
            self.space.n_t + readings.pathology.codes[first] if self.space.n_u else none,
        ]
        return np.column_stack(columns)

    @cached_property
    def patterns_of_subjects(self) -> tuple[Array, Sets]:
        codes, example = distinct(*self._table.T)
        subjects = self.readings.subject.codes[self.space.matched.first]
        return self._table[example], distinct_sets(subjects, codes)

    def kernel_of(self, sampled: int, resolution: float, *data: Any) -> Kernel:
        """``data`` is the design, pairs, the rows that bound rho, and then the subjects."""
        terms = len(self.readings.design.terms)
        sizes = [
            self.space.link,
            terms,
            self.space.n_t,
            self.space.n_u,
            len(self.space.matched.labels),
        ]
        size = self.space.size + sampled * (bool(self.space.n_t) + bool(self.space.n_u))
        return Kernel(kernel.entry, size, [*sizes, sampled, self.max_readings], [resolution], *data)

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        (table, sets), matrix = self.patterns_of_subjects, self.readings.design.matrix
        subjects = (sets.starts, sets.items, sets.counts)
        return self.kernel_of(0, resolution, matrix, table, self.space.limits, *subjects)

    def sampled_form(self) -> SamplingDensity:
        names = ["subject_z"] * bool(self.space.n_t) + ["subject_pathology_z"] * bool(
            self.space.n_u
        )
        subjects = self.readings.subject.codes[self.space.matched.first]
        data = (self.readings.design.matrix, self._table, self.space.limits, subjects)
        return SamplingDensity(
            self.kernel_of(len(self.readings.subject), 1.0, *data),
            dict.fromkeys(names, len(self.readings.subject)),
        )

    def estimated_seconds(self) -> float:
        table, sets = self.patterns_of_subjects
        nodes = (45 if self.space.n_t else 1) * (30 if self.space.n_u else 1)
        return 1e-9 * nodes * (50 * len(table) + 6 * len(sets) + len(sets.items))

    def sampling_density(self) -> SamplingDensity:
        # Nanoseconds for a gradient.
        sampled = 40 * len(self._table) + 30 * len(self.readings.subject)
        if self.space.latent and 1e9 * self.estimated_seconds() > INTEGRATION_ADVANTAGE * max(
            sampled, 10_000
        ):
            return self.sampled_form()
        return SamplingDensity(self.conditional_loglik())

    def loo_units(self) -> LooUnits:
        (table, sets), groups = self.patterns_of_subjects, np.arange(len(self.space.matched.labels))
        matrix = self.readings.design.matrix

        def one(k: int, x: Array, level: int) -> Array:
            own = table[sets.items[sets.starts[k] : sets.starts[k + 1]]]
            rows = own[:, :2].flatten()
            codes, example = distinct(rows)
            own[:, :2] = np.where(rows < 0, -1, codes + 1).reshape(-1, 2)
            # Bounds taken from a row of zeros are the widest, whatever this subject's covariates.
            design = np.vstack([0 * matrix[0], matrix[rows[example]]])
            limits = np.column_stack([0 * groups, 0 * groups, groups])
            subject = ([0, len(own)], np.arange(len(own)), [1.0])
            return self.kernel_of(0, 1.0 + 0.3 * level, design, own, limits, *subject).rows(x)[0]

        def log_likelihood(x: Array, level: int) -> Array:
            if len(groups):
                rho = self.space.params(x)["rho"].reshape(len(x), -1)
                x = np.hstack([x[:, : -len(groups)], rho if self.space.latent else (rho + 1) / 2])
            return np.column_stack([one(k, x, level) for k in range(len(sets))])

        subject = self.readings.subject
        return LooUnits(subject.names, subject.codes, sets.of_owner, log_likelihood)
