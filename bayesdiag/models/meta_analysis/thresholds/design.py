"""Planned tables of studies that each report some of a range of thresholds."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ....core.design import Options
from ....errors import DataError
from ..design import GROUP_SIZES, NO_FACTORS, MetaDesign


class ThresholdsDesign(MetaDesign):
    """Of ``thresholds`` from ``lowest`` to ``highest``, a study has 1 to ``per_study``."""

    _thresholds: ClassVar = {"lowest": 10, "highest": 80, "thresholds": 7, "per_study": 5}
    defaults: ClassVar = {"studies": 20, **GROUP_SIZES, **_thresholds}
    min_counts: ClassVar = {"studies": 2, "thresholds": 2, "per_study": 1}

    def checked(self, given: Mapping[str, Any]) -> Options:
        design = super().checked(given)
        ends = [design["lowest"], design["highest"]]
        if not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in ends) or (
            ends[0] >= ends[1]
        ):
            raise DataError(f"lowest and highest must be numbers in that order, not {ends!r}.")
        return design

    def _values(self, design: Options, options: Options) -> list[float]:
        even = options["transform"] == "identity" or design["lowest"] <= 0
        space = np.linspace if even else np.geomspace
        values = space(design["lowest"], design["highest"], design["thresholds"])
        return [float(f"{c:.4g}") for c in values]

    def options(self, design: Options, options: Options) -> Options:
        """Params and rows must mean the same in every table, whichever thresholds it drew."""
        middle = self._values(design, options)[design["thresholds"] // 2]
        return options | {name: middle for name in ("centre", "at") if options[name] is None}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        studies = super().table(design | NO_FACTORS, options, rng)
        values = self._values(design, options)
        sizes = rng.integers(min(design["per_study"], len(values)), size=len(studies)) + 1
        table = studies.loc[studies.index.repeat(sizes)].reset_index(drop=True)
        chosen = [np.sort(rng.choice(values, size, replace=False)) for size in sizes]
        table.insert(1, options["threshold"], np.concatenate(chosen))
        return table
