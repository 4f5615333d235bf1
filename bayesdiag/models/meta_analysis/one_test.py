"""The measures of ``meta``."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...core.space import Params, Quantity
from ...data.grouping import distinct, varies_within
from ...numerics.copula.margins import BETA
from ...numerics.links import LOGIT
from ...numerics.quadrature.averages import positive_rate
from ...numerics.types import Array
from ..accuracy.base import RATES
from ..accuracy.measures import accuracy, by_level, correlation, per_thousand, ratios
from . import hsroc
from .base import MetaModel
from .parameters import MetaSpace


class OneTestModel(MetaModel):
    headlines = RATES
    tests = ("",)

    def __init__(self, space: MetaSpace, options: dict[str, Any]) -> None:
        super().__init__(space, options)
        self.title = f"Meta-analysis of one test: {options['formula']}, {self.vine}"
        if self.studies.design.levels:
            self.notes.append(
                "Overall results are for a study at the mean of each term, and those for a level "
                "keep the other terms at their means."
            )

    @cached_property
    def _levels(self) -> dict[str, dict[str, Array]]:
        """For each factor, the mean row of the design with every study set to each level."""
        design, everyone = self.studies.design, np.arange(self.n_units)
        means: dict[str, dict[str, Array]] = {}
        for name, factor in design.factors().items():
            # Setting a factor also sets whatever it determines.
            varies = {n: varies_within(factor.codes, v.codes) for n, v in design.levels.items()}
            for label, study in zip(factor.names, distinct(factor.codes)[1], strict=True):
                rows = {n: np.where(v.any(), everyone, study) for n, v in varies.items()}
                means.setdefault(name, {})[label] = design.at(rows, self.n_units).mean(axis=0)
        return means

    def design_rows(self) -> dict[str, Array]:
        levels = {f"{n}={k}": row for n, rows in self._levels.items() for k, row in rows.items()}
        return {"": self.studies.matrix.mean(axis=0), **levels}

    def by_rule(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        """The counted cells are the correct results: TP among the diseased, TN among the rest."""
        return {"": (cells[..., [0, 1], [0, 1]], cells[..., [0, 1], [1, 0]])}

    def adjacent_rates(self) -> tuple[str, int, int]:
        return "", 0, 1

    def measures(self, params: Params) -> list[Quantity]:
        mu = params["mu"].reshape(len(params["mu"]), 2, -1)
        spread = params[self.space.spread.name]

        def rates(point: Array) -> list[Array]:
            return [special.expit(-mu[:, 1] @ point), special.expit(mu[:, 0] @ point)]

        at = {label or None: row for label, row in self.design_rows().items()}
        overall = rates(at[None])
        rows = accuracy(overall, None) + ratios(overall, None, self.prevalences)
        for factor, levels in self._levels.items():
            by = {level: rates(row) for level, row in levels.items()}
            rows += by_level(factor, by, self.prevalences) + _relative(factor, by)
        for label, point in at.items():
            location = mu @ point
            rows += per_thousand(rates(point), label, self.prevalences)
            # A beta margin's parameter is its mean already.
            if self.vine.kind != BETA:
                for j, rate in enumerate(RATES):
                    mean = positive_rate(LOGIT, location[:, [j]], spread[:, j])[:, 0]
                    rows.append(Quantity(f"mean_{rate}", label, mean, 0.0, 1.0))
            rows.append(Quantity("auc", label, hsroc.area(self.vine, location, spread), 0.0, 1.0))
        if self.vine.gaussian:
            rho = np.sin(0.5 * np.pi * params["tau"])
            rows.append(correlation("correlation", None, rho))
            rows += hsroc.parameters({k: mu @ row for k, row in at.items()}, spread, rho)
        return rows


def _relative(factor: str, rates: dict[str, list[Array]]) -> list[Quantity]:
    """Each level's sensitivity, specificity and diagnostic odds ratio over the first level's."""
    rows = {k: [*accuracy(r, None), ratios(r, None, [])[2]] for k, r in rates.items()}
    first, *others = rows
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return [
            Quantity(f"{q.name}_ratio", f"{factor}={k} / {first}", rows[k][i].values / q.values, 0)
            for i, q in enumerate(rows[first])
            for k in others
        ]
