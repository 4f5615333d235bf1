"""The measures and simulator of the ``mglmm`` model."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.graph.definition import Graph
from ...core.identification import Identification
from ...core.model import Model
from ...core.space import Params, Quantity
from ...core.statistics import Statistics, correlation, spread
from ...data import columns
from ...data.visits import Visits
from ...errors import DataError
from ...numerics.types import Array
from . import agreement, concordance, initial_fit
from .agreement import Stratum
from .families import by_outcome, count_visits
from .graph import graph_of
from .identification import MultivariateIdentification
from .likelihood.multivariate import MultivariateLikelihood
from .likelihood.visits import likelihood_of
from .observed.checks import doubts
from .observed.pairs import paired_readings, skewed_subjects, uneven_differences
from .observed.shared_noise import shared_noise
from .parameters import MultivariateSpace
from .structure import describe, describe_methods, parts_of

# Of outcomes, whose correlations a predictive check compares.
_MAX_PAIRS = 6
_HEADLINES = ("ccc", "bias", "loa_lower", "loa_upper")


class MultivariateModel(Model):
    space: MultivariateSpace

    def __init__(self, visits: Visits, options: dict[str, Any]) -> None:
        self.visits, self.options = visits, options
        self.parts, self.subjects = parts_of(visits, options)
        self.n_units, self.title = len(self.subjects), "Multivariate GLMM"
        by = options["agreement_by"]
        self.notes, self.warnings = describe(visits, self.parts, by, self.n_units)
        self.notes += describe_methods(self.parts, options["scales"])
        used = {name for formula in visits.formulas.values() for name in formula.columns}
        used |= set(filter(None, [visits.observer, by, visits.visit]))
        self.data = visits.table[[name for name in visits.table.columns if name in used]]
        self.strata = self._stratify(by)
        self.methods = self._methods(by)
        self.observed = np.concatenate([part.outcome.y for part in self.parts])
        likelihood = likelihood_of(self.parts, self.readings, self.subjects)
        normal_methods = bool(self.methods) and self.parts[0].family.link == "identity"
        self.space = MultivariateSpace(likelihood, normal_methods)
        if options["scales"] is None:
            self.asked = {"scales": None}
            options["scales"] = "same" if self.methods else "different"
        theta = self.space.start
        start = self.space.params(theta[None])
        self.headlines = self._headlines(start)
        if visits.visit is not None:
            # With sd_visit at 0, the residuals keep what the readings of a visit share.
            theta = np.append(theta[:-1], 0.0)
        eta = likelihood.predictors(theta)
        self.warnings += shared_noise(visits, self.parts, eta, start["dispersion"][0])
        if self.methods:
            self.title = "Agreement between methods, by a multivariate GLMM"
        if normal_methods:
            logged = self.parts[0].outcome.formula.response.base is not None
            pairs = self.paired_readings()
            # What mends uneven differences often mends the skewness too.
            self.warnings += uneven_differences(pairs, logged) or skewed_subjects(pairs)

    @property
    def readings(self) -> list[Array]:
        """``observed``, outcome by outcome."""
        return by_outcome(self.parts, self.observed)

    def paired_readings(self) -> pd.DataFrame:
        return paired_readings(self.visits, self.parts, self.readings, self.subjects)

    def graph(self) -> Graph:
        strata, methods = self.strata[""], self.methods.get("", [])
        return graph_of(strata, methods, self.readings, self.subjects, self.space.labels)

    @cached_property
    def kernel_likelihood(self) -> MultivariateLikelihood:
        return likelihood_of(self.parts, self.readings, self.subjects, self.space.start)

    @cached_property
    def identification(self) -> Identification:
        return MultivariateIdentification(self.parts, self.readings, self.space, self.visits.visit)

    def _stratify(self, by: str | None) -> dict[str, list[Stratum]]:
        """Each outcome's readings: all of them under "", then those at each level of ``by``."""
        strata = {"": [Stratum.of(part, slice(None)) for part in self.parts]}
        if by is None:
            return strata
        columns.column(self.visits.table, by, "agreement_by=")
        levels = [columns.labels(part.outcome.table[by]) for part in self.parts]
        if any(each.names != levels[0].names for each in levels) or len(levels[0]) > 20:
            raise DataError(
                f"agreement_by={by!r} needs at most 20 levels, and readings of every outcome at "
                "each. Group its levels, or choose another column."
            )
        for i, level in enumerate(levels[0].names):
            chosen = (each.codes == i for each in levels)
            strata[f"{by}={level}"] = list(map(Stratum.of, self.parts, chosen))
        return strata

    def _methods(self, by: str | None) -> dict[str, list[Stratum]]:
        """The strata at common covariates, if the outcomes are methods on one scale."""
        if not self.parts[0].on_one_scale or len(self.parts) == 1:
            return {}
        if not any(concordance.has_covariates(part.rows) for part in self.parts):
            return self.strata
        used = np.unique(np.concatenate([part.outcome.where for part in self.parts]))
        table = self.visits.table.iloc[used]
        tables = [table]
        if by is not None:
            levels = columns.labels(table[by])
            tables += [table[levels.codes == i] for i in range(len(levels))]
        common = list(map(concordance.at_common_covariates, self.strata.values(), tables))
        if None not in common:
            return {level: strata or [] for level, strata in zip(self.strata, common, strict=True)}
        self.warnings.append(
            "The methods were not read at the same levels of the covariates, so each is taken at "
            "its own, and their bias includes that difference. Compare them at chosen values with "
            "fit.agreement(at=...)."
        )
        return self.strata

    def _headlines(self, params: Params) -> tuple[str, ...]:
        """Those of two or three methods, as ratios where there are such; else their summary."""
        if not self.methods:
            return ()
        if len(self.parts) > 3:
            return ("extended_ccc",)
        readings = [stratum.typical(params) for stratum in self.methods[""]]
        rows = concordance.comparison(self.parts, readings, params, [])
        names = {row.name for row in rows}
        wanted = {f"{name}_ratio" if f"{name}_ratio" in names else name for name in _HEADLINES}
        return tuple(row.key for row in rows if row.name in wanted)

    def information(self, name: str) -> Array | None:
        if name not in ("D", "sd"):
            return None
        matrix = initial_fit.information(self.space.parameters, self.kernel_likelihood)
        return matrix if name == "D" else np.diag(matrix)

    def measures(self, params: Params) -> list[Quantity]:
        labels, rows = self.space.labels, []
        diagonal = [(a, a) for a in range(self.space.d)]
        for a, b in sorted([*diagonal, *zip(*self.space.pairs, strict=True)]):
            label, lower = f"{labels[a]}, {labels[b]}", 0.0 if a == b else -np.inf
            values, position = params["D"][:, a, b], int(a * self.space.d + b)
            rows.append(Quantity("D", label, values, lower, closed=True, position=position))
        return rows + self.overall_agreement(params)

    def quantity(self, params: Params, key: str) -> Array:
        values = {row.key: row.values for row in self.space.rows(params)}
        return values[key] if key in values else super().quantity(params, key)

    def overall_agreement(self, params: Params, replicates: Any = None) -> list[Quantity]:
        rows = []
        for level, strata in self.strata.items():
            rows += agreement.overall(strata, params, level, replicates)
        # These are of single readings.
        if replicates is None and self.methods:
            for level, strata in self.methods.items():
                readings = [stratum.typical(params) for stratum in strata]
                suffix = [level] if level else []
                rows += concordance.comparison(self.parts, readings, params, suffix)
            rows += concordance.repeatability(self.parts, params)
        return rows

    def doubts(self, estimates: pd.Series, params: Params) -> list[str]:
        return doubts(self, estimates, params)

    def statistics(self) -> Statistics:
        return self._statistics

    def _statistics(self, observed: Array) -> dict[str, float]:
        statistics: dict[str, float] = {}
        means = {}
        for part, y in zip(self.parts, by_outcome(self.parts, observed), strict=True):
            name, family, y = part.name, part.family, y / part.rows.trials
            sizes = np.bincount(part.subject, minlength=self.n_units)
            sums = np.bincount(part.subject, y, self.n_units)
            means[name] = mean = sums / np.where(sizes, sizes, np.nan)
            values: dict[str, Any] = {"mean": y.mean()}
            values["SD of subjects' means"] = spread(mean[sizes > 0])
            if sizes.max() > 1:
                within, df = y - mean[part.subject], len(y) - (sizes > 0).sum()
                values["SD within subjects"] = np.sqrt(within @ within / df)
            if family.counts or family.name == "binomial":
                values["share of zeros"] = np.mean(y == 0)
            if not family.bounded:
                values["skewness"] = np.mean((y - y.mean()) ** 3) / max(y.std() ** 3, 1e-300)
            statistics |= {f"{name}: {what}": float(value) for what, value in values.items()}
        for a, b in list(combinations(means, 2))[:_MAX_PAIRS]:
            if (both := np.isfinite(means[a]) & np.isfinite(means[b])).sum() > 2:
                rho = correlation(means[a][both], means[b][both])
                statistics[f"{a} and {b}: correlation of subjects' means"] = rho
        return statistics

    def drawn_effects(self, params: Params, rng: np.random.Generator) -> Array:
        """Each subject's effects. ``simulate`` draws these first."""
        sd = np.sqrt(np.diag(params["D"]))
        values, vectors = linalg.eigh(params["D"] / np.maximum(np.outer(sd, sd), 1e-300))
        root = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return rng.standard_normal((self.n_units, self.space.d)) @ root.T

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        effects, readings = self.drawn_effects(params, rng), []
        of_visits = rng.standard_normal(count_visits(self.parts))
        for part in self.parts:
            rows, phi = part.rows, part.dispersion(params["dispersion"])
            eta = rows.fixed @ params["beta"][part.beta] + rows.offset
            eta += (rows.random * effects[part.subject, part.effects]).sum(axis=1)
            if part.visit is not None:
                eta += part.visit_sd(params) * of_visits[part.visit]
            readings.append(part.family.draw(eta, phi, rows.trials, rng))
        return np.concatenate(readings)

    def with_results(self, results: Array) -> pd.DataFrame:
        readings = by_outcome(self.parts, results)
        binary = [part.family.name == "bernoulli" for part in self.parts]
        return self.visits.with_readings([part.outcome for part in self.parts], readings, binary)
