"""Planned tables of a study with no perfect reference standard."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ....core.design import Options, StudyDesign, are_names, check_share
from ....errors import DataError, check_count


class LatentDesign(StudyDesign):
    """The subjects are divided equally among the populations.

    ``verified_positive`` is the share verified among those with any positive result, and
    ``verified_negative`` that among the rest.
    """

    defaults: ClassVar = {
        "subjects": 500,
        "tests": 3,
        "populations": 1,
        "sites": 1,
        "verified_positive": 0.0,
        "verified_negative": 0.0,
    }
    min_counts: ClassVar = {"subjects": 4, "populations": 1, "sites": 1}

    def checked(self, given: Mapping[str, Any]) -> Options:
        design = super().checked(given)
        if not are_names(design["tests"], 1):
            check_count("Unless it lists their names, tests", design["tests"], 1)
        for name in ("verified_positive", "verified_negative"):
            check_share(name, design[name], closed=True)
        if design["subjects"] < 2 * design["populations"]:
            raise DataError("Each population needs at least two subjects. Raise subjects.")
        return design

    def options(self, design: Options, options: Options) -> Options:
        tests = design["tests"]
        names = tests if are_names(tests, 1) else [f"T{j + 1}" for j in range(tests)]
        wanted = {
            "population": design["populations"] > 1,
            "truth": design["verified_positive"] + design["verified_negative"] > 0,
            "site": design["sites"] > 1,
            "subject": design["sites"] > 1,
            "count": True,
        }
        named = {role: role if used else None for role, used in wanted.items()}
        return options | named | {"tests": [str(name) for name in names]}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        """Half are positive on every test and half on none, each with its share verified."""
        cells = list(product(range(1, design["populations"] + 1), (1, 0)))
        sizes = (design["subjects"] + np.arange(len(cells))) // len(cells)
        rows: list[dict[str, Any]] = []
        for (population, result), size in zip(cells, sizes, strict=True):
            known = round(size * design["verified_positive" if result else "verified_negative"])
            for truth, count in ((result, known), (np.nan, size - known)):
                row = {"population": population, "truth": truth, "count": count}
                rows.append(row | {"subject": len(rows)} | dict.fromkeys(options["tests"], result))
        sites = pd.DataFrame({"site": range(design["sites"])})
        used = [options[role] for role in ("population", "subject", "site", "truth", "count")]
        return pd.DataFrame(rows).merge(sites, how="cross")[
            [*filter(None, used), *options["tests"]]
        ]

    def resizable(self, model: Any) -> dict[str, str | None]:
        return {"subjects": None}

    def resized(self, model: Any, design: Options, rng: np.random.Generator) -> pd.DataFrame:
        """Every pattern's count is scaled, and rounded so that the total is right."""
        patterns = model.study.patterns
        total = design.get("subjects", model.n_units)
        edges = np.floor(np.cumsum(patterns.count) * total / model.n_units + rng.random())
        count = np.diff(edges, prepend=0).astype(np.int64)
        return model.study.table(replace(patterns, count=count).merged())
