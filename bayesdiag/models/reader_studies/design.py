"""Planned tables of binary readings."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core.design import Options, StudyDesign, check_apart, check_share, crossed, describe_units
from ...data.grouping import distinct
from ...errors import DataError


class ReadersDesign(StudyDesign):
    """Every reader reads every site of every subject, at each level of the ``within`` factors.

    A site takes its subject's truth with probability sqrt(truth_correlation), and otherwise draws
    one independently, so that the truths of two sites have that correlation.
    """

    defaults: ClassVar = {
        "subjects": 100,
        "readers": 2,
        "sites": 1,
        "prevalence": 0.5,
        "truth_correlation": 0.0,
        "within": {},
        "between": {},
        "covariates": [],
    }
    min_counts: ClassVar = {"subjects": 2, "readers": 1, "sites": 1}

    def checked(self, given: Mapping[str, Any]) -> Options:
        design = super().checked(given)
        check_share("prevalence", design["prevalence"])
        check_share("truth_correlation", design["truth_correlation"], closed=True)
        return design

    def options(self, design: Options, options: Options) -> Options:
        if coded := [n for n in ("positive", "threshold", "diseased") if options[n] is not None]:
            raise DataError(f"Simulated results and truths are 0 or 1. Leave out {coded[0]}.")
        several = [role for role in ("reader", "site") if design[f"{role}s"] > 1]
        return options | {role: options[role] or role for role in several}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        roles = [(options[r], range(1, design[f"{r}s"] + 1)) for r in ("subject", "site", "reader")]
        table = crossed(*roles, *design["within"].items())

        def codes(*roles: str) -> Any:
            named = [options[role] for role in roles if options.get(role) in table]
            return distinct(*(pd.factorize(table[name])[0] for name in named))[0]

        describe_units(table, design, codes("subject"), codes("subject"), rng)
        response = str(options["formula"]).partition("~")[0].strip().strip("`")
        check_apart([*table, response, *filter(None, [options["truth"]])])
        if options["truth"] is not None:
            whole, site = codes("subject", "pathology"), codes("subject", "pathology", "site")
            shared, separate = rng.random((2, len(table))) < design["prevalence"]
            follows = rng.random(len(table)) < np.sqrt(design["truth_correlation"])
            table[options["truth"]] = np.where(follows[site], shared[whole], separate[site]).astype(
                int
            )
        table[response] = np.arange(len(table)) % 2
        return table

    def resizable(self, model: Any) -> dict[str, str | None]:
        named = {f"{role}s": model.options[role] for role in ("subject", "reader")}
        return {name: column for name, column in named.items() if column is not None}


class PairedDesign(ReadersDesign):
    defaults: ClassVar = ReadersDesign.defaults | {"readers": 1, "sites": 2}
