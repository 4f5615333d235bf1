"""The likelihood of ``mglmm`` with an effect of each visit, and the choice between the two."""

from typing import Any, ClassVar

import numpy as np

from ....core.likelihood import SamplingDensity
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature import rules
from ....numerics.types import Array
from ..families import Submodel, count_visits
from . import visit_kernel
from .multivariate import MultivariateLikelihood

# Gauss-Hermite nodes for a visit's effect, at each level of accuracy.
_NODES = (3, 7, 13, 21, 41)


class VisitLikelihood(MultivariateLikelihood):
    """Theta ends with sd_visit."""

    entry: ClassVar[Any] = staticmethod(visit_kernel.integrated)
    n_further = 1

    def _groups(self) -> Array:
        return np.concatenate([np.asarray(part.visit) for part in self.parts])

    def cost(self, level: int) -> int:
        if self.exact:
            return 6 * self.n_readings
        return _NODES[level] * super().cost(level)

    def _rules(self, level: int | None) -> tuple[int, int, tuple[Array, ...]]:
        streams, parts, (outer,) = super()._rules(level)
        rule = rules.hermite(1, 1 if level is None else _NODES[level])
        inner = np.column_stack([rule.points, rule.log_weights])
        return streams, parts, (outer, self._groups()[self._order], self._relative(), inner)

    def _relative(self) -> Array:
        return np.array([part.relative for part in self.parts], dtype=int)

    def _kinds_of_reading(self) -> Array:
        # Two subjects are alike only if their readings share visits in the same way.
        visit = self._groups()[self._order]
        within = visit - visit[self._data.starts[:-1]][self._subject[self._order]]
        return np.column_stack([super()._kinds_of_reading(), within])

    def sampling_density(self) -> SamplingDensity:
        density = super().sampling_density()
        if self.exact:
            return density
        return SamplingDensity(
            density.kernel, {"visit_z": count_visits(self.parts)} | density.latents
        )

    def _given_effects(
        self, theta: Array, data: tuple[object, ...], weight: Array, slope: Array
    ) -> tuple[Kernel, Array]:
        """Integrating the visits out of the approximation leaves less to say of the subject.

        With m_t the sum of lambda_j times reading j's row of the approximation, and h_t as in
        ``visit_kernel``, each visit takes m_t[:d] m_t' / h_t from its subject's.
        """
        visit, d = self._groups(), self.d
        phi = theta[len(theta) - 1 - sum(part.phi >= 0 for part in self.parts) : -1]
        loadings = [part.loading(theta[-1], phi) for part in self.parts]
        loading = np.repeat(loadings, [len(y) for y in self.readings])
        m = self._summed(visit, loading, weight, slope)
        h = 1 + np.bincount(visit, weight * loading**2)
        owner = np.zeros(len(h), dtype=int)
        owner[visit] = self._subject
        quadratic = self._quadratic(weight, slope)
        np.subtract.at(quadratic, owner, m[:, :d, None] * m[:, None, :] / h[:, None, None])
        size = self._whole_size + len(h) + self.n_subjects * d
        more = ([len(h)], visit, self._relative(), np.array([weight, slope]))
        return Kernel(visit_kernel.given_effects, size, *data, *more), quadratic


def likelihood_of(
    parts: list[Submodel], readings: list[Array], labels: list[str], start: Array | None = None
) -> MultivariateLikelihood:
    kind = MultivariateLikelihood if parts[0].visit is None else VisitLikelihood
    return kind(parts, readings, labels, start)
