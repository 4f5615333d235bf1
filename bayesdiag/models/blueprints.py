"""Each factory's blueprint."""

from typing import ClassVar

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.studies import ONE_TEST, TWO_TESTS
from ._meta.blueprint import MetaBlueprint
from ._mglmm.blueprint import MglmmBlueprint
from .binary_blueprint import PairedBlueprint, ReadersBlueprint
from .blueprint import Blueprint, Options
from .spec import Spec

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
