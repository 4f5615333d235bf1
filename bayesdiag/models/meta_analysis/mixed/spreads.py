"""Do the levels of a factor plainly differ in their spreads, which the model takes as equal?"""

from functools import cached_property

import numpy as np
from scipy import special

from ....core.identification import Identification
from ....core.model import ParametricModel
from ....core.space import Params, Quantity
from ....data.columns import Labels
from ....data.study_counts import Studies
from ....errors import DataError
from ....inference.mle.maximise import best_of_starts
from ....inference.mle.objective import Objective
from ....numerics.types import Array
from .effects import Effects
from .identification import MixedIdentification
from .likelihood import MixedLikelihood
from .parameters import MixedSpace

# The p-values below which the likelihood-ratio test warns, and Bartlett's test calls for it.
_WARNING_P, _SCREENING_P = 0.01, 0.1


class _LikelihoodOnly(ParametricModel):
    """A likelihood, with nothing to report."""

    space: MixedSpace

    def __init__(self, studies: Studies, counts: Array, effects: Effects) -> None:
        self.counts, self.space = counts, MixedSpace(studies, effects)

    @cached_property
    def likelihood(self) -> MixedLikelihood:
        return MixedLikelihood(self.counts, self.space)

    @cached_property
    def identification(self) -> Identification:
        return MixedIdentification(self.counts, self.space, {}, self.space.layout)

    def measures(self, params: Params) -> list[Quantity]:
        return []

    @cached_property
    def max_loglik(self) -> float:
        objective = Objective.at_level(self, 1)
        return best_of_starts(objective, objective.maximise(tolerance=1e-3)).value


def unequal_spreads(studies: Studies, counts: Array, effects: Effects) -> list[str]:
    """A warning for each factor whose ``variance_by`` passes a likelihood-ratio test at 1%.

    The models have normal margins and the normal copula, whatever the fit's own.
    """
    factors = studies.design.factors()
    if effects.by is not None or not factors:
        return []
    small, warnings = _LikelihoodOnly(studies, counts, effects), []
    for name, factor in factors.items():
        try:
            unequal = Effects(studies, effects.within, name, effects.structure)
        except DataError:
            continue
        if not effects.linked and _bartlett(studies, counts, factor) > _SCREENING_P:
            continue
        large = _LikelihoodOnly(studies, counts, unequal)
        gain, added = large.max_loglik - small.max_loglik, large.space.size - small.space.size
        if special.chdtrc(added, 2 * max(gain, 0.0)) < _WARNING_P:
            warnings.append(
                f"Studies vary more at some levels of {name!r} than at others: a spread for each "
                f"level raises the log-likelihood by {gain:.1f}, with {added} more parameters. "
                "This model gives all levels one spread, so some intervals, above all those for "
                f"a new study, are too wide and others too narrow. Use variance_by={name!r}, with "
                "normal margins and the normal copula."
            )
    return warnings


def _bartlett(studies: Studies, counts: Array, factor: Labels) -> float:
    """The smaller of the two rates' p-values for equal variances of their empirical logits.

    It costs nothing, and spares most reviews two fits. With variances s_k² on d_k degrees of
    freedom at the levels, and s² their pooled value, Bartlett's uncorrected statistic is::

        sum_k d_k log(s² / s_k²),    chi-squared on levels - 1 degrees of freedom
    """
    p_values = [1.0]
    for cells in counts.transpose(1, 0, 2):
        rows = cells.sum(axis=1) > 0
        logits, matrix = np.log(cells[rows] + 0.5) @ [1, -1], studies.matrix[rows]
        residuals = logits - matrix @ np.linalg.lstsq(matrix, logits, rcond=None)[0]
        df = np.bincount(factor.codes[rows], minlength=len(factor)) - 1.0
        squares = np.bincount(factor.codes[rows], residuals**2, len(factor))[df > 0] + 1e-9
        if len(df := df[df > 0]) > 1:
            statistic = df @ np.log(squares.sum() / df.sum() / (squares / df))
            p_values.append(special.chdtrc(len(df) - 1, max(statistic, 0.0)))
    return float(min(p_values))
