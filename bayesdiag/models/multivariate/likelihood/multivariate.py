"""The likelihood of ``mglmm``: readings laid out for the kernels, and rules for the integral.

With D = L L', readings y_it and standard normal u of dimension d::

    L(theta) = prod_i Integral prod_t p(y_it | x_it' beta + z_it' L u) phi(u) du

Each subject's rule is centred at its mode. If all outcomes are normal, the mode alone is exact.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import linalg

from ....core.likelihood import IntegratedForms, Likelihood, LogLik, LooUnits, SamplingDensity
from ....data.grouping import distinct_sets
from ....numerics.compiled.kernel import Kernel
from ....numerics.compiled.slots import require
from ....numerics.families import NORMAL
from ....numerics.quadrature import effects, rules
from ....numerics.quadrature.effects import Evaluation
from ....numerics.types import Array
from ..families import Submodel, correlated
from . import kernel
from .embedding import holding

# Binary readings with a large variance leave a posterior far from normal, which takes many nodes.
_NODES = {1: (9, 21, 45, 101, 201), 2: (3, 7, 13, 27, 55)}
# Subjects take turns at this many random rules, so that their errors do not all add up.
_STREAMS = 16
# Levels of accuracy are offered up to this many evaluations of a reading's density.
_BUDGET = 3e8
# The position of a partial correlation of 0.
_UNCORRELATED = 0.5


@dataclass(frozen=True)
class Conditional:
    """What the data say given theta: of each subject's effects, and of each reading's density.

    ``mean`` has shape (subjects, d), ``covariance`` (subjects, d, d), and the others (readings,).
    """

    mean: Array
    covariance: Array
    slope: Array
    curvature: Array
    predictor: Array


@cache
def _rule(d: int, level: int) -> tuple[Array, int, int]:
    """Rows of a point and its log weight; the numbers of streams, and of parts in each."""
    first = rules.hermite(d, _NODES[d][level]) if d in _NODES else effects.rule_for(d, level)
    more = [effects.rule_for(d, level, s) for s in range(1, _STREAMS if first.parts > 1 else 1)]
    rows = [np.column_stack([rule.points, rule.log_weights]) for rule in (first, *more)]
    return np.vstack(rows), len(rows), first.parts


class KernelData(NamedTuple):
    """Slots 1 to 6 of the kernels, as kernel.py describes them."""

    outcomes: list[list[int]]
    starts: Array
    outcome: Array
    table: Array
    tallies: Array
    constant: list[float]


class MultivariateLikelihood(Likelihood):
    """Theta holds p coefficients, then d sds and their partial correlations, then the dispersions.

    ``start`` is a typical theta, about which ``sampling_density`` standardises the effects. The
    kernels take every partial correlation, so those that theta lacks are held at 0 for them.
    """

    entry: ClassVar[Any] = staticmethod(kernel.integrated)
    # The number of parameters after the dispersions.
    n_further = 0

    def __init__(
        self,
        parts: list[Submodel],
        readings: list[Array],
        labels: list[str],
        start: Array | None = None,
    ) -> None:
        self.parts, self.readings, self.labels, self.start = parts, readings, labels, start
        self.p, self.d = p, d = parts[-1].beta.stop, parts[-1].effects.stop
        first_phi = p + d * (d + 1) // 2
        self._whole_size = first_phi + sum(part.phi >= 0 for part in parts) + self.n_further
        self._held = p + d + np.flatnonzero(~correlated(parts))
        self._free = np.delete(np.arange(self._whole_size), self._held)
        self.size = len(self._free)
        self.exact = all(part.family.kind == NORMAL for part in parts)
        self.loglik_tolerance = 0.0 if self.exact else 0.02
        z = kernel.X + max(part.beta.stop - part.beta.start for part in parts)
        width = z + max(part.effects.stop - part.effects.start for part in parts)
        outcomes, tables, tallies, constant = [], [], [], 0.0
        for o, (part, y) in enumerate(zip(parts, readings, strict=True)):
            rows, family = part.rows, part.family
            terms, count = rows.fixed.shape[1], rows.random.shape[1]
            phi = first_phi + part.phi if part.phi >= 0 else -1
            outcomes.append([family.kind, part.beta.start, terms, part.effects.start, count, phi])
            table = np.zeros((len(y), width))
            table[:, : kernel.X] = np.column_stack([y, rows.trials, rows.offset])
            table[:, kernel.X : kernel.X + terms] = rows.fixed
            table[:, z : z + count] = rows.random
            tables.append(table)
            tallies.append(np.insert(family.tallies(y).astype(float), 0, o, axis=1))
            constant += family.constant(y, rows.trials)
        subject = np.concatenate([part.subject for part in parts])
        order, counts = np.argsort(self._groups(), kind="stable"), np.bincount(subject)
        codes = np.repeat(np.arange(len(parts)), [len(y) for y in readings])
        self._order, self._places, self._subject = order, np.argsort(order), subject
        self.n_subjects, self.n_readings = len(counts), len(order)
        self._sizes = [p, d, z, width, counts.max()]
        starts = np.append(0, np.cumsum(counts))
        table = np.vstack(tables)[order]
        self._data = KernelData(
            outcomes, starts, codes[order], table, np.vstack(tallies), [constant]
        )
        self._kernels: dict[int | None, tuple[Kernel, int]] = {}

    def _groups(self) -> Array:
        """Each reading's smallest group that shares an effect, numbered subject by subject."""
        return np.concatenate([part.subject for part in self.parts])

    def cost(self, level: int) -> int:
        """How many densities of one reading an evaluation takes."""
        if self.exact:
            return 4 * self.n_readings
        nodes = _NODES[self.d][level] ** self.d if self.d in _NODES else None
        return self.n_readings * (6 + (nodes or len(effects.rule_for(self.d, level).points)))

    def estimated_seconds(self) -> float:
        return self._seconds(min(1, self.n_levels - 1))

    def _seconds(self, level: int) -> float:
        return (1e-7 if self.exact else 3e-8) * self.cost(level)

    @cached_property
    def n_levels(self) -> int:
        costly = (n for n in range(2, effects.LEVELS) if self.cost(n) > _BUDGET)
        return 1 if self.exact else next(costly, effects.LEVELS)

    def _rules(self, level: int | None) -> tuple[int, int, tuple[Array, ...]]:
        """The numbers of streams and of parts, and the kernel's last slots."""
        mode = (np.zeros((1, self.d + 1)), 1, 1)
        rule, streams, parts = mode if level is None else _rule(self.d, level)
        return streams, parts, (rule,)

    def integrated(self, level: int | None) -> tuple[Kernel, int]:
        """The kernel, and the number of parts in its rule. None asks for the normal outcomes'."""
        level = None if self.exact else level
        if level not in self._kernels:
            streams, parts, last = self._rules(level)
            data = ([*self._sizes, streams], *self._data, *last)
            self._kernels[level] = Kernel(self.entry, self._whole_size, *data), parts
        return self._kernels[level]

    def _of_theta(self, whole: Kernel) -> Kernel:
        return holding(whole, self._held, _UNCORRELATED)

    def evaluate(self, theta: Array, level: int | None, kept: Array | None = None) -> Evaluation:
        compiled, count = self.integrated(level)
        require(np.shape(theta) == (self.size,), f"theta has {self.size} numbers")
        x, gradient = np.full(self._whole_size, _UNCORRELATED), np.zeros(self._whole_size)
        x[self._free] = theta
        parts, kept = np.zeros(count), np.zeros(0) if kept is None else kept
        value = kernel.integrate(compiled.handle, x, gradient, parts, kept)
        variance = float(parts.var(ddof=1)) / count if count > 1 else 0.0
        return Evaluation(value, gradient[self._free], variance)

    def marginal_loglik(self, level: int) -> LogLik:
        return partial(self.evaluate, level=level)

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        """The coarsest rule, which serves to show the sampler where to start."""
        return self._of_theta(self.integrated(0)[0])

    def sampling_density(self) -> SamplingDensity:
        if self.exact:
            return super().sampling_density()
        assert self.start is not None
        return SamplingDensity(self.sampled(self.start), {"subject_z": self.n_subjects * self.d})

    def integrated_forms(self) -> IntegratedForms:
        levels = range(self.n_levels)
        seconds = [self._seconds(level) for level in levels]
        passes = 3 if self.parts[0].visit is not None else 1
        sampled = 1.2e-8 * (passes * self.n_readings + 4 * self.n_subjects * self.d)
        gradient = seconds[0] if self.exact else sampled

        def kernels() -> list[Kernel]:
            return [self._of_theta(self.integrated(level)[0]) for level in levels]

        return IntegratedForms(kernels, seconds, gradient)

    def loo_units(self) -> LooUnits:
        # Subjects are equal if they have the same readings with the same terms, in any order.
        readings = np.unique(self._kinds_of_reading(), axis=0, return_inverse=True)[1]
        columns = distinct_sets(self._subject[self._order], readings.ravel()).of_owner
        examples = np.unique(columns, return_index=True)[1]

        def log_likelihood(x: Array, level: int) -> Array:
            kernels = (self._of_theta(self._of_subject(i).integrated(level)[0]) for i in examples)
            return np.column_stack([each.rows(x)[0] for each in kernels])

        discrete = [part.family.counts or part.family.bounded for part in self.parts]
        kinds = np.where(discrete, "a count", "a measurement").repeat(list(map(len, self.readings)))
        return LooUnits(self.labels, self._subject, columns, log_likelihood, kinds)

    def _kinds_of_reading(self) -> Array:
        return np.column_stack([self._data.outcome, self._data.table])

    def _of_subject(self, i: int) -> Self:
        starts, parts, readings, first = self._data.starts, [], [], 0
        places = self._order[starts[i] : starts[i + 1]]
        for part, y in zip(self.parts, self.readings, strict=True):
            at = places[(places >= first) & (places < first + len(y))] - first
            parts.append(replace(part.take(at), subject=np.zeros_like(at)))
            readings.append(y[at])
            first += len(y)
        return type(self)(parts, readings, [self.labels[i]])

    def conditional(self, theta: Array, level: int) -> Conditional:
        d, split = self.d, self.n_subjects * self.d * (self.d + 1)
        kept = np.full(split + 3 * self.n_readings, np.nan)
        self.evaluate(theta, level, kept)
        moments = kept[:split].reshape(-1, d, d + 1)
        return Conditional(moments[..., 0], moments[..., 1:], *kept[split:].reshape(-1, 3).T)

    def predictors(self, theta: Array) -> Array:
        """Each reading's mean predictor given the data, outcome after outcome."""
        return self.conditional(theta, 0).predictor[self._places]

    def sampled(self, theta: Array) -> Kernel:
        """The form with standardised effects, by the mean slopes and curvatures at theta."""
        given = self.conditional(theta, 1)
        weight = np.nan_to_num(given.curvature)[self._places]
        slope = np.nan_to_num(given.slope + given.curvature * given.predictor)[self._places]
        outcomes, _, _, table, tallies, constant = self._data
        (p, d, z, width, _), table = self._sizes, table[self._places]
        starts = np.cumsum([0, *map(len, self.readings)])
        data = ([p, z, width, self.n_subjects, d], outcomes, starts, self._subject, table.T)
        inner, quadratic = self._given_effects(theta, (*data, tallies, constant), weight, slope)
        whole = Kernel(kernel.sampled(self.d), inner.size, [p, self.n_subjects], inner, quadratic)
        return self._of_theta(whole)

    def _given_effects(
        self, theta: Array, data: tuple[object, ...], weight: Array, slope: Array
    ) -> tuple[Kernel, Array]:
        """The likelihood given the subjects' effects, and its approximation for ``sampled``."""
        size = self._whole_size + self.n_subjects * self.d
        return Kernel(kernel.given_effects, size, *data), self._quadratic(weight, slope)

    def _quadratic(self, weight: Array, slope: Array) -> Array:
        """Shape (subjects, d, d + 1 + p), from each reading's curvature and slope at eta = 0."""
        random = linalg.block_diag(*(part.rows.random for part in self.parts))
        return np.stack([self._summed(self._subject, z, weight, slope) for z in random.T], axis=1)

    def _summed(self, group: Array, factor: Array, weight: Array, slope: Array) -> Array:
        """Each group's sum of ``factor`` times the rows (w z', slope - w offset, w x')."""
        sums, first = np.zeros((group.max() + 1, self.d + 1 + self.p)), 0
        for part in self.parts:
            rows, at = part.rows, slice(first, first := first + len(part.subject))
            if not factor[at].any():
                continue
            w, places = weight[at, None], np.r_[part.effects, self.d, self.d + 1 + np.r_[part.beta]]
            at_zero = slope[at] - weight[at] * rows.offset
            columns = np.column_stack([w * rows.random, at_zero, w * rows.fixed])
            for place, column in zip(places, columns.T, strict=True):
                sums[:, place] += np.bincount(group[at], factor[at] * column, len(sums))
        return sums
