"""Planned tables of ratings."""

from typing import ClassVar

import numpy as np
import pandas as pd

from ....core.design import Options
from ....errors import DataError
from ..design import ReadersDesign

_OF_BINARY_STUDIES: Options = {"pathologies": None, "within": {}, "between": {}, "covariates": []}


class RocDesign(ReadersDesign):
    """As a binary study's, with ratings from 1 to ``categories``, the algorithm's too."""

    defaults: ClassVar = {
        "subjects": 100,
        "readers": 5,
        "sites": 1,
        "modalities": None,
        "groups": None,
        "standalone": None,
        "categories": 5,
        "prevalence": 0.5,
        "truth_correlation": 0.0,
    }
    min_counts: ClassVar = {"subjects": 2, "readers": 1, "sites": 1, "categories": 2}

    def options(self, design: Options, options: Options) -> Options:
        for name in ("diseased", "bins"):
            if options[name] is not None:
                raise DataError(f"A planned table is coded for you. Leave out {name}.")
        options = options | {"modality": "modality" if design["modalities"] else None}
        options["categories"] = options["categories"] or list(range(1, design["categories"] + 1))
        options["reader"] = options["reader"] or "reader"
        options["site"] = (options["site"] or "site") if design["sites"] > 1 else options["site"]
        if design["standalone"]:
            options["standalone"] = options["standalone"] or "algorithm"
        if design["modalities"] == 1:
            options["modality"] = None
        return options

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        as_binary = options | {"formula": f"`{options['rating']}` ~ 1"}
        table = super().table(_OF_BINARY_STUDIES | design, as_binary, rng)
        table[options["rating"]] = np.resize(np.array(options["categories"], object), len(table))
        return table.infer_objects()
