"""Lay pairs of readings out for the kernel, with equal subjects merged.

With the probability of a pair as in model.py::

    L(theta) = prod_subjects Integral prod_pairs P(y_a, y_b | t, u) phi(t) phi(u) dt du
"""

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
        self.subject_of_pair = self.readings.subject.codes[space.matched.first]
        # Of one subject.
        self.max_readings = int(np.bincount(self.readings.subject.codes).max())

    @cached_property
    def _table(self) -> Array:
        """Every pair, in the kernel's columns."""
        space, pairs, row = self.space, self.space.matched, self.readings.design.row
        first, second, signs = pairs.first, pairs.second, 2 * self.observed - 1
        none = np.full(len(first), -1)
        rows = [row[first], np.where(pairs.whole, row[second], -1)]
        results = [signs[first], signs[second] * pairs.whole]
        on_t = space.loading_of[first] if space.n_t else none
        on_u = space.n_t + self.readings.pathology.codes[first] if space.n_u else none
        return np.column_stack([*rows, *results, pairs.group, on_t, on_u])

    @cached_property
    def patterns_of_subjects(self) -> tuple[Array, Sets]:
        """The distinct pairs, and the distinct sets of them that subjects have."""
        codes, example = distinct(*self._table.T)
        return self._table[example], distinct_sets(self.subject_of_pair, codes)

    def kernel_of(self, sampled: int, resolution: float, *data: Any) -> Kernel:
        """``data`` is the design, pairs, the rows that bound rho, and then the subjects."""
        space = self.space
        sizes = [space.link, space["beta"].size, space.n_t, space.n_u, len(space.matched.labels)]
        size = space.size + sampled * (bool(space.n_t) + bool(space.n_u))
        return Kernel(kernel.entry, size, [*sizes, sampled, self.max_readings], [resolution], *data)

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        (table, sets), matrix = self.patterns_of_subjects, self.readings.design.matrix
        subjects = (sets.starts, sets.items, sets.counts)
        return self.kernel_of(0, resolution, matrix, table, self.space.limits, *subjects)

    def sampled(self) -> SamplingDensity:
        """The likelihood given the subjects' effects, which NUTS then samples."""
        space, subjects = self.space, len(self.readings.subject)
        loadings = {"subject_z": space.n_t, "subject_pathology_z": space.n_u}
        latents = {name: subjects for name, n in loadings.items() if n}
        data = (self.readings.design.matrix, self._table, space.limits, self.subject_of_pair)
        return SamplingDensity(self.kernel_of(subjects, 1.0, *data), latents)

    def estimated_seconds(self) -> float:
        table, sets = self.patterns_of_subjects
        nodes = (45 if self.space.n_t else 1) * (30 if self.space.n_u else 1)
        return 1e-9 * nodes * (50 * len(table) + 6 * len(sets) + len(sets.items))

    def sampling_density(self) -> SamplingDensity:
        # Nanoseconds for a gradient.
        sampled = max(40 * len(self._table) + 30 * len(self.readings.subject), 10_000)
        if self.space.latent and 1e9 * self.estimated_seconds() > INTEGRATION_ADVANTAGE * sampled:
            return self.sampled()
        return SamplingDensity(self.conditional_loglik())

    def loo_units(self) -> LooUnits:
        (table, sets), groups = self.patterns_of_subjects, np.arange(len(self.space.matched.labels))
        matrix = self.readings.design.matrix

        def of_subject(k: int, x: Array, level: int) -> Array:
            pairs = table[sets.items[sets.starts[k] : sets.starts[k + 1]]]
            rows = pairs[:, :2].flatten()
            codes, example = distinct(rows)
            pairs[:, :2] = np.where(rows < 0, -1, codes + 1).reshape(-1, 2)
            # Bounds taken from a row of zeros are the widest, whatever this subject's covariates.
            design = np.vstack([0 * matrix[0], matrix[rows[example]]])
            limits = np.column_stack([0 * groups, 0 * groups, groups])
            subject = ([0, len(pairs)], np.arange(len(pairs)), [1.0])
            return self.kernel_of(0, 1.0 + 0.3 * level, design, pairs, limits, *subject).rows(x)[0]

        def log_likelihood(x: Array, level: int) -> Array:
            if len(groups):
                rho = self.space.params(x)["rho"].reshape(len(x), -1)
                x = np.hstack([x[:, : -len(groups)], rho if self.space.latent else (rho + 1) / 2])
            return np.column_stack([of_subject(k, x, level) for k in range(len(sets))])

        subject = self.readings.subject
        return LooUnits(subject.names, subject.codes, sets.of_owner, log_likelihood)
