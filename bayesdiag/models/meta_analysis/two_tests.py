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

    def points(self) -> dict[str, Array]:
        return {"": np.ones(1)}

    def planes(self, cells: Array) -> dict[str, tuple[Array, Array]]:
        return {rule: (cells @ chosen, cells @ (1 - chosen)) for rule, chosen in RULES.items()}

    def exact_plane(self) -> tuple[str, int, int] | None:
        places = np.argsort(self.vine.order)
        first_stick = self.vine.kind == BETA and self.vine.ranks[2] == 0
        return ("both positive", 2, 5) if first_stick and abs(places[2] - places[5]) == 1 else None

    def rates(self, cells: Array, point: str = "") -> dict[str, Array]:
        found = super().rates(cells)
        return found | {
            f"{rate}_difference[A - B]": found[f"{rate}[A]"] - found[f"{rate}[B]"] for rate in RATES
        }

    def quantity(self, params: Params, key: str) -> Array:
        # The population means take many times as long as all other rows.
        make = self._means if key.startswith("mean_") else self._at_summary_point
        if any(key.startswith(f"{p.entry}[") for p in self.space.parameters):
            make = self.space.rows
        return next(row.values for row in make(params) if row.key == key)

    def measures(self, params: Params) -> list[Quantity]:
        return self._at_summary_point(params) + self._means(params)

    def _at_summary_point(self, params: Params) -> list[Quantity]:
        location = self.space.vine_parameters(params)[0]
        planes = self.planes(self.vine.probabilities(location))
        rows = _accuracy("", planes)
        for g, rate in enumerate(RATES):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = planes["A"][g][:, g] / planes["B"][g][:, g]
            rows.append(Quantity(f"{rate}_ratio", "A / B", ratio, 0.0))
        joint = planes["both positive"][0]
        rows += [
            Quantity(f"joint_{n}", None, joint[:, g], 0, 1) for g, n in enumerate(("tpr", "fpr"))
        ]
        for test in "AB":
            positive = list(planes[test][0].T[::-1])
            rows += ratios(positive, test, self.prevalences)
            rows += per_thousand(positive, test, self.prevalences)
        return rows

    def _means(self, params: Params) -> list[Quantity]:
        planes = self.planes(self.vine.cell_means(*self.space.vine_parameters(params)))
        return _accuracy("mean_", {test: planes[test] for test in "AB"})


def _accuracy(prefix: str, planes: dict[str, tuple[Array, Array]]) -> list[Quantity]:
    rows = [
        Quantity(f"{prefix}{rate}", rule, results[g][:, g], 0.0, 1.0)
        for rule, results in planes.items()
        for g, rate in enumerate(RATES)
    ]
    for g, rate in enumerate(RATES):
        difference = planes["A"][g][:, g] - planes["B"][g][:, g]
        rows.append(Quantity(f"{prefix}{rate}_difference", "A - B", difference, -1.0, 1.0))
    return rows
