"""Lay draws out as ArviZ does."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.space import Params, Quantity
from .log_density import LogDensity
from .posterior import Places


def dataset(
    density: LogDensity, variables: Params, rows: list[Quantity], chains: int
) -> tuple[Any, Places]:
    """Draws of every variable and measure, and where each row of the summary lies in them.

    A measure's labelled rows share a variable: ``sensitivity_by`` if ``sensitivity`` is taken.
    """
    space, axes = density.model.space, {}
    if (graph := density.graph) is not None:
        axes = {name: graph.space.axes(name, draws.shape[1:]) for name, draws in variables.items()}
    if density.factory_model is not None:
        for p in space.parameters:
            for name in (p.entry, p.name, f"{p.name}_position"):
                axes[name] = {f"{p.entry}_dim": p.labels} if p.labels else {}
        for name, labels in (space.effects.labels if space.effects else {}).items():
            axes[name] = axes[f"{name}_z"] = {f"{name}_dim": labels}
        axes |= space.derived_axes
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
