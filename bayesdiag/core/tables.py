"""What any engine found, in the one form that a model's own tables read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from ..numerics.types import Array


@dataclass(frozen=True)
class Fitted:
    theta: Array
    # Rows of theta: the posterior's, or else from the estimate's normal approximation.
    draws: Array
    posterior: bool
    summarise: Callable[[], pd.DataFrame]
    ci_prob: float
    # As ``Fit.test``.
    test: Callable[[str, float, str], pd.Series]
    # For an estimate, a matrix whose product with its transpose is theta's covariance.
    root: Array | None = None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """On first use only, as profile limits at a new ``ci_prob`` take long."""
        return self.summarise()


@dataclass(frozen=True)
class Table:
    """A table that a model offers. One with a caption is made with the fit, and printed."""

    compute: Callable[[Fitted], pd.DataFrame]
    caption: str | None = None
    # The least that it reads. Fits with no finite estimate, or no draws, can give the first two.
    needs: Literal["data", "estimate", "draws"] = "draws"
    # Roughly the seconds that it takes, if that can be many. See ``Spec.effort``.
    effort: float = 0.0
