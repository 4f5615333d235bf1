"""Planned tables of a review with imperfect references."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ....core.design import Options, StudyDesign
from ....data.study_counts import ONE_TEST
from ....errors import DataError
from ..design import MetaDesign


class ReviewLatentDesign(StudyDesign):
    """Every study has as many ``subjects``, and the studies take the ``references`` in turn."""

    defaults: ClassVar = {"studies": 15, "subjects": 200, "references": 1}
    min_counts: ClassVar = {"studies": 2, "subjects": 4, "references": 1}

    def options(self, design: Options, options: Options) -> Options:
        return options | {"reference_test": "reference" if design["references"] > 1 else None}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        if design["references"] > design["studies"]:
            raise DataError("Each reference needs a study. Raise studies, or lower references.")
        study = np.arange(design["studies"])
        table = pd.DataFrame({options["study"] or "study": study + 1})
        if design["references"] > 1:
            table["reference"] = study % design["references"] + 1
        return table.assign(**{c: (design["subjects"] + j) // 4 for j, c in enumerate(ONE_TEST)})

    def resizable(self, model: Any) -> dict[str, str | None]:
        return {"studies": None}

    def resized(self, model: Any, design: Options, rng: np.random.Generator) -> pd.DataFrame:
        return MetaDesign().resized(model, design, rng)
