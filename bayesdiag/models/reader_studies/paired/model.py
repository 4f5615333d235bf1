"""The parameters, likelihood and simulator of the ``paired`` model."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core.model import Form, Likelihood, Params, Quantity
from ....core.parameters import Parameter, slices, standard_deviation
from ....core.statistics import Patterns, Units
from ....core.tables import Table
from ....core.text import Account
from ....data.grouping import Sets, distinct, distinct_sets
from ....data.readings import Readings
from ....errors import DataError
from ....numerics import links
from ....numerics.compiled.kernel import Kernel
from ....numerics.quadrature.averages import inverse_link
from ....numerics.quadrature.effects import Evaluation
from ....numerics.types import Array
from ....priors.prior import Prior
from ...accuracy.measures import Rows, checked_prevalence
from ..base import INTEGRATION_ADVANTAGE, LINK_UNIT, BinarySpec, mean_by
from . import kernel
from . import predictive as checks
from .efficiency import MOST_READINGS, efficiency_by_rho
from .independence import crude_and_gee
from .measures import Measures
from .pairs import match
from .text import account


class PairedSpec(BinarySpec):
    name = "paired"
    levels = 4

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        super().__init__(readings, options)
        self.link = links.CODES[options["link"]]
        self.prevalences = checked_prevalence(options["prevalence"], options["truth"])
        by_reader = options["loading_by"] == "reader"
        if by_reader and len(readings.reader) < 2:
            raise DataError(
                "loading_by='reader' needs two or more readers. Name them with reader=."
            )
        repeated = len(readings.reader) > 1 or len(readings.occasion) > 1
        # The numbers of loadings on the subject's two effects, t and u.
        self.n_t = len(readings.reader) if by_reader else int(repeated)
        self.n_u = len(readings.pathology) if len(readings.pathology) > 1 else 0
        self.latent = self.n_t + self.n_u > 0
        self.loading_of = readings.reader.codes * by_reader
        self.matched = match(readings, options["link"], options["rho_by"], self.latent)
        self.notes += self.matched.notes
        self.title = f"Paired sites: {options['formula']}, {options['link']} link"

        pairs, row = self.matched, readings.design.row
        limits = np.column_stack([row[pairs.first], row[pairs.second], pairs.group])[
            pairs.group >= 0
        ]
        self.limits = limits[distinct(*limits.T)[1]]
        self.parameters = self._parameters(LINK_UNIT[options["link"]], by_reader)
        self.fixed = {n: 0.0 for n in ("loading", "rho") if n not in slices(self.parameters)}
        self._most = int(np.bincount(readings.subject.codes).max())
        self._measures = Measures(self)
        self.overall = self._measures.strata.overall
        if self.n_u and options["pathology"] not in readings.design.levels:
            self.notes.append(
                "The pathologies share their coefficients. To give each its own accuracy, "
                f"multiply the formula's terms by {options['pathology']}."
            )

    def _parameters(self, unit: float, by_reader: bool) -> list[Parameter]:
        parameters = [self.beta(unit, self.latent)]
        if self.n_t:
            labels = self.readings.reader.names if by_reader else None
            parameters.append(standard_deviation("loading", labels, 1.5 * unit, unit))
        if self.n_u:
            agree = "readings of this pathology in one subject almost always agree"
            parameters.append(
                Parameter(
                    "loading_pathology",
                    self.readings.pathology.names,
                    start=unit * np.linspace(0.8, 0.2, self.n_u),
                    prior=Prior("Normal", {"mu": 0.0, "sigma": unit}),
                    search=(-10 * unit, 10 * unit),
                    unit=unit,
                    at_ends=(agree, agree),
                )
            )
        if self.matched.labels:
            one = self.options["rho_by"] is None and not self.n_u
            remedy = "; rho_by='truth' gives it more room" * (
                self.options["rho_by"] is None
                and bool((self.matched.status[self.matched.whole] == 1).any())
                and not self.latent
            )
            parameters.append(
                Parameter(
                    "rho",
                    None if one else self.matched.labels,
                    lower=0.0,
                    upper=1.0,
                    start=0.2 if self.latent else 0.6,
                    prior=Prior(
                        "Uniform",
                        {"lower": 0.0, "upper": 1.0},
                        wording="uniform within Prentice's bounds",
                    ),
                    search=(1e-9, 1 - 1e-9),
                    shown_range=(-1.0, 1.0),
                    hemmed_in=True,
                    at_ends=(
                        "Prentice's bounds allow no smaller correlation",
                        f"Prentice's bounds allow no larger correlation{remedy}",
                    ),
                )
            )
        return parameters

    def bounds(self, beta: Array) -> tuple[Array, Array]:
        """Prentice's bounds on each rho, for each draw of beta."""
        shape = (len(beta), len(self.matched.labels))
        widest = np.zeros((2, *shape))
        for part in np.array_split(self.limits, 1 + len(self.limits) * len(beta) // 4_000_000):
            odds = [beta @ self.readings.design.matrix[part[:, side]].T for side in (0, 1)]
            if self.link == links.PROBIT:
                odds = [special.log_ndtr(eta) - special.log_ndtr(-eta) for eta in odds]
            gaps = np.abs([odds[0] + odds[1], odds[0] - odds[1]])
            for g in np.unique(part[:, 2]):
                widest[:, :, g] = np.maximum(
                    widest[:, :, g], gaps[:, :, part[:, 2] == g].max(axis=2)
                )
        return np.zeros(shape) if self.latent else -np.exp(-widest[0] / 2), np.exp(-widest[1] / 2)

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        matrix = self.readings.design.matrix
        odds = [pt.dot(matrix[self.limits[:, side]], variables["beta"]) for side in (0, 1)]
        if self.link == links.PROBIT:
            normal = pm.Normal.dist()
            odds = [pm.logcdf(normal, eta) - pm.logcdf(normal, -eta) for eta in odds]
        member = (self.limits[:, 2] == np.arange(len(self.matched.labels))[:, None]).astype(float)
        shape = self.parameters[-1].shape
        lower, upper = (
            pt.exp(-pt.max(member * pt.abs(gap), axis=1) / 2).reshape(shape)
            for gap in (odds[0] + odds[1], odds[0] - odds[1])
        )
        return pt.zeros(shape) if self.latent else -lower, upper

    def params(self, x: Array) -> Params:
        params = super().params(x)
        if "rho" in params:
            lower, upper = (end.reshape(params["rho"].shape) for end in self.bounds(params["beta"]))
            params["rho"] = lower + params["rho"] * (upper - lower)
        return params

    def aligned(self, params: Params) -> Params:
        if not self.n_u:
            return params
        # u and -u are the same model: make the pathology that loads most on it positive.
        loadings = params["loading_pathology"]
        anchor = loadings[:, np.argmax(np.abs(loadings).mean(axis=0))]
        return params | {"loading_pathology": loadings * np.where(anchor < 0, -1, 1)[:, None]}

    def theta(self, params: Params) -> Array:
        if "rho" not in params:
            return super().theta(params)
        lower, upper = (end[0] for end in self.bounds(params["beta"][None]))
        rho = np.ravel(params["rho"])
        # Values copied from a printed table may pass a bound by their rounding.
        outside = (rho < lower - 1e-4) | (rho > upper + 1e-4)
        if outside.any():
            g = int(np.argmax(outside))
            raise DataError(
                f"{self.parameters[-1].keys[g]} = {rho[g]:g} is outside Prentice's bounds, which "
                f"for these values are {lower[g]:.4g} to {upper[g]:.4g}, so some pair of results "
                "would have a negative probability."
            )
        position = np.clip((rho - lower) / np.maximum(upper - lower, 1e-300), 0.0, 1.0)
        return super().theta(params | {"rho": position})

    @cached_property
    def _table(self) -> Array:
        """Every pair, in the kernel's columns."""
        pairs, readings = self.matched, self.readings
        first, second, signs = pairs.first, pairs.second, 2 * self.observed - 1
        none = np.full(len(first), -1)
        columns = [
            readings.design.row[first],
            np.where(pairs.whole, readings.design.row[second], -1),
            signs[first],
            signs[second] * pairs.whole,
            pairs.group,
            self.loading_of[first] if self.n_t else none,
            self.n_t + readings.pathology.codes[first] if self.n_u else none,
        ]
        return np.column_stack(columns)

    @cached_property
    def patterns_of_subjects(self) -> tuple[Array, Sets]:
        codes, example = distinct(*self._table.T)
        subjects = self.readings.subject.codes[self.matched.first]
        return self._table[example], distinct_sets(subjects, codes)

    def kernel_of(self, sampled: int, fineness: float, *data: Any) -> Kernel:
        """``data`` is the design, pairs, the rows that bound rho, and then the subjects."""
        terms = len(self.readings.design.terms)
        sizes = [self.link, terms, self.n_t, self.n_u, len(self.matched.labels)]
        size = self.size + sampled * (bool(self.n_t) + bool(self.n_u))
        return Kernel(kernel.entry, size, [*sizes, sampled, self._most], [fineness], *data)

    def conditional(self, fineness: float = 1.0) -> Kernel:
        (table, sets), matrix = self.patterns_of_subjects, self.readings.design.matrix
        subjects = (sets.starts, sets.items, sets.counts)
        return self.kernel_of(0, fineness, matrix, table, self.limits, *subjects)

    def sampled_form(self) -> Form:
        names = ["subject_z"] * bool(self.n_t) + ["subject_pathology_z"] * bool(self.n_u)
        subjects = self.readings.subject.codes[self.matched.first]
        data = (self.readings.design.matrix, self._table, self.limits, subjects)
        return Form(self.kernel_of(self.units, 1.0, *data), dict.fromkeys(names, self.units))

    def effort(self) -> float:
        table, sets = self.patterns_of_subjects
        nodes = (45 if self.n_t else 1) * (30 if self.n_u else 1)
        return 1e-9 * nodes * (50 * len(table) + 6 * len(sets) + len(sets.items))

    def form(self) -> Form:
        # Nanoseconds for a gradient.
        sampled = 40 * len(self._table) + 30 * self.units
        if self.latent and 1e9 * self.effort() > INTEGRATION_ADVANTAGE * max(sampled, 10_000):
            return self.sampled_form()
        return Form(self.conditional())

    def likelihood(self, level: int) -> Likelihood:
        compiled = self.conditional(1.0 + 0.3 * level)
        return lambda theta: Evaluation(*compiled(theta))

    def measures(self, params: Params) -> list[Quantity]:
        return self._measures(params)

    def information(self, name: str) -> Array:
        if name != "loading":
            return super().information(name)
        weights = self.pooled_information(np.array(self.link))
        return mean_by(weights, self.loading_of, self.readings.subject.codes)

    def comparators(self) -> pd.DataFrame:
        strata, name = self._measures.strata, self.options["pathology"]
        rows: dict[str | None, list[Rows]] = {None: self.overall}
        if self.n_u:
            rows |= {f"{name}={level}": each for level, each in strata.levels[name].items()}
        return crude_and_gee(self.readings, self.link, self.parameters[0].unit, rows)

    def variances(self, params: Params) -> dict[str, dict[str, Array]]:
        draws = len(params["beta"])
        names = {"loading": "subject", "loading_pathology": "subject and pathology"}
        found = {
            source: np.mean(params[name].reshape(draws, -1) ** 2, axis=1)
            for name, source in names.items()
            if name in params
        }
        return {
            "all readings": found | {"residual": links.residual_variance(self.link, np.ones(draws))}
        }

    def tables(self) -> dict[str, Table]:
        found = super().tables()
        if not self.latent:
            del found["variance_shares"]
        if self.matched.labels:
            each = 1e-4 * len(self.patterns_of_subjects[1]) + 60 * self.size * self.effort()
            effort = 2 ** min(self._most, MOST_READINGS) * (each + 2e-6 * len(self.observed))
            found["efficiency_by_rho"] = Table(
                partial(efficiency_by_rho, self), None, "estimate", effort
            )
        return found

    def account(self, keys: Collection[str]) -> Account:
        return account(self, keys)

    def patterns(self) -> Patterns:
        return checks.patterns(self)

    def held_out(self) -> Units:
        return checks.held_out(self)

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        readings, pairs = self.readings, self.matched
        eta = (readings.design.matrix @ params["beta"])[readings.design.row]
        t, u = rng.standard_normal((2, self.units))[:, readings.subject.codes]
        if self.n_t:
            eta = eta + np.ravel(params["loading"])[self.loading_of] * t
        if self.n_u:
            eta = eta + params["loading_pathology"][readings.pathology.codes] * u
        p, q = inverse_link(self.link, eta), inverse_link(self.link, -eta)
        rho = np.append(params.get("rho", []), 0.0)[pairs.group][pairs.whole]
        uniform = rng.random(len(p))
        y = (uniform < p).astype(np.int64)
        a, b = pairs.first[pairs.whole], pairs.second[pairs.whole]
        # The second site given the first, without dividing by a probability that may be 0.
        covariance = (2 * y[a] - 1) * rho * np.sqrt(p[a] * q[a] * p[b] * q[b])
        chance = np.where(y[a] == 1, p[a], q[a])
        y[b] = uniform[b] * chance < chance * p[b] + covariance
        return y
