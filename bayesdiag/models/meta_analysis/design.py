"""Planned tables of a meta-analysis."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core.design import Options, StudyDesign, check_apart, crossed, describe_units, resized_table
from ...data.names import plain
from ...data.study_counts import ONE_TEST
from ...errors import DataError, check_count

# The sizes of Paul et al. (2010), which Nikoloulopoulos uses: a mean of 150, and at least 30.
_USUAL_SIZES = {"shape": 1.2, "rate": 0.01, "shift": 30}
_GROUPS = ("diseased", "non_diseased")
GROUP_SIZES = dict.fromkeys(_GROUPS, _USUAL_SIZES)
NO_FACTORS: Options = {"within": {}, "between": {}, "covariates": []}


class MetaDesign(StudyDesign):
    """Each group of a study has a fixed size, or one drawn from a shifted gamma distribution."""

    defaults: ClassVar[Options] = {"studies": 10, **GROUP_SIZES, **NO_FACTORS}
    min_counts: ClassVar = {"studies": 2}

    def __init__(self, cells: tuple[str, ...] = ONE_TEST) -> None:
        self.cells = np.reshape(cells, (2, -1))

    def checked(self, given: Mapping[str, Any]) -> Options:
        design = super().checked(given)
        for group in _GROUPS:
            size = design[group]
            if not isinstance(size, Mapping):
                check_count(group, size, 1)
            elif not (
                set(size) == set(_USUAL_SIZES)
                and all(isinstance(v, numbers.Real) and math.isfinite(v) for v in size.values())
                and min(size["shape"], size["rate"]) > 0
                and size["shift"] >= 1
            ):
                raise DataError(
                    f"{group} must be a number of subjects, or a gamma distribution such as "
                    f"{_USUAL_SIZES} with a shift of at least 1, not {size!r}."
                )
        return design

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        study = np.arange(design["studies"])
        table = pd.DataFrame({options["study"] or "study": study + 1})
        for group, cells in zip(_GROUPS, self.cells.tolist(), strict=True):
            if isinstance(size := design[group], Mapping):
                excess = rng.gamma(size["shape"], 1 / size["rate"], len(study))
                size = np.rint(size["shift"] + excess)
            # Equal shares, so that the table looks like data whatever its sizes.
            shares = np.arange(len(cells)) + np.zeros((len(study), 1), int) + np.c_[size]
            table[cells] = shares.astype(np.int64) // len(cells)
        describe_units(table, design, study, study, rng)
        if not design["within"]:
            return table
        # Every study has a row for each test, on groups of the same sizes.
        check_apart([*table.columns, *design["within"]])
        return table.merge(crossed(*design["within"].items()), how="cross")

    def resizable(self, model: Any) -> dict[str, str | None]:
        return {"studies": None}

    def resized(self, model: Any, design: Options, rng: np.random.Generator) -> pd.DataFrame:
        """Whole studies are copied, and numbered anew, so that a copy is no study's other row."""
        if "studies" not in design:
            return model.data
        named = (name for name in model.data if plain(name) == "study")
        column = model.options["study"] or next(named, "study")
        table = model.data[model.studies.present].copy()
        table[column] = model.studies.study.codes + 1
        return resized_table(table, column, design["studies"], rng)
