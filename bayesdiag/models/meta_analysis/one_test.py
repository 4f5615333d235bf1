"""The measures of ``meta``."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.identification import Identification
from ...core.space import Params, Quantity, row_key
from ...errors import DataError, check_choice
from ...fit_warnings import FitWarning, Kind
from ...numerics.copula.margins import BETA
from ...numerics.links import LOGIT
from ...numerics.quadrature.averages import positive_rate
from ...numerics.types import Array
from ..accuracy.base import RATES
from ..accuracy.measures import accuracy, correlation, difference, level_pairs, per_thousand, ratios
from . import hsroc
from .base import MetaModel
from .cochrane.heterogeneity import i_squared
from .identification import MetaIdentification
from .mixed.effects import Effects
from .mixed.spreads import unequal_spreads
from .network.points import Points
from .parameters import OneTestSpace
from .vine import Vine


class OneTestModel(MetaModel):
    space: OneTestSpace

    def __init__(self, space: OneTestSpace, options: dict[str, Any], effects: Effects) -> None:
        super().__init__(space, options)
        self.title = f"Meta-analysis of one test: {options['formula']}, {self.vine}"
        self.effects, self.points = effects, Points(self.studies, options["at"])
        options["at"] = self.points.at or None
        self.notes += self.points.notes()
        if self.vine.gaussian and effects.varying:
            self.notes.append("i2 is the I² of Zhou and Dendukuri (2014), which a report defines.")
        self.warnings += self.points.warnings(effects.linked)
        self.links_rows, self.overall_blends_tests = effects.linked, bool(self.studies.recurring)
        self.leads = leads = self.points.leads
        self.compared = list(self.points.compared.values())
        self.headlines = tuple(row_key(RATES[j], label) for label in leads for j in space.rates)

    @cached_property
    def identification(self) -> Identification:
        return MetaIdentification(self.counts, self.space, self.options, self.effects)

    @cached_property
    def refits(self) -> dict[bool, Any]:
        """Fits of the comparative studies alone, by whether they are posteriors, once wanted."""
        return {}

    def design_rows(self) -> dict[str, Array]:
        return self.points.rows

    def members(self, label: str) -> Array:
        return self.points.members[label]

    def chosen_test(self, test: str | None) -> str:
        """A level's label, such as "test=CT", serves as a test's."""
        label = test or (self.leads[0] if self.overall_blends_tests else "")
        check_choice("test", label, self.design_rows())
        return label

    def adjacent_rates(self) -> tuple[str, int, int]:
        return "", 0, 1

    def varied(self, margins: str, copula: Any, order: Any) -> Any:
        """Other vines have the bivariate model's effects only, so every vine is given those."""
        if len(self.space.rates) == 1:
            raise DataError("A copula joins two rates, but this table has one. Use bd.mle.")
        options = self.options | {"margins": margins, "copula": copula, "form": None}
        options |= {"within_study": "independent", "variance_by": None, "structure": "full"}
        space = OneTestSpace(self.studies, Vine(RATES, margins, copula))
        return OneTestModel(space, options, Effects(self.studies, "independent", None, "full"))

    def measures(self, params: Params) -> list[Quantity]:
        return list(self._measures(params))

    def quantity(self, params: Params, key: str) -> Array:
        rows = chain(self.space.rows(params), self._measures(params))
        return next(row.values for row in rows if row.key == key)

    def _measures(self, params: Params) -> Iterator[Quantity]:
        """The cheap rows come first, since a profile stops at the one that it wants."""
        mu, at, varying = self.space.coefficients(params), self.design_rows(), self.effects.varying
        # The false and the true positive rate.
        rates = {
            k: [special.expit(-mu[:, 1] @ x), special.expit(mu[:, 0] @ x)] for k, x in at.items()
        }
        # A factor's levels have their rows among the contrasts.
        for label in [""] if self.points.factor else dict.fromkeys(["", *self.leads]):
            yield from self._accuracy(rates[label], label)
            yield from self._ratios(rates[label], label)
        for factor, end, labels in self.points.families:
            yield from self._contrasts(factor, end, labels, rates)
        for label, point in at.items():
            location, spread = mu @ point, self.space.between(params, point)[0]
            yield from per_thousand(rates[label], label or None, self.prevalences)
            # A beta margin's parameter is its mean already.
            if self.vine.kind != BETA:
                for j in varying:
                    mean = positive_rate(LOGIT, location[:, [j]], spread[:, j])[:, 0]
                    yield Quantity(f"mean_{RATES[j]}", label or None, mean, 0.0, 1.0)
            if len(varying) == 2:
                area = hsroc.area(self.vine, location, spread)
                yield Quantity("auc", label or None, area, 0.0, 1.0)
        if self.vine.gaussian:
            yield from self.dependence_rows(params)
            yield from self._heterogeneity(params)

    def _heterogeneity(self, params: Params) -> Iterator[Quantity]:
        """I² of all rows, or of each level that has its own spreads."""
        effects, mu = self.effects, self.space.coefficients(params)
        sizes = self.counts.sum(axis=2) * np.isin([0, 1], effects.varying)
        for k, label in enumerate(effects.levels):
            rows = effects.level == k
            sd, rho = self.space.at_level(params, k)
            location = self.studies.matrix[rows] @ mu.mT
            yield from i_squared(location, sd, rho, sizes[rows], label or None)

    def _accuracy(self, rates: list[Array], label: str) -> list[Quantity]:
        both = accuracy(rates, label or None)
        return [both[j] for j in self.space.rates]

    def _ratios(self, rates: list[Array], label: str) -> list[Quantity]:
        return ratios(rates, label or None, self.prevalences) if len(self.space.rates) == 2 else []

    def _contrasts(
        self, factor: str, end: str, labels: dict[str, str], rates: dict[str, list[Array]]
    ) -> Iterator[Quantity]:
        """Each level's accuracy, and its differences from other levels and ratios to them."""
        own = {level: self._accuracy(rates[label], label) for level, label in labels.items()}
        yield from chain.from_iterable(zip(*own.values(), strict=True))
        every_pair = list(combinations(labels, 2))
        differenced, divided = level_pairs(labels), every_pair[: len(labels) - 1]
        if factor in self.studies.recurring:
            # Tests that studies compare are contrasted in all pairs, however many there are.
            differenced = divided = every_pair
        for i in range(len(self.space.rates)):
            for a, b in differenced:
                yield difference(own[b][i], own[a][i], f"{factor}={b} - {a}{end}")
        for level, label in labels.items():
            yield from (rows := self._ratios(rates[label], label))
            own[level] += [row for row in rows if row.name == "dor"]
        for i in range(len(own[every_pair[0][0]])):
            for a, b in divided:
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    values = own[b][i].values / own[a][i].values
                yield Quantity(f"{own[a][i].name}_ratio", f"{factor}={b} / {a}{end}", values, 0)

    def dependence_rows(self, params: Params) -> list[Quantity]:
        mu, rho = self.space.coefficients(params), np.sin(0.5 * np.pi * params["tau"])
        locations = {label or None: mu @ row for label, row in self.design_rows().items()}
        in_hsroc = hsroc.parameters(locations, params["sigma"], rho)
        return [correlation("correlation", None, rho), *in_hsroc]

    def lack_of_fit_warnings(self, estimates: pd.Series) -> list[str]:
        return [
            *self._simpler_model_warnings(estimates),
            *unequal_spreads(self.studies, self.counts, self.effects),
        ]

    def _simpler_model_warnings(self, estimates: pd.Series) -> list[str]:
        """Where the maximum is on a boundary, the named model that lies there or next to it."""
        effects = self.effects

        def at_zero(j: int, *names: str) -> bool:
            keys = [key for p in self.space.parameters if p.name in names for key in p.keys]
            return all(
                estimates[key] == 0 for key in keys if key.partition("[")[2].startswith(RATES[j])
            )

        fixed = [j for j in effects.varying if at_zero(j, "sigma", "gamma", "sigma_within")]
        taus = estimates[[key for key in estimates.index if key.partition("[")[0] == "tau"]]
        if fixed:
            name = "fixed" if fixed == effects.varying else f"fixed_{RATES[fixed[0]]}"
        elif (taus.abs() == 1).any() or (
            len(taus) and any(at_zero(j, "sigma", "gamma") for j in (0, 1))
        ):
            name = "uncorrelated"
        else:
            return []
        if effects.within == "unstructured" or (name == "fixed" and (effects.linked or effects.by)):
            return []
        normal = "" if self.vine.gaussian else ", with normal margins and the normal copula"
        warning = (
            f"The studies do not support every parameter of this model, which was fitted as asked. "
            f"The simpler one to try is structure={name!r}{normal}. Report which you chose, and "
            "why; or use bd.sample, which averages over them."
        )
        return [FitWarning(warning, Kind.BOUNDARY)]
