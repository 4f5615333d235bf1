"""What the meta-analyses of one test and of two share."""

from abc import abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...core.model import Form, Likelihood, Params, Recentring, Spec
from ...core.parameters import Parameter
from ...core.statistics import Statistics
from ...core.tables import Table
from ...data.study_counts import Studies
from ...errors import DataError
from ...numerics.compiled.kernel import Kernel
from ...numerics.copula.margins import BETA
from ...numerics.quadrature.effects import Evaluation
from ...numerics.separation import separating
from ...numerics.types import Array
from ...priors.prior import Prior
from ..accuracy.measures import checked_prevalence
from . import descriptive as observed
from . import summaries
from .likelihood.standardised import Standardised, funnel_depth
from .likelihood.studies import LEVELS, StudyLikelihood
from .vine import Vine

# Of the default prior on a logit.
LOCATION_SD = 3.0
_NO_VARIATION = "the studies differ no more than chance would make them, so this variance is 0"
_ALL_OR_NOTHING = "each study's subjects almost all have one result"


class MetaSpec(Spec):
    levels = LEVELS
    unit = "study"
    # The rules of ``planes`` that are single tests.
    tests: tuple[str, ...]
    unnested = ("margins", "copula", "order", "sticks")
    # The adaptive grids change with theta, so the likelihood is smooth only to their error.
    slack = 1e-3

    def __init__(self, studies: Studies, vine: Vine, options: dict[str, Any]) -> None:
        self.studies, self.vine, self.options = studies, vine, options
        self.data = studies.table[studies.used]
        self.notes, self.warnings = list(studies.notes), list(studies.warnings)
        self.units, self.unit_labels, self.fixed = len(studies.labels), studies.labels, {}
        self.prevalences = checked_prevalence(options["prevalence"], "counts")
        self._observe(studies.counts.ravel())
        start = np.linalg.lstsq(studies.matrix, self.by_study.rough, rcond=None)[0].T
        residuals = self.by_study.rough - studies.matrix @ start.T
        self.parameters = [
            self.location(start.ravel()),
            self._spread(start @ studies.matrix.mean(axis=0), residuals.std(axis=0)),
            self.dependence(),
        ]

    @abstractmethod
    def location(self, start: Array) -> Parameter: ...

    @abstractmethod
    def points(self) -> dict[str, Array]:
        """The rows of the design at which results are given, by label; "" is the overall one."""

    @abstractmethod
    def planes(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        """Each rule's probabilities of a positive and of a negative result, by group.

        The rule of a single test has the label "".
        """

    @abstractmethod
    def exact_plane(self) -> tuple[str, int, int] | None:
        """A rule whose two rates are neighbours on the vine, and their variables."""

    def members(self, point: str) -> Array:
        """Which studies one of ``points`` stands for."""
        for name, factor in self.studies.design.factors().items():
            for code, level in enumerate(factor.names):
                if point == f"{name}={level}":
                    return factor.codes == code
        return np.ones(self.units, dtype=bool)

    def rates(self, cells: Array, point: str = "") -> dict[str, Array]:
        """What is reported of one study, from its cell probabilities."""
        found = {}
        for rule, (positive, negative) in self.planes(cells).items():
            label = f"[{rule}{point}]" * bool(rule + point)
            found[f"sensitivity{label}"] = positive[..., 0]
            found[f"specificity{label}"] = negative[..., 1]
        return found

    def _observe(self, results: Array) -> None:
        self.observed, self.counts = results, results.reshape(self.studies.counts.shape)
        self.by_study = StudyLikelihood(self.vine, self.counts, self.studies.matrix)

    def _spread(self, location: Array, sd: Array) -> Parameter:
        sd = np.clip(0.8 * sd, 0.3, 2.0)
        common: dict[str, Any] = {
            "labels": list(self.vine.names),
            "lower": 0.0,
            "at_ends": (_NO_VARIATION, _ALL_OR_NOTHING),
        }
        if self.vine.kind != BETA:
            prior = Prior("HalfNormal", {"sigma": 2.0})
            return Parameter(
                "sigma", start=sd, prior=prior, search=(1e-3, 15.0), warp="variance", **common
            )
        ratio = sd**2 * special.expit(location) * special.expit(-location)
        # As gamma is like a variance, an alpha of 1/2 is the counterpart of the half-normal.
        prior = Prior("Beta", {"alpha": 0.5, "beta": 4.0})
        return Parameter(
            "gamma",
            upper=1.0,
            start=ratio / (1 + ratio),
            prior=prior,
            search=(9e-7, 0.9),
            unit=0.1,
            **common,
        )

    def dependence(self) -> Parameter:
        vine, (lower, upper) = self.vine, self.vine.tau_range()
        whole = upper[0] == 1
        signed = lower == -upper
        kinked = signed & np.array([name.startswith("clayton") for name in vine.copulas])
        start = 0.2 * (lower + upper)
        if np.ptp(lower) == np.ptp(upper) == 0:
            lower, upper = lower[0], upper[0]
        reason = "tau is capped at 0.95 in size"
        if not signed.all():
            reason += ", and a single Clayton copula takes one sign of it only"
        ends = (reason, reason)
        if whole:
            reason = "the correlation between the two logits is {}, as is common in small reviews"
            ends = (reason.format(-1), reason.format(1))
        return Parameter(
            "tau",
            vine.pairs if vine.side > 1 else None,
            lower,
            upper,
            start,
            # Close to a uniform prior on a normal copula's correlation.
            Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.5, "lower": lower, "upper": upper}),
            search=(lower + 9e-7 * whole, upper - 9e-7 * whole),
            warp="sine" if whole else "linear",
            kinked=kinked,
            at_ends=ends,
        )

    def parts(self, theta: Array, point: Array) -> tuple[Array, Array, Array]:
        """Locations at one row of the design, spreads and dependence, for rows of theta."""
        d, first = self.vine.size, self.by_study.coefficients
        location = theta[:, :first].reshape(len(theta), d, -1) @ point
        return location, theta[:, first : first + d], theta[:, first + d :]

    def likelihood(self, level: int) -> Likelihood:
        def evaluate(theta: Array) -> Evaluation:
            values, gradient = self.by_study(theta, level)
            return Evaluation(float(values.sum()), gradient)

        return evaluate

    def pointwise(self, theta: Array, level: int) -> Array:
        return self.by_study(theta, level)[0]

    def form(self) -> Form:
        return Form(self.by_study.kernel(self.size, True), {"study_z": self.by_study.y.size})

    def recentring(self, priors: dict[str, Prior], lower: Array, upper: Array) -> Recentring | None:
        location = self.parameters[0]
        given = priors[location.name].arguments
        if np.isfinite([lower[: location.size], upper[: location.size]]).any() or "mu" not in given:
            return None
        # It can double the cost of a step, and in simulations such reviews never needed it.
        spare = self.units - self.studies.matrix.shape[1]
        if spare >= 10 and funnel_depth(self.by_study) < 2.5:
            return None
        ones = np.ones(location.size)
        covariance = given["cov"] if "cov" in given else np.diag(ones * given["sigma"] ** 2)
        unit = location.unit if np.ndim(location.unit) else np.diag(ones)
        prior = (given["mu"] * ones, covariance)
        return Standardised(self.by_study, unit, prior, lower[: self.size], upper[: self.size])

    def conditional(self, fineness: float = 1.0) -> Kernel:
        """Laplace's approximation only, which serves to show the sampler where to start."""
        return self.by_study.kernel(self.size, False)

    def other_starts(self, theta: Array) -> list[Array]:
        """Few studies often leave maxima at both signs of a tau, at its cap, or at no spread."""
        spread, dependence = self.parameters[1:]
        beta, now, tau = np.split(theta, [self.by_study.coefficients, -dependence.size])
        head = np.append(beta, np.maximum(now, 0.5 * spread.start))
        if self.vine.unstructured:
            return [np.append(head, np.full(tau.size, dependence.start))]
        starts = []
        for j, (lower, upper) in enumerate(dependence.each(dependence.search).T):
            # On a scale from -1 to 1: to the other side, and along this one.
            middle, half = (upper + lower) / 2, (upper - lower) / 2
            at = (tau[j] - middle) / half
            for moved in np.copysign(1, at) * np.array([-0.6, 0.9 if abs(at) < 0.85 else 0.4]):
                starts.append(np.append(head, tau))
                starts[-1][head.size + j] = middle + half * moved
        return starts

    def idle(self, theta: Array) -> dict[str, str]:
        """A variable that does not vary, or is never in doubt, has no correlation with another."""
        vine, (spread, dependence) = self.vine, self.parameters[1:]
        hits, misses = self.counts[..., :-1], vine.rivals(self.counts)
        certain = ~hits.any(axis=0) | (~misses.any(axis=0) & (vine.kind == BETA or vine.side == 1))
        certain = certain.ravel()
        still = certain | (self.parts(theta[None], self.points()[""])[1][0] == 0)
        found = {
            key: "every study gives the same extreme rate"
            for key, lost in zip(spread.keys, certain, strict=True)
            if lost
        }
        if vine.unstructured:
            lone = np.logical_or.outer(still, still)[np.triu_indices(vine.size, 1)]
        else:
            # A link still matters if it passes dependence on from one side of it to the other.
            moving = np.cumsum(~still[vine.order])
            lone = (moving[:-1] == 0) | (moving[:-1] == moving[-1])
        keys = [key for key, lost in zip(dependence.keys, lone, strict=True) if lost]
        keys += ["correlation"] * bool(keys and vine.gaussian and vine.side == 1)
        return found | dict.fromkeys(keys, "a correlation needs two rates that both vary")

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        theta = self.theta(params)
        location = (
            self.studies.matrix @ theta[: self.by_study.coefficients].reshape(self.vine.size, -1).T
        )
        _, spread, dependence = self.parts(np.tile(theta, (self.units, 1)), self.points()[""])
        logits = self.vine.logits(location, spread, dependence, rng.standard_normal(location.shape))
        return rng.multinomial(self.counts.sum(axis=2), self.vine.probabilities(logits)).ravel()

    def information(self, name: str) -> Array:
        if name != "sigma":
            return super().information(name)
        totals = self.counts.sum(axis=0)
        # A half keeps the rate of a cell that is always empty above 0.
        pooled = np.maximum(totals, 0.5) / np.maximum(totals, 0.5).sum(axis=1, keepdims=True)
        return (totals.sum(axis=1, keepdims=True) * pooled * (1 - pooled))[
            :, :-1
        ].ravel() / self.units

    def with_results(self, results: Array) -> pd.DataFrame:
        return self.studies.with_counts(results)

    def varied(self, margins: str, copula: Any, order: Any) -> Self:
        """The same studies under another vine."""
        sticks = self.options.get("sticks") if margins == "beta" else None
        changed = {"margins": margins, "copula": copula, "order": order, "sticks": sticks}
        options = {name: changed.get(name, value) for name, value in self.options.items()}
        return type(self)(
            self.studies, Vine(self.vine.names, margins, copula, order, sticks), options
        )

    def without(self, unit: int) -> Self:
        # A study with no subjects says nothing, and leaves the design and the priors as they were.
        return self.refitted((self.counts * (np.arange(self.units) != unit)[:, None, None]).ravel())

    def theta(self, params: Params) -> Array:
        if "gamma" in params and np.max(params["gamma"]) > 0.99:
            raise DataError(f"params['gamma'] must be at most 0.99, not {params['gamma']}.")
        return super().theta(params)

    def separation(self) -> tuple[Array, str] | None:
        """Where a cell is empty in every study of some kind, a logit runs off to infinity."""
        vine, matrix, unit = self.vine, self.studies.matrix, self.parameters[0].unit
        # With normal margins each seen cell must keep up with every other cell; with beta margins
        # each logit is a binomial's. Either way, a row is a contrast that must not fall.
        own = np.eye(vine.size).reshape(2, vine.side, -1)
        contrasts = []
        for g in range(2):
            if vine.kind == BETA:
                sides = [(1, self.counts[:, g, :-1]), (-1, vine.rivals(self.counts)[:, g])]
                contrasts += [(s * own[g, c], y[:, c]) for s, y in sides for c in range(vine.side)]
                continue
            cells = np.vstack([own[g], np.zeros(vine.size)])
            contrasts += [
                (cells[a] - cells[b], self.counts[:, g, a])
                for a, b in zip(*np.nonzero(1 - np.eye(len(cells))), strict=True)
            ]
        rows = np.vstack([np.kron(c, np.unique(matrix[y > 0], axis=0)) for c, y in contrasts])
        basis = unit if np.ndim(unit) else np.eye(rows.shape[1])
        direction, freed = separating(rows @ basis)
        if not freed.any():
            return None
        beta = basis @ direction
        beta[np.abs(beta) < 1e-7 * np.linalg.norm(basis, axis=1)] = 0.0
        totals = self.counts.sum(axis=0).ravel()
        empty = [cell for cell, total in zip(self.studies.cells, totals, strict=True) if total == 0]
        cause = f"every study has a count of 0 for {' and '.join(empty)}"
        if not empty:
            keys = [key for key, b in zip(self.parameters[0].keys, beta, strict=True) if b != 0]
            cause = (
                f"the studies that decide {' and '.join(keys)} all have a count of 0 in one cell"
            )
        return np.append(beta, np.zeros(self.size - len(beta))), cause

    def tables(self) -> dict[str, Table]:
        makers = (summaries.studies, summaries.prediction, summaries.curves, summaries.regions)
        found = {make.__name__: Table(partial(make, self)) for make in makers}
        found["weights"] = Table(partial(summaries.weights, self), needs="estimate")
        own = [observed.counts, observed.funnel, observed.deeks]
        own += [observed.quality] * bool(observed.quality_columns(self))
        return found | {make.__name__: Table(partial(make, self), needs="data") for make in own}

    def statistics(self) -> Statistics:
        return partial(observed.statistics, self)

    def effort(self) -> float:
        each = 1e-5 if self.vine.side == 1 else 2e-4
        return self.units * each * (1 if self.vine.gaussian else 4)
