"""Posterior draws: how they are laid out for ArviZ, summarised and tested."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.model import Params, Quantity
from ...errors import DataError, check_choice
from ...numerics.types import Array
from ..intervals import INTERVALS
from .log_density import Target

# For each row of the summary, its variable and its flat position there.
Places = dict[str, tuple[str, int]]


def dataset(
    target: Target, variables: Params, rows: list[Quantity], chains: int
) -> tuple[Any, Places]:
    """Draws of every variable and measure, and where each row of the summary lies in them.

    A measure's labelled rows share a variable: ``sensitivity_by`` if ``sensitivity`` is taken.
    """
    axes = {}
    if target.graph is not None:
        axes = {
            name: target.graph.axes(name, values.shape[1:]) for name, values in variables.items()
        }
    if target.spec is not None:
        labelled = [
            (p.entry, n, p.labels)
            for p in target.spec.parameters
            for n in (p.entry, p.name, f"{p.name}_position")
        ]
        if effects := target.spec.effects:
            labelled += [
                (effects.name, n, effects.labels) for n in (effects.name, f"{effects.name}_z")
            ]
        axes |= {name: {f"{dim}_dim": labels} if labels else {} for dim, name, labels in labelled}
        if matrix := target.spec.covariance:
            axes[matrix.name] = {
                f"{matrix.name}_{side}": matrix.labels for side in ("row", "column")
            }
    plain = {row.name for row in rows if row.label is None}
    groups: dict[str, list[Quantity]] = {}
    places = {}
    for row in rows:
        name = f"{row.name}_by" if row.label is not None and row.name in plain else row.name
        count = len(groups.setdefault(name, []))
        places[row.key] = (name, count if row.position is None else row.position)
        groups[name].append(row)
    arrays = {name: values for name, values in variables.items() if values.size}
    for name, group in groups.items():
        if name not in arrays:
            scalar = group[0].label is None
            arrays[name] = group[0].values if scalar else np.column_stack([r.values for r in group])
            axes[name] = {} if scalar else {f"{name}_dim": [r.label for r in group]}
    draws = len(rows[0].values) // chains
    content = {
        name: (("chain", "draw", *axes[name]), values.reshape(chains, draws, *values.shape[1:]))
        for name, values in arrays.items()
    }
    coords = {dim: labels for name in arrays for dim, labels in axes[name].items()}
    return xr.Dataset(content, {"chain": range(chains), "draw": range(draws), **coords}), places


@dataclass
class Posterior:
    draws: Any
    places: Places
    convergence: pd.DataFrame
    # The lowest and highest values of each row that has any.
    ranges: dict[str, list[float]] = field(default_factory=dict)

    def values(self, key: str) -> Array:
        name, position = self.places[key]
        values = self.draws[name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], -1)[:, position]

    def summary(self, ci_prob: float, ci_kind: str | None) -> pd.DataFrame:
        check_choice("ci_kind for a posterior:", ci_kind or "eti", INTERVALS["bayes"])
        values = np.array([self.values(key) for key in self.places])
        with np.errstate(invalid="ignore", over="ignore"):
            if ci_kind == "hdi":
                from arviz_stats.base import array_stats

                lower, upper = array_stats.hdi(values, ci_prob).T
            else:
                lower, upper = np.quantile(values, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=1)
            columns = {"estimate": np.median(values, axis=1), "se": values.std(axis=1, ddof=1)}
        table = pd.DataFrame({**columns, "lower": lower, "upper": upper}, index=list(self.places))
        return table.join(self.convergence)

    def test(self, name: str, target: float, alternative: str) -> dict[str, Any]:
        check_choice("alternative for a posterior:", alternative, ["greater", "less"])
        least, most = self.ranges.get(name, (-np.inf, np.inf))
        if not least < target < most:
            raise DataError(
                f"The target for {name} must lie strictly between {least:g} and {most:g}, not at "
                f"{target:g}: every draw does, whatever the data. To test a variance of 0, use "
                "bd.mle."
            )
        values = self.values(name)
        beyond = values > target if alternative == "greater" else values < target
        return {"probability": float(beyond.mean()), "method": "posterior probability"}
