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
        several = design["modalities"] not in (None, 1)
        options = options | {"modality": "modality" if several else None}
        options["categories"] = options["categories"] or list(range(1, design["categories"] + 1))
        options["reader"] = options["reader"] or "reader"
        if design["sites"] > 1:
            options["site"] = options["site"] or "site"
        if design["standalone"]:
            options["standalone"] = options["standalone"] or "algorithm"
        return options

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        as_binary = options | {"formula": f"`{options['rating']}` ~ 1"}
        table = super().table(_OF_BINARY_STUDIES | design, as_binary, rng)
        table[options["rating"]] = np.resize(np.array(options["categories"], object), len(table))
        return table.infer_objects()
