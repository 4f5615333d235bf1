"""The likelihood where subjects have interactions, and so too many effects each for quadrature.

NUTS and cloning sample those effects, and are exact. For the integral there are three levels::

    level 0   expectation propagation, over the effects of subjects and readers at once
    level 1   the same, plus the trend of its error, as importance sampling finds it
    level 2   the same, with that error's size from many more points
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ....core.graph.python_kernel import PythonKernel
from ....core.likelihood import TOLERABLE, LogLik, LooUnits, SamplingDensity
from ....data.grouping import distinct, distinct_sets
from ....numerics.compiled.kernel import Kernel
from ....numerics.links import PROBIT
from ....numerics.quadrature import rules
from ....numerics.quadrature.effects import Evaluation
from ....numerics.quadrature.propagation import Inputs, Loadings, Propagation, shared_moments
from ....numerics.types import Array
from .centring import centred
from .kernel import EFFECT, EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED
from .likelihood import CrossedLikelihood
from .trend import Trend

# The readings that importance sampling evaluates, over all subjects: for a slope, and for a value.
_COARSE, _FINE = 1e6, 1.6e7


class PropagatedLikelihood(CrossedLikelihood):
    """Subjects with equal data are one unit. ``chosen`` has the readings of one of each."""

    n_levels = 3

    @cached_property
    def _units(self) -> tuple[Array, Array, Array]:
        """Each subject's unit, the readings that stand for the units, and each reading's kind."""
        readings, structure = self.readings, self.structure
        subject = readings.subject.codes
        site = readings.organ - np.searchsorted(structure.subject_of_site, subject)
        levels = (each.level.codes for each in structure.added.own)
        item = distinct(structure.cell, self.observed, site, *levels)[0]
        unit = distinct_sets(subject, item).of_owner
        return unit, np.flatnonzero(np.isin(subject, distinct(unit)[1])), item

    @cached_property
    def _shared(self) -> tuple[Array, Array]:
        """The distinct sums of readers' effects: each chosen reading's, and each one's terms."""
        effects = self.structure.cells[self.structure.cell[self._units[1]], EFFECT:]
        cell, example = distinct(*effects.T)
        member = np.zeros((len(example), self.n_effects + 1))
        member[np.arange(len(example))[:, None], effects[example]] = 1.0
        return cell, member[:, :-1]

    @cached_property
    def _matrix(self) -> Array:
        return self.readings.design.matrix[self.readings.design.row[self._units[1]]]

    def _propagation(self) -> Propagation:
        """The values that its loadings point to are those of ``_scalars``."""
        readings, structure, (unit, chosen, _) = self.readings, self.structure, self._units
        groups = structure.added.subject_groups()
        terms = [
            (0, codes, 1 + len(groups) * structure.kinds + t) for t, codes in enumerate(groups)
        ]
        first = 1 + self.space.spreads[..., 0].size + np.zeros_like(readings.organ)
        # Only under the probit link does a copula's common part just add to the predictor.
        predictor = int(structure.join != SITE_EFFECT and (structure.links != PROBIT).any())
        if structure.join == UNSTRUCTURED:
            size = len(structure.members)
            places = (first + size * structure.member + j for j in range(size))
            terms += [(predictor, readings.organ, value) for value in places]
        elif structure.join != INDEPENDENT:
            terms.append((predictor, readings.organ, first))
        predictors, codes, values = map(np.array, zip(*terms, strict=True))
        return Propagation(
            unit[readings.subject.codes[chosen]],
            np.bincount(unit).astype(float),
            self._shared[0],
            Loadings(predictors, codes.T[chosen], values.T[chosen]),
            structure.links[readings.reader.codes[chosen]],
            2.0 * self.observed[chosen] - 1.0,
        )

    def _scalars(self, theta: Array) -> Array:
        """0, the spreads and the site's loadings; then the variance d that a copula leaves; nu."""
        space, structure = self.space, self.structure
        params, site, d = space.params(theta[None]), np.zeros(0), 1.0
        if structure.join == SITE_EFFECT:
            site = params["sd_site"]
        elif structure.join == EXCHANGEABLE:
            site, d = np.sqrt(params["rho"]), 1 - params["rho"][0]
        elif structure.join == UNSTRUCTURED:
            # R = A A' + d I, as in graph.py.
            matrix = space.correlation_matrix(np.ravel(params["rho"]))
            d = 1 / np.trace(linalg.inv(matrix))
            site = linalg.cholesky(matrix - d * np.eye(len(matrix)), lower=True).ravel()
        spreads = space.spreads_at(theta).ravel()
        return np.concatenate([[0.0], spreads, site, [d], params.get("nu", [structure.nu])])

    def _inputs(self, x: Array) -> Inputs:
        """At theta, with the readers' effects random; or given them, if x has them too."""
        size, (cell, member) = self.space.size, self._shared
        *values, d, nu = self._scalars(x[:size])
        inputs = Inputs(self._matrix @ x[: self._matrix.shape[1]], np.array(values), d, nu)
        if self.space.effects is None:
            return inputs
        sd = x[self.space.effects.scales]
        if len(x) > size:
            return replace(inputs, mean=inputs.mean + (member @ (sd * x[size:]))[cell])
        return replace(inputs, shared=member * sd**2 @ member.T)

    def _gradient(self, x: Array, slopes: Inputs) -> Array:
        """The chain rule back through ``_inputs``."""
        size, betas, (cell, member) = self.space.size, self._matrix.shape[1], self._shared
        gradient, d_scalars = np.zeros(len(x)), np.append(slopes.values, [slopes.d, slopes.nu])
        gradient[:betas] = slopes.mean @ self._matrix
        for i, move in enumerate(np.diag(1e-6 * np.maximum(x[:size], 1e-6))[betas:], betas):
            above, below = x[:size] + move, x[:size] - move
            below[i] = max(below[i], 0.0)
            rise = self._scalars(above) - self._scalars(below)
            gradient[i] = d_scalars @ rise / (above[i] - below[i])
        if self.space.effects is not None:
            scales = self.space.effects.scales
            if slopes.shared is None:
                d_effects = np.bincount(cell, slopes.mean) @ member
                gradient[size:], d_sd = d_effects * x[scales], d_effects * x[size:]
            else:
                d_sd = 2 * x[scales] * (member * (slopes.shared @ member)).sum(axis=0)
            gradient[:size] += np.bincount(scales, d_sd, size)
        return gradient

    def _propagated(self) -> Callable[[Array], tuple[float, Array]]:
        propagation = self._propagation()
        copula = self.structure.join in (EXCHANGEABLE, UNSTRUCTURED)
        slopes_in = tuple(
            name for name, free in (("d", copula), ("nu", self.structure.free_nu)) if free
        )

        def evaluate(x: Array) -> tuple[float, Array]:
            solution = propagation.solve(self._inputs(x), slopes_in)
            if solution is None or not np.isfinite(solution.value):
                return -np.inf, np.zeros(len(x))
            return solution.value, self._gradient(x, solution.gradient)

        return evaluate

    def conditional_loglik(self, resolution: float = 1.0) -> Kernel:
        return PythonKernel(self._propagated(), self.space.size + self.n_effects)

    def rough_loglik(self) -> Kernel:
        """Without the subjects' interactions."""
        return super().conditional_loglik()

    def sampling_density(self) -> SamplingDensity:
        return replace(self.sampled(), thin=2)

    def standardised(self, density: Kernel, first: int, lower: Array, upper: Array) -> Kernel:
        space, (unit, chosen, item) = self.space, self._units
        # The coefficients start as if there were no effects, which would shrink them.
        theta, sds = space.start, space.start[space.spreads[0, :, 0]] / space["sd_subject"].scale
        theta[space.slices["beta"]] *= np.sqrt(1 + sds @ sds)
        propagation = self._propagation()
        if (solution := propagation.solve(self._inputs(theta))) is None:
            return density
        mean, covariance = propagation.moments(solution)
        twin = distinct(unit[self.readings.subject.codes], item)[0]
        twin = np.argsort(twin[chosen])[twin]
        moments, ranges = (mean[twin], covariance[twin]), np.column_stack([lower, upper])
        return centred(density, first + self.n_effects, ranges, self.readings, space, moments)

    def marginal_loglik(self, level: int) -> LogLik:
        """The error changes so slowly that a search measures it only where that search begins."""
        propagated = self._propagated()
        measured: list[tuple[float, float, Trend]] = []

        def evaluate(theta: Array) -> Evaluation:
            value, gradient = propagated(theta)
            if level == 0 or not np.isfinite(value):
                return Evaluation(value, gradient)
            if not measured:
                error, variance = self._error(theta, _FINE if level == 2 else _COARSE)
                measured.append((error, variance, Trend(self.space, theta, self._coarse_error)))
            error, variance, trend = measured[0]
            change, slope = trend(theta)
            return Evaluation(value + error + change, gradient + slope, variance)

        return evaluate

    def _coarse_error(self, theta: Array) -> float:
        return self._error(theta, _COARSE)[0]

    def _refined(self, theta: Array, tolerance: float, level: int) -> tuple[int, float, float]:
        value = self._propagated()(theta)[0]
        budget = _FINE if tolerance <= TOLERABLE else _COARSE
        error, variance = self._error(theta, budget) if np.isfinite(value) else (np.nan, 0.0)
        return 2, value + error, 3 * float(np.sqrt(variance))

    def _points(self, budget: float) -> Array:
        """For each unit, a power of two. One that stands for many subjects needs more."""
        unit, chosen, _ = self._units
        need = np.bincount(unit) ** (2 / 3)
        each = budget * need / need[unit[self.readings.subject.codes[chosen]]].sum()
        if (self.structure.links != PROBIT).any():
            each /= 4 * np.sqrt(self._link_cost() / 6)
        return 2 ** np.clip(np.round(np.log2(each)), 6, 16)

    @cached_property
    def _errors(self) -> dict[tuple[bytes, float], tuple[float, float]]:
        return {}

    def _error(self, theta: Array, budget: float) -> tuple[float, float]:
        if (key := (theta.tobytes(), budget)) not in self._errors:
            self._errors[key] = self._sampled_error(theta, budget)
        return self._errors[key]

    def _sampled_error(self, theta: Array, budget: float) -> tuple[float, float]:
        """The exact log L less the propagated one, and the Monte Carlo variance of that.

        One part is that of the subjects' integrals, with the readers' effects v at their posterior
        mean. The other is that of taking v as normal, from draws of that normal distribution::

            log E[L(v) / exp(constant + linear'v - v' quadratic v / 2)]
        """
        propagation, inputs, cell = self._propagation(), self._inputs(theta), self._shared[0]
        error, variance, joint = 0.0, 0.0, propagation.solve(inputs)
        if joint is None:
            return np.nan, np.nan
        if (prior := inputs.shared) is not None:
            linear, quadratic = joint.posterior.linear, joint.posterior.quadratic
            centre, covariance = shared_moments(prior, linear, quadratic)
            inputs = replace(inputs, mean=inputs.mean + centre[cell], shared=None)
        if prior is not None and budget == _FINE:
            values, vectors = linalg.eigh(covariance)
            # Sobol's first coordinates are the evenest, so they take the widest axes.
            root = (vectors * np.sqrt(np.abs(values))).T[::-1]
            moves = rules.sobol(len(centre), 128).points @ root
            given = [propagation.solve(replace(inputs, mean=inputs.mean + v[cell])) for v in moves]
            log_det = np.linalg.slogdet(np.eye(len(prior)) + prior @ quadratic)[1]
            v, constant = centre + moves, joint.value - (linear @ centre - log_det) / 2
            normal = constant + v @ linear - (v @ quadratic * v).sum(axis=1) / 2
            log_ratios = [np.nan if each is None else each.value for each in given] - normal
            error = float(special.logsumexp(log_ratios, b=1 / len(v)))
            parts = np.exp(log_ratios - error).reshape(rules.REPLICATES, -1).mean(axis=1)
            variance = float(parts.var(ddof=1)) / rules.REPLICATES
        if (solution := propagation.solve(inputs)) is None:
            return np.nan, np.nan
        errors, variances = propagation.correction(inputs, solution, self._points(budget))
        return error + propagation.counts @ errors, variance + propagation.counts**2 @ variances

    def estimated_seconds(self) -> float:
        """Of a dozen sweeps."""
        return 5e-3 + len(self._units[1]) * (6e-6 + 3e-7 * self._link_cost())

    def loo_units(self) -> LooUnits:
        subject = self.readings.subject

        def log_likelihood(x: Array, level: int) -> Array:
            propagation, rows = self._propagation(), []
            for inputs in map(self._inputs, x):
                solution = propagation.solve(inputs)
                rows.append(np.nan * propagation.counts if solution is None else solution.by_unit)
                if level and solution is not None:
                    error = propagation.correction(inputs, solution, self._points(_COARSE))[0]
                    rows[-1] = rows[-1] + error
            return np.array(rows)

        return LooUnits(subject.names, subject.codes, self._units[0], log_likelihood)
