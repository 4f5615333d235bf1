"""Planned tables with non-evaluable results."""

from typing import ClassVar

import numpy as np
import pandas as pd

from ....core.design import Options
from ..design import GROUP_SIZES, NO_FACTORS, MetaDesign


class NonEvaluableDesign(MetaDesign):
    """The trivariate model keeps only the sum of the groups' sizes, and a tenth non-evaluable."""

    defaults: ClassVar = {"studies": 20, **GROUP_SIZES}

    def table(self, design: Options, options: Options, rng: np.random.Generator) -> pd.DataFrame:
        table = super().table(design | NO_FACTORS, options, rng)
        for name, cell in (("NEP", "TP"), ("NEN", "TN")):
            table[name] = table[cell] // 5
            table[cell] -= table[name]
        return table
