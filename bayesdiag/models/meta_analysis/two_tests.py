"""The parameters and measures of ``meta_two_tests``."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...core.model import Params, Quantity
from ...core.parameters import Parameter
from ...core.tables import Fitted, Table
from ...core.text import Account
from ...data.study_counts import Studies
from ...errors import DataError
from ...numerics.copula.margins import BETA
from ...numerics.correlations import correlations_of, matrix_of, partials_of_singular
from ...numerics.types import Array
from ...priors.prior import Prior
from ..accuracy.measures import ratios
from . import summaries
from .base import LOCATION_SD, MetaSpec
from .measures import per_thousand
from .text import two_tests
from .vine import CELLS, RATES, Vine

# Which of the cells 10, 01, 11 and 00 each rule calls positive.
RULES = {
    "A": np.array([1.0, 0, 1, 0]),
    "B": np.array([0.0, 1, 1, 0]),
    "both positive": np.array([0.0, 0, 1, 0]),
    "either positive": np.array([1.0, 1, 1, 0]),
}


class TwoTestsSpec(MetaSpec):
    name = "meta_two_tests"
    tests = ("A", "B")
    headlines = tuple(f"{rate}[{test}]" for test in "AB" for rate in RATES)

    def __init__(self, studies: Studies, vine: Vine, options: dict[str, Any]) -> None:
        super().__init__(studies, vine, options)
        self.title = f"Meta-analysis of two tests on the same subjects: {vine}"
        self.notes.insert(1, "In a cell's name, such as D10, the first digit is test A's result.")
        if vine.unstructured and self.units < 20:
            self.warnings.append(
                f"{self.units} studies say little about 15 correlations. In a posterior the prior "
                "decides them, and maximum likelihood tends to find a singular matrix. Compare "
                "with copula='normal', which has five."
            )

    def location(self, start: Array) -> Parameter:
        prior = Prior("Normal", {"mu": 0.0, "sigma": LOCATION_SD})
        return Parameter("pi_logit", list(CELLS), start=start, prior=prior, reported_as="pi")

    def dependence(self) -> Parameter:
        if not self.vine.unstructured:
            return super().dependence()
        shape = 1.5 + (4 - np.triu_indices(6, 1)[0]) / 2
        singular = "the correlation matrix is singular; copula='normal' has fewer parameters"
        return Parameter(
            "rho_partial",
            [f"{a}, {b}" for a, b in combinations(CELLS, 2)],
            lower=0.0,
            upper=1.0,
            start=0.5,
            prior=Prior("Beta", {"alpha": shape, "beta": shape}, wording="LKJ(eta=1.5) on rho"),
            search=(9e-7, 1 - 9e-7),
            warp="angle",
            shown_range=(-1.0, 1.0),
            reported_as="rho",
            at_ends=(singular, singular),
        )

    def params(self, x: Array) -> Params:
        params = super().params(x)
        params["pi_logit"] = params["pi"]
        params["pi"] = self.vine.probabilities(params["pi"])[..., :3].reshape(-1, 6)
        if self.vine.unstructured:
            params["rho_partial"] = 2 * params["rho"] - 1
            params["rho"] = correlations_of(params["rho_partial"], 6)
        return params

    def bounds_graph(self, name: str, variables: dict[str, Any]) -> tuple[Any, Any]:
        return -1.0, 1.0

    def derived_graph(self, variables: dict[str, Any]) -> dict[str, Any]:
        import pytensor.tensor as pt

        x, ranks = variables["pi_logit"].reshape((2, 3)), self.vine.ranks
        if self.vine.kind == BETA:
            log_pi = -pt.softplus(-x) - pt.softplus(x) @ (1.0 * (ranks[:, None] < ranks))
        else:
            log_pi = x - pt.log1p(pt.exp(x).sum(axis=1, keepdims=True))
        derived = {"pi": pt.exp(log_pi).ravel()}
        if self.vine.unstructured:
            derived["rho"] = correlations_of(variables["rho_partial"], 6, pt)
        return derived

    def checked(self, given: Mapping[str, Any]) -> Params:
        if self.vine.unstructured and isinstance(given, Mapping):
            rho = np.asarray(given.get("rho"), dtype=object)
            if rho.shape == (6, 6) and (rho == rho.T).all():
                given = {**given, "rho": rho[np.triu_indices(6, 1)].tolist()}
        params = super().checked(given)
        pi = params["pi"].reshape(2, 3)
        if (pi <= 0).any() or (pi.sum(axis=1) >= 1).any():
            raise DataError(
                f"params['pi'] must be positive, and its first three entries and its last three "
                f"must each sum to less than 1, but it is {pi.ravel().tolist()}."
            )
        return params

    def theta(self, params: Params) -> Array:
        if self.vine.unstructured and np.linalg.eigvalsh(matrix_of(params["rho"], 6))[0] < -1e-3:
            raise DataError(
                f"params['rho'] = {params['rho'].tolist()} is no correlation matrix, as it is not "
                "positive semi-definite. Bring its entries closer to 0."
            )
        rows = {name: np.asarray(value)[None] for name, value in params.items()}
        location, _, dependence = self._parts(rows)
        return super().theta(params | {"pi": location, self.parameters[2].entry: dependence})

    def _parts(self, params: Params) -> tuple[Array, Array, Array]:
        location = params.get("pi_logit")
        if location is None:
            pi = params["pi"].reshape(-1, 2, 3)
            cells = np.concatenate([pi, 1 - pi.sum(axis=2, keepdims=True)], axis=2)
            location = np.log(pi / self.vine.rivals(cells)).reshape(-1, 6)
        spread = params[self.parameters[1].name]
        if not self.vine.unstructured:
            return location, spread, params["tau"]
        partials = params.get("rho_partial")
        if partials is None:
            partials = np.array([partials_of_singular(matrix_of(r, 6)) for r in params["rho"]])
        return location, spread, (partials + 1) / 2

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

    def parameter_rows(self, params: Params) -> list[Quantity]:
        # Theta holds pi's logits, whose range is not that of pi.
        cells = [
            Quantity("pi", c, pi, 0.0, 1.0) for c, pi in zip(CELLS, params["pi"].T, strict=True)
        ]
        return cells + super().parameter_rows(params)[len(CELLS) :]

    def quantity(self, params: Params, key: str) -> Array:
        # The population means take many times as long as all other rows.
        make = self._means if key.startswith("mean_") else self._at_summary_point
        if any(key.startswith(f"{p.entry}[") for p in self.parameters):
            make = self.parameter_rows
        return next(row.values for row in make(params) if row.key == key)

    def measures(self, params: Params) -> list[Quantity]:
        return self._at_summary_point(params) + self._means(params)

    def _at_summary_point(self, params: Params) -> list[Quantity]:
        location = self._parts(params)[0]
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
        planes = self.planes(self.vine.cell_means(*self._parts(params)))
        return _accuracy("mean_", {test: planes[test] for test in "AB"})

    def account(self, keys: Collection[str]) -> Account:
        return two_tests(self, keys)

    def tables(self) -> dict[str, Table]:
        return super().tables() | {
            "comparison": Table(self._comparison, "Is test A better than B?")
        }

    def _comparison(self, fitted: Fitted) -> pd.DataFrame:
        new = self.rates(summaries.new_studies(self, fitted.draws, self.points()[""], 2**13))
        rows = {}
        for rate in RATES:
            key = f"{rate}_difference[A - B]"
            row = {"difference": fitted.summary.loc[key, "estimate"]}
            if fitted.posterior:
                row["probability_a_better"] = fitted.test(key, 0.0, "greater")["probability"]
            elif np.isnan(row["difference"]):
                row["p_value"] = np.nan
            else:
                row["p_value"] = fitted.test(key, 0.0, "two-sided")["p_value"]
            rows[rate] = row | {"probability_a_better_in_new_study": np.mean(new[key] > 0)}
        return pd.DataFrame(rows).T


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
