"""A model's own tables, and the fit as they read it, whatever the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from ..numerics.types import Array


@dataclass(frozen=True)
class Fitted:
    """A fit's estimate ``theta`` (size,) and ``draws`` of it (draws, size).

    The draws are a posterior's, or else from the estimate's normal approximation, whose covariance
    is ``root @ root.T``. ``test`` is as ``Fit.test``. A posterior also has the standard normal
    effects that units share, as ``shared`` (draws, effects). ``priors`` are those that the user
    gave, as a factory takes them, with None for one that a fit cannot hold.
    """

    theta: Array
    draws: Array
    posterior: bool
    summarise: Callable[[], pd.DataFrame]
    ci_prob: float
    test: Callable[[str, float, str], pd.Series]
    root: Array | None = None
    shared: Array | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """On first use only, as profile limits at a new ``ci_prob`` take long."""
        return self.summarise()


@dataclass(frozen=True)
class Table:
    """A table that a model offers.

    Attributes
    ----------
    compute
        A function of the model and the fit.
    caption
        A report shows the tables that have one. "{level}" stands for the intervals' probability.
    needs
        The least that it reads. Fits with no finite estimate, or no draws, can give the first two.
    printed
        Whether it is made with the fit, and printed.
    estimated_seconds
        If it can take long. See ``Likelihood.estimated_seconds``.
    empirical
        Whether a fit by ``bd.empirical``, which has a summary and no parameters, offers it.
    """

    compute: Callable[[Any, Fitted], pd.DataFrame]
    caption: str | None = None
    needs: Literal["summary", "estimate", "draws"] = "draws"
    printed: bool = False
    estimated_seconds: float = 0.0
    empirical: bool = False
