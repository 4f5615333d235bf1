"""From a maximum to a table of estimates, with a verdict on each and warnings to match."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...core.model import Model
from ...errors import listed
from ...fit_warnings import Kind, Warnings
from ...numerics.quadrature.effects import find_mode
from ...numerics.transforms import unconstrain
from ...numerics.types import Array
from .estimates import BOUNDARY, ESTIMABLE, INFINITE, NOT_ESTIMABLE, rows_table
from .objective import Objective, Optimum


@dataclass
class Assessment:
    table: pd.DataFrame
    theta: Array
    theta_covariance: Array
    # The covariance of the parameters' rows of the summary.
    covariance: pd.DataFrame
    warnings: Warnings = field(default_factory=Warnings)
    # Whether Wald intervals are ruled out, or only doubtful.
    irregular: bool = False
    near_boundary: bool = False


def escape_direction(objective: Objective, optimum: Optimum) -> Array | None:
    """A unit direction in w along which the maximum runs off to infinity, if there is one."""
    separated = objective.source.identification.separation()
    if separated is None:
        return None if objective.source.space.scaled else _runaway(objective, optimum)
    direction = np.linalg.solve(objective.basis, separated[0])
    direction /= np.abs(direction).max()
    return (
        direction
        if objective(optimum.w + 3 * direction)[0] > optimum.value - 1e-3 - objective.slack
        else None
    )


def _runaway(objective: Objective, optimum: Optimum) -> Array | None:
    """For a user's model: a way on from the maximum along which the likelihood does not fall."""
    came = np.where(
        np.isinf(objective.lower) & np.isinf(objective.upper), optimum.w - objective.start, 0.0
    )
    flattest = linalg.eigh(optimum.curvature)[1][:, 0] * (came != 0)
    # All the coordinates may run off together, or one alone, or one combination.
    for move in (came, *np.diag(came), flattest * (flattest @ came)):
        if np.abs(move).max() > 3:
            onward, back = (objective(optimum.w + side * move)[0] for side in (1, -1))
            if onward > optimum.value - 1e-4 and back < optimum.value - 0.1:
                return move / np.abs(move).max()
    return None


def assess(objective: Objective, optimum: Optimum, sandwich: Array | None = None) -> Assessment:
    """``sandwich`` is the variance of the score, where that is not the curvature."""
    theta, ends = objective.on_bounds(optimum.w), objective.ends(optimum.w)
    covariance, flat = objective.covariance(optimum)
    if sandwich is not None:
        covariance = covariance @ sandwich @ covariance
    rows = objective.quantities(theta)
    slopes = objective.slopes(optimum.w, objective.steps(optimum))[1]
    with np.errstate(invalid="ignore", over="ignore"):
        joint = slopes @ covariance @ slopes.T
        table = rows_table(
            rows, np.array([row.values[0] for row in rows]), np.sqrt(np.abs(np.diag(joint)))
        )
    own = [i for i, row in enumerate(rows) if row.key in objective.parameter_keys]
    jacobian = objective.jacobian(optimum.w)
    found = Assessment(
        table,
        theta,
        jacobian @ covariance @ jacobian.T,
        pd.DataFrame(joint[np.ix_(own, own)], table.index[own], table.index[own]),
    )
    if not optimum.converged:
        found.warnings.add(
            Kind.NOT_CONVERGED,
            "The search for the maximum did not converge, so do not report these estimates. "
            "Simplify the model, or use bd.sample.",
        )

    escape = escape_direction(objective, optimum)
    if escape is not None:
        _mark_infinite(found, objective, optimum, escape)
    separated = objective.source.identification.separation()
    if separated is None and escape is not None:
        separated = escape, "the likelihood rises for ever as some parameters grow"
    if separated:
        # The coefficients' flat directions are told of as separation.
        unbounded = np.isinf(objective.lower) & np.isinf(objective.upper)
        flat = flat[:, np.linalg.norm(flat[~unbounded], axis=0) > 0.1]
        found.irregular = True
        infinite = table.index[table["verdict"] == INFINITE]
        detail = (
            f"No finite estimate exists: {listed(infinite, 8)} are shown at their limits, and only "
            "profile likelihood gives them intervals"
            if len(infinite)
            else "No finite estimate exists for those readings alone, and only the model's other "
            "constraints keep these estimates finite"
        )
        found.warnings.add(
            Kind.SEPARATION,
            f"Separation: {separated[1]}. {detail}. Use bd.sample for a finite answer.",
        )
    if idle := objective.source.identification.unidentified(theta):
        _mark_idle(found, idle)
        flat = flat[:, np.linalg.norm(flat[~np.isin(objective.keys, list(idle))], axis=0) > 0.1]
    if flat.size:
        _mark_flat(found, objective, slopes, flat)
    _mark_boundaries(found, objective, ends)
    _mark_corners(found, [objective.keys[i] for i in np.flatnonzero(objective.corners(optimum.w))])

    undefined = table["estimate"].isna() & (table["verdict"] == ESTIMABLE)
    table.loc[undefined, "verdict"] = NOT_ESTIMABLE
    if undefined.any():
        found.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{listed(table.index[undefined], 4)} do not exist at these estimates. Leave them out "
            "of your report.",
        )
    table.loc[table["verdict"] != ESTIMABLE, "se"] = np.nan
    unsure = table.index[table["verdict"] != ESTIMABLE].intersection(found.covariance.index)
    found.covariance.loc[unsure, :] = found.covariance.loc[:, unsure] = np.nan
    found.near_boundary = near_boundary(objective, theta, found.theta_covariance)
    return found


def near_boundary(objective: Objective, theta: Array, covariance: Array) -> bool:
    """Whether a parameter is within three standard errors of a bound of its range."""
    room = np.minimum(theta - objective.ranges[0], objective.ranges[1] - theta)
    return bool((room < 3 * np.sqrt(np.abs(np.diag(covariance)))).any())


def _mark_infinite(
    found: Assessment, objective: Objective, optimum: Optimum, escape: Array
) -> None:
    table = found.table
    values = objective.values(objective.theta(optimum.w - np.outer([0.0, 1.0], escape)))
    linked = unconstrain(values, table[["min"]].to_numpy(), table[["max"]].to_numpy())
    with np.errstate(invalid="ignore"):
        change = np.where(np.isinf(linked[:, 0]), linked[:, 0], linked[:, 0] - linked[:, 1])
    units = np.ones(len(table))
    places = table.index.get_indexer(objective.keys)
    units[places[places >= 0]] = np.linalg.norm(objective.basis, axis=1)[places >= 0]
    # A standard deviation of 0 is infinite on this scale too, but has not moved.
    moving = (np.abs(change) > 1e-3 * units) & (
        (values[:, 0] != values[:, 1])
        | ~np.array([row.closed for row in objective.quantities(found.theta)])
    )
    table.loc[moving, "estimate"] = np.where(change > 0, table["max"], table["min"])[moving]
    table.loc[moving, "verdict"] = INFINITE
    if not objective.source.space.scaled:
        table.loc[moving & np.isfinite(table["estimate"]), "verdict"] = BOUNDARY


def _mark_idle(found: Assessment, idle: dict[str, str]) -> None:
    found.irregular = True
    found.table.loc[list(idle), ["estimate", "verdict"]] = np.nan, NOT_ESTIMABLE
    for reason in dict.fromkeys(idle.values()):
        keys = listed((key for key in idle if idle[key] == reason), 8)
        found.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"{keys} cannot be estimated, because {reason}. Leave them out of your report, or use "
            "bd.sample.",
        )


def _mark_flat(found: Assessment, objective: Objective, slopes: Array, flat: Array) -> None:
    table = found.table
    scale = (
        np.ones(len(flat))
        if objective.source.space.scaled
        else np.maximum(np.abs(flat).max(axis=1), np.sqrt(np.diag(found.theta_covariance)))
    )
    scaled, basis = (
        np.nan_to_num(slopes * scale),
        linalg.orth(flat / np.maximum(scale, 1e-300)[:, None]),
    )
    along = np.linalg.norm(scaled @ basis, axis=1) > 0.01 * np.linalg.norm(scaled, axis=1)
    along &= (table["verdict"] == ESTIMABLE).to_numpy()
    if along.any():
        found.irregular = True
        table.loc[along, ["estimate", "verdict"]] = np.nan, NOT_ESTIMABLE
        found.warnings.add(
            Kind.NOT_ESTIMABLE,
            f"The likelihood is flat along a ridge, so {listed(table.index[along], 8)} cannot be "
            "estimated. Remove a parameter that they involve; bd.clone says which combination is "
            "to blame.",
        )


def _mark_boundaries(found: Assessment, objective: Objective, ends: Array) -> None:
    table = found.table
    for i in np.flatnonzero(ends):
        key, owner = objective.keys[i], objective.owners[i]
        found.irregular = True
        if key not in table.index or table.loc[key, "verdict"] == NOT_ESTIMABLE:
            continue
        if table.loc[key, "verdict"] == ESTIMABLE:
            table.loc[key, "verdict"] = BOUNDARY
        bound, reason = ("lower", "upper")[int(ends[i] > 0)], owner.bound_reasons[int(ends[i] > 0)]
        where = f"{key} is on its {bound} bound, at {table.loc[key, 'estimate']:.4g}"
        if owner.role == "correlation" and owner.reported_as and owner.size > 1:
            where = f"The partial correlation behind {key} is on its {bound} bound"
        found.warnings.add(
            Kind.BOUNDARY,
            f"{where}, so the maximum is on the boundary{f': {reason}' * bool(reason)}. Wald "
            "intervals do not hold there. Report profile or bootstrap intervals, and not an "
            "estimate plus or minus its standard error.",
        )
    at_bound = np.isclose(table["estimate"], table["min"], 0, 1e-9) | np.isclose(
        table["estimate"], table["max"], 0, 1e-9
    )
    if ends.any():
        table.loc[at_bound & (table["verdict"] == ESTIMABLE), "verdict"] = BOUNDARY


def _mark_corners(found: Assessment, keys: list[str]) -> None:
    for key in keys:
        if found.table.loc[key, "verdict"] == ESTIMABLE:
            found.table.loc[key, "verdict"], found.irregular = BOUNDARY, True
            found.warnings.add(
                Kind.BOUNDARY,
                f"{key} is exactly 0, on the boundary where the model changes its form, so the "
                "likelihood has a corner there and Wald intervals do not hold. Report the "
                "intervals given.",
            )


def effect_rows(model: Model, theta: Array, covariance: Array, upper: Array) -> pd.DataFrame:
    """Rows such as each reader's sensitivity, by empirical Bayes (Kass and Steffey 1989).

    They are computed twice: at the estimate, and with the effects' standard deviations at
    ``upper``. An estimate of 0 would otherwise make all readers equal with certainty.
    """
    assert model.space.effects is not None
    p, kernel = len(theta), model.likelihood.conditional_loglik()
    wide = theta.copy()
    wide[model.space.effects.scales] = upper[model.space.effects.scales]
    # The sd's own uncertainty is what the second computation is for.
    free = ~np.isin(np.arange(p), model.space.effects.scales)
    values, vectors = linalg.eigh(np.nan_to_num(covariance) * np.outer(free, free))
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    results = []
    for point in (theta, wide):
        mode = find_mode(kernel, point)
        assert mode is not None
        given = linalg.inv(mode.precision)
        moves = np.vstack(
            [
                np.hstack([root.T, (given @ mode.mixed @ root).T]),
                np.hstack([np.zeros((len(given), p)), linalg.cholesky(given)]),
            ]
        )
        x = np.append(point, mode.effects)
        rows = [
            row
            for row in model.measures(model.space.params(np.vstack([x, x + 1e-4 * moves])))
            if row.conditional
        ]
        found = np.array([row.values for row in rows]).reshape(len(rows), len(moves) + 1)
        results.append((found[:, 0], np.linalg.norm(found[:, 1:] - found[:, :1], axis=1) / 1e-4))
    return rows_table(rows, *results[0]).assign(
        other_estimate=results[1][0], other_se=results[1][1]
    )


def width_as_se(lower: Array, upper: Array) -> Array:
    """What stands for a standard error on a boundary: the 95% interval's width over 3.92."""
    with np.errstate(invalid="ignore"):
        return (upper - lower) / (2 * special.ndtri(0.975))
