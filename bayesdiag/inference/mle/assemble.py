"""The last steps of every likelihood engine: default intervals, effects' rows, and a ``Result``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.model import Model, ParametricModel
from ...errors import listed
from ...fit_warnings import Kind, with_kind
from ...numerics.types import Array
from ..record import Record
from ..result import Result
from .empirical_bayes import effect_rows
from .estimates import NOT_ESTIMABLE, Estimates
from .wald import WaldSummary


def estimated_params(model: ParametricModel, theta: Array) -> dict[str, Any]:
    params = model.space.free_params(model.params_at(theta))
    return {name: values[0] for name, values in params.items()}


def assemble_result(
    given: Any, method: str, wald: WaldSummary, estimates: Estimates, **fields: Any
) -> Result:
    """``given`` is what the engine was given, and ``fields`` are further fields of ``Result``.

    Where Wald intervals are ruled out, the 95% interval's width over 3.92 stands for the standard
    error.
    """
    table, objective, model = estimates.table, wald.objective, wald.objective.model
    summary = estimates.summary(0.95, None)
    if estimates.kind == "profile" and not (settled := estimates.limits[0.95][:, 2] > 0).all():
        wald.warnings.add(
            Kind.PROFILE,
            f"The search for profile limits did not settle for {listed(table.index[~settled], 4)}, "
            "so those intervals may be too narrow. Check them with bootstrap= or bd.sample.",
        )
    if wald.irregular and estimates.kind != "wald":
        se = (summary["upper"] - summary["lower"]) / (2 * special.ndtri(0.975))
        table["se"] = np.where(table["verdict"] == NOT_ESTIMABLE, np.nan, se)
        table[table.columns.intersection(["mcse_se"])] = np.nan
    effects = model.space.effects
    if isinstance(model, Model) and effects is not None and model.likelihood.integrable:
        upper = summary["upper"].reindex(objective.keys).to_numpy(copy=True)
        # Wald intervals have no upper limit for an sd of 0.
        at_zero = np.intersect1d(
            effects.scales, np.flatnonzero(np.isnan(upper) & (wald.theta == 0))
        )
        if at_zero.size and estimates.profile is not None:
            keys = [objective.keys[i] for i in at_zero]
            upper[at_zero] = estimates.profile().limits(keys, 0.95)[:, 1]
        upper = np.fmin(np.fmax(upper, wald.theta), objective.search_bounds[1])
        if len(extra := effect_rows(model, wald, effects.scales, upper)):
            estimates.table = pd.concat([table, extra])
    fields["params"] = fields.get("params") or estimated_params(model, wald.theta)
    fields["tables"] = {"covariance": wald.covariance, **fields.get("tables", {})}
    wald.warnings += with_kind(Kind.COVERAGE, model.identification.cautions(wald.theta))
    fields["warnings"] = wald.warnings + model.warnings
    return Result(Record.of(given, model), method, estimates, **fields).checked_against(model)
