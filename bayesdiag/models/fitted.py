"""What any engine found, in the one form that a model's own tables read."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from ..numerics.types import Array


@dataclass(frozen=True)
class Fitted:
    theta: Array
    # Rows of theta: the posterior's, or else from the estimate's normal approximation.
    draws: Array
    posterior: bool
    summary: pd.DataFrame
    ci_prob: float
    # As ``Fit.test``.
    test: Callable[[str, float, str], pd.Series]
    # For an estimate, a matrix whose product with its transpose is theta's covariance.
    root: Array | None = None


@dataclass(frozen=True)
class Table:
    """A table that a model offers. One with a caption is made with the fit, and printed."""

    compute: Callable[[Fitted], pd.DataFrame]
    caption: str | None = None
