"""The rows that a fit's summary will have, known before any fit."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ..core.model import Model
from ..core.space import Quantity
from ..errors import DataError
from .model_config import mapping


def summary_rows(model: Model) -> list[Quantity]:
    x = np.append(model.space.start, np.zeros(model.space.n_effects))
    return model.quantities(model.space.params(x[None]))


def headlines_of(model: Model, rows: list[Quantity], targets: Collection[str]) -> list[str]:
    """The headlines and their differences, correlations of readings, and whatever has a target."""
    names = {f"{key.partition('[')[0]}_difference" for key in model.headlines}
    differences = [row.key for row in rows if row.name in names and not row.conditional]
    chosen = {*model.headlines, *targets, *differences}
    return [row.key for row in rows if row.key in chosen or row.name.endswith("_cc")]


def check_ranges(rows: list[Quantity], targets: dict[str, float]) -> None:
    for row in rows:
        if row.key in targets and not row.lower <= targets[row.key] <= row.upper:
            raise DataError(
                f"The target for {row.key} must be between {row.lower:g} and {row.upper:g}, not "
                f"{targets[row.key]:g}. Give a rate as a share, such as 0.8."
            )


def checked_targets(given: Any) -> dict[str, float]:
    targets = mapping("targets", given)
    for name, value in targets.items():
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not real or not np.isfinite(value):
            raise DataError(f"The target for {name} must be a number, such as 0.8, not {value!r}.")
    return {str(name): float(value) for name, value in targets.items()}
