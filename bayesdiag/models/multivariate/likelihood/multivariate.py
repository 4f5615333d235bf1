"""The likelihood of ``mglmm``, in the forms that the engines ask for."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....core.likelihood import Likelihood, LogLik, LooUnits, SamplingDensity
from ....data.visits import Rows
from ....numerics.compiled.kernel import Kernel
from ....numerics.types import Array
from .layout import Layout


@dataclass(frozen=True)
class _Some:
    """As much of an outcome as a ``Layout`` reads."""

    rows: Rows


class MultivariateLikelihood(Likelihood):
    def __init__(self, layout: Layout, subjects: list[str], start: Array) -> None:
        self.layout, self.subjects, self.start = layout, subjects, start
        self.loglik_tolerance = 0.0 if layout.exact else 0.02

    @property
    def n_levels(self) -> int:
        return self.layout.levels

    def marginal_loglik(self, level: int) -> LogLik:
        return partial(self.layout.evaluate, level=level)

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """The coarsest rule, which serves to show the sampler where to start."""
        return self.layout.integrated(0)[0]

    def sampling_density(self) -> SamplingDensity:
        if self.layout.exact:
            return super().sampling_density()
        latents = {"subject_z": len(self.subjects) * self.layout.d}
        return SamplingDensity(self.layout.sampled(self.start), latents)

    def estimated_seconds(self) -> float:
        return (1e-7 if self.layout.exact else 3e-8) * self.layout.cost(min(1, self.n_levels - 1))

    def loo_units(self) -> LooUnits:
        places = [
            np.split(
                np.argsort(p.subject, kind="stable"),
                np.cumsum(np.bincount(p.subject, minlength=len(self.subjects)))[:-1],
            )
            for p in self.layout.parts
        ]

        def layout(subject: int) -> Layout:
            parts, readings = [], []
            for part, y, place in zip(
                self.layout.parts, self.layout.by_outcome, places, strict=True
            ):
                own = place[subject]
                some: Any = _Some(
                    Rows(*(values[own] for values in vars(part.outcome.rows).values()))
                )
                parts.append(replace(part, outcome=some, subject=0 * own))
                readings.append(y[own])
            return Layout(parts, readings)

        def log_likelihood(x: Array, level: int) -> Array:
            return np.column_stack(
                [layout(i).integrated(level)[0].rows(x)[0] for i in range(len(self.subjects))]
            )

        kinds = [
            "a count" if p.family.counts or p.family.bounded else "a measurement"
            for p in self.layout.parts
        ]
        return LooUnits(
            self.subjects,
            np.concatenate([part.subject for part in self.layout.parts]),
            np.arange(len(self.subjects)),
            log_likelihood,
            np.repeat(kinds, [len(y) for y in self.layout.by_outcome]),
        )
