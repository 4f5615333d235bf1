"""The measures of ``meta_two_tests``."""

from typing import Any

import numpy as np

from ...core.space import Params, Quantity
from ...numerics.copula.margins import BETA
from ...numerics.types import Array
from ..accuracy.base import RATES
from ..accuracy.measures import per_thousand, ratios
from .base import MetaModel
from .parameters import MetaSpace, TwoTestsSpace

# Which of the cells 10, 01, 11 and 00 each rule calls positive.
RULES = {
    "A": np.array([1.0, 0, 1, 0]),
    "B": np.array([0.0, 1, 1, 0]),
    "both positive": np.array([0.0, 0, 1, 0]),
    "either positive": np.array([1.0, 1, 1, 0]),
}


class TwoTestsModel(MetaModel):
    space: TwoTestsSpace
    tests = ("A", "B")
    headlines = tuple(f"{rate}[{test}]" for test in "AB" for rate in RATES)

    def __init__(self, space: MetaSpace, options: dict[str, Any]) -> None:
        super().__init__(space, options)
        self.title = f"Meta-analysis of two tests on the same subjects: {self.vine}"
        self.notes.insert(1, "In a cell's name, such as D10, the first digit is test A's result.")
        if self.vine.unstructured and self.n_units < 20:
            self.warnings.append(
                f"{self.n_units} studies say little about 15 correlations. In a posterior the "
                "prior decides them, and maximum likelihood tends to find a singular matrix. "
                "Compare with copula='normal', which has five."
            )

    def by_rule(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        return {rule: (cells @ chosen, cells @ (1 - chosen)) for rule, chosen in RULES.items()}

    def adjacent_rates(self) -> tuple[str, int, int] | None:
        places = np.argsort(self.vine.order)
        first_stick = self.vine.kind == BETA and self.vine.ranks[2] == 0
        return ("both positive", 2, 5) if first_stick and abs(places[2] - places[5]) == 1 else None

    def rates(self, cells: Array, label: str = "") -> dict[str, Array]:
        rates = super().rates(cells)
        for rate in RATES:
            rates[f"{rate}_difference[A - B]"] = rates[f"{rate}[A]"] - rates[f"{rate}[B]"]
        return rates

    def quantity(self, params: Params, key: str) -> Array:
        """The population means take many times as long as all other rows."""
        make = self._means if key.startswith("mean_") else self._at_summary_point
        if any(key.startswith(f"{p.entry}[") for p in self.space.parameters):
            make = self.space.rows
        return next(row.values for row in make(params) if row.key == key)

    def measures(self, params: Params) -> list[Quantity]:
        return self._at_summary_point(params) + self._means(params)

    def _at_summary_point(self, params: Params) -> list[Quantity]:
        location = self.space.vine_parameters(params)[0]
        by_rule = self.by_rule(self.vine.probabilities(location))
        rows = _accuracy("", by_rule)
        for g, rate in enumerate(RATES):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = by_rule["A"][g][:, g] / by_rule["B"][g][:, g]
            rows.append(Quantity(f"{rate}_ratio", "A / B", ratio, 0.0))
        tpr, fpr = by_rule["both positive"][0].T
        rows += [Quantity("joint_tpr", None, tpr, 0, 1), Quantity("joint_fpr", None, fpr, 0, 1)]
        for test in "AB":
            positive = list(by_rule[test][0].T[::-1])
            rows += ratios(positive, test, self.prevalences)
            rows += per_thousand(positive, test, self.prevalences)
        return rows

    def _means(self, params: Params) -> list[Quantity]:
        by_rule = self.by_rule(self.vine.cell_means(*self.space.vine_parameters(params)))
        return _accuracy("mean_", {test: by_rule[test] for test in "AB"})


def _accuracy(prefix: str, by_rule: dict[str, tuple[Array, Array]]) -> list[Quantity]:
    rows = []
    for rule, results in by_rule.items():
        for g, rate in enumerate(RATES):
            rows.append(Quantity(prefix + rate, rule, results[g][:, g], 0.0, 1.0))
    for g, rate in enumerate(RATES):
        difference = by_rule["A"][g][:, g] - by_rule["B"][g][:, g]
        rows.append(Quantity(f"{prefix}{rate}_difference", "A - B", difference, -1.0, 1.0))
    return rows
