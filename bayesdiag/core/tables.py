"""A model's own tables, and the fit as they read it, whatever the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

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
    """A table that a model offers."""

    # Of the model and the fit.
    compute: Callable[[Any, Fitted], pd.DataFrame]
    # A report shows those that have one. "{level}" stands for the intervals' probability.
    caption: str | None = None
    # The least that it reads. Fits with no finite estimate, or no draws, can give the first two.
    needs: Literal["summary", "estimate", "draws"] = "draws"
    # Whether it is made with the fit, and printed.
    printed: bool = False
    # If it can take long. See ``Likelihood.estimated_seconds``.
    estimated_seconds: float = 0.0
