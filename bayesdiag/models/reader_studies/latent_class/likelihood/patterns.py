"""The likelihood that the graph gives, with levels of accuracy, and with subjects as its units."""

from functools import cached_property

import numpy as np

from .....core.graph import machine_code
from .....core.graph.likelihood import DerivedLikelihood
from .....core.likelihood import LogLik, LooUnits
from .....data import limits
from .....data.patterns.counts import PatternCounts
from .....numerics.compiled.kernel import Kernel
from .....numerics.quadrature.effects import Evaluation
from .....numerics.types import Array
from .graph import graph_of
from .space import LatentSpace, Structure


class PatternLikelihood(DerivedLikelihood):
    """Each level of accuracy has half as many nodes again, and the same machine code."""

    def __init__(self, structure: Structure, patterns: PatternCounts, level: int = 0) -> None:
        self.structure, self.patterns, self.level = structure, patterns, level
        space = LatentSpace(structure, patterns, level)
        super().__init__(graph_of(structure, space, patterns), space, None, None)
        self._finer = {level: self}

    def __reduce__(self) -> tuple[object, ...]:
        return PatternLikelihood, (self.structure, self.patterns, self.level)

    @cached_property
    def n_levels(self) -> int:  # type: ignore[override]
        if self.structure.has_sites:
            return 4
        return 5 if self.structure.has_effect else 1

    def at(self, level: int) -> "PatternLikelihood":
        level = min(level, self.n_levels - 1)
        if level not in self._finer:
            self._finer[level] = PatternLikelihood(self.structure, self.patterns, level)
        return self._finer[level]

    @cached_property
    def compiled(self) -> Kernel:
        return self.terms.kernel(np.ones(len(self.patterns)))

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        return self.at(0 if resolution <= 1 else 2).compiled

    def marginal_loglik(self, level: int) -> LogLik:
        kernel = self.at(level).compiled
        return lambda theta: Evaluation(*kernel(theta))

    def estimated_seconds(self) -> float:
        constants = self.space.constants
        nodes = len(constants["site_nodes"])
        if self.structure.has_sites:
            nodes *= len(constants["subject_nodes"])
        return 5e-5 + 1e-7 * nodes * len(constants["allowed"])

    def log_probabilities(self, thetas: Array, level: int = 0) -> Array:
        """Of one subject with each pattern, for rows of theta: shape (rows, patterns)."""
        (block,), n = self.at(level).terms.blocks, len(self.patterns)
        given = np.zeros(0), block.rows, np.ones(n), block.constants, n
        terms = [machine_code.evaluate(block.entry, theta, *given)[0] for theta in thetas]
        return np.array(terms) / self.patterns.count

    def loo_units(self) -> LooUnits | None:  # type: ignore[override]
        count = self.patterns.count
        if count.sum() > limits.ROWS:
            return None
        column = np.repeat(np.arange(len(count)), count)
        # A pattern's numbers in ``observed`` belong to the first of its subjects.
        owner = np.repeat(np.cumsum(count) - count, self.patterns.values[0].size + 2)
        labels = list(map(str, range(1, len(column) + 1)))
        return LooUnits(labels, owner, column, self.log_probabilities)
