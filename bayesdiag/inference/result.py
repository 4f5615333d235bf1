"""What every engine returns. It is data: ``bayesdiag.Fit`` adds the tables, files and reports."""

import numbers
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from .._turns import in_turn
from ..core.model import Model, ParametricModel
from ..errors import DataError, check_choice, check_margin, check_probability, listed, suggestion
from ..fit_warnings import Kind, kind_of, with_kind
from .empirical.estimates import EmpiricalEstimates
from .empirical.second_opinion import second_opinion
from .mcmc.posterior import Posterior
from .mle.estimates import Estimates
from .provenance import library_versions
from .record import Record


@dataclass(eq=False, repr=False)
class Result:
    """``Fit`` documents the fields that users see.

    ``captions`` are of the tables that are printed with the fit, in that order. ``groups`` are
    ArviZ's, as xarray Datasets. ``idata`` is those as one tree, once a user has asked for it; they
    may have added to it since.
    """

    record: Record
    method: str
    inference: Posterior | Estimates | EmpiricalEstimates
    params: dict[str, Any]
    warnings: list[str]
    settings: dict[str, Any]
    diagnostics: dict[str, Any]
    loglik: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    captions: dict[str, str] = field(default_factory=dict)
    groups: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=library_versions)
    idata: Any = None

    def __post_init__(self) -> None:
        self.params = {
            n: float(v) if np.ndim(v) == 0 else np.asarray(v, float) for n, v in self.params.items()
        }

    def checked_against(self, model: ParametricModel) -> Self:
        """Add warnings where the estimates are at odds with the model's data."""
        summary = self.summary()
        lack_of_fit = model.lack_of_fit_warnings(summary["estimate"])
        self.warnings = with_kind(Kind.DATA, self.warnings) + with_kind(
            Kind.LACK_OF_FIT, lack_of_fit
        )
        # If the same people count twice, or the data cannot answer, other doubts come after that.
        first = (Kind.RECURRING_STUDIES, Kind.NOT_IDENTIFIED)
        self.warnings.sort(key=lambda warning: kind_of(warning) not in first)
        if isinstance(model, Model):
            self.warnings += second_opinion(model, summary, self.params, self.record.sorted_model)
        return self

    def require_model(self, what: str) -> None:
        """Refuse ``what`` to a fit that has no parameters."""
        if self.method == "empirical":
            raise DataError(
                f"{what} needs a fitted model, and bd.empirical fits none. Use bd.sample or bd.mle."
            )

    def warns_of(self, kind: Kind) -> bool:
        return any(kind_of(warning) == kind for warning in self.warnings)

    @in_turn()
    def summary(self, ci_prob: float = 0.95, ci_kind: str | None = None) -> pd.DataFrame:
        check_probability("ci_prob", ci_prob)
        return self.inference.summary(ci_prob, ci_kind)

    def test(self, name: str, target: float, alternative: str = "greater") -> pd.Series:
        estimates = self.summary()["estimate"]
        if name not in estimates.index:
            raise DataError(
                f"The summary has no row {name!r}.{suggestion(name, estimates.index)} "
                f"Its rows are {listed(estimates.index, 20)}."
            )
        if not isinstance(target, numbers.Real) or not np.isfinite(target):
            raise DataError(f"The target must be a number, such as 0.8, not {target!r}.")
        head = {"estimate": estimates[name], "target": target, "alternative": alternative}
        return pd.Series(head | self.inference.test(name, float(target), alternative), name=name)

    def non_inferiority(self, name: str, margin: float, alternative: str) -> pd.Series:
        """The test against -margin, or +margin if less is better, with the interval's verdict."""
        check_margin(margin)
        check_choice("alternative with a margin:", alternative, ["greater", "less"])
        summary = self.summary()
        differences = [key for key in summary.index if "_difference[" in key]
        if name in summary.index and name not in differences:
            others = f"one of {listed(differences, 4)}, or " if differences else ""
            raise DataError(
                f"A margin is for a difference, and {name} is none. Give {others}a target in "
                "place of the margin."
            )
        sign, side = (1, "lower") if alternative == "greater" else (-1, "upper")
        test, limit = self.test(name, -sign * margin, alternative), summary.at[name, side]
        verdict = {"margin": margin, "limit": limit, "non_inferior": bool(sign * limit > -margin)}
        return pd.Series(test.to_dict() | verdict, name=name)

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self.record.size - 2 * self.loglik

    @property
    def bic(self) -> float | None:
        if self.loglik is None or not self.record.n_units:
            return None
        return float(np.log(self.record.n_units)) * self.record.size - 2 * self.loglik

    def tree(self) -> Any:
        """The groups that have been computed, as an ``xarray.DataTree``."""
        import xarray as xr

        if self.idata is not None:
            return self.idata
        observed = xr.Dataset({"result": ("result_dim", self.record.observed)})
        return xr.DataTree.from_dict({**self.groups, "observed_data": observed})
