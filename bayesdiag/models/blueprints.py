"""Each factory's blueprint."""

from typing import ClassVar

import numpy as np
import pandas as pd

from ..core.design import Blueprint, Options
from ..core.model import Spec
from ..data.study_counts import ONE_TEST, TWO_TESTS
from ..errors import DataError
from .meta_analysis.design import MetaBlueprint
from .multivariate.design import MglmmBlueprint
from .reader_studies.design import PairedBlueprint, ReadersBlueprint

_BLUEPRINTS: dict[str, Blueprint] = {
    "paired": PairedBlueprint(),
    "readers": ReadersBlueprint(),
    "meta": MetaBlueprint(ONE_TEST),
    "meta_two_tests": MetaBlueprint(TWO_TESTS),
    "mglmm": MglmmBlueprint(),
}


class _GivenTable(Blueprint):
    """For a model that has no blueprint of its own."""

    defaults: ClassVar = {"covariates": []}
    least: ClassVar = {}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        raise DataError("This factory cannot lay out a table. Give a model in place of its name.")

    def resizable(self, spec: Spec) -> dict[str, str | None]:
        return {}


def blueprint_of(model: str) -> Blueprint:
    return _BLUEPRINTS.get(model) or _GivenTable()
