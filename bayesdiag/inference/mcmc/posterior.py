"""Posterior draws: their summary and tests."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, check_choice
from ...numerics.types import Array
from ..intervals import INTERVALS

# For each row of the summary, its variable and its flat position there.
Places = dict[str, tuple[str, int]]


@dataclass
class Posterior:
    """``draws`` is an xarray Dataset. ``ranges`` has the ends of each row that has any."""

    draws: Any
    places: Places
    convergence: pd.DataFrame
    ranges: dict[str, list[float]] = field(default_factory=dict)

    def values(self, key: str) -> Array:
        name, position = self.places[key]
        values = self.draws[name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], -1)[:, position]

    def summary(self, ci_prob: float, ci_kind: str | None) -> pd.DataFrame:
        check_choice("ci_kind for a posterior:", ci_kind or "eti", INTERVALS["bayes"])
        values = np.array([self.values(key) for key in self.places])
        # Quantiles are found several times as quickly in draws that are already in order.
        ordered = np.sort(values)
        with np.errstate(invalid="ignore", over="ignore"):
            if ci_kind == "hdi":
                from arviz_stats.base import array_stats

                lower, upper = array_stats.hdi(ordered, ci_prob).T
            else:
                lower, upper = np.quantile(ordered, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=1)
            columns = {"estimate": np.median(ordered, axis=1), "se": values.std(axis=1, ddof=1)}
        table = pd.DataFrame({**columns, "lower": lower, "upper": upper}, index=list(self.places))
        return table.join(self.convergence)

    def test(self, name: str, target: float, alternative: str) -> dict[str, Any]:
        check_choice("alternative for a posterior:", alternative, ["greater", "less"])
        lower, upper = self.ranges.get(name, (-np.inf, np.inf))
        if not lower < target < upper:
            raise DataError(
                f"The target for {name} must lie strictly between {lower:g} and {upper:g}, not at "
                f"{target:g}: every draw does, whatever the data. To test a variance of 0, use "
                "bd.mle."
            )
        values = self.values(name)
        beyond = values > target if alternative == "greater" else values < target
        return {"probability": float(beyond.mean()), "method": "posterior probability"}
