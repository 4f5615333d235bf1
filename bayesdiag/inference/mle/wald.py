"""From a maximum to a table of estimates, with a verdict on each and warnings to match."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd
from scipy import linalg

from ...errors import listed
from ...fit_warnings import Kind, Warnings
from ...numerics.transforms import unconstrain
from ...numerics.types import Array
from .estimates import BOUNDARY, ESTIMABLE, INFINITE, NOT_ESTIMABLE, rows_table
from .objective import Objective, Optimum, recession_direction

_PRIOR_DECIDES = "The values that bd.sample gives them rest largely on the prior."


@dataclass
class WaldSummary:
    """Estimates and standard errors, before any intervals.

    ``table`` is from ``rows_table``. ``covariance`` is that of the parameters' rows, which need not
    be the elements of theta. ``irregular`` says that Wald intervals are ruled out.
    """

    objective: Objective
    table: pd.DataFrame
    theta: Array
    theta_covariance: Array
    covariance: pd.DataFrame
    warnings: Warnings = field(default_factory=Warnings)
    irregular: bool = False

    @property
    def near_boundary(self) -> bool:
        """Whether a parameter is within three standard errors of a bound of its range."""
        lower, upper = self.objective.ranges
        distance = np.minimum(self.theta - lower, upper - self.theta)
        return bool((distance < 3 * np.sqrt(np.abs(np.diag(self.theta_covariance)))).any())


def wald_summary(objective: Objective, optimum: Optimum, meat: Array | None = None) -> WaldSummary:
    """Standard errors by the delta method, and a verdict on each row.

    With H the curvature in w, of shape (p, p), and G = dg/dw for the rows g, of shape (rows, p)::

        V = H^-1, or H^-1 J H^-1 if ``meat`` gives J, the variance of the score
        cov(g) = G V G'

    A row that is not plainly estimable gets no standard error.
    """
    theta, jacobian = objective.on_bounds(optimum.w), objective.jacobian(optimum.w)
    covariance, flat = objective.covariance(optimum)
    if meat is not None:
        covariance = covariance @ meat @ covariance
    rows = objective.quantities(theta)
    slopes = objective.slopes(optimum.w, objective.steps(optimum))[1]
    with np.errstate(invalid="ignore", over="ignore"):
        joint = slopes @ covariance @ slopes.T
        se = np.sqrt(np.abs(np.diag(joint)))
    table = rows_table(rows, np.array([row.values[0] for row in rows]), se)
    chosen = table.index.isin(objective.parameter_keys)
    labelled = pd.DataFrame(joint[np.ix_(chosen, chosen)], table.index[chosen], table.index[chosen])
    wald = WaldSummary(objective, table, theta, jacobian @ covariance @ jacobian.T, labelled)
    if not optimum.converged:
        wald.warnings.add(
            Kind.NOT_CONVERGED,
            "The search for the maximum did not converge, so do not report these estimates. "
            "Simplify the model, or use bd.sample.",
        )

    separated = objective.model.identification.separation()
    if (recession := recession_direction(objective, optimum)) is not None:
        _mark_infinite(wald, optimum, recession)
        separated = separated or (
            recession,
            "the likelihood rises for ever as some parameters grow",
        )
    if separated:
        # The coefficients' flat directions are told of as separation.
        flat = flat[:, np.linalg.norm(flat[objective.bounded], axis=0) > 0.1]
        wald.irregular = True
        infinite = table.index[table["verdict"] == INFINITE]
        detail = (
            f"No finite estimate exists: {listed(infinite, 8)} are shown at their limits, and only "
            "profile likelihood gives them intervals"
            if len(infinite)
            else "No finite estimate exists for those readings alone, and only the model's other "
            "constraints keep these estimates finite"
        )
        warning = f"Separation: {separated[1]}. {detail}. Use bd.sample for a finite answer."
        wald.warnings.add(Kind.SEPARATION, warning)
    if reasons := objective.model.identification.unidentified(theta):
        _mark_unidentified(wald, reasons)
        flat = flat[:, np.linalg.norm(flat[~np.isin(objective.keys, list(reasons))], axis=0) > 0.1]
    if flat.size:
        _mark_flat(wald, slopes, flat)
    _mark_boundaries(wald, optimum.w, slopes)

    if (undefined := table["estimate"].isna() & (table["verdict"] == ESTIMABLE)).any():
        table.loc[undefined, "verdict"] = NOT_ESTIMABLE
        wald.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{listed(table.index[undefined], 4)} do not exist at these estimates. Leave them out "
            "of your report.",
        )
    table.loc[table["verdict"] != ESTIMABLE, "se"] = np.nan
    unsure = table.index[table["verdict"] != ESTIMABLE].intersection(labelled.index)
    labelled.loc[unsure, :] = labelled.loc[:, unsure] = np.nan
    return wald


def _mark_infinite(wald: WaldSummary, optimum: Optimum, recession: Array) -> None:
    """Put each row that moves along the direction of recession at the end of its range."""
    table, objective = wald.table, wald.objective
    values = objective.values(objective.theta(optimum.w - np.outer([0.0, 1.0], recession)))
    linked = unconstrain(values, table[["min"]].to_numpy(), table[["max"]].to_numpy())
    with np.errstate(invalid="ignore"):
        change = np.where(np.isinf(linked[:, 0]), linked[:, 0], linked[:, 0] - linked[:, 1])
    units = np.ones(len(table))
    places = table.index.get_indexer(objective.keys)
    units[places[places >= 0]] = np.linalg.norm(objective.basis, axis=1)[places >= 0]
    # A standard deviation of 0 is infinite on this scale too, but has not moved.
    closed = np.array([row.closed for row in objective.quantities(wald.theta)])
    moving = (np.abs(change) > 1e-3 * units) & ((values[:, 0] != values[:, 1]) | ~closed)
    table.loc[moving, "estimate"] = np.where(change > 0, table["max"], table["min"])[moving]
    table.loc[moving, "verdict"] = INFINITE
    if not objective.scaled:
        table.loc[moving & np.isfinite(table["estimate"]), "verdict"] = BOUNDARY


def _mark_unidentified(wald: WaldSummary, reasons: dict[str, str]) -> None:
    wald.irregular = True
    wald.table.loc[list(reasons), ["estimate", "verdict"]] = np.nan, NOT_ESTIMABLE
    for reason in dict.fromkeys(reasons.values()):
        keys = listed((key for key in reasons if reasons[key] == reason), 8)
        wald.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{keys} cannot be estimated, because {reason}. Leave them out of your report. "
            f"{_PRIOR_DECIDES}",
        )


def _mark_flat(wald: WaldSummary, slopes: Array, flat: Array) -> None:
    """Mark each row whose gradient has over 1% of its length in the span of ``flat``'s columns."""
    table, scale = wald.table, np.ones(len(flat))
    if not wald.objective.scaled:
        scale = np.maximum(np.abs(flat).max(axis=1), np.sqrt(np.diag(wald.theta_covariance)))
    scaled = np.nan_to_num(slopes * scale)
    basis = linalg.orth(flat / np.maximum(scale, 1e-300)[:, None])
    along = np.linalg.norm(scaled @ basis, axis=1) > 0.01 * np.linalg.norm(scaled, axis=1)
    along &= (table["verdict"] == ESTIMABLE).to_numpy()
    if along.any():
        wald.irregular = True
        table.loc[along, ["estimate", "verdict"]] = np.nan, NOT_ESTIMABLE
        wald.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"The likelihood is flat along a ridge, so {listed(table.index[along], 8)} cannot be "
            "estimated. Remove a parameter that they involve (bd.clone says which combination is "
            f"to blame), or leave them out of your report. {_PRIOR_DECIDES}",
        )


def _mark_boundaries(wald: WaldSummary, w: Array, slopes: Array) -> None:
    """Mark the parameters on a bound or at a corner, and the rows that those on a bound fix."""
    table, objective, ends = wald.table, wald.objective, wald.objective.ends(w)
    for i in np.flatnonzero(ends):
        key, owner = objective.keys[i], objective.owners[i]
        wald.irregular = True
        if key not in table.index or table.loc[key, "verdict"] == NOT_ESTIMABLE:
            continue
        if table.loc[key, "verdict"] == ESTIMABLE:
            table.loc[key, "verdict"] = BOUNDARY
        bound, reason = objective.describe_bound(i, ends[i])
        where = f"{key} is on its {bound} bound, at {table.loc[key, 'estimate']:.4g}"
        if owner.role == "correlation" and owner.reported_as and owner.size > 1:
            where = f"The partial correlation behind {key} is on its {bound} bound"
        wald.warnings.add(
            Kind.BOUNDARY,
            f"{where}, so the maximum is on the boundary{reason}. Wald "
            "intervals do not hold there. Report profile or bootstrap intervals, and not an "
            "estimate plus or minus its standard error.",
        )
    if ends.any():
        at_bound = np.isclose(table[["estimate"]], table[["min", "max"]], 0, 1e-9).any(axis=1)
        # A function of those parameters alone would get a standard error of 0.
        free, held = (np.abs(slopes[:, where]).sum(axis=1) for where in (ends == 0, ends != 0))
        at_bound |= free < 1e-8 * held
        table.loc[at_bound & (table["verdict"] == ESTIMABLE), "verdict"] = BOUNDARY
    for key in compress(objective.keys, objective.corners(w)):
        if table.loc[key, "verdict"] == ESTIMABLE:
            table.loc[key, "verdict"], wald.irregular = BOUNDARY, True
            wald.warnings.add(
                Kind.BOUNDARY,
                f"{key} is exactly 0, on the boundary where the model changes its form, so the "
                "likelihood has a corner there and Wald intervals do not hold. Report the "
                "intervals given.",
            )
