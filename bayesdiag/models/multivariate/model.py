"""The parameters, measures and simulator of the ``mglmm`` model."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.model import Covariance, Form, Likelihood, Params, Quantity, Spec
from ...core.parameters import slices, start_of
from ...core.statistics import Statistics, Units
from ...core.tables import Fitted, Table
from ...core.text import Account
from ...data import columns
from ...data.visits import Visits
from ...errors import DataError, check_choice, listed
from ...numerics.compiled.kernel import Kernel
from ...numerics.correlations import matrix_of
from ...numerics.covariance import correlation_matrices, positions_of
from ...numerics.families import NORMAL
from ...numerics.separation import separating
from ...numerics.types import Array
from . import agreement, summaries, trajectories
from . import initial_fit as pilot
from . import predictive as checks
from .families import Family
from .likelihood.layout import Layout, by_outcome
from .structure import described, parts_of, shared_noise
from .text import account


class MglmmSpec(Spec):
    name = "mglmm"
    headlines = ()

    def __init__(self, visits: Visits, options: dict[str, Any]) -> None:
        self.visits, self.options, self.fixed = visits, options, {}
        self.parts, self.subjects = parts_of(visits, options)
        self.units, self.title = len(self.subjects), "Multivariate GLMM"
        self.notes, self.warnings = described(
            visits, self.parts, options["agreement_by"], self.units
        )
        used = {name for formula in visits.formulas.values() for name in formula.columns}
        used |= set(filter(None, [visits.observer, options["agreement_by"]]))
        self.data = visits.table[[name for name in visits.table.columns if name in used]]
        self.strata = self._stratified(options["agreement_by"])
        self._observe(np.concatenate([part.outcome.y for part in self.parts]))
        self.parameters = pilot.parameters_of(self.parts, self.layout)
        self.d, self.slack = self.layout.d, 0.0 if self.layout.exact else 0.02
        start = start_of(self.parameters)
        self.warnings += shared_noise(
            visits, self.parts, self.layout.predictors(start), self.parameters[-1].start
        )
        self.covariance = Covariance(
            "D",
            self.parameters[1].labels or [],
            [p.name for p in self.parameters if p.name in ("sd", "corr_partial")],
            pilot.effect_units(self.parts),
        )

    def _observe(self, results: Array) -> None:
        self.observed = results
        self.readings = by_outcome(self.parts, results)
        self.layout = Layout(self.parts, self.readings)
        vars(self).pop("_separation", None)

    def _stratified(self, by: str | None) -> dict[str | None, list[agreement.Stratum]]:
        of = agreement.Stratum.of
        strata: dict[str | None, list[agreement.Stratum]] = {
            None: [of(part, np.ones(len(part.subject), dtype=bool)) for part in self.parts]
        }
        if by is None:
            return strata
        columns.column(self.visits.table, by, "agreement_by=")
        found = [columns.labels(part.outcome.table[by]) for part in self.parts]
        if any(each.names != found[0].names for each in found) or len(found[0]) > 20:
            raise DataError(
                f"agreement_by={by!r} needs at most 20 levels, and readings of every outcome at "
                "each. Group its levels, or choose another column."
            )
        for i, level in enumerate(found[0].names):
            chosen = (each.codes == i for each in found)
            strata[f"{by}={level}"] = list(map(of, self.parts, chosen))
        return strata

    @property
    def levels(self) -> int:  # type: ignore[override]
        return self.layout.levels

    def likelihood(self, level: int) -> Likelihood:
        return partial(self.layout.evaluate, level=level)

    def conditional(self, fineness: float = 1.0) -> Kernel:
        """The coarsest rule, which serves to show the sampler where to start."""
        return self.layout.integrated(0)[0]

    def form(self) -> Form:
        if self.layout.exact:
            return Form(self.conditional())
        start = start_of(self.parameters)
        return Form(self.layout.sampled(start), {"subject_z": self.units * self.d})

    def information(self, name: str) -> Array:
        if name != "D":
            return super().information(name)
        return pilot.information(self.parts, self.parameters, self.layout)

    def params(self, x: Array) -> Params:
        params = super().params(x)
        matrices = correlation_matrices(params.get("corr", x[:, :0]), self.d)
        if self.d > 1:
            params["corr"] = matrices[:, *np.triu_indices(self.d, 1)]
        params["D"] = matrices * params["sd"][:, :, None] * params["sd"][:, None, :]
        return {"dispersion": x[:, :0]} | params

    def own(self, params: Params) -> Params:
        return {name: params[name] for name in ("beta", "D", "dispersion")}

    def checked(self, given: Mapping[str, Any]) -> Params:
        if not isinstance(given, Mapping):
            raise DataError(f"params must be a dictionary like fit.params, not {given!r}.")
        last = self.parameters[-1]
        needed = ["beta", "D", *["dispersion"] * (last.name == "dispersion")]
        for name in given:
            check_choice("entry of params", name, ["beta", "D", "dispersion"])
        if missing := [name for name in needed if name not in given]:
            raise DataError(f"params lacks {listed(missing)}. This model takes {listed(needed)}.")
        params = {"beta": self.parameters[0].checked(given["beta"]), "dispersion": np.zeros(0)}
        phi = given.get("dispersion")
        if last.name == "dispersion":
            if isinstance(phi, Mapping) and set(phi) == set(last.labels or []):
                phi = [phi[name] for name in last.labels or []]
            params["dispersion"] = last.checked(phi)
            if not params["dispersion"].all():
                raise DataError("params['dispersion'] must be above 0.")
        elif phi is not None and np.size(phi):
            raise DataError("No family in this model has a dispersion. Remove it from params.")
        return params | {"D": self._checked_matrix(given["D"])}

    def _checked_matrix(self, given: Any) -> Array:
        try:
            matrix = np.array(given, dtype=float).reshape(self.d, self.d)
            sd = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
            scaled = matrix / np.outer(sd, sd)
            # Values copied from a printed table may pass singularity by their rounding.
            if np.allclose(scaled, scaled.T) and linalg.eigvalsh(scaled)[0] > -1e-4:
                return matrix
        except (TypeError, ValueError):
            pass
        raise DataError(
            f"params['D'] must be a symmetric, positive semi-definite {self.d} × {self.d} matrix, "
            f"for {listed(self.parameters[1].labels or [], 12)}."
        )

    def theta(self, params: Params) -> Array:
        if "D" in params:
            matrix = self._checked_matrix(params["D"])
            sd = np.sqrt(np.diag(matrix))
            correlation = matrix / np.maximum(np.outer(sd, sd), 1e-300)
            np.fill_diagonal(correlation, 1.0)
        else:
            sd, correlation = params["sd"], matrix_of(params.get("corr", np.zeros(0)), self.d)
        return np.concatenate(
            [params["beta"], sd, positions_of(correlation), params.get("dispersion", [])]
        )

    def measures(self, params: Params) -> list[Quantity]:
        labels = self.parameters[1].labels or []
        entries = [
            Quantity(
                "D",
                f"{labels[a]}, {labels[b]}",
                params["D"][:, a, b],
                0.0 if a == b else -np.inf,
                closed=True,
                position=int(a * self.d + b),
            )
            for a, b in zip(*np.triu_indices(self.d), strict=True)
        ]
        return entries + self.overall_agreement(params)

    def quantity(self, params: Params, key: str) -> Array:
        own = {row.key: row.values for row in self.parameter_rows(params)}
        return own[key] if key in own else super().quantity(params, key)

    def overall_agreement(self, params: Params, replicates: Any = None) -> list[Quantity]:
        return [
            row
            for level, strata in self.strata.items()
            for row in agreement.overall(strata, params, [level] if level else [], replicates)
        ]

    def agreement(
        self, fitted: Fitted, at: Any, replicates: Any, ci_kind: str | None
    ) -> pd.DataFrame:
        return summaries.coefficients(self, fitted, at, replicates, ci_kind)

    def predict(self, fitted: Fitted, data: Any) -> pd.DataFrame:
        return summaries.predict(self, fitted, data)

    def tables(self) -> dict[str, Table]:
        found = {
            "subject_effects": Table(partial(summaries.subject_effects, self)),
            "readings": Table(partial(trajectories.readings, self), needs="data"),
            "trajectories": Table(partial(trajectories.trajectories, self)),
        }
        if self.d > 1:
            found["correlations"] = Table(partial(summaries.correlations, self), needs="data")
        if len(self.parts) > 1 and all(map(agreement.replicated, self.parts)):
            found["agreement_by_replicates"] = Table(partial(summaries.by_replicates, self))
        return found

    def account(self, keys: Collection[str]) -> Account:
        return account(self, keys)

    def statistics(self) -> Statistics:
        return partial(checks.statistics, self)

    def held_out(self) -> Units:
        return checks.held_out(self)

    def effort(self) -> float:
        return (1e-7 if self.layout.exact else 3e-8) * self.layout.cost(min(1, self.levels - 1))

    def unlike(self, smaller: Spec) -> list[str]:
        wider = {"exponential": "gamma", "poisson": "negative_binomial"}
        assert isinstance(smaller, MglmmSpec)
        nested = len(self.parts) == len(smaller.parts) and all(
            ours.family in (theirs.family, Family(wider.get(theirs.family.name, ""), "log"))
            for ours, theirs in zip(self.parts, smaller.parts, strict=True)
        )
        return [] if nested else ["families"]

    def other_starts(self, theta: Array) -> list[Array]:
        """An sd that reaches 0 hides the gain that the other sign of its correlations may give."""
        where = slices(self.parameters)
        small = theta[where["sd"]] < 0.01 * self.parameters[1].start
        if self.d == 1 or not small.any():
            return []
        params, starts = {n: v[0] for n, v in self.params(theta[None]).items()}, []
        del params["D"]
        params["sd"] = np.where(small, 0.3 * self.parameters[1].start, params["sd"])
        for sign in (1.0, -1.0):
            flips = np.outer(*[np.where(small, sign, 1.0)] * 2)[np.triu_indices(self.d, 1)]
            starts.append(self.theta(params | {"corr": 0.9 * flips * params["corr"]}))
        return starts

    def idle(self, theta: Array) -> dict[str, str]:
        still = theta[slices(self.parameters)["sd"]] == 0
        lone = np.logical_or.outer(still, still)[np.triu_indices(self.d, 1)]
        keys = [self.parameters[2].keys[i] for i in np.flatnonzero(lone)]
        found = dict.fromkeys(keys, "a correlation needs two effects that both vary")
        labels, pairs = self.parameters[1].labels or [], np.triu_indices(self.d, 1)
        for part in self.parts:
            if part.family.kind == NORMAL and not agreement.replicated(part):
                # One reading shows only the sum of the two variances, wherever the search ended.
                e = part.effects.start
                keys = [
                    f"sd[{labels[e]}]",
                    f"D[{labels[e]}, {labels[e]}]",
                    f"dispersion[{part.outcome.name}]",
                ]
                keys += [
                    self.parameters[2].keys[i]
                    for i in np.flatnonzero((pairs[0] == e) | (pairs[1] == e))
                ]
                found |= dict.fromkeys(keys, f"{part.outcome.name!r} has no replicates")
        return found

    def drawn_effects(self, params: Params, rng: np.random.Generator) -> Array:
        """Each subject's effects. ``simulate`` draws these first."""
        sd = np.sqrt(np.diag(params["D"]))
        values, vectors = linalg.eigh(params["D"] / np.maximum(np.outer(sd, sd), 1e-300))
        root = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return rng.standard_normal((self.units, self.d)) @ root.T

    def simulate(self, params: Params, rng: np.random.Generator) -> Array:
        effects, found = self.drawn_effects(params, rng), []
        for part in self.parts:
            rows = part.outcome.rows
            eta = rows.fixed @ params["beta"][part.beta] + rows.offset
            eta += (rows.random * effects[part.subject, part.effects]).sum(axis=1)
            found.append(
                part.family.draw(eta, part.dispersion(params["dispersion"]), rows.trials, rng)
            )
        return np.concatenate(found)

    def with_results(self, results: Array) -> pd.DataFrame:
        readings = by_outcome(self.parts, results)
        binary = [part.family.name == "bernoulli" for part in self.parts]
        return self.visits.with_readings([part.outcome for part in self.parts], readings, binary)

    def separation(self) -> tuple[Array, str] | None:
        return self._separation

    @cached_property
    def _separation(self) -> tuple[Array, str] | None:
        direction, causes, beta = np.zeros(self.size), [], self.parameters[0]
        for part, y in zip(self.parts, self.readings, strict=True):
            if not (part.family.bounded or part.family.counts):
                continue
            unit, rows = beta.unit[part.beta, part.beta], part.outcome.rows
            x, rises, falls = rows.fixed @ unit, y > 0, (y < rows.trials) | part.family.counts
            # Rows that can neither rise nor fall may already hold every coefficient.
            if (rises & falls).any() and np.linalg.matrix_rank(x[rises & falls]) == len(unit):
                continue
            found, freed = separating(np.unique(np.vstack([x[rises], -x[falls]]), axis=0))
            if freed.any():
                own = unit @ found
                own[np.abs(own) < 1e-7 * np.linalg.norm(unit, axis=1)] = 0.0
                direction[part.beta] = own
                terms = np.array(part.outcome.fixed.terms)[own != 0]
                causes.append(
                    f"the terms {listed(terms)} predict some readings of {part.outcome.name!r} "
                    "perfectly"
                )
        return (direction, ", and ".join(causes)) if causes else None
